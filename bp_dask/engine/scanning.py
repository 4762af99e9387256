"""See every dataset of a run through to exactly one entry in the store."""

from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from bp_dask.engine.cluster.checks import check_sight
from bp_dask.engine.datasets import Dataset
from bp_dask.engine.events import Advanced, Finished, Listener, Notice, Planned
from bp_dask.engine.reference import prepare_model
from bp_dask.engine.sizing import Room, needed_bytes, needs_partitions, repays_partitions
from bp_dask.engine.tasks.runner import Runner
from bp_dask.engine.tasks.task import Failure, Outcome, Task, attempt
from bp_dask.engine.whole import Lengthy, store_results, whole_task
from bp_dask.history.incidents import JUDGED, History
from bp_dask.history.series import dated_parts
from bp_dask.pipeline.recipe import Recipe
from bp_dask.store.records import Result, ResultInfo
from bp_dask.store.runs import RunWriter

if TYPE_CHECKING:
    from bp_dask.results.models import Model

_MAX_CHANGES = 3
_REMOTE_THREADS = 16


class Scan:
    """Turns datasets into tasks, and their outcomes into entries or further tasks."""

    def __init__(self, run: RunWriter, runner: Runner, history: History) -> None:
        self._run = run
        self._history = history
        self._runner = runner
        self._tell = runner.on_event
        self._ledger = Ledger(run, runner.on_event)
        self._started: dict[Task, Dataset] = {}
        self._models: dict[str, Model] = {}
        self._large: deque[Dataset] = deque()
        self._room = Room()

    def complete(self, datasets: Sequence[Dataset], done: Mapping[str, ResultInfo]) -> None:
        """Record what is `done` as reused, compute the rest, and look for incidents."""
        groups: dict[str, list[Dataset]] = defaultdict(list)
        for dataset in self._ledger.open(datasets, done):
            groups[dataset.key].append(dataset)
        if groups:
            self._compute([replace(a, twins=rest) if rest else a for a, *rest in groups.values()])
        verdict = self._history.judge(self._run.run, self._run.datasets(JUDGED))
        self._run.note(series=verdict.series, learning=verdict.learning)

    def _compute(self, datasets: list[Dataset]) -> None:
        timed = self._runner.timeout is not None
        self._room = Room(self._runner.threads, self._ledger.seconds, timed)
        if self._runner.placement.remote and not self._workers_see(datasets):
            datasets = [replace(dataset, sent=True) for dataset in datasets]
        for dataset in datasets:
            reference = dataset.reference
            if reference and reference.key not in self._models:
                self._models[reference.key] = prepare_model(reference, self._run, self._runner)
        datasets.sort(key=lambda each: -each.source.size)
        large = _by_partitions(datasets, self._runner.memory, self._room)
        self._large += (
            replace(dataset, partitioned=True) for dataset in datasets if large[dataset]
        )
        self._scan_large()
        for dataset in datasets:
            if not large[dataset]:
                self._start(dataset)
        finish = partial(store_results, self._run.store.url, self._run.run)
        for outcomes in self._runner.run_batches((), finish):
            for task, value in self._written(outcomes):
                self._settle(self._started.pop(task), value)
        self._scan_large()

    def _scan_large(self) -> None:
        """Scan the tables that go by partitions: one at a time, each with every worker."""
        while self._large:
            from bp_dask.engine.partitioned import scan_partitioned

            dataset = self._large.popleft()
            advance = partial(self._ledger.advance, dataset.source.name)
            where = self._runner, self._run, dataset.sent, advance
            scan = partial(scan_partitioned, dataset.source, self._recipe(dataset), *where)
            self._settle(dataset, attempt(scan))

    def _workers_see(self, datasets: Sequence[Dataset]) -> bool:
        """Look at one input and the store before any work. Every task checks again for itself."""
        urls = {"store": self._run.record_url}
        if url := next((each.source.url for each in datasets if each.source.url), None):
            urls["input"] = url
        checks = check_sight(self._runner.client, urls)
        for check in checks.values():
            if check.level != "ok":
                self._tell(Notice(check.text))
        return "input" not in checks or checks["input"].level == "ok"

    def _recipe(self, dataset: Dataset) -> Recipe:
        recipe = Recipe(
            dataset.fingerprint, dataset.key, dataset.settings.reading, dataset.settings.detector
        )
        precedent = self._history.precedent(dataset.series)
        recipe = recipe._replace(precedent=precedent, dated=dated_parts(dataset.source.part_paths))
        if dataset.reference is None:
            return recipe
        model = self._models[dataset.reference.key]
        return recipe._replace(plan=model.plan, detector=model.detector)

    def _start(self, dataset: Dataset, lengthy: Lengthy | None = None) -> None:
        if dataset.partitioned:
            self._large.append(dataset)
            return
        advance = partial(self._ledger.advance, dataset.source.name)
        how = dataset.seconds, lengthy or self._room, dataset.sent, advance
        task = whole_task(dataset.source, self._recipe(dataset), *how)
        self._started[task] = dataset
        self._runner.add(task)

    def _written(self, outcomes: list[Outcome]) -> list[Outcome]:
        """Write the results that their worker could not."""
        infos = iter(self._run.store.write([v for _, v in outcomes if isinstance(v, Result)]))
        return [Outcome(t, next(infos) if isinstance(v, Result) else v) for t, v in outcomes]

    def _settle(self, dataset: Dataset, value: Any) -> None:
        if isinstance(value, ResultInfo):
            for each in (dataset, *dataset.twins):
                self._ledger.close(each, info=value)
        elif isinstance(value, Lengthy):
            if value.warning:
                self._tell(Notice(value.warning))
            self._ledger.weigh(dataset.source.name, value.seconds)
            self._start(dataset, value)
        elif isinstance(value, Failure) and value.memory and _could_be_partitioned(dataset):
            # A file's size, above all a compressed one's, says little about its table's.
            self._start(replace(dataset, partitioned=True))
        else:
            # What went wrong may be this one file's trouble, so its twins go on without it.
            if dataset.twins:
                first, *others = dataset.twins
                self._start(
                    replace(first, twins=others, sent=dataset.sent, partitioned=dataset.partitioned)
                )
            if isinstance(value, Failure):
                self._ledger.close(dataset, error=value.error)
            else:
                self._look_again(replace(dataset, twins=()))

    def _look_again(self, before: Dataset) -> None:
        """A worker did not find what we saw: the file is gone, changed, or only on this host."""
        now = replace(before, source=replace(before.source, stamp="")).hashed()
        if now.error:
            self._ledger.close(now, error=f"{now.error} (it vanished during the scan)")
        elif now.fingerprint == before.fingerprint and not before.sent:
            self._start(replace(before, sent=True))
        elif before.changes < _MAX_CHANGES:
            self._start(replace(now, changes=before.changes + 1))
        else:
            self._ledger.close(now, error="keeps changing; scan it again once it has been written")


