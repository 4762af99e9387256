"""Score rows, in float32, with an ensemble whose members each whiten a few tamed columns.

The mean of a member's boundaries is one expansion g(z) = sum_i w_i K(z_i, z). Its distance is
-log g(z), which ranks rows as the mean signed distance does but keeps growing far from the data.
Each row has a lane to itself, so its result never depends on the others.
"""

import math

import numpy as np
from numba.core import types

from bp_dask.core.compiler import INTEGERS, MATRIX, entry, inlined
from bp_dask.core.pointers import Floats, Integers, advance, keep_alive, pointer
from bp_dask.core.singles import (
    LANES,
    Block,
    Singles,
    any_above,
    asinh,
    exp2,
    fma,
    larger,
    load,
    log,
    size,
    smaller,
    splat,
    store,
    where_above,
    with_sign,
)

# A tamed tail is logarithmic plus this slope, so that an absurd value outranks any heavy tail.
SLOPE = 0.01
# Further out all values are alike, which keeps their squares finite in float32.
FARTHEST = 1e12
_LARGEST = 1e15
# A member's points are taken this many at a time.
TOGETHER = 4
# The squared distance of a term that is left out.
_ABSENT = 1e37
_LN_2 = math.log(2)

_SINGLE_ROWS = types.Array(types.float32, 2, "C", readonly=True)
_SINGLE_CUBE = types.Array(types.float32, 3, "C", readonly=True)
_COLUMNS = types.Array(types.int64, 2, "C", readonly=True)
_MEMBERS = (_COLUMNS, _SINGLE_CUBE, _SINGLE_CUBE, _SINGLE_CUBE, _SINGLE_ROWS)
_RESULTS = (types.float64[:, ::1], types.float32[:, ::1])


