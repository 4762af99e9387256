"""One version of a lake table, whatever its format, and its live rows: whole, or in pieces."""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import starmap
from typing import Any, NamedTuple, Self

import pyarrow as pa

from bp_dask.errors import DatasetError
from bp_dask.failures import accessing, naming, parsing
from bp_dask.sources.arrow_pieces import group_extent, group_runs, kept, open_parquet, sliced
from bp_dask.sources.lakes.deletes import Delete, Deleted
from bp_dask.sources.lakes.schema import Field, empty_table, projected
from bp_dask.sources.listing import open_file
from bp_dask.sources.pieces import Piece
from bp_dask.sources.source import Cut, Cutting, Extent, Original
from bp_dask.tables.formats.arrow import checked
from bp_dask.tables.formats.parquet import ParquetFile
from bp_dask.urls import is_url, redact

_GROWTH = 3  # Of Parquet, as it is decoded.
_BATCH_BYTES = 2**25
_REMOTE_THREADS = 16


class DataFile(NamedTuple):
    """A Parquet file of a snapshot."""

    path: str  # From the table's folder, if it lies there.
    url: str
    size: int
    rows: int | None  # With the deleted ones; None if the log does not say.
    constants: Mapping[str, Any] = {}  # The partition values, by the names of their columns.
    deletes: tuple[Delete, ...] = ()


class Stretch(NamedTuple):
    """Neighbouring row groups of a file, or all of it."""

    file: DataFile
    groups: range | None = None


