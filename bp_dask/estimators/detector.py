"""A fitted detector of any method, from raw rows to scores: scaling, model and threshold.

Scans and the scikit-learn estimators both come through here. scikit-learn itself is not imported,
which saves each worker a second or two.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from bp_dask.core.compiler import load_entries
from bp_dask.errors import DatasetError
from bp_dask.estimators import paper_fit
from bp_dask.estimators.interrupt import check_deadline
from bp_dask.estimators.paper_model import PaperModel
from bp_dask.estimators.robust import RobustModel, fit_robust
from bp_dask.estimators.sampling import row_keys, sample_of, sample_size
from bp_dask.estimators.scaling import Scaling, fit_scaling
from bp_dask.estimators.settings import MIN_ROWS, DetectorSettings, Tuning
from bp_dask.estimators.thresholds import quantiles, threshold_from, threshold_levels

_CHUNK_ROWS = 100_000
_PAPER = Tuning()
_MODEL = "model."


class Model(Protocol):
    """What a method's fit gives. All rows are scaled, finite, C-ordered float64."""

    @property
    def noise(self) -> float:
        """Scores that differ by less are equal."""

    @property
    def features(self) -> Sequence[np.ndarray] | np.ndarray:
        """Each member's columns."""

    def score(self, X: np.ndarray) -> np.ndarray: ...
    def explain(self, X: np.ndarray) -> np.ndarray: ...
    def boundary_distances(self, X: np.ndarray, member: int) -> np.ndarray: ...
    def to_arrays(self) -> dict[str, np.ndarray]: ...


@dataclass(frozen=True, eq=False)
class Detector:
    """A row is an outlier when its score is above `threshold`."""

    settings: DetectorSettings
    scaling: Scaling | None
    model: Model
    threshold: float = float("inf")

    def score(self, X: np.ndarray, deadline: float | None = None) -> np.ndarray:
        scores = np.empty(len(X))
        for first in range(0, len(X), _CHUNK_ROWS):
            check_deadline(deadline)
            part = slice(first, first + _CHUNK_ROWS)
            scores[part] = self.model.score(_scaled(X[part], self.scaling))
        return scores

    def explain(self, X: np.ndarray) -> np.ndarray:
        """Each column's share in each row's score; equal shares where nothing stands out."""
        if not len(X):
            return np.empty(X.shape)
        parts = self.model.explain(_scaled(X, self.scaling))
        total = parts.sum(axis=1, keepdims=True)
        return np.divide(parts, total, out=np.full(X.shape, 1 / X.shape[1]), where=total > 0)

    def with_quantiles(self, values: Sequence[float]) -> Self:
        """Set the threshold from the scores' quantiles at `threshold_levels`."""
        return replace(self, threshold=threshold_from(self.settings, values, self.model))

    def to_arrays(self) -> dict[str, np.ndarray]:
        arrays = {_MODEL + name: array for name, array in self.model.to_arrays().items()}
        arrays["settings"] = np.array(json.dumps(asdict(self.settings)))
        arrays["threshold"] = np.array(self.threshold)
        return arrays if self.scaling is None else {**arrays, **self.scaling._asdict()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        settings = DetectorSettings(**json.loads(str(arrays["settings"])))
        scaling = None if settings.scale == "none" else Scaling(arrays["center"], arrays["spread"])
        own = {key.removeprefix(_MODEL): arrays[key] for key in arrays if key.startswith(_MODEL)}
        model = (RobustModel if settings.method == "rbp" else PaperModel).from_arrays(own)
        return cls(settings, scaling, model, float(arrays["threshold"]))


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
    scaling: Scaling | None = None,
    tuning: Tuning = _PAPER,
) -> Fit:
    """Fit to finite rows and score them.

    `indicator` marks the features that encode categories. `shares` are all the values of
    `fit_share`, if the work was split. `scaling` is for a sample of a table that was scaled whole.
    """
    table, order, scaling = _prepare(settings, X, indicator, scaling)
    peelings = None if settings.sampled or not shares else [p for share in shares for p in share]
    model, depth, warnings = _fit_model(settings, tuning, table, indicator, peelings, deadline)
    detector = Detector(settings, scaling, model)
    if settings.sampled and shares:
        scores = np.concatenate(shares)
    elif isinstance(model, PaperModel) and len(table) == len(X):
        scores = np.empty(len(X))
        scores[order] = model.scores
    else:
        scores = detector.score(X, deadline)
    detector = detector.with_quantiles(quantiles(scores, threshold_levels(settings)))
    return Fit(detector, scores, warnings, order, depth)


def fit_share(
    settings: DetectorSettings,
    X: np.ndarray,
    indicator: np.ndarray | None,
    index: int,
    count: int,
    deadline: float | None = None,
) -> Any:
    """Do one of `count` parts of a fit's work, for `fit_detector` to join."""
    table, _, scaling = _prepare(settings, X, indicator, None)
    if not settings.sampled:
        layout = paper_fit.lay_out(settings, _PAPER, *table.shape)
        return paper_fit.peel_share(table, layout, index, count, deadline)
    # Fitting a sample is cheap beside scoring the table, so each share fits the same model.
    model, _, _ = _fit_model(settings, _PAPER, table, indicator, None, deadline)
    return Detector(settings, scaling, model).score(np.array_split(X, count)[index], deadline)


def warm_up(on_compile: Callable[[], None]) -> None:
    """Load the core. If this machine has yet to compile it, call `on_compile` first."""
    load_entries(on_compile)


def _prepare(
    settings: DetectorSettings, X: np.ndarray, indicator: np.ndarray | None, scaling: Scaling | None
) -> tuple[np.ndarray, np.ndarray, Scaling | None]:
    """Return the scaled rows to fit, where each is in X, and the scaling.

    The rows are sorted by a hash of their values, so a shuffled table gives the very same bits.
    """
    if len(X) < MIN_ROWS or not X.shape[1]:
        raise DatasetError(
            f"has {len(X)} row(s) of {X.shape[1]} feature(s); finding outliers takes at least "
            f"{MIN_ROWS} rows and 1 feature"
        )
    keys = row_keys(X, settings.seed if settings.sampled else 0)
    order = keys.argsort()
    if scaling is None and settings.scale != "none":
        scaling = fit_scaling(X.take(order, axis=0), settings.scale, indicator)
    if settings.sampled:
        order = order[sample_of(keys[order], sample_size(settings))]
    return _scaled(X.take(order, axis=0), scaling), order, scaling


def _fit_model(
    settings: DetectorSettings,
    tuning: Tuning,
    table: np.ndarray,
    indicator: np.ndarray | None,
    peelings: Sequence[Any] | None,
    deadline: float | None,
) -> tuple[Model, np.ndarray | None, list[str]]:
    if settings.method == "rbp":
        members, samples = settings.n_estimators, settings.max_samples
        return fit_robust(table, indicator, members, samples, settings.seed), None, []
    layout = paper_fit.lay_out(settings, tuning, *table.shape)
    peeled = peelings or paper_fit.peel_all(table, layout, tuning.n_jobs, deadline)
    return paper_fit.assemble(settings, tuning, table, layout, peeled)


def _scaled(X: np.ndarray, scaling: Scaling | None) -> np.ndarray:
    X = np.ascontiguousarray(X, np.float64)
    return X if scaling is None else scaling.apply(X)
