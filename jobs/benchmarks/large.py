"""Tables larger than a worker's memory, on two workers limited to 2 GB each.

    python jobs/benchmarks/large.py [--rows 10000000] [--format parquet|csv]

Scans a table of 20 columns and one of a tenth as many rows, and then the whole of ADBench's `http`
and `celeba` if BP_DASK_DATA is set. The full size needs about 6 GB in the temporary folder.
"""

import argparse
import os
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import dask.config
import numpy as np
import psutil
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
from common import data_folder, machine, print_table
from distributed import Client, LocalCluster

import bp_dask

COLUMNS = 20
LIMIT = "2GB"
BLOCK = 100_000
HEADER = ["Table", "Parts", "Seconds", "Peak worker, MB", "Peak submitter, MB", "Flagged", "AUC"]


def write_table(path: Path, rows: int) -> None:
    """Correlated normal rows, of which 1% are replaced by uniform outliers."""
    rng = np.random.default_rng(0)
    mixing = np.eye(COLUMNS) + rng.normal(size=(COLUMNS, COLUMNS)) / COLUMNS**0.5
    names = [f"x{number}" for number in range(COLUMNS)]
    schema = pa.schema([*((name, pa.float64()) for name in names), ("y", pa.int8())])
    writer = pq.ParquetWriter if path.suffix == ".parquet" else pyarrow.csv.CSVWriter
    with writer(path, schema) as file:
        for start in range(0, rows, BLOCK):
            X = rng.normal(size=(min(BLOCK, rows - start), COLUMNS)) @ mixing
            y = rng.random(len(X)) < 0.01
            X[y] = rng.uniform(-4, 4, size=(y.sum(), COLUMNS))
            file.write_table(pa.table([*X.round(6).T, y.astype(np.int8)], schema=schema))


@contextmanager
def peak_memory(pids: list[int]) -> Iterator[list[int]]:
    """Yield a list that ends up with each process's largest resident size, sampled every 20 ms."""
    processes, peaks, done = list(map(psutil.Process, pids)), [0] * len(pids), threading.Event()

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


def measure(client: Client, name: str, path: Path, memory: str | None = None) -> dict:
    """Scan into a new store. `memory` makes a table go by partitions though it would fit."""
    workers = list(client.run(os.getpid).values())
    with (
        tempfile.TemporaryDirectory() as out,
        dask.config.set({"bp.task-memory": memory}),
        peak_memory([os.getpid(), *workers]) as peaks,
    ):
        began = time.perf_counter()
        results = bp_dask.scan(path, out, label="y", client=client)
        seconds = time.perf_counter() - began
        [found] = results.datasets().itertuples()
        flags = results.scores().outlier.to_numpy() if found.rows <= 10**6 else None
    if found.status != "ok":
        raise SystemExit(found.error)
    if set(client.run(os.getpid).values()) != set(workers):
        raise SystemExit(f"A worker was restarted during {name}: it exceeded its memory.")
    cells = [name, found.parts, f"{seconds:.1f}", max(peaks[1:]) // 10**6, peaks[0] // 10**6]
    cells += [f"{found.outlier_rate:.2%}", f"{found.auc:.4f}"]
    return {"cells": cells, "seconds": seconds, "flags": flags}


def synthetic(client: Client, folder: Path, rows: int, suffix: str) -> None:
    paths = {count: folder / f"{count}.{suffix}" for count in (rows // 10, rows)}
    for count, path in paths.items():
        write_table(path, count)
    # Imports and compilation are paid once, and would flatter the ratio.
    write_table(folder / "warm.parquet", 20_000)
    measure(client, "warm-up", folder / "warm.parquet", "5MB")
    small, large = (measure(client, f"{n:,} × {COLUMNS}", path) for n, path in paths.items())
    print_table(HEADER, [small["cells"], large["cells"]])
    ratio = large["seconds"] / small["seconds"]
    print(f"Ten times the rows take {ratio:.1f} times as long (target: at most 12).\n")


def real(client: Client, folder: Path) -> None:
    rows, notes = [], []
    for name in ("http", "celeba"):
        with np.load(data_folder() / "adbench" / f"{name}.npz") as data:
            X, y = data["X"], data["y"]
        path = folder / f"{name}.parquet"
        pq.write_table(pa.table({**{f"x{i}": x for i, x in enumerate(X.T)}, "y": y}), path)
        title = f"{name}, {len(X):,} × {X.shape[1]}"
        whole, parts = measure(client, title, path), measure(client, title, path, "200MB")
        rows += [whole["cells"], parts["cells"]]
        notes.append(f"{name} {np.count_nonzero(whole['flags'] != parts['flags'])}")
    print_table(HEADER, rows)
    print(f"Flags that differ between the two paths: {', '.join(notes)}.\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--format", choices=["parquet", "csv"], default="parquet")
    arguments = parser.parse_args()
    print(f"{machine()}; two workers of one thread and {LIMIT} each\n")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(n_workers=2, threads_per_worker=1, memory_limit=LIMIT, **loopback) as cluster,
        Client(cluster) as client,
    ):
        synthetic(client, Path(folder), arguments.rows, arguments.format)
        if os.environ.get("BP_DASK_DATA"):
            real(client, Path(folder))


if __name__ == "__main__":
    main()
