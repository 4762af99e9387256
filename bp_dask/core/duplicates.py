"""Hashes of rows, and finding equal rows with them."""

from typing import Any

import numpy as np
from numba.core import types

from bp_dask.core.compiler import MATRIX, entry, internal
from bp_dask.core.pointers import Floats, Integers, advance, keep_alive, pointer


@internal
def _mix(key: Any) -> Any:
    """The finaliser of SplitMix64: each bit of the input flips half the bits of the output."""
    key = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    key = (key ^ (key >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return key ^ (key >> np.uint64(31))


@internal
def _hash(row: Floats, width: int, seed: Any) -> Any:
    key = np.uint64(0)
    for column in range(width):
        seed += np.uint64(0x9E3779B97F4A7C15)
        # Adding zero turns -0.0 into 0.0.
        key += _mix(np.float64(row[column] + 0.0).view(np.uint64) ^ seed)
    return _mix(key)


@internal
def collapse(points: Floats, rows: int, width: int, owner: Integers, first_row: Integers) -> int:
    """Move the distinct rows to the front, in order of first appearance, and return their number.

    Write which of them each row is, and the first row of each.
    """
    mask = 15
    while mask < 2 * rows:
        mask = 2 * mask + 1
    slots = np.zeros(mask + 1, np.int64)
    table, count = pointer(slots, 0), 0
    for row in range(rows):
        values = advance(points, row * width)
        slot = np.int64(_hash(values, width, np.uint64(0))) & mask
        while table[slot]:
            other, equal = advance(points, (table[slot] - 1) * width), True
            for column in range(width):
                equal &= values[column] == other[column]
            if equal:
                break
            slot = (slot + 1) & mask
        if not table[slot]:
            for column in range(width):
                points[count * width + column] = values[column]
            first_row[count] = row
            count += 1
            table[slot] = count
        owner[row] = table[slot] - 1
    keep_alive(slots)
    return count


@entry(MATRIX, types.uint64, types.uint64[::1])
def hash_rows(X: np.ndarray, seed: Any, keys: np.ndarray) -> None:
    """Write a 64-bit hash of each row's values."""
    for row in range(X.shape[0]):
        keys[row] = _hash(pointer(X, row * X.shape[1]), X.shape[1], _mix(seed))
