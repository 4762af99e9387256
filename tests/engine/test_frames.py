"""A scan as a notebook makes it: of frames, without a store, read back on their own index."""

import gc
import os
import pickle
import tempfile
import weakref

import dask.dataframe as dd
import fsspec
import numpy as np
import pandas as pd
import polars as pl
import pytest

import bp_dask
from bp_dask.errors import DatasetError, UsageError
from bp_dask.store.lock import locked
from bp_dask.store.store import Store
from tests.store.samples import orders

ODD = [3, 90]


@pytest.fixture
def frame():
    return orders(150, 1, tuple(ODD))


@pytest.fixture
def left(tmp_path, monkeypatch):
    """Gives what is in the current folder, the temporary one and fsspec's memory."""
    (folder := tmp_path / "here").mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    before = set(fsspec.filesystem("memory").store)
    return lambda: [*os.listdir(folder), *(set(fsspec.filesystem("memory").store) - before)]


def test_without_a_store_the_results_are_the_same_and_nothing_is_left(frame, left, data, out):
    sources = {
        "pandas": frame,
        "polars": pl.from_pandas(frame),
        "dask": dd.from_pandas(frame, npartitions=3),
        "files": data,
    }
    found, stored = (bp_dask.scan(sources, place, workers=0) for place in (None, out))
    assert left() == []
    for results in (found, pickle.loads(pickle.dumps(found))):
        for method in ("scores", "outliers", "reasons", "columns", "incidents", "new_outliers"):
            pd.testing.assert_frame_equal(getattr(results, method)(), getattr(stored, method)())
        assert results.changes().equals(stored.changes())
        assert (len(results.runs()), results.previous_run) == (1, None)
        assert set(results.datasets().status) == {"ok"}
        assert results.rows("polars").equals(results.rows("dask"))
    files = weakref.ref(found.store.fs)
    del found
    gc.collect()
    assert files() is None


def test_a_reference_model_is_still_at_hand(frame, left):
    first = bp_dask.scan(frame, reference=orders(200, 2, ()))
    assert bp_dask.scan(frame, reference=first.model()).rows().equals(first.rows())
    assert left() == []


def test_nothing_is_left_after_an_error(frame, left):
    def interrupt(_):
        assert left()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        bp_dask.scan(frame, on_event=interrupt)
    with pytest.raises(UsageError, match="nothing to scan"):
        bp_dask.scan("absent.csv")
    assert left() == []


def test_what_a_killed_scan_left_is_cleared_but_not_what_a_live_one_uses(frame, left):
    for name in ("bp-dask-scan-dead", "bp-dask-scan-live", "results"):
        bp_dask.scan(frame, name)
        os.utime(name, (0, 0))
    with locked(Store("bp-dask-scan-live")):
        bp_dask.scan(frame)
    assert sorted(left()) == ["bp-dask-scan-live", "results"]


def test_partitions_on_a_cluster_need_no_store(frame, left, client):
    import dask.config

    with dask.config.set({"bp.task-memory": "20kB"}):
        found = bp_dask.scan(frame, client=client)
    assert found.datasets().parts[0] > 1
    assert found.rows().equals(bp_dask.scan(frame).rows())
    assert left() == []


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(450, 0, -3),
        pd.Index(["a", "b", None] * 50),
        pd.MultiIndex.from_product([["x", "y", "x"], range(50)]),
        pd.date_range("2026-01-01", periods=150, tz="UTC", name="day"),
    ],
    ids=["steps", "repeated", "levels", "named"],
)
def test_rows_lie_on_the_frames_own_index(frame, index):
    frame.index = index
    frame.iloc[20] = None
    results = bp_dask.scan(frame)
    rows, flagged = results.rows(), results.outliers()
    pd.testing.assert_index_equal(rows.index, index, exact=True)
    assert list(rows) == ["score", "outlier", "severity", "reasons"]
    assert list(rows.score) == list(results.scores().score)
    for name in ("severity", "reasons"):
        assert list(rows[name].notna()) == list(rows.outlier)
        assert list(rows[name].iloc[flagged.row]) == list(flagged[name])
    joined = frame.assign(**rows)
    assert joined[joined.price > 100].reasons.str.contains("price").tolist() == [True, True]


def test_rows_of_a_dask_frame_follow_the_order_in_which_it_was_computed(frame):
    frame.index = np.arange(150) * 7
    lazy = dd.from_pandas(frame, npartitions=3).map_partitions(lambda part: part.sample(frac=1))
    rows = bp_dask.scan(lazy, workers=0).rows()
    assert sorted(rows.index) == list(frame.index)
    assert sorted(rows.score.nlargest(2).index) == list(frame.index[ODD])


def test_rows_are_those_of_one_scored_dataset(frame, out):
    results = bp_dask.scan({"good": frame.set_index(frame.index + 5), "bad": frame[:0]}, out)
    with pytest.raises(UsageError, match=r"Name one of .*bad.*good"):
        results.rows()
    with pytest.raises(DatasetError, match="bad: "):
        results.rows("bad")
    assert results.rows("good").index[0] == 5
    numbers = bp_dask.read_results(out).rows("good").index
    pd.testing.assert_index_equal(numbers, pd.RangeIndex(150, name="row"))


def test_a_frame_that_fails_does_not_pass_for_a_clean_one(caplog):
    frame = pd.DataFrame({"a": [1.0, 2.0, 4.0, 8.0]})
    assert bp_dask.scan(frame, id="absent").outliers().empty
    assert any(text.startswith("Failed: table: no column 'absent'") for text in caplog.messages)
