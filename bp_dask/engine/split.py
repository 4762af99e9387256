"""`split`: find a run's sources again, divide their rows, and publish the files."""

import json
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, fields, replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pyarrow as pa

from bp_dask.engine import sizing
from bp_dask.engine.cluster.placement import Placement
from bp_dask.engine.collections import split_collections, store_collection
from bp_dask.engine.datasets import Dataset, identify
from bp_dask.engine.events import Finished, Listener, Notice, Planned, log_event
from bp_dask.engine.settings import Settings
from bp_dask.engine.tasks.runner import REPAYS_SECONDS, Runner
from bp_dask.engine.tasks.task import Failure, Task, attempt
from bp_dask.engine.whole import Unseen
from bp_dask.errors import DatasetError, UsageError
from bp_dask.history.accepted import Accepted
from bp_dask.history.changes import describe_error
from bp_dask.results.results import Results
from bp_dask.results.split.findings import (
    Findings,
    added_names,
    chosen,
    dealt,
    misaligned,
    stored_findings,
)
from bp_dask.results.split.folder import SplitFolder, Staged, is_seen
from bp_dask.results.split.planning import Planner
from bp_dask.results.split.portion import Divided, Plan, Portion
from bp_dask.results.split.sources import candidates, problem, renamed
from bp_dask.sources.archives import close_archives
from bp_dask.sources.discovery import discover
from bp_dask.sources.source import Source
from bp_dask.store.reader import Dataset as Scanned
from bp_dask.store.reader import read_details
from bp_dask.store.store import Store
from bp_dask.tables.options import ReadOptions
from bp_dask.urls import absolute_url, join_url, redact
from bp_dask.wording import and_more, counted

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client

T = TypeVar("T")
Path = str | os.PathLike[str]
_CELL_SECONDS = 1e-7
# Small datasets wait with their findings until these are so large.
_WAITING_BYTES = 2**27
_CHANGED = "changed while it was being split. Scan it again"
_SHOWN_ERRORS = 10
# Neither a fingerprint nor the need for partitions depends on how a dataset was scored.
_ANY = Settings({}).default


def split(
    store: Path | Results,
    out: Path,
    *,
    sources: Any = None,
    strong_only: bool = False,
    base: Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    scheduler_file: Path | None = None,
    client: "Client | None" = None,
    on_event: Listener = log_event,
) -> "pd.DataFrame":
    """Write each source's rows to `out`/kept and `out`/flagged, in the place of an earlier split.

    Returns a row for each dataset: dataset, path, kept, flagged, error. One that has changed since
    the scan, or cannot be read, has an error, and the others go on. If none can be split, that is
    a `DatasetError` and `out` stays as it was.

    Parameters
    ----------
    store
        A store, which stands for its latest run, or `Results`.
    out
        A folder or an fsspec URL.
    sources
        The sources as `scan` was given them. Needed only for what a store cannot find again:
        tables in memory, files that have moved, and URLs with a password or a query.
    strong_only
        Keep the mild outliers. Accepted rows are always kept.
    base, workers, scheduler, scheduler_file, client, on_event
        As for `scan`.

    Examples
    --------
    >>> split("results", "clean", strong_only=True)  # doctest: +SKIP
    >>> split(scan(frame), "clean", sources=frame)  # doctest: +SKIP
    """
    if not isinstance(out, str | os.PathLike) or not os.fspath(out):
        raise UsageError(f"out must be a folder or a URL, not {out!r}")
    if not isinstance(store, Results | str | os.PathLike):
        raise UsageError(f"Split a store, or what scan returned; not a {type(store).__name__}.")
    results = store if isinstance(store, Results) else Results(absolute_url(store, base))
    if results.status != "complete":
        raise UsageError(
            f"Run {results.run} is not complete ({results.status}), so a split would lack "
            "datasets. Scan again to finish it, or choose another run."
        )
    scheduler_file = absolute_url(scheduler_file, base) if scheduler_file else scheduler_file
    placement = Placement(workers, scheduler, scheduler_file, client)
    folder, datasets = SplitFolder(absolute_url(out, base)), results.select()
    rest, collections = split_collections(sources)
    with ExitStack() as stack:
        stack.callback(close_archives)
        given = [] if rest is None else discover(rest, base, [results.store.url]).sources
        places = [*(each["source"] for each in datasets), *(each.location for each in given)]
        folder.check(results.store, places)
        # The workers must have stopped before their files are cleared away.
        opened = cache(partial(stack.enter_context(ExitStack()).enter_context, folder.opened()))
        runner = stack.enter_context(Runner(placement, on_event=on_event))
        for collection in collections:
            opened()
            token = join_url(folder.folder.url, f"{folder.token}/here")
            given.append(store_collection(collection, runner, folder.stage(), token))
        work = _Split(results, folder, runner, strong_only)
        if jobs := work.prepare(given):
            # One version of a lake is named by a file inside its folder.
            folder.check(results.store, [job.source.url for _, job in jobs])
            opened()
            work.divide(jobs)
        return work.publish()


