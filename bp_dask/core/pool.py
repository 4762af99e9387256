"""The pool: the outermost remaining points, among which the next boundary is sought.

Multipliers are on libsvm's scale here: each lies between 0 and the point's number of copies, and
they sum to `total` = nu * rows. A point is *open* if its multiplier can grow, a *support* if it can
shrink, and *free* if both. At the optimum no open point is higher than any support.
"""

import math
from typing import NamedTuple

from bp_dask.core.compiler import internal
from bp_dask.core.pointers import Floats, Integers
from bp_dask.core.simd import LANES, lane_numbers, load, place_of_largest, splat, where_above

# Heights that differ by less than this share of the level are equal.
TOLERANCE = 1e-11
# Multipliers that differ by less than this share of the total are equal.
SPECK = 1e-9


class Pool(NamedTuple):
    """One entry for each place. Places past the last point have `upper` and `alpha` of 0."""

    tiles: Floats
    point: Integers
    upper: Floats
    alpha: Floats
    height: Floats


@internal
def extremes(pool: Pool, count: int) -> tuple[int, int]:
    """The places of the highest open point and of the lowest support; -1 where there is none."""
    zero, places = splat(0.0), lane_numbers()
    highest, lowest = splat(-math.inf), splat(math.inf)
    highest_at = lowest_at = splat(-1.0)
    for place in range(0, count, LANES):
        alpha, height = load(pool.alpha, place), load(pool.height, place)
        rising = where_above(load(pool.upper, place), alpha, height, splat(-math.inf))
        highest_at = where_above(rising, highest, places, highest_at)
        highest = where_above(rising, highest, rising, highest)
        falling = where_above(alpha, zero, height, splat(math.inf))
        lowest_at = where_above(lowest, falling, places, lowest_at)
        lowest = where_above(lowest, falling, falling, lowest)
        places = places + splat(LANES)
    return place_of_largest(highest, highest_at), place_of_largest(zero - lowest, lowest_at)


@internal
def settle(pool: Pool, count: int, total: float, places: Integers) -> tuple[int, float, float]:
    """List the supports of a solved pool in `places`.

    Return their number, the boundary's level, and the height above which a point outside the
    pool would have changed either.
    """
    speck = SPECK * min(total, 1.0)
    supports = free = 0
    free_heights = bounded = 0.0
    for place in range(count):
        if pool.alpha[place] <= speck:
            pool.alpha[place] = 0.0
            continue
        places[supports] = place
        supports += 1
        if pool.alpha[place] >= pool.upper[place] - speck:
            pool.alpha[place] = pool.upper[place]
            bounded += pool.upper[place]
        else:
            free += 1
            free_heights += pool.height[place]
    if free:
        return supports, free_heights / free, free_heights / free
    highest, lowest = extremes(pool, count)
    if highest < 0:
        return supports, pool.height[lowest], -math.inf
    inner, outer = pool.height[highest], pool.height[lowest]
    # With none free, nu * rows is whole but for its rounding. That rounding decides in libsvm:
    # a trace too much makes the next point a support, and a trace too little frees the last.
    if total > bounded:
        pool.alpha[highest] = total - bounded
        places[supports] = highest
        return supports + 1, inner, inner
    return supports, outer if total < bounded else (inner + outer) / 2, inner
