"""A result is reused when content, settings and versions are the same, and only then."""

import json
import os
import shutil
import time

import pytest

from bp_dask import scan
from bp_dask.engine.api import preview
from bp_dask.engine.datasets import Dataset, identify
from bp_dask.engine.settings import Settings
from bp_dask.errors import RunError
from bp_dask.estimators.settings import ALGORITHM_VERSIONS
from bp_dask.sources.discovery import discover
from tests.engine.collection import (
    OPTIONS,
    assert_same,
    column,
    errors,
    make_table,
    reused,
    write_tables,
)

ALL = {f"t{number}.csv" for number in range(3)}


@pytest.fixture
def data(tmp_path):
    return write_tables(tmp_path / "data", count=3)


@pytest.fixture
def again(data, out):
    return lambda **options: scan(data, out, workers=0, **{**OPTIONS, **options})


@pytest.fixture
def settled(monkeypatch):
    """Let files count as old enough for their times to be trusted."""
    monkeypatch.setattr("bp_dask.sources.files.TICK_SECONDS", 0)


def test_an_unchanged_collection_is_reused_whole(again):
    first, second = again(), again()
    assert (reused(first), reused(second)) == (set(), ALL)
    assert_same(second, first)


def test_a_changed_file_is_recomputed_even_with_its_size_and_time_kept(again, data, settled):
    before = column(again(), "result")
    file = data / "t1.csv"
    status = file.stat()
    while file.stat().st_ctime_ns == status.st_ctime_ns:
        file.write_text(file.read_text().replace("r0,", "x0,"))
    os.utime(file, ns=(status.st_atime_ns, status.st_mtime_ns))
    results = again()
    assert reused(results) == ALL - {"t1.csv"}
    assert column(results, "result")["t1.csv"] != before["t1.csv"]
    assert results.scores("t1.csv")["id"][0] == "x0"


def test_touched_renamed_and_copied_files_are_reused(again, data):
    again()
    os.utime(data / "t0.csv")
    (data / "t1.csv").rename(data / "moved.csv")
    shutil.copy(data / "t2.csv", data / "copy.csv")
    assert reused(again()) == {"t0.csv", "moved.csv", "t2.csv", "copy.csv"}


def test_equal_files_are_computed_once_and_listed_each(again, data):
    shutil.copy(data / "t0.csv", data / "twin.csv")
    results = again()
    assert column(results, "fit_seconds")["twin.csv"] == column(results, "fit_seconds")["t0.csv"]
    assert list(results.scores("twin.csv")["score"]) == list(results.scores("t0.csv")["score"])


def test_a_file_with_a_known_stamp_is_not_read(again, settled, monkeypatch):
    again()
    monkeypatch.setattr("bp_dask.sources.files.Files.fingerprint", pytest.fail)
    assert reused(again()) == ALL


def test_the_times_of_a_new_file_are_not_trusted(again, data, monkeypatch):
    monkeypatch.setattr("bp_dask.sources.files.TICK_SECONDS", time.time())
    assert all(row["stamp"] is None for row in again().select())


@pytest.mark.parametrize(
    "option",
    [{"seed": 1}, {"n_estimators": 7}, {"scale": "robust"}, {"ignore": ["a"]}],
)
def test_a_changed_option_is_recomputed_and_the_old_results_stay(again, option):
    again()
    assert not reused(again(**option))
    assert reused(again()) == ALL


def test_options_of_the_run_alone_do_not_end_reuse(again):
    again()
    assert reused(again(timeout=1000, seed=0, scale="standard")) == ALL


@pytest.mark.parametrize("version", ["algorithm", "reader"])
def test_a_new_version_is_recomputed(again, monkeypatch, version):
    method = again().record["method"]
    if version == "algorithm":
        monkeypatch.setitem(ALGORITHM_VERSIONS, method, 1000)
    else:
        monkeypatch.setattr("bp_dask.engine.datasets.READER_VERSION", 1000)
    assert not reused(again())


def test_a_failed_dataset_is_tried_again(again, data):
    (data / "t1.csv").write_text("")
    assert set(errors(again())) == {"t1.csv"}
    second = again()
    assert (set(errors(second)), reused(second)) == ({"t1.csv"}, ALL - {"t1.csv"})
    make_table(1).to_csv(data / "t1.csv", index=False)
    assert not errors(again())


def test_deleted_scores_are_computed_again(again, out, data, tmp_path):
    again()
    shutil.rmtree(out / "scores")
    results = again()
    assert not reused(results)
    assert_same(results, scan(data, tmp_path / "fresh", workers=0, **OPTIONS))


def test_a_store_of_a_newer_format_is_refused_untouched(again, out):
    again()
    (out / "bp-dask-store.json").write_text(json.dumps({"format": 3}))
    before = {path: path.stat().st_mtime_ns for path in out.rglob("*")}
    with pytest.raises(RunError, match="format 3"):
        again()
    assert {path: path.stat().st_mtime_ns for path in out.rglob("*")} == before


def test_a_preview_tells_what_would_be_reused_and_writes_nothing(again, data, out):
    assert not any(each.reused for each in preview(data, out, **OPTIONS))
    assert not out.exists()
    again()
    make_table(9).to_csv(data / "t1.csv", index=False)
    assert {each.dataset for each in preview(data, out, **OPTIONS) if each.reused} == ALL - {
        "t1.csv"
    }


def test_a_large_file_that_was_just_written_is_hashed_once_and_in_shares(tmp_path, monkeypatch):
    for name in ("_WORTH_A_WAIT", "_SHARED_BYTES"):
        monkeypatch.setattr(f"bp_dask.engine.datasets.{name}", 0)
    (tmp_path / "a.csv").write_text("x,y\n1,2\n3,4\n")
    [source] = discover(tmp_path / "a.csv").sources
    expected = source.fingerprint()
    monkeypatch.delattr("bp_dask.sources.content.File.digest")
    [found] = identify([Dataset(source, Settings({}).for_dataset("a.csv", ""))], {})
    assert found.source.has(found.fingerprint)
    assert found.fingerprint == expected
