import io

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import IsolationForest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import bp_dask
from bp_dask import BoundaryPeeling, plot_peels
from bp_dask.errors import UsageError
from bp_dask.studies.generators import picture_data

X = picture_data(2).X


def marked(panel, kind):
    return next(line for line in panel.lines if line.get_label() == kind).get_xydata()


@pytest.mark.parametrize("X", [X, X / 1000], ids=["narrow kernel", "flat kernel"])
def test_each_panel_marks_the_rows_that_its_boundary_peels(X):
    model = BoundaryPeeling().fit(X)
    peels = [1, 2, 5, model.boundary_distances(X).shape[1]]
    figure = plot_peels(model, X, peels=peels)
    for panel, peel in zip(figure.axes[:-1], peels, strict=True):
        np.testing.assert_array_equal(marked(panel, "peeled now"), X[model.depth_ == peel])
        np.testing.assert_array_equal(marked(panel, "peeled before"), X[model.depth_ < peel])


@pytest.mark.parametrize(
    "name",
    ["BoundaryPeeling", "EnsembleBoundaryPeeling", "OneClassPeeling", "RobustBoundaryPeeling"],
)
def test_any_estimator_shows_its_flags(name):
    model = getattr(bp_dask, name)().fit(X)
    figure = plot_peels(model, X)
    assert len(marked(figure.axes[0], "peeled now")) > 0
    flagged = X[model.outlier_scores_ > model.threshold_]
    np.testing.assert_array_equal(marked(figure.axes[-1], "flagged"), flagged)


@pytest.mark.filterwarnings("error")
def test_a_pipeline_is_drawn_in_the_units_and_names_of_its_input():
    frame = pd.DataFrame(1000 * X, columns=[r"$\nonsense$", "weight"])
    model = make_pipeline(StandardScaler(), BoundaryPeeling()).fit(frame)
    figure = plot_peels(model, frame, peels=[1])
    figure.savefig(io.BytesIO())
    assert figure.axes[0].get_ylabel() == "weight"
    np.testing.assert_array_equal(
        marked(figure.axes[0], "peeled now"), frame[model[-1].depth_ == 1]
    )


def test_what_cannot_be_drawn_is_refused():
    model = BoundaryPeeling().fit(X)
    with pytest.raises(UsageError, match="two columns"):
        plot_peels(model, np.ones((5, 3)))
    with pytest.raises(UsageError, match=f"between 1 and {model.boundary_distances(X).shape[1]}"):
        plot_peels(model, X, peels=[0])
    with pytest.raises(UsageError, match="member must be from 0 to 0"):
        plot_peels(model, X, member=3)
    with pytest.raises(UsageError, match="IsolationForest"):
        plot_peels(IsolationForest(), X)
