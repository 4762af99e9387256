"""What is known about each column before its role is decided.

A survey is small, and the surveys of a table's partitions merge into that of the table.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from bp_dask.tables.cells import Cells
from bp_dask.tables.columns import tallies
from bp_dask.tables.columns.codes import Digits, Extremes, digits_of, extremes_of
from bp_dask.tables.columns.names import meanings
from bp_dask.tables.columns.notation import BARE, MINUTES, SECONDS, factors, may_carry
from bp_dask.tables.columns.spelling import DATE, MARKS, MISSING, looks_numeric
from bp_dask.tables.columns.statistics import (
    MAX_EXAMPLES,
    Numbers,
    first_row,
    summarise,
    summarise_together,
)
from bp_dask.tables.columns.values import MAYBE_LEVELS, Values
from bp_dask.wording import counted, quoted

MAX_LEVELS = 50
# For a column that the user asks for by name.
MAX_NAMED_LEVELS = 10_000
_SAMPLE = 500
_NO_NUMBERS = dict.fromkeys(MARKS, Numbers())
_NO_TALLIES: tallies.Tallies = {}
_TOGETHER_CELLS = 2**20


class Profile(NamedTuple):
    """One column. Rows are counted from the start of the table or partition."""

    kind: str  # Of its Arrow type: number, boolean, text, date or nested.
    rows: int
    missing: int
    first_missing: int | None = None
    declared: bool = False  # The source calls it a category.
    numbers: dict[str, Numbers] = _NO_NUMBERS
    units: frozenset[str] = frozenset()
    doubtful: tuple[int, str] | None = None  # A cell such as 1,234, whose value hangs on the mark.
    settled: bool = False  # Some cell other than 0 has one value under both marks.
    levels: dict[str, int] | None = None  # None if there are too many, or it holds plain numbers.
    dates: float = 0  # An estimate of the cells that hold dates.
    keylike: bool = False  # No text was seen twice, and none has spaces.
    carrying: tallies.Tallies = _NO_TALLIES  # What its strays are.
    digits: Digits = Digits()
    extremes: Extremes = Extremes({}, np.inf, -np.inf)
    hidden: dict[str, int] | None = None  # The missing cells that are spelled as MAYBE_LEVELS.


@dataclass(frozen=True)
class Survey:
    """The profiles of a table's columns. `cells` supplies their names and the words for places."""

    cells: Cells
    profiles: tuple[Profile, ...]

    @property
    def rows(self) -> int:
        """The number of rows that were surveyed."""
        return self.profiles[0].rows if self.profiles else 0


def profile(values: Values, named: bool = False, part: bool = False, name: str = "") -> Profile:
    """Examine a column, or one `part` of it. The levels of a `named` one are counted further."""
    rows, limit = len(values.column), MAX_NAMED_LEVELS if named else MAX_LEVELS
    if values.kind in ("date", "nested"):
        return Profile(values.kind, rows, values.column.null_count)
    if values.kind == "text" and not named and (prose := _prose(values)) is not None:
        return prose
    readings = values.readings
    numbers = dict(_NO_NUMBERS)
    for mark, array in readings.numbers.items():
        same = mark == "," and array is readings.numbers.get(".")
        numbers[mark] = numbers["."] if same else _numbers(values, array)
    mark = max(readings.numbers, key=lambda each: numbers[each].found)
    best, array = numbers[mark], readings.numbers[mark]
    found = {"numbers": numbers, "units": readings.units, **_doubts(values)}
    found["extremes"] = extremes_of(array, best)
    if any(each.strays for each in numbers.values()):
        found["carrying"] = tallies.tally(values, numbers)
        if values.carried.keys:  # Codes too are guarded against formulas: '007.
            array = values.numbers(mark + BARE)
    digits = digits_of(
        values, array, best if array is readings.numbers[mark] else _numbers(values, array)
    )
    found["digits"] = digits
    # These numbers may be the levels of a category, or another partition may show that they are.
    coded = part or (best.whole and (is_coded(name) or digits.padded > 1))
    listed = values.declared or (coded and len(np.unique(_head(values))) <= MAX_LEVELS)
    if best.found and not best.strays and not listed:
        return Profile(values.kind, rows, rows - best.found, best.first_gap, **found)
    texts, codes = values.words
    counts = np.bincount(codes, minlength=len(texts) + 1)
    dated = 1.0
    if not values.are_days:
        first = texts.slice(0, _SAMPLE).to_pylist()
        dated = _date_share(first, counts.tolist() if len(counts) <= _SAMPLE else None)
    present = rows - int(counts[-1])
    return Profile(
        values.kind,
        rows,
        rows - present,
        int(codes.argmax()) if counts[-1] else None,
        values.declared,
        levels=dict(zip(texts.to_pylist(), counts.tolist(), strict=False))
        if len(texts) <= limit
        else None,
        dates=present * dated,
        keylike=len(texts) == present and not pc.any(pc.match_substring(texts, " ")).as_py(),
        hidden=_hidden(values) if counts[-1] and len(texts) <= limit else None,
        **found,
    )


