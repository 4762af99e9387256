"""Robust Boundary Peeling on arrays. docs/rbp.md describes the method."""

from bp_dask.estimators.robust.fitting import SAMPLE_ROWS, fit_robust
from bp_dask.estimators.robust.model import RobustModel
from bp_dask.estimators.robust.threshold import LEVELS, robust_threshold

__all__ = ["LEVELS", "SAMPLE_ROWS", "RobustModel", "fit_robust", "robust_threshold"]
