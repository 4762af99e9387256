"""Cutting delimited text at the ends of records. One pass finds them; nothing is parsed."""

import codecs
from typing import BinaryIO

import pyarrow as pa

from bp_dask.errors import DatasetError
from bp_dask.tables.content import open_unpacked
from bp_dask.tables.limits import MAX_CELL_LENGTH
from bp_dask.tables.partitions.cutting import Cut, File
from bp_dask.tables.partitions.pieces import Records
from bp_dask.tables.partitions.records import count_lines, last_break, last_record_end
from bp_dask.tables.text.encoding import find_encoding
from bp_dask.tables.text.layout import sniff

_HEAD = 2**22
# Small reads stay in the cache while they are checked and copied.
_READ = 2**18
# The last piece has at least this much, so that a footer is never cut off from the rows above it.
_TAIL = 2**13


def cut_text(file: File) -> Cut:
    """Return the pieces of a text in any encoding and compression."""
    name = file.label or file.source.name
    url = None if file.copy else file.direct_url()
    with open_unpacked(file.source, file.part) as stream:
        text = _Text(stream, name, file.options.encoding)
        if not text.data and file.path:  # Spark leaves an empty file for a partition without rows.
            return Cut([])
        layout = sniff(bytes(text.data), name, file.options)
        schema = pa.schema([(column, pa.string()) for column in layout.names])
        text.drop(layout.start)
        cut = Cut([])
        last = False
        while not last:
            end, size = 0, file.size
            while not end and not (last := text.fill(size + _TAIL)):
                end = last_record_end(text.data, size, layout.dialect)
                if not end and size > 2 * MAX_CELL_LENGTH:
                    # A quote is never closed. The parser will say where.
                    end = last_break(text.data, size) + 1 or size
                size *= 2
            end = end or len(text.data) - text.data.endswith(b"\x1a")  # MS-DOS ends with Ctrl-Z.
            if url and text.offset is not None:
                place, start = url, text.offset
            else:
                place, start = file.keep(f"text-{len(cut.pieces)}", bytes(text.data[:end])), 0
            piece = Records(
                **file.identity(),
                url=place,
                start=start,
                nbytes=end,
                schema=schema,
                layout=layout,
                line=text.line,
                last=last,
            )
            cut.pieces.append(piece)
            text.drop(end)
    warnings = (*text.warnings, *layout.warnings)
    return Cut(cut.pieces, tuple(f"{name}: {each}" if file.label else each for each in warnings))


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
