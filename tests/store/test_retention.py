"""Pruning removes old runs, and never a result that a kept run uses."""

import contextlib
import random

import pytest

from bp_dask import read_results
from bp_dask.errors import UsageError
from bp_dask.store.index import finished_results
from bp_dask.store.records import DatasetEntry, digest
from bp_dask.store.retention import prune
from bp_dask.store.runs import start_run
from bp_dask.store.store import Store
from tests.store.samples import made_up, orders, record, scan


def test_only_what_no_kept_run_uses_goes(store):
    first = record(store, "kept", "old")
    record(store, "kept", "new")
    assert prune(store.url, keep_runs=1) == [first]
    assert finished_results(store).keys() == {digest("kept"), digest("new")}
    assert [len(store.names(table)) for table in ("scores", "outliers", "datasets")] == [2, 2, 1]
    assert len(read_results(store.url).scores()) == 10


def test_a_run_stays_if_either_rule_keeps_it(tmp_path):
    runs = [record(Store(tmp_path), "a") for _ in range(4)]
    assert prune(tmp_path) == prune(tmp_path, keep_runs=1, keep_days=1) == []
    assert prune(tmp_path, keep_runs=3, keep_days=0) == runs[:1]
    assert prune(tmp_path, keep_days=0) == runs[1:3]


def test_failed_runs_push_out_neither_the_last_good_one_nor_their_own_work(tmp_path):
    store = Store(tmp_path)
    record(store, "a")
    for name in "bc":
        with contextlib.suppress(KeyboardInterrupt), start_run(store, {}):
            store.write([made_up(name)])
            raise KeyboardInterrupt
    assert prune(tmp_path, keep_runs=1) == []
    assert len(finished_results(store)) == 3


def test_a_model_goes_with_its_last_run(tmp_path):
    for seed in (1, 2):
        latest = scan(orders(), tmp_path, reference=orders(seed=seed, planted=()))
    prune(tmp_path, keep_runs=1)
    assert len(list((tmp_path / "models").iterdir())) == 1
    assert latest.model().threshold == latest.datasets().threshold[0]


def test_other_files_in_the_store_are_left_alone(tmp_path):
    record(Store(tmp_path), "a")
    mine = [tmp_path / table / "mine.parquet" for table in ("", "scores", "results", "datasets")]
    for path in mine:
        path.write_text("mine")
    record(Store(tmp_path), "b")
    prune(tmp_path, keep_runs=1)
    assert all(path.exists() for path in mine)


@pytest.mark.parametrize("rule", [{"keep_runs": 0}, {"keep_days": -1}])
def test_a_rule_that_would_keep_nothing_is_refused(tmp_path, rule):
    with pytest.raises(UsageError, match="at least"):
        prune(tmp_path, **rule)


@pytest.mark.parametrize("seed", range(2))
def test_every_kept_run_reads_as_it_did_after_any_history(tmp_path, seed):
    rng, store, expected = random.Random(seed), Store(tmp_path), {}
    for _ in range(8):
        names = rng.sample("abcdefg", 3)
        with contextlib.suppress(KeyboardInterrupt), start_run(store, {}) as run:
            done = finished_results(store)
            written = store.write([made_up(name) for name in names if digest(name) not in done])
            done |= {info.result: info for info in written}
            for name in names:
                run.add(DatasetEntry(name, done[digest(name)]))
            if rng.random() < 0.3:
                raise KeyboardInterrupt
        expected[run.run] = read_results(tmp_path, run.run).scores()
        for removed in prune(tmp_path, keep_runs=rng.randint(1, 3)):
            del expected[removed]
        for name, scores in expected.items():
            assert read_results(tmp_path, name).scores().equals(scores)
    assert len(expected) < 8
