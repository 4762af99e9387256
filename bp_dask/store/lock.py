"""One writer at a time, and a dead writer never blocks the next."""

import contextlib
import json
import os
import random
import re
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from typing import BinaryIO

from bp_dask.errors import RunError
from bp_dask.store.files import Folder

# How the name of every claim starts. In format 1 it was the whole name of the only one.
LOCK = ".lock"
_CLAIM = re.compile(r"\.lock(-[0-9a-f]{32})?")
RENEW_SECONDS = 3.0
EXPIRY_SECONDS = 20.0


class StoreBusyError(RunError):
    """A live run is writing to the store."""


class Lock:
    """A lock that is held. The kernel's kind stays ours for as long as we live."""

    def check(self) -> None:
        """Raise StoreBusyError if another run has taken the lock over."""


class _Lease(Lock):
    """A lock of plain objects, for places that have no other.

    Each contender writes a claim under a name of its own and then lists the claims. Of two, the
    later to list sees the other, so whoever sees none but its own holds the lock. That needs no
    conditional write, which some servers ignore and old clients drop in silence. And as no name is
    used twice, clearing a dead claim can never remove a live one.

    The holder keeps rewriting its claim, so no two clocks need to agree.
    """

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._name = ""
        self._released = threading.Event()
        self._thread = threading.Thread(target=self._renew, name="bp-dask-lock", daemon=True)

    def __enter__(self) -> Lock:
        try:
            longest = RENEW_SECONDS / 3
            while not self._contend():
                # Two that came together both step back, each for another time. On a slow link
                # they meet again until the times differ by more than a try takes.
                self._folder.remove(self._name)
                time.sleep(random.SystemRandom().uniform(0, longest))
                longest = min(2 * longest, EXPIRY_SECONDS)
        except BaseException:
            self._withdraw()
            raise
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._released.set()
        self._thread.join()
        self._withdraw()

    def check(self) -> None:
        names = _claims(self._folder)
        # A renewal that was held up can bring back a claim that another run had cleared.
        rivals = (self._folder.get(name) for name in names if name != self._name)
        if self._name not in names or any(map(_is_held, rivals)):
            raise StoreBusyError(
                f"Another run took over {self._folder} while this one was paused or cut off. "
                "Wait for it to end; the same command then resumes."
            )

    def _contend(self) -> bool:
        _clear_dead(self._folder)
        self._name = f"{LOCK}-{uuid.uuid4().hex}"
        self._folder.put(self._name, _claim(held=False))
        names = _claims(self._folder)
        if self._name not in names:
            raise RunError(
                f"Cannot lock {self._folder}: its listing lacks a file that was just written, so "
                "two runs could not see each other. Turn off any cache of listings between here "
                "and there, or use another store."
            )
        if len(names) == 1:
            self._folder.put(self._name, _claim())
        return len(names) == 1

    def _renew(self) -> None:
        while not self._released.wait(RENEW_SECONDS):
            with contextlib.suppress(RunError):
                if self._folder.get(self._name) is not None:
                    self._folder.put(self._name, _claim())

    def _withdraw(self) -> None:
        with contextlib.suppress(RunError):
            if self._name:
                self._folder.remove(self._name)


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
        file.write(_claim())
    return file


def _claims(folder: Folder) -> list[str]:
    return [name for name in folder.names() if _CLAIM.fullmatch(name)]


def _clear_dead(folder: Folder) -> None:
    """Watch the claims until each is gone or dead. One that is renewed means a live run."""
    watched = {name: folder.get(name) for name in _claims(folder)}
    deadline = time.monotonic() + EXPIRY_SECONDS
    while watched:
        expired = time.monotonic() >= deadline
        for name, seen in list(watched.items()):
            now = folder.get(name)
            if now is not None and now != seen:
                raise _busy(folder, now)
            if now is None or expired or _died_here(now):
                folder.remove(name)
                del watched[name]
        if watched:
            time.sleep(RENEW_SECONDS / 6)


def _claim(held: bool = True) -> bytes:
    owner = {"host": socket.gethostname(), "pid": os.getpid(), "namespace": _pid_namespace()}
    return json.dumps({**owner, "held": held, "renewed": time.time()}).encode()


def _is_held(claim: bytes | None) -> bool:
    return claim is not None and b'"held": false' not in claim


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
