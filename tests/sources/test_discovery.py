import os
import threading

import pytest

from bp_dask.errors import DatasetError, UsageError
from bp_dask.sources.discovery import discover
from bp_dask.sources.search import NOT_TABLES
from bp_dask.sources.walking import HIDDEN, LOCKS, STORE_MARKER, STORES
from tests.tables.files import COLUMNS, CSV, as_numbers, names, parquet, read_one, write

PROSE = b"""About these files

They come from the billing system, and are replaced each night at 2.
Ask the data team, or see the wiki, before you change them.
Amounts are in euros, without tax.
"""


def test_a_folder_gives_its_tables_and_counts_the_rest(tmp_path):
    write(tmp_path, ["b.CSV", "a.Tsv.GZ", "sub/c.txt", ".d.csv", ".git/e.csv", "~$f.xlsx"])
    write(tmp_path, ["out/scores/x.parquet", "old/scores/x.parquet", f"old/{STORE_MARKER}"])
    others = {"README.txt": PROSE, "logo.png": b"", "blob.dat": bytes(range(32)) * 9}
    write(tmp_path, {**others, "package.json": b'{"name": "x", "version": 3, "files": ["a"]}'})
    found = discover(tmp_path, exclude=[tmp_path / "out"])
    assert [source.name for source in found.sources] == ["a.Tsv.GZ", "b.CSV", "sub/c.txt"]
    assert found.passed_over == {HIDDEN: 2, LOCKS: 1, STORES: 2, NOT_TABLES: 4}
    assert found.examples[NOT_TABLES] == "README.txt"
    assert not found.unmatched


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("a.txt", b"1 2 3\n4 5 6\n7 8 9\n"),
        ("a.txt", b"value\n1.5\n2.5\n3.5\n"),
        ("a.txt", b"Monthly report\n\nname;city;sum\nAl B;New York;1,5\nCy;Rome;2\nDi;Oslo;3\n"),
        ("a.txt", "a\tb\nx\t1\ny\t2\nz\t3\n".encode("utf-16")),
        ("a.txt", b"colour,size\nred,big\nblue,small\nred,small\n"),
        ("a.txt", b'n,text\n1,"so, one\nmore"\n2,"and a long remark, too"\n3,none\n'),
        ("a.dat", b"@relation keel\n@attribute a real\n@data\n1\n"),
        ("a.txt", b""),
        ("a.json", b'[{"a": 1}, {"a":'),
        ("a.json", b'{"a": 1}\n{"a": 2}\n'),
        ("a.json", b'{"count": 3, "items": [{"a": 1}, {"a": 2}, {"a": 3}]}'),
        ("a.json", b'{"a": {"0": 1, "1": 2, "2": 3}, "b": {"0": 1, "1": 2, "2": 3}}'),
        ("a.json", b'{"a": [1, 2, 3]}'),
    ],
)
def test_what_may_be_a_table_is_not_passed_over(tmp_path, name, data):
    assert names(write(tmp_path, {name: data})) == [name]


def test_a_file_that_is_named_is_read_whatever_it_is_called(tmp_path):
    write(tmp_path, {".hidden.csv": CSV, "iris.data": CSV, "export": parquet(), "x.csv": parquet()})
    for path in tmp_path.iterdir():
        assert as_numbers(read_one(path)) == COLUMNS
    assert discover(write(tmp_path, ["~$a.xlsx"]) / "~$a.xlsx").passed_over == {LOCKS: 1}
    assert names("*.data", tmp_path) == ["iris.data"]
    assert names(".*.csv", tmp_path) == [".hidden.csv"]


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("*.csv", ["A.CSV", "b.csv"]),
        ("**/*.csv", ["A.CSV", "b.csv", "x/c.csv", "x/y/d.csv"]),
        ("*/*.csv", ["x/c.csv"]),
        ("x/**", ["c.csv", "e.tsv", "y/d.csv"]),
        ("[a-c].csv", ["b.csv"]),
        ("?", ["x/c.csv", "x/e.tsv", "x/y/d.csv"]),
        ("**/y/*", ["x/y/d.csv"]),
    ],
)
def test_globs(tmp_path, pattern, expected):
    write(tmp_path, ["A.CSV", "b.csv", "x/c.csv", "x/e.tsv", "x/y/d.csv", "x/.h/f.csv"])
    assert names(pattern, tmp_path) == expected


