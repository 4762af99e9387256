"""Computing Dask's own graphs on a cluster, with the guarantees that our tasks have."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import wait
from contextlib import suppress
from typing import Any

from distributed import Client, KilledWorker, futures_of

from bp_dask.engine.cluster.watch import Watch, lost_scheduler, silence_seconds
from bp_dask.errors import DatasetError

_POLL_SECONDS = 0.5
# Dask blames whatever was on a lost worker, so one KilledWorker proves nothing.
_TRIES = 3


class _HeldUpError(Exception):
    """The graph is better begun again, on other workers."""


def watched(client: Client, check: Callable[[], None] = lambda: None) -> Callable[..., Any]:
    """Return a scheduler for `dask.compute` that does not wait for ever for workers.

    It calls `check` now and then, which may raise.
    """

    def get(graph: Any, keys: Any, **_: Any) -> Any:
        for left in reversed(range(_TRIES)):
            # The last try bears with silence, of which the graph itself may be the cause.
            with suppress(KilledWorker, _HeldUpError):
                return _compute(client, graph, keys, check, may_give_up=left > 0)
        raise DatasetError("killed its workers each time; give them more memory")

    return get


def _compute(
    client: Any, graph: Any, keys: Any, check: Callable[[], None], may_give_up: bool
) -> Any:
    watch, started = Watch(client), time.monotonic()
    # Not as a mere wish: a silent worker with a free thread would steal tasks.
    chosen = watch.answering if watch.silent and may_give_up else []
    where = {"workers": chosen} if chosen else watch.wish
    packed = client.get(graph, keys, sync=False, **where)

    async def gather() -> Any:
        return await client.gather(packed)

    # Fetching, too, would wait for ever for a value that was lost with the last worker.
    values = asyncio.run_coroutine_threadsafe(gather(), client.loop.asyncio_loop)
    try:
        while not wait([values], _POLL_SECONDS).done:
            watch.poll()
            check()
            if may_give_up and _is_held_up(watch, chosen, time.monotonic() - started):
                raise _HeldUpError
        return values.result()
    except Exception as error:
        if client.status != "running":
            raise lost_scheduler() from error
        raise
    finally:
        values.cancel()
        for future in futures_of(packed):
            future.release()


def _is_held_up(watch: Watch, chosen: list[str], seconds: float) -> bool:
    """Whether the graph's workers are all gone, or one is silent for longer than it has worked."""
    used = watch.workers.keys() & (chosen or watch.workers)
    silence = max((watch.silent.get(worker, 0) for worker in used), default=0)
    return bool(watch.answering) and (not used or silence > max(silence_seconds(), seconds / 2))
