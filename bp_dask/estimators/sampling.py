"""Order and sample rows by hashes of their values, so that their position never matters."""

import numpy as np

from bp_dask.core.duplicates import hash_rows
from bp_dask.core.marks import add_marks, hash_salted
from bp_dask.estimators.robust import SAMPLE_ROWS
from bp_dask.estimators.settings import DetectorSettings

# Sampled EBP members draw their rows from a common sample this many times larger than each.
_EBP_SAMPLE_FACTOR = 8
_KEYS_AT_ONCE = 1 << 13
_DISTINCT = 0.975
_REFINEMENTS = 4


def column_marks(X: np.ndarray, salts: np.ndarray | None = None) -> np.ndarray:
    """Return two sums for each column, which tell it from the others wherever it stands.

    A table's marks are the sum of its partitions', as uint64.
    """
    marks = np.zeros((2, X.shape[1]), np.uint64)
    salts = marks[1].copy() if salts is None else salts
    add_marks(np.ascontiguousarray(X, np.float64), salts, marks)
    return marks


def column_places(marks: np.ndarray) -> np.ndarray:
    """Return each column's place in an order that the values decide.

    The size of the values comes first, so that a few more rows seldom change the order.
    """
    return np.lexsort(marks[::-1]).argsort()


def row_keys(X: np.ndarray, seed: int = 0, marks: np.ndarray | None = None) -> np.ndarray:
    """Return a 64-bit hash of each row's values.

    Given the whole table's `marks`, the order of the columns does not matter.
    """
    X, keys = np.ascontiguousarray(X, np.float64), np.empty(len(X), np.uint64)
    if marks is None:
        hash_rows(X, np.uint64(seed), keys)
    else:
        hash_salted(X, draws(np.full(X.shape[1], seed, np.uint64), column_places(marks) + 1), keys)
    return keys


def draws(keys: np.ndarray, copy_numbers: np.ndarray) -> np.ndarray:
    """Return each row's lot. Copies of a row, numbered from 0, draw theirs independently."""
    mixed = keys + copy_numbers.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(multiplier)
    return mixed


def sample_of(sorted_keys: np.ndarray, size: int) -> np.ndarray:
    """Return the positions, in order, of the `size` rows with the lowest draws."""
    if len(sorted_keys) <= size:
        return np.arange(len(sorted_keys))
    return np.sort(np.argpartition(_lots(sorted_keys), size)[:size])


def lowest_draws(keys: np.ndarray, size: int) -> np.ndarray:
    """Return the positions of the `size` rows with the lowest draws, lowest first.

    So any first part of them is a fair sample too. One row may stand for all its copies.
    """
    if len(keys) <= size:
        rows = keys.argsort()
        return rows[_lots(keys[rows]).argsort()]
    # Sorting the keys alone is several times as fast as sorting their positions.
    ordered = np.sort(keys)
    lots = _lots(ordered)
    drawn = np.flatnonzero(lots <= np.partition(lots, size - 1)[size - 1])
    ordered, lots = ordered[drawn], lots[drawn]
    # Few rows share the leading bits of a drawn key, and only those are sorted.
    shift = np.uint64(64 - min(len(keys).bit_length(), 20))
    wanted = np.zeros(1 << 64 - int(shift), bool)
    wanted[(ordered >> shift).view(np.int64)] = True
    rows = np.flatnonzero(wanted.take((keys >> shift).view(np.int64)))
    rows = rows[keys[rows].argsort()]
    return rows[keys[rows].searchsorted(ordered)][lots.argsort()[:size]]


def drawn_keys(keys: np.ndarray, size: int, rows: int) -> np.ndarray:
    """Return a position for each distinct key among the lowest share, `size` / `rows`, of all keys.

    The partitions of a table can each draw alone. Whether that gave a sample, `is_fair` tells.
    """
    drawn = np.flatnonzero(keys < np.uint64(2**64 * size // rows))
    return drawn[np.unique(keys[drawn], return_index=True)[1]]


def is_fair(drawn: int, size: int) -> bool:
    """Copies of a row are drawn together or not at all, which will do only if they are few."""
    return drawn >= _DISTINCT * size


def draw_rows(keys: np.ndarray, size: int) -> np.ndarray:
    """Return the positions of about `size` rows, of a table that has more."""
    drawn = drawn_keys(keys, size, len(keys))
    return drawn if is_fair(len(drawn), size) else lowest_draws(keys, size)


def fair_sample(X: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return `size` rows, or all, in an order unrelated to their values; and the columns' marks.

    Neither the order of the rows nor that of the columns changes which values come when.
    """
    marks, told_apart = column_marks(X), 0
    # In a table of zeros and ones, two columns may differ only in the company that they keep.
    for _ in range(_REFINEMENTS):
        if (distinct := len(set(marks[1].tolist()))) in (told_apart, X.shape[1]):
            break
        marks, told_apart = column_marks(X, marks[1]), distinct
    # X may itself be a sample, whose rows all drew low lots with the seed 0.
    return X.take(lowest_draws(row_keys(X, 1, marks), size), axis=0), marks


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


def _lots(sorted_keys: np.ndarray) -> np.ndarray:
    """Return the draws of rows whose keys are sorted."""
    copy_numbers = np.zeros(len(sorted_keys), np.uint64)
    later = np.flatnonzero(sorted_keys[1:] == sorted_keys[:-1]) + 1
    if len(later):
        first = np.maximum.accumulate((later - 1) * (np.diff(later, prepend=-1) > 1))
        copy_numbers[later] = later - first
    lots = np.empty_like(sorted_keys)
    # In pieces that stay in the cache.
    for start in range(0, len(lots), _KEYS_AT_ONCE):
        piece = slice(start, start + _KEYS_AT_ONCE)
        lots[piece] = draws(sorted_keys[piece], copy_numbers[piece])
    return lots
