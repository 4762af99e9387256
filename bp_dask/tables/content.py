"""A dataset's bytes, and the fingerprint that stands for them."""

import hashlib
import io
import mmap
import posixpath
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import BinaryIO, cast

from bp_dask.errors import DatasetError
from bp_dask.tables.archives import open_archive
from bp_dask.tables.compression import CHUNK, Stream, compression_of, unpacking
from bp_dask.tables.failures import accessing, naming
from bp_dask.tables.listing import open_file
from bp_dask.tables.sniffing import HEAD, format_from_bytes
from bp_dask.tables.sources import Source
from bp_dask.tables.urls import is_url, join_url, path_of

_DIGITS = 32
_MAPPED_FROM = 2**24


def fingerprint(source: Source) -> str:
    """Return a hash of the dataset's bytes as they are stored, reading them piece by piece."""
    if source.content is not None:
        return combine(source, (hashlib.sha256(data).hexdigest() for data in source.content))
    return combine(source, (_hash_file(source, part) for part in range(len(_places(source)))))


def combine(source: Source, digests: Iterable[str]) -> str:
    """Return the fingerprint, given the SHA-256 of each of the dataset's files."""
    if not source.parts:
        return next(iter(digests))[:_DIGITS]
    # A part's folders hold column values. Its own name is often new with each export.
    folders = (posixpath.dirname(path) for path in part_paths(source))
    listing = ascii(list(zip(folders, digests, strict=True)))
    return hashlib.sha256(listing.encode()).hexdigest()[:_DIGITS]


def with_content(source: Source) -> Source:
    """Return the source with its bytes, so that it can be read where its files cannot."""
    if source.content is not None:
        return source
    content = []
    for part in range(len(_places(source))):
        with _opened(source, part) as file, accessing():
            content.append(file.read() if source.member is None else _read_all(file))
    return replace(source, content=tuple(content))


def read_large_text(source: Source) -> bytes | None:
    """Read a large local text file into huge pages, or return None if it is anything else.

    Filling ordinary memory takes a third as long as parsing. The result is a private copy, so the
    file can change without harm, and it serves as bytes for the text reader only.
    """
    plain = source.content is None and source.member is None and not source.parts
    wanted = source.format == "text" and source.size >= _MAPPED_FROM and not is_url(source.url)
    if not (plain and wanted and hasattr(mmap, "MADV_HUGEPAGE")):
        return None
    with _opened(source, 0) as file, accessing():
        head = file.read(HEAD)
        if compression_of(head) or format_from_bytes(head, "text") != "text":
            return None
        pages = mmap.mmap(-1, source.size, flags=mmap.MAP_PRIVATE)
        with suppress(OSError):
            pages.madvise(mmap.MADV_HUGEPAGE)
        file.seek(0)
        as_listed = cast(io.BufferedReader, file).readinto(pages) == source.size
        return cast(bytes, pages) if as_listed and not file.read(1) else None


def part_paths(source: Source) -> list[str]:
    """The place of each part inside its dataset's folder."""
    if source.member is not None:
        return [part.removeprefix(source.member).lstrip("/") for part in source.parts]
    start = len(path_of(join_url(source.url, "x"))) - 1
    return [path_of(part)[start:] for part in source.parts]


@contextmanager
def open_unpacked(source: Source, part: int = 0) -> Iterator[BinaryIO]:
    """Open a dataset's file, or one of its parts, without its compression. It cannot seek."""
    with _opened(source, part) as file:

        def read(size: int) -> bytes:
            with accessing():
                return file.read(size)

        stream = io.BufferedReader(Stream(read), 2**16)
        if compression := compression_of(stream.peek(16)):
            stream = io.BufferedReader(Stream(unpacking(stream, compression, source.size)), 2**16)
        yield stream


def _places(source: Source) -> tuple[str, ...]:
    if source.problem:
        raise DatasetError(source.problem)
    return source.parts or (source.url if source.member is None else source.member,)


@contextmanager
def _opened(source: Source, part: int) -> Iterator[BinaryIO]:
    place = _places(source)[part]
    with naming(source.name):
        file: BinaryIO
        if source.content is not None:
            file = io.BytesIO(source.content[part])
        elif source.member is not None:
            file = open_archive(source.url).open(place)
        else:
            with accessing():
                file = open_file(place)
        with file:
            yield file


def _read_all(file: BinaryIO) -> bytes:
    whole = io.BytesIO()
    while chunk := file.read(CHUNK):
        whole.write(chunk)
    return whole.getvalue()


def _hash_file(source: Source, part: int) -> str:
    digest = hashlib.sha256()
    with _opened(source, part) as file, accessing():
        while chunk := file.read(CHUNK):
            digest.update(chunk)
    return digest.hexdigest()
