"""What a Dask worker runs for us."""

import pickle
import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple

import cloudpickle
from distributed import get_worker

from bp_dask.engine.cluster.checks import require_identity
from bp_dask.engine.cluster.silence import marked_as_running
from bp_dask.engine.tasks.task import execute


class Terms(NamedTuple):
    """What holds for every task of a run. `finish` is a packed `Finish`."""

    identity: str
    topic: str
    timeout: float | None
    finish: bytes
    # Whether the submitter needs to know when a task runs.
    marked: bool


def pack(value: Any) -> bytes:
    """Pickle a value ourselves, so that the scheduler passes it on without unpacking it."""
    return cloudpickle.dumps(value)


def run_batch(terms: Terms, calls: bytes) -> tuple[float, list[Any]]:
    """Carry out a packed list of calls. Return the seconds that it took, and the values."""
    return _run(terms, lambda: pickle.loads(calls), terms.finish)


def run_part(terms: Terms, call: bytes, extra: bytes) -> tuple[float, list[Any]]:
    """Like `run_batch`, for one part of a task, with the task's packed extra arguments."""
    return _run(terms, lambda: [_bound(call, extra)], pack(list))


def run_whole(terms: Terms, call: bytes, extra: bytes) -> tuple[float, list[Any]]:
    """Like `run_part`, for the task's own call, which has the values of the parts."""
    return _run(terms, lambda: [_bound(call, extra)], terms.finish)


def _bound(call: bytes, extra: bytes) -> Callable[..., Any]:
    return partial(pickle.loads(call), **pickle.loads(extra))


def _run(
    terms: Terms, unpack: Callable[[], Sequence[Callable[[], Any]]], finish: bytes
) -> tuple[float, list[Any]]:
    worker, started = get_worker(), time.monotonic()
    # A worker that joins in mid-run, or was silent, has missed the checks at the start.
    require_identity(terms.identity, f"worker {worker.address}")
    with marked_as_running() if terms.marked else nullcontext():
        on_compile = partial(worker.log_event, terms.topic, "compiling")
        values = pickle.loads(finish)(execute(unpack(), terms.timeout, on_compile))
    return time.monotonic() - started, values
