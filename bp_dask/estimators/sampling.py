"""Order and sample rows by hashes of their values, so that their position never matters."""

import numpy as np

from bp_dask.core.duplicates import hash_rows
from bp_dask.estimators.robust import SAMPLE_ROWS
from bp_dask.estimators.settings import DetectorSettings

# Sampled EBP members draw their rows from a common sample this many times larger than each.
_EBP_SAMPLE_FACTOR = 8


def row_keys(X: np.ndarray, seed: int = 0) -> np.ndarray:
    """Return a 64-bit hash of each row's values."""
    keys = np.empty(len(X), np.uint64)
    hash_rows(np.ascontiguousarray(X, np.float64), np.uint64(seed), keys)
    return keys


def draws(keys: np.ndarray, copy_numbers: np.ndarray) -> np.ndarray:
    """Return each row's lot. Copies of a row, numbered from 0, draw theirs independently."""
    mixed = keys + copy_numbers.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(multiplier)
    return mixed


def sample_of(sorted_keys: np.ndarray, size: int) -> np.ndarray:
    """Return the positions, in order, of the `size` rows with the lowest draws."""
    positions = np.arange(len(sorted_keys))
    if len(positions) <= size:
        return positions
    is_first = np.concatenate([[True], sorted_keys[1:] != sorted_keys[:-1]])
    copy_numbers = positions - np.maximum.accumulate(positions * is_first)
    return np.sort(np.argpartition(draws(sorted_keys, copy_numbers), size)[:size])


def sample_size(settings: DetectorSettings) -> int:
    """The most rows that a sampled fit looks at."""
    if settings.method == "rbp":
        return max(SAMPLE_ROWS, settings.max_samples or 0)
    return _EBP_SAMPLE_FACTOR * (settings.max_samples or 0)


def find_rows(known: np.ndarray, X: np.ndarray) -> np.ndarray:
    """Return for each row of X the position of an equal row of `known`, or -1."""
    keys = row_keys(known)
    order = np.argsort(keys)
    found = order[np.minimum(np.searchsorted(keys[order], row_keys(X)), len(keys) - 1)]
    return np.where((known[found] == X).all(axis=1), found, -1)
