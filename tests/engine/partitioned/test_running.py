"""Choosing partitions, and what happens around a scan that goes by them."""

import os
import time
from collections import Counter
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import bp_dask
from bp_dask.engine import sizing
from bp_dask.engine.events import Advanced, Planned
from bp_dask.engine.sizing import needs_partitions
from bp_dask.errors import UsageError
from bp_dask.estimators.settings import DetectorSettings
from bp_dask.sources.discovery import discover
from tests.processes import Cluster

NAMED = {"id": "id", "label": "label"}


def at(*moments):
    """Return a listener that does each action once, when that share of the table is done."""
    waiting, work = list(moments), Counter()

    def listen(event):
        if isinstance(event, Planned):
            work.update(total=event.work)
        elif isinstance(event, Advanced):
            work.update(done=event.work, total=event.added)
            if waiting and work["done"] >= waiting[0][0] * work["total"]:
                waiting.pop(0)[1]()

    listen.waiting = waiting
    return listen


@pytest.fixture
def path(frame, tmp_path):
    (tmp_path / "in").mkdir()
    frame.to_csv(tmp_path / "in" / "large.csv", index=False)
    return tmp_path / "in" / "large.csv"


@pytest.mark.parametrize("name", ["t.csv", "t.csv.gz", "t.parquet", "t.feather"])
def test_the_choice_follows_from_memory(tmp_path, name):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(5000, 8)).round(4)).add_prefix("c")
    getattr(frame, f"to_{name.split('.')[1]}")(tmp_path / name)
    [source] = discover(tmp_path / name).sources
    cells = frame.size * 8
    assert needs_partitions(source, DetectorSettings(), False, 4 * cells)
    assert not needs_partitions(source, DetectorSettings(), False, 40 * cells)


def test_a_table_that_would_keep_the_other_workers_waiting_goes_by_partitions(
    path, same, client, tmp_path, monkeypatch
):
    expected = bp_dask.scan(path, tmp_path / "whole", client=client, **NAMED)
    monkeypatch.setattr(sizing, "_MIN_PARTITIONED_SECONDS", 0)
    monkeypatch.setattr(sizing, "_LARGEST_PARTITION", 2**16)
    found = bp_dask.scan(path, tmp_path / "parts", client=client, **NAMED)
    same(found, expected)
    assert expected.datasets().parts[0] == 1 < found.datasets().parts[0]
    [source], rbp = discover(path).sources, DetectorSettings()
    assert not sizing.repays_partitions(source, rbp, 10, sizing.Room(2, seconds=1000))
    assert not sizing.repays_partitions(source, rbp, 10, sizing.Room(1, seconds=10))


def test_a_wrong_memory_setting_is_named(path, small_tasks, tmp_path):
    with small_tasks("lots"), pytest.raises(UsageError, match="DASK_BP__TASK_MEMORY"):
        bp_dask.scan(path, tmp_path / "out", workers=0)


@pytest.mark.parametrize("method", ["bp", "ebp", "ocp"])
def test_an_exact_method_names_the_alternative(frame, path, small_tasks, tmp_path, method):
    frame[:50].to_csv(path.with_name("small.csv"), index=False)
    with small_tasks("1MB"):
        large, small = (
            bp_dask.scan(path.parent, tmp_path / "out", method=method, workers=0)
            .datasets()
            .itertuples()
        )
    assert small.status == "ok"
    assert large.error.startswith(f"large.csv: exact {method} needs the whole table")
    assert "--method rbp, or --method ebp --max-samples" in large.error


def test_it_is_reused_fails_alone_and_leaves_no_temporary_files(frame, path, small_tasks, tmp_path):
    damaged = path.with_name("damaged.parquet")
    frame.to_parquet(damaged, row_group_size=500)
    data = damaged.read_bytes()
    damaged.write_bytes(data[:50_000] + bytes(30_000) + data[80_000:])
    with small_tasks():
        runs = [bp_dask.scan(path.parent, tmp_path / "out", workers=0).datasets() for _ in "12"]
    assert [run.status.tolist() for run in runs] == [["failed", "ok"]] * 2
    assert runs[0].error[0].startswith("damaged.parquet: is cut short, damaged or not Parquet")
    assert [run.reused[1] for run in runs] == [False, True]
    assert not list((tmp_path / "out").glob("scratch/**/*"))