def test_brackets_in_real_names_stand_for_themselves(tmp_path):
    base = write(tmp_path / "run [2]", ["s[1].csv", "s1.csv", "a::b?.csv", "q [x]/t.csv"])
    assert names("s[1].csv", base) == ["s[1].csv"]
    assert names("q [x]/*.csv", base) == ["t.csv"]
    assert names("*/q [x]/*.csv", tmp_path) == ["run [2]/q [x]/t.csv"]
    assert names("* [x]/*.csv", base) == ["q [x]/t.csv"]
    assert as_numbers(read_one(base / "a::b?.csv")) == COLUMNS


def test_nothing_that_was_asked_for_goes_missing_in_silence(tmp_path):
    write(tmp_path, ["a.csv", "pictures/a.png"])
    (tmp_path / "pictures" / "inner").mkdir()
    found = discover(["a.csv", "gone.csv", "no/b.csv", "*.arff", "no/*.csv", "pictures"], tmp_path)
    assert found.unmatched == ["*.arff", "no/*.csv", "pictures"]
    assert [source.problem for source in found.sources] == [
        None,
        "gone.csv: does not exist. Check the path",
        "no/b.csv: does not exist. Check the path",
    ]
    with pytest.raises(DatasetError, match=r"^gone\.csv: does not exist"):
        found.sources[1].fingerprint()
    with pytest.raises(UsageError, match="empty"):
        discover("")


def test_names_are_unique_and_do_not_depend_on_other_files(tmp_path):
    write(tmp_path, ["eu/day/x.csv", "us/day/x.csv"])
    assert names("eu", tmp_path) == ["day/x.csv"]
    assert names("eu/day/x.csv", tmp_path) == ["x.csv"]
    assert names(["eu", "us/day"], tmp_path) == ["eu/day/x.csv", "us/day/x.csv"]
    assert names(["eu", "eu/day/x.csv", "eu/*/*.csv"], tmp_path) == ["day/x.csv"]
    assert names({"one": "eu/day/x.csv", "all": "us"}, tmp_path) == ["one", "all/day/x.csv"]
    write(tmp_path, ["eu/x.csv"])
    assert names("eu", tmp_path) == ["day/x.csv", "x.csv"]


def test_links_are_followed_without_going_in_circles(tmp_path):
    folder = write(tmp_path, ["data/a.csv", "elsewhere/b.csv"]) / "data"
    (folder / "more").symlink_to(tmp_path / "elsewhere")
    (folder / "loop").symlink_to(folder)
    (folder / "broken.csv").symlink_to(tmp_path / "gone")
    os.mkfifo(folder / "pipe.csv")
    found = discover(folder)
    assert [source.name for source in found.sources] == ["a.csv", "broken.csv", "more/b.csv"]
    assert "link to nothing" in found.sources[1].problem
    assert found.passed_over == {NOT_TABLES: 1}


def test_a_named_pipe_is_read_once(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    writer = threading.Thread(target=(tmp_path / "pipe").write_bytes, args=[CSV])
    writer.start()
    assert as_numbers(read_one(tmp_path / "pipe")) == COLUMNS
    writer.join()


def test_a_file_name_that_is_not_utf8_can_be_stored(tmp_path):
    try:
        write(tmp_path, [os.fsdecode(b"caf\xe9.csv")])
    except OSError:
        pytest.skip("this file system takes only UTF-8 names")
    [source] = discover(tmp_path).sources
    assert source.name == r"caf\xe9.csv"
    assert source.location.encode().endswith(rb"caf\xe9.csv")
    assert as_numbers(read_one(tmp_path)) == COLUMNS


def test_a_store_is_passed_over_under_any_spelling(tmp_path):
    write(tmp_path, ["data/a.csv", "data/out/scores/b.parquet"])
    (tmp_path / "alias").symlink_to(tmp_path / "data")
    for sources in ("data", "data/**/*.*", "data/*"):
        assert names(sources, tmp_path, exclude=[tmp_path / "alias/out"]) == ["a.csv"]
    assert names("data/out/*/*.parquet", tmp_path, exclude=[tmp_path / "data/out"]) == []
