"""Evaluate kernel expansions, such as boundaries, at any rows."""

import numpy as np
from numba.core import types

from bp_dask.core.compiler import FLOATS, INTEGERS, MATRIX, entry
from bp_dask.core.kernel import LOG2_E, Space, heights, padded, put
from bp_dask.core.pointers import keep_alive, pointer

# Rows are taken in blocks of about this many values, which stay in the processor's nearest cache.
_BLOCK_VALUES = 2048


def evaluate(
    points: np.ndarray, alpha: np.ndarray, start: np.ndarray, X: np.ndarray, gamma: float
) -> np.ndarray:
    """Return [j, r] = sum of alpha_i (1 - K(points_i, X_r)) over start[j] <= i < start[j + 1]."""
    if points.shape != (len(alpha), X.shape[1]) or start.min() < 0 or start.max() > len(alpha):
        raise ValueError("the expansion does not fit its points or the rows")
    out = np.empty((len(start) - 1, len(X)))
    _evaluate(np.ascontiguousarray(points), alpha, start, np.ascontiguousarray(X), gamma, out)
    return out


@entry(MATRIX, FLOATS, INTEGERS, MATRIX, types.float64, types.float64[:, ::1])
def _evaluate(
    points: np.ndarray,
    alpha: np.ndarray,
    start: np.ndarray,
    X: np.ndarray,
    gamma: float,
    out: np.ndarray,
) -> None:
    rows, width = X.shape
    sources = Space(pointer(points, 0), width, -gamma * LOG2_E)
    targets = Space(pointer(X, 0), width, sources.rate)
    block = padded(_BLOCK_VALUES // width + 1)
    floats, numbers = np.zeros(block * (width + 1)), np.empty(len(alpha), np.int64)
    sums, tiles, bounds = pointer(floats, 0), pointer(floats, block), pointer(start, 0)
    for i in range(len(alpha)):
        pointer(numbers, 0)[i] = i
    for first in range(0, rows, block):
        count = min(block, rows - first)
        for place in range(count):
            put(targets, first + place, tiles, place)
        for j in range(len(start) - 1):
            low, size = bounds[j], bounds[j + 1] - bounds[j]
            heights(sources, pointer(numbers, low), pointer(alpha, low), size, tiles, count, sums)
            for place in range(count):
                pointer(out, j * rows + first)[place] = sums[place]
    keep_alive((floats, numbers))
