"""A store that the release wrote opens whole, takes a new run, and answers the documented queries.

tests/store/test_format1.py has another, with a reference and a result in parts.
"""

import shutil

import duckdb
import pandas as pd
import pytest

import bp_dask
from tests.release import observe
from tests.release.observe import FIXTURES

THEN = observe.load("store")


@pytest.fixture
def out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(FIXTURES / "store", tmp_path / "results")


def scan_again(out):
    sources = [FIXTURES / "nightly", observe.DATA / "orders.csv"]
    return bp_dask.scan(sources, out, workers=0, **observe.STORED_OPTIONS)


def test_it_opens_whole_and_is_left_as_it_was(out):
    def files():
        return {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}

    before = files()
    assert not list(observe.differences(THEN, observe.read_back(out)))
    assert files() == before


def test_its_runs_read_the_same_after_a_new_one(out):
    scan_again(out)
    now = observe.read_back(out)
    assert len(now) == len(THEN) + 1
    then = {run: {name: THEN[run][name] for name in THEN[run] if name != "runs"} for run in THEN}
    assert not list(observe.differences(then, now))


@pytest.fixture
def first_reader(monkeypatch):
    """But for the reader's version, results have the names that the release gave them."""
    for module in ("datasets", "reference"):
        monkeypatch.setattr(f"bp_dask.engine.{module}.READER_VERSION", 1)


def rescanned(out):
    """Whether each result of the paper's methods is reused, and whether it has its old name."""
    now = bp_dask.scan(FIXTURES / "nightly", out, workers=0, **observe.STORED_OPTIONS).datasets()
    then = pd.DataFrame(THEN[sorted(THEN)[1]]["datasets"]).set_index("dataset")
    now = now.set_index("dataset").loc[["bp.csv", "ebp.csv", "ocp.csv"]]
    return set(zip(now.reused, now.result == then.result[now.index], strict=True))


def test_what_the_first_reader_read_is_read_again(out):
    assert rescanned(out) == {(False, False)}


def test_nothing_else_ends_the_reuse_of_the_papers_methods(out, first_reader):
    assert rescanned(out) == {(True, True)}


@pytest.mark.parametrize("new_run", [False, True])
def test_the_queries_of_the_released_manual(out, new_run):
    results = scan_again(out) if new_run else bp_dask.read_results(out, -2)
    expected = results.outliers()

    runs = pd.read_parquet("results/runs")
    latest = runs[runs.status == "complete"].run.max()
    datasets = pd.read_parquet("results/datasets", filters=[("run", "==", latest)])
    scores = pd.read_parquet("results/scores", filters=[("outlier", "==", True)])
    flagged = datasets[["dataset", "batch", "result"]].merge(scores, on=["batch", "result"])
    names = ["dataset", "row", "id", "score"]
    assert sorted(flagged[names].values.tolist()) == sorted(expected[names].values.tolist())

    top = duckdb.sql("""
        SELECT dataset, row, score, reasons[1].column AS why, cells['a'] AS a
        FROM 'results/datasets/*.parquet' JOIN 'results/outliers/*.parquet' USING (batch, result)
        WHERE run = (SELECT max(run) FROM 'results/runs/*.parquet' WHERE status = 'complete')
        ORDER BY score DESC LIMIT 10
    """).df()
    assert list(top.score) == list(expected.score.nlargest(10))
    assert top.why.notna().all()
    assert top.a.notna().all()

    rates = duckdb.sql("""
        SELECT dataset, run, outlier_rate, settings ->> 'scale' AS scale
        FROM 'results/datasets/*.parquet' ORDER BY dataset, run
    """).df()
    assert len(rates) == results.runs().datasets.sum()
    assert "standard" in set(rates.scale)


def test_other_kinds_of_results_keep_their_names_too(tmp_path, first_reader):
    assert observe.keys(tmp_path) == observe.load("keys")
