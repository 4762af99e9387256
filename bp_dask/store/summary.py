"""A small picture of a table's scores, made during the scan so the report rereads no source."""

from collections.abc import Sequence
from typing import Any

import numpy as np

BINS = 40
VIEW_INLIERS = 400
VIEW_OUTLIERS = 100


def histogram(scores: np.ndarray, threshold: float) -> dict[str, Any]:
    """Counts in equal bins from `low` to `high`. The last bin also holds every higher score."""
    low, high = histogram_range(float(scores.min()), float(scores.max()), threshold)
    return {"low": low, "high": high, "counts": bin_counts(scores, low, high).tolist()}


def histogram_range(low: float, high: float, threshold: float) -> tuple[float, float]:
    """The span of the bins, from the lowest and the highest score."""
    if np.isfinite(threshold):
        low, high = min(low, threshold), max(high, threshold)
        # One far row must not squeeze all the others into one bar.
        if threshold > low:
            high = min(high, threshold + 2 * (threshold - low))
    return low, max(high, low + 1e-9 * max(1.0, abs(low)))


def bin_counts(scores: np.ndarray, low: float, high: float) -> np.ndarray:
    """The rows in each bin. The counts of a table's parts add up to the table's."""
    bins = (np.clip(scores, low, high) - low) * (BINS / (high - low))
    return np.bincount(np.minimum(bins.astype(np.intp), BINS - 1), minlength=BINS)


def view(
    X: np.ndarray, scores: np.ndarray, threshold: float, rows: np.ndarray, names: Sequence[str]
) -> dict[str, Any]:
    """The highest-scoring flagged rows and a sample of the others, in two dimensions."""
    rng = np.random.default_rng(0)
    flagged, others = np.flatnonzero(scores > threshold), np.flatnonzero(scores <= threshold)
    flagged = flagged[np.argsort(-scores[flagged], kind="stable")[:VIEW_OUTLIERS]]
    if len(others) > VIEW_INLIERS:
        others = rng.choice(others, VIEW_INLIERS, replace=False)
    chosen = np.concatenate([others, flagged])
    usual = slice(len(others) if len(others) > 2 else None)

    if X.shape[1] == 1:
        points, labels = np.column_stack([X[chosen], scores[chosen]]), [names[0], "score"]
    elif X.shape[1] == 2:
        points, labels = X[chosen], list(names)
    else:
        points = _principal_plane(_compressed(X[chosen], usual), rng)
        labels = ["principal component 1", "principal component 2"]
    x, y = _compressed(points, usual).astype(np.float32).T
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
    points = points / np.maximum(np.abs(points).max(axis=0), np.finfo(float).tiny)
    points = points - points[usual].mean(axis=0)
    spread = points[usual].std(axis=0)
    spread = np.where(spread > 1e-14, spread, np.maximum(points.std(axis=0), 1e-14))
    return 3 * np.arcsinh(np.clip(points / spread, -100, 100) / 3)


def _principal_plane(points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A few rounds of subspace iteration: a full SVD of a wide table would outlast its fit."""
    points = points - points.mean(axis=0)
    basis = rng.normal(size=(points.shape[1], min(6, points.shape[1])))
    for _ in range(4):
        basis, _ = np.linalg.qr(points.T @ (points @ basis))
    projected = points @ basis
    _, directions = np.linalg.eigh(projected.T @ projected)
    return projected @ directions[:, [-1, -2]]
