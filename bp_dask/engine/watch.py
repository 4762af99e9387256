"""Follow a cluster's health, so that nothing waits for it without end."""

import time
from collections.abc import Callable
from typing import Any

import dask.config
from dask.utils import parse_timedelta
from distributed import Client

from bp_dask.errors import RunError

# A healthy worker reports at least every 5 s; this much silence is not a busy machine.
SILENCE_SECONDS = 15.0
# The description of every worker is long on a large cluster, so it is fetched less often.
_DESCRIBE_SECONDS = 3.0


def worker_seconds() -> float:
    """How long a run waits while the scheduler has no workers."""
    return float(parse_timedelta(dask.config.get("bp.worker-timeout", "60s")))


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

    def __init__(self, client: Client, timeout: float | None = None) -> None:
        self._client = client
        self._timeout = timeout
        self._staffed = self._listened = self._active = time.monotonic()
        self._heard: dict[str, tuple[float, float]] = {}
        self.workers: dict[str, int] = {}
        self.threads = 0
        self.frozen: list[str] = []
        self.poll()

    def poll(self) -> None:
        """Refresh `workers`, `threads` and `frozen`."""
        self.workers = self._ask("ncores")
        self.threads = sum(self.workers.values())
        now = time.monotonic()
        if self.workers:
            self._staffed = now
        elif now - self._staffed > worker_seconds():
            raise RunError(
                f"the scheduler has had no workers for {worker_seconds():g} s. Start some with "
                f"`dask worker {self._client.scheduler.address}`, or wait longer by setting "
                "DASK_BP__WORKER_TIMEOUT=10m, and run the same command again"
            )
        self.frozen = []
        if now - self._listened >= _DESCRIBE_SECONDS:
            self._listened = now
            self._check_pauses(now)
            if self._timeout:
                self._find_frozen(now, self._timeout + SILENCE_SECONDS)

    def describe_workers(self, count: int = -1) -> dict[str, dict[str, Any]]:
        """Return what the scheduler knows of each worker, or of the first `count`."""
        return self._ask("identity", n_workers=count)["workers"]

    def processing(self) -> dict[str, list[Any]]:
        """Return the keys of the tasks that each frozen worker holds."""
        return self._ask("processing", workers=self.frozen)

    def restart(self, worker: str) -> None:
        """Have a worker's nanny replace it; one without a nanny is dropped from the cluster."""
        self._heard.pop(worker, None)
        self._ask(
            "restart_workers", workers=[worker], timeout=5, on_error="return", stimulus_id="bp-dask"
        )

    def _check_pauses(self, now: float) -> None:
        """Dask pauses a worker that is short of memory, and one that is idle stays so."""
        # One worker nearly always settles it.
        stuck = all(all(map(_is_stuck, self.describe_workers(n).values())) for n in (1, -1))
        if not (stuck and self.workers):
            self._active = now
        elif now - self._active > worker_seconds():
            raise RunError(
                f"every worker has been paused for lack of memory for {worker_seconds():g} s. "
                "Restart them with a higher --memory-limit, and run the same command again"
            )

    def _find_frozen(self, now: float, silence: float) -> None:
        # Only changes of `last_seen` count, since the scheduler's clock is not ours.
        heard = {}
        for worker, info in self.describe_workers().items():
            last = self._heard.get(worker)
            heard[worker] = (
                last if last and last[0] == info["last_seen"] else (info["last_seen"], now)
            )
        self._heard = heard
        self.frozen = [worker for worker, (_, when) in heard.items() if now - when > silence]

    def _ask(self, operation: str, **arguments: Any) -> Any:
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
