"""Find out what a silent worker has of ours, and whether it is our task that silences it.

The scheduler counts a task as processing while it only waits on a worker, and a worker reports in
batches that never leave once the next task holds the interpreter. So our tasks mark their own start
and end on the scheduler, and wait until the mark is there.
"""

import asyncio
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from distributed import Client, Future, Reschedule, get_worker

from bp_dask.engine.cluster.watch import Watch, connect_seconds, lost_scheduler


class Hold(NamedTuple):
    """A worker that has been silent for `seconds`, with the keys of our tasks there."""

    worker: str
    seconds: float
    waiting: set[Any]
    running: set[Any]
    finished: set[Any]
    # Whether one of ours runs there, and no other client's can.
    is_ours: bool


@contextmanager
def marked_as_running() -> Iterator[None]:
    """Mark the calling task for as long as the block runs, unless it has been withdrawn."""
    worker: Any = get_worker()
    key = worker.get_current_task()

    async def mark(state: str) -> bool:
        # The scheduler forgets a mark with its task, so a forgotten task must get none.
        if is_wanted():
            await worker.scheduler.set_metadata(keys=[key], value=(worker.address, state))
        return is_wanted()

    def is_wanted() -> bool:
        return key in worker.state.tasks and worker.state.tasks[key].state != "cancelled"

    def tell(state: str) -> bool:
        with suppress(OSError, RuntimeError):
            told = asyncio.run_coroutine_threadsafe(mark(state), worker.loop.asyncio_loop)
            return told.result(connect_seconds())
        return True

    if not tell("running"):
        # A worker that wakes starts what it was given, although that has been done elsewhere.
        raise Reschedule
    try:
        yield
    finally:
        tell("finished")


def holds(watch: Watch, futures: Sequence[Future], token: str) -> list[Hold]:
    """Say what each silent worker has of these futures. All our keys hold the `token`."""
    if not (watch.silent and futures):
        return []
    keys = {future.key for future in futures}
    places = watch.ask("who_has", keys=[future.key for future in futures if future.done()])
    try:
        processing = watch.ask("processing", workers=list(watch.silent))
    except KeyError:  # One of them has just left.
        return []
    found = []
    for worker, given in processing.items():
        states: dict[str, set[Any]] = {"waiting": set(), "running": set(), "finished": set()}
        for key in keys.intersection(given):
            where, state = watch.ask("get_metadata", keys=[key], default=None) or ("", "")
            states[state if where == worker else "waiting"].add(key)
        for key, holders in places.items():
            if worker in holders and watch.silent.keys() >= set(holders):
                states["finished"].add(key)
        # A task that has seceded runs beside the worker's threads.
        counts = watch.details[worker]["metrics"].get("task_counts", {})
        has_room = watch.workers[worker] + counts.get("long-running", 0) > len(states["running"])
        has_others = any(token not in str(key) for key in given)
        is_ours = bool(states["running"]) and not (has_room and has_others)
        found.append(Hold(worker, watch.silent[worker], is_ours=is_ours, **states))
    return found


def restart(client: Client, worker: str, guilty: Sequence[Future]) -> None:
    """Withdraw tasks and have a nanny replace their worker. One without a nanny is dropped."""

    async def ask() -> None:
        await client.run_on_scheduler(_restart, worker, client.id, [each.key for each in guilty])

    try:
        client.sync(ask, callback_timeout=2 * connect_seconds())
    except OSError as error:
        raise lost_scheduler() from error


async def _restart(address: str, client: str, keys: list[Any], dask_scheduler: Any) -> None:
    # In the same step, or they would go on to freeze another worker.
    dask_scheduler.client_releases_keys(keys=keys, client=client, stimulus_id="bp-dask")
    if (worker := dask_scheduler.workers.get(address)) is None:
        return
    # Dask's own restart would count as a death against every task that waits there, whoever's.
    await dask_scheduler.remove_worker(
        address, expected=True, close=not worker.nanny, stimulus_id="bp-dask"
    )
    if worker.nanny:
        with suppress(OSError):
            kill = dask_scheduler.rpc(worker.nanny).kill(reason="bp-dask", timeout=2)
            await asyncio.wait_for(kill, connect_seconds())
