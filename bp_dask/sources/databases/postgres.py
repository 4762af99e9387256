"""PostgreSQL, through ADBC, which streams a table as Arrow."""

import hashlib
import os
import re
from contextlib import closing, suppress
from typing import Any
from urllib.parse import quote, unquote, unquote_plus, urlencode

import pyarrow as pa

from bp_dask.errors import DatasetError
from bp_dask.sources.databases.database import VIEWS, Batches, Database, Relation, quoted
from bp_dask.sources.databases.spool import DIGITS
from bp_dask.urls import split_database

_PARTITIONS = "partitions, which are read with their table"
_FORBIDDEN = "tables that the user may not read"
_DEFAULTS = {"connect_timeout": "30", "fallback_application_name": "bp-dask"}
_BEGIN = (
    "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY",
    # Either would give an unchanged table's rows in another order each time.
    "SET LOCAL synchronize_seqscans = off",
    "SET LOCAL max_parallel_workers_per_gather = 0",
    "SET LOCAL lock_timeout = '60s'",
    "SAVEPOINT unlocked",
)
_LISTED = """
    SELECT n.nspname::text, c.relname::text, c.relkind IN ('v', 'f'), c.relispartition,
        has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT')
    FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
    WHERE c.relkind IN ('r', 'p', 'm', 'v', 'f') AND n.nspname !~ '^(pg_|information_schema$)'
    ORDER BY 1, 2
"""
# The base type and the category of each column, for a row of their types. Domains may be nested.
_TYPES = """
    WITH RECURSIVE typed(place, id) AS (
        SELECT place, id::oid
        FROM (SELECT) AS one LEFT JOIN (SELECT * FROM {source} LIMIT 0) AS no_rows ON true,
            unnest(ARRAY[{types}]) WITH ORDINALITY AS listed(id, place)
        UNION ALL
        SELECT place, typbasetype FROM typed JOIN pg_catalog.pg_type ON oid = id WHERE typtype = 'd'
    )
    SELECT typname::text, typcategory::text
    FROM typed JOIN pg_catalog.pg_type ON oid = id WHERE typtype != 'd' ORDER BY place
"""
_AS_THEY_ARE = ("bool", "int2", "int4", "int8", "float4", "float8", "bytea")
_BLOCK_BYTES = 2**22


class Postgres(Database):
    """The database at a URL. `wanted` is what the URL names within it."""

    title, format = "a PostgreSQL database", "postgresql"
    cure = "Check the URL, the password, the user's rights and the server"
    libraries = ("adbc-driver-postgresql",)
    usual_schema = "public"

    def __init__(self, url: str) -> None:
        credentials, place, parameters = split_database(url)
        host, database, wanted = (*place.split("/", 2), "", "")[:3]
        settings, self._query = _settings(parameters)
        user, _, password = map(unquote, credentials.partition(":"))
        given = {"user": user, "password": password, "dbname": unquote(database)}
        settings = {name: value for name, value in given.items() if value} | settings
        named = [settings.pop(name, "") for name in ("schema", "table")]
        self.wanted = unquote(wanted.rstrip("/")) or ".".join(filter(None, named))
        if self._query:
            self.wanted = self.wanted or hashlib.sha256(self._query.encode()).hexdigest()[:8]
        self._secrets = [value for name, value in settings.items() if "password" in name and value]
        defaults = {k: v for k, v in _DEFAULTS.items() if f"PG{k.upper()}" not in os.environ}
        settings = {**defaults, **settings, "client_encoding": "UTF8"}
        self._uri = f"postgresql://{host}/?{urlencode(settings, quote_via=quote)}"
        # A socket or a service may be all that tells one server from another.
        others = (settings.get(name) for name in ("host", "hostaddr", "port", "service"))
        server = ":".join([*filter(None, [host]), *(quote(o, safe="") for o in others if o)])
        own = settings.get("dbname") or os.environ.get("PGDATABASE") or settings.get("user", "")
        super().__init__(f"postgresql://{server or 'localhost'}/{_escaped(own or 'default')}")

    def label(self, relation: Relation) -> str:
        if not relation.schema:
            return f"query:{relation.name}"
        return ".".join(quoted(name) if "." in name else name for name in relation[:2])

    def place(self, label: str) -> str:
        return super().place(_escaped(label))

    def problem(self, error: Exception) -> str:
        if not isinstance(error, DatasetError):
            # The driver wraps the server's words in its own, and may add the query.
            said = re.split(r"(?:ERROR|FATAL): +|\[libpq\] (?:Failed to connect: )?", str(error))
            text = " ".join(said[-1].partition("\n")[0].split())
            for secret in self._secrets:
                forms = "|".join(map(re.escape, (secret, quote(secret, safe=""))))
                text = re.sub(rf"(?<!\w)(?:{forms})(?!\w)", "...", text)
            error = Exception(text)
        return super().problem(error)

    def relations(self) -> list[Relation]:
        if self._query:
            # On a line of its own, the bracket is safe from a last comment.
            return [Relation("", self.wanted, f"(\n{self._query}\n)", VIEWS)]
        with closing(self.connect()) as connection:
            rows = zip(*(c.to_pylist() for c in _fetch(connection, _LISTED).columns), strict=True)
            return [
                Relation(schema, name, f"{quoted(schema)}.{quoted(name)}", _passed(*about))
                for schema, name, *about in rows
            ]

    def connect(self) -> Any:
        from adbc_driver_postgresql import dbapi

        connection = dbapi.connect(self._uri, autocommit=True)
        try:
            for statement in _BEGIN:
                _run(connection, statement)
        except BaseException:
            connection.close()
            raise
        return connection

    def recovers(self, connection: Any) -> bool:
        with suppress(Exception):
            _run(connection, "ROLLBACK TO unlocked")
            return True
        return False

    def batches(self, connection: Any, relation: Relation) -> Batches:
        names = _fetch(connection, f"SELECT * FROM {relation.sql} AS q LIMIT 0").column_names
        if not names:
            raise DatasetError("has no columns")
        columns = [f"c{place}" for place in range(len(names))]
        source = f"{relation.sql} AS q({', '.join(columns)})"
        types = ", ".join(f"pg_typeof(no_rows.{column})" for column in columns)
        found = _fetch(connection, _TYPES.format(source=source, types=types))
        kinds, categories = (column.to_pylist() for column in found.columns)
        wanted = ", ".join(map(_expression, columns, kinds, categories))
        with connection.cursor() as cursor:
            hint = {"adbc.postgresql.batch_size_hint_bytes": str(_BLOCK_BYTES)}
            cursor.adbc_statement.set_options(**hint)
            cursor.execute(f"SELECT {wanted} FROM {source}")
            reader = cursor.fetch_record_batch()
            schema = pa.schema(
                pa.field(
                    name, field.type, metadata=DIGITS if kind in ("numeric", "money") else None
                )
                for name, kind, field in zip(names, kinds, reader.schema, strict=True)
            )
            yield pa.RecordBatch.from_pylist([], schema)
            for batch in reader:
                yield pa.record_batch(batch.columns, schema=schema)
        # This keeps the snapshot, but lets the table's owner alter it while the others are read.
        _run(connection, "ROLLBACK TO unlocked")


