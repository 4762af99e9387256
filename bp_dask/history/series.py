"""Datasets whose names differ only in a date form a series, such as one export a night."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime
from functools import lru_cache
from typing import NamedTuple
from urllib.parse import unquote

_YEAR, _MONTH, _DAY = r"(?:19|20)\d\d", r"(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])"
_CLOCK = r"[T_ -]?(?:[01]\d|2[0-3])(?:[-:_.]?[0-5]\d){1,2}(?:\.\d{3,9})?(?:Z|\+\d\d[:_]?\d\d)?"
# After a time of day, a random code only keeps files apart. Elsewhere it may name a customer.
_CODE = r"[-_](?=[-0-9]*[a-f])[0-9a-f]{8,}(?:-[0-9a-f]{4,12}){0,4}(?![0-9a-z])"
_TIME = rf"(?:{_CLOCK}(?P<code>{_CODE})?|T\d\d)"
_MONTHS = (
    "jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    "|sept?(?:ember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?"
)
_WORD, _ANY_DAY = rf"(?i:(?<![a-z])(?:{_MONTHS})(?![a-z]))", rf"(?:{_DAY}|[1-9])"
_FORMS = (
    rf"{_YEAR}[-_./]?{_MONTH}[-_./]?{_DAY}{_TIME}?",
    rf"{_YEAR}(?P<mark>[-_./])(?:{_MONTH}|[1-9])(?P=mark){_ANY_DAY}",
    rf"year={_YEAR}/month=\d\d?(?:/day=\d\d?)?",
    r"(?P<unix>1[6-9]\d{8})(?:\d{3})?",
    rf"(?P<day>{_DAY})(?P<gap>[-_.]?)(?P<month>{_DAY})(?P=gap)(?P<year>{_YEAR})",
    rf"(?P<worded>(?:{_ANY_DAY}[-_. ]?{_WORD}|{_WORD}(?:[-_. ]?{_ANY_DAY},?)?)[-_. ]?{_YEAR}"
    rf"|{_YEAR}[-_. ]?{_WORD}(?:[-_. ]?{_ANY_DAY})?)",
    rf"{_YEAR}[-_]?[Ww](?P<week>[0-5]\d)",
    rf"{_YEAR}[-/]{_MONTH}",
)
_DATE = re.compile(rf"(?<!\d)(?:{'|'.join(_FORMS)})(?!\d)")
# A first scan learns from no more than these of a table's dated partitions.
_PARTITIONS = 120


# Looking back through runs asks about the same names again and again.
@lru_cache(maxsize=2**16)
def series_of(name: str) -> str | None:
    """The name with its dates masked, or None if it has no date.

    >>> series_of("sales-2026-03-01.csv")
    'sales-{date}.csv'
    """
    masked, dates = _DATE.subn("{date}", name)
    return masked if dates else None


def series_name(name: str) -> str:
    """The series of a dataset, unless an option names another."""
    return series_of(name) or name


@lru_cache(maxsize=2**16)
def date_order(name: str, month_first: bool = False) -> tuple[int, ...]:
    """A key that sorts the names of one series from old to new."""
    return tuple(part for found in _DATE.finditer(name) for part in _parts(found, month_first))


def day_of(name: str, month_first: bool = False) -> date | None:
    """The day of the last date in a name. A week or a month has its first."""
    for found in reversed(list(_DATE.finditer(name))):
        with suppress(ValueError):
            return date(*_parts(found, month_first)[:3])
    return None


def has_month_first(name: str) -> bool:
    """Whether a name shows, as 03-31-2026 does, that its series puts the month before the day."""
    return any(int(found["month"] or 0) > 12 for found in _DATE.finditer(name))


def _parts(found: re.Match[str], month_first: bool) -> list[int]:
    if found["year"]:
        day, month = int(found["day"]), int(found["month"])
        swapped = month > 12 or (month_first and day <= 12)
        return [int(found["year"]), *((day, month) if swapped else (month, day))]
    if found["unix"]:
        return list(datetime.fromtimestamp(int(found["unix"]), UTC).timetuple()[:6])
    if text := found["worded"]:
        words = enumerate(_MONTHS.split("|"), 1)
        month = next(number for number, word in words if word[:3] in text.lower())
        year = re.findall(rf"^{_YEAR}|{_YEAR}$", text)[0]
        return [int(year), month, int(re.sub(r"\D", "", text.replace(year, "", 1)) or 1)]
    text = found[0].removesuffix(found["code"] or "")
    year, *rest = map(int, re.findall(r"(?:^|(?<=^year=))\d{4}|\d\d?", text))
    if found["week"]:
        monday = date.fromisocalendar(year, 1, 1).toordinal() + 7 * (rest[0] - 1)
        return list(date.fromordinal(monday).timetuple()[:3])
    return [year, *rest, 1][: max(len(rest) + 1, 3)]


class DatedParts(NamedTuple):
    """A table whose folders, such as `day=2026-03-01`, make each day a delivery of its own."""

    columns: tuple[str, ...]  # Those that the folders stand for.
    days: int
    first: str  # The earliest day that is worth a profile.

    def day(self, cells: Sequence[str]) -> str:
        """The day of a row with these cells in `columns`, as 2026-03-01, or else ""."""
        found = day_of("/".join(map("=".join, zip(self.columns, cells, strict=True))))
        return found.isoformat() if found else ""


def dated_parts(paths: Sequence[str]) -> DatedParts | None:
    """Look at the places of a table's parts inside its folder."""
    folders = {unquote(path.rpartition("/")[0]) for path in paths}
    days = sorted({day for folder in folders if (day := day_of(folder))})
    if not days:
        return None
    dated = series_of(max(folder for folder in folders if day_of(folder))) or ""
    if named := re.search(r"([^/=]+)=[^/=]*\{date\}", dated):
        columns: tuple[str, ...] = (named[1],)
    elif found := re.search(r"year=\d+/month=\d+(/day=)?", max(folders)):
        columns = ("year", "month", "day") if found[1] else ("year", "month")
    else:
        return None
    return DatedParts(columns, len(days), days[-_PARTITIONS:][0].isoformat())
