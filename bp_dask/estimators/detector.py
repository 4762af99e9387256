"""A fitted detector of any method, from raw rows to scores: scaling, model and threshold.

Scans and the scikit-learn estimators both come through here. scikit-learn itself is not imported,
which saves each worker a second or two.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import reduce
from typing import Any, NamedTuple, Self

import numpy as np

from bp_dask.checks import model as checking
from bp_dask.checks.scale import MILD, STRONG
from bp_dask.checks.views import Field, Sheet, sheet_of
from bp_dask.core.compiler import load_entries
from bp_dask.errors import DatasetError
from bp_dask.estimators import paper_fit
from bp_dask.estimators.interrupt import check_deadline
from bp_dask.estimators.judge import Blame, Judge
from bp_dask.estimators.paper_model import PaperModel
from bp_dask.estimators.robust import RobustModel, fit_robust
from bp_dask.estimators.sampling import (
    column_marks,
    draw_rows,
    fair_sample,
    row_keys,
    sample_of,
    sample_size,
)
from bp_dask.estimators.scaling import Scaling, fit_scaling
from bp_dask.estimators.settings import MIN_ROWS, DetectorSettings, Tuning
from bp_dask.estimators.thresholds import quantiles, threshold_from, threshold_levels

_CHUNK_ROWS = 100_000
_PAPER = Tuning()
_MODEL, _JUDGE = "model.", "judge."

# What a method's fit gives. The rows that it takes are scaled, finite, C-ordered float64.
Model = PaperModel | RobustModel


@dataclass(frozen=True, eq=False)
class Detector:
    """A row is an outlier when its score is above `threshold`.

    Only rbp has a `judge`, unless it was fitted before there was one. It has no `model` if its
    table had nothing to peel. The `sheet` of some rows is, by default, that of their features.
    """

    settings: DetectorSettings
    scaling: Scaling | None
    model: Model | None
    threshold: float = float("inf")
    judge: Judge | None = None

    def score(
        self, X: np.ndarray, deadline: float | None = None, sheet: Sheet | None = None
    ) -> np.ndarray:
        peeled = self._peeled(X, deadline)
        if self.judge is None or not len(X):
            return peeled
        return self.judge.score(peeled, sheet or sheet_of(X))

    def severities(self, scores: np.ndarray) -> np.ndarray:
        """For each score "strong" or "mild" if it is flagged and has a severity, else None."""
        grades = (scores > self.threshold) * (1 + (scores > STRONG)) * (self.judge is not None)
        return np.array([None, "mild", "strong"])[grades]

    def explain(self, X: np.ndarray) -> np.ndarray:
        """Each column's share in each row's score; equal shares where nothing stands out."""
        return self.blame(X, sheet_of(X)).shares if self.judge and len(X) else self._parts(X)

    def blame(self, X: np.ndarray, sheet: Sheet) -> Blame:
        """Like `explain`, for the fields of the judge, and with its findings."""
        assert self.judge is not None
        return self.judge.blame(self._peeled(X, None), self._parts(X), sheet)

    def with_quantiles(self, values: Sequence[float]) -> Self:
        """Set the threshold from the scores' quantiles at `threshold_levels`."""
        return replace(self, threshold=threshold_from(self.settings, values, self.model))

    def to_arrays(self) -> dict[str, np.ndarray]:
        arrays: dict[str, np.ndarray] = {}
        for prefix, part in ((_MODEL, self.model), (_JUDGE, self.judge)):
            arrays |= {
                prefix + name: each for name, each in (part.to_arrays() if part else {}).items()
            }
        arrays["settings"] = np.array(json.dumps(asdict(self.settings)))
        arrays["threshold"] = np.array(self.threshold)
        return arrays if self.scaling is None else {**arrays, **self.scaling._asdict()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        settings = DetectorSettings(**json.loads(str(arrays["settings"])))
        own, judging = (
            {key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)}
            for prefix in (_MODEL, _JUDGE)
        )
        judge = Judge.from_arrays(judging) if judging else None
        unscaled = judge or settings.scale == "none"
        scaling = None if unscaled else Scaling(arrays["center"], arrays["spread"])
        method = RobustModel if settings.method == "rbp" else PaperModel
        model = None if judge and not len(judge.features) else method.from_arrays(own)
        return cls(settings, scaling, model, float(arrays["threshold"]), judge)

    def _peeled(self, X: np.ndarray, deadline: float | None) -> np.ndarray:
        scores = np.zeros(len(X))
        if self.model is not None:
            for first in range(0, len(X), _CHUNK_ROWS):
                check_deadline(deadline)
                part = slice(first, first + _CHUNK_ROWS)
                scores[part] = self.model.score(_scaled(X[part], self.scaling))
        return scores

    def _parts(self, X: np.ndarray) -> np.ndarray:
        if self.model is None or not len(X):
            return np.empty(X.shape)
        parts = self.model.explain(_scaled(X, self.scaling))
        total = parts.sum(axis=1, keepdims=True)
        return np.divide(parts, total, out=np.full(X.shape, 1 / X.shape[1]), where=total > 0)


