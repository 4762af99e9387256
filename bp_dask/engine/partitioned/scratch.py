"""Temporary files in the store, the one place that the submitter and its workers all reach."""

import os
import uuid
from dataclasses import dataclass, field

import numpy as np

from bp_dask.errors import RunError
from bp_dask.store.store import SCRATCH, Store
from bp_dask.tables.failures import describe
from bp_dask.tables.urls import join_url


@dataclass(frozen=True)
class Scratch:
    """A folder of its own under `scratch/`. Writing a file again does no harm."""

    store: Store
    folder: str = field(default_factory=lambda: f"{SCRATCH}/{uuid.uuid4().hex}")

    def url(self, name: str = "") -> str:
        return join_url(self.store.url, f"{self.folder}/{name}".rstrip("/"))

    def put(self, name: str, data: bytes | memoryview) -> str:
        """Write a file whole, and return its URL."""
        if not self.store.is_local:
            self.store.put(f"{self.folder}/{name}", bytes(data))
            return self.url(name)
        # No fsync: nothing here outlives its run, and waiting for the disk would idle the worker.
        path = self.store.path(f"{self.folder}/{name}")
        unfinished = f"{path}.{uuid.uuid4().hex}"
        try:
            os.makedirs(os.path.dirname(path), exist_ok=True)
            with open(unfinished, "wb") as file:
                file.write(data)
            os.replace(unfinished, path)
        except OSError as error:
            raise self._error("write", error) from None
        return path

    def put_array(self, name: str, array: np.ndarray) -> None:
        self.put(name, np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)

    def get_array(
        self, name: str, dtype: np.dtype | type, start: int = 0, count: int | None = None
    ) -> np.ndarray:
        """Read an array's items from `start` on. The result is flat."""
        path, size = self.store.path(f"{self.folder}/{name}"), np.dtype(dtype).itemsize
        try:
            if self.store.is_local:
                return np.fromfile(path, dtype, -1 if count is None else count, offset=start * size)
            span = {} if count is None else {"start": start * size, "end": (start + count) * size}
            return np.frombuffer(bytearray(self.store.fs.cat_file(path, **span)), dtype)
        except MemoryError:
            raise
        except Exception as error:  # Each file system raises its own kinds.
            raise self._error("read", error) from None

    def clear(self) -> None:
        self.store.remove_tree(self.folder)

    def _error(self, verb: str, error: Exception) -> RunError:
        return RunError(
            f"Cannot {verb} temporary files in {self.store}/{SCRATCH}: {describe(error)}. Check "
            "free space and permissions, and that every worker sees the store."
        )
