"""How people write numbers, dates, Booleans and missing values."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

MARKS = (".", ",")

# All in lower case.
MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "null", "(null)", "nan", "-nan", "nat", "<na>", "?", "\\n"}
    | {"#n/a", "#na", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"}
    | {sign + word for sign in ("", "+", "-") for word in ("inf", "infinity", "∞")}
)
# Missing among numbers and Booleans, but a level like any other in a category.
PLACEHOLDERS = frozenset({"none", "nil", "missing", "-", "--", "–", "—", ".", ".."})
TRUTH = {
    **dict.fromkeys(("true", "t", "yes", "y", "1", "1.0", "wahr", "vrai", "ja", "oui"), 1.0),
    **dict.fromkeys(("false", "f", "no", "n", "0", "0.0", "falsch", "faux", "nein", "non"), 0.0),
}
# Beside empty cells, any of these alone means true.
TICKS = frozenset(
    {*(word for word in TRUTH if TRUTH[word]), *"x×✓✔☑✅○◯●*", "checked", "on", "sí", "sim"}
)

CURRENCY = (
    r"[A-Z]{0,2}\$|[€£¥￥₹₽₩₪₺₫₴₦₱฿¢%‰円元]|kr\.?|zł|Kč|Ft|Fr\.|Rs\.?"
    "|USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|INR|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN|ZAR|RUB"
)
SPACE = " \u00a0\u202f\u2009"
_GROUP = SPACE + "'’"
_NO_CENTS = "[-–—]{1,2}"  # As in 12.- and 12,-, which are not negative.
# These patterns are read by both Python and Arrow, so they keep to what the two have in common.
NUMBER = (
    f"^(?P<open>[-+−–(]?)[{SPACE}]{{0,20}}(?P<before>{CURRENCY}|)[{SPACE}]{{0,20}}(?P<sign>[-+−–(]?)"
    f"(?P<digits>[.,]?[0-9](?:[0-9.,{_GROUP}]*[0-9])?(?:[.,]{_NO_CENTS}|\\.)?)"
    "(?P<power>[eE][-+]?[0-9]+|)"
    f"[{SPACE}]{{0,20}}(?P<after>{CURRENCY}|)(?P<close>[-)]?)$"
)
_ACCOUNTING_ZERO = f"^(?:[$€£¥][{SPACE}]*-|-[{SPACE}]*[$€£¥])$"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_TIME = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt|[-+]\d\d:?(?:\d\d)?)?"
_DAY = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d\d|\d{4})|\d{4}-(?:\d\d|q\d|w\d\d)"
    rf"|(?:\d\d?[-. ]+)?{_MONTH}[-, ]+\d{{2,4}}|{_MONTH} \d\d?(?:st|nd|rd|th)?,? \d{{4}}"
    r"|\d{4}年\d\d?月\d\d?日"
)
DATE = re.compile(rf"(?:(?:[a-z]{{3,9}},? )?(?:{_DAY})(?:[t, ]+{_TIME})?|{_TIME})", re.IGNORECASE)
UNIT_CELL = re.compile(
    r"[\[(].*[\])]|[$€£¥%]|°.?|[kmcµ]?[gmlLsVWA](/\w{1,2})?|EUR|USD|GBP|h|min|float|int"
    r"|pp[mb]|[kM]?Hz|[hkM]?Pa"
)
# What is written in place of a number, and never as a name or a unit.
STAND_IN = re.compile(
    r"[<>≤≥~]=? ?[-+.]?[0-9].*|err(or)?|fail(ed)?|pending|unknown|invalid|tb[acd]|n\.?d\.?", re.I
)
_NUMBER = re.compile(NUMBER)
_DIGIT = re.compile(r"\d")
_NARROW = str.maketrans("０１２３４５６７８９．，＋－％＄", "0123456789.,+-%$")


def _digits(mark: str, group: str) -> str:
    whole = (
        f"[0-9]*|[1-9][0-9]{{0,2}}(?:[{group}{_GROUP}][0-9]{{3}})+"
        f"|[1-9][0-9]?(?:[{group}][0-9][0-9])+[{group}][0-9]{{3}}"  # As in India: 12,34,567.
    )
    return f"^(?:{whole})(?:[{mark}](?:[0-9]*|{_NO_CENTS}))?$"


_DIGITS = {".": _digits(".", ","), ",": _digits(",", ".")}
_OTHER = {".": ",", ",": "."}
_VALID = {mark: re.compile(pattern) for mark, pattern in _DIGITS.items()}
_PLAIN = {mark: str.maketrans(mark, ".", _OTHER[mark] + _GROUP + "-–—") for mark in MARKS}
# Python reads this many words in the time that Arrow takes to compile the patterns.
FEW_WORDS = 1000


class Readings(NamedTuple):
    """Texts as numbers under each decimal mark, NaN where they are none, and the units met."""

    numbers: dict[str, np.ndarray]
    units: frozenset[str] = frozenset()


def marks_of(text: str) -> str:
    """Return the decimal marks under which a text is a number: "", ".", "," or ".,"."""
    match = _NUMBER.match(text)
    if not match:
        return ""
    digits, power = match.group("digits", "power")
    return "".join(
        m for m in MARKS if _VALID[m].match(digits) and not (power and _grouped(digits, m))
    )


def settled(number: str) -> str:
    """Return a float's text for a column of words. 1.234 could be taken for 1234; 1.2340 cannot."""
    return number + "0" if number[-4:-3] == "." and marks_of(number) == ".," else number


