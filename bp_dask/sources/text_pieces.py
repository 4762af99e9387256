"""Cutting delimited text at the ends of records. One pass finds them; little is parsed."""

import codecs
from dataclasses import dataclass, field, replace
from typing import BinaryIO

import pyarrow as pa

from bp_dask.errors import DatasetError
from bp_dask.failures import accessing
from bp_dask.limits import MAX_CELL_LENGTH
from bp_dask.sources.content import File
from bp_dask.sources.listing import open_file
from bp_dask.sources.pieces import Piece
from bp_dask.sources.source import Cut, Cutting
from bp_dask.tables.cells import Cells
from bp_dask.tables.layout.filler import about_second_table
from bp_dask.tables.text import reader
from bp_dask.tables.text.encoding import count_lines, find_encoding
from bp_dask.tables.text.layout import Layout, NoRowsError, sniff
from bp_dask.tables.text.records import (
    AHEAD,
    last_break,
    last_record_end,
    line_after_gap,
    second_table,
)

_HEAD = 2**22
# Small reads stay in the cache while they are checked and copied.
_READ = 2**18
# The last piece has at least this much, so that a footer is never cut off from the rows above it.
_TAIL = AHEAD


@dataclass(frozen=True, kw_only=True)
class Records(Piece):
    """Whole records of delimited text, in UTF-8."""

    layout: Layout
    line: int
    last: bool
    whole: bool = False  # It is all of its file's rows.
    kept: reader.Kept | None = field(default=None, repr=False)  # If its file has been sifted.

    @property
    def has_places(self) -> bool:
        return True

    def as_written(self) -> "Records":
        return replace(self, layout=replace(self.layout, plain=()))

    def _fetch(self) -> bytes:
        with accessing(), open_file(self.url) as file:
            file.seek(self.start)
            return file.read(self.nbytes)

    def _read(self, fetched: bytes) -> Cells:
        name = self.label or self.name
        if self.kept is not None:
            return reader.parse_kept(fetched, self.layout, name, self.line, self.kept)
        return reader.parse(fetched, self.layout, name, self.line, self.last, self.whole)


def cut_text(file: File, cutting: Cutting) -> Cut:
    """Return the pieces of a text in any encoding and compression."""
    label = file.label(cutting.labelled)
    name = label or file.name
    url = None if cutting.copy else file.direct_url()
    with file.unpacked() as stream:
        text = _Text(stream, name, cutting.options.encoding)
        if not text.data and file.path:  # Spark leaves an empty file for a partition without rows.
            return Cut([])
        try:
            layout = sniff(bytes(text.data), name, cutting.options)
        except NoRowsError as error:
            if not file.path:
                raise
            return Cut([], (f"{file.label(False)}: {error.warning}",))
        schema = pa.schema([(column, pa.string()) for column in layout.names])
        # Sums show only in a whole table. A short one is sifted here, if it must be cut.
        may_be_short = url is None or text.offset is None or file.size <= reader.SIFTED_WHOLE + 4
        short = may_be_short and text.fill(reader.SIFTED_WHOLE + 1)
        text.drop(layout.start)
        whole = short and len(text.data) < cutting.size + _TAIL
        kept, notes = None, tuple[str, ...]()
        if short and not whole:
            kept, notes = reader.sift(bytes(text.data).removesuffix(b"\x1a"), layout, name)
        cut = Cut([])
        last = False
        while not last:
            end, last = _next_end(text, layout, cutting.size)
            if not short and (gap := second_table(text.data, 0, end, layout)) is not None:
                line = line_after_gap(
                    text.data, gap, text.line + count_lines(text.data, gap), layout
                )
                end, last, notes = gap, True, (about_second_table(f"line {line}"),)
            own = kept and kept.between(text.line, text.line + count_lines(text.data, end) + last)
            if not end and cut.pieces and isinstance(before := cut.pieces[-1], Records):
                cut.pieces[-1] = replace(before, last=True)
            elif own is None or len(own.lines):
                if url and text.offset is not None:
                    place, start = url, text.offset
                else:
                    place, start = cutting.keep(bytes(text.data[:end])), 0
                piece = Records(
                    **file.identity(cutting.labelled),
                    url=place,
                    start=start,
                    nbytes=end,
                    schema=schema,
                    layout=layout,
                    line=text.line,
                    last=last,
                    whole=whole,
                    kept=own,
                )
                cut.pieces.append(piece)
            text.drop(end)
    warnings = (*text.warnings, *layout.warnings, *notes)
    return Cut(cut.pieces, tuple(f"{name}: {each}" if label else each for each in warnings))


