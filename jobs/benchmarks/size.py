"""How the exact methods' time and memory grow with the table.

    python jobs/benchmarks/size.py [member] [unscaled] [ensemble] [methods] [--rows 1000000]

member    One EBP member's time for ten times the rows, on one thread.
unscaled  EBP on raw columns, against the same on standardised ones.
ensemble  The command that scans one table with all 50 members, on two workers.
methods   Each method's fit in a process of its own, and the first run's compilation. Linux only.

Without a part it runs the first two. They take a minute, or three with a million rows.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import numpy as np
import psutil
from common import data_folder, machine, print_table
from sklearn.preprocessing import scale
from speed import features

from bp_dask import BoundaryPeeling, EnsembleBoundaryPeeling, read_results

Draw = Callable[[np.random.Generator, tuple[int, int]], np.ndarray]
KINDS: dict[str, Draw] = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "lognormal": lambda rng, shape: rng.lognormal(size=shape),
    "t(3)": lambda rng, shape: rng.standard_t(3, size=shape),
    "counts, with many equal rows": lambda rng, shape: rng.geometric(0.1, size=shape),
}
METHODS = {
    "BP": "BoundaryPeeling",
    "EBP": "EnsembleBoundaryPeeling",
    "OCP": "OneClassPeeling",
    "RBP": "RobustBoundaryPeeling",
}
FIT = """
import re, sys, time
import numpy as np
import bp_dask
model = getattr(bp_dask, sys.argv[1])()
if "random_state" in model.get_params():
    model.set_params(random_state=0)
X = np.random.default_rng(0).normal(size=(int(sys.argv[2]), 10))
model.fit(X[:100])
start = time.perf_counter()
model.fit(X)
seconds = time.perf_counter() - start
# Unlike getrusage, this does not inherit the peak of the process that started this one.
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
print(f"{seconds:.3g} s, {peak / 1e6:.0f} MB")
"""
LOAD = """
import time
from bp_dask.estimators.detector import warm_up
start = time.perf_counter()
warm_up(lambda: None)
print(f"{time.perf_counter() - start:.1f} s")
"""


def fit_seconds(model: BoundaryPeeling | EnsembleBoundaryPeeling, X: np.ndarray) -> float:
    """The least processor time of as many fits as take two seconds."""
    times: list[float] = []
    while sum(times) < 2 and len(times) < 10:
        start = time.process_time()
        model.fit(X)
        times.append(time.process_time() - start)
    return min(times)


def member(rows: int) -> None:
    sizes = [10**power for power in range(4, 9) if 10**power <= rows]

    def row(name: str, X: np.ndarray, table_columns: int, lengths: list[int]) -> list[str]:
        # A member is BP on some of the columns, with the gamma of the whole table.
        model = BoundaryPeeling(gamma=1 / table_columns)
        times = [fit_seconds(model, scale(X[:length].astype(float))) for length in lengths]
        ratios = [f"{b / a:.1f}×" for a, b in pairwise(times)]
        return [name, f"{X.shape[1]} of {table_columns}", *(f"{t:.3g}" for t in times), *ratios]

    def lines() -> Iterator[list[str]]:
        for name, draw in KINDS.items():
            for width, columns in ((3, 10), (4, 20)):
                yield row(name, draw(np.random.default_rng(0), (rows, width)), columns, sizes)
        http = np.random.default_rng(0).permutation(
            np.load(data_folder() / "adbench/http.npz")["X"]
        )
        lengths = [min(rows, len(http)) * size // sizes[-1] for size in sizes]
        yield row(f"ADBench's http, up to {lengths[-1]:,} rows", http, 10, lengths)

    growth = [f"To {size:,}" for size in sizes[1:]]
    print_table(["Data", "Columns", *(f"{size:,} rows, s" for size in sizes), *growth], lines())


def unscaled(rows: int) -> None:
    def row(family: str, share: str) -> list[str]:
        X = features(data_folder() / f"campos/{family}/{family}_withoutdupl_{share}_v01.arff")
        model = EnsembleBoundaryPeeling(random_state=0)
        scaled, raw = fit_seconds(model, scale(X)), fit_seconds(model, X)
        return [family, f"{scaled:.2f}", f"{raw:.2f}", f"{raw / scaled:.1f}×"]

    files = {"PageBlocks": "05", "Wilt": "02", "Cardiotocography": "05", "Pima": "05"}
    print_table(["Table", "Standardised, s", "Raw, s", "Ratio"], map(row, files, files.values()))


def ensemble(rows: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        table, out = Path(folder, "table.npy"), Path(folder, "out")
        np.save(table, np.random.default_rng(0).normal(size=(rows, 10)))
        command = ["-m", "bp_dask", "scan", table, "--method", "ebp", "--workers", 2, "--out", out]
        began, own, worker = time.perf_counter(), 0, 0
        process = psutil.Popen([sys.executable, *map(str, command)], stdout=subprocess.DEVNULL)
        while process.poll() is None:
            with suppress(psutil.Error):
                own = max(own, process.memory_info().rss)
                children = process.children(recursive=True)
                worker = max([worker, *(child.memory_info().rss for child in children)])
            time.sleep(0.1)
        seconds = time.perf_counter() - began
        if process.returncode:
            sys.exit("The scan failed.")
        flagged = read_results(out).datasets()["outliers"].sum() / rows
    figures = [f"{seconds:.0f}", f"{worker / 1e6:.0f}", f"{own / 1e6:.0f}", f"{flagged:.2%}"]
    header = ["Table", "Seconds", "Peak worker, MB", "Peak submitter, MB", "Flagged"]
    print_table(header, [[f"{rows:,} × 10", *figures]])


def methods(rows: int) -> None:
    with tempfile.TemporaryDirectory() as cache:
        environment = {**os.environ, "NUMBA_CACHE_DIR": cache, "OPENBLAS_NUM_THREADS": "1"}

        def run(*arguments: str) -> str:
            command = [sys.executable, "-c", *arguments]
            return subprocess.check_output(command, env=environment, text=True).strip()

        print(f"Compiling the core: {run(LOAD)}. Loading it afterwards: {run(LOAD)}.\n")
        lines = (
            [f"{size:,}", *(run(FIT, name, str(size)) for name in METHODS.values())]
            for size in (1_000, 10_000, 100_000)
            if size <= rows
        )
        print_table(["Rows", *METHODS], lines)


def main() -> None:
    parts = {part.__name__: part for part in (member, unscaled, ensemble, methods)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=["member", "unscaled"])
    parser.add_argument("--rows", type=int, default=100_000, help="the most; at least 10,000")
    options = parser.parse_args()
    if options.rows < 10_000 or not parts.keys() >= set(options.parts):
        parser.error(f"give at least 10,000 rows, and parts among {', '.join(parts)}")
    BoundaryPeeling().fit(np.eye(3))
    print(machine(), end="\n\n")
    for name in options.parts:
        parts[name](options.rows)


if __name__ == "__main__":
    main()
