"""The functions that Dask calls on a worker, and the form in which our calls travel there."""

import pickle
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import cloudpickle
from distributed import get_worker

from bp_dask.engine.checks import require_identity
from bp_dask.engine.tasks import execute, gather_parts


class Terms(NamedTuple):
    """What holds for every task of a run. `finish` is a packed `Finish`."""

    identity: str
    topic: str
    timeout: float | None
    finish: bytes


def pack(value: Any) -> bytes:
    """Pickle a value ourselves, so that the scheduler passes it on without unpacking it."""
    return cloudpickle.dumps(value)


def run_batch(terms: Terms, calls: bytes) -> list[Any]:
    """Carry out a packed list of calls."""
    _check(terms)
    return pickle.loads(terms.finish)(_execute(terms, pickle.loads(calls)))


def run_part(terms: Terms, call: bytes, extra: bytes) -> Any:
    """Carry out one part of a task, with the task's packed extra arguments."""
    _check(terms)
    return _execute(terms, [partial(pickle.loads(call), **pickle.loads(extra))])[0]


def run_whole(terms: Terms, call: bytes, extra: bytes, parts: list[Any]) -> list[Any]:
    """Carry out a task whose parts are done."""
    _check(terms)
    whole = gather_parts(partial(pickle.loads(call), **pickle.loads(extra)), parts)
    return pickle.loads(terms.finish)(_execute(terms, [whole]))


def _check(terms: Terms) -> None:
    # A worker that joins in mid-run has missed the checks at the start.
    require_identity(terms.identity, f"worker {get_worker().address}")


def _execute(terms: Terms, calls: Sequence[Callable[[], Any]]) -> list[Any]:
    return execute(calls, terms.timeout, partial(get_worker().log_event, terms.topic, "compiling"))
