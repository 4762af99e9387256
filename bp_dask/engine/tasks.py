"""A unit of work, and how one process carries it out. Nothing here needs Dask."""

import ctypes
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

from threadpoolctl import ThreadpoolController

from bp_dask.errors import BPDaskError, RunError
from bp_dask.tables.urls import redact

# Gets the values of a batch where they were computed, and returns what is to be sent back.
Finish = Callable[[list[Any]], list[Any]]

_deadline: ContextVar[float | None] = ContextVar("deadline", default=None)


@dataclass(frozen=True, eq=False)
class Task:
    """A picklable call that can be repeated without harm.

    `seconds` is a rough one-thread cost; it orders and batches tasks. Each of `parts` runs as a
    task of its own, and `call` then gets their values as `parts=`. `load` runs on the submitter
    just before the task is sent, and `call` and every part get its value, of about `nbytes`, as
    `payload=`. `on_parts` runs on the submitter and hears what fraction of the parts is done.
    """

    name: str
    call: Callable[..., Any]
    seconds: float = 0.1
    parts: Sequence[Callable[..., Any]] = ()
    load: Callable[[], Any] | None = None
    nbytes: int = 0
    on_parts: Callable[[float], None] | None = None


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


def deadline() -> float | None:
    """Return the `time.monotonic()` value at which the calling task runs out of time."""
    return _deadline.get()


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

    # Loading or compiling the core is the machine's cost, so it counts against no timeout.
    warm_up(on_compile)
    return [attempt(partial(_ONE_THREAD.call, call), timeout) for call in calls]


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


def gather_parts(call: Callable[..., Any], parts: Sequence[Any]) -> Callable[[], Any]:
    """Bind the values of a task's parts to its call; one failed part fails the task."""
    for part in parts:
        if isinstance(part, Failure):
            return partial(Failure, part.error, part.memory)
    return partial(call, parts=list(parts))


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
        _deadline.set(end)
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
