"""When a series' next delivery is due, by the days on which the earlier ones came."""

from collections import Counter
from collections.abc import Sequence
from datetime import date
from itertools import groupby, pairwise

_WEEKS, _LEAST_DELIVERIES = 8, 5
# A series that rests at weekends rests on these as well, nearly everywhere.
_HOLIDAYS = {(12, 25), (12, 26), (1, 1)}
_WEEKDAYS = ("Mondays", "Tuesdays", "Wednesdays", "Thursdays", "Fridays", "Saturdays", "Sundays")


def overdue(days: Sequence[int], until: int) -> tuple[int, str] | None:
    """The first day up to `until` that should have had a delivery, and the rhythm in words.

    Days are ordinals, and `days` is sorted.
    """
    if len(days) < _LEAST_DELIVERIES or until <= days[-1]:
        return None
    if not (weekdays := _usual_weekdays(days)):
        gaps = [later - earlier for earlier, later in pairwise(days[-13:])]
        due = days[-1] + max(gaps) + max(max(gaps) - min(gaps), 2)
        return (due, f"at least every {max(gaps)} days") if due <= until else None
    had = set(days)
    due_days = [
        day
        for day in range(days[-1] + 1, min(until, days[-1] + 7 * _WEEKS) + 1)
        if _weekday(day) in weekdays and not _is_holiday(day, had, days[0], weekdays)
    ]
    if len(due_days) <= _usual_pause(had, weekdays):
        return None
    if len(weekdays) == 7:
        return due_days[0], "every day"
    names = ", ".join(_WEEKDAYS[weekday] for weekday in sorted(weekdays))
    return due_days[0], "on " + ("working days" if weekdays == set(range(5)) else names)


def _weekday(day: int) -> int:
    return (day - 1) % 7


def _usual_weekdays(days: Sequence[int]) -> set[int]:
    """Those that nearly always have a delivery; none if the week does not explain the series."""
    span = range(max(days[0], days[-1] - 7 * _WEEKS + 1), days[-1] + 1)
    came = Counter(_weekday(day) for day in days[-len(span) :] if day in span)
    could = Counter(map(_weekday, span))
    usual = {weekday for weekday, count in came.items() if count >= 0.66 * could[weekday]}
    kept, due = (sum(each[weekday] for weekday in usual) for each in (came, could))
    return usual if kept >= 0.85 * max(due, came.total()) and kept >= 4 else set()


def _is_holiday(day: int, had: set[int], first: int, weekdays: set[int]) -> bool:
    today = date.fromordinal(day)
    if 1 < len(weekdays) < 7 and (today.month, today.day) in _HOLIDAYS:
        return True
    # A year ago by the date, or by the weekday as with the last Monday of May.
    same_date = date(today.year - 1, today.month, 1).toordinal() + today.day - 1
    return any(
        first < then and then not in had and _weekday(then) in weekdays
        for then in (same_date, day - 364)
    )


def _usual_pause(had: set[int], weekdays: set[int]) -> int:
    """How many days in a row a series of working days has skipped three times, as for holidays."""
    if len(weekdays) == 7:
        return 0
    due = (day in had for day in range(min(had), max(had)) if _weekday(day) in weekdays)
    pauses = sorted(len(list(run)) for came, run in groupby(due) if not came)
    return pauses[-3] if len(pauses) >= 3 else 0
