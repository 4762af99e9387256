"""A Cholesky factor of a narrow kernel, for points that are sorted along one column.

Points that are far apart along that column have no kernel to speak of, so the matrix is zero
outside an envelope around its diagonal, and so is the factor.
"""

import math
from typing import NamedTuple

from bp_dask.core.compiler import inlined, internal
from bp_dask.core.kernel import Space, four_gaps
from bp_dask.core.pointers import Floats, Integers, advance
from bp_dask.core.simd import LANES, Vector, fma, lane_sum, load, splat, store

# A kernel below 2^-46 is nothing beside the solvers' tolerance.
NEGLIGIBLE = -46.0
# So is this much more on the diagonal, which keeps points that nearly coincide apart.
_RIDGE = 1e-13


class Line(NamedTuple):
    """Points in the order of `key`, their value in one column."""

    tiles: Floats
    point: Integers
    key: Floats


class Envelope(NamedTuple):
    """K = L L^T. For each tile of rows, L has one vector for each column from `first` on."""

    lower: Floats
    first: Integers  # By a tile's first row, as is `origin`.
    origin: Integers  # Where in `lower` the tile's column 0 would be.
    reciprocal: Floats  # 1 / L's diagonal, or 0 for a row that is not in use.


@internal
def measure(space: Space, line: Line, size: int, factor: Envelope) -> tuple[int, float]:
    """Lay out the factor. Return its entries, and the multiplications that it takes."""
    reach = math.sqrt(NEGLIGIBLE / space.rate)
    first = entries = 0
    work = 0.0
    for tile in range(0, size, LANES):
        while first < tile and line.key[tile] - line.key[first + 3] > reach:
            first += 4
        factor.first[tile], factor.origin[tile] = first, entries - first * LANES
        entries += (tile + LANES - first) * LANES
        work += (tile - first) * (tile - first) * LANES / 2
    return entries, work


@internal
def decompose(space: Space, line: Line, size: int, factor: Envelope) -> None:
    """Fill in a factor that has been laid out, four columns of a tile at a time."""
    one = splat(1.0)
    for tile in range(0, size, LANES):
        own, first = advance(factor.lower, factor.origin[tile]), factor.first[tile]
        for j in range(first, tile + LANES, 4):
            rows = advance(factor.lower, factor.origin[j & -LANES] + (j & (LANES - 1)))
            group = line.point[j], line.point[j + 1], line.point[j + 2], line.point[j + 3]
            a, b, c, d = four_gaps(space, group, advance(line.tiles, tile * space.width))
            for k in range(first * LANES, j * LANES, LANES):
                values = load(own, k)
                a, b = fma(values, splat(rows[k]), a), fma(values, splat(rows[k + 1]), b)
                c, d = fma(values, splat(rows[k + 2]), c), fma(values, splat(rows[k + 3]), d)
            for column in range(j, j + 4):
                values, row = one - a, advance(rows, column - j)
                for k in range(j * LANES, column * LANES, LANES):
                    values = values - load(own, k) * splat(row[k])
                if column >= tile:
                    store(own, column * LANES, values)
                    pivot = max(row[column * LANES], 0.0) + _RIDGE
                    factor.reciprocal[column] = 1 / math.sqrt(pivot) if column < size else 0.0
                store(own, column * LANES, values * splat(factor.reciprocal[column]))
                a, b, c = b, c, d


@internal
def withdraw(factor: Envelope, size: int, leaving: int, turns: Floats) -> None:
    """Take a point out of a factor, by rotating its column into the later ones.

    Its row keeps its place. `turns` is room for two floats a row, and a tile more.
    """
    factor.reciprocal[leaving] = 0.0
    for tile in range(leaving & -LANES, size, LANES):
        own, first = advance(factor.lower, factor.origin[tile]), factor.first[tile]
        rest = splat(0.0)
        if first <= leaving:
            rest = load(own, leaving * LANES)
            store(own, leaving * LANES, splat(0.0))
        for k in range(max(first, leaving + 1), tile):
            rest = _rotate(advance(own, k * LANES), rest, turns[2 * k], turns[2 * k + 1])
        for k in range(max(tile, leaving + 1), min(tile + LANES, size)):
            store(turns, 2 * k, rest)
            slope = turns[2 * k + k - tile] * factor.reciprocal[k]
            cos = 1 / math.sqrt(1 + slope * slope)
            turns[2 * k], turns[2 * k + 1] = cos, slope * cos
            factor.reciprocal[k] *= cos
            rest = _rotate(advance(own, k * LANES), rest, cos, slope * cos)


@inlined
def _rotate(column: Floats, rest: Vector, cos: float, sin: float) -> Vector:
    values = load(column, 0)
    store(column, 0, fma(rest, splat(sin), values * splat(cos)))
    return fma(rest, splat(cos), values * splat(-sin))


@internal
def substitute(factor: Envelope, size: int, values: Floats) -> float:
    """Replace `values`, which have a tile to spare, by K^-1 `values`. Return their sum."""
    for tile in range(0, size, LANES):
        own, left = advance(factor.lower, factor.origin[tile]), load(values, tile)
        for k in range(factor.first[tile], tile):
            left = left - load(own, k * LANES) * splat(values[k])
        store(values, tile, left)
        for i in range(tile, min(tile + LANES, size)):
            for k in range(tile, i):
                values[i] -= own[k * LANES + i - tile] * values[k]
            values[i] *= factor.reciprocal[i]
    store(values, size, splat(0.0))
    total = 0.0
    for tile in range((size - 1) & -LANES, -1, -LANES):
        own = advance(factor.lower, factor.origin[tile])
        for i in range(min(tile + LANES, size) - 1, tile - 1, -1):
            values[i] *= factor.reciprocal[i]
            total += values[i]
            for k in range(tile, i):
                values[k] -= own[k * LANES + i - tile] * values[i]
        solved = load(values, tile)
        for k in range(factor.first[tile], tile):
            values[k] -= lane_sum(load(own, k * LANES) * solved)
    return total
