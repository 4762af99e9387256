"""Whole-object reads and atomic writes, on a local disk or any fsspec file system."""

import contextlib
import errno
import os
import posixpath
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import BinaryIO, TypeVar

import fsspec
from fsspec.implementations.local import LocalFileSystem

from bp_dask.errors import BPDaskError, RunError, UsageError
from bp_dask.urls import redact

T = TypeVar("T")
R = TypeVar("R")

TEMPORARY_SUFFIX = ".bp-dask-tmp"
_OBJECT_STORES = {"s3", "gs", "gcs", "abfs", "az", "memory"}
_REMOTE_THREADS = 16


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Open a local file that appears under its name only once it is whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(_temporary_name())
    try:
        with temporary.open("wb") as file:
            # A file that its owner has made private stays so.
            with contextlib.suppress(OSError):
                shutil.copymode(path, temporary)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, path)
    except BaseException:
        with contextlib.suppress(OSError):
            temporary.unlink()
        raise


def _temporary_name() -> str:
    # pandas skips a leading dot; DuckDB's *.parquet skips the suffix.
    return f".{uuid.uuid4().hex}{TEMPORARY_SUFFIX}"


def split_file(url: str | os.PathLike[str]) -> tuple["Folder", str]:
    """A file's folder, and its name there."""
    folder = Folder(url)
    folder.root, name = posixpath.split(folder.root)
    folder.url = folder.url.rstrip("/").removesuffix(name).rstrip("/") or "/"
    return folder, name


