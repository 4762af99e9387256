"""The members of an ensemble: each peels some columns and scores rows, and a tally joins them."""

from typing import NamedTuple

import numpy as np

from bp_dask.core.expansions import evaluate
from bp_dask.core.peeling import Boundaries
from bp_dask.estimators.sampling import find_rows

# Heights closer than this share of the level are equal: a hundred times the solver's tolerance.
NOISE = 1e-9
_CHUNK_VALUES = 1_000_000


class View(NamedTuple):
    """The part of the training table that a member sees. None stands for all rows."""

    columns: np.ndarray
    rows: np.ndarray | None = None


class Member(NamedTuple):
    """A fitted member. `weight` and the boundaries' `support` go by the rows of its view."""

    view: View
    boundaries: Boundaries
    weight: np.ndarray

    def points(self, table: np.ndarray) -> np.ndarray:
        """The member's own training rows."""
        rows = table if self.view.rows is None else table[self.view.rows]
        return rows.take(self.view.columns, axis=1)

    def distances(self, table: np.ndarray, X: np.ndarray, gamma: float) -> np.ndarray:
        """Each row's signed distance to each boundary, as [boundary, row]."""
        start, support, alpha, level = self.boundaries
        points = self.points(table)[support]
        heights = evaluate(points, alpha, start, X.take(self.view.columns, axis=1), gamma)
        return np.subtract(heights, level[:, None], out=heights)

    def score(
        self, table: np.ndarray, X: np.ndarray, gamma: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each row's mean distance and depth weight."""
        level = self.boundaries.level
        count = len(level)
        distance, weight = np.empty(len(X)), np.empty(len(X))
        step = max(_CHUNK_VALUES // count, 256)
        for first in range(0, len(X), step):
            part = slice(first, first + step)
            each = self.distances(table, X[part], gamma)
            outside = each >= -NOISE * level[:, None]
            weight[part] = count / np.where(outside.any(0), outside.argmax(0) + 1, count + 1)
            # NumPy would sum a lone row in another order than a row among others.
            distance[part] = np.cumsum(each, axis=0, out=each)[-1] / count
        equal = find_rows(self.points(table), X.take(self.view.columns, axis=1))
        return distance, np.where(equal >= 0, self.weight[equal], weight)


class Tally:
    """The mean, median or maximum of the members' figures for each row.

    It takes the distinct members in order, each as often as `choice` names it. Only the median
    has to keep them all.
    """

    def __init__(self, choice: np.ndarray, aggregate: str) -> None:
        self._times = iter(np.bincount(choice).tolist())
        self._count, self._aggregate = len(choice), aggregate
        self._kept: list[np.ndarray] = []

    def add(self, figures: np.ndarray) -> None:
        for _ in range(next(self._times)):
            if self._aggregate == "median":
                self._kept.append(figures)
            elif not self._kept:
                self._kept.append(figures.astype(np.float64))
            else:
                join = np.maximum if self._aggregate == "max" else np.add
                join(self._kept[0], figures, out=self._kept[0])

    def result(self) -> np.ndarray:
        if self._aggregate == "median":
            return np.median(self._kept, axis=0)
        return self._kept[0] / (self._count if self._aggregate == "mean" else 1)
