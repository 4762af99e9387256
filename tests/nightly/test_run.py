"""`bp-dask run`, night after night, with a webhook on loopback."""

import json
import os
import socket
from types import SimpleNamespace

import pytest

from bp_dask import read_results
from bp_dask.nightly.state import locked
from tests.nightly.tables import FAR, csv, lines

TOP = 'sources = "data"\nout = "results"\nid = "id"\nworkers = 0\nenv_file = "env"\n'
# One row in a hundred is flagged, so in these tables only the planted ones are.
BP = 'method = "bp"\ncontamination = 0.01\n'


@pytest.fixture
def job(tmp_path, bp, receiver):
    folder = tmp_path / "100% [my] job"
    (folder / "data").mkdir(parents=True)
    (folder / "env").write_text(f"HOOK={receiver.url}\n")
    path = folder / "job.toml"

    def write(top=BP, alerts="", rest=""):
        path.write_text(f'{TOP}{top}\n[alerts]\nnotify = "${{HOOK}}"\n{alerts}\n{rest}\n')

    def put(name, rows):
        (folder / "data" / name).write_text(csv(rows) if isinstance(rows, list) else rows)

    def night(*flags):
        done = bp("run", path, "--json", *flags)
        summary = json.loads(done.stdout)
        assert summary["exit_code"] == done.exit_code
        return SimpleNamespace(**summary, sent=receiver.take(), stderr=done.stderr)

    write()
    put("a.csv", [*lines(), FAR])
    return SimpleNamespace(path=path, folder=folder, write=write, put=put, night=night)


def test_only_what_is_new_is_sent(job):
    job.write(alerts="new_outliers = true")
    first = job.night()
    assert first.exit_code == 4
    assert "a.csv: 1 new outlier (id 900)" in first.sent[0]

    same = job.night()
    assert (same.exit_code, same.reused, same.changes, same.sent) == (0, 1, [], [])

    job.put("a.csv", [FAR, *lines(1, 10, first_id=100), *reversed(lines())])
    reordered = job.night()
    assert (reordered.exit_code, reordered.reused, reordered.sent) == (0, 0, [])

    job.put("a.csv", [FAR, *lines(rows=120), "901,-40,40,40"])
    assert "1 new outlier (id 901)" in job.night().sent[0]


def test_a_broken_file_is_sent_once_and_fails_the_run_until_it_is_mended(job):
    job.put("b.parquet", "not Parquet")
    first, second = job.night(), job.night()
    assert (first.exit_code, second.exit_code, second.sent) == (3, 3, [])
    assert "b.parquet failed" in first.sent[0]
    assert [one["dataset"] for one in second.failures] == ["b.parquet"]

    (job.folder / "data/b.parquet").unlink()
    assert job.night().exit_code == 0
    job.put("b.parquet", "not Parquet")
    job.write(alerts="failed = false")
    muted = job.night()
    assert (muted.exit_code, muted.sent) == (3, [])


def test_a_shifted_file_shows_against_the_reference_of_its_pattern(job):
    (job.folder / "good-2026.csv").write_text(csv(lines(rows=200)))
    job.put("b.csv", lines(1, shift=5))
    job.put("c.csv", lines(1, shift=5))
    job.write(
        alerts="max_outlier_rate = 0.5",
        rest='[overrides."b.csv"]\nreference = "good-{date:%Y}.csv"\n'
        '[overrides."data/a.*"]\nmax_outlier_rate = 0.01',
    )
    first, second = (job.night("--date", "2026-03-01") for _ in range(2))
    assert first.error is None
    assert [one["dataset"] for one in first.alerts] == ["a.csv", "b.csv"]
    assert "b.csv: 60 outliers in 60 rows (100.00%), above the limit of 50%" in first.sent[0]
    assert (first.exit_code, second.exit_code, second.sent) == (4, 4, [])


def test_against_a_reference_appended_rows_leave_old_ones_alone(job):
    (job.folder / "good.csv").write_text(csv(lines(5, rows=200)))
    job.write('method = "bp"\nreference = "good.csv"', "new_outliers = true")
    job.night()
    job.put("a.csv", [*lines(), FAR, "901,900,900,900"])
    assert "1 new outlier (id 901)" in job.night().sent[0]


def test_each_day_without_input_is_sent(job):
    job.path.write_text(job.path.read_text().replace('"data"', '"data/{date-1}.csv"'))
    nights = [job.night("--date", f"2026-03-0{day}") for day in (1, 1, 2)]
    assert [(one.exit_code, len(one.sent)) for one in nights] == [(4, 1), (4, 0), (4, 1)]
    assert "2026-02-28.csv" in nights[0].sent[0]

    job.path.write_text(job.path.read_text() + "no_input = false\n")
    muted = job.night()
    assert (muted.exit_code, muted.sent) == (0, [])


@pytest.mark.parametrize(
    ("top", "code", "words"),
    [
        ('methd = "bp"', 2, "Did you mean 'method'"),
        ('method = "bp', 2, "not valid TOML"),
        ('reference = "nowhere.csv"', 2, "nowhere.csv"),
    ],
)
def test_a_run_that_cannot_start_is_sent_once(job, top, code, words):
    job.write(top)
    first, second = job.night(), job.night()
    assert (first.exit_code, first.run, second.sent) == (code, None, [])
    assert words in first.error
    assert words in first.sent[0]
    assert not (job.folder / "results").exists()


