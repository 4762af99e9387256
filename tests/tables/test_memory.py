from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import sparse

from bp_dask.errors import DatasetError, UsageError
from bp_dask.tables.discovery import discover
from bp_dask.tables.table import read_table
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
