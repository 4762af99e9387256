import os
import subprocess
import sys

import pytest

from bp_dask.engine.cluster import placement
from bp_dask.engine.cluster.placement import Placement

LIMIT = 2**30


@pytest.mark.parametrize(
    ("file", "counts"),
    [
        ("memory.max", True),
        ("memory.high", True),
        ("memory/memory.limit_in_bytes", True),
        ("memory/memory.soft_limit_in_bytes", True),
        ("user.slice/scan.service/memory.high", True),
        ("user.slice/memory.max", True),
        ("memory/slurm/job_7/memory.limit_in_bytes", True),
        ("user.slice/memory.low", False),
        ("user.slice/other.service/memory.max", False),
    ],
)
def test_workers_share_the_limit_of_the_control_group(tmp_path, monkeypatch, file, counts):
    monkeypatch.setattr(placement, "_CGROUPS", tmp_path)
    monkeypatch.setattr(placement, "_OWN_CGROUPS", tmp_path / "own")
    (tmp_path / "own").write_text("4:memory:/slurm/job_7/step_0\n0::/user.slice/scan.service\n")
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / "memory.low").write_text("0\n")
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / file).write_text(f"{LIMIT}\n")
    assert (Placement(workers=2).local_memory == LIMIT // 2) == counts


def test_workers_share_the_limit_on_resident_memory():
    program = f"""
import resource
resource.setrlimit(resource.RLIMIT_RSS, ({LIMIT}, {LIMIT}))
from bp_dask.engine.cluster.placement import Placement
print(Placement(workers=2).local_memory, Placement().local_workers)
"""
    assert subprocess.check_output([sys.executable, "-c", program]).split() == [b"536870912", b"1"]


@pytest.mark.parametrize(
    "files",
    [
        {"cpu.max": "50000 100000"},
        {"cpu.max": "max 100000", "scan.service/cpu.max": "100000 100000"},
        {"cpu,cpuacct/job/cpu.cfs_quota_us": "1000", "cpu,cpuacct/job/cpu.cfs_period_us": "1000"},
    ],
)
def test_workers_keep_to_the_quota_of_cores(tmp_path, monkeypatch, files):
    monkeypatch.setattr(placement, "_CGROUPS", tmp_path)
    monkeypatch.setattr(placement, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr("psutil.Process.cpu_affinity", lambda _: [0, 1], raising=False)
    (tmp_path / "own").write_text("3:cpu,cpuacct:/job\n0::/scan.service\n")
    assert Placement().local_workers == 2
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert Placement().local_workers == 1


def test_a_scheduler_in_the_users_settings_is_found_before_dask_is_imported(tmp_path):
    (tmp_path / ".config/dask").mkdir(parents=True)
    (tmp_path / ".config/dask/a.yaml").write_text("scheduler-address: tcp://127.0.0.1:1\n")
    program = "from bp_dask.engine.cluster.placement import Placement; print(Placement().remote)"
    bare = {name: value for name, value in os.environ.items() if not name.startswith("DASK_")}
    command = [sys.executable, "-c", program]
    assert subprocess.check_output(command, env=bare | {"HOME": str(tmp_path)}).strip() == b"True"


def test_dask_is_not_imported_for_settings_that_do_not_concern_us(tmp_path):
    (tmp_path / ".config/dask").mkdir(parents=True)
    (tmp_path / ".config/dask/a.yaml").write_text("jobqueue: {}\nbp: {task_memory: 2GB}\n")
    program = """
import sys
from bp_dask.engine.cluster.placement import dask_setting
print(dask_setting("scheduler-address"), "dask" in sys.modules, dask_setting("bp.task-memory"))
"""
    bare = {name: value for name, value in os.environ.items() if not name.startswith("DASK_")}
    command, environment = [sys.executable, "-c", program], bare | {"HOME": str(tmp_path)}
    assert subprocess.check_output(command, env=environment, text=True) == "None False 2GB\n"
