"""Where scores turn into flags. A threshold is a function of a few quantiles of the scores."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from bp_dask.estimators.paper_model import PaperModel
from bp_dask.estimators.robust import LEVELS, robust_threshold
from bp_dask.estimators.settings import DetectorSettings

if TYPE_CHECKING:
    from bp_dask.estimators.detector import Model

PAPER_FENCE = 1.5


def threshold_levels(settings: DetectorSettings) -> tuple[float, ...]:
    """The quantiles that the threshold needs."""
    if settings.contamination is not None:
        return (1 - settings.contamination,)
    if settings.method == "rbp":
        return LEVELS
    return (0.25, 0.75)


def threshold_from(settings: DetectorSettings, values: Sequence[float], model: "Model") -> float:
    """The threshold for a model's scores with these quantiles."""
    noise = model.noise
    if settings.contamination is not None:
        return float(values[0] + noise)
    if settings.method == "rbp":
        return robust_threshold(values, settings.fence) + noise
    first, third = values
    fence = PAPER_FENCE if settings.fence is None else settings.fence
    threshold = float(third + max(fence * (third - first), noise))
    if isinstance(model, PaperModel) and model.centre is not None:
        return model.centre.reachable(threshold, values, fence)
    return threshold


def quantiles(scores: np.ndarray, levels: Sequence[float]) -> list[float]:
    """`np.quantile`, without the overhead that would double a small table's fit."""
    ordered, values = np.sort(scores), []
    for level in levels:
        below, part = divmod(level * (len(ordered) - 1), 1)
        low, high = ordered[int(below)], ordered[min(int(below) + 1, len(ordered) - 1)]
        values.append(float(low + part * (high - low)))
    return values
