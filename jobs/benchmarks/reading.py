"""How fast tables are read: against the first release, Arrow and SciPy, and by size.

    python jobs/benchmarks/reading.py [--only release]

Every time is that from a path to the finished numeric table, fingerprint included.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from common import best_time, data_folder, first_release, machine, print_table
from pyarrow import csv
from scipy.io import arff

from bp_dask.pipeline.encode import read_table
from bp_dask.sources.discovery import discover
from bp_dask.tables.options import ReadOptions
from bp_dask.tables.table import Table

COLUMNS = 20
ROWS_PER_MB = 5_200  # Of CSV, with the columns of `numbers`.
CAMPOS = ReadOptions(label="outlier", id="id")
# Runs under either version. It answers each path with the seconds that its tables took.
TIMER = """
import sys, time
if sys.argv[1] == "now":
    from bp_dask.pipeline.encode import read_table
    from bp_dask.sources.discovery import discover
else:
    from bp_dask.tables.discovery import discover
    from bp_dask.tables.table import read_table
from bp_dask.tables.options import ReadOptions

for line in sys.stdin:
    began = time.perf_counter()
    for source in discover(line.strip()).sources:
        read_table(source, ReadOptions())
    print(time.perf_counter() - began, flush=True)
"""


def load(path: Path, options: ReadOptions | None = None) -> Table:
    [source] = discover(path).sources
    return read_table(source, options or ReadOptions())


def numbers(rows: int) -> pa.Table:
    rng = np.random.default_rng(0)
    return pa.table({f"x{i}": rng.normal(size=rows).round(6) for i in range(COLUMNS)})


def mixed(rows: int) -> pa.Table:
    """Numbers with an id, a category and a date, as most exports have."""
    rng = np.random.default_rng(0)
    table = numbers(rows).select(range(COLUMNS - 3))
    table = table.append_column("id", pa.array(np.arange(rows)))
    table = table.append_column("kind", pa.array(rng.choice(["north", "south", "west"], rows)))
    days = np.datetime64("2024-01-01") + rng.integers(0, 365, rows)
    return table.append_column("day", pa.array(days))


def write(table: pa.Table, path: Path) -> Path:
    if path.suffix == ".parquet":
        pq.write_table(table, path)
    elif path.suffix == ".jsonl":
        table.to_pandas().to_json(path, orient="records", lines=True)
    elif path.suffix == ".xlsx":
        table.to_pandas().to_excel(path, index=False)
    elif path.suffix == ".arff":
        header = "".join(f"@attribute {name} real\n" for name in table.column_names)
        with path.open("wb") as file:
            file.write(f"@relation numbers\n{header}@data\n".encode())
            csv.write_csv(table, file, csv.WriteOptions(include_header=False))
    else:
        csv.write_csv(table, path)
    return path


def release_inputs(folder: Path, megabytes: float) -> Iterator[tuple[str, Path]]:
    rows = int(megabytes * ROWS_PER_MB)
    for make, ending, count, files in (
        (numbers, "csv", rows, 1),
        (mixed, "csv", rows, 1),
        (mixed, "csv", 2000, 20),
        (numbers, "csv", 200, 100),
        (mixed, "csv", 200, 100),
        (mixed, "parquet", rows, 1),
        (mixed, "parquet", 200, 100),
        (mixed, "jsonl", rows // 10, 1),
        (numbers, "arff", rows // 10, 1),
        (mixed, "xlsx", rows // 100, 1),
    ):
        own = Path(tempfile.mkdtemp(dir=folder))
        for number in range(files):
            write(make(count), own / f"{number}.{ending}")
        yield f"{ending}, {make.__name__}, {files} × {count:,} rows", own


def against_release(folder: Path, megabytes: float, repeats: int = 9) -> None:
    """Each version stays in a process of its own, and they read in turns."""
    packages = {"now": Path(__file__).resolve().parents[2], "then": first_release(folder / "then")}

    def seconds(timer: subprocess.Popen, path: Path) -> float:
        print(path, file=timer.stdin, flush=True)
        return float(timer.stdout.readline())

    def rows(timers: list[subprocess.Popen]) -> Iterator[list[str]]:
        for name, path in release_inputs(folder, megabytes):
            turns = [[seconds(timer, path) for timer in timers] for _ in range(repeats)]
            now, then = np.min(turns, axis=0)
            yield [name, f"{now:.3f}", f"{then:.3f}", f"{now / then:.2f}"]

    print("\nAgainst the first release. Target: a ratio of at most 1.\n")
    with ExitStack() as stack:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        timers = []
        for side, package in packages.items():
            environment = {**os.environ, "PYTHONPATH": str(package), "PYTHONSAFEPATH": "1"}
            timer = subprocess.Popen([sys.executable, "-c", TIMER, side], env=environment, **pipes)
            timers.append(stack.enter_context(timer))
        print_table(["Files", "Now (s)", "First release (s)", "Ratio"], rows(timers))


def against_arrow(folder: Path, megabytes: float) -> None:
    rows = []
    for make in (numbers, mixed):
        path = write(make(int(megabytes * ROWS_PER_MB)), folder / "clean.csv")
        # In turns, so that a slow spell of the machine meets both sides.
        turns = [
            [best_time(partial(read, path), 1) for read in (csv.read_csv, load)] for _ in range(15)
        ]
        theirs, ours = np.min(turns, axis=0)
        size = f"{path.stat().st_size / 1e6:.0f}"
        rows.append([make.__name__, size, f"{theirs:.3f}", f"{ours:.3f}", f"{ours / theirs:.2f}"])
    print("\nA clean CSV file. Target: at most 1.5 times Arrow's time.\n")
    print_table(["Columns", "MB", "pyarrow.csv.read_csv (s)", "bp-dask (s)", "Ratio"], rows)


def against_scipy(every: int) -> None:
    data = data_folder()
    rows, totals = [], np.zeros(3)
    for family in sorted((data / "campos").iterdir()):
        paths = sorted(family.glob("*.arff"))[::every]
        load(paths[0], CAMPOS)
        theirs = sum(best_time(partial(arff.loadarff, path), 1) for path in paths)
        ours = sum(best_time(partial(load, path, CAMPOS), 1) for path in paths)
        rows.append((family.name, len(paths), theirs, ours))
        totals += rows[-1][1:]
    print("\nThe Campos files. Target: at least 3 times as fast as SciPy.\n")
    print_table(
        ["Family", "Files", "scipy.io.arff (s)", "bp-dask (s)", "Times as fast"],
        [
            [name, f"{count:.0f}", f"{theirs:.2f}", f"{ours:.2f}", f"{theirs / ours:.1f}"]
            for name, count, theirs, ours in [*rows, ("All", *totals)]
        ],
    )


def by_size(folder: Path, megabytes: float) -> None:
    rows = []
    for ending in ("csv", "arff", "jsonl", "parquet"):
        paths = [
            write(numbers(int(share * megabytes * ROWS_PER_MB)), folder / f"{share}.{ending}")
            for share in (0.001, 0.1, 1)
        ]
        (seconds, memory), (more_seconds, more_memory) = (
            json.loads(subprocess.check_output([sys.executable, __file__, "--one", paths[0], path]))
            for path in paths[1:]
        )
        times = [f"{seconds:.3f}", f"{more_seconds:.3f}", f"{more_seconds / seconds:.1f}"]
        peaks = [f"{memory:.0f}", f"{more_memory:.0f}", f"{more_memory / max(memory, 1):.1f}"]
        rows.append([ending, *times, *peaks])
    count = int(megabytes * ROWS_PER_MB)
    print(f"\n{count // 10:,} and {count:,} rows of {COLUMNS} numbers. Target: ratios near 10.\n")
    header = ["Format", "Small (s)", "Large (s)", "Ratio", "Small (MB)", "Large (MB)", "Ratio"]
    print_table(header, rows)


def measure_one(warm_up: Path, path: Path) -> None:
    """Print the time and the added peak memory of a read, in a process of its own."""
    load(warm_up)
    before = peak_megabytes()
    load(path)
    added = peak_megabytes() - before
    print(json.dumps([best_time(partial(load, path), 3), added]))


def peak_megabytes() -> float:
    # On Linux, getrusage starts a new process at its parent's peak.
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def listing(folder: Path, count: int) -> None:
    for index in range(count):
        path = folder / f"{index % 100}" / f"{index}.csv"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("a\n1\n")
    began = time.perf_counter()
    found = len(discover(folder).sources)
    print(f"\nListing {found:,} files takes {time.perf_counter() - began:.2f} s.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=float, default=100, help="size of the CSV file")
    parser.add_argument("--every", type=int, default=1, help="take every Nth Campos file")
    parser.add_argument("--only", choices=["release"])
    parser.add_argument("--one", nargs=2, type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.one:
        measure_one(*arguments.one)
        return
    print(machine())
    with tempfile.TemporaryDirectory() as folder:
        against_release(Path(folder), arguments.megabytes)
        if arguments.only:
            return
        against_arrow(Path(folder), arguments.megabytes)
        by_size(Path(folder), arguments.megabytes)
        listing(Path(folder, "many"), int(200 * arguments.megabytes))
    against_scipy(arguments.every)


if __name__ == "__main__":
    main()
