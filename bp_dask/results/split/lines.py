"""Moving lines from a text to another. The lines that stay are copied byte for byte."""

import codecs
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bp_dask.results.split.portion import Target
from bp_dask.sources.content import File
from bp_dask.tables.cells import Cells
from bp_dask.tables.text.encoding import find_encoding

_BLOCK = 2**22
_BOM = "\ufeff"


class Moves(NamedTuple):
    """Lines to take out, counted from 1 and rising, and the text that is written in their stead."""

    lines: np.ndarray
    text: str


class Lines:
    """A UTF-8 text whose lines, with their ends, can be looked up. Its first has number `first`."""

    def __init__(self, data: bytes, first: int = 1) -> None:
        self._data, self._first = data, first
        self._edges = np.append(0, _line_ends(data))

    def __getitem__(self, line: int) -> str:
        at = line - self._first
        return self._data[self._edges[at] : self._edges[at + 1]].decode()

    def starting(self, line: int) -> Iterator[str]:
        return map(self.__getitem__, range(line, self._first + len(self._edges) - 1))

    @cached_property
    def ending(self) -> str:
        """What ends the first line."""
        return ending_of(next(self.starting(self._first), "")) or "\n"


def ending_of(line: str) -> str:
    return line[len(line.rstrip("\r\n")) :]


def line_of(cells: Cells, row: int) -> int:
    """The line on which a row of a text starts."""
    assert cells.locate is not None
    return int(cells.locate(row).rpartition(" ")[2])


class Encoding:
    """How a file's text is written, so that more can be written likewise."""

    def __init__(self, file: File, given: str | None) -> None:
        self._file, self._given = file, given
        head = file.head()
        codec = find_encoding(head, file.name, given)[0].removesuffix("-sig")
        if codec in ("utf-16", "utf-32"):
            codec += "-be" if head.startswith(_BOM.encode(f"{codec}-be")) else "-le"
        # In such an encoding, a byte that looks like a line's end need not be one.
        self.wide = None if "\r\n".encode(codec) == b"\r\n" else codec
        mark = _BOM.encode(self.wide or "utf-8") if codec.startswith("utf") else b""
        self.mark = mark if head.startswith(mark) else b""
        self._known = codec if self.wide or self.mark or given else None

    def encode(self, text: str) -> bytes:
        return text.encode(self.codec if self.wide or not text.isascii() else "ascii", "replace")

    @cached_property
    def codec(self) -> str:
        if self._known:
            return self._known
        # A text that has been ASCII for long may yet turn out to be in a legacy code page.
        with self._file.unpacked() as stream:
            while block := stream.read(_BLOCK):
                if not block.isascii():
                    return find_encoding(block + stream.read(_BLOCK), self._file.name, None)[0]
        return "utf-8"


def move_lines(
    file: File, encoding: Encoding, target: Target, header: str, moves: Iterable[Moves]
) -> None:
    """Write the file without some lines, and below `header` the text of those."""
    rest, due, line = iter(moves), np.empty(0, np.int64), 1
    with target.writing() as (kept, flagged):
        kept.write(encoding.mark)
        flagged.write(encoding.mark + encoding.encode(header))
        for block in _blocks(file, encoding):
            ends = _line_ends(block)
            while (not len(due) or due[-1] < line + len(ends)) and (more := next(rest, None)):
                flagged.write(encoding.encode(more.text))
                due = np.append(due, more.lines)
            gone, due = np.split(due, [np.searchsorted(due, line + len(ends))])
            if len(gone):
                stays = np.ones(len(ends), bool)
                stays[gone - line] = False
                codes = np.frombuffer(block, np.uint8)
                block = codes[np.repeat(stays, np.diff(ends, prepend=0))].tobytes()
            kept.write(block.decode().encode(encoding.wide) if encoding.wide else block)
            line += len(ends)
        if len(due) or any(len(more.lines) for more in rest):
            raise EOFError("it has fewer lines than before")


def _blocks(file: File, encoding: Encoding) -> Iterator[bytes]:
    """Whole lines, after any byte order mark. Those of a wide encoding come as UTF-8."""
    decoder = codecs.getincrementaldecoder(encoding.wide)() if encoding.wide else None
    held = b""
    with file.unpacked() as stream:
        stream.read(len(encoding.mark))
        while more := stream.read(_BLOCK):
            held += decoder.decode(more).encode() if decoder else more
            # A return at the very end may have its feed in the next block.
            end = max(held.rfind(b"\n"), held.rfind(b"\r", 0, -1)) + 1
            yield held[:end]
            held = held[end:]
    yield held


def _line_ends(data: bytes) -> np.ndarray:
    """The offset after each line. As in the readers, a return ends one unless a feed follows."""
    codes = np.frombuffer(data, np.uint8)
    ends = codes == 10
    if b"\r" in data:
        ends[:-1] |= (codes[:-1] == 13) & ~ends[1:]
    ends[-1:] = True
    return np.flatnonzero(ends) + 1
