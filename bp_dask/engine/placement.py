"""Where tasks run."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from bp_dask.errors import UsageError

if TYPE_CHECKING:
    from distributed import Client

# An idle worker takes a third of this, so more workers would leave no room for the tables.
_MIN_WORKER_BYTES = 900 * 2**20


@dataclass(frozen=True)
class Placement:
    """At most one way to reach workers; with none, Dask's configuration and the work decide.

    `workers` is the size of a local cluster, and 0 keeps the work in this process.
    """

    workers: int | None = None
    scheduler: str | None = None
    scheduler_file: str | os.PathLike[str] | None = None
    client: "Client | None" = None

    def __post_init__(self) -> None:
        given = [name for name, value in vars(self).items() if value is not None]
        if len(given) > 1:
            raise UsageError(f"{' and '.join(given)} exclude one another; give only one")
        if self.workers is not None and (type(self.workers) is not int or self.workers < 0):
            raise UsageError(f"workers must be a whole number, 0 or more, not {self.workers!r}")
        for name in ("scheduler", "scheduler_file"):
            # An unset shell variable must not send a cluster's work to this machine.
            if getattr(self, name) == "":
                raise UsageError(f"{name} is empty; name the cluster, or leave it out")
        if not isinstance(self.scheduler, str | None):
            raise UsageError("scheduler must be an address; give a distributed.Client as client")
        if self.client is not None and not hasattr(self.client, "submit"):
            raise UsageError("client must be a distributed.Client; give an address as scheduler")

    @property
    def remote(self) -> bool:
        """Whether the cluster is somebody else's to start and stop."""
        if self.workers is not None:
            return False
        if self.client is not None or self.scheduler or self.scheduler_file:
            return True
        import dask.config

        return bool(dask.config.get("scheduler-address", None))

    @property
    def local_workers(self) -> int:
        """The size that a local cluster gets."""
        if self.workers is not None:
            return max(self.workers, 1)
        from dask.system import CPU_COUNT

        return max(min(CPU_COUNT, _machine_memory() // _MIN_WORKER_BYTES), 1)

    @property
    def local_memory(self) -> int:
        """The bytes that each worker of a local cluster may use."""
        return _machine_memory() // self.local_workers


def reload_configuration() -> None:
    """Take up the DASK_ variables that were set after Dask was imported."""
    import dask.config

    extra = [os.environ["DASK_CONFIG"]] if "DASK_CONFIG" in os.environ else []
    dask.config.update(dask.config.config, dask.config.collect([*dask.config.paths, *extra]))


def _machine_memory() -> int:
    """The memory of this machine, or of its container. Importing Dask's figure takes a second."""
    import psutil

    limits = [psutil.virtual_memory().total]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits)
