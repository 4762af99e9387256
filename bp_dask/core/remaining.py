"""The points not yet peeled, and how the pool is drawn from them.

Each has its height under the *anchor*, the last solution that was checked against all of them. In
the kernel's feature space a solution is a ball, so the triangle inequality can often show, with no
kernel evaluation, that the points left out of the pool lie inside a later ball too.
"""

import math
from typing import NamedTuple

from bp_dask.core.compiler import internal
from bp_dask.core.kernel import Space, heights, padded, put
from bp_dask.core.pointers import Floats, Integers
from bp_dask.core.pool import TOLERANCE, Pool
from bp_dask.core.simd import LANES, lane_sum, load, splat, where_above


class Remaining(NamedTuple):
    """`tiles`, `point` and `height` go by place; `place` and `copies` by point."""

    tiles: Floats
    point: Integers
    height: Floats
    place: Integers
    copies: Floats


@internal
def anchor(
    space: Space, rest: Remaining, alive: int, sources: Integers, alpha: Floats, supports: int
) -> float:
    """Make multipliers that sum to 1 the anchor. Return its *spread*, its supports' mean height."""
    heights(space, sources, alpha, supports, rest.tiles, alive, rest.height)
    for place in range(alive, padded(alive)):
        rest.height[place] = -1.0
    spread = 0.0
    for i in range(supports):
        spread += alpha[i] * rest.height[rest.place[sources[i]]]
    return spread


@internal
def fill_pool(
    space: Space, rest: Remaining, alive: int, pool: Pool, wanted: float
) -> tuple[int, float]:
    """Take at least the `wanted` highest points. Return their number and the cut-off height."""
    low, high = -0.5, 1.0
    if 1.5 * wanted < alive:
        high = 0.0
        for place in range(alive):
            high = max(high, rest.height[place])
        middle = high / 2
        for _ in range(50):
            above = _count_above(rest.height, alive, middle)
            if above < wanted:
                high = middle
            else:
                low = middle
                if above < 1.15 * wanted:
                    break
            middle = (max(low, 0.0) + high) / 2
    count = 0
    for place in range(alive):
        pool.point[count] = rest.point[place]
        count += rest.height[place] > low
    for place in range(count):
        point = pool.point[place]
        put(space, point, pool.tiles, place)
        pool.upper[place], pool.height[place] = rest.copies[point], rest.height[rest.place[point]]
    for place in range(count, padded(count)):
        pool.upper[place] = pool.alpha[place] = 0.0
    return count, low


@internal
def is_certain(
    cut: float, anchor_spread: float, cross: float, spread: float, ceiling: float
) -> bool:
    """Whether points at most `cut` high under the anchor are below `ceiling` under a solution.

    `cross` is the mean anchor height of the solution's supports. A point at height h lies
    sqrt(2 h - spread) from the centre of the ball.
    """
    drift = math.sqrt(max(2 * cross - spread - anchor_spread, 0.0) + TOLERANCE * cross)
    reach = math.sqrt(max(2 * cut - anchor_spread, 0.0)) + drift
    return reach * reach < 2 * ceiling - spread


@internal
def any_left_out(rest: Remaining, alive: int, pool: Pool, count: int, ceiling: float) -> bool:
    """Whether a point outside the pool is above `ceiling` under the anchor."""
    ceiling = max(ceiling * (1 + TOLERANCE), -0.5)
    above = _count_above(rest.height, alive, ceiling)
    for place in range(count):
        above -= rest.height[rest.place[pool.point[place]]] > ceiling
    return above > 0


@internal
def remove(space: Space, rest: Remaining, alive: int, pool: Pool, count: int, place: int) -> None:
    """Take the point at a place of the pool out of both sets; their last points fill the holes."""
    hole, last = rest.place[pool.point[place]], rest.point[alive - 1]
    rest.point[hole], rest.place[last] = last, hole
    rest.height[hole], rest.height[alive - 1] = rest.height[alive - 1], -1.0
    put(space, last, rest.tiles, hole)
    end = count - 1
    pool.point[place], pool.height[place] = pool.point[end], pool.height[end]
    pool.upper[place], pool.upper[end] = pool.upper[end], 0.0
    put(space, pool.point[place], pool.tiles, place)


@internal
def _count_above(values: Floats, count: int, bar: float) -> float:
    above = splat(0.0)
    for place in range(0, count, LANES):
        above = where_above(load(values, place), splat(bar), above + splat(1.0), above)
    return lane_sum(above)
