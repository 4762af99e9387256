"""The accuracy of RobustBoundaryPeeling beside PyOD's IForest, ECOD and kNN. Needs PyOD.

Every figure is a percentage and a mean over three seeds. Peers flag their top 10%.
"""

import argparse
import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import data_folder, print_table
from sklearn import datasets
from threadpoolctl import threadpool_limits

from bp_dask import RobustBoundaryPeeling, scan
from bp_dask.checks.scale import STRONG
from bp_dask.estimators.metrics import label_metrics
from bp_dask.pipeline.encode import read_table
from bp_dask.sources.discovery import discover
from bp_dask.studies.generators import modal_data
from bp_dask.studies.peers import run_peer
from bp_dask.tables.options import ReadOptions

SEEDS = (0, 1, 2)
METHODS = {"rbp": "rbp", "iforest": "IForest", "ecod": "ECOD", "knn": "kNN"}
METRICS = ("ROC AUC", "Average precision", "MCC", "Inliers flagged")
MAX_ROWS = 10_000
SYNTHETIC_SHAPES = ((2_000, 2), (2_000, 5), (1_000, 10), (1_000, 20), (500, 100), (50, 100))
# The versions that the paper averages.
CAMPOS_FILES = "*_withoutdupl_norm_??_v??.arff"

Case = tuple[str, np.ndarray, np.ndarray]  # A group's name, a table and its labels.


