"""The stages of a scan by partitions, in their order. This runs on the submitter."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

from bp_dask.engine import work
from bp_dask.engine.partitioned import choice, scoring
from bp_dask.engine.partitioned.crew import Crew
from bp_dask.engine.partitioned.fitting import fit_sample
from bp_dask.engine.partitioned.opening import Files, UnseenError
from bp_dask.engine.partitioned.table import Partitioned, open_table
from bp_dask.engine.runner import Runner
from bp_dask.errors import DatasetError, RunError
from bp_dask.estimators.detector import Detector
from bp_dask.estimators.settings import DetectorSettings
from bp_dask.store.records import ResultInfo
from bp_dask.store.runs import RunWriter
from bp_dask.store.store import Store, new_batch, part_stem
from bp_dask.tables.options import ReadOptions
from bp_dask.tables.plan import Plan
from bp_dask.tables.sources import Source


def score_partitioned(
    order: work.Order,
    runner: Runner,
    run: RunWriter,
    sent: bool,
    advance: Callable[[float], None],
) -> ResultInfo | work.Unseen:
    """Scan one dataset with all workers, and store its result. Raises `DatasetError`."""
    model, source = order.model, order.source
    if model is None and not order.detector.sampled:
        raise choice.too_large([source], order.detector, runner.memory)
    began, batch = time.perf_counter(), new_batch()
    crew = Crew(source.name, runner, run, advance)
    files = Files([source], crew, sent)
    try:
        with _guarded(files, crew):
            files.check_content([order.fingerprint])
            plan = model.plan if model else None
            table = open_table(crew, *files.cut(order.reading), order.reading, plan)
            read = time.perf_counter()
            if model is None:
                detector, scored, warnings = _fit(table, order.detector)
            else:
                detector, warnings = model.detector, []
                scored = scoring.score_table(table, detector)
            fitted = time.perf_counter()
            result = scoring.write_parts(table, detector, scored, order.key, batch)
    except UnseenError:
        return work.Unseen()
    _check_parts(run.store, batch, len(table.pieces))
    info = replace(
        result.info,
        read_seconds=read - began,
        fit_seconds=fitted - read,
        warnings=[*table.decision.warnings, *warnings],
    )
    return run.store.commit_parts(batch, len(table.pieces), replace(result, info=info))


def fit_partitioned(
    sources: Sequence[Source],
    reading: ReadOptions,
    detector: DetectorSettings,
    runner: Runner,
    run: RunWriter,
) -> tuple[Plan, Detector, list[str]]:
    """Fit a reference whose tables, taken as one, are too large for memory."""
    from bp_dask.engine.reference import without_absent

    if not detector.sampled:
        raise choice.too_large(list(sources), detector, runner.memory)
    crew = Crew(f"reference {sources[0].name}", runner, run)
    files = Files(sources, crew, sent=False)
    files.send_if_unseen()
    try:
        with _guarded(files, crew):
            pieces, warnings = files.cut(reading)
            reading = without_absent(reading, pieces[0].full_schema.names)
            table = open_table(crew, pieces, warnings, reading, None)
            fitted, _, more = _fit(table, detector)
    except UnseenError:
        raise DatasetError("it changed while it was read; scan again once it is written") from None
    return table.decision.plan, fitted, [*table.decision.warnings, *more]


def _fit(
    table: Partitioned, settings: DetectorSettings
) -> tuple[Detector, scoring.Scored, list[str]]:
    detector, warnings = fit_sample(table, settings)
    scored = scoring.score_table(table, detector)
    return scoring.with_threshold(table, detector, scored), scored, warnings


def _check_parts(store: Store, batch: str, count: int) -> None:
    """A worker that joined in mid-run may have written to a folder of the same name on its host."""
    if not {part_stem(batch, number) for number in range(count)} <= set(store.stems("scores")):
        raise RunError(f"a worker's results did not arrive in {store}. Let every worker see it")


@contextmanager
def _guarded(files: Files, crew: Crew) -> Iterator[None]:
    """Remove the temporary files at the end, and put a change of the files before other faults."""
    try:
        yield
    except DatasetError:
        files.check_unchanged()
        raise
    else:
        files.check_unchanged()
    finally:
        with suppress(RunError):
            crew.scratch.clear()
