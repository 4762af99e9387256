import numpy as np
import pytest

from bp_dask.core.outer import sums
from tests.core.optimality import gaps

GO = np.zeros(1, np.uint8)


def draw(rng, rows, columns, kind):
    X = rng.standard_t(2, (rows, columns)) if kind == "heavy" else rng.normal(size=(rows, columns))
    if kind == "modes":
        X += 40 * rng.integers(2, size=(rows, 1))
    if kind == "huge":
        X[:5] *= 1e300
    return 1e6 + X if kind == "offset" else X


@pytest.mark.parametrize("kind", ["normal", "heavy", "modes", "huge", "offset"])
@pytest.mark.parametrize("seed", range(6))
def test_heights_are_within_their_error(seed, kind, monkeypatch):
    monkeypatch.setattr(sums, "_WORTH_HALVING", 3e7)
    rng = np.random.default_rng(seed)
    columns, gamma = 1 + seed, 10 ** rng.uniform(-4, -0.5) / (1 + seed)
    points, X = (draw(rng, rows, columns, kind) for rows in rng.permutation([1500, 6000]))
    alpha, tolerance = rng.random(len(points)), rng.choice([1e-11, 1e-6])
    found, error = sums.heights(points, alpha, X, gamma, GO, tolerance)
    expected = gaps(X[:300], points, gamma) @ alpha
    assert 0 < error < 10 * tolerance * np.median(expected) or kind == "huge"
    np.testing.assert_allclose(found[:300], expected, atol=error, rtol=1e-13)


@pytest.mark.parametrize("kind", ["normal", "heavy", "modes"])
def test_few_pairs_of_a_long_table_are_summed_directly(kind, monkeypatch):
    pairs, directly = [], sums._directly

    def counted(points, alpha, X, gamma):
        pairs.append(len(points) * len(X))
        return directly(points, alpha, X, gamma)

    monkeypatch.setattr(sums, "_directly", counted)
    X = draw(np.random.default_rng(0), 50_000, 3, kind)
    assert np.isfinite(sums.heights(X, np.ones(len(X)), X, 0.02, GO)[0]).all()
    assert sum(pairs) < 0.05 * len(X) ** 2
