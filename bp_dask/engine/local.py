"""Start and stop worker processes on this machine, leaving the caller's process as it was."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.machinery import ModuleSpec

import dask.config
from distributed import LocalCluster

from bp_dask.engine.forking import environment_kept, start_fork_server
from bp_dask.engine.placement import Placement
from bp_dask.errors import RunError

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


@contextmanager
def local_cluster(placement: Placement) -> Iterator[LocalCluster]:
    """Yield a cluster of one-thread workers that only this machine can reach."""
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
