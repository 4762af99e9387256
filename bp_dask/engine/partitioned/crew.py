"""Run the stages of one table on the workers, whether or not they see the store."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from itertools import islice
from typing import Any, NamedTuple

from bp_dask.engine.partitioned.scratch import Scratch
from bp_dask.engine.runner import Runner
from bp_dask.engine.tasks import Failure, Task
from bp_dask.errors import DatasetError
from bp_dask.store.runs import RunWriter
from bp_dask.tables.partitions.pieces import Piece

_QUEUED_PER_THREAD = 32


class Job(NamedTuple):
    """`call(fetch())`. Only `fetch` touches files, so it can run on the submitter instead."""

    call: Callable[[Any], Any]
    fetch: Callable[[], Any]
    seconds: float = 0.2
    nbytes: int = 0


def piece_job(call: Callable[[Any], Any], piece: Piece) -> Job:
    """Return the job that applies `call` to what a piece fetches."""
    return Job(call, piece.fetch, 0.01 + piece.nbytes / 1e8, piece.nbytes)


class Saving(NamedTuple):
    """A job's value with files to write: by its worker if that can, or else by the submitter."""

    value: Any
    save: Callable[[], object]


class Crew:
    """The workers, as one table's stages use them. The first job that fails ends the table."""

    def __init__(
        self,
        name: str,
        runner: Runner,
        run: RunWriter,
        advance: Callable[[float], None] = lambda _: None,
    ) -> None:
        self.name = name
        self.runner = runner
        self.scratch = Scratch(run.store)
        self._writer = run
        self._advance = advance
        self._done = 0.0
        self._began = time.monotonic()

    @cached_property
    def on_cluster(self) -> bool:
        """Whether there are worker processes. Left to us, a table this large repays them."""
        placement = self.runner.placement
        alone = placement.workers is None and not placement.remote and placement.local_workers == 1
        return placement.workers != 0 and not alone and self.runner.client is not None

    @cached_property
    def shared(self) -> bool:
        """Whether every worker sees the store."""
        if not self.on_cluster or not self.runner.placement.remote:
            return True
        from bp_dask.engine.partitioned.graphs import all_see_store

        return all_see_store(self.runner.client, self._writer)

    def each(self, stage: str, jobs: Sequence[Job], share: float = 0) -> Iterator[tuple[int, Any]]:
        """Yield each job's number and value as it comes. The stage is `share` of all the work."""
        tasks = (self._task(f"{stage} {i + 1}", job) for i, job in enumerate(jobs))
        return self._run(tasks, share / max(len(jobs), 1))

    def all(self, stage: str, jobs: Sequence[Job], share: float = 0) -> list[Any]:
        """Return the jobs' values in order."""
        values = dict(self.each(stage, jobs, share))
        return [values[number] for number in range(len(jobs))]

    def calls(self, stage: str, calls: Sequence[Callable[[], Any]], seconds: float) -> list[Any]:
        """Return the values of calls that need no help with files, in order."""
        tasks = (Task(f"{self.name}: {stage}", call, seconds) for call in calls)
        values = dict(self._run(tasks, 0))
        return [values[number] for number in range(len(calls))]

    def check_time(self) -> None:
        """Hold the table as a whole to the run's timeout."""
        timeout = self.runner.timeout
        if timeout is not None and time.monotonic() - self._began > timeout:
            raise DatasetError(Failure.timed_out(timeout).error)

    def _task(self, label: str, job: Job) -> Task:
        name = f"{self.name}: {label}"
        if self.shared:
            return Task(name, partial(_fetch_and_call, job), job.seconds)
        call = partial(_call, job.call)
        return Task(name, call, job.seconds, load=job.fetch, nbytes=job.nbytes)

    def _run(self, tasks: Iterable[Task], step: float) -> Iterator[tuple[int, Any]]:
        # Tasks are queued a few at a time, because what is queued cannot be withdrawn.
        waiting = ((task, number) for number, task in enumerate(tasks))
        numbers = dict(islice(waiting, _QUEUED_PER_THREAD * self.runner.threads))
        errors: dict[int, str] = {}
        for task, value in self.runner.run(list(numbers)):
            number = numbers.pop(task)
            try:
                if isinstance(value, Failure):
                    raise DatasetError(value.error)
                self.check_time()
            except DatasetError as error:
                errors[number] = str(error)
            if errors:
                continue
            for following, place in islice(waiting, 1):
                numbers[following] = place
                self.runner.add(following)
            self._done += step
            self._advance(min(self._done, 1.0))
            yield number, _saved(value)
        if errors:
            raise DatasetError(errors[min(errors)])


def _fetch_and_call(job: Job) -> Any:
    return _saved(job.call(job.fetch()))


def _call(call: Callable[[Any], Any], payload: Any) -> Any:
    return call(payload)


def _saved(value: Any) -> Any:
    if not isinstance(value, Saving):
        return value
    value.save()
    return value.value
