"""Give each member a space in which its columns are uncorrelated and of unit variance."""

from collections.abc import Sequence

import numpy as np

from bp_dask.estimators.robust.kernels import whiten

RIDGE = 0.05
# A column that is nearly constant in the core must not be blown up without limit.
LEAST_VARIANCE = 0.05
# Every third member measures spread inside neighbourhoods. The spread of a whole table includes
# the distance between its clusters, and beside that a row between two of them looks ordinary.
LOCAL = slice(0, None, 3)
NEIGHBOURHOODS = 32
# Up to this width, the covariance of all columns is quicker to get than each member's.
_WHOLE_COLUMNS = 200


def fit_whitening(
    cores: Sequence[np.ndarray], features: np.ndarray, ranked: np.ndarray, indicator: np.ndarray
) -> np.ndarray:
    """One matrix for each member, from the core's tamed values or, if `ranked`, normal scores.

    Both `cores` are centred, and their rows are in no particular order.
    """
    (core, normal), (members, width) = cores, features.shape
    count = max(min(NEIGHBOURHOODS, len(core) // 4), 1)
    centres, rest = core[:count], core[count:]
    # Rounding makes centres that are equally near tie on every machine.
    nearest = (np.square(centres).sum(axis=1) - rest @ (2 * centres.T)).round(6).argmin(axis=1)
    local = np.zeros(members, bool)
    local[LOCAL] = True
    covariance, rows = np.empty((members, width, width)), np.full(members, len(core))
    for chosen, deviations in ((~(local | ranked), core), (ranked, normal)):
        covariance[chosen] = _covariances(deviations, features[chosen])
    covariance[local] = _covariances(rest - centres[nearest], features[local]) / 2
    rows[local] = len(rest)
    # A category's rarity is already on its own scale.
    least, whitening = np.where(indicator, 1.0, LEAST_VARIANCE), np.zeros(covariance.shape)
    # The ridge's second term matters when there are few rows for each column.
    whiten(covariance, least[features], RIDGE + width / rows, whitening)
    return whitening


def _covariances(deviations: np.ndarray, features: np.ndarray) -> np.ndarray:
    if deviations.shape[1] <= _WHOLE_COLUMNS:
        sums = (deviations.T @ deviations)[features[:, :, None], features[:, None, :]]
    else:
        blocks = deviations.T[features]
        sums = blocks @ blocks.transpose(0, 2, 1)
    return sums / len(deviations)
