"""Sums that tell columns apart by their values alone, and hashes of rows that go by them."""

from typing import Any

import numpy as np
from numba.core import types

from bp_dask.core.compiler import MATRIX, entry, inlined
from bp_dask.core.pointers import keep_alive, pointer

_WORDS = types.Array(types.uint64, 1, "C", readonly=True)


@inlined
def _bits(value: float) -> Any:
    # Adding zero turns -0.0 into 0.0.
    return np.float64(value + 0.0).view(np.uint64)


@inlined
def _mix(word: Any) -> Any:
    for _ in range(2):
        word = (word ^ (word >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return word ^ (word >> np.uint64(32))


@entry(MATRIX, _WORDS, types.uint64[:, ::1])
def add_marks(X: np.ndarray, salts: np.ndarray, marks: np.ndarray) -> None:
    """Add each value's leading bits to marks[0], and a hash of it and its row to marks[1]."""
    columns = X.shape[1]
    words = np.empty(columns, np.uint64)
    sizes, hashes, mixed = pointer(marks, 0), pointer(marks, columns), pointer(words, 0)
    for row in range(X.shape[0]):
        values, whole = pointer(X, row * columns), np.uint64(0)
        for c in range(columns):
            sizes[c] += _bits(values[c]) >> np.uint64(44)
            mixed[c] = _mix(_bits(values[c]) ^ pointer(salts, 0)[c])
            whole += mixed[c]
        # The row's hash tells apart columns that hold the same values in another order.
        whole = _mix(whole) | np.uint64(1)
        for c in range(columns):
            hashes[c] += mixed[c] * whole
    keep_alive(words)


@entry(MATRIX, _WORDS, types.uint64[::1])
def hash_salted(X: np.ndarray, salts: np.ndarray, keys: np.ndarray) -> None:
    """Write a 64-bit hash of each row's values, to which a column is known only by its salt."""
    columns, salt = X.shape[1], pointer(salts, 0)
    for row in range(X.shape[0]):
        values, key = pointer(X, row * columns), np.uint64(0)
        for c in range(columns):
            key += _mix(_bits(values[c]) ^ salt[c])
        keys[row] = key
