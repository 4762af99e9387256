"""From a source to its cells: fetch the bytes once, hash them, unpack them and parse them."""

import hashlib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from bp_dask.errors import DatasetError
from bp_dask.tables import limits
from bp_dask.tables.cells import Cells
from bp_dask.tables.compression import unpack
from bp_dask.tables.content import combine, part_paths, read_large_text, with_content
from bp_dask.tables.failures import naming
from bp_dask.tables.options import ReadOptions
from bp_dask.tables.sniffing import HEAD, format_from_bytes, is_binary
from bp_dask.tables.sources import Source

_SHORTEST_PACKED = 10  # Fewer bytes do not even show their compression.
_HASHED_ALONGSIDE = 2**22  # Bytes from which hashing is worth a thread of its own.


def read_cells(source: Source, options: ReadOptions) -> Cells:
    """Read a dataset. Its fingerprint is that of the very bytes that were parsed."""
    with naming(source.name):
        text = read_large_text(source)
        content = (text,) if text is not None else with_content(source).content or ()

        def hashed() -> str:
            return combine(source, (hashlib.sha256(data).hexdigest() for data in content))

        if sum(map(len, content)) < _HASHED_ALONGSIDE:
            cells, fingerprint = _parse(source, content, options), hashed()
        else:
            with ThreadPoolExecutor(1) as pool:
                hashing = pool.submit(hashed)
                cells, fingerprint = _parse(source, content, options), hashing.result()
        check_limits(cells)
    return replace(cells, fingerprint=fingerprint)


def _parse(source: Source, content: tuple[bytes, ...], options: ReadOptions) -> Cells:
    name = source.name
    if source.parts:
        from bp_dask.tables.formats.arrow import read_parts

        parts = list(zip(part_paths(source), content, strict=True))
        return (
            read_parts(parts, name) if source.format == "parquet" else _texts(parts, name, options)
        )
    data = unpack(content[0])
    if not data:
        raise DatasetError("is empty. Export it again, or remove it")
    found = format_from_bytes(data[:HEAD], source.format)
    # A browser may have unpacked it without renaming it, but then it is no longer binary.
    still_packed = source.compression and data is content[0] and found == "text"
    if still_packed and (len(data) < _SHORTEST_PACKED or is_binary(data[:HEAD])):
        raise DatasetError(f"is cut short, damaged or not {source.compression}. Copy it again")
    # Each reader is imported when it is needed: some bring large libraries with them.
    match found:
        case "parquet":
            from bp_dask.tables.formats.arrow import read_parquet

            return read_parquet(data, name)
        case "feather":
            from bp_dask.tables.formats.arrow import read_feather

            return read_feather(data, name)
        case "arff":
            from bp_dask.tables.formats.arff import read_arff

            return read_arff(data, name, options)
        case "json":
            from bp_dask.tables.formats.json_records import read_json

            return read_json(data, name, options)
        case "workbook":
            from bp_dask.tables.formats.workbook import read_workbook

            return read_workbook(data, name, options)
        case "numpy":
            from bp_dask.tables.formats.arrays import read_numpy

            return read_numpy(data, name, options)
    from bp_dask.tables.text.reader import read_text

    return read_text(data, name, options)


def _texts(parts: list[tuple[str, bytes]], name: str, options: ReadOptions) -> Cells:
    """Read delimited parts, each with its own header, as one table."""
    from bp_dask.tables.formats.arrow import with_partition_columns
    from bp_dask.tables.joining import join_cells
    from bp_dask.tables.text.reader import read_text

    tables = []
    for path, packed in parts:
        with naming(f"{name}/{path}"):
            # Spark leaves an empty file for a partition without rows.
            if data := unpack(packed):
                cells = read_text(data, f"{name}/{path}", options)
                tables.append(replace(cells, data=with_partition_columns(cells.data, path)))
    if not tables:
        raise DatasetError("has only empty parts. Export it again, or remove it")
    return replace(join_cells(tables, options.decimal), name=name)


def check_limits(cells: Cells) -> None:
    """Refuse too many columns or too long a cell, whatever the format."""
    limits.check_columns(cells.data.num_columns)
    if cells.data.get_total_buffer_size() <= limits.MAX_CELL_LENGTH:
        return
    kinds = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())
    for name, column in zip(cells.data.column_names, cells.data.columns, strict=True):
        if column.type in kinds:
            too_long = pc.greater(pc.binary_length(column), limits.MAX_CELL_LENGTH)
            if pc.any(too_long).as_py():
                raise cells.error(
                    f"a cell of column {name!r} is longer than {limits.MAX_CELL_LENGTH:,} bytes, "
                    "which is the limit. Export the table without that column",
                    pc.index(too_long, True).as_py(),
                )
