"""What a column's numbers are like: their extremes, their quantiles, and whether they repeat."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

QUANTILES = (0.05, 0.5, 0.95)
MAX_EXAMPLES = 3
_HEAD = 500
_SORTED_UP_TO = 30_000
_SAMPLE = 8_000
# Beyond this, different whole numbers fall on one float.
_EXACT = 2.0**53


class Numbers(NamedTuple):
    """A column read as numbers, with one of the decimal marks."""

    found: int = 0
    low: float = math.inf
    high: float = -math.inf
    whole: bool = True
    repeats: bool = False  # Known for whole numbers only, and not across partitions.
    first_gap: int | None = None  # The first row without a number.
    strays: int = 0  # Cells that are neither numbers nor missing.
    examples: tuple[tuple[int, str], ...] = ()  # The first of those, with their rows.

    def then(self, other: "Numbers", offset: int) -> "Numbers":
        """Return the summary of these rows and of others that start at `offset`."""
        low, high = min(self.low, other.low), max(self.high, other.high)
        found = self.found + other.found
        later = ((row + offset, text) for row, text in other.examples)
        return Numbers(
            found,
            low,
            high,
            self.whole and other.whole,
            self.repeats or other.repeats or _too_narrow(low, high, found),
            first_row(self.first_gap, other.first_gap, offset),
            self.strays + other.strays,
            (*self.examples, *later)[:MAX_EXAMPLES],
        )


def first_row(earlier: int | None, later: int | None, offset: int) -> int | None:
    """Return the first of two rows, of which the later is counted from `offset`."""
    return earlier if earlier is not None or later is None else later + offset


def summarise(numbers: np.ndarray) -> Numbers:
    """Summarise one column, in which NaN is a gap."""
    first_gap, low = None, float(numbers.min(initial=np.inf))
    if math.isnan(low):
        gaps = np.isnan(numbers)
        numbers, first_gap = numbers[~gaps], int(gaps.argmax())
        low = float(numbers.min(initial=np.inf))
    high, head = float(numbers.max(initial=-np.inf)), numbers[:_HEAD]
    whole = all((np.floor(some) == some).all() for some in (head, numbers))
    repeats = whole and (
        _too_narrow(low, high, len(numbers)) or _repeats(head) or _repeats(numbers)
    )
    return Numbers(len(numbers), low, high, whole, repeats, first_gap)


def summarise_together(
    columns: Sequence[np.ndarray],
) -> list[tuple[Numbers, tuple[float, ...]] | None]:
    """Return the summary and the QUANTILES of each short column; None for one with gaps.

    In a wide table NumPy's cost for each call outweighs its work, so one sort serves them all.
    """
    ordered = np.array(columns)
    ordered.sort(axis=1)
    rows = ordered.shape[1]
    whole = (np.floor(ordered) == ordered).all(axis=1)
    repeats = np.zeros(len(ordered), bool)
    if np.count_nonzero(whole):
        repeats[whole] = _ties(ordered[whole])
    picked = ordered.take([0, -1, *_neighbours(rows)], axis=1).tolist()
    return [
        None if math.isnan(high) else (Numbers(rows, low, high, w, r), _interpolated(near, rows))
        for (low, high, *near), w, r in zip(picked, whole.tolist(), repeats.tolist(), strict=True)
    ]


def quantiles(numbers: np.ndarray, levels: Sequence[float] = QUANTILES) -> tuple[float, ...]:
    """Return NumPy's quantiles of the numbers that are not NaN, in less time than it takes."""
    gaps = np.isnan(numbers)
    rest = numbers[~gaps] if gaps.any() else numbers
    places = _neighbours(len(rest), levels)
    near = _bracketed(rest, places, levels) if len(rest) > _SORTED_UP_TO else None
    return _interpolated(near or np.sort(rest)[places].tolist(), len(rest), levels)


def _bracketed(
    numbers: np.ndarray, places: list[int], levels: Sequence[float]
) -> list[float] | None:
    """Return the numbers at these pairs of places in sorted order, or None if a sample misled.

    A sample puts each pair between two values, and only the numbers between those are searched.
    """
    sample = np.sort(numbers[np.random.default_rng(0).integers(len(numbers), size=_SAMPLE)])
    near = []
    for place, level in zip(places[::2], levels, strict=True):
        margin = 4 * math.sqrt(level * (1 - level) / _SAMPLE)
        ends = [int((level + side) * _SAMPLE) for side in (-margin, margin)]
        low, high = sample.take(ends, mode="clip")
        reached = numbers >= low
        offset = place - (len(numbers) - np.count_nonzero(reached))
        between = numbers.compress(reached & (numbers <= high))
        if not 0 <= offset < len(between) - 1:
            return None
        between.partition(offset)
        near += [float(between[offset]), float(between[offset + 1 :].min())]
    return near


def _neighbours(count: int, levels: Sequence[float] = QUANTILES) -> list[int]:
    """Return the places in sorted order between which each quantile lies."""
    below = (int((count - 1) * level) for level in levels)
    return [min(place + step, count - 1) for place in below for step in (0, 1)]


def _interpolated(
    near: list[float], count: int, levels: Sequence[float] = QUANTILES
) -> tuple[float, ...]:
    found = []
    for level, a, b in zip(levels, near[::2], near[1::2], strict=True):
        t = (count - 1) * level % 1
        value = a + (b - a) * t if t < 0.5 else b - (b - a) * (1 - t)
        # Adding 0 turns -0 into 0, which sorting leaves in either order.
        found.append((value if math.isfinite(value) else a) + 0.0)
    return tuple(found)


def _too_narrow(low: float, high: float, count: int) -> bool:
    return count > 0 and high - low + 1 < count and high < _EXACT


def _repeats(numbers: np.ndarray) -> bool:
    return not (numbers[1:] > numbers[:-1]).all() and bool(_ties(np.sort(numbers)))


def _ties(ordered: np.ndarray) -> np.ndarray:
    after = ordered[..., 1:]
    return ((after == ordered[..., :-1]) & (np.abs(after) < _EXACT)).any(axis=-1)
