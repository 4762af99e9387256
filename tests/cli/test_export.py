"""`bp-dask export`."""

import csv
import re

import pandas as pd
import pyarrow.csv
import pytest

import bp_dask
from bp_dask import read_results
from tests.store.samples import cli, orders, room_for, save, scan, snapshot

TABLES = ["scores", "outliers", "new_outliers", "reasons", "columns", "datasets"]
FORMULAS = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =A1", "＝A1"]


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    odd = orders(seed=1, planted=range(7)).rename(columns={"price": "=price", "days": "Score"})
    odd["note"] = [*FORMULAS, 'a "b",\nc', *(f"note number {row}" for row in range(7, 200))]
    odd.loc[0, ["order", "weight"]] = "@id", -2.5
    data = save(folder / "data", a=orders(), **{"=odd": odd})
    (data / "empty.csv").touch()
    scan(data, folder / "out", id="order", contamination=0.05)
    return folder / "out"


@pytest.mark.parametrize("table", TABLES)
def test_each_table_equals_the_method_of_its_name(out, tmp_path, table):
    expected = getattr(read_results(out), table)()
    assert len(expected)
    output = cli("export", out, tmp_path / "t.parquet", "--table", table)
    assert f"Wrote {len(expected):,} rows" in output
    cli("export", out, tmp_path / "t.CSV", "--table", table)
    assert pd.read_csv(tmp_path / "t.CSV").shape == expected.shape
    written = pd.read_parquet(tmp_path / "t.parquet").astype(expected.dtypes)
    pd.testing.assert_frame_equal(written, expected)


def test_scores_survive_csv_exactly_and_failures_are_mentioned(out, tmp_path):
    assert "1 dataset failed" in cli("export", out, tmp_path / "scores.csv")
    written, expected = pyarrow.csv.read_csv(tmp_path / "scores.csv"), read_results(out).scores()
    for column in ("row", "score", "outlier"):
        assert written[column].to_pylist() == list(expected[column])


@pytest.mark.parametrize("table", TABLES)
def test_no_csv_cell_is_a_formula(out, tmp_path, table):
    cli("export", out, tmp_path / "t.csv", "--table", table)
    with open(tmp_path / "t.csv", newline="", encoding="utf-8") as file:
        cells = [cell for row in csv.reader(file) for cell in row]
    assert "'=odd.csv" in cells
    signed = [cell for cell in cells if cell.strip().startswith(tuple("=+-@＝"))]
    assert pd.to_numeric(pd.Series(signed, dtype=object), errors="coerce").notna().all()


def test_flagged_rows_have_their_original_cells(out, tmp_path):
    for name in ("t.csv", "t.parquet"):
        cli("export", out, tmp_path / name, "--table", "outliers", "--dataset", "=odd.csv")
    written = pd.read_csv(tmp_path / "t.csv")
    assert list(written)[5:] == ["severity", "order", "'=price", "weight", "source_Score", "note"]
    assert list(written.note[:7]) == [*(f"'{text}" for text in FORMULAS), 'a "b",\nc']
    assert written.weight[0] == -2.5
    assert list(pd.read_parquet(tmp_path / "t.parquet").note[:6]) == FORMULAS


def test_no_formula_where_the_semicolon_separates_cells(tmp_path):
    notes = ["a;=1+1", 'b; "@A1', "c\n\n+2", "d\t-A1;;=B1", "é; fine"]
    frame = pd.DataFrame({"key;=2": notes * 4, "x": [n * n / 7 for n in range(20)]})
    bp_dask.scan(frame, tmp_path / "out", id="key;=2", method="bp", workers=0)
    cli("export", tmp_path / "out", tmp_path / "t.csv", "--bom")
    data = (tmp_path / "t.csv").read_bytes()
    assert data.startswith(b'\xef\xbb\xbf"dataset"')
    cells = re.split(r"[;\t\n]", data.decode("utf-8-sig"))
    assert not [cell for cell in cells if cell.lstrip(' "').startswith(tuple("=+-@"))]
    assert list(pd.read_csv(tmp_path / "t.csv").id[[0, 4]]) == ["a;'=1+1", "é; fine"]


def test_no_rows_still_give_the_headings(out, tmp_path):
    assert "Wrote 0 rows" in cli("export", out, tmp_path / "t.csv", "--dataset", "empty.csv")
    assert "score" in pd.read_csv(tmp_path / "t.csv")


def test_export_to_s3(out, s3):
    cli("export", out, f"{s3}/scores.parquet")
    assert len(pd.read_parquet(f"{s3}/scores.parquet")) == 400


def test_nothing_of_value_is_overwritten(out, tmp_path):
    (tmp_path / "link").symlink_to(out.parent / "data")
    before = snapshot(out.parent)
    for target, message in (
        (out.parent / "data" / "a.csv", "is a source"),
        (tmp_path / "link" / "a.csv", "is a source"),
        (out / "scores" / "all.parquet", "store's own tables"),
        (out / "scores.xlsx", ".parquet or .csv"),
    ):
        assert message in cli("export", out, target, code=2)
    assert snapshot(out.parent) == before


@pytest.mark.parametrize("name", ["t.csv", "t.parquet"])
def test_a_full_disk_keeps_the_earlier_export(out, tmp_path, name):
    (tmp_path / name).write_text("earlier")
    with room_for(2000):
        output = cli("export", out, tmp_path / name, code=1)
    assert "free space" in output
    assert snapshot(tmp_path) == {tmp_path / name: b"earlier"}
