"""What the benchmarks share: their data, their clock and their tables."""

import math
import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

COLUMNS = 20
FIRST_RELEASE = "62e3798"
_BLOCK = 100_000


def data_folder() -> Path:
    """The folder that holds tables/, adbench/, macrodata/ and campos/."""
    if not (folder := os.environ.get("BP_DASK_DATA")):
        sys.exit(
            "Set BP_DASK_DATA to the folder with campos/ and adbench/; "
            "see docs/internals/performance.md."
        )
    return Path(folder)


def write_table(path: Path, rows: int, labelled: bool = True) -> Path:
    """Correlated normal rows, of which 1% are replaced by uniform outliers and marked in `y`."""
    import pyarrow as pa
    import pyarrow.csv
    import pyarrow.parquet as pq

    rng = np.random.default_rng(0)
    mixing = np.eye(COLUMNS) + rng.normal(size=(COLUMNS, COLUMNS)) / COLUMNS**0.5
    fields = [(f"x{number}", pa.float64()) for number in range(COLUMNS)]
    schema = pa.schema(fields + [("y", pa.int8())] * labelled)
    writer = pq.ParquetWriter if path.suffix == ".parquet" else pyarrow.csv.CSVWriter
    with writer(path, schema) as file:
        for start in range(0, rows, _BLOCK):
            X = rng.normal(size=(min(_BLOCK, rows - start), COLUMNS)) @ mixing
            y = rng.random(len(X)) < 0.01
            X[y] = rng.uniform(-4, 4, size=(y.sum(), COLUMNS))
            columns = [*X.round(6).T, y.astype(np.int8)]
            file.write_table(pa.table(columns[: len(schema)], schema=schema))
    return path


def write_files(folder: Path, count: int, rows: int, columns: int) -> Path:
    """CSV files of standard normal rows."""
    rng, header = np.random.default_rng(count), ",".join(f"x{i}" for i in range(columns))
    folder.mkdir(exist_ok=True)
    for number in range(count):
        values = rng.normal(size=(rows, columns))
        np.savetxt(folder / f"{number}.csv", values, "%.4f", ",", header=header, comments="")
    return folder


def first_release(folder: Path) -> Path:
    """Unpack the first release's package from this clone's history into a new folder."""
    git = ["git", "-C", Path(__file__).resolve().parents[2], "archive", FIRST_RELEASE, "bp_dask"]
    folder.mkdir()
    subprocess.run(["tar", "-xC", folder], input=subprocess.check_output(git), check=True)
    return folder


def machine() -> str:
    """One line on the hardware."""
    name, info = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    for line in info.read_text().splitlines() if info.exists() else []:
        if line.startswith("model name"):
            name = line.partition(":")[2].strip()
    target = os.environ.get("NUMBA_CPU_NAME", "this processor")
    return f"{name}, {os.cpu_count()} cores, Python {platform.python_version()}, code for {target}"


def best_time(call: Callable[[], object], repeats: int = 3) -> float:
    """The shortest of several calls, in seconds."""
    best = math.inf
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        best = min(best, time.perf_counter() - start)
    return best


def print_table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is ready."""
    for cells in (header, ["---"] * len(header)):
        print("|", " | ".join(map(str, cells)), "|")
    for cells in rows:
        print("|", " | ".join(map(str, cells)), "|", flush=True)
    print()
