"""The careful parser, for text that Arrow refuses: it forgives what it can and names the rest."""

import io
import re
from collections.abc import Iterator
from itertools import islice

import pyarrow as pa

from bp_dask.errors import DatasetError
from bp_dask.tables.columns.names import quoted
from bp_dask.tables.columns.spelling import is_value
from bp_dask.tables.filler import is_note
from bp_dask.tables.text.dialect import records
from bp_dask.tables.text.encoding import Text, line_at
from bp_dask.tables.text.layout import Layout

_BATCH_CELLS = 200_000


class Body:
    """The data rows of a text: its bytes from `start`, which is the beginning of `line`."""

    def __init__(self, data: Text, start: int, line: int, layout: Layout, name: str) -> None:
        self.data, self.start, self.line = data, start, line
        self.layout, self.name = layout, name

    def records(self) -> Iterator[tuple[int, list[str]]]:
        """Yield each record with its line. A blank line has no cells."""
        lines = io.TextIOWrapper(
            io.BytesIO(self.data[self.start :]), "utf-8", "replace", newline=""
        )
        try:
            yield from records(lines, self.layout.dialect, self.line)
        except DatasetError as error:
            raise DatasetError(f"{self.name}, {error}") from None

    def line_at(self, offset: int) -> int:
        """Return the line that holds a byte of the text."""
        before = self.data[self.start : offset]
        return self.line + line_at(before, len(before)) - 1

    def error(self, line: int, message: str) -> DatasetError:
        """Return the error to raise about a line."""
        return DatasetError(f"{self.name}, line {line}: {message}")


def parse_irregular(body: Body, last: bool) -> tuple[pa.Table, list[int], list[str]]:
    """Return the rows as text, the line of each, and warnings."""
    check_quotes(body)
    lines: list[int] = []
    notes: list[tuple[int, str]] = []
    rows = _rows(body, last, lines, notes)
    width = len(body.layout.names)
    chunks: list[list[pa.Array]] = [[] for _ in range(width)]
    while batch := list(islice(rows, max(100, _BATCH_CELLS // width))):
        for chunk, column in zip(chunks, zip(*batch, strict=True), strict=True):
            chunk.append(pa.array([cell or None for cell in column], pa.string()))
    arrays = [pa.chunked_array(chunk, pa.string()) for chunk in chunks]
    warnings = []
    if notes:
        more = f" and {len(notes) - 1:,} more" if len(notes) > 1 else ""
        warnings.append(f"passed over the note {quoted(notes[0][1])} at line {notes[0][0]}{more}")
    return pa.Table.from_arrays(arrays, list(body.layout.names)), lines, warnings


def _rows(
    body: Body, last: bool, lines: list[int], notes: list[tuple[int, str]]
) -> Iterator[list[str]]:
    width, trailing = len(body.layout.names), body.layout.trailing
    # Lines of another width that are a footer if no data follows them.
    footer: list[tuple[int, list[str]]] = []
    blank = False
    for line, cells in body.records():
        fits = len(cells) == width or (
            trailing and len(cells) > width and not "".join(cells[width:]).strip()
        )
        if not fits and not "".join(cells).strip():
            blank = True
        elif not fits and cells[0].startswith(("# ", "##")):
            notes.append((line, cells[0]))
        elif not fits and last and len(cells) < width and _is_footer(cells, blank or bool(footer)):
            footer.append((line, cells))
        elif footer or not fits:
            raise _misfit(body, *(footer[0] if footer else (line, cells)))
        else:
            blank = False
            lines.append(line)
            yield cells[:width]
    notes += [(line, cells[0]) for line, cells in footer]


def _is_footer(cells: list[str], apart: bool) -> bool:
    first = cells[0].strip()
    if apart:
        return not is_value(first) and not any(map(is_value, cells[2:]))
    return is_note(first) and not any(map(is_value, cells[1:]))


def _misfit(body: Body, line: int, cells: list[str]) -> DatasetError:
    width = len(body.layout.names)
    found = f"{len(cells):,} cell{'s' if len(cells) > 1 else ''} where {width:,} are expected"
    if len(cells) > width:
        cure = "Put quotes around a cell that holds the delimiter, or give --delimiter or --header"
    elif line >= body.line_at(len(body.data[:].rstrip())):
        cure = "The file seems to be cut off: export it again, or remove that line"
    else:
        cure = "Correct that line, or give --delimiter or --header"
    return body.error(line, f"{found}. {cure}")


def check_quotes(body: Body, start: int = 0) -> None:
    """Refuse a stray quote that would swallow the rows after it; parsers let that pass."""
    delimiter, quote, escape = body.layout.dialect
    q, data = quote.encode(), body.data
    at = max(start, body.start)
    if data.find(q, at) < 0:
        return
    edge = (b" \t" if delimiter == " " else re.escape(delimiter).encode()) + rb"\r\n"
    inner = rb"[^%b\\]++|\\(?s:.)" % q if escape else rb"[^%b]++" % q
    # What follows a closing quote on the line where it opened loses no row, so it may pass.
    closed = rb"%b(?:%b|%b%b)*+%b *+(?![^%b])" % (q, inner, q, q, q, edge)
    inline = rb"%b(?:[^%b\r\n]++|%b%b)*+%b[^%b]*+" % (q, q, q, q, q, edge)
    cell = rb" *+(?:%b|%b|(?!%b)[^%b]*+)" % (closed, inline, q, edge)
    sound = re.compile(rb"(?:%b(?:[%b]|\Z)){1,4096}+" % (cell, edge))
    while at < len(data):
        if (match := sound.match(data, at)) is None:
            raise body.error(
                body.line_at(at),
                f"a cell starts with a quote ({quote}) that is not closed. The file is cut off, "
                "or the quote belongs to the text: then quote the cell and double that quote",
            )
        at = match.end()
