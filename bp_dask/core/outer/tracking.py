"""Following the points from one boundary to the next: which to check, and which to expect."""

import math

import numpy as np
from numba.core import types

from bp_dask.core.compiler import FLOATS, INTEGERS, entry
from bp_dask.core.outer.band import ROUGH, Problem, Solution
from bp_dask.core.pointers import pointer
from bp_dask.core.pool import TOLERANCE


class Watch:
    """Heights under the latest solution, kept only for the points that may be near its boundary.

    In the kernel's feature space a solution is a ball, and a point at height h lies
    sqrt(2 h - spread) from its centre. That distance has grown by no more than the way that the
    centre has come since the point was last seen. Multipliers sum to 1 here.
    """

    def __init__(self, points: np.ndarray, copies: np.ndarray) -> None:
        self._points, self._copies = points, copies
        self._height = np.zeros(len(points))
        self._distance_less_way = np.full(len(points), -np.inf)
        self._way = self._spread = self._error = 0.0

    def begin(self, alive: np.ndarray, problem: Problem) -> np.ndarray:
        """Return the heights of all points under a few of them, which tell outer from inner."""
        alpha = np.zeros(len(alive))
        alpha[:: len(alive) // 32 + 1] = 1
        alpha /= alpha.sum()
        height, self._error = problem.heights(alpha, problem.points, ROUGH)
        self._height[alive], self._spread = height, (alpha * height).sum()
        return height

    def follow(
        self, pool: np.ndarray, problem: Problem, solution: Solution, depth: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Look at the pool, which must have been seen last time, and all that may be as high.

        That is, as high as the boundary or the pool's `depth` highest. Return the points seen, the
        pool first, their heights, and the places of the others that may be outside the boundary.
        """
        alpha, height = solution.alpha / problem.total, solution.height / problem.total
        error, ceiling = solution.error / problem.total, solution.ceiling / problem.total
        cross, spread = (alpha * self._height[pool]).sum(), (alpha * height).sum()
        doubt = 3 * self._error + error + 10 * TOLERANCE * cross
        self._way += (
            math.sqrt(max(2 * cross - spread - self._spread, 0) + doubt) + 1e-15 * self._way
        )
        depth = min(depth, len(pool))
        cut = min(np.partition(height, -depth)[-depth], ceiling)
        self._distance_less_way[pool] = -np.inf
        bar = math.sqrt(max(2 * cut - spread - error, 0)) - self._way
        others = np.flatnonzero(self._distance_less_way >= bar)
        # A point that was peeled turns up once more, and then never again.
        self._distance_less_way[others] = -np.inf
        others = others[self._copies[others] > 0]
        theirs, their_error = problem.heights(alpha, self._points.take(others, axis=0), ROUGH)
        seen, height = np.concatenate([pool, others]), np.concatenate([height, theirs])
        self._height[seen], self._spread, self._error = height, spread, max(error, their_error)
        squares = np.maximum(2 * height + (3 * self._error - spread), 0)
        self._distance_less_way[seen] = np.sqrt(squares) - self._way
        missed = np.flatnonzero(theirs > ceiling * (1 + TOLERANCE) - their_error)
        return seen, height, len(pool) + missed


class Course:
    """How the boundaries have been closing in on each point. It serves for guesses only."""

    def __init__(self, points: int) -> None:
        self._boundaries = 0
        self._figures = np.zeros((points, 4))

    @property
    def is_known(self) -> bool:
        return self._boundaries > 1

    def foresee(self, points: np.ndarray, distance: np.ndarray, copies: np.ndarray) -> np.ndarray:
        """Note the points' signed distances to a boundary, and guess them for the next one.

        The guess is in steps of each point's own, since a boundary moves fast where points are few.
        It is -inf for a point with no copies left.
        """
        self._boundaries += 1
        guess = np.empty(len(points))
        _foresee(points, distance, copies, self._boundaries, self._figures, guess)
        return guess


@entry(INTEGERS, FLOATS, FLOATS, types.int64, types.float64[:, ::1], types.float64[::1])
def _foresee(
    points: np.ndarray,
    distances: np.ndarray,
    copies: np.ndarray,
    boundary: int,
    figures: np.ndarray,
    guess: np.ndarray,
) -> None:
    for i in range(len(points)):
        point, distance = pointer(points, 0)[i], pointer(distances, 0)[i]
        own = pointer(figures, 4 * point)
        last, when, rise, pace = own[0], own[1], own[2], own[3]
        step = (distance - last) / (boundary - when)
        if when == 0:
            rise, pace = 0.0, 1.0
        elif when == 1:
            rise, pace = step, abs(step)
        else:
            rise, pace = 0.5 * rise + 0.5 * step, 0.7 * pace + 0.3 * abs(step)
        own[0], own[1], own[2], own[3] = distance, boundary, rise, pace
        alive = pointer(copies, 0)[point] > 0
        pointer(guess, 0)[i] = (distance + rise) / (pace + 1e-150) if alive else -math.inf
