"""Tables larger than a worker's memory, on two workers limited to 2 GB each.

    python jobs/benchmarks/large.py [--rows 100000000] [--format parquet|csv]

Scans a table of 20 columns and one of a tenth as many rows, and projects their costs to a billion
rows on 100 workers. The command, the scheduler and each worker are processes of their own. The
full size needs 22 GB in the temporary folder.
"""

import argparse
import os
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import psutil
from commands import bp_dask, processor_seconds, running_cluster
from common import COLUMNS, machine, print_table, write_table
from distributed import Client

from bp_dask import read_results
from bp_dask.engine.cluster.placement import Placement
from bp_dask.engine.tasks.runner import Runner
from bp_dask.engine.tasks.task import Task

LIMIT = "2GB"
PROJECTED_ROWS, PROJECTED_WORKERS = 10**9, 100


class Scan(NamedTuple):
    """What one scan cost, and its line of the table."""

    seconds: float
    tasks: int
    processor: dict[str, float]  # Seconds, by who spent them.
    cells: dict[str, object]


@contextmanager
def peak_memory(processes: list[psutil.Process]) -> Iterator[list[int]]:
    """Yield a list that ends up with each process's largest resident size, sampled every 20 ms."""
    peaks, done = [0] * len(processes), threading.Event()

    def watch() -> None:
        while not done.wait(0.02):
            with suppress(psutil.NoSuchProcess):
                peaks[:] = map(max, peaks, [each.memory_info().rss for each in processes])

    thread = threading.Thread(target=watch)
    thread.start()
    try:
        yield peaks
    finally:
        done.set()
        thread.join()


def measure(client: Client, scheduler: psutil.Process, path: Path, **variables: str) -> Scan:
    """Scan into a new store."""
    workers = list(map(psutil.Process, client.run(os.getpid).values()))

    def spent() -> tuple[int, float, float]:
        tasks = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
        return tasks, processor_seconds(scheduler), sum(map(processor_seconds, workers))

    before, where = spent(), ("--scheduler", client.scheduler.address)
    with tempfile.TemporaryDirectory() as out, peak_memory(workers) as peaks:
        scan = bp_dask("scan", path, "--out", out, "--label", "y", *where, **variables)
        [found] = read_results(out).datasets().itertuples()
    if not all(worker.is_running() for worker in workers):
        raise SystemExit(f"A worker was restarted during {path.name}: it exceeded its memory.")
    tasks, scheduling, working = (b - a for a, b in zip(before, spent(), strict=True))
    cells = {
        "Table": f"{found.rows:,} × {COLUMNS}",
        "Parts": found.parts,
        "Seconds": f"{scan.seconds:.1f}",
        "Peak worker, MB": max(peaks) // 10**6,
        "Peak submitter, MB": f"{scan.megabytes:.0f}",
        "Flagged": f"{found.outlier_rate:.2%}",
        "AUC": f"{found.auc:.4f}",
    }
    processor = {"workers": working, "submitter": scan.processor, "scheduler": scheduling}
    return Scan(scan.seconds, tasks, processor, cells)


def waiting(address: str, scheduler: psutil.Process, seconds: float = 20) -> dict[str, float]:
    """The share of a core that it takes merely to watch a task. That does not grow with tasks."""
    processes = {"submitter": psutil.Process(), "scheduler": scheduler}
    with Runner(Placement(scheduler=address)) as runner:
        list(runner.run([Task("connect", int)]))
        before = {who: processor_seconds(each) for who, each in processes.items()}
        list(runner.run([Task("wait", partial(time.sleep, seconds))]))
        return {who: (processor_seconds(processes[who]) - before[who]) / seconds for who in before}


def projection(small: Scan, large: Scan, added_rows: int, idle: dict[str, float]) -> None:
    """Extend what the added rows cost. Only the workers' part is shared, so the largest rules."""
    tasks, factor = large.tasks - small.tasks, PROJECTED_ROWS / added_rows
    print(
        f"A projection, not a measurement: {PROJECTED_ROWS:,} rows on {PROJECTED_WORKERS} workers "
        f"are {tasks * factor:,.0f} tasks. It takes storage and network as unlimited.\n"
    )
    rows = []
    for who, seconds in large.processor.items():
        added = seconds - small.processor[who] - idle.get(who, 0) * (large.seconds - small.seconds)
        busy = added * factor / (PROJECTED_WORKERS if who == "workers" else 1)
        rows.append([who, f"{1000 * added / tasks:.1f}", f"{busy:.0f}"])
    print_table(["Who", "Processor ms a task", "Busy for, s"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=100_000_000)
    parser.add_argument("--format", choices=["parquet", "csv"], default="parquet")
    options = parser.parse_args()
    print(f"{machine()}; two workers of one thread and {LIMIT} each\n")
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        address, scheduler = stack.enter_context(running_cluster(2, LIMIT))
        idle = waiting(address, scheduler)
        client = stack.enter_context(Client(address))
        # Imports are paid once, and would flatter the ratio.
        warm = write_table(Path(folder, "warm.parquet"), 20_000)
        measure(client, scheduler, warm, DASK_BP__TASK_MEMORY="5MB")
        small, large = (
            measure(client, scheduler, write_table(Path(folder, f"table.{options.format}"), rows))
            for rows in (options.rows // 10, options.rows)
        )
    print_table(list(small.cells), [list(each.cells.values()) for each in (small, large)])
    print(f"Ten times the rows take {large.seconds / small.seconds:.1f} times as long.\n")
    projection(small, large, options.rows - options.rows // 10, idle)


if __name__ == "__main__":
    main()
