"""The time of the default detector over that of coniferest, the fastest Isolation Forest on PyPI.

Both fit a table and score its rows, on one thread, the forest with 100 trees. They take turns, and
the ratio is the median over the pairs. Needs the `bench` extra.
"""

import argparse
import statistics
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import machine, print_table
from coniferest.isoforest import IsolationForest
from threadpoolctl import threadpool_limits

from bp_dask import RobustBoundaryPeeling, scan

SHAPES = ((1_000_000, 20), (300_000, 10), (10_000, 20), (1_000, 10), (200, 8), (2_000, 1_000))
MIXED_ROWS = 300_000

Call = Callable[[], object]


def ours(X: np.ndarray) -> np.ndarray:
    return RobustBoundaryPeeling(random_state=0).fit(X).outlier_scores_


def forest(X: np.ndarray) -> np.ndarray:
    return IsolationForest(n_trees=100, n_jobs=1, random_seed=0).fit(X).score_samples(X)


def orders(rows: int) -> pd.DataFrame:
    """Amounts with gaps, counts, a total, categories, a date and a code."""
    rng = np.random.default_rng(0)
    price, count = rng.lognormal(3, 0.7, rows).round(2), rng.poisson(2, rows) + 1
    town = rng.integers(200, size=rows)
    return pd.DataFrame(
        {
            "price": price,
            "count": count,
            "total": (price * count).round(2),
            "weight": np.where(rng.random(rows) < 0.05, np.nan, rng.gamma(3, size=rows).round(1)),
            "discount": rng.choice([0, 0.05, 0.1], rows, p=[0.8, 0.15, 0.05]),
            "payment": rng.choice(["card", "cash", "invoice"], rows, p=[0.7, 0.2, 0.1]),
            "town": np.char.add("town ", town.astype(str)),
            "region": np.char.add("region ", (town % 12).astype(str)),
            "ordered": np.datetime64("2025-01-01", "s") + rng.integers(3 * 10**7, size=rows),
            "article": np.char.add("AB-", rng.integers(1000, 9999, rows).astype(str)),
        }
    )


def scan_frame(frame: pd.DataFrame) -> None:
    """The estimator takes numbers only. A scan also finds the reasons, and writes a store."""
    with tempfile.TemporaryDirectory() as folder:
        scan(frame, Path(folder, "store"), workers=0)


def forest_frame(frame: pd.DataFrame) -> np.ndarray:
    """Numbers have their gaps filled, dates count as numbers, and texts as their frequencies."""
    numbers = frame.select_dtypes("number")
    columns = [numbers.fillna(numbers.median()), frame.select_dtypes("datetime").astype("int64")]
    for _, texts in frame.select_dtypes(exclude=["number", "datetime"]).items():
        codes = texts.factorize()[0]
        columns.append(np.bincount(codes)[codes])
    return forest(np.ascontiguousarray(np.column_stack(columns), float))


def cases(most: int) -> Iterator[tuple[str, Call, Call]]:
    for rows, columns in SHAPES:
        if rows <= most:
            X = np.random.default_rng(0).standard_t(5, (rows, columns))
            yield f"{rows:,} × {columns:,}", partial(ours, X), partial(forest, X)
    frame = orders(min(MIXED_ROWS, most))
    numbers = np.ascontiguousarray(frame.select_dtypes("number").fillna(0), float)
    name = "{:,} × {}, amounts and counts".format(*numbers.shape)
    yield name, partial(ours, numbers), partial(forest, numbers)
    name = "{:,} × {}, mixed, through `scan`".format(*frame.shape)
    yield name, partial(scan_frame, frame), partial(forest_frame, frame)


def compare(name: str, calls: list[Call], clock: Callable[[], float], pairs: int) -> list[str]:
    """Time at least `pairs` pairs, and more of a small table."""
    times: list[list[float]] = []
    while len(times) < pairs or np.sum(times) < 1:
        times.append([])
        for call in calls:
            start = clock()
            call()
            times[-1].append(clock() - start)
    ratios = [mine / theirs for mine, theirs in times]
    seconds = (f"{each:.4f}" for each in np.median(times, axis=0))
    spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
    return [name, *seconds, f"{statistics.median(ratios):.2f}×", spread]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--max-rows", type=int, default=1_000_000, help="skip larger tables")
    parser.add_argument("--pairs", type=int, default=3, help="the fewest pairs for a table")
    parser.add_argument("--cpu-time", action="store_true", help="for a machine that is busy")
    arguments = parser.parse_args()
    clock = time.process_time if arguments.cpu_time else time.perf_counter
    warnings.filterwarnings("ignore", module="coniferest")  # It wants at least 256 rows.
    print(machine(), end="\n\n")
    with threadpool_limits(1):
        for load in (scan_frame, forest_frame):
            load(orders(300))
        ours(np.eye(5))
        rows = (
            compare(name, calls, clock, arguments.pairs)
            for name, *calls in cases(arguments.max_rows)
        )
        print_table(["Table", "rbp, s", "coniferest, s", "rbp's time", "Range"], rows)


if __name__ == "__main__":
    main()
