"""Score rows with an ensemble whose members each whiten a few columns.

The mean of a member's boundaries is one expansion g(z) = sum_i w_i K(z_i, z). Its distance is
-log g(z), which ranks rows as the mean signed distance does but keeps growing far from the data.
"""

import math

import numpy as np
from numba.core import types

from bp_dask.core.compiler import FLOATS, MATRIX, entry, inlined
from bp_dask.core.kernel import LOG2_E
from bp_dask.core.pointers import Floats, advance, keep_alive, pointer
from bp_dask.core.simd import LANES, Vector, fma, load, one_minus_exp2, splat, store, where_above

_BLOCK = 4 * LANES
_CUBE = types.Array(types.float64, 3, "C", readonly=True)
_COLUMNS = types.Array(types.int64, 2, "C", readonly=True)
# The exponent of a term that is left out.
ABSENT = 1e60


@entry(MATRIX, _COLUMNS, _CUBE, _CUBE, MATRIX, MATRIX, FLOATS, types.float64[::1])
def mean_log_distances(
    X: np.ndarray,
    features: np.ndarray,
    whitening: np.ndarray,
    points: np.ndarray,
    cost: np.ndarray,
    own: np.ndarray,
    knees: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write the mean over members of log(1 + distance / knees[j]). Shapes are not checked.

    Member j sees z = whitening[j] @ x[features[j]], with K = exp(-|z - points[j, i]|^2) and
    cost[j, i] = -log w_i. A term is left out where its squared distance is below own[j, i].
    """
    rows, columns = X.shape
    members, terms, width = points.shape
    floats = np.zeros(_BLOCK * (columns + width + terms + 4))
    tile = pointer(floats, 0)
    z = advance(tile, _BLOCK * columns)
    exponents = advance(z, _BLOCK * width)
    least = advance(exponents, _BLOCK * terms)
    sums, product = advance(least, _BLOCK), advance(least, 2 * _BLOCK)
    logs = advance(product, _BLOCK)
    for first in range(0, rows, _BLOCK):
        count = min(_BLOCK, rows - first)
        for row in range(count):
            source = pointer(X, (first + row) * columns)
            for column in range(columns):
                tile[column * _BLOCK + row] = source[column]
            product[row], logs[row] = 1.0, 0.0
        for j in range(members):
            chosen = pointer(features, j * width)
            for axis in range(width):
                weights = pointer(whitening, (j * width + axis) * width)
                a = b = c = d = splat(0.0)
                for column in range(width):
                    x, w = advance(tile, chosen[column] * _BLOCK), splat(weights[column])
                    a, b = fma(load(x, 0), w, a), fma(load(x, 8), w, b)
                    c, d = fma(load(x, 16), w, c), fma(load(x, 24), w, d)
                _store_block(advance(z, axis * _BLOCK), a, b, c, d)
            at, softness = j * terms, 1 / pointer(knees, 0)[j]
            given = (pointer(points, at * width), pointer(cost, at), pointer(own, at))
            used = _exponents(z, width, terms, given, exponents, least)
            for lane in range(0, _BLOCK, LANES):
                # The largest term is taken out of the sum, which then cannot underflow.
                lowest, total = load(least, lane), splat(float(used))
                for i in range(used):
                    excess = lowest - load(exponents, i * _BLOCK + lane)
                    total = total - one_minus_exp2(excess * splat(LOG2_E))
                store(sums, lane, total)
            for row in range(count):
                product[row] *= 1 + max(least[row] - math.log(sums[row]), 0.0) * softness
                # A logarithm costs as much as several terms, so it waits for a long product.
                if product[row] > 1e200:
                    product[row], logs[row] = 1.0, logs[row] + math.log(product[row])
        for row in range(count):
            pointer(out, first)[row] = (logs[row] + math.log(product[row])) / members
    keep_alive(floats)


@inlined
def _exponents(
    z: Floats,
    width: int,
    terms: int,
    given: tuple[Floats, Floats, Floats],
    exponents: Floats,
    least: Floats,
) -> int:
    """Write -log of each term for a block of rows, and each row's least. Return the terms used."""
    points, cost, own = given
    la = lb = lc = ld = absent = splat(ABSENT)
    used = 0
    for i in range(terms):
        if cost[i] >= ABSENT:
            continue
        a = b = c = d = splat(0.0)
        for axis in range(width):
            x, value = advance(z, axis * _BLOCK), splat(points[i * width + axis])
            da, db = load(x, 0) - value, load(x, 8) - value
            dc, dd = load(x, 16) - value, load(x, 24) - value
            a, b, c, d = fma(da, da, a), fma(db, db, b), fma(dc, dc, c), fma(dd, dd, d)
        near, extra = splat(own[i]), splat(cost[i])
        a, b = where_above(near, a, absent, a + extra), where_above(near, b, absent, b + extra)
        c, d = where_above(near, c, absent, c + extra), where_above(near, d, absent, d + extra)
        _store_block(advance(exponents, used * _BLOCK), a, b, c, d)
        la, lb = where_above(la, a, a, la), where_above(lb, b, b, lb)
        lc, ld = where_above(lc, c, c, lc), where_above(ld, d, d, ld)
        used += 1
    _store_block(least, la, lb, lc, ld)
    return used


@inlined
def _store_block(target: Floats, a: Vector, b: Vector, c: Vector, d: Vector) -> None:
    store(target, 0, a)
    store(target, 8, b)
    store(target, 16, c)
    store(target, 24, d)
