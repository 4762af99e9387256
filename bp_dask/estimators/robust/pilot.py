"""Order a sample from the inside out, by one plain peeling of its ranks."""

import numpy as np

from bp_dask.core.expansions import evaluate
from bp_dask.core.peeling import mean_weights
from bp_dask.estimators.robust.model import NU

PILOT_ROWS = 256
PILOT_COLUMNS = 128
# A row this far out in one column is already outside every boundary.
_FARTHEST = 10.0


def inside_out(
    Z: np.ndarray, bulk: np.ndarray, normal: np.ndarray, indicator: np.ndarray
) -> np.ndarray:
    """The positions of the rows of Z, innermost first.

    `bulk` is Z with gross values clipped, and `normal` has its normal scores.
    """
    seen = slice(0, None, -(-Z.shape[1] // PILOT_COLUMNS))
    view = np.where(indicator[seen], bulk[:, seen], normal[:, seen])
    # Ranks hide how far out a gross value is, so what was clipped is added back.
    clipped = (Z - bulk).clip(-_FARTHEST, _FARTHEST)
    view += clipped[:, seen]
    if seen.step > 1:
        clipped[:, seen] = 0.0
        view = np.column_stack([view, np.linalg.norm(clipped, axis=1) / np.sqrt(seen.step)])
    first = np.ascontiguousarray(view[:PILOT_ROWS])
    gamma = 2 / max(view.var(axis=0).sum(), 1e-6)
    [weights] = mean_weights(first[None], gamma, NU)
    distance = evaluate(first, weights, np.array([0, len(first)]), view, gamma)[0]
    return np.argsort(distance, kind="stable")
