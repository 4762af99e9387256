from itertools import product

import numpy as np
import pytest
from scipy import stats

from bp_dask.errors import UsageError
from bp_dask.studies.generators import (
    DISTRIBUTIONS,
    modal_data,
    picture_data,
    random_data,
    unequal_data,
)
from bp_dask.studies.simulation import SETTINGS


def test_a_seed_fixes_every_setting_and_another_changes_it():
    assert len(SETTINGS) == 24 + 25 + 3 + 2
    for name, make in SETTINGS.items():
        X, y = make(seed=1)
        np.testing.assert_array_equal(X, make(seed=1).X)
        assert X[0, 0] != make(seed=2).X[0, 0]
        assert np.isfinite(X).all()
        assert y.any() == ("+" in name)


@pytest.mark.parametrize(
    ("distribution", "law"),
    [("normal", stats.norm()), ("t", stats.t(5)), ("lognormal", stats.lognorm(1))],
)
def test_a_column_follows_its_distribution(distribution, law):
    X, _ = modal_data(distribution, rows=20_000, columns=2, correlation=0.5)
    assert stats.kstest(X[:, 0], law.cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("distribution", "correlation"), list(product(DISTRIBUTIONS[:3], (0, 0.75)))
)
def test_columns_have_the_correlation(distribution, correlation):
    X, _ = modal_data(distribution, rows=20_000, columns=3, correlation=correlation)
    found = np.corrcoef((np.log(X) if distribution == "lognormal" else X).T)
    np.testing.assert_allclose(found[np.triu_indices(3, 1)], correlation, atol=0.04)


@pytest.mark.parametrize("correlation", [0, 0.75, 1 - 1e-9])
def test_wishart_rows_are_diagonals_of_wishart_matrices(correlation):
    scale = np.full((4, 4), correlation) + (1 - correlation) * np.eye(4)
    diagonals = stats.wishart(4, scale).rvs(10_000, random_state=0).diagonal(axis1=1, axis2=2)
    expected = (diagonals - 4) / np.sqrt(8)
    X, _ = modal_data("wishart", rows=10_000, columns=4, correlation=correlation)
    # The mean of a row tests the dependence between columns, not only their margins.
    assert stats.ks_2samp(X[:, 0], expected[:, 0]).pvalue > 0.001
    assert stats.ks_2samp(X.mean(axis=1), expected.mean(axis=1)).pvalue > 0.001


@pytest.mark.parametrize(("distribution", "reach"), [("normal", 10), ("lognormal", 20)])
def test_outliers_are_uniform_and_come_last(distribution, reach):
    X, y = modal_data(distribution, outliers=5)
    assert y.tolist() == [False] * 50 + [True] * 5
    assert stats.kstest(X[y].ravel(), stats.uniform(-reach, 2 * reach).cdf).pvalue > 0.001


def test_modes_have_their_sizes_and_means():
    assert modal_data(rows=51, modes=2).X.mean(axis=1).round().tolist() == [0] * 26 + [5] * 25
    assert unequal_data().X.mean(axis=1).round().tolist() == [0] * 45 + [5] * 5
    X, y = picture_data(2)
    assert (X.shape, y.sum()) == ((120, 2), 20)
    np.testing.assert_allclose([X[:50].mean(), X[50:100].mean()], [-3, 3], atol=0.5)


@pytest.mark.parametrize("band", [(0, 0), (0.01, 0.1), (0.1, 0.2)])
def test_the_random_setting_stays_within_its_ranges(band):
    for seed in range(50):
        X, y = random_data(band, seed=seed)
        inliers = (~y).sum()
        assert 50 <= inliers <= 150
        assert 50 <= X.shape[1] <= 300
        assert band[0] * inliers <= y.sum() <= np.ceil(band[1] * inliers)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"distribution": "gauss"}, "normal, t"),
        ({"outliers": 0.1}, "number of rows"),
        ({"correlation": -0.5}, "between 0 and 1"),
        ({"modes": 0}, "one mode"),
    ],
)
def test_wrong_arguments_are_named(options, message):
    with pytest.raises(UsageError, match=message):
        modal_data(**options)
