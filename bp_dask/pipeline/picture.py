"""A table's rows in two dimensions, drawn during the scan so that the report rereads no source."""

import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

VIEW_INLIERS = 400
VIEW_OUTLIERS = 100
_NARROW = 40


class Picture(NamedTuple):
    """The highest-scoring flagged rows and an even sample of the rest, in the table's order."""

    X: np.ndarray
    scores: np.ndarray
    rows: np.ndarray

    @classmethod
    def of(
        cls, X: np.ndarray, scores: np.ndarray, first_row: int, total_rows: int, threshold: float
    ) -> "Picture":
        """Return one partition's share."""
        rows = np.arange(first_row, first_row + len(X))
        if len(X) == total_rows:
            return cls(X, scores, rows)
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


def view(picture: Picture, threshold: float, names: Sequence[str]) -> dict[str, Any]:
    """The highest-scoring flagged rows and a sample of the others, in two dimensions."""
    X, scores, rows = picture
    [flagged], [others] = (scores > threshold).nonzero(), (scores <= threshold).nonzero()
    flagged = flagged[(-scores[flagged]).argsort(kind="stable")[:VIEW_OUTLIERS]]
    rng = None  # Most small tables draw nothing.
    if len(others) > VIEW_INLIERS:
        rng = np.random.default_rng(0)
        others = rng.choice(others, VIEW_INLIERS, replace=False)
    chosen = np.concatenate([others, flagged])
    usual = slice(len(others) if len(others) > 2 else None)

    # From here on each axis is a row, along which NumPy sums several times as fast.
    if X.shape[1] == 0:
        points, labels = np.array([rows[chosen], scores[chosen]]), ["row", "score"]
    elif X.shape[1] == 1:
        points, labels = np.array([X[chosen, 0], scores[chosen]]), [names[0], "score"]
    elif X.shape[1] == 2:
        points, labels = X[chosen].T, list(names)
    else:
        points = _principal_plane(_compressed(X[chosen].T.copy(), usual), rng)
        labels = ["principal component 1", "principal component 2"]
    x, y = _compressed(points, usual)
    return {
        "x_label": labels[0],
        "y_label": labels[1],
        "x": x,
        "y": y,
        "row": rows[chosen],
        "outlier": scores[chosen] > threshold,
    }


def _compressed(points: np.ndarray, usual: slice) -> np.ndarray:
    """Standardise by the usual rows, and draw far values in so that the bulk stays visible."""
    # Dividing first keeps the squares of values near 1e200 finite.
    points = points / np.abs(points).max(axis=1, keepdims=True, initial=sys.float_info.min)
    points -= _means(points[:, usual])
    spread = np.sqrt(_means(np.square(points[:, usual])))
    if spread.min() <= 1e-14:
        overall = np.maximum(points.std(axis=1, keepdims=True), 1e-14)
        spread = np.where(spread > 1e-14, spread, overall)
    # Single precision is plenty for a picture, and its arcsinh is several times as fast.
    return 3 * np.arcsinh((points / spread).clip(-100.0, 100.0).astype(np.float32) / 3)


def _principal_plane(points: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
    points = points.astype(float)
    points -= _means(points)
    if len(points) > _NARROW:
        # A few rounds of subspace iteration: a full SVD of a wide table would outlast its fit.
        basis = (rng or np.random.default_rng(0)).normal(size=(len(points), 6))
        for _ in range(4):
            basis, _ = np.linalg.qr(points @ (points.T @ basis))
        points = basis.T @ points
    _, directions = np.linalg.eigh(points @ points.T)
    return directions.T[:-3:-1] @ points


def _means(points: np.ndarray) -> np.ndarray:
    return points.sum(axis=1, keepdims=True) / points.shape[1]
