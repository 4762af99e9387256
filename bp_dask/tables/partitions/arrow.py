"""Cutting Parquet at its row groups, and copying out what cannot be read in small pieces."""

import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from bp_dask.tables import limits
from bp_dask.tables.content import open_unpacked
from bp_dask.tables.failures import accessing, naming, parsing
from bp_dask.tables.formats.arrow import checked, flattened
from bp_dask.tables.listing import open_file
from bp_dask.tables.partitions.cutting import Cut, File
from bp_dask.tables.partitions.pieces import Piece, RowGroups, open_parquet

# What the work on a row takes beside its cells: its key, its score, its place in sorts.
_ROW_BYTES = 24


def cut_parquet(file: File) -> Cut:
    """Return the pieces of a Parquet file. Where they can point at it, only its footer is read."""
    url = file.direct_url()
    with _seekable(file, url) as stream, parsing("Parquet"):
        parquet = open_parquet(stream)
        about = parquet.metadata
        limits.check_shape(about.num_rows, about.num_columns, file.source.size)
        if url is None or file.copy:
            return Cut([*_copied(file, parquet, range(about.num_row_groups), 0)])
        schema = flattened(pa.Table.from_batches([], parquet.schema_arrow)).schema
    cut, start = Cut([]), 0
    for groups in _runs(about, file.size):
        rows, nbytes = _extent(about, groups)
        if nbytes > 1.5 * file.size:
            cut.pieces.append(partial(_copy_groups, file, url, groups, start))
        elif rows:
            place = {"url": url, "start": start, "nbytes": nbytes, "schema": schema}
            cut.pieces.append(RowGroups(**file.identity(), **place, groups=groups))
        start += rows
    return cut


def cut_feather(file: File) -> Cut:
    """Return the pieces of an Arrow file or stream, which is what a table in memory has become."""
    content = file.source.content
    with parsing("Feather"):
        if content is not None and content[0].startswith(b"\xff\xff\xff\xff"):
            return Cut([*_kept(file, _sliced(pa.ipc.open_stream(content[0]), file.size), 0)])
        with _seekable(file, file.direct_url()) as stream:
            is_file = stream.read(6) == b"ARROW1"
            stream.seek(0)
            if is_file:
                reader = pa.ipc.open_file(stream)
                batches = map(reader.get_batch, range(reader.num_record_batches))
            else:
                batches = pa.ipc.open_stream(stream)
            return Cut([*_kept(file, _sliced(batches, file.size), 0)])


def _runs(about: pq.FileMetaData, size: int) -> Iterator[range]:
    """Gather row groups into runs that stay within `size`, unless a single one is larger."""
    first = total = 0
    for number in range(about.num_row_groups):
        _, nbytes = _extent(about, range(number, number + 1))
        if total and total + nbytes > size:
            yield range(first, number)
            first, total = number, 0
        total += nbytes
    yield range(first, about.num_row_groups)


def _extent(about: pq.FileMetaData, numbers: range) -> tuple[int, int]:
    """Return the rows of some row groups, and the bytes that they take once decoded."""
    groups = [about.row_group(number) for number in numbers]
    rows = sum(group.num_rows for group in groups)
    stored = sum(group.total_byte_size for group in groups)
    return rows, max(stored, 8 * rows * about.num_columns) + _ROW_BYTES * rows


def _copy_groups(file: File, url: str, groups: range, start: int) -> list[Piece]:
    with naming(file.source.name), _seekable(file, url) as stream, parsing("Parquet"):
        return _copied(file, open_parquet(stream), groups, start)


def _copied(file: File, parquet: pq.ParquetFile, groups: range, start: int) -> list[Piece]:
    rows, nbytes = _extent(parquet.metadata, groups)
    if not rows:
        return []
    step = -(-rows // -(-nbytes // file.size))
    batches = parquet.iter_batches(step, groups, use_threads=False)
    return _kept(file, ([batch] for batch in batches), start)


def _sliced(batches: Iterable[pa.RecordBatch], size: int) -> Iterator[list[pa.RecordBatch]]:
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


def _kept(file: File, runs: Iterable[list[pa.RecordBatch]], start: int) -> list[Piece]:
    pieces: list[Piece] = []
    for batches in runs:
        table = checked(pa.Table.from_batches(batches))
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, table.schema) as writer:
            writer.write_table(table)
        data = sink.getvalue()
        url = file.keep(f"rows-{start}", memoryview(data))
        place = {"url": url, "start": start, "nbytes": data.size, "schema": table.schema}
        pieces.append(Piece(**file.identity(), **place))
        start += table.num_rows
    return pieces


@contextmanager
def _seekable(file: File, url: str | None) -> Iterator[BinaryIO]:
    """Open the file, or a local copy of its content if it is packed or cannot seek."""
    if url is not None:
        with accessing():
            stream = open_file(url)
        with stream:
            yield stream
        return
    with tempfile.TemporaryFile() as copy:
        with open_unpacked(file.source, file.part) as unpacked:
            shutil.copyfileobj(unpacked, copy, 2**22)
        copy.seek(0)
        yield copy
