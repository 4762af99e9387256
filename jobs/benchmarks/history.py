"""What incidents cost: a profile's share of a scan and of the store, and judging many series.

    python jobs/benchmarks/history.py [--rows 500000] [--series 1000] [--nights 400]

The scans are timed in turn with the profile and the judging, and with both left out. For the many
series, one is taken through all its nights and its memory copied to the others; the time is that
of their next night, from opening the store's memory to writing it back. It takes three minutes.
"""

import argparse
import datetime
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pyarrow as pa
from common import machine, print_table

from bp_dask import scan
from bp_dask.history.incidents import JUDGED, History, Verdict, file_of
from bp_dask.pipeline.profiling import Profiler
from bp_dask.store.reader import read_details
from bp_dask.store.schemas import HISTORY

FIRST_DAY = datetime.date(2025, 1, 1)


def table(rows, columns, seed=0):
    """Numbers, but for a key, a date and a category."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.lognormal(size=(rows, columns - 3)).round(3)).add_prefix("x")
    seconds = 86_400 * seed + rng.integers(86_400, size=rows)
    return frame.assign(
        key=[f"K{seed}-{row}" for row in range(rows)],
        time=pd.Timestamp(FIRST_DAY) + pd.to_timedelta(seconds, "s"),
        kind=rng.choice(["red", "green", "blue"], rows),
    )


def scan_seconds(source, folder, left_out=()):
    with tempfile.TemporaryDirectory(dir=folder) as out, ExitStack() as stack:
        if "profile" in left_out:
            stack.enter_context(mock.patch.object(Profiler, "sample"))
            stack.enter_context(mock.patch.object(Profiler, "profile", return_value=None))
        if "judging" in left_out:
            stack.enter_context(mock.patch.object(History, "judge", return_value=Verdict()))
        began = CLOCK()
        results = scan(source, out, workers=0)
        seconds, first = CLOCK() - began, results.select()[:1]
        [stored] = read_details(results.store, first, ["profile", "column_roles"]).values()
    packed = pa.compress(stored["profile"] or b"", "zstd")
    return seconds, len(packed) / len(stored["column_roles"])


def profile_costs(folder, rows):
    (folder / "small").mkdir()
    for seed in range(100):
        table(200, 8, seed).to_csv(folder / "small" / f"{seed}.csv", index=False)
    table(rows, 20).to_parquet(folder / "large.parquet")
    cases = {"100 CSV files of 200 x 8": "small", f"Parquet, {rows:,} x 20": "large.parquet"}
    scan_seconds(folder / "small" / "0.csv", folder)
    for title, name in cases.items():
        variants = (), ("judging",), ("judging", "profile")
        runs = [[scan_seconds(folder / name, folder, each) for each in variants] for _ in range(9)]
        both, profiled, bare = np.min([[seconds for seconds, _ in run] for run in runs], axis=0)
        shares = (f"{seconds / bare - 1:.0%}" for seconds in (profiled, both))
        yield title, f"{bare:.2f}", *shares, f"{runs[0][0][1]:,.0f}"


def judging_cost(folder, series, nights):
    def write(night):
        file = folder / "feed" / f"shop-{FIRST_DAY + datetime.timedelta(night)}.csv"
        table(200, 8, night).to_csv(file, index=False)
        return file

    (folder / "feed").mkdir()
    for night in range(nights):
        write(night)
    store = scan(folder / "feed", folder / "out", method="ocp", workers=0).store
    [learnt] = store.require(file_of("shop-{date}.csv")).to_pylist()
    results = scan(write(nights), folder / "out", method="ocp", workers=0)
    [tonight] = store.require(f"datasets/{results.run}", JUDGED).to_pylist()

    store.remove_tree("history")
    files, datasets = {}, []
    for name in (f"shop{number}-" for number in range(series)):
        own = {key: learnt[key].replace("shop-", name) for key in ("series", "state")}
        files.setdefault(file_of(own["series"]), []).append(learnt | own)
        datasets.append(tonight | {k: tonight[k].replace("shop-", name) for k in JUDGED[:2]})
    for file, rows in files.items():
        store.write_table(file, pa.Table.from_pylist(rows, HISTORY))
    began = CLOCK()
    verdict = History(store).judge(results.run, datasets)
    seconds = CLOCK() - began
    assert (verdict.series, verdict.learning) == (series, 0)
    # Each series' own share, which would not be compressed against its copies.
    size = len(pa.compress(learnt["past"] + learnt["state"].encode(), "zstd"))
    return f"{series:,}", nights, f"{seconds:.1f}", f"{size / 1000:.0f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=500_000)
    parser.add_argument("--series", type=int, default=1000)
    parser.add_argument("--nights", type=int, default=400)
    parser.add_argument("--cpu", action="store_true", help="CPU time, for a busy machine")
    arguments = parser.parse_args()
    CLOCK = time.process_time if arguments.cpu else time.perf_counter
    print(machine(), end="\n\n")
    with tempfile.TemporaryDirectory() as name:
        header = ["Scan", "Seconds without", "Profile adds", "With judging", "Bytes a column"]
        print_table(header, profile_costs(Path(name), arguments.rows))
        header = ["Series of 8 columns", "Nights", "Seconds to judge", "KB remembered of each"]
        print_table(header, [judging_cost(Path(name), arguments.series, arguments.nights)])
