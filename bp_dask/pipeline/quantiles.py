"""Exact quantiles of values that lie in many partitions, in bounded memory.

Each round, every partition describes its values inside a window by a few weighted points. These
narrow the window around each wanted rank, until the points are the values themselves. Two rounds
are usual. Dask's own percentiles are approximate, and would move the threshold.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bp_dask.pipeline.partitions import Partition, Partitions
from bp_dask.tables.columns.statistics import quantiles

_POINTS_PER_PARTITION = 2**16
_FOLDED = 64


class Window(NamedTuple):
    """The values of one column, clipped to a range."""

    column: int
    low: float = -math.inf
    high: float = math.inf


class Sketch(NamedTuple):
    """Rising points, of which the first and last are a window's ends.

    The weights up to a point fall short of the number of values up to it by at most `slack`.
    """

    points: np.ndarray
    weights: np.ndarray
    slack: int


# Gives, for each partition in any order, its `sketches` of these windows.
Ask = Callable[[list[Window]], Iterable[list[Sketch]]]
Columns = Sequence[np.ndarray] | np.ndarray
# A column's sketch, or its quantiles where they are known already.
Look = Sketch | Sequence[float]


def first_look(part: Partition, columns: Columns, levels: Sequence[float]) -> list[Look]:
    """Return what one pass tells of each column's quantiles: all, if the partition is whole."""
    if part.is_whole:
        return [quantiles(column, levels) for column in columns]
    return [*sketches(columns, [Window(number) for number in range(len(columns))])]


def gathered(table: Partitions, looks: Iterable[list[Any]]) -> list[Look]:
    """Join the partitions' first looks."""
    if table.is_whole:
        [found] = looks
        return found
    return [*merged(looks)]


def settled(
    table: Partitions,
    looks: Sequence[Look],
    levels: Sequence[float],
    columns: Callable[[Partition], Columns],
    array: str,
) -> list[Sequence[float]]:
    """Return each column's quantiles. Further passes take the `columns` from a kept `array`."""
    first = {number: look for number, look in enumerate(looks) if isinstance(look, Sketch)}
    found = exact_quantiles(
        first, levels, lambda windows: table.map(_look_closer, columns, windows, reads=[array])
    )
    return [found[n] if isinstance(look, Sketch) else look for n, look in enumerate(looks)]


def sketches(values: Columns, windows: Sequence[Window]) -> list[Sketch]:
    """Describe one partition, whose `values` have a row for each column. NaN is left out."""
    limit = min(max(_POINTS_PER_PARTITION // max(len(windows), 1), 32), 4096)
    found, column, ordered = [], None, np.empty(0)
    for window in windows:
        if window.column != column:
            column, ordered = window.column, np.sort(values[window.column])
            ordered = ordered[: np.searchsorted(ordered, np.nan)]
        found.append(_sketch(ordered, window, limit))
    return found


def merged(partitions: Iterable[list[Sketch]]) -> list[Sketch]:
    """Join the partitions' sketches as they come, window by window."""
    held: list[list[Sketch]] = []
    for partition in partitions:
        held.append(partition)
        if len(held) > _FOLDED:
            held = [[_folded(each) for each in zip(*held, strict=True)]]
    return [_joined(each) for each in zip(*held, strict=True)]


def exact_quantiles(
    first: dict[int, Sketch], levels: Sequence[float], ask: Ask
) -> dict[int, list[float]]:
    """Return what `np.nanquantile` would, by column, starting from each whole column's sketch."""
    open_ = {}
    for column, sketch in first.items():
        last = int(sketch.weights.sum()) - 1
        for level in levels:
            open_[column, level] = _Target(last, last * level), sketch
    found: dict[tuple[int, float], float] = {}
    while open_:
        waiting = defaultdict(list)
        for (column, level), (target, sketch) in open_.items():
            low, high = target.bounds(sketch)
            if sketch.slack and low != high:
                waiting[Window(column, low, high)].append((level, target))
            else:
                found[column, level] = target.between(low, high)
        windows = sorted(waiting)
        answers = zip(windows, merged(ask(windows)) if windows else [], strict=True)
        open_ = {
            (window.column, level): (target, sketch)
            for window, sketch in answers
            for level, target in waiting[window]
        }
    return {column: [found[column, level] for level in levels] for column in first}


def even_edges(sketch: Sketch, count: int) -> np.ndarray:
    """Return up to `count` - 1 values that cut a column into ranges of about equal weight."""
    totals = np.cumsum(sketch.weights)
    return np.unique(
        sketch.points[np.searchsorted(totals, totals[-1] * np.arange(1, count) / count)]
    )


class _Target(NamedTuple):
    """A place among the sorted values, which may lie between two of them."""

    last: int
    place: float

    def bounds(self, sketch: Sketch) -> tuple[float, float]:
        """Return points that enclose both neighbours of the place; with no slack, those two."""
        below = int(self.place)
        ranks = [below - sketch.slack, min(below + 1, self.last)]
        low, high = sketch.points[np.searchsorted(np.cumsum(sketch.weights), ranks, "right")]
        return float(low), float(high)

    def between(self, low: float, high: float) -> float:
        """Interpolate with NumPy's own rounding."""
        t = self.place - int(self.place)
        value = low + (high - low) * t if t < 0.5 else high - (high - low) * (1 - t)
        return value if math.isfinite(value) else low


def _look_closer(
    part: Partition, columns: Callable[[Partition], Columns], windows: list[Window]
) -> list[Sketch]:
    return sketches(columns(part), windows)


def _sketch(ordered: np.ndarray, window: Window, limit: int) -> Sketch:
    # Ties at the ends are counted apart; among the others they could keep a window from shrinking.
    start = int(np.searchsorted(ordered, window.low, "right"))
    stop = int(np.searchsorted(ordered, window.high, "left"))
    step = max(-(-(stop - start) // limit), 1)
    ends = np.minimum(np.arange(start + step, stop + step, step), stop)
    points = np.concatenate([[window.low], ordered[ends - 1], [window.high]])
    return Sketch(points, np.diff([0, start, *ends.tolist(), len(ordered)]), step - 1)


def _joined(parts: Sequence[Sketch]) -> Sketch:
    points, owner = np.unique(np.concatenate([part.points for part in parts]), return_inverse=True)
    weights = np.bincount(owner, np.concatenate([part.weights for part in parts]))
    return Sketch(points, weights.astype(np.int64), sum(part.slack for part in parts))


def _folded(parts: Sequence[Sketch]) -> Sketch:
    """Join sketches and thin the result, so that memory does not grow with the partitions."""
    points, weights, slack = whole = _joined(parts)
    limit = max(len(part.points) for part in parts[1:]) * _FOLDED // 2
    if len(points) <= max(limit, 2048):
        return whole
    totals = np.cumsum(weights)
    marks = np.searchsorted(totals, np.linspace(totals[0], totals[-2], max(limit, 2048)))
    kept = np.unique([0, *marks.tolist(), len(points) - 2, len(points) - 1])
    heavier = np.diff(totals[kept], prepend=0)
    return Sketch(points[kept], heavier, slack + int((heavier - weights[kept]).max()))