def test_a_scheduler_that_does_not_answer_is_sent(job):
    import dask.config

    # Bound but not listening, so the port is ours and refuses.
    with socket.socket() as ours, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        job.path.write_text(job.path.read_text().replace("workers = 0", f'scheduler = "{address}"'))
        night = job.night()
    assert night.exit_code == 1
    assert address in night.sent[0]


def test_a_store_that_cannot_be_made_is_sent(job):
    job.path.write_text(job.path.read_text().replace('"results"', '"env/results"'))
    night = job.night()
    assert night.exit_code == 1
    assert "env/results" in night.sent[0]


def test_the_output_says_whether_alerts_were_sent(job, bp):
    job.put("b.csv", "")
    first, second = (bp("run", job.path).stdout for _ in range(2))
    assert first.endswith("Sent 1 alert.\n")
    assert second.endswith("have had these alerts already.\n")


def test_runs_never_overlap(job):
    with locked(job.path, "run", wait=0):
        second = job.night()
    assert (second.exit_code, second.run) == (1, None)
    assert "still going" in second.sent[0]
    assert job.night().exit_code == 0


def test_a_failed_notification_loses_nothing_and_is_tried_again(job, receiver, tmp_path):
    job.write(BP + 'report = "report.html"', "new_outliers = true")
    receiver.up = False
    down = job.night()
    assert (down.exit_code, len(down.notify_errors)) == (4, 1)
    assert "Could not notify receiver 1" in down.stderr
    assert list(read_results(job.folder / "results").outliers()["id"]) == ["900"]

    receiver.up = True
    up = job.night()
    assert (up.exit_code, up.notify_errors) == (0, [])
    assert "1 new outlier" in up.sent[0]
    assert job.night().sent == []

    written = [path for path in tmp_path.rglob("*") if path.is_file() and path.name != "env"]
    assert job.folder / "report.html" in written
    assert [path for path in written if b"hunter2" in path.read_bytes()] == []
    assert "hunter2" not in str(down)


def test_a_run_stopped_during_the_report_leaves_its_findings_to_the_next(job, bp, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    job.write(BP + 'report = "report.html"', "new_outliers = true")
    with monkeypatch.context() as patch:
        patch.setattr("bp_dask.report.html.write_report", interrupt)
        assert bp("run", job.path).exit_code == 130
    assert "1 new outlier" in job.night().sent[0]


def test_a_failed_report_stops_neither_alerts_nor_pruning(job):
    job.write(BP + 'report = "env/r.html"', "new_outliers = true", "[retention]\nkeep_runs = 1")
    first, second = job.night(), job.night()
    assert first.exit_code == 1
    assert "r.html" in first.sent[0]
    assert "1 new outlier" in first.sent[0]
    assert list(read_results(job.folder / "results").runs()["run"]) == [second.run]


def test_changes_are_told_although_the_run_before_is_pruned(job, bp):
    job.write(rest="[retention]\nkeep_runs = 1")
    job.put("b.csv", lines(1))
    job.put("c.csv", lines(2))
    job.night()
    (job.folder / "data/b.csv").unlink()
    assert [(one["dataset"], one["change"]) for one in job.night().changes] == [("b.csv", "gone")]
    (job.folder / "data/c.csv").unlink()
    assert "Gone: c.csv" in bp("run", job.path).stdout


def test_dry_run(job, bp, receiver):
    job.write(alerts="new_outliers = true", rest='[overrides."*.cvs"]\nseed = 1')
    done = bp("run", job.path, "--dry-run")
    assert done.stdout.startswith("scan  a.csv\n")
    assert '"*.cvs" matches no dataset' in done.stderr
    assert sorted(os.listdir(job.folder)) == ["data", "env", "job.toml"]
    assert receiver.take() == []

    job.night()
    job.put("b.csv", lines(1))
    listed = json.loads(bp("run", job.path, "--dry-run", "--json").stdout)
    assert [one["action"] for one in listed] == ["reuse", "scan"]


def test_every_flag_of_scan_is_a_key():
    from bp_dask.cli.scan import command
    from bp_dask.nightly.job_file import _KEYS

    flags = {parameter.name for parameter in command.params} - {"as_json"}
    assert flags - {*_KEYS[""], *_KEYS["alerts"]} == set()


def test_scan_has_the_rate_rule_and_the_same_json(job, bp):
    def scan(source, limit):
        flags = ["--method", "bp", "--id", "id", "--contamination", 0.01, "--workers", 0]
        flags += ["--out", job.folder / "other", "--max-outlier-rate", limit, "--json"]
        done = bp("scan", job.folder / source, *flags)
        summary = json.loads(done.stdout)
        assert summary["exit_code"] == done.exit_code
        return summary

    above, below, nothing = scan("data", 0.01), scan("data", 0.02), scan("nowhere", 0.02)
    assert [one["exit_code"] for one in (above, below, nothing)] == [4, 0, 2]
    assert [one["rule"] for one in above["alerts"]] == ["max_outlier_rate"]
    assert above.keys() == nothing.keys() == vars(job.night()).keys() - {"sent", "stderr"}
