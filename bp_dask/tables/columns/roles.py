"""The role of one column, from its name and its profile."""

import re

from bp_dask.tables.columns.names import name_words
from bp_dask.tables.columns.spelling import PLACEHOLDERS, TRUTH
from bp_dask.tables.columns.statistics import Numbers
from bp_dask.tables.columns.survey import MAX_LEVELS, Profile

Role = tuple[str, str]  # The role, and the reason for it.

_SAVED_INDEX = re.compile(r"|Unnamed: 0(\.\d+)?|\.\.\.1|__index_level_\d+__|__null_dask_index__")
_KEY_WORD = re.compile(
    "id|u?uid|guid|pk|identifier|(row|user|customer|cust|client"
    "|order|product|item|account|patient|subject|employee|emp|student|member|invoice|transaction"
    "|session|device|record|sample|case|object|event)(id|no|nr|key)"
)
# These also end the names of measurements, so they count only when no value repeats.
_KEY_ENDINGS = {"key", "no", "nr", "number", "code", "ref", "serial", "sku", "account", "phone"}
_KEY_NAMES = {"index", "idx", "row", "rownum", "rownames", "record", "case", "obs", "seq", "#"}
_POSTCODES = {"zip", "plz", "zipcode", "postcode", "postalcode"}
# A name that ends so is a measurement's, even where its numbers look like a key's.
_MEASURE = re.compile(
    "age|dose|temp|temperature|depth|height|weight|length|width|size|distance|speed|pressure|score"
    "|price|cost|amount|total|count|qty|quantity|revenue|sales|gdp|cap|bytes|usd|eur|kg|mg|[ckm]m"
)
_DATE_WORDS = {"date", "datum", "datetime", "dt", "timestamp", "ts", "epoch"}
_STAMP_WORDS = {"year", "month", "week", "day", "time", "at", "file", "filename", "batch", "run"}
_LONG_KEY = 10**11


