"""`scan`, and its dry run."""

import math
import os
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

from bp_dask.engine.events import Listener, log_event
from bp_dask.engine.forking import start_fork_server
from bp_dask.engine.identifying import identify
from bp_dask.engine.partitioned.collections import store_collection
from bp_dask.engine.placement import Placement
from bp_dask.engine.planning import find_items
from bp_dask.engine.runner import Runner
from bp_dask.engine.scanning import Scan
from bp_dask.engine.settings import DatasetOptions, Overrides, Settings
from bp_dask.errors import RunError, UsageError
from bp_dask.store.index import finished_results, known_stamps
from bp_dask.store.results import Results, read_results
from bp_dask.store.runs import start_run
from bp_dask.store.store import SCRATCH, Store
from bp_dask.tables.archives import close_archives
from bp_dask.tables.urls import absolute_url, redact

if TYPE_CHECKING:
    from distributed import Client

Path = str | os.PathLike[str]


def scan(
    sources: Any,
    out: Path,
    *,
    reference: Any = None,
    overrides: Overrides = (),
    base: Path | None = None,
    timeout: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    scheduler_file: Path | None = None,
    client: "Client | None" = None,
    on_event: Listener = log_event,
    **options: Unpack[DatasetOptions],
) -> Results:
    """Score every row of every table in `sources`, and keep the results in the store `out`.

    A dataset that cannot be scored is recorded as failed, and the others go on. What the store
    already holds for the same content and settings is reused.

    Parameters
    ----------
    sources
        A file, folder, glob, URL, Arrow table, or DataFrame or array (also of Dask); a list of
        them; or a dictionary from names to tables.
    out
        The store: a folder or an fsspec URL.
    reference
        Known-good data, or a saved model, with which every dataset is scored.
    overrides
        Patterns of dataset names, each with the options that differ there. Later ones win.
    base
        The folder that relative paths start from; by default the current one.
    timeout
        Seconds after which a dataset fails.
    workers, scheduler, scheduler_file, client
        At most one: the size of a local cluster (0 stays in this process), or a running cluster.
        A `client` stays open.
    on_event
        Called with each event of `bp_dask.engine.events`; by default they are logged.
    **options
        The flags of `bp-dask scan`, with underscores: `method`, `scale`, `label`, `id`, ...

    Examples
    --------
    >>> results = scan("data/**/*.csv", out="results", method="ebp")  # doctest: +SKIP
    >>> results.scores().query("outlier")  # doctest: +SKIP
    """
    settings = Settings({**options, "reference": reference}, overrides)
    _check_timeout(timeout)
    scheduler_file = absolute_url(scheduler_file, base) if scheduler_file else scheduler_file
    placement = Placement(workers, scheduler, scheduler_file, client)
    store = _open(out, base)
    record = {**settings.default.record, "reference": _names(reference), "timeout": timeout}
    with ExitStack() as stack:
        stack.callback(close_archives)
        items = find_items(sources, store.url, settings, base, on_event)
        if workers and not store.exists():
            # Nothing can be reused, so the workers may as well load while we hash.
            start_fork_server()
        run = stack.enter_context(start_run(store, record, _names(sources)))
        stack.callback(_clear_scratch, store)
        runner = stack.enter_context(Runner(placement, timeout=timeout, on_event=on_event))
        for place, item in enumerate(items):
            if item.source.format == "dask":
                items[place] = replace(item, source=store_collection(item.source, runner, run))
        items = identify(items, known_stamps(store), runner)
        Scan(run, runner).complete(items, finished_results(store))
    return read_results(store.url, run=run.run)


class Preview(NamedTuple):
    """What a scan would do with one dataset."""

    dataset: str
    reused: bool
    error: str | None
    source: str = ""


def preview(
    sources: Any,
    out: Path,
    *,
    reference: Any = None,
    overrides: Overrides = (),
    base: Path | None = None,
    on_event: Listener = log_event,
    **options: Unpack[DatasetOptions],
) -> list[Preview]:
    """List what `scan` would compute and what it would reuse, with no cluster and no writing."""
    settings = Settings({**options, "reference": reference}, overrides)
    store = _open(out, base)
    try:
        items = find_items(sources, store.url, settings, base, on_event)
        # Whether a Dask collection is as before shows only when it is computed.
        lazy = [item for item in items if item.source.format == "dask"]
        items = lazy + identify((item for item in items if item not in lazy), known_stamps(store))
    finally:
        close_archives()
    done = finished_results(store)
    return sorted(
        Preview(item.source.name, item.key in done, item.error, item.source.location)
        for item in items
    )


def _open(out: Path, base: Path | None) -> Store:
    if not isinstance(out, str | os.PathLike) or not os.fspath(out):
        raise UsageError(f"out must be a folder or a URL, not {out!r}")
    store = Store(absolute_url(out, base))
    store.exists()  # Refuses a store of a newer format before anything is touched.
    return store


def _clear_scratch(store: Store) -> None:
    # The next run tries again.
    with suppress(RunError):
        store.remove_tree(SCRATCH)


def _check_timeout(timeout: Any) -> None:
    if timeout is not None and not (isinstance(timeout, int | float) and 0 < timeout < math.inf):
        raise UsageError(f"timeout must be a positive number of seconds, not {timeout!r}")


def _names(sources: Any) -> list[str]:
    """The sources as the caller gave them, without secrets or data."""
    if sources is None:
        return []
    given = sources if isinstance(sources, list | tuple | dict) else [sources]
    return [
        redact(os.fspath(each)) if isinstance(each, str | os.PathLike) else type(each).__name__
        for each in given
    ]
