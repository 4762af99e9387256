"""On a cluster with other clients, we neither harm their work nor fail for it."""

import ctypes
import fcntl
import os
import sys
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import cloudpickle
import dask.config
import pytest
from distributed import Client

from bp_dask import scan
from bp_dask.engine.cluster.graphs import watched
from bp_dask.engine.cluster.placement import Placement
from bp_dask.engine.doctor import examine
from bp_dask.engine.events import Connected
from bp_dask.engine.tasks.runner import Runner
from bp_dask.engine.tasks.task import Task
from tests.engine.collection import OPTIONS, assert_same, errors, make_table
from tests.processes import PATIENCE, Cluster, wait_until

LOAD = "import bp_dask.pipeline.scan, bp_dask.engine.tasks.worker as w; w.execute([], None, int)"


class Gate:
    """Stops whoever passes until the test opens it, and writes down their process ids."""

    def __init__(self, path):
        self.path = path
        self.lock = os.open(path, os.O_CREAT | os.O_RDWR)
        fcntl.flock(self.lock, fcntl.LOCK_EX)

    def open(self):
        fcntl.flock(self.lock, fcntl.LOCK_UN)

    def visitors(self):
        return [int(pid) for pid in self.path.read_text().split()]

    def wait(self, library=ctypes.CDLL):
        with self.path.open("a") as file:
            print(os.getpid(), file=file, flush=True)
            library(None).flock(file.fileno(), fcntl.LOCK_SH)
        return os.getpid()

    def freeze(self):
        """Calls through PyDLL keep the interpreter, so the worker falls silent."""
        return self.wait(ctypes.PyDLL)


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    with Cluster(tmp_path_factory.mktemp("shared")) as cluster:
        cluster.start_scheduler("--no-dashboard")
        cluster.start_workers(1, "--name", "narrow")
        cluster.start_workers(1, "--name", "wide", "--nthreads", "2")
        yield cluster
    cloudpickle.unregister_pickle_by_value(sys.modules[__name__])


@pytest.fixture
def other(shared):
    """Another client, who finds both workers well and with our code loaded."""
    with Client(shared.address, set_as_default=False) as client:
        client.wait_for_workers(2)
        client.run(exec, LOAD)
        with dask.config.set({"bp.silence-timeout": "0.5s"}):
            yield client


@pytest.fixture
def gate(tmp_path):
    gates = []

    def new():
        gates.append(Gate(tmp_path / f"gate-{len(gates)}"))
        return gates[-1]

    yield new
    for each in gates:
        os.close(each.lock)


@pytest.fixture
def runner(shared, other):
    with Runner(Placement(scheduler=shared.address), timeout=1) as connected:
        assert connected.threads == 3
        yield connected


def occupy(client, worker, call, threads=1):
    keys = [f"theirs-{uuid.uuid4().hex}" for _ in range(threads)]
    return [client.submit(call, key=key, workers=[worker]) for key in keys]


def hold(client, worker, gate, how="freeze", threads=1):
    before = len(gate.visitors())
    futures = occupy(client, worker, getattr(gate, how), threads)
    wait_until(lambda: len(gate.visitors()) == before + threads, "the other client's task")
    return futures


def assert_unharmed(futures, gate):
    """They end in the process in which they began, and began only once."""
    gate.open()
    assert sorted(future.result(PATIENCE) for future in futures) == sorted(gate.visitors())


def running(runner, *calls):
    """Start tasks, and return the function that waits for their values."""
    values = []
    tasks = [Task(str(number), call, seconds=1) for number, call in enumerate(calls)]
    thread = threading.Thread(
        target=lambda: values.extend(value for _, value in runner.run(tasks)), daemon=True
    )
    thread.start()
    return lambda: thread.join(PATIENCE) or values


def processing(client, worker):
    return client.processing()[address(client, worker)]


def address(client, worker):
    return client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.aliases[worker])


def only_on(runner, worker, monkeypatch):
    """Have the first task that is sent go to this worker."""
    submit = runner.client.submit

    def submit_there(*arguments, **options):
        monkeypatch.setattr(runner.client, "submit", submit)
        return submit(*arguments, **{**options, "workers": [worker], "allow_other_workers": False})

    monkeypatch.setattr(runner.client, "submit", submit_there)


@pytest.mark.parametrize("worker", ["narrow", "wide"])
def test_a_scan_finishes_while_one_worker_is_held(shared, other, gate, data, out, expected, worker):
    theirs = hold(other, worker, held := gate())
    assert_same(scan(data, out, scheduler=shared.address, **OPTIONS), expected)
    assert_unharmed(theirs, held)


