"""Run methods on labelled datasets through the engine, and keep each figure in the store."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from os import PathLike
from typing import Any, NamedTuple, TypedDict

import pandas as pd

from bp_dask.engine.cluster.placement import Placement
from bp_dask.engine.events import Finished, Listener, Planned
from bp_dask.engine.tasks.runner import Runner
from bp_dask.engine.tasks.task import Failure, Task, attempt
from bp_dask.errors import UsageError
from bp_dask.store.index import finished_results
from bp_dask.store.records import DatasetEntry, Result, ResultInfo, digest
from bp_dask.store.runs import RunWriter, start_run
from bp_dask.store.schemas import METRICS
from bp_dask.store.store import Store
from bp_dask.studies.generators import Sample
from bp_dask.studies.methods import NOTHING, measure, method_version, rough_seconds

Location = str | PathLike[str]

_FIGURES = ("rows", "columns", "outliers", *METRICS, "fit_seconds")


class Cluster(TypedDict, total=False):
    """Where a study runs; these mean what they do in `scan`."""

    workers: int | None
    scheduler: str | None
    scheduler_file: Location | None
    client: Any


class Dataset(NamedTuple):
    """A labelled table that a worker gets by calling `make`; `fingerprint` names its content."""

    name: str
    group: str
    fingerprint: str
    make: Callable[[], Sample]
    shape: tuple[int, int]
    seed: int


@dataclass(frozen=True)
class Study:
    """What to measure. The datasets of one case are computed and stored together."""

    name: str
    cases: Mapping[str, Sequence[Dataset]]
    methods: Sequence[str]
    settings: Mapping[str, Any]
    scale: str = "none"
    noun: str = "dataset"
    sources: Sequence[str] = ()
    unreadable: Sequence[tuple[str, str]] = ()


class Measured(NamedTuple):
    """One row of figures for each dataset and method, and the error of each that failed."""

    store: Store
    measurements: pd.DataFrame
    failures: dict[str, str]


class _Fit(NamedTuple):
    dataset: Dataset
    method: str
    key: str


class _Log:
    """Tells the store's run of each fit, and keeps the figures for the study's tables."""

    def __init__(self, run: RunWriter) -> None:
        self.run = run
        self.rows: list[tuple[Any, ...]] = []
        self.failures: dict[str, str] = {}

    def add(self, fit: _Fit, outcome: ResultInfo | Failure, *, reused: bool = False) -> None:
        dataset, method, _ = fit
        name = f"{dataset.name} [{method}]"
        settings = {"method": method, "seed": dataset.seed, "group": dataset.group}
        if isinstance(outcome, Failure):
            self.fail(name, outcome.error, settings)
            return
        self.run.add(DatasetEntry(name, outcome, reused=reused, settings=settings))
        figures = (getattr(outcome, column) for column in _FIGURES)
        self.rows.append((dataset.group, dataset.name, method, *figures))

    def fail(self, name: str, error: str, settings: Mapping[str, Any]) -> None:
        self.failures[name] = error
        self.run.add(DatasetEntry(name, error=error, settings=settings))

    def measurements(self) -> pd.DataFrame:
        frame = pd.DataFrame(self.rows, columns=["group", "dataset", "method", *_FIGURES])
        frame = frame.astype(dict.fromkeys(METRICS, float))
        return frame.sort_values(["group", "dataset", "method"], ignore_index=True)


def check_count(name: str, value: int, least: int) -> None:
    """Refuse a wrong number of repetitions or a wrong seed before any work starts."""
    if type(value) is not int or not least <= value < 2**31:
        raise UsageError(f"{name} must be a whole number from {least} to 2**31 - 1, not {value!r}")


def run_study(study: Study, out: Location, placement: Placement, on_event: Listener) -> Measured:
    """Measure every method on every dataset, computing only what the store lacks."""
    store = Store(out)
    settings = {"study": study.name, "methods": list(study.methods), "scale": study.scale}
    settings |= study.settings
    with start_run(store, settings, study.sources) as run:
        log = _Log(run)
        for name, error in study.unreadable:
            log.fail(name, error, settings)
        tasks = dict(_plan(study, finished_results(store), log))
        work = sum(task.seconds for task in tasks)
        on_event(Planned(len(tasks), work, len(study.cases) - len(tasks), noun=study.noun))
        with Runner(placement, on_event=on_event) as runner:
            for task, value in runner.run(tasks):
                fits = tasks[task]
                outcomes = [value] * len(fits) if isinstance(value, Failure) else value
                results = [Result(each) for each in outcomes if isinstance(each, ResultInfo)]
                written = {info.result: info for info in store.write(results)}
                for fit, outcome in zip(fits, outcomes, strict=True):
                    log.add(fit, written.get(fit.key, outcome))
                errors = (each.error for each in outcomes if isinstance(each, Failure))
                on_event(Finished(task.name, task.seconds, next(errors, None)))
    return Measured(store, log.measurements(), log.failures)


def _plan(
    study: Study, finished: Mapping[str, ResultInfo], log: _Log
) -> Iterator[tuple[Task, list[_Fit]]]:
    """Log the fits that the store holds, and make a task of the rest of each case."""
    for position, (name, datasets) in enumerate(study.cases.items()):
        missing = []
        for dataset in datasets:
            for method in (*study.methods, NOTHING):
                version = method_version(method, study.scale)
                key = digest(f"{dataset.fingerprint} {dataset.seed} {method} {version}")
                fit = _Fit(dataset, method, key)
                if fit.key in finished:
                    log.add(fit, finished[fit.key], reused=True)
                else:
                    missing.append(fit)
        if missing:
            seconds = sum(rough_seconds(fit.method, *fit.dataset.shape) for fit in missing)
            # The dearest task goes first and Dask takes ties in any order. Breaking them leaves a
            # study that is cut short with its first cases, which a shorter one can then reuse.
            seconds *= 0.999999**position
            yield Task(name, partial(_measure_all, missing, study.scale), seconds), missing


def _measure_all(fits: Sequence[_Fit], scale: str) -> list[ResultInfo | Failure]:
    """Runs on a worker. A method that fails on one dataset spoils no other figure."""
    table = lru_cache(maxsize=1)(lambda make: make())  # A dataset's fits follow one another.

    def result(fit: _Fit) -> ResultInfo:
        sample = table(fit.dataset.make)
        return ResultInfo(fit.key, **measure(sample, fit.method, fit.dataset.seed, scale))

    return [attempt(partial(result, fit)) for fit in fits]
