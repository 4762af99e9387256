"""Whole scans beside a script with coniferest, and beside the first release.

    python jobs/benchmarks/scans.py [--only script|release] [--repeats 3]

Each time is that of a whole process. The two sides run in turn, and the ratio is the median over
those pairs. The first release is taken from this clone's history.
"""

import argparse
import os
import statistics
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

from commands import measure
from common import first_release, machine, print_table, write_files, write_table

HERE = Path(__file__).resolve().parent
# Gives the seconds of one run that writes to a new path.
Side = Callable[[Path], float]


def scan(package: Path, *arguments: object, **variables: str) -> Side:
    environment = {**os.environ, "PYTHONPATH": str(package), "PYTHONSAFEPATH": "1", **variables}
    command = ["-m", "bp_dask", "scan", *arguments, "--out"]
    return lambda out: measure(*command, out, environment=environment).seconds


def script(source: Path, threads: int) -> Side:
    return lambda out: measure(HERE / "forest_script.py", source, out, threads).seconds


def compare(name: str, ours: Side, theirs: Side, repeats: int) -> list[str]:
    pairs = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as folder:
            pairs.append((ours(Path(folder, "ours")), theirs(Path(folder, "theirs"))))
    medians = (statistics.median(side) for side in zip(*pairs, strict=True))
    ratio = statistics.median(one / other for one, other in pairs)
    return [name, *(f"{seconds:.2f}" for seconds in medians), f"{ratio:.2f}"]


class Inputs:
    """Each is written when it is first asked for."""

    def __init__(self, folder: Path, rows: int) -> None:
        self.folder, self.rows = folder, rows

    @cache  # noqa: B019
    def files(self, count: int) -> Path:
        return write_files(self.folder / f"{count}-files", count, 200, 8)

    @cache  # noqa: B019
    def table(self) -> Path:
        return write_table(self.folder / "table.parquet", self.rows, labelled=False)


def against_script(inputs: Inputs, now: Path, repeats: int) -> Iterator[list[str]]:
    table, files = inputs.table(), inputs.files(1000)
    name = f"Parquet, {inputs.rows:,} × 20; two workers, and two threads"
    yield compare(name, scan(now, table, "--workers", 2), script(table, 2), repeats)
    name = "1,000 CSV files of 200 × 8; one process"
    yield compare(name, scan(now, files, "--workers", 0), script(files, 1), repeats)


def against_release(inputs: Inputs, now: Path, then: Path, repeats: int) -> Iterator[list[str]]:
    def both(name: str, repeats: int, *arguments: object, **variables: str) -> list[str]:
        return compare(
            name, *(scan(each, *arguments, **variables) for each in (now, then)), repeats
        )

    yield both("One CSV file of 200 × 8", 3 * repeats, inputs.files(1))
    yield both("2,000 such files; two workers", 1, inputs.files(2000), "--workers", 2)
    name = f"Parquet, {inputs.rows:,} × 20, by partitions; two workers"
    yield both(name, 1, inputs.table(), "--workers", 2, DASK_BP__TASK_MEMORY="2GB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=["script", "release"])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--rows", type=int, default=4_000_000)
    options = parser.parse_args()
    print(machine(), end="\n\n")
    with tempfile.TemporaryDirectory() as folder:
        inputs, now = Inputs(Path(folder), options.rows), HERE.parents[1]
        # A first scan compiles the core, which each machine does once.
        scan(now, inputs.files(1))(Path(folder, "warm"))
        if options.only != "release":
            header = ["Input", "`scan`, s", "Script, s", "Ratio"]
            print_table(header, against_script(inputs, now, options.repeats))
        if options.only != "script":
            then = first_release(Path(folder, "release"))
            scan(then, inputs.files(1))(Path(folder, "warm-release"))
            header = ["Input", "Now, s", "First release, s", "Ratio"]
            print_table(header, against_release(inputs, now, then, options.repeats))


if __name__ == "__main__":
    main()
