"""A job that splits after it has scanned."""

import json

import pandas as pd

from bp_dask.nightly import runner
from tests.store.samples import orders, save

JOB = """
sources = "."
out = "results"
workers = 0

[split]
out = "clean/{date}"
strong_only = true
"""


def test_each_night_is_split_and_earlier_halves_are_not_scanned(bp, tmp_path):
    save(tmp_path / "data", a=orders())
    (job := tmp_path / "job.toml").write_text(JOB)
    for day in ("2026-03-01", "2026-03-02"):
        done = bp("run", job, "--date", day)
        assert done.exit_code == 0
        assert "Split 1 dataset: 199 rows in" in done.output
        assert list(pd.read_csv(tmp_path / "clean" / day / "flagged/data/a.csv").order) == ["A0007"]


def test_a_source_that_is_not_split_is_an_alert(bp, tmp_path, monkeypatch):
    def scan(*arguments, original=runner.scan, **options):
        results = original(*arguments, **options)
        save(tmp_path / "data", b=orders(seed=2))
        return results

    save(tmp_path / "data", a=orders(), b=orders(seed=1))
    (job := tmp_path / "job.toml").write_text(JOB)
    monkeypatch.setattr(runner, "scan", scan)
    done = bp("run", job, "--json")
    summary = json.loads(done.stdout)
    assert done.exit_code == summary["exit_code"] == 3
    assert [(one["rule"], one["dataset"]) for one in summary["alerts"]] == [("split", "data/b.csv")]


def test_a_wrong_key_is_named(bp, tmp_path):
    (job := tmp_path / "job.toml").write_text(JOB.replace("strong_only", "strong"))
    assert "split.strong: unknown key. Did you mean 'strong_only'?" in bp("run", job).output
