"""Datasets whose names differ only in a date form a series, such as one export a night."""

import re
from functools import lru_cache

_YEAR, _MONTH, _DAY = r"(?:19|20)\d\d", r"(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])"
_TIME = r"(?:[T_ -]?(?:[01]\d|2[0-3])(?:[-:_.]?[0-5]\d){1,2}Z?|T\d\d)"
_FORMS = (
    rf"{_YEAR}[-_./]?{_MONTH}[-_./]?{_DAY}{_TIME}?",
    rf"year={_YEAR}/month=\d\d?(?:/day=\d\d?)?",
    rf"(?P<day>{_DAY})[-_.](?P<month>{_DAY})[-_.](?P<year>{_YEAR})",
    rf"{_YEAR}[-/]{_MONTH}",
)
_DATE = re.compile(rf"(?<!\d)(?:{'|'.join(_FORMS)})(?!\d)")


# Looking back through runs asks about the same names again and again.
@lru_cache(maxsize=2**16)
def series_of(name: str) -> str | None:
    """The name with its dates masked, or None if it has no date.

    >>> series_of("sales-2026-03-01.csv")
    'sales-{date}.csv'
    """
    masked, dates = _DATE.subn("{date}", name)
    return masked if dates else None


@lru_cache(maxsize=2**16)
def date_order(name: str) -> tuple[int, ...]:
    """A key that sorts the names of one series from old to new."""
    key = []
    for date in _DATE.finditer(name):
        if date["year"]:
            # Day first, unless that cannot be.
            day, month = int(date["day"]), int(date["month"])
            key += [int(date["year"]), *((day, month) if month > 12 else (month, day))]
        else:
            key += map(int, re.findall(r"\d+", date[0]))
    return tuple(key)
