import datetime as dt
import json
import pickle
import shutil
import uuid
from decimal import Decimal

import fsspec
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, WriterProperties, write_deltalake

import bp_dask
from bp_dask.errors import DatasetError
from bp_dask.sources.discovery import discover
from bp_dask.tables.options import ReadOptions
from tests.sources.writing import delta_commit, delta_delete, delta_log, rows_of
from tests.tables.oversized import repeated

VECTORS = {"delta.enableDeletionVectors": "true"}
FEATURE_LISTS = ["readerFeatures", "writerFeatures"]


def numbered(start, stop, **more):
    n = list(range(start, stop))
    return pa.table({"n": n, "x": [i * i % 17 / 2 for i in n], **more})


def as_deltalake_reads_it(folder):
    table = pa.table(DeltaTable(folder).scan()).flatten()
    return sorted(table.to_pylist(), key=lambda row: row["n"])


def test_deleted_and_replaced_rows_are_gone_and_added_columns_are_null(tmp_path):
    folder = tmp_path / "my [1] 100% table"
    write_deltalake(plain := tmp_path / "plain", numbered(90, 99))
    write_deltalake(plain, numbered(0, 40), mode="overwrite")
    DeltaTable(plain).delete("n >= 30")
    DeltaTable(plain).create_checkpoint()
    write_deltalake(plain, numbered(40, 42, y=["a", "b"]), mode="append", schema_mode="merge")
    plain.rename(folder)
    (folder / f"_delta_log/{0:020}.json").unlink()
    rows = rows_of(folder, tmp_path).to_pydict()
    assert rows["n"] == [*range(30), 40, 41]
    assert rows["y"] == [None] * 30 + ["a", "b"]


@pytest.mark.parametrize("storage", "uip")
def test_deletion_vectors(tmp_path, storage):
    folder, groups = tmp_path / "t", WriterProperties(max_row_group_size=10)
    write_deltalake(folder, numbered(0, 100), configuration=VECTORS, writer_properties=groups)
    write_deltalake(folder, numbered(100, 200), mode="append")
    before = discover(folder).sources[0].fingerprint()
    delta_delete(folder, 0, [0, 9, *range(20, 45), 99], storage)
    delta_delete(folder, 1, [1, 77], storage)
    rows = rows_of(folder, tmp_path)
    assert len(rows) == 170
    assert rows.to_pylist() == as_deltalake_reads_it(folder)
    assert discover(folder).sources[0].fingerprint() != before


@pytest.mark.parametrize("kind", ["parts", "sidecar"])
def test_vectors_outlive_their_setting_and_every_kind_of_checkpoint(tmp_path, kind):
    write_deltalake(tmp_path, numbered(0, 9), configuration=VECTORS)
    delta_delete(tmp_path, 0, [3])
    [about] = (action["metaData"] for action in delta_log(tmp_path, 0) if "metaData" in action)
    about["configuration"] = {}
    delta_commit(tmp_path, {"metaData": about})
    DeltaTable(tmp_path).create_checkpoint()
    log, stem = tmp_path / "_delta_log", f"{2:020}.checkpoint"
    actions = pq.read_table(log / f"{stem}.parquet")
    for file in (f"{0:020}.json", f"{1:020}.json", f"{stem}.parquet", "_last_checkpoint"):
        (log / file).unlink()
    if kind == "parts":
        for number, part in enumerate([actions[:1], actions[1:]], 1):
            pq.write_table(part, log / f"{stem}.{number:010}.{2:010}.parquet")
    else:
        (log / "_sidecars").mkdir()
        pq.write_table(actions.select(["add", "remove"]), side := log / "_sidecars/a.parquet")
        features = dict.fromkeys(FEATURE_LISTS, ("deletionVectors", "v2Checkpoint"))
        lines = {
            "checkpointMetadata": {"version": 2},
            "protocol": {"minReaderVersion": 3, "minWriterVersion": 7, **features},
            "metaData": about,
            "sidecar": {
                "path": side.name,
                "sizeInBytes": side.stat().st_size,
                "modificationTime": 1,
            },
        }
        text = "\n".join(json.dumps({key: value}) for key, value in lines.items())
        (log / f"{stem}.{uuid.uuid4()}.json").write_text(text)
    assert rows_of(tmp_path)["n"].to_pylist() == [0, 1, 2, *range(4, 9)]


