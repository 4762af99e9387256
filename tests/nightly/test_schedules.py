"""Schedules. The PATH holds only stand-ins for crontab, systemctl and kubectl."""

import json
import os
import random
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from bp_dask.nightly.schedules import cron
from bp_dask.nightly.schedules.entry import Entry
from tests.cluster.validators import complaints, kubernetes_complaints, tool

AWKWARD = '50% of Ann\'s "jobs" $HOME `id` \\% ; é #'
JOB = """
sources = "data"
out = "results"
[schedule]
at = "03:15"
days = ["sun", "mon"]
timezone = "Asia/Kolkata"
"""
TOOLS = {
    "crontab": """
        if [ "$1" = - ]; then /bin/cat > "$0.txt"
        elif [ -e "$0.txt" ]; then /bin/cat "$0.txt"
        else echo "no crontab for ann" >&2; exit 1; fi""",
    "systemctl": 'echo "$*" >> "$0.txt"',
    "kubectl": '{ echo "# $*"; /bin/cat; } > "$0.txt"; echo done',
}


@pytest.fixture(autouse=True)
def tools(tmp_path, monkeypatch):
    folder = tmp_path / "bin"
    folder.mkdir()
    for name, body in TOOLS.items():
        (folder / name).write_text(f"#!/bin/sh\n{body}\n")
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(folder))
    return folder


@pytest.fixture
def job(tmp_path):
    path = tmp_path / AWKWARD / "Night $(job).toml"
    path.parent.mkdir()
    path.write_text(JOB)
    return path


def run_as_cron_does(line, doubled_backslash="\\\\"):
    command = line.rstrip("\n").split(" ", 5)[5]
    escapes = {"\\%": "%", "\\\\": doubled_backslash, "%": "\n"}
    command = re.sub(r"\\.|%", lambda match: escapes.get(match[0], match[0]), command)
    bare = {"HOME": os.environ["HOME"], "PATH": "/usr/bin:/bin"}
    return subprocess.run(["/bin/sh", "-c", command.split("\n")[0]], env=bare, cwd="/").returncode


def test_cron_line_starts_the_job_from_a_bare_environment(bp, job, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "100% state"))
    line = bp("schedule", job).stdout
    assert line.startswith("15 3 * * 0,1 ")
    assert run_as_cron_does(line) == 4  # no input
    [log] = tmp_path.glob("100% state/bp-dask/*/cron.log")
    assert "Alert" in log.read_text()
    assert not (tmp_path / "home/.local").exists()


@pytest.mark.parametrize("doubled_backslash", ["\\", "\\\\"], ids=["debian", "cronie"])
def test_any_path_survives_cron_and_the_shell(tmp_path, monkeypatch, doubled_backslash):
    python = tmp_path / "my 100% python"
    python.write_text(f'#!/bin/sh\nprintf %s "$5" > {shlex.quote(str(tmp_path / "seen"))}\n')
    python.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(python))
    rng = random.Random(0)
    for _ in range(40):
        path = Path("/a" + "".join(rng.choices("%%\\\\'\" $`#;*é", k=8)))
        assert run_as_cron_does(cron.render(Entry(path, 2, 0, (), "UTC")), doubled_backslash) == 0
        assert (tmp_path / "seen").read_text() == str(path)


def test_installing_twice_leaves_one_line_and_keeps_the_others(bp, job, tools):
    crontab = tools / "crontab.txt"
    assert bp("schedule", job, "--install").exit_code == 0
    assert crontab.read_text().count("\n") == 1

    twin = job.parents[1] / job.name
    twin.write_text(JOB)
    theirs = b"MAILTO=ann\n\n# caf\xe9\n0 0 * * * backup\n" + bp("schedule", twin).stdout_bytes
    crontab.write_bytes(crontab.read_bytes() + theirs)
    bp("schedule", job, "--install", "--at", "23:05")
    assert crontab.read_bytes() == theirs + bp("schedule", job, "--at", "23:05").stdout_bytes

    job.unlink()
    assert "Removed" in bp("schedule", job, "--remove").stdout
    assert crontab.read_bytes() == theirs
    assert "There is no" in bp("schedule", job, "--remove").stdout


def test_a_crontab_that_cannot_be_listed_is_not_overwritten(bp, job, tools):
    script = TOOLS["crontab"].replace("no crontab for ann", "permission denied")
    (tools / "crontab").write_text(f"#!/bin/sh\n{script}\n")
    done = bp("schedule", job, "--install")
    assert (done.exit_code, "permission denied" in done.stderr) == (1, True)
    assert not (tools / "crontab.txt").exists()


def test_what_a_scheduled_run_would_lack_is_said(bp, job, tools, monkeypatch):
    monkeypatch.setenv("FOLDER", "data")
    monkeypatch.setenv("DASK_SOMETHING", "1")
    job.write_text(JOB.replace('"data"', '"${FOLDER}"').replace("Asia/Kolkata", "Etc/GMT-14"))
    warnings = bp("schedule", job).stderr
    for word in ("FOLDER", "DASK_SOMETHING", "no time zone"):
        assert word in warnings
    assert bp("schedule", job, "--install").exit_code == 2
    assert not (tools / "crontab.txt").exists()

    job.write_text('env_file = "env"\n' + job.read_text())
    job.with_name("env").write_text("FOLDER=data\n")
    assert bp("schedule", job, "--install").exit_code == 0


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--at", "25:00"], "--at: must be a time of day"),
        (["--timezone", "europe/olso"], "'Europe/Oslo'"),
        (["--format", "kubernetes"], "--image"),
        (["--install", "--remove"], "only one"),
    ],
)
def test_wrong_flags(bp, job, flags, message):
    done = bp("schedule", job, *flags)
    assert done.exit_code == 2
    assert message in done.stderr


