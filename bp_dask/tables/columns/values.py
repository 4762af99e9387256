"""One column's cells, seen as numbers or as words, whichever is asked for."""

import re
import unicodedata
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from bp_dask.tables.columns.spelling import (
    MARKS,
    MISSING,
    PLACEHOLDERS,
    TRUTH,
    Readings,
    as_mask,
    read_numbers,
)

# Besides white space: the zero-width space, and the byte-order mark of a joined file.
_PADDING = " \t\r\n\v\f\u00a0\u202f\u2009\u3000\u200b\ufeff"
_PLAIN = re.compile(r"[-+]?[0-9.]+(?:[eE][-+]?[0-9]+)?")
# A number that reads as well with "." between its thousands.
_EITHER = r"^[-+]?(?:[0-9]+|[1-9][0-9]{0,2}\.[0-9]{3})$"
_USUAL_KINDS = {pa.float64().id: "number", pa.string().id: "text"}
_PEEK = 8
_FEW = 200
_MISSING = pa.array(MISSING, pa.string())
_PLACEHOLDERS = pa.array(PLACEHOLDERS, pa.string())
_TO_FLOAT = pc.CastOptions.unsafe(pa.float64())
PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


class Words(NamedTuple):
    """The distinct trimmed texts of a column. A missing cell has the code `len(texts)`."""

    texts: pa.Array
    codes: np.ndarray

    def spread(self, values: np.ndarray | list[float], missing: float = np.nan) -> np.ndarray:
        """Turn a value for each text into a value for each row."""
        return np.append(np.asarray(values, np.float64), missing)[self.codes]


class Values:
    """A column of any Arrow type. Each view of it is worked out once, when first needed."""

    def __init__(self, column: pa.ChunkedArray) -> None:
        kind = _USUAL_KINDS.get(column.type.id)
        self.declared = not kind and types.is_dictionary(column.type)
        self.column = column if kind else _plain_type(column)
        self.kind = kind or _kind(self.column.type)
        self.quantiles: tuple[float, ...] | None = None  # Where a survey came upon them.

    @cached_property
    def plain(self) -> Readings | None:
        """The numbers of a column that has only plain numbers and nulls, else None."""
        if self.kind in ("number", "boolean"):
            return Readings(dict.fromkeys(MARKS, _floats(self.column)))
        if self.kind != "text":
            return None
        first = [text for text in self.column.slice(0, _PEEK).to_pylist() if text is not None]
        if not all(map(_PLAIN.fullmatch, first)):
            return None
        try:
            numbers = _floats(self.column)
        except pa.ArrowInvalid:
            return None
        if all(re.match(_EITHER, text) for text in first):
            if not any("." in text for text in first) and not _has_point(self.column):
                return Readings(dict.fromkeys(MARKS, numbers))
            either = pc.match_substring_regex(self.column, _EITHER).fill_null(True)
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
        found = read_numbers(self.words.texts)
        if not found.units:  # Not one number: both marks can share an array.
            return Readings(dict.fromkeys(MARKS, np.broadcast_to(np.nan, len(self.column))))
        numbers = {mark: _finite(self.words.spread(found.numbers[mark])) for mark in MARKS}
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

    def numbers(self, mark: str) -> np.ndarray:
        """Return the numbers as written with this decimal mark."""
        numbers = self.readings.numbers
        if mark in numbers:
            return numbers[mark]
        return _finite(self.words.spread(read_numbers(self.words.texts).numbers[mark]))

    def truths(self) -> np.ndarray:
        """Return 1 for true, 0 for false and NaN for anything else."""
        if self.kind != "text":
            return self.numbers(".")
        return self.words.spread(
            [TRUTH.get(t.lower(), np.nan) for t in self.words.texts.to_pylist()]
        )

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


def as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return cells of any type as text, with whole numbers as 75 and never as 75.0 or 7.5e+1."""
    column = _plain_type(column)
    kind = column.type
    if types.is_string(kind):
        return column
    if types.is_floating(kind):
        column = column.cast(pa.float32()) if types.is_float16(kind) else column
        numbers = column.to_numpy()
        whole = (np.abs(numbers) < 2.0**63) & (np.floor(numbers) == numbers)
        digits = pa.array(np.where(whole, numbers, 0).astype(np.int64)).cast(pa.string())
        if whole.all():
            return pa.chunked_array([digits])
        others = pc.if_else(pa.array(np.isnan(numbers)), None, column.cast(pa.string()))
        return pc.if_else(pa.array(whole), digits, others)
    with suppress(pa.ArrowException):
        text = column.cast(pa.string())
        if types.is_timestamp(kind):
            text = pc.replace_substring_regex(text, r"\.0+(Z|[-+]\d+)?$", r"\1")
        return text
    try:
        cells = [None if cell is None else str(cell) for cell in column.to_pylist()]
    except (pa.ArrowException, ValueError, OverflowError, KeyError):
        # An unknown time zone, or a date that Python cannot hold.
        cells = [f"<{kind}>"] * len(column)
    return pa.chunked_array([pa.array(cells, pa.string())])


def trimmed(texts: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return texts without their padding."""
    return pc.utf8_trim(texts, _PADDING)


def _level(text: str) -> str:
    text = text.strip(_PADDING)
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


def _floats(column: pa.ChunkedArray) -> np.ndarray:
    kind = column.type
    if not types.is_float64(kind):
        if types.is_duration(kind):
            return _floats(column.cast(pa.int64())) / PER_SECOND[kind.unit]
        if types.is_decimal(kind):
            column = column.cast(pa.string())  # The direct cast can be off in the last digit.
        column = pc.call_function("cast", [column], _TO_FLOAT)
    return _finite(column.to_numpy())


def _finite(numbers: np.ndarray) -> np.ndarray:
    infinite = np.isinf(numbers)
    return np.where(infinite, np.nan, numbers) if np.count_nonzero(infinite) else numbers


def _plain_type(column: pa.ChunkedArray) -> pa.ChunkedArray:
    kind = column.type
    if types.is_float64(kind) or types.is_string(kind):
        return column
    if isinstance(kind, pa.BaseExtensionType):
        if kind.extension_name == "pandas.period":
            return column
        chunks = [chunk.storage for chunk in column.chunks]
        return _plain_type(pa.chunked_array(chunks, kind.storage_type))
    if types.is_dictionary(kind):
        chunks = [chunk.dictionary_decode() for chunk in column.chunks]
        return _plain_type(pa.chunked_array(chunks, kind.value_type))
    if types.is_run_end_encoded(kind):
        return _plain_type(pc.run_end_decode(column))
    textual = (types.is_large_string, types.is_string_view, types.is_binary, types.is_large_binary)
    if types.is_null(kind) or any(test(kind) for test in textual):
        with suppress(pa.ArrowException):  # Bytes that are not text stay as they are.
            return column.cast(pa.string())
    return column


def _kind(kind: pa.DataType) -> str:
    if types.is_string(kind):
        return "text"
    if types.is_boolean(kind):
        return "boolean"
    numeric = (types.is_floating, types.is_integer, types.is_decimal, types.is_duration)
    if any(test(kind) for test in numeric):
        return "number"
    return "date" if types.is_temporal(kind) or isinstance(kind, pa.BaseExtensionType) else "nested"
