"""A database in a file. Its rows are read from a private copy, so its owner is never kept out."""

import errno
import os
import posixpath
import shutil
import tempfile
import weakref
from abc import abstractmethod
from contextlib import closing, suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

from bp_dask.errors import DatasetError
from bp_dask.sources.databases.database import Database, Relation
from bp_dask.sources.databases.spool import no_room
from bp_dask.sources.files import Files
from bp_dask.sources.listing import look
from bp_dask.sources.names import split_extension
from bp_dask.tables.compression import CHUNK
from bp_dask.urls import is_url

_ATTEMPTS = 5


class Embedded(Database):
    """`path` is empty if the file is remote, compressed or in an archive."""

    cure = "Check that the file is whole, and that its tables can be queried"
    logs: tuple[str, ...]  # The endings of the files beside it that hold commits too.

    def __init__(self, source: Files) -> None:
        self._source = source
        packed = source.member is not None or split_extension(source.url)[1]
        self.path = "" if packed or is_url(source.url) else os.path.realpath(source.url)
        stamp = source.lasting_stamp or ""
        if self.path and stamp:
            stamp = " ".join([stamp, *filter(None, map(self.stamp_of, self.logs))])
        super().__init__(source.name, stamp)

    @abstractmethod
    def open(self, path: str) -> Any:
        """Connect to the private copy, or else, for a moment, to the file itself."""

    @abstractmethod
    def list_in(self, connection: Any) -> list[Relation]: ...

    @abstractmethod
    def copy_to(self, target: str) -> bool:
        """Copy the file at `path` with its logs, and return whether the copy is consistent."""

    def relations(self) -> list[Relation]:
        # An unchanged file is not worth a copy, unless it cannot be opened where it is.
        if self.path:
            with suppress(Exception), closing(self.open(self.path)) as connection:
                return self.list_in(connection)
        with closing(self.connect()) as connection:
            return self.list_in(connection)

    def connect(self) -> Any:
        return self.open(self._private)

    def is_settled(self) -> bool:
        logs = (self.path + ending for ending in self.logs if self.path and self.stamp_of(ending))
        return all(replace(self._source, url=url).is_settled() for url in (self._source.url, *logs))

    def stamp_of(self, ending: str = "") -> str:
        """The state of the file or of one beside it; nothing if there is none."""
        with suppress(FileNotFoundError):
            entry = look(self.path + ending)
            return f"{entry.size} {entry.stamp}"
        return ""

    def copy_files(self, target: str) -> None:
        shutil.copyfile(self.path, target)
        for ending in self.logs:
            with suppress(FileNotFoundError):
                shutil.copyfile(self.path + ending, target + ending)

    @cached_property
    def _private(self) -> str:
        """The path of the copy, which goes when this object does."""
        for _ in range(_ATTEMPTS):
            folder = tempfile.mkdtemp(prefix="bp-dask-")
            remove = weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
            # DuckDB's views may know their database by the name of its file.
            target = os.path.join(folder, posixpath.basename(self.name))
            try:
                if self.copy_to(target) if self.path else self._fetch(target):
                    return target
            except OSError as error:
                remove()
                raise no_room(error) if error.errno == errno.ENOSPC else error from None
            remove()
        raise DatasetError(
            "was rewritten whenever it was being copied. Scan it in a quieter moment, or a backup"
        )

    def _fetch(self, target: str) -> bool:
        with self._source.files()[0].unpacked() as file, open(target, "wb") as copy:
            shutil.copyfileobj(file, copy, CHUNK)
        return True
