"""Put every column on one scale and tame its tails, whatever its unit, offset or worst value."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bp_dask.core.ensemble import FARTHEST, SLOPE, tame

# Tails are compressed from about this many typical deviations on.
BEND = 8.0
# When a spread or a covariance is measured, tamed values count as no more than this.
BULK = 1.0
# One unit of a category's rarity counts as this many standard deviations.
RARITY_WEIGHT = 1.5
# Leaving a value that the whole sample shares counts as this many standard deviations, which is
# about what a lone exception inside a full sample gets.
JUMP = 50.0
# Normal scores are exact at this many of a column's values, and linear in the tamed ones between.
KNOTS = 13
NO_RAMPS = np.empty((0, 0, 3), np.float32)
# Knots that are closer count as this far apart, so that rounding is not magnified.
_SHORTEST = 1e-3
_FLOAT = np.finfo(float)
# 0.1 + 0.2 among values of 0.3 is no outlier.
_ROUNDING = 4 * _FLOAT.eps


class Columns(NamedTuple):
    """For each column: z = gain * tame((x - center) / unit) + jump * sign(x - center)."""

    center: np.ndarray
    unit: np.ndarray
    gain: np.ndarray
    jump: np.ndarray

    def transform(self, X: np.ndarray) -> np.ndarray:
        """The definition, in float64."""
        deviation = _deviation(X, self.center)
        with np.errstate(over="ignore"):
            scaled = (deviation / self.unit).clip(-FARTHEST, FARTHEST)
        Z = (np.arcsinh(scaled) + SLOPE * scaled) * self.gain + self.jump * np.sign(deviation)
        return np.ascontiguousarray(Z)

    def tamed(self, X: np.ndarray, ramps: np.ndarray = NO_RAMPS) -> np.ndarray:
        """The same in float32 and several times as fast. `ramps` append the normal scores."""
        Z = np.empty((len(X), X.shape[1] * (2 if ramps.size else 1)))
        tame(X, self.packed(), ramps, Z)
        return Z

    def packed(self) -> np.ndarray:
        """The form that compiled code takes."""
        scale = 1 / np.maximum(self.unit, _FLOAT.tiny)
        rounding = _ROUNDING * np.abs(self.center) * scale
        return np.array([self.center, scale, self.gain, self.jump, rounding]).T.copy()


def fit_columns(sample: np.ndarray, indicator: np.ndarray) -> tuple[Columns, np.ndarray]:
    """Centre on the median and scale the tamed values to unit variance.

    Also return the ramps that lead from the tamed values to normal scores.
    """
    rows, width = sample.shape
    ordered = sample.T.copy()
    ordered.sort()
    center = ordered[:, rows // 2].copy()
    places, levels = _knot_places(rows)
    knots = ordered.T.take(places, axis=0)
    # The upper quartile of the deviations that are not zero: a mostly equal column has one too.
    with np.errstate(over="ignore"):
        sizes = np.abs(np.subtract(ordered, center[:, None], out=ordered), out=ordered)
    sizes.sort()
    differing = (sizes > _ROUNDING * np.abs(center[:, None])).sum(axis=1)
    typical = sizes[np.arange(width), rows - 1 - differing // 4]
    constant = differing == 0
    typical = np.where(constant, np.maximum(np.abs(center), 1.0), typical)
    unit = BEND * typical.clip(_FLOAT.tiny, _FLOAT.max / (2 * BEND))
    # A category's rarity has a meaning of its own: rescaled, a balanced category would be noise.
    unit[indicator] = 2 * BEND
    Z = Columns(center, unit, np.ones(width), np.zeros(width)).tamed(sample)
    bulk = Z.clip(-BULK, BULK, out=Z)
    bulk -= bulk.mean(axis=0)
    spread = np.sqrt(np.square(bulk, out=bulk).mean(axis=0))
    gain = 1 / np.where(constant | indicator, 1 / BEND, spread)
    gain[indicator] = 2 * BEND * RARITY_WEIGHT
    columns = Columns(center, unit, gain, np.where(constant & ~indicator, JUMP, 0.0))
    # All knots at zero leave a column as it is.
    return columns, _ramps(
        columns.tamed(np.ascontiguousarray(knots)).T * ~indicator[:, None], levels
    )


@lru_cache(64)
def _knot_places(rows: int) -> tuple[np.ndarray, np.ndarray]:
    """The knots' places among sorted values, and the normal scores [first, last] of tied knots."""
    reach = -_normal_quantile(1 / (rows + 1))
    levels = [math.erfc(-z / math.sqrt(2)) / 2 for z in np.linspace(-reach, reach, KNOTS)]
    places = np.rint(np.array(levels) * (rows + 1) - 1).clip(0, rows - 1).astype(int)
    places[0], places[-1] = 0, rows - 1
    edges = np.concatenate([[0], (places[1:] + places[:-1]) / 2, [rows - 1]])
    # A value that holds several knots has the middle rank of all that they stand for.
    ranks = (edges[:-1, None] + edges[None, 1:]) / 2
    np.fill_diagonal(ranks, places)
    return places, _normal_quantile((ranks + 1) / (rows + 1))


def _normal_quantile(level: Any) -> Any:
    # Tukey's approximation, which spares the import of SciPy.
    return 4.91 * (level**0.14 - (1 - level) ** 0.14)


def _ramps(knots: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """[column, ramp, 3], as compiled code takes them, from the knots [column, knot]."""
    tied = knots[:, :, None] == knots[:, None, :]
    scores = levels[tied.argmax(axis=2), KNOTS - 1 - tied[:, :, ::-1].argmax(axis=2)]
    ramps = np.ones((len(knots), KNOTS + 1, 3), np.float32)
    ramps[:, 0, 0], ramps[:, 0, 1] = knots[:, 0], scores[:, 0]
    ramps[:, 1:, 0], ramps[:, 1:-1, 1] = knots, (lengths := knots[:, 1:] - knots[:, :-1])
    ramps[:, 1:-1, 2] = (scores[:, 1:] - scores[:, :-1]) / np.maximum(lengths, _SHORTEST)
    ramps[:, -1, 1] = np.inf
    return ramps


def _deviation(X: np.ndarray, center: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        deviation = X - center
    deviation[np.abs(deviation) <= _ROUNDING * np.abs(center)] = 0.0
    return deviation
