"""The detectors that the paper compares against: PyOD's, at their defaults, flagging 10%."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np

from bp_dask.errors import UsageError

CONTAMINATION = 0.1

_CLASSES = {
    "iforest": ("iforest", "IForest"),
    "ecod": ("ecod", "ECOD"),
    "lof": ("lof", "LOF"),
    "knn": ("knn", "KNN"),
    "deepsvdd": ("deep_svdd", "DeepSVDD"),
    "lunar": ("lunar", "LUNAR"),
    "vae": ("vae", "VAE"),
}
PEERS = tuple(_CLASSES)
DEEP_PEERS = ("deepsvdd", "lunar", "vae")

_TORCH_LOCK = threading.Lock()


def run_peer(X: np.ndarray, name: str, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Fit one peer and return its scores (higher = more outlying) and its Boolean flags."""
    options: dict[str, Any] = {"contamination": CONTAMINATION}
    if name == "iforest" or name in DEEP_PEERS:
        options["random_state"] = seed
    if name in DEEP_PEERS:
        options["verbose"] = 0
    if name == "deepsvdd":
        options["n_features"] = X.shape[1]
    peer = _load(name)
    with _torch_alone() if name in DEEP_PEERS else nullcontext():
        model = peer(**options).fit(X)
    return np.asarray(model.decision_scores_, dtype=float), model.labels_.astype(bool)


def require_peer(name: str) -> None:
    """Refuse a peer that cannot run here, and say what to install."""
    if name not in PEERS:
        raise UsageError(f"unknown peer {name!r}; use {', '.join(PEERS)}")
    if command := missing_install(name):
        raise UsageError(f"{name} needs a package that is not installed; run: {command}")


def missing_install(name: str) -> str | None:
    """Return the command that would let a peer run here, or None if it can already."""
    needs = ["pyod", "torch"] if name in DEEP_PEERS else ["pyod"]
    if name == "vae":
        needs.append("tqdm")  # PyOD imports it without depending on it.
    missing = [package for package in needs if find_spec(package) is None]
    return f"pip install {' '.join(missing)}" if missing else None


@cache
def _load(name: str) -> type:
    require_peer(name)
    module, class_name = _CLASSES[name]
    return getattr(import_module(f"pyod.models.{module}"), class_name)


@contextmanager
def _torch_alone() -> Iterator[None]:
    """Hold PyTorch to one core, and its one random stream to one of a worker's threads."""
    torch = import_module("torch")
    with _TORCH_LOCK:
        threads = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(threads)
