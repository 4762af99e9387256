"""The solver for a narrow kernel, under which a boundary has hundreds of free points.

Each of them then holds up only its own neighbourhood. So a round lets the worst violator of every
neighbourhood enter at once, and levels the free points with a fresh factor. About ten rounds do,
where the other solvers take thousands of steps over the whole pool.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.core import types

from bp_dask.core.compiler import MATRIX, STOP, entry, internal
from bp_dask.core.kernel import LOG2_E, Space, gap_row, put
from bp_dask.core.outer.band import Problem
from bp_dask.core.outer.envelope import NEGLIGIBLE, Envelope, Line, decompose, measure, substitute
from bp_dask.core.pointers import Floats, Integers, advance, pointer
from bp_dask.core.pool import TOLERANCE
from bp_dask.core.simd import LANES, fma, load, splat, store, where_above

# The entries of the largest factor: 256 MB.
_FACTOR_ROOM = 32_000_000
_ROUNDS = 100
# Points that leave together can chase each other in a circle; after this round they leave singly.
_BOLD_ROUNDS = 20
# As powers of 2: the kernel between first guesses, and between points that may leave together.
_APART, _UNRELATED = -1.7, -6.6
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
    nearest: Floats  # The gap to the nearest support,
    owner: Floats  # and its place.
    gaps: Floats


class _Free(NamedTuple):
    """The free points, and the multipliers that would level them."""

    line: Line
    goal: Floats
    spare: Floats
    listed: Integers  # Room for a list of places.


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
    floats = np.zeros((12 + 2 * width, count + -count % LANES + 4 * LANES))
    floats[0, :count], floats[1, :count] = points[:, column], upper
    integers = np.zeros((5, floats.shape[1]), np.int64)
    lower = np.empty(min((count + 2 * LANES) ** 2, _FACTOR_ROOM))
    # The more columns, the better conditioned the kernel, and the sooner SMO is the faster way.
    if not _exchange(points, gamma, total, 2000 / width**2, floats, integers, lower, stop):
        return None
    return floats[2, :count], total - floats[3, :count]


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
        advance(f, 12 * room),
        f,
        i,
        advance(f, room),
        advance(f, 2 * room),
        advance(f, 3 * room),
        advance(f, 4 * room),
        advance(f, 5 * room),
        advance(f, 6 * room),
        advance(f, 7 * room),
    )
    free = _Free(
        Line(advance(f, (12 + width) * room), advance(i, room), advance(f, 8 * room)),
        advance(f, 9 * room),
        advance(f, 10 * room),
        advance(i, 2 * room),
    )
    factor = Envelope(
        pointer(lower, 0), advance(i, 3 * room), advance(i, 4 * room), advance(f, 11 * room)
    )
    for place in range(count):
        put(space, place, points.tiles, place)
    _first_guess(space, points, count, free.listed)
    turn = 0
    while not stop[0]:
        size, left = _list_free(space, points, count, total, free)
        entries, work = measure(space, free.line, size, factor)
        if size == 0 or entries > len(lower) or work > patience * size * count:
            break
        decompose(space, free.line, size, factor)
        if left != total:
            left += substitute(factor, size, free.spare)
        level = left / substitute(factor, size, free.goal)
        if not 0 < level <= total:
            break
        for j in range(size):
            free.goal[j] = level * free.goal[j] - free.spare[j]
        if not _leave(space, points, count, free, size, turn < _BOLD_ROUNDS):
            turn += 1
            if not _enter(space, points, count, level, total, free) or turn == _ROUNDS:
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
def _list_free(
    space: Space, points: _Points, count: int, total: float, free: _Free
) -> tuple[int, float]:
    """Return the number of free points, and how much of the total is left for them."""
    size = 0
    for place in range(count):
        if points.state[place] == _FREE:
            put(space, place, free.line.tiles, size)
            free.line.point[size], free.line.key[size] = place, points.key[place]
            free.goal[size], free.spare[size] = 1.0, points.held[place]
            size += 1
        elif points.state[place] == _FULL:
            total -= points.upper[place]
    return size, total


@internal
def _leave(space: Space, points: _Points, count: int, free: _Free, size: int, bold: bool) -> bool:
    """Move the free multipliers towards their goals. Return whether any met a bound on the way.

    Of those that would, the first in each neighbourhood is left at its bound.
    """
    places, listed, when = free.line.point, free.listed, free.spare
    blocked, step = 0, 1.0
    for i in range(size):
        alpha, upper, goal = points.alpha[places[i]], points.upper[places[i]], free.goal[i]
        if goal <= 0 or goal > upper:
            # Of several that have only just entered, the one that overshoots most comes first.
            when[blocked] = ((alpha if goal <= 0 else upper - alpha) + 1e-12) / abs(goal - alpha)
            step, listed[blocked] = min(step, when[blocked]), i
            blocked += 1
    for i in range(size):
        place = places[i]
        moved = points.alpha[place] + step * (free.goal[i] - points.alpha[place])
        points.alpha[place] = min(max(moved, 0.0), points.upper[place])
    reach = math.sqrt(_UNRELATED / space.rate)
    for b in range(blocked):
        place, first = places[listed[b]], bold or when[b] <= step or step == 1
        for way in range(-1, 2, 2):
            c = b + way
            while first and 0 <= c < blocked:
                other = places[listed[c]]
                if abs(points.key[other] - points.key[place]) > reach:
                    break
                first = when[b] <= when[c] or _exponent(space, place, other) < _UNRELATED
                c += way
        if first and free.goal[listed[b]] <= 0:
            points.state[place], points.alpha[place] = _OUT, 0.0
        elif first:
            points.state[place], points.alpha[place] = _FULL, points.upper[place]
            _spread(space, points, count, place, points.upper[place], points.held)
    return blocked > 0


@internal
def _enter(
    space: Space,
    points: _Points,
    count: int,
    level: float,
    total: float,
    free: _Free,
) -> bool:
    """Write every point's sum, and free the worst violator around each support, if there is any."""
    sums, worst, chosen = points.sums, free.spare, free.listed
    for place in range(count):
        sums[place], points.nearest[place], points.owner[place] = 0.0, 1.0, place
        worst[place], chosen[place] = TOLERANCE / 4 * (total - level), -1
    for place in range(count):
        if points.state[place] != _OUT:
            _spread(space, points, count, place, points.alpha[place], sums)
    for place in range(count):
        state, owner = points.state[place], int(points.owner[place])
        violation = level - sums[place] if state == _OUT else sums[place] - level
        if violation > worst[owner] and state != _FREE:
            worst[owner], chosen[owner] = violation, place
    entered = False
    for owner in range(count):
        place = chosen[owner]
        if place >= 0:
            if points.state[place] == _FULL:
                _spread(space, points, count, place, -points.upper[place], points.held)
            points.state[place], entered = _FREE, True
    return entered


