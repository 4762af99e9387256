"""A fitted ensemble: its scores, its reasons, and its form as plain arrays."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from bp_dask.core.ensemble import TOGETHER, judge
from bp_dask.core.expansions import evaluate
from bp_dask.core.peeling import peel
from bp_dask.estimators.robust.columns import NO_RAMPS, Columns
from bp_dask.estimators.robust.kernels import TO_BASE_2, pack_points

NU = 0.01
# Few members hold any one column of a wide table, and the rest would outvote them. So a value
# that is this many standard deviations out, after taming, also adds 1 to the score by itself.
ABSURD = 100.0
# Rows are scored about this many values at a time, so that later rounds find them in the cache.
_BLOCK_VALUES = 1 << 17
_MEMBER_ARRAYS = ("features", "whitening", "points", "weights", "single", "knees")
_MISFIT = "the arrays of this rbp model do not fit together; fit it again"
_NO_GAINS = np.empty((0, 0), np.float32)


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
    # A model from version 1 of the method lacks the rest, and scores in float64 as it did then.
    ramps: np.ndarray | None = None  # [column, ramp, 3]: from tamed values to normal scores.
    ranked: np.ndarray | None = None  # [member]: whether it sees those.
    # After this many members, only a row whose score so far is above this cut goes on.
    rounds: tuple[tuple[int, float], ...] = ()

    # Score differences below this are rounding.
    noise: ClassVar[float] = 1e-9

    def score(self, X: np.ndarray) -> np.ndarray:
        """The geometric mean of (1 + distance / knee) over a row's members, less 1; see ABSURD."""
        X, scores = self._checked(X), np.empty(len(X))
        step = max(_BLOCK_VALUES // X.shape[1], 1024)
        for first in range(0, len(X), step):
            if self.ramps is None:
                scores[first : first + step] = self._released_scores(X[first : first + step])
                continue
            rows, logs, start = np.arange(first, min(first + step, len(X))), 0.0, 0
            for end, cut in (*self.rounds, (len(self.knees), math.inf)):
                logs, so_far = self._round(X, rows, logs, start, end)
                scores[rows] = so_far
                going_on = np.flatnonzero(so_far > cut)
                rows, logs, start = rows[going_on], logs[going_on], end
        return scores

    def with_rounds(self, sample: np.ndarray, plan: Sequence[tuple[int, int]]) -> Self:
        """Set the cuts so that after each number of members, so many rows of the sample go on."""
        X, rounds = self._checked(sample), []
        rows, logs, start = np.arange(len(X)), 0.0, 0
        for end, count in plan:
            if count >= len(rows):
                continue
            logs, so_far = self._round(X, rows, logs, start, end)
            # Rounding must not decide about the row at the cut, or about its copies.
            cut = float(np.partition(so_far, -count - 1)[-count - 1]) * (1 + 1e-5)
            rounds.append((end, cut))
            rows, logs, start = rows[so_far > cut], logs[so_far > cut], end
        model = replace(self, rounds=tuple(rounds))
        vars(model)["_packed"] = self._packed
        return model

    def explain(self, X: np.ndarray) -> np.ndarray:
        """How much nearer to the members each row could come by changing one column alone."""
        X = self._checked(X)
        gains = np.empty(X.shape, np.float32)
        judge(X, np.arange(len(X)), *self._packed, np.empty((2, len(X))), gains)
        watchers = np.maximum(np.bincount(self.features.ravel(), minlength=X.shape[1]), 1)
        return gains / watchers + np.square(self.columns.tamed(X) / ABSURD)

    def boundary_distances(self, X: np.ndarray, member: int = 0) -> np.ndarray:
        """[row, boundary]: the signed distances to one member's boundaries, positive outside."""
        points, chosen = self.points[member], self.features[member]
        start, support, alpha, level = peel(points, 1.0, NU).boundaries
        X = np.ascontiguousarray(self._checked(X)[:, chosen])
        columns = Columns(*(each[chosen] for each in self.columns))
        if self.ramps is not None and self.ranked is not None and self.ranked[member]:
            Z = columns.tamed(X, self.ramps[chosen])[:, len(chosen) :]
        else:
            Z = columns.transform(X)
        z = np.einsum("ic,ac->ia", Z, self.whitening[member])
        return evaluate(points[support], alpha, start, z, 1.0).T - level

    def to_arrays(self) -> dict[str, np.ndarray]:
        arrays = self.columns._asdict() | {name: getattr(self, name) for name in _MEMBER_ARRAYS}
        if self.ramps is not None:
            rounds = np.array(self.rounds, float).reshape(-1, 2)
            arrays |= {"ramps": self.ramps, "ranked": self.ranked, "rounds": rounds}
        return arrays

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
            raise ValueError(_MISFIT)
        model = cls(columns, features, whitening, points, weights, single, knees)
        if "ramps" not in arrays:
            return model
        ramps = np.ascontiguousarray(arrays["ramps"], np.float32)
        ranked, rounds = np.asarray(arrays["ranked"], bool), np.asarray(arrays["rounds"], float)
        if not (
            ramps.ndim == 3
            and ramps.shape[::2] == (columns.center.size, 3)
            and ranked.shape == knees.shape
            and rounds.shape[1:] == (2,)
            and (np.diff(rounds[:, 0], prepend=0, append=len(knees)) >= 1).all()
        ):
            raise ValueError(_MISFIT)
        cuts = tuple((int(end), cut) for end, cut in rounds.tolist())
        return replace(model, ramps=ramps, ranked=ranked, rounds=cuts)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _round(
        self, X: np.ndarray, rows: np.ndarray, logs: Any, start: int, end: int
    ) -> tuple[Any, np.ndarray]:
        """Add some members' logarithms to those of the rows. Return them and the scores so far."""
        taming, ramps, *members = self._packed
        found = np.empty((2, len(rows)))
        judge(X, rows, taming, ramps, *(each[start:end] for each in members), found, _NO_GAINS)
        logs = logs + found[0]
        return logs, np.exp(logs / end) - 1 + np.square(found[1] / ABSURD)

    def _released_scores(self, X: np.ndarray) -> np.ndarray:
        from bp_dask.core.released import ABSENT, add_log_distances

        with np.errstate(divide="ignore"):
            cost = np.minimum(-np.log(self.weights), ABSENT)
        alone = self.single & (np.count_nonzero(self.weights, axis=1, keepdims=True) > 1)
        own = alone * 1e-24 * (1 + np.square(self.points).sum(axis=2))
        Z, logs = self.columns.transform(X), np.zeros(len(X))
        members = (self.features, self.whitening, self.points, cost, own, self.knees)
        add_log_distances(Z, *members, logs)
        return np.expm1(logs / len(self.knees)) + np.square(np.abs(Z).max(axis=1) / ABSURD)

    @cached_property
    def _packed(self) -> tuple[np.ndarray, ...]:
        """The model as `judge` takes it."""
        members, count, width = self.points.shape
        count += -count % TOGETHER  # Compiled code takes points in groups.
        points = np.empty((members, count, width), np.float32)
        terms = np.zeros((members, 2, count), np.float32)
        given = map(np.ascontiguousarray, (self.points, self.weights, self.single))
        pack_points(*given, points, terms)
        # The kernel's pulls come from a way and a matrix that are both in base 2.
        stiffness = np.square(self.whitening).sum(axis=1) * self.knees[:, None] * TO_BASE_2**4
        figures = np.column_stack([1 / self.knees, terms[:, 1].max(axis=1), 1 / stiffness])
        whitening = (self.whitening * TO_BASE_2).astype(np.float32, order="C")
        taming, ramps, features = self.columns.packed(), NO_RAMPS, self.features
        if self.ramps is not None and self.ranked is not None:
            ramps, features = self.ramps, features + len(taming) * self.ranked[:, None]
        return taming, ramps, features, whitening, points, terms, figures.astype(np.float32)

    def _checked(self, X: np.ndarray) -> np.ndarray:
        width = len(self.columns.center)
        if X.ndim != 2 or X.shape[1] != width:
            raise ValueError(f"the model was fitted to {width} columns, but X has shape {X.shape}")
        return np.ascontiguousarray(X, float)
