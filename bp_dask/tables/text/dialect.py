"""Finding the delimiter and the quote of a text, and splitting it into records."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from bp_dask.errors import DatasetError
from bp_dask.limits import MAX_CELL_LENGTH, MAX_COLUMNS
from bp_dask.tables.columns.spelling import is_value
from bp_dask.tables.layout.header import usual_width
from bp_dask.tables.layout.usual import Row
from bp_dask.tables.options import ReadOptions

# In the order of preference: a comma is the most likely to be part of a cell.
_DELIMITERS = "\t;|, "
_RARE_DELIMITERS = "^~"
# Exporters write ="007" so that a spreadsheet keeps the text as it is.
WRAPPED = r'^ *="([^"]*)" *$'
_MOST_RETURNS = 100  # In one row.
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


def rejoined(
    lines: Iterable[str], dialect: Dialect, line: int = 1, width: int | None = None
) -> Iterator[tuple[int, list[str]]]:
    """Like `records`, but keep a lone CR in its cell if the row then has `width` cells.

    pandas does not quote such a cell. Without a width, that of the record before counts.
    """
    ending, expected = "", width

    def watched() -> Iterator[str]:
        nonlocal ending
        for text in lines:
            ending = text[-1:]
            yield text

    parts: list[tuple[int, list[str]]] = []
    for record in records(watched(), dialect, line):
        parts.append(record)
        if ending == "\r" and len(parts) < _MOST_RETURNS:
            continue
        if ending != "\r" and sum(any(cells) for _, cells in parts) > 1:
            whole = [""]
            for _, (first, *rest) in ((at, cells or [""]) for at, cells in parts):
                whole[-1:] = [f"{whole[-1]}\r{first}", *rest]
            if len(whole) == expected != 1 and dialect.delimiter != " ":
                parts = [(parts[0][0], [whole[0][1:], *whole[1:]])]
        expected = width or len(parts[-1][1]) or expected
        yield from parts
        parts = []
    yield from parts


def has_lone_returns(text: str | bytes) -> bool:
    """Tell whether a text whose lines end in LF has a CR elsewhere."""
    data = text.encode() if isinstance(text, str) else text
    if b"\r" not in data or b"\n" not in data:
        return False
    return re.search(rb"\r[^\r\n]", data) is not None


def is_wrapped(text: str) -> bool:
    """Tell whether a text has cells in the form of `WRAPPED`."""
    return '="' in text and re.search(r'(?:^|[\n\r\t,;|"])="', text) is not None


def top_rows(text: str, dialect: Dialect, count: int, line: int = 1) -> list[Row]:
    """Return the first rows that are not empty."""
    rows: list[Row] = []
    blank, wrapped = False, is_wrapped(text)
    split = rejoined if has_lone_returns(text) else records
    for start, cells in split(io.StringIO(text, newline=""), dialect, line):
        if len(cells) > MAX_COLUMNS:  # Enough to choose the delimiter, and then to refuse the file.
            return [*rows, Row(start, cells)]
        cells = list(map(str.strip, cells))
        if wrapped:
            cells = [re.sub(WRAPPED, r"\1", cell) for cell in cells]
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
    if best.delimiter in (SINGLE, " "):
        first = text.lstrip().partition("\n")[0]
        for mark in (mark for mark in _RARE_DELIMITERS if mark in first[1:]):
            dialect = _with_quotes(text, mark)
            if _merit(top_rows(text, dialect, _JUDGED_ROWS), mark, options) > max(best_merit, 1):
                return dialect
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
