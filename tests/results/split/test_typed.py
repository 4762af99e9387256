"""Typed sources keep their types: the halves are the source, filtered by the scan's flags."""

import gc
import gzip
import sqlite3
from contextlib import closing
from decimal import Decimal

import dask.config
import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import feather

import bp_dask
from bp_dask.errors import DatasetError
from tests.store.samples import orders, scan

ADDED = ["bp_severity", "bp_reasons"]
ways = pytest.mark.parametrize("memory", [None, "50kB"], ids=["whole", "by partitions"])


def rich(rows=600):
    rng = np.random.default_rng(0)
    columns = {
        "price": pa.array(rng.normal(50, 5, rows), pa.float32()),
        "count": pa.array([2**60 + row if row % 7 else None for row in range(rows)]),
        "exact": pa.array([Decimal(row) / 4 for row in range(rows)], pa.decimal128(9, 2)),
        "kind": pa.array(rng.choice(["a", "b"], rows)).dictionary_encode(),
        "when": pa.array(np.arange(rows) * 10**12 + 1, pa.timestamp("ns", "Europe/Oslo")),
        "place": [
            {"x": rng.normal(), "in": {"tag": "t"}} if row % 50 else None for row in range(rows)
        ],
        "items": [[row, None] for row in range(rows)],
        "raw": [bytes([row % 256]) for row in range(rows)],
    }
    return pa.table(columns, metadata={"owner": "me"})


def check(source, tmp_path, whole, read=pq.read_table, memory=None, **options):
    """Split a source, compare with the `whole` table, and give the path of the kept half."""
    results = scan(source, tmp_path / "store", contamination=0.1)
    with dask.config.set({"bp.task-memory": memory}):
        [path] = bp_dask.split(results, tmp_path / "out", workers=0, **options).path
    rows = results.rows()
    kept, flagged = (read(tmp_path / "out" / side / path) for side in ("kept", "flagged"))
    for half, flags in ((kept, ~rows.outlier), (flagged.drop_columns(ADDED), rows.outlier)):
        assert half.schema == whole.schema
        assert half.to_pylist() == [r for r, f in zip(whole.to_pylist(), flags, strict=True) if f]
    assert flagged["bp_reasons"].to_pylist() == list(rows.reasons.dropna())
    assert flagged["bp_severity"].to_pylist() == list(rows.severity.dropna())
    return tmp_path / "out/kept" / path


@ways
def test_parquet_keeps_its_schema(memory, tmp_path):
    table = rich()
    table = table.cast(table.schema.set(0, table.field(0).with_metadata({"PARQUET:field_id": "7"})))
    pq.write_table(table, path := tmp_path / "t.parquet", row_group_size=70, compression="gzip")
    kept = check(path, tmp_path, pq.read_table(path), memory=memory)
    assert kept.is_dir() == bool(memory)
    first = min(kept.glob("*.parquet")) if memory else kept
    assert pq.read_schema(first).equals(pq.read_schema(path), check_metadata=True)
    assert pq.read_metadata(first).row_group(0).column(0).compression == "GZIP"
    assert scan(tmp_path / "out/kept", None).datasets().rows.tolist() == [540]


@ways
@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(200, name="key"),
        pd.RangeIndex(1000, 400, -3),
        pd.date_range("2026-01-01", periods=200, name="day"),
    ],
    ids=["named range", "steps", "dates"],
)
def test_pandas_finds_its_index_again(index, memory, tmp_path):
    frame = orders().astype({"order": "category"}).set_index(index)
    frame.to_parquet(tmp_path / "t.parquet", row_group_size=30)
    results = scan(tmp_path / "t.parquet", None, contamination=0.1)
    with dask.config.set({"bp.task-memory": memory and "10kB"}):
        bp_dask.split(results, tmp_path / "out", workers=0)
    flags = results.rows().outlier.to_numpy()
    for side, wanted in (("kept", frame[~flags]), ("flagged", frame[flags])):
        got = pd.read_parquet(tmp_path / "out" / side / "t.parquet")[list(frame)]
        pd.testing.assert_frame_equal(got, wanted, check_freq=False, check_categorical=False)