class Fit(NamedTuple):
    """A detector with its training rows' scores.

    `order` lists the rows that the model holds, in the model's order, and `depth` goes by it.
    """

    detector: Detector
    scores: np.ndarray
    warnings: list[str]
    order: np.ndarray | None = None
    depth: np.ndarray | None = None


def fit_detector(
    settings: DetectorSettings,
    X: np.ndarray,
    indicator: np.ndarray | None,
    shares: Sequence[Any] | None = None,
    deadline: float | None = None,
    tuning: Tuning = _PAPER,
) -> Fit:
    """Fit to an array of finite rows, score them and set the threshold."""
    if settings.method == "rbp":
        fit = _fit_array(settings, X, indicator)
    else:
        fit = fit_model(settings, X, indicator, shares, deadline, tuning=tuning)
    scores = fit.scores if len(fit.scores) == len(X) else fit.detector.score(X, deadline)
    detector = fit.detector
    if levels := threshold_levels(settings):
        detector = detector.with_quantiles(quantiles(scores, levels))
    return fit._replace(detector=detector, scores=scores)


def fit_checked(
    settings: DetectorSettings,
    checks: checking.Checks,
    sheet: Sheet,
    X: np.ndarray,
    features: np.ndarray,
    indicator: np.ndarray | None,
) -> Fit:
    """Fit rbp to the sample that the checks were drafted from, and score that.

    X has its finite features, which are the fields at `features`.
    """
    _check_size(len(X), len(sheet))
    model = None
    if X.shape[1]:
        rows, marks = fair_sample(X, sample_size(settings))
        options = settings.n_estimators, settings.max_samples, settings.seed
        model = fit_robust(rows, indicator, *options, marks)
    peeled = Detector(settings, None, model).score(X)
    judge, scores = Judge.fit(checks, features, X, peeled, sheet)
    return Fit(Detector(settings, None, model, MILD, judge), scores, [])


def fit_model(
    settings: DetectorSettings,
    X: np.ndarray,
    indicator: np.ndarray | None,
    shares: Sequence[Any] | None = None,
    deadline: float | None = None,
    scaling: Scaling | None = None,
    tuning: Tuning = _PAPER,
) -> Fit:
    """Fit a method of the paper, as yet without a threshold, and with `scores` if that gives them.

    `indicator` marks the features that encode categories. `shares` are all the values of
    `fit_share`, if the work was split. `scaling` is for a sample of a table that was scaled whole.
    """
    table, order, scaling = _prepare(settings, X, indicator, scaling)
    panel = None if settings.sampled or not shares else reduce(paper_fit.Panel.join, shares)
    model, depth, warnings = _fit_method(settings, tuning, table, panel, deadline)
    scores = np.empty(0)
    if settings.sampled and shares:
        scores = np.concatenate(shares)
    elif len(table) == len(X):
        scores = np.empty(len(X))
        scores[order] = model.scores
    return Fit(Detector(settings, scaling, model), scores, warnings, order, depth)


