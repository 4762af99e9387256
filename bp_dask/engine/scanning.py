"""See every dataset of a run through to exactly one entry in the store."""

from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from bp_dask.engine import work
from bp_dask.engine.checks import check_sight
from bp_dask.engine.events import Notice
from bp_dask.engine.items import Item
from bp_dask.engine.ledger import Ledger
from bp_dask.engine.models import prepare_model
from bp_dask.engine.partitioned.choice import needed_bytes, needs_partitions
from bp_dask.engine.runner import Runner
from bp_dask.engine.splitting import Room
from bp_dask.engine.tasks import Failure, Outcome, Task
from bp_dask.engine.tasks import attempt as attempt_call
from bp_dask.store.records import Result, ResultInfo
from bp_dask.store.runs import RunWriter
from bp_dask.tables.content import with_content
from bp_dask.tables.urls import is_url

if TYPE_CHECKING:
    from bp_dask.store.models import Model

_MAX_CHANGES = 3
_REMOTE_THREADS = 16


@dataclass(frozen=True)
class _Attempt:
    """A dataset on its way. Its `twins` have the same key, and so get the same result."""

    item: Item
    twins: Sequence[Item] = ()
    sent: bool = False
    changes: int = 0
    partitioned: bool = False


class Scan:
    """Turns items into tasks, and their outcomes into entries or further tasks."""

    def __init__(self, run: RunWriter, runner: Runner) -> None:
        self._run = run
        self._runner = runner
        self._tell = runner.on_event
        self._ledger = Ledger(run, runner.on_event)
        self._attempts: dict[Task, _Attempt] = {}
        self._models: dict[str, Model] = {}
        self._large: deque[_Attempt] = deque()
        self._room = Room()

    def complete(self, items: Sequence[Item], done: Mapping[str, ResultInfo]) -> None:
        """Record what is `done` as reused, and compute the rest."""
        groups: dict[str, list[Item]] = defaultdict(list)
        for item in self._ledger.open(items, done):
            groups[item.key].append(item)
        if groups:
            self._compute([_Attempt(first, twins) for first, *twins in groups.values()])

    def _compute(self, attempts: list[_Attempt]) -> None:
        store = self._run.store
        timed = self._runner.timeout is not None
        self._room = Room(self._runner.threads, self._ledger.seconds, timed)
        sent = self._runner.placement.remote and not self._workers_see(attempts)
        for attempt in attempts:
            reference = attempt.item.reference
            if reference and reference.key not in self._models:
                self._models[reference.key] = prepare_model(reference, self._run, self._runner)
        small: list[_Attempt] = []
        attempts.sort(key=lambda each: -each.item.source.size)
        for attempt, large in zip(attempts, _too_large(attempts, self._runner.memory), strict=True):
            (self._large if large else small).append(replace(attempt, sent=sent, partitioned=large))
        self._score_large()
        for attempt in small:
            self._start(attempt)
        finish = partial(work.store_results, store.url, self._run.run)
        for outcomes in self._runner.run_batches((), finish):
            for task, value in self._written(outcomes):
                self._settle(self._attempts.pop(task), value)
        self._score_large()

    def _score_large(self) -> None:
        """Score the tables that go by partitions: one at a time, each with every worker."""
        while self._large:
            from bp_dask.engine.partitioned.scanning import score_partitioned

            each = self._large.popleft()
            advance = partial(self._ledger.advance, each.item.source.name)
            arguments = (self._order(each.item), self._runner, self._run, each.sent, advance)
            self._settle(each, attempt_call(partial(score_partitioned, *arguments)))

    def _workers_see(self, attempts: Sequence[_Attempt]) -> bool:
        """Look at one input and the store before any work. Every task checks again for itself."""
        urls = {"store": f"{self._run.store.url.rstrip('/')}/runs/{self._run.run}.parquet"}
        if url := next((each.item.source.url for each in attempts if each.item.source.url), None):
            urls["input"] = url
        checks = check_sight(self._runner.client, urls)
        for check in checks.values():
            if check.level != "ok":
                self._tell(Notice(check.text))
        return "input" not in checks or checks["input"].level == "ok"

    def _order(self, item: Item) -> work.Order:
        settings = item.settings
        model = self._models[item.reference.key] if item.reference else None
        return work.Order(
            item.source, item.fingerprint, item.key, settings.reading, settings.detector, model
        )

    def _start(self, attempt: _Attempt, lengthy: work.Lengthy | None = None) -> None:
        if attempt.partitioned:
            self._large.append(attempt)
            return
        source = attempt.item.source
        bare, room = replace(source, content=None), None if lengthy else self._room
        order = replace(self._order(attempt.item), source=bare, room=room)
        count = lengthy.shares if lengthy else 1
        sent = attempt.sent or source.sent or source.content is not None
        task = Task(
            source.name,
            partial(work.score, order),
            seconds=lengthy.seconds if lengthy else attempt.item.seconds,
            parts=[partial(work.score_share, order, i, count) for i in range(count) if count > 1],
            load=partial(with_content, source) if sent else None,
            nbytes=source.size if sent else 0,
            on_parts=partial(self._ledger.advance, source.name),
        )
        self._attempts[task] = attempt
        self._runner.add(task)

    def _written(self, outcomes: list[Outcome]) -> list[Outcome]:
        """Write the results that their worker could not."""
        infos = iter(self._run.store.write([v for _, v in outcomes if isinstance(v, Result)]))
        return [Outcome(t, next(infos) if isinstance(v, Result) else v) for t, v in outcomes]

    def _settle(self, attempt: _Attempt, value: Any) -> None:
        item = attempt.item
        if isinstance(value, ResultInfo):
            for each in (item, *attempt.twins):
                self._ledger.close(each, info=value)
        elif isinstance(value, work.Lengthy):
            if value.warning:
                self._tell(Notice(value.warning))
            self._ledger.weigh(item.source.name, value.seconds)
            self._start(attempt, value)
        elif isinstance(value, Failure) and value.memory and _could_be_partitioned(attempt):
            # A file's size, above all a compressed one's, says little about its table's.
            self._start(replace(attempt, partitioned=True))
        else:
            # What went wrong may be this one file's trouble, so its twins go on without it.
            if attempt.twins:
                first, *others = attempt.twins
                self._start(replace(attempt, item=first, twins=others))
            if isinstance(value, Failure):
                self._ledger.close(item, error=value.error)
            else:
                self._look_again(replace(attempt, twins=()))

    def _look_again(self, attempt: _Attempt) -> None:
        """A worker did not find what we saw: the file is gone, changed, or only on this host."""
        before = attempt.item
        now = replace(before, source=replace(before.source, stamp="")).hashed()
        if now.error:
            self._ledger.close(now, error=f"{now.error} (it vanished during the scan)")
        elif now.fingerprint == before.fingerprint and not attempt.sent:
            self._start(replace(attempt, sent=True))
        elif attempt.changes < _MAX_CHANGES:
            self._start(replace(attempt, item=now, changes=attempt.changes + 1))
        else:
            self._ledger.close(now, error="keeps changing; scan it again once it has been written")


def _too_large(attempts: Sequence[_Attempt], memory: int) -> list[bool]:
    """Which datasets go by partitions. Deciding may take a look into the file."""

    def decide(item: Item) -> bool:
        return needs_partitions(item.source, item.settings.detector, bool(item.reference), memory)

    items = [attempt.item for attempt in attempts]
    remote = [item for item in items if is_url(item.source.url) and not item.source.member]
    with ThreadPoolExecutor(_REMOTE_THREADS) as pool:
        decided = dict(zip(remote, pool.map(decide, remote), strict=True))
    return [decided[item] if item in decided else decide(item) for item in items]


def _could_be_partitioned(attempt: _Attempt) -> bool:
    item = attempt.item
    scalable = item.settings.detector.sampled or item.reference is not None
    return scalable and not attempt.partitioned and needed_bytes(item.source) is not None
