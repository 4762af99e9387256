import math

import numpy as np
import pytest

from bp_dask.core.expansions import evaluate
from bp_dask.core.peeling import mean_weights, peel
from tests.core.optimality import HARD, check_optimal, gaps, random_case


@pytest.mark.parametrize("seed", range(60))
def test_random_tables_meet_the_kkt_conditions(seed):
    case = random_case(seed)
    check_optimal(peel(*case), *case)


@pytest.mark.parametrize(("X", "gamma"), HARD)
def test_hard_tables_meet_the_kkt_conditions(X, gamma):
    case = np.ascontiguousarray(X), gamma, 0.01
    check_optimal(peel(*case), *case)


def test_tables_that_are_peeled_in_one_call_get_the_weights_of_their_own_peeling():
    tables = np.random.default_rng(0).normal(size=(6, 30, 3)).round(1)
    tables[2, 10:] = tables[2, 0]
    for table, weights in zip(tables, mean_weights(tables, 0.7, 0.01), strict=True):
        _, support, alpha, level = peel(table, 0.7, 0.01).boundaries
        np.testing.assert_allclose(weights, np.bincount(support, alpha, 30) / len(level))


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
