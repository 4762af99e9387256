"""Every way to reach a cluster works, and every way that it can be wrong ends in a clear error."""

import shutil
import socket
import sys
import urllib.request
from importlib.util import find_spec
from pathlib import Path

import dask.config
import fsspec
import pytest

import bp_dask
from bp_dask import read_results, scan
from bp_dask.engine.events import Connected, Notice
from bp_dask.errors import RunError, UsageError
from tests.engine.collection import FLAGS, OPTIONS, assert_same, make_table
from tests.engine.stage import ended
from tests.processes import BP_DASK, Cluster, wait_until


def notices(events):
    return " ".join(event.text for event in events if isinstance(event, Notice))


def test_by_address_with_a_dashboard_link(cluster, data, out, expected):
    events = []
    results = scan(data, out, scheduler=cluster.address, on_event=events.append, **OPTIONS)
    assert_same(results, expected)
    [connected] = [event for event in events if isinstance(event, Connected)]
    assert (connected.workers, connected.local) == (2, False)
    assert not notices(events)
    if find_spec("bokeh"):
        with urllib.request.urlopen(connected.dashboard) as page:
            assert b"Dask" in page.read()


def test_by_scheduler_file_relative_to_the_base(cluster, data, out, expected):
    where = {"scheduler_file": cluster.scheduler_file.name, "base": cluster.folder}
    assert_same(scan(data, out, **where, **OPTIONS), expected)


def test_by_environment_as_dask_bp_with_paths_from_the_submitters_folder(
    cluster, data, out, expected
):
    command = [sys.executable, "-m", "dask", "bp", "scan", "data", "--out", "out", *FLAGS]
    process = cluster.start(command, {"DASK_SCHEDULER_ADDRESS": cluster.address}, data.parent)
    text = ended(process, 0)
    assert "Connected to a cluster: 2 workers" in text
    assert "cannot be seen" not in text
    assert_same(read_results(out), expected)


def test_the_callers_client_stays_open_and_saw_readable_tasks(client, data, out, expected):
    assert_same(scan(data, out, client=client, **OPTIONS), expected)
    assert client.submit(abs, -1).result() == 1
    log = client.run_on_scheduler(lambda dask_scheduler: str(dask_scheduler.transition_log))
    assert "bp-scan" in log
    assert "t0.csv" in log
    wait_until(lambda: not any("bp-" in str(key) for key in client.futures), "tasks to be let go")


def test_a_changed_file_is_not_answered_from_the_schedulers_memory(client, data, out, tmp_path):
    scan(data, out, client=client, **OPTIONS)
    make_table(50).to_csv(data / "t0.csv", index=False)
    after = scan(data, tmp_path / "after", workers=0, **OPTIONS)
    assert_same(scan(data, out, client=client, **OPTIONS), after)


def test_workers_that_see_neither_input_nor_store(client, data, tmp_path, expected):
    # Each process has a memory:// of its own.
    root, events = f"memory://{tmp_path.name}", []
    fsspec.filesystem("memory").put(str(data), f"{root}/data", recursive=True)
    results = scan(f"{root}/data", f"{root}/out", client=client, on_event=events.append, **OPTIONS)
    assert_same(results, expected)
    assert "will read and send the tables" in notices(events)
    assert "will write the results" in notices(events)


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
@pytest.mark.parametrize("submitter_bytes", [0, 2**30])
def test_workers_that_have_other_files_at_the_same_paths(
    cluster, client, data, expected, monkeypatch, submitter_bytes
):
    monkeypatch.setattr("bp_dask.engine.datasets.SUBMITTER_BYTES", submitter_bytes)
    monkeypatch.chdir(data.parent)
    theirs = cluster.folder / "data"
    theirs.mkdir(exist_ok=True)
    for number in range(8):
        make_table(100 + number).to_csv(theirs / f"t{number}.csv", index=False)
    results = scan("/proc/self/cwd/data", "/proc/self/cwd/out", client=client, **OPTIONS)
    assert_same(results, expected)
    assert not (cluster.folder / "out").exists()


