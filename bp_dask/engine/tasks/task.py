"""The unit of work, the order in which tasks start, and how one process carries them out."""

import ctypes
import heapq
import threading
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, wait
from dataclasses import dataclass
from functools import cache, partial
from itertools import count
from typing import Any, NamedTuple

from threadpoolctl import ThreadpoolController

from bp_dask.errors import BPDaskError, RunError
from bp_dask.limits import DEADLINE
from bp_dask.urls import redact

# Gets the values of a batch where they were computed, and returns what is to be sent back.
Finish = Callable[[list[Any]], list[Any]]

# Dask spends a few milliseconds on a task, which is under 1% of a batch this long.
BATCH_SECONDS = 1.0
BATCH_TASKS = 50
BATCH_BYTES = 32 * 2**20


@dataclass(frozen=True, eq=False)
class Task:
    """A picklable call that can be repeated without harm.

    `seconds` is a rough one-thread cost; it orders and batches tasks. Each of `parts` runs as a
    task of its own, and `call` then gets their values as `parts=`. Any `join` makes one value
    of two on the submitter, in order and as they arrive, so that `parts=` holds only one. `load`
    runs on the submitter just before the task is sent, and `call` and every part get its value, of
    about `nbytes`, as `payload=`. `on_parts` runs there too and hears what fraction is done.

    A `call` that is a generator pauses where it yields, and its value is what it returns.
    """

    name: str
    call: Callable[..., Any]
    seconds: float = 0.1
    parts: Sequence[Callable[..., Any]] = ()
    load: Callable[[], Any] | None = None
    nbytes: int = 0
    on_parts: Callable[[float], None] | None = None
    join: Callable[[Any, Any], Any] | None = None

    def with_part(self, values: list[Any], value: Any) -> "list[Any] | Failure":
        """Return the parts' values so far with the next one. One failed part fails the task."""
        if self.join and values and not isinstance(value, Failure):
            values, value = [], attempt(partial(self.join, values[0], value))
        return value if isinstance(value, Failure) else [*values, value]


@dataclass(frozen=True)
class Failure:
    """Stands for the value of a task that raised, ran out of time or killed its worker."""

    error: str
    # Whether lack of memory is the likely cause.
    memory: bool = False

    @classmethod
    def timed_out(cls, timeout: float) -> "Failure":
        return cls(f"timed out after {timeout:g} s; raise --timeout or choose a faster --method")


class Outcome(NamedTuple):
    """A task with its value, or with a `Failure`."""

    task: Task
    value: Any


def attempt(call: Callable[[], Any], timeout: float | None = None) -> Any:
    """Return the value of `call`, or a `Failure`. Only a `RunError` gets through."""
    started = time.monotonic()
    try:
        return call() if timeout is None else _call_within(call, timeout)
    except RunError:
        raise
    except BPDaskError as error:
        return Failure(str(error))
    except MemoryError:
        return Failure("ran out of memory; give the workers more, or use --method rbp", memory=True)
    except Exception as error:
        if timeout is not None and time.monotonic() - started >= timeout:
            return Failure.timed_out(timeout)
        return Failure(redact(f"{type(error).__name__}: {error}"))


def execute(
    calls: Sequence[Callable[[], Any]], timeout: float | None, on_compile: Callable[[], None]
) -> list[Any]:
    """Attempt each call with the core loaded and BLAS held to one thread."""
    from bp_dask.estimators.detector import warm_up
    from bp_dask.pipeline import scan  # noqa: F401 (its stages have kernels of their own)

    # Loading or compiling the core is the machine's cost, so it counts against no timeout.
    if timeout is not None:
        # These load on first use, and may be missing from a cache that holds all the rest.
        import bp_dask.core.outer.peeling
        import bp_dask.core.released  # noqa: F401
    warm_up(on_compile)
    if timeout is None:  # Then the calls share this thread, and with it one limit.
        return _ONE_THREAD.call(partial(_in_turns, calls))
    return [attempt(partial(_ONE_THREAD.call, partial(to_end, call)), timeout) for call in calls]


