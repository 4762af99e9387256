"""From delimited text to cells. Arrow parses it where it can, and a careful parser elsewhere."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from bp_dask.tables.cells import Cells
from bp_dask.tables.columns.spelling import as_mask
from bp_dask.tables.layout.filler import about_second_table, find_filler, is_empty, without_rows
from bp_dask.tables.options import ReadOptions
from bp_dask.tables.text import plain
from bp_dask.tables.text.dialect import SINGLE, WRAPPED, Dialect
from bp_dask.tables.text.encoding import Text, count_lines, is_ready, to_utf8
from bp_dask.tables.text.irregular import (
    Body,
    as_table,
    check_quotes,
    parse_irregular,
    swallowed_rows,
)
from bp_dask.tables.text.layout import NULLS, Layout, sniff
from bp_dask.tables.text.records import AHEAD, line_after_gap, record_lines, second_table
from bp_dask.wording import counted

# Up to this size a text is sifted as a whole, in partitions too. So only here do sums tell.
SIFTED_WHOLE = 2**24
_BLOCK = 2**20
# With smaller blocks, a wide table would be cut into a great many tiny arrays.
_BLOCK_PER_COLUMN = 2**14


class Kept(NamedTuple):
    """What the sifting of a whole text says about its parts."""

    lines: np.ndarray  # Those on which its data rows start.
    decimal: str | None

    def between(self, start: int, stop: int) -> "Kept":
        """Return what concerns the lines from `start` up to `stop`."""
        return self._replace(lines=self.lines[slice(*np.searchsorted(self.lines, [start, stop]))])


def read_text(data: Text, name: str, options: ReadOptions) -> Cells:
    """Read a delimited text in any encoding."""
    warnings: tuple[str, ...] = ()
    if options.encoding or not is_ready(data):
        data, warnings = to_utf8(data[:], name, options.encoding)
    unsettled = options.header is None and options.delimiter is None
    if unsettled and len(data) <= plain.LARGEST and (cells := _read_plain(data[:], name)):
        return replace(cells, warnings=warnings) if warnings else cells
    layout = sniff(data, name, options)
    body = Body(data, layout.start, layout.line, layout, name, len(data) <= SIFTED_WHOLE)
    cells, _ = _parse(body, last=True, entire=True)
    return replace(cells, warnings=(*warnings, *layout.warnings, *cells.warnings))


def _read_plain(data: bytes, name: str) -> Cells | None:
    if (header := plain.plain_header(data)) is None:
        return None
    names, mark, start = header
    if (table := plain.split_cells(body := data[start:], mark, names)) is None:
        table = _read_csv(pa.py_buffer(body), Dialect(mark), len(names), (), b'"' in data)
        table = None if table is None else table.rename_columns(names)
    if table is None or (floats := plain.floats_if_all_data(table, data, mark)) is None:
        return None
    decimal, cast = "." if mark == "," else None, (table, floats)
    return Cells(name, table, decimal=decimal, locate=lambda row: f"line {row + 2}", cast=cast)


def parse(
    body: bytes,
    layout: Layout,
    name: str,
    first_line: int | None = None,
    last: bool = True,
    whole: bool = False,
) -> Cells:
    """Parse whole records in UTF-8, without the header. Only the `last` ones may be a footer."""
    return _parse(Body(body, 0, first_line or layout.line, layout, name, whole), last, whole)[0]


def sift(body: bytes, layout: Layout, name: str) -> tuple[Kept, tuple[str, ...]]:
    """Find the data rows of a whole text, so that `parse_kept` can read any stretch of it."""
    cells, lines = _parse(Body(body, 0, layout.line, layout, name, True), True, True)
    return Kept(lines(), cells.decimal), cells.warnings


def parse_kept(body: bytes, layout: Layout, name: str, first_line: int, kept: Kept) -> Cells:
    """Parse the records that start on the `kept` lines."""
    lines, decimal = kept
    text, width = Body(body, 0, first_line, layout, name), len(layout.names)
    data = _with_arrow(text, ()) if len(lines) == text.line_at(len(body)) - first_line else None
    if data is None or len(data) != len(lines):
        wanted = set(lines.tolist())
        rows = ((cells + [""] * width)[:width] for line, cells in text.records() if line in wanted)
        data = as_table(rows, layout.names)
    return Cells(
        name, _unwrapped(data, layout), decimal=decimal, locate=lambda row: f"line {lines[row]}"
    )


class _Lines:
    """Finds the line of a parsed row, which takes a second pass."""

    def __init__(self, body: Body, rows: int, lines: Sequence[int] | None) -> None:
        self._body, self._rows, self._given = body, rows, lines

    @cached_property
    def all(self) -> Sequence[int]:
        body = self._body
        if self._given is not None:
            return self._given
        tail = body.data[-AHEAD:]
        end = len(body.data) - len(tail) + len(tail.rstrip(b"\r\n"))
        if body.line_at(end) == body.line + self._rows - 1:
            return range(body.line, body.line + self._rows)
        starts = record_lines(body.data[body.start :], body.layout.dialect)
        if len(starts) == self._rows:
            return (starts + body.line).tolist()
        return [line for line, cells in body.records() if cells]

    def __call__(self, row: int) -> str:
        return f"line {self.all[min(row, len(self.all) - 1)]}"


def _parse(body: Body, last: bool, entire: bool) -> tuple[Cells, Callable[[], np.ndarray]]:
    """Return the cells, and a function that gives their lines.

    A second table is looked for in an `entire` text; that of a piece has been cut off.
    """
    layout, ending = body.layout, []
    data = _with_arrow(body, layout.plain) if layout.plain else None
    if entire and (data is None or body.whole):
        end = second_table(body.data, body.start, len(body.data), layout)
        if end is not None:
            line = line_after_gap(body.data, end, body.line_at(end), layout)
            ending = [about_second_table(f"line {line}")]
            body = Body(body.data[:end], body.start, body.line, layout, body.name, body.whole)
            data = _with_arrow(body, layout.plain) if layout.plain else None
    lines, warnings, filler = None, list[str](), None
    if data is not None:
        locate = _Lines(body, data.num_rows, None)
        filler = find_filler(data, layout.usual, locate, body.whole, last)
    # After conversion, a row of NA cannot be told from an empty one.
    converted = filler is not None and not filler.sparse
    if data is None or filler is None or not converted:
        if (data := _with_arrow(body, ())) is None:
            data, lines, warnings = parse_irregular(body, last)
        data = _unwrapped(data, layout)
        locate = _Lines(body, data.num_rows, lines)
        filler = find_filler(data, layout.usual, locate, body.whole, last)
    warnings += [*_check_joined_rows(body, data, locate), *filler.warnings, *ending]
    if data.num_columns == 1 and re.compile(rb"\n\r?\n\S").search(body.data, body.start):
        warnings.append("passed over blank lines. If they are missing values, write NA in them")
    kept: np.ndarray | None = None
    if len(filler.rows):
        data, kept = without_rows(data, filler.rows)

    def written() -> pa.Table:
        text = _with_arrow(body, ()) or parse_irregular(body, last)[0]
        return text if kept is None else text.take(kept)

    cells = Cells(
        body.name,
        data,
        warnings=tuple(warnings),
        decimal="." if converted or layout.delimiter == "," else None,
        locate=lambda row: locate(row if kept is None else int(kept[row])),
        written=written if converted else None,
    )
    return cells, lambda: np.array(locate.all, np.int64)[slice(None) if kept is None else kept]


def _unwrapped(data: pa.Table, layout: Layout) -> pa.Table:
    if not layout.wrapped:
        return data
    texts = [pc.replace_substring_regex(column, WRAPPED, r"\1") for column in data.columns]
    return pa.table([pc.if_else(pc.equal(t, ""), None, t) for t in texts], data.column_names)


def _check_joined_rows(body: Body, data: pa.Table, locate: _Lines) -> list[str]:
    """Two stray quotes in one column make a sound cell of all the rows between them."""
    layout = body.layout
    if layout.fields < 2 or body.data.find(layout.quote.encode(), body.start) < 0:
        return []
    doubts = []
    for position, column in enumerate(data.columns):
        if column.type != pa.string() or not any(b"\n" in _bytes(each) for each in column.chunks):
            continue
        breaks = pc.count_substring(column, "\n")
        marks = pc.count_substring(column, layout.delimiter)
        even = pc.and_(
            pc.greater(breaks, 0), pc.equal(marks, pc.multiply(breaks, layout.fields - 1))
        )
        # The line of the first quote may be a title or a remark.
        inner = pc.multiply(pc.subtract(breaks, 1), layout.fields - 1)
        even = pc.or_(even, pc.and_(pc.greater(breaks, 2), pc.greater_equal(marks, inner)))
        for row in np.flatnonzero(as_mask(even.fill_null(False)))[:100].tolist():
            cell = column[row].as_py()
            taken = swallowed_rows(body, cell, position)
            if taken > 1 or (taken and cell.startswith((layout.delimiter, "\r", "\n"))):
                raise body.error(
                    locate.all[row],
                    f"a quote ({layout.quote}) opens a cell that takes in the next "
                    f"{counted(taken, 'row')}. If it is text, quote the cell and double that quote",
                )
            doubts += [row] * taken
    return [
        f"the quoted cell at {locate(row)} takes in the next line, which looks like a row. "
        "If it is one, mend the quotes"
        for row in sorted(doubts)[:1]
    ]


def _bytes(chunk: pa.Array) -> bytes:
    return buffer.to_pybytes() if (buffer := chunk.buffers()[2]) else b""


def _with_arrow(body: Body, numbers: Sequence[int]) -> pa.Table | None:
    """Return the rows, with some columns as `numbers`; None if Arrow cannot be relied on."""
    layout, data, start = body.layout, body.data, body.start
    delimiter, quote, _ = layout.dialect
    has_quotes = data.find(quote.encode(), start) >= 0
    if delimiter == " ":
        if has_quotes:
            return None
        lines = data[start:].splitlines()
        data, start = b"\n".join(b" ".join(line.split()) for line in lines), 0
    elif delimiter == SINGLE:
        delimiter = "\x1f"
    dialect = layout.dialect._replace(delimiter=delimiter)
    text = pa.py_buffer(data).slice(start)
    table = None
    if has_quotes and len(text) > _BLOCK:
        # Looking for quoted line breaks takes a pass on one thread. A row for each line proves
        # that there were none.
        table = _read_csv(text, dialect, layout.fields, numbers, line_breaks=False)
        count = count_lines(data, len(data), start) + (data[-1:] not in b"\r\n")
        table = table if table is not None and len(table) == count else None
    if table is None:
        table = _read_csv(text, dialect, layout.fields, numbers, line_breaks=has_quotes)
    if table is None:
        return None
    keys = table.column_names
    width = len(layout.names)
    if not all(is_empty(table.column(key)).all() for key in keys[width:]):
        return None
    if has_quotes and not _quotes_are_sound(body, table):
        return None
    return table.select(keys[:width]).rename_columns(layout.names)


def _read_csv(
    text: pa.Buffer, dialect: Dialect, fields: int, numbers: Sequence[int], line_breaks: bool
) -> pa.Table | None:
    keys = [str(position) for position in range(fields)]
    kinds = dict.fromkeys(keys, pa.string()) | {keys[i]: pa.float64() for i in numbers}
    block = min(max(_BLOCK, _BLOCK_PER_COLUMN * fields), 2**30)
    try:
        return csv.read_csv(
            pa.BufferReader(text),
            csv.ReadOptions(use_threads=len(text) > block, block_size=block, column_names=keys),
            csv.ParseOptions(
                delimiter=dialect.delimiter,
                quote_char=dialect.quote,
                escape_char=dialect.escape or False,
                newlines_in_values=line_breaks,
            ),
            csv.ConvertOptions(
                check_utf8=False,
                column_types=kinds,
                null_values=NULLS if numbers else [""],
                strings_can_be_null=not numbers,
            ),
        )
    except pa.ArrowInvalid:
        return None


def _quotes_are_sound(body: Body, table: pa.Table) -> bool:
    """Look closer only if a cell holds a quote or a line break, or the text ends in mid-line."""
    quote, data = body.layout.quote.encode(), body.data
    held: set[bytes] = set()
    for column in (column for column in table.columns if column.type == pa.string()):
        texts = list(map(_bytes, column.chunks))
        own = {mark for mark in (quote, b"\n", b"\r") if any(mark in text for text in texts)}
        # Arrow does not see a quote that follows padding.
        if quote in own and pc.any(pc.match_substring_regex(column, b"^ +" + quote)).as_py():
            return False
        held |= own
    if held & {b"\n", b"\r"} or (quote in held and _has_odd_quote(table, body.layout.quote)):
        check_quotes(body)
    else:
        check_quotes(body, data.rfind(b"\n", 0) + 1)
    return True


def _has_odd_quote(table: pa.Table, quote: str) -> bool:
    """What a stray quote leaves behind is a cell with a single one, at its end."""
    texts = (column for column in table.columns if column.type == pa.string())
    ending = (column.filter(pc.ends_with(column, quote)) for column in texts)
    return any(pc.any(pc.equal(pc.count_substring(c, quote), 1)).as_py() for c in ending)
