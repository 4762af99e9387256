"""Score every partition, take one threshold over all rows, and write the result in parts."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bp_dask.engine.partitioned import ranking, tallies
from bp_dask.engine.partitioned.crew import Job, Saving
from bp_dask.engine.partitioned.picture import Picture
from bp_dask.engine.partitioned.quantiles import (
    Sketch,
    Window,
    even_edges,
    exact_quantiles,
    merged,
    sketches,
)
from bp_dask.engine.partitioned.scratch import Scratch
from bp_dask.engine.partitioned.table import Partitioned
from bp_dask.engine.tasks import deadline
from bp_dask.estimators.detector import Detector
from bp_dask.estimators.metrics import flag_metrics
from bp_dask.estimators.settings import estimate_seconds
from bp_dask.estimators.thresholds import threshold_levels
from bp_dask.store import build, summary
from bp_dask.store.records import Result, ResultInfo
from bp_dask.tables.columns.decision import Decision
from bp_dask.tables.partitions.pieces import Piece
from bp_dask.tables.table import encode


class Scored(NamedTuple):
    """What is known of a table's scores, which wait in temporary files."""

    sketch: Sketch
    low: float
    high: float


def score_table(table: Partitioned, detector: Detector) -> Scored:
    """Score each partition on a worker."""
    crew = table.crew
    calls = (partial(_score, crew.scratch, detector, i) for i in range(len(table.pieces)))
    rows = max(table.rows, 10**6)
    jobs = table.jobs(calls, estimate_seconds(detector.settings, rows, table.width) / rows)
    extremes: list[float] = []

    def found() -> Iterator[list[Sketch]]:
        for _, (sketched, *span) in crew.each("score", jobs, 0.45):
            extremes.extend(span)
            yield sketched

    return Scored(merged(found())[0], min(extremes), max(extremes))


def with_threshold(table: Partitioned, detector: Detector, scored: Scored) -> Detector:
    """Return the detector with the threshold that the exact quantiles of all scores give."""

    def ask(windows: list[Window]) -> Iterator[list[Sketch]]:
        call, scratch = partial(_sketch, windows), table.crew.scratch
        jobs = [
            Job(call, partial(_scores, scratch, number), 0.01 + rows / 5e7, 8 * rows)
            for number, rows in enumerate(table.sizes)
        ]
        return (each for _, each in table.crew.each("threshold", jobs))

    levels = threshold_levels(detector.settings)
    return detector.with_quantiles(exact_quantiles({0: scored.sketch}, levels, ask)[0])


def write_parts(
    table: Partitioned, detector: Detector, scored: Scored, key: str, batch: str
) -> Result:
    """Write each partition's scores and flagged rows. Return the record that is to follow them."""
    crew, decision, threshold = table.crew, table.decision, float(detector.threshold)
    span = summary.histogram_range(scored.low, scored.high, threshold)
    edges = even_edges(scored.sketch, tallies.range_count(crew, table.rows))
    writer = _Writer(crew.scratch, decision, detector, key, batch, span, edges, table.rows)
    jobs = [
        Job(
            partial(writer.write, number, int(table.starts[number]), piece),
            partial(_fetch, piece, load, crew.scratch, number),
            0.01 + piece.nbytes / 5e7,
            piece.nbytes + 8 * rows * table.width,
        )
        for number, (piece, load, rows) in enumerate(
            zip(table.pieces, table.loaders(), table.sizes, strict=True)
        )
    ]
    bins, confusion = np.zeros(summary.BINS, np.int64), np.zeros(4, np.int64)
    ranges: dict[int, ranking.Ranges] = {}
    picture = Picture.empty(table.width)
    for number, part in crew.each("write", jobs, 0.25):
        bins += part.bins
        confusion += part.confusion
        ranges[number] = part.ranges
        picture = picture.joined(part.picture, threshold)
    spared, missed, false, found = confusion.tolist()
    figures: dict[str, Any] = build.column_figures(decision.columns)
    if decision.label is not None:
        figures |= flag_metrics(found, false, missed, spared)
        figures |= ranking.ranking_metrics(crew, [ranges[number] for number in sorted(ranges)])
    names = [decision.columns[position].name for position in decision.features]
    return Result(
        ResultInfo(key, rows=table.rows, outliers=false + found, threshold=threshold, **figures),
        None,
        build.column_roles(decision.columns),
        {"low": span[0], "high": span[1], "counts": bins.tolist()},
        summary.view(picture.X, picture.scores, threshold, picture.rows, names),
    )


class _Part(NamedTuple):
    bins: np.ndarray
    confusion: np.ndarray  # Counts by 2 * flag + label.
    ranges: ranking.Ranges | None
    picture: Picture


@dataclass(frozen=True)
class _Writer:
    scratch: Scratch
    decision: Decision
    detector: Detector
    key: str
    batch: str
    span: tuple[float, float]
    edges: np.ndarray
    total_rows: int

    def write(self, number: int, first_row: int, piece: Piece, fetched: Any) -> Saving:
        content, X, scores = fetched
        # The features are at hand, so only ids, labels and the cells as written are needed.
        bare = replace(self.decision, features=self.decision.features[:1])
        table = encode(piece.as_written().cells(content, first_row), bare)
        table = replace(table, X=X, decision=self.decision)
        rows = build.build_rows(table, scores, self.detector, first_row)
        saves = [partial(self.scratch.store.write_part, self.batch, number, self.key, rows)]
        kinds, ranges = 2 * (scores > self.detector.threshold), None
        if table.labels is not None:
            kinds += table.labels
            tally, ranges = ranking.tally_scores(scores, table.labels, self.edges)
            saves.append(partial(self.scratch.put_array, f"{ranking.KIND}-{number}", tally))
        picture = Picture.of(X, scores, first_row, self.total_rows, self.detector.threshold)
        bins, confusion = summary.bin_counts(scores, *self.span), np.bincount(kinds, minlength=4)
        return Saving(_Part(bins, confusion, ranges, picture), partial(_call_all, saves))


def _score(scratch: Scratch, detector: Detector, number: int, X: np.ndarray) -> Saving:
    scores = detector.score(X, deadline())
    value = _sketch([Window(0)], scores), float(scores.min()), float(scores.max())
    return Saving(value, partial(scratch.put_array, f"scores-{number}", scores))


def _scores(scratch: Scratch, number: int) -> np.ndarray:
    return scratch.get_array(f"scores-{number}", np.float64)


def _sketch(windows: list[Window], scores: np.ndarray) -> list[Sketch]:
    return sketches(scores[np.newaxis], windows)


def _fetch(piece: Piece, load: Callable[[], np.ndarray], scratch: Scratch, number: int) -> Any:
    return piece.fetch(), load(), _scores(scratch, number)


def _call_all(calls: Sequence[Callable[[], object]]) -> None:
    for call in calls:
        call()
