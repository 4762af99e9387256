"""The members of zip and tar archives. No member's name ever becomes a path on disk.

A process keeps its archives open, so a compressed tar is unpacked once, into a temporary file
without a name, however many of its members are read and in whatever order.
"""

import io
import os
import posixpath
import tarfile
import tempfile
import threading
import weakref
import zipfile
from contextlib import ExitStack
from typing import Any, BinaryIO

from bp_dask import limits
from bp_dask.errors import DatasetError
from bp_dask.failures import accessing, describe, parsing
from bp_dask.sources.listing import Entry, look, open_file
from bp_dask.tables.compression import CHUNK, Stream, compression_of, unpacking
from bp_dask.urls import is_web

# Each holds up to two files, and the process needs most of its allowance for other things.
_MAX_OPEN = min(os.sysconf("SC_OPEN_MAX") // 8, 2048) if hasattr(os, "sysconf") else 64
_MAX_SPOOLED_BYTES = 8 * 2**30
_open: dict[tuple[int, str], "Archive"] = {}  # The one used last comes last.
_opening = threading.Lock()


class Archive:
    """An open archive. `problem` says why `entries` may not be all that it should hold."""

    def __init__(self, url: str, state: Entry) -> None:
        self.state = state
        self.entries: dict[str, Entry] = {}
        self.problem: str | None = None
        self.spooled = 0
        self._members: dict[str, Any] = {}
        self._lock = threading.Lock()
        self._files = ExitStack()
        # A thread may still be reading from an archive that has left the cache.
        weakref.finalize(self, self._files.close)
        with accessing():
            file = self._files.enter_context(open_file(url))
            if is_web(url):
                file = self._spool(file.read)
            head = file.read(16)
            self._packed = file.seek(0, os.SEEK_END)
            file.seek(0)
        if not head:
            raise DatasetError("is empty. Copy it again")
        if compression := compression_of(head):
            file = self._spool(unpacking(file, compression, self._packed))
            head = file.read(16)
            file.seek(0)
        self._reader: zipfile.ZipFile | tarfile.TarFile
        if head.startswith((b"PK\x03\x04", b"PK\x05\x06")) or url.lower().endswith(".zip"):
            self._list_zip(file)
        else:
            self._list_tar(file)

    def open(self, name: str) -> BinaryIO:
        """Open a member for reading. Several threads may do so at once."""
        if name not in self.entries:
            raise DatasetError(self.problem or "is no longer in its archive")
        if problem := self.entries[name].problem:
            raise DatasetError(problem)
        with self._lock, parsing("an archive's member"):
            reader, member = self._reader, self._members[name]
            zipped = isinstance(reader, zipfile.ZipFile)
            file: Any = reader.open(member) if zipped else reader.extractfile(member)  # type: ignore

        def read(size: int) -> bytes:
            with self._lock, parsing("an archive's member"):
                data: bytes = file.read(size)
                return data

        return io.BufferedReader(Stream(read), 2**16)

    def _spool(self, read: Any) -> BinaryIO:
        try:
            spool = self._files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            # The checksum comes last, so no member can be trusted if this stops early.
            while chunk := read(CHUNK):
                self.spooled += spool.write(chunk)
            spool.seek(0)
        except OSError as error:
            raise DatasetError(
                f"cannot be unpacked to a temporary file ({describe(error)}). "
                "Point TMPDIR at a disk with room for it"
            ) from None
        return spool

    def _add(self, name: str, member: Any, size: int, problem: str | None = None) -> None:
        """Record a member. As in unpacking, a later one replaces an earlier one of its name."""
        if len(self.entries) >= limits.MAX_MEMBERS:
            raise limits.LimitError(
                f"has more than {limits.MAX_MEMBERS:,} members, which is the limit. Split it"
            )
        try:
            limits.check_unpacked(size, getattr(member, "compress_size", self._packed))
        except limits.LimitError as error:
            problem = str(error)
        path = posixpath.normpath("/" + name.replace("\\", "/")).lstrip("/")
        self.entries[path] = Entry(path, "file", size, self.state.stamp, problem)
        self._members[path] = member

    def _list_zip(self, file: BinaryIO) -> None:
        with parsing("a zip archive"):
            self._reader = zipfile.ZipFile(file)
        for member in self._reader.infolist():
            if not member.filename.endswith(("/", "\\")):
                locked = (
                    "is encrypted. Unpack it with its password" if member.flag_bits & 1 else None
                )
                self._add(_zip_name(member), member, member.file_size, locked)
        # Members can share their packed bytes, so the sum may be absurd though none of them is.
        sizes = (entry.size for entry in self.entries.values() if not entry.problem)
        limits.check_unpacked(sum(sizes), self._packed)

    def _list_tar(self, file: BinaryIO) -> None:
        end = file.seek(0, os.SEEK_END)
        file.seek(0)
        links = []
        try:
            with parsing("a tar archive"):
                self._reader = tarfile.TarFile(fileobj=file, tarinfo=_StrictTarInfo)
                for member in self._reader:
                    if member.isfile():
                        cut = not member.issparse() and member.offset_data + member.size > end
                        problem = (
                            "is cut short, as is its archive. Copy that again" if cut else None
                        )
                        self._add(member.name, member, member.size, problem)
                    elif member.islnk() or member.issym():
                        links.append(member)
        except limits.LimitError:
            raise
        except DatasetError as error:
            self.problem = str(error)
        for link in links:
            start = posixpath.dirname(link.name) if link.issym() else ""
            target = posixpath.normpath(posixpath.join("/", start, link.linkname)).lstrip("/")
            if entry := self.entries.get(target):
                self._add(link.name, self._members[target], entry.size, entry.problem)
            else:
                self._add(link.name, link, 0, "is a link to something outside its archive")


class _StrictTarInfo(tarfile.TarInfo):
    """The standard library takes a damaged or missing header for the archive's proper end."""

    @classmethod
    def fromtarfile(cls, archive: tarfile.TarFile) -> Any:
        try:
            return super().fromtarfile(archive)
        except tarfile.HeaderError as error:
            if type(error).__name__ == "EOFHeaderError":
                raise
            raise tarfile.ReadError(f"{error} at byte {archive.offset:,}") from None


def _zip_name(member: zipfile.ZipInfo) -> str:
    """macOS and Linux tools write UTF-8 names without the flag that says so."""
    if member.flag_bits & 0x800:
        return member.filename
    try:
        return member.filename.encode("cp437").decode()
    except UnicodeError:
        return member.filename


def open_archive(url: str) -> Archive:
    """Return the archive at a URL as it is now, opening it only if need be."""
    with accessing():
        state = look(url)
    key = os.getpid(), url  # A forked process would share the file's position.
    with _opening:
        archive = _open.pop(key, None)
        if archive is None or archive.state != state:
            archive = Archive(url, state)
            spooled = sum(each.spooled for each in _open.values())
            while _open and (len(_open) >= _MAX_OPEN or spooled > _MAX_SPOOLED_BYTES):
                spooled -= _open.pop(next(iter(_open))).spooled
        _open[key] = archive
        return archive


def close_archives() -> None:
    """Give back the files and the temporary space of all open archives."""
    with _opening:
        _open.clear()
