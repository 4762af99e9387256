"""Which numbers follow from others: sums, products and looser fits, spans and orders."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numba.core import types

from bp_dask.checks import kernels
from bp_dask.core.compiler import MATRIX, entry

MAX_TERMS = 8
# A relation must leave no more than this share of its target's spread.
_LEFT = 0.5
# A term must take this share of the variance that the others leave.
_WORTH = 0.2
_MOSTLY = 0.7
_ROWS_PER_TERM = 12
_SEARCH_ROWS = 2048
# Relations are sought among this many columns at a time, which keeps a wide table's fit linear.
_BLOCK = 128
_MAX_DATES = 8
_MAX_ORDERED = 64


@dataclass(frozen=True, eq=False)
class Relations:
    """Weighted sums that are nearly constant. The first member is the target, with weight 1."""

    members: np.ndarray  # [relation, term]: places among the numbers.
    weights: np.ndarray  # [relation, term]; 0 where a relation has fewer terms.
    logged: np.ndarray  # [relation]: whether it holds between logarithms, as a product does.

    @classmethod
    def fit(cls, values: np.ndarray, usable: np.ndarray, bounds: np.ndarray) -> Self:
        """Search the `usable` rows of [number, row]. Values beyond `bounds` take no part."""
        values = values[:, :_SEARCH_ROWS]
        inside = np.where((values < bounds[:, :1]) | (values > bounds[:, 1:]), np.nan, values)
        positive = usable & (2 * (values > 0).sum(axis=1) > values.shape[1])
        best: dict[int, _Fit] = {}
        for logged, chosen in enumerate(map(np.flatnonzero, (usable, positive))):
            if len(chosen) > 1:
                for fit in _search(logarithms(inside[chosen]) if logged else inside[chosen]):
                    members = chosen[fit.members]
                    miss = fit.miss + (fit.level if logged else 0)
                    # A plain sum reads better, and is blind to no zero.
                    if members[0] not in best or miss < best[members[0]].miss - 0.05:
                        best[members[0]] = fit._replace(members=members, miss=miss, logged=logged)
        # One relation is found once from each of its members; a total is the one to keep.
        fits: dict[frozenset[int], _Fit] = {}
        for fit in sorted(best.values(), key=lambda fit: ((fit.weights > 0).sum(), fit.left)):
            fits.setdefault(frozenset(fit.members.tolist()), fit)
        members = np.zeros((len(fits), MAX_TERMS + 1), np.int64)
        weights = np.zeros(members.shape)
        for place, fit in enumerate(fits.values()):
            members[place] = fit.members[0]
            members[place, : len(fit.members)] = fit.members
            weights[place, : len(fit.members)] = fit.weights
        return cls(members, weights, np.array([fit.logged for fit in fits.values()], bool))

    def sums(self, values: np.ndarray) -> np.ndarray:
        """[relation, row]: NaN where a member is blank, or has no logarithm."""
        members, sums = self.members, np.zeros((len(self.members), values.shape[1]))
        if not len(members):
            return sums
        # Compiled code trusts the shapes.
        if members.shape != self.weights.shape or members.min() < 0 or members.max() >= len(values):
            raise ValueError("the arrays of these checks do not fit together; fit them again")
        if self.logged.any():
            needed = np.unique(members[self.logged])
            moved = len(values) + needed.searchsorted(members)
            members = np.where(self.logged[:, None], moved, members)
            values = np.concatenate([values, logarithms(values[needed])])
        kernels.add_terms(values, members, self.weights, sums)
        return sums


def logarithms(values: np.ndarray) -> np.ndarray:
    """NaN for what is not positive."""
    return np.log(np.where(values > 0, values, np.nan))


def find_spans(values: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """[span, 2]: pairs of a start and an end, of dates, of clocks and of numbers, in this order.

    Two dates have a span if it varies less than they do. Any two columns have one if their ranges
    overlap, and yet the end is hardly ever the smaller.
    """
    spans: list[tuple[int, int]] = []
    for kind, most in (("date", _MAX_DATES), ("clock", _MAX_DATES), ("number", _MAX_ORDERED)):
        chosen = [place for place, own in enumerate(kinds.tolist()) if own == kind][:most]
        if len(chosen) < 2:
            continue
        some = values[chosen, :512]
        later = (some[:, None] < some).sum(axis=2)
        if kind == "number" and not ((0.03 * later >= later.T) & (later >= 20)).any():
            continue
        shifted = np.roll(some, 1, axis=1)
        by_chance = np.count_nonzero(shifted[:, None] > some, axis=2)
        found = (0.03 * later >= later.T) & (by_chance >= 15 + 5 * later.T) & (later >= 20)
        if kind != "number":
            spreads = _spread(some)
            between = _spread((some[:, None] - some).reshape(-1, some.shape[1]))
            close = between.reshape(later.shape) < _LEFT * np.minimum(spreads, spreads[:, None])
            found |= close & (later + np.tri(len(chosen), k=-1) / 2 > later.T)
        else:
            found &= by_chance >= some.shape[1] / 6
            # a <= b and b <= c make a <= c no news.
            found &= ~(found @ found)
        starts, ends = np.nonzero(found)
        strongest = np.argsort(-by_chance[starts, ends], kind="stable")[: 2 * len(chosen)]
        spans += [(chosen[starts[each]], chosen[ends[each]]) for each in strongest]
    return np.array(spans, np.int64).reshape(-1, 2)


class _Fit(NamedTuple):
    members: np.ndarray
    weights: np.ndarray
    left: float  # The share of the target's spread.
    miss: float  # The mean logarithm of the residuals, by which fits of one target compare.
    level: float  # The target's mean.
    logged: int = 0


def _search(values: np.ndarray) -> list[_Fit]:
    Z, order = np.empty(values.shape), np.arange(len(values))
    _standardise(values, Z)
    if len(Z) > _BLOCK:  # Columns that are much alike project alike, and so come to one block.
        order = np.argsort(np.abs(Z @ np.cos(np.arange(values.shape[1]) ** 2.0)), kind="stable")
    steps = min(MAX_TERMS, values.shape[1] // _ROWS_PER_TERM)
    fits = []
    for block in np.array_split(order, -(-len(Z) // _BLOCK)) if len(Z) > _BLOCK else [order]:
        chosen = np.full((len(block), steps + 1), -1, np.int64)
        _choose_terms(Z[block] @ Z[block].T, values.shape[1], chosen)
        for members in chosen[chosen[:, 0] >= 0]:
            if fit := _refined(values, block[members[members >= 0]]):
                fits.append(fit)
    return fits


@entry(MATRIX, types.float64[:, ::1])
def _standardise(values: Any, out: Any) -> None:
    """Give each number a mean of 0 and a length of 1. A blank becomes the mean."""
    for number in range(len(values)):
        row, found = values[number], out[number]
        size, count, total, squares = 1e-300, 0, 0.0, 0.0
        for i in range(len(row)):
            size, count = abs(row[i]) if abs(row[i]) > size else size, count + (row[i] == row[i])
        for i in range(len(row)):
            found[i] = row[i] / size if row[i] == row[i] else 0.0
            total += found[i]
        for i in range(len(row)):
            found[i] = found[i] - total / count if row[i] == row[i] else 0.0
            squares += found[i] * found[i]
        for i in range(len(row)):
            found[i] /= math.sqrt(squares) + 1e-300


@entry(MATRIX, types.int64, types.int64[:, ::1])
def _choose_terms(gram: Any, rows: int, chosen: Any) -> None:
    """For each target, add in turn the term that explains most of what is left.

    Its row of `chosen` gets those terms, and in the first place the target if they are promising.
    """
    width, steps = len(gram), chosen.shape[1] - 1
    shared, own, factors = np.empty(width), np.empty(width), np.empty((steps, width))
    # The best of many useless terms takes about this share.
    luck = max(0.02, 3 * math.log(2 * width) / rows)
    for target in range(width):
        for term in range(width):
            shared[term], own[term] = gram[target, term], gram[term, term]
        for step in range(steps):
            best, most = -1, luck * own[target]
            for term in range(width):
                gain = shared[term] * shared[term] / own[term]
                if term != target and own[term] > 1e-9 and gain > most:
                    best, most = term, gain
            if best < 0 or own[target] <= 1e-9:
                break
            chosen[target, step + 1], length = best, math.sqrt(own[best])
            for term in range(width):
                factor = gram[best, term]
                for earlier in range(step):
                    factor -= factors[earlier, best] * factors[earlier, term]
                factors[step, term] = factor / length
            for term in range(width):
                shared[term] -= factors[step, target] * factors[step, term]
                own[term] -= factors[step, term] * factors[step, term]
        # Blanks and wrong cells still blur the fit here, so it need not yet be as good as `_LEFT`.
        if own[target] < 0.5 < gram[target, target]:
            chosen[target, 0] = target


def _refined(values: np.ndarray, members: np.ndarray) -> _Fit | None:
    """Refit without the rows that fit worst, and drop the terms that then add little."""
    data = values[members]
    data = data[:, ~np.isnan(data).any(axis=0)]
    if data.shape[1] < max(_ROWS_PER_TERM * (len(members) - 1), 20):
        return None
    level = data[0].mean()
    data -= data.mean(axis=1, keepdims=True)
    scales = np.abs(data).mean(axis=1)
    if not (np.isfinite(scales) & (scales > 0)).all():
        return None
    data /= scales[:, None]
    inner, kept = data, np.arange(len(members))
    for trimming in range(4):
        mean = inner.mean(axis=1, keepdims=True)
        gram = (inner - mean) @ (inner - mean).T / inner.shape[1] + 1e-12 * np.eye(len(members))
        while True:
            inverse = np.linalg.inv(gram[kept[1:, None], kept[1:]])
            slopes = inverse @ gram[kept[1:], 0]
            variance = gram[0, 0] - slopes @ gram[kept[1:], 0]
            worth = np.square(slopes) / inverse.diagonal()
            if trimming < 2 or len(kept) == 2 or worth.min() > _WORTH * variance + 1e-10:
                break
            kept = np.delete(kept, 1 + worth.argmin())
        weights = np.append(1, -slopes)
        misses = np.abs(weights @ (data[kept] - mean[kept]))
        usual = np.partition(misses, rank := int(0.9 * len(misses)))[rank]
        inner = data[:, misses <= 2.5 * usual + 1e-9]
    # A column that is mostly one value is predicted well by any fit that says so.
    spread = np.partition(np.abs(data[0] - np.median(data[0])), rank)[rank]
    if (
        not usual < _LEFT * spread
        or np.mean(data[0] == np.median(data[0])) > _MOSTLY
        or not weights.all()
    ):
        return None
    miss = np.log(misses + 1e-6).mean() + np.log(scales[0])
    weights *= scales[0] / scales[kept]
    whole = np.round(weights)
    # Sums and products have whole weights, which a fit finds only nearly.
    if (whole != 0).all() and np.allclose(weights, whole, rtol=0.03, atol=0):
        exact = (whole * scales[kept] / scales[0]) @ data[kept]
        if np.partition(np.abs(exact - np.median(exact)), rank)[rank] <= 1.2 * usual + 1e-9:
            weights = whole
    return _Fit(members[kept], weights, usual / spread, miss, level)


def _spread(values: np.ndarray) -> np.ndarray:
    """The distance from the 10th to the 90th percentile of each row, NaNs aside."""
    ordered, rows = np.sort(values, axis=1), np.arange(len(values))
    counts = np.count_nonzero(ordered == ordered, axis=1)
    return ordered[rows, counts * 9 // 10] - ordered[rows, counts // 10]
