import numpy as np
import pytest

from bp_dask.core.outer import band, layers, peeling, sums
from bp_dask.core.outer.exchange import solve_narrow
from bp_dask.core.peeling import peel
from tests.core.optimality import HARD, check_optimal, gaps, random_case

rng = np.random.default_rng(0)
LONG = {
    "normal": rng.normal(size=(18_000, 4)),
    "skewed": rng.lognormal(size=(18_000, 3)) / 2,
    "rare level": np.c_[rng.normal(size=(18_000, 2)), 9.0 * (rng.random(18_000) < 0.03)],
    "rounded": rng.standard_t(3, size=(40_000, 3)).round(1) / 2,
}
UNSCALED = {
    "counts": np.ceil(rng.lognormal([2, 3, 5], 1, (1500, 3))),
    "shares beside a count": np.c_[rng.random((1500, 2)), np.ceil(rng.lognormal(4, 1, 1500))],
    "a line": rng.uniform(0, 1000, (1000, 1)),
    "a lattice": np.indices([35, 35]).reshape(2, -1).T * 1.0,
    "huge": rng.normal(size=(700, 2)) * 1e150,
    "short": rng.normal(0, [30, 100], (500, 2)).round(),
}


def peel_table(X, gamma, nu=0.01, stop=0):
    X, stop = np.ascontiguousarray(X), np.array([stop], np.uint8)
    return peeling.peel_table(X, gamma, nu, np.arange(X.shape[1]), stop)


@pytest.fixture
def early(monkeypatch):
    """Small tables take the ways that are meant for long ones."""
    for name, value in {"_THICK": 2, "_MANY_POINTS": 2}.items():
        monkeypatch.setattr(peeling, name, value)
    monkeypatch.setattr(peeling, "_is_slim", lambda X, gamma, columns: len(columns) <= 12)
    monkeypatch.setattr(band, "_FEW", 10)
    monkeypatch.setattr(band, "_REACH", 1)
    monkeypatch.setattr(sums, "_WORTH_A_SERIES", 1e4)
    monkeypatch.setattr(sums, "_WORTH_A_PLAN", 2e5)


@pytest.fixture
def calls(monkeypatch):
    """How many boundaries each of the two methods has been tried on."""
    counts = {"solve": 0, "solve_narrow": 0}
    for module, name in ((band, "solve"), (layers, "solve_narrow")):

        def counted(*arguments, name=name, function=getattr(module, name)):  # noqa: B008
            counts[name] += 1
            return function(*arguments)

        monkeypatch.setattr(module, name, counted)
    return counts


@pytest.mark.usefixtures("early")
@pytest.mark.parametrize("seed", range(100, 160))
def test_random_tables_meet_the_kkt_conditions(seed):
    case = random_case(seed)
    check_optimal(peel_table(*case), *case)


@pytest.mark.usefixtures("early")
@pytest.mark.parametrize(("X", "gamma"), HARD)
def test_hard_tables_meet_the_kkt_conditions(X, gamma):
    check_optimal(peel_table(X, gamma, 0.05), X, gamma, 0.05)


@pytest.mark.parametrize("name", LONG)
def test_a_long_table_is_peeled_as_in_the_plain_loop(name, calls):
    found, expected = peel_table(LONG[name], 0.1), peel(LONG[name], 0.1, 0.01)
    assert calls["solve"] > 20
    assert found.exact
    assert (found.depth == expected.depth).all()
    np.testing.assert_allclose(found.weight, expected.weight, rtol=1e-13)
    np.testing.assert_allclose(found.distance, expected.distance, atol=1e-11, rtol=0)
    np.testing.assert_allclose(found.boundaries.level, expected.boundaries.level, rtol=1e-10)


@pytest.mark.parametrize("name", UNSCALED)
def test_unscaled_columns_meet_the_kkt_conditions(name, calls):
    check_optimal(peel_table(UNSCALED[name], 0.1), UNSCALED[name], 0.1, 0.01)
    assert calls["solve_narrow"]


@pytest.mark.parametrize("nu", [0.01, 0.05, 0.3])
@pytest.mark.parametrize("seed", range(20))
def test_the_exchange_alone_reaches_the_optimum(seed, nu):
    """On crowded points, and where the first guess cannot hold the total, SMO would take hours."""
    rng = np.random.default_rng(seed)
    columns = 1 + seed % 2
    draw = rng.choice([rng.standard_normal, rng.standard_exponential, rng.random])
    points = draw((4000, columns)) * rng.uniform(*[(30, 200), (3, 12)][columns - 1])
    points = points[points[:, 0].argsort()]
    problem = band.Problem(points, np.ones(4000), nu * 4000, 0.2, np.zeros(1, np.uint8))
    alpha, height = solve_narrow(problem, 0)
    assert alpha.sum() == pytest.approx(problem.total, rel=1e-11)
    np.testing.assert_allclose(height[::40], gaps(points[::40], points, 0.2) @ alpha, rtol=1e-11)
    assert height[alpha < 1].max() <= height[alpha > 0].min() * (1 + 1e-11)


@pytest.mark.parametrize(("columns", "spread"), [(10, 1), (4, 3)])
def test_the_exchange_is_left_out_where_it_is_the_slower_way(columns, spread, calls):
    X = np.random.default_rng(0).normal(0, spread, (2000, columns))
    assert peel_table(X, 1 / columns, nu=1e-4).exact
    assert not calls["solve_narrow"]


def test_the_work_on_a_long_table_is_linear(monkeypatch):
    """Count the heights that are worked out, and the solver's steps times its band at worst."""
    work = np.zeros(2)
    heights, finish = sums.heights, band.finish

    def counted_heights(points, alpha, X, *rest):
        work[0] += len(points) + len(X)
        return heights(points, alpha, X, *rest)

    def counted_finish(problem, *rest):
        work[1] += len(problem.points) ** 2
        return finish(problem, *rest)

    monkeypatch.setattr(sums, "heights", counted_heights)
    monkeypatch.setattr(band, "finish", counted_finish)
    X = np.random.default_rng(0).normal(size=(100_000, 2))
    peel_table(X, 0.1)
    assert (work / len(X) < [30, 1500]).all()


@pytest.mark.parametrize("X", [LONG["normal"], UNSCALED["counts"]], ids=["long", "unscaled"])
def test_a_stopped_peeling_finds_no_boundary(X):
    assert len(peel_table(X, 0.1, stop=1).boundaries.level) == 0