def find_role(name: str, leading: bool, profile: Profile, mark: str) -> Role:
    """Return the role of a column that no option names.

    `name` is as the source has it. A `leading` column stands where an index would.
    """
    role, reason = content_role(profile, mark)
    numbers = profile.numbers[mark]
    name = name.strip()
    if role in ("number", "category") and _is_saved_index(name, leading, profile, numbers):
        return "identifier", "a saved row index"
    if role == "number":
        return _number_role(name, leading, numbers) or (role, reason)
    if role == "boolean" and _truths(profile, numbers) < 2:
        return "constant", "one value throughout"
    if role == "category" and profile.levels is not None:
        levels, present = len(profile.levels), profile.rows - profile.missing
        if levels == 1:
            return "constant", "one value throughout"
        if levels > min(MAX_LEVELS, max(2, present // 2), max(12, present // 10)):
            return _text_role(profile)
    return role, reason


def constant_role(name: str, profile: Profile, mark: str) -> Role | None:
    """Return the role of a reference's constant column, unless it is a stamp or mostly empty."""
    words = name_words(name) or [name]
    stamp = _DATE_WORDS.union(_STAMP_WORDS).intersection(words) or _is_keyed(words)
    if stamp or profile.missing * 2 > profile.rows:
        return None
    return content_role(profile, mark)[0], "one value in the reference, so any other is unusual"


def content_role(profile: Profile, mark: str) -> Role:
    """Return what a column's cells are, whether or not they are worth using."""
    numbers, present = profile.numbers[mark], profile.rows - profile.missing
    if not present:
        return "empty", "no values"
    if profile.kind == "nested":
        return "nested", "lists, records or bytes"
    if profile.kind == "date" or profile.dates > present / 2:
        return "date", "dates or times"
    if profile.kind == "boolean" or is_boolean(profile):
        return "boolean", "true or false"
    levels = len(profile.levels or ())
    if profile.declared and 2 < levels <= MAX_LEVELS:
        return "category", f"declared as a category; {levels} levels"
    # Among a few codes, such as 1, 2, 3 and 4+, a frequent word is one more code.
    coded = 0 < levels <= 12 and numbers.strays > max(2, present / 10)
    if numbers.found > numbers.strays and not coded:
        return "number", "numbers with a decimal comma" if _has_comma(profile, mark) else "numbers"
    if profile.levels is not None:
        return "category", f"{levels:,} levels"
    return _text_role(profile)


def is_boolean(profile: Profile) -> bool:
    """Tell whether a column spells out true and false."""
    if not profile.levels:
        return False
    words = {level.lower() for level in profile.levels} - PLACEHOLDERS
    # F and N are more likely two codes than two ways to say no.
    codes = words & {"t", "f"} and words & {"y", "n"}
    return words <= TRUTH.keys() and any(word.isalpha() for word in words) and not codes


def _has_comma(profile: Profile, mark: str) -> bool:
    return mark == "," and not profile.numbers[mark].whole


def _truths(profile: Profile, numbers: Numbers) -> int:
    if profile.kind == "boolean":
        return 1 + (numbers.low < numbers.high)
    return len({TRUTH.get(level.lower()) for level in profile.levels or ()} - {None})


def _text_role(profile: Profile) -> Role:
    if profile.keylike:
        return "identifier", "a different text in every row"
    return "text", "too many different values for a category"


def _is_saved_index(name: str, leading: bool, profile: Profile, numbers: Numbers) -> bool:
    if not _SAVED_INDEX.fullmatch(name):
        return False
    # Joined frames repeat their index, so it need not be unique.
    counts = numbers.whole and numbers.found == profile.rows
    return name.startswith("__") or (counts and (bool(name) or leading))


def _number_role(name: str, leading: bool, numbers: Numbers) -> Role | None:
    if numbers.low == numbers.high:
        return "constant", "one value throughout"
    words = name_words(name) or [name]
    dated = _DATE_WORDS.intersection(words) or words[-1] == "at" or words in (["time"], ["day"])
    if dated and (reason := _date_reason(words, numbers)):
        return "date", reason
    if not numbers.whole or _MEASURE.fullmatch(words[-1]):
        return None
    return _key_role(words, leading, numbers)


def _is_keyed(words: list[str]) -> bool:
    return any(map(_KEY_WORD.fullmatch, (words[0], words[-1]))) or "".join(words) in _POSTCODES


def _key_role(words: list[str], leading: bool, numbers: Numbers) -> Role | None:
    unique, span = not numbers.repeats, numbers.high - numbers.low + 1
    # In a short table, measurements can be consecutive by chance. In a longer one they would
    # repeat long before they filled their range, so a counter may have lost some rows.
    dense = numbers.found >= 20 and numbers.low >= 0 and span <= 1.25 * numbers.found
    first = leading and numbers.low in (0, 1) and span == numbers.found >= 5
    if unique and (dense or first):
        return "identifier", "a row counter"
    if _is_keyed(words) and (unique or span > MAX_LEVELS):
        return "identifier", "whole numbers, named as a key"
    ending = words[-1] in _KEY_ENDINGS or words[-1].endswith("nummer")
    if unique and numbers.found >= 5 and (ending or "".join(words) in _KEY_NAMES):
        return "identifier", "whole numbers that never repeat, named as a key"
    same_length = numbers.low >= _LONG_KEY and len(f"{numbers.low:.0f}") == len(
        f"{numbers.high:.0f}"
    )
    if unique and same_length and numbers.found >= 20 and numbers.high < 1e20:
        return "identifier", "long whole numbers of one length that never repeat"
    return None


def _date_reason(words: list[str], numbers: Numbers) -> str | None:
    if numbers.whole and 1900_01_01 <= numbers.low <= numbers.high <= 2100_12_31:
        return "dates written as YYYYMMDD"
    if 25_000 <= numbers.low <= numbers.high <= 60_000 and "date" in words:
        return "dates as a spreadsheet's day numbers"
    # From 1990 to 2100, in seconds or in smaller units.
    if any(
        6e8 <= numbers.low / unit <= numbers.high / unit <= 4.2e9 for unit in (1, 1e3, 1e6, 1e9)
    ):
        return "Unix times"
    return None
