"""How much faster are two workers than one, on a collection and on a single table?

Each time is that of the whole `bp-dask scan` command, so it includes starting Python and the
local cluster. Both runs must give identical scores.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from commands import CAMPOS_FLAGS, bp_dask, warm_up
from common import data_folder, machine, print_table

from bp_dask import read_results


def compare(name: str, arguments: list[object], repeats: int) -> list[str]:
    """Scan with one worker and with two in turn, and keep the best time of each."""
    times: dict[int, list[float]] = {1: [], 2: []}
    scores = []
    for workers in (1, 2) * repeats:
        with tempfile.TemporaryDirectory() as out:
            measured = bp_dask("scan", *arguments, "--out", out, "--workers", workers)
            times[workers].append(measured.seconds)
            scores.append(read_results(out).scores()["score"].to_numpy())
    one, two = min(times[1]), min(times[2])
    same = all(np.array_equal(each, scores[0]) for each in scores)
    return [name, f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}", "yes" if same else "NO"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=70_000, help="of the single table; 0 skips it")
    parser.add_argument("--repeats", type=int, default=2, help="on the collection; 0 skips it")
    options = parser.parse_args()
    warm_up()
    rows = []
    if options.repeats:
        pattern = "campos/*/*_withoutdupl_norm_*.arff"
        name = f"{len(list(data_folder().glob(pattern)))} Campos files"
        arguments = [data_folder() / pattern, *CAMPOS_FLAGS, "--scale", "none"]
        rows.append(compare(name, arguments, options.repeats))
    if options.rows:
        with tempfile.TemporaryDirectory() as folder:
            table = Path(folder, "table.npy")
            np.save(table, np.random.default_rng(0).normal(size=(options.rows, 20)))
            rows.append(compare(f"One table, {options.rows:,} × 20", [table, "--method", "ebp"], 1))
    print(machine(), end="\n\n")
    print_table(["EBP on", "1 worker, s", "2 workers, s", "Speed-up", "Identical scores"], rows)


if __name__ == "__main__":
    main()
