"""`bp-dask scan`, `demo` and `doctor`: what they print, and their exit codes."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from bp_dask import read_results
from bp_dask.cli.main import main
from bp_dask.cli.scan import command
from bp_dask.engine.settings import DatasetOptions
from tests.engine.collection import FLAGS, make_table, write_tables

SCAN = ["scan", "data", "--out", "out", *FLAGS]


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_tables(tmp_path / "data", count=12)


def run(*arguments, code=0):
    result = CliRunner().invoke(main, list(arguments), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def test_the_summary_is_short_and_progress_stays_off_standard_output():
    result = run(*SCAN)
    assert result.stderr.splitlines()[0] == "12 datasets to compute."
    assert "\x1b" not in result.output
    assert len(result.stdout.splitlines()) < 20
    for text in ("and 2 more", "Scanned 12 datasets in", "Mean AUC", "bp-dask show out"):
        assert text in result.stdout
    assert "Scanned 12 datasets (12 reused)" in run(*SCAN).stdout


def test_every_option_of_a_dataset_has_a_flag_of_its_name():
    assert set(DatasetOptions.__annotations__) <= {parameter.name for parameter in command.params}


def test_a_failed_dataset_exits_with_3_before_an_alert_with_4(data):
    assert "Alert: " in run(*SCAN, "--max-outlier-rate", "0", code=4).stdout
    run(*SCAN, "--max-outlier-rate", "0.9")
    (data / "empty.csv").touch()
    assert "Failed: empty.csv" in run(*SCAN, "--max-outlier-rate", "0", code=3).stdout


@pytest.mark.parametrize(
    "flags",
    [
        ["--max-outlier-rate", "nan"],
        ["--max-outlier-rate", "5"],
        ["--contamination", "2"],
        ["--workers", "1", "--scheduler-file", "x"],
        ["--reference", "missing.csv"],
        ["--out", "data"],
    ],
)
def test_wrong_usage_exits_with_2_and_writes_nothing(flags, data):
    assert "Error: " in run(*SCAN, *flags, code=2).stderr
    assert not Path("out").exists()
    assert len(list(data.iterdir())) == 12


def test_a_store_that_cannot_be_made_exits_with_1():
    assert "Error: Cannot" in run(*SCAN, "--out", "data/t0.csv/out", code=1).stderr


def test_json_is_all_that_standard_output_holds_even_after_an_error():
    summary = json.loads(run(*SCAN, "--json").stdout)
    assert (summary["datasets"], summary["exit_code"]) == (12, 0)
    failed = json.loads(run("scan", "nothing", "--out", "out", "--json", code=2).stdout)
    assert "nothing to scan" in failed["error"]


def test_file_names_cannot_steer_the_terminal(data):
    make_table(0).to_csv(data / "a\x1b[2J.csv", index=False)
    (data / "b\x1b[2J\n.csv").touch()
    result = CliRunner().invoke(main, SCAN, color=True)
    assert "\x1b" not in result.output
    assert r"b\x1b[2J\n.csv" in result.stdout


def test_campos_files(benchmark_data):
    pattern = str(benchmark_data / "campos" / "H*" / "*_withoutdupl_norm_05_v0[12].arff")
    flags = ["--method", "ebp", "--scale", "none", "--label", "outlier", "--id", "id"]
    run("scan", pattern, "--out", "out", *flags)
    datasets = read_results("out").datasets()
    assert len(datasets) == 4
    assert datasets["auc"].mean() > 0.65


def test_the_demo_shows_wrong_cells_and_an_incident():
    for _ in range(2):
        printed = run("demo").stdout
        assert "Incident: orders: price: the median is 1,265, and was 11 to" in printed
        assert "Scanned 3 datasets" in printed
        for wrong in ("net + shipping is", "before ordered", "-999", "MÃ¼nchen", "Lisbno", "Porto"):
            assert wrong in printed
    assert list(read_results("bp-dask-demo").incidents()["kind"]) == ["unit"]
    datasets = read_results("bp-dask-demo").datasets().set_index("dataset")
    assert set(datasets["method"]) == {"rbp"}
    assert datasets["auc"]["breast_cancer"] > 0.85


def test_the_doctor_passes_a_sound_cluster_and_leaves_nothing(cluster):
    text = run("doctor", "data", "--out", "out", "--scheduler", cluster.address).stdout
    assert all(line.startswith("ok") for line in text.splitlines())
    for finding in ("12 tables", "2 workers", "can see the input", "can see the store", "core"):
        assert finding in text
    assert not Path("out").exists()


def test_the_doctor_names_every_fault():
    text = run("doctor", "none/*.csv", "--out", "data", "--workers", "0", code=1).stdout
    assert "none/*.csv matches no table" in text
    assert "is not a bp-dask store" in text
