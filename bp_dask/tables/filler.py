"""Rows below the header that are not data: empty rows, repeated headers, totals and notes."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bp_dask.tables.columns.conversion import as_text, trimmed
from bp_dask.tables.columns.names import quoted
from bp_dask.tables.columns.spelling import as_mask, is_value
from bp_dask.tables.totals import adds_up, summary_label

_NOTE = re.compile(
    r"#|\(\d+ rows?|(source|notes?|generated|exported|printed|end of)\b|©|\*|```|\+--", re.I
)
_TAIL = 6


def find_filler(
    data: pa.Table, names: Sequence[str], locate: Callable[[int], str], last: bool = True
) -> tuple[np.ndarray, list[str]]:
    """Return the positions of the rows that are not data, and warnings that name them.

    Only the `last` part of a table can end in a total or in notes.
    """
    empty = rows_equal_to(data, [""] * data.num_columns)
    headers = rows_equal_to(data, names) if _are_words(names) else empty[:0]
    warnings = [
        f"passed over {len(rows):,} {what}{'s, the first' if len(rows) > 1 else ''} "
        f"at {locate(int(rows[0]))}"
        for what, rows in (("empty row", empty), ("repeated header", headers))
        if len(rows)
    ]
    footer = _footer(data, set(empty[-100:].tolist())) if last else []
    warnings += [f"passed over {what} at {locate(row)}" for row, what in reversed(footer)]
    return np.concatenate([empty, headers, [row for row, _ in footer]]).astype(np.intp), warnings


def without_rows(data: pa.Table, positions: np.ndarray) -> tuple[pa.Table, np.ndarray]:
    """Return the other rows, and their positions."""
    kept = np.delete(np.arange(data.num_rows), positions)
    return data.take(kept), kept


def rows_equal_to(data: pa.Table, cells: Sequence[str]) -> np.ndarray:
    """Return the positions of the rows that hold these texts; "" also matches null."""
    pairs = list(zip(data.columns, cells, strict=True))
    is_text = [pa.types.is_string(column.type) for column, _ in pairs]
    for (column, cell), text in zip(pairs, is_text, strict=True):
        if not text and (cell or not column.null_count):
            return np.empty(0, np.intp)
    rows = None
    for (column, cell), text in zip(pairs, is_text, strict=True):
        column = column if rows is None else column.take(rows)
        same = pc.equal(trimmed(column), cell).fill_null(not cell) if text else column.is_null()
        rows = np.flatnonzero(as_mask(same)) if rows is None else rows[as_mask(same)]
        if not len(rows):
            break
    return np.empty(0, np.intp) if rows is None else rows


def is_note(text: str) -> bool:
    """Tell whether a text that stands alone in its row is evidently a remark."""
    return _NOTE.match(text) is not None


def _are_words(names: Sequence[str]) -> bool:
    return len(names) > 1 and any(name and not is_value(name) for name in names)


def _footer(data: pa.Table, empty: set[int]) -> list[tuple[int, str]]:
    found: list[tuple[int, str]] = []
    if data.num_columns < 2:
        return found
    rows = (row for row in range(data.num_rows - 1, 0, -1) if row not in empty)
    for row, _ in zip(rows, range(_TAIL), strict=False):
        text = data.column(0)[row].as_py()
        text = text.strip() if isinstance(text, str) else ""
        if label := summary_label(data, row):
            found.append((row, f"the row of totals ({quoted(label)})"))
        elif (is_note(text) or (row - 1 in empty and " " in text)) and _stands_alone(data, row):
            found.append((row, f"the note {quoted(text)}"))
        elif adds_up(data, row):
            found.append((row, "the row of totals (the sums of the rows above)"))
        else:
            break
    return found


def _stands_alone(data: pa.Table, row: int) -> bool:
    others = data.slice(row, 1).columns[1:]
    return not any((as_text(column)[0].as_py() or "").strip() for column in others)
