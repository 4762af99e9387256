"""Signs that a column's numbers are no quantities: padding, letters among them, and -999."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from bp_dask.tables.columns.conversion import PADDING
from bp_dask.tables.columns.notation import matching
from bp_dask.tables.columns.statistics import Numbers
from bp_dask.tables.columns.values import Values

# A text such as QX 38946, C536379, V45.81, 85123A or 10139-4402.
_CODE = (
    r"^(?:[A-Za-z][A-Za-z0-9./]{0,11}[-_ ]?[0-9][0-9.]{2,}[A-Za-z0-9]{0,6}"
    r"|[0-9]{3,}[A-Z][A-Z0-9]?|[0-9]{5,}-[0-9]+)$"
)
_NINES = [10.0**digits - 1 for digits in range(2, 10)]
_STAND_INS = frozenset(
    {sign * (nines + tail) for nines in _NINES for sign in (1, -1) for tail in (0, 0.9, 0.99)}
    | {-1, -9, -9.99, -999.25, -888, -777, -8888, -7777, -32768, 32767, 65535}
)


class Digits(NamedTuple):
    """How a column's whole numbers are written, and how many of its texts are codes."""

    padded: int = 0  # Cells such as 007.
    shortest: int = 10**9
    longest: int = 0
    lettered: int = 0

    def plus(self, other: "Digits") -> "Digits":
        """Return the same about these rows and others."""
        return Digits(
            self.padded + other.padded,
            min(self.shortest, other.shortest),
            max(self.longest, other.longest),
            self.lettered + other.lettered,
        )

    def are_padded(self, count: int) -> bool:
        """Tell whether zeros fill so many numbers up to one width, wider than a month's."""
        even = self.shortest == self.longest >= 3 and self.padded >= max(2, count / 200)
        return even or (self.shortest >= 4 and self.padded >= max(3, count / 5))


class Extremes(NamedTuple):
    """A column's lowest and highest number where they look like -999, and the others' range."""

    counts: dict[float, int]
    low: float
    high: float

    def plus(self, other: "Extremes") -> "Extremes":
        """Return the same about these rows and others."""
        counts = dict(Counter(self.counts) + Counter(other.counts))
        return Extremes(counts, min(self.low, other.low), max(self.high, other.high))

    def stand_ins(self) -> dict[float, int]:
        """Return those that recur far from all other numbers, and so probably mean missing."""
        if not self.counts:
            return {}
        span = self.high - self.low
        return {
            code: count
            for code, count in sorted(self.counts.items())
            if count > 1 and span > 0
            if not self.low - span <= code <= self.high + span
            or (code < 0 <= self.low and (code < -1 or span > 10))
        }


def digits_of(values: Values, array: np.ndarray, numbers: Numbers) -> Digits:
    """Examine the texts of a column, given its numbers and their summary."""
    if values.kind != "text":
        return Digits()
    lettered = 0
    if numbers.strays:
        texts, codes = values.words
        coded = matching(texts, _CODE) & (values.carried.codes < 0)
        lettered = int(np.count_nonzero(np.append(coded, False)[codes] & np.isnan(array)))
    if not numbers.found or not numbers.whole or numbers.low < 0:
        return Digits(lettered=lettered)
    bare = values.column if values.plain else pc.utf8_trim(values.column, PADDING + "=\"'")
    lengths = pc.binary_length(bare).to_numpy()
    given = slice(None) if numbers.found == len(array) else ~np.isnan(array)
    shortest, longest = int(lengths[given].min()), int(lengths[given].max())
    padded = 0
    if longest >= 3 and (numbers.low < 10.0 ** (min(shortest, 99) - 1) or shortest < longest):
        zeros = pc.starts_with(bare, "0").to_numpy(zero_copy_only=False)[given].astype(bool)
        padded = int(np.count_nonzero(zeros & (array[given] > 0)))
    return Digits(padded, shortest, longest, lettered)


def extremes_of(array: np.ndarray, numbers: Numbers) -> Extremes:
    """Count the likely stand-ins at both ends of a column's range."""
    if numbers.low not in _STAND_INS and numbers.high not in _STAND_INS:
        return Extremes({}, numbers.low, numbers.high)
    known = np.array(sorted(_STAND_INS))
    odd = known.take(known.searchsorted(array), mode="clip") == array
    codes, counts = np.unique(array[odd], return_counts=True)
    rest = array[~odd & ~np.isnan(array)]
    found = dict(zip(codes.tolist(), counts.tolist(), strict=True))
    return Extremes(found, float(rest.min(initial=np.inf)), float(rest.max(initial=-np.inf)))
