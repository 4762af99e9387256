"""Numbers that carry something: a bound, a unit, a K for thousands, or the colons of a duration.

Whether such a cell is a number depends on its column. So cells are first sorted by their *key*,
which is their unit, and the column's *notation* then says which keys count, and for how much.
"""

import re
from collections.abc import Mapping
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bp_dask.tables.columns.phrases import PHRASE, shortened
from bp_dask.tables.columns.spelling import (
    CURRENCY,
    FEW_WORDS,
    MARKS,
    SPACE,
    as_mask,
    read_numbers,
)

# Notations, beside the units themselves. In all of them a bound such as <5 is its value.
BARE = "bare"
SCALED = "scaled"  # 20K, 1.5M
SECONDS = "seconds"  # Durations in which 1:30 is a minute and a half,
MINUTES = "hours and minutes"  # or an hour and a half. Both are read as seconds.
LEDGER = "credits and debits"  # 12.50 Cr, 8.00 Dr
TICKED = "ticked"  # A mark for true, and nothing for false.

# Keys, beside the units themselves.
BOUND = ""
SPAN = ":"  # 1:02:03, 2 days 3:00:00, 1h 5m, PT5M
PAIR = "::"  # 12:30


def _units(*rows: tuple[float, str]) -> dict[str, float]:
    return {unit: factor for factor, units in rows for unit in units.split()}


_TIME = _units(
    (1e-6, "µs us"),
    (1e-3, "ms"),
    (1, "s sec secs second seconds 秒"),
    (60, "m min mins minute minutes 分"),
    (3600, "h hr hrs hour hours std 時間"),
    (86_400, "d day days"),
    (604_800, "wk week weeks"),
    (2_629_800, "mo month months"),
    (31_557_600, "y yr yrs year years"),
)
_SCALES = _units(
    (1e3, "k K thousand tsd 千"),
    (1e4, "万"),
    (1e5, "lakh lakhs"),
    (1e6, "M m MM mn mil mio mln million millions"),
    (1e7, "Cr crore crores"),
    (1e8, "億 亿"),
    (1e9, "B b G bn bil mrd billion billions"),
    (1e12, "T tn trillion"),
)
_BRAZILIAN = {"mil": "K", "mi": "M", "bi": "bn"}
_FAMILIES = (
    _units(
        *((1e-9, "nm"), (1e-6, "µm um"), (1e-3, "mm"), (0.01, "cm"), (1e3, "km")),
        *((1, "m meter meters metre metres"), (0.0254, 'in inch inches "'), (0.3048, "ft feet")),
        *((0.9144, "yd"), (1609.344, "mi mile miles")),
    ),
    _units(
        *((1e-6, "µg ug mcg"), (1e-3, "mg"), (1, "g gr gram grams"), (1e3, "kg kgs")),
        *((1e6, "t tonne tonnes"), (28.349523125, "oz ounce ounces"), (453.59237, "lb lbs pounds")),
    ),
    _units((1e-3, "ml cc"), (0.01, "cl"), (0.1, "dl"), (1, "l L liter liters litre litres")),
    _units(
        *((1, "B byte bytes"), (1e3, "kb"), (1e6, "mb"), (1e9, "gb"), (1e12, "tb")),
        *((2**10, "kib Ki"), (2**20, "mib Mi"), (2**30, "gib Gi"), (2**40, "tib Ti")),
    ),
    _units((1e-3, "mW"), (1, "W"), (1e3, "kw"), (1e6, "MW"), (1e9, "gw")),
    _units((1e-3, "mWh"), (1, "wh"), (1e3, "kwh"), (1e6, "mwh"), (1e9, "gwh")),
    _units((1e-3, "mHz"), (1, "hz"), (1e3, "khz"), (1e6, "mhz"), (1e9, "ghz")),
    _units((1, "pa"), (100, "hpa mbar"), (1e3, "kpa"), (1e5, "bar"), (6894.757, "psi")),
    _units((1, "km/h kmh kph"), (3.6, "m/s"), (1.609344, "mph")),
    _units((1e-3, "mV"), (1, "V"), (1e3, "kv")),
    _units((1e-6, "µA"), (1e-3, "mA"), (1, "amp amps")),
    _units((1, "bps"), (1e3, "kbps"), (1e6, "mbps"), (1e9, "gbps")),
    _units((1, "m² m2 sqm qm"), (1e4, "ha"), (1e6, "km² km2"), (0.09290304, "ft² sqft")),
    _TIME,
)
_KNOWN = {unit for family in (*_FAMILIES, _SCALES) for unit in family}
# Any other word is a unit after a space. Without one, capitals are more likely a code's.
_ATTACHED = re.compile(r"[^\0-\x7f].*|.*/.+|.+[a-z²³].*|[a-z].+|PPM|RPM|HP|KJ|[xp]")
_NO_UNIT = re.compile(
    r"st|nd|rd|th|[ap]\.?m|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(uary|ruary|ch|il|e|y"
    r"|ust|t|tember|ober|ember)?|.*[^\w°℃℉/%²³× ].*|[a-z]{4,} .*|.* [a-z]{3,}"
)
# These patterns are read by both Python and Arrow.
_AFFIXED = (
    f"""^(?P<guard>="|'=?|=|)(?P<bound>[<>≤≥~≈]=?|)[{SPACE}]?"""
    f"(?P<number>[-+−–(]?(?:{CURRENCY})?[{SPACE}]?[-+−–(]?[.,]?[0-9](?:[0-9.,'{SPACE}]*[0-9])?"
    r"(?:[eE][-+]?[0-9]+)?)(?P<tail>(?:[^0-9)][^0-9)]{0,16}[23]?)?)(?P<close>\)?)$"
)
_CLOCK = (
    r"^(?P<sign>-?)(?P<days>[0-9]{1,6} days?,? \+?|[0-9]{1,6}[.d] ?|)(?P<first>[0-9]{1,7})"
    r":(?P<second>[0-5][0-9])(?P<third>:[0-5][0-9]|)(?P<fraction>[.,][0-9]{1,9}|)$"
)
_AMOUNT = r"[0-9]{1,9}(?:\.[0-9]{1,9})?"
_SPOKEN = (
    rf"^(?:(?:{_AMOUNT} ?[dhmswDHMSW][a-z]{{0,6}}(?:,? ?| and )){{2,5}}"
    rf"|P(?:{_AMOUNT}[WD])?T?(?:{_AMOUNT}[HMS]){{0,3}})$"
)
_ANY = "|".join(re.sub(r"\?P<\w+>", "?:", each) for each in (_AFFIXED, _CLOCK, _SPOKEN, PHRASE))
_PART = re.compile(rf"({_AMOUNT}) ?([a-z]+)")
_MONEY = re.compile(f"(?:{CURRENCY})")


