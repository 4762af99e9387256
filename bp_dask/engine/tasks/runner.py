"""Run tasks in this process while they are few, and on a cluster when that repays."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from functools import cached_property, partial
from itertools import chain
from typing import TYPE_CHECKING, Any, Self

from bp_dask.engine.cluster.local import start_fork_server
from bp_dask.engine.cluster.placement import Placement
from bp_dask.engine.events import Compiling, Listener, log_event
from bp_dask.engine.tasks.task import (
    Backlog,
    Failure,
    Finish,
    Outcome,
    Task,
    execute,
    load_payloads,
)

if TYPE_CHECKING:
    from distributed import Client

# Local workers need 3 to 5 s to start and import; on two cores that is won back from about here.
REPAYS_SECONDS = 7.0
# What we assume of workers that state no memory limit.
_USUAL_WORKER_BYTES = 4 * 2**30


class Runner:
    """Carries out tasks, each of which succeeds or fails alone.

    >>> with Runner(Placement(workers=0)) as runner:
    ...     [value for _, value in runner.run([Task("power", partial(pow, 2, 5))])]
    [32]
    """

    def __init__(
        self,
        placement: Placement,
        *,
        timeout: float | None = None,
        on_event: Listener = log_event,
    ) -> None:
        self.placement = placement
        self.timeout = timeout
        self.on_event = on_event
        # The seconds that our tasks stood in line for other clients' work, which no timeout counts.
        self.waited = 0.0
        self._backlog = Backlog()
        self._stack = ExitStack()
        self._client: Client | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def client(self) -> "Client":
        """The checked connection; first use connects or starts the local cluster."""
        if self._client is None:
            if not self.placement.remote:
                start_fork_server()
            from bp_dask.engine.cluster.connection import connect

            self._client = self._stack.enter_context(connect(self.placement, self.on_event))
        return self._client

    @property
    def threads(self) -> int:
        """How many tasks could run at once."""
        if self.placement.remote:
            return max(sum(worker["nthreads"] for worker in self._workers), 1)
        return self.placement.local_workers

    @property
    def memory(self) -> int:
        """How many bytes every task can count on."""
        if not self.placement.remote:
            return self.placement.local_memory
        limited = [worker for worker in self._workers if worker["memory_limit"]]
        shares = (worker["memory_limit"] // worker["nthreads"] for worker in limited)
        return min(shares, default=_USUAL_WORKER_BYTES)

    @cached_property
    def _workers(self) -> list[dict[str, Any]]:
        """The workers as we first found them, which is good enough for planning."""
        from bp_dask.engine.cluster.watch import Watch

        return list(Watch(self.client).details.values())

    def add(self, task: Task) -> None:
        """Queue a further task, also from inside the loop over `run`."""
        self._backlog.add(task)

    def run(self, tasks: Iterable[Task] = ()) -> Iterator[Outcome]:
        """Start the largest tasks first, and yield each one's outcome as it comes."""
        return chain.from_iterable(self.run_batches(tasks))

    def run_batches(self, tasks: Iterable[Task], finish: Finish = list) -> Iterator[list[Outcome]]:
        """Like `run`, by batches. `finish` lets a worker write a whole batch at once."""
        for task in tasks:
            self.add(task)
        expected = spent = 0.0
        while self._backlog and not self._needs_cluster(pace=(spent + 1) / (expected + 1)):
            # Imports are paid once, so they must not count towards the pace.
            self._execute([])
            batch, started = self._backlog.pop_batch(1, done=expected), time.monotonic()
            outcomes = self._run_here(batch, finish)
            expected += sum(task.seconds for task in batch)
            spent += time.monotonic() - started
            yield outcomes
        if self._backlog:
            from bp_dask.engine.tasks.dispatch import Dispatcher

            how = finish, self.timeout, self.placement.remote, self.on_event
            dispatcher, before = Dispatcher(self.client, self._backlog, *how), self.waited
            # If our caller stops early, this still runs before the client is closed.
            self._stack.callback(dispatcher.close)
            for outcomes in dispatcher.outcomes():
                self.waited = before + dispatcher.waited
                yield outcomes
            dispatcher.close()

    def _needs_cluster(self, pace: float) -> bool:
        if self._client is not None or self.placement.remote:
            return True
        if self.placement.workers is not None:
            return self.placement.workers > 0
        # Only another process can be stopped wherever it is stuck.
        if self.timeout is not None:
            return True
        return self._backlog.seconds * pace > REPAYS_SECONDS and self.placement.local_workers > 1

    def _run_here(self, batch: list[Task], finish: Finish) -> list[Outcome]:
        ready, failed = load_payloads(batch)
        calls: dict[Task, Callable[[], Any]] = {}
        for task, extra in ready.items():
            if not task.parts:
                calls[task] = partial(task.call, **extra)
            elif isinstance(values := self._run_parts(task, extra), Failure):
                failed.append(Outcome(task, values))
            else:
                calls[task] = partial(task.call, **extra, parts=values)
        return [*failed, *map(Outcome, calls, finish(self._execute(list(calls.values()))))]

    def _run_parts(self, task: Task, extra: dict[str, Any]) -> list[Any] | Failure:
        values: list[Any] = []
        for done, part in enumerate(task.parts, 1):
            joined = task.with_part(values, *self._execute([partial(part, **extra)]))
            if isinstance(joined, Failure):
                return joined
            values = joined
            if task.on_parts:
                task.on_parts(done / len(task.parts))
        return values

    def _execute(self, calls: Sequence[Callable[[], Any]]) -> list[Any]:
        return execute(calls, self.timeout, partial(self.on_event, Compiling()))
