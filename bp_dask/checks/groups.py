"""A number against the middle and the spread of its group."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bp_dask.checks.relations import logarithms
from bp_dask.checks.views import NOTHING, View, places

_MIN_ROWS = 5
# A group's spread starts from that of all groups, which counts as this many rows.
_PRIOR_ROWS = 10


@dataclass(frozen=True, eq=False)
class Groups:
    """The groups that the column `key` makes of the number at `slot`."""

    key: int
    slot: int
    logged: bool
    unit: float  # The number's resolution, in spreads.
    ids: np.ndarray  # Sorted.
    centers: np.ndarray  # For each id, and last a NaN for all others.
    spreads: np.ndarray

    @classmethod
    def fit(cls, key: int, slot: int, keys: np.ndarray, values: np.ndarray, unit: float) -> Self:
        """Fit to a sample's ids of the key and values of the number."""
        known = (keys != NOTHING) & ~np.isnan(values)
        keys, values = keys[known], values[known]
        low, middle, high = np.sort(values)[(np.array([0.03, 0.5, 0.97]) * len(values)).astype(int)]
        logged = bool(low > 0 and high - middle > 2 * (middle - low))
        if logged:
            keys, values, unit = keys[values > 0], np.log(values[values > 0]), unit / middle
        ids, codes, sizes = np.unique(keys, return_inverse=True, return_counts=True)
        centers = _quantiles(values, codes, sizes, 0.5)
        misses = np.abs(values - centers[codes])
        large = sizes >= _MIN_ROWS
        pooled = np.quantile(misses[large[codes]], 0.8) if large.any() else 0.0
        own = _quantiles(misses, codes, sizes, 0.8)
        spreads = (sizes * own + _PRIOR_ROWS * pooled) / (sizes + _PRIOR_ROWS)
        spreads = np.maximum(spreads, pooled / 4) + unit
        centers, spreads = (np.append(each[large], np.nan) for each in (centers, spreads))
        return cls(key, slot, logged, float(unit / (pooled + unit)), ids[large], centers, spreads)

    def of(self, view: View) -> np.ndarray:
        """Return each row's group, given the key's view."""
        ids, codes = view.levels
        return places(self.ids, ids)[codes]

    def deviations(self, values: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """Return how many spreads each value lies above its group's middle."""
        values = logarithms(values) if self.logged else values
        return (values - self.centers[groups]) / self.spreads[groups]

    def values_at(self, deviations: np.ndarray | float, groups: np.ndarray) -> np.ndarray:
        """The inverse of `deviations`."""
        values = self.centers[groups] + deviations * self.spreads[groups]
        return np.exp(values) if self.logged else values


def _quantiles(values: np.ndarray, codes: np.ndarray, sizes: np.ndarray, at: float) -> np.ndarray:
    order = np.argsort(values)
    # Small codes are sorted by radix, in a fraction of the time.
    order = order[np.argsort(codes[order].astype(np.uint16), kind="stable")]
    return values[order[sizes.cumsum() - sizes + (at * (sizes - 1) + 0.5).astype(int)]]
