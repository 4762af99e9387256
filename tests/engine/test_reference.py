"""Scoring against known-good data."""

import numpy as np
import pandas as pd
import pytest

from bp_dask import load_model, scan
from bp_dask.errors import UsageError
from tests.engine.collection import assert_same, column, errors, reused


def table(seed, rows=300, shift=0.0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(shift, size=(rows, 3)).round(5), columns=["a", "b", "c"])
    return frame.assign(kind=rng.choice(["red", "green"], rows))


@pytest.fixture
def good(tmp_path):
    table(0, rows=600).to_csv(tmp_path / "good.csv", index=False)
    return tmp_path / "good.csv"


@pytest.fixture
def nights(tmp_path):
    folder = tmp_path / "nights"
    folder.mkdir()
    table(1).to_csv(folder / "usual.csv", index=False)
    table(2, shift=6).to_csv(folder / "shifted.csv", index=False)
    return folder


@pytest.mark.parametrize("method", ["rbp", "bp", "ebp", "ocp"])
def test_a_whole_file_that_shifts_shows_only_against_the_reference(nights, good, out, method):
    alone = column(scan(nights, out, method=method, workers=0), "outlier_rate")
    results = scan(nights, out, method=method, reference=good, workers=0)
    against = column(results, "outlier_rate")
    assert max(*alone.values(), against["usual.csv"]) < 0.2
    assert against["shifted.csv"] > 0.95
    assert set(column(results, "threshold").values()) == {load_model(out).threshold}


def test_columns_match_by_name_and_a_missing_one_fails_that_file(good, out):
    usual = table(1)
    tables = {
        "usual": usual,
        "reordered": usual[["kind", "c", "b", "a"]].rename(columns={"a": " A"}).assign(new=1.5),
        "lacking": usual.drop(columns="b"),
        "one row": usual[:1],
    }
    results = scan(tables, out, reference=good, workers=0)
    assert list(errors(results)) == ["lacking"]
    assert "'b'" in errors(results)["lacking"]
    wanted = list(results.scores("usual")["score"])
    assert list(results.scores("reordered")["score"]) == wanted
    assert list(results.scores("one row")["score"]) == pytest.approx(wanted[:1])


def test_an_unseen_category_is_unusual(good, out):
    night = table(1)
    night.loc[7] = [0.0, 0.0, 0.0, "blue"]
    results = scan(night, out, reference=good, workers=0)
    assert results.scores()["outlier"][7]
    assert results.reasons().query("row == 7")["column"].iloc[0] == "kind"


def test_a_changed_reference_ends_reuse_and_a_renamed_one_does_not(nights, good, out):
    scan(nights, out, reference=good, workers=0)
    moved = good.rename(good.with_name("moved.csv"))
    assert len(reused(scan(nights, out, reference=moved, workers=0))) == 2
    table(5).to_csv(moved, index=False)
    assert not reused(scan(nights, out, reference=moved, workers=0))


def test_a_saved_model_or_its_store_serves_as_the_reference(nights, good, out, tmp_path):
    first = scan(nights, out, reference=good, method="ebp", workers=0)
    load_model(out).save(tmp_path / "model.npz")
    for name, saved in (("from file", tmp_path / "model.npz"), ("from store", out)):
        second = scan(nights, tmp_path / name, reference=saved, workers=0)
        assert_same(second, first)
        assert set(column(second, "method").values()) == {"ebp"}
    assert_same(scan(nights, tmp_path / "object", reference=load_model(out), workers=0), first)
    with pytest.raises(UsageError, match="was fitted with method='ebp'"):
        scan(nights, out, reference=tmp_path / "model.npz", method="rbp", workers=0)


def test_several_files_make_one_reference(nights, good, out, tmp_path):
    whole, halves = pd.read_csv(good), tmp_path / "halves"
    halves.mkdir()
    whole[:250].to_csv(halves / "first.csv", index=False)
    whole[250:][["c", "kind", "a", "b"]].to_parquet(halves / "second.parquet", index=False)
    joined = scan(nights, out, reference=halves, workers=0)
    assert_same(joined, scan(nights, tmp_path / "whole", reference=good, workers=0))


def test_the_reference_needs_no_label_or_id(good, out):
    night = table(1).assign(key=[f"k{row}" for row in range(300)], bad=np.arange(300) == 0)
    night.loc[0, "a"] = 30
    results = scan(night, out, reference=good, id="key", label="bad", workers=0)
    assert results.scores()["id"][0] == "k0"
    assert results.datasets()["auc"][0] == 1


def test_a_cluster_gives_the_same_model_and_scores(nights, good, out, client, tmp_path):
    here = scan(nights, tmp_path / "here", reference=good, method="ebp", workers=0)
    assert_same(scan(nights, out, reference=good, method="ebp", client=client), here)


@pytest.mark.parametrize("content", [None, "", "a,b\n1,2\n"])
def test_a_reference_that_cannot_be_used_stops_the_run(nights, out, tmp_path, content):
    if content is not None:
        (tmp_path / "bad.csv").write_text(content)
    with pytest.raises(UsageError, match=r"cannot use the reference.*bad\.csv"):
        scan(nights, out, reference=tmp_path / "bad.csv", workers=0)


@pytest.mark.parametrize("method", ["rbp", "bp"])
def test_a_change_in_a_column_that_the_reference_never_varied_is_flagged(tmp_path, method):
    rng = np.random.default_rng(0)
    good = pd.DataFrame(rng.normal(size=(200, 2)), columns=["a", "b"]).assign(site="oslo", errors=0)
    night = pd.DataFrame(
        {"a": 0.1, "b": 0.2, "site": ["oslo", "bergen", "oslo"], "errors": [0, 0, 500]}
    )
    results = scan(night, tmp_path / "out", reference=good, method=method, workers=0)
    assert sorted(results.outliers()["row"]) == [1, 2]
