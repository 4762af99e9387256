"""The heights that many points give to many others, in about linear time for few columns.

One series (see `core.series`) takes the pairs that lie near enough to a centre. What it leaves is
summed in the same way around other centres, or directly once that is cheaper. Costs are in units of
one term for one point.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numba.core import types

from bp_dask.core.compiler import FLOATS, INTEGERS, MATRIX, entry
from bp_dask.core.expansions import evaluate
from bp_dask.core.kernel import LOG2_E, Space
from bp_dask.core.pointers import pointer
from bp_dask.core.pool import TOLERANCE
from bp_dask.core.series import MAX_DEGREE, MAX_TERMS, Side, expand

# With more columns, a series has too many terms for all but the flattest kernels.
MAX_WIDTH = 7
# A point's *ring* around a centre is the first of these above its |z|^2. The last but one is so low
# that its points have no kernel with those beyond the series' horizon.
_LOWEST, _HIGHEST = -23, 7
_REACHES = np.append(2 ** (np.arange(_LOWEST, _HIGHEST + 1) / 2), np.inf)
_SAMPLE = 200
_WORTH_A_SERIES = 1.2e6
_WORTH_A_PLAN = 5e6
# Larger sums are halved: the halves may lie closer around a centre, and a stop is seen in time.
_WORTH_HALVING = 1e9
_NEVER = 1e30


class _Plan(NamedTuple):
    """A series around a centre, for the sources and the targets up to a last ring each."""

    cost: float
    centre: np.ndarray
    source_rings: np.ndarray
    target_rings: np.ndarray
    last_source: int
    last_target: int


def heights(
    points: np.ndarray,
    alpha: np.ndarray,
    X: np.ndarray,
    gamma: float,
    stop: np.ndarray,
    tolerance: float = TOLERANCE,
) -> tuple[np.ndarray, float]:
    """Return the sum of alpha_i (1 - K(points_i, x)) for each row x, and the most it can be off.

    `tolerance` is a share of the points' own typical height.
    """
    if _direct_cost(points, X) < _WORTH_A_SERIES:
        return _directly(points, alpha, X, gamma), 0.0
    with np.errstate(over="ignore", invalid="ignore"):
        total = alpha.sum()
        centre = np.array([(column * alpha).sum() for column in points.T]) / total
        squares = sum(np.square(points[:, i] - middle) for i, middle in enumerate(centre))
        typical = (alpha * np.fmin(gamma * squares, 1)).sum() / total
        bits = math.frexp(tolerance * typical + 1e-300)[1] - 1
        # Most sums are small, and one degree for all points costs less than a plan would save.
        degrees, terms = _degrees(bits, X.shape[1])
        last = _rings(points, centre, gamma).max(), _rings(X, centre, gamma).max()
        if terms[last] * (len(points) + len(X)) < min(_WORTH_A_PLAN, _direct_cost(points, X)):
            out, degree = np.empty(len(X)), np.full(max(len(points), len(X)), degrees[last])
            _expand(gamma, centre, points, degree, alpha, X, degree, out)
        else:
            out = _sum(points, alpha, X, gamma, bits, stop)
    return out, total * 2.0**bits


def _sum(
    points: np.ndarray, alpha: np.ndarray, X: np.ndarray, gamma: float, bits: int, stop: np.ndarray
) -> np.ndarray:
    """The heights, with no kernel off by more than 2^bits."""
    direct, out = _direct_cost(points, X), np.zeros(len(X))
    if stop[0] or not direct:
        return out
    plan = _plan(points, X, gamma, bits) if direct >= _WORTH_A_PLAN else None
    if plan is not None and plan.cost < 0.8 * direct:
        degrees = _degrees(bits, X.shape[1])[0]
        near, far, source_degrees = _split(
            plan.source_rings, plan.last_source, degrees[plan.last_target]
        )
        inside, outside, target_degrees = _split(
            plan.target_rings, plan.last_target, degrees[plan.last_source]
        )
        sources, weights, inner = points.take(near, axis=0), alpha[near], np.empty(len(inside))
        targets = X.take(inside, axis=0)
        _expand(
            gamma, plan.centre, sources, source_degrees, weights, targets, target_degrees, inner
        )
        out[inside] = inner
        out[outside] = _sum(sources, weights, X.take(outside, axis=0), gamma, bits, stop)
        return out + _sum(points.take(far, axis=0), alpha[far], X, gamma, bits, stop)
    if direct < _WORTH_HALVING:
        return _directly(points, alpha, X, gamma)
    if len(points) > len(X):
        for half in _halves(points):
            out += _sum(points.take(half, axis=0), alpha[half], X, gamma, bits, stop)
    else:
        for half in _halves(X):
            out[half] = _sum(points, alpha, X.take(half, axis=0), gamma, bits, stop)
    return out


def _plan(points: np.ndarray, X: np.ndarray, gamma: float, bits: int) -> _Plan:
    """The series that leaves the least cost, around the larger side's median or its middle."""
    terms, direct = _degrees(bits, X.shape[1])[1], _direct_cost(points, X)
    larger = max(X, points, key=len)
    sample, plans = np.sort(larger[:: len(larger) // _SAMPLE + 1], axis=0), []
    edge = len(sample) // 50
    for centre in (sample[len(sample) // 2], sample[edge] / 2 + sample[-1 - edge] / 2):
        rings = _rings(points, centre, gamma), _rings(X, centre, gamma)
        a, b = (np.bincount(each, minlength=len(_REACHES)) for each in rings)
        # By the last ring of the sources and that of the targets.
        series = np.cumsum(terms * a[:, None], axis=0) + np.cumsum(terms * b, axis=1) + 100 * terms
        left = 1 - np.outer(a.cumsum() / len(points), b.cumsum() / len(X))
        # A small rest will have series of its own, of all rings against the larger side's.
        again = (terms[-1] * (b if larger is X else a))[terms[-1] < _NEVER].sum() + 200 * len(
            larger
        )
        rest = np.minimum(direct * left, np.where(left < 0.3, again * (1 + 5 * left), np.inf))
        cost = series + rest
        i, j = divmod(int(cost.argmin()), len(_REACHES))
        plans.append(_Plan(cost[i, j], centre, *rings, i, j))
    return min(plans, key=lambda plan: plan.cost)


def _split(
    rings: np.ndarray, last: int, degrees: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points up to a last ring in the rings' order, the others, and the former's degrees."""
    order, count = rings.argsort(kind="stable"), np.count_nonzero(rings <= last)
    return order[:count], order[count:], degrees.take(rings.take(order[:count]))


@lru_cache(256)
def _degrees(bits: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """For each pair of rings, the degree that is off by at most 2^bits, and a point's cost.

    The terms of degree k add up to at most u(z) u(z'), where u = g |z|^k / sqrt(k!) grows up to
    |z|^2 = k.
    """
    k = np.arange(1, 200)
    squares = np.minimum(_REACHES[:, None], k)
    u = np.exp((k * np.log(squares) - squares - np.cumsum(np.log(k))) / 2)
    tails = np.cumsum((u[:, None] * u)[..., ::-1], axis=2)
    degrees = np.maximum((tails > 2.0**bits).sum(axis=2), 1)
    terms = [math.comb(width + degree, degree) for degree in range(MAX_DEGREE + 1)]
    costs = [count + 200.0 if count <= MAX_TERMS else _NEVER for count in terms]
    return degrees, np.array([*costs, _NEVER]).take(degrees, mode="clip")


def _halves(X: np.ndarray) -> list[np.ndarray]:
    """Cut the widest column in its middle, or near it if few points lie to one side."""
    column = X[:, np.ptp(X[:: len(X) // _SAMPLE + 1], axis=0).argmax()]
    order = column.argsort(kind="stable")
    low = int(np.count_nonzero(column < column.mean()))
    return np.split(order, [min(max(low, len(X) // 8), len(X) - len(X) // 8)])


def _direct_cost(points: np.ndarray, X: np.ndarray) -> int:
    return len(points) * len(X) * (12 + X.shape[1])


def _directly(points: np.ndarray, alpha: np.ndarray, X: np.ndarray, gamma: float) -> np.ndarray:
    return evaluate(points, alpha, np.array([0, len(alpha)]), X, gamma)[0]


def _rings(X: np.ndarray, centre: np.ndarray, gamma: float) -> np.ndarray:
    rings = np.empty(len(X), np.uint8)
    _find_rings(X, centre, gamma, rings)
    return rings


@entry(MATRIX, FLOATS, types.float64, types.uint8[::1])
def _find_rings(X: np.ndarray, centre: np.ndarray, gamma: float, rings: np.ndarray) -> None:
    rows, width = X.shape
    for row in range(rows):
        square = 0.0
        for column in range(width):
            offset = pointer(X, row * width)[column] - pointer(centre, 0)[column]
            square += 2 * gamma * offset * offset
        # The reaches are the roots of the powers of 2, so this is in the exponent of |z|^4.
        exponent = (np.float64(square * square).view(np.int64) >> 52 & 2047) - 1023
        pointer(rings, 0)[row] = min(max(exponent + 1 - _LOWEST, 0), _HIGHEST + 1 - _LOWEST)


@entry(types.float64, FLOATS, MATRIX, INTEGERS, FLOATS, MATRIX, INTEGERS, types.float64[::1])
def _expand(
    gamma: float,
    centre: np.ndarray,
    points: np.ndarray,
    source_degrees: np.ndarray,
    alpha: np.ndarray,
    X: np.ndarray,
    target_degrees: np.ndarray,
    out: np.ndarray,
) -> None:
    space = Space(pointer(points, 0), X.shape[1], -gamma * LOG2_E)
    sources = Side(space.points, pointer(source_degrees, 0), len(points))
    targets = Side(pointer(X, 0), pointer(target_degrees, 0), len(X))
    expand(space, pointer(centre, 0), sources, pointer(alpha, 0), targets, pointer(out, 0))
