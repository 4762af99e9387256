"""The few rows from which the report's 2-D view of a table in partitions is drawn."""

from typing import NamedTuple

import numpy as np

from bp_dask.store.summary import VIEW_INLIERS, VIEW_OUTLIERS


class Picture(NamedTuple):
    """The highest-scoring flagged rows and an even sample of the rest, in the table's order."""

    X: np.ndarray
    scores: np.ndarray
    rows: np.ndarray

    @classmethod
    def empty(cls, width: int) -> "Picture":
        return cls(np.empty((0, width)), np.empty(0), np.empty(0, np.int64))

    @classmethod
    def of(
        cls, X: np.ndarray, scores: np.ndarray, first_row: int, total_rows: int, threshold: float
    ) -> "Picture":
        """Return one partition's share."""
        rows = np.arange(first_row, first_row + len(X))
        drawn = np.random.default_rng(first_row).random(len(X)) < 2 * VIEW_INLIERS / total_rows
        return cls(X, scores, rows)._thinned(drawn, threshold)

    def joined(self, other: "Picture", threshold: float) -> "Picture":
        both = Picture(*map(np.concatenate, zip(self, other, strict=True)))
        both = both._take(np.argsort(both.rows))
        return both._thinned(np.ones(len(both.rows), bool), threshold)

    def _thinned(self, drawn: np.ndarray, threshold: float) -> "Picture":
        flags = self.scores > threshold
        flagged, kept = np.flatnonzero(flags), drawn & ~flags
        kept[flagged[np.argsort(-self.scores[flagged], kind="stable")[:VIEW_OUTLIERS]]] = True
        return self._take(kept)

    def _take(self, index: np.ndarray) -> "Picture":
        return Picture(self.X[index], self.scores[index], self.rows[index])
