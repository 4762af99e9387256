"""How each slot's values are spaced: their step, decimals, codes, gaps and edges.

Values come as [slot, row]. Those that are `ordered` are sorted, with their NaNs last.
"""

import math
from typing import Any

import numpy as np
from numba.core import types

from bp_dask.checks.kernels import ROUNDING, SIZEABLE, SLACK
from bp_dask.core.compiler import FLOATS, MATRIX, entry, internal

# Where a form asks for a number that nobody has, this is what gets typed.
NINES = np.array([sign * (10.0**digits - 1) for digits in range(2, 10) for sign in (1, -1)])
_NINES = frozenset(NINES.tolist())
# A gap takes this share of the range, in a sample of at least so many rows.
_GAP, _GAP_ROWS = 0.4, 100
_MAX_DECIMALS, _DECIMALS_ROWS = 4, 512


def resolutions(ordered: np.ndarray) -> np.ndarray:
    """The usual step between distinct values."""
    steps, units = np.empty(ordered.shape), np.empty(len(ordered))
    counts = np.empty(len(ordered), np.int64)
    _list_steps(ordered, steps, counts, units)
    steps.sort()
    return np.minimum(steps[np.arange(len(steps)), np.maximum(counts - 1, 0) // 2], units)


@entry(MATRIX, types.float64[:, ::1], types.int64[::1], types.float64[::1])
def _list_steps(ordered: Any, steps: Any, counts: Any, most: Any) -> None:
    """Write the steps, infinite where they are only rounding; count the others; bound the unit."""
    for slot in range(len(ordered)):
        values, found, count = ordered[slot], steps[slot], 0
        known = _between(values, -math.inf, math.inf)
        middle = min(abs(values[known // 2]), 1e308) if known else 0.0
        found[0] = math.inf
        for i in range(1, len(values)):
            step = values[i] - values[i - 1]
            found[i] = step if step > 1e-12 * middle else math.inf
            count += step > 1e-12 * middle
        # With one or two steps, they may be those to the very values that are wrong.
        cautious = 1.0 if middle == np.floor(middle) else 0.01 * middle
        counts[slot], most[slot] = count, math.inf if count > 2 else cautious


def find_decimals(values: np.ndarray) -> np.ndarray:
    """How many nearly all values make do with; 0 if they need many."""
    decimals = np.zeros(len(values), np.int64)
    _count_decimals(values, decimals)
    return decimals


@entry(MATRIX, types.int64[::1])
def _count_decimals(values: Any, decimals: Any) -> None:
    for slot in range(len(values)):
        factor = 1.0
        for places in range(_MAX_DECIMALS + 1):
            longer = sized = 0
            for i in range(min(values.shape[1], _DECIMALS_ROWS)):
                scaled = abs(values[slot, i] * factor)
                longer += abs(scaled - np.rint(scaled)) > min(ROUNDING * (scaled + 1), SLACK)
                sized += scaled > 0
            if longer <= 0.03 * sized:
                decimals[slot] = places
                break
            factor *= 10


def find_codes(ordered: np.ndarray) -> np.ndarray:
    """Nines that lie far beyond all other values are no part of the tail, however many they are."""
    codes = np.full(len(ordered), np.nan)
    for slot, count in enumerate((ordered == ordered).sum(axis=1).tolist()):
        inward = int(SIZEABLE * (last := max(count - 1, 0)))
        for code in (ordered.item(slot, inward), ordered.item(slot, last - inward)):
            if code not in _NINES:
                continue
            rest = ordered[slot, :count]
            rest = rest[rest != code]
            if len(rest) >= 0.8 * last > 0:
                middle, width = (rest[0] + rest[-1]) / 2, rest[-1] - rest[0]
                codes[slot] = code if abs(code - middle) > 1.5 * width else codes[slot]
    return codes


def find_gaps(ordered: np.ndarray, units: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Look between the 5th and the 95th percentile, in slots that are seldom blank."""
    gaps, rows = np.full((len(ordered), 2), np.nan), ordered.shape[1]
    if rows >= _GAP_ROWS:
        inner, across = ordered[:, rows // 20 : -(rows // 20)], 3 + rows // 2000
        steps = inner[:, across:] - inner[:, :-across]
        widest = steps.max(axis=1)
        wide = (widest > _GAP * (inner[:, -1] - inner[:, 0])) & (widest > 4 * across * units)
        for slot in np.flatnonzero(wanted & wide):
            # Of the stretches that span the gap, the narrowest has its strays inside.
            spanning = np.flatnonzero(steps[slot] > 0.8 * widest[slot])
            gaps[slot] = inner[slot, spanning[-1]], inner[slot, spanning[0] + across]
    return gaps


def find_edges(ordered: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Where the values from 0 on, and those above it, begin: a value, its surprise, and a decay.

    The lower tail of a bell runs through zero by degrees. Counts and prices end abruptly.
    """
    edges = np.empty((len(ordered), 2, 3))
    _fit_edges(ordered, units, edges)
    return edges


@entry(MATRIX, FLOATS, types.float64[:, :, ::1])
def _fit_edges(ordered: Any, units: Any, edges: Any) -> None:
    for slot in range(len(ordered)):
        values, unit, last = ordered[slot], units[slot], ordered.shape[1] - 1
        count, zeros = _between(values, -math.inf, math.inf), _between(values, 0.0, 0.0)
        negatives = _between(values, -math.inf, 0.0) - zeros
        for side in range(2):
            start = negatives + side * zeros
            size = max(count - start, 1)
            outer = size // 100 + 1
            inner = max(size // 25, outer + 6)
            edge = values[min(start + outer - 1, last)]
            width = values[min(start + inner - 1, last)] - edge
            least = unit * (inner - outer) / max(_between(values, edge, edge), inner)
            surprise = math.log(size / outer)
            decay = math.log(inner / outer) / (least if width < least else width)
            if side == 0:
                # Where values crowd up to zero and hardly any pass it, zero is a wall.
                passed = max(negatives - _between(values, -math.inf, -3 / decay), 0)
                if size * math.exp(-surprise - decay * edge) >= max(size / 500, 4 + 3 * passed):
                    surprise = math.inf
            else:
                # Nor is zero abrupt as the last step of a scale, with about as many rows as the
                # step before.
                beside = _between(values, 0.0, 1.5 * unit) - zeros
                if max(zeros / 6, 2) <= beside <= 12 * zeros:
                    edge, surprise = 0.0, math.log(count / (zeros + beside))
            found = edges[slot, side]
            found[0], found[1], found[2] = edge, surprise, decay


@internal
def _between(values: Any, low: float, high: float) -> int:
    count = 0
    for i in range(len(values)):
        count += (low <= values[i]) & (values[i] <= high)
    return count
