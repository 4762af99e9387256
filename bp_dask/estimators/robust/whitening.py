"""Give each member a space in which its columns are uncorrelated and of unit variance."""

import numpy as np

RIDGE = 0.05
# A column that is nearly constant in the core must not be blown up without limit.
LEAST_VARIANCE = 0.15
# Every fourth member measures spread inside neighbourhoods. The spread of a whole table includes
# the distance between its clusters, and beside that a row between two of them looks ordinary.
LOCAL = slice(0, None, 4)
NEIGHBOURHOODS = 32


def fit_whitening(core: np.ndarray, features: np.ndarray, indicator: np.ndarray) -> np.ndarray:
    """One matrix for each member. `core` is centred, and its rows are in no particular order."""
    # A category's rarity is already on its own scale.
    least = np.where(indicator, 1.0, LEAST_VARIANCE)
    whitening = _whitening(core, features, least)
    centres, rest = np.split(core, [max(min(NEIGHBOURHOODS, len(core) // 4), 1)])
    # Rounding makes centres that are equally near tie on every machine.
    nearest = (np.square(centres).sum(axis=1) - 2 * rest @ centres.T).round(6).argmin(axis=1)
    whitening[LOCAL] = _whitening((rest - centres[nearest]) / np.sqrt(2), features[LOCAL], least)
    return whitening


def _whitening(deviations: np.ndarray, features: np.ndarray, least: np.ndarray) -> np.ndarray:
    rows, width = len(deviations), features.shape[1]
    by_column = np.ascontiguousarray(deviations.T)
    covariance = np.array([(block := by_column[each]) @ block.T for each in features]) / rows
    diagonal = np.arange(width)
    variance = np.maximum(covariance[:, diagonal, diagonal], least[features])
    # The second term matters when there are few rows for each column.
    ridge = (RIDGE + width / rows) * variance.mean(axis=1, keepdims=True)
    covariance[:, diagonal, diagonal] = variance + ridge
    whitening = np.linalg.inv(np.linalg.cholesky(covariance))
    # The ridge shrinks the whitened core; this is the variance per axis that it is left with.
    left = 1 - ridge[:, 0] * np.square(whitening).sum(axis=(1, 2)) / width
    return whitening / np.sqrt(np.maximum(left, 0.2))[:, None, None]
