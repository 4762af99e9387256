"""One writer at a time, and a dead one never blocks the next."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from bp_dask import read_results
from bp_dask.errors import RunError
from bp_dask.store import lock
from bp_dask.store.lock import StoreBusyError
from bp_dask.store.retention import prune
from bp_dask.store.runs import start_run
from bp_dask.store.store import Store
from tests.processes import wait_until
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
    assert not list(tmp_path.glob(f"{lock.LOCK}*"))


@pytest.fixture(params=["s3", "minio"])
def remote(request, monkeypatch):
    monkeypatch.setattr(lock, "RENEW_SECONDS", 0.1)
    return Store(f"{request.getfixturevalue(request.param)}/out")


def holders(store, contenders=4):
    """Let several runs start together, and count those that hold the lock at once."""
    start, decided = (threading.Barrier(contenders, timeout=60) for _ in range(2))

    def contend(_):
        start.wait()
        with contextlib.ExitStack() as stack:
            try:
                try:
                    held = stack.enter_context(lock.locked(store))
                except StoreBusyError:
                    return 0
                held.check()
                return 1
            finally:
                decided.wait()

    with ThreadPoolExecutor(contenders) as pool:
        return sum(pool.map(contend, range(contenders)))


@pytest.mark.parametrize("dead", [None, lock.LOCK, f"{lock.LOCK}-{'0' * 32}"])
def test_of_runs_that_start_together_one_goes_on_also_over_a_dead_lock(remote, dead):
    if dead:
        with subprocess.Popen([sys.executable, "-c", ""]) as gone:
            remote.put(dead, json.dumps(json.loads(lock._claim()) | {"pid": gone.pid}).encode())
    assert holders(remote) == 1
    assert remote.names() == []


def test_the_lock_holds_where_conditional_writes_are_dropped(remote, monkeypatch):
    """botocore before 1.35.20 has no If-None-Match, and s3fs leaves out what it lacks."""
    known = remote.fs._filter_kwargs

    def conditionless(method, given):
        return {key: value for key, value in known(method, given).items() if key[:2] != "If"}

    monkeypatch.setattr(remote.fs, "_filter_kwargs", conditionless)
    for _ in range(2):
        remote.fs.pipe_file(remote.path("probe"), b"", mode="create")
    assert holders(remote) == 1


def test_a_cached_listing_hides_neither_a_lock_nor_a_file(remote, monkeypatch):
    monkeypatch.setattr(lock, "EXPIRY_SECONDS", 0.3)
    record(remote)
    other = type(remote.fs)(skip_instance_cache=True)
    for name in ("file", lock.LOCK):
        remote.fs.ls(remote.root)
        other.pipe_file(remote.path(name), ELSEWHERE)
        assert remote.get(name) == ELSEWHERE
    record(remote)
    assert remote.get(lock.LOCK) is None


def test_a_listing_that_lags_is_refused_as_it_would_exclude_nobody(remote, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(remote.fs, "ls", lambda *_, **__: [])
        with pytest.raises(RunError, match=r"Cannot lock.*listing"), lock.locked(remote):
            pytest.fail("locked")
    assert remote.names() == []


def test_a_holder_whose_claim_was_cleared_stops_and_does_not_renew_it(remote):
    with lock.locked(remote) as held:
        [claim] = remote.names()
        remote.put(f"{lock.LOCK}-{'0' * 32}", lock._claim(held=False))
        held.check()
        # A renewal may be on its way.
        wait_until(lambda: remote.remove(claim) or time.sleep(0.3) or not remote.get(claim), "it")
        with pytest.raises(StoreBusyError, match="took over"):
            held.check()
