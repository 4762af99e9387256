"""Column scaling that survives constant columns and extreme values.

scikit-learn's scalers overflow near 1e200, and take longer than a small table's fit.
"""

from typing import NamedTuple

import numpy as np

# A spread below this share of a column's values is rounding, which must not be magnified.
_ROUNDING = 1e-14
_LARGEST = 1e300


class Scaling(NamedTuple):
    """x -> (x - center) / spread."""

    center: np.ndarray
    spread: np.ndarray

    def apply(self, X: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            scaled = X - self.center
            scaled /= self.spread
        return np.clip(scaled, -_LARGEST, _LARGEST, out=scaled)


def fit_scaling(X: np.ndarray, scale: str, indicator: np.ndarray | None) -> Scaling | None:
    """Return the scaling that `scale` names, or None for "none"."""
    if scale == "none":
        return None
    low, high = X.min(axis=0), X.max(axis=0)
    # Dividing by a power of two is exact, and keeps squares and differences finite.
    unit = np.ldexp(0.5, np.frexp(np.maximum(-low, high))[1])
    if scale == "minmax":
        center, spread = low / unit, high / unit - low / unit
    else:
        X = X / unit
        center, spread = X.mean(axis=0), X.std(axis=0)
        # A long sum can miss a constant by more than the constant's own rounding.
        spread = np.minimum(spread, high / unit - low / unit)
    if scale == "robust":
        first, center, third = np.quantile(X, [0.25, 0.5, 0.75], axis=0)
        spread = np.where(third - first > _ROUNDING * abs(center), third - first, spread)
    with np.errstate(over="ignore"):
        return make_scaling(center * unit, np.minimum(spread * unit, _LARGEST), indicator)


def make_scaling(center: np.ndarray, spread: np.ndarray, indicator: np.ndarray | None) -> Scaling:
    """Return a scaling that leaves constant columns flat, and category indicators as encoded."""
    spread = np.where(spread > _ROUNDING * abs(center), spread, np.maximum(abs(center), 1.0))
    if indicator is not None:
        center, spread = np.where(indicator, 0.0, center), np.where(indicator, 1.0, spread)
    return Scaling(center, spread)
