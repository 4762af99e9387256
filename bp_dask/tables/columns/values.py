"""One column's cells, seen as numbers or as words, whichever is asked for."""

import re
import unicodedata
from collections.abc import Collection
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from bp_dask.tables.columns.conversion import (
    PADDING,
    as_floats,
    as_text,
    finite,
    plain_type,
    trimmed,
)
from bp_dask.tables.columns.notation import Carried, read_carried
from bp_dask.tables.columns.spelling import (
    FEW_WORDS,
    MARKS,
    MISSING,
    PLACEHOLDERS,
    TICKS,
    TRUTH,
    Readings,
    as_mask,
    read_numbers,
)

_PLAIN = re.compile(r"[-+]?[0-9.]+(?:[eE][-+]?[0-9]+)?")
# A number that reads as well with "." between its thousands.
_EITHER = re.compile(r"^[-+]?(?:[0-9]+|[1-9][0-9]{0,2}\.[0-9]{3})$")
_DAYS = re.compile(r"(?:[0-9]{4}-[0-9]{2}-[0-9]{2}\0)++")
_USUAL_KINDS = {pa.float64().id: "number", pa.string().id: "text"}
# Missing, unless the levels beside them make them North America, Namibia or sodium.
MAYBE_LEVELS = ("NA", "Na")
_PEEK = 8
_FEW = 200
_MISSING = pa.array(MISSING, pa.string())
_PLACEHOLDERS = pa.array(PLACEHOLDERS, pa.string())


class Words(NamedTuple):
    """The distinct trimmed texts of a column. A missing cell has the code `len(texts)`."""

    texts: pa.Array
    codes: np.ndarray

    def spread(self, values: np.ndarray | list[float], missing: float = np.nan) -> np.ndarray:
        """Turn a value for each text into a value for each row."""
        return np.append(np.asarray(values, np.float64), missing)[self.codes]