def describe_split(done: "pd.DataFrame", out: str) -> str:
    """'Split 3 datasets: 590 rows in clean/kept, 10 in clean/flagged.'"""
    good, folder = int(done["error"].isna().sum()), redact(out).rstrip("/")
    count = counted(len(done), "dataset")
    return (
        f"Split {count if good == len(done) else f'{good:,} of {count}'}: "
        f"{counted(done['kept'].sum(), 'row')} in {folder}/kept, "
        f"{done['flagged'].sum():,} in {folder}/flagged."
    )


@dataclass(frozen=True)
class _Job:
    """A source that is as it was scanned, with so many rows."""

    source: Source
    fingerprint: str
    rows: int
    planner: Planner

    @property
    def seconds(self) -> float:
        return 0.01 + self.source.likely_cells * _CELL_SECONDS

    def is_seen(self) -> bool:
        return self.source.has(self.fingerprint)

    def guarded(self, divide: Callable[[], Staged]) -> Staged:
        """Refuse what came from a source that changed meanwhile, whatever else went wrong."""
        state = self.source.state()
        value = attempt(divide)
        if self.source.state() != state or not self.is_seen():
            raise DatasetError(_CHANGED)
        if isinstance(value, Failure):
            raise DatasetError(value.error)
        value.tidy()
        return value

    def check_rows(self, rows: int) -> None:
        if rows != self.rows:
            raise misaligned(f"it has {rows:,} rows, and not {self.rows:,}")

    def whole(self, findings: Findings) -> Staged | Unseen:
        """Divide all of it, one file after the other."""

        def divide() -> Staged:
            plans = [self.planner.plan(*each) for each in self.planner.originals(self.source)]
            files, start = [], 0
            for portion in (portion for plan in plans for portion in plan.portions):
                files.append(done := portion.divide(findings.between(start)))
                start += done.kept + done.flagged
            self.check_rows(start)
            return Staged(self.planner.stage, files, plans[0].converted)

        return self.guarded(divide) if self.is_seen() else Unseen()