@entry(MATRIX, INTEGERS, MATRIX, _SINGLE_CUBE, *_MEMBERS, *_RESULTS)
def judge(
    X: np.ndarray,
    rows: np.ndarray,
    taming: np.ndarray,
    ramps: np.ndarray,
    features: np.ndarray,
    whitening: np.ndarray,
    points: np.ndarray,
    terms: np.ndarray,
    figures: np.ndarray,
    out: np.ndarray,
    gains: np.ndarray,
) -> None:
    """Write two figures for each of `rows`: the sum over the members of log(1 + distance / knee)
    to out[0], and its largest tamed value to out[1]. Shapes are not checked.

    taming[c] is column c's centre, 1 / unit, gain, jump, and the deviation that is only rounding.
    The tamed values are followed by their normal scores: see `_rank` for the `ramps`.
    Member j sees z = whitening[j] @ values[features[j]], and K = 2^-|z - points[j, i]|^2 for a
    multiple of TOGETHER points. Their weights are terms[j, 0], and each is left out for a row whose
    squared distance is below terms[j, 1]. figures[j] is 1 / knee, the largest of terms[j, 1], and
    then a factor for each of its columns. If `gains` has rows, each cell gets the sum of its
    squared pulls towards the members' points, times those factors.
    """
    columns, (members, count, width) = X.shape[1], points.shape
    floats = np.zeros(LANES * (4 * columns + 2 * width + count + 3), np.float32)
    # A block that straddles two cache lines is twice as slow to read.
    tamed = pointer(floats, -(floats.ctypes.data // 4) % LANES)
    pulls, z = advance(tamed, 2 * LANES * columns), advance(tamed, 4 * LANES * columns)
    away, squares = advance(z, LANES * width), advance(z, 2 * LANES * width)
    results = advance(squares, LANES * count)
    for first in range(0, len(rows), LANES):
        filled = min(LANES, len(rows) - first)
        _gather(pointer(X, 0), columns, pointer(rows, first), filled, pointer(taming, 0), tamed)
        store(results, 1, _tame(tamed, columns, pointer(taming, 0)))
        _rank(tamed, columns, pointer(ramps, 0), ramps.shape[1])
        logs = splat(0.0)
        for j in range(members):
            chosen, matrix = pointer(features, j * width), pointer(whitening, j * width * width)
            own, weights = pointer(points, j * count * width), pointer(terms, 2 * j * count)
            about = pointer(figures, j * (width + 2))
            for axis in range(width):
                value = splat(0.0)
                for c in range(width):
                    value = fma(load(tamed, chosen[c]), splat(matrix[axis * width + c]), value)
                store(z, axis, value)
            least = _squares(z, width, own, count, squares)
            if any_above(splat(about[1]), least):
                least = _leave_out(advance(weights, count), count, squares)
            # The nearest point's kernel is taken out of the sum, which then cannot underflow.
            total = splat(0.0)
            for i in range(count):
                total = fma(exp2(least - load(squares, i)), splat(weights[i]), total)
            distance = larger(least * splat(_LN_2) - log(total), splat(0.0))
            logs = logs + log(fma(distance, splat(about[0]), splat(1.0)))
            if len(gains):
                _way_out(z, width, own, weights, count, squares, least, total, away)
                for c in range(width):
                    pull = splat(0.0)
                    for axis in range(width):
                        pull = fma(load(away, axis), splat(matrix[axis * width + c]), pull)
                    gain = fma(pull * splat(about[2 + c]), pull, load(pulls, chosen[c]))
                    store(pulls, chosen[c], gain)
        store(results, 0, logs)
        for lane in range(filled):
            pointer(out, first)[lane] = results[lane]
            pointer(out, len(rows) + first)[lane] = results[LANES + lane]
        if len(gains):
            for c in range(columns):
                store(results, 0, load(pulls, c) + load(pulls, columns + c))
                for lane in range(filled):
                    pointer(gains, (first + lane) * columns)[c] = results[lane]
                store(pulls, c, splat(0.0))
                store(pulls, columns + c, splat(0.0))
    keep_alive(floats)


@entry(MATRIX, MATRIX, _SINGLE_CUBE, types.float64[:, ::1])
def tame(X: np.ndarray, taming: np.ndarray, ramps: np.ndarray, out: np.ndarray) -> None:
    """Write the tamed values as `judge` sees them, and their normal scores if there is room."""
    columns, width = X.shape[1], out.shape[1]
    floats, rows = np.zeros(2 * LANES * columns, np.float32), np.empty(LANES, np.int64)
    tile = pointer(floats, 0)
    for first in range(0, len(X), LANES):
        filled = min(LANES, len(X) - first)
        for lane in range(filled):
            rows[lane] = first + lane
        _gather(pointer(X, 0), columns, pointer(rows, 0), filled, pointer(taming, 0), tile)
        _tame(tile, columns, pointer(taming, 0))
        _rank(tile, columns, pointer(ramps, 0), ramps.shape[1])
        for lane in range(filled):
            for c in range(width):
                pointer(out, (first + lane) * width)[c] = tile[c * LANES + lane]
    keep_alive((floats, rows))


@inlined
def _gather(
    X: Floats, columns: int, rows: Integers, filled: int, taming: Floats, tile: Singles
) -> None:
    """Write the rows' deviations in their columns' units. Only these need float64."""
    for c in range(columns):
        center, scale = taming[5 * c], taming[5 * c + 1]
        for lane in range(filled):
            tile[c * LANES + lane] = (X[rows[lane] * columns + c] - center) * scale


@inlined
def _tame(tile: Singles, columns: int, taming: Floats) -> Block:
    """Tame a block's deviations in place, and return each row's largest."""
    largest = zero = splat(0.0)
    for c in range(columns):
        gain, jump, rounding = taming[5 * c + 2], taming[5 * c + 3], taming[5 * c + 4]
        deviation = load(tile, c)
        far = smaller(size(deviation), splat(FARTHEST))
        value = fma(fma(far, splat(SLOPE), asinh(far)), splat(gain), splat(jump))
        value = where_above(far, splat(rounding), smaller(value, splat(_LARGEST)), zero)
        largest = larger(largest, value)
        store(tile, c, with_sign(value, deviation))
    return largest


@inlined
def _rank(tile: Singles, columns: int, ramps: Singles, count: int) -> None:
    """Write after a block's tamed values their normal scores, which are sums of ramps.

    A column has `count` ramps, or none. Each has a start, a length and a slope; but the first has
    the lowest start, and the score there, below which the slope is 1.
    """
    zero = splat(0.0)
    for c in range(columns if count else 0):
        value, ramp = load(tile, c), advance(ramps, 3 * count * c)
        score = smaller(value - splat(ramp[0]), zero) + splat(ramp[1])
        for i in range(3, 3 * count, 3):
            way = smaller(larger(value - splat(ramp[i]), zero), splat(ramp[i + 1]))
            score = fma(way, splat(ramp[i + 2]), score)
        store(tile, columns + c, score)


@inlined
def _squares(z: Singles, width: int, points: Singles, count: int, squares: Singles) -> Block:
    """Write the squared distances to the points, and return the least.

    A dot product would be a little faster, but would lose every digit near a point that is far out.
    """
    least = splat(_ABSENT)
    for i in range(0, count, TOGETHER):
        a = b = c = d = splat(0.0)
        for axis in range(width):
            x, at = load(z, axis), advance(points, i * width + axis)
            da, db = x - splat(at[0]), x - splat(at[width])
            dc, dd = x - splat(at[2 * width]), x - splat(at[3 * width])
            a, b, c, d = fma(da, da, a), fma(db, db, b), fma(dc, dc, c), fma(dd, dd, d)
        store(squares, i, a)
        store(squares, i + 1, b)
        store(squares, i + 2, c)
        store(squares, i + 3, d)
        least = smaller(least, smaller(smaller(a, b), smaller(c, d)))
    return least


@inlined
def _leave_out(within: Singles, count: int, squares: Singles) -> Block:
    """Drop the terms of points that are the row itself, and return the least of the others."""
    least = absent = splat(_ABSENT)
    for i in range(count):
        square = load(squares, i)
        # A plain choice would become a masked store, which is slow on AMD's processors.
        square = larger(square, where_above(splat(within[i]), square, absent, splat(0.0)))
        store(squares, i, square)
        least = smaller(least, square)
    return least


@inlined
def _way_out(
    z: Singles,
    width: int,
    points: Singles,
    weights: Singles,
    count: int,
    squares: Singles,
    least: Block,
    total: Block,
    away: Singles,
) -> None:
    """Write the way from the points that hold each row to the row itself."""
    scale = splat(1.0) / total
    for i in range(count):
        store(squares, i, exp2(least - load(squares, i)) * splat(weights[i]) * scale)
    for axis in range(width):
        x, way = load(z, axis), splat(0.0)
        for i in range(count):
            way = fma(x - splat(points[i * width + axis]), load(squares, i), way)
        store(away, axis, way)
