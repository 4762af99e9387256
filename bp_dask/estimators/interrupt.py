"""Let Ctrl-C and deadlines end compiled work, which Python cannot interrupt by itself."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

import numpy as np

T = TypeVar("T")

# Work on fewer cells than this ends by itself before anyone minds.
_QUICK_CELLS = 50_000
_POLL_SECONDS = 0.1


def stoppable(work: Callable[[np.ndarray], T], cells: int, deadline: float | None) -> T:
    """Return `work(stop)`. Once `time.monotonic()` passes `deadline`, raise `TimeoutError`."""
    stop = np.zeros(1, np.uint8)
    if deadline is None and cells < _QUICK_CELLS:
        return work(stop)
    result: Future[T] = Future()

    def run() -> None:
        try:
            result.set_result(work(stop))
        except BaseException as error:
            result.set_exception(error)

    threading.Thread(target=run, name="bp-dask fit", daemon=True).start()
    try:
        while not wait([result], _POLL_SECONDS).done:
            check_deadline(deadline)
        return result.result()
    finally:
        stop[0] = 1


def check_deadline(deadline: float | None) -> None:
    if deadline is not None and time.monotonic() >= deadline:
        raise TimeoutError("the fit ran out of time")
