"""Reach a cluster or start a local one, and never wait for it without end."""

import json
import logging
import os
import sys
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import dask.config
from dask.utils import parse_timedelta
from distributed import Client, LocalCluster

from bp_dask.engine.checks import check_packages
from bp_dask.engine.events import Connected, Listener, Notice
from bp_dask.engine.placement import Placement
from bp_dask.errors import RunError

# A healthy worker reports at least every 5 s; this much silence is not a busy machine.
SILENCE_SECONDS = 15.0

_LOCAL_CONFIG = {
    # Suspects are run again alone, so Dask need not let one file kill four workers first.
    "distributed.scheduler.allowed-failures": 1,
    # Results are tiny, so there is nothing to spill, and a paused worker would never resume.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    "distributed.worker.profile.enabled": False,
}


@contextmanager
def connect(placement: Placement, on_event: Listener) -> Iterator[Client]:
    """Yield a client whose cluster has workers with our package; close only what we opened."""
    with open_client(placement) as client:
        threads = wait_for_workers(client, on_event)
        if placement.remote:
            for check in check_packages(client):
                if check.level == "error":
                    raise RunError(check.text)
                if check.level == "warning":
                    on_event(Notice(check.text))
        local = not placement.remote
        on_event(Connected(len(threads), sum(threads.values()), dashboard(client, local), local))
        yield client


@contextmanager
def open_client(placement: Placement) -> Iterator[Client]:
    """Yield a client for the placement, whatever the state of its workers."""
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        # Sending tables through the scheduler is deliberate: scattered data dies with its worker.
        warnings.filterwarnings("ignore", "Sending large graph")
        if placement.client is not None:
            if placement.client.status != "running" or placement.client.asynchronous:
                raise RunError("the client must be a synchronous Client that is still open")
            yield placement.client
            return
        if placement.remote:
            client = _reach(placement)
        else:
            cluster = stack.enter_context(_local_cluster(placement.local_workers))
            client = Client(cluster, set_as_default=False)
        stack.callback(_close, client)
        yield client


def wait_for_workers(client: Client, on_event: Listener) -> dict[str, int]:
    """Return each worker's number of threads, as soon as there is a worker."""
    watch = Watch(client)
    if not watch.workers:
        on_event(Notice(f"The scheduler has no workers; waiting up to {_patience():g} s for one."))
        # An adaptive cluster starts workers only when there is something to do.
        demand = client.submit(time.time, key=f"bp-wait-{uuid.uuid4().hex}")
        try:
            while not watch.workers:
                time.sleep(0.2)
                watch.poll()
        finally:
            demand.release()
    return watch.workers


def dashboard(client: Client, local: bool) -> str | None:
    """Return the link to the dashboard, which a scheduler serves only if it has bokeh."""
    if local and not find_spec("bokeh"):
        return None
    with suppress(KeyError):
        return str(client.dashboard_link)
    return None


def lost_scheduler() -> RunError:
    return RunError(
        "lost the connection to the scheduler. What was finished is stored: start the "
        "scheduler and run the same command again to resume"
    )


class Watch:
    """Follows a cluster's health, and raises when it cannot finish our work."""

    def __init__(self, client: Client, timeout: float | None = None) -> None:
        self._client = client
        self._timeout = timeout
        self._staffed = time.monotonic()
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
        elif now - self._staffed > _patience():
            raise RunError(
                f"the scheduler has had no workers for {_patience():g} s. Start some with "
                f"`dask worker {self._client.scheduler.address}`, or wait longer by setting "
                "DASK_BP__WORKER_TIMEOUT=10m, and run the same command again"
            )
        if self._timeout:
            self._find_frozen(now, self._timeout + SILENCE_SECONDS)

    def processing(self) -> dict[str, list[Any]]:
        """Return the keys of the tasks that each frozen worker holds."""
        return self._ask("processing", workers=self.frozen)

    def restart(self, worker: str) -> None:
        """Have a worker's nanny replace it; one without a nanny is dropped from the cluster."""
        self._heard.pop(worker, None)
        self._ask(
            "restart_workers", workers=[worker], timeout=5, on_error="return", stimulus_id="bp-dask"
        )

    def _find_frozen(self, now: float, silence: float) -> None:
        # Only changes of `last_seen` count, since the scheduler's clock is not ours.
        heard = {}
        for worker, info in self._ask("identity", n_workers=-1)["workers"].items():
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
            return self._client.sync(call, callback_timeout=2 * _connect_seconds(), **arguments)
        except (OSError, RuntimeError) as error:
            raise lost_scheduler() from error


def _patience() -> float:
    return float(parse_timedelta(dask.config.get("bp.worker-timeout", "60s")))


def _connect_seconds() -> float:
    return float(parse_timedelta(dask.config.get("distributed.comm.timeouts.connect")))


def _reach(placement: Placement) -> Client:
    address = placement.scheduler or dask.config.get("scheduler-address", None)
    if placement.scheduler_file:
        address = _address_in(Path(placement.scheduler_file))
    try:
        with warnings.catch_warnings():
            # Our own check follows, covers more packages and says what to do.
            warnings.filterwarnings("ignore", "Mismatched versions")
            return Client(address, timeout=_connect_seconds(), set_as_default=False)
    except Exception as error:
        cure = "Check the address and that `dask scheduler` runs there"
        if str(address).startswith("tls://"):
            cure += ", and the certificates in Dask's settings under distributed.comm.tls"
        else:
            cure += "; one with TLS needs a tls:// address"
        raise RunError(f"cannot reach the scheduler at {address} ({error}). {cure}") from error


def _address_in(path: Path) -> str:
    """Read a scheduler file, which Dask itself would wait for without end."""
    end = time.monotonic() + _connect_seconds()
    while True:
        try:
            return str(json.loads(path.read_text())["address"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            if time.monotonic() > end:
                raise RunError(
                    f"cannot read a scheduler's address from {path} ({error}). "
                    f"Start one with `dask scheduler --scheduler-file {path}`"
                ) from error
            time.sleep(0.2)


def _close(client: Client) -> None:
    with suppress(OSError, RuntimeError):
        client.close(timeout=5)


@contextmanager
def _local_cluster(workers: int) -> Iterator[LocalCluster]:
    with _main_module_hidden(), _environment_kept(), dask.config.set(_LOCAL_CONFIG):
        try:
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                silence_logs=logging.CRITICAL,
            )
        except (OSError, RuntimeError) as error:
            raise RunError(
                f"cannot start local workers ({error}); --workers 0 runs without them"
            ) from error
        try:
            yield cluster
        finally:
            with suppress(OSError, RuntimeError):
                cluster.close(timeout=20)


@contextmanager
def _main_module_hidden() -> Iterator[None]:
    """Keep new workers from running the user's script again, guarded or not.

    `multiprocessing` imports the parent's main module in each child, unless its spec is named
    "__main__". Workers need nothing from it. This lasts as long as the cluster, because a
    nanny may restart its worker at any time.
    """
    main = sys.modules["__main__"]
    spec = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec


@contextmanager
def _environment_kept() -> Iterator[None]:
    """Undo the thread limits that a nanny writes into its own process's environment."""
    names = dask.config.get("distributed.nanny.pre-spawn-environ")
    before = {name: os.environ.get(name) for name in names}
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
