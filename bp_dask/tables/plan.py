"""What each column of a table is for, in a form that can be stored and applied to other tables."""

import json
from dataclasses import dataclass
from typing import Any, Self

FEATURE_ROLES = ("number", "boolean", "category")


@dataclass(frozen=True)
class Column:
    """The decision about one column.

    The roles number, boolean and category make features. The others are left out: label, id,
    ignored, identifier, constant, empty, date, text and nested.
    """

    name: str
    role: str
    reason: str
    missing: int = 0  # The values of a feature that were imputed.
    typical: str = ""  # The usual range or levels, for people, in the source's units.
    low: float | None = None  # The 5th percentile of a number.
    high: float | None = None  # The 95th.
    fill: float | None = None  # Stands in for a missing number or Boolean.
    levels: tuple[str, ...] = ()  # A category's levels, the most frequent first.
    counts: tuple[int, ...] = ()  # The rows that hold each level.
    decimal: str = "."  # The decimal mark that the column's numbers were written with.
    is_date: bool = False  # A number made from dates: the seconds since 1970.

    @property
    def is_feature(self) -> bool:
        """Whether the detector sees this column."""
        return self.role in FEATURE_ROLES

    def having(self, **changes: Any) -> Self:
        """Return a changed copy. `dataclasses.replace` is too slow for thousands of columns."""
        changed = object.__new__(type(self))
        changed.__dict__.update(self.__dict__, **changes)
        return changed


@dataclass(frozen=True)
class Plan:
    """The decisions about all columns of a table, in the table's order."""

    columns: tuple[Column, ...]

    def to_json(self) -> str:
        """Return the plan as JSON text."""
        return json.dumps({"columns": [vars(column) for column in self.columns]})

    @classmethod
    def from_json(cls, text: str) -> Self:
        """Rebuild a plan from the text that `to_json` gave."""
        return cls(
            tuple(
                Column(**{**c, "levels": tuple(c["levels"]), "counts": tuple(c["counts"])})
                for c in json.loads(text)["columns"]
            )
        )