def test_a_collection_is_reused_by_content_and_fails_alone(frame, path, tmp_path):
    def scan():
        # The graph, and so its token, is the same whatever the file holds.
        lazy = dd.from_delayed([dask.delayed(pd.read_csv, pure=True)(path)], meta=frame[:0])
        sources = {"lazy": lazy, "plain": frame[:100]}
        return bp_dask.scan(sources, tmp_path / "out", workers=0).datasets().set_index("dataset")

    assert [scan().reused["lazy"], scan().reused["lazy"]] == [False, True]
    frame[:500].to_csv(path, index=False)
    assert scan().rows["lazy"] == 500
    path.unlink()
    last = scan()
    assert last.status.to_dict() == {"lazy": "failed", "plain": "ok"}
    assert "cannot be computed (FileNotFoundError" in last.error["lazy"]


@pytest.mark.parametrize("moment", [0.01, 0.5])
def test_a_file_that_changes_is_scanned_as_it_is_now(frame, path, agree, moment):
    newer = path.with_name("newer")
    frame[:1000:-1].to_csv(newer, index=False)
    change = at((moment, lambda: path.write_bytes(newer.read_bytes())))
    agree(path, whole=newer, where={"workers": 0, "on_event": change}, **NAMED)


def test_the_timeout_holds_for_the_whole_table(path, small_tasks, client, tmp_path):
    dawdle = at((0.1, lambda: time.sleep(3)))
    with small_tasks():
        results = bp_dask.scan(path, tmp_path / "out", client=client, timeout=3, on_event=dawdle)
    assert "timed out after 3 s" in results.datasets().error[0]


def test_parts_with_different_decimal_marks_are_refused(frame, small_tasks, tmp_path):
    (tmp_path / "t").mkdir()
    for number, mark in enumerate(".,"):
        frame.to_csv(tmp_path / "t" / f"part-{number}.csv", index=False, sep=";", decimal=mark)
    with small_tasks():
        [error] = bp_dask.scan(tmp_path / "t", tmp_path / "out", workers=0).datasets().error
    assert "t/part-0.csv has decimal points and t/part-1.csv has decimal commas" in error


def test_a_table_that_runs_out_of_memory_is_tried_by_partitions(path, tmp_path, monkeypatch):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr("bp_dask.sources.files.Files.read", exhausted)
    found = bp_dask.scan(path, tmp_path / "out", workers=0).datasets()
    assert found[["status", "rows"]].to_numpy().tolist() == [["ok", 6000]]


def test_a_dask_dataframe_on_a_cluster(frame, agree, client):
    agree(dd.from_pandas(frame, 3), whole=frame, where={"client": client}, **NAMED)


def test_a_killed_worker_changes_nothing(path, agree, tmp_path):
    (tmp_path / "cluster").mkdir()
    with Cluster(tmp_path / "cluster") as cluster:
        cluster.start_scheduler()
        victim, _ = cluster.start_workers(2)
        kills = at((0.8, lambda: cluster.kill(victim)))
        agree(path, where={"scheduler": cluster.address, "on_event": kills}, **NAMED)
    assert not kills.waiting


@pytest.mark.skipif(not os.path.exists("/proc/self/cwd"), reason="needs Linux's /proc")
@pytest.mark.parametrize("sees_store", [True, False])
def test_workers_that_share_no_files(path, agree, client, monkeypatch, sees_store):
    # This path leads each process to its own working folder.
    private = Path("/proc/self/cwd")
    monkeypatch.chdir(path.parent)
    out = None if sees_store else private / "out"
    agree(private / path.name, where={"client": client}, out=out, **NAMED)


def test_input_and_store_on_s3(frame, agree, s3):
    frame.to_parquet(f"{s3}/t.parquet", row_group_size=1000)
    agree(f"{s3}/t.parquet", out=f"{s3}/out", memory="3MB", **NAMED)
