"""Fit the ensemble: rank the sample by a pilot peeling, then whiten and peel for each member."""

import math

import numpy as np

from bp_dask.core.peeling import mean_weights
from bp_dask.estimators.robust.columns import BULK, fit_columns
from bp_dask.estimators.robust.kernels import place_points
from bp_dask.estimators.robust.model import NU, RobustModel
from bp_dask.estimators.robust.pilot import inside_out
from bp_dask.estimators.robust.subsets import column_order, deal_columns, hands_per_deck
from bp_dask.estimators.robust.whitening import LOCAL, fit_whitening

SAMPLE_ROWS = 2048
MEMBER_ROWS = 24
# One member for this many rows of the sample, within these limits.
ROWS_PER_MEMBER = 4
MEMBERS = (48, 192)
# The share of the sample, innermost first, that gives the covariances.
CORE = 0.75
# Members draw their rows from the innermost 50% to 90%. The strict ones see a cluster of
# outliers from outside, and the lenient ones keep a small mode from being flagged whole.
POOLS = (0.5, 0.9)
# To a local member the trimmed end of a clean table looks far away, so it trims least. But with
# no trimming, the highest scores would hang on which outliers happened to be drawn.
LOCAL_POOL = 0.95
# The range of gamma times the number of a member's columns. Wide kernels peel deep and see the
# overall shape; narrow ones see gaps inside it.
SHARPNESS = (0.5, 16.0)
# Where a member's distance turns logarithmic, in mean squared standard deviations.
KNEE = 0.4
# Another third of the members see normal scores in place of the tamed values. To them a long tail
# is nothing special, and the end of a short one is.
RANKED = slice(2, None, 3)
# A few members tell that a row is ordinary, and only the order of the highest takes many. After
# each share of the members, at least FIRST_ROUND, this share of the sample's rows goes on.
ROUNDS = ((0.15, 0.15), (0.375, 0.05))
FIRST_ROUND = 30
# A smaller sample could not place the cuts, and no table is so wide that its sample is smaller.
_LEAST_ROWS = 512
_SAMPLE_VALUES = 1 << 20


def fit_robust(
    sample: np.ndarray,
    indicator: np.ndarray | None = None,
    n_estimators: int | None = None,
    max_samples: int | None = None,
    seed: int = 0,
    marks: np.ndarray | None = None,
) -> RobustModel:
    """Fit to the first of at least three finite rows, given in an order unrelated to their values.

    `indicator` marks the columns that hold the rarity of a category's level. The order of the
    columns does not matter; the whole table's `marks` order those that are equal in the sample.
    """
    rng, width = np.random.default_rng(seed), sample.shape[1]
    most = min(max(_SAMPLE_VALUES // width, _LEAST_ROWS), SAMPLE_ROWS)
    sample = np.ascontiguousarray(sample[: max(most, max_samples or 0)], dtype=float)
    rows = len(sample)
    indicator = np.zeros(width, bool) if indicator is None else np.asarray(indicator, bool)
    columns, ramps = fit_columns(sample, indicator)
    both = columns.tamed(sample, ramps)

    # From here on the columns stand in an order that their values decide.
    place = column_order(both[:, :width], indicator, marks)
    both, indicator = both.take(np.append(place, place + width), axis=1), indicator[place]
    limit = BULK * columns.gain[place]
    bulk = both[:, :width].clip(-limit, limit)
    order = inside_out(both[:, :width], bulk, both[:, width:], indicator)
    inner = np.sort(order[: math.ceil(CORE * rows)])
    cores = [each - each.mean(axis=0) for each in (bulk[inner], both[inner, width:])]

    usual = min(max(rows // ROWS_PER_MEMBER, MEMBERS[0]), MEMBERS[1])
    members = n_estimators or max(usual, hands_per_deck(width))
    features = deal_columns(cores[0], members, rng)
    ranked = np.zeros(members, bool)
    ranked[RANKED] = True
    whitening = fit_whitening(cores, features, ranked, indicator)
    sharpness = np.exp(_spread(members, (math.sqrt(5) - 1) / 2, *np.log(SHARPNESS)))
    sharpness[LOCAL] = SHARPNESS[1]
    whitening *= np.sqrt(sharpness / features.shape[1])[:, None, None]
    # In a small table, outliers would vouch for each other if most rows were in every member.
    size = max(min(max_samples or min(MEMBER_ROWS, rows // 4), rows), 3)
    drawn = order[_draw(members, size, rows, rng)]
    points, single = np.empty((*drawn.shape, features.shape[1])), np.empty(drawn.shape, bool)
    place_points(both, drawn, features + width * ranked[:, None], whitening, points, single)

    weights = mean_weights(points, 1.0, NU)
    fitted = (place[features], whitening, points, weights, single, KNEE * sharpness)
    return RobustModel(columns, *fitted, ramps, ranked).with_rounds(
        sample, _plan(members, rows, width)
    )


def _spread(members: int, step: float, low: float, high: float) -> np.ndarray:
    """A value for each member. With an irrational step, any first few cover the range evenly."""
    return low + (high - low) * ((np.arange(members) * step + 0.5) % 1)


def _draw(members: int, size: int, rows: int, rng: np.random.Generator) -> np.ndarray:
    """Each member's places in the order from the inside out: one from each layer of its pool."""
    shares = _spread(members, math.sqrt(2) - 1, *POOLS)
    shares[LOCAL] = LOCAL_POOL
    pools = np.maximum(size, np.ceil(shares * rows)).astype(int)
    edges = np.arange(size + 1) * pools[:, None] // size
    return rng.integers(edges[:, :-1], edges[:, 1:])


def _plan(members: int, rows: int, width: int) -> list[tuple[int, int]]:
    """After how many members how many rows of the sample go on. Each round deals whole decks."""
    hands, plan = hands_per_deck(width), dict[int, int]()
    for part, share in ROUNDS if rows >= _LEAST_ROWS else ():
        end = hands * math.ceil(max(part * members, FIRST_ROUND) / hands)
        if end < members:
            plan.setdefault(end, max(round(share * rows), 64))
    return list(plan.items())
