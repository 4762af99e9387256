import datetime as dt
import pickle
import re
import subprocess
from decimal import Decimal
from urllib.parse import quote, urlencode

import pyarrow.parquet as pq
import pytest

import bp_dask
from bp_dask.errors import DatasetError, UsageError
from bp_dask.sources.databases.database import VIEWS
from bp_dask.sources.discovery import discover
from bp_dask.tables.options import ReadOptions
from tests.processes import BP_DASK
from tests.sources.writing import rows_of
from tests.tables.files import names


@pytest.fixture
def shop(postgres):
    postgres.run(
        "CREATE TABLE orders AS SELECT n, n * n % 17 x, n % 7 y FROM generate_series(1, 60) n",
        'CREATE SCHEMA "Sales"',
        'CREATE TABLE "Sales".orders AS SELECT * FROM orders WHERE n > 10',
        'CREATE TABLE "Sales"."a.b ""c""; @?x=/" AS SELECT x AS "a ""b", y AS "select" FROM orders',
        "CREATE VIEW small AS SELECT * FROM orders WHERE n < 6",
    )
    return postgres


def stored(folder):
    for file in filter(lambda path: path.is_file(), folder.rglob("*")):
        is_table = file.suffix == ".parquet"
        yield repr(pq.read_table(file).to_pylist()).encode() if is_table else file.read_bytes()


def secrets_in(*texts):
    return [found for text in texts for found in re.findall(b"hush/|hush%|hush-|w%rd|w%25rd", text)]


def test_a_url_names_a_database_a_schema_a_table_or_a_query(shop, tmp_path):
    def labels(ending):
        return [name.removeprefix(f"{shop.name}/") for name in names(shop.url + ending)]

    odd = 'Sales."a.b ""c""; %40%3Fx=%2F"'
    assert labels("") == [odd, "Sales.orders", "public.orders"]
    assert discover(shop.url).passed_over == {VIEWS: 1}
    assert labels("/sales") == labels("/Sales.*") == labels("?schema=Sales") == labels("")[:2]
    assert labels("/orders") == labels("?table=public.orders") == ["public.orders"]
    assert labels("/*.orders") == ["Sales.orders", "public.orders"]
    assert rows_of(f"{shop.url}/{odd}", tmp_path).column_names == ['a "b', "select"]
    assert len(rows_of(f"{shop.url}/small?sslmode=prefer")) == 5
    sql = "SELECT n, n, '%41&b=+' AS t FROM orders WHERE n < 3 -- two\n;"
    for query in (f"query={sql}", urlencode({"query": sql, "sslmode": "prefer"})):
        assert labels(f"/few?{query}") == ["query:few"]
        rows = rows_of(f"{shop.url}?{query}")
        assert (rows.column_names, rows[2].to_pylist()) == (["n", "n", "t"], ["%41&b=+"] * 2)
    assert len(set(names([f"{shop.url}?query=SELECT {n}" for n in (1, 2)]))) == 2
    with pytest.raises(DatasetError, match=r"Did you mean 'public\.orders'"):
        rows_of(f"{shop.url}/public.order")


def test_its_types(postgres, tmp_path):
    columns = {
        "1.234::numeric(9, 3)": 1.234,
        "'Infinity'::numeric": float("inf"),
        "12345678901234567890::numeric": "12345678901234567890",
        "2.5::price": 2.5,
        "1234.5::money": 1234.5,
        "'00000000-0000-0000-0000-000000000001'::uuid": "00000000-0000-0000-0000-000000000001",
        """'{"a": 1}'::jsonb""": '{"a": 1}',
        "'[1]'::json": "[1]",
        "ARRAY[1, NULL]": ["1", None],
        "ARRAY[['sad'], ['sad']]::mood[]": ["sad", "sad"],
        "'sad'::mood": "sad",
        "'1 day 1.5 seconds'::interval": 86401.5,
        "'-13 months 1 day'::interval": -389 * 86400.0,
        "'24:00'::time": dt.time.max,
        "NULL::time": None,
        "'294276-12-31'::timestamp": None,
        "'infinity'::date": None,
        "'-infinity'::timestamptz": None,
        "'9999-12-31'::timestamp": dt.datetime(9999, 12, 31),
        "'2024-01-01 01:00+01'::timestamptz": dt.datetime(2024, 1, 1, tzinfo=dt.UTC),
        "'é'::char(4)": "é",
        "'10.0.0.0/8'::cidr": "10.0.0.0/8",
        "int4range(1, 3)": "[1,3)",
        "'\\xff'::bytea": b"\xff",
        "true": True,
    }
    wanted = ", ".join(f"{sql} AS c{number + 1}" for number, sql in enumerate(columns))
    postgres.run(
        "CREATE TYPE mood AS ENUM ('sad')",
        "CREATE DOMAIN amount AS numeric",
        "CREATE DOMAIN price AS amount NOT NULL",
        f"CREATE TABLE t AS SELECT {wanted}",
    )
    assert list(rows_of(postgres.url, tmp_path).to_pylist()[0].values()) == list(columns.values())


