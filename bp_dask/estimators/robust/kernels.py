"""The loops of a fit over its members, whose arrays are too small for NumPy to be quick."""

import math
from typing import Any

import numpy as np
from numba.core import types

from bp_dask.core.compiler import FLOATS, MATRIX, entry

# In float32, a row lands within this share of its own point's distance from the origin.
ROUNDING = 2e-6
TO_BASE_2 = math.sqrt(1 / math.log(2))
# A lighter point counts as none, which keeps sums clear of slow subnormal numbers.
_LIGHTEST = 1e-15

_STACK = types.Array(types.float64, 3, "C", readonly=True)
_PLACES = types.Array(types.int64, 2, "C", readonly=True)
_MASK = types.Array(types.boolean, 2, "C", readonly=True)
_OUT, _SINGLES = types.float64[:, :, ::1], types.float32[:, :, ::1]


@entry(_OUT, MATRIX, FLOATS, _OUT)
def whiten(covariances: Any, least: Any, ridges: Any, out: Any) -> None:
    """Write the inverse Cholesky factors into `out`, which is zero. The covariances are spoilt.

    A variance is raised to its `least`, and gains its member's share, in `ridges`, of their mean.
    """
    width = out.shape[1]
    for member in range(len(out)):
        lower, inverse, ridge, squares = covariances[member], out[member], 0.0, 0.0
        for i in range(width):
            lower[i, i] = max(lower[i, i], least[member, i])
            ridge += lower[i, i] * ridges[member] / width
        for i in range(width):
            for j in range(i + 1):
                value = lower[i, j]
                for k in range(j):
                    value -= lower[i, k] * lower[j, k]
                lower[i, j] = value / lower[j, j] if j < i else math.sqrt(value + ridge)
            for j in range(i + 1):
                value = 1.0 if j == i else 0.0
                for k in range(j, i):
                    value -= lower[i, k] * inverse[k, j]
                inverse[i, j] = value / lower[i, i]
                squares += inverse[i, j] * inverse[i, j]
        # The ridge shrinks the whitened core; this is the spread per axis that it is left with.
        left = math.sqrt(max(1 - ridge * squares / width, 0.2))
        for i in range(width):
            for j in range(i + 1):
                inverse[i, j] /= left


@entry(MATRIX, _PLACES, _PLACES, _STACK, _OUT, types.boolean[:, ::1])
def place_points(Z: Any, rows: Any, columns: Any, whitening: Any, points: Any, single: Any) -> None:
    """Take each member's rows into its space. Unlike BLAS, this keeps equal rows equal.

    A point is `single` if its member has no copy of it, nor one that float32 would take for one.
    """
    members, count, width = points.shape
    # Any direction will do in which different points are most unlikely to coincide.
    direction, keys, reach = np.empty(width), np.empty(count), np.empty(count)
    for axis in range(width):
        direction[axis] = math.sqrt((axis + math.pi) / (width * ((width - 1) / 2 + math.pi)))
    for member in range(members):
        for i in range(count):
            key = length = 0.0
            for axis in range(width):
                value = 0.0
                for j in range(width):
                    value += Z[rows[member, i], columns[member, j]] * whitening[member, axis, j]
                points[member, i, axis] = value
                key, length = key + value * direction[axis], length + value * value
            keys[i], reach[i] = key, 2 * ROUNDING * math.sqrt(length) + 1e-11
        for i in range(count):
            near = 0
            for j in range(count):
                near += abs(keys[j] - keys[i]) <= reach[i]
            single[member, i] = near == 1


@entry(_STACK, MATRIX, _MASK, _SINGLES, _SINGLES)
def pack_points(points: Any, weights: Any, single: Any, packed: Any, terms: Any) -> None:
    """Write the points in base 2, and into `terms`, which is zero, their weights and own reach.

    The heaviest point stands in for a weightless one, and fills the places beyond the last.
    """
    members, count, width = points.shape
    for member in range(members):
        own, heaviest, held = weights[member], 0, 0
        for i in range(count):
            heaviest = i if own[i] > own[heaviest] else heaviest
            held += own[i] > _LIGHTEST
        for place in range(packed.shape[1]):
            i, length = heaviest, 0.0
            if place < count and own[place] > _LIGHTEST:
                i, terms[member, 0, place] = place, own[place]
            for axis in range(width):
                value = points[member, i, axis] * TO_BASE_2
                packed[member, place, axis], length = value, length + value * value
            # A row that was drawn must not vouch for itself, or it would score below a new one.
            if single[member, i] and held > 1:
                terms[member, 1, place] = ROUNDING * ROUNDING * length + 1e-24
