"""The axes of the plots of causes. They put values on a grid of 256 steps, for the page to draw."""

import math
from collections import Counter
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from bp_dask.wording import clipped

STEPS = 255
# Of the grid, for values beyond a break, and the gap that the break stands in.
_FAR, _GAP = 44, 22
# A flagged value so many ranges from the others would squeeze them out of sight.
_REACH = 2.0
_DAY = 86_400
# Of the years 1 and 9999, which often stand for an unknown date.
_FIRST_SECOND, _LAST_SECOND = -62_135_596_800, 253_402_300_799
_LARGEST = 1e300


class NumberAxis:
    """Covers the ordinary values, with far ones beyond a break. Logarithmic if they need it.

    `unit` is number, duration, date or clock; all but the first are in seconds.
    """

    def __init__(self, label: str, unit: str, usual: np.ndarray, flagged: np.ndarray) -> None:
        self.label, self.unit = label, unit
        usual, flagged = (_bounded(each[np.isfinite(each)]) for each in (usual, flagged))
        self.is_log = unit == "number" and _is_skewed(usual, flagged)
        self._is_whole = not (usual % 1).any() and not (flagged % 1).any()
        usual, flagged = self._scaled(usual), self._scaled(flagged)
        low, high = float(usual.min()), float(usual.max())
        reach = _REACH * (high - low or max(abs(low), 1.0))
        near = flagged[(flagged >= low - reach) & (flagged <= high + reach)]
        low, high = float(near.min(initial=low)), float(near.max(initial=high))
        pad = 0.0 if high > low else reach / 2
        self.low, self.high = low - pad, high + pad
        self.least = float(flagged.min(initial=self.low))
        self.most = float(flagged.max(initial=self.high))
        self.start = _FAR * (self.least < self.low)
        self.stop = STEPS - _FAR * (self.most > self.high)

    def place(self, values: np.ndarray) -> np.ndarray:
        """NaN where there is no value."""
        return self._place(self._scaled(_bounded(values)))

    def spec(self) -> dict[str, Any]:
        ticks = self._round_values()
        texts = [self._words(each, ticks[-1] - ticks[0]) for each in ticks]
        marks = [*zip(self._place(np.array(ticks)).round(1).tolist(), texts, strict=True)]
        breaks = []
        if self.start:
            marks.insert(0, (0, self._words(self.least, self.low - self.least)))
            breaks.append(self.start - _GAP / 2)
        if self.stop < STEPS:
            marks.append((STEPS, self._words(self.most, self.most - self.high)))
            breaks.append(self.stop + _GAP / 2)
        label = clipped(self.label, 44) + " (log scale)" * self.is_log
        return {"label": label, "ticks": marks, "breaks": breaks}

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        return np.log10(np.where(values > 0, values, np.nan)) if self.is_log else values

    def _place(self, values: np.ndarray) -> np.ndarray:
        span = self.high - self.low
        shares = (np.clip(values, self.low, self.high) - self.low) / span
        places = self.start + shares * (self.stop - self.start)
        for edge, end, sign in ((self.low, self.least, -1), (self.high, self.most, 1)):
            if end != edge:
                beyond = sign * (values - edge) > 0
                far = np.log(span + np.abs(np.append(values[beyond], end) - edge)) - np.log(span)
                places[beyond] += sign * (_GAP + (_FAR - _GAP) * far[:-1] / far[-1])
        return places

    def _round_values(self) -> list[float]:
        least = max((self.high - self.low) / 5.5, self.is_log or self._is_whole)
        if self.unit != "number" or least < 1e-13 * abs(self.low) or least < 1 / _LARGEST:
            return [self.low, self.high]
        power = 10.0 ** math.floor(math.log10(least))
        step = next(power * each for each in (1, 2, 5, 10) if power * each >= least)
        first, last = math.ceil(self.low / step - 1e-9), math.floor(self.high / step + 1e-9)
        ticks = [min(max(step * each, self.low), self.high) for each in range(first, last + 1)]
        return ticks if len(ticks) > 1 else [self.low, self.high]

    def _words(self, value: float, span: float) -> str:
        if self.unit == "duration" and span > 10 and 0 <= value < 1e9:
            minutes, seconds = divmod(round(value), 60)
            return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
        if self.unit in ("date", "clock") and _FIRST_SECOND <= value < _LAST_SECOND + 1:
            since = timedelta(seconds=min(round(value), _LAST_SECOND))
            moment = (datetime(1970, 1, 1) + since).isoformat(" ")
            is_daily = span > 3 * _DAY or value % _DAY == 0
            return moment[11:16] if self.unit == "clock" else moment[: 10 if is_daily else 16]
        # Enough digits to tell the ticks apart, also where they share their first ones.
        digits = 4 + int(math.log10(min(max(abs(value) / span, 1), 1e11)))
        return _plain(float(f"{10**value if self.is_log else value:.{digits}g}") + 0.0)


class LevelAxis:
    """The `first` texts and the most frequent others, `most` in all."""

    def __init__(self, label: str, usual: Sequence[str], first: Sequence[str], most: int) -> None:
        self.label = label
        own = list(dict.fromkeys(first))[: most // 2 + 1]
        frequent = (text for text, _ in Counter(usual).most_common(most))
        self.levels = list(dict.fromkeys([*own, *frequent]))[:most]

    def place(self, texts: Sequence[str], offsets: np.ndarray | float = 0.0) -> np.ndarray:
        """NaN for a text that is not shown. `offsets`, in lanes, keep equal texts apart."""
        lanes = {text: lane for lane, text in enumerate(self.levels)}
        found = np.array([lanes.get(text, np.nan) for text in texts], float)
        return (found + 0.5 + offsets) * STEPS / len(lanes)

    def spec(self) -> dict[str, Any]:
        texts = [clipped(text, 16) for text in self.levels]
        ticks = [*zip(self.place(self.levels).round(1).tolist(), texts, strict=True)]
        return {"label": clipped(self.label, 56), "ticks": ticks, "breaks": [], "isNamed": True}


def _is_skewed(usual: np.ndarray, flagged: np.ndarray) -> bool:
    """Whether most values, all of them positive, would lie in a sliver of a linear axis."""
    is_positive = min(usual.min(), flagged.min(initial=1)) > 0
    return bool(
        is_positive and usual.max() / 100 > usual.min() and usual.max() / 8 > np.median(usual)
    )


def _plain(value: float) -> str:
    if 1e6 <= abs(value) < 1e12:
        return f"{value / 1e6:.12g}M" if abs(value) < 1e9 else f"{value / 1e9:.12g}bn"
    if not value or 1e-4 <= abs(value) < 1e6:
        return f"{value:,.15g}" if abs(value) >= 1e4 else f"{value:.15g}"
    return np.format_float_scientific(value, trim="-", exp_digits=1)


def _bounded(values: np.ndarray) -> np.ndarray:
    """So that differences stay finite."""
    return np.clip(values, -_LARGEST, _LARGEST)
