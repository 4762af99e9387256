"""Group the rows of all partitions by a key, one range of keys at a time.

Each partition keeps a tally, sorted by key. A task then takes its own range from every tally, so
nobody holds all keys and every byte is read once.
"""

import numpy as np


def hash_edges(count: int) -> np.ndarray:
    """Return the edges of `count` ranges that hold equal shares of 64-bit hashes."""
    return np.array([2**64 * number // count for number in range(1, count)], np.uint64)


def offsets(keys: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return where each range starts and ends among a tally's sorted keys."""
    return np.concatenate([[0], np.searchsorted(keys, edges), [len(keys)]])


def run_starts(keys: np.ndarray) -> np.ndarray:
    """Return the positions at which sorted keys change."""
    changes = np.ones(len(keys), bool)
    changes[1:] = keys[1:] != keys[:-1]
    return changes.nonzero()[0]
