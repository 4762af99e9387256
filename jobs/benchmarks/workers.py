"""How much faster are two workers than one, on collections and on single tables?

Each time is that of the whole `bp-dask scan` command, so it includes starting Python and the
local cluster. Both runs must give identical scores.
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from commands import CAMPOS_FLAGS, bp_dask, warm_up
from common import COLUMNS, data_folder, machine, print_table, write_files, write_table

from bp_dask import read_results

FILES, ROWS, EXACT_ROWS = 5_000, 20_000_000, 200_000


def compare(name: str, arguments: list[object], repeats: int) -> list[str]:
    """Scan with one worker and with two in turn, and keep the best time of each."""
    times: dict[int, list[float]] = {1: [], 2: []}
    scores = []
    for workers in (1, 2) * repeats:
        with tempfile.TemporaryDirectory() as out:
            command = ("scan", *arguments, "--out", out, "--workers", workers)
            times[workers].append(bp_dask(*command, DASK_BP__TASK_MEMORY="2GB").seconds)
            scores.append(read_results(out).scores()["score"].to_numpy())
    one, two = min(times[1]), min(times[2])
    same = all(np.array_equal(each, scores[0]) for each in scores)
    return [name, f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}", "yes" if same else "NO"]


def cases(folder: Path) -> Iterator[tuple[str, list[object]]]:
    yield f"`rbp`, {FILES:,} files of 200 × 8", [write_files(folder / "files", FILES, 200, 8)]
    table = write_table(folder / "table.parquet", ROWS, labelled=False)
    yield f"`rbp`, {ROWS:,} × {COLUMNS}", [table]
    pattern = "campos/*/*_withoutdupl_*.arff"
    count = len(list(data_folder().glob(pattern)))
    yield f"`ebp`, {count} Campos files", [data_folder() / pattern, *CAMPOS_FLAGS]
    np.save(table := folder / "table.npy", np.random.default_rng(0).normal(size=(EXACT_ROWS, 20)))
    yield f"`ebp`, {EXACT_ROWS:,} × 20", [table, "--method", "ebp"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=1)
    repeats = parser.parse_args().repeats
    warm_up()
    print(machine(), end="\n\n")
    with tempfile.TemporaryDirectory() as folder:
        rows = (compare(name, arguments, repeats) for name, arguments in cases(Path(folder)))
        print_table(["Scan", "1 worker, s", "2 workers, s", "Speed-up", "Identical scores"], rows)


if __name__ == "__main__":
    main()
