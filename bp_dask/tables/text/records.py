"""Finding where a record or a table of delimited text ends, without parsing all of it.

NumPy and `re` get copies of the text. A view would forbid resizing a bytearray for as long as its
frame lives, and Dask's profiler keeps frames alive after they return.
"""

import re
from collections.abc import Iterator

import numpy as np

from bp_dask.tables.layout.usual import LOOK_AHEAD
from bp_dask.tables.text.dialect import Dialect, top_rows
from bp_dask.tables.text.encoding import Text
from bp_dask.tables.text.layout import Layout

# The top of a second table is looked for in so many bytes after a gap.
AHEAD = 2**13
_BLOCK = 2**18


def last_record_end(data: bytes | bytearray, stop: int, dialect: Dialect) -> int:
    """Return the end of the last whole record before `stop`, in UTF-8 that starts with a record.

    A line break inside quotes ends nothing. As in the parser, a quote opens only at a cell's start.
    """
    stop -= data[stop - 1 : stop + 1] == b"\r\n"
    opened, closed = _quoted_spans(data, stop, dialect)
    while (end := last_break(data, stop)) >= 0:
        span = int(np.searchsorted(opened, end)) - 1
        if span < 0 or closed[span] < end:
            break
        stop = int(opened[span])
    return end + 1


def record_lines(data: bytes, dialect: Dialect) -> np.ndarray:
    """Return the line, from 0, on which each record starts. An empty line is no record."""
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    breaks = np.flatnonzero(np.frombuffer(data, np.uint8) == 10)
    opened, closed = _quoted_spans(data, len(data), dialect)
    is_quoted = np.append(-1, closed)[np.searchsorted(opened, breaks)] > breaks
    is_filled = np.append(breaks, len(data)) > np.append(0, breaks + 1)
    return np.flatnonzero(is_filled & np.append(True, ~is_quoted))


def second_table(data: Text | bytearray, start: int, stop: int, layout: Layout) -> int | None:
    """Return the place of a gap above another table, given that a record begins at `start`."""
    if layout.spaced or len(layout.names) < 2:
        return None
    for gap, end in _gaps(data, start, stop, layout.delimiter):
        text = bytes(data[end : end + AHEAD]).decode(errors="ignore")
        rows = top_rows(f"\n{text}", layout.dialect, LOOK_AHEAD)
        if layout.usual.starts_table(rows):
            # Blank lines also separate the paragraphs of a quoted cell.
            before = bytes(data[start:gap])
            if last_record_end(before, len(before), layout.dialect) == len(before):
                return gap
    return None


def line_after_gap(data: Text | bytearray, gap: int, line: int, layout: Layout) -> int:
    """Return the first line with something in it, given the `line` of the gap."""
    text = bytes(data[gap : gap + AHEAD]).decode(errors="ignore")
    return next((row.line for row in top_rows(text, layout.dialect, 1, line)), line)


def _gaps(data: Text | bytearray, start: int, stop: int, mark: str) -> Iterator[tuple[int, int]]:
    """Yield where each run of empty lines starts and ends."""
    empty = re.compile(rb"(?:[%b \t]*+(?:\r\n?|\n))++" % re.escape(mark.encode()))
    feed = 10 if data.find(b"\n", start, start + _BLOCK) >= 0 else 13
    blank = np.zeros(256, bool)
    blank[list(b"\r\n \t" + mark.encode())] = True
    end = start
    for first in range(start, stop, _BLOCK):
        block = bytes(data[first : min(first + _BLOCK, stop) + AHEAD]) + b"00"
        codes = np.frombuffer(block, np.uint8)
        starts = np.flatnonzero(codes[: min(_BLOCK, stop - first)] == feed) + 1
        following = codes[starts]
        starts = starts[blank[following] & (blank[codes[starts + 1]] | (following == feed))]
        for at in [0] * (first == start) + starts.tolist():
            if first + at >= end and (match := empty.match(block, at)):
                end = first + match.end()
                yield first + at, end


def last_break(data: bytes | bytearray, stop: int) -> int:
    """Return the position of the last line break before `stop`, or -1."""
    feed = data.rfind(b"\n", 0, stop)
    return max(feed, data.rfind(b"\r", feed + 1, stop))


def _quoted_spans(
    data: bytes | bytearray, stop: int, dialect: Dialect
) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and last positions of the quoted stretches. One may be open at `stop`."""
    quote = dialect.quote.encode()
    if data.find(quote, 0, stop) < 0:
        return np.empty(0, np.intp), np.empty(0, np.intp)
    data = data[:stop]
    edges = (b" \t" if dialect.delimiter == " " else dialect.delimiter.encode()) + b"\r\n"
    if not dialect.escape:
        codes = np.frombuffer(data, np.uint8)
        marks = np.flatnonzero(codes == quote[0])
        opened = marks[::2]
        # Quotes simply alternate, unless one stands inside a bare cell, as in: 3.5" disk.
        if np.isin(codes[opened[opened > 0] - 1], list(edges + quote)).all():
            return opened, np.append(marks[1::2], stop)
    inner = rb"[^%b\\]++|\\(?s:.)?" % quote if dialect.escape else rb"[^%b]++" % quote
    cell = rb"(?<![^%b]) *+%b(?:%b|%b)*+%b?" % (re.escape(edges), quote, inner, quote * 2, quote)
    found = re.compile(cell).finditer(data)
    spans = np.fromiter((match.span() for match in found), (np.intp, 2))
    return spans[:, 0], spans[:, 1] - 1
