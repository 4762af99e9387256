"""The job files in jobs/, run as their headers say."""

import json
import os
import shutil

import fsspec
import pandas as pd
import pytest

from bp_dask import read_results
from tests.cluster.validators import ROOT
from tests.nightly.tables import FAR, csv, lines


def test_nightly_folder(bp, tmp_path):
    job = shutil.copy(ROOT / "jobs/nightly-folder.toml", tmp_path)
    text = csv([*lines(rows=200), FAR])
    (tmp_path / "exports").mkdir()
    (tmp_path / "exports/sales.csv").write_text(text)
    (tmp_path / "exports/sales_de.csv").write_text(text.replace(",", ";").replace(".", ","))

    assert [bp("run", job).exit_code for _ in range(2)] == [0, 0]
    results = read_results(tmp_path / "results")
    english, german = (results.scores(name) for name in ("sales.csv", "sales_de.csv"))
    assert list(english["score"]) == list(german["score"])
    assert english["score"].idxmax() == 200
    assert "sales_de.csv" in (tmp_path / "report.html").read_text()
    assert bp("schedule", job).stdout.startswith("30 4 * * * ")


def test_nightly_s3(bp, tmp_path, s3, receiver):
    job = shutil.copy(ROOT / "jobs/nightly-s3.toml", tmp_path / "job.toml")
    bucket = s3.removeprefix("s3://")
    (tmp_path / "secrets.env").write_text(f"BUCKET={bucket}\nALERT_URL={receiver.url}\n")
    (tmp_path / "good.csv").write_text(csv(lines(rows=400)))
    fs = fsspec.filesystem("s3")
    fs.pipe(f"{s3}/reference/good.parquet", pd.read_csv(tmp_path / "good.csv").to_parquet())
    fs.pipe(f"{s3}/exports/2026/02/28/sales.csv", csv(lines(1, 100)).encode())
    fs.pipe(f"{s3}/exports/2026/03/01/sales.csv", csv(lines(2, 100, shift=3)).encode())
    # The job's timeout would start a local cluster each night; a short test does without.
    job.write_text("workers = 0\n" + job.read_text())

    usual, shifted, missing = (
        json.loads(bp("run", job, "--json", "--date", f"2026-03-0{day}").stdout)
        for day in (1, 2, 3)
    )
    assert (usual["exit_code"], usual["rows"]) == (0, 100)
    assert (shifted["exit_code"], shifted["outliers"]) == (4, 100)
    assert [one["rule"] for one in missing["alerts"]] == ["no_input"]
    assert len(receiver.take()) == 2
    assert fs.cat(f"{s3}/reports/2026-03-02.html").lower().startswith(b"<!doctype html>")
    assert len(read_results(f"{s3}/outliers").runs()) == 2


def test_campos(bp, tmp_path, benchmark_data):
    folder = tmp_path / "campos/Parkinson"
    folder.mkdir(parents=True)
    for kind in ("_norm", ""):
        name = f"Parkinson_withoutdupl{kind}_05_v01.arff"
        found = list(benchmark_data.glob(f"campos/*/{name}")) or pytest.skip(f"no {name}")
        shutil.copy(found[0], folder)
    os.environ["BP_DASK_DATA"] = str(tmp_path)

    assert bp("run", ROOT / "jobs/campos.toml").exit_code == 0
    datasets = read_results(tmp_path / "campos-results").datasets()
    assert [json.loads(text)["scale"] for text in datasets["settings"]] == ["standard", "none"]
    assert list(datasets["columns"]) == [22, 22]
    assert datasets["auc"].min() > 0.5
