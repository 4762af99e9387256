"""Follow a cluster's health, so that nothing waits for it without end."""

import math
import time
from collections.abc import Callable
from typing import Any

import dask.config
from dask.utils import parse_timedelta
from distributed import Client
from distributed.scheduler import heartbeat_interval

from bp_dask.errors import RunError

# A worker that holds the interpreter falls silent. After this many missed heartbeats we work
# around it, which costs little if it was only slow.
_MISSED_BEATS = 4


def worker_seconds() -> float:
    """How long a run waits while the scheduler has no workers."""
    return float(parse_timedelta(dask.config.get("bp.worker-timeout", "60s")))


def silence_seconds() -> float:
    """How long a worker may stay silent beyond a task's timeout; a busy machine is so for less."""
    return float(parse_timedelta(dask.config.get("bp.silence-timeout", "15s")))


def connect_seconds() -> float:
    """How long a run waits for a scheduler to answer."""
    return float(parse_timedelta(dask.config.get("distributed.comm.timeouts.connect")))


def lost_scheduler() -> RunError:
    return RunError(
        "lost the connection to the scheduler. What was finished is stored: start the "
        "scheduler and run the same command again to resume"
    )


class Watch:
    """Knows the workers, and raises when the cluster cannot finish our work."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._staffed = self._active = time.monotonic()
        self._described = -math.inf
        self._heard: dict[str, tuple[float, float]] = {}
        # The threads of each worker, and for how many seconds each silent one has been so.
        self.workers: dict[str, int] = {}
        self.silent: dict[str, float] = {}
        self.details: dict[str, dict[str, Any]] = {}
        self.poll()

    @property
    def threads(self) -> int:
        return sum(self.workers.values())

    @property
    def answering(self) -> list[str]:
        """The workers that are not silent."""
        return [worker for worker in self.workers if worker not in self.silent]

    @property
    def wish(self) -> dict[str, Any]:
        """Arguments of `submit` that keep a task from silent workers, which Dask would use."""
        if self.silent and self.answering:
            return {"workers": self.answering, "allow_other_workers": True}
        return {}

    def poll(self) -> None:
        """Refresh what is known of the workers, as often as they report."""
        now, beat = time.monotonic(), heartbeat_interval(len(self.workers))
        if self.workers and now - self._described < beat:
            return
        self._described = now
        self.details = self.ask("identity", n_workers=-1)["workers"]
        self.workers = {worker: info["nthreads"] for worker, info in self.details.items()}
        if self.workers:
            self._staffed = now
        elif now - self._staffed > worker_seconds():
            raise RunError(
                f"the scheduler has had no workers for {worker_seconds():g} s. Start some with "
                f"`dask worker {self._client.scheduler.address}`, or wait longer by setting "
                "DASK_BP__WORKER_TIMEOUT=10m, and run the same command again"
            )
        self._check_pauses(now)
        self._find_silent(now)

    def _check_pauses(self, now: float) -> None:
        """Dask pauses a worker that is short of memory, and one that is idle stays so."""
        if not (self.details and all(map(_is_stuck, self.details.values()))):
            self._active = now
        elif now - self._active > worker_seconds():
            raise RunError(
                f"every worker has been paused for lack of memory for {worker_seconds():g} s. "
                "Restart them with a higher --memory-limit, and run the same command again"
            )

    def _find_silent(self, now: float) -> None:
        # The scheduler's clock is not ours, but the latest heartbeat shows about what it says.
        latest = max((info["last_seen"] for info in self.details.values()), default=0)
        before, self._heard = self._heard, {}
        for worker, info in self.details.items():
            last, seen = before.get(worker), info["last_seen"]
            self._heard[worker] = last if last and last[0] == seen else (seen, now - latest + seen)
        patience = _MISSED_BEATS * heartbeat_interval(len(self.workers))
        ages = {worker: now - when for worker, (_, when) in self._heard.items()}
        self.silent = {worker: age for worker, age in ages.items() if age > patience}

    def ask(self, operation: str, **arguments: Any) -> Any:
        """Call one of the scheduler's own handlers, none of which may wait for a worker."""
        scheduler = self._client.scheduler
        if self._client.status != "running" or scheduler is None:
            raise lost_scheduler()
        call: Callable[..., Any] = getattr(scheduler, operation)
        try:
            return self._client.sync(call, callback_timeout=2 * connect_seconds(), **arguments)
        except (OSError, RuntimeError) as error:
            raise lost_scheduler() from error


def _is_stuck(worker: dict[str, Any]) -> bool:
    counts = worker.get("metrics", {}).get("task_counts", {})
    return worker.get("status") == "paused" and not counts.get("executing")
