"""The main solver: an active-set method for the one-class SVM on a pool.

The free points are kept exactly level. Each step takes the point that violates the optimum most
and moves its multiplier, with the free ones in tow, until it is level with them or something
reaches a bound. A flat kernel costs SMO hundreds of steps for a boundary, and this a handful.
"""

from typing import NamedTuple

from bp_dask.core.compiler import inlined, internal
from bp_dask.core.factor import Factor, admit, find_direction, release
from bp_dask.core.kernel import Space, gap_row, heights, padded
from bp_dask.core.pointers import Floats, Integers, advance
from bp_dask.core.pool import TOLERANCE, Pool, extremes
from bp_dask.core.simd import LANES, fma, load, splat, store

# A step costs free points x pool, so beyond this many SMO is the faster way.
MAX_FREE = 256
_LEVELLED, _BOUNDED = -1, -2


class Rows(NamedTuple):
    """Room for `room` gaps, used as whole rows from one point to the pool."""

    gaps: Floats
    room: int
    slot: Integers


@internal
def first_guess(
    space: Space, pool: Pool, count: int, total: float, sources: Integers, weights: Floats
) -> int:
    """Fill the highest points' multipliers, and work out the heights under them.

    Return the place of the last point filled, or -1 if the pool cannot hold the total.
    """
    for place in range(0, count, LANES):
        store(pool.alpha, place, splat(0.0))
    filled, place = 0, -1
    while total > 0:
        place = extremes(pool, count)[0]
        if place < 0:
            return -1
        pool.alpha[place] = min(pool.upper[place], total)
        total -= pool.alpha[place]
        sources[filled], weights[filled] = pool.point[place], pool.alpha[place]
        filled += 1
    heights(space, sources, weights, filled, pool.tiles, count, pool.height)
    return place


@internal
def solve(
    space: Space,
    pool: Pool,
    count: int,
    total: float,
    first: int,
    factor: Factor,
    rows: Rows,
    most: int,
) -> bool:
    """Go from any feasible multipliers to the optimum, or return False at `most` free points."""
    stride = padded(count)
    limit = min(most, min(factor.stride, rows.room // stride) - 1)
    gap_row(space, pool.point[first], pool.tiles, count, rows.gaps)
    rows.slot[0] = 0
    size, slots, base_lift = 0, 1, 0.0
    for _ in range(100 + 10 * count):
        highest, lowest = extremes(pool, count)
        if highest < 0:
            return True
        level = pool.height[factor.place[0] if size else first]
        over, under = pool.height[highest] - level, level - pool.height[lowest]
        if max(over, under) <= TOLERANCE * level:
            return True
        if size == 0:
            base_lift = max(pool.height[highest], level) / total / 2
            admit(factor, size, first, base_lift, 2 * base_lift)
            size = 1
        entering, sign = (highest, 1.0) if over > under else (lowest, -1.0)
        if size >= limit or _is_free(factor, size, entering):
            return False
        if size == slots:
            rows.slot[slots] = slots * stride
            slots += 1
        gaps = advance(rows.gaps, rows.slot[size])
        gap_row(space, pool.point[entering], pool.tiles, count, gaps)
        size = _bring_in(pool, count, factor, rows, size, entering, sign, gaps[first] + base_lift)
        if size == 0:
            return False
    return False


@inlined
def _is_free(factor: Factor, size: int, place: int) -> bool:
    found = False
    for i in range(size):
        found |= factor.place[i] == place
    return found


@inlined
def _bring_in(
    pool: Pool,
    count: int,
    factor: Factor,
    rows: Rows,
    size: int,
    entering: int,
    sign: float,
    lift: float,
) -> int:
    """Move one multiplier until it violates nothing. Return the free set's size, 0 on failure."""
    gaps = advance(rows.gaps, rows.slot[size])
    pivot = 2 * lift
    while size:
        curvature, pivot = find_direction(factor, size, gaps, lift)
        step, blocker = _longest_step(pool, factor, size, entering, sign, curvature)
        _move(pool, count, factor, rows, size, entering, sign * step)
        if blocker == _BOUNDED:
            pool.alpha[entering] = pool.upper[entering] if sign > 0 else 0.0
            return size
        if blocker == _LEVELLED:
            break
        place = factor.place[blocker]
        pool.alpha[place] = pool.upper[place] if sign * factor.direction[blocker] > 0 else 0.0
        release(factor, size, blocker)
        for i in range(blocker, size):
            rows.slot[i], rows.slot[i + 1] = rows.slot[i + 1], rows.slot[i]
        size -= 1
        pivot = 2 * lift
    if not pivot > 1e-15 * lift:
        return 0
    admit(factor, size, entering, lift, pivot)
    return size + 1


@inlined
def _longest_step(
    pool: Pool, factor: Factor, size: int, entering: int, sign: float, curvature: float
) -> tuple[float, int]:
    """How far the entering multiplier can go, and what ends the step: a free point, or itself."""
    step = pool.upper[entering] - pool.alpha[entering] if sign > 0 else pool.alpha[entering]
    blocker = _BOUNDED
    violation = max(sign * (pool.height[entering] - pool.height[factor.place[0]]), 0.0)
    if violation < curvature * step:
        step, blocker = violation / curvature, _LEVELLED
    for i in range(size):
        place, speed = factor.place[i], sign * factor.direction[i]
        room = pool.upper[place] - pool.alpha[place] if speed > 0 else pool.alpha[place]
        if room < step * abs(speed):
            step, blocker = room / abs(speed), i
    return step, blocker


@inlined
def _move(
    pool: Pool, count: int, factor: Factor, rows: Rows, size: int, entering: int, step: float
) -> None:
    pool.alpha[entering] += step
    for i in range(size):
        place = factor.place[i]
        moved = pool.alpha[place] + step * factor.direction[i]
        pool.alpha[place] = min(max(moved, 0.0), pool.upper[place])
    for place in range(0, count, 2 * LANES):
        gaps = advance(rows.gaps, place)
        first, second = load(gaps, rows.slot[size]), load(gaps, rows.slot[size] + LANES)
        for i in range(size):
            speed = splat(factor.direction[i])
            first = fma(load(gaps, rows.slot[i]), speed, first)
            second = fma(load(gaps, rows.slot[i] + LANES), speed, second)
        height = advance(pool.height, place)
        store(height, 0, fma(first, splat(step), load(height, 0)))
        store(height, LANES, fma(second, splat(step), load(height, LANES)))
