"""The bytes of one file, wherever they are: on a file system, in an archive or in memory."""

import hashlib
import io
import mmap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, BinaryIO, cast

from bp_dask.failures import accessing, naming
from bp_dask.sources.archives import open_archive
from bp_dask.sources.listing import open_file
from bp_dask.sources.sniffing import HEAD, format_from_bytes
from bp_dask.tables.compression import CHUNK, Stream, compression_of, unpacking
from bp_dask.urls import is_url, is_web

# A file is hashed in blocks of this size, so that many threads or workers can share a large one.
HASHED_BLOCK = 2**26
_MAPPED_FROM = 2**24


@dataclass(frozen=True)
class File:
    """A dataset's only file, or one of its parts."""

    name: str  # The dataset's.
    path: str  # Inside the dataset's folder; empty if the dataset is this one file.
    url: str = field(repr=False)
    size: int  # Of the whole dataset.
    format: str  # As the name shows it.
    member: str | None = None  # The place inside the archive at `url`.
    content: bytes | None = field(default=None, repr=False)

    def read(self) -> bytes:
        """Return the bytes as they are stored."""
        if self.content is not None:
            return self.content
        with self._opened() as file, accessing():
            if self.member is None:
                return file.read()
            whole = io.BytesIO()
            while chunk := file.read(CHUNK):
                whole.write(chunk)
            return whole.getvalue()

    def read_large_text(self) -> bytes | None:
        """Read a large local text file into huge pages, or return None if it is anything else.

        Filling ordinary memory takes a third as long as parsing. The result is a private copy, so
        the file can change without harm, and it serves as bytes for the text reader only.
        """
        plain = self.content is None and self.member is None and not self.path
        wanted = self.format == "text" and self.size >= _MAPPED_FROM and not is_url(self.url)
        if not (plain and wanted and hasattr(mmap, "MADV_HUGEPAGE")):
            return None
        with self._opened() as file, accessing():
            head = file.read(HEAD)
            if compression_of(head) or format_from_bytes(head, "text") != "text":
                return None
            pages = mmap.mmap(-1, self.size, flags=mmap.MAP_PRIVATE)
            with suppress(OSError):
                pages.madvise(mmap.MADV_HUGEPAGE)
            file.seek(0)
            as_listed = cast(io.BufferedReader, file).readinto(pages) == self.size
            return cast(bytes, pages) if as_listed and not file.read(1) else None

    def digest(self) -> str:
        """Return a hash of the bytes as they are stored, reading them a little at a time."""
        if self.content is not None:
            data = memoryview(self.content)
            starts = range(0, max(len(data), 1), HASHED_BLOCK)
            return joined([hashlib.sha256(data[i : i + HASHED_BLOCK]).hexdigest() for i in starts])
        with self._opened() as file, accessing():
            first = _next_block(file) or hashlib.sha256().hexdigest()
            return joined([first, *iter(partial(_next_block, file), None)])

    def block_digest(self, start: int) -> str:
        """Return the hash of the block that starts at this byte."""
        with self._opened() as file, accessing():
            file.seek(start)
            return _next_block(file) or hashlib.sha256().hexdigest()

    def head(self, size: int = HEAD) -> bytes:
        """Return the first bytes, unpacked."""
        with self.unpacked() as stream:
            return stream.read(size)

    @contextmanager
    def unpacked(self) -> Iterator[BinaryIO]:
        """Open the file without its compression. It cannot seek."""
        with self._opened() as file:

            def read(size: int) -> bytes:
                with accessing():
                    return file.read(size)

            stream = io.BufferedReader(Stream(read), 2**16)
            if compression := compression_of(stream.peek(16)):
                stream = io.BufferedReader(Stream(unpacking(stream, compression, self.size)), 2**16)
            yield stream

    @property
    def can_seek(self) -> bool:
        """Whether any stretch of the stored bytes can be read at `url`."""
        return self.content is None and self.member is None and not is_web(self.url)

    def direct_url(self) -> str | None:
        """Return the URL at which any stretch of the unpacked content can be read, if any."""
        return self.url if self.can_seek and not self.compression() else None

    def compression(self) -> str | None:
        """Return the compression that the stored bytes show."""
        with self._opened() as file, accessing():
            return compression_of(file.read(16))

    def label(self, among_others: bool) -> str:
        """The file's name in messages, or nothing if the dataset's name says it all."""
        return f"{self.name}/{self.path}" if self.path else self.name if among_others else ""

    def identity(self, among_others: bool) -> dict[str, Any]:
        """The fields that all its pieces share."""
        return {"name": self.name, "path": self.path, "label": self.label(among_others)}

    @contextmanager
    def _opened(self) -> Iterator[BinaryIO]:
        with naming(self.name):
            file: BinaryIO
            if self.content is not None:
                file = io.BytesIO(self.content)
            elif self.member is not None:
                file = open_archive(self.url).open(self.member)
            else:
                with accessing():
                    file = open_file(self.url)
            with file:
                yield file


def joined(blocks: Sequence[str]) -> str:
    """Return a file's hash, given those of its blocks."""
    return blocks[0] if len(blocks) == 1 else hashlib.sha256(" ".join(blocks).encode()).hexdigest()


def _next_block(file: BinaryIO) -> str | None:
    digest, left = hashlib.sha256(), HASHED_BLOCK
    while left and (chunk := file.read(min(CHUNK, left))):
        digest.update(chunk)
        left -= len(chunk)
    return digest.hexdigest() if left < HASHED_BLOCK else None
