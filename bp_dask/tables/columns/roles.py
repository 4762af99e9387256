"""The role of one column, from its name and its profile."""

import re
from collections.abc import Collection, Mapping

from bp_dask.tables.columns.names import meanings, name_words
from bp_dask.tables.columns.spelling import PLACEHOLDERS, TICKS, TRUTH
from bp_dask.tables.columns.statistics import Numbers
from bp_dask.tables.columns.survey import MAX_LEVELS, Profile, is_coded

Role = tuple[str, str]  # The role, and the reason for it.
# By `name_key`: a column's role in earlier deliveries, and the rows from which that was decided.
UsualRoles = Mapping[str, tuple[str, int]]
# The roles between which a small delivery tips by chance, each with the cells that it can take.
KEPT_ROLES = {
    "number": ("number",),
    "boolean": ("boolean",),
    "category": ("category",),
    "identifier": ("number", "category", "text", "identifier"),
    "text": ("category", "text", "identifier"),
}
_KEPT = "as on earlier nights; on its own: "

_SAVED_INDEX = re.compile(r"|Unnamed: 0(\.\d+)?|\.\.\.1|__index_level_\d+__|__null_dask_index__")
# These also end the names of measurements, so they count only when no value repeats.
_KEY_ENDINGS = {"key", "no", "nr", "number", "ref", "serial", "account", "mobile"}
# Alone, these name the thing that a long number stands for.
_THINGS = {
    "invoice",
    "ticket",
    "vendor",
    "supplier",
    "store",
    "customer",
    "client",
    "badge",
    "order",
}
_KEY_NAMES = {"index", "idx", "row", "rownum", "rownames", "record", "case", "obs", "seq", "#"}
_DATE_WORDS = {"date", "datum", "datetime", "dt", "timestamp", "ts", "epoch"}
# Names under which a spreadsheet's day numbers are dates, and vaguer ones that need recent days.
_DAYS = re.compile(
    r"(.* )?(date|datum|fecha|datetime|timestamp|dob|birthday|born|(birth|order|ship|due|start|end"
    r"|invoice|hire|sale|trans)date)( .*)?"
)
_RECENT = re.compile(
    r"day|week|month|period|start|end|due|hired|shipped|delivered|opened|closed|created|updated"
    r"|modified|deadline|expiry|data|(week|month|period) (start|end)"
    r"|.* (at|on|dt|ending|day)|last .*ed"
)
_REGIONS = {"EU", "EUR", "EMEA", "APAC", "AP", "APJ", "LATAM", "SA", "AS", "AF", "OC", "ROW", "MEA"}
_PLACES = {"region", "continent", "country", "market", "iso", "nation", "territory", "geo", "zone"}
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
        found = _number_role(name, leading, numbers)
        if found and found[0] != "identifier":
            return found
        if not (why := _code_reason(name, profile, numbers)):
            return found or (role, reason)
        # The levels of other numbers are counted in partitions only.
        counted = numbers.strays or is_coded(name) or profile.digits.padded > 1
        if not counted or not profile.levels or len(profile.levels) > _most_levels(profile):
            return found or ("identifier", why)
        # With two levels, a category and a number weigh the same rows.
        few = len(profile.levels) < 3 and not numbers.strays
        return (role, reason) if few else ("category", f"{why}; {len(profile.levels)} levels")
    if role == "boolean" and _truths(profile, numbers) < 2:
        return "constant", "one value throughout"
    if role == "category" and profile.levels is not None:
        if len(profile.levels) == 1:
            return "constant", "one value throughout"
        if len(profile.levels) > _most_levels(profile):
            return _text_role(profile)
    return role, reason


def kept_role(role: str, usual: str, rows: int, profile: Profile, mark: str) -> Role | None:
    """Return the `usual` role in place of `role`, unless the cells rule it out or are far more."""
    if role in (usual, "date") or profile.rows > 4 * rows:
        return None
    codes = usual == "category" and profile.levels and profile.numbers[mark].whole
    fits = content_role(profile, mark)[0] in (*KEPT_ROLES[usual], *(["number"] if codes else []))
    return (usual, _KEPT + role) if fits else None


def own_role(role: str, reason: str) -> str:
    """Return the role that a column would have had without the deliveries before it."""
    return reason.removeprefix(_KEPT) if reason.startswith(_KEPT) else role


def is_ticked(profile: Profile) -> bool:
    """Tell whether a column has one mark for true, and is blank for false."""
    numbers, share = profile.numbers["."], profile.missing / profile.rows
    if profile.missing < 2 or share == 1:
        return False
    if numbers.found and not numbers.strays:
        # A constant 1 with a few gaps is just that.
        return numbers.low == numbers.high == 1 and (profile.kind == "boolean" or share >= 0.1)
    words = {level.lower() for level in profile.levels or ()}
    return bool(words) and words <= TICKS