@dataclass(frozen=True, repr=False)
class Snapshot:
    """The columns and the files of one version."""

    fingerprint: str
    fields: tuple[Field, ...]
    files: tuple[DataFile, ...]

    @classmethod
    def of(cls, identity: object, fields: Iterable[Field], files: Iterable[DataFile]) -> Self:
        """`identity` tells this version from all others, of this table and of any other."""
        fingerprint = hashlib.sha256(json.dumps(identity, default=str).encode()).hexdigest()
        return cls(fingerprint[:32], tuple(fields), tuple(files))

    def extent(self, files: Sequence[DataFile] | None = None) -> Extent:
        files = self.files if files is None else files
        width = max(sum(map(_width, self.fields)), 1)
        rows = sum(file.size // width if file.rows is None else file.rows for file in files)
        stored = sum(file.size for file in files)
        return Extent(rows, rows * width, max(_GROWTH * stored, 8 * rows * width))

    def part_paths(self) -> list[str]:
        """Where Hive would keep each partition. A lake's own folders may be named in any way."""
        kinds = {field.name: field.type for field in self.fields}

        def folder(name: str, value: Any) -> str:
            # Iceberg counts days.
            day = isinstance(value, int) and pa.types.is_date(kinds[name])
            return f"{name}={pa.scalar(value, kinds[name]) if day else value}/"

        return sorted({"".join(starmap(folder, file.constants.items())) for file in self.files})

    def read(self, name: str) -> pa.Table:
        """Return all live rows of the dataset `name`."""
        return _read(name, self.fields, [Stretch(file) for file in self.files])

    def cuts(self, name: str, cutting: Cutting) -> list[Callable[[], Cut]]:
        """Gather small files into pieces unopened, and cut large ones at their row groups."""
        return [partial(run._cut, name, cutting) for run in self._runs(cutting.size)]

    def originals(self, name: str, size: int | None) -> list[Original]:
        """Return calls that yield the live rows, with their nesting, of all files or of some."""
        return [partial(run._tables, name) for run in (self._runs(size) if size else [self])]

    def _tables(self, name: str) -> Iterator[pa.Table]:
        yield (empty := empty_table(self.fields))
        cache: dict[Any, pa.Table] = {}
        for file in self.files:
            for batch in _live(name, self.fields, Stretch(file), _BATCH_BYTES, cache):
                yield pa.Table.from_batches([batch], empty.schema)

    def _runs(self, size: int) -> list["Snapshot"]:
        runs: list[list[DataFile]] = []
        room = 0
        for file in self.files:
            if (nbytes := self.extent([file]).nbytes) > room:
                runs.append([])
                room = size
            runs[-1].append(file)
            room -= nbytes
        return [Snapshot("", self.fields, tuple(run)) for run in runs]

    def _cut(self, name: str, cutting: Cutting) -> Cut:
        sizes = [([Stretch(file) for file in self.files], self.extent().nbytes)]
        if sizes[0][1] > cutting.size:
            [file] = self.files
            with _opened(name, file) as parquet:
                about = parquet.metadata
            runs = group_runs(about, cutting.size)
            sizes = [([Stretch(file, run)], group_extent(about, run)[1]) for run in runs]
        identity = {"name": name, "label": name if cutting.labelled else ""}
        schema = checked(empty_table(self.fields)).schema
        cut = Cut([])
        for stretches, nbytes in sizes:
            if cutting.copy or nbytes > 1.5 * cutting.size:
                cut.pieces.append(partial(_copied, identity, self.fields, stretches, cutting))
            else:
                place: dict[str, Any] = {**identity, "url": "", "nbytes": nbytes, "schema": schema}
                cut.pieces.append(LiveRows(**place, fields=self.fields, stretches=stretches))
        return cut


@dataclass(frozen=True, kw_only=True)
class LiveRows(Piece):
    """The rows of some files, or of a part of one, that have not been deleted."""

    fields: Sequence[Field] = field(repr=False)
    stretches: Sequence[Stretch] = field(repr=False)

    def _fetch(self) -> pa.Table:
        return _read(self.name, self.fields, self.stretches)


def _read(name: str, fields: Sequence[Field], stretches: Sequence[Stretch]) -> pa.Table:
    cache: dict[Any, pa.Table] = {}

    def read(stretch: Stretch) -> list[pa.RecordBatch]:
        return list(_live(name, fields, stretch, _BATCH_BYTES, cache))

    remote = any(is_url(stretch.file.url) for stretch in stretches)
    with ThreadPoolExecutor(_REMOTE_THREADS) as pool:
        batches = [each for some in (pool.map if remote else map)(read, stretches) for each in some]
    with parsing("Parquet"):
        return checked(pa.Table.from_batches(batches, empty_table(fields).schema))


def _copied(
    identity: dict[str, Any],
    fields: Sequence[Field],
    stretches: Sequence[Stretch],
    cutting: Cutting,
) -> list[Piece]:
    name, size = identity["name"], cutting.size
    batches = (batch for each in stretches for batch in _live(name, fields, each, size, {}))
    with naming(name), parsing("Parquet"):
        return kept(identity, cutting, sliced(batches, size), 0)


def _live(
    name: str, fields: Sequence[Field], stretch: Stretch, size: int, cache: dict[Any, pa.Table]
) -> Iterator[pa.RecordBatch]:
    """Yield a stretch's live rows with today's columns, about `size` bytes at a time."""
    file = stretch.file
    with _opened(name, file) as parquet:
        about = parquet.metadata
        groups = range(about.num_row_groups) if stretch.groups is None else stretch.groups
        rows, nbytes = group_extent(about, groups)
        if not rows:
            return
        parquet.check_size(groups)
        with naming(f"{name}/{redact(file.path)}: the record of its deleted rows"):
            deleted = Deleted(file.deletes, cache)
        start, _ = group_extent(about, range(groups.start))
        end = start + rows
        for batch in parquet.iter_batches(-(-rows * size // nbytes), groups, use_threads=False):
            gone = deleted.among(batch, start)
            start += len(batch)
            batch = projected(batch, fields, file.constants)
            yield batch.filter(pa.array(~gone)) if gone.any() else batch
        if start != end:
            raise ValueError(f"it lacks {end - start:,} of its rows")


@contextmanager
def _opened(name: str, file: DataFile) -> Iterator[ParquetFile]:
    with naming(f"{name}/{redact(file.path)}"):
        with accessing():
            try:
                stream = open_file(file.url)
            except FileNotFoundError:
                raise DatasetError(
                    "is a part of the table, but does not exist. Restore it; if the table was "
                    "vacuumed meanwhile, scan again"
                ) from None
        with stream, parsing("Parquet"):
            parquet = open_parquet(stream, file.size)
            about = parquet.metadata
            parquet.check_shape()
            if file.rows not in (None, about.num_rows):
                raise ValueError(f"it has {about.num_rows:,} rows, and the log says {file.rows:,}")
            yield parquet


def _width(field: Field) -> int:
    return sum(map(_width, field.children)) or 1
