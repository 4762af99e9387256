"""`scan` from Python: its sources, options and events."""

import tarfile

import numpy as np
import pandas as pd
import pytest

from bp_dask import BoundaryPeeling, EnsembleBoundaryPeeling, OneClassPeeling, scan
from bp_dask.engine.datasets import NoInputError
from bp_dask.engine.events import Finished, Notice, Planned
from bp_dask.errors import UsageError
from tests.engine.collection import OPTIONS, assert_same, column, errors, make_table


@pytest.mark.parametrize(
    ("method", "model"),
    [
        ("bp", BoundaryPeeling()),
        ("ebp", EnsembleBoundaryPeeling(random_state=5)),
        ("ocp", OneClassPeeling()),
    ],
)
def test_scores_are_the_estimators_on_the_features_alone(out, method, model):
    table = make_table(0)
    results = scan(table, out, method=method, seed=5, scale="none", id="id", label="label")
    stored = results.scores()
    np.testing.assert_allclose(stored["score"], model.fit(table[list("abcd")]).outlier_scores_)
    assert list(stored["id"]) == list(table["id"])
    assert results.datasets()["auc"][0] == 1


def test_the_default_is_rbp_and_finds_the_planted_rows(data, out):
    results = scan(data, out, label="label")
    assert set(column(results, "method").values()) == {"rbp"}
    assert results.scores().query("row < 3")["outlier"].all()


def test_the_largest_start_first_and_each_is_reported_once(data, out):
    events = []
    scan(data, out, workers=0, on_event=events.append, **OPTIONS)
    [planned] = [event for event in events if isinstance(event, Planned)]
    finished = [event for event in events if isinstance(event, Finished)]
    assert [event.name for event in finished] == [f"t{number}.csv" for number in range(8)]
    assert (planned.count, planned.work) == (8, pytest.approx(sum(e.work for e in finished)))


def test_bad_files_fail_alone_and_by_name(data, out, expected):
    (data / "t1.csv").write_text("")
    (data / "t2.csv").write_text("id,a,label\nx,1,0\ny,2,1\n")
    make_table(3).drop(columns="label").to_csv(data / "t3.csv", index=False)
    (data / "t4.csv").unlink()
    results = scan([data, data / "t4.csv"], out, **OPTIONS)
    assert_same(results, expected, but=["t1.csv", "t2.csv", "t3.csv", "t4.csv"])
    assert all(error.count(name) == 1 for name, error in errors(results).items())


def test_a_store_inside_the_scanned_folder_is_passed_over(data):
    (data / "notes.md").write_text("words")
    scan(data, data / "out", **OPTIONS)
    events = []
    results = scan([data, data / "*.tsv"], data / "out", on_event=events.append, **OPTIONS)
    assert len(results.datasets()) == 8
    said = " ".join(event.text for event in events if isinstance(event, Notice))
    assert "notes.md" in said
    assert "*.tsv matches no table" in said


def test_tables_in_memory_and_in_archives_reach_the_workers(data, client, out, expected, tmp_path):
    frames = {file.name: pd.read_csv(file) for file in data.iterdir()}
    assert_same(scan(frames, out, client=client, **OPTIONS), expected)
    with tarfile.open(tmp_path / "all.tar.gz", "w:gz") as archive:
        archive.add(data, ".")
    packed = scan(tmp_path / "all.tar.gz", out, client=client, **OPTIONS)
    assert list(packed.scores()["score"]) == list(expected.scores()["score"])


def test_overrides_apply_by_pattern_and_later_ones_win(data, out):
    overrides = {"t[01].csv": {"method": "bp"}, "data/t1.*": {"method": "ocp", "ignore": ["a"]}}
    results = scan(data, out, method="ebp", label="label", overrides=overrides)
    assert list(column(results, "method").values())[:3] == ["bp", "ocp", "ebp"]
    assert list(column(results, "columns").values())[:3] == [4, 3, 4]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methd": "bp"}, "Did you mean 'method'"),
        ({"method": "forest"}, "method"),
        ({"timeout": 0}, "positive number"),
        ({"timeout": float("nan")}, "positive number"),
        ({"overrides": {"*.csv": {"workers": 2}}}, "holds for a whole run"),
        ({"overrides": {"*.csv": "bp"}}, "overrides must"),
        ({"overrides": "*.csv"}, "overrides must"),
        ({"overrides": {"none": {"scale": "log"}}}, "in the override for 'none'"),
    ],
)
def test_wrong_options_are_refused_before_anything_is_written(data, out, options, message):
    with pytest.raises(UsageError, match=message):
        scan(data, out, **options)
    assert not out.exists()


@pytest.mark.parametrize("source", ["missing.csv", "*.parquet", "empty"])
def test_no_input_is_an_error_and_makes_no_store(tmp_path, out, source):
    (tmp_path / "empty").mkdir()
    with pytest.raises(NoInputError, match="nothing to scan"):
        scan(source, out, base=tmp_path)
    assert not out.exists()
