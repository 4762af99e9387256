"""A whole scan of one table, from top to bottom, however many partitions it has."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bp_dask.estimators.detector import Detector, Fit
from bp_dask.estimators.thresholds import threshold_levels
from bp_dask.pipeline import profiling
from bp_dask.pipeline.check import fit_on_sample
from bp_dask.pipeline.detect import fit, score, scores_of, sheet_for, threshold
from bp_dask.pipeline.encode import encode, table_of
from bp_dask.pipeline.explain import explain
from bp_dask.pipeline.partitions import FEATURES, SCORES, WRITTEN, Partition, Partitions
from bp_dask.pipeline.recipe import Recipe
from bp_dask.pipeline.summarise import Axes, Summary, result_of, summarise
from bp_dask.pipeline.survey import survey
from bp_dask.store.records import Result
from bp_dask.tables.columns.decision import Decision
from bp_dask.tables.options import ReadOptions, ReferenceOptions, name_key
from bp_dask.tables.plan import Plan


class Fitted(NamedTuple):
    """What the scan of a reference gives."""

    plan: Plan
    detector: Detector
    warnings: list[str]


def scan_table(
    table: Partitions,
    recipe: Recipe,
    shares: Sequence[Any] = (),
    before_fit: Callable[[int, int], None] = lambda rows, columns: None,
) -> Generator[None, None, Result | Fitted]:
    """Run every stage. `before_fit` hears the shape, and may raise to have the fit split up."""
    yield from table.pause()
    # The checks of cells need no features ahead of their sample.
    decision = surveyed(table, recipe) if recipe.checks_cells else prepare(table, recipe)
    read = table.seconds
    yield from table.pause()

    if recipe.detector is not None:
        fitted = Fit(recipe.detector, np.empty(0), [])
    elif recipe.checks_cells:
        is_reference = recipe.key is None
        decision, fitted = yield from fit_on_sample(table, decision, recipe.settings, is_reference)
    else:
        before_fit(table.rows, len(decision.features))
        fitted = fit(table, decision, recipe, shares)
    detector, axes, reads = _thresholded(table, decision, fitted, recipe)
    warnings = [*decision.warnings, *fitted.warnings]
    if recipe.key is None:
        return Fitted(decision.plan, detector, warnings)
    seconds = {"read_seconds": read, "fit_seconds": table.seconds - read}
    yield from table.pause()

    profiler = profiling.Profiler(decision.columns, table.rows, recipe.precedent, recipe.dated)
    known, share = (np.empty(0), 0.25) if SCORES in reads else (fitted.scores, 0.8)
    written = table.map(write, decision, detector, known, axes, profiler, reads=reads, share=share)
    summaries = profiler.gather(written)
    result = result_of(
        table, summaries, decision, axes, result=recipe.key, warnings=warnings, **seconds
    )
    yield from table.pause()
    return replace(result, profile=profiler.profile())


def prepare(table: Partitions, recipe: Recipe) -> Decision:
    """Survey the table, and encode it."""
    return encode(table, surveyed(table, recipe))


def surveyed(table: Partitions, recipe: Recipe) -> Decision:
    """Give each column its role."""
    options = recipe.reading if recipe.key else _without_absent(recipe.reading, table.names)
    return survey(table, options, recipe.plan, recipe.precedent.roles if recipe.precedent else None)


def write(
    part: Partition,
    decision: Decision,
    detector: Detector,
    known: np.ndarray,
    axes: Axes,
    profiler: profiling.Profiler,
) -> tuple[Summary, profiling.Sample]:
    """Explain one partition's flags, hand its rows over to be stored, and summarise it.

    It is scored first, unless it has kept its scores or they are `known` from the fit.
    """
    if SCORES not in part.arrays:
        part.arrays[SCORES] = known if len(known) else scores_of(part, decision, detector)
    table, sheet = table_of(part, decision), sheet_for(part, decision, detector)
    part.output = explain(table, sheet, part.arrays[SCORES], detector, part.first_row)
    summary = summarise(part, table, axes, graded=sheet is not None)
    return summary, profiler.sample(part.values, part.first_row)


def _thresholded(
    table: Partitions, decision: Decision, fitted: Fit, recipe: Recipe
) -> tuple[Detector, Axes, list[str]]:
    """Return the detector with its threshold, the scores' axes, and what `write` has to read.

    Where the threshold needs no scores, each partition is left to be scored as it is written.
    """
    if recipe.checks_cells and (recipe.detector or not threshold_levels(recipe.settings)):
        return fitted.detector, Axes.ahead(table, fitted.detector), [WRITTEN]
    scored = score(table, decision, fitted)
    detector = recipe.detector or threshold(table, fitted.detector, scored)
    reads = [WRITTEN, SCORES] if recipe.checks_cells else [WRITTEN, FEATURES, SCORES]
    return detector, Axes.of(table, scored, detector.threshold), reads


def _without_absent(options: ReadOptions, names: Sequence[str]) -> ReferenceOptions:
    """Known-good data need not have the label, id or ignored columns of the scanned files."""
    keys = set(map(name_key, names))
    label = options.label if options.label and name_key(options.label) in keys else None
    return replace(
        ReferenceOptions(**vars(options)),
        label=None,
        outlier_value=None,
        id=options.id if options.id and name_key(options.id) in keys else None,
        ignore=tuple(name for name in (*options.ignore, label) if name and name_key(name) in keys),
    )
