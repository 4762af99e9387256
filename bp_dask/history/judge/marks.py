"""What is news tonight, what merely goes on, and what has become normal."""

import math
from collections.abc import Iterator

import numpy as np

from bp_dask.history.judge.cause import SOFT, Cause
from bp_dask.history.judge.past import TABLE, Mark, Past, Whole
from bp_dask.store.records import digest

# A change that lasts for so many nights is the new normal.
SETTLED = 7


def mark_night(
    past: Past, key: str, causes: list[Cause], spoilt: set[int]
) -> Iterator[tuple[list[Cause], str, bool]]:
    """Keep tonight out of the normal range of the `spoilt` columns.

    Yields each incident: the causes that are one, its name, and whether it has lasted.
    """
    symptoms = spoilt.difference(*({cause.column, *cause.others} for cause in causes))
    for lasting, group in _grouped(past, causes):
        name = lasting or digest(f"{key} {group[0].kind} {_key(past, group[0].column)}")[:8]
        for cause in group:
            keys = {_key(past, column) for column in (cause.column, *cause.others, *symptoms)}
            keys |= {TABLE} if cause.kind == "strong_rows" else set()
            what = cause.kind, _key(past, cause.column), cause.figure, _value(cause)
            past.marks.append(Mark(past.nights - 1, name, *what, sorted(keys)))
        if not _is_weekly(past, group[0]):
            yield group, name, bool(lasting)
            _settle(past, name)


def _grouped(past: Past, causes: list[Cause]) -> list[tuple[str | None, list[Cause]]]:
    """Each group has its strongest cause first, and the name of the incident that it continues."""
    groups: list[tuple[str | None, list[Cause]]] = []
    for cause in sorted(causes, key=lambda c: -c.departure.strength if c.departure else 0):
        lasting = _continued(past, cause)
        fits = (g for name, g in groups if name == lasting and (name or _are_alike(g[0], cause)))
        if (group := next(fits, None)) is None:
            groups.append((lasting, [cause]))
        else:
            group.append(cause)
    return groups


def _are_alike(one: Cause, other: Cause) -> bool:
    if one.kind != other.kind or not one.likeness or not other.likeness:
        return False
    return (one.share == 1) == (other.share == 1) and 0.67 < one.likeness / other.likeness < 1.5


def _continued(past: Past, cause: Cause) -> str | None:
    """The incident of the night before that was the same fault, unless it is now far worse."""
    kept = past.first + np.flatnonzero(past.whole[:-1, Whole.REPLACED] == 0)
    # A moderate change shows now in one figure, now in another, and on some nights in none.
    is_soft = cause.kind in SOFT and cause.column is not None
    nights = kept[-2 if is_soft else -1 :].tolist()
    keys, value = {_key(past, column) for column in (cause.column, *cause.others)}, _value(cause)
    for mark in reversed(past.marks):
        if mark.night not in nights or mark.column not in keys:
            continue
        if mark.kind == cause.kind:
            sizes = sorted((abs(value), abs(mark.value)))
            if mark.figure != cause.figure or not sizes[1] > 10 * sizes[0]:
                return mark.incident
        elif is_soft and (mark.kind in SOFT or mark.night == nights[-1]):
            return mark.incident
    return None


def _is_weekly(past: Past, cause: Cause) -> bool:
    """Take back the marks of what turns out to belong to this weekday, and to few others."""
    ago = past.whole[-1, Whole.DAY] - past.whole[:, Whole.DAY]
    if 7 not in ago:
        return False
    # The last two of this weekday, or the only one.
    weekly = {past.nights - 1, *(past.first + np.flatnonzero((ago == 7) | (ago == 14))).tolist()}
    fault = cause.kind, _key(past, cause.column)
    marks = [mark for mark in past.marks if (mark.kind, mark.column) == fault]
    nights = {mark.night for mark in marks if mark.night >= min(weekly)}
    if not weekly <= nights or len(nights) > 2 * len(weekly):
        return False
    names = {mark.incident for mark in marks if mark.night in weekly}
    past.marks = [mark for mark in past.marks if mark.incident not in names]
    return True


def _settle(past: Past, name: str) -> None:
    """The columns of a change that has lasted start afresh from its first night."""
    marks = [mark for mark in past.marks if mark.incident == name]
    nights = {mark.night for mark in marks}
    if len(nights) >= SETTLED:
        changed = {key for mark in marks if mark.night == max(nights) for key in mark.spoilt}
        past.since |= dict.fromkeys(changed, min(nights))
        past.marks = [mark for mark in past.marks if mark.incident != name]


def _key(past: Past, column: int | None) -> str:
    return TABLE if column is None else past.keys[column]


def _value(cause: Cause) -> float:
    return cause.departure.value if cause.departure else math.nan
