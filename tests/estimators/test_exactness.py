"""The paper's methods against the same on libsvm."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.preprocessing import minmax_scale, scale

from bp_dask import BoundaryPeeling, EnsembleBoundaryPeeling, OneClassPeeling
from bp_dask.pipeline.encode import read_table
from bp_dask.sources.discovery import discover
from bp_dask.tables.options import ReadOptions
from tests.estimators import oracle

rng = np.random.default_rng(0)
TABLES = {
    "normal": rng.normal(size=(200, 5)),
    "unit": rng.random((400, 9)),
    "skewed": rng.lognormal(size=(150, 4)),
    "two modes": rng.normal(size=(120, 6)) + 5 * rng.integers(2, size=(120, 1)),
    "wide": rng.normal(size=(50, 100)),
    "wine": scale(load_wine().data),
    "cancer": minmax_scale(load_breast_cancer().data),
}


def check(model, expected, fence=1.5):
    np.testing.assert_allclose(model.outlier_scores_, expected, atol=1e-5 * expected.max(), rtol=0)
    assert ((model.outlier_scores_ > model.threshold_) == oracle.flags(expected, fence)).all()


@pytest.mark.parametrize("name", TABLES)
def test_bp(name):
    check(BoundaryPeeling().fit(TABLES[name]), oracle.scores(TABLES[name]))


@pytest.mark.parametrize("name", [name for name in TABLES if name != "cancer"])
def test_ebp(name):
    X = TABLES[name]
    model = EnsembleBoundaryPeeling(12, random_state=0).fit(X)
    assert {len(set(columns)) for columns in model.estimators_features_} == {int(X.shape[1] ** 0.5)}
    assert len(model.estimators_features_) == 12
    check(model, oracle.scores(X, model.estimators_features_))


def test_where_libsvm_differs_it_is_the_one_that_misses_the_optimum():
    """libsvm rounds the kernel to float32, which now and then hides a support vector."""
    X, gamma = TABLES["cancer"][:, [2, 16, 19, 21, 26]], 1 / 30
    model, (distances, depth) = BoundaryPeeling(gamma=gamma).fit(X), oracle.peel(X, gamma)
    first = int(np.minimum(depth, model.depth_)[depth != model.depth_].min())
    ours, theirs = model.boundary_distances(X)[:, first - 1], distances[first - 1]
    assert ours[model.depth_ > first].max() < 0
    assert np.ptp(ours[model.depth_ == first]) < 1e-15
    assert np.ptp(theirs[depth == first]) > 1e-9
    assert (oracle.peel(X, gamma, tol=1e-13, shifted=True)[1] == model.depth_).all()


@pytest.mark.parametrize("name", TABLES)
def test_ocp(name):
    check(OneClassPeeling().fit(TABLES[name]), oracle.ocp_scores(TABLES[name]))


def test_an_ocp_fence_that_no_row_could_pass_moves_to_the_squared_distances():
    X = np.r_[np.random.default_rng(0).normal(size=(300, 2)), [[50, 50]]]
    model = OneClassPeeling().fit(X)
    assert not oracle.flags(model.outlier_scores_).any()
    centre = X[model.depth_ >= len(model.boundaries_)].mean(axis=0)
    expected = oracle.flags(np.square(X - centre).sum(axis=1))
    assert expected[-1]
    assert ((model.predict(X) == -1) == expected).all()


@pytest.mark.parametrize("family", ["Arrhythmia", "Hepatitis", "Parkinson", "Pima", "Stamps"])
def test_bp_on_campos_files(family, benchmark_data):
    pattern = benchmark_data / "campos" / family / "*_withoutdupl_norm_05_v01.arff"
    [source] = discover(str(pattern)).sources
    X = read_table(source, ReadOptions(label="outlier", id="id")).X
    check(BoundaryPeeling().fit(X), oracle.scores(X))


def test_the_options_of_bp():
    X = TABLES["normal"]
    model = BoundaryPeeling(nu=0.13, gamma=0.05, depth_weight=False, fence=0.5).fit(X)
    check(model, oracle.scores(X, nu=0.13, gamma=0.05, weighted=False), fence=0.5)


@pytest.mark.parametrize(("aggregate", "max_features"), [("median", 3), ("max", 0.6)])
def test_the_options_of_ebp(aggregate, max_features):
    X = TABLES["normal"]
    model = EnsembleBoundaryPeeling(
        9, max_features=max_features, aggregate=aggregate, random_state=1
    )
    subsets = model.fit(X).estimators_features_
    assert {len(columns) for columns in subsets} == {3}
    check(model, oracle.scores(X, subsets, combine=getattr(np, aggregate)))


def test_depths_and_boundaries():
    X = TABLES["normal"]
    model = BoundaryPeeling().fit(X)
    distances, depth = oracle.peel(X, 1 / 5)
    assert (model.depth_ == depth).all()
    np.testing.assert_allclose(model.boundary_distances(X), distances.T, atol=1e-6)
    for (support, alpha, rho), expected in zip(model.boundaries_, distances, strict=True):
        kernel = np.exp(-cdist(X, X[support], "sqeuclidean") / 5)
        np.testing.assert_allclose(rho - kernel @ alpha, expected, atol=1e-6)


def test_a_new_row_has_the_depth_of_the_first_boundary_that_it_is_outside():
    model = BoundaryPeeling().fit(TABLES["normal"])
    new = np.random.default_rng(1).normal(size=(300, 5)) * np.linspace(0, 2, 300)[:, None]
    distances = model.boundary_distances(new)
    count = distances.shape[1]
    depth = np.c_[distances >= 0, np.ones(len(new))].argmax(axis=1) + 1
    assert len(set(depth)) > 10
    np.testing.assert_allclose(-model.score_samples(new), distances.mean(axis=1) * count / depth)
