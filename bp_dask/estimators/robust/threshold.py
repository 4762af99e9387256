"""Where to draw the line, from a few quantiles of all scores.

Rows inside a near fence are never flagged, and rows beyond a far fence always. Between the two,
a row may be an outlier or the end of a heavy tail, and only the table's highest are flagged.
Distances here are in interquartile ranges above the upper quartile.
"""

from collections.abc import Sequence

LEVELS = (0.25, 0.75, 0.93, 0.972)
NEAR = (2.5, 4.4)
FAR = 15.0
# Normal data has its 99th percentile less than this many times as far out as its 93rd.
NORMAL_REACH = 3.3
# Clean tails as heavy as a lognormal's keep their 93rd percentile within this distance.
CROWDED = 6.0


def robust_threshold(quantiles: Sequence[float], fence: float | None = None) -> float:
    """The threshold, given the scores' quantiles at LEVELS. A `fence` gives Q3 + fence * IQR."""
    first, third, shoulder, top = (float(value) for value in quantiles)
    spread = third - first
    if fence is not None:
        return third + fence * spread
    if spread <= 0:
        return third
    reach = (shoulder - third) / spread
    near = min(max(NORMAL_REACH * reach, NEAR[0]), NEAR[1])
    # When many rows are far out they are a population of outliers, whose nearer members count too.
    far = FAR * CROWDED / max(reach, CROWDED)
    return max(third + near * spread, min(top, third + far * spread))
