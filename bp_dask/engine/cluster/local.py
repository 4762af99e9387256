"""Start and stop worker processes on this machine, leaving the caller's process as it was.

The command line forks them from one process that has imported everything. That process loads while
ours starts the scheduler, a replaced worker is ready at once, and many workers share the libraries'
memory. But Python has only one fork server for each process, and we leave our settings in it, so in
other programs workers are spawned.
"""

import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib.machinery import ModuleSpec
from typing import TYPE_CHECKING

from bp_dask.engine.cluster.placement import Placement
from bp_dask.errors import RunError

if TYPE_CHECKING:
    from distributed import LocalCluster

_CONFIG: dict[str, object] = {
    # Suspects are run again alone, so Dask need not let one file kill four workers first.
    "distributed.scheduler.allowed-failures": 1,
    # Results are tiny, so there is nothing to spill, and a paused worker would never resume.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    # Dask's watch over itself takes time from the workers, which have a core each.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.scheduler.active-memory-manager.start": False,
}
# Libraries read these as they load, which is before a nanny could set them.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


@contextmanager
def local_cluster(placement: Placement) -> Iterator["LocalCluster"]:
    """Yield a cluster of one-thread workers that only this machine can reach."""
    import dask.config
    from distributed import LocalCluster

    config = dict(_CONFIG)
    if start_fork_server():
        config["distributed.worker.multiprocessing-method"] = "forkserver"
    # A nanny writes its worker's variables into the environment of its own process.
    leaked = [
        *dask.config.get("distributed.nanny.pre-spawn-environ"),
        "PYTHONHASHSEED",
        "__DASK_PARENT_PID",
    ]
    with _main_module_hidden(), environment_kept(*leaked), dask.config.set(config):
        try:
            cluster = LocalCluster(
                n_workers=placement.local_workers,
                threads_per_worker=1,
                # Dask would give a worker one core's share, however few workers there are.
                memory_limit=placement.local_memory,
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


class _Server:
    allowed = False
    # Forks inherit the server's environment, so it serves only while that is still ours.
    environment: Mapping[str, str] | None = None


def allow_forking() -> None:
    """Declare that this process is our own program."""
    _Server.allowed = sys.platform == "linux"


def start_fork_server() -> bool:
    """Have the server load in the background, and say whether workers may be forked from it."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if _Server.allowed and _Server.environment is None and in_main_thread:
        from multiprocessing import forkserver

        forkserver.set_forkserver_preload(["bp_dask.engine.preload"])
        # It must import what we import, and not a stray module of the current folder.
        paths = {"PYTHONSAFEPATH": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
        # Ctrl-C reaches the whole process group. Workers inherit this, and leave it to us.
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            with environment_kept(*_ONE_THREAD, *paths):
                os.environ.update(_ONE_THREAD | paths)
                forkserver.ensure_running()
        except OSError:
            return False
        finally:
            signal.signal(signal.SIGINT, handler)
        _Server.environment = dict(os.environ)
    return _Server.environment == os.environ


@contextmanager
def environment_kept(*names: str) -> Iterator[None]:
    """Give these variables their values back at the end."""
    before = {name: os.environ.get(name) for name in names}
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
