"""Group the rows of all partitions by a key, one range of keys at a time.

Each partition leaves a tally, sorted by key, in a temporary file. A task then reads its own range
from every such file, so nobody holds all keys and every byte is read once.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from bp_dask.engine.partitioned.choice import partition_bytes
from bp_dask.engine.partitioned.crew import Crew, Job
from bp_dask.engine.partitioned.scratch import Scratch

# A range is to hold about as many bytes as a partition.
_ENTRY_BYTES = 32


def range_count(crew: Crew, rows: int) -> int:
    """Into how many ranges to cut the keys of all rows, so that a worker can sort one."""
    return -(-rows * _ENTRY_BYTES // partition_bytes(crew.runner.memory))


def hash_edges(count: int) -> np.ndarray:
    """Return the edges of `count` ranges that hold equal shares of 64-bit hashes."""
    return np.array([2**64 * number // count for number in range(1, count)], np.uint64)


def offsets(keys: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return where each range starts and ends among a tally's sorted keys."""
    return np.concatenate([[0], np.searchsorted(keys, edges), [len(keys)]])


def range_jobs(
    scratch: Scratch,
    kind: str,
    dtype: np.dtype,
    places: Sequence[np.ndarray],
    calls: Sequence[Callable[[np.ndarray], Any]],
) -> list[Job]:
    """Give each call its range of the files `<kind>-<partition>`, whose `offsets` are `places`."""
    table = np.array(places)
    jobs = []
    for number, call in enumerate(calls):
        starts, counts = table[:, number], table[:, number + 1] - table[:, number]
        size = int(counts.sum())
        fetch = partial(_read, scratch, kind, dtype, starts, counts)
        jobs.append(Job(call, fetch, 0.01 + size / 5e6, size * dtype.itemsize))
    return jobs


def grouped(tally: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the entries by key, ties in the order of the table, and where each key starts."""
    tally = tally[np.argsort(tally["key"], kind="stable")]
    return tally, run_starts(tally["key"])


def run_starts(keys: np.ndarray) -> np.ndarray:
    """Return the positions at which sorted keys change."""
    return np.flatnonzero(np.concatenate([np.ones(min(len(keys), 1), bool), keys[1:] != keys[:-1]]))


def _read(
    scratch: Scratch, kind: str, dtype: np.dtype, starts: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    def read(number: int) -> np.ndarray:
        return scratch.get_array(
            f"{kind}-{number}", dtype, int(starts[number]), int(counts[number])
        )

    filled = np.flatnonzero(counts).tolist()
    return np.concatenate([np.empty(0, dtype), *scratch.store.map(read, filled)])
