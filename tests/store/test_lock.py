"""One writer at a time, and a dead one never blocks the next."""

import json
import os
import signal
import subprocess
import sys

import pytest

from bp_dask import read_results
from bp_dask.store import lock
from bp_dask.store.lock import StoreBusyError
from bp_dask.store.retention import prune
from bp_dask.store.runs import start_run
from bp_dask.store.store import Store
from tests.store.samples import record

HOLDER = """
import sys, time
from bp_dask.store.runs import start_run
from bp_dask.store.store import Store
with start_run(Store(sys.argv[1]), {}):
    print("locked", flush=True)
    time.sleep(100)
"""
ELSEWHERE = json.dumps({"host": "elsewhere", "pid": 1, "namespace": None, "token": "x"}).encode()


def test_a_second_writer_is_refused_and_told_who_is_first(store, monkeypatch):
    monkeypatch.setattr(lock, "RENEW_SECONDS", 0.1)
    with start_run(store, {}):
        for second in (lambda: record(store), lambda: prune(store.url, keep_runs=1)):
            with pytest.raises(StoreBusyError, match=f"in use .*process {os.getpid()}"):
                second()
    record(store)
    assert list(read_results(store.url).runs().status) == ["complete", "complete"]


def test_a_killed_run_does_not_block_the_next(store):
    with subprocess.Popen(
        [sys.executable, "-c", HOLDER, store.url], stdout=subprocess.PIPE
    ) as held:
        assert held.stdout.readline() == b"locked\n"
        held.send_signal(signal.SIGKILL)
    record(store, "a")
    assert list(read_results(store.url).runs().status) == ["interrupted", "complete"]


def test_the_lease_of_a_dead_run_on_another_host_expires(s3, monkeypatch):
    monkeypatch.setattr(lock, "RENEW_SECONDS", 0.1)
    monkeypatch.setattr(lock, "EXPIRY_SECONDS", 0.3)
    store = Store(f"{s3}/out")
    store.put(lock.LOCK, ELSEWHERE)
    record(store, "a")
    assert store.get(lock.LOCK) is None


def test_a_run_that_lost_its_lease_stops_and_leaves_the_new_one(s3):
    store = Store(f"{s3}/out")
    with pytest.raises(StoreBusyError, match="took over"), start_run(store, {}):
        store.put(lock.LOCK, ELSEWHERE)
    assert store.get(lock.LOCK) == ELSEWHERE
    assert read_results(store.url, run=-1).status == "failed"


def test_a_disk_without_kernel_locks_uses_the_lease(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(38, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", unsupported)
    monkeypatch.setattr(lock, "RENEW_SECONDS", 0.1)
    with start_run(Store(tmp_path), {}), pytest.raises(StoreBusyError):
        record(Store(tmp_path))
    assert not (tmp_path / lock.LOCK).exists()