def to_end(call: Callable[[], Any]) -> Any:
    """Return the value of a call, which may pause."""
    value = call()
    while isinstance(value, Generator):
        value = _resumed(value)
    return value


def _in_turns(calls: Sequence[Callable[[], Any]]) -> list[Any]:
    """Take all calls to their next pause, so that a stage's code stays in the processor's cache."""
    values = list(map(attempt, calls))
    while paused := [i for i, value in enumerate(values) if isinstance(value, Generator)]:
        for i in paused:
            values[i] = attempt(partial(_resumed, values[i]))
    return values


def _resumed(steps: Generator[None, None, Any]) -> Any:
    try:
        next(steps)
    except StopIteration as end:
        return end.value
    return steps


def load_payloads(tasks: Sequence[Task]) -> tuple[dict[Task, dict[str, Any]], list[Outcome]]:
    """Return the extra arguments of the tasks that can start, and the outcomes of the rest."""
    ready, failed = {}, []
    for task in tasks:
        extra = {"payload": attempt(task.load)} if task.load else {}
        if isinstance(extra.get("payload"), Failure):
            failed.append(Outcome(task, extra["payload"]))
        else:
            ready[task] = extra
    return ready, failed


class _OneThread:
    """Holds BLAS to one thread while any task runs in this process.

    Dask supplies the parallelism, and sums split over threads round differently. Some libraries
    keep a limit for each thread, so every task sets it. Others keep one for the process, so only
    the last task out may lift it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._first: Any = None

    def call(self, call: Callable[[], Any]) -> Any:
        with self._lock:
            limit = _thread_pools().limit(limits=1, user_api="blas")
            self._first = self._first if self._users else limit
            self._users += 1
        try:
            return call()
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._first.restore_original_limits()


_ONE_THREAD = _OneThread()


@cache
def _thread_pools() -> ThreadpoolController:
    # Finding the loaded libraries takes milliseconds, as long as a small file does.
    return ThreadpoolController()


def _call_within(call: Callable[[], Any], timeout: float) -> Any:
    """Run `call` in a thread of its own, so that we can walk away from it wherever it sticks."""
    result: Future[Any] = Future()
    end = time.monotonic() + timeout

    def work() -> None:
        DEADLINE.set(end)
        try:
            result.set_result(call())
        except BaseException as error:
            result.set_exception(error)

    thread = threading.Thread(target=work, name="bp-dask task", daemon=True)
    thread.start()
    if not wait([result], timeout).done:
        # The core watches the deadline itself. This stops Python code; a blocked system call
        # costs nothing until it returns, and is stopped then.
        ctypes.pythonapi.PyThreadState_SetAsyncExc(
            ctypes.c_ulong(thread.ident or 0), ctypes.py_object(SystemExit)
        )
        raise TimeoutError
    return result.result()


class Backlog:
    """A queue of tasks by falling cost; equal costs keep their order."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Task]] = []
        self._order = count()
        self.seconds = 0.0

    def __len__(self) -> int:
        return len(self._heap)

    def add(self, task: Task) -> None:
        heapq.heappush(self._heap, (-task.seconds, next(self._order), task))
        self.seconds += task.seconds

    def pop(self) -> Task:
        task = heapq.heappop(self._heap)[2]
        self.seconds -= task.seconds
        return task

    def pop_batch(self, threads: int, done: float = 0) -> list[Task]:
        """Take the next tasks to send as one. Batches shrink towards the end, so none trails.

        A lone worker has nobody to trail. It keeps them even by giving the seconds it has `done`.
        """
        room = min(BATCH_SECONDS, (self.seconds + done) / (4 * max(threads, 1)))
        batch = [self.pop()]
        room -= batch[0].seconds
        nbytes = batch[0].nbytes
        while self._heap and len(batch) < BATCH_TASKS and not batch[0].parts:
            following = self._heap[0][2]
            nbytes += following.nbytes
            if following.parts or following.seconds > room or nbytes > BATCH_BYTES:
                break
            room -= following.seconds
            batch.append(self.pop())
        return batch
