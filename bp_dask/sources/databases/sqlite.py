"""SQLite, through the standard library: ADBC's driver cannot read a column of mixed types."""

import os
import sqlite3
from collections.abc import Sequence
from contextlib import closing, suppress
from typing import Any
from urllib.parse import quote

import pyarrow as pa

from bp_dask.sources.databases.database import VIEWS, Batches, Relation, batch_rows, quoted
from bp_dask.sources.databases.embedded import Embedded
from bp_dask.sources.databases.spool import DIGITS
from bp_dask.sources.files import Files
from bp_dask.tables.columns.spelling import settled

_HEADER = 100  # Bytes, among them a count of the commits.
_WAIT_SECONDS = 5
_TYPES = {"integer": pa.int64(), "real": pa.float64(), "blob": pa.binary()}


class SQLite(Embedded):
    title, format, logs = "a SQLite database", "sqlite", ("-wal", "-journal")

    def __init__(self, source: Files) -> None:
        super().__init__(source)
        self._overtaken = False  # A commit has spoiled a plain copy.

    def open(self, path: str) -> sqlite3.Connection:
        how = "mode=rw"  # The copy may have a journal to play back.
        if path == self.path and self.stamp_of("-wal") and not self._is_in_use():
            raise OSError("to open it would leave a file beside it")
        if path == self.path:
            # Even to read makes the -wal and -shm files, where their owner has not.
            how = "mode=ro" if self._is_in_use() else "immutable=1"
        return _connect(path, how)

    def list_in(self, connection: sqlite3.Connection) -> list[Relation]:
        listed = "SELECT name, type FROM sqlite_master WHERE type IN ('table', 'view')"
        if sqlite3.sqlite_version_info >= (3, 37):  # Knows the inner tables of a full-text index.
            listed = "SELECT name, type FROM pragma_table_list WHERE type != 'shadow'"
        return [
            Relation("", name, quoted(name), VIEWS if kind == "view" else "")
            for name, kind in sorted(connection.execute(listed))
            if not name.startswith("sqlite_")
        ]

    def copy_to(self, target: str) -> bool:
        if self._is_in_use() or self._overtaken:
            with suppress(sqlite3.Error):
                return self._back_up(target)
        before = self._state()
        self.copy_files(target)
        self._overtaken = self._state() != before
        return not self._overtaken

    def batches(self, connection: sqlite3.Connection, relation: Relation) -> Batches:
        # An index that covers the table would give its rows in another order.
        source = relation.sql + ("" if relation.passed else " NOT INDEXED")
        connection.text_factory = str
        names = [
            each[0] for each in connection.execute(f"SELECT * FROM {source} LIMIT 0").description
        ]
        declared = connection.execute(
            "SELECT name, type FROM pragma_table_xinfo(?)", [relation.name]
        )
        truths = {name for name, kind in declared if kind.upper() in ("BOOL", "BOOLEAN")}
        surveys = [
            f"group_concat(DISTINCT CASE WHEN quote({c}) IN ('0', '1') THEN 'bit' "
            f"ELSE typeof({c}) END)"
            if name in truths
            else f"group_concat(DISTINCT typeof({c}))"
            for name, c in zip(names, map(quoted, names), strict=True)
        ]
        found = connection.execute(f"SELECT {', '.join(surveys)} FROM {source}").fetchone()
        kinds = [set((each or "null").split(",")) - {"null"} for each in found]
        for column, own in zip(map(quoted, names), kinds, strict=True):
            long = f"typeof({column}) = 'integer' AND {column} NOT BETWEEN {-(2**53)} AND {2**53}"
            probe = f"SELECT 1 FROM {source} WHERE {long} LIMIT 1"
            if own - {"bit"} == {"integer", "real"} and connection.execute(probe).fetchall():
                own.add("long")  # A float would round it.
        connection.text_factory = bytes  # It need not be UTF-8.
        cursor = connection.execute(f"SELECT * FROM {source}")
        rows = cursor.fetchmany(size := batch_rows(len(names)))
        while True:
            columns = zip(*rows, strict=True) if rows else [()] * len(names)
            arrays = list(map(_column, columns, kinds))
            schema = pa.schema(
                pa.field(name, array.type, metadata=DIGITS if "long" in own else None)
                for name, array, own in zip(names, arrays, kinds, strict=True)
            )
            yield pa.record_batch(arrays, schema=schema)
            if not (rows := cursor.fetchmany(size)):
                return

    def _is_in_use(self) -> bool:
        return bool((self.stamp_of("-wal") and self.stamp_of("-shm")) or self.stamp_of("-journal"))

    def _state(self) -> tuple[Any, ...]:
        with open(self.path, "rb") as file:
            return file.read(_HEADER), *map(self.stamp_of, ("", *self.logs))

    def _back_up(self, target: str) -> bool:
        """Copy under SQLite's own lock, which in WAL mode keeps no writer waiting."""
        with closing(_connect(self.path, "mode=ro")) as source:
            # A backup by itself would wait for the lock for ever.
            source.execute("BEGIN").execute("SELECT 1 FROM sqlite_master LIMIT 1").fetchall()
            with closing(sqlite3.connect(target)) as copy:
                copy.execute("PRAGMA synchronous = OFF")
                source.backup(copy)
        return True


def _connect(path: str, how: str) -> sqlite3.Connection:
    uri = f"file:{quote(os.fsencode(path))}?{how}"
    return sqlite3.connect(uri, _WAIT_SECONDS, check_same_thread=False, uri=True)


def _column(values: Sequence[Any], kinds: set[str]) -> pa.Array:
    """Return cells in the type that holds all the `kinds` of their column: at worst, as text."""
    if kinds == {"bit"}:
        return pa.array([None if value is None else bool(value) for value in values], pa.bool_())
    kinds = {"integer" if kind == "bit" else kind for kind in kinds}
    if len(kinds) == 1 and (kind := _TYPES.get(min(kinds))):
        return pa.array(values, kind)
    if kinds == {"integer", "real"}:
        return pa.array([None if value is None else float(value) for value in values], pa.float64())
    with suppress(pa.ArrowException):
        return pa.array(values, pa.binary()).cast(pa.string())
    return pa.array(list(map(_text, values)), pa.string())


def _text(value: Any) -> str | None:
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return None if value is None else settled(repr(value))
