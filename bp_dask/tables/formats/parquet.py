"""Parquet files: the types that Arrow leaves raw, and what a few bytes can stand for."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from bp_dask import limits
from bp_dask.failures import parsing
from bp_dask.tables.cells import Cells
from bp_dask.tables.formats.arrow import checked, decoded_bytes, from_intervals

_INTERVAL = pa.binary(12)


class ParquetFile(pq.ParquetFile):
    """Reads tables that are checked, flat and of usable types, within the limits for its `size`."""

    def __init__(self, source: Any, size: int | None = None, **options: Any) -> None:
        # Arrow would take INT96 as nanoseconds, which end in 2262. Spark writes microseconds.
        super().__init__(
            source, page_checksum_verification=True, coerce_int96_timestamp_unit="us", **options
        )
        self._source, self._options, self._size = source, options, size

    def check_shape(self) -> None:
        """Refuse, from the footer alone, a file that stands for too many cells."""
        about = self.metadata
        if self._size is not None:
            limits.check_columns(about.num_columns)
            if about.num_rows * about.num_columns * 8 > limits.MAX_UNPACKED:
                flags = sum(column.physical_type == "BOOLEAN" for column in self.schema)
                limits.check_typed_shape(about.num_rows, about.num_columns, flags, self._size)

    def empty(self) -> pa.Table:
        """Return a table without rows that has the columns of those that are read."""
        return self._usable(pa.Table.from_batches([], self.schema_arrow))

    def table(self, groups: Sequence[int], use_threads: bool = False) -> pa.Table:
        """Read some row groups."""
        self.check_size(groups)
        return self._usable(self.read_row_groups(groups, use_threads=use_threads))

    def tables(self, groups: Sequence[int], rows: int) -> Iterator[pa.Table]:
        """Read some row groups, so many rows at a time."""
        self.check_size(groups)
        for batch in self.iter_batches(rows, groups, use_threads=False):
            yield self._usable(pa.Table.from_batches([batch]))

    def _usable(self, table: pa.Table) -> pa.Table:
        table = checked(table, self._size)
        if _INTERVAL not in table.schema.types:
            return table
        spans = {column.path for column in self.schema if column.converted_type == "INTERVAL"}
        for position, field in enumerate(table.schema):
            if field.type == _INTERVAL and field.name in spans:
                table = table.set_column(position, field.name, _intervals(table.column(position)))
        return table

    def check_size(self, groups: Sequence[int]) -> None:
        """Refuse row groups that stand for too much. A repeated text or value is stored once."""
        if self._size is None:
            return
        about, limit = self.metadata, limits.unpacked_limit(self._size)
        total = sum(about.row_group(number).total_byte_size for number in groups)
        leaves = [
            (position, leaf)
            for position, leaf in enumerate(self.schema)
            if leaf.physical_type.endswith("BYTE_ARRAY") or leaf.max_repetition_level
        ]
        texts = []
        for number, group in ((number, about.row_group(number)) for number in groups if leaves):
            for position, leaf in leaves:
                chunk = group.column(position)
                total += chunk.num_values * max(leaf.length, 4 * bool(leaf.max_repetition_level))
                if leaf.physical_type == "BYTE_ARRAY":
                    texts.append((chunk.num_values * chunk.total_uncompressed_size, number, chunk))
        limits.check_unpacked(total, self._size)
        # Only the columns whose texts could be too much at worst are looked into.
        worst = total + sum(most for most, _, _ in texts)
        for most, number, chunk in sorted(texts, key=lambda text: -text[0]):
            if worst <= limit:
                break
            found = self._text_bytes(number, chunk, limit // len(texts) // 2)
            worst, total = worst - most + found, total + found
            limits.check_unpacked(total, self._size)

    def _text_bytes(self, number: int, chunk: Any, harmless: int) -> int:
        """Return what a column's repeated texts take once decoded, or more, up to `harmless`."""
        path, limit = chunk.path_in_schema, limits.unpacked_limit(self._size or 0)
        if "DELTA_BYTE_ARRAY" in chunk.encodings:  # Each text may repeat the start of the last.
            step = max(limits.MAX_UNPACKED // 4 // max(chunk.total_uncompressed_size, 1), 16)
            return _measured(self.iter_batches(step, [number], [path], use_threads=False), limit)
        if not any("DICTIONARY" in encoding for encoding in chunk.encodings):
            return 0
        coded = pq.ParquetFile(
            self._source, metadata=self.metadata, read_dictionary=[path], **self._options
        )
        if "." not in path:
            # The first row comes with the whole dictionary, which mostly settles it.
            first = next(coded.iter_batches(1, [number], [path], use_threads=False), None)
            if first and pa.types.is_dictionary(first.column(0).type):
                longest = pc.max(pc.binary_length(first.column(0).dictionary)).as_py()
                if longest is not None and longest * chunk.num_values <= harmless:
                    return int(longest * chunk.num_values)
        return _measured(coded.iter_batches(2**16, [number], [path], use_threads=False), limit)


def read_parquet(data: bytes, name: str) -> Cells:
    with parsing("Parquet"):
        file = ParquetFile(pa.BufferReader(data), len(data))
        file.check_shape()
        about = file.metadata
        table = file.table(range(about.num_row_groups), use_threads=len(data) > 2**22)
        if table.num_columns and table.num_rows != about.num_rows:
            raise ValueError(f"it has {table.num_rows:,} of its {about.num_rows:,} rows")
        return Cells(name, table)


def _measured(batches: Iterable[pa.RecordBatch], limit: int) -> int:
    total = 0
    for batch in batches:
        batch.validate(full=True)
        if (total := total + sum(map(decoded_bytes, batch.columns))) > limit:
            break
    return total


def _intervals(column: pa.ChunkedArray) -> pa.Array:
    """Parquet's interval is three unsigned numbers: months, days and milliseconds."""
    array = column.combine_chunks()
    raw = np.frombuffer(array.buffers()[1] or b"", "<u4", 3 * len(array), 12 * array.offset)
    months, days, milliseconds = raw.reshape(-1, 3).T
    return from_intervals(months, days, milliseconds * 1e3, array)
