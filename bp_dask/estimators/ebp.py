"""Ensemble Boundary Peeling."""

from typing import Any

import numpy as np

from bp_dask.estimators.base import Boundary, PaperEstimator
from bp_dask.estimators.paper_fit import PAPER_NU
from bp_dask.estimators.settings import EBP_MEMBERS, DetectorSettings, Tuning
from bp_dask.estimators.thresholds import PAPER_FENCE


class EnsembleBoundaryPeeling(PaperEstimator):
    """Boundary Peeling on many random subsets of the columns.

    A row's score is the members' mean distance times their mean depth weight. The data is used as
    given, so scale it first.

    Parameters
    ----------
    n_estimators : int, default=50
        The number of members.
    max_features : int or float, optional
        Each member's columns, as a count or a fraction. The default is floor(sqrt(p)) of p.
    max_samples : int, optional
        Fit each member to this many rows, which makes the time linear in the rows. The default
        is all of them, as in the paper.
    aggregate : {"mean", "median", "max"}, default="mean"
        How the members' distances, and their weights, are combined.
    nu, gamma, depth_weight, fence, contamination
        As in `BoundaryPeeling`. The default `gamma` is 1 / p of the whole table.
    random_state : int, RandomState or Generator, optional
        Chooses the columns and rows. One integer gives the same result for any `n_jobs`.
    n_jobs : int, optional
        Members to fit at once, through joblib: in threads, or on the back end that is active.

    Attributes
    ----------
    outlier_scores_, threshold_
        As in `BoundaryPeeling`.
    depth_ : ndarray of shape (n_samples,)
        Each training row's mean depth over the members. Absent when the rows were sampled.
    estimators_features_ : list of ndarray
        Each member's columns.
    estimators_boundaries_ : list of lists of (support, alpha, rho)
        Each member's boundaries.

    Examples
    --------
    >>> import numpy as np
    >>> from bp_dask import EnsembleBoundaryPeeling
    >>> X = np.random.default_rng(0).normal(size=(200, 9))
    >>> X[7, 2] = 12
    >>> model = EnsembleBoundaryPeeling(random_state=0).fit(X)
    >>> int(model.predict(X)[7]), int(model.explain(X)[7].argmax())
    (-1, 2)
    """

    def __init__(
        self,
        n_estimators: int = EBP_MEMBERS,
        *,
        max_features: float | None = None,
        max_samples: int | None = None,
        aggregate: str = "mean",
        nu: float = PAPER_NU,
        gamma: float | None = None,
        depth_weight: bool = True,
        fence: float = PAPER_FENCE,
        contamination: float | None = None,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.n_estimators = n_estimators
        self.max_features = max_features
        self.max_samples = max_samples
        self.aggregate = aggregate
        self.nu = nu
        self.gamma = gamma
        self.depth_weight = depth_weight
        self.fence = fence
        self.contamination = contamination
        self.random_state = random_state
        self.n_jobs = n_jobs

    @property
    def estimators_features_(self) -> list[np.ndarray]:
        return list(self._model.features)

    @property
    def estimators_boundaries_(self) -> list[list[Boundary]]:
        return self._boundaries()

    def _options(self) -> tuple[DetectorSettings, Tuning]:
        settings = self._settings(
            "ebp",
            self.random_state,
            n_estimators=self.n_estimators,
            max_samples=self.max_samples,
            depth_weight=self.depth_weight,
        )
        tuning = Tuning(self.nu, self.gamma, self.max_features, self.aggregate, self.n_jobs)
        return settings, tuning
