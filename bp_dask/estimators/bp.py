"""Boundary Peeling."""

from bp_dask.estimators.base import Boundary, PaperEstimator
from bp_dask.estimators.paper_fit import PAPER_NU
from bp_dask.estimators.settings import DetectorSettings, Tuning
from bp_dask.estimators.thresholds import PAPER_FENCE


class BoundaryPeeling(PaperEstimator):
    """Fit a one-class SVM, peel off its support vectors, and repeat until two rows remain.

    A row's score is its mean signed distance to the boundaries, times the number of boundaries
    over its depth. The data is used as given, so scale it first.

    Parameters
    ----------
    nu : float, default=0.01
        The least share of the remaining rows that each boundary peels.
    gamma : float, optional
        The kernel is exp(-gamma |x - y|^2). The default is 1 / the number of columns.
    depth_weight : bool, default=True
        Whether to multiply the distance by boundaries / depth.
    fence : float, default=1.5
        Rows that score above Q3 + fence * IQR are outliers.
    contamination : float, optional
        Flag this share of the training rows instead of using the fence.

    Attributes
    ----------
    outlier_scores_ : ndarray of shape (n_samples,)
        The training rows' scores; higher is more outlying.
    threshold_ : float
        The score above which a row is an outlier. `offset_` is its negative.
    depth_ : ndarray of shape (n_samples,)
        The boundary, counted from 1, that peeled each training row.
    boundaries_ : list of (support, alpha, rho)
        Each boundary's support vectors, as rows of X, their multipliers, and its offset.

    Examples
    --------
    >>> import numpy as np
    >>> from bp_dask import BoundaryPeeling
    >>> X = np.random.default_rng(0).normal(size=(200, 4))
    >>> X[7] = 6
    >>> int(BoundaryPeeling().fit(X).outlier_scores_.argmax())
    7
    """

    def __init__(
        self,
        *,
        nu: float = PAPER_NU,
        gamma: float | None = None,
        depth_weight: bool = True,
        fence: float = PAPER_FENCE,
        contamination: float | None = None,
    ) -> None:
        self.nu = nu
        self.gamma = gamma
        self.depth_weight = depth_weight
        self.fence = fence
        self.contamination = contamination

    @property
    def boundaries_(self) -> list[Boundary]:
        return self._boundaries()[0]

    def _options(self) -> tuple[DetectorSettings, Tuning]:
        return self._settings("bp", depth_weight=self.depth_weight), Tuning(self.nu, self.gamma)
