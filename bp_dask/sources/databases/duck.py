"""DuckDB. Any connection to a file keeps its writer out, and its writer keeps all others out."""

import os
import re
from typing import Any

import pyarrow as pa

from bp_dask.sources.databases.database import VIEWS, Batches, Relation, batch_rows, quoted
from bp_dask.sources.databases.embedded import Embedded
from bp_dask.sources.databases.spool import DIGITS

# A view in somebody's file is no reason to open other files, or to download an extension.
_SETTINGS: dict[str, Any] = {
    "enable_external_access": False,
    "autoinstall_known_extensions": False,
    "memory_limit": "1GB",
    "threads": 1,
}
_LISTED = """
    SELECT schema_name, table_name, false FROM duckdb_tables() WHERE NOT internal
    UNION ALL SELECT schema_name, view_name, true FROM duckdb_views() WHERE NOT internal
    ORDER BY ALL
"""
_LONG_WHOLE = ("HUGEINT", "UHUGEINT", "BIGNUM", "VARINT")
# Types that reach Arrow as bytes or codes, and those that Parquet cannot hold at any depth.
_AS_TEXT = re.compile(
    r"^(BIT|UUID|TIME WITH TIME ZONE|(GEOMETRY|ENUM).*)$|\b(INTERVAL|VARIANT)(?=[,)\[]|$)|\bUNION\("
)


class DuckDB(Embedded):
    title, format, logs = "a DuckDB database", "duckdb", (".wal",)
    libraries = ("duckdb",)

    def open(self, path: str) -> Any:
        import duckdb

        connection = duckdb.connect(path, read_only=True, config=_SETTINGS)
        return connection.execute("SET enable_progress_bar = false")

    def list_in(self, connection: Any) -> list[Relation]:
        return [
            Relation(schema, name, ".".join(map(quoted, (schema, name))), VIEWS if is_view else "")
            for schema, name, is_view in connection.execute(_LISTED).fetchall()
        ]

    def copy_to(self, target: str) -> bool:
        # Commits only lengthen the log. A checkpoint changes the file, and ends that log.
        before, log = self.stamp_of(), self._log()
        self.copy_files(target)
        after = self._log()
        return self.stamp_of() == before and (not log or (after[:1] == log[:1] and after >= log))

    def batches(self, connection: Any, relation: Relation) -> Batches:
        [(database,)] = connection.execute("SELECT current_database()").fetchall()
        source = f"{quoted(database)}.{relation.sql}"
        whole = connection.sql(f"FROM {source}")
        columns = list(zip(whole.columns, whole.types, strict=True))
        wanted = ", ".join(_expression(quoted(name), kind) for name, kind in columns)
        result = connection.sql(f"SELECT {wanted} FROM {source}")
        reader = result.to_arrow_reader(batch_rows(len(columns)))
        schema = pa.schema(
            pa.field(name, field.type, metadata=DIGITS if str(kind) in _LONG_WHOLE else None)
            for (name, kind), field in zip(columns, reader.schema, strict=True)
        )
        yield pa.RecordBatch.from_pylist([], schema)
        for batch in reader:
            yield pa.record_batch(batch.columns, schema=schema)

    def _log(self) -> tuple[int, ...]:
        try:
            status = os.stat(f"{self.path}.wal")
        except FileNotFoundError:
            return ()
        return status.st_ino, status.st_size


def _expression(column: str, sql_type: Any) -> str:
    kind = str(sql_type)
    if kind == "INTERVAL":
        # Arrow and Parquet count only months, so a year has 360 days there, and not 365.25.
        return f"epoch({column}) - year({column}) * 453600"
    if kind == "TIME":
        return f"CASE WHEN {column} = TIME '24:00:00' THEN '23:59:59.999999' ELSE {column} END"
    if sql_type.id == "struct" and _AS_TEXT.search(kind):
        fields = (
            f"{quoted(name)} := {_expression(f'({column}).{quoted(name)}', inner)}"
            for name, inner in sql_type.children
        )
        return f"CASE WHEN {column} IS NOT NULL THEN struct_pack({', '.join(fields)}) END"
    if re.fullmatch(r"DATE|TIMESTAMP[ _A-Z]*", kind):
        return f"CASE WHEN isfinite({column}) THEN {column} END"
    as_text = kind in _LONG_WHOLE or _AS_TEXT.search(kind)
    return f"CAST({column} AS VARCHAR)" if as_text else column
