import datetime as dt
import gzip
import os
import sqlite3
import subprocess
import sys
import tempfile
import threading
from contextlib import closing
from decimal import Decimal

import duckdb
import fsspec
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import bp_dask
from bp_dask.errors import DatasetError
from bp_dask.sources import files
from bp_dask.sources.databases.database import VIEWS, Database
from bp_dask.sources.discovery import discover
from bp_dask.sources.search import NOT_TABLES
from tests.sources.writing import rows_of
from tests.tables.files import CSV, names, write, zipped

ODD = 'we"ird; DROP [x]/y?'
SHOP = """
    CREATE TABLE orders AS
        WITH RECURSIVE r(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM r WHERE n < 59)
        SELECT n, n * n % 17 AS x, CASE WHEN n % 3 > 0 THEN n % 7 END AS y FROM r;
    CREATE TABLE "we""ird; DROP [x]/y?" AS SELECT x AS "a ""b", y AS "select" FROM orders;
    CREATE TABLE unused (a INTEGER);
    CREATE VIEW small AS SELECT * FROM orders WHERE n < 5;
"""


def run(path, script):
    if path.suffix == ".duckdb":
        with duckdb.connect(path) as connection:
            connection.execute(script)
    else:
        with closing(sqlite3.connect(path)) as connection:
            connection.executescript(script)
    return path


@pytest.fixture(params=["shop.db", "shop.duckdb"])
def shop(request, tmp_path):
    (tmp_path / "in #1%20").mkdir()
    return run(tmp_path / "in #1%20" / request.param, SHOP)


def test_a_file_is_a_collection_of_tables(shop):
    tables = [f"{shop.name}/{name}" for name in ("orders", "unused", ODD)]
    write(shop.parent, {"Thumbs.db": b"\xd0\xcf\x11\xe0", "a.csv": CSV})
    assert names(shop) == tables
    assert names(shop.parent) == ["a.csv", *tables]
    assert discover(shop.parent).passed_over == {VIEWS: 1, NOT_TABLES: 1}
    assert names(shop / "ORDERS") == names(shop / "o*") == tables[:1]
    assert names({"mine": shop / "orders"}) == ["mine"]
    assert len(rows_of(shop / "small")) == 5
    *_, odd = discover(shop).sources
    assert rows_of(odd.location, shop.parent).column_names == ['a "b', "select"]
    with pytest.raises(DatasetError, match=r"/order: is not a table.*Did you mean 'orders'"):
        rows_of(shop / "order")


def test_wherever_the_file_is(shop, tmp_path):
    data = shop.read_bytes()
    packed = {"a.zip": zipped({shop.name: data}), f"{shop.name}.gz": gzip.compress(data, 1)}
    write(tmp_path, {**packed, "bare": data})
    fsspec.filesystem("memory").pipe_file(url := f"memory://{tmp_path.name}/{shop.name}", data)
    expected = discover(shop / "orders").sources[0].fingerprint()
    for place in (*(tmp_path / name for name in (*packed, "bare")), url):
        assert discover(place).sources[0].fingerprint() == expected
    assert len(rows_of(tmp_path / "a.zip" / shop.name / "small")) == 5


def test_reuse_is_by_stamp_and_else_by_content(shop, tmp_path, monkeypatch):
    def scan(source=shop):
        found = bp_dask.scan(source, tmp_path / "out", workers=0).datasets()
        return found.set_index(found.dataset.str.removeprefix(f"{shop.name}/"))

    monkeypatch.setattr(files, "TICK_SECONDS", 0)
    monkeypatch.setattr(tempfile, "tempdir", str(write(tmp_path, ["tmp/a"]) / "tmp"))
    first = scan()
    assert first.error.dropna().to_dict() == {
        "unused": f"{shop.name}/unused: there are no data rows"
    }
    run(shop, "UPDATE orders SET x = 99 WHERE n = 3")
    assert scan().reused.to_dict() == {"orders": False, "unused": False, ODD: True}
    assert os.listdir(tmp_path / "tmp") == ["a"]
    assert os.listdir(shop.parent) == [shop.name]
    monkeypatch.delattr(Database, "copy")
    assert scan(shop / "orders").reused.all()


