"""From delimited text to cells. Arrow parses it where it can, and a careful parser elsewhere."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pyarrow as pa
from pyarrow import csv

from bp_dask.tables.cells import Cells
from bp_dask.tables.filler import find_filler, rows_equal_to, without_rows
from bp_dask.tables.options import ReadOptions
from bp_dask.tables.text.dialect import SINGLE, Dialect
from bp_dask.tables.text.encoding import Text, is_ready, to_utf8
from bp_dask.tables.text.irregular import Body, check_quotes, parse_irregular
from bp_dask.tables.text.layout import NULLS, Layout, sniff

_BLOCK = 2**20
# With smaller blocks, a wide table would be cut into a great many tiny arrays.
_BLOCK_PER_COLUMN = 2**14


def read_text(data: Text, name: str, options: ReadOptions) -> Cells:
    """Read a delimited text in any encoding."""
    warnings: tuple[str, ...] = ()
    if options.encoding or not is_ready(data):
        data, warnings = to_utf8(data[:], name, options.encoding)
    layout = sniff(data, name, options)
    cells = _parse(Body(data, layout.start, layout.line, layout, name), last=True)
    return replace(cells, warnings=(*warnings, *layout.warnings, *cells.warnings))


def parse(
    body: bytes, layout: Layout, name: str, first_line: int | None = None, last: bool = True
) -> Cells:
    """Parse whole records in UTF-8, without the header. Only the `last` ones may be a footer."""
    return _parse(Body(body, 0, first_line or layout.line, layout, name), last)


class _Lines:
    """Finds the line of a parsed row, which takes a second pass and is rarely asked for."""

    def __init__(self, body: Body, rows: int, lines: Sequence[int] | None) -> None:
        self._body, self._rows, self._given = body, rows, lines

    @cached_property
    def _lines(self) -> Sequence[int]:
        body = self._body
        if self._given is not None:
            return self._given
        if body.line_at(len(body.data[:].rstrip(b"\r\n"))) == body.line + self._rows - 1:
            return range(body.line, body.line + self._rows)
        return [line for line, cells in body.records() if cells]

    def __call__(self, row: int) -> str:
        return f"line {self._lines[min(row, len(self._lines) - 1)]}"


def _parse(body: Body, last: bool) -> Cells:
    layout = body.layout
    data = _with_arrow(body, layout.plain) if layout.plain else None
    # After conversion, a row of NA cannot be told from an empty one.
    converted = data is not None and not len(rows_equal_to(data, [""] * data.num_columns))
    if not converted:
        data = _with_arrow(body, ())
    lines, warnings = None, list[str]()
    if data is None:
        data, lines, warnings = parse_irregular(body, last)
    locate = _Lines(body, data.num_rows, lines)
    filler, remarks = find_filler(data, layout.names, locate, last)
    if data.num_columns == 1 and re.compile(rb"\n\r?\n\S").search(body.data, body.start):
        remarks.append("passed over blank lines. If they are missing values, write NA in them")
    kept: np.ndarray | None = None
    if len(filler):
        data, kept = without_rows(data, filler)

    def written() -> pa.Table:
        text = _with_arrow(body, ()) or parse_irregular(body, last)[0]
        return text if kept is None else text.take(kept)

    return Cells(
        body.name,
        data,
        warnings=(*warnings, *remarks),
        decimal="." if converted or layout.delimiter == "," else None,
        locate=lambda row: locate(row if kept is None else int(kept[row])),
        written=written if converted else None,
    )


def _with_arrow(body: Body, plain: Sequence[int]) -> pa.Table | None:
    """Return the rows, with the `plain` columns as numbers; None if Arrow cannot be relied on."""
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
        table = _read_csv(text, dialect, layout.fields, plain, line_breaks=False)
        table = table if table is not None and len(table) == _count_lines(text) else None
    if table is None:
        table = _read_csv(text, dialect, layout.fields, plain, line_breaks=has_quotes)
    if table is None:
        return None
    keys = table.column_names
    width = len(layout.names)
    if any(len(rows_equal_to(table.select([key]), [""])) < len(table) for key in keys[width:]):
        return None
    if has_quotes and not _quotes_are_sound(body, table):
        return None
    return table.select(keys[:width]).rename_columns(layout.names)


def _read_csv(
    text: pa.Buffer, dialect: Dialect, fields: int, plain: Sequence[int], line_breaks: bool
) -> pa.Table | None:
    keys = [str(position) for position in range(fields)]
    kinds = dict.fromkeys(keys, pa.string()) | {keys[i]: pa.float64() for i in plain}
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
                null_values=NULLS if plain else [""],
                strings_can_be_null=not plain,
            ),
        )
    except pa.ArrowInvalid:
        return None


def _count_lines(text: pa.Buffer) -> int:
    codes = np.frombuffer(text, np.uint8)
    blocks = (codes[start : start + 2**18] for start in range(0, len(codes), 2**18))
    return sum(int(np.count_nonzero(block == 10)) for block in blocks) + int(codes[-1] != 10)


def _quotes_are_sound(body: Body, table: pa.Table) -> bool:
    """Look closer only if a cell holds a quote or a line break, or the text ends in mid-line."""
    quote, data = body.layout.quote.encode(), body.data
    held: set[bytes] = set()
    for column in table.columns:
        for chunk in column.chunks if column.type == pa.string() else ():
            text = buffer.to_pybytes() if (buffer := chunk.buffers()[2]) else b""
            held.update(mark for mark in (b" " + quote, b"\n", b"\r") if mark in text)
    # Arrow does not see a quote that follows padding.
    padded = rb"[%b\r\n] +%b" % (re.escape(body.layout.delimiter.encode()), quote)
    if b" " + quote in held and re.compile(padded).search(data, max(body.start - 1, 0)):
        return False
    if held & {b"\n", b"\r"}:
        check_quotes(body)
    else:
        check_quotes(body, data.rfind(b"\n", 0) + 1)
    return True
