"""A fitted ensemble: its scores, its reasons, and its form as plain arrays."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from bp_dask.core.expansions import evaluate
from bp_dask.core.peeling import Boundaries, peel
from bp_dask.estimators.robust.columns import Columns
from bp_dask.estimators.robust.scoring import ABSENT, mean_log_distances

NU = 0.01
# Few members hold any one column of a wide table, and the rest would outvote them. So a value
# that is this many standard deviations out, after taming, also adds 1 to the score by itself.
ABSURD = 100.0
# Temporary arrays hold about this many values.
_BLOCK_VALUES = 1 << 15
_MEMBER_ARRAYS = ("features", "whitening", "points", "weights", "single", "knees")


def mean_weights(boundaries: Boundaries, rows: int) -> np.ndarray:
    """The rows' multipliers in the mean of all boundaries."""
    return np.bincount(boundaries.support, boundaries.alpha, rows) / len(boundaries.level)


@dataclass(frozen=True, eq=False)
class RobustModel:
    """Members side by side: the first axis of each array counts them. Their gamma is 1."""

    columns: Columns
    features: np.ndarray  # [member, k]: its columns.
    whitening: np.ndarray  # [member, k, k]: from its tamed columns to its own space.
    points: np.ndarray  # [member, row, k]: the rows that it peeled, in that space.
    weights: np.ndarray  # [member, row]: their multipliers in the mean of its boundaries.
    single: np.ndarray  # [member, row]: whether the member holds no copy of the row.
    knees: np.ndarray  # [member]: its distance counts in full up to here, then by its logarithm.

    # Score differences below this are rounding.
    noise: ClassVar[float] = 1e-9

    def score(self, X: np.ndarray) -> np.ndarray:
        """The geometric mean of (1 + distance / knee) over the members, less 1; see ABSURD."""
        members = (self.features, self.whitening, self.points, *self._terms())
        scores = np.empty(len(X))
        for rows, Z in self._blocks(X, X.shape[1]):
            mean_log_distances(Z, *members, self.knees, scores[rows])
            scores[rows] = np.expm1(scores[rows]) + np.square(np.abs(Z).max(axis=1) / ABSURD)
        return scores

    def explain(self, X: np.ndarray) -> np.ndarray:
        """How much nearer to the members each row could come by changing one column alone."""
        cost, own = self._terms()
        width = len(self.columns.center)
        stiffness = (np.square(self.whitening).sum(axis=1) * self.knees[:, None])[:, None, :]
        watchers = np.maximum(np.bincount(self.features.ravel(), minlength=width), 1)
        contributions = np.empty((len(X), width))
        for rows, Z in self._blocks(X, (self.weights.size + self.features.size) // 8):
            z = Z[:, self.features].transpose(1, 0, 2) @ self.whitening.transpose(0, 2, 1)
            squares = np.zeros((*z.shape[:2], cost.shape[1]))
            for axis in range(z.shape[2]):
                squares += np.square(z[:, :, None, axis] - self.points[:, None, :, axis])
            exponents = np.where(squares < own[:, None], ABSENT, squares + cost[:, None])
            pull = np.exp(exponents.min(axis=2, keepdims=True) - exponents)
            # The way from the points that hold the row to the row itself, back in its columns.
            away = z - pull @ self.points / pull.sum(axis=2, keepdims=True)
            gains = np.square(away @ self.whitening) / stiffness
            cells = np.arange(len(Z))[:, None] * width + self.features[:, None, :]
            totals = np.bincount(cells.ravel(), gains.ravel(), Z.size)
            contributions[rows] = totals.reshape(Z.shape) / watchers + np.square(Z / ABSURD)
        return contributions

    def boundary_distances(self, X: np.ndarray, member: int = 0) -> np.ndarray:
        """[row, boundary]: the signed distances to one member's boundaries, positive outside."""
        points = self.points[member]
        start, support, alpha, level = peel(points, 1.0, NU).boundaries
        distances = np.empty((len(X), len(level)))
        for rows, Z in self._blocks(X, X.shape[1]):
            z = np.einsum("ic,ac->ia", Z[:, self.features[member]], self.whitening[member])
            distances[rows] = evaluate(points[support], alpha, start, z, 1.0).T - level
        return distances

    def to_arrays(self) -> dict[str, np.ndarray]:
        return self.columns._asdict() | {name: getattr(self, name) for name in _MEMBER_ARRAYS}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        """The inverse of `to_arrays`. Compiled code trusts the shapes, so they are checked here."""
        columns = Columns(*(np.ascontiguousarray(arrays[name], float) for name in Columns._fields))
        kinds = (np.int64, float, float, float, bool, float)
        features, whitening, points, weights, single, knees = (
            np.ascontiguousarray(arrays[name], kind)
            for name, kind in zip(_MEMBER_ARRAYS, kinds, strict=True)
        )
        if not (
            points.ndim == 3
            and points.size > 0
            and features.shape == points.shape[::2]
            and whitening.shape == (*features.shape, features.shape[1])
            and weights.shape == single.shape == points.shape[:2]
            and knees.shape == points.shape[:1]
            and all(each.shape == (columns.center.size,) for each in columns)
            and 0 <= features.min() <= features.max() < columns.center.size
        ):
            raise ValueError("the arrays of this rbp model do not fit together; fit it again")
        return cls(columns, features, whitening, points, weights, single, knees)

    def _terms(self) -> tuple[np.ndarray, np.ndarray]:
        """-log of each point's weight, and the squared distance within which a row is that point.

        A row that was drawn must not vouch for itself, or it would score lower than a new one.
        """
        with np.errstate(divide="ignore"):
            cost = np.minimum(-np.log(self.weights), ABSENT)
        held_by_others = np.count_nonzero(self.weights, axis=1, keepdims=True) > 1
        rounding = 1e-24 * (1 + np.square(self.points).sum(axis=2))
        return cost, np.where(self.single & held_by_others, rounding, 0.0)

    def _blocks(self, X: np.ndarray, values_per_row: int) -> Iterator[tuple[slice, np.ndarray]]:
        width = len(self.columns.center)
        if X.ndim != 2 or X.shape[1] != width:
            raise ValueError(f"the model was fitted to {width} columns, but X has shape {X.shape}")
        step = 32 * max(_BLOCK_VALUES // 32 // max(values_per_row, 1), 1)
        for first in range(0, len(X), step):
            rows = slice(first, first + step)
            yield rows, self.columns.transform(np.ascontiguousarray(X[rows], dtype=float))
