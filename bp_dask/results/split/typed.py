"""Dividing typed rows: Parquet and Feather as they are stored, and all that becomes Parquet."""

import json
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import chain, pairwise
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from bp_dask.failures import parsing
from bp_dask.results.split.findings import Findings, added_names
from bp_dask.results.split.portion import Divided, Portion
from bp_dask.sources.arrow_pieces import group_extent, open_parquet, seekable
from bp_dask.sources.content import File
from bp_dask.tables.columns.names import clean_names

_BATCH_BYTES = 2**24
_BUFFER = 2**18
_CODECS = {"UNCOMPRESSED": "none", "LZ4_RAW": "lz4", "LZO": "snappy"}
# Opens a writer of tables with this schema.
Writer = Callable[[BinaryIO, pa.Schema], Any]
# At least one table, and how to write more of their kind.
Opened = tuple[Iterable[pa.Table], Writer]


@dataclass(frozen=True)
class _Typed(Portion):
    @abstractmethod
    def opened(self) -> AbstractContextManager[Opened]: ...

    def count(self) -> int:
        with self.opened() as (tables, _):
            return sum(map(len, tables))

    def divide(self, findings: Findings) -> Divided:
        rows = 0
        with (
            self.opened() as (tables, writer),
            self.target.writing() as files,
            ExitStack() as stack,
        ):
            sides: list[_Gathering] = []
            for table in tables:
                halves = _halves(table, findings.between(rows, rows + len(table)))
                for file, half in zip(files, halves, strict=True) if not sides else ():
                    opened = stack.enter_context(writer(file, half.schema))
                    sides.append(_Gathering(opened.write_table))
                for side, half in zip(sides, halves, strict=True):
                    side.add(half)
                rows += len(table)
            for side in sides:
                side.flush()
        return self.divided(rows, findings)


@dataclass(frozen=True)
class Converted(_Typed):
    """Rows from what cannot be written again: a workbook, an array, a lake or a database."""

    tables: Callable[[], Iterable[pa.Table]]

    @contextmanager
    def opened(self) -> Iterator[Opened]:
        yield map(_named, self.tables()), partial(pq.ParquetWriter, compression="zstd")


