"""Robust Boundary Peeling on arrays. docs/internals/rbp.md describes the method."""

from bp_dask.estimators.robust.fitting import SAMPLE_ROWS, fit_robust
from bp_dask.estimators.robust.model import RobustModel

__all__ = ["SAMPLE_ROWS", "RobustModel", "fit_robust"]
