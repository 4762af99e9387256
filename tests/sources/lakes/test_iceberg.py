import datetime as dt
import gzip
import json
import shutil
import uuid
from pathlib import Path

import fsspec
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyiceberg.types import DoubleType, LongType

import bp_dask
from bp_dask.errors import DatasetError
from bp_dask.sources.discovery import discover
from tests.sources import writing
from tests.sources.writing import iceberg_files, iceberg_table, rows_of
from tests.tables.files import names


def numbered(start, stop, **more):
    n = list(range(start, stop))
    return pa.table({"n": n, "x": [i * i % 17 / 2 for i in n], **more})


def numbers(source, scratch=None):
    return rows_of(source, scratch)["n"].to_pylist()


def current(table):
    return Path(table.metadata_location.removeprefix("file://"))


def fingerprint(source):
    return discover(source).sources[0].fingerprint()


def test_the_live_rows_in_the_order_of_their_commits(tmp_path):
    table = iceberg_table(folder := tmp_path / "t", numbered(0, 30))
    first = current(table)
    table.delete("n >= 20")
    table.append(numbered(40, 45))
    table.append(numbered(50, 55))
    assert numbers(folder, tmp_path) == [*range(20), *range(40, 45), *range(50, 55)]
    assert numbers(first) == list(range(30))
    assert names(first) == names(folder) == ["t"]
    assert fingerprint(current(table)) == fingerprint(folder) != fingerprint(first)
    assert discover(first).sources[0].location == str(first)


@pytest.mark.parametrize("delete", [writing.position_deletes, writing.deletion_vector])
def test_deletes_by_position(tmp_path, delete):
    groups = {"write.parquet.row-group-limit": "10"}
    table = iceberg_table(folder := tmp_path / "t", numbered(0, 100), **groups)
    table.append(numbered(100, 110))
    older, newer = iceberg_files(table)
    delete(table, older, [0, 9])
    delete(table, older, [0, 9, *range(20, 45), 99])
    delete(table, newer, [2])
    expected = sorted(table.scan().to_arrow()["n"].to_pylist())
    assert len(expected) == 81
    assert numbers(folder, tmp_path) == expected
    assert numbers(folder.rename(tmp_path / "moved")) == expected


def test_equality_deletes_reach_older_rows_of_their_partition(tmp_path):
    rows = numbered(0, 6, k=[*"aaabbb"], code=["u", None, "w"] * 2)
    table = iceberg_table(folder := tmp_path / "t", rows, partition="k")
    in_a = next(file.partition for file in iceberg_files(table) if file.partition[0] == "a")
    writing.equality_deletes(table, {"code": [None, "z"]}, in_a)
    assert sorted(numbers(folder, tmp_path)) == [0, 2, 3, 4, 5]
    writing.equality_deletes(table, {"n": [3, 5, 0], "code": ["u", "w", "w"]})
    table.append(rows[3:4])  # As an upsert does.
    with table.update_schema() as schema:
        schema.delete_column("code")
    assert sorted(numbers(folder, tmp_path)) == [0, 2, 3, 4]


def test_dated_partitions_are_known_as_such(tmp_path):
    days = [dt.date(2026, 3, 1), dt.date(2026, 3, 2)]
    iceberg_table(tmp_path / "t", numbered(0, 2, day=days), partition="day")
    assert discover(tmp_path).sources[0].part_paths == [f"day={day}/" for day in days]


def test_columns_are_known_by_their_ids(tmp_path):
    more = {
        "w": pa.array([1, 2], pa.int32()),
        "s": [{"u": 1.5}, None],
        "l": [[{"u": 1}], None],
        "id": pa.array([uuid.UUID(int=1).bytes, None], pa.uuid()),
        "at": [dt.datetime(9999, 12, 31), None],
    }
    table = iceberg_table(folder := tmp_path / "t", numbered(0, 2, **more))
    before = fingerprint(folder)
    with table.update_schema() as schema:
        schema.delete_column("x").update_column("w", LongType()).rename_column("s.u", "v")
    with table.update_schema() as schema:
        schema.add_column("x", DoubleType()).rename_column("n", "was n").move_first("w")
    rows = rows_of(folder, tmp_path)
    theirs = table.scan().to_arrow().flatten().to_pydict()
    assert rows.to_pydict() == theirs | {"id": [str(theirs["id"][0]), None]}
    assert rows.column_names == ["w", "was n", "s.v", "l", "id", "at", "x"]
    assert rows["x"].null_count == 2
    assert fingerprint(folder) != before


