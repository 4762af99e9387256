"""Rows below the header that are not data: empty rows, headers, rulers, remarks and totals."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bp_dask.tables.columns.conversion import PADDING, trimmed
from bp_dask.tables.columns.notation import may_carry
from bp_dask.tables.columns.spelling import as_mask, looks_numeric
from bp_dask.tables.layout.totals import find_totals
from bp_dask.tables.layout.usual import (
    BLANKS,
    LOOK_AHEAD,
    RULER,
    Row,
    Usual,
    counts_rows,
    is_blank,
    is_note,
    is_ruler,
)
from bp_dask.wording import and_more, quoted

# A cell with a value in it, and the same for columns whose values have units or months.
_VALUES = (r"^[^A-Za-z]*[0-9][^A-Za-z]*(?:[eE][-+]?[0-9]+)?$", r"^[^A-Za-z]*[0-9]")
_BLANK = pa.array(BLANKS, pa.string())
_PROBES = 4
_NO_ROWS = np.empty(0, np.intp)
_TAIL = 30


class Filler(NamedTuple):
    """The positions of the rows that are not data, and warnings that name them."""

    rows: np.ndarray
    warnings: list[str]
    sparse: bool  # Some were told by their empty cells.


def find_filler(
    data: pa.Table, usual: Usual, locate: Callable[[int], str], whole: bool, last: bool = True
) -> Filler:
    """Sift a `whole` table, or a part of one, in which each row is judged by itself.

    Only the `last` part can end in notes.
    """
    empty, lone = _sparse_rows(data, usual)
    suspects = np.union1d(np.union1d(lone, _worded_rows(data, usual)), _repeats(data, usual))
    gaps = set(empty.tolist())
    end = _table_end(data, usual, suspects, gaps) if whole else None
    if end is not None:
        data = data.slice(0, end.start)
        empty, suspects = empty[empty < end.start], suspects[suspects < end.start]
    headers, rulers, notes = [], [], {}
    # Where headings follow gaps, the first of them follows the header.
    sections = whole and any(row - 1 in gaps for row in lone[lone < data.num_rows - 6].tolist())
    for each in _rows(data, suspects, {*gaps, -1} if sections else gaps if whole else set()):
        apart = each.after_blank and _is_heading(each, usual)
        if usual.repeats_header(each.cells) and usual.width > 1:
            headers.append(each.line)
        elif is_ruler(each.cells):
            rulers.append(each.line)
        elif each.filled and usual.is_remark(each.cells, apart):
            notes[each.line] = next(filter(None, each.cells))
    if last and data.num_columns > 1 and data.num_rows:
        unlike = {*suspects[-_TAIL:].tolist(), *_without_numbers(data, usual, gaps)}
        notes |= _footnotes(data, unlike, gaps, {*notes, *rulers}) | _trailer(data)
    skipped = np.concatenate([empty, headers, rulers, list(notes)]).astype(np.intp)
    totals = find_totals(data, usual, skipped, whole, last)
    warnings = [
        f"passed over {len(rows):,} {what}{'s, the first' if len(rows) > 1 else ''} "
        f"at {locate(int(rows[0]))}"
        for what, rows in (("empty row", empty), ("repeated header", headers), ("ruler", rulers))
        if len(rows)
    ]
    warnings += about_notes([(locate(row), notes[row]) for row in sorted(notes)[:1]], len(notes))
    if totals.passed:
        row = min(totals.passed)
        label = quoted(totals.passed[row]) if totals.passed[row] else "the sums of other rows"
        more = and_more(len(totals.passed) - 1)
        warnings.append(f"passed over the row of totals ({label}) at {locate(row)}{more}")
    for row, label in totals.kept.items():
        warnings.append(
            f"the row {quoted(label)} at {locate(row)} is read as data, as it holds no sums"
        )
    if end is not None:
        warnings.append(about_second_table(locate(end.start)))
    rows = np.concatenate([skipped, list(totals.passed), end or []]).astype(np.intp)
    return Filler(rows, warnings, bool(len(empty) or notes))


def about_notes(notes: Sequence[tuple[str, str]], count: int) -> list[str]:
    """Return the warning about so many notes, given the place and the text of the first."""
    return [
        f"passed over the note {quoted(text)} at {place}{and_more(count - 1)}"
        for place, text in notes[:1]
    ]


def about_second_table(place: str) -> str:
    """Return the warning about a table below the one that is read."""
    return (
        f"passed over everything from {place} on, where a second table starts. "
        "To scan that one, give the line of its names with --header"
    )


def without_rows(data: pa.Table, positions: np.ndarray) -> tuple[pa.Table, np.ndarray]:
    """Return the other rows, and their positions."""
    kept = np.delete(np.arange(data.num_rows), positions)
    if len(kept) and kept[-1] - kept[0] == len(kept) - 1:
        return data.slice(int(kept[0]), len(kept)), kept
    return data.take(kept), kept


def is_empty(column: pa.ChunkedArray) -> np.ndarray:
    """Mark the cells that are null or hold nothing but padding."""
    if pa.types.is_string(column.type):
        return as_mask(pc.equal(trimmed(column), "").fill_null(True))
    return as_mask(column.is_null())


def _sparse_rows(data: pa.Table, usual: Usual) -> tuple[np.ndarray, np.ndarray]:
    """Return the empty rows, and those with one cell."""
    # Converted numbers go first: they show at no cost that they have no gaps.
    columns = sorted(data.columns, key=lambda c: (pa.types.is_string(c.type), c.null_count))
    if sum(not pa.types.is_string(c.type) and not c.null_count for c in columns[:2]) == 2:
        return _NO_ROWS, _NO_ROWS
    filled = 2 - sum(is_empty(column).astype(np.int32) for column in columns[:2])
    filled = np.asarray(filled) - (len(columns) == 1)
    rows = np.flatnonzero(filled < min(2, usual.width))
    filled = filled[rows]
    for column in columns[2:]:
        if not len(rows):
            break
        filled += ~is_empty(column.take(rows))
        rows, filled = rows[filled < 2], filled[filled < 2]
    return rows[filled == 0], rows[filled == 1]


def _worded_rows(data: pa.Table, usual: Usual) -> np.ndarray:
    """Return the rows that have words or dashes where the others have values."""
    rows, worded = None, None
    for position in usual.typed[::-1][:_PROBES]:
        column = data.column(position)
        if not pa.types.is_string(column.type):
            if not column.null_count:
                return _NO_ROWS
            continue
        cells = [row[position] for row in usual.sample[-9:] if position < len(row)]
        fitting = (p for p in _VALUES if any(re.match(p, cell) for cell in cells))
        if (pattern := next(fitting, None)) is None:
            continue
        column = column if rows is None else column.take(rows)
        odd = np.flatnonzero(~_matches(column, pattern))
        if not len(odd):
            return _NO_ROWS
        cells_there = pc.utf8_lower(trimmed(column.take(odd))).fill_null("")
        has_word = ~as_mask(pc.is_in(cells_there, _BLANK))
        rows = odd if rows is None else rows[odd]
        worded = has_word if worded is None else worded[odd] | has_word
    if rows is not None and worded is not None:
        if 0 in usual.typed and pa.types.is_string(data.column(0).type):
            worded |= _matches(data.column(0).take(rows), "[A-Za-z]{3}.* ")
        return rows[worded]
    first = data.column(0)
    if not pa.types.is_string(first.type):
        return _NO_ROWS
    return np.flatnonzero(_matches(first, f"^(?:{RULER.pattern}$|[A-Za-z]+:|# )"))


def _matches(column: pa.ChunkedArray, pattern: str) -> np.ndarray:
    if len(column) < 300:  # Arrow would take longer to compile the pattern.
        search = re.compile(pattern).search
        return np.array([bool(cell and search(cell)) for cell in column.to_pylist()], bool)
    if pattern == _VALUES[0] and all(map(_lacks_words, column.chunks)):
        return as_mask(column.is_valid())
    return as_mask(pc.match_substring_regex(column, pattern).fill_null(False))


def _lacks_words(chunk: pa.Array) -> bool:
    """Tell from its bytes that a column has no letters and no rulers."""
    text = buffer.to_pybytes() if (buffer := chunk.buffers()[2]) else b"0"
    codes = np.frombuffer(text, np.uint8)
    return bool(codes.max() <= ord("9")) and b"--" not in text and b"**" not in text


def _repeats(data: pa.Table, usual: Usual) -> np.ndarray:
    """Return the rows that start as a row of the header does, where values would not show them."""
    found = _NO_ROWS
    for row in usual.above[-3:]:
        typed = [row[i] for i in usual.typed if i < len(row)]
        named = [i for i, cell in enumerate(row[: data.num_columns]) if cell]
        if named and not (typed and all(cell[:1].isalpha() for cell in typed)):
            column = data.column(named[0])
            if pa.types.is_string(column.type):
                same = pc.equal(trimmed(column), row[named[0]]).fill_null(False)
                found = np.union1d(found, np.flatnonzero(as_mask(same)))
    return found


def _rows(data: pa.Table, positions: Iterable[int], gaps: set[int]) -> list[Row]:
    """Return rows as text. Their `line` is their position."""
    wanted = [int(position) for position in positions]
    if not wanted:
        return []
    columns = [column.to_pylist() for column in data.take(wanted).columns]
    return [
        Row(row, [_text(cell) for cell in cells], row - 1 in gaps)
        for row, cells in zip(wanted, zip(*columns, strict=True), strict=True)
    ]


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return "" if cell is None else str(cell).strip(PADDING)


def _is_heading(row: Row, usual: Usual) -> bool:
    """Below an empty row, a lone name heads a section, unless lone names are common."""
    lone = sum(len(cells) - cells.count("") == 1 for cells in usual.sample)
    return row.filled > 1 or lone * 4 <= len(usual.sample)


def _table_end(data: pa.Table, usual: Usual, suspects: np.ndarray, gaps: set[int]) -> range | None:
    """Return the rows of a second table, and all below it."""
    starts = {*suspects[:300].tolist(), *sorted(row + 1 for row in gaps)[:300]} - gaps
    for start in sorted(start for start in starts if 3 <= start < data.num_rows):
        near = range(start, min(start + LOOK_AHEAD, data.num_rows))
        if usual.starts_table(_rows(data, (row for row in near if row not in gaps), gaps)):
            return range(start, data.num_rows)
    return None


def _without_numbers(data: pa.Table, usual: Usual, gaps: set[int]) -> list[int]:
    """Return the rows below a gap near the foot that have words, and no number, for numbers."""
    tail = range(max(data.num_rows - _TAIL, 0), data.num_rows)
    below = range(min(gaps.intersection(tail), default=data.num_rows), data.num_rows)
    said = {row.line: [row.cells[i] for i in usual.numeric] for row in _rows(data, below, gaps)}
    return [
        row
        for row, cells in said.items()
        if not all(map(is_blank, cells))
        and not any(looks_numeric(c) or may_carry(c) for c in cells)
    ]


def _trailer(data: pa.Table) -> dict[int, str]:
    label = data.column(0)[last := data.num_rows - 1].as_py()
    if data.num_columns < 3 or not isinstance(label, str) or not counts_rows([label, "0"]):
        return {}
    return {last: label} if counts_rows(_rows(data, [last], set())[0].cells) else {}


def _footnotes(
    data: pa.Table, suspects: set[int], gaps: set[int], known: set[int]
) -> dict[int, str]:
    """At the foot, less proves a note: a word such as Source, or a gap above a run of text."""
    run = []
    for row in range(data.num_rows - 1, max(data.num_rows - _TAIL, 0), -1):
        if row not in suspects and row not in gaps:
            break
        run.append(row)
    notes, below = {}, False
    for each in _rows(data, (row for row in reversed(run) if row not in gaps), gaps):
        text = next(filter(None, each.cells), "")
        below = below or each.line in known or (each.after_blank and " " in "".join(each.cells))
        if (below or (is_note(text) and each.filled == 1)) and each.line not in known:
            notes[each.line] = text
    return notes
