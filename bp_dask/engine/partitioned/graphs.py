"""Computing Dask's own graphs on a cluster, with the guarantees that our tasks have."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from distributed import Client, KilledWorker, futures_of

from bp_dask.engine import work
from bp_dask.engine.watch import Watch, lost_scheduler
from bp_dask.errors import DatasetError
from bp_dask.store.runs import RunWriter

_POLL_SECONDS = 1.0
# Dask blames whatever was on a lost worker, so one KilledWorker proves nothing.
_TRIES = 3


def watched(client: Client, check: Callable[[], None] = lambda: None) -> Callable[..., Any]:
    """Return a scheduler for `dask.compute` that does not wait for ever for workers.

    It calls `check` now and then, which may raise.
    """

    def get(graph: Any, keys: Any, **_: Any) -> Any:
        for _try in range(_TRIES):
            with suppress(KilledWorker):
                return _compute(client, graph, keys, check)
        raise DatasetError("killed its workers each time; give them more memory")

    return get


def all_see_store(client: Client, run: RunWriter) -> bool:
    """Whether every worker reaches the store that this run is writing to."""
    answers = client.run(_sees, run.store.url, run.run, on_error="ignore")
    return bool(answers) and all(answers.values())


def _compute(client: Client, graph: Any, keys: Any, check: Callable[[], None]) -> Any:
    watch = Watch(client)
    packed = client.get(graph, keys, sync=False)
    futures = futures_of(packed)
    try:
        while not _ended(futures):
            watch.poll()
            check()
        return client.gather(packed)
    except Exception as error:
        if client.status != "running":
            raise lost_scheduler() from error
        raise
    finally:
        for future in futures:
            future.release()


def _ended(futures: list[Any]) -> bool:
    """Wait a while for all to finish, or one to fail. `distributed.wait` needs a default client."""
    end = time.monotonic() + _POLL_SECONDS
    while time.monotonic() < end:
        states = {future.status for future in futures}
        if states <= {"finished"} or states & {"error", "cancelled"}:
            return True
        time.sleep(0.02)
    return False


def _sees(url: str, run: str) -> bool:
    return work.sees_store(url, run) is not None
