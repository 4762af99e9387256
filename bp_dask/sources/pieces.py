"""A run of a table's rows that can be fetched and read alone, on any machine."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa

from bp_dask.failures import accessing, naming
from bp_dask.sources.listing import open_file
from bp_dask.tables.cells import Cells
from bp_dask.tables.joining import Alignment, align, as_part, with_partition_columns


@dataclass(frozen=True, kw_only=True)
class Piece:
    """An Arrow stream in a temporary file. Other kinds override `_fetch` and `_read`."""

    name: str  # The dataset's.
    path: str = ""  # Of the part that it comes from; empty if the dataset is one file.
    label: str = ""  # Its file's name, if the table has several files.
    url: str = field(repr=False)
    nbytes: int
    schema: pa.Schema = field(repr=False)
    start: int = 0  # Its first row, or in text its first byte, within that part.
    alignment: Alignment = field(default=Alignment(), repr=False)

    @property
    def full_schema(self) -> pa.Schema:
        """The columns in its file, and those that its folders stand for."""
        return with_partition_columns(pa.Table.from_batches([], self.schema), self.path).schema

    @property
    def has_places(self) -> bool:
        """Whether its rows have a place in the source other than their number in the table."""
        return bool(self.label)

    def as_written(self) -> "Piece":
        """Return the piece in the form that is quickest when cells are wanted as written."""
        return self

    def fetch(self) -> Any:
        """Return what `cells` needs from the source. It pickles."""
        with naming(self.name):
            return self._fetch()

    def cells(self, fetched: Any, first_row: int | None = None) -> Cells:
        """Read the piece. Messages count rows from `first_row`, once that is known."""
        with naming(self.name):
            cells = self._read(fetched)
            cells, written = as_part(cells, self.start) if self.label else cells, cells.written
            cells = replace(
                cells,
                name=self.name,
                data=self._aligned(cells.data),
                written=(lambda: self._aligned(written())) if written else None,
                first_row=first_row,
            )
            cells.check_limits()
        return cells

    def _fetch(self) -> pa.Table:
        with accessing(), open_file(self.url) as file:
            return pa.ipc.open_stream(file.read()).read_all()

    def _read(self, fetched: Any) -> Cells:
        return Cells(self.path or self.label, fetched)

    def _aligned(self, table: pa.Table) -> pa.Table:
        return self.alignment.apply(with_partition_columns(table, self.path))


def aligned(pieces: Sequence[Piece], mixed: bool) -> list[Piece]:
    """Give the pieces of all parts the same columns."""
    files = {piece.label: piece for piece in pieces}
    found = align([(label, piece.full_schema) for label, piece in files.items()], mixed)
    alignments = dict(zip(files, found, strict=True))
    return [replace(piece, alignment=alignments[piece.label]) for piece in pieces]
