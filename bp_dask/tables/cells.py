"""A table as a format's reader hands it over: named columns whose roles are not yet known."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bp_dask import limits
from bp_dask.errors import DatasetError


@dataclass(frozen=True, eq=False)
class Cells:
    """The data rows of one dataset, in the source's order.

    Columns may have any Arrow type. Text is examined later for numbers, Booleans and missing
    values, and a dictionary type declares a category. Names may be padded, empty or repeated.
    """

    name: str  # The dataset's name; every error message starts with it.
    data: pa.Table = field(repr=False)
    fingerprint: str = ""
    warnings: tuple[str, ...] = ()
    # The decimal mark to assume where no value shows it; None if the format suggests neither.
    decimal: str | None = "."
    # Gives a row's place in the source, such as "line 12". Called for messages and flagged rows.
    locate: Callable[[int], str] | None = field(default=None, repr=False)
    # Gives the cells as they were written, where `data` holds them already converted.
    written: Callable[[], pa.Table] | None = field(default=None, repr=False)
    label: str | None = None  # The label column that the format implies, unless options name one.
    # Of a piece: its place in the whole table, or None while that is not known.
    first_row: int | None = 0
    # The table as it was read, and by position those of its columns that the reader has cast.
    cast: tuple[pa.Table, Mapping[int, np.ndarray]] | None = field(default=None, repr=False)

    @property
    def floats(self) -> Mapping[int, np.ndarray]:
        """The numbers that the reader has cast, by position, unless `data` has been replaced."""
        return self.cast[1] if self.cast and self.cast[0] is self.data else {}

    def place(self, position: int) -> str:
        """Return the words for a row: "row 10 (line 12)"."""
        within = self.locate(position) if self.locate else None
        if self.first_row is None:
            return within or "a row"
        row = f"row {self.first_row + position}"
        return f"{row} ({within})" if within else row

    def error(self, message: str, position: int | None = None) -> DatasetError:
        """Return the error to raise about this table, or about one of its rows."""
        place = "" if position is None else f", {self.place(position)}"
        return DatasetError(f"{self.name}{place}: {message}")

    def check_limits(self) -> None:
        """Refuse too many columns or too long a cell, whatever the format."""
        limits.check_columns(self.data.num_columns)
        if self.data.get_total_buffer_size() <= limits.MAX_CELL_LENGTH:
            return
        kinds = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())
        for name, column in zip(self.data.column_names, self.data.columns, strict=True):
            if column.type in kinds:
                too_long = pc.greater(pc.binary_length(column), limits.MAX_CELL_LENGTH)
                if pc.any(too_long).as_py():
                    raise self.error(
                        f"a cell of column {name!r} is longer than {limits.MAX_CELL_LENGTH:,} "
                        "bytes, which is the limit. Export the table without that column",
                        pc.index(too_long, True).as_py(),
                    )


def by_line(
    data: bytes, start: int, rows: int, lines: Callable[[], Iterable[int]]
) -> Callable[[int], str]:
    """A `locate` for the rows that follow `start`, each of which begins on one of `lines`.

    Those are asked for only if some line holds no row, and only once.
    """

    @cache
    def found() -> range | list[int]:
        body = data[start:].lstrip()
        first = data.count(b"\n", 0, len(data) - len(body)) + 1
        if body.rstrip().count(b"\n") + 1 == rows:
            return range(first, first + rows)
        return list(lines())

    return lambda row: f"line {found()[row]}"
