"""The exact ROC AUC and average precision of scores that lie in many partitions."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from bp_dask.engine.partitioned import tallies
from bp_dask.engine.partitioned.crew import Crew

KIND = "ranks"
_TALLY = np.dtype([("key", "<f8"), ("outliers", "<i4"), ("inliers", "<i4")])


class Ranges(NamedTuple):
    """Where a partition's tally holds each range of scores, and the labels in it."""

    offsets: np.ndarray
    outliers: np.ndarray
    inliers: np.ndarray


def tally_scores(
    scores: np.ndarray, labels: np.ndarray, edges: np.ndarray
) -> tuple[np.ndarray, Ranges]:
    """Count the labelled outliers and inliers at each distinct score of a partition."""
    keys, owner, counts = np.unique(scores, return_inverse=True, return_counts=True)
    tally = np.empty(len(keys), _TALLY)
    tally["key"], tally["outliers"] = keys, np.bincount(owner[labels], minlength=len(keys))
    tally["inliers"] = counts - tally["outliers"]
    offsets = tallies.offsets(keys, edges)
    outliers, inliers = (
        np.diff(np.concatenate([[0], np.cumsum(tally[name])])[offsets])
        for name in ("outliers", "inliers")
    )
    return tally, Ranges(offsets, outliers, inliers)


def ranking_metrics(crew: Crew, partitions: Sequence[Ranges]) -> dict[str, float | None]:
    """Return `auc` and `average_precision`, from the tallies that the partitions have left."""
    outliers = np.sum([each.outliers for each in partitions], axis=0)
    inliers = np.sum([each.inliers for each in partitions], axis=0)
    positives, negatives = int(outliers.sum()), int(inliers.sum())
    if not positives or not negatives:
        return {"auc": None, "average_precision": None}
    above = zip(positives - np.cumsum(outliers), negatives - np.cumsum(inliers), strict=True)
    calls = [partial(_sums, *counts) for counts in above]
    places = [each.offsets for each in partitions]
    jobs = tallies.range_jobs(crew.scratch, KIND, _TALLY, places, calls)
    misordered, precisions = np.sum(crew.all("rank", jobs), axis=0).tolist()
    return {
        "auc": 1 - misordered / (positives * negatives),
        "average_precision": precisions / positives,
    }


def _sums(outliers_above: int, inliers_above: int, tally: np.ndarray) -> tuple[float, float]:
    """Over the outliers in one range: the inliers ranked above them, and the precision at them."""
    tally, starts = tallies.grouped(tally)
    outliers, inliers = (
        np.add.reduceat(tally[name], starts, dtype=np.float64)[::-1]
        for name in ("outliers", "inliers")
    )
    found, false = outliers_above + np.cumsum(outliers), inliers_above + np.cumsum(inliers)
    return float(outliers @ (false - inliers / 2)), float(outliers @ (found / (found + false)))
