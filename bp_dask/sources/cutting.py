"""How large a file's table is, from a footer or its first bytes, and cutting it by its format."""

import zlib

from bp_dask.errors import DatasetError
from bp_dask.failures import accessing, naming, parsing
from bp_dask.sources.arrow_pieces import cut_feather, cut_parquet, kept, sliced
from bp_dask.sources.content import File
from bp_dask.sources.listing import open_file
from bp_dask.sources.parts import HIVE_TEXT
from bp_dask.sources.sniffing import format_from_bytes
from bp_dask.sources.source import Cut, Cutting, Extent
from bp_dask.sources.text_pieces import cut_text
from bp_dask.tables.text.encoding import wide_encoding

_CUTTERS = {"text": cut_text, "parquet": cut_parquet, "feather": cut_feather}
_HEAD = 2**18
# The usual bytes of a packed cell, for files whose shape cannot be seen at a glance.
_PACKED_CELL = 4


def cut_file(file: File, cutting: Cutting) -> Cut:
    """Return a file's pieces."""
    with naming(file.label(cutting.labelled) or file.name):
        kind = file.format if file.path else format_from_bytes(file.head(), file.format)
        if kind == HIVE_TEXT:
            return _cut_hive(file, cutting)
        if kind not in _CUTTERS:
            raise DatasetError(
                "is too large for a worker's memory, and only Parquet, Feather and delimited text "
                "are read in partitions. Convert it, or give the workers more memory"
            )
        return _CUTTERS[kind](file, cutting)


def _cut_hive(file: File, cutting: Cutting) -> Cut:
    from bp_dask.tables.formats.hive import hive_batches

    with file.unpacked() as stream:
        batches = hive_batches(stream, head) if (head := file.head(_HEAD)) else ()
        return Cut(
            [*kept(file.identity(cutting.labelled), cutting, sliced(batches, cutting.size), 0)]
        )


def file_extent(file: File, size: int, named_packed: bool) -> Extent | None:
    """Guess the extent of a file of `size` bytes; None if its format cannot be cut."""
    head = file.head(_HEAD)
    kind, url = format_from_bytes(head, file.format), file.direct_url()
    if kind in ("text", HIVE_TEXT):
        packed = named_packed or (file.can_seek and url is None)
        return _text_extent(head, size * len(head) / len(zlib.compress(head)) if packed else size)
    if kind == "parquet" and url:
        return _parquet_extent(url, size)
    if kind == "feather" and file.content is not None:
        return Extent(size // 80, size // 8, 2 * size)
    if kind == "parquet" or (kind == "feather" and not head.startswith(b"FEA1")):
        return Extent(size // (10 * _PACKED_CELL), size // _PACKED_CELL, 3 * size)
    return None


def _text_extent(head: bytes, size: float) -> Extent:
    scale = size / max(len(head), 1)
    lines = max(head.count(b"\n"), head.count(b"\r"), 1)
    # The mark that occurs most often may be a decimal comma, but then there are as many cells.
    marks = max(map(head.count, (b",", b";", b"\t", b"|", b"\x01"))) or head.count(b" ") // 2
    copies = 3 if wide_encoding(head) else 2
    return Extent(int(lines * scale), int((marks + lines) * scale), int(copies * size))


def _parquet_extent(url: str, size: int) -> Extent:
    import pyarrow.parquet as pq

    with accessing():
        file = open_file(url)
    with file, parsing("Parquet"):
        about = pq.read_metadata(file)
    cells = about.num_rows * about.num_columns
    stored = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
    return Extent(about.num_rows, cells, size + max(stored, 8 * cells))
