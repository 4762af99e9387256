"""Reach a cluster or start a local one, and never wait for it without end."""

import json
import time
import uuid
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import dask.config
from distributed import Client

from bp_dask.engine.cluster.checks import check_packages
from bp_dask.engine.cluster.local import local_cluster
from bp_dask.engine.cluster.placement import Placement
from bp_dask.engine.cluster.watch import Watch, connect_seconds, worker_seconds
from bp_dask.engine.events import Connected, Listener, Notice
from bp_dask.errors import RunError
from bp_dask.urls import redact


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
            cluster = stack.enter_context(local_cluster(placement))
            client = Client(cluster, set_as_default=False)
        stack.callback(_close, client)
        yield client


def wait_for_workers(client: Client, on_event: Listener) -> dict[str, int]:
    """Return each worker's number of threads, as soon as there is a worker."""
    watch = Watch(client)
    if not watch.workers:
        on_event(
            Notice(f"The scheduler has no workers; waiting up to {worker_seconds():g} s for one.")
        )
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


class _Client(Client):
    """Closes itself if it cannot start. Dask's would stay half open, and hang as Python exits."""

    def start(self, **arguments: Any) -> None:
        try:
            super().start(**arguments)
        except BaseException:
            _close(self)
            raise


def _reach(placement: Placement) -> Client:
    address = placement.scheduler or dask.config.get("scheduler-address", None)
    if placement.scheduler_file:
        address = _address_in(Path(placement.scheduler_file))
    try:
        with warnings.catch_warnings():
            # Our own check follows, covers more packages and says what to do.
            warnings.filterwarnings("ignore", "Mismatched versions")
            return _Client(address, timeout=connect_seconds(), set_as_default=False)
    except Exception as error:
        raise RunError(_unreachable(str(address), error)) from error


def _unreachable(address: str, error: Exception) -> str:
    cause, cure = str(error), "Check the address and that `dask scheduler` runs there"
    if address.startswith("http"):
        cause, cure = "that is a dashboard's address", "Give the one that starts tcp:// or tls://"
    elif not address.startswith("tls://"):
        cure += "; one with TLS needs a tls:// address"
    elif dask.config.get("distributed.comm.tls.ca-file", None):
        cure += ", and the certificates in Dask's settings under distributed.comm.tls"
    else:
        cause = "Dask's settings name no certificates"
        cure = "Set DASK_CONFIG to the file that names them under distributed.comm.tls"
    return redact(f"cannot reach the scheduler at {address} ({cause}). {cure}")


def _address_in(path: Path) -> str:
    """Read a scheduler file, which Dask itself would wait for without end."""
    end = time.monotonic() + connect_seconds()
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
