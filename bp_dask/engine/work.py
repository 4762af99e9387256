"""What a worker does for one dataset: read it, score it and store the result."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from bp_dask.engine import splitting
from bp_dask.engine.tasks import deadline
from bp_dask.errors import BPDaskError, DatasetError
from bp_dask.estimators.settings import DetectorSettings, estimate_seconds
from bp_dask.store.records import Result
from bp_dask.store.store import Store
from bp_dask.tables.content import fingerprint
from bp_dask.tables.options import ReadOptions
from bp_dask.tables.sources import Source

if TYPE_CHECKING:
    from bp_dask.store.models import Model
    from bp_dask.tables.table import Table


@dataclass(frozen=True)
class Order:
    """All that a worker needs for one dataset.

    With `room`, a fit that should be split or warned about is reported instead of begun.
    """

    source: Source
    fingerprint: str
    key: str
    reading: ReadOptions
    detector: DetectorSettings
    model: "Model | None" = None
    room: splitting.Room | None = None


class Unseen:
    """The worker does not find the content that the submitter saw."""


class Lengthy(NamedTuple):
    """The fit is long enough for the submitter to split it, or to warn about it."""

    seconds: float
    shares: int
    warning: str | None


class Share(NamedTuple):
    """Some of an ensemble's members, fitted."""

    members: object
    seconds: float


def score(
    order: Order, payload: Source | None = None, parts: Sequence[Share | Unseen] = ()
) -> Result | Unseen | Lengthy:
    """Score one dataset, with its ensemble's `parts` if they were fitted elsewhere."""
    from bp_dask.estimators.detector import Fit, fit_detector
    from bp_dask.store.build import build_result

    began = time.perf_counter()
    shares = [part for part in parts if isinstance(part, Share)]
    table = _read(order, payload) if len(shares) == len(parts) else None
    if table is None:
        return Unseen()
    read = time.perf_counter()
    if order.model is not None:
        fit = Fit(order.model.detector, order.model.detector.score(table.X, deadline()), [])
    elif lengthy := _lengthy(order, table, read - began):
        return lengthy
    else:
        members = [share.members for share in shares] or None
        fit = fit_detector(order.detector, table.X, table.indicator, members, deadline())
    return build_result(
        order.key,
        table,
        fit.scores,
        fit.detector,
        read_seconds=read - began,
        fit_seconds=time.perf_counter() - read + sum(share.seconds for share in shares),
        warnings=fit.warnings,
    )


def score_share(
    order: Order, index: int, count: int, payload: Source | None = None
) -> Share | Unseen:
    """Fit one of `count` shares. Each reads the file itself, which costs little beside the fit."""
    from bp_dask.estimators.detector import fit_share

    table = _read(order, payload)
    if table is None:
        return Unseen()
    began = time.perf_counter()
    members = fit_share(order.detector, table.X, table.indicator, index, count, deadline())
    return Share(members, time.perf_counter() - began)


def sees_store(url: str, run: str) -> Store | None:
    """Return the store, unless this machine cannot reach the one that `run` is writing to."""
    with suppress(BPDaskError):
        # The run's own record tells the real store from a folder of the same name on this host.
        if (store := Store(url)).get(f"runs/{run}.parquet") is not None:
            return store
    return None


def store_results(url: str, run: str, values: list[Any]) -> list[Any]:
    """Write a batch's results and put their figures in their place.

    A worker that cannot do so returns the results whole. The submitter then writes them, and
    it is the submitter that reports a store which nobody can write to.
    """
    results = [value for value in values if isinstance(value, Result)]
    with suppress(BPDaskError):
        if results and (store := sees_store(url, run)):
            infos = iter(store.write(results))
            return [next(infos) if isinstance(value, Result) else value for value in values]
    return values


def _lengthy(order: Order, table: "Table", read_seconds: float) -> Lengthy | None:
    if order.room is None:
        return None
    settings, (rows, columns) = order.detector, table.X.shape
    shares = splitting.share_count(settings, rows, columns, read_seconds, order.room)
    warning = splitting.hours_warning(order.source.name, settings, rows, columns)
    if shares == 1 and not warning:
        return None
    return Lengthy(estimate_seconds(settings, rows, columns), shares, warning)


def _read(order: Order, payload: Source | None) -> "Table | None":
    """Return the table, or None unless its content is what the result's key stands for."""
    from bp_dask.tables.table import read_table

    source = payload or order.source
    try:
        table = read_table(source, order.reading, order.model.plan if order.model else None)
    except DatasetError:
        # A file that is gone or half rewritten is not a bad file.
        try:
            unchanged = fingerprint(source) == order.fingerprint
        except DatasetError:
            unchanged = False
        if unchanged:
            raise
        return None
    return table if table.fingerprint == order.fingerprint else None