@internal
def _spread(
    space: Space, points: _Points, count: int, place: int, weight: float, sums: Floats
) -> None:
    """Add a point's kernel to the sums within its reach, and claim those to which it is nearest."""
    key, reach = points.key, math.sqrt(NEGLIGIBLE / space.rate)
    low = high = place & -LANES
    while low > 0 and key[place] - key[low - 1] <= reach:
        low -= LANES
    while high < count and key[high] - key[place] <= reach:
        high += LANES
    tiles = advance(points.tiles, low * space.width)
    gap_row(space, place, tiles, high - low, advance(points.gaps, low))
    for i in range(low, high, LANES):
        gap, nearest = load(points.gaps, i), load(points.nearest, i)
        store(sums, i, fma(splat(1.0) - gap, splat(weight), load(sums, i)))
        store(points.owner, i, where_above(nearest, gap, splat(place), load(points.owner, i)))
        store(points.nearest, i, where_above(nearest, gap, gap, nearest))


@internal
def _exponent(space: Space, one: int, other: int) -> float:
    """The kernel between two places, as a power of 2."""
    a = advance(space.points, one * space.width)
    b = advance(space.points, other * space.width)
    square = 0.0
    for column in range(space.width):
        square += (a[column] - b[column]) * (a[column] - b[column])
    return square * space.rate
