"""Large collections on two workers: all Campos files and their rerun, then many small files.

Times are those of the whole `bp-dask scan` command. The small files go to a `dask scheduler` in a
process of its own, whose processor time is the scheduler's share.
"""

import argparse
import tempfile
import time
from pathlib import Path

import psutil
from commands import CAMPOS_FLAGS, bp_dask, processor_seconds, running_cluster, warm_up
from common import data_folder, machine, print_table, write_files

from bp_dask import read_results

ROWS, COLUMNS = 100, 5
SERIAL = ("submitter", "scheduler")


def campos() -> float:
    """Return the seconds that one worker takes for one file."""
    with tempfile.TemporaryDirectory() as out:
        # Half of these files are not normalised, so the scan keeps its default scaling.
        files = data_folder() / "campos/*/*.arff"
        command = ("scan", files, "--out", out, *CAMPOS_FLAGS, "--workers", 2)
        first = bp_dask(*command)
        datasets = read_results(out).datasets()
        again = min(bp_dask(*command) for _ in range(3))
        reused = read_results(out).record["reused"]
    figures = {
        "Files": len(datasets),
        "Rows": f"{datasets['rows'].sum():,}",
        "First run, s": f"{first.seconds:.1f}",
        "Workers' reading, s": f"{datasets['read_seconds'].sum():.1f}",
        "Workers' fitting, s": f"{datasets['fit_seconds'].sum():.1f}",
        "Unchanged rerun, s": f"{again.seconds:.2f}",
        "Reused": reused,
        "Rerun / first": f"{again.seconds / first.seconds:.1%}",
    }
    print_table(list(figures), [list(figures.values())])
    return 2 * first.seconds / len(datasets)


def small_files(count: int, address: str, scheduler: psutil.Process) -> dict[str, str]:
    with tempfile.TemporaryDirectory() as data, tempfile.TemporaryDirectory() as out:
        write_files(Path(data), count, ROWS, COLUMNS)
        before = processor_seconds(scheduler)
        scan = bp_dask("scan", data, "--out", out, "--method", "ebp", "--scheduler", address)
        scheduling = processor_seconds(scheduler) - before
        began = time.perf_counter()
        datasets = read_results(out).datasets()
        reading = time.perf_counter() - began
        assert (datasets["status"] == "ok").sum() == count
        show = bp_dask("show", out)
    return {
        "Files": f"{count:,}",
        "Scan, s": f"{scan.seconds:.1f}",
        "ms a file": f"{1000 * scan.seconds / count:.1f}",
        "Submitter, MB": f"{scan.megabytes:.0f}",
        "Submitter, ms a file": f"{1000 * scan.processor / count:.2f}",
        "Scheduler, ms a file": f"{1000 * scheduling / count:.2f}",
        "`datasets()`, s": f"{reading:.2f}",
        "`show`, s": f"{show.seconds:.1f}",
    }


def projection(small: dict[str, str], work: float) -> None:
    """Workers, submitter and scheduler each spend time on a file; the slowest sets the pace."""
    serial = {who: float(small[f"{who.title()}, ms a file"]) / 1000 for who in SERIAL}
    rows = []
    for name, seconds in (("small", 2 * float(small["ms a file"]) / 1000), ("Campos", work)):
        for workers in (100, 1000) if seconds else ():
            pace = {"workers": seconds / workers, **serial}
            limit = max(pace, key=pace.__getitem__)
            rows.append([name, f"{1000 * seconds:.0f}", workers, f"{1 / pace[limit]:,.0f}", limit])
    print(
        "A projection, not a measurement. It takes storage and network as unlimited, and the "
        "small files' cost to submitter and scheduler, which is low because they go in batches.\n"
    )
    print_table(["Files", "A worker's ms a file", "Workers", "Files a second", "Limited by"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, nargs="*", default=[2_000, 20_000], help="small ones")
    parser.add_argument("--no-campos", action="store_true")
    options = parser.parse_args()
    warm_up()
    print(machine(), end="\n\n")
    work = 0.0 if options.no_campos else campos()
    if options.files:
        with running_cluster(workers=2) as (address, scheduler):
            rows = [small_files(count, address, scheduler) for count in options.files]
        print(f"EBP on CSV files of {ROWS} × {COLUMNS}:\n")
        print_table(list(rows[0]), [list(row.values()) for row in rows])
        projection(rows[-1], work)


if __name__ == "__main__":
    main()
