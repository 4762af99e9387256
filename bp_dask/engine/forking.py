"""Start local workers as forks of one process that has imported everything.

That process loads while ours starts the scheduler, a replaced worker is ready at once, and many
workers share the libraries' memory. But Python has only one fork server for each process, and we
leave our settings in it. So only the command line uses it; in other programs workers are spawned.
"""

import os
import signal
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

# Libraries read these as they load, which is before a nanny could set them.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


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
