"""Finding where a record of delimited text ends, without parsing it.

NumPy and `re` get copies of the text. A view would forbid resizing a bytearray for as long as its
frame lives, and Dask's profiler keeps frames alive after they return.
"""

import re

import numpy as np

from bp_dask.tables.text.dialect import Dialect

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


def last_break(data: bytes | bytearray, stop: int) -> int:
    """Return the position of the last line break before `stop`, or -1."""
    feed = data.rfind(b"\n", 0, stop)
    return max(feed, data.rfind(b"\r", feed + 1, stop))


def count_lines(data: bytes | bytearray, stop: int) -> int:
    """Count the line breaks, of any kind, before `stop`."""
    blocks = (data[i : min(i + _BLOCK, stop)] for i in range(0, stop, _BLOCK))
    count = sum(np.count_nonzero(np.frombuffer(block, np.uint8) == 10) for block in blocks)
    if data.find(b"\r", 0, stop) >= 0:
        codes = np.frombuffer(data[:stop], np.uint8)
        returns = np.flatnonzero(codes == 13)
        count += np.count_nonzero(codes[np.minimum(returns + 1, stop - 1)] != 10)
    return int(count)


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
