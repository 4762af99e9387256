"""A cluster that tests may harm, and a reader that keeps checking the store meanwhile."""

import threading
import warnings
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
from click.testing import CliRunner

from bp_dask import read_results
from bp_dask.cli.main import main
from tests.engine.collection import FLAGS
from tests.processes import BP_DASK, PATIENCE, Cluster, wait_until


class Stage(Cluster):
    """Two workers with nannies, on which `fault` makes a table misbehave as faults.py says."""

    def __init__(self, folder):
        self._faults = folder / "faults"
        self._faults.mkdir()
        # Dask's default of 3 only makes the same things happen more often.
        failures = {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "1"}
        super().__init__(folder, {"FAULTS": str(self._faults), **failures})

    def reset(self):
        """Lift all faults, and replace what the last test has killed."""
        for file in self._faults.iterdir():
            file.unlink(missing_ok=True)
        if self.scheduler is None or self.scheduler.poll() is not None:
            self.kill_workers()
            self.start_scheduler("--no-dashboard")
        self.workers = [worker for worker in self.workers if worker.poll() is None]
        self.add_workers(2 - len(self.workers))

    def add_workers(self, count):
        self.start_workers(count, "--preload", Path(__file__).with_name("faults.py"))

    def kill_workers(self):
        for worker in self.workers:
            self.kill(worker)
        self.workers = []

    def fault(self, name, kind):
        (self._faults / "next").write_text(kind)
        (self._faults / "next").replace(self._faults / name)

    def lift(self, name):
        (self._faults / name).unlink()

    def reads(self):
        """Each reading of a table so far, as its name and the worker's process id."""
        log = self._faults / "reads"
        lines = log.read_text().split("\n")[:-1] if log.exists() else []
        return [(name, int(pid)) for name, pid in map(str.split, lines)]

    def reader_of(self, name):
        """Wait until a worker has come to this table, and return its process id."""
        return wait_until(lambda: dict(self.reads()).get(name), f"a worker to take {name}")

    def submit(self, sources, out, env=None):
        """Start `bp-dask scan` on this cluster."""
        return self.start([*BP_DASK, *self._arguments(sources, out)], env)

    def run(self, sources, out, code):
        """Run the same command in this process, which is quicker, and return what it printed."""
        result = CliRunner().invoke(main, self._arguments(sources, out), catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result.output

    def _arguments(self, sources, out):
        where = ["--scheduler-file", str(self.scheduler_file)]
        return ["scan", str(sources), "--out", str(out), *FLAGS, *where]


def ended(process, code):
    """Wait for a command, check its exit code, and return what it printed."""
    process.wait(PATIENCE)
    text = process.log.read_text()
    assert process.returncode == code, text
    assert "Traceback" not in text, text
    return text


@contextmanager
def always_readable(store):
    """Read the store again and again, with our reader and with pandas alone."""
    stop, failures, seen = threading.Event(), [], set()

    def keep_reading():
        while not stop.wait(0.2):
            try:
                _read(store, seen)
            except Exception as error:
                failures.append(error)

    thread = threading.Thread(target=keep_reading)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The latest run")
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()
    if failures:
        raise failures[0]


def _read(store, seen):
    """Read every file that is new since the last time, and then the whole run."""
    count = len(seen)
    for file in store.glob("*/*.parquet"):
        # A batch that could not be finished is taken away again.
        with suppress(FileNotFoundError):
            if (version := (file, file.stat().st_mtime_ns)) not in seen:
                pd.read_parquet(file)
                seen.add(version)
    if len(seen) > count and list(store.glob("runs/*.parquet")):
        assert not read_results(store).scores().duplicated(["dataset", "row"]).any()
