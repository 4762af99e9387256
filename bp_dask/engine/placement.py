"""Where tasks run."""

from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING

from bp_dask.errors import UsageError

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class Placement:
    """At most one way to reach workers; with none, Dask's configuration and the work decide.

    `workers` is the size of a local cluster, and 0 keeps the work in this process.
    """

    workers: int | None = None
    scheduler: str | None = None
    scheduler_file: str | PathLike[str] | None = None
    client: "Client | None" = None

    def __post_init__(self) -> None:
        given = [name for name, value in vars(self).items() if value is not None]
        if len(given) > 1:
            raise UsageError(f"{' and '.join(given)} exclude one another; give only one")
        if self.workers is not None and (type(self.workers) is not int or self.workers < 0):
            raise UsageError(f"workers must be a whole number, 0 or more, not {self.workers!r}")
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
        from dask.system import CPU_COUNT

        return CPU_COUNT if self.workers is None else max(self.workers, 1)
