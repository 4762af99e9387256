"""Give every dataset the fingerprint of its content, reading as little as possible here."""

from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

from bp_dask.engine.items import Item, may_change_unseen
from bp_dask.engine.runner import Runner
from bp_dask.engine.tasks import Task
from bp_dask.tables.content import fingerprint
from bp_dask.tables.discovery import discover
from bp_dask.tables.sources import Source
from bp_dask.tables.urls import is_url

# More new input than this is hashed by a cluster's workers, so that it need not all pass here.
SUBMITTER_BYTES = 256 * 2**20
_THREADS = 16
# Below this size, threads spend more on handing over the interpreter than they gain.
_THREADED_BYTES = 64 * 2**10
_BYTES_PER_SECOND = 200e6


def identify(
    items: Iterable[Item], stamps: Mapping[str, tuple[str, str]], runner: Runner | None = None
) -> list[Item]:
    """Return the items with their fingerprints. A file whose stamp the store knows is not read."""
    known, unknown = [], []
    for item in items:
        stamp, content = stamps.get(item.source.location, ("", ""))
        if stamp == item.stamp and not item.source.problem:
            known.append(replace(item, fingerprint=content))
        else:
            unknown.append(item)
    files = [item for item in unknown if item.stamp and not item.source.member]
    size = sum(item.source.size for item in files)
    if runner and size > SUBMITTER_BYTES and runner.placement.remote:
        hashed = _hash_on_workers(files, runner)
        known += hashed.values()
        unknown = [item for item in unknown if item not in hashed]
    with ThreadPoolExecutor(_THREADS) as pool:
        threaded = pool.map(Item.hashed, [item for item in unknown if _gains_by_threads(item)])
        try:
            serial = [item.hashed() for item in unknown if not _gains_by_threads(item)]
            return [*known, *serial, *threaded]
        finally:
            pool.shutdown(cancel_futures=True)


def _gains_by_threads(item: Item) -> bool:
    source = item.source
    # The members of an archive are read in their order, through one handle.
    return not source.member and (is_url(source.url) or source.size > _THREADED_BYTES)


def _hash_on_workers(items: list[Item], runner: Runner) -> dict[Item, Item]:
    """Return each item that a worker could hash, with its fingerprint."""
    tasks = {
        Task(
            f"hash {item.source.name}",
            partial(_hash_if_same, item.source),
            seconds=0.01 + item.source.size / _BYTES_PER_SECOND,
        ): item
        for item in items
    }
    return {
        tasks[task]: replace(tasks[task], fingerprint=value)
        for task, value in runner.run(tasks)
        if isinstance(value, str)
    }


def _hash_if_same(source: Source) -> str | None:
    """Runs on a worker, where the same path may lead to another file, or to none."""
    found = [(each.size, each.stamp) for each in discover(source.url).sources]
    if found != [(source.size, source.stamp)] or may_change_unseen(source):
        return None
    return fingerprint(source)
