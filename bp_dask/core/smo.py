"""The fallback solver: sequential minimal optimisation with second-order pair selection.

It takes over when there are too many free points to factor. That happens when the kernel is narrow
for the data, and then pairwise steps converge quickly.
"""

from bp_dask.core.active_set import Rows
from bp_dask.core.compiler import inlined, internal
from bp_dask.core.kernel import Space, gap_row, padded
from bp_dask.core.pointers import Floats, Stop, advance
from bp_dask.core.pool import TOLERANCE, Pool, extremes
from bp_dask.core.simd import (
    LANES,
    fma,
    lane_numbers,
    load,
    place_of_largest,
    splat,
    store,
    where_above,
)


@internal
def finish(space: Space, pool: Pool, count: int, rows: Rows, stop: Stop) -> bool:
    """Go from any feasible multipliers to the optimum. Return False if the steps ran out."""
    stride = padded(count)
    # A cache of rows in which each place has one slot; a spare row settles clashes within a pair.
    slots = min(rows.room // stride - 1, count)
    for slot in range(slots + 1):
        rows.slot[slot] = -1
    for _ in range(1_000_000 + 1_000 * count):
        rising, lowest = extremes(pool, count)
        if stop[0] or rising < 0:
            return True
        if pool.height[rising] - pool.height[lowest] <= TOLERANCE * pool.height[rising]:
            return True
        up = _cached_row(space, pool, count, rows, rising, rising % slots)
        falling = _best_partner(pool, count, rising, up)
        if falling < 0:
            falling = lowest
        slot = slots if falling % slots == rising % slots else falling % slots
        down = _cached_row(space, pool, count, rows, falling, slot)
        room = pool.upper[rising] - pool.alpha[rising]
        ideal = (pool.height[rising] - pool.height[falling]) / (2 * up[falling])
        step = min(ideal, min(room, pool.alpha[falling]))
        pool.alpha[rising] = pool.upper[rising] if step == room else pool.alpha[rising] + step
        pool.alpha[falling] -= step
        for place in range(0, count, LANES):
            change = load(up, place) - load(down, place)
            store(pool.height, place, fma(change, splat(step), load(pool.height, place)))
    return False


@inlined
def _cached_row(space: Space, pool: Pool, count: int, rows: Rows, place: int, slot: int) -> Floats:
    gaps = advance(rows.gaps, slot * padded(count))
    if rows.slot[slot] != place:
        rows.slot[slot] = place
        gap_row(space, pool.point[place], pool.tiles, count, gaps)
    return gaps


@inlined
def _best_partner(pool: Pool, count: int, rising: int, gaps: Floats) -> int:
    """The support from which a transfer to `rising` gains most."""
    zero, places, top = splat(0.0), lane_numbers(), splat(pool.height[rising])
    best, best_at = zero, splat(-1.0)
    for place in range(0, count, LANES):
        drop = where_above(load(pool.alpha, place), zero, top - load(pool.height, place), zero)
        gain = where_above(drop, zero, drop * drop / load(gaps, place), zero)
        best_at = where_above(gain, best, places, best_at)
        best = where_above(gain, best, gain, best)
        places = places + splat(LANES)
    return place_of_largest(best, best_at)
