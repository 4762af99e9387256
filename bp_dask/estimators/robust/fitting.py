"""Fit the ensemble: rank the sample by a pilot peeling, then whiten and peel for each member."""

import math

import numpy as np

from bp_dask.core.peeling import peel
from bp_dask.estimators.robust.columns import BULK, fit_columns
from bp_dask.estimators.robust.model import NU, RobustModel, mean_weights
from bp_dask.estimators.robust.pilot import inside_out
from bp_dask.estimators.robust.subsets import deal_columns
from bp_dask.estimators.robust.whitening import LOCAL, fit_whitening

SAMPLE_ROWS = 2048
MEMBER_ROWS = 48
# The share of the sample, innermost first, that gives the covariances.
CORE = 0.75
# Members draw their rows from the innermost 60% to 90%. The strict ones see a cluster of
# outliers from outside, and the lenient ones keep a small mode from being flagged whole.
POOLS = (0.6, 0.9)
# gamma times the number of a member's columns, from the first member to the last. Wide kernels
# peel deep and see the overall shape; narrow ones see gaps inside it.
SHARPNESS = (0.5, 16.0)
# Where a member's distance turns logarithmic, in mean squared standard deviations.
KNEE = 0.4


def fit_robust(
    sample: np.ndarray,
    indicator: np.ndarray | None = None,
    n_estimators: int | None = None,
    max_samples: int | None = None,
    seed: int = 0,
) -> RobustModel:
    """Fit to a finite sample of at least three rows, given in an order unrelated to their values.

    `indicator` marks the columns that hold the rarity of a category's level.
    """
    rng = np.random.default_rng(seed)
    sample = np.asarray(sample[: max(SAMPLE_ROWS, max_samples or 0)], dtype=float)
    rows, width = sample.shape
    indicator = np.zeros(width, bool) if indicator is None else np.asarray(indicator, bool)
    columns = fit_columns(sample, indicator)
    Z = columns.transform(sample)
    bulk = Z.clip(-BULK * columns.gain, BULK * columns.gain)

    order = inside_out(Z, bulk, indicator)
    core = bulk[np.sort(order[: math.ceil(CORE * rows)])]
    core -= core.mean(axis=0)

    features = deal_columns(core, n_estimators, rng)
    whitening = fit_whitening(core, features, indicator)
    sharpness = np.geomspace(*SHARPNESS, len(features))
    whitening *= np.sqrt(sharpness / features.shape[1])[:, None, None]
    # In a small table, outliers would vouch for each other if most rows were in every member.
    size = max(min(max_samples or min(MEMBER_ROWS, rows // 4), rows), 3)
    shares = rng.permutation(np.linspace(*POOLS, len(features)))
    # To a member that sees fine detail, the trimmed end of a clean table would look far away.
    shares[LOCAL] = 1.0
    pools = np.maximum(size, np.ceil(shares * rows)).astype(int)
    drawn = order[np.array([rng.choice(pool, size, replace=False) for pool in pools])]
    values = Z[drawn[:, :, None], features[:, None, :]]
    # Unlike BLAS, einsum treats each row alike, so equal rows stay equal.
    points = np.einsum("mic,mac->mia", values, whitening, order="C")

    weights = np.array([mean_weights(peel(each, 1.0, NU).boundaries, size) for each in points])
    return RobustModel(
        columns, features, whitening, points, weights, _single(points), KNEE * sharpness
    )


def _single(points: np.ndarray) -> np.ndarray:
    """Which points of each member have no copy in it."""
    single = np.empty(points.shape[:2], bool)
    # Any projection will do for which different points are most unlikely to coincide.
    keys = (points * np.sqrt(np.arange(points.shape[2]) + np.pi)).sum(axis=2)
    order = np.argsort(keys, axis=1)
    step = np.diff(np.take_along_axis(keys, order, axis=1), prepend=-np.inf, append=np.inf) > 0
    np.put_along_axis(single, order, step[:, 1:] & step[:, :-1], axis=1)
    return single
