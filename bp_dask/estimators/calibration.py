"""From the score of peeling to evidence against a row as a whole, on the scale of the checks."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from bp_dask.checks.kernels import twice_ranks
from bp_dask.checks.scale import MILD, STRONG, Tails, size_lines
from bp_dask.checks.views import NOTHING, Sheet

# A row's distance is in interquartile ranges above the median: that of the root of its score,
# and a little of that of its cells' surprises.
_SURPRISES = 0.2
_LEAST_SPREADS = (0.1, 0.3)
# The line is never nearer than this.
_FLOOR = 3.0
# It starts from here, or a little further for few columns or rows,
_NEAR, _NARROW, _SHORT = 2.0, 3.5, 30.0
# and moves out with the 99th percentile: as far if the tails are smooth, less if they are rough,
_SHOULDER, _SHOULDER_ROWS, _RETREATS = 0.99, 7, (0.88, 0.42)
# and far enough to leave no more than this share of the rows just beyond it,
_MOST, _CROWDED = 0.028, 5.6
# but never beyond this: so many rows so far out are a population of outliers.
_FAR = (11.0, 7.5)
# Tails are smooth up to the first `_roughness`, and rough from the second.
_ROUGHNESS = (1.05, 1.2)
_ROUGHNESS_COLUMNS = 32
# Rows that share a value are a group, if they are this many, and this share of the sample.
_GROUP_ROWS, _GROUP_SHARE = 5, 0.002
# With this share of its rows beyond the line a group gets its own, so many of its spreads out.
_STRADDLING, _GROUP_LINE = (0.03, 0.1), 2.3
# Outliers share numbers too. So a number makes a group only of a larger share of rows that are
# much alike, most of the way to the line, and in a column that mostly has one other value.
_NUMBERED_SHARE, _APART, _MOSTLY = 0.01, (0.5, 0.8), 0.8
# What peeling alone flags ranks below a cell with this much more than mild evidence.
_HEADROOM = 2.5
_LANDMARKS, _LANDMARK_CELLS, _NEIGHBOURS = 1024, 1 << 16, 12


@dataclass(frozen=True, eq=False)
class Calibration:
    """Where the distances of a sample lie, as a whole and in the groups that stand apart."""

    centers: np.ndarray
    spreads: np.ndarray
    lines: np.ndarray  # The distance that is mild, and the surprise that is strong.
    tail: np.ndarray  # The table of the distances' `Tails`.
    group_fields: np.ndarray
    group_ids: np.ndarray
    group_lines: np.ndarray
    landmarks: np.ndarray  # Some of the sample's rows, to say what is usual near a row.

    @classmethod
    def fit(
        cls, X: np.ndarray, peeled: np.ndarray, total: np.ndarray, sheet: Sheet, rows: int
    ) -> Self:
        """Fit to the sample of a table of `rows`. `total` sums each row's surprises."""
        first, centers, third = _quantiles(np.sqrt([peeled, total]), 0.25, 0.5, 0.75)
        spreads = np.maximum(third - first, _LEAST_SPREADS)
        distances = _distances(peeled, total, centers, spreads)
        # Evenly through the distances, so that the order of the rows plays no part.
        count, order = (
            min(len(X), _LANDMARKS, max(_LANDMARK_CELLS // X.shape[1], 256)),
            distances.argsort(),
        )
        ordered, landmarks = distances[order], X[order[np.arange(count) * len(X) // count]]
        # Of a short table, the highest hundredth may be the very outliers: go on from below them.
        outer = min(max(1 - _SHOULDER, _SHOULDER_ROWS / len(X)), 0.25)
        shoulder = ordered[int((1 - outer) * len(X))] * (np.log(1 - _SHOULDER) / np.log(outer))
        near = _NEAR + _NARROW / X.shape[1] ** 2 + _SHORT / len(X)
        roughness = _roughness(landmarks)
        retreat, far = (np.interp(roughness, _ROUGHNESS, each) for each in (_RETREATS, _FAR))
        line = near + retreat * max(shoulder - 0.65 * near, 0)
        line = max(line, min(ordered[int((1 - _MOST) * len(X))], _CROWDED), _FLOOR)
        line = min(line, far + 2 * (near - _NEAR))
        tail = Tails.fit(ordered[None], np.array([0.5]), share_ties=True).table
        lines = np.array([line, size_lines(rows, 1)[1]])
        groups = _groups(sheet, distances, line)
        return cls(centers, spreads, lines, tail, *groups, landmarks)

    def evidence(self, peeled: np.ndarray, total: np.ndarray, sheet: Sheet) -> np.ndarray:
        """Return the evidence against each row."""
        line, strong = self.lines
        distances = _distances(peeled, total, self.centers, self.spreads)
        evidence = _below(distances, line)
        rows = np.flatnonzero(distances > line)
        raised = np.zeros(len(rows))
        for field in sorted(set(self.group_fields.tolist())) if len(rows) else ():
            own = self.group_fields == field
            members = sheet[field].take(rows).ids[:, None] == self.group_ids[own]
            raised += np.square(members @ (self.group_lines[own] - line))
        # Like distances in different columns, the allowances of a row's groups add in squares.
        beyond = distances[rows] / (line + np.sqrt(raised))
        rows, beyond = rows[beyond > 1], beyond[beyond > 1]
        surprises = Tails(self.tail).surprises(line * beyond[None])[0]
        # Rare levels alone can put a row very far out, and are never strong evidence.
        sure = (surprises > strong) & (
            np.sqrt(total[rows]) > self.centers[1] + 1.5 * self.spreads[1]
        )
        evidence[rows] = np.where(sure, STRONG, MILD) + _HEADROOM * (1 - 1 / beyond)
        return evidence

    def range_beside(self, row: np.ndarray, column: int, others: list[int]) -> tuple[float, float]:
        """Return the range of a column in the rows that are most like this one in the `others`."""
        known = self.landmarks[:, others]
        with np.errstate(all="ignore"):
            misses = np.abs(known - row[others]) / (known.std(axis=0) + 1e-300)
        misses[(self.landmarks == row).all(axis=1)] = np.inf
        count = min(_NEIGHBOURS, max(len(known) // 10, 2))
        values = self.landmarks[np.argsort(misses.sum(axis=1), kind="stable")[:count], column]
        return float(values.min()), float(values.max())


def _below(distances: np.ndarray, line: float) -> np.ndarray:
    """Evidence short of mild. It grows as the score of peeling does, so a fence keeps its sense."""
    shifted = np.append(distances, line) + 2.5
    roots = shifted + np.sqrt(np.square(shifted) + 0.5)
    near = np.minimum(roots[:-1] / roots[-1], 1)
    return (MILD - 1) * np.square(near) + 1 - line / np.maximum(distances, line)


def _distances(
    peeled: np.ndarray, total: np.ndarray, centers: np.ndarray, spreads: np.ndarray
) -> np.ndarray:
    own = (np.sqrt(peeled) - centers[0]) / spreads[0]
    return own + _SURPRISES * (np.sqrt(total) - centers[1]) / spreads[1]


def _roughness(rows: np.ndarray) -> float:
    """How unevenly far out the rows lie as they are or with each column made normal.

    It is 1 for a normal law, and for smooth tails with ordinary correlations, however long.
    """
    varied, count = np.flatnonzero((rows != rows[0]).any(axis=0)), len(rows)
    chosen = varied[np.lexsort(rows[-8:, varied])][: max(min(_ROUGHNESS_COLUMNS, count // 6), 1)]
    if not len(chosen):
        return 1.0
    columns, ranks = rows.T[chosen], np.empty((len(chosen), count), np.int64)
    twice_ranks(columns, columns.argsort(), ranks)
    roughness = _unevenness(_normal_scores(count)[ranks])
    if roughness > _ROUGHNESS[0]:
        roughness = min(roughness, _unevenness(columns / np.abs(columns).max(axis=1)[:, None]))
    return round(roughness, 3)


@lru_cache(16)
def _normal_scores(count: int) -> np.ndarray:
    """By twice the rank, with Tukey's stand-in for the normal quantiles."""
    shares = np.arange(1, 2 * count + 2) / (2 * count + 2)
    return shares**0.14 - (1 - shares) ** 0.14


def _unevenness(columns: np.ndarray) -> float:
    count = columns.shape[1]
    columns = columns - columns.sum(axis=1, keepdims=True) / count
    columns /= np.abs(columns).sum(axis=1, keepdims=True) / count + 1e-300
    sizes, axes = np.linalg.eigh(columns @ columns.T / count)
    kept = int(np.count_nonzero(sizes > 1e-6 * sizes[-1]))
    squares = (1 / sizes[::-1][:kept]) @ np.square(axes.T[::-1][:kept] @ columns)
    # A few wrong cells do not make a table rough, which would draw the line in on its other rows.
    wrong = min(max(count // 200, 2), count // 4)
    squares.sort()
    squares[count - wrong :] = squares[-1 - wrong]
    squares -= squares.sum() / count
    return math.sqrt(squares @ squares / count / max(2 * kept * (1 - kept / count), 1))


def _groups(
    sheet: Sheet, distances: np.ndarray, line: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows that stand apart and share a value, as the rides with a toll do, are no outliers."""
    beyond = np.flatnonzero(distances > line)
    least = max(_GROUP_ROWS, _GROUP_SHARE * len(distances))
    fields, ids, lines = [], [], []
    for field, view in enumerate(sheet if len(beyond) > 2 else ()):
        found, counts = np.unique(view.ids[beyond], return_counts=True)
        for place in np.flatnonzero(counts >= 3):
            members = distances[view.ids == found[place]]
            if not least <= len(members) <= counts[place] / _STRADDLING[0]:
                continue
            first, middle, third = _quantiles(members, 0.25, 0.5, 0.75)
            # By degrees, so that another seed does not turn a whole group.
            trust = np.interp(counts[place] / len(members), _STRADDLING, (0, 1))
            if not view.is_text and found[place] != NOTHING:
                usual = np.bincount(view.levels[1]).max() >= _MOSTLY * len(distances)
                trust *= usual and len(members) >= _NUMBERED_SHARE * len(distances)
                trust *= np.interp((third - first) / max(middle / 3, 1.5), (1, 1.4), (1, 0))
                trust *= np.interp(middle / line, _APART, (0, 1))
            if (raised := trust * (middle + _GROUP_LINE * max(third - first, 1) - line)) > 0:
                fields.append(field)
                ids.append(found[place])
                lines.append(line + raised)
    return np.array(fields, np.int64), np.array(ids, np.uint64), np.array(lines, float)


def _quantiles(values: np.ndarray, *levels: float) -> np.ndarray:
    """[level, ...]: along the last axis, and without the overhead of `np.quantile`."""
    ordered = np.sort(values)
    return ordered[..., (np.array(levels) * (ordered.shape[-1] - 1) + 0.5).astype(int)].T
