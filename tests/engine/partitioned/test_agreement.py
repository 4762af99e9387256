"""A table scanned by partitions gives what it gives in memory."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import bp_dask

NAMED = {"id": "id", "label": "label"}


@pytest.mark.parametrize("rows_per_group", [100, 2500, 6000])
def test_parquet_with_small_large_or_one_row_group(frame, agree, tmp_path, rows_per_group):
    frame.to_parquet(tmp_path / "t.parquet", row_group_size=rows_per_group)
    agree(tmp_path / "t.parquet", **NAMED)


@pytest.mark.parametrize(
    "options",
    [
        {"scale": "robust", "seed": 3},
        {"scale": "minmax", "contamination": 0.01},
        {"scale": "none", "fence": 2},
        {"method": "ebp", "max_samples": 60, "n_estimators": 6},
    ],
)
def test_other_settings(frame, agree, tmp_path, options):
    frame.to_parquet(tmp_path / "t.parquet", row_group_size=500)
    agree(tmp_path / "t.parquet", **NAMED, **options)


def test_rows_that_repeat_across_partitions(agree):
    rng = np.random.default_rng(0)
    X = rng.poisson(0.2, size=(30_000, 3)) + (rng.random((30_000, 1)) < 0.01) * 6.0
    agree(pd.DataFrame(X).assign(y=X.sum(axis=1) > rng.integers(12, size=len(X))), label="y")


def test_values_whose_squares_overflow(frame, agree):
    agree(frame.assign(a=frame.a * 1e200, c=frame.c * 1e-200), **NAMED)


def test_parquet_parts_that_differ_in_type_order_and_size(frame, agree, tmp_path):
    frame["count"] = np.random.default_rng(0).poisson(30, len(frame))
    parts = {
        "day=1/part-0": frame[:2000].astype({"count": "int16"}),
        "day=1/part-1": frame[:0],
        "day=1/part-2": frame[2000:2001].astype({"count": float}),
        "day=2/part-0": frame[2001:].iloc[:, ::-1],
    }
    for name, part in parts.items():
        (tmp_path / "t.parquet" / name).parent.mkdir(parents=True, exist_ok=True)
        part.to_parquet(tmp_path / "t.parquet" / f"{name}.parquet", index=False)
    found = agree(tmp_path / "t.parquet", **NAMED)
    assert "day" in found.columns().column.tolist()


def test_nested_dictionary_and_date_columns(frame, agree, tmp_path):
    table = pa.Table.from_pandas(frame.astype({"kind": "category"}))
    table = table.append_column("when", pa.array(np.arange(len(frame)), pa.timestamp("s")))
    table = table.append_column("at", pa.array({"x": x, "tags": [1]} for x in frame.a**2))
    pq.write_table(table, tmp_path / "t.parquet")
    agree(tmp_path / "t.parquet", **NAMED)


def test_a_feather_file(frame, agree, tmp_path):
    frame.to_feather(tmp_path / "t.feather", chunksize=900)
    agree(tmp_path / "t.feather", **NAMED)


def test_a_dask_dataframe(frame, agree):
    agree(dd.from_pandas(frame, npartitions=4), whole=frame, **NAMED)


def test_a_dask_array_chunked_both_ways(frame, agree):
    X = np.tile(frame[["a", "b", "c"]].to_numpy(), (2, 1))
    agree(da.from_array(X, chunks=(5000, 2)), whole=X)


def test_a_small_dask_collection_suits_the_exact_methods(frame, same, tmp_path):
    options = {"method": "bp", "workers": 0, **NAMED}
    found = bp_dask.scan({"t": dd.from_pandas(frame[:300], 3)}, tmp_path / "one", **options)
    same(found, bp_dask.scan(frame[:300], tmp_path / "other", **options))
    assert found.datasets().dataset.tolist() == ["t"]


def test_against_a_large_reference(frame, agree, tmp_path):
    good = frame[frame.label == 0].drop(columns=["label", "id"])
    for day in "12":
        (tmp_path / f"day={day}").mkdir()
    good[:3000].to_parquet(tmp_path / "day=1" / "good.parquet", index=False)
    good[3000:].iloc[:, ::-1].to_csv(tmp_path / "day=2" / "good.csv", index=False)
    frame.loc[5990:, "kind"] = "unheard of"
    frame.iloc[:, ::-1].to_csv(tmp_path / "t.csv", index=False)
    agree(tmp_path / "t.csv", reference=tmp_path / "*/good.*", **NAMED)


def test_an_exact_model_scores_a_large_table(frame, agree, tmp_path):
    agree(frame, reference=frame[:200], method="bp", **NAMED)


def test_the_reports_summaries_cover_all_partitions(frame, small_tasks, tmp_path):
    bp_dask.scan(frame, tmp_path / "whole", workers=0, **NAMED)
    with small_tasks():
        results = bp_dask.scan(frame, tmp_path / "parts", workers=0, **NAMED)
    [found], [expected] = (
        pq.read_table(tmp_path / store / "results").to_pylist() for store in ("parts", "whole")
    )
    assert found["histogram"]["counts"] == expected["histogram"]["counts"]
    assert found["ordinary"] == expected["ordinary"] is not None
    shown = pd.DataFrame({name: found["view"][name] for name in ("row", "outlier")})
    top = results.scores().query("outlier").nlargest(100, "score")
    assert set(shown.query("outlier").row) == set(top.row)
    assert np.histogram(shown.query("not outlier").row, 4, (0, len(frame)))[0].min() > 60


def test_a_flagged_row_knows_its_line_in_any_partition(frame, agree, tmp_path):
    frame.to_csv(tmp_path / "t.csv", index=False)
    causes = agree(tmp_path / "t.csv", **NAMED).causes()
    assert causes.row.max() > 2000
    assert list(causes.place) == [f"line {row + 2}" for row in causes.row]
