"""Where to draw the line, from a few quantiles of all scores."""

from collections.abc import Sequence

import numpy as np

LEVELS = (0.25, 0.75, 0.95, 0.972)
# Fences, in interquartile ranges above the upper quartile.
NEAR = 3.6
FAR = 14.0


def robust_threshold(quantiles: Sequence[float] | np.ndarray, fence: float | None = None) -> float:
    """The threshold, given the scores' quantiles at LEVELS. A `fence` gives Q3 + fence * IQR."""
    q1, q3, _, top = (float(value) for value in quantiles)
    spread = q3 - q1
    if fence is not None:
        return q3 + fence * spread
    return min(max(top, q3 + NEAR * spread), q3 + FAR * spread)
