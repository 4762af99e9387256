"""Where tasks run."""

import math
import os
import re
import site
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bp_dask.errors import UsageError

if TYPE_CHECKING:
    from distributed import Client

# An idle worker takes a third of this, so more workers would leave no room for the tables.
_MIN_WORKER_BYTES = 900 * 2**20
_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")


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
        return bool(dask_setting("scheduler-address"))

    @property
    def local_workers(self) -> int:
        """The size that a local cluster gets."""
        if self.workers is not None:
            return max(self.workers, 1)
        return max(min(_machine_cores(), _machine_memory() // _MIN_WORKER_BYTES), 1)

    @property
    def local_memory(self) -> int:
        """The bytes that each worker of a local cluster may use."""
        return _machine_memory() // self.local_workers


def dask_setting(name: str) -> Any:
    """A setting of Dask's that has no default, or None. Dask is imported only if it may have it."""
    in_environment = any(variable.startswith("DASK_") for variable in os.environ)
    if not ("dask" in sys.modules or in_environment or _is_in_a_file(name)):
        return None
    import dask.config

    return dask.config.get(name, None)


def _is_in_a_file(name: str) -> bool:
    """Whether any of Dask's configuration files mentions a setting."""
    word = re.compile(name.rpartition(".")[2].replace("-", "[-_]").encode())
    folders = [os.path.expanduser("~/.config/dask")]
    folders += [os.path.join(prefix, "etc/dask") for prefix in {"/", sys.prefix, *site.PREFIXES}]
    try:
        paths = [path for each in folders if os.path.exists(each) for path in Path(each).iterdir()]
        return any(word.search(path.read_bytes()) for path in paths if path.is_file())
    except OSError:  # Dask knows what to make of that.
        return True


def reload_configuration() -> None:
    """Take up the DASK_ variables that were set after Dask was imported."""
    import dask.config

    extra = [os.environ["DASK_CONFIG"]] if "DASK_CONFIG" in os.environ else []
    dask.config.update(dask.config.config, dask.config.collect([*dask.config.paths, *extra]))


def _machine_cores() -> int:
    """The cores that this process may use, by its affinity and the quotas of its control groups."""
    import psutil

    process = psutil.Process()
    counts = [len(process.cpu_affinity()) if hasattr(process, "cpu_affinity") else os.cpu_count()]
    quotas = [[_CGROUPS / group / "cpu.max"] for group in _groups("")]
    for group, folder in product(_groups("cpu"), ("cpu", "cpu,cpuacct", "cpuacct,cpu")):
        quotas.append([_CGROUPS / folder / group / f"cpu.cfs_{x}_us" for x in ("quota", "period")])
    for files in quotas:
        with suppress(OSError, ValueError):
            quota, period = map(int, " ".join(file.read_text() for file in files).split())
            counts.append(math.ceil(quota / period))
    return min((count for count in counts if count and count > 0), default=1)


def _machine_memory() -> int:
    """The memory that this process and its children may use, and never more than Dask allows.

    Importing Dask's figure takes a second, and it misses the limit of a service or a batch job.
    """
    import psutil

    limits = [psutil.virtual_memory().total]
    for file in _cgroup_limits():
        with suppress(OSError, ValueError):
            limits.append(int(file.read_text()))
    if sys.platform != "win32":
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_RSS)[1])
    return min(limit for limit in limits if limit > 0)


def _cgroup_limits() -> Iterator[Path]:
    """The files that may limit the memory of our control group, or of one above it."""
    # These two are no limits, but in a container Dask takes them for such.
    yield from (_CGROUPS / "memory.low", _CGROUPS / "memory/memory.soft_limit_in_bytes")
    for group in _groups(""):
        yield from (_CGROUPS / group / "memory.max", _CGROUPS / group / "memory.high")
    for group in _groups("memory"):
        yield _CGROUPS / "memory" / group / "memory.limit_in_bytes"


def _groups(controller: str) -> set[Path]:
    """Our control group and those above it. The second version of cgroups names no controller."""
    groups = {Path()}
    with suppress(OSError):
        for names, path in re.findall(r"^\d+:(.*?):/(.*)", _OWN_CGROUPS.read_text(), re.MULTILINE):
            if controller in names.split(","):
                groups |= {Path(path), *Path(path).parents}
    return groups
