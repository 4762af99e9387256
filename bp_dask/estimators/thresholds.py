"""Where scores turn into flags. A threshold is a function of a few quantiles of the scores."""

from collections.abc import Sequence

import numpy as np

from bp_dask.estimators.paper_model import PaperModel
from bp_dask.estimators.robust import RobustModel
from bp_dask.estimators.settings import DetectorSettings

PAPER_FENCE = 1.5


def threshold_levels(settings: DetectorSettings) -> tuple[float, ...]:
    """The quantiles that the threshold needs. The scale of rbp has one of its own."""
    if settings.contamination is not None:
        return (1 - settings.contamination,)
    return () if settings.method == "rbp" and settings.fence is None else (0.25, 0.75)


def threshold_from(
    settings: DetectorSettings, values: Sequence[float], model: PaperModel | RobustModel | None
) -> float:
    """The threshold for a model's scores with these quantiles."""
    noise = model.noise if model else 0.0
    if settings.contamination is not None:
        return float(values[0] + noise)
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