@dataclass(frozen=True)
class ParquetRows(_Typed):
    """A Parquet file, or some of its row groups."""

    file: File
    groups: range | None = None

    def count(self) -> int:
        with seekable(self.file, self.file.direct_url()) as stream, parsing("Parquet"):
            about = pq.read_metadata(stream)
        return about.num_rows if self.groups is None else group_extent(about, self.groups)[0]

    @contextmanager
    def opened(self) -> Iterator[Opened]:
        with self._parquet() as (parquet, groups):
            about = parquet.metadata
            rows, nbytes = group_extent(about, groups)
            step = max(rows * _BATCH_BYTES // max(nbytes, 1), 1)
            batches = parquet.iter_batches(step, groups, use_threads=False) if rows else ()
            first = group_extent(about, range(groups.start))[0]
            tables = _tables(batches, parquet.schema_arrow, "Parquet")
            yield _with_index(tables, first, about.num_rows), partial(_parquet_writer, about)

    @contextmanager
    def _parquet(self) -> Iterator[tuple[pq.ParquetFile, range]]:
        with seekable(self.file, self.file.direct_url()) as stream:
            with parsing("Parquet"):
                parquet: pq.ParquetFile = open_parquet(stream)
                groups = range(parquet.num_row_groups) if self.groups is None else self.groups
                if old := [leaf.path for leaf in parquet.schema if leaf.physical_type == "INT96"]:
                    finer = pq.ParquetFile(stream, buffer_size=_BUFFER, pre_buffer=False)
                    parquet = finer if _agree(finer, parquet, groups, old) else parquet
            yield parquet, groups


@dataclass(frozen=True)
class FeatherRows(_Typed):
    """An Arrow file or stream."""

    file: File

    @contextmanager
    def opened(self) -> Iterator[Opened]:
        with seekable(self.file, self.file.direct_url()) as stream:
            start = stream.read(6)
            stream.seek(0)
            if start != b"ARROW1":
                yield feather_tables(self.file), pa.ipc.new_stream
                return
            with parsing("Feather"):
                reader = pa.ipc.open_file(stream)
            batches = map(reader.get_batch, range(reader.num_record_batches))
            tables = _tables(batches, reader.schema, "Feather")
            options = pa.ipc.IpcWriteOptions(compression="lz4")
            yield _with_index(tables, 0), partial(pa.ipc.new_file, options=options)


def feather_tables(file: File) -> Iterator[pa.Table]:
    """The rows of an Arrow stream."""
    with file.unpacked() as stream, closing(pa.ipc.open_stream(stream)) as reader:
        yield from _with_index(_tables(reader, reader.schema, "Feather"), 0)


def frame_tables(file: File) -> Iterator[pa.Table]:
    """The rows of a frame, which has become an Arrow stream in memory.

    Unless it is told otherwise, pandas reads integers with gaps as floats, and rounds large ones.
    """
    table = _named(pa.ipc.open_stream(file.read()).read_all())
    columns = []
    for name, values in zip(table.column_names, table.columns, strict=True):
        kind = str(values.type)
        if values.null_count and (kind == "bool" or pa.types.is_integer(values.type)):
            nullable = "boolean" if kind == "bool" else kind.replace("u", "U").replace("i", "I")
            kinds = {"pandas_type": kind, "numpy_type": nullable, "metadata": None}
            columns.append({"name": name, "field_name": name, **kinds})
    about = {"index_columns": [], "column_indexes": [], "columns": columns}
    yield table.replace_schema_metadata({b"pandas": json.dumps(about)} if columns else None)


class _Gathering:
    """Joins small tables, since each would be a row group of its own."""

    def __init__(self, write: Callable[[pa.Table], None]) -> None:
        self._write = write
        self._held: list[pa.Table] = []
        self._size = 0

    def add(self, table: pa.Table) -> None:
        if len(table):
            self._held.append(table)
            self._size += table.get_total_buffer_size()
        if self._size >= 2 * _BATCH_BYTES:
            self.flush()

    def flush(self) -> None:
        if self._held:
            self._write(pa.concat_tables(self._held))
        self._held, self._size = [], 0


def _tables(batches: Iterable[pa.RecordBatch], schema: pa.Schema, kind: str) -> Iterator[pa.Table]:
    rest = chain([[]], ([batch] for batch in batches))
    while True:
        # Around a yield, it would take the closing of this generator for a damaged file.
        with parsing(kind):
            if (some := next(rest, None)) is None:
                return
            table = pa.Table.from_batches(some, schema)
        yield table


def _halves(table: pa.Table, findings: Findings) -> tuple[pa.Table, pa.Table]:
    moves = np.zeros(len(table), bool)
    moves[findings.rows] = True
    kept, flagged = _only(table, ~moves), _only(table, moves)
    for name, column in zip(findings.names, ("severity", "reasons"), strict=True):
        flagged = flagged.append_column(name, findings.table[column])
    return kept, _with_text_labels(flagged)


def _with_text_labels(table: pa.Table) -> pa.Table:
    """pandas would make numbers or tuples of the added names, like the others, and fail."""
    metadata = table.schema.metadata or {}
    about = json.loads(metadata.get(b"pandas", b"{}"))
    if [level.get("pandas_type") for level in about.get("column_indexes", ())] in ([], ["unicode"]):
        return table
    about["column_indexes"] = []
    return table.replace_schema_metadata({**metadata, b"pandas": json.dumps(about)})


def _only(table: pa.Table, wanted: np.ndarray) -> pa.Table:
    if wanted.all():
        return table
    try:
        return table.filter(pa.array(wanted))
    except pa.ArrowNotImplementedError:  # Arrow cannot filter views, which Polars writes.
        edges = [0, *(np.flatnonzero(np.diff(wanted)) + 1).tolist(), len(table)]
        runs = [table[start:stop] for start, stop in pairwise(edges) if wanted[start]]
        return pa.concat_tables([table[:0], *runs]).combine_chunks()


def _named(table: pa.Table) -> pa.Table:
    """Parquet's readers need names that differ."""
    names = table.column_names
    is_sound = all(names) and len(set(names)) == len(names)
    return table if is_sound else table.rename_columns(clean_names(names))


def _with_index(
    tables: Iterable[pa.Table], start: int, rows: int | None = None
) -> Iterator[pa.Table]:
    """Make a column of an index that pandas stored as a range, if it is more than a count.

    Such a range lies in the metadata alone, and fits no table that lacks some of the rows.
    """
    for table in tables:
        metadata = table.schema.metadata or {}
        about = json.loads(metadata.get(b"pandas", b"{}"))
        index = next((i for i in about.get("index_columns", ()) if isinstance(i, dict)), {})
        labels = range(index["start"], index["stop"], index["step"]) if index else range(0)
        fits = len(labels) >= start + len(table) if rows is None else len(labels) == rows
        if labels and fits and (index["name"] is not None or labels != range(len(labels))):
            name = index["name"]
            taken = [*table.column_names, *added_names(table.column_names)]
            is_free = isinstance(name, str) and name not in taken
            field = name if is_free else "__index_level_0__"
            about["index_columns"] = [field]
            kinds = {"pandas_type": "int64", "numpy_type": "int64", "metadata": None}
            about["columns"].append({"name": name, "field_name": field, **kinds})
            own = labels[start : start + len(table)]
            table = table.append_column(field, pa.array(np.arange(own.start, own.stop, own.step)))
            table = table.replace_schema_metadata({**metadata, b"pandas": json.dumps(about)})
        start += len(table)
        yield table


def _agree(fine: pq.ParquetFile, coarse: pq.ParquetFile, groups: range, paths: list[str]) -> bool:
    """Whether INT96 times can be read in nanoseconds, which end in 2262 without a warning."""
    both = (each.iter_batches(row_groups=groups, columns=paths) for each in (fine, coarse))
    return all(a.cast(b.schema, safe=False).equals(b) for a, b in zip(*both, strict=True))


def _parquet_writer(source: pq.FileMetaData, file: BinaryIO, schema: pa.Schema) -> pq.ParquetWriter:
    """A writer with the source's compression, and with its way of storing times."""
    codec = source.row_group(0).column(0).compression if source.num_row_groups else "SNAPPY"
    old_times = any(column.physical_type == "INT96" for column in source.schema)
    # Arrow's own copy of the schema would fix the unit in which we happen to have read those.
    plain = old_times and b"ARROW:schema" not in (source.metadata or {})
    writer = pq.ParquetWriter(
        file,
        schema,
        compression=_CODECS.get(codec, codec.lower()),
        use_deprecated_int96_timestamps=old_times,
        store_schema=not plain,
    )
    # The footer may have keys that Arrow's copy of the schema lacks.
    metadata = {**(source.metadata or {}), **(schema.metadata or {})}
    metadata.pop(b"ARROW:schema", None)
    if metadata:
        writer.add_key_value_metadata(metadata)
    return writer
