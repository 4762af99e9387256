"""Guessing how large a table is once read, from a footer or its first bytes."""

import zlib
from typing import NamedTuple

from bp_dask.tables.compression import compression_of
from bp_dask.tables.content import open_unpacked
from bp_dask.tables.failures import accessing, parsing
from bp_dask.tables.listing import look, open_file
from bp_dask.tables.sniffing import format_from_bytes, wide_encoding
from bp_dask.tables.sources import Source
from bp_dask.tables.urls import is_web

_HEAD = 2**18
_SAMPLED_PARTS = 4
# The usual bytes of a packed cell, for files whose shape cannot be seen at a glance.
_PACKED_CELL = 4


class Extent(NamedTuple):
    """About so many rows and cells, which take `nbytes` before they become features."""

    rows: int
    cells: int
    nbytes: int


def extent(source: Source) -> Extent | None:
    """Guess a dataset's extent; None if its format cannot be read in pieces."""
    if source.parts and source.member is not None:
        return None
    count = max(len(source.parts), 1)
    found, packed = [], 0
    for part in range(0, count, -(-count // _SAMPLED_PARTS)):
        with accessing():
            size = look(source.parts[part]).size if source.parts else source.size
        if (each := _file_extent(source, part, size)) is None:
            return None
        found.append(each)
        packed += size
    scale = source.size / max(packed, 1)
    return Extent(*(int(scale * sum(figures)) for figures in zip(*found, strict=True)))


def _file_extent(source: Source, part: int, size: int) -> Extent | None:
    with open_unpacked(source, part) as stream:
        head = stream.read(_HEAD)
    url = source.parts[part] if source.parts else source.url
    plain = source.content is None and source.member is None and not is_web(url)
    kind = format_from_bytes(head, source.format)
    if kind == "text":
        packed = bool(source.compression) or (plain and _is_packed(url))
        return _text_extent(head, size * len(head) / len(zlib.compress(head)) if packed else size)
    if kind == "parquet" and plain and not _is_packed(url):
        return _parquet_extent(url, size)
    if kind == "feather" and source.content is not None:
        return Extent(size // 80, size // 8, 2 * size)
    if kind == "parquet" or (kind == "feather" and not head.startswith(b"FEA1")):
        return Extent(size // (10 * _PACKED_CELL), size // _PACKED_CELL, 3 * size)
    return None


def _is_packed(url: str) -> bool:
    with accessing(), open_file(url) as file:
        return compression_of(file.read(16)) is not None


def _text_extent(head: bytes, size: float) -> Extent:
    scale = size / max(len(head), 1)
    lines = max(head.count(b"\n"), head.count(b"\r"), 1)
    # The mark that occurs most often may be a decimal comma, but then there are as many cells.
    marks = max(map(head.count, (b",", b";", b"\t", b"|"))) or head.count(b" ") // 2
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