def with_hidden_levels(name: str, profile: Profile, known: Collection[str] | None) -> Profile:
    """Count NA as a level where a reference has it `known`, or its neighbours show it."""
    if not profile.hidden or profile.levels is None:
        return profile
    levels = set(profile.levels)
    if known is None:
        capitals = bool(levels) and all(re.fullmatch("[A-Z]{2,5}", level) for level in levels)
        # A file that has empty cells does not also write NA for them.
        gaps = profile.missing > profile.hidden.get("NA", 0)
        placed = gaps or _PLACES.intersection(name_words(name))
        region = len(levels & _REGIONS) * 2 >= len(levels) > 0 or (capitals and placed)
        symbols = bool(levels) and all(re.fullmatch("[A-Z][a-z]?", level) for level in levels)
        known = ["NA"] * bool(region) + ["Na"] * symbols
    found = {level: count for level, count in profile.hidden.items() if level in known}
    missing = profile.missing - sum(found.values())
    return profile._replace(levels=profile.levels | found, missing=missing)


def constant_role(name: str, profile: Profile, mark: str) -> Role | None:
    """Return the role of a reference's constant column, unless it is a stamp or mostly empty."""
    words = name_words(name) or [name]
    stamp = _DATE_WORDS.union(_STAMP_WORDS).intersection(words) or is_coded(name)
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


def _most_levels(profile: Profile) -> int:
    present = profile.rows - profile.missing
    return min(MAX_LEVELS, max(2, present // 2), max(12, present // 10))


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
    if "quantity" in meanings(name):
        return None
    if reason := _date_reason(words, numbers):
        return "date", reason
    return _key_role(name, words, leading, numbers) if numbers.whole else None


def _code_reason(name: str, profile: Profile, numbers: Numbers) -> str | None:
    """Say why numbers that may repeat are codes, if they are."""
    digits, words = profile.digits, name_words(name) or [name]
    if not meanings(name).isdisjoint(("quantity", "duration", "hours", "moment")):
        return None
    share = 0.05 if numbers.whole else 0.15
    if digits.lettered >= max(3, share * (numbers.found + numbers.strays)):
        return "codes, some with letters"
    if not numbers.whole:
        return None
    # A time of day, as 0830, is padded too.
    if digits.are_padded(numbers.found) and not _STAMP_WORDS.intersection(words):
        return "codes, padded with zeros"
    if is_coded(name) and (profile.levels or numbers.high - numbers.low >= MAX_LEVELS):
        return (
            "whole numbers, named as a key" if "key" in meanings(name) else "codes, by their name"
        )
    numbered = len(words) > 1 and words[-1] in _KEY_ENDINGS and words[-1] != "account"
    if (numbered or " ".join(words) in _THINGS) and numbers.low >= 10_000 and _are_even(numbers):
        return "whole numbers of one length, named as a key"
    return None


def _are_even(numbers: Numbers) -> bool:
    return len(f"{numbers.low:.0f}") == len(f"{numbers.high:.0f}")


def _key_role(name: str, words: list[str], leading: bool, numbers: Numbers) -> Role | None:
    unique, span = not numbers.repeats, numbers.high - numbers.low + 1
    # In a short table, measurements can be consecutive by chance. In a longer one they would
    # repeat long before they filled their range, so a counter may have lost some rows.
    dense = numbers.found >= 20 and numbers.low >= 0 and span <= 1.25 * numbers.found
    first = leading and numbers.low in (0, 1) and span == numbers.found >= 5
    if unique and (dense or first):
        return "identifier", "a row counter"
    if is_coded(name) and unique:
        return "identifier", "whole numbers, named as a key"
    ending = words[-1] in _KEY_ENDINGS or words[-1].endswith("nummer")
    # Alone, as above a column of a statistical table, Number is a count.
    ending = ending and (words != ["number"] or _are_even(numbers))
    if unique and numbers.found >= 5 and (ending or "".join(words) in _KEY_NAMES):
        return "identifier", "whole numbers that never repeat, named as a key"
    long = numbers.low >= _LONG_KEY and numbers.high < 1e20 and _are_even(numbers)
    if unique and long and numbers.found >= 20:
        return "identifier", "long whole numbers of one length that never repeat"
    return None


def _date_reason(words: list[str], numbers: Numbers) -> str | None:
    if numbers.low < 3_000:
        return None
    name = " ".join(words)
    earliest = 3_000 if re.search("birth|dob|born", name) else 25_000
    if (earliest <= numbers.low <= numbers.high <= 73_050 and _DAYS.fullmatch(name)) or (
        36_526 <= numbers.low <= numbers.high <= 49_310 and _RECENT.fullmatch(name)
    ):
        return "dates as a spreadsheet's day numbers"
    if not (_DATE_WORDS.intersection(words) or words[-1] == "at" or name in ("time", "day")):
        return None
    if numbers.whole and 1900_01_01 <= numbers.low <= numbers.high <= 2100_12_31:
        return "dates written as YYYYMMDD"
    # From 1990 to 2100, in seconds or in smaller units.
    if any(
        6e8 <= numbers.low / unit <= numbers.high / unit <= 4.2e9 for unit in (1, 1e3, 1e6, 1e9)
    ):
        return "Unix times"
    return None
