"""The one scale of all checks: evidence, which is mild from 5 on and strong from 10 on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from bp_dask.checks import kernels

MILD, STRONG = 5.0, 10.0
# Less evidence than this is not worth a finding.
FAINT = 2.0
# A size is mild if so few rows have one as unlikely, in any of their measures,
_MILD_ROWS = 1 / 600
# and strong if so few whole tables have one.
_STRONG_TABLES = 1 / 100
_DOUBT = 20
# One cell in a short table is a large share of it, and yet only one cell.
_FEW_ROWS = 30


class Findings(NamedTuple):
    """Cells with some evidence against them. `item` is the finding's place in its `check`."""

    row: np.ndarray
    column: np.ndarray
    evidence: np.ndarray
    check: np.ndarray
    item: np.ndarray

    @classmethod
    def of(cls, row: np.ndarray, *others: np.ndarray | float) -> Self:
        """Make findings from arrays, and from single values that hold for all."""
        filled = (a if isinstance(a, np.ndarray) else np.full(len(row), a) for a in others)
        return cls(row, *filled)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Return all the findings of the parts."""
        if not parts:
            return cls.of(np.empty(0, np.intp), 0, 0.0, 0, 0)
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, chosen: np.ndarray) -> Self:
        """Return some of the findings."""
        return type(self)(*(each[chosen] for each in self))


# The values of `Findings.check`.
KIND, MEASURE, SMALL, LEVEL, PAIR, GAP = range(6)


def grade(surprise: np.ndarray, mild: np.ndarray | float, strong: np.ndarray | float) -> np.ndarray:
    """Turn surprises into evidence, given where they become mild and strong (perhaps never)."""
    beyond = np.maximum(surprise - mild, 0)
    between = np.where(np.isinf(strong), 0.8 * beyond / (beyond + 4), beyond / (strong - mild))
    above = np.log1p(np.maximum(surprise - strong, 0) / 2)
    return MILD + np.minimum(surprise - mild, 0) + (STRONG - MILD) * np.minimum(between, 1) + above


def size_lines(rows: int, measures: int) -> tuple[float, float]:
    """The surprises at which a size is mild and strong. The larger the table, the more it takes."""
    mild = math.log((measures + 2) / _MILD_ROWS)
    strong = max(math.log(2 * max(measures, 1) * rows / _STRONG_TABLES), mild + 4.5)
    # A few rows give rough tails, and the more measures there are, the rougher is the worst.
    doubt = min(_DOUBT * math.log(measures + 1) / rows, 3)
    return mild + doubt, strong + doubt


def rarity(counts: np.ndarray, rows: int) -> np.ndarray:
    """The surprise of each count: -log of the share of rows that all counts no larger add up to.

    So where many things are rare, none of them surprises (Good and Turing).
    """
    ordered = np.sort(counts)
    pooled = ordered.cumsum()[ordered.searchsorted(counts, "right") - 1]
    return np.log((rows + _FEW_ROWS) / np.maximum(pooled - 0.5, 0.5))


@dataclass(frozen=True, eq=False)
class Tails:
    """How the two sides of some measures thin out: by rank, and beyond the sample by a power."""

    table: np.ndarray  # [measure, side, number], as in `kernels`.

    @classmethod
    def fit(cls, ordered: np.ndarray, units: np.ndarray, share_ties: bool = False) -> Self:
        """Fit to [measure, row], sorted. A deviation of about one of `units` is rounding."""
        table = np.zeros((len(ordered), 2, kernels.TAIL))
        kernels.fit_tails(ordered, np.maximum(units, 1e-300), share_ties, table)
        return cls(table)

    def surprises(self, values: np.ndarray, measures: np.ndarray | None = None) -> np.ndarray:
        """Return the surprise of each of [measure, row], for all measures or for the given ones."""
        table = self.table if measures is None else self.table[measures]
        if table.shape != (len(values), 2, kernels.TAIL):  # Compiled code trusts the shapes.
            raise ValueError("the arrays of these checks do not fit together; fit them again")
        found = np.empty(values.shape)
        kernels.surprises(values, table, found)
        return found

    @property
    def centers(self) -> np.ndarray:
        """The medians."""
        return self.table[:, 0, kernels.CENTER]

    def bounds(self, knot: int = 2) -> np.ndarray:
        """[measure, side]: the values at a knot. By default about 94% of the rows lie between."""
        return self.centers[:, None] + self.table[:, :, kernels.KNOT + knot] * (-1, 1)
