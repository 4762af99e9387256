"""Temporary files in the store, the one place that the submitter and its workers all reach."""

import hashlib
import os
import pickle
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from bp_dask.errors import RunError
from bp_dask.failures import describe
from bp_dask.store.store import SCRATCH, Store
from bp_dask.urls import join_url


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

    def keep(self, data: bytes | memoryview) -> str:
        """Write a file under a new name, and return its URL."""
        return self.put(uuid.uuid4().hex, data)

    def share(self, pickled: bytes) -> Callable[[], Any]:
        """Write what many tasks need once, and return a small call that gives it back."""
        digest = hashlib.sha256(pickled).hexdigest()
        self.put(digest, pickled)
        return partial(self._shared, digest)

    def _shared(self, digest: str) -> Any:
        pickled = self.get_array(digest, np.uint8).data
        # Unpickling runs code, and the right to write to a store must not give that right.
        if hashlib.sha256(pickled).hexdigest() != digest:
            raise RunError(f"A file in {self.url()} was changed during the scan. Run it again.")
        return pickle.loads(pickled)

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