def fit_share(
    settings: DetectorSettings,
    X: np.ndarray,
    indicator: np.ndarray | None,
    index: int,
    count: int,
    deadline: float | None = None,
    tuning: Tuning = _PAPER,
) -> Any:
    """Do one of `count` parts of a fit's work, for `fit_model` to join."""
    table, _, scaling = _prepare(settings, X, indicator, None)
    if not settings.sampled:
        layout = paper_fit.lay_out(settings, tuning, *table.shape)
        return paper_fit.peel_share(table, layout, tuning, index, count, deadline)
    # Fitting a sample is cheap beside scoring the table, so each share fits the same model.
    model, _, _ = _fit_method(settings, tuning, table, None, deadline)
    return Detector(settings, scaling, model).score(np.array_split(X, count)[index], deadline)


def warm_up(on_compile: Callable[[], None]) -> None:
    """Load the core. If this machine has yet to compile it, call `on_compile` first."""

    def compile_all() -> None:
        on_compile()
        # The paper's solvers load when first used, but must not compile within a task's timeout.
        paper_fit.load_solvers()

    load_entries(compile_all)


def _prepare(
    settings: DetectorSettings, X: np.ndarray, indicator: np.ndarray | None, scaling: Scaling | None
) -> tuple[np.ndarray, np.ndarray, Scaling | None]:
    """Return the scaled rows to fit, where each is in X, and the scaling.

    The rows are sorted by a hash of their values, so a shuffled table gives the very same bits.
    """
    _check_size(*X.shape)
    paper_fit.load_solvers()  # Before any compiled call, so that all is compiled in one go.
    keys = row_keys(X, settings.seed if settings.sampled else 0)
    order = keys.argsort()
    if scaling is None and settings.scale != "none":
        scaling = fit_scaling(X.take(order, axis=0), settings.scale, indicator)
    if settings.sampled:
        order = order[sample_of(keys[order], sample_size(settings))]
    return _scaled(X.take(order, axis=0), scaling), order, scaling


def _fit_array(settings: DetectorSettings, X: np.ndarray, indicator: np.ndarray | None) -> Fit:
    _check_size(*X.shape)
    size, sample = max(checking.sample_size(X.shape[1]), settings.max_samples or 0), X
    if len(X) > size:
        sample = X.take(draw_rows(row_keys(X, 0, column_marks(X)), size), axis=0)
    # The checks go through the sample many times, a column at a time.
    sheet, features = sheet_of(np.asfortranarray(sample)), np.arange(X.shape[1])
    draft = checking.Draft.fit([Field(str(column)) for column in features], sheet)
    counts = draft.count(sheet_of(X) if draft.wants_all_rows and len(X) > size else sheet)
    return fit_checked(settings, draft.finish(counts, len(X)), sheet, sample, features, indicator)


def _check_size(rows: int, columns: int) -> None:
    if rows < MIN_ROWS or not columns:
        raise DatasetError(
            f"has {rows} row(s) of {columns} feature(s); finding outliers takes at least "
            f"{MIN_ROWS} rows and 1 feature"
        )


def _fit_method(
    settings: DetectorSettings,
    tuning: Tuning,
    table: np.ndarray,
    panel: paper_fit.Panel | None,
    deadline: float | None,
) -> tuple[PaperModel, np.ndarray | None, list[str]]:
    layout = paper_fit.lay_out(settings, tuning, *table.shape)
    panel = panel or paper_fit.peel_all(table, layout, tuning, deadline)
    return paper_fit.assemble(settings, tuning, table, layout, panel)


def _scaled(X: np.ndarray, scaling: Scaling | None) -> np.ndarray:
    X = np.ascontiguousarray(X, np.float64)
    return X if scaling is None else scaling.apply(X)
