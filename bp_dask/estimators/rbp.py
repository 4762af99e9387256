"""Robust Boundary Peeling, the default detector."""

from typing import Any

import numpy as np

from bp_dask.estimators.base import PeelingEstimator
from bp_dask.estimators.settings import DetectorSettings, Tuning


class RobustBoundaryPeeling(PeelingEstimator):
    """Boundary Peeling on many small, whitened samples of the rows and columns.

    It also checks single cells. The data needs no scaling, and the time is linear in the rows.
    docs/internals/rbp.md has the method.

    Parameters
    ----------
    n_estimators : int, optional
        The number of members. The default is 192, fewer for a table under 768 rows, and always
        enough to cover every column. Only the highest rows are scored by all of them.
    max_samples : int, optional
        The rows that each member peels. The default is 24, or a quarter of a smaller table.
    fence : float, optional
        Flag scores above Q3 + fence * IQR. By default those above 5 are flagged.
    contamination : float, optional
        Flag this fraction of the training rows instead.
    random_state : int, RandomState or Generator, optional
        Chooses the members' rows and columns. One integer gives the same result for any order of
        the table's rows and columns.

    Attributes
    ----------
    outlier_scores_ : ndarray of shape (n_samples,)
        The training rows' scores: mild above 5, and strong above 10.
    threshold_ : float
        A row is an outlier when its score is above this.
    estimators_features_ : list of ndarray
        Each member's columns.

    Examples
    --------
    >>> import numpy as np
    >>> from bp_dask import RobustBoundaryPeeling
    >>> X = np.random.default_rng(0).normal(size=(500, 6)) * [1, 10, 100, 1, 1, 1]
    >>> X[7, 1] = 120
    >>> model = RobustBoundaryPeeling(random_state=0).fit(X)
    >>> int(model.predict(X)[7]), int(model.explain(X)[7].argmax())
    (-1, 1)
    """

    def __init__(
        self,
        n_estimators: int | None = None,
        *,
        max_samples: int | None = None,
        fence: float | None = None,
        contamination: float | None = None,
        random_state: Any = None,
    ) -> None:
        self.n_estimators = n_estimators
        self.max_samples = max_samples
        self.fence = fence
        self.contamination = contamination
        self.random_state = random_state

    @property
    def estimators_features_(self) -> list[np.ndarray]:
        return [np.sort(each) for each in self._model.features]

    def _options(self) -> tuple[DetectorSettings, Tuning]:
        settings = self._settings(
            "rbp", self.random_state, n_estimators=self.n_estimators, max_samples=self.max_samples
        )
        return settings, Tuning()