def test_adopted_files_are_read_by_the_name_mapping(tmp_path):
    table = iceberg_table(folder := tmp_path / "t", numbered(0, 2))
    pq.write_table(numbered(2, 4), tmp_path / "outside.parquet")
    table.add_files([f"file://{tmp_path}/outside.parquet"])
    with table.update_schema() as schema:
        schema.rename_column("x", "y")
    assert rows_of(folder) == numbered(0, 4).rename_columns(["n", "y"])
    table.transaction().remove_properties("schema.name-mapping.default").commit_transaction()
    with pytest.raises(DatasetError, match="no name mapping"):
        rows_of(folder)


def test_a_copy_is_read_and_not_its_original(tmp_path, minio):
    table = iceberg_table(folder := tmp_path / "t", numbered(0, 9), **{"format-version": "1"})
    table.append(numbered(9, 12))
    fsspec.filesystem("s3").put(str(folder), f"{minio}/t", recursive=True)
    shutil.copytree(folder, tmp_path / "copy")
    shutil.rmtree(folder / "data")
    for copy in (tmp_path / "copy", f"{minio}/t", f"{minio}/t/metadata/{current(table).name}"):
        assert numbers(copy, tmp_path) == list(range(12))
    with pytest.raises(DatasetError, match=r"^t: is an Iceberg table, whose raw files"):
        rows_of(f"{minio}/t/data")


def test_which_metadata_file_is_current(tmp_path):
    old = iceberg_table(folder := tmp_path / "t", numbered(0, 3))
    for start in (3, 6):
        old.append(numbered(start, start + 3))
    # Dropped from its catalog, and made again in the same folder.
    table = iceberg_table(folder, numbered(20, 22))
    assert numbers(folder) == [20, 21]
    rival = shutil.copy(current(table), folder / f"metadata/00001-{uuid.uuid4()}.metadata.json")
    with pytest.raises(DatasetError, match=f"several latest versions.*{rival.name}"):
        numbers(folder)
    table.append(numbered(22, 23))
    assert numbers(folder) == [20, 21, 22]
    (folder / "metadata/version-hint.text").write_text(current(old).name.partition(".")[0])
    assert numbers(folder) == list(range(9))


def test_a_hadoop_table_whose_hint_lags(tmp_path):
    table = iceberg_table(folder := tmp_path / "t", numbered(0, 3))
    table.append(numbered(3, 5))
    for number, file in enumerate(sorted(folder.glob("metadata/*.json")), 9):
        file.with_name(f"v{number}.gz.metadata.json").write_bytes(gzip.compress(file.read_bytes()))
        file.unlink()
    assert numbers(folder) == list(range(5))
    (folder / "metadata/version-hint.text").write_text("10\n")
    assert numbers(folder) == list(range(5))


@pytest.mark.parametrize("order", [(1, 2, 3), (3, 2, 1), (2, 3, 1), (3, 1, 2)])
def test_metadata_files_without_numbers(tmp_path, order):
    table = iceberg_table(folder := tmp_path / "t", numbered(0, 9))
    table.delete("n >= 5")
    files = sorted(folder.glob("metadata/*.json"))
    new = {f.name: f"{uuid.UUID(int=n)}.metadata.json" for f, n in zip(files, order, strict=True)}
    for file in files:
        text = file.read_text()
        for before, after in new.items():
            text = text.replace(before, after)
        file.rename(file.with_name(new[file.name])).write_text(text)
    assert numbers(folder) == list(range(5))
    for name in new.values():
        (folder / "metadata" / name).unlink()
    with pytest.raises(DatasetError, match="Iceberg table without a metadata file"):
        numbers(folder)


def test_what_cannot_be_read_fails_alone_and_by_name(tmp_path):
    lake = tmp_path / "lake"
    good, orc, _, newer = (iceberg_table(lake / n, numbered(0, 60)) for n in ("a", "b", "c", "d"))
    writing.commit_deletes(orc, current(orc), 1, "ORC", None)
    next(lake.glob("c/metadata/snap-*")).unlink()
    about = json.loads(current(newer).read_text())
    current(newer).write_text(json.dumps({**about, "format-version": 9}))
    errors = bp_dask.scan(lake, tmp_path / "out", workers=0).datasets().error.tolist()
    assert not isinstance(errors[0], str)
    assert errors[1].startswith("b: is an Iceberg table with ORC files")
    assert errors[2].startswith("c: its file metadata/snap-")
    assert "Iceberg" in errors[3]
    assert "9" in errors[3]
    shutil.rmtree(lake / "a/data")
    good.transaction().set_properties(owner="me").commit_transaction()
    assert bp_dask.scan(lake / "a", tmp_path / "out", workers=0).datasets().reused.all()
