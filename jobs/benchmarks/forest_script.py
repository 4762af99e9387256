"""What a user would write in place of a scan: read, score with coniferest, write Parquet.

python jobs/benchmarks/forest_script.py TABLE.parquet|FOLDER OUT.parquet THREADS
"""

import sys
from pathlib import Path

import numpy as np
from coniferest.isoforest import IsolationForest


def scores(X: np.ndarray, threads: int) -> np.ndarray:
    forest = IsolationForest(100, min(256, len(X)), n_jobs=threads, random_seed=0)
    return forest.fit(X).score_samples(X)


def one_table(path: Path, out: str, threads: int) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    X = np.column_stack([column.to_numpy() for column in pq.read_table(path).columns])
    pq.write_table(pa.table({"score": scores(X, threads)}), out)


def many_tables(folder: Path, out: str, threads: int) -> None:
    import pandas as pd

    frames = []
    for path in sorted(folder.glob("*.csv")):
        X = np.ascontiguousarray(pd.read_csv(path).to_numpy())
        frames.append(pd.DataFrame({"dataset": path.name, "score": scores(X, threads)}))
    pd.concat(frames).to_parquet(out)


if __name__ == "__main__":
    source = Path(sys.argv[1])
    (many_tables if source.is_dir() else one_table)(source, sys.argv[2], int(sys.argv[3]))
