"""Summarise: the figures of a result, from small summaries of its partitions that add up."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from bp_dask.checks.scale import STRONG
from bp_dask.estimators import metrics
from bp_dask.estimators.detector import Detector
from bp_dask.pipeline import ordinary, tallies
from bp_dask.pipeline.detect import Scored
from bp_dask.pipeline.partitions import SCORES, Partition, Partitions
from bp_dask.pipeline.picture import Picture, view
from bp_dask.pipeline.quantiles import Sketch, even_edges
from bp_dask.store.records import Result, ResultInfo
from bp_dask.tables.columns.decision import Decision
from bp_dask.tables.table import Table

BINS = 40
_RANKS = "ranks"


class Axes(NamedTuple):
    """What all partitions measure their scores against."""

    rows: int
    threshold: float
    span: tuple[float, float]  # Of the histogram. Its last bin also holds every higher score.
    edges: np.ndarray  # Between ranges of scores that hold about as many rows each.

    @classmethod
    def of(cls, table: Partitions, scored: Scored, threshold: float) -> "Axes":
        look, span = scored.look, histogram_range(scored.low, scored.high, threshold)
        edges = even_edges(look, table.range_count) if isinstance(look, Sketch) else np.empty(0)
        return cls(table.rows, float(threshold), span, edges)

    @classmethod
    def ahead(cls, table: Partitions, detector: Detector) -> "Axes":
        """Return the axes of a detector whose scale is known before the table is scored."""
        assert detector.judge is not None
        levels = np.arange(1, table.range_count) / table.range_count
        edges = np.unique(detector.judge.quantiles(levels)) if len(levels) else levels
        span = histogram_range(0, 1.5 * STRONG, detector.threshold)
        return cls(table.rows, detector.threshold, span, edges)


class Ranges(NamedTuple):
    """Where a partition's tally of labels holds each range of scores, and the labels in it."""

    offsets: np.ndarray
    outliers: np.ndarray
    inliers: np.ndarray


class Summary(NamedTuple):
    """Of one partition."""

    bins: np.ndarray
    confusion: np.ndarray  # Counts by 2 * flag + label.
    strong: int | None  # None if the flags have no severity.
    ranges: Ranges | None
    picture: Picture
    ordinary: pa.Array | None


def summarise(part: Partition, table: Table, axes: Axes, graded: bool = False) -> Summary:
    """Summarise one scored partition."""
    scores = part.arrays[SCORES]
    flags = scores > axes.threshold
    kinds, ranges = 2 * flags, None
    if table.labels is not None:
        kinds += table.labels
        part.keep(_RANKS, tally := metrics.tally_scores(scores, table.labels))
        offsets = tallies.offsets(tally["key"], axes.edges)
        sums = (np.append(0, np.cumsum(tally[name])) for name in ("outliers", "inliers"))
        ranges = Ranges(offsets, *(np.diff(each[offsets]) for each in sums))
    picture = Picture.of(table.X, scores, part.first_row, axes.rows, axes.threshold)
    strong = int((scores > max(axes.threshold, STRONG)).sum()) if graded else None
    confusion = np.bincount(kinds, minlength=4)
    drawn = ordinary.draw(table, flags, part.first_row, axes.rows)
    return Summary(bin_counts(scores, *axes.span), confusion, strong, ranges, picture, drawn)


def result_of(
    table: Partitions, summaries: Iterable[Summary], decision: Decision, axes: Axes, **known: Any
) -> Result:
    """Add up the partitions' summaries. `known` are the other fields of the result's info."""
    bins, confusion = np.zeros(BINS, np.int64), np.zeros(4, np.int64)
    ranges: list[Ranges] = []
    picture: Picture | None = None
    drawn: list[pa.Array] = []
    for each in summaries:
        bins += each.bins
        confusion += each.confusion
        if each.strong is not None:
            known["strong_outliers"] = known.get("strong_outliers", 0) + each.strong
        ranges += filter(None, [each.ranges])
        drawn += [] if each.ordinary is None else [each.ordinary]
        picture = picture.joined(each.picture, axes.threshold) if picture else each.picture
    assert picture is not None
    spared, missed, false, found = confusion.tolist()
    if ranges:
        known |= metrics.flag_metrics(found, false, missed, spared) | _rank_metrics(table, ranges)
    info = ResultInfo(
        rows=axes.rows,
        columns=len(decision.features),
        outliers=false + found,
        threshold=axes.threshold,
        missing_values=sum(decision.columns[i].missing for i in decision.features),
        **known,
    )
    roles = [
        {"column": c.name, "role": c.role, "reason": c.reason, "missing_values": c.missing}
        for c in decision.columns
    ]
    histogram = {"low": axes.span[0], "high": axes.span[1], "counts": bins.tolist()}
    seen = view(picture, axes.threshold, decision.feature_columns)
    others = ordinary.packed(drawn, decision.columns) if info.outliers else None
    return Result(info, table.output, roles, histogram, seen, ordinary=others)


def _rank_metrics(table: Partitions, ranges: Sequence[Ranges]) -> metrics.Metrics:
    """The exact ROC AUC and average precision: each range of scores is ranked by itself."""
    offsets, *counts = zip(*ranges, strict=True)
    outliers, inliers = (np.sum(each, axis=0) for each in counts)
    positives, negatives = int(outliers.sum()), int(inliers.sum())
    above = zip(positives - np.cumsum(outliers), negatives - np.cumsum(inliers), strict=True)
    sums = table.map_ranges(_RANKS, offsets, [partial(metrics.rank_sums, *n) for n in above])
    misordered, precisions = np.sum(list(sums), axis=0).tolist()
    return metrics.rank_metrics(misordered, precisions, positives, negatives)


def histogram_range(low: float, high: float, threshold: float) -> tuple[float, float]:
    """The span of the bins, from the lowest and the highest score."""
    if np.isfinite(threshold):
        low, high = min(low, threshold), max(high, threshold)
        # One far row must not squeeze all the others into one bar.
        if threshold > low:
            high = min(high, threshold + 2 * (threshold - low))
    return low, max(high, low + 1e-9 * max(1.0, abs(low)))


def bin_counts(scores: np.ndarray, low: float, high: float) -> np.ndarray:
    bins = (np.clip(scores, low, high) - low) * (BINS / (high - low))
    return np.bincount(np.minimum(bins.astype(np.intp), BINS - 1), minlength=BINS)
