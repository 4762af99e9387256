"""Dates and times, in all their usual spellings, as seconds since 1970 or since midnight."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bp_dask.tables.columns.conversion import PER_SECOND
from bp_dask.tables.columns.spelling import DATE

DAY = 86_400
ISO = "ISO"
_ISO = r"^\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[-+]\d\d(?::?\d\d)?)?)?$"
_ISO_FORMATS = [
    f"%Y-%m-%d{time}" for time in ("", " %H:%M:%S", " %H:%M", " %H:%M:%S%z", " %H:%M%z")
]
# What `strptime` cannot read, in patterns that Python and Arrow have in common.
_TIDYING = (
    (r"(\d)t(\d)", r"\1 \2"),
    (r"(:\d\d)[.,]\d+", r"\1"),
    (r"(\d)(?:st|nd|rd|th)\b", r"\1"),
    (r" ?([ap])\.?m\.?", r"\1m"),
    (r" ?(?:z|utc|gmt)$", ""),
)
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?([ap]m)?( ?[-+]\d\d:?(?:\d\d)?)?$")
_PART = re.compile(r"\d+|[a-z]+")
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_PROBES = 200
# A spelling that fewer of a column's texts have is a slip, and is not read.
_USUAL = 0.1


def spellings(texts: pa.Array) -> tuple[str, ...]:
    """Return the formats that a column's distinct texts usually have; day and month in one order.

    The order of the texts decides nothing.
    """
    if plain_iso(texts) is not None:
        return (ISO,)
    places = np.linspace(0, len(texts) - 1, min(len(texts), _PROBES)).astype(int)
    probes = texts.sort().take(places).to_pylist()
    found = Counter(map(_formats, probes))
    usual = sorted(each for each, count in found.items() if each and count >= _USUAL * len(probes))
    first, second = (tuple(each[side] for each in usual) for side in (0, -1))
    if first == second:
        return first
    return min(first, second, key=lambda formats: np.isnan(seconds(texts, formats)).sum())


def seconds(texts: pa.Array, formats: Sequence[str] | None = None) -> np.ndarray:
    """Read trimmed texts in these formats, or else in their own `spellings`. NaN where none fits.

    A time without a zone counts as UTC, and a time of day alone as one on 1 January 1970.
    """
    formats = spellings(texts) if formats is None else formats
    if ISO in formats and (plain := plain_iso(texts)) is not None:
        return plain
    found = np.full(len(texts), np.nan)
    tidy = pc.utf8_lower(texts)
    for pattern, replacement in _TIDYING:
        tidy = pc.replace_substring_regex(tidy, pattern, replacement)
    for each in (one for name in formats for one in (_ISO_FORMATS if name == ISO else (name,))):
        if len(left := np.flatnonzero(np.isnan(found))):
            found[left] = _parsed(tidy.take(left), each)
    return found


def native_seconds(column: pa.ChunkedArray) -> np.ndarray | None:
    """Return a column of Arrow's own dates or times as whole seconds; None for any other type."""
    kind = column.type
    if pa.types.is_date(kind):
        column = column.cast(kind := pa.timestamp("ms"), safe=False)
    elif pa.types.is_time(kind):
        column = column.cast(kind := pa.time64("ns"))
    elif not pa.types.is_timestamp(kind):
        return None
    ticks = column.cast(pa.int64())
    whole = ticks.fill_null(0).to_numpy() // int(PER_SECOND[kind.unit])
    return np.where(ticks.is_null().to_numpy(), np.nan, whole) if ticks.null_count else whole * 1.0


def is_clock(formats: Sequence[str]) -> bool:
    """Tell whether the formats are those of times of day, without a date."""
    return bool(formats) and all(each.startswith(("%H", "%I")) for each in formats)


def plain_iso(texts: pa.Array) -> np.ndarray | None:
    """Read texts that are all in ISO form, as most are; else return None."""
    for kind in (pa.timestamp("us"), pa.timestamp("us", "UTC")):
        with suppress(pa.ArrowInvalid):
            # Arrow is slow to refuse a long column, so the first text goes ahead.
            texts.slice(0, 1).cast(kind)
            return native_seconds(pa.chunked_array([texts.cast(kind)]))
    return None


def _parsed(texts: pa.Array, spelling: str) -> np.ndarray:
    moments = pc.strptime(texts, spelling, "s", error_is_null=True)
    found = moments.cast(pa.int64()).to_numpy(zero_copy_only=False).astype(float)
    if is_clock([spelling]):
        return found % DAY
    if "%d" in spelling and "%z" not in spelling:
        # `strptime` takes 30 February for a day in March, which the text then does not name.
        days = pc.day(moments).fill_null(0).to_numpy()
        for day in (1, 2, 3):
            if len(early := np.flatnonzero(days == day)):
                named = pc.match_substring_regex(texts.take(early), rf"(^|[^:\d])0?{day}([^:\d]|$)")
                found[early[~named.to_numpy(zero_copy_only=False)]] = np.nan
    return found


def _formats(text: str) -> tuple[str, ...]:
    """The formats that a text may have, the likelier first: two if its day and month can swap."""
    if re.match(_ISO, text):
        return (ISO,)
    text = text.lower()
    for pattern, replacement in _TIDYING:
        text = re.sub(pattern, replacement, text)
    if not DATE.fullmatch(text):
        return ()
    clock = ""
    if time := _CLOCK.search(text):
        hour, half = ("%I", "%p") if time[2] else ("%H", "")
        clock = f"{hour}:%M{':%S' if time[1] else ''}{half}{' %z' if time[3] else ''}"
        text = text[: time.start()]
    parts = _PART.findall(text)
    known = [_code(part) for part in parts]
    open_ = known.count("")
    if "%Y" in known:
        orders = ["d" if "%b" in known else "m"] if open_ == 1 else ["md", "dm"]
        orders = orders[:1] if known[0] == "%Y" else orders
    elif "%b" in known:
        orders = ["dy"[-open_:]]
    else:
        orders = ["mdy", "dmy"]
    between = _PART.split(text)
    formats = []
    for order in reversed(orders) if "." in text else orders:
        free = iter(order)
        codes = [code or "%" + next(free, "d") for code in known]
        formats.append("".join(map(str.__add__, between, [*codes, clock])))
    return tuple(dict.fromkeys(formats))


def _code(part: str) -> str:
    if part.isdigit():
        return "%Y" if len(part) == 4 else ""
    return "%a" if part.startswith(_WEEKDAYS) else "%b"