@pytest.mark.parametrize("name", ["t.parquet", "t.feather"])
@pytest.mark.parametrize(
    "labels",
    [pd.RangeIndex(4), pd.MultiIndex.from_product([["a", "b"], ["x", "y"]])],
    ids=["numbers", "levels"],
)
def test_pandas_reads_flagged_rows_whose_labels_are_not_text(labels, name, tmp_path):
    write, read = (pq.write_table, pd.read_parquet)
    if name == "t.feather":
        write, read = feather.write_feather, pd.read_feather
    frame = orders().set_axis(labels, axis=1)
    write(pa.Table.from_pandas(frame), tmp_path / name)
    bp_dask.split(scan(tmp_path / name, None), tmp_path / "out")
    assert list(read(tmp_path / "out/kept" / name)) == list(read(tmp_path / name))
    flagged = read(tmp_path / "out/flagged" / name)
    assert list(flagged)[4:] == ADDED
    assert list(frame.iloc[7]) in flagged.iloc[:, :4].to_numpy().tolist()


def test_an_index_may_be_named_like_an_added_column(tmp_path):
    orders().rename_axis("bp_reasons").to_parquet(tmp_path / "t.parquet")
    bp_dask.split(scan(tmp_path / "t.parquet", None), tmp_path / "out")
    flagged = pd.read_parquet(tmp_path / "out/flagged/t.parquet")
    assert flagged.index.name == "bp_reasons"
    assert flagged.loc[7, "bp_reasons"].startswith("price is")


def test_metadata_that_only_the_footer_has_is_kept(tmp_path):
    table = rich()
    with pq.ParquetWriter(tmp_path / "t.parquet", table.schema) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({"licence": "ours"})
    bp_dask.split(scan(tmp_path / "t.parquet", None), tmp_path / "out")
    for side in ("kept", "flagged"):
        found = pq.read_metadata(tmp_path / "out" / side / "t.parquet").metadata
        assert (found[b"owner"], found[b"licence"]) == (b"me", b"ours")


def test_a_frames_integers_with_gaps_come_back_exact(tmp_path):
    frame = orders().assign(
        key=pd.array([2**60 + row if row % 9 else None for row in range(200)], "Int64"),
        small=pd.array([1, None] * 100, "UInt8"),
        paid=pd.array([True, None, False, True] * 50, "boolean"),
        whole=np.arange(200) % 5,
    )
    results = scan(frame, None)
    bp_dask.split(results, tmp_path, sources=frame)
    flags = results.rows().outlier
    for side, wanted in (("kept", frame[~flags]), ("flagged", frame[flags])):
        got = pd.read_parquet(tmp_path / side / "table.parquet")[list(frame)]
        pd.testing.assert_frame_equal(got, wanted.reset_index(drop=True), check_exact=True)


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_a_failure_to_write_does_not_blame_the_source(tmp_path):
    feather.write_feather(orders(), tmp_path / "t.feather")
    results = scan(tmp_path / "t.feather", None)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pa.ipc, "new_file", lambda *_, **__: 1 / 0)
        with pytest.raises(DatasetError, match="cannot be written"):
            bp_dask.split(results, tmp_path / "out")
    gc.collect()


@pytest.mark.parametrize("unit", ["us", "ns"], ids=["far", "fine"])
def test_sparks_times_stay_as_they_are_stored(unit, tmp_path):
    times = pa.array(np.arange(200) * 10**15 + 1, pa.timestamp(unit))
    table = pa.Table.from_pandas(orders()).append_column("when", times)
    pq.write_table(
        table,
        path := tmp_path / "t.parquet",
        use_deprecated_int96_timestamps=True,
        store_schema=False,
    )

    def read(path):
        return pq.read_table(path, coerce_int96_timestamp_unit=unit)

    assert pq.read_schema(check(path, tmp_path, read(path), read)) == pq.read_schema(path)


@ways
def test_a_partitioned_folder_keeps_its_folders(memory, tmp_path):
    frame = orders(400).assign(day=np.repeat(["a", "b c"], 200))
    frame.to_parquet(tmp_path / "t", partition_cols=["day"], index=False)
    kept = check(tmp_path / "t", tmp_path, pq.read_table(tmp_path / "t"), memory=memory)
    assert sorted(each.name for each in kept.iterdir()) == ["_SUCCESS", "day=a", "day=b%20c"]


