"""Run one method on one labelled table, as the paper did, and measure it."""

import time
from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from bp_dask.errors import UsageError
from bp_dask.estimators.settings import ALGORITHM_VERSION, DetectorSettings, estimate_seconds
from bp_dask.studies.generators import Sample, modal_data
from bp_dask.studies.peers import DEEP_PEERS, PEERS, missing_install, run_peer

TITLES = {
    "bp": "BP",
    "ebp": "EBP",
    "ocp": "OCP",
    "rbp": "RBP",
    "iforest": "IForest",
    "ecod": "ECOD",
    "lof": "LOF",
    "knn": "kNN",
    "deepsvdd": "DeepSVDD",
    "lunar": "LUNAR",
    "vae": "VAE",
}
# The detector that flags no row. Every study runs it, to show what CC is worth.
NOTHING = "nothing"

# Rough seconds for any table, and for each of its rows.
_PEER_COSTS = {
    "iforest": (0.11, 1e-5),
    "deepsvdd": (0.1, 4e-3),
    "lunar": (2, 2e-2),
    "vae": (0.1, 2e-3),
}


def choose_methods(methods: Sequence[str] | None) -> list[str]:
    """Check the names and put them in table order. None means all that are installed."""
    if methods is None:
        return [name for name in TITLES if name not in PEERS or not missing_install(name)]
    names = [name.strip().lower() for name in ([methods] if isinstance(methods, str) else methods)]
    if not names:
        raise UsageError(f"methods is empty; choose among {', '.join(TITLES)}")
    for name in names:
        if name not in TITLES:
            raise UsageError(f"unknown method {name!r}; choose among {', '.join(TITLES)}")
        if name in PEERS and (command := missing_install(name)):
            raise UsageError(f"{name} needs a package that is not installed; run: {command}")
    return [name for name in TITLES if name in names]


@cache
def method_version(method: str) -> str:
    """What a stored figure depends on besides its data and seed."""
    if method not in PEERS:
        return f"algorithm {ALGORITHM_VERSION}"
    packages = ["pyod", "torch" if method in DEEP_PEERS else "scikit-learn"]
    return ", ".join(f"{package} {version(package)}" for package in packages)


@cache
def rough_seconds(method: str, rows: int, columns: int) -> float:
    """A one-thread cost that is good enough to order tasks and to pace the progress bar."""
    if method in PEERS or method == NOTHING:
        fixed, per_row = _PEER_COSTS.get(method, (0.003, 2e-5))
        return fixed + per_row * rows
    return estimate_seconds(DetectorSettings(method=method), rows, columns)


def measure(sample: Sample, method: str, seed: int) -> dict[str, Any]:
    """Return the counts, the metrics as fractions, and the seconds that the fit took."""
    from bp_dask.estimators.metrics import label_metrics

    _warm(method)
    start = time.perf_counter()
    scores, flags = _detect(sample.X, method, seed)
    seconds = time.perf_counter() - start
    return {
        "rows": sample.X.shape[0],
        "columns": sample.X.shape[1],
        "outliers": int(flags.sum()),
        **label_metrics(sample.y, scores, flags),
        "fit_seconds": seconds,
    }


def _detect(X: np.ndarray, method: str, seed: int) -> tuple[np.ndarray, np.ndarray]:
    if method == NOTHING:
        return np.zeros(len(X)), np.zeros(len(X), dtype=bool)
    if method in PEERS:
        return run_peer(X, method, seed)
    from bp_dask.estimators.detector import fit_detector

    # The paper's methods take the data as given; RBP runs as it does in a scan.
    scale = "standard" if method == "rbp" else "none"
    fit = fit_detector(DetectorSettings(method=method, scale=scale, seed=seed), X, None)
    return fit.scores, fit.scores > fit.detector.threshold


@cache
def _warm(method: str) -> None:
    """Keep imports and compilation out of the first table's time."""
    _detect(modal_data(rows=40, columns=4).X, method, 0)
