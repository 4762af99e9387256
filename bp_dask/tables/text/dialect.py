"""Finding the delimiter and the quote of a text, and splitting it into records."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from bp_dask.errors import DatasetError
from bp_dask.tables.columns.spelling import is_value
from bp_dask.tables.header import Row, usual_width
from bp_dask.tables.limits import MAX_CELL_LENGTH, MAX_COLUMNS
from bp_dask.tables.options import ReadOptions

# In the order of preference: a comma is the most likely to be part of a cell.
_DELIMITERS = "\t;|, "
_JUDGED_ROWS = 60
_JUDGED_CELLS = 12
_ONE_NUMBER = re.compile(r"[^\d,]{0,4}[\d. ]+(,\d+)?[^\d,]{0,4}")

# The limit is global, and 128 KB by default. Raising it harms no other user of the module.
csv.field_size_limit(max(csv.field_size_limit(), MAX_CELL_LENGTH))


class Dialect(NamedTuple):
    """A delimiter of " " stands for any run of spaces and tabs, and "\\0" for a single column."""

    delimiter: str
    quote: str = '"'
    escape: str | None = None


SINGLE = "\0"


def records(
    lines: Iterable[str], dialect: Dialect, line: int = 1
) -> Iterator[tuple[int, list[str]]]:
    """Yield each record with the line on which it starts. A blank line has no cells."""
    if dialect.delimiter == " ":
        lines = (text.replace("\t", " ").strip() + "\n" for text in lines)
    reader = csv.reader(
        lines,
        delimiter=dialect.delimiter,
        quotechar=dialect.quote,
        escapechar=dialect.escape,
        skipinitialspace=True,
    )
    start = line
    try:
        for cells in reader:
            yield start, cells
            start = line + reader.line_num
    except csv.Error:
        raise DatasetError(
            f"line {start}: a cell is longer than the limit of {MAX_CELL_LENGTH:,} characters. "
            "Look for a quote that is never closed"
        ) from None


def top_rows(text: str, dialect: Dialect, count: int, line: int = 1) -> list[Row]:
    """Return the first rows that are not empty."""
    rows: list[Row] = []
    blank = False
    for start, cells in records(io.StringIO(text, newline=""), dialect, line):
        if len(cells) > MAX_COLUMNS:  # Enough to choose the delimiter, and then to refuse the file.
            return [*rows, Row(start, cells)]
        cells = list(map(str.strip, cells))
        if any(cells):
            rows.append(Row(start, cells, blank))
            if len(rows) == count:
                break
        blank = not any(cells)
    return rows


def find_dialect(text: str, delimiter: str | None, options: ReadOptions) -> Dialect:
    """Choose the delimiter that gives the most even rows and the most cells with values."""
    if options.header:
        text = "".join(islice(io.StringIO(text, newline=""), options.header - 1, None))
    marks = delimiter or [m for m in _DELIMITERS if m in text or (m == " " and "\t" in text)]
    best, best_merit = Dialect(SINGLE), 0.0
    for mark in marks:
        dialect = _with_quotes(text, mark)
        if delimiter or (len(marks) == 1 and mark not in ", "):
            return dialect
        # Spaces are in all kinds of cells, so they are the last resort.
        if mark == " " and best_merit >= 1:
            break
        merit = _merit(top_rows(text, dialect, _JUDGED_ROWS), mark, options)
        if merit > best_merit + 0.01:
            best, best_merit = dialect, merit
    return best


def _merit(rows: list[Row], mark: str, options: ReadOptions) -> float:
    rows = [row for row in rows if not row.cells[0].startswith("#")] or rows
    if not rows or (width := usual_width(rows)) == 1:
        return 0.0
    even = [row for row in rows if len(row.cells) == width]
    cells = [cell for row in even[-4:] for cell in row.cells[:_JUDGED_CELLS] if cell]
    values = sum(map(is_value, cells)) / max(len(cells), 1)
    if mark in ", " and _is_one_column(rows, even, mark, options):
        return 0.0
    if mark == " " and (len(even) < 0.7 * len(rows) or not values):
        return 0.0
    # A cell that holds a tab or semicolon has probably been cut at the wrong mark.
    uncut = sum(any(m in cell for m in "\t;|") for cell in cells) / max(len(cells), 1)
    return len(even) / len(rows) + values / 2 - uncut / 4


def _is_one_column(rows: list[Row], even: list[Row], mark: str, options: ReadOptions) -> bool:
    """Recognise a single column of numbers such as 1,5 or 1 200, below a single name."""
    if not all(_ONE_NUMBER.fullmatch(mark.join(row.cells)) for row in even):
        return False
    if not all(is_value(mark.join(row.cells)) for row in even):
        return False
    if options.decimal == mark:
        return True
    above = [row for row in rows if row.line < even[0].line]
    return bool(above) and len(above[-1].cells) == 1 and not even[0].after_blank


def _with_quotes(text: str, mark: str) -> Dialect:
    edge = re.escape(mark) + r"\r\n"
    if '"' not in text:
        if "'" not in text:
            return Dialect(mark)
        quoted = re.findall(rf"(?<![^{edge}]) *'(?:[^'\r\n]|'')*' *(?![^{edge}])", text[:5000])
        outside = text[:5000].count("'") - sum(cell.count("'") for cell in quoted)
        return Dialect(mark, "'" if len(quoted) > 2 * outside else '"')
    # A quoted path may end in a backslash, but then a delimiter follows.
    escaped = '\\"' in text and re.search(rf'\\"[^{edge}"]', text)
    return Dialect(
        mark, escape="\\" if escaped and not re.search(r'\\""[^' + edge + "]", text) else None
    )
