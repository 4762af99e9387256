"""Figures in the words of an incident's message."""

import math
from collections.abc import Callable
from datetime import date

import numpy as np

from bp_dask.history.judge.ranges import Departure

# The ordinal of 1 January 1970, from which Arrow and the profiles count days.
EPOCH = date(1970, 1, 1).toordinal()


def against(found: Departure, words: Callable[[float], str]) -> str:
    """'against 0% to 2% on the last 30 nights'."""
    usual = span(found.usual, words) if found.usual.any() else "none"
    return f"against {usual} on {last_nights(len(found.usual))}"


def span(values: np.ndarray, words: Callable[[float], str]) -> str:
    """'11 to 14'."""
    return " to ".join(dict.fromkeys((words(values.min()), words(values.max()))))


def percent(share: float) -> str:
    """'20%', '0.4%'; 0% and 100% only where that is exact."""
    if 0.095 <= share < 0.995 or share in (0, 1):
        return f"{share:.0%}"
    return f"{min(share, 0.999):.1%}" if share >= 0.001 else "under 0.1%"


def number(value: float) -> str:
    """'1,250', '12.5'."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e15 else f"{value:.3g}"


def times(factor: float) -> str:
    """'100 times', '1/100': as a power of ten where it is near one."""
    large = min(max(factor, 1 / factor), 1e300)
    power = 10 ** round(math.log10(large))
    large = power if abs(math.log(large / power)) < 0.35 else float(f"{large:.2g}")
    return f"{number(large)} times" if factor > 1 else f"1/{number(large)}"


def day(days: float) -> str:
    """The date so many days after 1970."""
    return date.fromordinal(min(max(math.floor(days) + EPOCH, 1), date.max.toordinal())).isoformat()


def last_nights(count: int) -> str:
    """'the last 30 nights'."""
    return f"the last {count} nights"
