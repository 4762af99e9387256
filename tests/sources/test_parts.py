import gzip

import pandas as pd
import pytest

from bp_dask.errors import DatasetError
from bp_dask.sources.discovery import discover
from bp_dask.sources.search import NOT_PARTS
from tests.sources.writing import rows_of
from tests.tables.files import CSV, as_numbers, names, parquet, read_one, write, zipped


@pytest.mark.parametrize(
    "files",
    [
        ["t/part.0.parquet", "t/part.1.parquet"],
        ["t/part-00000-ab12-c000.snappy.parquet", "t/part-00001-ab12-c000.snappy.parquet"],
        ["t/data_0.parquet", "t/data_1.parquet", "t/_SUCCESS"],
        ["t/north.parquet", "t/south.parquet", "t/_metadata"],
        ["t/y=1/m=1/data_0.parquet", "t/y=2/m=1/data_0.parquet"],
        ["t/part-00000.csv", "t/part-00001.csv", "t/_SUCCESS"],
        ["t/0.part", "t/1.part"],
    ],
)
def test_a_folder_of_parts_is_one_dataset(tmp_path, files):
    write(tmp_path, [*files, "other.csv"])
    assert names(tmp_path) == names("**/*", tmp_path) == ["other.csv", "t"]
    assert names("t", tmp_path) == ["t"]
    assert read_one(tmp_path / "t").data.num_rows == 8


@pytest.mark.parametrize(
    "files",
    [
        ["orders.parquet", "users.parquet"],
        ["2024-01-01.parquet", "2024-01-02.parquet"],
        ["data_1.parquet", "data_2.parquet"],
        ["day=1/orders.parquet", "day=1/users.parquet"],
        ["part-1-bolts.csv", "part-2-nuts.csv"],
        ["parties.parquet", "parts.parquet"],
    ],
)
def test_unrelated_files_stay_apart(tmp_path, files):
    assert names(write(tmp_path, [*files, "_SUCCESS"][: 2 + ("data" not in files[0])])) == files


def test_a_glob_inside_the_folder_takes_the_parts_apart(tmp_path):
    write(tmp_path, ["t.parquet/day=1/part-0.parquet", "t.parquet/day=2/part-0.parquet"])
    assert names("*.parquet", tmp_path) == ["t.parquet"]
    assert names("t.parquet/day=*", tmp_path) == ["day=1", "day=2"]
    assert names("t.parquet/day=1/*.parquet", tmp_path) == ["part-0.parquet"]


def test_parts_are_read_in_the_order_of_their_numbers(tmp_path):
    files = {f"t/part.{i}.parquet": parquet({"a": [i if i else 0.0]}) for i in range(12)}
    write(tmp_path, {**files, "t/part.12.parquet": parquet({"a": []})})
    write(tmp_path, {"t.zip": zipped(files), "t/_temporary/part.0.parquet": b"half"})
    for cells in (read_one(tmp_path / "t"), read_one(tmp_path / "t.zip")):
        assert cells.data["a"].to_pylist() == list(range(12))
        assert cells.place(10) == "row 10 (row 0 of part.10.parquet)"


def test_partition_folders_become_columns(tmp_path):
    frame = pd.DataFrame({"a": [1.5, 2.5, 3.5], "shop": ["007", "a/b c", None]})
    frame.to_parquet(tmp_path / "t", partition_cols=["shop"])
    cells = read_one(tmp_path / "t")
    assert cells.data.sort_by("a").to_pydict()["shop"] == ["007", "a/b c", None]
    [source] = discover(tmp_path).sources
    assert source.fingerprint() == source.with_content().fingerprint() == cells.fingerprint
    (tmp_path / "t/shop=007").rename(tmp_path / "t/shop=008")
    [moved] = discover(tmp_path).sources
    assert moved.fingerprint() != cells.fingerprint
    assert moved.stamp != source.stamp


def test_text_parts_may_be_compressed_or_empty(tmp_path):
    files = {"part-0.csv.gz": gzip.compress(CSV), "part-1.csv": b"", "part-2.csv": b"a,b\n5,6\n"}
    assert as_numbers(read_one(write(tmp_path, files)))["b"] == [7, 3, 9, 1, 6]


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("part-1.parquet", parquet({"a": [1.0]}), "it lacks 'b'.*glob"),
        ("part-1.parquet", parquet({"a": ["x"], "b": [1]}), "differ in type.*glob"),
        ("part-1.parquet", parquet()[:-9], r"^t/part-1\.parquet: is cut short"),
        ("_delta_log/0.json", b"{}", "^t: is a Delta table"),
    ],
    ids=["columns", "types", "truncated", "delta"],
)
def test_parts_that_do_not_make_a_table_fail_as_one(tmp_path, name, data, message):
    folder = write(tmp_path / "t", {"part-0.parquet": parquet(), name: data})
    with pytest.raises(DatasetError, match=message):
        read_one(folder)


ATHENA = "20240131_120000_00042_ab1cd_0a1b2c3d-0000-4000-8000-123456789abc"


@pytest.mark.parametrize("first", ["000000_0", "000000_0_copy_1", ATHENA, "part-r-00000"])
def test_parts_without_an_extension(tmp_path, first):
    files = {f"t/day=1/{first}": parquet(), "t/day=1/000001_0": b"", "t/day=1/README": b"Hello"}
    write(tmp_path, {**files, "t/day=2/part-0.parquet": parquet()})
    assert names(tmp_path) == ["t"]
    assert rows_of(tmp_path / "t", tmp_path)["day"].to_pylist() == ["1"] * 4 + ["2"] * 4


@pytest.mark.parametrize(
    ("name", "data", "expected"),
    [
        ("000000_0", b'"a,b\x01\\N\nTotal\x012.5\n', {"column_1": ['"a,b', "Total"]}),
        (f"{ATHENA}.gz", gzip.compress(b"1\x01x\n2\x01y\n"), {"column_2": ["x", "y"]}),
        (f"{ATHENA}.gz", gzip.compress(b'{"a": "x"}\n{"a": "y"}\n'), {"a": ["x", "y"]}),
        ("part-00000", b"a\tb\nx\t1\ny\t2\n", {"a": ["x", "y"]}),
    ],
    ids=["hive", "athena", "json", "hadoop"],
)
def test_text_parts_without_an_extension(tmp_path, name, data, expected):
    write(tmp_path, {f"t/k=1/{name}": data, f"t/k=2/{name}": data})
    rows = rows_of(tmp_path / "t", None if "a" in expected else tmp_path)
    [(column, values)] = expected.items()
    assert rows.to_pydict()[column] == values * 2


def test_parts_in_other_formats_are_refused_by_name(tmp_path):
    write(tmp_path, {"t/000000_0": b"ORC\x11\0\0\x0a\x06", "log/part-00000": b"It went well.\n"})
    with pytest.raises(DatasetError, match=r"^t: has parts in ORC"):
        read_one(tmp_path)


@pytest.mark.parametrize("table", ["t", "t.parquet", "_staging/t"])
def test_folders_such_as_backup_are_not_parts(tmp_path, table):
    parts = ["_k=1/part-0.parquet", "_backup/_k=1/part-0.parquet", "_k=1/_old/part-0.parquet"]
    write(tmp_path, [f"{table}/{part}" for part in parts])
    assert names(tmp_path) == [table]
    assert read_one(tmp_path / table).data.num_rows == 4
    assert discover(tmp_path).passed_over == {NOT_PARTS: 2}
    assert read_one(tmp_path / table / "_backup").data.num_rows == 4
