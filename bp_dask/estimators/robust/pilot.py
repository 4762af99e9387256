"""Order a sample from the inside out, by one plain peeling of its ranks."""

import numpy as np
from scipy.special import ndtri

from bp_dask.core.expansions import evaluate
from bp_dask.core.peeling import peel
from bp_dask.estimators.robust.model import NU, mean_weights

PILOT_ROWS = 256
# A row this far out in one column is already outside every boundary.
_FARTHEST = 10.0


def inside_out(Z: np.ndarray, bulk: np.ndarray, indicator: np.ndarray) -> np.ndarray:
    """The positions of the rows of Z, innermost first. `bulk` is Z with gross values clipped."""
    view = np.where(indicator, bulk, _normal_scores(bulk))
    # Ranks hide how far out a gross value is, so what was clipped is added back.
    view += (Z - bulk).clip(-_FARTHEST, _FARTHEST)
    first = np.ascontiguousarray(view[:PILOT_ROWS])
    gamma = 2 / max(view.var(axis=0).sum(), 1e-6)
    weights = mean_weights(peel(first, gamma, NU).boundaries, len(first))
    distance = evaluate(first, weights, np.array([0, len(first)]), view, gamma)[0]
    return np.argsort(distance, kind="stable")


def _normal_scores(Z: np.ndarray) -> np.ndarray:
    """Replace each value by the normal quantile of its rank; ties share their middle rank."""
    rows = len(Z)
    by_column = np.ascontiguousarray(Z.T)
    order = (by_column.argsort(axis=1) + np.arange(0, Z.size, rows)[:, None]).ravel()
    ordered = by_column.ravel()[order]
    new = np.ones(Z.size, bool)
    new[1:] = ordered[1:] != ordered[:-1]
    new[::rows] = True
    starts = np.flatnonzero(new)
    ties = np.diff(starts, append=Z.size)
    quantiles = ndtri((np.arange(2 * rows - 1) + 2) / (2 * rows + 2))
    scores = np.empty(Z.size)
    scores[order] = quantiles[2 * (starts % rows) + ties - 1].repeat(ties)
    return scores.reshape(-1, rows).T
