"""Score rows in float64 with the ensembles that version 1 of `rbp` saved.

`ensemble.judge` computes the same sum, but float32 cannot tell a row that a member drew from a
near copy of it, and that would move a few of these models' scores by several percent. This module
is imported, and so compiled, only when such a model scores.
"""

import math

import numpy as np
from numba.core import types

from bp_dask.core.compiler import FLOATS, MATRIX, entry
from bp_dask.core.kernel import LOG2_E
from bp_dask.core.pointers import advance, keep_alive, pointer
from bp_dask.core.simd import LANES, fma, load, one_minus_exp2, splat, store, where_above

_CUBE = types.Array(types.float64, 3, "C", readonly=True)
_COLUMNS = types.Array(types.int64, 2, "C", readonly=True)
# The exponent of a term that is left out.
ABSENT = 1e60


@entry(MATRIX, _COLUMNS, _CUBE, _CUBE, MATRIX, MATRIX, FLOATS, types.float64[::1])
def add_log_distances(
    X: np.ndarray,
    features: np.ndarray,
    whitening: np.ndarray,
    points: np.ndarray,
    cost: np.ndarray,
    own: np.ndarray,
    knees: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add log(1 + distance / knees[j]) of each member to `out`. Shapes are not checked.

    Member j sees z = whitening[j] @ x[features[j]], with K = exp(-|z - points[j, i]|^2) and
    cost[j, i] = -log w_i. A term is left out where its squared distance is below own[j, i].
    """
    rows, columns = X.shape
    members, terms, width = points.shape
    floats = np.zeros(LANES * (columns + width + terms + 2))
    tile = pointer(floats, 0)
    z, exponents = advance(tile, LANES * columns), advance(tile, LANES * (columns + width))
    sums = advance(exponents, LANES * terms)
    for first in range(0, rows, LANES):
        count = min(LANES, rows - first)
        for row in range(count):
            for column in range(columns):
                tile[column * LANES + row] = X[first + row, column]
        for j in range(members):
            for axis in range(width):
                value = splat(0.0)
                for c in range(width):
                    x = load(tile, features[j, c] * LANES)
                    value = fma(x, splat(whitening[j, axis, c]), value)
                store(z, axis * LANES, value)
            least = absent = splat(ABSENT)
            for i in range(terms):
                square, point = splat(0.0), pointer(points, (j * terms + i) * width)
                for axis in range(width):
                    step = load(z, axis * LANES) - splat(point[axis])
                    square = fma(step, step, square)
                term = where_above(splat(own[j, i]), square, absent, square + splat(cost[j, i]))
                store(exponents, i * LANES, term)
                least = where_above(least, term, term, least)
            # The largest term is taken out of the sum, which then cannot underflow.
            total = splat(float(terms))
            for i in range(terms):
                total = total - one_minus_exp2((least - load(exponents, i * LANES)) * splat(LOG2_E))
            store(sums, 0, least)
            store(sums, LANES, total)
            for row in range(count):
                distance = max(sums[row] - math.log(sums[LANES + row]), 0.0)
                out[first + row] += math.log(1 + distance / knees[j])
    keep_alive(floats)
