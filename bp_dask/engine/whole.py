"""A dataset that one worker reads whole: its task, and what the worker does for it."""

import time
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from bp_dask.engine import sizing
from bp_dask.engine.tasks.task import Task
from bp_dask.errors import BPDaskError, DatasetError
from bp_dask.estimators.settings import estimate_seconds
from bp_dask.limits import DEADLINE
from bp_dask.pipeline.recipe import Recipe
from bp_dask.sources.source import Source
from bp_dask.store.records import Result
from bp_dask.store.store import Store

if TYPE_CHECKING:
    from bp_dask.pipeline.partitions import InMemory


class Unseen:
    """The worker does not find the content that the submitter saw."""


class Lengthy(NamedTuple):
    """The fit is long enough for the submitter to split it, or to warn about it."""

    seconds: float
    shares: int
    warning: str | None


class Share(NamedTuple):
    """One part of a fit's work, done."""

    value: Any
    seconds: float


class _LengthyError(Exception):
    pass


def whole_task(
    source: Source,
    recipe: Recipe,
    seconds: float,
    fit: sizing.Room | Lengthy,
    sent: bool,
    on_parts: Callable[[float], None] | None = None,
) -> Task:
    """Return the task that scans a dataset.

    Given the run's `Room`, it may end early with a `Lengthy`, from which the next task is made.
    """
    sent = sent or source.travels
    given: dict[str, Any] = {} if sent else {"payload": source}
    room, count = (None, fit.shares) if isinstance(fit, Lengthy) else (fit, 1)
    return Task(
        source.name,
        partial(scan_whole, recipe, room, **given),
        seconds=fit.seconds if isinstance(fit, Lengthy) else seconds,
        parts=[
            partial(fit_one_share, recipe, i, count, **given) for i in range(count) if count > 1
        ],
        load=source.with_content if sent else None,
        nbytes=source.content_bytes if sent else 0,
        on_parts=on_parts,
        join=None if recipe.settings.sampled else _join,
    )


def scan_whole(
    recipe: Recipe,
    room: sizing.Room | None,
    payload: Source,
    parts: Sequence[Share | Unseen] = (),
) -> Generator[None, None, Any]:
    """Return what `scan_table` does, or else `Unseen` or `Lengthy`."""
    from bp_dask.pipeline.scan import scan_table

    shares = [part for part in parts if isinstance(part, Share)]
    table = _read(payload, recipe) if len(shares) == len(parts) else None
    if table is None:
        return Unseen()

    def before_fit(rows: int, columns: int) -> None:
        if room is not None:
            settings = recipe.settings
            count = sizing.share_count(settings, rows, columns, table.seconds, room)
            warning = sizing.hours_warning(payload.name, settings, rows, columns)
            if count > 1 or warning:
                raise _LengthyError(estimate_seconds(settings, rows, columns), count, warning)

    try:
        value = yield from scan_table(table, recipe, [share.value for share in shares], before_fit)
    except _LengthyError as error:
        return Lengthy(*error.args)
    if shares and isinstance(value, Result):
        seconds = (value.info.fit_seconds or 0) + sum(share.seconds for share in shares)
        return replace(value, info=replace(value.info, fit_seconds=seconds))
    return value


def fit_one_share(recipe: Recipe, index: int, count: int, payload: Source) -> Share | Unseen:
    """Do one of `count` shares. Each reads the file itself, which costs little beside the fit."""
    from bp_dask.estimators.detector import fit_share
    from bp_dask.pipeline.detect import tuning_for
    from bp_dask.pipeline.scan import prepare

    table = _read(payload, recipe)
    if table is None:
        return Unseen()
    decision = prepare(table, recipe)
    began, X = time.perf_counter(), table.partition.features(decision)
    how = index, count, DEADLINE.get(), tuning_for(recipe)
    value = fit_share(recipe.settings, X, decision.indicator, *how)
    return Share(value, time.perf_counter() - began)


def store_results(url: str, run: str, values: list[Any]) -> list[Any]:
    """Write a batch's results and put their figures in their place.

    A worker that cannot do so returns the results whole. The submitter then writes them, and
    it is the submitter that reports a store which nobody can write to.
    """
    results = [value for value in values if isinstance(value, Result)]
    with suppress(BPDaskError):
        # The run's own record tells the real store from a folder of the same name on this host.
        if results and (store := Store(url)).get(f"runs/{run}.parquet") is not None:
            infos = iter(store.write(results))
            return [next(infos) if isinstance(value, Result) else value for value in values]
    return values


def _join(first: Share | Unseen, second: Share | Unseen) -> Share | Unseen:
    """Tally the members of an exact ensemble as they arrive."""
    if isinstance(first, Unseen) or isinstance(second, Unseen):
        return Unseen()
    return Share(first.value.join(second.value), first.seconds + second.seconds)


def _read(source: Source, recipe: Recipe) -> "InMemory | None":
    """Return the table, or None unless its content is what the result's key stands for."""
    from bp_dask.pipeline.partitions import InMemory
    from bp_dask.tables.missing_codes import without_missing_codes

    began = time.perf_counter()
    try:
        cells = without_missing_codes(source.read(recipe.reading), recipe.reading)
    except DatasetError:
        # A file that is gone or half rewritten is not a bad file.
        if source.has(recipe.fingerprint):
            raise
        return None
    return InMemory(cells, began) if cells.fingerprint == recipe.fingerprint else None