class Ledger:
    """The open datasets of a run, each with its expected seconds and the fraction that is done."""

    def __init__(self, run: RunWriter, on_event: Listener) -> None:
        self._run = run
        self._tell = on_event
        self._weights: dict[str, float] = {}
        self._fractions: dict[str, float] = {}
        self.seconds = 0.0

    def open(self, datasets: Sequence[Dataset], done: Mapping[str, ResultInfo]) -> list[Dataset]:
        """Record the datasets that have failed or are `done` already, and return the others."""
        left, reused = [], 0
        for dataset in datasets:
            if dataset.error:
                self._run.add(dataset.entry(error=dataset.error))
            elif dataset.key in done:
                self._run.add(dataset.entry(done[dataset.key], reused=True))
                reused += 1
            else:
                left.append(dataset)
        self._weights = {dataset.source.name: dataset.seconds for dataset in left}
        self.seconds = sum(self._weights.values())
        self._tell(Planned(len(left), self.seconds, reused))
        return left

    def weigh(self, name: str, seconds: float) -> None:
        """Replace the guess from a file's size with an estimate from its table's shape."""
        before, fraction = self._weights[name], self._fractions.pop(name, 0.0)
        self._weights[name] = seconds
        self._tell(Advanced(-fraction * before, added=seconds - before))

    def advance(self, name: str, fraction: float) -> None:
        """Note that this fraction of a dataset is done."""
        if (step := fraction - self._fractions.get(name, 0.0)) > 0:
            self._fractions[name] = fraction
            self._tell(Advanced(step * self._weights[name]))

    def close(
        self, dataset: Dataset, info: ResultInfo | None = None, error: str | None = None
    ) -> None:
        """Record a dataset as scored, or as failed."""
        name = dataset.source.name
        if error and not error.startswith(name):
            error = f"{name}: {error}"
        self._run.add(dataset.entry(info, error))
        rest = 1 - self._fractions.pop(name, 0.0)
        self._tell(Finished(name, rest * self._weights.pop(name), error))


def _by_partitions(datasets: Sequence[Dataset], memory: int, room: Room) -> dict[Dataset, bool]:
    """Which datasets go by partitions. Deciding may take a look into the file."""

    def decide(dataset: Dataset) -> bool:
        source, settings = dataset.source, dataset.settings.detector
        needs = needs_partitions(source, settings, bool(dataset.reference), memory)
        return needs or repays_partitions(source, settings, dataset.seconds, room)

    remote = [dataset for dataset in datasets if dataset.source.is_remote]
    with ThreadPoolExecutor(_REMOTE_THREADS) as pool:
        decided = dict(zip(remote, pool.map(decide, remote), strict=True))
    return decided | {dataset: decide(dataset) for dataset in datasets if dataset not in decided}


def _could_be_partitioned(dataset: Dataset) -> bool:
    scalable = dataset.settings.detector.sampled or dataset.reference is not None
    return scalable and not dataset.partitioned and needed_bytes(dataset.source) is not None
