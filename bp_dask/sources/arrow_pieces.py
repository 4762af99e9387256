"""Cutting Parquet at its row groups, and copying out what cannot be read in small pieces."""

import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from bp_dask.failures import accessing, naming, parsing
from bp_dask.sources.content import File
from bp_dask.sources.listing import open_file
from bp_dask.sources.pieces import Piece
from bp_dask.sources.source import Cut, Cutting
from bp_dask.tables.formats.arrow import checked
from bp_dask.tables.formats.parquet import ParquetFile

# What the work on a row takes beside its cells: its key, its score, its place in sorts.
_ROW_BYTES = 24
_COLUMN_BUFFER = 2**18


@dataclass(frozen=True, kw_only=True)
class RowGroups(Piece):
    """Neighbouring row groups of a Parquet file."""

    groups: range
    size: int  # The file's.

    def _fetch(self) -> pa.Table:
        with accessing():
            file = open_file(self.url)
        with file, parsing("Parquet"):
            return open_parquet(file, self.size).table(self.groups)


def cut_parquet(file: File, cutting: Cutting) -> Cut:
    """Return the pieces of a Parquet file. Where they can point at it, only its footer is read."""
    url = file.direct_url()
    with seekable(file, url) as stream, parsing("Parquet"):
        parquet = open_parquet(stream, file.size)
        parquet.check_shape()
        about = parquet.metadata
        if url is None or cutting.copy:
            return Cut([*_copied(file, cutting, parquet, range(about.num_row_groups), 0)])
        schema = parquet.empty().schema
    cut, start = Cut([]), 0
    for groups in group_runs(about, cutting.size):
        rows, nbytes = group_extent(about, groups)
        if nbytes > 1.5 * cutting.size:
            cut.pieces.append(partial(_copy_groups, file, cutting, url, groups, start))
        elif rows:
            place = {"url": url, "start": start, "nbytes": nbytes, "schema": schema}
            identity = file.identity(cutting.labelled)
            cut.pieces.append(RowGroups(**identity, **place, groups=groups, size=file.size))
        start += rows
    return cut


def cut_feather(file: File, cutting: Cutting) -> Cut:
    """Return the pieces of an Arrow file or stream, which is what a table in memory has become."""
    content, identity = file.content, file.identity(cutting.labelled)
    with parsing("Feather"):
        if content is not None and content.startswith(b"\xff\xff\xff\xff"):
            runs = sliced(pa.ipc.open_stream(content), cutting.size)
            return Cut([*kept(identity, cutting, runs, 0, file.size)])
        with seekable(file, file.direct_url()) as stream:
            is_file = stream.read(6) == b"ARROW1"
            stream.seek(0)
            if is_file:
                reader = pa.ipc.open_file(stream)
                batches = map(reader.get_batch, range(reader.num_record_batches))
            else:
                batches = pa.ipc.open_stream(stream)
            return Cut([*kept(identity, cutting, sliced(batches, cutting.size), 0, file.size)])


def open_parquet(file: BinaryIO, size: int | None = None) -> ParquetFile:
    """Open a Parquet file so that even a huge row group is read a little at a time."""
    return ParquetFile(file, size, buffer_size=_COLUMN_BUFFER, pre_buffer=False)


def group_runs(about: pq.FileMetaData, size: int) -> Iterator[range]:
    """Gather row groups into runs that stay within `size`, unless a single one is larger."""
    first = total = 0
    for number in range(about.num_row_groups):
        _, nbytes = group_extent(about, range(number, number + 1))
        if total and total + nbytes > size:
            yield range(first, number)
            first, total = number, 0
        total += nbytes
    yield range(first, about.num_row_groups)


def group_extent(about: pq.FileMetaData, numbers: range) -> tuple[int, int]:
    """Return the rows of some row groups, and the bytes that they take once decoded."""
    groups = [about.row_group(number) for number in numbers]
    rows = sum(group.num_rows for group in groups)
    stored = sum(group.total_byte_size for group in groups)
    return rows, max(stored, 8 * rows * about.num_columns) + _ROW_BYTES * rows


def _copy_groups(file: File, cutting: Cutting, url: str, groups: range, start: int) -> list[Piece]:
    with naming(file.name), seekable(file, url) as stream, parsing("Parquet"):
        return _copied(file, cutting, open_parquet(stream, file.size), groups, start)


def _copied(
    file: File, cutting: Cutting, parquet: ParquetFile, groups: range, start: int
) -> list[Piece]:
    rows, nbytes = group_extent(parquet.metadata, groups)
    if not rows:
        return []
    step = -(-rows // -(-nbytes // cutting.size))
    runs = (table.to_batches() for table in parquet.tables(groups, step))
    return kept(file.identity(cutting.labelled), cutting, runs, start)


def sliced(batches: Iterable[pa.RecordBatch], size: int) -> Iterator[list[pa.RecordBatch]]:
    """Cut long batches and gather short ones."""
    held: list[pa.RecordBatch] = []
    room = float(size)
    for batch in batches:
        batch.validate()
        width = max(batch.nbytes / max(len(batch), 1), 8 * batch.num_columns) + _ROW_BYTES
        while len(batch):
            rows = min(len(batch), int(room / width) + 1)
            held.append(batch[:rows])
            batch, room = batch[rows:], room - rows * width
            if room <= 0:
                yield held
                held, room = [], size
    if held:
        yield held


def kept(
    identity: dict[str, Any],
    cutting: Cutting,
    runs: Iterable[list[pa.RecordBatch]],
    start: int,
    packed: int | None = None,
) -> list[Piece]:
    """Write each run of batches to a temporary file. All pieces get the fields of `identity`."""
    pieces: list[Piece] = []
    for batches in runs:
        table = checked(pa.Table.from_batches(batches), packed)
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, table.schema) as writer:
            writer.write_table(table)
        data = sink.getvalue()
        url = cutting.keep(memoryview(data))
        place = {"url": url, "start": start, "nbytes": data.size, "schema": table.schema}
        pieces.append(Piece(**identity, **place))
        start += table.num_rows
    return pieces


@contextmanager
def seekable(file: File, url: str | None) -> Iterator[BinaryIO]:
    """Open the file, or a local copy of its content if it is packed or cannot seek."""
    if url is not None:
        with accessing():
            stream = open_file(url)
        with stream:
            yield stream
        return
    with tempfile.TemporaryFile() as copy:
        with file.unpacked() as unpacked:
            shutil.copyfileobj(unpacked, copy, 2**22)
        copy.seek(0)
        yield copy
