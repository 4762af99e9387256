"""Feed a backlog to a Dask cluster, and tell guilty tasks from innocent ones when workers die."""

import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import count, cycle
from queue import Empty, SimpleQueue
from typing import Any

from distributed import Client, Future, KilledWorker

from bp_dask.engine.cluster.checks import MEND_PACKAGE, identity
from bp_dask.engine.cluster.silence import Hold, holds, restart
from bp_dask.engine.cluster.watch import Watch, lost_scheduler, silence_seconds
from bp_dask.engine.events import Compiling, Listener, Notice
from bp_dask.engine.tasks.task import Backlog, Failure, Finish, Outcome, Task, load_payloads
from bp_dask.engine.tasks.worker import Terms, pack, run_batch, run_part, run_whole
from bp_dask.errors import RunError
from bp_dask.wording import and_more

# Enough queued work to hide the network's delay and to make an adaptive cluster grow.
MIN_IN_FLIGHT = 32
IN_FLIGHT_PER_THREAD = 8
# The scheduler holds the payloads of a batch until that batch is done.
LOADED_BYTES = 256 * 2**20
POLL_SECONDS = 0.5

KILLED = Failure(
    "killed its worker each time, also when run alone; the usual cause is lack of memory, "
    "so give the workers more",
    memory=True,
)


@dataclass
class _Flight:
    """A batch that Dask has, with all its futures. It is known by the one to be fetched next.

    The `parts` of a task are fetched in order, so that no worker has to hold them all.
    """

    tasks: list[Task]
    futures: list[Future] = field(default_factory=list)
    parts: deque[Future] = field(default_factory=deque)
    # The values of the parts that were fetched, and what they share with the task's own call.
    values: list[Any] = field(default_factory=list)
    extra: bytes | Future = b""
    # Fetching would wait for ever for a value that was lost with the last worker.
    fetch_seconds: float = 2.0
    unfetched: bool = False
    # When we first saw it running on each worker that has been silent since.
    stalled: dict[str, float] = field(default_factory=dict)


