"""Fit the ensemble: rank the sample by a pilot peeling, then whiten and peel for each member."""

import math

import numpy as np
from scipy.special import ndtri

from bp_dask.core.expansions import evaluate
from bp_dask.core.peeling import Boundaries, peel
from bp_dask.estimators.robust.columns import BULK, fit_columns
from bp_dask.estimators.robust.model import NU, RobustModel
from bp_dask.estimators.robust.subsets import deal_columns

SAMPLE_ROWS = 2048
MEMBER_ROWS = 32
PILOT_ROWS = 256
# The share of the sample, innermost first, that gives the covariances.
CORE = 0.75
# Members draw their rows from the innermost 60% to 100%. The strict ones see a cluster of
# outliers from outside, and the lenient ones keep a small mode from being flagged whole.
POOLS = (0.6, 1.0)
# gamma times the number of a member's columns, from the first member to the last. Wide kernels
# peel deep and see the overall shape; narrow ones see gaps inside it.
SHARPNESS = (0.5, 16.0)
# Where a member's distance turns logarithmic, in mean squared standard deviations.
KNEE = 2.0
RIDGE = 0.05
# A column that is nearly constant in the core must not be blown up without limit.
LEAST_VARIANCE = 0.15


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
    sample = np.asarray(sample[:SAMPLE_ROWS], dtype=float)
    rows, width = sample.shape
    indicator = np.zeros(width, bool) if indicator is None else np.asarray(indicator, bool)
    columns = fit_columns(sample, indicator)
    Z = columns.transform(sample)
    bulk = Z.clip(-BULK * columns.gain, BULK * columns.gain)

    # Ranks hide how far out a gross value is, so what the bulk cuts off is added back.
    pilot_view = np.where(indicator, bulk, _normal_scores(bulk)) + (Z - bulk).clip(-10, 10)
    inward = np.argsort(_pilot_scores(pilot_view), kind="stable")
    core = bulk[np.sort(inward[: math.ceil(CORE * rows)])]
    core -= core.mean(axis=0)

    features = deal_columns(core, n_estimators, rng)
    whitening = _whitening(core, features, np.where(indicator, 1.0, LEAST_VARIANCE))
    sharpness = np.geomspace(*SHARPNESS, len(features))
    whitening *= np.sqrt(sharpness / features.shape[1])[:, None, None]
    # In a small table, outliers would vouch for each other if most rows were in every member.
    size = max(min(max_samples or min(MEMBER_ROWS, rows // 4), rows), 3)
    shares = rng.permutation(np.linspace(*POOLS, len(features)))
    pools = np.maximum(size, np.ceil(shares * rows)).astype(int)
    drawn = inward[np.array([rng.choice(pool, size, replace=False) for pool in pools])]
    values = Z[drawn[:, :, None], features[:, None, :]]
    # Unlike BLAS, einsum treats each row alike, so equal rows stay equal.
    points = np.einsum("mic,mac->mia", values, whitening, order="C")

    weights = np.array([_weights(peel(each, 1.0, NU).boundaries, size) for each in points])
    return RobustModel(
        columns, features, whitening, points, weights, _single(points), KNEE * sharpness
    )


def _normal_scores(Z: np.ndarray) -> np.ndarray:
    """Replace each value by the normal quantile of its rank; ties share their middle rank."""
    rows = len(Z)
    order = np.argsort(Z, axis=0)
    ordered = np.take_along_axis(Z, order, axis=0)
    places = np.arange(rows)[:, None]
    step, edge = ordered[1:] != ordered[:-1], np.ones((1, Z.shape[1]), bool)
    first = np.maximum.accumulate(places * np.vstack([edge, step]))
    last = np.minimum.accumulate(np.where(np.vstack([step, edge]), places, rows)[::-1])[::-1]
    quantiles = ndtri((np.arange(2 * rows - 1) + 2) / (2 * rows + 2))
    scores = np.empty_like(Z)
    np.put_along_axis(scores, order, quantiles[first + last], axis=0)
    return scores


def _pilot_scores(view: np.ndarray) -> np.ndarray:
    """Each row's mean distance, up to a constant, from the boundaries of the first rows."""
    first = np.ascontiguousarray(view[:PILOT_ROWS])
    gamma = 1 / max(view.var(axis=0).sum(), 1e-6)
    weights = _weights(peel(first, gamma, NU).boundaries, len(first))
    return evaluate(first, weights, np.array([0, len(first)]), view, gamma)[0]


def _weights(boundaries: Boundaries, rows: int) -> np.ndarray:
    """The rows' multipliers in the mean of all boundaries."""
    return np.bincount(boundaries.support, boundaries.alpha, rows) / len(boundaries.level)


def _whitening(core: np.ndarray, features: np.ndarray, least: np.ndarray) -> np.ndarray:
    """One matrix per member that decorrelates its columns and gives them unit variance."""
    rows, width = len(core), features.shape[1]
    by_column = np.ascontiguousarray(core.T)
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


def _single(points: np.ndarray) -> np.ndarray:
    """Which points of each member have no copy in it."""
    single = np.empty(points.shape[:2], bool)
    # Any projection will do for which different points are most unlikely to coincide.
    keys = (points * np.sqrt(np.arange(points.shape[2]) + np.pi)).sum(axis=2)
    order = np.argsort(keys, axis=1)
    step = np.diff(np.take_along_axis(keys, order, axis=1), prepend=-np.inf, append=np.inf) > 0
    np.put_along_axis(single, order, step[:, 1:] & step[:, :-1], axis=1)
    return single