class _Split:
    """Sees each dataset through to its `staged` files, or to one of the `errors`."""

    def __init__(
        self, results: Results, folder: SplitFolder, runner: Runner, strong_only: bool
    ) -> None:
        self.staged: dict[str, Staged] = {}
        self.errors: dict[str, str] = {}
        self._results, self._folder, self._runner = results, folder, runner
        self._strong_only = strong_only
        self._accepted = Accepted(results.store)
        self._shares = False  # Whether work goes to workers.
        self._told = False

    def prepare(self, given: Sequence[Source]) -> list[tuple[Scanned, _Job]]:
        """Find the sources, and refuse those that are not as they were."""
        datasets = []
        for dataset in self._results.select():
            name = dataset["dataset"]
            if dataset["error"]:
                self.errors[name] = f"{name}: failed in the scan: {describe_error(dataset)}"
            elif self._strong_only and dataset["outliers"] and dataset["strong_outliers"] is None:
                self.errors[name] = (
                    f"{name}: its outliers have no severity, so none is known to be strong. Split "
                    "without --strong-only, or scan again with the default method"
                )
            else:
                datasets.append(dataset)
        roles = read_details(self._results.store, datasets, ["column_roles"])
        jobs = []
        for dataset, source in self._unchanged(datasets, given):
            names = added_names(role["column"] for role in roles[dataset["result"]]["column_roles"])
            planner, memory = (
                Planner(self._folder.stage(), _reading(dataset), names),
                self._runner.memory,
            )
            # A packed text may have proved larger than it looked.
            was_cut = source.format == "text" and dataset["parts"] > 1
            if was_cut or sizing.needs_partitions(source, _ANY.detector, True, memory):
                planner = replace(planner, size=sizing.partition_bytes(memory))
            jobs.append((dataset, _Job(source, dataset["fingerprint"], dataset["rows"], planner)))
        return jobs

    def _unchanged(
        self, datasets: Sequence[Scanned], given: Sequence[Source]
    ) -> Iterator[tuple[Scanned, Source]]:
        """Each dataset with a source of its fingerprint: its own, or else any that is given."""
        stamps = {e["source"]: (e["stamp"], e["fingerprint"]) for e in datasets if e["stamp"]}

        def hashed(sources: Iterable[Source]) -> list[Dataset]:
            return identify([Dataset(source, _ANY) for source in sources], stamps, self._runner)

        others = cache(lambda: hashed(given))
        found = defaultdict(list)
        for each in hashed(candidates(datasets, given)):
            found[each.source.name].append(each)
        for dataset in datasets:
            name, wanted = dataset["dataset"], dataset["fingerprint"]
            same = [each.source for each in found[name] if each.fingerprint == wanted]
            if same := same or [each.source for each in others() if each.fingerprint == wanted]:
                yield dataset, renamed(same[0], name)
            else:
                self.errors[name] = problem(dataset, found[name][0].error)

    def divide(self, jobs: Sequence[tuple[Scanned, _Job]]) -> None:
        placement, seconds = self._runner.placement, sum(job.seconds for _, job in jobs)
        repays = placement.workers is None and seconds > REPAYS_SECONDS
        self._shares = placement.remote or bool(placement.workers) or repays
        self._runner.on_event(Planned(len(jobs), seconds, verb="split"))
        small = {dataset["dataset"]: job for dataset, job in jobs if not job.planner.size}
        for dataset, job in jobs:
            if job.planner.size:
                divide = partial(self._by_partitions, dataset, job)
                self._settle(job, attempt(partial(job.guarded, divide)))
        self._whole([dataset for dataset, _ in jobs if dataset["dataset"] in small], small)

    def publish(self) -> "pd.DataFrame":
        """Move the staged files in, and say what became of each dataset."""
        import pandas as pd

        datasets = {each["dataset"]: each for each in self._results.select()}
        errors = [self.errors[name] for name in datasets if name in self.errors]
        if not self.staged:
            more = and_more(len(errors) - _SHOWN_ERRORS, "\n")
            raise DatasetError("\n".join(["Nothing was split.", *errors[:_SHOWN_ERRORS]]) + more)
        ready = {name: (each, datasets[name]["source"] or "") for name, each in self.staged.items()}
        keys = {name: each["result"] for name, each in datasets.items()}
        paths = self._folder.publish(self._results.run, ready, keys)
        for error in errors:
            self._runner.on_event(Notice(f"Not split: {error}"))
        rows = [
            (name, paths.get(name), *_totals(self.staged.get(name)), self.errors.get(name))
            for name in datasets
        ]
        frame = pd.DataFrame(rows, columns=["dataset", "path", "kept", "flagged", "error"])
        return frame.astype({"kept": "Int64", "flagged": "Int64"})

    def _findings(self, datasets: Sequence[Scanned]) -> Iterable[tuple[str, pa.Table]]:
        for dataset, stored in stored_findings(self._results.store, datasets):
            accepted = self._accepted.among(dataset, stored)
            yield dataset["dataset"], chosen(stored, accepted, self._strong_only)

    def _whole(self, datasets: Sequence[Scanned], jobs: dict[str, _Job]) -> None:
        """Divide the datasets that are small enough for one task each."""
        waiting: dict[str, list[pa.Table]] = defaultdict(list)
        size = 0
        for name, table in self._findings(datasets):
            if size > _WAITING_BYTES and name not in waiting:
                self._start({each: jobs.pop(each) for each in waiting}, waiting)
                waiting, size = defaultdict(list), 0
            waiting[name].append(table)
            size += table.nbytes
        self._start(jobs, waiting)

    def _start(self, jobs: dict[str, _Job], tables: dict[str, list[pa.Table]]) -> None:
        tasks = {}
        for name, job in jobs.items():
            findings = Findings(job.planner.names)
            findings = findings._replace(table=pa.concat_tables([findings.table, *tables[name]]))
            task = Task(name, partial(job.whole, findings), job.seconds)
            if job.source.travels:
                self._settle(job, attempt(task.call))
            else:
                tasks[task] = job
        for task, value in self._outcomes(list(tasks), self._shares):
            self._settle(tasks[task], value)

    def _by_partitions(self, dataset: Scanned, job: _Job) -> Staged:
        """Cut the source, count each portion's rows, and only then divide them side by side."""
        name, planner = job.source.name, job.planner
        shares = self._runner.placement.workers != 0 and not job.source.travels
        shares = shares and (self._shares or self._runner.threads > 1)

        def run(stage: str, calls: Sequence[Callable[[], T]]) -> list[T]:
            seconds = job.seconds / max(len(calls), 1)
            tasks = [Task(f"{name}: {stage}", call, seconds) for call in calls]
            values = dict(self._outcomes(tasks, shares))
            for failure in (value for value in values.values() if isinstance(value, Failure)):
                raise DatasetError(failure.error)
            return [values[task] for task in tasks]

        if shares and run("check", [job.is_seen]) != [True]:
            shares = False
            self._tell_unseen()
        plans: list[Plan] = run(
            "cut", [partial(planner.plan, *each) for each in planner.originals(job.source)]
        )
        portions = [portion for plan in plans for portion in plan.portions]
        sizes = run("count", [each.count for each in portions]) if portions[1:] else [job.rows]
        job.check_rows(sum(sizes))
        # However many rows are flagged, only one portion's are here at a time.
        tables = (table for _, table in self._findings([dataset]))
        calls = []
        for number, findings in enumerate(dealt(planner.names, tables, sizes)):
            sink = pa.BufferOutputStream()
            with pa.ipc.new_stream(sink, findings.table.schema) as writer:
                writer.write_table(findings.table)
            planner.stage.put(f"findings-{number}", memoryview(sink.getvalue()))
            calls.append(partial(_divide, portions[number], planner, f"findings-{number}"))
        files = run("divide", calls)
        job.check_rows(sum(each.kept + each.flagged for each in files))
        run("write", [call for plan in plans for call in plan.last])
        return Staged(planner.stage, files, plans[0].converted)

    def _outcomes(self, tasks: Sequence[Task], shares: bool) -> Iterable[tuple[Task, Any]]:
        """Carry out the tasks: on workers if it `shares`, but here where those cannot."""
        if not shares:
            yield from ((task, attempt(task.call)) for task in tasks)
            return
        where = self._folder.folder, self._folder.token
        sent = {replace(task, call=partial(_if_seen, *where, task.call)): task for task in tasks}
        for task, value in self._runner.run(sent):
            if isinstance(value, Unseen):
                value = attempt(sent[task].call)
                if not isinstance(value, Unseen):
                    self._tell_unseen()
            yield sent[task], value

    def _tell_unseen(self) -> None:
        if not self._told:
            self._told = True
            text = (
                f"The workers cannot see {self._folder.folder} or a source, so this machine does "
                "their work. For full speed, mount both on them, or use URLs such as s3://."
            )
            self._runner.on_event(Notice(text))

    def _settle(self, job: _Job, value: Staged | Unseen | Failure) -> None:
        name = job.source.name
        if isinstance(value, Staged):
            self.staged[name] = value
        else:
            error = value.error if isinstance(value, Failure) else _CHANGED
            self.errors[name] = error if error.startswith(name) else f"{name}: {error}"
        self._runner.on_event(Finished(name, job.seconds, self.errors.get(name)))


def _if_seen(folder: Store, token: str, call: Callable[[], T]) -> T | Unseen:
    return call() if is_seen(folder, token) else Unseen()


def _divide(portion: Portion, planner: Planner, name: str) -> Divided:
    data = pa.py_buffer(planner.stage.get_array(name, np.uint8))
    return portion.divide(Findings(planner.names, pa.ipc.open_stream(data).read_all()))


def _reading(dataset: Scanned) -> ReadOptions:
    stored = json.loads(dataset["settings"])
    return ReadOptions(**{f.name: stored[f.name] for f in fields(ReadOptions) if f.name in stored})


def _totals(staged: Staged | None) -> tuple[int | None, int | None]:
    if staged is None:
        return None, None
    return sum(each.kept for each in staged.files), sum(each.flagged for each in staged.files)
