"""Run `bp-dask` and Dask's programs as a user does, and measure them from outside."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import psutil

CAMPOS_FLAGS = ("--method", "ebp", "--label", "outlier", "--id", "id")


class Measured(NamedTuple):
    """A command's wall time, and the peak memory and processor time of its own process."""

    seconds: float
    megabytes: float
    processor: float


def bp_dask(*arguments: object, **variables: str) -> Measured:
    """Run the command from its start to its exit, which must be clean."""
    return measure("-m", "bp_dask", *arguments, environment=os.environ | variables)


def measure(*arguments: object, environment: dict[str, str] | None = None) -> Measured:
    """Run Python with these arguments."""
    command = [sys.executable, *map(str, arguments)]
    peak, processor, began = 0, 0.0, time.perf_counter()
    with tempfile.TemporaryFile("w+") as output:
        process = psutil.Popen(command, stdout=output, stderr=output, env=environment)
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, process.memory_info().rss)
                processor = processor_seconds(process)
            time.sleep(0.01)
        seconds = time.perf_counter() - began
        if process.returncode:
            output.seek(0)
            raise SystemExit(f"{' '.join(command)} failed:\n{output.read()}")
    return Measured(seconds, peak / 1e6, processor)


def processor_seconds(process: psutil.Process) -> float:
    """Of this process alone, so far."""
    return sum(process.cpu_times()[:2])


def warm_up() -> None:
    """Compile the core, which each machine does once, and bring the libraries into memory."""
    bp_dask("doctor", "--workers", 1)


@contextmanager
def running_cluster(workers: int, memory: str = "auto") -> Iterator[tuple[str, psutil.Process]]:
    """Yield the address and the scheduler's process of a cluster whose workers have warmed up."""
    from distributed import Client

    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        file = Path(folder, "scheduler.json")

        def start(*arguments: object) -> psutil.Process:
            loopback = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0")
            command = [
                sys.executable,
                "-m",
                "dask",
                *arguments,
                "--scheduler-file",
                file,
                *loopback,
            ]
            process = psutil.Popen(list(map(str, command)), stderr=subprocess.DEVNULL)
            stack.callback(process.wait)
            stack.callback(process.terminate)
            return process

        scheduler = start("scheduler", "--port", 0)
        each = ("--nthreads", 1, "--memory-limit", memory, "--no-dashboard")
        start("worker", "--nworkers", workers, *each)
        with Client(scheduler_file=str(file)) as client:
            client.wait_for_workers(workers, timeout=120)
            client.run(exec, "import bp_dask.estimators.detector as d, pandas; d.warm_up(int)", {})
        yield json.loads(file.read_text())["address"], scheduler
