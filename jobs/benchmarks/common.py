"""What the benchmarks share: their data, their clock and their tables."""

import math
import os
import platform
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path


def data_folder() -> Path:
    """The folder that holds campos/<family>/*.arff and adbench/*.npz."""
    if not (folder := os.environ.get("BP_DASK_DATA")):
        sys.exit(
            "Set BP_DASK_DATA to the folder with campos/ and adbench/; see docs/performance.md."
        )
    return Path(folder)


def machine() -> str:
    """One line on the hardware."""
    name, info = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    for line in info.read_text().splitlines() if info.exists() else []:
        if line.startswith("model name"):
            name = line.partition(":")[2].strip()
    return f"{name}, {os.cpu_count()} cores, Python {platform.python_version()}"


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
