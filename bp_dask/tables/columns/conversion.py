"""Arrow columns of any type as text or as floats."""

from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

# Besides white space: the zero-width space, and the byte-order mark of a joined file.
PADDING = " \t\r\n\v\f\u00a0\u202f\u2009\u3000\u200b\ufeff"
_TO_FLOAT = pc.CastOptions.unsafe(pa.float64())
PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


def all_as_text(table: pa.Table) -> list[pa.ChunkedArray]:
    """Return every column as text. Floats go together, as each call costs more than a few rows."""
    columns, rows = table.columns, table.num_rows
    floats = [i for i, column in enumerate(columns) if types.is_float64(column.type)]
    if not floats or rows * len(floats) > 10**6:
        return list(map(as_text, columns))
    chunks = [chunk for i in floats for chunk in columns[i].chunks]
    joined = as_text(pa.chunked_array([pa.chunked_array(chunks, pa.float64()).combine_chunks()]))
    done = {i: joined.slice(place * rows, rows) for place, i in enumerate(floats)}
    return [done[i] if i in done else as_text(column) for i, column in enumerate(columns)]


def as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return cells of any type as text, with whole numbers as 75 and never as 75.0 or 7.5e+1."""
    column = plain_type(column)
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
    if types.is_duration(kind):
        return _clock_text(column)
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


def _clock_text(durations: pa.ChunkedArray) -> pa.ChunkedArray:
    """Write durations as 95:00:00 or 0:00:01.5. Arrow would give a bare count of their unit."""
    ticks, unit = durations.cast(pa.int64()), int(PER_SECOND[durations.type.unit])
    given = ticks.fill_null(0).to_numpy()
    seconds, rest = np.divmod(np.abs(given), unit)
    hours, minutes, secs, fraction = (
        pc.utf8_lpad(pa.array(part).cast(pa.string()), width, "0")
        for part, width in zip(
            (seconds // 3600, seconds // 60 % 60, seconds % 60, rest),
            (1, 2, 2, len(str(unit)) - 1),
            strict=True,
        )
    )
    fraction = pc.utf8_rtrim(pc.binary_join_element_wise(".", fraction, ""), ".0")
    sign = pc.if_else(pa.array(given < 0), "-", "")
    text = pc.binary_join_element_wise(sign, hours, ":", minutes, ":", secs, fraction, "")
    return pc.if_else(ticks.is_valid(), text, None)


def trimmed(texts: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return texts without their padding."""
    return pc.utf8_trim(texts, PADDING)


def as_floats(column: pa.ChunkedArray | pa.Array) -> np.ndarray:
    """Return numbers, or text that holds plain ones, with NaN for nulls and infinities."""
    kind = column.type
    if not types.is_float64(kind):
        if types.is_duration(kind):
            return as_floats(column.cast(pa.int64())) / PER_SECOND[kind.unit]
        if types.is_decimal(kind):
            column = column.cast(pa.string())  # The direct cast can be off in the last digit.
        column = pc.call_function("cast", [column], _TO_FLOAT)
    if isinstance(column, pa.ChunkedArray):
        # Joined by Arrow, the chunks go into memory that parsing has just freed.
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    return finite(column.to_numpy(zero_copy_only=False))


def finite(numbers: np.ndarray) -> np.ndarray:
    """Return the numbers with NaN for infinities."""
    infinite = np.isinf(numbers)
    return np.where(infinite, np.nan, numbers) if np.count_nonzero(infinite) else numbers


def plain_type(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return a column without its encoding, and with one type for all kinds of text."""
    kind = column.type
    if types.is_float64(kind) or types.is_string(kind):
        return column
    if isinstance(kind, pa.BaseExtensionType):
        if kind.extension_name == "pandas.period":
            return column
        chunks = [chunk.storage for chunk in column.chunks]
        return plain_type(pa.chunked_array(chunks, kind.storage_type))
    if types.is_dictionary(kind):
        chunks = [chunk.dictionary_decode() for chunk in column.chunks]
        return plain_type(pa.chunked_array(chunks, kind.value_type))
    if types.is_run_end_encoded(kind):
        return plain_type(pc.run_end_decode(column))
    textual = (types.is_large_string, types.is_string_view, types.is_binary, types.is_large_binary)
    if types.is_null(kind) or any(test(kind) for test in textual):
        with suppress(pa.ArrowException):  # Bytes that are not text stay as they are.
            return column.cast(pa.string())
    return column
