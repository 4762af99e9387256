"""Parquet, Feather, npy and npz."""

import io
import random

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import feather
from scipy import sparse

from bp_dask import limits
from bp_dask.errors import DatasetError
from bp_dask.pipeline.encode import read_table
from bp_dask.tables.options import ReadOptions
from tests.tables.files import (
    COLUMNS,
    cells_of,
    columns_of,
    count_refusals,
    mutations,
    parquet,
    source_of,
)

X = np.array(list(COLUMNS.values())).T
UNNAMED = dict(zip(["column_1", "column_2"], COLUMNS.values(), strict=True))
RICH = pa.table({**COLUMNS, "c": pa.array(list("xyxy")).dictionary_encode(), "d": list("abcd")})


def saved(save, *args, **options):
    sink = io.BytesIO()
    save(sink, *args, **options)
    return sink.getvalue()


def feathered(table, **options):
    return saved(lambda sink: feather.write_feather(table, sink, **options))


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
@pytest.mark.parametrize("options", [{}, {"compression": "zstd", "chunksize": 3}, {"version": 1}])
def test_feather(options):
    assert columns_of("a.feather", feathered(pa.table(COLUMNS), **options)) == COLUMNS


def test_the_fields_of_a_struct_are_columns():
    data = parquet({"at": [{"x": 1, "in": {"y": 2}}, None]})
    assert columns_of("a.parquet", data) == {"at.x": [1, None], "at.in.y": [2, None]}


def test_a_saved_pandas_index_is_no_feature():
    data = pd.DataFrame(COLUMNS, index=[70, 3, 3, 12]).to_parquet()
    np.testing.assert_array_equal(read_table(source_of("a.parquet", data)).X, X)


def test_a_parquet_page_checksum_is_tested():
    data = parquet(compression=None, write_page_checksum=True, write_statistics=False)
    with pytest.raises(DatasetError, match="damaged"):
        cells_of("a.parquet", data.replace(np.float64(4.5).tobytes(), np.float64(5).tobytes()))


def test_a_few_bytes_cannot_stand_for_too_many_cells(monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED", 2**16)
    zeros = np.zeros(10**6)
    files = {
        "a.parquet": parquet({"a": zeros}, compression="zstd"),
        "a.feather": feathered(pa.table({"a": zeros}), compression="zstd"),
        "a.npz": saved(np.savez_compressed, X=zeros),
        "b.npz": saved(sparse.save_npz, sparse.coo_array((10**9, 10**4))),
    }
    for name, data in files.items():
        with pytest.raises(DatasetError, match=f"^{name}: .*the limit"):
            cells_of(name, data)


@pytest.mark.parametrize(
    "array", [X, np.asfortranarray(X), X.astype(">f8"), X.astype("f2"), X.astype(np.longdouble)]
)
def test_npy(array):
    assert columns_of("a.npy", saved(np.save, array)) == UNNAMED


def test_layouts_of_numpy_files():
    records = pd.DataFrame(COLUMNS).to_records(index=False)
    assert columns_of("a.npy", saved(np.save, records)) == COLUMNS
    assert columns_of("a.npy", saved(np.save, X[:, 0])) == {"column_1": COLUMNS["a"]}
    assert columns_of("a.npz", saved(np.savez, **COLUMNS)) == COLUMNS
    assert columns_of("a.npz", saved(np.savez, X)) == UNNAMED
    assert columns_of("a.npz", saved(sparse.save_npz, sparse.csr_matrix(X))) == UNNAMED


def test_a_sparse_matrix_with_damaged_offsets_does_not_end_the_process():
    parts = {"data": [1.0], "indices": [0], "indptr": [0, 10**8, 0], "shape": [2, 2]}
    with pytest.raises(DatasetError, match="offsets are out of order"):
        cells_of("a.npz", saved(np.savez, format=b"csr", **parts))


def test_one_of_several_arrays_is_chosen_like_a_sheet():
    data = saved(np.savez, train=X + 1, test=X)
    with pytest.raises(DatasetError, match=r"train, test.*--sheet"):
        cells_of("a.npz", data)
    cells = cells_of("a.npz", data, sheet="Test")
    assert cells.data.to_pydict() == UNNAMED
    assert cells.warnings == ("Only array 'test' was read, not train.",)
    with pytest.raises(DatasetError, match="has no array 'tset'"):
        cells_of("a.npz", saved(np.savez, X=X, test=X), sheet="tset")


@pytest.mark.parametrize("label", [None, "y"])
def test_y_is_the_label(label):
    source = source_of("a.npz", saved(np.savez, X=X, y=np.array([[0], [0], [1], [0]])))
    table = read_table(source, ReadOptions(label=label))
    np.testing.assert_array_equal(table.X, X)
    assert table.labels.tolist() == [False, False, True, False]


@pytest.mark.parametrize("y", [[0, 2, 1, 0], [0.3, 2.5, 1.1, 0.2], [0, 0, 0, 0], [0, 1]])
def test_y_is_never_a_feature(y):
    table = read_table(source_of("a.npz", saved(np.savez, X=X, y=y)))
    np.testing.assert_array_equal(table.X, X)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("unpickled",)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([Trap()]), "pickled Python objects, which are never loaded"),
        (np.zeros((2, 2, 2)), r"shape \(2, 2, 2\), not a table"),
        (np.float64(1), r"shape \(\), not a table"),
        (np.ones(3, complex), "complex numbers"),
    ],
    ids=["pickle", "cube", "scalar", "complex"],
)
def test_arrays_that_are_no_tables(array, message):
    for name, save in [("a.npy", np.save), ("a.npz", np.savez)]:
        with pytest.raises(DatasetError, match=message):
            cells_of(name, saved(save, array))


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("a.parquet", parquet(RICH)),
        ("a.feather", feathered(RICH, compression="uncompressed")),
        ("a.npy", saved(np.save, X)),
        ("a.npz", saved(np.savez_compressed, X=X, y=[0, 0, 0, 1])),
    ],
    ids=["parquet", "feather", "npy", "npz"],
)
def test_every_input_gives_a_table_or_our_error(name, data):
    cuts = [data[:end] for end in range(0, len(data), 23)]
    assert count_refusals(name, cuts) == len(cuts)
    assert count_refusals(name, mutations(data, random.Random(0), 100)) > 10
