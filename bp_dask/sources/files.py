"""Files as a source: one file, an archive's member, a folder of parts, or bytes in memory."""

from __future__ import annotations

import hashlib
import os
import posixpath
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Self

from bp_dask.errors import DatasetError
from bp_dask.failures import accessing, naming
from bp_dask.sources.content import HASHED_BLOCK, File, joined
from bp_dask.sources.listing import look
from bp_dask.sources.names import split_extension
from bp_dask.sources.parts import HIVE_TEXT
from bp_dask.sources.source import PACKED_GROWTH, Cut, Cutting, Extent, Hashing, Source
from bp_dask.urls import is_url, join_url, path_of, printable

if TYPE_CHECKING:
    from bp_dask.tables.cells import Cells
    from bp_dask.tables.options import ReadOptions

_DIGITS = 32
_HASHED_ALONGSIDE = 2**22  # Bytes from which hashing is worth a thread of its own.
_TEXT_GROWTH = 40
_CUT_FORMATS = ("text", "parquet", "feather", HIVE_TEXT, "")
_SAMPLED_PARTS = 4
_REMOTE_THREADS = 16
# The coarsest clock that file systems keep.
TICK_SECONDS = 2.0


@dataclass(frozen=True)
class Files(Source):
    """A table in one file or in several. Its fingerprint is a hash of the bytes as stored."""

    compression: str | None = None
    member: str | None = None  # The place inside the archive at `url`.
    parts: tuple[str, ...] = field(default=(), repr=False)  # URLs, or members of the archive.
    content: tuple[bytes, ...] | None = field(default=None, repr=False)
    part_stamps: tuple[tuple[int, str], ...] = field(default=(), repr=False)  # With their sizes.

    def files(self) -> list[File]:
        """Return the only file, or the parts in order."""
        if self.problem:
            raise DatasetError(self.problem)
        places: list[tuple[str, str, str | None]] = [("", self.url, self.member)]
        if self.parts and self.member is not None:
            folder = self.member
            places = [(p.removeprefix(folder).lstrip("/"), self.url, p) for p in self.parts]
        elif self.parts:
            start = len(path_of(join_url(self.url, "x"))) - 1
            places = [(path_of(part)[start:], part, None) for part in self.parts]
        content = self.content or [None] * len(places)
        return [
            File(self.name, path, url, self.size, self.format, member, data)
            for (path, url, member), data in zip(places, content, strict=True)
        ]

    @property
    def part_paths(self) -> list[str]:
        return [file.path for file in self.files()] if self.parts and not self.problem else []

    def fingerprint(self) -> str:
        return _fingerprint(self.files())

    def read(self, options: ReadOptions) -> Cells:
        from bp_dask.sources.parsing import parse_files

        with naming(self.name):
            files = [replace(f, content=f.read_large_text() or f.read()) for f in self.files()]
            parse = partial(parse_files, files, self.compression, options)
            if sum(len(file.read()) for file in files) < _HASHED_ALONGSIDE:
                return replace(parse(), fingerprint=_fingerprint(files))
            with ThreadPoolExecutor(1) as pool:
                hashing = pool.submit(_fingerprint, files)
                return replace(parse(), fingerprint=hashing.result())

    def extent(self) -> Extent | None:
        from bp_dask.sources.cutting import file_extent

        if self.parts and self.member is not None:
            return None
        files = self.files()
        found, packed = [], 0
        for file in files[:: -(-len(files) // _SAMPLED_PARTS)]:
            with accessing():
                size = look(file.url).size if file.path else self.size
            if (each := file_extent(file, size, bool(self.compression))) is None:
                return None
            found.append(each)
            packed += size
        scale = self.size / max(packed, 1)
        return Extent(*(int(scale * sum(figures)) for figures in zip(*found, strict=True)))

    def cuts(self, cutting: Cutting) -> list[Callable[[], Cut]]:
        from bp_dask.sources.cutting import cut_file

        return [partial(cut_file, file, cutting) for file in self.files()]

    def originals(self, size: int | None) -> list[File]:
        return self.files()

    @property
    def location(self) -> str:
        return super().location + (printable(f"/{self.member}") if self.member else "")

    @property
    def kind(self) -> tuple[str | None, ...]:
        # The same bytes are another table under another extension.
        return self.format, self.compression

    @property
    def likely_cells(self) -> float:
        return self.size / (3 if self.compression or self.format in ("parquet", "workbook") else 10)

    @property
    def most_bytes(self) -> int:
        if self.format not in _CUT_FORMATS:
            return 0
        plain = self.format == "text" and not self.compression
        return self.size * (_TEXT_GROWTH if plain else PACKED_GROWTH)

    @property
    def hashed_bytes(self) -> int:
        # The members of an archive are read in their order, through one handle.
        return 0 if self.member else self.size

    def hashing(self) -> Hashing | None:
        files = self.files()
        if not (self.lasting_stamp and all(file.can_seek for file in files) and self.is_settled()):
            return None
        blocks = [
            [
                partial(_hash_block, file, at, listed)
                for at in range(0, listed[0] or 1, HASHED_BLOCK)
            ]
            for file, listed in zip(files, self._listed(), strict=True)
        ]

        def combine(hashes: list[str]) -> str:
            rest = iter(hashes)
            return _fingerprint(files, [joined(list(islice(rest, len(own)))) for own in blocks])

        return Hashing([call for own in blocks for call in own], combine)

    @property
    def is_remote(self) -> bool:
        return is_url(self.url) and not self.member

    @property
    def travels(self) -> bool:
        # To find a member of a compressed archive, a worker would unpack all of it.
        packed = self.member is not None and split_extension(path_of(self.url))[1] is not None
        return packed or self.content is not None

    @property
    def is_mixed(self) -> bool:
        return self.format != "parquet"

    def with_content(self) -> Self:
        return replace(self, content=tuple(file.read() for file in self.files()))

    def is_settled(self) -> bool:
        if not self.url or is_url(self.url):
            return True
        try:
            times = [(each.st_ctime, each.st_mtime) for each in map(os.stat, self._urls())]
        except OSError:
            return False
        # A time of change before that of modification is one of creation, as on Windows' shares.
        is_true = all(changed >= modified for changed, modified in times)
        return is_true and abs(time.time() - max(times)[0]) >= TICK_SECONDS

    def state(self) -> object:
        if self.content is not None:
            return None
        if not self.is_remote:
            return list(map(_stamp, self._urls()))
        with ThreadPoolExecutor(_REMOTE_THREADS) as pool:
            return list(pool.map(_stamp, self._urls()))

    def has(self, fingerprint: str) -> bool:
        # Files that still have the stamps under which they were hashed need not be read again.
        as_listed = self.stamp and self.state() == self._listed()
        return bool(as_listed) or super().has(fingerprint)

    def _listed(self) -> list[tuple[int, str]]:
        return list(self.part_stamps) if self.parts else [(self.size, self.stamp)]

    def _urls(self) -> Iterable[str]:
        return (self.parts if self.member is None else ()) or [self.url]


def _fingerprint(files: Sequence[File], digests: Sequence[str] = ()) -> str:
    digests = digests or [file.digest() for file in files]
    if not files[0].path:
        return digests[0][:_DIGITS]
    # A part's folders hold column values. Its own name is often new with each export.
    folders = (posixpath.dirname(file.path) for file in files)
    listing = ascii(list(zip(folders, digests, strict=True)))
    return hashlib.sha256(listing.encode()).hexdigest()[:_DIGITS]


def _hash_block(file: File, start: int, listed: tuple[int, str]) -> str | None:
    """Runs on a worker, where the same path may lead to another file, or to none."""
    with suppress(DatasetError):
        digest = file.block_digest(start) if _stamp(file.url) == listed else None
        return digest if _stamp(file.url) == listed else None
    return None


def _stamp(url: str) -> tuple[int, str] | None:
    try:
        entry = look(url)
    except Exception:  # Each file system has its own way to say that a file is gone.
        return None
    return entry.size, entry.stamp
