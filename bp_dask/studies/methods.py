"""Run one method on one labelled table, as the paper did, and measure it."""

import time
from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from bp_dask.engine.events import Listener, Notice
from bp_dask.errors import UsageError
from bp_dask.estimators.settings import ALGORITHM_VERSIONS, DetectorSettings, estimate_seconds
from bp_dask.studies.generators import Sample, modal_data
from bp_dask.studies.peers import DEEP_PEERS, PEERS, missing_install, require_peer, run_peer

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
    "iforest": (0.15, 2e-5),
    "deepsvdd": (0.2, 3e-3),
    "lunar": (3.5, 8e-3),
    "vae": (0.1, 4e-3),
}


def choose_methods(methods: Sequence[str] | None, on_event: Listener) -> list[str]:
    """Check the names and put them in table order. None means all that are installed."""
    if methods is None:
        absent = {name: command for name in PEERS if (command := missing_install(name))}
        if absent:
            titles = ", ".join(TITLES[name] for name in absent)
            command = max(absent.values(), key=len)
            on_event(Notice(f"Going on without {titles}. To include them, run: {command}"))
        return [name for name in TITLES if name not in absent]
    names = [name.strip().lower() for name in ([methods] if isinstance(methods, str) else methods)]
    if not names:
        raise UsageError(f"methods is empty; choose among {', '.join(TITLES)}")
    for name in names:
        if name not in TITLES:
            raise UsageError(f"unknown method {name!r}; choose among {', '.join(TITLES)}")
        if name in PEERS:
            require_peer(name)
    return [name for name in TITLES if name in names]


def describe_scale(scale: str) -> str:
    """Check the scale, and return a sentence on it for the tables unless it is the default."""
    DetectorSettings(scale=scale)
    return "" if scale == "none" else f" Scale for BP, EBP and OCP: {scale}."


@cache
def method_version(method: str, scale: str) -> str:
    """What a stored figure depends on besides its data and seed."""
    if method == NOTHING:
        return ""
    if method not in PEERS:
        return f"algorithm {ALGORITHM_VERSIONS[method]}, scale {_scale(method, scale)}"
    packages = ["pyod", "torch" if method in DEEP_PEERS else "scikit-learn"]
    return ", ".join(f"{package} {version(package)}" for package in packages)


@cache
def rough_seconds(method: str, rows: int, columns: int) -> float:
    """A one-thread cost that is good enough to order tasks and to pace the progress bar."""
    if method in PEERS or method == NOTHING:
        fixed, per_row = _PEER_COSTS.get(method, (0.003, 2e-5))
        return fixed + per_row * rows
    return estimate_seconds(DetectorSettings(method=method), rows, columns)


def measure(sample: Sample, method: str, seed: int, scale: str = "none") -> dict[str, Any]:
    """Return the counts, the metrics as fractions, and the fit's seconds on one core."""
    from bp_dask.estimators.metrics import label_metrics

    with _warm(method).limit(limits=1):
        wall, cpu = time.perf_counter(), time.process_time()
        scores, flags = _detect(sample.X, method, seed, scale)
        # A busy machine inflates the first clock, and a worker's other threads the second.
        # The thread's own clock will not do: a long fit runs in another, to be interruptible.
        seconds = min(time.perf_counter() - wall, time.process_time() - cpu)
    return {
        "rows": sample.X.shape[0],
        "columns": sample.X.shape[1],
        "outliers": int(flags.sum()),
        **label_metrics(sample.y, scores, flags),
        "fit_seconds": seconds,
    }


def _detect(X: np.ndarray, method: str, seed: int, scale: str) -> tuple[np.ndarray, np.ndarray]:
    if method == NOTHING:
        return np.zeros(len(X)), np.zeros(len(X), dtype=bool)
    if method in PEERS:
        return run_peer(X, method, seed)
    from bp_dask.estimators.detector import fit_detector

    settings = DetectorSettings(method=method, scale=_scale(method, scale), seed=seed)
    fit = fit_detector(settings, X, None)
    return fit.scores, fit.scores > fit.detector.threshold


def _scale(method: str, scale: str) -> str:
    """A study's scale is for the paper's methods; RBP runs as it does in a scan."""
    return "standard" if method == "rbp" else scale


@cache
def _warm(method: str) -> ThreadpoolController:
    """Keep imports out of the first table's time, and find the thread pools that they bring."""
    _detect(modal_data(rows=40, columns=4).X, method, 0, "none")
    return ThreadpoolController()
