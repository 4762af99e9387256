"""Watch a run from a second process, which alerts when the run hangs or dies.

A thread would not do: it stands still while compiled code holds the interpreter, and it dies with
its process. The watchdog imports next to nothing until it has something to say.
"""

import json
import logging
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from bp_dask.errors import RunError

logger = logging.getLogger(__name__)

# How long an overdue run has to end by itself, and how long its end may wait for the alert.
GRACE_SECONDS = 60.0
_DIED = (
    "its process was killed or crashed, for which the usual cause is lack of memory. The next run "
    "resumes where this one stopped."
)


class Terminated(KeyboardInterrupt):
    """SIGTERM. Unlike Ctrl-C, it need not come from a person who knows that the run has ended."""


def overdue(seconds: float) -> RunError:
    allowed = f"{seconds / 3600:.3g} h" if seconds >= 3600 else f"{seconds:g} s"
    return RunError(
        f"it was still going at its deadline of {allowed}. The next run resumes where this one "
        "stopped. If the work needs longer, raise `deadline` in the job file."
    )


@contextmanager
def watched(path: Path, receivers: Sequence[str], seconds: float) -> Iterator[None]:
    """Raise Terminated in the block on SIGTERM, which the watchdog sends after `seconds`."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, _terminate))
        try:
            watchdog = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
                # Out of reach of a signal to the run's whole group.
                start_new_session=True,
            )
            stack.enter_context(watchdog)
            stack.callback(watchdog.kill)
            assert watchdog.stdin
            # Not as arguments, which every user of the machine can read.
            order = [os.getpid(), str(path), list(receivers), seconds, GRACE_SECONDS]
            watchdog.stdin.write(json.dumps(order).encode() + b"\n")
            watchdog.stdin.flush()
        except OSError as error:
            logger.warning("This run has no deadline: cannot start a process (%s).", error)
        yield


def _terminate(*_: object) -> None:
    raise Terminated


def _watch() -> None:
    # When a service's main process dies, systemd sends SIGTERM to the others, and then waits.
    for each in (signal.SIGTERM, signal.SIGINT):
        signal.signal(each, signal.SIG_IGN)
    if not (order := sys.stdin.readline()):
        return
    pid, path, receivers, seconds, grace = json.loads(order)
    # A run that ends in good order kills us first. So the end of the pipe means that it died.
    life = threading.Thread(target=os.read, args=[sys.stdin.fileno(), 1], daemon=True)
    life.start()
    life.join(min(seconds, threading.TIMEOUT_MAX))
    if not life.is_alive():
        _alert(Path(path), receivers, RunError(_DIED))
        return
    with suppress(OSError):
        os.kill(pid, signal.SIGTERM)
    life.join(grace)
    # The alert comes first, since a container ends with its first process. But it may be waiting
    # for a lock that the run holds.
    alert = threading.Thread(target=_alert, args=[Path(path), receivers, overdue(seconds)])
    alert.start()
    alert.join(GRACE_SECONDS)
    if life.is_alive():
        _kill_with_children(pid)
    alert.join()


def _alert(path: Path, receivers: list[str], error: RunError) -> None:
    with suppress(OSError):
        print(f"Error: {path}: the run stopped: {error}", file=sys.stderr)
    if receivers:
        from bp_dask.nightly.alerts import one_line, run_error
        from bp_dask.nightly.notify import notify

        notify(path, receivers, [run_error(error)], one_line(f"Job: {path}"), scanned=False)


def _kill_with_children(pid: int) -> None:
    import psutil

    with suppress(psutil.Error):
        run = psutil.Process(pid)
        for process in (*run.children(recursive=True), run):
            if process.pid != os.getpid():
                with suppress(psutil.Error):
                    process.kill()


if __name__ == "__main__":
    _watch()