def test_an_adaptive_cluster_grows_from_nothing(data, out, expected):
    from distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, threads_per_worker=2, **loopback) as adaptive:
        adaptive.adapt(minimum=0, maximum=1, interval="100ms")
        with Client(adaptive, set_as_default=False) as client:
            assert_same(scan(data, out, client=client, **OPTIONS), expected)
        wait_until(lambda: not adaptive.scheduler.workers, "the cluster to shrink")


def test_an_unreachable_scheduler(data, out):
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}):
        deaf.bind(("127.0.0.1", 0))
        address = "tcp://{}:{}".format(*deaf.getsockname())
        with pytest.raises(RunError, match=f"cannot reach the scheduler at {address}"):
            scan(data, out, scheduler=address)
        with pytest.raises(RunError, match="cannot read a scheduler's address from"):
            scan(data, out, scheduler_file=out / "none.json")


@pytest.mark.parametrize(
    ("scheme", "cure"), [("tls", "Set DASK_CONFIG"), ("http", "dashboard"), ("tpc", "Check")]
)
def test_an_address_of_the_wrong_kind(cluster, data, out, scheme, cure):
    from distributed import Client

    with pytest.raises(RunError, match=cure):
        scan(data, out, scheduler=cluster.address.replace("tcp", scheme))
    assert all(each.status != "connecting" for each in Client._instances)


def test_a_closed_client(cluster, data, out):
    from distributed import Client

    with Client(cluster.address, set_as_default=False) as closed:
        pass
    with pytest.raises(RunError, match="still open"):
        scan(data, out, client=closed)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"workers": 2, "scheduler_file": "a.json"}, "exclude one another"),
        ({"workers": -1}, "whole number"),
        ({"scheduler": ""}, "is empty"),
        ({"client": "an address"}, "must be a distributed.Client"),
    ],
)
def test_wrong_placements_are_refused_before_anything_is_written(data, out, where, message):
    with pytest.raises(UsageError, match=message):
        scan(data, out, **where)
    assert not out.exists()


def test_a_cluster_with_no_workers_or_unfit_ones(data, out, tmp_path):
    other = tmp_path / "other" / "bp_dask"
    shutil.copytree(Path(bp_dask.__file__).parent, other, ignore=shutil.ignore_patterns("*.nb?"))
    with (other / "estimators" / "settings.py").open("a") as file:
        file.write("ALGORITHM_VERSIONS['bp'] = 1000\n")
    broken = tmp_path / "broken" / "bp_dask.py"
    broken.parent.mkdir()
    broken.write_text("raise ImportError")

    with Cluster(tmp_path) as cluster:
        cluster.start_scheduler("--no-dashboard")
        with (
            dask.config.set({"bp.worker-timeout": "0.5s"}),
            pytest.raises(RunError, match=f"no workers for 0.5 s.*dask worker {cluster.address}"),
        ):
            scan(data, out, scheduler=cluster.address)

        [cramped] = cluster.start_workers(1, "--no-nanny", "--memory-limit", "10MB")
        wait_until(lambda: "Pausing worker" in cramped.log.read_text(), "the worker to pause")
        with (
            dask.config.set({"bp.worker-timeout": "0.5s"}),
            pytest.raises(RunError, match="paused for lack of memory"),
        ):
            scan(data, out, scheduler=cluster.address)
        cluster.kill(cramped)

        cluster.start_workers(1, "--no-nanny", env={"PYTHONPATH": str(other.parent)})
        with pytest.raises(RunError, match=r"On worker .*bp 1000.* Install bp-dask"):
            scan(data, out, scheduler=cluster.address)

        cluster.start_workers(1, "--no-nanny", env={"PYTHONPATH": str(broken.parent)})
        text = ended(cluster.start([*BP_DASK, "doctor", "--scheduler", cluster.address]), 1)
        assert "bp-dask cannot be imported. Install bp-dask" in text
    assert not (out / "scores").exists()
