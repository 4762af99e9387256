"""A run that hangs, is ended or dies is heard of, and so is one that never starts."""

import signal
import sys
import time

import pytest

from tests.nightly.tables import csv, lines
from tests.processes import PATIENCE, Cluster, wait_until

# `bp-dask run`, with a scan that never ends. libc's sleep, called so, holds the interpreter.
HANGING = """
import ctypes, pathlib, signal, sys, time
from bp_dask.cli.main import main
from bp_dask.nightly import runner, watchdog

def scan(**_):
    pathlib.Path("hangs").touch()
    while sys.argv[1] == "held":
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
        ctypes.PyDLL(None).sleep(1000)
    time.sleep(1000)

runner.scan, watchdog.GRACE_SECONDS = scan, 0.2
main(["run", "job.toml"])
"""


@pytest.fixture
def write(tmp_path, receiver, second_receiver):
    def write(top="", sources="a.csv"):
        (tmp_path / "job.toml").write_text(
            f'sources = "{sources}"\nout = "results"\nworkers = 0\nmethod = "bp"\n{top}\n'
            f'[alerts]\nnotify = "{receiver.url}"\n'
            f'heartbeat = "http://127.0.0.1:{second_receiver.server_port}/s3cret?ok=1"\n'
        )
        return tmp_path / "job.toml"

    (tmp_path / "a.csv").write_text(csv(lines()))
    return write


@pytest.fixture
def hang(tmp_path):
    with Cluster(tmp_path) as processes:
        yield lambda how: processes.start([sys.executable, "-c", HANGING, how])


def test_a_run_ends_at_its_deadline_and_says_so(bp, write, receiver, second_receiver, monkeypatch):
    monkeypatch.setattr("bp_dask.nightly.runner.scan", lambda **_: time.sleep(PATIENCE))
    done = bp("run", write("deadline = 0.2"))
    [message] = receiver.take()
    assert "deadline of 0.2 s" in message
    assert (done.exit_code, second_receiver.calls) == (1, [])


def test_a_run_that_cannot_be_interrupted_is_killed_and_blocks_no_other(bp, write, hang, receiver):
    write("deadline = 1")
    assert hang("held").wait(PATIENCE) == -signal.SIGKILL
    [message] = receiver.take()
    assert "deadline of 1 s" in message
    assert bp("run", write()).exit_code == 0


@pytest.mark.parametrize(
    ("end", "code", "words"), [(signal.SIGTERM, 130, "SIGTERM"), (signal.SIGKILL, -9, "was killed")]
)
def test_a_run_that_is_ended_from_outside_is_heard_of(
    write, hang, receiver, second_receiver, tmp_path, end, code, words
):
    write()
    run = hang("asleep")
    wait_until((tmp_path / "hangs").exists, "the scan")
    run.send_signal(end)
    assert run.wait(PATIENCE) == code
    [message] = wait_until(receiver.take, "the alert")
    assert words in message
    assert second_receiver.calls == []


def test_the_heartbeat_follows_each_run_that_finished_and_told_what_it_found(
    bp, write, receiver, second_receiver
):
    def night(*arguments, **keywords):
        second_receiver.calls.clear()
        return bp("run", write(*arguments, **keywords)).exit_code, second_receiver.calls

    assert night() == (0, ["/s3cret?ok=1"])
    assert receiver.take() == []
    assert night(sources="none*.csv") == (4, ["/s3cret?ok=1"])
    assert night('reference = "nowhere.csv"') == (2, [])
    receiver.up = False
    assert night(sources="other*.csv") == (4, [])
    bp("run", write(), "--dry-run")
    assert second_receiver.calls == []


def test_a_heartbeat_that_fails_is_a_warning_without_its_url(bp, write, second_receiver):
    second_receiver.up = False
    done = bp("run", write())
    assert (done.exit_code, "heartbeat (HTTP 404)" in done.stderr) == (0, True)
    assert "s3cret" not in done.output


@pytest.mark.parametrize("value", ['"soon"', "0", "-1", "true", '"2y"', "inf"])
def test_a_wrong_deadline(bp, write, value):
    done = bp("run", write(f"deadline = {value}"), "--dry-run")
    assert (done.exit_code, "deadline: must be a time" in done.stderr) == (2, True)
