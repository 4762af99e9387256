"""A store that lives and ends with its Python object, for a scan that is given no `out`."""

import contextlib
import shutil
import tempfile
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Self

from fsspec.implementations.memory import MemoryFileSystem

from bp_dask.errors import RunError
from bp_dask.store.lock import locked
from bp_dask.store.store import MARKER, Store

_PREFIX = "bp-dask-scan-"
# A scan holds its lock but for a moment at either end.
_ABANDONED_SECONDS = 600


class MemoryStore(Store):
    """Its files are shared with no other store. It pickles with all of them."""

    is_lasting = False

    def __init__(self, files: Mapping[str, bytes]) -> None:
        super().__init__("memory://store")
        # fsspec keeps every memory:// file in one dictionary, for as long as the process lives.
        self.fs = MemoryFileSystem(skip_instance_cache=True)
        self.fs.store, self.fs.pseudo_dirs = {}, [""]
        for name, data in files.items():
            self.put(name, data)

    @classmethod
    def of(cls, store: Store) -> Self:
        """Copy a local store."""
        paths = filter(Path.is_file, Path(store.root).rglob("*"))
        return cls({path.relative_to(store.root).as_posix(): path.read_bytes() for path in paths})

    def __reduce__(self) -> tuple[type, tuple[Any]]:
        names = (path.removeprefix(f"{self.root}/") for path in self.fs.find(self.root))
        return type(self), ({name: self.get(name) for name in names},)

    def __str__(self) -> str:
        return "memory"


@contextlib.contextmanager
def temporary_store() -> Iterator[Store]:
    """A private place that local workers reach too, and where a large table's scratch has room."""
    try:
        _clear_abandoned()
        folder = tempfile.TemporaryDirectory(prefix=_PREFIX, ignore_cleanup_errors=True)
    except OSError as error:
        raise RunError(
            f"Cannot make a temporary folder: {error.strerror}. Set TMPDIR, or name a store as out."
        ) from None
    with folder:
        yield Store(folder.name)


def _clear_abandoned() -> None:
    """Remove what a killed scan has left, as when a notebook's kernel is restarted."""
    for folder in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*"):
        with contextlib.suppress(OSError, RunError):
            is_old = time.time() - folder.stat().st_mtime > _ABANDONED_SECONDS
            if is_old and not folder.is_symlink() and (folder / MARKER).exists():
                with locked(Store(folder)):
                    shutil.rmtree(folder)
