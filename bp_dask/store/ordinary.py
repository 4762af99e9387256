"""The `ordinary` column of the `results` table: a sample of the rows that were not flagged."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import pyarrow as pa
import pyarrow.compute as pc

_BETWEEN = "\x1f"


class Ordinary(NamedTuple):
    """Cells as text, row by row, and for each column how its cells become numbers."""

    cells: pa.Array
    readings: Sequence[str]

    @property
    def rows(self) -> int:
        return len(self.cells) // len(self.readings)

    def column(self, position: int) -> pa.Array:
        return self.cells[position :: len(self.readings)]

    def row(self, position: int) -> pa.Array:
        return self.cells.slice(position * len(self.readings), len(self.readings))

    def stored(self) -> dict[str, Any]:
        """The cells go into one text. As nested lists, they would cost a small scan much more."""
        text = _joined(self.cells)
        if text.count(_BETWEEN) >= len(self.cells):
            text = _joined(pc.replace_substring(self.cells, _BETWEEN, " "))
        return {"cells": text, "readings": self.readings}

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Self:
        cells = pc.split_pattern(pa.array([stored["cells"]], pa.string()), _BETWEEN).flatten()
        return cls(pc.if_else(pc.equal(cells, ""), None, cells), stored["readings"])


def _joined(cells: pa.Array) -> str:
    filled = cells.fill_null("") if cells.null_count else cells
    return pc.binary_join(pa.ListArray.from_arrays([0, len(cells)], filled), _BETWEEN)[0].as_py()
