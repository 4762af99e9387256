"""The careful parser, for text that Arrow refuses: it forgives what it can and names the rest."""

import io
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import islice

import pyarrow as pa

from bp_dask.errors import DatasetError
from bp_dask.tables.columns.spelling import is_value
from bp_dask.tables.layout.filler import about_notes, about_second_table
from bp_dask.tables.layout.totals import has_label
from bp_dask.tables.layout.usual import LOOK_AHEAD, Row, counts_rows, is_note, is_ruler
from bp_dask.tables.text.dialect import has_lone_returns, records, rejoined
from bp_dask.tables.text.encoding import Text, count_lines
from bp_dask.tables.text.layout import Layout
from bp_dask.tables.text.ragged import is_shifted
from bp_dask.wording import counted

_BATCH_CELLS = 200_000


class Body:
    """The data rows of a text: its bytes from `start`, which is the beginning of `line`.

    Unless they are the `whole` table, each row is judged by itself.
    """

    def __init__(
        self, data: Text, start: int, line: int, layout: Layout, name: str, whole: bool = False
    ) -> None:
        self.data, self.start, self.line = data, start, line
        self.layout, self.name, self.whole = layout, name, whole

    def records(self) -> Iterator[tuple[int, list[str]]]:
        """Yield each record with its line. A blank line has no cells."""
        data, dialect = self.data[self.start :], self.layout.dialect
        lines = io.TextIOWrapper(io.BytesIO(data), "utf-8", "replace", newline="")
        try:
            if has_lone_returns(data):
                yield from rejoined(lines, dialect, self.line, self.layout.fields)
            else:
                yield from records(lines, dialect, self.line)
        except DatasetError as error:
            raise DatasetError(f"{self.name}, {error}") from None

    def line_at(self, offset: int) -> int:
        """Return the line that holds a byte of the text."""
        return self.line + count_lines(self.data, offset, self.start)

    def error(self, line: int, message: str) -> DatasetError:
        """Return the error to raise about a line."""
        return DatasetError(f"{self.name}, line {line}: {message}")


def parse_irregular(body: Body, last: bool) -> tuple[pa.Table, list[int], list[str]]:
    """Return the rows as text, the line of each, and warnings."""
    check_quotes(body)
    sieve = _Sieve(body, last)
    return as_table(sieve.rows(), body.layout.names), sieve.lines, sieve.warnings()


