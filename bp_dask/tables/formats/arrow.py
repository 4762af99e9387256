"""Parquet, alone or as a folder of parts, and Feather."""

import bisect
import itertools
from collections.abc import Iterable, Sequence
from urllib.parse import unquote

import pyarrow as pa

from bp_dask.errors import DatasetError
from bp_dask.tables import limits
from bp_dask.tables.cells import Cells
from bp_dask.tables.failures import describe, parsing
from bp_dask.tables.parts import PARTITION

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_APART = "To scan the files one by one, name them with a glob: FOLDER/*.parquet"


def read_parquet(data: bytes, name: str) -> Cells:
    return Cells(name, _parquet(data))


def read_feather(data: bytes, name: str) -> Cells:
    """Read an Arrow file or stream, or a file of the first Feather format."""
    with parsing("Feather"):
        if data.startswith(b"FEA1"):
            from pyarrow import feather

            table = feather.read_table(pa.BufferReader(data))
        elif data.startswith(b"\xff\xff\xff\xff"):
            stream = pa.ipc.open_stream(data)
            table = _gathered(stream, stream.schema, len(data))
        else:
            file = pa.ipc.open_file(data)
            batches = map(file.get_batch, range(file.num_record_batches))
            table = _gathered(batches, file.schema, len(data))
        limits.check_shape(table.num_rows, table.num_columns, len(data))
        return Cells(name, checked(table))


def read_parts(parts: Sequence[tuple[str, bytes]], name: str) -> Cells:
    """Read Parquet files, given with their paths, as one table."""
    tables = []
    for path, data in parts:
        try:
            tables.append(with_partition_columns(_parquet(data), path))
        except DatasetError as error:
            raise DatasetError(f"part {path}: {error}") from None
    # Writers leave empty parts, whose types are only guesses.
    filled = [(path, t) for (path, _), t in zip(parts, tables, strict=True) if t.num_rows]
    if not filled:
        return Cells(name, tables[0])
    paths, tables = [path for path, _ in filled], [table for _, table in filled]
    for path, table in filled:
        if odd := set(table.column_names) ^ set(tables[0].column_names):
            raise DatasetError(
                f"its parts {paths[0]} and {path} differ: only one has the column {min(odd)!r}. "
                + _APART
            )
    try:
        whole = pa.concat_tables(tables, promote_options="permissive")
    except pa.ArrowException as error:
        raise DatasetError(f"its parts differ in type ({describe(error)}). {_APART}") from None
    starts = [0, *itertools.accumulate(table.num_rows for table in tables)]

    def locate(position: int) -> str:
        index = bisect.bisect_right(starts, position) - 1
        return f"row {position - starts[index]} of {paths[index]}"

    return Cells(name, whole, locate=locate)


def with_partition_columns(table: pa.Table, path: str) -> pa.Table:
    """Add the columns that a part's folders stand for, as in "year=2024/part-0.parquet"."""
    for folder in path.split("/")[:-1]:
        if (match := PARTITION.fullmatch(folder)) and unquote(match[1]) not in table.column_names:
            value = pa.scalar(None if match[2] == _NO_VALUE else unquote(match[2]), pa.string())
            table = table.append_column(unquote(match[1]), pa.repeat(value, table.num_rows))
    return table


def flattened(table: pa.Table) -> pa.Table:
    """Give each field of a struct a column of its own, named "outer.inner"."""
    while any(pa.types.is_struct(kind) and kind.num_fields for kind in table.schema.types):
        table = table.flatten()
    return table


def _parquet(data: bytes) -> pa.Table:
    import pyarrow.parquet as pq

    with parsing("Parquet"):
        file = pq.ParquetFile(pa.BufferReader(data), page_checksum_verification=True)
        about = file.metadata
        limits.check_shape(about.num_rows, about.num_columns, len(data))
        groups = map(about.row_group, range(about.num_row_groups))
        limits.check_unpacked(sum(group.total_byte_size for group in groups), len(data))
        table = file.read(use_threads=len(data) > 2**22)
        if table.num_columns and table.num_rows != about.num_rows:
            raise ValueError(f"it has {table.num_rows:,} of its {about.num_rows:,} rows")
        return checked(table)


def _gathered(batches: Iterable[pa.RecordBatch], schema: pa.Schema, packed: int) -> pa.Table:
    kept, size = [], 0
    for batch in batches:
        batch.validate()
        size += sum(len(each) for column in batch.columns for each in column.buffers() if each)
        limits.check_unpacked(size, packed)
        kept.append(batch)
    return pa.Table.from_batches(kept, schema)


def checked(table: pa.Table) -> pa.Table:
    # Arrow trusts offsets and indices, and a damaged one would crash the process later.
    table.validate(full=True)
    table.column_names  # noqa: B018 - raises for a name that is not UTF-8
    return flattened(table.replace_schema_metadata())
