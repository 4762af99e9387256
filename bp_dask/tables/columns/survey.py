"""What is known about each column before its role is decided.

A survey is small, and the surveys of a table's partitions merge into that of the table.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np
import pyarrow as pa

from bp_dask.tables.cells import Cells
from bp_dask.tables.columns.spelling import DATE, MARKS, MISSING, looks_numeric
from bp_dask.tables.columns.values import Values

MAX_LEVELS = 50
# For a column that the user asks for by name.
MAX_NAMED_LEVELS = 10_000
_SAMPLE = 500
_EXAMPLES = 3


@dataclass(frozen=True)
class Numbers:
    """A column read as numbers, with one of the decimal marks."""

    count: int = 0
    low: float = np.inf
    high: float = -np.inf
    whole: bool = True
    repeats: bool = False  # Known for whole numbers only, and not across partitions.
    first_gap: int | None = None  # The first row without a number.
    strays: int = 0  # Cells that are neither numbers nor missing.
    examples: tuple[tuple[int, str], ...] = ()  # The first of those, with their rows.


@dataclass(frozen=True)
class Profile:
    """One column. Rows are counted from the start of the table or partition."""

    kind: str  # Of its Arrow type: number, boolean, text, date or nested.
    rows: int
    missing: int
    first_missing: int | None = None
    declared: bool = False  # The source calls it a category.
    numbers: dict[str, Numbers] = field(default_factory=lambda: dict.fromkeys(MARKS, Numbers()))
    units: frozenset[str] = frozenset()
    doubtful: tuple[int, str] | None = None  # A cell such as 1,234, whose value hangs on the mark.
    settled: bool = False  # Some cell other than 0 has one value under both marks.
    levels: dict[str, int] | None = None  # None if there are too many, or it holds plain numbers.
    dates: float = 0  # An estimate of the cells that hold dates.
    keylike: bool = False  # No text was seen twice, and none has spaces.


@dataclass(frozen=True)
class Survey:
    """The profiles of a table's columns. `cells` supplies their names and the words for places."""

    cells: Cells
    profiles: tuple[Profile, ...]

    @property
    def rows(self) -> int:
        """The number of rows that were surveyed."""
        return self.profiles[0].rows if self.profiles else 0


def profile(values: Values, named: bool = False, part: bool = False) -> Profile:
    """Examine a column, or one `part` of it. The levels of a `named` one are counted further."""
    rows, limit = len(values.column), MAX_NAMED_LEVELS if named else MAX_LEVELS
    if values.kind in ("date", "nested"):
        return Profile(values.kind, rows, values.column.null_count)
    if values.kind == "text" and not named and (prose := _prose(values)) is not None:
        return prose
    readings = values.readings
    numbers = dict.fromkeys(MARKS, Numbers())
    for mark, array in readings.numbers.items():
        same = mark == "," and array is readings.numbers.get(".")
        numbers[mark] = numbers["."] if same else _numbers(values, array)
    best = max(numbers.values(), key=lambda found: found.count)
    found = {"numbers": numbers, "units": readings.units, **_doubts(values)}
    # Another partition may show that these numbers are the levels of a category.
    counted = values.declared or (part and len(np.unique(_head(values))) <= MAX_LEVELS)
    if best.count and not best.strays and not counted:
        return Profile(values.kind, rows, rows - best.count, best.first_gap, **found)
    texts, codes = values.words
    counts = np.bincount(codes, minlength=len(texts) + 1)
    first = texts.slice(0, _SAMPLE).to_pylist()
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
        dates=present * _date_share(first, counts.tolist() if len(counts) <= _SAMPLE else None),
        keylike=len(texts) == present and not any(" " in text for text in first),
        **found,
    )


def merge(surveys: Sequence[Survey]) -> Survey:
    """Return the survey of a table from those of its partitions, given in order."""
    columns = zip(*(survey.profiles for survey in surveys), strict=True)
    warnings = dict.fromkeys(text for survey in surveys for text in survey.cells.warnings)
    cells = replace(surveys[0].cells, warnings=tuple(warnings))
    return Survey(cells, tuple(reduce(_merged, parts) for parts in columns))


def _head(values: Values) -> np.ndarray:
    return next(iter(values.readings.numbers.values()))[:_SAMPLE]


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
    present, first_gap = array, None
    strays = np.empty(0, np.intp)
    low = array.min(initial=np.inf)
    if np.isnan(low):
        gaps = np.isnan(array)
        present, first_gap, strays = array[~gaps], int(gaps.argmax()), values.strays(array)
        low = present.min(initial=np.inf)
    high, head = present.max(initial=-np.inf), present[:_SAMPLE]
    whole = bool((np.floor(head) == head).all()) and (
        len(present) <= _SAMPLE or bool((np.floor(present) == present).all())
    )
    repeats = whole and (
        float(high) - float(low) + 1 < len(present) or _repeats(head) or _repeats(present)
    )
    examples = tuple((row, _text(values, row)) for row in strays[:_EXAMPLES].tolist())
    return Numbers(
        len(present), float(low), float(high), whole, repeats, first_gap, len(strays), examples
    )


def _repeats(numbers: np.ndarray) -> bool:
    if (numbers[1:] > numbers[:-1]).all():
        return False
    ordered = np.sort(numbers)
    # Beyond 2**53 different keys fall on one float.
    return bool(((ordered[1:] == ordered[:-1]) & (np.abs(ordered[1:]) < 2.0**53)).any())


def _text(values: Values, row: int) -> str:
    return values.words.texts[values.words.codes[row]].as_py()


def _doubts(values: Values) -> dict:
    numbers = values.readings.numbers
    if len(numbers) == 1:
        return {}
    point, comma = numbers["."], numbers[","]
    if point is comma:
        return {"settled": bool(np.any(point[:_SAMPLE] > 0))}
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
        _first(a.first_missing, b.first_missing, a.rows),
        a.declared or b.declared,
        {mark: _merged_numbers(a.numbers[mark], b.numbers[mark], a.rows) for mark in MARKS},
        a.units | b.units,
        a.doubtful or (b.doubtful and (b.doubtful[0] + a.rows, b.doubtful[1])),
        a.settled or b.settled,
        levels if levels is not None and len(levels) <= MAX_NAMED_LEVELS else None,
        a.dates + b.dates,
        all(side.keylike for side in filled),
    )


def _merged_numbers(a: Numbers, b: Numbers, offset: int) -> Numbers:
    low, high, count = min(a.low, b.low), max(a.high, b.high), a.count + b.count
    return Numbers(
        count,
        low,
        high,
        a.whole and b.whole,
        a.repeats or b.repeats or 0 < high - low + 1 < count,
        _first(a.first_gap, b.first_gap, offset),
        a.strays + b.strays,
        (*a.examples, *((row + offset, text) for row, text in b.examples))[:_EXAMPLES],
    )


def _first(a: int | None, b: int | None, offset: int) -> int | None:
    return a if a is not None or b is None else b + offset


def without_rows(cells: Cells) -> Cells:
    """Return what a survey needs of its cells, in a form that is cheap to send."""
    empty = pa.Table.from_batches([], cells.data.schema)
    return replace(cells, data=empty, locate=None, written=None)
