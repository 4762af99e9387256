"""The cluster that a scan starts for itself."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import bp_dask
from bp_dask import read_results, scan
from bp_dask.engine.events import Connected
from tests.engine.collection import FLAGS, OPTIONS, assert_same, make_table
from tests.engine.stage import ended
from tests.processes import BP_DASK, Cluster, wait_until


@pytest.fixture
def processes(tmp_path):
    with Cluster(tmp_path) as started:
        yield started


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def test_a_small_job_stays_in_the_process(data, out, expected):
    events = []
    assert_same(scan(data, out, on_event=events.append, **OPTIONS), expected)
    assert not [event for event in events if isinstance(event, Connected)]


def test_a_script_without_a_main_guard_runs_once(processes, data, out, expected, tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import os, psutil\n"
        "from bp_dask import scan\n"
        "print('the script runs', flush=True)\n"
        "before = dict(os.environ)\n"
        "def listen(event):\n"
        "    if type(event).__name__ == 'Connected':\n"
        "        family = [psutil.Process(), *psutil.Process().children(recursive=True)]\n"
        "        sockets = [each for one in family for each in one.net_connections()]\n"
        "        print({each.laddr.ip for each in sockets if each.status == 'LISTEN'})\n"
        f"scan('data', 'out', workers=2, on_event=listen, **{OPTIONS!r})\n"
        "print('changed:', set(os.environ.items()) ^ set(before.items()))\n"
    )
    text = ended(processes.start([sys.executable, script]), 0)
    assert text.splitlines() == ["the script runs", "{'127.0.0.1'}", "changed: set()"]
    assert_same(read_results(out), expected)


@pytest.mark.parametrize("how", ["ctrl-c", "kill"])
def test_no_worker_outlives_a_stopped_command(processes, data, out, how):
    make_table(0, rows=100_000).to_csv(data / "long.csv", index=False)
    flags = [*FLAGS, "--n-estimators", "500", "--workers", "1"]
    process = processes.start([*BP_DASK, "scan", data, "--out", out, *flags])
    wait_until(lambda: "Started a local cluster" in process.log.read_text(), "the cluster")
    family = psutil.Process(process.pid).children(recursive=True)
    assert family
    if sys.platform == "linux":
        assert not any("spawn_main" in " ".join(each.cmdline()) for each in family)
    if how == "ctrl-c":
        # A terminal signals the whole group, workers included.
        os.killpg(process.pid, signal.SIGINT)
        assert "Interrupted" in ended(process, 130)
    else:
        process.kill()
    wait_until(lambda: not any(map(alive, family)), "the workers to end")


def test_an_install_with_no_writable_cache(data, out, expected, tmp_path):
    # Not even root can make a folder where a file is.
    package, blocked = tmp_path / "site" / "bp_dask", tmp_path / "blocked"
    shutil.copytree(Path(bp_dask.__file__).parent, package, ignore=shutil.ignore_patterns("__py*"))
    for folder in {file.parent for file in package.rglob("*.py")}:
        (folder / "__pycache__").touch()
    blocked.touch()
    places = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked / "cache"))
    done = subprocess.run(
        [*BP_DASK, "scan", data, "--out", out, *FLAGS],
        env={**os.environ, **places, "PYTHONPATH": str(package.parent), "TMPDIR": str(tmp_path)},
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("Compiling the core") == 1
    assert_same(read_results(out), expected)
