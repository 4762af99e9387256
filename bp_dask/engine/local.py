"""Start and stop worker processes on this machine, leaving the caller's process as it was."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.machinery import ModuleSpec
from typing import TYPE_CHECKING

import dask.config

from bp_dask.engine.placement import Placement
from bp_dask.errors import RunError

if TYPE_CHECKING:
    from distributed import LocalCluster

_CONFIG = {
    # Suspects are run again alone, so Dask need not let one file kill four workers first.
    "distributed.scheduler.allowed-failures": 1,
    # Results are tiny, so there is nothing to spill, and a paused worker would never resume.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    "distributed.worker.profile.enabled": False,
}


@contextmanager
def local_cluster(placement: Placement) -> Iterator["LocalCluster"]:
    """Yield a cluster of one-thread workers that only this machine can reach."""
    from distributed import LocalCluster

    with _main_module_hidden(), _environment_kept(), dask.config.set(_CONFIG):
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
