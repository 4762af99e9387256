"""Which columns drive a row's score under one of the paper's methods.

A column's contribution is the slope of the score along it, times how far the value lies from the
one expected: to first order, what the score would lose if the value were ordinary.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from bp_dask.estimators.members import Member

_LANDMARKS = 1024
_MIN_LANDMARKS = 48
_CHUNK_VALUES = 200_000
_REGRESSION_ROWS = 2000
_ROWS_PER_COEFFICIENT = 5
_RIDGE = 0.01
_LARGEST = 1e100


class Sketch(NamedTuple):
    """All that `pull` needs of the members: a row of columns, and one of `landmarks`, for each."""

    columns: np.ndarray
    rows: np.ndarray

    @classmethod
    def of(cls, members: Sequence[Member]) -> Self:
        size = landmark_count(len(members))
        rows = [landmarks(member, size) for member in members]
        return cls(np.array([member.view.columns for member in members]), np.array(rows))


def pull(table: np.ndarray, sketch: Sketch, gamma: float, X: np.ndarray) -> np.ndarray:
    """Each row's offset from the support vectors, weighted by their multipliers and the kernel.

    The gradient of a member's distance points this way. Unlike the gradient, the offset does not
    fade far from the data. Each column gets the mean over the members that have it.
    """
    columns, rows = sketch
    origin = np.median(table[rows[0]], axis=0)
    marks = _moved(table[rows[:, :, None], columns[:, None, :]], origin[columns][:, None, :])
    mark_squares = np.square(marks).sum(axis=2)[:, None, :]
    total = np.zeros(X.shape)
    step = max(_CHUNK_VALUES // max(rows.size, columns.size), 1)
    for first in range(0, len(X), step):
        x = _moved(X[first : first + step], origin)[:, columns].transpose(1, 0, 2)
        own_squares = np.square(x).sum(axis=2, keepdims=True)
        squares = own_squares + mark_squares - 2 * x @ marks.transpose(0, 2, 1)
        # A training row is a support vector itself, and would be its own best neighbour.
        squares[squares <= 1e-12 * own_squares] = _LARGEST**2.5
        with np.errstate(over="ignore"):
            kernel = np.exp(gamma * (squares.min(axis=2, keepdims=True) - squares))
        offsets = x - kernel @ marks / kernel.sum(axis=2, keepdims=True)
        for own, offset in zip(columns, offsets, strict=True):
            total[first : first + step, own] += offset
    return total / np.maximum(np.bincount(columns.ravel(), minlength=X.shape[1]), 1)


def contributions(
    table: np.ndarray, scores: np.ndarray, X: np.ndarray, shift: np.ndarray
) -> np.ndarray:
    """Weigh each column's `shift` by the value's surprise.

    The surprise is the shift itself or, if larger, the miss of a regression on the other columns.
    The second tells a broken correlation from a value that is merely large.
    """
    slope = np.minimum(abs(shift), _LARGEST)
    table, scores = table[:_REGRESSION_ROWS], scores[:_REGRESSION_ROWS]
    if len(table) < _ROWS_PER_COEFFICIENT * table.shape[1]:
        return slope * slope
    ordinary = table[np.argsort(scores, kind="stable")[: len(table) * 9 // 10]]
    inner = _moved(ordinary, ordinary[0])
    mean, spread = inner.mean(axis=0), inner.std(axis=0)
    spread[spread < 1 / _LARGEST] = 1.0
    z = (inner - mean) / spread
    precision = np.linalg.inv(z.T @ z / len(z) + _RIDGE * np.eye(len(mean)))
    z = np.clip((_moved(X, ordinary[0]) - mean) / spread, -_LARGEST, _LARGEST)
    miss = abs(z @ precision) / precision.diagonal() * spread
    return slope * np.maximum(slope, np.minimum(miss, _LARGEST))


def landmark_count(members: int) -> int:
    return max(_LANDMARKS // members, _MIN_LANDMARKS)


def landmarks(member: Member, size: int) -> np.ndarray:
    """Support vectors drawn in proportion to their multipliers, as rows of the table."""
    _, support, alpha, level = member.boundaries
    drawn = np.searchsorted(alpha.cumsum(), (np.arange(size) + 0.5) * (len(level) / size))
    rows = support[np.minimum(drawn, len(support) - 1)]
    return rows if member.view.rows is None else member.view.rows[rows]


def _moved(X: np.ndarray, origin: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.clip(X - origin, -_LARGEST, _LARGEST)
