"""One writer at a time, and a dead writer never blocks the next."""

import contextlib
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from typing import BinaryIO

from bp_dask.errors import RunError
from bp_dask.store.files import Folder

LOCK = ".lock"
RENEW_SECONDS = 3.0
EXPIRY_SECONDS = 20.0


class StoreBusyError(RunError):
    """A live run is writing to the store."""


class Lock:
    """A lock that is held. The kernel's kind stays ours for as long as we live."""

    def check(self) -> None:
        """Raise StoreBusyError if another run has taken the lock over."""


class _Lease(Lock):
    """A lock object that its owner keeps rewriting. No two clocks need to agree."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._token = uuid.uuid4().hex
        self._released = threading.Event()
        self._thread = threading.Thread(target=self._renew, name="bp-dask-lock", daemon=True)

    def __enter__(self) -> Lock:
        # A create whose answer was lost is sent again, and then finds our own claim.
        while not self._folder.create(LOCK, _claim(self._token)) and not self._is_ours():
            _clear_if_dead(self._folder)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._released.set()
        self._thread.join()
        with contextlib.suppress(RunError):
            if self._is_ours():
                self._folder.remove(LOCK)

    def check(self) -> None:
        if not self._is_ours():
            raise StoreBusyError(
                f"Another run took over {self._folder} while this one was paused or cut off. "
                "Wait for it to end; the same command then resumes."
            )

    def _is_ours(self) -> bool:
        return self._token.encode() in (self._folder.get(LOCK) or b"")

    def _renew(self) -> None:
        while not self._released.wait(RENEW_SECONDS):
            with contextlib.suppress(RunError):
                if self._is_ours():
                    self._folder.put(LOCK, _claim(self._token))


@contextlib.contextmanager
def locked(folder: Folder) -> Iterator[Lock]:
    """Hold the store's lock, or raise StoreBusyError."""
    if file := _system_lock(folder):
        with file:
            yield Lock()
    else:
        with _Lease(folder) as lease:
            yield lease


def _system_lock(folder: Folder) -> BinaryIO | None:
    """A lock that the kernel frees when we die, or None where there is no such thing."""
    if not folder.is_local or os.name != "posix":
        return None
    import fcntl

    try:
        file = open(folder.path(".flock"), "a+b", buffering=0)  # noqa: SIM115
    except OSError as error:
        raise RunError(
            f"Cannot write to {folder}: {error.strerror}. Check free space and permissions."
        ) from None
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        with file:
            file.seek(0)
            raise _busy(folder, file.read()) from None
    except OSError:
        # Some cluster file systems are mounted without locks.
        file.close()
        return None
    with contextlib.suppress(OSError):
        file.truncate(0)
        file.write(_claim(""))
    return file


def _clear_if_dead(folder: Folder) -> None:
    seen = folder.get(LOCK)
    deadline = time.monotonic() + EXPIRY_SECONDS
    while seen is not None and time.monotonic() < deadline and not _died_here(seen):
        time.sleep(RENEW_SECONDS / 6)
        now = folder.get(LOCK)
        if now is None:
            return
        if now != seen:
            raise _busy(folder, now)
    if seen is not None and folder.get(LOCK) == seen:
        folder.remove(LOCK)


def _claim(token: str) -> bytes:
    owner = {"host": socket.gethostname(), "pid": os.getpid(), "namespace": _pid_namespace()}
    return json.dumps({**owner, "token": token, "renewed": time.time()}).encode()


def _pid_namespace() -> str | None:
    """Containers can share a host name without seeing one another's processes."""
    with contextlib.suppress(OSError):
        return os.readlink("/proc/self/ns/pid")
    return None


def _died_here(claim: bytes) -> bool:
    import psutil

    with contextlib.suppress(ValueError, KeyError, TypeError):
        owner = json.loads(claim)
        here = (owner["host"], owner["namespace"]) == (socket.gethostname(), _pid_namespace())
        return here and not psutil.pid_exists(owner["pid"])
    return False


def _busy(folder: Folder, claim: bytes) -> StoreBusyError:
    who = ""
    with contextlib.suppress(ValueError, KeyError, TypeError):
        who = " (process {pid} on {host})".format_map(json.loads(claim))
    return StoreBusyError(
        f"{folder} is in use by another run{who}. Wait for it to end, or use another store."
    )
