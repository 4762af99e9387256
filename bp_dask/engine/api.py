"""`scan`, and its dry run."""

import datetime
import math
import os
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

from bp_dask.engine.cluster.local import start_fork_server
from bp_dask.engine.cluster.placement import Placement
from bp_dask.engine.collections import store_collection
from bp_dask.engine.datasets import find_datasets, identify
from bp_dask.engine.events import Listener, Notice, log_event
from bp_dask.engine.scanning import Scan
from bp_dask.engine.settings import DatasetOptions, Overrides, Settings
from bp_dask.engine.tasks.runner import Runner
from bp_dask.errors import RunError, UsageError
from bp_dask.history.changes import describe_error
from bp_dask.history.incidents import History
from bp_dask.results.results import Results
from bp_dask.sources.archives import close_archives
from bp_dask.store.index import finished_results, known_stamps
from bp_dask.store.memory import MemoryStore, temporary_store
from bp_dask.store.runs import start_run
from bp_dask.store.scratch import Scratch
from bp_dask.store.store import SCRATCH, Store
from bp_dask.urls import absolute_url, redact
from bp_dask.wording import and_more

if TYPE_CHECKING:
    from distributed import Client

Path = str | os.PathLike[str]
_TOLD_FAILURES = 10


def scan(
    sources: Any,
    out: Path | None = None,
    *,
    reference: Any = None,
    overrides: Overrides = (),
    base: Path | None = None,
    timeout: float | None = None,
    date: datetime.date | None = None,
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
        The store: a folder or an fsspec URL. Without one, the results are in memory only.
    reference
        Known-good data, or a saved model, with which every dataset is scored.
    overrides
        Patterns of dataset names, each with the options that differ there. Later ones win.
    base
        The folder that relative paths start from; by default the current one.
    timeout
        Seconds after which a dataset fails.
    date
        The day that the run stands for, if not today: it decides which deliveries are late.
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
    >>> frame[~scan(frame).rows().outlier]  # doctest: +SKIP
    """
    settings = Settings({**options, "reference": reference}, overrides)
    _check_timeout(timeout)
    if not isinstance(date, datetime.date | None):
        raise UsageError(f"date must be a datetime.date, not {date!r}")
    scheduler_file = absolute_url(scheduler_file, base) if scheduler_file else scheduler_file
    placement = Placement(workers, scheduler, scheduler_file, client)
    record = {**settings.default.record, "reference": _names(reference), "timeout": timeout}
    with (
        temporary_store() if out is None else nullcontext(_open(out, base)) as store,
        ExitStack() as stack,
    ):
        stack.callback(close_archives)
        datasets = find_datasets(sources, store.url, settings, base, on_event)
        if workers and not store.exists():
            # Nothing can be reused, so the workers may as well load while we hash.
            start_fork_server()
        run = stack.enter_context(start_run(store, record, _names(sources)))
        stack.callback(_clear_scratch, store)
        runner = stack.enter_context(Runner(placement, timeout=timeout, on_event=on_event))
        indexes = {}
        for place, dataset in enumerate(datasets):
            source = dataset.source
            if source.format == "dask":
                source = store_collection(source, runner, Scratch(store), run.record_url)
            if source.index is not None:
                # Workers have no use for it.
                indexes[source.name], source = source.index, replace(source, index=None)
            datasets[place] = replace(dataset, source=source)
        datasets = identify(datasets, known_stamps(store), runner)
        history = History(store, date, lambda text: on_event(Notice(text)))
        Scan(run, runner, history).complete(datasets, finished_results(store))
        stack.close()
        if out is not None:
            return Results(store, run.run, indexes)
        results = Results(MemoryStore.of(store), run.run, indexes)
    _tell_failures(results, on_event)
    return results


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
        datasets = find_datasets(sources, store.url, settings, base, on_event)
        # Whether a Dask collection is as before shows only when it is computed.
        lazy = [dataset for dataset in datasets if dataset.source.format == "dask"]
        datasets = lazy + identify(
            (dataset for dataset in datasets if dataset not in lazy), known_stamps(store)
        )
    finally:
        close_archives()
    done = finished_results(store)
    return sorted(
        Preview(dataset.source.name, dataset.key in done, dataset.error, dataset.source.location)
        for dataset in datasets
    )


def _open(out: Path, base: Path | None) -> Store:
    if not isinstance(out, str | os.PathLike) or not os.fspath(out):
        raise UsageError(f"out must be a folder or a URL, not {out!r}")
    store = Store(absolute_url(out, base))
    store.exists()  # Refuses a store of a newer format before anything is touched.
    return store


def _tell_failures(results: Results, on_event: Listener) -> None:
    """Otherwise a table that could not be scanned would pass for one without outliers."""
    failed = [each for each in results.select() if each["error"]]
    for each in failed[:_TOLD_FAILURES]:
        on_event(Notice(f"Failed: {each['dataset']}: {describe_error(each)}"))
    if more := and_more(len(failed) - _TOLD_FAILURES, "... "):
        on_event(Notice(f"{more} failed; see datasets()."))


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