def shows_comma(values: Iterable[object]) -> bool:
    """Tell whether the texts among some values have decimal commas rather than points."""
    marks = [marks_of(value.strip()) for value in values if isinstance(value, str)]
    return marks.count(",") > marks.count(".")


def looks_numeric(text: str) -> bool:
    """Tell quickly whether a text may be a number."""
    return _NUMBER.match(text if text.isascii() else text.translate(_NARROW)) is not None


def is_value(cell: str) -> bool:
    """Tell whether a cell looks like a number, a date or a Boolean, and so not like a name."""
    if cell.isascii() and cell.removeprefix("-").replace(".", "", 1).isdigit():
        return True
    if _DIGIT.search(cell) is None:
        return cell.lower() in ("true", "false")
    return looks_numeric(cell.removeprefix("'")) or bool(DATE.fullmatch(cell))


def read_numbers(words: pa.Array) -> Readings:
    """Read trimmed texts as numbers with signs, currencies, percent signs and grouped digits."""
    if not pc.all(pc.string_is_ascii(words), min_count=0).as_py():
        wide = pc.match_substring_regex(words, "[０-９]") if len(words) > FEW_WORDS else None
        if wide is None or pc.any(wide).as_py():
            words = pa.array([word.translate(_NARROW) for word in words.to_pylist()], pa.string())
    found = _read_few(words.to_pylist()) if len(words) <= FEW_WORDS else _read_many(words)
    if found.units - {""}:
        zeros = as_mask(pc.match_substring_regex(words, _ACCOUNTING_ZERO))
        for numbers in found.numbers.values():
            numbers[zeros] = 0
    return found


def _read_few(words: list[str]) -> Readings:
    numbers = {mark: np.full(len(words), np.nan) for mark in MARKS}
    units = set()
    for position, match in enumerate(map(_NUMBER.match, words)):
        if match:
            opening, before, sign, digits, power, after, close = match.groups()
            units.add(before + after)
            for mark in MARKS:
                if _VALID[mark].match(digits) and not (power and _grouped(digits, mark)):
                    number = float(digits.translate(_PLAIN[mark]) + power)
                    numbers[mark][position] = number * _factor(opening + sign + close)
    return Readings(numbers, frozenset(units))


def _read_many(words: pa.Array) -> Readings:
    numbers = {mark: np.full(len(words), np.nan) for mark in MARKS}
    parts = pc.extract_regex(words, NUMBER)
    found = np.flatnonzero(as_mask(parts.is_valid()))
    opening, before, sign, digits, power, after, close = parts.drop_null().flatten()
    signs = pc.binary_join_element_wise(opening, sign, close, "").dictionary_encode()
    factors = np.array([_factor(text) for text in signs.dictionary.to_pylist()])
    factors = factors[signs.indices.to_numpy()]
    raised = pc.not_equal(power, "")
    for mark in MARKS:
        valid = pc.match_substring_regex(digits, _DIGITS[mark])
        if raised.true_count:
            grouped = pc.and_not(*(pc.match_substring(digits, m) for m in (_OTHER[mark], mark)))
            valid = pc.and_not(valid, pc.and_(raised, grouped))
        plain = pc.replace_substring_regex(digits.filter(valid), f"[^0-9{mark}]", "")
        plain = pc.replace_substring(plain, mark, ".")
        plain = pc.binary_join_element_wise(plain, power.filter(valid), "")
        mask = as_mask(valid)
        numbers[mark][found[mask]] = plain.cast(pa.float64()).to_numpy() * factors[mask]
    units = pc.binary_join_element_wise(before, after, "").unique().to_pylist()
    return Readings(numbers, frozenset(units))


def as_mask(flags: pa.Array | pa.ChunkedArray) -> np.ndarray:
    """Return Arrow Booleans without nulls as a NumPy array."""
    return flags.to_numpy(zero_copy_only=False)


def _grouped(digits: str, mark: str) -> bool:
    """Tell whether digits read as a whole number with thousands, as none before an exponent do."""
    return _OTHER[mark] in digits and mark not in digits


def _factor(signs: str) -> float:
    if signs in ("", "+"):
        return 1.0
    return -1.0 if signs in ("-", "−", "–", "()") else np.nan