def test_workers_that_cannot_see_the_table_can_be_sent_its_rows(tmp_path):
    write_deltalake(folder := tmp_path / "t", numbered(0, 9))
    [source] = discover(folder).sources
    fingerprint = source.fingerprint()
    bare, filled = pickle.loads(pickle.dumps([source, source.with_content()]))
    shutil.rmtree(folder)
    assert (bare.has(fingerprint), filled.has(fingerprint)) == (False, True)
    assert filled.read(ReadOptions()).data == numbered(0, 9)


def test_a_damaged_deletion_vector_is_not_passed_over(tmp_path):
    write_deltalake(tmp_path, numbered(0, 9), configuration=VECTORS)
    delta_delete(tmp_path, 0, [3])
    [file] = tmp_path.glob("ab/*.bin")
    file.write_bytes(file.read_bytes()[:-6] + b"\4" + file.read_bytes()[-5:])
    with pytest.raises(DatasetError, match=r"deleted rows.*checksum"):
        rows_of(tmp_path)


@pytest.mark.parametrize(("lines", "message"), [(slice(0), "is empty"), (slice(1, 2), "twice")])
def test_a_damaged_commit_brings_no_rows_back(tmp_path, lines, message):
    write_deltalake(tmp_path, numbered(0, 9), configuration=VECTORS)
    delta_delete(tmp_path, 0, [3])
    commit = tmp_path / f"_delta_log/{1:020}.json"
    commit.write_text("".join(commit.read_text().splitlines()[lines]))
    with pytest.raises(DatasetError, match=message):
        rows_of(tmp_path)


@pytest.mark.parametrize("checkpoint", [False, True])
def test_nor_does_a_lost_commit(tmp_path, checkpoint):
    write_deltalake(tmp_path, numbered(0, 9))
    if checkpoint:
        DeltaTable(tmp_path).create_checkpoint()
    DeltaTable(tmp_path).delete("n > 3")
    write_deltalake(tmp_path, numbered(9, 12), mode="append")
    (tmp_path / f"_delta_log/{1:020}.json").unlink()
    with pytest.raises(DatasetError, match="damaged"):
        rows_of(tmp_path)


def test_the_limits_of_parquet_hold(tmp_path):
    write_deltalake(tmp_path, pa.table({"a": ["x"]}))
    [add] = (action["add"] for action in delta_log(tmp_path, 0) if "add" in action)
    pq.write_table(pa.table({"a": repeated(10**5)}), tmp_path / "b", store_schema=False)
    delta_commit(tmp_path, {"add": {**add, "path": "b", "stats": None}})
    with pytest.raises(DatasetError, match="limit"):
        rows_of(tmp_path)


@pytest.mark.parametrize("mode", ["name", "id"])
def test_renamed_dropped_and_widened_columns(tmp_path, mode):
    folder = tmp_path / "t"
    inner = [{"u": 1, "v": "a"}, None, {"u": 3, "v": None}]
    more = {"s": inner, "l": [inner, None, []], "k": ["a/b", None, "c"]}
    table = numbered(0, 3, w=pa.array([1, 2, 3], pa.int32()), **more)
    write_deltalake(
        folder, table, partition_by="k", configuration={"delta.columnMapping.mode": mode}
    )
    [about] = (action["metaData"] for action in delta_log(folder, 0) if "metaData" in action)
    text = about["schemaString"].replace('"name":"u"', '"name":"u2"').replace('"k"', '"key"')
    n, x, w, *rest = json.loads(text)["fields"]
    # The new x has the dropped one's name, and none of its values.
    x["metadata"] = {"delta.columnMapping.id": 99, "delta.columnMapping.physicalName": "col-99"}
    fields = [n, x, {**w, "name": "wide", "type": "long"}, *rest]
    about["schemaString"] = json.dumps({"type": "struct", "fields": fields})
    about["configuration"]["delta.columnMapping.maxColumnId"] = "99"
    delta_commit(folder, {"metaData": {**about, "partitionColumns": ["key"]}})
    assert rows_of(folder, tmp_path).sort_by("n").to_pydict() == {
        "n": [0, 1, 2],
        "x": [None] * 3,
        "wide": [1, 2, 3],
        "s.u2": [1, None, 3],
        "s.v": ["a", None, None],
        "l": [[{"u2": 1, "v": "a"}, None, {"u2": 3, "v": None}], None, []],
        "key": ["a/b", None, "c"],
    }


