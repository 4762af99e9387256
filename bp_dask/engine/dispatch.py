"""Feed a backlog to a Dask cluster, and tell guilty tasks from innocent ones when workers die."""

import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import count, cycle
from queue import Empty, SimpleQueue
from typing import Any

from distributed import Client, Future, KilledWorker

from bp_dask.engine.backlog import Backlog
from bp_dask.engine.checks import MEND_PACKAGE, identity
from bp_dask.engine.events import Compiling, Listener, Notice
from bp_dask.engine.remote import Terms, pack, run_batch, run_part, run_whole
from bp_dask.engine.tasks import Failure, Finish, Outcome, Task, load_payloads
from bp_dask.engine.watch import Watch, lost_scheduler
from bp_dask.errors import RunError

# Enough queued work to hide the network's delay and to make an adaptive cluster grow.
MIN_IN_FLIGHT = 32
IN_FLIGHT_PER_THREAD = 8
# The scheduler holds the payloads of a batch until that batch is done.
LOADED_BYTES = 256 * 2**20
POLL_SECONDS = 1.0

KILLED = Failure(
    "killed its worker each time, also when run alone; the usual cause is lack of memory, "
    "so give the workers more",
    memory=True,
)


@dataclass
class _Flight:
    """A batch that Dask has, with the futures of its parts if it is one task in parts."""

    tasks: list[Task]
    parts: list[Future]
    # Fetching would wait for ever for a value that was lost with the last worker.
    fetch_seconds: float = 5.0
    unfetched: bool = False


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
        self._on_event = on_event
        self._watch = Watch(client, timeout)
        # Keys are new in every run, so the scheduler never answers with an older file's result.
        self._token = uuid.uuid4().hex
        self._numbers = count()
        self._terms = Terms(identity(), self._token, timeout, pack(finish))
        self._flying: dict[Future, _Flight] = {}
        self._loaded = 0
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
                self._review_flights()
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
            and (self._loaded < LOADED_BYTES or len(self._flying) < 2)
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
            extra: Any = pack(ready[first])
            homes: list[str | None] = []
            if first.load:
                extra = submit("bp-table", partial(bytes, extra))
                # Dask would start every part on the worker that holds the payload.
                homes = [home for home, n in self._watch.workers.items() for _ in range(n)]
            for part, home in zip(first.parts, cycle(homes or [None])):
                share = partial(run_part, self._terms, pack(part))
                parts.append(submit("bp-share", share, extra, home=home))
            whole = partial(run_whole, self._terms, pack(first.call))
            future = submit("bp-combine", whole, extra, parts)
        else:
            calls = [partial(task.call, **each) for task, each in ready.items()]
            future = submit("bp-scan", partial(run_batch, self._terms, pack(calls)))
        self._flying[future] = _Flight(batch, parts)
        self._loaded += sum(task.nbytes for task in batch)
        future.add_done_callback(self._inbox.put)

    def _submit_one(
        self,
        kind: str,
        function: Callable[..., Any],
        *args: Any,
        label: str,
        priority: float,
        home: str | None = None,
    ) -> Future:
        # A file's name need not be valid Unicode, but a key must be.
        readable = label.encode(errors="backslashreplace").decode()
        key = (f"{kind}-{self._token}", readable, next(self._numbers))
        wish: dict[str, Any] = {"workers": [home], "allow_other_workers": True} if home else {}
        try:
            return self._client.submit(
                function, *args, key=key, priority=priority, fifo_timeout="1h", **wish
            )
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
            values = future.result(timeout=flight.fetch_seconds)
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
        yield list(map(Outcome, self._forget(future), values))

    def _review_flights(self) -> None:
        for future, flight in self._flying.items():
            if flight.unfetched:
                self._inbox.put(future)
            if flight.parts and (tell := flight.tasks[0].on_parts):
                tell(sum(part.done() for part in flight.parts) / len(flight.parts))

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
        if not self._terms.timeout or not self._watch.frozen:
            return
        for worker, keys in self._watch.processing().items():
            futures = [
                future
                for future, flight in self._flying.items()
                if any(each.key in keys for each in (future, *flight.parts))
            ]
            for future in futures:
                yield from self._blame(future, Failure.timed_out(self._terms.timeout))
            if futures:
                self._watch.restart(worker)

    def _forget(self, future: Future) -> list[Task]:
        flight = self._flying.pop(future)
        self._loaded -= sum(task.nbytes for task in flight.tasks)
        for each in (future, *flight.parts):
            each.release()
        return flight.tasks
