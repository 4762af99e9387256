"""A boundary with thousands of supports, solved in a thin band around a guess of it.

A good guess puts only some sqrt(supports) points on the wrong side. So the points outside the band
are held at their bounds and enter through their sum alone, and the solver's work, steps times band,
is linear in the supports. Afterwards all points are checked, and any that may be on the wrong side
join the band. Multipliers and heights are on the scale of `core.pool`.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.core import types

from bp_dask.core import active_set, smo
from bp_dask.core.compiler import MATRIX, STOP, entry
from bp_dask.core.factor import factor_in
from bp_dask.core.kernel import LOG2_E, Space, padded, put
from bp_dask.core.outer import sums
from bp_dask.core.pointers import advance, keep_alive, pointer
from bp_dask.core.pool import TOLERANCE, Pool, settle
from bp_dask.core.simd import LANES

# The band reaches this many times sqrt(supports) points to either side of the guess.
_REACH = 15
# Up to this many supports, any guess will do.
_FEW = 150
_THINNING = 4
# The tolerance of heights that only have to tell on which side of the band a point is.
ROUGH = 3e-7


class Problem(NamedTuple):
    """Find the multipliers, from 0 to `upper` and `total` in all, under which none is too high."""

    points: np.ndarray
    upper: np.ndarray
    total: float
    gamma: float
    stop: np.ndarray

    def heights(
        self, alpha: np.ndarray, X: np.ndarray, tolerance: float = TOLERANCE
    ) -> tuple[np.ndarray, float]:
        """The heights of any rows, and the most that they can be off."""
        places = np.flatnonzero(alpha > 0)
        sources = self.points.take(places, axis=0)
        return sums.heights(sources, alpha[places], X, self.gamma, self.stop, tolerance)

    def part(self, places: np.ndarray) -> "Problem":
        return self._replace(points=self.points.take(places, axis=0), upper=self.upper[places])


class Solution(NamedTuple):
    """A further point would change it if it were above `ceiling`, or a full one below `floor`."""

    alpha: np.ndarray
    height: np.ndarray
    level: float
    ceiling: float
    floor: float
    exact: bool
    error: float = 0.0  # Of `height`.


def solve(problem: Problem, guess: np.ndarray, trusted: bool) -> Solution:
    """Solve a problem, given figures that order its points roughly as their heights will."""
    order, supports = _ranked(problem, guess)
    if trusted or supports <= _FEW:
        found = _around(problem, order, supports, _REACH, may_fail=supports > _FEW)
        if found is not None:
            return found
    # Failing a good guess, the solution for every fourth point is one.
    unit = _THINNING * math.ceil(problem.total / supports)
    upper = np.diff(np.ceil(np.cumsum(problem.upper[order]) / unit), prepend=0) * unit
    kept = order[upper > 0]
    thin = problem.part(kept)._replace(upper=upper[upper > 0])
    if len(kept) < 0.9 * len(order):
        guess, _ = thin.heights(solve(thin, guess[kept], False).alpha, problem.points, ROUGH)
    found = _around(problem, *_ranked(problem, guess), 2 * _REACH, may_fail=False)
    assert found is not None
    return found


def finish(problem: Problem, alpha: np.ndarray, height: np.ndarray, held: float = 0) -> Solution:
    """Go from feasible multipliers to the optimum. `held` of the total is on other points."""
    count = len(alpha)
    figures = np.zeros((3, count + -count % (2 * LANES)))
    figures[:, :count] = problem.upper, alpha, height
    first = np.minimum(alpha, problem.upper - alpha).argmax()
    level, exact = _finish(
        problem.points, problem.gamma, problem.total, held, first, figures, problem.stop
    )
    _, alpha, height = figures[:, :count]
    ceiling = height[alpha < problem.upper].max(initial=-np.inf)
    return Solution(alpha, height, level, ceiling, height[alpha > 0].min(initial=np.inf), exact)


def _ranked(problem: Problem, guess: np.ndarray) -> tuple[np.ndarray, int]:
    """The places from the highest guess down, and how many of them it takes to hold the total."""
    order = np.argsort(-guess)
    return order, int(np.cumsum(problem.upper[order]).searchsorted(problem.total)) + 1


def _around(
    problem: Problem, order: np.ndarray, supports: int, reach: int, may_fail: bool
) -> Solution | None:
    """Start from full multipliers for the first `supports` places. Give up if that is far off."""
    alpha, full = np.zeros(len(order)), order[: supports - 1]
    alpha[full] = problem.upper[full]
    alpha[order[supports - 1]] = problem.total - alpha.sum()
    half = int(reach * math.sqrt(supports)) + 20
    band = order[max(supports - half, 0) : supports + half]
    while True:
        part = problem.part(band)
        height, _ = problem.heights(alpha, part.points)
        start, alpha[band] = alpha[band], 0
        found = finish(part, start, height, alpha.sum())
        alpha[band] = found.alpha
        height, error = problem.heights(alpha, problem.points, ROUGH)
        floor = found.floor * (1 - TOLERANCE) + error
        ceiling = found.ceiling * (1 + TOLERANCE) - error
        violation = np.where(alpha > 0, floor - height, height - ceiling)
        violation[band] = 0
        wrong = np.flatnonzero(violation > 0)
        if not len(wrong) or problem.stop[0]:
            return found._replace(alpha=alpha, height=height, error=error)
        if len(wrong) > len(band):
            if may_fail:
                return None
            wrong = wrong[np.argsort(-violation[wrong])[: len(band)]]
        band = np.concatenate([band, wrong])


@entry(MATRIX, *[types.float64] * 3, types.int64, types.float64[:, ::1], STOP)
def _finish(
    points: np.ndarray,
    gamma: float,
    total: float,
    held: float,
    first: int,
    figures: np.ndarray,
    stop: np.ndarray,
) -> tuple[float, bool]:
    count, width = points.shape
    space = Space(pointer(points, 0), width, -gamma * LOG2_E)
    room, side = padded(count), min(count + 2, active_set.MAX_FREE)
    floats = np.empty(room * (width + side) + side * (side + 4))
    integers = np.empty(3 * room + side + 2, np.int64)
    tiles, i, upper = pointer(floats, 0), pointer(integers, 0), pointer(figures, 0)
    pool = Pool(tiles, i, upper, advance(upper, room), advance(upper, 2 * room))
    cache = active_set.Rows(advance(tiles, room * width), room * side, advance(i, 2 * room + side))
    factor = factor_in(advance(cache.gaps, cache.room), advance(i, 2 * room), side)
    for place in range(room):
        pool.point[place] = place
        put(space, min(place, count - 1), tiles, place)
    exact = active_set.solve(space, pool, count, total, first, factor, cache, side)
    exact = exact or smo.finish(space, pool, count, cache, pointer(stop, 0))
    level = settle(pool, count, total - held, advance(i, room))[1]
    keep_alive((floats, integers))
    return level, exact