def as_table(rows: Iterator[list[str]], names: Sequence[str]) -> pa.Table:
    """Gather rows that all have one cell for each name."""
    chunks: list[list[pa.Array]] = [[] for _ in names]
    while batch := list(islice(rows, max(100, _BATCH_CELLS // len(names)))):
        for chunk, column in zip(chunks, zip(*batch, strict=True), strict=True):
            chunk.append(pa.array([cell or None for cell in column], pa.string()))
    return pa.table([pa.chunked_array(chunk, pa.string()) for chunk in chunks], list(names))


class _Sieve:
    """Sorts the lines that have another number of cells into data, notes and faults."""

    def __init__(self, body: Body, last: bool) -> None:
        self.body, self.last, self.usual = body, last, body.layout.usual
        self.lines: list[int] = []
        self.notes: list[tuple[str, str]] = []
        self.short: list[int] = []
        self.second: int | None = None

    def rows(self) -> Iterator[list[str]]:
        body, layout = self.body, self.body.layout
        width = len(layout.names)
        ragged = layout.fewest < width
        # Lines that are a footer if no data follows them.
        footer: list[tuple[int, list[str]]] = []
        blank = False
        for line, cells in (stream := body.records()):
            if len(cells) != width and not self._is_padded(cells):
                row = Row(line, [cell.strip() for cell in cells], blank)
                blank = not row.filled
                if blank or self._is_note(row, bool(footer)):
                    continue
                if not self._is_short(row):
                    if self.last and len(cells) < width and _is_footer(row, bool(footer)):
                        footer.append((line, cells))
                    elif body.whole and self._starts_table(row, stream):
                        break
                    else:
                        raise _misfit(body, *(footer[0] if footer else (line, cells)))
                    continue
                self.short.append(line)
            elif ragged and is_shifted([cell.strip() for cell in cells[:width]], self.usual):
                raise body.error(
                    line,
                    "its cells seem to have moved to the right. "
                    "Put quotes around a cell that holds the delimiter",
                )
            if footer:
                raise _misfit(body, *footer[0])
            blank = False
            self.lines.append(line)
            yield cells[:width] if len(cells) >= width else cells + [""] * (width - len(cells))
        self.notes += [(f"line {line}", cells[0]) for line, cells in footer]

    def warnings(self) -> list[str]:
        found = about_notes(self.notes, len(self.notes))
        if self.short:
            found.append(
                f"the last cells of {counted(len(self.short), 'short row')} are read as empty, "
                f"the first at line {self.short[0]}"
            )
        return found + ([about_second_table(f"line {self.second}")] if self.second else [])

    def _is_padded(self, cells: list[str]) -> bool:
        layout = self.body.layout
        width = len(layout.names)
        if not layout.trailing or len(cells) < width or "".join(cells[width:]).strip():
            return False
        # A cell that has lost its opening quote is cut at its comma, and pushes the others on.
        return len(cells) <= layout.fields or not any(c.endswith(layout.quote) for c in cells)

    def _is_note(self, row: Row, below_footer: bool) -> bool:
        text = next(filter(None, row.cells))
        if not has_label(text) or self._is_short(row):
            if not self.usual.is_stray(row.cells, row.after_blank and self.body.whole):
                return False
            # A few words in the last line may be all that is left of a row.
            evident = is_note(text) or is_ruler(row.cells) or row.after_blank or below_footer
            if not evident and self._is_cut(row) and not self.usual.is_remark(row.cells):
                return False
        self.notes.append((f"line {row.line}", text))
        return True

    def _is_short(self, row: Row) -> bool:
        """Tell whether a row lacks nothing but empty cells at its end."""
        layout = self.body.layout
        if not layout.fewest <= len(row.cells) < len(layout.names) or self._is_cut(row):
            return False
        if is_shifted(row.cells, self.usual):
            return False
        reached = [cell for i, cell in enumerate(row.cells) if i in self.usual.typed and cell]
        return not reached or any(map(is_value, reached))

    def _is_cut(self, row: Row) -> bool:
        return self.last and row.line == self._open_line

    @cached_property
    def _open_line(self) -> int | None:
        """The last line, if the text ends without a line break."""
        data = self.body.data
        return None if data[-1:] in b"\r\n" else self.body.line_at(len(data))

    def _starts_table(self, row: Row, stream: Iterable[tuple[int, list[str]]]) -> bool:
        below = (Row(line, [c.strip() for c in cells]) for line, cells in stream if any(cells))
        if len(self.lines) >= 3 and self.usual.starts_table([row, *islice(below, LOOK_AHEAD)]):
            self.second = row.line
        return self.second is not None


def _is_footer(row: Row, below_footer: bool) -> bool:
    first, *rest = row.cells
    if row.after_blank or below_footer:
        # A footnote may have its number in a cell of its own.
        numbered = len(first) < 3 and len(rest) == 1 and not is_value(rest[0])
        return (numbered or not is_value(first)) and not any(map(is_value, rest[1:]))
    return (is_note(first) or counts_rows(row.cells)) and sum(map(is_value, rest)) <= 1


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
    closed = rb"%b(?:%b|%b%b)*+%b *+(?![^%b])" % (q, inner, q, q, q, edge)
    # Text may follow a closing quote if no delimiter is swallowed, as in "Big" Joe, or if the
    # cell ends in a quote, as in "Nut, 3" long". In "9.5,"Nut the second quote opens a cell.
    bare = rb"%b(?:[^%b%b]++|%b%b)*+%b[^%b]*+" % (q, q, edge, q, q, q, edge)
    nested = rb"%b[^%b\r\n]++(?<![%b])%b(?!%b)[^%b]++(?<=%b)" % (q, q, edge, q, q, edge, q)
    inline = bare + b"|" + nested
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


def swallowed_rows(body: Body, cell: str, column: int) -> int:
    """Return how many rows a quoted cell has taken in, if two stray quotes are what made it."""
    layout, lines = body.layout, cell.splitlines() + [""] * cell.endswith(("\n", "\r"))
    rows = [line.split(layout.delimiter) for line in lines[1:]]
    if any(len(row) != layout.fields for row in rows[:-1]) or len(rows[-1]) != column + 1:
        return 0
    first = [""] * column + lines[0].split(layout.delimiter)
    cells = (row[i].strip() for row in (first, *rows) for i in layout.usual.typed if i < len(row))
    typed = list(filter(None, cells))
    return len(rows) if sum(map(is_value, typed)) * 2 > len(typed) else 0