def test_partition_values_keep_their_types(tmp_path):
    values = {
        "text": ["007", "a b/%20=:", None],
        "whole": [1, -2, None],
        "truth": [True, False, None],
        "price": [Decimal("1.50"), Decimal("2.25"), None],
        "day": [dt.date(2024, 1, 31), dt.date(9999, 12, 31), None],
        "at": [dt.datetime(2024, 1, 1, 3, tzinfo=dt.UTC), None, None],
    }
    table = numbered(0, 3, **values, m=pa.array([[("a", 1)], None, []], pa.map_("string", "int64")))
    write_deltalake(tmp_path / "t", table, partition_by=list(values))
    assert rows_of(tmp_path / "t", tmp_path).sort_by("n").to_pydict() == table.to_pydict()


def test_sparks_timestamps_do_not_wrap_round(tmp_path):
    table = pa.table({"at": [dt.datetime(9999, 12, 31, tzinfo=dt.UTC)]})
    write_deltalake(tmp_path, table)
    pq.write_table(table, next(tmp_path.glob("*.parquet")), use_deprecated_int96_timestamps=True)
    assert rows_of(tmp_path) == table


def test_an_unknown_feature_is_refused_by_name(tmp_path):
    write_deltalake(tmp_path, numbered(0, 9))
    features = dict.fromkeys(FEATURE_LISTS, ("rowShuffling",))
    delta_commit(tmp_path, {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, **features}})
    with pytest.raises(DatasetError, match="rowShuffling"):
        rows_of(tmp_path)


def test_a_source_stays_at_the_version_that_was_listed(tmp_path):
    write_deltalake(tmp_path, numbered(0, 9))
    [source] = discover(tmp_path).sources
    write_deltalake(tmp_path, numbered(9, 12), mode="overwrite")
    DeltaTable(tmp_path).create_checkpoint()
    cells = pickle.loads(pickle.dumps(source)).read(ReadOptions())
    assert cells.data == numbered(0, 9)
    assert source.has(cells.fingerprint)
    assert discover(tmp_path).sources[0].fingerprint() != cells.fingerprint


def test_copies_that_part_ways_have_their_own_fingerprints(tmp_path):
    write_deltalake(tmp_path / "a", numbered(0, 9))
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    write_deltalake(tmp_path / "a", numbered(10, 12), mode="append")
    write_deltalake(tmp_path / "b", numbered(12, 14), mode="append")
    assert len({source.fingerprint() for source in discover(tmp_path).sources}) == 2


def test_an_unchanged_table_is_reused_unread_and_a_bad_one_fails_alone(tmp_path):
    lake, out = tmp_path / "lake", tmp_path / "out"
    for name in ("good", "holed", "garbled"):
        write_deltalake(lake / name, numbered(0, 60))
    write_deltalake(lake / "empty", numbered(0, 60)[:0])
    next(lake.glob("holed/*.parquet")).unlink()
    (lake / f"garbled/_delta_log/{1:020}.json").write_text('{"add": ')
    errors = bp_dask.scan(lake, out, workers=0).datasets().set_index("dataset").error
    assert errors.isna().to_dict() == {"empty": 0, "garbled": 0, "good": 1, "holed": 0}
    assert "no data rows" in errors["empty"]
    assert "Delta table" in errors["garbled"]
    assert errors["holed"].startswith("holed/part-")
    next(lake.glob("good/*.parquet")).write_bytes(b"not to be read")
    assert bp_dask.scan(lake / "good", out, workers=0).datasets().reused.tolist() == [True]
    write_deltalake(lake / "good", numbered(0, 70), mode="overwrite")
    assert bp_dask.scan(lake / "good", out, workers=0).datasets().rows.tolist() == [70]


def test_on_an_object_store(tmp_path, minio):
    folder = tmp_path / "t"
    write_deltalake(
        folder, numbered(0, 50, k=["a b"] * 50), partition_by="k", configuration=VECTORS
    )
    delta_delete(folder, 0, [3, 4])
    fsspec.filesystem("s3").put(str(folder), f"{minio}/lake/t", recursive=True)
    for source in (f"{minio}/lake/t", f"{minio}/lake/t/", minio, f"{minio}/**/*.parquet"):
        assert rows_of(source, tmp_path).to_pylist() == as_deltalake_reads_it(folder)
    for source in (f"{minio}/lake/t/k=a%20b", f"{minio}/lake/*/k=*/*.parquet"):
        with pytest.raises(DatasetError, match=r"^t: is a Delta table, whose raw files"):
            rows_of(source)
