"""Whatever happens to real schedulers, workers and submitters, the results come out the same."""

import os
import signal
import sys

import dask.config
import psutil
import pytest

from bp_dask import read_results, scan
from bp_dask.store.index import finished_results
from bp_dask.store.store import Store
from tests.engine.collection import OPTIONS, assert_same, column, errors, make_table, reused, scores
from tests.engine.stage import Stage, always_readable, ended
from tests.processes import wait_until

# Tables start by size, so others are finished by the time that a worker comes to this one.
LAST = "t7.csv"


@pytest.fixture(scope="module")
def shared_stage(tmp_path_factory):
    with Stage(tmp_path_factory.mktemp("stage")) as stage:
        yield stage


@pytest.fixture
def stage(shared_stage, out):
    shared_stage.reset()
    with always_readable(out):
        yield shared_stage


def held_scan(stage, data, out, env=None):
    """Start a scan, and return it once it is stuck on the last table with others stored."""
    stage.fault(LAST, "hold")
    process = stage.submit(data, out, env=env)
    stage.reader_of(LAST)
    wait_until(lambda: finished_results(Store(out)), "a first result")
    return process


def assert_resumes(stage, data, out, expected):
    """The same command again finishes the work, and reads no table that was finished."""
    keys = finished_results(Store(out))
    finished = {name for name, key in column(expected, "result").items() if key in keys}
    assert finished
    before = len(stage.reads())
    stage.run(data, out, 0)
    results = read_results(out)
    assert_same(results, expected)
    assert finished <= reused(results)
    assert not finished & {name for name, _ in stage.reads()[before:]}


def test_a_worker_killed_in_mid_task(stage, data, out, expected):
    process = held_scan(stage, data, out)
    victim = stage.reader_of(LAST)
    os.kill(victim, signal.SIGKILL)
    stage.lift(LAST)
    ended(process, 0)
    assert stage.reader_of(LAST) != victim
    assert_same(read_results(out), expected)


def test_all_workers_replaced(stage, data, out, expected):
    process = held_scan(stage, data, out)
    stage.kill_workers()
    stage.lift(LAST)
    stage.add_workers(1)
    ended(process, 0)
    assert_same(read_results(out), expected)


@pytest.mark.parametrize(
    ("sent", "code"), [(signal.SIGKILL, -9), (signal.SIGINT, 130), (signal.SIGTERM, 130)]
)
def test_a_stopped_submitter_resumes(stage, data, out, expected, sent, code):
    process = held_scan(stage, data, out)
    process.send_signal(sent)
    text = ended(process, code)
    assert sent == signal.SIGKILL or "The same command resumes" in text
    stage.lift(LAST)
    assert_resumes(stage, data, out, expected)
    assert list(read_results(out).runs()["status"]) == ["interrupted", "complete"]


def test_a_second_scan_of_one_store_is_refused(stage, data, out, expected):
    first = held_scan(stage, data, out)
    assert f"in use by another run (process {first.pid}" in stage.run(data, out, 1)
    stage.lift(LAST)
    ended(first, 0)
    assert_same(read_results(out), expected)
    assert len(read_results(out).runs()) == 1


def test_a_file_that_changes_is_scored_as_it_now_is(stage, data, out, tmp_path):
    process = held_scan(stage, data, out)
    make_table(99, rows=50).to_csv(data / LAST, index=False)
    stage.lift(LAST)
    ended(process, 0)
    assert_same(read_results(out), scan(data, tmp_path / "after", workers=0, **OPTIONS))
    assert len(reused(scan(data, out, workers=0, **OPTIONS))) == 8


def test_files_that_vanish_or_never_rest_fail_alone(stage, data, out, expected):
    stage.fault("t2.csv", "grow")
    process = held_scan(stage, data, out)
    (data / LAST).unlink()
    stage.lift(LAST)
    ended(process, 3)
    results = read_results(out)
    assert_same(results, expected, but=["t2.csv", LAST])
    assert "keeps changing" in errors(results)["t2.csv"]
    assert "vanished during the scan" in errors(results)[LAST]


def test_a_file_that_kills_its_worker_fails_alone_and_is_tried_again(stage, data, out, expected):
    stage.fault("t5.csv", "kill")
    assert "t5.csv: killed its worker" in stage.run(data, out, 3)
    assert_same(read_results(out), expected, but=["t5.csv"])
    stage.lift("t5.csv")
    assert_resumes(stage, data, out, expected)


@pytest.mark.parametrize("kind", ["hold", "freeze"])
def test_a_file_past_the_timeout_fails_alone(stage, data, out, expected, kind):
    # With the others stored already, no slowness of this machine can fail one of them.
    stage.fault("t3.csv", "raise")
    scan(data, out, scheduler=stage.address, **OPTIONS)
    stage.fault("t3.csv", kind)
    with dask.config.set({"bp.silence-timeout": "1s"}):
        results = scan(data, out, scheduler=stage.address, timeout=1, **OPTIONS)
    assert_same(results, expected, but=["t3.csv"])
    assert "timed out after 1 s" in errors(results)["t3.csv"]
    stage.lift("t3.csv")
    assert_same(scan(data, out, scheduler=stage.address, **OPTIONS), expected)


@pytest.mark.skipif(sys.platform != "linux", reason="limits the file size of other processes")
def test_a_full_disk_is_a_clear_error_and_leaves_nothing_half_written(stage, data, out, tmp_path):
    make_table(0, rows=4000).to_csv(data / "big.csv", index=False)
    expected = scan(data, tmp_path / "elsewhere", workers=0, **OPTIONS)
    stage.fault("big.csv", "hold")
    process = stage.submit(data, out)
    writers = [psutil.Process(pid) for pid in (process.pid, stage.reader_of("big.csv"))]
    wait_until(lambda: finished_results(Store(out)), "a first result")
    usual = writers[1].rlimit(psutil.RLIMIT_FSIZE)
    try:
        for writer in writers:
            writer.rlimit(psutil.RLIMIT_FSIZE, (25_000, usual[1]))
        stage.lift("big.csv")
        text = ended(process, 1)
    finally:
        writers[1].rlimit(psutil.RLIMIT_FSIZE, usual)
    assert "Cannot write" in text
    assert "free space" in text
    failed = read_results(out, run=-1)
    assert failed.status == "failed"
    assert "big.csv" not in set(scores(failed)["dataset"])
    assert_resumes(stage, data, out, expected)
    assert not list(out.rglob("*tmp"))


def test_a_cluster_that_loses_all_workers_for_good(stage, data, out, expected):
    process = held_scan(stage, data, out, env={"DASK_BP__WORKER_TIMEOUT": "1s"})
    stage.kill_workers()
    assert "no workers for 1 s" in ended(process, 1)
    stage.reset()
    assert_resumes(stage, data, out, expected)


def test_a_killed_scheduler(stage, data, out, expected):
    process = held_scan(stage, data, out)
    stage.kill(stage.scheduler)
    assert "lost the connection to the scheduler" in ended(process, 1)
    stage.reset()
    assert_resumes(stage, data, out, expected)
