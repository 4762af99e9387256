"""A program, pickle or job file that was written for the release keeps working."""

import json
import pickle
import shutil
import tomllib

import pandas as pd
import pytest
from click.testing import CliRunner

import bp_dask
from bp_dask.cli.main import main
from tests.release import observe
from tests.release.observe import FIXTURES

NAMES = json.loads((FIXTURES / "names.json").read_text())
JOB = FIXTURES / "job.toml"


def assert_takes(function, then):
    now = observe.arguments(function)
    assert now["positional"][: len(then["positional"])] == then["positional"]
    assert set(then["keywords"]) <= set(now["keywords"])
    assert set(now["required"]) <= set(then["required"])


@pytest.mark.parametrize("name", NAMES["functions"])
def test_functions_classes_and_events_take_their_arguments(name):
    assert_takes(observe.find(name), NAMES["functions"][name])


@pytest.mark.parametrize("name", NAMES["errors"])
def test_errors_are_caught_as_before(name):
    assert set(NAMES["errors"][name]) <= {base.__name__ for base in observe.find(name).__mro__}


@pytest.mark.parametrize("owner", NAMES["members"])
def test_objects_have_their_methods_and_attributes(owner):
    if owner == "Results":
        one = bp_dask.read_results(FIXTURES / "store", -2)
    elif owner == "Model":
        one = bp_dask.load_model(FIXTURES.parents[1] / "store/format1/models/bp.npz")
    else:
        one = observe.fitted(owner)
    for name, arguments in NAMES["members"][owner].items():
        assert hasattr(one, name), name
        if arguments:
            assert_takes(getattr(one, name), arguments)


def test_commands_have_their_flags_and_choices():
    assert not list(observe.differences(NAMES["commands"], observe.commands()))


@pytest.mark.parametrize("table", NAMES["exports"])
def test_exports_have_their_columns(table, tmp_path):
    file = tmp_path / "export.parquet"
    arguments = ["export", str(FIXTURES / "store"), str(file), "--table", table, "--run", "-2"]
    assert CliRunner().invoke(main, arguments).exit_code == 0
    assert set(NAMES["exports"][table]) <= set(pd.read_parquet(file))


@pytest.mark.parametrize("method", observe.ESTIMATORS)
def test_a_pickled_estimator_answers_as_it_did(method):
    estimator = pickle.loads((FIXTURES / f"{method}.pickle").read_bytes())
    then, now = dict(observe.load("pickles")[method]), observe.answers(estimator)
    if method == "rbp":  # Its scores are still worked out in float64, but its reasons in float32.
        assert not list(observe.differences(then.pop("explain"), now["explain"], tolerance=1e-4))
    assert not list(observe.differences(then, now))


@pytest.mark.parametrize(
    "place", ["workers = 0", 'scheduler = "tcp://127.0.0.1:1"', 'scheduler_file = "s.json"']
)
def test_a_job_file_with_every_key(place, tmp_path, monkeypatch):
    """The three places exclude each other, and only the first needs no cluster."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    shutil.copytree(FIXTURES / "nightly", tmp_path / "nightly")
    shutil.copy(observe.DATA / "good.csv", tmp_path)
    (tmp_path / "job.env").write_text("RELEASE_FOLDER=nightly\n")
    job = tmp_path / "job.toml"
    job.write_text(JOB.read_text().replace("workers = 0", place))
    result = CliRunner().invoke(main, ["run", str(job), "--dry-run", "--json"])
    assert result.exit_code == 0, result.output
    assert {each["dataset"]: each["action"] for each in json.loads(result.stdout)} == dict.fromkeys(
        observe.STORED, "scan"
    )
    if place == "workers = 0":
        result = CliRunner().invoke(main, ["run", str(job), "--json"])
        summary = json.loads(result.stdout)
        assert (summary["exit_code"], summary["datasets"], summary["failed"]) == (4, 4, 0)
        assert {"error", "run", "store", "reused", "rows", "outliers", "seconds"} <= summary.keys()
        assert {"failures", "changes", "alerts", "notify_errors"} <= summary.keys()
        assert (tmp_path / "report.html").exists()


def test_scan_takes_every_option_of_that_job(tmp_path):
    job = tomllib.loads(JOB.read_text())
    others = ("sources", "out", "report", "env_file", "alerts", "retention", "schedule")
    options = {key: value for key, value in job.items() if key not in (*others, "overrides")}
    options |= {"reference": None, "fence": 2.5, "contamination": None, "sheet": None}
    results = bp_dask.scan(FIXTURES / "nightly/bp.csv", tmp_path, **options)
    assert list(results.datasets().status) == ["ok"]
