"""Time and peak memory by the number of rows, and the time of the first run's compilation.

    python jobs/benchmarks/size.py

Each figure comes from a process of its own, on standard normal rows of 10 columns.
"""

import os
import subprocess
import sys
import tempfile

from common import machine, print_table

FIT = """
import resource, sys, time
import numpy as np
import bp_dask
model = getattr(bp_dask, sys.argv[1])()
if "random_state" in model.get_params():
    model.set_params(random_state=0)
X = np.random.default_rng(0).normal(size=(int(sys.argv[2]), 10))
model.fit(X[:100])
start = time.perf_counter()
model.fit(X)
seconds = time.perf_counter() - start
unit = 1 if sys.platform == "darwin" else 1024
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
print(f"{seconds:.3g} s, {peak / 1e6:.0f} MB")
"""
LOAD = """
import time
from bp_dask.estimators.detector import warm_up
start = time.perf_counter()
warm_up(lambda: None)
print(f"{time.perf_counter() - start:.1f} s")
"""
METHODS = {
    "BP": "BoundaryPeeling",
    "EBP": "EnsembleBoundaryPeeling",
    "OCP": "OneClassPeeling",
    "RBP": "RobustBoundaryPeeling",
}


def main() -> None:
    with tempfile.TemporaryDirectory() as cache:
        environment = {**os.environ, "NUMBA_CACHE_DIR": cache, "OPENBLAS_NUM_THREADS": "1"}

        def run(*arguments: str) -> str:
            command = [sys.executable, "-c", *arguments]
            return subprocess.check_output(command, env=environment, text=True).strip()

        print(machine(), end="\n\n")
        print(f"Compiling the core: {run(LOAD)}. Loading it afterwards: {run(LOAD)}.\n")
        rows = (
            [f"{size:,}", *(run(FIT, name, str(size)) for name in METHODS.values())]
            for size in (1_000, 10_000, 100_000)
        )
        print_table(["Rows", *METHODS], rows)


if __name__ == "__main__":
    main()
