"""The compiled scores against their definition, and the model as plain arrays."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, ndtri, softmax
from scipy.stats import rankdata
from sklearn.svm import OneClassSVM

from bp_dask.estimators.robust import RobustModel, fit_robust
from bp_dask.estimators.robust.model import NU


def table(seed, rows=300, columns=7):
    rng = np.random.default_rng(seed)
    return rng.standard_t(3, (rows, columns)) @ rng.normal(size=(columns, columns))


def in_member_space(model, X, member):
    Z = model.columns.transform(X)
    if model.ranked is not None and model.ranked[member]:
        starts, lengths, slopes = model.ramps[:, 1:].transpose(2, 0, 1)
        below = np.minimum(Z - model.ramps[:, 0, 0], 0) + model.ramps[:, 0, 1]
        Z = below + ((Z[:, :, None] - starts).clip(0, lengths) * slopes).sum(axis=2)
    return Z[:, model.features[member]] @ model.whitening[member].T


def plain_scores(model, X):
    logs = []
    for member, points in enumerate(model.points):
        squares = cdist(in_member_space(model, X, member), points, "sqeuclidean")
        own = 1e-24 + (1e-24 if model.ramps is None else 4e-12) * (1 + (points**2).sum(axis=1))
        squares[(squares < own) & model.single[member]] = np.inf
        distance = -logsumexp(-squares, b=model.weights[member], axis=1)
        logs.append(np.log1p(distance / model.knees[member]))
    absurd = (model.columns.transform(X) ** 2).max(axis=1) / 100**2
    scores = np.expm1(np.mean(logs, axis=0)) + absurd
    for end, cut in reversed(model.rounds):
        so_far = np.expm1(np.mean(logs[:end], axis=0)) + absurd
        # At the cut itself, rounding may send a row either way.
        stopped = np.isclose(so_far, cut, 2e-4) & np.isclose(so_far, model.score(X), 2e-4)
        scores = np.where((so_far > cut * (1 - 2e-4)) & ~stopped, scores, so_far)
    return scores


def plain_reasons(model, X):
    gains, Z = np.zeros(X.shape), model.columns.transform(X)
    for member, (points, matrix) in enumerate(zip(model.points, model.whitening, strict=True)):
        z = in_member_space(model, X, member)
        pulls = softmax(np.log(model.weights[member] + 1e-300) - cdist(z, points) ** 2, axis=1)
        stiffness = (matrix**2).sum(axis=0) * model.knees[member]
        gains[:, model.features[member]] += ((z - pulls @ points) @ matrix) ** 2 / stiffness
    return gains / np.bincount(model.features.ravel()) + (Z / 100) ** 2


@pytest.mark.parametrize(
    ("rows", "columns"), [(3, 1), (31, 2), (33, 7), (300, 7), (70, 40), (1100, 9)]
)
@pytest.mark.parametrize("rounded", [False, True])
def test_scores_follow_their_definition(rows, columns, rounded):
    X = table(rows, rows, columns)
    X = X.round() if rounded else X
    model = fit_robust(X)
    rows = np.vstack([X, 1e9 * table(1, 5, columns), -1e300 * table(2, 2, columns)])
    np.testing.assert_allclose(model.score(rows), plain_scores(model, rows), rtol=2e-4, atol=1e-5)
    released = replace(model, ramps=None, ranked=None, rounds=())
    expected = plain_scores(released, rows)
    np.testing.assert_allclose(released.score(rows), expected, rtol=1e-9, atol=1e-12)


def test_rows_beside_a_far_point_of_the_sample_keep_their_digits():
    X = table(0)
    X[:12, 2] = -99999
    model, rows = fit_robust(X), X[:12] + np.eye(7)[0]
    np.testing.assert_allclose(model.score(rows), plain_scores(model, rows), rtol=1e-3)


@pytest.mark.parametrize("jitter", [1e-12, 1e-10, 1e-9, 3e-9, 1e-8, 1e-7])
def test_near_copies_vouch_for_each_other(jitter):
    rng = np.random.default_rng(0)
    X = np.concatenate([jitter * rng.normal(size=(700, 1)), rng.uniform(1, 9, (300, 1))])
    X = rng.permutation(X)
    scores = fit_robust(X).score(X)
    assert scores[X[:, 0] < 1].max() < np.median(scores[X[:, 0] >= 1])


def test_scores_and_reasons_are_finite_for_any_finite_values():
    sizes = [0, 5e-324, 1e-310, 1e-200, 1e-30, 1, 1 + 2e-16, 3, 1e30, 1e200, 1.7e308]
    for seed in range(60):
        rng = np.random.default_rng(seed)
        shape = rng.integers(3, 60), rng.integers(1, 6)
        X = rng.choice(rng.choice(sizes, 3), shape) * rng.choice([-1, 0.5, 1, 1], shape)
        model = fit_robust(X, rng.random(shape[1]) < 0.2)
        rows = np.vstack([X, rng.choice(sizes, shape) * rng.choice([-1, 1], shape)])
        assert np.isfinite(model.score(rows)).all()
        assert np.isfinite(model.explain(rows)).all()


def test_ramps_lead_to_normal_scores_and_leave_rarities_alone():
    X = np.random.default_rng(0).lognormal(size=(2000, 3))
    X[:, 1] = X[:, 1] > 2
    model = fit_robust(X, np.array([False, False, True]))
    tamed, normal = np.hsplit(model.columns.tamed(X, model.ramps), 2)
    assert np.abs(normal[:, :2] - ndtri(rankdata(X[:, :2], axis=0) / 2001)).mean() < 0.1
    np.testing.assert_array_equal(normal[:, 2], tamed[:, 2])
    np.testing.assert_allclose(tamed, model.columns.transform(X), rtol=1e-6)


def test_reasons_follow_their_definition():
    model, X = fit_robust(table(0)), np.vstack([table(0)[:40] + 0.01, 1e9 * table(1, 5)])
    expected = plain_reasons(model, X)
    assert (abs(model.explain(X) - expected) < 1e-3 * expected.sum(axis=1, keepdims=True)).all()


def test_few_rows_meet_all_members_and_the_highest_are_among_them():
    X = table(0, 20_000, 12)
    model = fit_robust(X)
    scores, full = model.score(X), replace(model, rounds=()).score(X)
    met_all = np.isclose(scores, full, rtol=1e-5, atol=0)
    assert 0.03 < met_all.mean() < 0.07
    assert met_all[full.argsort()[-400:]].mean() > 0.99


def test_another_seed_keeps_the_highest_rows():
    X = table(0, 5000, 20)
    first, second = (set(fit_robust(X, seed=seed).score(X).argsort()[-100:]) for seed in (0, 1))
    assert len(first & second) / len(first | second) > 0.85


def test_a_member_scores_by_the_mean_of_its_boundaries():
    model, X = fit_robust(table(0)), table(0)[:50] + 0.01
    for member in (0, 11, 46):
        kernel = np.exp(-(cdist(in_member_space(model, X, member), model.points[member]) ** 2))
        mean = model.boundary_distances(X, member).mean(axis=1)
        assert np.ptp(mean + kernel @ model.weights[member]) < 1e-5


def test_a_members_boundaries_are_successive_one_class_svms():
    X = table(0)
    model = fit_robust(X)
    widest = model.knees.argmin()
    distances, remaining = model.boundary_distances(X, widest), model.points[widest]
    assert distances.shape[1] >= 3
    for boundary in distances.T:
        svm = OneClassSVM(nu=NU, gamma=1.0, tol=1e-10).fit(remaining)
        expected = -svm.decision_function(in_member_space(model, X, widest))
        expected /= NU * len(remaining)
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
    assert (np.diff(np.sort(features)) > 0).all()


def test_the_options_set_the_members_and_their_rows():
    assert fit_robust(table(0), None, 7, 100).points.shape[:2] == (7, 100)
    assert fit_robust(table(0), None, 1, 5000).points.shape[:2] == (1, 300)


def test_arrays_hold_the_whole_model(tmp_path):
    X = table(0, 600)
    model = fit_robust(X)
    np.savez(tmp_path / "model.npz", **model.to_arrays())
    with np.load(tmp_path / "model.npz", allow_pickle=False) as arrays:
        loaded = RobustModel.from_arrays(arrays)
    np.testing.assert_array_equal(loaded.score(X), model.score(X))
    np.testing.assert_array_equal(loaded.explain(X), model.explain(X))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).score(X), model.score(X))


def test_arrays_that_do_not_fit_together_are_refused():
    arrays = fit_robust(table(0, 600)).to_arrays()
    changes = [{name: array[1:]} for name, array in arrays.items() if name != "rounds"]
    changes += [{"rounds": each} for each in ([[40, 1.0], [30, 2.0]], [[500, 1.0]], [1.0, 2.0])]
    for change in [*changes, {"features": arrays["features"] + 1}]:
        with pytest.raises(ValueError, match="do not fit together"):
            RobustModel.from_arrays(arrays | change)


def test_rows_of_another_width_are_refused():
    with pytest.raises(ValueError, match="7 columns"):
        fit_robust(table(0)).score(np.zeros((4, 6)))