def test_partitions_and_forbidden_tables_are_passed_over(postgres):
    user = postgres.name
    postgres.run(
        "CREATE TABLE t (n int) PARTITION BY RANGE (n)",
        "CREATE TABLE t_all PARTITION OF t DEFAULT",
        "CREATE TABLE private (n int)",
        "INSERT INTO t VALUES (1), (2)",
        f"CREATE USER {user} PASSWORD 'secret'",
        f"GRANT SELECT ON t, t_all TO {user}",
    )
    url = f"postgres://{user}:secret@{postgres.address}"
    assert len(rows_of(url)) == 2
    assert sum(discover(url).passed_over.values()) == 2
    with pytest.raises(DatasetError, match="permission denied for table private"):
        rows_of(f"{url}/{user}/private")


def test_all_tables_come_from_one_snapshot_and_are_reused_by_content(shop, tmp_path):
    first, second = discover(f"{shop.url}/*.orders").sources
    fingerprint = first.fingerprint()
    # No lock is left on the first.
    shop.run(
        "SET lock_timeout = '5s'", 'DROP TABLE "Sales".orders', "DELETE FROM orders WHERE n = 1"
    )
    assert first.read(ReadOptions()).fingerprint == fingerprint
    assert second.read(ReadOptions()).data.num_rows == 60
    reused = [bp_dask.scan(shop.url, tmp_path, workers=0).datasets().reused.tolist()]
    shop.run("UPDATE orders SET x = 5 WHERE n = 2")
    reused += [bp_dask.scan(shop.url, tmp_path, workers=0).datasets().reused.tolist()]
    assert reused == [[False, False], [True, False]]


def test_a_table_that_fails_leaves_the_others_their_snapshot(shop):
    first, failing, last = discover(shop.url).sources
    first.fingerprint()
    shop.run('DROP TABLE "Sales".orders', "DELETE FROM orders WHERE n = 1")
    with pytest.raises(DatasetError, match="does not exist"):
        failing.fingerprint()
    assert last.read(ReadOptions()).data.num_rows == 60


def test_a_query_that_is_never_the_same_is_scanned_and_may_be_a_reference(shop, tmp_path):
    url = f"{shop.url}/noise?query=SELECT random() AS a, random() AS b FROM orders"
    assert bp_dask.scan(url, tmp_path, workers=0, reference=url).datasets().rows.tolist() == [60]
    assert not secrets_in(*stored(tmp_path))


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("SELECT nextval('counter')", "read-only transaction"),
        ("DELETE FROM orders RETURNING n", "syntax error"),
        (
            "SELECT 1) AS a; COMMIT; DELETE FROM orders; SELECT * FROM (SELECT 1",
            "multiple commands",
        ),
        ("SELECT n, 1 / (600000 - n) FROM generate_series(1, 600000) n", "division by zero"),
        (
            "SELECT n, CASE WHEN n = 500000 THEN pg_terminate_backend(pg_backend_pid()) END "
            "FROM generate_series(1, 600000) n",
            "cannot be read",
        ),
    ],
    ids=["sequence", "delete", "statements", "late error", "lost"],
)
def test_nothing_is_written_and_half_a_table_is_no_table(shop, query, message):
    shop.run("CREATE SEQUENCE counter")
    with pytest.raises(DatasetError, match=message):
        rows_of(f"{shop.url}?query={query}")
    assert len(rows_of(f"{shop.url}/orders")) == 60


def test_no_password_is_kept_or_shown(shop, tmp_path):
    place, encoded = f"{shop.address}/{shop.name}", quote(shop.password, safe="")
    urls = [
        f"{shop.url}/orders",
        f"postgresql+psycopg://analyst:{shop.password}@{place}/Sales.orders",
        f"postgresql://{place}/small?user=analyst&password={encoded}",
        f"postgresql://{place}/q?user=analyst&password={shop.password}&query=TABLE orders",
        f"postgresql://analyst:hush-wrong@{place}/wrong",
        f"{shop.url}/option?hussle=1",
    ]
    sources = discover(urls).sources
    assert [bool(source.problem) for source in sources] == [False] * 4 + [True] * 2
    assert "password authentication failed" in sources[4].problem
    (tmp_path / "job.toml").write_text(
        f"sources = {urls}\nout = 'out'\nreport = 'r.html'\nworkers = 0"
    )
    done = subprocess.run([*BP_DASK, "run", "job.toml"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 3, done.stderr
    (tmp_path / "job.toml").unlink()
    shown = done.stdout, done.stderr, pickle.dumps(sources), repr(sources).encode()
    assert not secrets_in(*shown, *stored(tmp_path))
    with pytest.raises(UsageError, match="by a URL"):
        discover("host=127.0.0.1 password=hush")


def test_a_split_is_given_the_query_again_and_keeps_every_digit(postgres, tmp_path):
    columns = "n * 7 % 13 AS a, n / 8.0 + 1e-22 AS b, 'NaN'::numeric AS c"
    url = f"{postgres.url}?query=SELECT {columns} FROM generate_series(1, 99) AS n"
    results = bp_dask.scan(url, workers=0, contamination=0.1)
    with pytest.raises(DatasetError, match="give the sources again"):
        bp_dask.split(results, tmp_path)
    [path] = bp_dask.split(results, tmp_path, sources=url).path
    assert pq.read_table(tmp_path / "kept" / path).to_pylist() == [
        {"a": n * 7 % 13, "b": Decimal(n) / 8 + Decimal("1e-22"), "c": "NaN"}
        for n, is_flagged in enumerate(results.rows().outlier, 1)
        if not is_flagged
    ]
    assert not secrets_in(*stored(tmp_path))
