"""The solver for a narrow kernel, under which a boundary has hundreds of free points.

Each of them then holds up only its own neighbourhood. So a round lets the worst violator of every
neighbourhood enter at once, makes a fresh factor, and lets points leave it until the rest are
level. A few dozen rounds do, where the other solvers take thousands of steps over the whole pool.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.core import types

from bp_dask.core.compiler import MATRIX, STOP, entry, internal
from bp_dask.core.kernel import LOG2_E, Space, gap_row, heights, put
from bp_dask.core.outer.band import Problem
from bp_dask.core.outer.envelope import (
    NEGLIGIBLE,
    Envelope,
    Line,
    decompose,
    measure,
    substitute,
    withdraw,
)
from bp_dask.core.pointers import Floats, Integers, advance, pointer, zero
from bp_dask.core.pool import SPECK, TOLERANCE
from bp_dask.core.simd import LANES

# The entries of the largest factor: 256 MB.
_FACTOR_ROOM = 32_000_000
_ROUNDS = 1000
# Points that leave together can chase each other in a circle; after this round they leave singly.
_BOLD_ROUNDS = 30
# As powers of 2: the largest kernel between first guesses, and between points that enter together
# or leave together.
_APART, _ENTERING, _LEAVING = -1.7, -0.3, -3.0
# A multiplier that is this little over its bound is at it.
_TRACE = 1e-12
_BLOCK = 4 * LANES
_OUT, _FREE, _FULL = 0, 1, 2


class _Points(NamedTuple):
    """The points, in the order of `key`. Sums of the kernel stand in for heights."""

    tiles: Floats
    key: Floats
    state: Integers
    upper: Floats
    alpha: Floats
    sums: Floats
    held: Floats  # The sum under the full points alone.
    gaps: Floats


class _Free(NamedTuple):
    """The points that were free when the factor was made, and the multipliers that level them."""

    line: Line
    goal: Floats
    spare: Floats


class _List(NamedTuple):
    """Room for some places, in order, and a figure for each."""

    place: Integers
    figure: Floats


def widest_column(points: np.ndarray, gamma: float) -> int:
    """The column along which the fewest pairs of points are within the kernel's reach."""
    with np.errstate(over="ignore"):
        values = np.sort(points[:: len(points) // 100 + 1], axis=0).T
        reach = math.sqrt(NEGLIGIBLE / (-gamma * LOG2_E))
        return int(np.argmin([each.searchsorted(each + reach, "right").sum() for each in values]))


def solve_narrow(problem: Problem, column: int) -> tuple[np.ndarray, np.ndarray] | None:
    """Return multipliers at or near the optimum, and the heights, for points sorted by a column.

    Return None where the kernel is not narrow enough for this to work, or to pay.
    """
    points, upper, total, gamma, stop = problem
    count, width = points.shape
    floats = np.zeros((11 + 2 * width, count + -count % LANES + 4 * LANES))
    floats[0, :count], floats[1, :count] = points[:, column], upper
    integers = np.zeros((5, floats.shape[1]), np.int64)
    lower = np.empty(min((count + 2 * LANES) ** 2, _FACTOR_ROOM))
    # The more columns, the better conditioned the kernel, and the sooner SMO is the faster way.
    ended = _exchange(points, gamma, total, 2000 / width**2, floats, integers, lower, stop)
    alpha, sums = floats[2:4, :count]
    return (alpha, total - sums) if ended and abs(alpha.sum() - total) <= SPECK * total else None


@entry(
    MATRIX,
    *[types.float64] * 3,
    types.float64[:, ::1],
    types.int64[:, ::1],
    types.float64[::1],
    STOP,
)
def _exchange(
    X: np.ndarray,
    gamma: float,
    total: float,
    patience: float,
    floats: np.ndarray,
    integers: np.ndarray,
    lower: np.ndarray,
    stop: np.ndarray,
) -> bool:
    (count, width), room = X.shape, floats.shape[1]
    space = Space(pointer(X, 0), width, -gamma * LOG2_E)
    f, i = pointer(floats, 0), pointer(integers, 0)
    points = _Points(
        advance(f, 11 * room),
        f,
        i,
        advance(f, room),
        advance(f, 2 * room),
        advance(f, 3 * room),
        advance(f, 4 * room),
        advance(f, 10 * room),
    )
    line = Line(advance(f, (11 + width) * room), advance(i, room), advance(f, 5 * room))
    free = _Free(line, advance(f, 6 * room), advance(f, 7 * room))
    listed = _List(advance(i, 2 * room), advance(f, 8 * room))
    factor = Envelope(
        pointer(lower, 0), advance(i, 3 * room), advance(i, 4 * room), advance(f, 9 * room)
    )
    for place in range(count):
        put(space, place, points.tiles, place)
    _first_guess(space, points, count, listed.place)
    turn, size, worth, stale = 0, zero(), 0.0, True
    while not stop[0]:
        if stale:
            size = _line_up(space, points, count, line)
            entries, work = measure(space, line, size, factor)
            if entries > len(lower) or work > patience * size * count:
                break
            decompose(space, line, size, factor)
            # A fresh factor costs as much as taking this many points out of the old one.
            worth = 8 + work / max(2 * entries, 1)
        level = _aim(points, count, total, free, size, factor)
        leaving = _leave(space, points, count, free, size, listed, turn < _BOLD_ROUNDS)
        stale = not 0 < leaving <= worth
        for j in range(0 if stale else size):
            if points.state[line.point[j]] != _FREE and factor.reciprocal[j]:
                withdraw(factor, size, j, free.goal)  # `spare` lies next to it.
        if not leaving:
            turn += 1
            _add_up(space, points, count, listed)
            if not _enter(space, points, count, level, total, listed) or turn == _ROUNDS:
                return True
    return False


@internal
def _first_guess(space: Space, points: _Points, count: int, chosen: Integers) -> None:
    """Free every point that is not close to one already free."""
    size, reach = 0, math.sqrt(_APART / space.rate)
    for place in range(count):
        i, alone = size - 1, True
        while alone and i >= 0 and points.key[place] - points.key[chosen[i]] < reach:
            alone = _exponent(space, place, chosen[i]) < _APART
            i -= 1
        if alone:
            points.state[place], chosen[size] = _FREE, place
            size += 1


@internal
def _line_up(space: Space, points: _Points, count: int, line: Line) -> int:
    """Line up the free points, and return their number."""
    size = 0
    for place in range(count):
        if points.state[place] == _FREE:
            put(space, place, line.tiles, size)
            line.point[size], line.key[size] = place, points.key[place]
            size += 1
    return size


@internal
def _aim(
    points: _Points, count: int, total: float, free: _Free, size: int, factor: Envelope
) -> float:
    """Write the goals, and return the sum at which they level the free points.

    With none free, return a sum at which points enter: full ones if they hold too much, or others.
    """
    left = total
    for place in range(count):
        left -= points.upper[place] if points.state[place] == _FULL else 0.0
    for i in range(size):
        free.goal[i], free.spare[i] = 1.0, points.held[free.line.point[i]]
    pushed = substitute(factor, size, free.spare) if left != total else 0.0
    weight = substitute(factor, size, free.goal)
    if weight == 0:
        return total if left > 0 else 0.0
    level = (left + pushed) / weight
    for i in range(size):
        free.goal[i] = level * free.goal[i] - (free.spare[i] if left != total else 0.0)
    return level


@internal
def _leave(
    space: Space, points: _Points, count: int, free: _Free, size: int, listed: _List, bold: bool
) -> int:
    """Move the free multipliers towards their goals. Return how many are left at a bound.

    Of those that would meet one on the way, that is the first in each neighbourhood.
    """
    goals, when = free.spare, listed.figure
    blocked, step = 0, 1.0
    for i in range(size):
        place = free.line.point[i]
        alpha, upper, goal = points.alpha[place], points.upper[place], free.goal[i]
        if points.state[place] != _FREE:
            free.goal[i] = alpha
        elif goal <= 0 or goal > upper + _TRACE:
            # Of several that have only just entered, the one that overshoots most comes first.
            when[blocked] = ((alpha if goal <= 0 else upper - alpha) + _TRACE) / abs(goal - alpha)
            step, listed.place[blocked], goals[blocked] = min(step, when[blocked]), place, goal
            blocked += 1
    for i in range(size):
        place = free.line.point[i]
        moved = points.alpha[place] + step * (free.goal[i] - points.alpha[place])
        points.alpha[place] = min(max(moved, 0.0), points.upper[place])
    leaving = 0
    for b in range(blocked):
        place, due = listed.place[b], bold or when[b] <= step or step == 1
        if due and _is_first(space, points.key, listed, blocked, b, _LEAVING):
            leaving += 1
            if goals[b] <= 0:
                points.state[place], points.alpha[place] = _OUT, 0.0
            else:
                points.state[place], points.alpha[place] = _FULL, points.upper[place]
                _hold(space, points, count, place, points.upper[place])
    return leaving


@internal
def _enter(
    space: Space, points: _Points, count: int, level: float, total: float, listed: _List
) -> bool:
    """Free the worst violator in each neighbourhood. Return whether there is any."""
    violators, allowed = 0, TOLERANCE / 4 * max(total - level, 0.0)
    for place in range(count):
        state = points.state[place]
        margin = points.sums[place] - level if state == _OUT else level - points.sums[place]
        listed.place[violators], listed.figure[violators] = place, margin
        violators += state != _FREE and margin < -allowed
    for i in range(violators):
        place = listed.place[i]
        if _is_first(space, points.key, listed, violators, i, _ENTERING):
            if points.state[place] == _FULL:
                _hold(space, points, count, place, -points.upper[place])
            points.state[place] = _FREE
    return violators > 0


@internal
def _is_first(space: Space, key: Floats, listed: _List, size: int, own: int, near: float) -> bool:
    """Whether an entry has the least figure of those whose kernel with it is at least 2^near."""
    place, reach = listed.place[own], math.sqrt(near / space.rate)
    for way in range(-1, 2, 2):
        i = own + way
        while 0 <= i < size and abs(key[listed.place[i]] - key[place]) <= reach:
            before = listed.figure[i] < listed.figure[own]
            if before and _exponent(space, place, listed.place[i]) >= near:
                return False
            i += way
    return True


@internal
def _add_up(space: Space, points: _Points, count: int, listed: _List) -> None:
    """Write every point's sum, a block at a time, from the supports within the block's reach."""
    sources, alpha, supports = listed.place, listed.figure, 0
    for place in range(count):
        sources[supports], alpha[supports] = place, points.alpha[place]
        supports += points.state[place] != _OUT
    key, reach = points.key, math.sqrt(NEGLIGIBLE / space.rate)
    low = high = 0
    for first in range(0, count, _BLOCK):
        size, sums = min(_BLOCK, count - first), advance(points.sums, first)
        while low < supports and key[first] - key[sources[low]] > reach:
            low += 1
        while high < supports and key[sources[high]] - key[first + size - 1] <= reach:
            high += 1
        tiles, weights = advance(points.tiles, first * space.width), advance(alpha, low)
        heights(space, advance(sources, low), weights, high - low, tiles, size, sums)
        mass = 0.0
        for i in range(high - low):
            mass += weights[i]
        for i in range(size):
            sums[i] = mass - sums[i]


@internal
def _hold(space: Space, points: _Points, count: int, place: int, weight: float) -> None:
    """Add a full point's kernel to the held sums within its reach."""
    key, reach = points.key, math.sqrt(NEGLIGIBLE / space.rate)
    low = high = place & -LANES
    while low > 0 and key[place] - key[low - 1] <= reach:
        low -= LANES
    while high < count and key[high] - key[place] <= reach:
        high += LANES
    tiles = advance(points.tiles, low * space.width)
    gap_row(space, place, tiles, high - low, advance(points.gaps, low))
    for i in range(low, high):
        points.held[i] += weight * (1 - points.gaps[i])


@internal
def _exponent(space: Space, one: int, other: int) -> float:
    """The kernel between two places, as a power of 2."""
    a = advance(space.points, one * space.width)
    b = advance(space.points, other * space.width)
    square = 0.0
    for column in range(space.width):
        square += (a[column] - b[column]) * (a[column] - b[column])
    return square * space.rate