def _next_end(text: "_Text", layout: Layout, size: int) -> tuple[int, bool]:
    """Return where the next piece ends, and whether the text does too."""
    while not text.fill(size + _TAIL):
        if end := last_record_end(text.data, size, layout.dialect):
            return _at_feed(text.data, end, layout), False
        if size > 2 * MAX_CELL_LENGTH:  # A quote is never closed. The parser will say where.
            return last_break(text.data, size) + 1 or size, False
        size *= 2
    return len(text.data) - text.data.endswith(b"\x1a"), True  # MS-DOS ends with Ctrl-Z.


def _at_feed(data: bytearray, end: int, layout: Layout) -> int:
    """Move a cut from a lone CR, which may be part of a cell, to a record that ends in LF."""
    earlier = end
    for _ in range(4):  # Where all lines end in CR, every LF is inside quotes.
        if earlier and data[earlier - 1] == ord("\r"):
            earlier = last_record_end(data, data.rfind(b"\n", 0, earlier) + 1, layout.dialect)
    return earlier if earlier and data[earlier - 1] == ord("\n") else end


class _Text:
    """A window on a stream, as valid UTF-8. `data` starts at `line`.

    While the stream itself is UTF-8, `offset` is the place of `data` in it; otherwise None.
    """

    def __init__(self, stream: BinaryIO, name: str, encoding: str | None) -> None:
        self._stream, self._name = stream, name
        head = stream.read(_HEAD)
        self._codec, self.warnings = find_encoding(head, name, encoding)
        self._decoder = codecs.getincrementaldecoder(self._codec)()
        # A text that has been ASCII so far may yet turn out to be in a legacy code page.
        self._undecided = not encoding
        self._ended = False
        self.data, self.line = bytearray(), 1
        self.offset: int | None = 0 if self._codec == "utf-8" else None
        self._append(head)
        if self.data.startswith(codecs.BOM_UTF8):
            self.drop(len(codecs.BOM_UTF8))

    def fill(self, size: int) -> bool:
        """Read on until there are `size` bytes. Tell whether there are fewer, as the text ends."""
        while len(self.data) < size and not self._ended:
            self._append(self._stream.read(min(max(size - len(self.data), _TAIL), _READ)))
        return len(self.data) < size

    def drop(self, size: int) -> None:
        self.line += count_lines(self.data, size)
        del self.data[:size]
        if self.offset is not None:
            self.offset += size

    def _append(self, raw: bytes) -> None:
        self._ended = not raw
        if self._undecided and not raw.isascii() and self.offset is not None:
            # The extra bytes let a character that is cut in two be told from a wrong one.
            raw += self._stream.read(_TAIL)
            self._codec, self.warnings = find_encoding(raw, self._name, None)
            self._decoder = codecs.getincrementaldecoder(self._codec)()
            self._undecided = False
            self.offset = self.offset if self._codec == "utf-8" else None
        if self._codec != "utf-8" or not raw.isascii() or self._decoder.getstate()[0]:
            try:
                raw = self._decoder.decode(raw, self._ended).encode()
            except UnicodeError as error:
                sound = raw[: getattr(error, "start", 0)].decode(self._codec, "ignore").encode()
                raise self._error(
                    sound,
                    f"the text is not valid {self._codec}. The file is cut off or damaged, or has "
                    "another encoding: name that with --encoding",
                ) from None
        if (at := raw.find(b"\0")) >= 0:
            raise self._error(
                raw[:at],
                "a NUL byte, so the file is damaged or is not text. Export it again, or name its "
                "encoding with --encoding",
            )
        self.data += raw

    def _error(self, sound: bytes, message: str) -> DatasetError:
        before = self.data + sound
        line = self.line + count_lines(before, len(before))
        return DatasetError(f"{self._name}, line {line}: {message}")
