"""A table's cells as the checks see them: numbers, dates and texts, features or not."""

from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa

from bp_dask.checks.kernels import EXACT
from bp_dask.checks.views import Field, View, traits_of
from bp_dask.tables.columns import dates
from bp_dask.tables.columns.conversion import as_text
from bp_dask.tables.columns.decision import Decision
from bp_dask.tables.columns.names import Names
from bp_dask.tables.columns.notation import BARE, TICKED
from bp_dask.tables.columns.spelling import TRUTH
from bp_dask.tables.columns.values import Values
from bp_dask.tables.plan import CHECKED_ROLES, Column

# The spellings of dates that are numbers. Unix times have their ticks per second instead.
_DIGITS, _SHEET_DAYS = "%Y%m%d", "days since 1900"
_PRESENCE = "present or blank"


def is_checked(column: Column) -> bool:
    """Tell whether the checks look at a column. They never do where an option leaves it out."""
    return column.role in CHECKED_ROLES


def positions_of(decision: Decision, fields: Sequence[Field]) -> list[int]:
    """Return the column of each field; -1 if the table lacks it, or an option leaves it out."""
    names = Names([column.name for column in decision.columns])
    found = (names.find(field.name) for field in fields)
    return [at[0] if len(at) == 1 and is_checked(decision.columns[at[0]]) else -1 for at in found]


def stand_ins(values: Values, column: Column) -> np.ndarray:
    """Return a number for each cell to hash its row by, before the column has a field."""
    numbers = dates.native_seconds(values.column)
    if numbers is None and column.role in ("number", "identifier", "date", "constant"):
        numbers = values.numbers(column.reading)
    if numbers is not None and "words" not in vars(values):
        return np.where(gaps, 0.5, numbers) if (gaps := np.isnan(numbers)).any() else numbers
    texts, codes = values.words
    hashes = ((traits_of(texts)[EXACT] >> np.uint64(12)) + 0.5)[codes]
    return hashes if numbers is None else np.where(np.isnan(numbers), hashes, numbers)


def field_of(values: Values, column: Column) -> Field:
    """Decide how to read a column, given a sample of it."""
    name = column.name
    if column.role == "constant":
        return Field(name, "key", (_PRESENCE,))
    if column.role == "boolean" and column.notation == TICKED:
        return Field(name)
    if column.role == "boolean":
        texts, codes = values.words
        counts = np.bincount(codes, minlength=len(texts) + 1).tolist()
        ranked = sorted(zip(counts, texts.to_pylist(), strict=False))
        usual = {TRUTH.get(text.lower()): text for _, text in ranked}
        return Field(name, "text", (usual.get(0.0, "false"), usual.get(1.0, "true")))
    if column.role == "date" or column.is_date:
        return _date_field(values, column)
    if column.role == "identifier":
        numbers = values.numbers(column.reading)
        # Beyond 15 digits, floats no longer tell keys apart.
        if np.count_nonzero(np.abs(numbers) < 1e15) > 0.9 * len(numbers):
            return Field(name, "key")
    return Field(name, "number" if column.role == "number" else "text")


def view_of(values: Values, column: Column, field: Field, foreign: bool = False) -> View:
    """Read a column as its field. A `foreign` table is not the one that the field was made from."""
    if field.kind == "text":
        texts, codes = values.levels(column.levels)
        if foreign and field.spellings:  # Another export may have 0 and 1 for no and yes.
            truths = dict(zip((0.0, 1.0), field.spellings, strict=True))
            return _respelt(texts, codes, lambda text: truths.get(TRUTH.get(text.lower(), 2), text))
        if column.notation == BARE:  # A program writes 200.0 where a column of codes has a gap.
            return _respelt(texts, codes, lambda text: text.removesuffix(".0"))
        return View(None, texts, codes)
    if _PRESENCE in field.spellings:
        given = values.plain and values.numbers(".")
        return View(
            values.words.spread([0.0] * len(values.words.texts)) if given is None else given * 0
        )
    if field.kind in ("date", "clock"):
        return _date_view(values, field.spellings)
    if column.role == "boolean":
        return View(values.truths(column.notation == TICKED))
    numbers = values.numbers(column.reading)
    return View(numbers, *values.words) if "words" in vars(values) else View(numbers)


def absent_view(field: Field, rows: int) -> View:
    """Stand in for a column that a table lacks."""
    if field.kind == "text":
        view = View(None, pa.array([], pa.string()), np.zeros(rows, np.intp))
    else:
        view = View(np.full(rows, np.nan))
    view.absent = True
    return view


def _date_field(values: Values, column: Column) -> Field:
    if pa.types.is_temporal(kind := values.column.type):
        return Field(column.name, "clock" if pa.types.is_time(kind) else "date", (dates.ISO,))
    if values.plain and not np.isnan(numbers := values.numbers(".")).all():
        size = np.nanmedian(numbers)
        ticks = f"{1000 ** max(int(np.log10(max(size, 1) / 1e8) // 3), 0)}"
        spelling = _SHEET_DAYS if size < 1e5 else _DIGITS if size < 1e8 else ticks
        return Field(column.name, "date", (spelling,))
    if spellings := dates.spellings(values.words.texts):
        read = values.words.spread(dates.seconds(values.words.texts, spellings))
        if (
            np.count_nonzero(read == read)
            > np.count_nonzero(values.words.codes < len(values.words.texts)) / 2
        ):
            return Field(column.name, "clock" if dates.is_clock(spellings) else "date", spellings)
    return Field(column.name, "text")  # Quarters and weeks still have a shape.


def _date_view(values: Values, spellings: Sequence[str]) -> View:
    if (native := dates.native_seconds(values.column)) is not None:
        return View(native)
    if spellings[0] == _SHEET_DAYS:
        return View((values.numbers(".") - 25_569) * dates.DAY)
    if spellings[0].isdigit():
        return View(values.numbers(".") / int(spellings[0]))
    if values.kind == "text" and dates.ISO in spellings and "words" not in vars(values):
        plain = dates.plain_iso(as_text(values.column).combine_chunks())
        if plain is not None:
            return View(plain)
    words = values.words
    # Only a cell that gave no date is odd, so the texts of the others are of no use.
    seconds = dates.seconds(words.texts, spellings)
    unread = np.flatnonzero(np.isnan(seconds))
    codes = np.full(len(seconds) + 1, len(unread))
    codes[unread] = np.arange(len(unread))
    return View(words.spread(seconds), words.texts.take(unread), codes[words.codes])


def _respelt(written: pa.Array, codes: np.ndarray, respell: Callable[[str], str]) -> View:
    texts = list(map(respell, written.to_pylist()))
    places = {text: place for place, text in enumerate(dict.fromkeys(texts))}
    recode = np.array([*(places[text] for text in texts), len(places)])
    return View(None, pa.array(list(places), pa.string()), recode[codes])