_compiled = cache(re.compile)


class Carried(NamedTuple):
    """Texts as numbers and keys. `codes` are places in `keys`, or -1 for any other text."""

    keys: list[str]
    codes: np.ndarray
    numbers: dict[str, np.ndarray]  # Under each decimal mark.

    def read(self, mark: str, notation: str) -> np.ndarray:
        """Return the numbers in a notation; NaN for those that it does not know."""
        known = factors(notation)
        scale = np.array([*(known.get(key, np.nan) for key in self.keys), np.nan])[self.codes]
        with np.errstate(all="ignore"):
            product = self.numbers[mark] * scale
            # 20.1M is 20,100,000, and not a hair's breadth beside it.
            whole = product.round()
            return np.where(np.abs(product - whole) < 1e-15 * np.abs(whole), whole, product)


@lru_cache(256)
def factors(notation: str) -> Mapping[str, float]:
    """Return the keys that are numbers in a notation, with what each is worth."""
    if notation in (SECONDS, MINUTES):
        return {**_TIME, BOUND: 1, SPAN: 1, PAIR: 1 if notation == SECONDS else 60}
    if notation == SCALED:
        return {**_SCALES, BOUND: 1}
    if notation == LEDGER:
        return {"Cr": 1, " cr": 1, " dr": -1, BOUND: 1}
    family = next((each for each in _FAMILIES if notation in each), {notation: 1.0})
    return {unit: size / family[notation] for unit, size in family.items()} | {BOUND: 1}


def is_known(unit: str) -> bool:
    """Tell whether a key is a unit that can be converted, and not just a word after a number."""
    return unit in _KNOWN


def read_carried(texts: pa.Array, unread: np.ndarray) -> Carried:
    """Read the `unread` ones of some trimmed texts: those that are no plain numbers."""
    keys: dict[str, int] = {}
    codes = np.full(len(texts), -1)
    numbers = {mark: np.full(len(texts), np.nan) for mark in MARKS}
    places = np.flatnonzero(unread & matching(texts, _ANY) if unread.any() else unread)
    if not len(places):
        return Carried([], codes, numbers)
    texts = texts.take(places)
    if (long := matching(texts, PHRASE)).any():
        short = pa.array(map(shortened, texts.filter(long).to_pylist()), texts.type)
        texts = pc.replace_with_mask(texts, pa.array(long), short)

    def enter(rows: np.ndarray, key: str, *found: np.ndarray) -> None:
        if len(rows):
            codes[places[rows]] = keys.setdefault(key, len(keys))
            for mark, values in zip(MARKS, found * 2, strict=False):
                numbers[mark][places[rows]] = np.where(np.abs(values) < 1e200, values, np.nan)

    rows, parts = _extract(texts, _AFFIXED)
    if len(rows):
        guard, bound, number, tail, close = parts
        found = read_numbers(pc.binary_join_element_wise(number, close, "")).numbers
        # All that the key depends on, without the digits.
        lead = pc.utf8_trim(number, "-+−–(.,'0123456789eE" + SPACE)
        forms = pc.binary_join_element_wise(guard, bound, lead, tail, "\0").dictionary_encode()
        sound = ~(np.isnan(found["."]) & np.isnan(found[","]))
        named = [_key(*form.split("\0", 3)) for form in forms.dictionary.to_pylist()]
        for key in sorted({key for key in named if key is not None})[:100]:
            same = np.array([each == key for each in named])[forms.indices.to_numpy()] & sound
            enter(rows[same], key, *(found[mark][same] for mark in MARKS))
    rows, parts = _extract(texts, _CLOCK)
    if len(rows):
        seconds, pairs = _clock_seconds(*parts)
        enter(rows[pairs], PAIR, seconds[pairs])
        enter(rows[~pairs], SPAN, seconds[~pairs])
    if len(rows := np.flatnonzero(matching(texts, _SPOKEN) & (codes[places] < 0))):
        seconds = np.array([_spoken_seconds(text) for text in texts.take(rows).to_pylist()])
        enter(rows[~np.isnan(seconds)], SPAN, seconds[~np.isnan(seconds)])
    return Carried(list(keys), codes, numbers)


