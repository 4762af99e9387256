import math

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from bp_dask.core.expansions import evaluate
from bp_dask.core.peeling import peel


def gaps(A, B, gamma):
    return -np.expm1(-gamma * cdist(A, B, "sqeuclidean"))


def check_optimal(X, gamma, nu):
    """Replay a peeling in plain NumPy, and hold every boundary to the KKT conditions."""
    found = peel(X, gamma, nu)
    assert found.exact
    start, support, alpha, level = found.boundaries
    points, owner, copies = np.unique(X, axis=0, return_inverse=True, return_counts=True)
    left, count = copies.copy(), len(level)
    distance, weight = np.zeros(len(points)), np.zeros(len(points))
    for j in range(count):
        assert left.sum() > 2
        total = nu * left.sum()
        a = np.zeros(len(points))
        a[owner[support[start[j] : start[j + 1]]]] = alpha[start[j] : start[j + 1]] * total
        assert a.sum() == pytest.approx(total, rel=1e-8)
        assert (a >= 0).all()
        assert (a <= left + 1e-8).all()
        f = gaps(points, points[a > 0], gamma) @ a[a > 0] / total - level[j]
        slack = 1e-9 * level[j] + 1e-300
        assert (f[a < left - 1e-8] <= slack).all()
        assert (f[a > 0] >= -slack).all()
        taken = np.where(a > 0, np.maximum(np.ceil(a - 1e-8), 1), 0).astype(int)
        left -= taken
        distance += f / count
        weight += taken * count / (j + 1)
    assert left.sum() <= 2
    weight = (weight + left * count / (count + 1)) / copies
    np.testing.assert_allclose(found.distance, distance[owner], atol=1e-9 * level[0], rtol=0)
    np.testing.assert_allclose(found.weight, weight[owner], rtol=1e-12)


@pytest.mark.parametrize("seed", range(60))
def test_random_tables_meet_the_kkt_conditions(seed):
    rng = np.random.default_rng(seed)
    rows, columns = int(np.exp(rng.uniform(1.2, 6.8))), rng.choice([1, 2, 3, 5, 12, 40])
    X = [rng.normal, rng.lognormal, rng.uniform][seed % 3](size=(rows, columns))
    X[: rows // 3] += rng.choice([0, 4])
    if seed % 2:
        X = X.round(rng.integers(2))
    gamma = 10 ** rng.uniform(-4, 0.5) / columns
    check_optimal(X, gamma, rng.choice([0.0001, 0.01, 0.01, 0.1, 0.5, 0.95]))


@pytest.mark.parametrize(
    ("X", "gamma"),
    [
        pytest.param(np.random.default_rng(0).normal(size=(2500, 3)), 0.02, id="series"),
        pytest.param(np.random.default_rng(0).standard_t(2, (2500, 2)), 0.01, id="far points"),
        pytest.param(np.random.default_rng(0).normal(size=(900, 30)), 0.15, id="many free points"),
        pytest.param(np.random.default_rng(0).normal(size=(500, 4)) * 1e3, 1.0, id="saturated"),
        pytest.param(np.indices([2] * 7).reshape(7, -1).T.repeat(5, 0) * 1.0, 0.02, id="cube"),
        pytest.param(np.indices([25, 25]).reshape(2, -1).T / 25, 0.5, id="grid"),
        pytest.param(
            np.exp(2j * np.pi * np.arange(300) / 300).view(float).reshape(-1, 2), 0.5, id="ring"
        ),
        pytest.param(np.r_[np.zeros((990, 2)), np.arange(20.0).reshape(-1, 2)], 0.1, id="one heap"),
        pytest.param(np.arange(400.0)[:, None] * 1e-9, 1.0, id="flat"),
    ],
)
def test_hard_tables_meet_the_kkt_conditions(X, gamma):
    check_optimal(np.ascontiguousarray(X), gamma, 0.01)


def test_a_stopped_peeling_does_no_work():
    X = np.random.default_rng(0).normal(size=(100, 2))
    assert len(peel(X, 0.5, 0.01, stop=np.ones(1, np.uint8)).boundaries.level) == 0


def test_the_gap_keeps_its_digits_at_every_distance():
    x = np.r_[0, np.geomspace(1e-150, 1e200, 3000), np.linspace(0, 7, 3000)]
    [found] = evaluate(np.zeros((1, 1)), np.ones(1), np.array([0, 1]), x[:, None], 1.0)
    expected = [-math.expm1(-(min(value, 1e9) ** 2)) for value in x]
    np.testing.assert_allclose(found, expected, rtol=1e-14)


@pytest.mark.parametrize("columns", [1, 3, 3000])
def test_expansions_match_numpy(columns):
    rng = np.random.default_rng(columns)
    points, X, alpha = (
        rng.normal(size=(21, columns)),
        rng.normal(size=(37, columns)),
        rng.random(21),
    )
    start = np.array([0, 1, 3, 6, 10, 15, 21])
    expected = np.add.reduceat(gaps(points, X, 1 / columns) * alpha[:, None], start[:-1])
    np.testing.assert_allclose(evaluate(points, alpha, start, X, 1 / columns), expected, rtol=1e-12)


def test_an_expansion_beyond_its_points_is_refused():
    with pytest.raises(ValueError, match="does not fit"):
        evaluate(np.zeros((2, 1)), np.ones(2), np.array([0, 3]), np.zeros((1, 1)), 1.0)
