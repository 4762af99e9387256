from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

from bp_dask.errors import DatasetError, UsageError
from bp_dask.pipeline.encode import read_table
from bp_dask.sources.discovery import discover
from tests.tables.files import COLUMNS, names, read_one, write

FRAME = pd.DataFrame(COLUMNS)
X = FRAME.to_numpy()


@pytest.mark.parametrize(
    "value",
    [
        FRAME,
        FRAME.set_axis([70, 3, 3, 12]),
        FRAME.convert_dtypes(),
        FRAME.astype(object),
        FRAME.astype(str),
        FRAME.astype(pd.SparseDtype(float, 0)),
        FRAME.map(Decimal),
        FRAME.set_axis(["a", "a"], axis=1),
        FRAME.set_axis(pd.MultiIndex.from_tuples([("m", 1), ("m", 2)]), axis=1),
        FRAME.to_records(index=False),
        FRAME.to_dict("records"),
        pd.DataFrame(X),
        X,
        X.astype(object),
        X.tolist(),
        sparse.csr_array(X),
        pa.table(COLUMNS),
        pa.record_batch(COLUMNS),
    ],
    ids=lambda value: type(value).__name__,
)
def test_every_kind_of_table_gives_the_same_numbers(value):
    [source] = discover(value).sources
    assert (source.name, source.location) == ("table", "")
    np.testing.assert_array_equal(read_table(source).X, X)


def test_awkward_columns_are_kept():
    frame = pd.DataFrame(
        {
            "mixed": [1.5, "n/a", None, pd.NA],
            "kind": pd.Categorical([3, 3, None, 5]),
            "month": pd.period_range("2024-01", periods=4, freq="M"),
            "thing": [object, {}, 1, []],
        },
        index=pd.Index(list("wxyz"), name="key"),
    )
    columns = read_one(frame).data.to_pydict()
    assert list(columns) == ["key", "mixed", "kind", "month", "thing"]
    assert columns["mixed"] == ["1.5", "n/a", None, None]
    assert columns["kind"] == [3, 3, None, 5]
    masked = np.ma.masked_array(X, X == 3)
    assert read_one(masked).data["column_2"].to_pylist() == [7, None, 9, 1]
    assert read_one(FRAME["a"]).data.to_pydict() == {"a": COLUMNS["a"]}


def test_categories_of_intervals_and_periods():
    months = pd.PeriodIndex(["2024-01", None, "2024-01", "2024-02"], freq="M")
    frame = pd.DataFrame({"bin": pd.cut([1, 7, 99, 2], [0, 5, 9]), "month": pd.Categorical(months)})
    assert read_one(frame).data.to_pydict() == {
        "bin": ["(0, 5]", "(5, 9]", None, "(0, 5]"],
        "month": ["2024-01", None, "2024-01", "2024-02"],
    }
    assert read_one(frame.set_index("bin")).data.equals(read_one(frame).data)
    assert read_one(pa.table(frame)).data["month"].null_count == 1


def test_names(tmp_path):
    write(tmp_path, ["a.csv"])
    assert names([X, "a.csv", FRAME, X], tmp_path) == ["table", "a.csv", "table-2", "table-3"]
    assert names({"north": X, 2024: FRAME}) == ["north", "2024"]
    assert names(tmp_path.glob("*.csv")) == ["a.csv"]


def test_the_fingerprint_follows_the_values():
    table = pa.table(COLUMNS)
    chunked = pa.concat_tables([table[:1], table[1:]])
    assert read_one(table).fingerprint == read_one(chunked).fingerprint
    assert read_one(X).fingerprint == read_one(np.asfortranarray(X)).fingerprint
    assert read_one(X).fingerprint != read_one(X + 1e-12).fingerprint


def test_what_is_no_table():
    with pytest.raises(DatasetError, match=r"^table: holds an array of shape \(2, 2, 2\)"):
        read_one(np.zeros((2, 2, 2)))
    with pytest.raises(UsageError, match="not NoneType"):
        discover(None)
    with pytest.raises(UsageError, match="DataFrame"):
        discover(COLUMNS)


def test_polars_series_and_long_integers():
    ids = pl.Series("id", [2**100 + 1, None], pl.Int128)
    assert read_one(ids).data.to_pydict() == {"id": [2**100 + 1, None]}
    longest = pl.Series([2**127 - 1], dtype=pl.Int128)
    assert read_one(longest).data.to_pydict() == {"column_1": [str(2**127 - 1)]}
    nested = pl.DataFrame({"s": [{"t": "a"}], "l": [[{"t": "b"}]], "b": [b"c"]})
    rows = read_one(nested).data
    assert rows.take([0]).to_pylist() == [{"s.t": "a", "l": [{"t": "b"}], "b": b"c"}]


@pytest.mark.parametrize(
    ("sql", "expected"),
    [
        (f"{2**128 - 1}::UHUGEINT", str(2**128 - 1)),
        (f"{2**127 - 1}::HUGEINT", str(2**127 - 1)),
        (f"{1 - 10**38}::HUGEINT", 1 - 10**38),
        ("NULL::HUGEINT", None),
        ("12::BIGNUM", 12),
        ("'101'::BIT", "101"),
        ("union_value(k := 2)", "2"),
        ("2::VARIANT", "2"),
    ],
)
def test_a_duckdb_relation_with_types_that_arrow_lacks(sql, expected):
    rows = read_one(
        duckdb.sql(f'SELECT n "a""b", {sql} "a""b" FROM range(3) t(n) ORDER BY -n')
    ).data
    assert rows.column_names == ['a"b'] * 2
    assert [column.to_pylist() for column in rows.columns] == [[2, 1, 0], [expected] * 3]


def test_a_file_with_long_integers_is_refused_by_name(tmp_path):
    pl.DataFrame({"a": pl.Series([1], dtype=pl.Int128)}).write_parquet(tmp_path / "a.parquet")
    with pytest.raises(DatasetError, match=r"^a\.parquet: .*Int128.*Cast it"):
        read_one(tmp_path)


def test_a_query_that_fails_is_one_bad_table():
    lazy = pl.LazyFrame({"a": ["x"]}).cast(pl.Int64)
    query = duckdb.sql("SELECT ('x' || i)::INT FROM range(3) t(i)")
    *failed, sound = discover([lazy, query, FRAME]).sources
    assert all("cannot be converted to Arrow" in source.problem for source in failed)
    assert not sound.problem
