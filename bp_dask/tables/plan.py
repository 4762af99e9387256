"""What each column of a table is for, in a form that can be stored and applied to other tables."""

import json
from dataclasses import dataclass, fields
from typing import Any, Self

FEATURE_ROLES = ("number", "boolean", "category")
# These make no features, and yet a table that has nothing else can be checked.
TEXT_ROLES = ("text", "date", "identifier")
# The default detector checks the cells of these.
CHECKED_ROLES = (*FEATURE_ROLES, *TEXT_ROLES, "constant")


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
    # What else its cells may carry, such as a unit: see columns/notation.py. Empty in a model of
    # the first release, for which a number had nothing but a sign and a currency.
    notation: str = ""

    @property
    def reading(self) -> str:
        """How the cells become numbers: what `Values.numbers` is asked for."""
        return self.decimal + self.notation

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
        return json.dumps({"columns": [_saved(column) for column in self.columns]})

    @classmethod
    def from_json(cls, text: str) -> Self:
        """Rebuild a plan from the text that `to_json` gave."""
        return cls(
            tuple(
                Column(**{**c, "levels": tuple(c["levels"]), "counts": tuple(c["counts"])})
                for c in json.loads(text)["columns"]
            )
        )


def _saved(column: Column) -> dict[str, object]:
    """The fields after `is_date` came later, and are saved only if they are set.

    A saved model is named by this text, so an older model keeps its name and its results.
    """
    names = [field.name for field in fields(column)]
    later = fields(column)[names.index("is_date") + 1 :]
    unset = {field.name for field in later if getattr(column, field.name) == field.default}
    return {name: getattr(column, name) for name in names if name not in unset}
