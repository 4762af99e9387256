"""Columns that hold the month, the week or the like of their delivery, and so must change."""

import calendar

import numpy as np

from bp_dask.history.judge.ranges import median
from bp_dask.history.profile import DATE, QUANTILES, TEXT, Field
from bp_dask.tables.columns.names import name_words

_NAMES = {"year", "yr", "quarter", "season", "month", "mon", "week", "wk", "weekday", "day"}
_NAMES |= {"dow", "period", "weekend", "holiday", "jahr", "monat", "woche", "tag", "mois", "mes"}
_TEXTS = {*calendar.month_name, *calendar.month_abbr, *calendar.day_name}
_TEXTS = {text.lower() for text in (*_TEXTS, *calendar.day_abbr)}
_WEEK = 7


def follows_calendar(name: str, tonight: np.ndarray, usual: np.ndarray, texts: list[str]) -> bool:
    """Judge by a column's figures tonight and on the normal nights, and its commonest texts."""
    if tonight[Field.KIND] == DATE or not len(usual) or tonight[Field.DISTINCT] > _WEEK:
        return False
    distinct = median(usual[:, Field.DISTINCT])
    # A delivery may span midnight.
    is_stamp = distinct == 1 and tonight[Field.DISTINCT] <= 2
    is_named = distinct <= _WEEK and not _NAMES.isdisjoint(name_words(name))
    if tonight[Field.KIND] == TEXT:
        return is_stamp and (is_named or (any(texts) and set(map(str.lower, texts)) <= _TEXTS))
    low, high = tonight[QUANTILES][[0, -1]]
    highest = usual[:, QUANTILES.stop - 1].max()
    if tonight[Field.FRACTION] or low < 0:
        return False
    counts_on = highest - _WEEK <= low and high <= highest + _WEEK
    starts_again = highest <= 366 and high <= max(highest + _WEEK, 31)
    if is_named:
        # As from 202612 to 202701, or from 20261231 to 20270101.
        return bool(counts_on or starts_again or (highest > 190_000 and abs(high - highest) < 9000))
    return bool(is_stamp and (counts_on or (starts_again and highest >= 6)))
