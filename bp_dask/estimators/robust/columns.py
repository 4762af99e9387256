"""Put every column on one scale and tame its tails, whatever its unit, offset or worst value."""

from typing import NamedTuple

import numpy as np

# Tails are compressed from about this many typical deviations on.
BEND = 8.0
# When a spread or a covariance is measured, tamed values count as no more than this.
BULK = 1.0
# One unit of a category's rarity counts as this many standard deviations.
RARITY_WEIGHT = 1.5
# Leaving a value that the whole sample shares counts as this many standard deviations, which is
# about what a lone exception inside a full sample gets.
JUMP = 50.0
# The tail is logarithmic plus this slope, so that an absurd value outranks any heavy tail.
_SLOPE = 0.01
# Further out all values are alike, which keeps their squares finite.
_FARTHEST = 1e12
_ROUNDING = 4 * np.finfo(float).eps


class Columns(NamedTuple):
    """For each column: z = gain * tame((x - center) / unit) + jump * sign(x - center)."""

    center: np.ndarray
    unit: np.ndarray
    gain: np.ndarray
    jump: np.ndarray

    def transform(self, X: np.ndarray) -> np.ndarray:
        deviation = _deviation(X, self.center)
        Z = _tame(deviation, self.unit)
        Z *= self.gain
        if self.jump.any():
            Z += self.jump * np.sign(deviation)
        return np.ascontiguousarray(Z)


def fit_columns(sample: np.ndarray, indicator: np.ndarray) -> Columns:
    """Centre on the median and scale the tamed values to unit variance."""
    rows, width = sample.shape
    center = np.sort(sample, axis=0)[rows // 2]
    deviation = _deviation(sample, center)
    # The upper quartile of the deviations that are not zero: a mostly equal column has one too.
    sizes = np.sort(np.abs(deviation), axis=0)
    differing = np.count_nonzero(sizes, axis=0)
    typical = sizes[rows - 1 - differing // 4, np.arange(width)]
    constant = differing == 0
    typical = np.where(constant, np.maximum(np.abs(center), 1.0), typical)
    unit = BEND * np.minimum(typical, np.finfo(float).max / (2 * BEND))
    spread = _tame(deviation, unit).clip(-BULK, BULK).std(axis=0)
    gain = 1 / np.where(constant, 1 / BEND, spread)
    # A category's rarity has a meaning of its own: rescaled, a balanced category would be noise.
    return Columns(
        center,
        np.where(indicator, 2 * BEND, unit),
        np.where(indicator, 2 * BEND * RARITY_WEIGHT, gain),
        np.where(constant & ~indicator, JUMP, 0.0),
    )


def _deviation(X: np.ndarray, center: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        deviation = X - center
    # 0.1 + 0.2 among values of 0.3 is no outlier.
    deviation[np.abs(deviation) <= _ROUNDING * np.abs(center)] = 0.0
    return deviation


def _tame(deviation: np.ndarray, unit: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        scaled = deviation / unit
    scaled.clip(-_FARTHEST, _FARTHEST, out=scaled)
    tamed = np.arcsinh(scaled)
    scaled *= _SLOPE
    tamed += scaled
    return tamed
