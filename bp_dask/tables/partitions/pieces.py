"""A run of a table's rows that can be fetched and read alone, on any machine."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from bp_dask.errors import DatasetError
from bp_dask.tables.cells import Cells
from bp_dask.tables.columns.names import clean_names
from bp_dask.tables.failures import accessing, describe, naming, parsing
from bp_dask.tables.formats.arrow import checked, with_partition_columns
from bp_dask.tables.listing import open_file
from bp_dask.tables.options import name_key
from bp_dask.tables.reading import check_limits
from bp_dask.tables.text.layout import Layout
from bp_dask.tables.text.reader import parse

# Writes a temporary file under a name, and returns its URL.
Keep = Callable[[str, bytes | memoryview], str]
_COLUMN_BUFFER = 2**18


@dataclass(frozen=True, kw_only=True)
class Piece:
    """An Arrow stream in a temporary file; the subclasses lie in other kinds of file."""

    name: str  # The dataset's.
    path: str  # Of the part that it comes from; empty if the dataset is one file.
    label: str  # Its file's name, if the table has several files.
    url: str = field(repr=False)
    nbytes: int
    schema: pa.Schema = field(repr=False)
    start: int = 0  # Its first row, or in text its first byte, within that part.
    # What makes its columns those of the table's other pieces.
    order: Sequence[int] | None = None
    common: pa.Schema | None = field(default=None, repr=False)

    @property
    def full_schema(self) -> pa.Schema:
        """The columns in its file, and those that its folders stand for."""
        return with_partition_columns(pa.Table.from_batches([], self.schema), self.path).schema

    def as_written(self) -> "Piece":
        """Return the piece in the form that is quickest when cells are wanted as written."""
        return self

    def fetch(self) -> Any:
        """Return what `cells` needs from the files."""
        with naming(self.name):
            return self._fetch()

    def cells(self, fetched: Any, first_row: int | None = None) -> Cells:
        """Read the piece. Messages count rows from `first_row`, once that is known."""
        with naming(self.name):
            cells = self._read(fetched)
            written = cells.written
            cells = replace(
                _PieceCells(**vars(cells), first_row=first_row),
                name=self.name,
                data=self._aligned(cells.data),
                written=(lambda: self._aligned(written())) if written else None,
            )
            check_limits(cells)
        return cells

    def _fetch(self) -> Any:
        with accessing(), open_file(self.url) as file:
            return file.read()

    def _read(self, fetched: Any) -> Cells:
        return self._cells(pa.ipc.open_stream(fetched).read_all())

    def _cells(self, table: pa.Table) -> Cells:
        def locate(position: int) -> str:
            return f"row {self.start + position} of {self.path or self.label}"

        return Cells(self.name, table, locate=locate if self.label else None)

    def _aligned(self, table: pa.Table) -> pa.Table:
        table = with_partition_columns(table, self.path)
        table = table if self.order is None else table.select(self.order)
        if self.common is None:
            return table
        try:
            return table.rename_columns(self.common.names).cast(self.common)
        except pa.ArrowException as error:
            raise DatasetError(f"its parts differ in type ({describe(error)})") from None


@dataclass(frozen=True, kw_only=True)
class RowGroups(Piece):
    """Neighbouring row groups of a Parquet file."""

    groups: range

    def _fetch(self) -> pa.Table:
        with accessing():
            file = open_file(self.url)
        with file, parsing("Parquet"):
            return checked(open_parquet(file).read_row_groups(self.groups, use_threads=False))

    def _read(self, fetched: pa.Table) -> Cells:
        return self._cells(fetched)


@dataclass(frozen=True, kw_only=True)
class Records(Piece):
    """Whole records of delimited text, in UTF-8."""

    layout: Layout
    line: int
    last: bool

    def as_written(self) -> "Records":
        return replace(self, layout=replace(self.layout, plain=()))

    def _fetch(self) -> bytes:
        with accessing(), open_file(self.url) as file:
            file.seek(self.start)
            return file.read(self.nbytes)

    def _read(self, fetched: bytes) -> Cells:
        name = self.label or self.name
        cells = parse(fetched, self.layout, name, self.line, self.last)
        if not self.label:
            return cells
        return replace(
            cells,
            warnings=tuple(f"{name}: {text}" for text in cells.warnings),
            locate=lambda row: f"{name}, {cells.locate and cells.locate(row)}",
        )


@dataclass(frozen=True, eq=False)
class _PieceCells(Cells):
    first_row: int | None = None

    def place(self, position: int) -> str:
        within = self.locate(position) if self.locate else None
        if self.first_row is None:
            return within or "a row"
        row = f"row {self.first_row + position}"
        return f"{row} ({within})" if within else row


def open_parquet(file: BinaryIO) -> pq.ParquetFile:
    """Open a Parquet file so that even a huge row group is read a little at a time."""
    return pq.ParquetFile(
        file, buffer_size=_COLUMN_BUFFER, pre_buffer=False, page_checksum_verification=True
    )


def aligned(pieces: Sequence[Piece]) -> list[Piece]:
    """Give the pieces of all parts one order of columns and, unless they are text, one type."""
    files = {piece.label: piece for piece in pieces}
    schemas = {label: piece.full_schema for label, piece in files.items()}
    first = pieces[0].label
    orders = {label: _order(schemas[first], schemas[label], first, label) for label in files}
    common = None
    if not any(isinstance(piece, Records) for piece in pieces):
        common = _common_types(schemas[first], [(schemas[key], orders[key]) for key in files])
    return [replace(piece, order=orders[piece.label], common=common) for piece in pieces]


def _order(first: pa.Schema, other: pa.Schema, one: str, two: str) -> list[int] | None:
    if other.names == first.names:
        return None
    wanted, found = ({name_key(n): n for n in clean_names(each.names)} for each in (first, other))
    if odd := wanted.keys() ^ found.keys():
        raise DatasetError(
            f"its parts {one} and {two} differ: only one has the column "
            f"{(wanted | found)[min(odd)]!r}. To scan them one by one, name them with a glob"
        )
    places = {key: place for place, key in enumerate(found)}
    return [places[key] for key in wanted]


def _common_types(
    first: pa.Schema, parts: Sequence[tuple[pa.Schema, list[int] | None]]
) -> pa.Schema | None:
    """Return the types that hold the values of every part, or None if all agree already."""
    kinds = {tuple(each.field(i).type for i in order or range(len(each))) for each, order in parts}
    if len(kinds) == 1:
        return None
    try:
        schemas = [pa.schema(zip(clean_names(first.names), each, strict=True)) for each in kinds]
        common = pa.unify_schemas(schemas, promote_options="permissive")
    except pa.ArrowException as error:
        raise DatasetError(
            f"its parts differ in type ({describe(error)}). "
            "To scan them one by one, name them with a glob"
        ) from None
    return pa.schema(zip(first.names, common.types, strict=True))
