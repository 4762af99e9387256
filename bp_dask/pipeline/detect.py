"""Fit, score and threshold: from a table's features to a detector and every row's score."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bp_dask.checks.views import Sheet
from bp_dask.estimators.detector import Detector, Fit, fit_model
from bp_dask.estimators.scaling import Scaling
from bp_dask.estimators.settings import DetectorSettings, Tuning, estimate_seconds
from bp_dask.estimators.thresholds import threshold_levels
from bp_dask.limits import DEADLINE
from bp_dask.pipeline import quantiles
from bp_dask.pipeline.encode import table_of
from bp_dask.pipeline.partitions import CELLS, FEATURES, SCORES, Partition, Partitions
from bp_dask.pipeline.recipe import Recipe
from bp_dask.tables.columns.decision import Decision


class Scored(NamedTuple):
    """What is known of a table's scores, which its partitions keep."""

    look: quantiles.Look
    low: float
    high: float


def fit(table: Partitions, decision: Decision, recipe: Recipe, shares: Sequence[Any] = ()) -> Fit:
    """Fit a detector, as yet without a threshold. `shares` are parts of that work, if done."""
    settings = recipe.settings
    rows, scaling = table.sample(decision, settings)
    call = partial(_fit, settings, rows, decision.indicator, shares, scaling, tuning_for(recipe))
    fitted = table.call(call, estimate_seconds(settings, *rows.shape))
    # The scores of a sample are not those of the table.
    return fitted if table.is_whole else fitted._replace(scores=np.empty(0))


def tuning_for(recipe: Recipe) -> Tuning:
    """An ensemble's members are kept only if it is to score other rows than it was fitted to."""
    return Tuning(keep_members=recipe.key is None or recipe.settings.sampled)


def score(table: Partitions, decision: Decision, fitted: Fit) -> Scored:
    """Have each partition keep its scores. An exact method has them from its fit."""
    rows = max(table.rows, 10**6)
    cost = estimate_seconds(fitted.detector.settings, rows, len(decision.features)) / rows
    scored = table.map(
        score_partition,
        decision,
        fitted.detector,
        fitted.scores,
        reads=[CELLS if fitted.detector.judge else FEATURES],
        share=0.45,
        row_seconds=cost,
    )
    extremes: list[float] = []

    def looks() -> Iterator[list[quantiles.Look]]:
        for look, *span in scored:
            extremes.extend(span)
            yield [look]

    [look] = quantiles.gathered(table, looks())
    return Scored(look, min(extremes), max(extremes))


def score_partition(
    part: Partition, decision: Decision, detector: Detector, known: np.ndarray
) -> Scored:
    """Keep the scores of one partition, which may be `known` already."""
    scores = known if len(known) else scores_of(part, decision, detector)
    part.keep(SCORES, scores)
    [look] = quantiles.first_look(part, [scores], threshold_levels(detector.settings))
    return Scored(look, float(scores.min()), float(scores.max()))


def scores_of(part: Partition, decision: Decision, detector: Detector) -> np.ndarray:
    """Score one partition."""
    if detector.judge is None and FEATURES in part.arrays:
        return detector.score(part.features(decision), DEADLINE.get())
    X = table_of(part, decision).X
    return detector.score(X, DEADLINE.get(), sheet_for(part, decision, detector))


def sheet_for(part: Partition, decision: Decision, detector: Detector) -> Sheet | None:
    """Return a partition's cells as the detector checks them, if it does."""
    return part.sheet(decision, detector.judge.checks.draft.fields) if detector.judge else None


def threshold(table: Partitions, detector: Detector, scored: Scored) -> Detector:
    """Return the detector with the threshold that the exact quantiles of all scores give."""
    levels = threshold_levels(detector.settings)
    [values] = quantiles.settled(table, [scored.look], levels, _scores, SCORES)
    return detector.with_quantiles(values)


def _fit(
    settings: DetectorSettings,
    rows: np.ndarray,
    indicator: np.ndarray,
    shares: Sequence[Any],
    scaling: Scaling | None,
    tuning: Tuning,
) -> Fit:
    return fit_model(settings, rows, indicator, shares, DEADLINE.get(), scaling, tuning)


def _scores(part: Partition) -> list[np.ndarray]:
    return [part.arrays[SCORES]]
