"""Peel boundaries for as long as they have many free supports, or many supports of any kind."""

import numpy as np

from bp_dask.core.loop import STOP_AT
from bp_dask.core.outer import band
from bp_dask.core.outer.exchange import solve_narrow, widest_column
from bp_dask.core.outer.tracking import Course, Watch
from bp_dask.core.pool import SPECK

# The pool has this many points for each support, or more after it has proved too small.
_POOL = 3


class Stock:
    """Distinct points, the copies of each that are left, and the boundaries so far."""

    def __init__(
        self, points: np.ndarray, copies: np.ndarray, gamma: float, nu: float, stop: np.ndarray
    ) -> None:
        self.points, self.copies, self.gamma, self.stop = points, copies, gamma, stop
        self.boundaries: list[tuple[np.ndarray, np.ndarray, np.ndarray, float]] = []
        self.exact = True
        self._rows = int(copies.sum())
        # Summed row by row as scikit-learn's libsvm does: see `pool.settle`.
        self._totals = np.cumsum(np.full(self._rows, nu))

    @property
    def is_open(self) -> bool:
        return self._rows > STOP_AT and not self.stop[0]

    def problem(self, chosen: np.ndarray) -> band.Problem:
        """The next boundary, among some of the points."""
        points, total = self.points.take(chosen, axis=0), self._totals[self._rows - 1]
        return band.Problem(points, self.copies[chosen], total, self.gamma, self.stop)

    def peel(self, chosen: np.ndarray, solution: band.Solution) -> None:
        total, places = self._totals[self._rows - 1], np.flatnonzero(solution.alpha > 0)
        support, alpha = chosen[places], solution.alpha[places]
        peeled = np.maximum(np.ceil(alpha - SPECK * max(total, 1.0)), 1.0)
        self.copies[support] -= peeled
        self._rows -= int(peeled.sum())
        self.boundaries.append((support, alpha / total, peeled, solution.level / total))
        self.exact &= solution.exact


def peel_narrow(stock: Stock, crowd: int) -> None:
    """Peel by the exchange, until a boundary has fewer free supports than `crowd`."""
    alive = np.arange(len(stock.points))
    while stock.is_open:
        alive = alive[stock.copies[alive] > 0]
        points = stock.points.take(alive, axis=0)
        column = widest_column(points, stock.gamma)
        alive = alive[points[:, column].argsort(kind="stable")]
        problem = stock.problem(alive)
        if (start := solve_narrow(problem, column)) is None:
            return
        solution = band.finish(problem, *start)
        stock.peel(alive, solution)
        free = np.count_nonzero((solution.alpha > 0) & (solution.alpha < problem.upper))
        if free < max(crowd, np.count_nonzero(solution.alpha) / 10):
            return


def peel_thick(stock: Stock, least: int) -> None:
    """Peel by bands, until a boundary has fewer supports than `least`.

    Each is solved on a pool, and then checked against the points that may have come near it.
    """
    watch, course = Watch(stock.points, stock.copies), Course(len(stock.points))
    pool, trusted, share = np.flatnonzero(stock.copies), False, float(_POOL)
    guess = watch.begin(pool, stock.problem(pool))
    while stock.is_open:
        problem = stock.problem(pool)
        if problem.upper.sum() < problem.total:
            pool, trusted = np.flatnonzero(stock.copies), False
            guess = watch.begin(pool, stock.problem(pool))
            continue
        solution = band.solve(problem, guess, trusted)
        supports = int(np.count_nonzero(solution.alpha))
        seen, height, missed = watch.follow(pool, problem, solution, int((share - 1) * supports))
        if len(missed):
            pool, share = np.concatenate([pool, seen[missed]]), 2 * share
            guess = np.concatenate([height[: len(problem.points)], height[missed]])
            trusted = len(missed) < supports / 4
            continue
        stock.peel(pool, solution)
        if supports < least:
            return
        share = max(0.8 * share, _POOL)
        guess = course.foresee(seen, height - solution.level / problem.total, stock.copies)
        wanted = min(int(share * supports * (1 if course.is_known else 8)) + 100, len(seen))
        top = np.argpartition(guess, -wanted)[-wanted:]
        top = top[guess[top] > -np.inf]
        pool, guess, trusted = seen[top], guess[top], course.is_known