def test_so_do_a_table_by_partitions_a_dask_frame_and_the_doctor(shared, other, gate, data, out):
    import dask.dataframe as dd

    theirs = hold(other, "wide", held := gate())
    checks = list(examine([], None, Placement(scheduler=shared.address), lambda _: None))
    [warning] = [check.text for check in checks if check.level != "ok"]
    assert "no answer from worker" in warning
    frame = dd.from_pandas(make_table(0, rows=2000), npartitions=4)
    with dask.config.set({"bp.task-memory": "400kB"}):
        results = scan(frame, out, scheduler=shared.address, max_samples=100, **OPTIONS)
    assert (errors(results), len(results.scores())) == ({}, 2000)
    assert_unharmed(theirs, held)


def test_waiting_behind_held_workers_is_not_running_out_of_time(runner, other, gate):
    held = gate()
    theirs = hold(other, "narrow", held) + hold(other, "wide", held)
    values = running(runner, *[partial(pow, 2, 5)] * 4)
    # Beyond the timeout, the silence that is allowed, and the time that it takes to notice.
    time.sleep(4.5)
    assert_unharmed(theirs, held)
    assert values() == [32] * 4
    assert runner.waited > 4


def test_a_table_by_partitions_does_not_run_out_of_time_in_the_queue(shared, other, gate, tmp_path):
    make_table(0, rows=2000).to_parquet(tmp_path / "large.parquet", row_group_size=500)
    busy = gate()
    theirs = hold(other, "narrow", busy, "wait") + hold(other, "wide", busy, "wait", threads=2)
    timeout, options = 5, {"scheduler": shared.address, "max_samples": 50, **OPTIONS}

    def on_event(event):
        if isinstance(event, Connected):
            threading.Timer(timeout + 0.5, busy.open).start()

    with dask.config.set({"bp.task-memory": "400kB"}):
        source, out = tmp_path / "large.parquet", tmp_path / "out"
        assert errors(scan(source, out, timeout=timeout, on_event=on_event, **options)) == {}
    assert len(list(out.glob("scores/*.parquet"))) > 1
    assert_unharmed(theirs, busy)


def test_a_task_that_ended_just_before_the_silence_is_not_blamed(runner, other, gate, monkeypatch):
    runner.timeout = 10
    only_on(runner, "narrow", monkeypatch)
    values = running(runner, (ours := gate()).wait)
    wait_until(ours.visitors, "our task")
    theirs = occupy(other, "narrow", (held := gate()).freeze)
    wait_until(lambda: len(processing(other, "narrow")) == 2, "their task to queue")
    ours.open()
    assert values() == ours.visitors()[-1:]
    assert_unharmed(theirs, held)


def test_a_task_beside_one_that_holds_the_worker_goes_elsewhere(runner, other, gate, monkeypatch):
    runner.timeout = 10
    only_on(runner, "wide", monkeypatch)
    values = running(runner, (ours := gate()).wait)
    wait_until(ours.visitors, "our task")
    theirs = hold(other, "wide", held := gate())
    ours.open()
    assert values() == ours.visitors()[1:] != held.visitors()
    assert_unharmed(theirs, held)


def test_a_graph_leaves_a_worker_that_falls_silent_under_it(other, gate):
    ours, held = gate(), gate()
    graph = {("part", number): (ours.wait,) for number in range(6)}
    with ThreadPoolExecutor(1) as pool:
        values = pool.submit(watched(other), graph, list(graph))
        wait_until(lambda: len(ours.visitors()) == 3, "every thread to have a task")
        other.run(
            lambda: threading.Timer(0.1, held.freeze).start(), workers=[address(other, "wide")]
        )
        [frozen] = wait_until(held.visitors, "the worker to freeze")
        ours.open()
        assert frozen not in values.result(PATIENCE)


def test_our_tasks_do_not_overtake_those_of_others(runner, other, gate):
    busy = gate()
    theirs = hold(other, "narrow", busy, "wait") + hold(other, "wide", gate(), "wait", threads=2)
    [earlier] = occupy(other, "narrow", time.time)
    wait_until(lambda: len(processing(other, "narrow")) == 2, "their task to queue")
    tasks = [Task(str(number), time.time, seconds=1) for number in range(6)]
    threading.Timer(0.5, busy.open).start()
    assert next(runner.run(tasks)).value > earlier.result(PATIENCE)
    del theirs


def test_a_worker_that_we_freeze_is_restarted_at_no_cost_to_waiting_tasks(
    runner, other, gate, monkeypatch
):
    # Where ours is tried the second time, it ends at once.
    def freeze_once():
        return 1 if ours.visitors() else ours.freeze()

    ours = gate()
    only_on(runner, "narrow", monkeypatch)
    values = running(runner, freeze_once)
    [frozen] = wait_until(ours.visitors, "our task")
    theirs = other.submit(os.getpid, workers=["narrow"], allow_other_workers=True)
    assert values() == [1]
    assert theirs.result(PATIENCE) != frozen
    strikes = other.run_on_scheduler(
        lambda key, dask_scheduler: dask_scheduler.tasks[key].suspicious, theirs.key
    )
    assert strikes == 0