def is_coded(name: str) -> bool:
    """Tell whether a name says that its column's numbers are codes or keys."""
    return not meanings(name).isdisjoint(("key", "code"))


def in_notation(profile: Profile, notation: str) -> Profile:
    """Return a profile in which all that a notation can read counts as a number."""
    if not (carrying := profile.carrying):
        return profile
    read = [carrying[key] for key in sorted(carrying.keys() & factors(notation).keys())]
    if not notation or not read:
        return profile
    numbers = {}
    for mark, bare in profile.numbers.items():
        found = tallies.combined(carrying, bare, mark, notation)
        gaps = (row for row in (found.first_gap, profile.first_missing) if row is not None)
        numbers[mark] = found._replace(first_gap=min(gaps, default=None))
    doubts = (each for each in (profile.doubtful, *(t.doubtful for t in read)) if each)
    return profile._replace(
        numbers=numbers,
        doubtful=min(doubts, default=None),
        settled=profile.settled or any(each.settled for each in read),
        dates=0 if notation in (SECONDS, MINUTES) else profile.dates,
    )


def label_profile(values: Values) -> Profile:
    """Examine a column of labels, of which only the levels matter."""
    texts, codes = values.words
    *counts, missing = np.bincount(codes, minlength=len(texts) + 1).tolist()
    levels = dict(zip(texts.to_pylist(), counts, strict=True)) if len(texts) <= MAX_LEVELS else None
    first_missing = int(codes.argmax()) if missing else None
    return Profile(values.kind, len(codes), missing, first_missing, levels=levels)


