"""A fitted model of one of the paper's methods: BP, EBP or OCP."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from bp_dask.core.peeling import Boundaries
from bp_dask.estimators.explain import Sketch, contributions, pull
from bp_dask.estimators.members import NOISE, Member, Tally, View
from bp_dask.estimators.sampling import find_rows

_CHUNK_ROWS = 50_000
_MEMBER_ARRAYS = ("columns", "rows", "start", "support", "alpha", "level", "weight")


class Centre(NamedTuple):
    """OCP's score: the distance from one point, in robust units."""

    point: np.ndarray
    median: float = 0.0
    deviation: float = 1.0

    def score(self, X: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            squares = np.square(X - self.point).sum(axis=1)
        return (-np.expm1(-squares / X.shape[1] ** 2) - self.median) / self.deviation

    def reachable(self, threshold: float, quartiles: Sequence[float], fence: float) -> float:
        """Return the threshold, or a lower one if no row, however far out, could pass it.

        The distance is squashed below 1, and with one or two columns the fence lies above that
        even for standard normal data. It is then drawn on the squared distances instead.
        """
        if len(self.point) > 2:
            return threshold
        first, third = (1 - self.median - self.deviation * score for score in quartiles)
        if self.median + self.deviation * threshold < 1 or third <= NOISE:
            return threshold
        beyond = min(third * (third / first) ** fence, third - NOISE)
        return float((1 - beyond - self.median) / self.deviation)


@dataclass(frozen=True, eq=False)
class PaperModel:
    """Members, each fitted once, and how their distances and weights make a score.

    `table` holds the training rows: nearly every one is a support vector. `choice` says which
    of the `members` each member of the ensemble is. A model that is only to score and explain its
    own table has a `sketch` in place of `members`.
    """

    table: np.ndarray
    scores: np.ndarray
    members: Sequence[Member]
    choice: np.ndarray
    gamma: float
    aggregate: str
    depth_weight: bool
    noise: float
    centre: Centre | None = None
    sketch: Sketch | None = None

    @property
    def features(self) -> list[np.ndarray]:
        return [self.members[index].view.columns for index in self.choice]

    def score(self, X: np.ndarray) -> np.ndarray:
        if self.centre is not None:
            return self.centre.score(X)
        equal = find_rows(self.table, X)
        scores, new = self.scores[equal], np.flatnonzero(equal < 0)
        scores[new] = self.score_anew(X[new])
        return scores

    def score_anew(self, X: np.ndarray) -> np.ndarray:
        """Score rows on the boundaries, without looking up the training scores."""
        scores = np.empty(len(X))
        for first in range(0, len(X), _CHUNK_ROWS):
            part = slice(first, first + _CHUNK_ROWS)
            distances, weights = (Tally(self.choice, self.aggregate) for _ in range(2))
            for member in self.members:
                distance, weight = member.score(self.table, X[part], self.gamma)
                distances.add(distance)
                weights.add(weight)
            scores[part] = distances.result()
            if self.depth_weight:
                scores[part] *= weights.result()
        return scores

    def boundary_distances(self, X: np.ndarray, member: int) -> np.ndarray:
        return self.members[self.choice[member]].distances(self.table, X, self.gamma).T

    def explain(self, X: np.ndarray) -> np.ndarray:
        if self.centre is not None:
            with np.errstate(over="ignore"):
                shift = X - self.centre.point
        else:
            shift = pull(self.table, self.sketch or Sketch.of(self.members), self.gamma, X)
        return contributions(self.table, self.scores, X, shift)

    def to_arrays(self) -> dict[str, np.ndarray]:
        fields = ("table", "scores", "choice", "gamma", "aggregate", "depth_weight", "noise")
        arrays = {name: np.asarray(getattr(self, name)) for name in fields}
        if self.centre is not None:
            arrays["centre"] = np.append(self.centre.point, self.centre[1:])
        for index, (view, boundaries, weight) in enumerate(self.members):
            for name, array in zip(_MEMBER_ARRAYS, (*view, *boundaries, weight), strict=True):
                if array is not None:
                    arrays[f"{index}.{name}"] = array
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        members = [
            Member(
                View(arrays[f"{index}.columns"], arrays.get(f"{index}.rows")),
                Boundaries(*(arrays[f"{index}.{name}"] for name in Boundaries._fields)),
                arrays[f"{index}.weight"],
            )
            for index in range(arrays["choice"].max() + 1)
        ]
        centre = arrays.get("centre")
        return cls(
            arrays["table"],
            arrays["scores"],
            members,
            arrays["choice"],
            float(arrays["gamma"]),
            str(arrays["aggregate"]),
            bool(arrays["depth_weight"]),
            float(arrays["noise"]),
            None if centre is None else Centre(centre[:-2], *centre[-2:]),
        )
