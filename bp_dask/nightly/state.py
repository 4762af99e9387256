"""What a job keeps between runs: its lock, its log and its sent alerts.

These live outside the store, because they are needed most on the night when the store or
the job file cannot be read.
"""

import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock


def digest(*parts: object) -> str:
    """A short name for the parts that is the same in every process."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def job_name(path: Path) -> str:
    """A name for the job file at `path`, valid for systemd and Kubernetes alike."""
    words = re.sub(r"[^a-z0-9]+", "-", path.stem.lower())[:30].strip("-") or "job"
    return f"bp-dask-{words}-{digest(str(path))[:8]}"


def state_folder(path: Path) -> Path:
    """The folder of the job file at `path`; it may not exist yet."""
    home = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    return Path(home).absolute() / "bp-dask" / job_name(path)


@contextmanager
def locked(path: Path, name: str, wait: float) -> Iterator[None]:
    """Hold one of the job's locks, which the system releases however the process ends.

    Raises TimeoutError after `wait` seconds. A state folder that cannot be written must not
    stop a scan, so then nothing is held; the store's own lock still keeps two scans apart.
    """
    folder = state_folder(path)
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            stack.enter_context(FileLock(folder / f"{name}.lock", timeout=wait))
        except TimeoutError:
            raise
        except OSError:
            pass
        yield