def test_packed_parquet_stays_packed(tmp_path):
    def read(path):
        return pq.read_table(pa.BufferReader(gzip.decompress(path.read_bytes())))

    (path := tmp_path / "t.parquet.gz").write_bytes(gzip.compress(orders().to_parquet()))
    check(path, tmp_path, read(path), read)


@pytest.mark.parametrize("writer", ["arrow", "polars", "stream"])
def test_feather_stays_feather(writer, tmp_path):
    def read(path):
        opened = pa.ipc.open_stream if writer == "stream" else pa.ipc.open_file
        return opened(path.read_bytes()).read_all()

    path = tmp_path / "t.arrow"
    if writer == "arrow":
        feather.write_feather(rich(), path, chunksize=100)
    elif writer == "polars":
        pl.from_arrow(rich()).write_ipc(path)
    else:
        pl.from_arrow(rich()).write_ipc_stream(path)
    check(path, tmp_path, read(path), read)


def test_a_sheet_and_an_array_become_parquet(tmp_path):
    frame = orders().assign(order=lambda each: each.order.str[1:])
    frame.to_excel(tmp_path / "t.xlsx", index=False, startrow=2)
    whole = pa.table({name: list(frame[name]) for name in frame})
    assert check(tmp_path / "t.xlsx", tmp_path, whole).name == "t.xlsx.parquet"
    array = np.random.default_rng(0).normal(size=(100, 2)).astype(np.float32)
    np.save(tmp_path / "t.npy", array)
    check(tmp_path / "t.npy", tmp_path, pa.table(list(array.T), ["column_1", "column_2"]))


def test_frames_are_given_again(tmp_path):
    table = rich().drop_columns("items")
    with pytest.raises(DatasetError, match=r"table: was in memory.*Give the sources again"):
        check(table, tmp_path, table)
    with pytest.raises(DatasetError, match="table: has changed since the scan"):
        check(table, tmp_path, table, sources=table[1:])
    assert check(table, tmp_path, table, sources=table).name == "table.parquet"
    lazy = dd.from_pandas(orders(), npartitions=3)
    whole = pa.Table.from_pandas(lazy.compute(), preserve_index=False)
    assert check(lazy, tmp_path, whole, sources=lazy).name == "dask.parquet"


@ways
def test_a_lake_gives_its_live_rows_with_their_nesting(memory, tmp_path):
    import deltalake

    table = rich().select(["price", "exact", "place"])
    for start in (0, 300, 0):
        deltalake.write_deltalake(
            tmp_path / "lake", table.take(np.arange(300) + start), mode="append"
        )
    deltalake.DeltaTable(tmp_path / "lake").delete("exact < 10")
    results = scan(tmp_path / "lake", None, id="exact", contamination=0.1)
    with dask.config.set({"bp.task-memory": memory}):
        bp_dask.split(results, tmp_path / "out", workers=0)
    scores, rows = results.scores(), {row["exact"]: row for row in table.to_pylist()}
    assert len(scores) == 820
    for side, flags in (("kept", ~scores.outlier), ("flagged", scores.outlier)):
        got = pq.read_table(tmp_path / "out" / side / "lake.parquet", columns=table.column_names)
        assert got.to_pylist() == [rows[Decimal(key)] for key in scores.id[flags]]
    deltalake.write_deltalake(tmp_path / "lake", table[:5], mode="append")
    with pytest.raises(DatasetError, match="has changed since the scan"):
        bp_dask.split(results, tmp_path / "out")


@ways
def test_the_tables_of_database_files_become_parquet(memory, tmp_path):
    table = rich().select(["price", "exact", "place", "count"])
    with duckdb.connect(tmp_path / "d.duckdb") as connection:
        connection.register("given", table).execute("CREATE TABLE t AS FROM given")
    check(tmp_path / "d.duckdb/t", tmp_path, table, memory=memory)
    with closing(sqlite3.connect(tmp_path / "s.db")) as connection:
        for seed, name in enumerate(("a", "../b")):
            orders(seed=seed).to_sql(name, connection, index=False)
    done = bp_dask.split(scan(tmp_path / "s.db", None), tmp_path / "out")
    assert list(done.path) == ["s.db/__/b.parquet", "s.db/a.parquet"]
    assert list(done.kept + done.flagged) == [200, 200]
