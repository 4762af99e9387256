"""BP and EBP against the same methods on scikit-learn's one-class SVM: warm, one thread each.

    python jobs/benchmarks/speed.py [--members 50]

The baseline is tests/estimators/oracle.py at libsvm's default tolerance. It would take ten minutes
for all 50 members of each ensemble, so by default it runs the first few, and its time is scaled.
"""

import argparse
import runpy
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import numpy as np
from common import best_time, data_folder, machine, print_table
from scipy.io import arff
from threadpoolctl import threadpool_limits

from bp_dask import BoundaryPeeling, EnsembleBoundaryPeeling

ORACLE = Path(__file__).parents[2] / "tests" / "estimators" / "oracle.py"
SECONDS_PER_FIGURE = 1.0


def features(path: Path) -> np.ndarray:
    """All columns of a Campos file but its id and label."""
    rows, header = arff.loadarff(path)
    return np.column_stack([rows[name] for name in header if name not in ("id", "outlier")])


def tables() -> dict[str, np.ndarray]:
    """One file of each Campos family, and InternetAds."""
    found = {}
    for folder in sorted(path for path in (data_folder() / "campos").iterdir() if path.is_dir()):
        share = "02" if folder.name == "Wilt" else "05"
        [path] = folder.glob(f"*_withoutdupl_norm_{share}_v01.arff")
        found[folder.name] = features(path)
    found["InternetAds"] = np.load(data_folder() / "adbench" / "InternetAds.npz")["X"].astype(
        float, order="C"
    )
    return found


def seconds(call: Callable[[], object]) -> float:
    """The best time of as many calls as fit in about a second; both sides get the same rule."""
    first = best_time(call, 1)
    return min(first, best_time(call, min(int(SECONDS_PER_FIGURE / first), 200)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--members", type=int, default=5, choices=range(1, 51), metavar="1..50")
    members = parser.parse_args().members
    slow = partial(runpy.run_path(str(ORACLE))["scores"], tol=1e-3)
    ratios: dict[str, tuple[float, float]] = {}

    def row(name: str, X: np.ndarray) -> list[str]:
        bp, ebp = BoundaryPeeling(), EnsembleBoundaryPeeling(random_state=0)
        subsets = ebp.fit(X).estimators_features_
        calls = (partial(slow, X), partial(bp.fit, X))
        calls += (partial(slow, X, subsets[:members]), partial(ebp.fit, X))
        a, b, c, d = (1000 * seconds(call) for call in calls)
        c *= len(subsets) / members
        ratios[name] = (a / b, c / d)
        times = [
            f"{a:,.0f}",
            f"{b:,.2f}",
            f"{a / b:.0f}×",
            f"{c:,.0f}",
            f"{d:,.1f}",
            f"{c / d:.0f}×",
        ]
        return [name, f"{X.shape[0]:,} × {X.shape[1]:,}", *times]

    print(f"{machine()}; libsvm's EBP is timed on {members} of the 50 members\n")
    header = [
        "Table",
        "Size",
        "libsvm BP, ms",
        "BP, ms",
        "Gain",
        "libsvm EBP, ms",
        "EBP, ms",
        "Gain",
    ]
    with threadpool_limits(1):
        print_table(header, (row(name, X) for name, X in tables().items()))
    del ratios["InternetAds"]
    bp, ebp = (geometric_mean(column) for column in zip(*ratios.values(), strict=True))
    print(f"Geometric mean over {len(ratios)} Campos files: BP {bp:.0f}×, EBP {ebp:.0f}×")


if __name__ == "__main__":
    main()
