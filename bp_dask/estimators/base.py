"""What the four estimators share: checking input, and scikit-learn's signs and methods."""

import warnings
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OutlierMixin
from sklearn.utils.validation import check_is_fitted, check_random_state, validate_data

from bp_dask.errors import UsageError
from bp_dask.estimators.detector import Fit, Model, fit_detector
from bp_dask.estimators.paper_model import PaperModel
from bp_dask.estimators.settings import MIN_ROWS, DetectorSettings, Tuning


class Boundary(NamedTuple):
    """f(x) = rho - sum_i alpha_i exp(-gamma |X[support_i] - x|^2), positive outside."""

    support: np.ndarray
    alpha: np.ndarray
    rho: float


class PeelingEstimator(OutlierMixin, BaseEstimator):
    """A subclass stores its parameters, and turns them into settings in `_options`."""

    contamination: float | None
    fence: float | None

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Peel the rows of X and score them. `y` is ignored."""
        settings, tuning = self._options()
        fit = fit_detector(settings, self._checked(X, fitting=True), None, tuning=tuning)
        for warning in fit.warnings:
            warnings.warn(warning, UserWarning, stacklevel=2)
        self._fit = fit
        self.outlier_scores_ = fit.scores
        self.threshold_ = fit.detector.threshold
        self.offset_ = -self.threshold_
        return self

    def fit_predict(self, X: ArrayLike, y: object = None) -> np.ndarray:
        """Fit, and return -1 for each outlier of X and +1 for each inlier."""
        self.fit(X)
        return np.where(self.outlier_scores_ > self.threshold_, -1, 1)

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return -1 for each outlier and +1 for each inlier."""
        return np.where(self.decision_function(X) < 0, -1, 1)

    def decision_function(self, X: ArrayLike) -> np.ndarray:
        """Return the threshold minus each row's outlier score: negative for outliers."""
        return self.score_samples(X) - self.offset_

    def score_samples(self, X: ArrayLike) -> np.ndarray:
        """Return minus each row's outlier score: the lower, the more outlying."""
        return -self._fitted.detector.score(self._checked(X))

    def explain(self, X: ArrayLike) -> Any:
        """Return each column's share in each row's score; a row's shares sum to 1.

        The result has the shape of X, and for a DataFrame its index and columns too.
        """
        shares = self._fitted.detector.explain(self._checked(X))
        frame: Any = X
        if hasattr(frame, "iloc"):
            return type(frame)(shares, index=frame.index, columns=frame.columns)
        return shares

    def boundary_distances(self, X: ArrayLike, member: int = 0) -> np.ndarray:
        """Return each row's signed distance to each boundary, outermost first; positive outside.

        In an ensemble the boundaries are those of one `member`.
        """
        model = self._model
        if not isinstance(member, Integral) or not 0 <= member < len(model.features):
            raise UsageError(f"member must be from 0 to {len(model.features) - 1}, not {member!r}")
        return model.boundary_distances(self._checked(X), member)

    @property
    def _fitted(self) -> Fit:
        check_is_fitted(self, "outlier_scores_")
        return self._fit

    @property
    def _model(self) -> Model:
        model = self._fitted.detector.model
        assert model is not None  # Only a table of text alone has none.
        return model

    def _options(self) -> tuple[DetectorSettings, Tuning]:
        raise NotImplementedError

    def _settings(self, method: str, random_state: Any = 0, **options: Any) -> DetectorSettings:
        if isinstance(random_state, np.random.Generator):
            random_state = random_state.integers(2**31)
        elif not isinstance(random_state, Integral):
            random_state = check_random_state(random_state).randint(2**31 - 1)
        fence = self.fence if self.contamination is None else None
        return DetectorSettings(method, "none", random_state, self.contamination, fence, **options)

    def _checked(self, X: ArrayLike, fitting: bool = False) -> np.ndarray:
        # scikit-learn's check takes longer than a small table's fit; a plain array needs little.
        if (
            fitting
            and type(X) is np.ndarray
            and X.dtype == np.float64
            and X.ndim == 2
            and X.shape[0] >= MIN_ROWS
            and X.shape[1]
            and np.isfinite(X).all()
        ):
            self.n_features_in_ = X.shape[1]
            if hasattr(self, "feature_names_in_"):
                del self.feature_names_in_
            return np.ascontiguousarray(X)
        least = MIN_ROWS if fitting else 0  # A partition of a Dask collection may be empty.
        return validate_data(
            self, X, reset=fitting, dtype=np.float64, order="C", ensure_min_samples=least
        )


class PaperEstimator(PeelingEstimator):
    """The paper's methods, whose boundaries rest on training rows."""

    @property
    def depth_(self) -> np.ndarray:
        """The boundary, counted from 1, that peeled each training row.

        Equal rows share the mean of their depths, and an ensemble gives the mean over its members.
        """
        fit = self._fitted
        if fit.depth is None or len(fit.depth) != len(fit.scores):
            raise AttributeError("with max_samples most rows have no depth; use boundary_distances")
        depth = np.empty(len(fit.scores))
        depth[fit.order] = fit.depth
        return depth

    def _boundaries(self) -> list[list[Boundary]]:
        model, order = self._fitted.detector.model, self._fitted.order
        assert isinstance(model, PaperModel)
        assert order is not None
        found = []
        for view, (start, support, alpha, level), _ in model.members:
            rows = order[support if view.rows is None else view.rows[support]]
            parts = np.split(rows, start[1:-1]), np.split(alpha, start[1:-1]), (1 - level).tolist()
            found.append([Boundary(*each) for each in zip(*parts, strict=True)])
        return [found[index] for index in model.choice]
