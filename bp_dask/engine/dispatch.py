"""Feed a backlog to a Dask cluster, and tell guilty tasks from innocent ones when workers die."""

import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import count
from queue import Empty, SimpleQueue
from typing import Any

from distributed import Client, Future, KilledWorker, get_worker

from bp_dask.engine.backlog import Backlog
from bp_dask.engine.checks import MEND_PACKAGE, identity, require_identity
from bp_dask.engine.cluster import Watch, lost_scheduler
from bp_dask.engine.events import Compiling, Listener, Notice
from bp_dask.engine.tasks import (
    Failure,
    Finish,
    Outcome,
    Task,
    execute,
    gather_parts,
    load_payloads,
)
from bp_dask.errors import RunError

# Enough queued work to hide the network's delay and to make an adaptive cluster grow.
MIN_IN_FLIGHT = 32
IN_FLIGHT_PER_THREAD = 8
# A batch with payloads holds its tables in the memory of the scheduler until it is done.
LOADED_PER_THREAD = 2
POLL_SECONDS = 1.0

KILLED = (
    "killed its worker each time, also when run alone; the usual cause is lack of memory, "
    "so give the workers more"
)


class Dispatcher:
    """Keeps a bounded number of batches in flight until the backlog is empty."""

    def __init__(
        self,
        client: Client,
        backlog: Backlog,
        finish: Finish,
        timeout: float | None,
        on_event: Listener,
    ) -> None:
        self._client = client
        self._backlog = backlog
        self._finish = finish
        self._timeout = timeout
        self._on_event = on_event
        self._watch = Watch(client, timeout)
        # Keys are new in every run, so the scheduler never answers with an older file's result.
        self._token = uuid.uuid4().hex
        self._numbers = count()
        self._execute = partial(_execute_on_worker, identity(), self._token, timeout)
        self._flying: dict[Future, list[Task]] = {}
        self._loaded: set[Future] = set()
        self._owners: dict[Any, Future] = {}
        self._suspects: deque[Task] = deque()
        self._alone = False
        self._inbox: SimpleQueue[Future | Compiling] = SimpleQueue()
        client.subscribe_topic(self._token, lambda _: self._inbox.put(Compiling()))

    def outcomes(self) -> Iterator[list[Outcome]]:
        """Yield outcomes until nothing is left, including what is added meanwhile."""
        polled = time.monotonic()
        while self._backlog or self._flying or self._suspects:
            yield from self._submit()
            try:
                message = self._inbox.get(timeout=POLL_SECONDS if self._flying else 0)
            except Empty:
                message = None
            if isinstance(message, Compiling):
                self._on_event(message)
            elif message in self._flying:
                yield from self._collect(message)
            if time.monotonic() - polled >= POLL_SECONDS:
                self._watch.poll()
                yield from self._free_frozen_workers()
                polled = time.monotonic()

    def close(self) -> None:
        """Withdraw what is still in flight; the client may be the caller's and live on."""
        for future in list(self._flying):
            self._forget(future)
        if self._client.status == "running":
            with suppress(Exception):
                self._client.unsubscribe_topic(self._token)

    def _submit(self) -> Iterator[list[Outcome]]:
        if not self._flying:
            self._alone = bool(self._suspects) and not self._backlog
            if self._alone:
                yield from self._send([self._suspects.popleft()])
        threads = max(self._watch.threads, 1)
        while (
            self._backlog
            and not self._alone
            and len(self._flying) < max(MIN_IN_FLIGHT, IN_FLIGHT_PER_THREAD * threads)
            and len(self._loaded) < LOADED_PER_THREAD * threads
        ):
            yield from self._send(self._backlog.pop_batch(threads))

    def _send(self, tasks: list[Task]) -> Iterator[list[Outcome]]:
        ready, failed = load_payloads(tasks)
        if failed:
            yield failed
        if not ready:
            return
        batch = list(ready)
        first = batch[0]
        label = first.name if len(batch) == 1 else f"{first.name} and {len(batch) - 1} more"
        submit = partial(self._submit_one, label=label, priority=first.seconds)
        parts: list[Future] = []
        if first.parts:
            # The parts share one copy of the payload. It is a task, not scattered data, so that
            # it survives its worker.
            extra = submit("bp-table", partial(dict, **ready[first]))
            parts = [
                submit("bp-share", partial(_part, self._execute, part), extra)
                for part in first.parts
            ]
            whole = partial(_whole, self._execute, self._finish, first.call)
            future = submit("bp-combine", whole, extra, parts)
        else:
            calls = [partial(task.call, **each) for task, each in ready.items()]
            future = submit("bp-scan", partial(_batch, self._execute, self._finish, calls))
        self._flying[future] = batch
        self._owners.update(dict.fromkeys((each.key for each in (future, *parts)), future))
        if any(ready.values()):
            self._loaded.add(future)
        future.add_done_callback(self._inbox.put)

    def _submit_one(
        self, kind: str, function: Callable[..., Any], *args: Any, label: str, priority: float
    ) -> Future:
        key = (f"{kind}-{self._token}", label, next(self._numbers))
        return self._client.submit(function, *args, key=key, priority=priority, fifo_timeout="1h")

    def _collect(self, future: Future) -> Iterator[list[Outcome]]:
        try:
            values = future.result(timeout=10 * POLL_SECONDS)
        except TimeoutError:
            # Its worker left before we had fetched the value, and Dask is computing it again.
            future.add_done_callback(self._inbox.put)
            return
        except KilledWorker:
            yield from self._blame(future, Failure(KILLED))
            return
        except RunError:
            raise
        except Exception as error:
            if self._client.status != "running" or future.cancelled():
                raise lost_scheduler() from error
            raise RunError(
                f"a worker could not run our task ({error!r}). {MEND_PACKAGE}"
            ) from error
        yield list(map(Outcome, self._forget(future), values))

    def _blame(self, future: Future, failure: Failure) -> Iterator[list[Outcome]]:
        """Dask blames all that was on a lost worker, so only a task that ran alone has failed."""
        batch = self._forget(future)
        if self._alone:
            yield [Outcome(batch[0], failure)]
            return
        if not self._suspects:
            self._on_event(Notice("Workers were lost; their tasks will be run again one by one."))
        self._suspects.extend(batch)

    def _free_frozen_workers(self) -> Iterator[list[Outcome]]:
        """Restart workers on which a task of ours holds the interpreter past its time."""
        if not self._timeout or not self._watch.frozen:
            return
        for worker, keys in self._watch.processing().items():
            futures = {self._owners[key] for key in keys if key in self._owners}
            for future in futures:
                yield from self._blame(future, Failure.timed_out(self._timeout))
            if futures:
                self._watch.restart(worker)

    def _forget(self, future: Future) -> list[Task]:
        batch = self._flying.pop(future)
        self._loaded.discard(future)
        if batch[0].parts:
            self._owners = {key: each for key, each in self._owners.items() if each is not future}
        else:
            del self._owners[future.key]
        future.release()
        return batch


_Execute = Callable[[Sequence[Callable[[], Any]]], list[Any]]


def _execute_on_worker(
    expected: str, topic: str, timeout: float | None, calls: Sequence[Callable[[], Any]]
) -> list[Any]:
    worker = get_worker()
    # A worker that joins in mid-run has missed the checks at the start.
    require_identity(expected, f"worker {worker.address}")
    return execute(calls, timeout, partial(worker.log_event, topic, "compiling"))


def _batch(run: _Execute, finish: Finish, calls: Sequence[Callable[[], Any]]) -> list[Any]:
    return finish(run(calls))


def _part(run: _Execute, call: Callable[..., Any], extra: dict[str, Any]) -> Any:
    return run([partial(call, **extra)])[0]


def _whole(
    run: _Execute, finish: Finish, call: Callable[..., Any], extra: dict[str, Any], parts: list[Any]
) -> list[Any]:
    return finish(run([gather_parts(partial(call, **extra), parts)]))
