"""How well scores and flags agree with true labels.

scikit-learn's functions take milliseconds to check their input, which is longer than a small table
takes to fit. The tests hold these to the same values.
"""

import math

import numpy as np

Metrics = dict[str, float | None]


def label_metrics(labels: np.ndarray, scores: np.ndarray, flags: np.ndarray) -> Metrics:
    """Return every metric as a fraction, or None where it is undefined."""
    labels, flags = np.asarray(labels, bool), np.asarray(flags, bool)
    outliers, flagged = int(np.count_nonzero(labels)), int(np.count_nonzero(flags))
    found = int(np.count_nonzero(labels & flags))
    spared = len(labels) - outliers - flagged + found
    counted = flag_metrics(found, flagged - found, outliers - found, spared)
    return {**_rank_metrics(labels, np.asarray(scores)), **counted}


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


def _rank_metrics(labels: np.ndarray, scores: np.ndarray) -> Metrics:
    outlying, inlying = np.sort(scores[labels]), np.sort(scores[~labels])
    if not len(outlying) or not len(inlying):
        return {"auc": None, "average_precision": None}
    below = np.searchsorted(inlying, outlying, "left")
    not_above = np.searchsorted(inlying, outlying, "right")
    found = len(outlying) - np.searchsorted(outlying, outlying, "left")
    return {
        "auc": float((below + not_above).mean() / (2 * len(inlying))),
        "average_precision": float((found / (found + len(inlying) - below)).mean()),
    }


def _ratio(part: int, whole: int) -> float | None:
    return part / whole if whole else None
