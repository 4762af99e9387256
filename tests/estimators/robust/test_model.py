"""The compiled scores against their definition, and the model as plain arrays."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.special import logsumexp
from sklearn.svm import OneClassSVM

from bp_dask.estimators.robust import RobustModel, fit_robust
from bp_dask.estimators.robust.model import NU


def table(seed, rows=300, columns=7):
    rng = np.random.default_rng(seed)
    return rng.standard_t(3, (rows, columns)) @ rng.normal(size=(columns, columns))


def in_member_space(model, X, member):
    return model.columns.transform(X)[:, model.features[member]] @ model.whitening[member].T


def plain_scores(model, X):
    logs = []
    for member, points in enumerate(model.points):
        squares = cdist(in_member_space(model, X, member), points, "sqeuclidean")
        squares[(squares < 1e-20) & model.single[member]] = np.inf
        distance = -logsumexp(-squares, b=model.weights[member], axis=1)
        logs.append(np.log1p(distance / model.knees[member]))
    return np.expm1(np.mean(logs, axis=0)) + (model.columns.transform(X) ** 2).max(axis=1) / 100**2


@pytest.mark.parametrize(("rows", "columns"), [(3, 1), (31, 2), (33, 7), (300, 7), (70, 40)])
@pytest.mark.parametrize("rounded", [False, True])
def test_scores_follow_their_definition(rows, columns, rounded):
    X = table(rows, rows, columns)
    X = X.round() if rounded else X
    model = fit_robust(X)
    rows = np.vstack([X, 1e9 * table(1, 5, columns)])
    np.testing.assert_allclose(model.score(rows), plain_scores(model, rows), rtol=1e-9, atol=1e-12)


def test_a_member_scores_by_the_mean_of_its_boundaries():
    model, X = fit_robust(table(0)), table(0)[:50] + 0.01
    for member in (0, 10, 49):
        kernel = np.exp(-(cdist(in_member_space(model, X, member), model.points[member]) ** 2))
        mean = model.boundary_distances(X, member).mean(axis=1)
        assert np.ptp(mean + kernel @ model.weights[member]) < 1e-12


def test_a_members_boundaries_are_successive_one_class_svms():
    X = table(0)
    model = fit_robust(X)
    distances, remaining = model.boundary_distances(X, 0), model.points[0]
    assert distances.shape[1] >= 3
    for boundary in distances.T:
        svm = OneClassSVM(nu=NU, gamma=1.0, tol=1e-10).fit(remaining)
        expected = -svm.decision_function(in_member_space(model, X, 0)) / (NU * len(remaining))
        np.testing.assert_allclose(boundary, expected, atol=1e-5)
        remaining = np.delete(remaining, svm.support_, axis=0)
    assert len(remaining) <= 2


def test_a_score_has_the_same_bits_in_any_batch():
    X = table(0, 9000)
    model = fit_robust(X)
    scores = model.score(X)
    for part in (slice(0, 1), slice(5, 38), slice(4000, 9000), slice(0, 9000, 7)):
        np.testing.assert_array_equal(model.score(X[part]), scores[part])
    assert model.score(X[:0]).shape == (0,)


def test_drawn_rows_score_like_new_ones():
    ratios = []
    for seed in range(10):
        X = np.random.default_rng(seed).normal(size=(400, 6))
        scores = fit_robust(X[:200], seed=seed).score(X)
        ratios.append(np.median(scores[200:]) / np.median(scores[:200]))
    assert 0.95 < np.mean(ratios) < 1.06


@pytest.mark.parametrize("columns", [1, 2, 9, 100, 701])
def test_every_column_is_watched(columns):
    features = fit_robust(table(0, 20, columns)).features
    assert set(features.ravel()) == set(range(columns))
    assert (np.diff(features) > 0).all()


def test_the_options_set_the_members_and_their_rows():
    assert fit_robust(table(0), None, 7, 100).points.shape[:2] == (7, 100)
    assert fit_robust(table(0), None, 1, 5000).points.shape[:2] == (1, 300)


def test_arrays_hold_the_whole_model(tmp_path):
    X = table(0)
    model = fit_robust(X)
    np.savez(tmp_path / "model.npz", **model.to_arrays())
    with np.load(tmp_path / "model.npz", allow_pickle=False) as arrays:
        loaded = RobustModel.from_arrays(arrays)
    np.testing.assert_array_equal(loaded.score(X), model.score(X))
    np.testing.assert_array_equal(loaded.explain(X), model.explain(X))


def test_arrays_that_do_not_fit_together_are_refused():
    arrays = fit_robust(table(0)).to_arrays()
    changes = [{name: array[1:]} for name, array in arrays.items()]
    for change in [*changes, {"features": arrays["features"] + 1}]:
        with pytest.raises(ValueError, match="do not fit together"):
            RobustModel.from_arrays(arrays | change)


def test_rows_of_another_width_are_refused():
    with pytest.raises(ValueError, match="7 columns"):
        fit_robust(table(0)).score(np.zeros((4, 6)))
