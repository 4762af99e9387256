"""What a peeling must meet, and tables that make that hard."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist


def gaps(A, B, gamma):
    return -np.expm1(-gamma * cdist(A, B, "sqeuclidean"))


def check_optimal(found, X, gamma, nu):
    """Replay a peeling in plain NumPy, and hold every boundary to the KKT conditions."""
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


def random_case(seed):
    """A table, gamma and nu."""
    rng = np.random.default_rng(seed)
    rows, columns = int(np.exp(rng.uniform(1.2, 6.8))), rng.choice([1, 2, 3, 5, 12, 40])
    X = [rng.normal, rng.lognormal, rng.uniform][seed % 3](size=(rows, columns))
    X[: rows // 3] += rng.choice([0, 4])
    if seed % 2:
        X = X.round(rng.integers(2))
    gamma = 10 ** rng.uniform(-4, 0.5) / columns
    return X, gamma, rng.choice([0.0001, 0.01, 0.01, 0.1, 0.5, 0.95])


HARD = [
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
]
