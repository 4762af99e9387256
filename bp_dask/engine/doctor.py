"""The checks that precede a scan, on their own and in full."""

import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress

from bp_dask.engine.cluster.checks import (
    Check,
    check_packages,
    check_sight,
    check_silence,
    describe,
)
from bp_dask.engine.cluster.connection import dashboard, open_client, wait_for_workers
from bp_dask.engine.cluster.placement import Placement
from bp_dask.engine.events import Listener
from bp_dask.engine.tasks.runner import Runner
from bp_dask.engine.tasks.task import Failure, Task
from bp_dask.errors import BPDaskError
from bp_dask.sources.discovery import discover
from bp_dask.store.store import MARKER, Store
from bp_dask.urls import absolute_url
from bp_dask.wording import counted


def examine(
    sources: Sequence[str], out: str | None, placement: Placement, on_event: Listener
) -> Iterator[Check]:
    """Yield findings on this machine, the input, the store and the cluster. Nothing stays."""
    versions = dict(describe())
    ours = versions.pop("bp-dask")
    yield Check("ok", f"{ours} with {', '.join(map(' '.join, versions.items()))}.")
    urls: dict[str, str] = {}
    with ExitStack() as stack:
        if sources:
            yield from _check_input(sources, out, urls)
        try:
            if out:
                urls["store"] = _leave_probe(Store(absolute_url(out)), stack)
                yield Check("ok", "The store can be written to.")
        except BPDaskError as error:
            yield Check("error", str(error))
        try:
            yield from _check_workers(placement, urls, on_event)
        except BPDaskError as error:
            yield Check("error", str(error))


def _check_input(sources: Sequence[str], out: str | None, urls: dict[str, str]) -> Iterator[Check]:
    found = discover(list(sources), exclude=[out] if out else [])
    for pattern in found.unmatched:
        yield Check("error", f"{pattern} matches no table. Check the path.")
    for source in found.sources:
        if source.problem:
            yield Check("error", source.problem)
    if sound := [source for source in found.sources if not source.problem]:
        if url := next((source.url for source in sound if source.url), None):
            urls["input"] = url
        yield Check("ok", f"The input holds {counted(len(sound), 'table')}.")


def _leave_probe(store: Store, stack: ExitStack) -> str:
    """Write a file that only workers who share the store can see, and return its URL."""
    if store.is_local and not store.fs.exists(store.root):
        stack.callback(_remove_folder, store)
    if not store.exists():
        store.prepare()
        stack.callback(store.remove, MARKER)
    name = f".probe-{uuid.uuid4().hex}"
    store.put(name, b"probe")
    stack.callback(store.remove, name)
    return f"{store.url.rstrip('/')}/{name}"


def _remove_folder(store: Store) -> None:
    with suppress(OSError):
        store.fs.rmdir(store.root)


def _check_workers(
    placement: Placement, urls: dict[str, str], on_event: Listener
) -> Iterator[Check]:
    if placement.workers == 0:
        yield _check_core(placement, on_event)
        return
    with open_client(placement) as client:
        threads = wait_for_workers(client, on_event)
        link = dashboard(client, not placement.remote)
        where = client.scheduler.address if placement.remote else "A local cluster"
        size = f"{counted(len(threads), 'worker')} and {counted(sum(threads.values()), 'thread')}"
        yield Check("ok", f"{where} has {size}." + (f" Dashboard: {link}" if link else ""))
        yield from check_silence(client)
        packages = check_packages(client)
        yield from packages
        if all(check.level != "error" for check in packages):
            yield from check_sight(client, urls).values()
            yield _check_core(Placement(client=client), on_event)


def _check_core(placement: Placement, on_event: Listener) -> Check:
    with Runner(placement, on_event=on_event) as runner:
        [(_, value)] = runner.run([Task("doctor", _fit_something)])
    if isinstance(value, Failure):
        return Check("error", f"A trial fit failed ({value.error}). Reinstall bp-dask and numba.")
    return Check("ok", "The compiled core works.")


def _fit_something() -> None:
    import numpy as np

    from bp_dask.estimators.detector import fit_detector
    from bp_dask.estimators.settings import DetectorSettings

    fit_detector(DetectorSettings(method="bp"), np.random.default_rng(0).normal(size=(50, 3)), None)
