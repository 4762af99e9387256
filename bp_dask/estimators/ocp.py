"""One-Class Peeling."""

from bp_dask.estimators.base import Boundary, PaperEstimator
from bp_dask.estimators.paper_fit import OCP_NU
from bp_dask.estimators.settings import DetectorSettings, Tuning
from bp_dask.estimators.thresholds import PAPER_FENCE


class OneClassPeeling(PaperEstimator):
    """Peel to find the centre of the data, and score each row by its distance from that centre.

    The centre is the mean of the rows that the last boundary was fitted to. With p columns,
    d = 1 - exp(-|x - centre|^2 / p^2), and the score is (d - median d) / MAD(d).

    Parameters
    ----------
    nu : float, default=0.0001
        The least share of the remaining rows that each boundary peels.
    gamma : float, optional
        The boundaries' kernel is exp(-gamma |x - y|^2). The default is 1 / p.
    fence : float, default=1.5
        Rows that score above Q3 + fence * IQR are outliers.
    contamination : float, optional
        Flag this share of the training rows instead of using the fence.

    Attributes
    ----------
    outlier_scores_, threshold_, depth_, boundaries_
        As in `BoundaryPeeling`.

    Examples
    --------
    >>> import numpy as np
    >>> from bp_dask import OneClassPeeling
    >>> X = np.random.default_rng(0).normal(size=(200, 4))
    >>> OneClassPeeling().fit(X).predict([[0, 0, 0, 0], [6, 6, 6, 6]]).tolist()
    [1, -1]
    """

    def __init__(
        self,
        *,
        nu: float = OCP_NU,
        gamma: float | None = None,
        fence: float = PAPER_FENCE,
        contamination: float | None = None,
    ) -> None:
        self.nu = nu
        self.gamma = gamma
        self.fence = fence
        self.contamination = contamination

    @property
    def boundaries_(self) -> list[Boundary]:
        return self._boundaries()[0]

    def _options(self) -> tuple[DetectorSettings, Tuning]:
        return self._settings("ocp"), Tuning(self.nu, self.gamma)
