import json
import subprocess
import sys

import pytest

from bp_dask.errors import DatasetError
from bp_dask.sources.discovery import discover
from bp_dask.sources.search import UNCOMMITTED
from tests.tables.files import CSV, names, parquet, read_one, write, zipped

LOGS = {
    "a Delta": f"_delta_log/{0:020}.json",
    "an Iceberg": "metadata/v1.metadata.json",
    "a Hudi": ".hoodie/hoodie.properties",
}
RAW = "data/day=1/part-0.parquet"


@pytest.fixture(params=LOGS)
def title(request, tmp_path):
    """The kind of the table in lake/t."""
    write(tmp_path, [f"lake/t/{LOGS[request.param]}", f"lake/t/{RAW}", "lake/other.parquet"])
    return request.param


@pytest.mark.parametrize(
    "path",
    [
        "t/data",
        "t/data/day=1",
        f"t/{RAW}",
        "t/data/*/*.parquet",
        "t/**/part-*",
        "*/data/day=*",
        "ln",
    ],
)
def test_nothing_reaches_a_tables_raw_files(tmp_path, title, path):
    (tmp_path / "lake/ln").symlink_to(tmp_path / "lake/t/data")
    with pytest.raises(DatasetError, match=f"^t: is {title} table, whose"):
        read_one(tmp_path / "lake" / path)


@pytest.mark.parametrize(("link", "target"), [("day", "data"), ("one.parquet", RAW)])
def test_a_link_in_a_searched_folder_does_not_either(tmp_path, title, link, target):
    write(tmp_path, ["in/a.csv"])
    (tmp_path / "in" / link).symlink_to(tmp_path / "lake/t" / target)
    plain, linked = discover(tmp_path / "in").sources
    assert not plain.problem
    assert linked.problem.startswith(f"{link}: is {title} table, whose")


@pytest.mark.parametrize("path", ["", "*", "**/*.parquet"])
def test_a_search_from_above_finds_the_table_itself(tmp_path, title, path):
    found = discover(tmp_path / "lake" / path)
    assert [(source.name, source.format) for source in found.sources] == [
        ("other.parquet", "parquet"),
        ("t", title.split()[1].lower()),
    ]
    assert not found.passed_over
    assert bool(found.sources[1].problem) == (title == "a Hudi")


def test_other_files_in_its_folder_are_datasets_as_ever(tmp_path, title):
    write(tmp_path, ["lake/t/export.csv"])
    assert names("lake/**/*.csv", tmp_path) == ["t/export.csv"]
    assert read_one(tmp_path / "lake/t/export.csv").data.num_rows == 4


def test_a_table_in_an_archive_is_refused(tmp_path, title):
    write(tmp_path, {"a.zip": zipped({f"t/{LOGS[title]}": b"{}", f"t/{RAW}": parquet()})})
    for path in ("a.zip", f"a.zip/t/{RAW}"):
        with pytest.raises(DatasetError, match=f"is {title} table in an archive"):
            read_one(tmp_path / path)


def test_any_folder_may_be_called_metadata(tmp_path):
    files = ["a.parquet", "metadata/b.parquet", "metadata/my.metadata.json"]
    write(tmp_path, {**dict.fromkeys(files, parquet()), files[2]: b'[{"a": 1}, {"a": 2}]'})
    assert names(tmp_path) == files
    assert read_one(tmp_path / files[2]).data.num_rows == 2


def test_only_what_databricks_committed_is_read(tmp_path):
    part = {n: f"part-00000-tid-{n}-ab12-1-c000.snappy.parquet" for n in range(1, 5)}
    retried = part[3].replace("-1-c", "-2-c")
    files = {name: parquet({"a": [n]}) for n, name in [*part.items(), (9, retried)]}
    files["_committed_2"] = json.dumps({"added": [part[2]], "removed": []}).encode()
    files["_committed_3"] = json.dumps({"added": [part[3]], "removed": [part[2]]}).encode()
    write(tmp_path, {**files, "_started_3": b"", "_started_4": b""})
    assert read_one(tmp_path).data["a"].to_pylist() == [1, 3]
    assert discover(tmp_path).passed_over == {UNCOMMITTED: 3}
    assert names("*.parquet", tmp_path) == names(list(files)[:5], tmp_path) == [part[1], part[3]]
    write(tmp_path, {"_committed_3": b'{"added": ['})
    with pytest.raises(DatasetError, match=r"Databricks' _committed_3 .* damaged"):
        read_one(tmp_path)


def test_a_missing_library_is_named_and_plain_files_need_none(tmp_path):
    write(tmp_path, [f"d/{LOGS['a Delta']}", f"i/{LOGS['an Iceberg']}", "a.parquet"])
    write(tmp_path, {"b.csv": CSV, "c.duckdb": b"12345678DUCK"})
    script = """if True:
        import sys
        from bp_dask.sources.discovery import discover
        for source in discover(["a.parquet", "b.csv"]).sources:
            source.fingerprint()
        assert not {"pandas", "fsspec", "sqlite3", "pyarrow.parquet"} & set(sys.modules)
        sys.modules |= dict.fromkeys(["deltalake", "pyiceberg", "duckdb", "adbc_driver_postgresql"])
        for source in discover(["c.duckdb", "d", "i", "postgresql://127.0.0.1:1/db"]).sources:
            print(source.problem.split("`")[1])
    """
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.stdout.decode().splitlines() == [
        "pip install duckdb",
        "pip install deltalake pyroaring",
        "pip install pyiceberg",
        "pip install adbc-driver-postgresql",
    ], done.stderr.decode()
