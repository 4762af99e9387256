"""The histogram and the picture that a result keeps."""

import numpy as np
import pytest

from bp_dask.pipeline import picture
from bp_dask.pipeline.summarise import bin_counts, histogram_range


@pytest.mark.parametrize("columns", [1, 2, 3, 600])
@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e200, 0), (1, 1e9), (0, 5)])
def test_the_view_is_finite_and_shows_a_far_row_at_its_edge(columns, scale, offset):
    X = np.random.default_rng(0).normal(size=(450, columns))
    X[9] = 12
    scores = (np.arange(450) == 9).astype(float)
    view = picture.view(
        picture.Picture(X * scale + offset, scores, np.arange(450)), 0.5, ["x"] * columns
    )
    distance = np.hypot(view["x"], view["y"])
    assert np.isfinite(distance).all()
    assert list(view["row"][view["outlier"]]) == [9]
    assert not scale or view["row"][distance.argmax()] == 9


@pytest.mark.parametrize("threshold", [0.0, 2.0, 1e300, np.inf])
@pytest.mark.parametrize("scores", [[0.0] * 5, [0.1, 0.2, 0.3, 2.5, 1e300], [-3.0, -1.0, 0, 0, 1]])
def test_the_histogram_counts_every_row(scores, threshold):
    low, high = histogram_range(min(scores), max(scores), threshold)
    assert bin_counts(np.array(scores), low, high).sum() == 5
    assert low < high < np.inf
