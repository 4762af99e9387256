"""Every later version must open format 1. The files in format1/ are never to be made again."""

import json
import shutil
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from bp_dask import load_model, read_results
from bp_dask.store import schemas
from bp_dask.store.retention import prune
from tests.store.samples import cli, scan, snapshot

FIXTURE = Path(__file__).parent / "format1"
EXPECTED = json.loads((FIXTURE / "expected.json").read_text())


@pytest.fixture
def out(tmp_path):
    return shutil.copytree(FIXTURE / "store", tmp_path / "store")


@pytest.mark.parametrize("run", EXPECTED["runs"])
def test_each_run_reads_whole_and_is_left_as_it_was(out, run):
    before, results = snapshot(out), read_results(out, run)
    assert list(results.runs().run) == list(EXPECTED["runs"])
    assert set(results.datasets().query("status == 'ok'").dataset) == EXPECTED["runs"][run].keys()
    for name, expected in EXPECTED["runs"][run].items():
        scores = results.scores(name)
        assert list(scores.row) == list(range(expected["rows"]))
        assert scores.score.sum() == pytest.approx(expected["score_sum"], rel=1e-12)
        assert list(scores.row[scores.outlier]) == expected["flagged"]
        flagged = results.outliers(name)
        assert list(flagged.row) == sorted(set(results.reasons(name).row)) == expected["flagged"]
        assert list(flagged.order) == list(flagged.id)
        assert set(results.columns(name).role) == {"id", "number", "category", "boolean", "label"}
    assert snapshot(out) == before


def test_its_history(out):
    results = read_results(out)
    assert list(results.new_outliers().id) == EXPECTED["new_outliers"]
    assert set(results.datasets().query("reused").dataset) == {"same.csv", "checked.csv"}
    assert {("gone.csv", "gone"), ("empty.csv", "newly_failing"), ("grows.csv", "changed")} <= {
        (row.dataset, row.change) for row in results.changes().itertuples()
    }


def test_it_has_a_result_in_parts(out):
    assert read_results(out).datasets().parts.max() == 2


def test_the_commands_read_it(out, tmp_path):
    assert "5-004" in cli("show", out)
    cli("export", out, tmp_path / "flagged.csv", "--table", "outliers")
    cli("report", out)
    assert "5-004" in (tmp_path / "flagged.csv").read_text()
    assert "5-004" in (out / "report.html").read_text()


def test_a_scan_adds_to_it_and_knows_its_flagged_rows_by_content(out):
    old = read_results(out)
    rows = old.outliers("checked.csv").drop(columns=["dataset", "row", "id", "score", "reasons"])
    rows.to_csv(out.parent / "checked.csv", index=False)
    old.model().save(out.parent / "model.npz")
    new = scan(out.parent / "checked.csv", out, reference=out.parent / "model.npz")
    assert len(new.outliers()) == len(rows) > 0
    assert new.new_outliers().empty
    assert prune(out, keep_runs=1) == list(EXPECTED["runs"])


@pytest.mark.parametrize("name", EXPECTED["models"])
def test_a_saved_model_of_each_method_scores_as_it_did(name):
    model, expected = load_model(FIXTURE / name), EXPECTED["models"][name]
    scored = model.score(FIXTURE / "probe.csv")
    assert model.threshold == expected["threshold"]
    assert list(scored.score) == pytest.approx(expected["scores"], rel=1e-6, abs=1e-9)
    assert list(scored.row[scored.outlier]) == expected["flagged"]


@pytest.mark.parametrize("table", ["runs", "datasets", "results", "scores", "outliers"])
def test_no_column_has_gone_or_changed_its_type(table):
    written = pq.read_schema(next((FIXTURE / "store" / table).iterdir()))
    assert extends(pa.struct(schemas.TABLES[table]), pa.struct(written))


def extends(now, then):
    """Whether a type is the older one, but for fields at the end of a struct."""
    if pa.types.is_struct(then):
        pairs = zip(list(now)[: len(then)], then, strict=True)
        return all(new.name == old.name and extends(new.type, old.type) for new, old in pairs)
    return extends(now.value_type, then.value_type) if pa.types.is_list(then) else now == then
