"""Column scaling that survives constant columns and extreme values.

scikit-learn's scalers overflow near 1e200, and take longer than a small table's fit.
"""

from collections.abc import Callable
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

    def moments(unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = X / unit
        mean = values.mean(axis=0)
        values -= mean
        return mean, np.sqrt(np.einsum("ij,ij->j", values, values) / len(X))

    def quartiles(unit: np.ndarray) -> np.ndarray:
        return np.quantile(X / unit, [0.25, 0.5, 0.75], axis=0)

    return scaling_from(scale, X.min(axis=0), X.max(axis=0), moments, quartiles, indicator)


def scaling_from(
    scale: str,
    low: np.ndarray,
    high: np.ndarray,
    moments: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    quartiles: Callable[[np.ndarray], np.ndarray],
    indicator: np.ndarray | None,
) -> Scaling | None:
    """Return the scaling of columns that range from `low` to `high`.

    `moments(unit)` gives the mean and standard deviation of the columns over `unit`, and
    `quartiles(unit)` their quartiles. Constant columns stay flat, and indicators as encoded.
    """
    if scale == "none":
        return None
    # Dividing by a power of two is exact, and keeps squares and differences finite.
    unit = np.ldexp(0.5, np.frexp(np.maximum(-low, high))[1])
    center, spread = low / unit, high / unit - low / unit
    if scale != "minmax":
        center, deviation = moments(unit)
        # A long sum can miss a constant by more than the constant's own rounding.
        spread = np.minimum(deviation, spread)
    if scale == "robust":
        first, center, third = quartiles(unit)
        spread = np.where(third - first > _ROUNDING * abs(center), third - first, spread)
    with np.errstate(over="ignore"):
        center, spread = center * unit, np.minimum(spread * unit, _LARGEST)
    spread = np.where(spread > _ROUNDING * abs(center), spread, np.maximum(abs(center), 1.0))
    if indicator is not None:
        center, spread = np.where(indicator, 0.0, center), np.where(indicator, 1.0, spread)
    return Scaling(center, spread)
