"""How closely BP and EBP agree with libsvm at a tight tolerance, on the smaller Campos families.

python jobs/benchmarks/agreement.py [--files 2]
"""

import argparse
import runpy
from collections import defaultdict

import numpy as np
from common import data_folder, print_table
from speed import ORACLE, features

from bp_dask import BoundaryPeeling, EnsembleBoundaryPeeling

FAMILIES = ("Arrhythmia", "HeartDisease", "Hepatitis", "Parkinson", "Pima", "Stamps")
SHIFTED = {"shifted": True, "tol": 1e-13}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=10, help="of each family")
    files = parser.parse_args().files
    oracle = runpy.run_path(str(ORACLE))
    found: dict[str, list[tuple[float, bool]]] = defaultdict(list)
    for family in FAMILIES:
        folder = data_folder() / "campos" / family
        for path in sorted(folder.glob("*_withoutdupl_norm_05_v*.arff"))[:files]:
            X = features(path)
            ebp = EnsembleBoundaryPeeling(random_state=0).fit(X)
            cases = {
                "BP": (BoundaryPeeling().fit(X), [np.arange(X.shape[1])], {}),
                "EBP": (ebp, ebp.estimators_features_, {}),
                "EBP, libsvm given K − 1": (ebp, ebp.estimators_features_, SHIFTED),
            }
            for method, (model, subsets, solver) in cases.items():
                # libsvm peels equal rows by position, so it is no oracle where a member has any.
                if all(len(np.unique(X[:, columns], axis=0)) == len(X) for columns in subsets):
                    expected = oracle["scores"](X, subsets, **solver)
                    error = abs(model.outlier_scores_ - expected).max() / expected.max()
                    same = ((model.predict(X) == -1) == oracle["flags"](expected)).all()
                    found[method].append((error, same))
    header = ["Method", "Files", "Same flags", "Within 1e-5", "Median difference", "Largest"]
    print_table(header, (row(method, *np.array(each).T) for method, each in found.items()))


def row(method: str, errors: np.ndarray, same: np.ndarray) -> list[object]:
    counts = len(errors), int(same.sum()), int((errors <= 1e-5).sum())
    return [method, *counts, f"{np.median(errors):.0e}", f"{errors.max():.0e}"]


if __name__ == "__main__":
    main()