class Dispatcher:
    """Keeps a bounded number of batches in flight until the backlog is empty.

    On a cluster that is `shared`, other clients may have work too.
    """

    def __init__(
        self,
        client: Client,
        backlog: Backlog,
        finish: Finish,
        timeout: float | None,
        shared: bool,
        on_event: Listener,
    ) -> None:
        self._client = client
        self._backlog = backlog
        self._on_event = on_event
        self._shared = shared
        self._watch = Watch(client)
        # Keys are new in every run, so the scheduler never answers with an older file's result.
        self._token = uuid.uuid4().hex
        self._numbers = count()
        self._terms = Terms(identity(), self._token, timeout, pack(finish), shared or bool(timeout))
        self._flying: dict[Future, _Flight] = {}
        self._loaded = 0
        self._suspects: deque[Task] = deque()
        self._alone = False
        self._moved: set[Task] = set()
        self._collected = time.monotonic()
        self._closed = False
        self.waited = 0.0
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
                yield from self._leave_silent_workers()
                self._review_flights()
                polled = time.monotonic()

    def close(self) -> None:
        """Withdraw what is still in flight; the client may be the caller's and live on."""
        for future in list(self._flying):
            self._forget(future)
        if self._client.status == "running" and not self._closed:
            self._closed = True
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
            and (self._loaded < LOADED_BYTES or len(self._flying) < 2)
        ):
            yield from self._send(self._backlog.pop_batch(threads))

    def _send(self, tasks: list[Task]) -> Iterator[list[Outcome]]:
        ready, failed = load_payloads(tasks)
        if failed:
            yield failed
        if not ready:
            return
        flight = _Flight(list(ready))
        first, submit = flight.tasks[0], partial(self._submit_one, flight)
        if first.parts:
            # The parts share one copy of the payload. It is a task, not scattered data, so that
            # it survives its worker.
            flight.extra = pack(ready[first])
            homes: list[str | None] = []
            if first.load:
                flight.extra = submit("bp-table", partial(bytes, flight.extra))
                # Dask would start every part on the worker that holds the payload.
                threads = self._watch.workers
                homes = [home for home in self._watch.answering for _ in range(threads[home])]
            for part, home in zip(first.parts, cycle(homes or [None])):
                share = partial(run_part, self._terms, pack(part))
                flight.parts.append(submit("bp-share", share, flight.extra, home=home))
            future = flight.parts[0]
        else:
            calls = [partial(task.call, **each) for task, each in ready.items()]
            future = submit("bp-scan", partial(run_batch, self._terms, pack(calls)))
        self._loaded += sum(task.nbytes for task in flight.tasks)
        self._await(future, flight)

    def _await(self, future: Future, flight: _Flight) -> None:
        self._flying[future] = flight
        future.add_done_callback(self._inbox.put)

    def _submit_one(
        self,
        flight: _Flight,
        kind: str,
        function: Callable[..., Any],
        *args: Any,
        home: str | None = None,
    ) -> Future:
        first = flight.tasks[0]
        label, priority = first.name + and_more(len(flight.tasks) - 1), first.seconds
        # A file's name need not be valid Unicode, but a key must be.
        readable = label.encode(errors="backslashreplace").decode()
        key = (f"{kind}-{self._token}", readable, next(self._numbers))
        wish = {"workers": [home], "allow_other_workers": True} if home else self._watch.wish
        # Any priority would put all our tasks before those of other clients.
        order = (
            {"fifo_timeout": 0} if self._shared else {"priority": priority, "fifo_timeout": "1h"}
        )
        try:
            flight.futures.append(self._client.submit(function, *args, key=key, **order, **wish))
            return flight.futures[-1]
        except Exception as error:
            if self._client.status != "running":
                raise lost_scheduler() from error
            raise

    def _collect(self, future: Future) -> Iterator[list[Outcome]]:
        flight = self._flying[future]
        flight.unfetched = not future.done()
        if flight.unfetched:
            # Its worker left before we had fetched the value, and Dask is computing it again.
            return
        try:
            seconds, values = future.result(timeout=flight.fetch_seconds)
        except TimeoutError:
            flight.unfetched = True
            flight.fetch_seconds *= 2
            return
        except KilledWorker:
            yield from self._blame(future, KILLED)
            return
        except RunError:
            raise
        except Exception as error:
            if self._client.status != "running" or future.cancelled():
                raise lost_scheduler() from error
            raise RunError(
                f"a worker could not run our task ({error!r}). {MEND_PACKAGE}"
            ) from error
        if self._shared:
            before, self._collected = self._collected, time.monotonic()
            self.waited += max(self._collected - before - seconds, 0)
        if flight.parts:
            yield from self._take_part(future, *values)
        else:
            yield list(map(Outcome, self._forget(future), values))

    def _take_part(self, future: Future, value: Any) -> Iterator[list[Outcome]]:
        """Go on to the next part, or after the last to the task's own call."""
        flight = self._flying[future]
        [task] = flight.tasks
        values = task.with_part(flight.values, value)
        if isinstance(values, Failure):
            self._forget(future)
            yield [Outcome(task, values)]
            return
        del self._flying[future]
        flight.futures.remove(flight.parts.popleft())
        future.release()
        flight.values = values
        if flight.parts:
            self._await(flight.parts[0], flight)
        else:
            whole = partial(run_whole, self._terms, pack(partial(task.call, parts=values)))
            self._await(self._submit_one(flight, "bp-combine", whole, flight.extra), flight)

    def _review_flights(self) -> None:
        for future, flight in self._flying.items():
            if flight.unfetched:
                self._inbox.put(future)
            task = flight.tasks[0]
            if task.parts and task.on_parts:
                task.on_parts(1 - sum(not part.done() for part in flight.parts) / len(task.parts))

    def _blame(self, future: Future, failure: Failure) -> Iterator[list[Outcome]]:
        """Dask blames all that was on a lost worker, so only a task that ran alone has failed."""
        batch = self._forget(future)
        if self._alone:
            yield [Outcome(batch[0], failure)]
            return
        if not self._suspects:
            self._on_event(Notice("Workers were lost; their tasks will be run again one by one."))
        self._suspects.extend(batch)

    def _leave_silent_workers(self) -> Iterator[list[Outcome]]:
        """Take our work from workers that hold the interpreter, and restart those that we froze."""
        if not self._terms.marked:
            return
        futures = [each for flight in self._flying.values() for each in flight.futures]
        found = holds(self._watch, futures, self._token)
        for flight in self._flying.values():
            keys = {each.key for each in flight.futures}
            flight.stalled = {
                hold.worker: flight.stalled.get(hold.worker, time.monotonic())
                for hold in found
                if keys & hold.running
            }
        for hold in found:
            frozen = [
                future for future, flight in self._flying.items() if self._is_frozen(flight, hold)
            ]
            if frozen and self._terms.timeout:
                if hold.is_ours or not self._shared:
                    guilty = [each for future in frozen for each in self._flying[future].futures]
                    restart(self._client, hold.worker, guilty)
                for future in frozen:
                    yield from self._blame(future, Failure.timed_out(self._terms.timeout))
                return
            for future, flight in list(self._flying.items()):
                if future in self._flying and self._is_better_elsewhere(flight, hold):
                    self._moved.update(flight.tasks if flight.stalled else ())
                    yield from self._send(self._forget(future))

    def _is_frozen(self, flight: _Flight, hold: Hold) -> bool:
        timeout, since = self._terms.timeout, flight.stalled.get(hold.worker)
        if not timeout or since is None:
            return False
        return time.monotonic() - since > timeout and hold.seconds > timeout + silence_seconds()

    def _is_better_elsewhere(self, flight: _Flight, hold: Hold) -> bool:
        if not self._watch.answering:
            return False
        keys = {each.key for each in flight.futures}
        if flight.stalled:
            # It may be the very task that holds the interpreter, and would do so anywhere.
            may_be_held_up = hold.worker in flight.stalled and self._shared and not hold.is_ours
            if not may_be_held_up or self._moved.intersection(flight.tasks):
                return False
        elif not keys & (hold.waiting | hold.finished):
            return False
        done = flight.values or any(map(Future.done, flight.parts))
        begun = flight.stalled or keys & hold.finished or done
        # What is begun is lost by a move, so it is worth waiting for as long as it takes to redo.
        return not begun or hold.seconds > sum(task.seconds for task in flight.tasks)

    def _forget(self, future: Future) -> list[Task]:
        flight = self._flying.pop(future)
        self._loaded -= sum(task.nbytes for task in flight.tasks)
        for each in flight.futures:
            each.release()
        return flight.tasks
