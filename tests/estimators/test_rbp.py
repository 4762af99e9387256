"""What users rely on in the default detector. jobs/benchmarks/accuracy.py has the full figures."""

import numpy as np
import pytest
from sklearn.ensemble import IsolationForest
from sklearn.metrics import roc_auc_score

from bp_dask import RobustBoundaryPeeling
from bp_dask.estimators.detector import fit_detector
from bp_dask.estimators.robust import SAMPLE_ROWS
from bp_dask.estimators.settings import DetectorSettings
from bp_dask.studies.generators import modal_data


def normal(rows, columns, seed=0):
    return np.random.default_rng(seed).normal(size=(rows, columns))


def fitted(X):
    return RobustBoundaryPeeling(random_state=0).fit(X)


def flags(X):
    return RobustBoundaryPeeling(random_state=0).fit_predict(X) < 0


@pytest.mark.parametrize(("name", "most"), [("normal", 0.01), ("t", 0.03), ("lognormal", 0.03)])
@pytest.mark.parametrize("modes", [1, 2])
@pytest.mark.parametrize("correlation", [0, 0.75])
def test_clean_data_is_spared_and_uniform_outliers_are_found(name, most, modes, correlation):
    setting = {"rows": 2000, "columns": 20, "modes": modes, "correlation": correlation}
    assert flags(modal_data(name, **setting).X).mean() <= most
    X, y = modal_data(name, **setting, outliers=200)
    assert flags(X)[y].mean() >= 0.95


@pytest.mark.parametrize("factor", [1e-200, 1e200, [1e-6, 1, 1e9, 3]])
def test_units_change_nothing(factor):
    X = normal(500, 4)
    # Other values have other hashes, and so other draws: only the ranking can agree.
    scores = fitted((X + 1e3) * factor).outlier_scores_
    assert np.corrcoef(np.log([scores, fitted(X).outlier_scores_]))[0, 1] > 0.97


@pytest.mark.parametrize("column", ["normal", "lognormal", "constant", "zero"])
@pytest.mark.parametrize("value", [1e6, -1e300])
def test_a_gross_value_that_the_fit_never_saw_ranks_first(column, value):
    X = normal(15 * SAMPLE_ROWS, 20)
    if column == "lognormal":
        X = np.exp(X + normal(len(X), 1, seed=1))
    elif column != "normal":
        X[:, 3] = 7.0 * (column == "constant")
    model, row = fitted(X), X[:1].copy()
    row[0, 3] = value
    assert -model.score_samples(row)[0] > max(model.outlier_scores_.max(), model.threshold_)
    assert model.explain(row).argmax() == 3


def test_any_departure_from_a_constant_is_flagged_but_rounding_is_not():
    X = normal(500, 10)
    X[:, 0] = 0.3
    X[::50, 0] = 0.1 + 0.2
    rows = np.zeros((2, 10))
    rows[:, 0] = 0.1 + 0.2, 0.301
    assert fitted(X).predict(rows).tolist() == [1, -1]
    assert not flags(X[:, :1]).any()


def test_one_absurd_value_does_not_hide_another_outlier_in_its_column():
    X = normal(300, 5)
    X[:2, 0] = 1e200, 12
    assert fitted(X).outlier_scores_.argsort()[::-1][:2].tolist() == [0, 1]
    assert flags(X)[:2].all()


@pytest.mark.parametrize(("rows", "copies"), [(30, 2), (200, 6), (3000, 150)])
def test_a_repeated_sentinel_does_not_vouch_for_itself(rows, copies):
    X = normal(rows, 8)
    X[:copies, 2] = -999
    assert flags(X)[:copies].all()


def test_the_exceptions_among_equal_rows_are_flagged():
    X = np.ones((400, 3))
    X[:5] += normal(5, 3)
    assert np.flatnonzero(flags(X)).tolist() == [0, 1, 2, 3, 4]


def test_a_smaller_mode_is_not_flagged_whole():
    X = normal(2000, 8)
    X[:500] += 6
    assert flags(X).mean() <= 0.03


def test_a_row_in_the_gap_between_modes_is_flagged():
    X = normal(1000, 4)
    X[:500] += 14
    X[0] = 7
    assert flags(X)[0]


@pytest.mark.parametrize("columns", [4, 20])
def test_a_broken_correlation_is_flagged_and_explained(columns):
    X = normal(2000, columns)
    X[:, 1::2] = X[:, ::2] + 0.2 * X[:, 1::2]
    pairs = np.arange(20) % (columns // 2)
    X[np.arange(20), 2 * pairs], X[np.arange(20), 2 * pairs + 1] = 1.8, -1.8
    model = fitted(X)
    assert (model.predict(X[:20]) < 0).mean() >= 0.9
    assert (model.explain(X[:20]).argmax(axis=1) // 2 == pairs).mean() >= 0.9


def test_the_column_that_leaves_a_correlated_group_is_named():
    X = normal(2000, 1) + 0.2 * normal(2000, 6, seed=1)
    rows = np.flatnonzero(np.abs(np.abs(X[:, 0]) - 1.5) < 0.2)[:30]
    planted = np.arange(30) % 6
    X[rows, planted] *= -1
    model = fitted(X)
    assert (model.predict(X[rows]) < 0).mean() >= 0.9
    assert (model.explain(X[rows]).argmax(axis=1) == planted).mean() >= 0.9


def test_a_rare_level_stands_out_and_common_ones_do_not_drown_the_numbers():
    rng = np.random.default_rng(0)
    levels = rng.integers(4, size=(1000, 6))
    levels[0, 0] = 4
    counts = np.column_stack([np.bincount(column)[column] for column in levels.T])
    X = np.hstack([normal(1000, 3), np.log(counts.max(axis=0) / counts)])
    X[1, 1] = 7
    detector, scores, *_ = fit_detector(DetectorSettings(), X, np.arange(9) >= 3)
    assert set(scores.argsort()[-2:]) == {0, 1}
    assert (scores[:2] > detector.threshold).all()
    assert (scores > detector.threshold).mean() < 0.02
    assert detector.explain(X[:2]).argmax(axis=1).tolist() == [3, 1]


def test_it_ranks_real_outliers_better_than_isolation_forest(benchmark_data):
    gains = []
    for path in sorted(benchmark_data.glob("adbench/*.npz")):
        with np.load(path) as arrays:
            kept = np.random.default_rng(0).permutation(len(arrays["y"]))[:2000]
            X, y = arrays["X"][kept], arrays["y"][kept]
        forest = -IsolationForest(random_state=0).fit(X).score_samples(X)
        gains.append(roc_auc_score(y, fitted(X).outlier_scores_) - roc_auc_score(y, forest))
    assert np.mean(gains) > 0.01
