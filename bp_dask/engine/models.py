"""Fit a reference once, and keep its model in the store."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from bp_dask.engine import splitting
from bp_dask.engine.events import Notice
from bp_dask.engine.partitioned.choice import needs_partitions
from bp_dask.engine.reference import Reference, without_absent
from bp_dask.engine.runner import Runner
from bp_dask.engine.tasks import Failure, Task, deadline
from bp_dask.errors import DatasetError, UsageError
from bp_dask.estimators.settings import DetectorSettings, estimate_seconds
from bp_dask.store.models import Model, save_model, stored_model
from bp_dask.store.runs import RunWriter
from bp_dask.tables.content import fingerprint
from bp_dask.tables.plan import Plan

if TYPE_CHECKING:
    from bp_dask.estimators.detector import Detector
    from bp_dask.tables.table import Table

_Fitted = tuple[Plan, "Detector", Sequence[str]]


def prepare_model(reference: Reference, run: RunWriter, runner: Runner) -> Model:
    """Return the reference's model, and see that the store has it."""
    model = stored_model(run.store, reference.key)
    if model is None:
        try:
            model = reference.saved or _fit(reference, run, runner)
        except DatasetError as error:
            why = str(error).removeprefix(f"{reference.name}: ")
            raise UsageError(f"cannot use the reference {reference.name}: {why}") from None
        save_model(run.store, reference.key, model)
    return model


def _fit(reference: Reference, run: RunWriter, runner: Runner) -> Model:
    sources, settings = reference.sources, reference.settings
    # The tables are joined, so each has only its share of the memory.
    total = max(sum(source.size for source in sources), 1)
    if any(
        needs_partitions(source, settings.detector, False, runner.memory * source.size // total)
        for source in sources
    ):
        from bp_dask.engine.partitioned.scanning import fit_partitioned

        fitted: _Fitted = fit_partitioned(sources, settings.reading, settings.detector, runner, run)
    else:
        fitted = _fit_in_memory(reference, runner)
    plan, detector, warnings = fitted
    # The model is stored under these fingerprints, so it must come from that content.
    if tuple(map(fingerprint, reference.sources)) != reference.fingerprints:
        raise DatasetError("it changed while it was read. Scan again once it has been written")
    for warning in warnings:
        runner.on_event(Notice(f"Reference {reference.name}: {warning}"))
    return Model(plan, detector, reference.settings.record)


def _fit_in_memory(reference: Reference, runner: Runner) -> _Fitted:
    table, settings = _read(reference), reference.settings.detector
    rows, columns = table.X.shape
    if text := splitting.hours_warning(reference.name, settings, rows, columns):
        runner.on_event(Notice(text))
    seconds = estimate_seconds(settings, rows, columns)
    room = splitting.Room(runner.threads, seconds, runner.timeout is not None)
    count = splitting.share_count(settings, rows, columns, 0, room)
    task = Task(
        f"reference {reference.name}",
        partial(_fit_whole, settings),
        seconds,
        parts=[partial(_fit_share, settings, index, count) for index in range(count) if count > 1],
        load=lambda: (table.X, table.indicator),
    )
    [(_, value)] = runner.run([task])
    if isinstance(value, Failure):
        raise DatasetError(value.error)
    detector, warnings = value
    return table.plan, detector, [*table.warnings, *warnings]


def _read(reference: Reference) -> "Table":
    """Read the reference's tables as one."""
    from bp_dask.tables.joining import join_cells
    from bp_dask.tables.reading import read_cells
    from bp_dask.tables.table import build_table

    options = reference.settings.reading
    cells = join_cells(
        [read_cells(source, options) for source in reference.sources], options.decimal
    )
    return build_table(cells, without_absent(options, cells.data.column_names))


def _fit_share(settings: DetectorSettings, index: int, count: int, payload: Any) -> object:
    from bp_dask.estimators.detector import fit_share

    X, indicator = payload
    return fit_share(settings, X, indicator, index, count, deadline())


def _fit_whole(
    settings: DetectorSettings, payload: Any, parts: list[Any] | None = None
) -> tuple["Detector", list[str]]:
    from bp_dask.estimators.detector import fit_detector

    X, indicator = payload
    fit = fit_detector(settings, X, indicator, parts, deadline())
    return fit.detector, fit.warnings
