"""The normal range of a figure, and whether tonight's value has left it.

A figure has a value on each night, tonight's last. Its range is that of the normal nights, with a
margin that grows with how far the figure wanders, with the number of columns that could raise an
alarm, and as the history gets shorter.
"""

import math
from typing import NamedTuple

import numpy as np

LEAST_NIGHTS = 3
# With fewer nights than this, the history is said to be short.
SHORT = 14
# A share's margin is a factor on its odds: a least one, times how far it wanders, up to a cap.
_ODDS, _WANDER = 1.5, 4.0
# What has never been seen is still taken to have this part of the least share that matters.
_FLOOR = 0.1
# The deviations of chance that are taken off a night's share, and the log odds that are evidence.
_LUCK, _EVIDENCE = 1.5, 5.5
# Other figures may lie so many times as far from their median as before, or so many deviations.
_REACH, _DEVIATIONS = 2.0, 5.0
_ROWS_REACH, _ROWS_DEVIATIONS = 1.2, 4.6


class Departure(NamedTuple):
    """A figure that has left its range."""

    values: np.ndarray  # NaN where a night has none.
    normal: np.ndarray  # Marks the earlier nights that make the range.
    strength: float  # 1 at the margin.
    cells: float = 0  # What a share is of, tonight.

    @property
    def value(self) -> float:
        return float(self.values[-1])

    @property
    def usual(self) -> np.ndarray:
        return self.values[:-1][self.normal]


def risen_shares(
    counts: np.ndarray, cells: np.ndarray, normal: np.ndarray, least: np.ndarray, columns: int
) -> dict[int, Departure]:
    """Of shares with a row for each night, those above the range and twice the `least`.

    A share has left its range if chance cannot explain tonight's count even at the margin.
    """
    shares = counts / cells
    normal = normal & (cells[:-1] > 0)
    highest = np.where(normal, shares[:-1], least).max(axis=0, initial=0)
    some = np.flatnonzero((shares[-1] > np.maximum(highest, 2 * least)) & (counts[-1] >= 2))
    some = some[normal[:, some].sum(axis=0) >= LEAST_NIGHTS]
    if not len(some):
        return {}
    normal, share, size = normal[:, some], shares[-1, some], cells[-1, some]
    counts, sizes = (np.where(normal, each[:-1, some], 0) for each in (counts, cells))
    nights, total = normal.sum(axis=0), counts.sum(axis=0)
    mean = np.minimum((total + 0.5 + np.sqrt(total) / 2) / (sizes.sum(axis=0) + 1), 0.9999)
    # The highest night, less what the luck of a small file adds to it.
    angles = np.arcsin(np.sqrt(counts / sizes)) - _LUCK / (2 * np.sqrt(sizes))
    edge = np.clip(np.sin(np.fmax.reduce(angles, axis=0).clip(0)) ** 2, mean, 0.9999)
    odds = edge / (1 - edge)
    wander = np.minimum(odds * (1 - mean) / mean, _WANDER)
    odds *= _ODDS * wander ** caution(nights, columns)
    limit = np.maximum(odds / (1 + odds), least[some] * _FLOOR)
    rest = np.maximum(1 - share, 1e-9)
    evidence = size * (share * np.log(share / limit) + rest * np.log(rest / (1 - limit)))
    strength = np.where(share > limit, evidence, 0) / (_EVIDENCE + math.log(columns) + 10 / nights)
    return {
        int(some[i]): Departure(shares[:, some[i]], normal[:, i], float(strength[i]), size[i])
        for i in np.flatnonzero(strength > 0.4)
    }