def _settings(parameters: str) -> tuple[dict[str, str], str]:
    """Split a URL's query into libpq's settings and the SQL."""
    before, *rest = re.split(r"(?:^|&)query=", parameters, maxsplit=1)
    sql = "".join(rest)
    # SQL with spaces is as it was typed, and its % and & are its own. Other SQL is encoded.
    if not re.search(r"\s", sql):
        sql, _, after = sql.partition("&")
        before, sql = f"{before}&{after}", unquote_plus(sql)
    pairs = [each.partition("=") for each in re.split(r"&(?=\w+=|$)", before) if each]
    return {name: unquote(value) for name, _, value in pairs}, re.sub(r"[\s;]+$", "", sql)


def _escaped(name: str) -> str:
    """A name as it stands in a URL, where these characters would mean something else."""
    return re.sub("[%?@/]", lambda found: quote(found[0], safe=""), name)


def _passed(is_view: bool, is_partition: bool, allowed: bool) -> str:
    if is_partition:
        return _PARTITIONS
    return VIEWS if is_view else "" if allowed else _FORBIDDEN


def _expression(column: str, kind: str, category: str) -> str:
    """Have the server convert what the driver would give as bytes, or could not hold."""
    if kind in _AS_THEY_ARE:
        return f"{column}::{kind}"
    if kind in ("date", "timestamp", "timestamptz"):
        # Later microseconds wrap round when they are counted from 1970.
        held = f"isfinite({column}) AND {column} < '294247-01-01'::{kind}"
        return f"CASE WHEN {held} THEN {column}::{kind} END"
    if kind == "time":
        return f"CASE WHEN {column} = '24:00'::time THEN '23:59:59.999999' ELSE {column}::time END"
    if kind == "interval":
        # Arrow and Parquet count only months, so a year has 360 days there, and not 365.25.
        return f"(extract(epoch FROM {column}) - extract(year FROM {column}) * 453600)::float8"
    if kind == "money":
        return f"{column}::numeric::text"
    return f"{column}::text[]" if category == "A" else f"{column}::text"


def _run(connection: Any, statement: str) -> None:
    with connection.cursor() as cursor:
        cursor.adbc_statement.set_sql_query(statement)
        cursor.adbc_statement.execute_update()


def _fetch(connection: Any, query: str) -> pa.Table:
    with connection.cursor() as cursor:
        cursor.execute(query)
        return cursor.fetch_arrow_table()