class Folder:
    """A folder by path or URL. It pickles as that URL, made absolute if it is local."""

    def __init__(self, url: str | os.PathLike[str]) -> None:
        url = os.fspath(url)
        if not url:
            raise UsageError("The path is empty. Name a folder, such as 'results'.")
        try:
            self.fs, root = fsspec.core.url_to_fs(url)
        except (ImportError, ValueError) as error:
            raise UsageError(f"Cannot open {redact(url)}: {redact(str(error))}") from None
        self.root: str = root.rstrip("/") or "/"
        self.is_local = isinstance(self.fs, LocalFileSystem)
        self.url = self.root if self.is_local else url

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return type(self), (self.url,)

    def __str__(self) -> str:
        return redact(self.url)

    def path(self, name: str) -> str:
        return posixpath.join(self.root, name) if name else self.root

    def names(self, folder: str = "") -> list[str]:
        """The sorted names inside a subfolder; none if it does not exist."""
        with self._reporting("list", folder):
            try:
                if self.is_local:
                    return sorted(os.listdir(self.path(folder)))
                self.fs.invalidate_cache()
                # Another thread's listing, begun earlier, may fill the cache again meanwhile.
                anew = {"refresh": True} if "s3" in _protocols(self.fs) else {}
                found = self.fs.ls(self.path(folder), detail=False, **anew)
                paths = {path.rstrip("/") for path in found}
            except FileNotFoundError:
                return []
        return sorted(posixpath.basename(path) for path in paths - {self.path(folder)})

    def is_folder(self, name: str) -> bool:
        with self._reporting("read", name):
            return self.fs.isdir(self._afresh(name))

    def get(self, name: str) -> bytes | None:
        """An object's bytes, or None if there is no such object."""
        with self._reporting("read", name):
            try:
                if self.is_local:
                    return Path(self.path(name)).read_bytes()
                if "s3" in _protocols(self.fs):
                    # For a range s3fs does not ask for the size first. An empty object has none.
                    try:
                        return self.fs.cat_file(self.path(name), start=0)
                    except OSError as error:
                        if error.errno != errno.EINVAL:
                            raise
                return self.fs.cat_file(self._afresh(name))
            except FileNotFoundError:
                return None

    def tail(self, name: str, size: int) -> bytes:
        """At most `size` bytes from an object's end; none if there is no such object."""
        with self._reporting("read", name):
            try:
                whole = self.fs.size(path := self._afresh(name))
                return self.fs.cat_file(path, start=max(whole - size, 0)) if whole else b""
            except (FileNotFoundError, IsADirectoryError):
                return b""

    @contextlib.contextmanager
    def writing(self, name: str) -> Iterator[BinaryIO]:
        """Like `put`, for an object that may not fit in memory."""
        with self._reporting("write", name):
            if self.is_local:
                with replacing(Path(self.path(name))) as file:
                    yield file
                return
            # An error inside fs.open would publish a partial object, so finish it here first.
            with tempfile.TemporaryDirectory() as folder:
                with Path(folder, "whole").open("wb") as file:
                    yield file
                with self._publishing(name) as path:
                    self.fs.put_file(file.name, path)

    def put(self, name: str, data: bytes) -> None:
        """Write an object so that readers see all of it or nothing."""
        with self._reporting("write", name):
            if self.is_local:
                with replacing(Path(self.path(name))) as file:
                    file.write(data)
            else:
                with self._publishing(name) as path:
                    self.fs.pipe_file(path, data)

    def move(self, name: str, target: str) -> None:
        """Give a file or a folder a name that is free. Each file arrives whole."""
        with self._reporting("write", target):
            old, new = self._afresh(name), self.path(target)
            if self.is_local:
                os.makedirs(os.path.dirname(new), exist_ok=True)
                os.rename(old, new)
                return

            def move_file(path: str) -> None:
                with self._publishing(target + path.removeprefix(old)) as place:
                    self.fs.cp_file(path, place)
                self.fs.rm_file(path)

            list(self.map(move_file, self.fs.find(old) if self.fs.isdir(old) else [old]))

    def remove(self, name: str) -> None:
        with self._reporting("remove", name), contextlib.suppress(FileNotFoundError):
            self.fs.rm_file(self.path(name))

    def remove_tree(self, name: str) -> None:
        if self.names(name):
            with self._reporting("remove", name), contextlib.suppress(FileNotFoundError):
                # Not fs.rm, which would take brackets in the store's path for a pattern.
                if self.is_local:
                    shutil.rmtree(self.path(name))
                else:
                    list(self.map(self.fs.rm_file, self.fs.find(self.path(name))))

    def map(self, function: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
        """Apply a function that does I/O here: a few calls at once, to hide a network's latency."""
        if self.is_local:
            yield from map(function, items)
            return
        with ThreadPoolExecutor(_REMOTE_THREADS) as pool:
            for start in range(0, len(items), _REMOTE_THREADS):
                yield from pool.map(function, items[start : start + _REMOTE_THREADS])

    def _afresh(self, name: str) -> str:
        """An object's path. s3fs would take its size, or its absence, from an old listing."""
        self.fs.invalidate_cache(self.path(name))
        return self.path(name)

    @contextlib.contextmanager
    def _publishing(self, name: str) -> Iterator[str]:
        """Where to upload an object: one put to an object store is atomic, elsewhere we rename."""
        path = self.path(name)
        if _OBJECT_STORES.intersection(_protocols(self.fs)):
            yield path
            return
        parent = posixpath.dirname(path)
        temporary = posixpath.join(parent, _temporary_name())
        self.fs.makedirs(parent, exist_ok=True)
        yield temporary
        self.fs.mv(temporary, path)

    @contextlib.contextmanager
    def _reporting(self, verb: str, name: str) -> Iterator[None]:
        try:
            yield
        except BPDaskError:
            raise
        # Each remote file system raises its own kinds of error.
        except Exception as error:
            cause = redact(getattr(error, "strerror", None) or str(error) or repr(error))
            cure = "free space and permissions" if verb == "write" else "the path and permissions"
            if not self.is_local:
                cure = "the URL, the credentials and the connection"
            place = posixpath.join(str(self), name) if name else self
            raise RunError(f"Cannot {verb} {place}: {cause}. Check {cure}.") from None


def _protocols(fs: fsspec.AbstractFileSystem) -> Sequence[str]:
    return [fs.protocol] if isinstance(fs.protocol, str) else fs.protocol