def test_a_damaged_file_fails_alone(shop):
    shop.write_bytes(shop.read_bytes()[:5000])
    write(shop.parent, {"z.csv": CSV})
    damaged, plain = discover(shop.parent).sources
    assert damaged.problem.startswith(f"{shop.name}: cannot be read (")
    assert not plain.problem


def test_sqlite_columns_hold_whatever_they_are_given(tmp_path):
    path = run(
        tmp_path / "a.sqlite",
        """
        CREATE TABLE t (late INTEGER, wide, text, blob, truth BOOLEAN, not_truth BOOLEAN, nothing_);
        WITH RECURSIVE r(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM r WHERE n < 40000)
        INSERT INTO t SELECT n, n, 'a', x'00ff', n % 2, n % 3, NULL FROM r;
        INSERT INTO t VALUES (0.30000000000000004, 0.5, CAST(x'e9' AS TEXT), NULL, NULL, 1, NULL);
        INSERT INTO t VALUES ('n/a', 9007199254740992, NULL, x'', 1, 0, NULL);
        CREATE INDEX covering ON t (truth, late, wide, text, blob, not_truth, nothing_);
        CREATE VIRTUAL TABLE notes USING fts5(body);
        """,
    )
    assert names(path) == ["a.sqlite/notes", "a.sqlite/t"]
    assert rows_of(path / "t")[-3:].to_pydict() == {
        "late": ["40000", "0.30000000000000004", "n/a"],
        "wide": [40000.0, 0.5, 2.0**53],
        "text": ["a", "\\xe9", None],
        "blob": [b"\0\xff", None, b""],
        "truth": [False, None, True],
        "not_truth": [1, 1, 0],
        "nothing_": [None] * 3,
    }


@pytest.mark.parametrize("long", [2**53 + 1, -(2**63) + 1])
def test_long_integers_among_sqlites_reals_keep_every_digit(tmp_path, long):
    values = [1.234, 2.345, 7.125, 3, None] * 10 + [long]
    with closing(sqlite3.connect(tmp_path / "a.db")) as connection, connection:
        connection.execute("CREATE TABLE t (x NUMERIC)")
        connection.executemany("INSERT INTO t VALUES (?)", zip(values))
    results = bp_dask.scan(tmp_path / "a.db", tmp_path / "store", workers=0)
    bp_dask.split(results, tmp_path / "out")
    found = [x.as_py() for f in tmp_path.glob("out/**/t.parquet") for x in pq.read_table(f)["x"]]
    assert set(found) == {x and Decimal(str(x)) for x in values}
    floats = pa.table({"x": [x and float(x) for x in values]})
    expected = bp_dask.scan(floats, tmp_path / "floats", workers=0).scores().score
    assert results.scores().score.tolist() == pytest.approx(expected.tolist(), nan_ok=True)


def test_a_write_ahead_log_is_read_and_nothing_is_left_beside_the_file(tmp_path):
    path = run(tmp_path / "a.db", f"PRAGMA journal_mode = WAL; {SHOP}")
    assert len(rows_of(path / "orders")) == 60
    assert os.listdir(tmp_path) == ["a.db"]
    with closing(sqlite3.connect(path, isolation_level=None)) as owner:
        before = discover(path).sources[0].lasting_stamp
        owner.execute("CREATE TABLE new AS SELECT * FROM small")
        owner.execute("BEGIN").execute("DELETE FROM new")
        assert len(rows_of(path / "new")) == 5
        assert discover(path).sources[0].lasting_stamp != before
        copied = {f"copy/a.db{end}": (tmp_path / f"a.db{end}").read_bytes() for end in ("", "-wal")}
    assert len(rows_of(write(tmp_path, copied) / "copy/a.db/new")) == 5
    assert sorted(os.listdir(tmp_path / "copy")) == ["a.db", "a.db-wal"]


