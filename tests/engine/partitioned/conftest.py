import itertools

import dask.config
import numpy as np
import pandas as pd
import pytest

import bp_dask

FIGURES = ["rows", "columns", "outliers", "missing_values", "threshold"]
METRICS = ["auc", "average_precision", "cc", "detection_rate", "precision", "mcc"]


@pytest.fixture
def frame():
    """6,000 rows that drift, so that no partition resembles the whole."""
    rng = np.random.default_rng(0)
    rows = 6000
    X = rng.normal(size=(rows, 3)) * [1, 50, 0.01] + np.linspace(0, 2, rows)[:, None] * [1, 50, 0]
    label = rng.random(rows) < 0.02
    X[label] += rng.normal(size=(label.sum(), 3)) * [5, 250, 0.05]
    X[rng.random(rows) < 0.03, 1] = np.nan
    return pd.DataFrame(
        {
            "id": [f"k{number}" for number in range(rows)],
            **dict(zip("abc", X.round(5).T, strict=True)),
            "kind": rng.choice(["red", "green", "blue"], rows, p=[0.7, 0.25, 0.05]),
            "label": label.astype(int),
        }
    )


@pytest.fixture
def small_tasks():
    """A context in which a few thousand rows are too many for one task."""
    return lambda memory="2MB": dask.config.set({"bp.task-memory": memory})


@pytest.fixture
def agree(tmp_path, small_tasks):
    """Scan in memory and by partitions, compare all that is stored, and return the latter."""
    numbers = itertools.count()

    def compare(source, *, whole=None, where=None, memory="2MB", out=None, **options):
        stores = tmp_path / f"whole-{next(numbers)}", out or tmp_path / f"parts-{next(numbers)}"
        whole = source if whole is None else whole
        expected = bp_dask.scan(whole, stores[0], workers=0, **options)
        with small_tasks(memory):
            found = bp_dask.scan(source, stores[1], **(where or {"workers": 0}), **options)
        assert_same(found, expected)
        assert found.datasets().parts.min() > 2
        assert expected.datasets().parts.max() == 1
        return found

    return compare


@pytest.fixture
def same():
    return assert_same


def assert_same(found, expected):
    one, other = found.datasets(), expected.datasets()
    assert one.error.isna().all(), one.error.tolist()
    assert other.error.isna().all(), other.error.tolist()
    assert_close(one[FIGURES + METRICS], other[FIGURES + METRICS])
    assert one.warnings.map(list).tolist() == other.warnings.map(list).tolist()
    assert_close(found.columns(), expected.columns())
    assert_close(found.scores(), expected.scores())
    flagged, wanted = found.outliers(), expected.outliers()
    assert len(flagged)
    assert_close(flagged, wanted)
    assert_close(found.reasons(), expected.reasons())
    assert_close(found.causes().drop(columns="place"), expected.causes().drop(columns="place"))


def assert_close(one, other):
    one, other = (each.drop(columns="dataset", errors="ignore") for each in (one, other))
    pd.testing.assert_frame_equal(one, other, rtol=1e-6, atol=1e-9)