def detect(method: str, X: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    if method != "rbp":
        return run_peer(X, method, seed)
    model = RobustBoundaryPeeling(random_state=seed).fit(X)
    return model.outlier_scores_, model.outlier_scores_ > model.threshold_


def measure(method: str, X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The METRICS of one method on one table."""
    figures = []
    # ECOD and kNN draw nothing at random.
    for seed in SEEDS if method in ("rbp", "iforest") else SEEDS[:1]:
        scores, flags = detect(method, X, seed)
        found = label_metrics(y, scores, flags)
        figures.append([found["auc"], found["average_precision"], found["mcc"], flags[~y].mean()])
    return 100 * np.mean(figures, axis=0)


def compare(cases: Iterable[Case], methods: list[str]) -> None:
    """Print the mean over the groups, and then each group's mean over its tables."""
    measured = defaultdict(list)
    for name, X, y in cases:
        measured[name].append([measure(method, X, y.astype(bool)) for method in methods])
    groups = {name: np.mean(figures, axis=0) for name, figures in measured.items()}
    print(f"{sum(map(len, measured.values()))} tables in {len(groups)} groups.\n")
    names = [METHODS[method] for method in methods]
    means = zip(names, np.mean(list(groups.values()), axis=0), strict=True)
    print_table(["Mean", *METRICS], ([name, *(f"{x:.2f}" for x in row)] for name, row in means))
    print(f"Each cell: {' / '.join(names)}.\n")
    rows = ([name, *map(slashed, figures.T)] for name, figures in groups.items())
    print_table(["Table", *METRICS], rows)


def slashed(values: Iterable[float]) -> str:
    return " / ".join(f"{value:z.1f}" for value in values)


def archives(folder: str) -> Iterator[Case]:
    for path in sorted(data_folder().glob(f"{folder}/*.npz"), key=lambda path: path.name.lower()):
        with np.load(path) as arrays:
            X, y = arrays["X"].astype(float), arrays["y"]
        if len(X) > MAX_ROWS:
            kept = np.sort(np.random.default_rng(0).choice(len(X), MAX_ROWS, replace=False))
            X, y = X[kept], y[kept]
        yield path.stem, X, y


def campos() -> Iterator[Case]:
    for source in discover(str(data_folder() / "campos" / "*" / CAMPOS_FILES)).sources:
        family = Path(source.url).parent.name
        if family != "Wilt":  # It is in none of the paper's tables.
            table = read_table(source, ReadOptions(label="outlier", id="id"))
            yield family, table.X, table.labels


def bundled() -> Iterator[Case]:
    """scikit-learn's own data sets, with each class in turn cut down to 5% as the outliers."""
    rng = np.random.default_rng(0)
    for name in ("breast_cancer", "digits", "iris", "wine"):
        X, classes = getattr(datasets, f"load_{name}")(return_X_y=True)
        for rare in np.unique(classes):
            inliers = np.flatnonzero(classes != rare)
            outliers = rng.choice(np.flatnonzero(classes == rare), len(inliers) // 19, False)
            kept = np.concatenate([inliers, outliers])
            yield name, X[kept], classes[kept] == rare


def flagged(distribution: str, rows: int, columns: int, outliers: int) -> np.ndarray:
    """[setting, 2]: the shares that rbp flags, and calls strong, of the outliers or of all rows."""
    shares = []
    for modes, correlation in itertools.product((1, 2), (0, 0.5, 0.75)):
        setting = {"rows": rows, "columns": columns, "modes": modes, "correlation": correlation}
        found = []
        # Small tables are drawn more often, since one of their rows is a large share.
        for seed in range(len(SEEDS) * max(500 // rows, 1)):
            X, y = modal_data(distribution, **setting, outliers=outliers, seed=seed)
            scores, flags = (each[y == bool(outliers)] for each in detect("rbp", X, seed))
            found.append([flags.mean(), (scores > STRONG).mean()])
        shares.append(100 * np.mean(found, axis=0))
    return np.array(shares)


def synthetic() -> None:
    distributions = {"normal": "Normal", "t": "t(5)", "lognormal": "Lognormal"}
    for title, share, worst in (("Clean, flagged", 0, max), ("10% outliers, found", 0.1, min)):
        table = []
        for rows, columns in SYNTHETIC_SHAPES:
            found = [flagged(name, rows, columns, round(share * rows)).T for name in distributions]
            cells = (f"{each.mean():.1f} ({worst(each):.1f})" for each, _ in found)
            table.append([f"{rows:,} × {columns}", *cells, f"{np.mean(found, (0, 2))[1]:.3f}"])
        print_table([f"{title}: mean (worst)", *distributions.values(), "Strong"], table)


def plant(kind: str, columns: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """2,000 rows in groups of four correlated columns, and the column planted in the first 30."""
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(2_000, columns // 4))
    rows, planted, signs = np.arange(30), rng.integers(columns, size=30), rng.choice([-1, 1], 30)
    if kind == "Broken correlation":
        factors[rows, planted // 4] = 1.5 * signs
    X = 0.97 * factors.repeat(4, axis=1) + 0.24 * rng.normal(size=(2_000, columns))
    X[rows, planted] = -X[rows, planted] if kind == "Broken correlation" else 6 * signs
    return X, planted


def reasons() -> None:
    table = []
    for kind, columns in itertools.product(("Far value", "Broken correlation"), (4, 12, 20, 40)):
        flags, right = [], []
        for seed in SEEDS:
            X, planted = plant(kind, columns, seed)
            model = RobustBoundaryPeeling(random_state=seed).fit(X)
            flags.extend(model.predict(X[: len(planted)]) < 0)
            right.extend(model.explain(X[: len(planted)]).argmax(axis=1) == planted)
        first = f"{100 * np.mean(right, where=flags):.1f}" if any(flags) else "none flagged"
        table.append([kind, columns, f"{100 * np.mean(flags):.1f}", first])
    print_table(["Planted", "Columns", "Flagged", "Of those, its column ranks first"], table)


def steadiness() -> None:
    """Scan each real table with each seed, and with its columns reversed."""
    table = []
    for path in sorted(data_folder().glob("tables/*.csv")):
        frame = pd.read_csv(path, dtype=str, keep_default_na=False)
        rows = [scan(frame, seed=seed).rows() for seed in SEEDS]
        flags, reversed_ = [each.outlier for each in rows], scan(frame.iloc[:, ::-1]).rows().outlier
        kept = [(a & b).sum() / max((a | b).sum(), 1) for a, b in itertools.combinations(flags, 2)]
        strong = [(each.severity == "strong").mean() for each in rows]
        shares = (100 * np.mean(each) for each in (flags, strong, kept))
        table.append([path.stem, *shares, (reversed_ != flags[0]).sum()])
    table.append(["Mean", *np.mean([row[1:] for row in table], axis=0)])
    header = ["Table", "Flagged", "Strong", "Kept by another seed", "Changed by reversing"]
    print_table(header, ([name, *(f"{x:.2f}" for x in row)] for name, *row in table))


def main() -> None:
    labelled = {name: partial(archives, name) for name in ("adbench", "macrodata")}
    labelled |= {"campos": campos, "bundled": bundled}
    generated = {"synthetic": synthetic, "reasons": reasons, "steadiness": steadiness}
    parts = [*labelled, *generated]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=parts, help="run only this part")
    parser.add_argument("--method", action="append", choices=METHODS, help="run only this one")
    arguments = parser.parse_args()
    with threadpool_limits(1):
        for part in arguments.only or parts:
            print(f"## {part}\n")
            if part in labelled:
                compare(labelled[part](), arguments.method or list(METHODS))
            else:
                generated[part]()


if __name__ == "__main__":
    main()
