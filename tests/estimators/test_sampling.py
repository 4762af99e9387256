"""Samples depend on the values alone: not on the order of rows or columns, nor on partitions."""

import numpy as np
import pytest

from bp_dask.estimators.detector import fit_detector
from bp_dask.estimators.sampling import column_marks, draws, fair_sample, lowest_draws, row_keys
from bp_dask.estimators.settings import DetectorSettings


def table(kind, rows):
    rng = np.random.default_rng(0)
    X = rng.standard_t(4, (rows, 9))
    if kind == "binary":
        return (rng.random((rows, 40)) < 0.06).astype(float)
    if kind == "ranks":  # Every column holds the same values.
        return X.argsort(axis=0).astype(float)
    if kind == "twins":
        X[:, 1], X[:, 2], X[:, 3:5] = X[:, 0], 2 * X[:, 0] + 3, 7.0
    return X.round() if kind == "rounded" else X


@pytest.mark.parametrize("kind", ["plain", "rounded", "binary", "ranks", "twins"])
@pytest.mark.parametrize("rows", [150, 5000])
def test_the_order_of_rows_and_columns_changes_no_bit_of_a_score(kind, rows):
    X, rng = table(kind, rows), np.random.default_rng(1)
    order, columns = rng.permutation(rows), rng.permutation(X.shape[1])
    first, second = (
        fit_detector(DetectorSettings(scale="none"), np.ascontiguousarray(each), None).scores
        for each in (X, X[order][:, columns])
    )
    np.testing.assert_array_equal(first[order], second)


def test_the_marks_of_partitions_add_up():
    X = table("plain", 1000)
    np.testing.assert_array_equal(column_marks(X[:77]) + column_marks(X[77:]), column_marks(X))


def test_rows_with_the_same_values_in_other_columns_have_other_keys():
    X = np.vstack([np.eye(6), np.eye(6)[:3], -0.0 * np.eye(6)[:1], np.zeros((1, 6))])
    assert len(set(row_keys(X, 0, column_marks(X)))) == 7


@pytest.mark.parametrize(("rows", "size"), [(1, 5), (300, 300), (20_000, 100)])
def test_the_lowest_draws_are_those_of_the_definition(rows, size):
    keys = row_keys(table("rounded", rows)[:, :3])
    ordered = np.sort(keys)
    lots = draws(ordered, np.arange(rows) - ordered.searchsorted(ordered))
    np.testing.assert_array_equal(keys[lowest_draws(keys, size)], ordered[lots.argsort()[:size]])


def test_any_first_part_of_a_sample_holds_copies_in_proportion():
    X = table("plain", 30_000)
    X[:9000] = 1.0
    copies = (fair_sample(X, 2000)[0] == 1).all(axis=1)
    assert all(0.22 < copies[:first].mean() < 0.38 for first in (250, 1000, 2000))


def test_a_few_more_rows_keep_the_sample():
    X = table("plain", 10_000) + np.arange(9)
    first, second = (set(fair_sample(each, 1000)[0][:, 0]) for each in (X, X[:-1]))
    assert len(first & second) >= 999