def plain_profiles(columns: Sequence[Values], names: Sequence[str]) -> dict[int, Profile]:
    """Examine together, by position, the short columns that have a plain number in every cell."""
    plain = [(i, v, v.plain.numbers) for i, v in enumerate(columns) if v.plain and not v.declared]
    rows = len(columns[0].column) if plain else 0
    step = max(_TOGETHER_CELLS // max(rows, 1), 1)
    profiles = {}
    for start in range(0, len(plain) if rows else 0, step):
        group = plain[start : start + step]
        summaries = summarise_together([readings["."] for _, _, readings in group])
        for (position, values, readings), summary in zip(group, summaries, strict=True):
            if summary is None:
                continue
            found, values.quantiles = summary
            digits = digits_of(values, readings["."], found)
            if not (found.whole and (digits.padded > 1 or is_coded(names[position]))):
                profiles[position] = Profile(
                    values.kind,
                    rows,
                    0,
                    numbers=_NO_NUMBERS | dict.fromkeys(readings, found),
                    digits=digits,
                    extremes=extremes_of(readings["."], found),
                )
    return profiles


def merge(surveys: Sequence[Survey]) -> Survey:
    """Return the survey of a table from those of its partitions, given in order."""
    columns = zip(*(survey.profiles for survey in surveys), strict=True)
    warnings = dict.fromkeys(text for survey in surveys for text in survey.cells.warnings)
    cells = replace(surveys[0].cells, warnings=tuple(warnings))
    return Survey(cells, tuple(reduce(_merged, parts) for parts in columns))


def _head(values: Values) -> np.ndarray:
    return next(iter(values.readings.numbers.values()))[:_SAMPLE]


def _hidden(values: Values) -> dict[str, int]:
    texts, codes = values.levels(MAYBE_LEVELS)
    plain = len(values.words.texts)
    counts = np.bincount(codes, minlength=len(texts) + 1)[plain:].tolist()
    return dict(zip(texts.slice(plain).to_pylist(), counts, strict=False))


def _prose(values: Values) -> Profile | None:
    """Recognise a long column of keys, dates or free text from cells drawn all along it."""
    column = values.column
    if len(column) < 10 * _SAMPLE or values.plain is not None:
        return None
    step = len(column) // _SAMPLE
    places = np.arange(_SAMPLE) * step + np.random.default_rng(0).integers(step, size=_SAMPLE)
    texts = [(column[place].as_py() or "").strip() for place in places.tolist()]
    texts = [text for text in texts if text.lower() not in MISSING]
    if len(set(texts)) <= 2 * MAX_LEVELS or any(map(looks_numeric, texts)):
        return None
    if sum(map(may_carry, texts[::5])) * 50 > len(texts):
        return None
    return Profile(
        "text",
        len(column),
        column.null_count,
        dates=(len(column) - column.null_count) * _date_share(texts, None),
        keylike=len(set(texts)) == len(texts) and not any(" " in text for text in texts),
    )


def _date_share(texts: list[str], counts: list[int] | None) -> float:
    weights = counts[: len(texts)] if counts else [1] * len(texts)
    dated = sum(w for text, w in zip(texts, weights, strict=True) if DATE.fullmatch(text))
    return dated / max(sum(weights), 1)


def _numbers(values: Values, array: np.ndarray) -> Numbers:
    numbers = summarise(array)
    if numbers.first_gap is None:
        return numbers
    strays = values.strays(array)
    examples = tuple((row, _text(values, row)) for row in strays[:MAX_EXAMPLES].tolist())
    return numbers._replace(strays=len(strays), examples=examples)


def _text(values: Values, row: int) -> str:
    return values.words.texts[values.words.codes[row]].as_py()


def _doubts(values: Values) -> dict:
    numbers = values.readings.numbers
    if len(numbers) == 1:
        return {}
    point, comma = numbers["."], numbers[","]
    if point is comma:
        return {"settled": bool(np.any(np.abs(point[:_SAMPLE]) > 0))}
    differing = np.flatnonzero((point < comma) | (point > comma))
    return {
        "doubtful": (int(differing[0]), _text(values, differing[0])) if len(differing) else None,
        "settled": bool(((point == comma) & (point != 0)).any()),
    }


def _merged(a: Profile, b: Profile) -> Profile:
    levels = None
    if a.levels is not None and b.levels is not None:
        levels = dict(Counter(a.levels) + Counter(b.levels))
    filled = [side for side in (a, b) if side.missing < side.rows] or [a]
    kinds = {side.kind for side in filled}
    return Profile(
        kinds.pop() if len(kinds) == 1 else "text",
        a.rows + b.rows,
        a.missing + b.missing,
        first_row(a.first_missing, b.first_missing, a.rows),
        a.declared or b.declared,
        {mark: a.numbers[mark].then(b.numbers[mark], a.rows) for mark in MARKS},
        a.units | b.units,
        a.doubtful or (b.doubtful and (b.doubtful[0] + a.rows, b.doubtful[1])),
        a.settled or b.settled,
        levels if levels is not None and len(levels) <= MAX_NAMED_LEVELS else None,
        a.dates + b.dates,
        all(side.keylike for side in filled),
        tallies.merged(a.carrying, b.carrying, a.rows),
        a.digits.plus(b.digits),
        a.extremes.plus(b.extremes),
        dict(Counter(a.hidden) + Counter(b.hidden)),
    )


def own_mark(profile: Profile) -> str | None:
    """Return the mark under which more of a column's cells are numbers, if there is one."""
    point, comma = profile.numbers["."].found, profile.numbers[","].found
    return None if point == comma else "." if point > comma else ","


def table_mark(survey: Survey) -> str | None:
    """Return the mark that the table's numeric columns show, if they agree."""
    shown = {
        mark
        for profile in survey.profiles
        if (mark := own_mark(profile))
        and profile.numbers[mark].found > profile.numbers[mark].strays
    }
    return shown.pop() if len(shown) == 1 else None


def guess_mark(survey: Survey, name: str, profile: Profile) -> tuple[str, str | None]:
    """Return the mark for a column in which nothing settles it, and a warning about a guess."""
    assert profile.doubtful is not None
    cells, (row, text) = survey.cells, profile.doubtful
    written = "," if "," in text else "."
    if cells.decimal == written:
        return written, None
    doubt = f"in {quoted(text)} in column {name!r}, {written!r} may mark decimals or thousands"
    cure = "Settle it with --decimal ',' or --decimal '.'"
    if cells.decimal is not None:
        return cells.decimal, f"{cells.place(row)}: {doubt}; read as thousands. {cure}"
    if profile.settled:
        raise cells.error(f"{doubt}. {cure}", row)
    # The two readings differ by a factor of 1,000 in every row, which scaling removes.
    return written, f"{cells.place(row)}: {doubt}; read as decimals. {cure}"


def narrow_mark(survey: Survey, name: str, profile: Profile, mark: str) -> str | None:
    """Warn if a few cells, which may be slips, are all that makes thousands of a column's 1.234."""
    if profile.doubtful is None or survey.cells.decimal == mark or mark in profile.doubtful[1]:
        return None
    fewer, found = sorted(each.found for each in profile.numbers.values())
    if found < 10 or found - fewer > max(1, found / 20):
        return None
    if any(each is not profile and own_mark(each) == mark for each in survey.profiles):
        return None
    (row, text), written = profile.doubtful, "," if mark == "." else "."
    return (
        f"{survey.cells.place(row)}: in {quoted(text)} in column {name!r}, {written!r} is read as "
        f"thousands, to fit {counted(found - fewer, 'other cell')}. "
        "Settle it with --decimal ',' or --decimal '.'"
    )
