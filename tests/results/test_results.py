"""Reading a run back, with our code and without it."""

import json

import duckdb
import numpy as np
import pandas as pd
import pytest

from bp_dask import read_results
from bp_dask.errors import UsageError
from bp_dask.pipeline import explain
from bp_dask.results import results
from bp_dask.store import reader
from tests.store.samples import orders, save, scan


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """Two runs. In the second 007.csv is reused, b.csv has changed and empty.csv fails."""
    folder = tmp_path_factory.mktemp("results")
    tables = {"007": orders(), "b": orders(150, 1, (3, 90))}
    for step in (1, 2):
        for frame in tables.values():
            frame["fraud"] = frame.price > 100
        data = save(folder / "data", **tables)
        scan(data, folder / "out", id="order", label="fraud", seed=5, max_samples=128)
        if step == 1:
            tables["b"] = orders(160, 1, (3, 90))
            (data / "empty.csv").touch()
    return folder / "out"


def test_datasets_keep_their_types_beside_a_failed_one(out):
    datasets = read_results(out).datasets().set_index("dataset")
    assert datasets.status.to_dict() == {"007.csv": "ok", "b.csv": "ok", "empty.csv": "failed"}
    assert list(datasets.reused) == [True, False, False]
    assert list(datasets.rows[:2]) == [200, 160]
    assert pd.api.types.is_integer_dtype(datasets.rows)
    assert list(datasets["columns"][:2]) == [3, 3]
    assert list(datasets.auc[:2]) == [1, 1]


def test_scores_come_with_rows_ids_and_labels(out):
    found = read_results(out)
    scores, threshold = found.scores("b.csv"), found.datasets().threshold[1]
    assert list(scores) == ["dataset", "row", "id", "score", "outlier", "label"]
    assert list(scores.row) == list(range(160))
    assert list(scores.id) == list(orders(160).order)
    assert scores.outlier.dtype == bool
    assert scores.outlier.equals(scores.score > threshold)
    assert list(scores.row[scores.label]) == [3, 90]


def test_reading_in_small_windows_gives_the_same(out, monkeypatch):
    whole = read_results(out).scores()
    monkeypatch.setattr(reader, "_WINDOW_ROWS", 10)
    assert read_results(out).scores().equals(whole)


def test_a_flagged_row_has_its_cells_and_its_reasons_in_the_sources_units(out):
    found, source = read_results(out), orders(160, 1, (3, 90))
    row = found.outliers("b.csv").set_index("row").loc[90]
    assert (row.order, float(row.weight)) == ("A0090", source.weight[90])
    assert row.reasons.startswith("price is 4501.5, far above the usual ")
    assert row.severity == "strong"
    first = found.reasons("b.csv").query("row == 90").iloc[0]
    assert (first.column, first.value) == ("price", "4501.5")
    assert [first.typical_low, first.typical_high] == pytest.approx(
        source.price.quantile([0.05, 0.95]).tolist(), rel=0.01
    )
    ours = ["dataset", "row", "id", "score", "reasons", "severity"]
    assert list(found.outliers(cells=False)) == ours


def test_flagged_rows_built_in_chunks_are_the_same(tmp_path, monkeypatch):
    whole = scan(orders(), tmp_path / "a", contamination=0.2).outliers()
    monkeypatch.setattr(explain, "_CHUNK_CELLS", 30)
    assert scan(orders(), tmp_path / "b", contamination=0.2).outliers().equals(whole)
    assert np.allclose(whole.weight.astype(float), orders().weight[whole.row])


def test_unlike_tables_are_not_stacked_beyond_memory(tmp_path, monkeypatch):
    found = scan({"a": orders(), "b": orders().add_prefix("x")}, tmp_path)
    monkeypatch.setattr(results, "_MAX_EMPTY_CELLS", 1)
    with pytest.raises(UsageError, match="cells=False"):
        found.outliers()


def test_column_decisions_are_kept(out):
    columns = read_results(out).columns("007.csv")
    assert list(columns.role) == ["id", "number", "number", "number", "label"]
    assert all(columns.reason)


def test_runs_hold_settings_under_the_options_own_names(out):
    run = read_results(out).runs().iloc[-1]
    settings = json.loads(run.settings)
    assert (settings["max_samples"], settings["id"], run.seed, run.method) == (
        128,
        "order",
        5,
        "rbp",
    )
    assert {"bp-dask", "algorithm", "numba"} <= json.loads(run.versions).keys()
    assert run.started < run.finished


def test_runs_and_datasets_are_found_by_what_people_type(out):
    latest = read_results(out)
    assert read_results(out, -2).run == read_results(out, "-2").run == latest.previous_run
    assert len(read_results(out, latest.previous_run).scores("b.csv")) == 150
    for name in ("data/b.csv", "./data/b.csv", out.parent / "data" / "b.csv"):
        assert len(latest.scores(name)) == 160
    assert latest.scores("empty.csv").empty


def test_wrong_names_get_help(out, tmp_path):
    with pytest.raises(UsageError, match=r"Did you mean '007\.csv'"):
        read_results(out).scores("007.cvs")
    with pytest.raises(UsageError, match="has no run '-3'"):
        read_results(out, -3)
    with pytest.raises(UsageError, match="no bp-dask store"):
        read_results(tmp_path / "typo")
    assert not (tmp_path / "typo").exists()


def test_pandas_and_duckdb_read_the_same_without_our_code(out):
    ours = read_results(out).scores()[["dataset", "row", "score"]]
    datasets = pd.read_parquet(out / "datasets")
    latest = datasets[datasets.run == datasets.run.max()]
    joined = latest.merge(pd.read_parquet(out / "scores"), on=["batch", "result"])
    queried = duckdb.sql(f"""
        select dataset, row, score
        from '{out}/datasets/*.parquet' join '{out}/scores/*.parquet' using (batch, result)
        where run = (select max(run) from '{out}/runs/*.parquet') order by all""")
    assert joined[list(ours)].values.tolist() == ours.values.tolist()
    assert list(map(list, queried.fetchall())) == ours.values.tolist()
    nested = f"select cells['price'], reasons[1].column from '{out}/outliers/*.parquet'"
    assert ("4501.5", "price") in duckdb.sql(nested).fetchall()
