"""What holds for all four estimators."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from bp_dask import BoundaryPeeling, EnsembleBoundaryPeeling, OneClassPeeling, RobustBoundaryPeeling

ESTIMATORS = {
    "bp": BoundaryPeeling(),
    "ebp": EnsembleBoundaryPeeling(random_state=0),
    "sampled ebp": EnsembleBoundaryPeeling(10, max_samples=20, random_state=0),
    "ocp": OneClassPeeling(),
    "rbp": RobustBoundaryPeeling(random_state=0),
}


@pytest.fixture(params=ESTIMATORS)
def model(request):
    return clone(ESTIMATORS[request.param])


def normal(rows=200, columns=4, seed=0):
    return np.random.default_rng(seed).normal(size=(rows, columns))


def planted():
    X = normal()
    X[7] = 7
    return X


@pytest.mark.filterwarnings("ignore:the kernel is saturated")
@parametrize_with_checks([ESTIMATORS[name] for name in ("bp", "ebp", "ocp", "rbp")])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_pipeline_names_and_pickle(model):
    frame = pd.DataFrame(planted() * [1, 10, 100, 1000], columns=list("abcd"))
    pipeline = make_pipeline(StandardScaler(), model).set_output(transform="pandas")
    flags = pipeline.fit_predict(frame)
    assert flags[7] == -1
    assert list(model.feature_names_in_) == list("abcd")
    assert (pickle.loads(pickle.dumps(pipeline)).predict(frame) == flags).all()
    with pytest.raises(ValueError, match="feature names"):
        model.predict(frame[list("dcba")])
    assert not hasattr(model.fit(planted()), "feature_names_in_")


@pytest.mark.parametrize("seed", range(4))
def test_order_does_not_matter_and_equal_rows_score_equally(model, seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(300, 5)).round(seed % 2)[rng.integers(300, size=400)]
    order = rng.permutation(len(X))
    scores, threshold = model.fit(X).outlier_scores_, model.threshold_
    assert (model.fit(X[order] + 0.0).outlier_scores_ == scores[order]).all()
    assert model.threshold_ == threshold
    _, first, owner = np.unique(X + 0.0, axis=0, return_index=True, return_inverse=True)
    assert (scores == scores[first][owner]).all()
    assert (model.score_samples(X) == -scores).all()


def test_a_score_does_not_depend_on_the_batch(model):
    new = np.r_[normal(40, seed=1), normal()[:3]]
    together = model.fit(normal()).score_samples(new)
    assert (together == [model.score_samples(row[None])[0] for row in new]).all()


def test_contamination_sets_the_share_flagged(model):
    assert (model.set_params(contamination=0.05).fit_predict(normal()) == -1).sum() == 10


@pytest.mark.parametrize("contamination", [None, 0.1])
@pytest.mark.parametrize("value", [0.0, 0.1, 1e200])
def test_equal_rows_raise_no_flag(model, value, contamination):
    model.set_params(contamination=contamination)
    assert (model.fit_predict(np.full((60, 3), value)) == 1).all()
    assert np.isfinite(model.outlier_scores_).all()


@pytest.mark.filterwarnings("ignore:the kernel is saturated")
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "X",
    [
        pytest.param(normal(3), id="three rows"),
        pytest.param(normal(8, 3000), id="wide"),
        pytest.param(normal() * 1e200, id="huge"),
        pytest.param(normal() * 1e-200, id="tiny"),
        pytest.param(normal() * [1, 1e3, 1e6, 1e-6], id="unscaled"),
    ],
)
def test_odd_tables_get_finite_scores_and_reasons(model, X):
    model.fit(X)
    assert np.isfinite(
        [*model.outlier_scores_, *model.score_samples(X * 1.5), model.threshold_]
    ).all()
    np.testing.assert_allclose(model.explain(X[:3]).sum(axis=1), 1)


@pytest.mark.parametrize(
    "X",
    [
        pytest.param(planted()[:, :1], id="one column"),
        pytest.param(np.c_[planted(), np.full((200, 2), 3.0)], id="constant columns"),
        pytest.param(planted() + 1e9, id="offset"),
        pytest.param(np.where(planted() == 7, 1e200, planted()), id="one huge row"),
        pytest.param((planted() == 7) * 1.0, id="all others equal"),
    ],
)
def test_odd_tables_still_show_their_outlier(model, X):
    assert model.fit_predict(X)[7] == -1


@pytest.mark.parametrize("name", ["bp", "ebp", "ocp"])
def test_an_offset_changes_nothing(name):
    X = (planted() + 1e9) - 1e9
    near, far = (clone(ESTIMATORS[name]).fit(X + offset).outlier_scores_ for offset in (0, 1e9))
    np.testing.assert_allclose(far, near, atol=1e-6 * near.max())


@pytest.mark.parametrize("name", ["bp", "ebp", "ocp"])
@pytest.mark.parametrize("factor", [1e4, 1e200])
def test_a_saturated_kernel_warns_and_flags_nothing(name, factor):
    with pytest.warns(UserWarning, match="Scale the columns"):
        flags = clone(ESTIMATORS[name]).fit_predict(normal(400, 9) * factor)
    assert (flags == 1).all()


def test_scaled_tables_do_not_warn(model):
    with warnings.catch_warnings(action="error"):
        for shape in (3, 2), (50, 100), (300, 4):
            assert len(model.fit(normal(*shape)).outlier_scores_) == shape[0]


@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (np.inf, "infinity")])
def test_missing_values_are_refused(model, value, word):
    with pytest.raises(ValueError, match=word):
        model.fit(np.where(planted() == 7, value, planted()))


def test_two_rows_are_refused(model):
    with pytest.raises(ValueError, match="minimum of 3"):
        model.fit(normal(2))


@pytest.mark.parametrize(
    "option",
    [
        {"nu": 1},
        {"gamma": -1.0},
        {"fence": np.nan},
        {"contamination": 0.9},
        {"n_estimators": 0},
        {"max_features": 5},
        {"max_features": 1.5},
        {"max_samples": 2},
        {"aggregate": "sum"},
        {"depth_weight": "no"},
    ],
    ids=str,
)
def test_a_wrong_parameter_is_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        EnsembleBoundaryPeeling(**option).fit(normal())


def test_one_seed_gives_one_result_for_any_n_jobs():
    def scores(seed, n_jobs):
        model = EnsembleBoundaryPeeling(random_state=seed, n_jobs=n_jobs)
        return model.fit(normal(200, 12)).outlier_scores_

    assert (scores(3, 1) == scores(3, 2)).all()
    assert (scores(3, 1) == scores(3, -1)).all()
    assert (scores(3, 1) != scores(4, 1)).any()


def test_max_samples_bounds_what_a_member_sees():
    X = normal(3000, 9)
    sampled = EnsembleBoundaryPeeling(max_samples=200, random_state=0).fit(X)
    for boundaries in sampled.estimators_boundaries_:
        assert 198 <= sum(len(boundary.support) for boundary in boundaries) <= 200
    exact = EnsembleBoundaryPeeling(random_state=0).fit(X)
    assert (
        pd.Series(exact.outlier_scores_).corr(pd.Series(sampled.outlier_scores_), "spearman") > 0.95
    )
    whole = EnsembleBoundaryPeeling(max_samples=3000, random_state=0).fit(X)
    assert (whole.outlier_scores_ == exact.outlier_scores_).all()