def matching(texts: pa.Array, pattern: str) -> np.ndarray:
    """Mark the texts that a pattern matches from their start."""
    if len(texts) > FEW_WORDS:
        return as_mask(pc.match_substring_regex(texts, pattern))
    match = _compiled(pattern).match
    return np.array([match(text) is not None for text in texts.to_pylist()], bool)


def may_carry(text: str) -> bool:
    """Tell quickly whether a text may be a number in some notation."""
    return _compiled(_ANY).match(text) is not None


def _extract(texts: pa.Array, pattern: str) -> tuple[np.ndarray, list[pa.Array]]:
    if len(texts) > FEW_WORDS:
        parts = pc.extract_regex(texts, pattern)
        return np.flatnonzero(as_mask(parts.is_valid())), parts.drop_null().flatten()
    found = map(_compiled(pattern).match, texts.to_pylist())
    groups = {row: match.groups() for row, match in enumerate(found) if match}
    parts = [pa.array(part, pa.string()) for part in zip(*groups.values(), strict=True)]
    return np.fromiter(groups, np.intp), parts


def _key(guard: str, bound: str, currency: str, tail: str) -> str | None:
    if guard == '="':
        tail = tail.removesuffix('"')
    spaced, tail = tail[:1].isspace(), tail.strip()
    if tail.startswith("+") or tail.endswith("+"):  # As in 65+, 10+ years and 1M+.
        bound, spaced, tail = "+", spaced or tail[1:2].isspace(), tail.strip("+ ")
    unit = tail if tail in _KNOWN else _MONEY.sub("", tail).strip().removesuffix(".")
    if not unit:
        return BOUND if guard or bound else None
    money = bool(currency) or _MONEY.search(tail) is not None
    if unit == "T" and _MONEY.fullmatch(tail[1:]):  # T€ and TEUR are thousands.
        return "K"
    if currency == "R$" and unit in _BRAZILIAN:
        return _BRAZILIAN[unit]
    if money and unit in _SCALES:
        return {"m": "M", "B": "bn", "T": "tn"}.get(unit, unit)
    if unit in _KNOWN or (len(unit) > 1 and unit.lower() in _KNOWN):
        return unit if unit in _KNOWN else unit.lower()
    attached = _ATTACHED.fullmatch(unit)
    unit = re.sub(r"^per ", "/", unit.lower()).replace("sq. ", "sq").replace("sq ", "sq")
    if len(unit := unit.removesuffix(" old")) > 1 and unit in _KNOWN:
        return unit
    if _NO_UNIT.fullmatch(unit) or unit in (BARE, SCALED, TICKED):
        return None
    if spaced or attached:
        # 1 night, 2 nights. The space keeps it apart from the known units.
        return " " + (unit.removesuffix("s") if len(unit) > 3 and unit.isalpha() else unit)
    return None


def _clock_seconds(
    sign: pa.Array,
    days: pa.Array,
    first: pa.Array,
    second: pa.Array,
    third: pa.Array,
    rest: pa.Array,
) -> tuple[np.ndarray, np.ndarray]:
    def number(texts: pa.Array, lead: str = "0") -> np.ndarray:
        digits = pc.utf8_trim(texts, "days,+.: ")
        return pc.binary_join_element_wise(lead, digits, "").cast(pa.float64()).to_numpy()

    def has(texts: pa.Array) -> np.ndarray:
        return pc.binary_length(texts).to_numpy() > 0

    pairs = ~has(third) & ~has(days)
    clock = (number(first) * 60 + number(second)) * np.where(pairs, 1, 60) + number(third)
    clock, whole_days = clock + number(rest, "0."), number(days) * 86_400
    # Python and pandas write a quarter of an hour ago as -1 day, 23:45:00.
    back = as_mask(pc.or_(pc.ends_with(days, ", "), pc.ends_with(days, "+")))
    return np.where(
        has(sign), np.where(back, clock, -clock) - whole_days, clock + whole_days
    ), pairs


def _spoken_seconds(text: str) -> float:
    if text.startswith("P"):
        # Before the T, an M stands for months.
        days, _, clock = text[1:].partition("T")
        text = "" if re.search("[HMS]", days) else days + clock
    parts = _PART.findall(text.lower())
    sizes = (float(amount) * {**_TIME, "w": 604_800}.get(unit, np.nan) for amount, unit in parts)
    return sum(sizes) if parts else np.nan