@pytest.mark.parametrize("journal", ["DELETE", "WAL"])
def test_a_file_that_changes_all_the_time_gives_one_snapshot(tmp_path, journal):
    path = run(tmp_path / "a.db", f"PRAGMA journal_mode = {journal}; {SHOP}")
    run(path, "CREATE TABLE twin AS SELECT * FROM orders")
    stop, commits = threading.Event(), []

    def keep_writing():
        with closing(sqlite3.connect(path, 60)) as owner:
            while not stop.wait(0.002):
                with owner:
                    owner.execute("INSERT INTO orders VALUES (1, 2, 3)")
                    commits.append(owner.execute("INSERT INTO twin VALUES (1, 2, 3)"))

    (writer := threading.Thread(target=keep_writing)).start()
    try:
        found = bp_dask.scan(path / "[ot]*", tmp_path / "out", workers=0).datasets()
    finally:
        stop.set()
        writer.join()
    assert found.error.isna().all(), found.error.tolist()
    assert found.rows[0] == found.rows[1] < 60 + len(commits)


def test_duckdb_is_read_while_its_owner_has_it_open(tmp_path):
    path = run(tmp_path / "a.duckdb", SHOP)
    script = f"""import duckdb; owner = duckdb.connect({str(path)!r})
owner.execute("CREATE SCHEMA s; CREATE TABLE s.orders AS FROM small"); print(flush=True); input()"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as owner:
        owner.stdout.readline()
        assert names(path / "s") == ["a.duckdb/s.orders"]
        assert (len(rows_of(path / "s.orders")), len(rows_of(path / "orders"))) == (5, 60)
        owner.communicate(b"\n")


def test_duckdbs_own_types(tmp_path):
    columns = {
        "10::HUGEINT": 10.0,
        "170141183460469231731687303715884105727::HUGEINT": str(2**127 - 1),
        "INTERVAL 90 SECONDS": 90.0,
        "INTERVAL '-13 months 1 day'": -389 * 86400.0,
        "TIME '24:00:00'": dt.time.max,
        "NULL::TIME": None,
        "[INTERVAL 1 DAY]": "[1 day]",
        "'infinity'::DATE": None,
        "DATE '9999-12-31'": dt.date(9999, 12, 31),
        "'-infinity'::TIMESTAMPTZ": None,
        "'00000000-0000-0000-0000-000000000001'::UUID": "00000000-0000-0000-0000-000000000001",
        "'b'::ENUM('a', 'b')": "b",
        "'101'::BIT": "101",
        "union_value(k := 2)": "2",
        "'{}'::JSON": "{}",
        "{'a': 1}": 1,
        "MAP {'k': 1}": [("k", 1)],
    }
    wanted = ", ".join(f"{sql} AS c{number}" for number, sql in enumerate(columns))
    path = run(tmp_path / "a.duckdb", f"CREATE TABLE t AS SELECT {wanted}")
    assert list(rows_of(path, tmp_path).to_pylist()[0].values()) == list(columns.values())


def test_a_duckdb_struct_with_an_interval_keeps_its_fields(tmp_path):
    trip = """{'km': 2, 'it''s "in"': {'took': INTERVAL 90 SECONDS}}"""
    path = run(tmp_path / "a.duckdb", f"CREATE TABLE t AS FROM (VALUES ({trip}), (NULL)) v(s)")
    assert rows_of(path).to_pydict() == {"s.km": [2, None], 's.it\'s "in".took': [90.0, None]}


def test_a_duckdb_view_reaches_no_other_file(tmp_path):
    write(tmp_path, {"private.csv": CSV})
    path = run(tmp_path / "a.duckdb", f"CREATE VIEW v AS FROM '{tmp_path}/private.csv'")
    with pytest.raises(DatasetError, match=r"^a\.duckdb/v: cannot be read .*Permission"):
        rows_of(path / "v")