class Values:
    """A column of any Arrow type. Each view of it is worked out once, when first needed."""

    def __init__(self, column: pa.ChunkedArray, floats: np.ndarray | None = None) -> None:
        kind = _USUAL_KINDS.get(column.type.id)
        self.declared = not kind and types.is_dictionary(column.type)
        self.column = column if kind else plain_type(column)
        self.kind = kind or _kind(self.column.type)
        self.quantiles: tuple[float, ...] | None = None  # Where a survey came upon them.
        self._floats = floats  # Where a reader has cast the texts.

    @cached_property
    def plain(self) -> Readings | None:
        """The numbers of a column that has only plain numbers and nulls, else None."""
        if self.kind in ("number", "boolean"):
            return Readings(dict.fromkeys(MARKS, as_floats(self.column)))
        if self.kind != "text":
            return None
        first = [text for text in self.column.slice(0, _PEEK).to_pylist() if text is not None]
        if not all(map(_PLAIN.fullmatch, first)):
            return None
        try:
            numbers = as_floats(self.column) if self._floats is None else self._floats
        except pa.ArrowInvalid:
            return None
        if all(map(_EITHER.match, first)):
            if not any("." in text for text in first) and not _has_point(self.column):
                return Readings(dict.fromkeys(MARKS, numbers))
            either = pc.match_substring_regex(self.column, _EITHER.pattern).fill_null(True)
            if (as_mask(either) | np.isnan(numbers)).all():
                return None
        return Readings({".": numbers})

    @cached_property
    def readings(self) -> Readings:
        """The numbers under each decimal mark that can apply; NaN where a cell holds none."""
        if self.plain is not None:
            return self.plain
        if self.kind == "text" and (tidied := self._tidied()) is not None:
            return tidied
        found = self._word_numbers
        if not found.units:  # Not one number: both marks can share an array.
            return Readings(dict.fromkeys(MARKS, np.broadcast_to(np.nan, len(self.column))))
        numbers = {mark: finite(self.words.spread(found.numbers[mark])) for mark in MARKS}
        return Readings(numbers, found.units)

    @cached_property
    def words(self) -> Words:
        """The column as codes into its distinct texts."""
        coded = as_text(self.column).dictionary_encode().combine_chunks()
        raw = coded.dictionary
        if len(raw) <= _FEW:
            cleaned = [_level(text) for text in raw.to_pylist()]
            places = {t: i for i, t in enumerate(dict.fromkeys(t for t in cleaned if t))}
            texts = pa.array(list(places), pa.string())
            recode = np.array([places.get(text, len(texts)) for text in [*cleaned, ""]])
        else:
            again = _present(raw).dictionary_encode()
            texts = again.dictionary
            recode = np.append(again.indices.fill_null(len(texts)).to_numpy(), len(texts))
        indices = coded.indices.fill_null(len(raw)) if coded.null_count else coded.indices
        return Words(texts, recode[indices.to_numpy()])

    @cached_property
    def carried(self) -> Carried:
        """The numbers in those of its `words` that also carry a unit, a bound or the like."""
        point, comma = (self._word_numbers.numbers[mark] for mark in MARKS)
        unread = np.isnan(point) & np.isnan(comma) & (not self.are_days)
        return read_carried(self.words.texts, unread)

    @cached_property
    def are_days(self) -> bool:
        """Whether all its `words` are ISO dates, which spares a look at each."""
        texts = self.words.texts
        if not 0 < len(texts) <= FEW_WORDS or not _DAYS.fullmatch(f"{texts[0].as_py()}\0"):
            return False
        return _DAYS.fullmatch("\0".join([*texts.to_pylist(), ""])) is not None

    @cached_property
    def _word_numbers(self) -> Readings:
        if self.are_days:
            return Readings({mark: np.full(len(self.words.texts), np.nan) for mark in MARKS})
        return read_numbers(self.words.texts)

    def numbers(self, reading: str) -> np.ndarray:
        """Return the numbers as written with a decimal mark, which a notation may follow."""
        mark, notation = reading[0], reading[1:]
        found = self.readings.numbers.get(mark)
        if found is None:
            found = finite(self.words.spread(self._word_numbers.numbers[mark]))
        if not notation or self.plain or "words" not in self.__dict__ or not self.carried.keys:
            return found
        more = self.words.spread(self.carried.read(mark, notation))
        return finite(np.where(np.isnan(found), more, found))

    def levels(self, known: Collection[str]) -> Words:
        """Return the `words`, among which are those of MAYBE_LEVELS that are `known` levels."""
        texts, codes = self.words
        for level in (each for each in MAYBE_LEVELS if each in known and self.kind == "text"):
            same = as_mask(pc.equal(trimmed(self.column), level).fill_null(False))
            if same.any():
                codes = np.where(same, len(texts), codes + (codes == len(texts)))
                texts = pa.concat_arrays([texts, pa.array([level], texts.type)])
        return Words(texts, codes)

    def truths(self, ticked: bool = False) -> np.ndarray:
        """Return 1 for true, 0 for false and NaN for anything else. If `ticked`, blank is false."""
        if self.kind != "text":
            return np.nan_to_num(self.numbers(".")) if ticked else self.numbers(".")
        known = dict.fromkeys(PLACEHOLDERS, 0.0) | dict.fromkeys(TICKS, 1.0) if ticked else {}
        texts = map(str.lower, self.words.texts.to_pylist())
        truths = [TRUTH.get(text, known.get(text, np.nan)) for text in texts]
        return self.words.spread(truths, 0.0 if ticked else np.nan)

    def strays(self, numbers: np.ndarray) -> np.ndarray:
        """Return the positions of the cells that gave no number, though they are not missing."""
        if "words" not in self.__dict__:  # Then every cell was read as a number or as missing.
            return np.empty(0, np.intp)
        texts, codes = self.words
        blank = as_mask(pc.is_in(pc.utf8_lower(texts), _PLACEHOLDERS))
        return np.flatnonzero(np.isnan(numbers) & np.append(~blank, False)[codes])

    def _tidied(self) -> Readings | None:
        """Read long columns with padding, NA or decimal commas without finding their words."""
        first = [_level(text or "") for text in self.column.slice(0, _PEEK).to_pylist()]
        if len(self.column) <= _FEW or not any(first):
            return None
        if not all(_PLAIN.fullmatch(text.replace(",", ".")) for text in first if text):
            return None
        texts = _present(self.column)
        mark = "," if _has_point(texts, b",") else "."
        if mark == "," and _has_point(texts):
            return None
        found = Values(pc.replace_substring(texts, ",", ".") if mark == "," else texts).plain
        if found is None or mark == ".":
            return found
        return Readings({",": found.numbers["."]})


def _level(text: str) -> str:
    text = text.strip(PADDING)
    return "" if text.lower() in MISSING else unicodedata.normalize("NFC", text)


def _present(texts: pa.ChunkedArray) -> pa.ChunkedArray:
    texts = trimmed(texts)
    return pc.if_else(pc.is_in(pc.utf8_lower(texts), _MISSING), None, texts)


def _has_point(texts: pa.ChunkedArray, mark: bytes = b".") -> bool:
    buffers = (chunk.buffers()[2] for chunk in texts.chunks)
    if not any(buffer is not None and mark in buffer.to_pybytes() for buffer in buffers):
        return False
    # A buffer also holds the bytes of cells that were sliced away.
    return bool(pc.any(pc.match_substring(texts, mark.decode())).as_py())


def _kind(kind: pa.DataType) -> str:
    if types.is_string(kind):
        return "text"
    if types.is_boolean(kind):
        return "boolean"
    numeric = (types.is_floating, types.is_integer, types.is_decimal, types.is_duration)
    if any(test(kind) for test in numeric):
        return "number"
    return "date" if types.is_temporal(kind) or isinstance(kind, pa.BaseExtensionType) else "nested"
