"""The time that RobustBoundaryPeeling and IsolationForest take to fit and score, on one thread."""

import argparse
from functools import partial

import numpy as np
from common import best_time, machine, print_table
from sklearn.ensemble import IsolationForest
from threadpoolctl import threadpool_limits

from bp_dask import RobustBoundaryPeeling

SHAPES = (
    (100, 5),
    (1_000, 10),
    (10_000, 5),
    (10_000, 20),
    (10_000, 100),
    (2_000, 1_000),
    (1_000_000, 5),
    (1_000_000, 20),
)


def ours(X: np.ndarray) -> np.ndarray:
    return RobustBoundaryPeeling(random_state=0).fit(X).outlier_scores_


def forest(X: np.ndarray) -> np.ndarray:
    # With the default contamination, `fit` scores nothing: both sides score each row once.
    return IsolationForest(random_state=0, n_jobs=1).fit(X).score_samples(X)


def compare(rows: int, columns: int) -> list[str]:
    X = np.random.default_rng(0).standard_t(5, (rows, columns))
    repeats = 2 if rows > 100_000 else 5
    mine, theirs = (best_time(partial(detector, X), repeats) for detector in (ours, forest))
    return [f"{rows:,} × {columns:,}", f"{mine:.3f}", f"{theirs:.3f}", f"{theirs / mine:.1f}×"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--max-rows", type=int, default=1_000_000, help="skip larger tables")
    most = parser.parse_args().max_rows
    print(machine(), end="\n\n")
    with threadpool_limits(1):
        ours(np.eye(5))  # Loads the compiled core.
        header = ["Table", "rbp, s", "IsolationForest, s", "rbp is faster by"]
        print_table(header, (compare(*shape) for shape in SHAPES if shape[0] <= most))


if __name__ == "__main__":
    main()
