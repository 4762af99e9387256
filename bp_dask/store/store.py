"""A store's folder: its marker, its Parquet files, and the writing of results."""

import contextlib
import json
import uuid
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from bp_dask.errors import RunError, UsageError
from bp_dask.store import schemas
from bp_dask.store.files import Folder
from bp_dask.store.records import Result, ResultInfo, Rows, digest

MARKER = "bp-dask-store.json"
INDEX = ".index"
# Temporary files of a table that is scored by partitions.
SCRATCH = "scratch"
ROW_TABLES = ("scores", "outliers")
# Dictionaries pay only where values repeat.
_REPEATING = ["batch", "result", "cells.key_value.key", "severity"]
_REPEATING += [f"reasons.list.element.{name}" for name in ("column", "typical", "kind")]
# Statistics let other readers skip files, but are dear on long text that nobody filters by.
_SEARCHED = ["batch", "result", "row", "score", "outlier"]


class Store(Folder):
    """A store at a path or URL. Making one touches nothing, and it can be sent to workers."""

    # Whether a later command or process can open it.
    is_lasting = True

    def exists(self) -> bool:
        """Whether a store is here. One of a newer format is refused."""
        if self.is_local and self.fs.isfile(self.root):
            raise UsageError(f"{self} is a file. A store is a folder: name a new or empty one.")
        marker = self.get(MARKER)
        if marker is None:
            return False
        try:
            version = int(json.loads(marker)["format"])
        except (ValueError, KeyError, TypeError):
            raise RunError(
                f"{self}/{MARKER} is damaged. Restore it from a backup, or use a new store."
            ) from None
        self._check_format(version)
        return True

    def prepare(self) -> None:
        """Make the store if need be, but never among somebody else's files."""
        if self.exists():
            return
        others = [name for name in self.names() if name[0] != "." and name != "lost+found"]
        # Another scan may have made the store since we looked.
        if others and not self.exists():
            raise UsageError(
                f"{self} is not a bp-dask store and is not empty (it holds {others[0]!r}). "
                "Name a new or empty folder."
            )
        self.put(MARKER, current_marker())

    def write(self, results: Sequence[Result]) -> list[ResultInfo]:
        """Write results as one batch of at most three files, and return their infos in order.

        The record of completion goes last, so a batch that was cut short is never used.
        """
        if not results:
            return []
        unique = {result.info.result: result for result in results}
        batch = digest(" ".join(sorted(unique)))
        rows = {key: result.rows for key, result in unique.items() if result.rows is not None}
        records = {
            key: replace(result, info=replace(result.info, batch=batch, parts=int(key in rows)))
            for key, result in unique.items()
        }
        try:
            if rows:
                self._write_rows(batch, 0, rows)
            self._write_records(batch, records.values())
        except RunError:
            self._discard_unrecorded(batch)
            raise
        return [records[result.info.result].info for result in results]

    def write_part(self, batch: str, part: int, key: str, rows: Rows) -> None:
        """Write part 0, 1, ... of a result that several workers score. See `new_batch`."""
        self._write_rows(batch, part, {key: rows})

    def commit_parts(self, batch: str, parts: int, result: Result) -> ResultInfo:
        """Record a result as finished, once all its parts are written."""
        info = replace(result.info, batch=batch, parts=parts)
        self._write_records(batch, [replace(result, info=info)])
        return info

    def stems(self, table: str) -> list[str]:
        """The names of a table's files, without the extension."""
        # macOS puts a hidden twin beside each file that it copies to a foreign disk.
        names = (name for name in self.names(table) if name[0] not in "._")
        return [name.removesuffix(".parquet") for name in names if name.endswith(".parquet")]

    def read_table(self, name: str, columns: Sequence[str] | None = None) -> pa.Table | None:
        """The Parquet file `name`, given without its extension, or None if it is absent.

        A file of an older format comes back with today's columns.
        """
        data = self.get(f"{name}.parquet")
        if data is None:
            return None
        try:
            file = pq.ParquetFile(pa.BufferReader(data), page_checksum_verification=True)
            self._check_format(int((file.metadata.metadata or {}).get(schemas.FORMAT_KEY, 1)))
            table = file.read(columns, use_threads=False)
            schema = schemas.INDEX if name == INDEX else schemas.TABLES.get(name.partition("/")[0])
            if schema is None:
                return table
            if columns is not None:
                schema = pa.schema(map(schema.field, dict.fromkeys(columns)))
            return schemas.conform(table, schema)
        except (pa.ArrowException, OSError, ValueError) as error:
            raise DamagedFileError(
                f"{self}/{name}.parquet is damaged ({error}). Delete it and scan again."
            ) from None

    def require(self, name: str, columns: Sequence[str] | None = None) -> pa.Table:
        """Like `read_table`, for a file that has to be there."""
        table = self.read_table(name, columns)
        if table is None:
            raise DamagedFileError(
                f"{self}/{name}.parquet is missing: it was pruned or deleted. Scan again."
            )
        return table

    def read_runs(self) -> pa.Table:
        """Every run, oldest first."""
        tables = self.map(self.read_table, [f"runs/{run}" for run in self.stems("runs")])
        return pa.concat_tables(
            [table for table in tables if table] or [schemas.RUNS.empty_table()]
        )

    def write_table(self, name: str, table: pa.Table) -> None:
        """Write the Parquet file `name` whole or not at all, with the format in its footer."""
        table = table.replace_schema_metadata(schemas.FOOTER)
        sink = pa.BufferOutputStream()
        has_rows = "row" in table.column_names
        is_bulky = has_rows or "histogram" in table.column_names
        pq.write_table(
            table,
            sink,
            compression="zstd",
            use_dictionary=_REPEATING if is_bulky else True,
            # Row numbers that count upwards take almost no room as differences.
            column_encoding={"row": "DELTA_BINARY_PACKED"} if has_rows else None,
            write_statistics=_SEARCHED if is_bulky else True,
            write_page_checksum=True,
        )
        self.put(f"{name}.parquet", sink.getvalue().to_pybytes())

    def _write_rows(self, batch: str, part: int, rows: Mapping[str, Rows]) -> None:
        for name in ROW_TABLES:
            pieces = [getattr(piece, name) for piece in rows.values()]
            table = pa.concat_tables([piece for piece in pieces if len(piece)] or pieces[:1])
            keys = pa.chunked_array(map(pa.repeat, rows, map(len, pieces)))
            columns = [pa.repeat(batch, len(table)), keys, *table.columns]
            table = pa.table(columns, schema=schemas.TABLES[name])
            self.write_table(f"{name}/{part_stem(batch, part)}", table)

    def _write_records(self, batch: str, results: Iterable[Result]) -> None:
        records = [{**vars(result), **result.info.as_row()} for result in results]
        self.write_table(f"results/{batch}", table_of(records, schemas.RESULTS))

    def _discard_unrecorded(self, batch: str) -> None:
        with contextlib.suppress(RunError):
            if self.get(f"results/{batch}.parquet") is None:
                for name in ROW_TABLES:
                    self.remove(f"{name}/{part_stem(batch, 0)}.parquet")

    def _check_format(self, version: int) -> None:
        if version > schemas.FORMAT_VERSION:
            raise RunError(
                f"{self} has store format {version}, newer than format {schemas.FORMAT_VERSION}, "
                "which this bp-dask knows. Upgrade bp-dask, or use another store."
            )


class DamagedFileError(RunError):
    """Something other than bp-dask has changed or removed a file of the store."""


def current_marker() -> bytes:
    """The marker of a store in which every file has today's columns."""
    columns = [[name, each.names, *map(str, each.types)] for name, each in schemas.TABLES.items()]
    marker = {"format": schemas.FORMAT_VERSION, "columns": digest(json.dumps(columns))}
    return json.dumps(marker).encode()


def new_batch() -> str:
    """Name one attempt at writing a result in parts, so that two attempts never mix."""
    return uuid.uuid4().hex


def part_stem(batch: str, part: int) -> str:
    return f"{batch}-{part:05d}"


def table_of(rows: Sequence[Mapping[str, Any]], schema: pa.Schema) -> pa.Table:
    """Rows as a table, even if a file name in them is not valid Unicode."""
    try:
        return pa.Table.from_pylist(rows, schema)
    except UnicodeEncodeError:
        return pa.Table.from_pylist([_escaped(row) for row in rows], schema)


def _escaped(value: Any) -> Any:
    if isinstance(value, str):
        return value.encode(errors="backslashreplace").decode()
    if isinstance(value, Mapping):
        return {key: _escaped(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_escaped(item) for item in value]
    return value