@pytest.mark.parametrize(
    ("name", "message"), [("two\nlines.toml", "line break"), ("%" * 250 + "/" + "%" * 250, "998")]
)
def test_paths_that_cron_cannot_take_are_refused(bp, tmp_path, name, message):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text(JOB)
    done = bp("schedule", tmp_path / name)
    assert done.exit_code == 2
    assert message in done.stderr


def install_units(bp, job):
    assert bp("schedule", job, "--format", "systemd", "--install").exit_code == 0
    return sorted((Path.home() / ".config/systemd/user").iterdir())


def test_systemd_install_twice_and_remove(bp, job, tools):
    service, timer = install_units(bp, job)
    assert install_units(bp, job) == [service, timer]
    assert "OnCalendar=Sun,Mon *-*-* 03:15:00 Asia/Kolkata\n" in timer.read_text()
    assert f"--user enable --now {timer.name}" in (tools / "systemctl.txt").read_text()
    bp("schedule", job, "--format", "systemd", "--remove")
    assert f"--user disable --now {timer.name}" in (tools / "systemctl.txt").read_text()
    assert list(timer.parent.iterdir()) == []


def test_systemd_reads_the_units_as_meant(bp, job):
    verify = ["verify", "--man=no", "--recursive-errors=no"]
    service, timer = install_units(bp, job)
    assert complaints("systemd-analyze", *verify, service, timer) == ""

    dump = subprocess.run(
        [tool("systemd-analyze"), *verify, service],
        env={"SYSTEMD_LOG_LEVEL": "debug"},
        capture_output=True,
        text=True,
    ).stdout
    [line] = re.findall("Command Line: (.*)", dump)
    words = subprocess.check_output(["/bin/sh", "-c", f"printf '%s\\n' {line}"], text=True)
    assert words.splitlines() == [sys.executable, "-P", "-m", "bp_dask", "run", str(job)]

    for unit, old, new in [(service, "Type=", "Tpye="), (timer, "Kolkata", "Nowhere")]:
        good = unit.read_text()
        unit.write_text(good.replace(old, new))
        assert complaints("systemd-analyze", *verify, unit)
        unit.write_text(good)


def test_cronjob(bp, job, tools):
    flags = ["--format", "kubernetes", "--image", "example/bp-dask:1", "--claim", "tables"]
    assert bp("schedule", job, *flags, "--install").exit_code == 0
    applied = (tools / "kubectl.txt").read_text()
    assert applied == "# apply -f -\n" + bp("schedule", job, *flags).stdout

    manifest = yaml.safe_load(applied)
    spec = manifest["spec"]
    assert re.fullmatch(r"[a-z0-9-]{1,52}", manifest["metadata"]["name"])
    assert spec["schedule"] == "15 3 * * 0,1"
    assert (spec["timeZone"], spec["concurrencyPolicy"]) == ("Asia/Kolkata", "Forbid")
    [container] = spec["jobTemplate"]["spec"]["template"]["spec"]["containers"]
    assert container["command"] == ["bp-dask", "run", "/data/Night $$(job).toml"]

    bp("schedule", job, *flags, "--remove")
    assert f"delete cronjob {manifest['metadata']['name']}" in (tools / "kubectl.txt").read_text()

    assert kubernetes_complaints(manifest) == ""
    assert kubernetes_complaints(json.loads(json.dumps(manifest).replace("envFrom", "envForm")))


@pytest.mark.parametrize(
    ("lines", "seconds"),
    [
        ("", 23 * 3600),
        ('schedule.days = "sun"', 167 * 3600),
        ('schedule.days = ["tue", "sun"]', 47 * 3600),
        ('deadline = "90m"', 5400),
    ],
)
def test_the_scheduler_ends_a_run_soon_after_its_deadline(bp, job, lines, seconds):
    job.write_text(f'sources = "data"\nout = "results"\n{lines}\n')
    units = bp("schedule", job, "--format", "systemd").stdout
    assert f"TimeoutStartSec={seconds + 600}\n" in units
    assert " 04:30:00 " in units
    manifest = yaml.safe_load(bp("schedule", job, "--format", "kubernetes", "--image", "a").stdout)
    assert manifest["spec"]["jobTemplate"]["spec"]["activeDeadlineSeconds"] == seconds + 600


@pytest.mark.parametrize(
    ("form", "zone", "at", "days", "warned"),
    [
        ("systemd", "Europe/Oslo", "02:00", "[]", True),
        ("kubernetes", "America/New_York", "02:59", '"sun"', True),
        ("systemd", "Europe/London", "01:30", "[]", True),
        ("systemd", "Europe/Oslo", "03:00", "[]", False),
        ("systemd", "Europe/Oslo", "02:00", '"mon"', False),
        ("systemd", "UTC", "02:00", "[]", False),
        # Cron goes by the machine's zone.
        ("cron", "UTC", "02:00", "[]", True),
    ],
)
def test_a_time_that_summer_time_skips_is_warned_of(
    bp, job, monkeypatch, form, zone, at, days, warned
):
    monkeypatch.setattr("bp_dask.nightly.schedules.planning.machine_timezone", lambda: "CET")
    job.write_text(JOB.replace('["sun", "mon"]', days))
    done = bp("schedule", job, "--format", form, "--timezone", zone, "--at", at, "--image", "a")
    assert (done.exit_code, "summer time" in done.stderr) == (0, warned)
