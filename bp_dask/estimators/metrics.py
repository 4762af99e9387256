"""How well scores and flags agree with true labels.

scikit-learn's functions take milliseconds to check their input, which is longer than a small table
takes to fit. The tests hold these to the same values.
"""

import math

import numpy as np

Metrics = dict[str, float | None]
_TALLY = np.dtype([("key", "<f8"), ("outliers", "<i4"), ("inliers", "<i4")])


def label_metrics(labels: np.ndarray, scores: np.ndarray, flags: np.ndarray) -> Metrics:
    """Return every metric as a fraction, or None where it is undefined."""
    labels, flags = np.asarray(labels, bool), np.asarray(flags, bool)
    outliers, flagged = int(np.count_nonzero(labels)), int(np.count_nonzero(flags))
    found = int(np.count_nonzero(labels & flags))
    spared = len(labels) - outliers - flagged + found
    counted = flag_metrics(found, flagged - found, outliers - found, spared)
    sums = rank_sums(0, 0, tally_scores(np.asarray(scores), labels))
    return rank_metrics(*sums, outliers, len(labels) - outliers) | counted


def flag_metrics(tp: int, fp: int, fn: int, tn: int) -> Metrics:
    """Return the metrics that follow from the counts of true and false positives and negatives."""
    tp, fp, fn, tn = int(tp), int(fp), int(fn), int(tn)
    mcc = None
    if tp + fn and tn + fp:
        # Flagging all rows or none tells nothing about them.
        spread = math.sqrt((tp + fp) * (tp + fn) * (tn + fp) * (tn + fn))
        mcc = (tp * tn - fp * fn) / spread if spread else 0.0
    return {
        "cc": _ratio(tp + tn, tp + fp + fn + tn),
        "detection_rate": _ratio(tp, tp + fn),
        "precision": _ratio(tp, tp + fp),
        "mcc": mcc,
    }


def tally_scores(scores: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Count the labelled `outliers` and `inliers` at each distinct score, the lowest first."""
    keys, owner, counts = np.unique(scores, return_inverse=True, return_counts=True)
    tally = np.empty(len(keys), _TALLY)
    tally["key"], tally["outliers"] = keys, np.bincount(owner[labels], minlength=len(keys))
    tally["inliers"] = counts - tally["outliers"]
    return tally


def rank_sums(outliers_above: int, inliers_above: int, tally: np.ndarray) -> tuple[float, float]:
    """Over the outliers in a range of scores: the inliers ranked above them, and their precision.

    `tally` may join those of several partitions. The sums of all ranges add up.
    """
    _, owner = np.unique(tally["key"], return_inverse=True)
    outliers, inliers = (np.bincount(owner, tally[name])[::-1] for name in ("outliers", "inliers"))
    found, false = outliers_above + np.cumsum(outliers), inliers_above + np.cumsum(inliers)
    return float(outliers @ (false - inliers / 2)), float(outliers @ (found / (found + false)))


def rank_metrics(misordered: float, precisions: float, outliers: int, inliers: int) -> Metrics:
    """Return ROC AUC and average precision, from the `rank_sums` of all scores."""
    if not outliers or not inliers:
        return {"auc": None, "average_precision": None}
    return {
        "auc": 1 - misordered / (outliers * inliers),
        "average_precision": precisions / outliers,
    }


def _ratio(part: int, whole: int) -> float | None:
    return part / whole if whole else None
