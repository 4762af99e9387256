"""Real `dask scheduler`, `dask worker` and `bp-dask` processes, on loopback."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time

PATIENCE = 300
BP_DASK = (sys.executable, "-m", "bp_dask")


def wait_until(condition, what):
    """Return the condition's first true value."""
    end = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < end, f"gave up waiting for {what}"
        time.sleep(0.05)
    return value


class Cluster:
    """Starts processes, each in a group of its own, and kills exactly those at the end."""

    def __init__(self, folder, env=None):
        self.folder = folder
        self.scheduler_file = folder / "scheduler.json"
        self.address = None
        self.scheduler = None
        self.workers = []
        self._started = []
        # Workers must never look for credentials beyond the dummy ones that a test gives them.
        self._env = {"AWS_EC2_METADATA_DISABLED": "true", **(env or {})}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._started:
            self.kill(process)

    def start(self, command, env=None, cwd=None):
        """Start any command. What it prints goes to the file `process.log`."""
        log = self.folder / f"process-{len(self._started)}.log"
        with log.open("wb") as file:
            process = subprocess.Popen(
                [str(part) for part in command],
                cwd=cwd or self.folder,
                env={**os.environ, **self._env, **(env or {})},
                stdout=file,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        process.log = log
        self._started.append(process)
        return process

    def start_scheduler(self, *flags, env=None):
        self.scheduler_file.unlink(missing_ok=True)
        place = ["--port", "0", "--scheduler-file", self.scheduler_file]
        self.scheduler = self._dask("scheduler", *place, *flags, env=env)
        self.address = wait_until(self._read_address, "the scheduler")

    def start_workers(self, count, *flags, env=None):
        flags = ("--nthreads", "1", "--no-dashboard", "--local-directory", self.folder, *flags)
        new = [self._dask("worker", self.address, *flags, env=env) for _ in range(count)]
        wait_until(lambda: all("Registered to" in each.log.read_text() for each in new), "workers")
        self.workers += new
        return new

    def kill(self, process):
        if process.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    def _dask(self, *arguments, env):
        loopback = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
        return self.start([sys.executable, "-m", "dask", *arguments, *loopback], env)

    def _read_address(self):
        with contextlib.suppress(OSError, ValueError):
            return json.loads(self.scheduler_file.read_text())["address"]
        return None
