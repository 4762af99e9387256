"""A table as a format's reader hands it over: named columns whose roles are not yet known."""

from collections.abc import Callable
from dataclasses import dataclass, field

import pyarrow as pa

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
    # Gives a row's place in the source, such as "line 12". Called for messages only.
    locate: Callable[[int], str] | None = field(default=None, repr=False)
    # Gives the cells as they were written, where `data` holds them already converted.
    written: Callable[[], pa.Table] | None = field(default=None, repr=False)
    label: str | None = None  # The label column that the format implies, unless options name one.

    def place(self, position: int) -> str:
        """Return the words for a row: "row 10 (line 12)"."""
        row = f"row {position}"
        return f"{row} ({self.locate(position)})" if self.locate else row

    def error(self, message: str, position: int | None = None) -> DatasetError:
        """Return the error to raise about this table, or about one of its rows."""
        place = "" if position is None else f", {self.place(position)}"
        return DatasetError(f"{self.name}{place}: {message}")