def moved_levels(
    values: np.ndarray, normal: np.ndarray, least: np.ndarray, columns: int
) -> dict[int, Departure]:
    """Of figures with a row for each night, those outside the range by more than `least`."""
    normal = normal & np.isfinite(values[:-1])
    usual = np.where(normal, values[:-1], np.nan)
    low, high = np.fmin.reduce(usual, axis=0), np.fmax.reduce(usual, axis=0)
    outside = np.maximum(values[-1] - high, low - values[-1]) > least
    found = {}
    for i in np.flatnonzero(outside & (normal.sum(axis=0) >= LEAST_NIGHTS)).tolist():
        seen = usual[normal[:, i], i]
        middle = median(seen)
        side = high[i] - middle if values[-1, i] > middle else middle - low[i]
        margin = max(_REACH * side, _DEVIATIONS * deviation(seen)) - side
        margin = max(margin * caution(len(seen), columns), least[i], 1e-12)
        if (strength := (abs(values[-1, i] - middle) - side) / margin) > 1:
            found[i] = Departure(values[:, i], normal[:, i], float(strength))
    return found


def moved_rows(
    rows: np.ndarray, normal: np.ndarray, days: np.ndarray, least: float
) -> Departure | None:
    """Whether the rows are off by more than the factor `least`, for their weekday and trend."""
    if normal.sum() < LEAST_NIGHTS:
        return None
    logs, when = np.log(rows[:-1][normal] + 1), days[:-1][normal] - days[-1]
    tonight = math.log(rows[-1] + 1)
    if abs(tonight - median(logs[-7:])) < math.log(least) and np.ptp(logs) < math.log(least):
        return None
    expected, rest, alike = _expected(logs, when)
    off = tonight - expected
    side = max(rest.max() if off > 0 else -rest.min(), 0)
    chance = math.exp(-expected / 2)
    reach = max(
        _ROWS_REACH * side, _ROWS_DEVIATIONS * max(deviation(rest), chance) * (1 + 2 / len(logs))
    )
    strength = abs(off) / max(reach, math.log(least))
    latest = logs[alike][-7:]
    if strength <= 1 or latest.min() - 0.2 < tonight < latest.max() + 0.2:
        return None
    normal = normal.copy()
    normal[normal] = alike
    return Departure(rows, normal, strength)


def _expected(logs: np.ndarray, when: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Tonight's likely value, how far each night was from its own, and the nights like tonight."""
    half = len(logs) // 2
    slope = median((logs[-half:] - logs[:half]) / np.maximum(when[-half:] - when[:half], 1))
    weekday = (when % 7).astype(int)
    best, better = None, 0.7 if len(logs) >= SHORT else 0.5
    for trend in (0.0, slope):
        level = logs - trend * when
        middle = median(level)
        fits = [(middle, level - middle, np.ones(len(logs), bool))]
        if (weekday == 0).any() and len(logs) >= 7:
            own = np.where(weekday == np.arange(7)[:, None], level, np.nan)
            usual = medians(own.T)
            counts = np.bincount(weekday, minlength=7)[weekday]
            # A night is part of its own weekday's median, which makes it look nearer than it is.
            rest = ((level - usual[weekday]) * (1 + 1.5 / counts))[counts > 1]
            if len(rest) >= 6:
                fits.append((usual[0], rest, weekday == 0))
        for fit in fits:
            # The simpler account stays unless the other is much better.
            if best is None or np.abs(fit[1]).mean() < better * np.abs(best[1]).mean():
                best = fit
    assert best is not None
    return best


def caution(nights: np.ndarray | int, columns: int) -> np.ndarray:
    """About 1 for ten columns and a month; more for more columns or fewer nights."""
    return (1.75 + 0.5 * math.log(max(columns, 5))) / np.log(0.6 * nights + 0.5)


def median(values: np.ndarray) -> float:
    """As NumPy's, in a fraction of its time for a few values."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


def medians(values: np.ndarray) -> np.ndarray:
    """The median over the nights of each figure, without NaN."""
    ordered = np.sort(values.reshape(len(values), -1), axis=0)
    count, each = (ordered == ordered).sum(axis=0), np.arange(ordered.shape[1])
    middle = ordered[count // 2 % len(values), each] + ordered[(count - 1) // 2, each]
    return (middle / 2).reshape(values.shape[1:])


def deviation(values: np.ndarray) -> float:
    """A standard deviation that one odd night does not blow up."""
    return 1.25 * float(np.abs(values - median(values)).mean())
