"""Copies of tables in one nameless temporary file, as blocks of Parquet.

Parquet gives the same bytes for the same values, whatever lay in the memory behind their nulls.
"""

import hashlib
import os
import tempfile
import threading
import weakref
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import IO, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from bp_dask import limits
from bp_dask.errors import DatasetError
from bp_dask.failures import describe
from bp_dask.sources.source import Extent
from bp_dask.tables.formats.arrow import checked

# Marks a column of text that holds exact numbers of any length. They become floats, unless some
# are whole numbers that a float would round, as ids may be.
DIGITS = {b"bp-dask": b"digits"}
_LONG_WHOLE = r"^-?[0-9]{16,}$"
_DECIMAL_DIGITS = 38


class Copy(NamedTuple):
    """One table in a spool."""

    spool: "Spool"
    blocks: list[tuple[int, int]]  # The start and the length of each.
    digits: set[int]  # The columns that are marked as `DIGITS`.
    floats: set[int]  # Those of them that become floats.
    fingerprint: str
    extent: Extent

    def tables(self) -> Iterator[pa.Table]:
        """Yield the rows, a block at a time."""
        return map(checked, self._read(dict.fromkeys(self.floats, pa.float64())))

    def originals(self) -> Iterator[pa.Table]:
        """Like `tables`, with nesting and every digit. Numbers that fit no decimal stay text."""
        sizes = dict.fromkeys(self.digits, (1, 0))
        for table in self._read({}) if sizes else ():
            for place, (whole, scale) in sizes.items():
                own = _decimal_size(table.column(place))
                sizes[place] = max(whole, own[0]), max(scale, own[1])
        fitting = {place: size for place, size in sizes.items() if sum(size) <= _DECIMAL_DIGITS}
        return self._read({p: pa.decimal128(sum(size), size[1]) for p, size in fitting.items()})

    def _read(self, kinds: Mapping[int, pa.DataType]) -> Iterator[pa.Table]:
        for block in self.blocks:
            stored = pq.ParquetFile(pa.BufferReader(self.spool.block(*block)))
            table = stored.read(use_threads=False)
            names = [name.partition(" ")[2] for name in table.column_names]
            columns = [
                column.cast(kinds[place]) if place in kinds else column
                for place, column in enumerate(table.columns)
            ]
            yield pa.table(columns, names)


class Spool:
    """Its file is gone when the last of its copies is, even if the process is killed."""

    def __init__(self) -> None:
        self._lock = threading.Lock()

    def add(self, batches: Iterable[pa.RecordBatch]) -> Copy:
        digest, blocks = hashlib.sha256(), []
        digits: set[int] = set()
        floats: set[int] | None = None
        rows = cells = nbytes = 0
        for batch in batches:
            limits.check_columns(batch.num_columns)
            if floats is None:
                floats = digits = {
                    i for i, field in enumerate(batch.schema) if field.metadata == DIGITS
                }
            floats = {i for i in floats if not _has_long_whole(batch.column(i))}
            # Names may repeat in a query.
            numbered = [f"{place} {name}" for place, name in enumerate(batch.schema.names)]
            sink = pa.BufferOutputStream()
            plain = {"use_dictionary": False, "write_statistics": False, "compression": "lz4"}
            pq.write_table(pa.table(batch.columns, numbered), sink, **plain)
            digest.update(data := sink.getvalue())
            blocks.append((self._append(data), data.size))
            rows, cells = rows + len(batch), cells + len(batch) * batch.num_columns
            nbytes += batch.nbytes
        digest.update(ascii(sorted(floats or ())).encode())
        extent = Extent(rows, cells, max(nbytes, 8 * cells))
        return Copy(self, blocks, digits, floats or set(), digest.hexdigest()[:32], extent)

    def block(self, start: int, length: int) -> bytes:
        with self._lock:
            self._file.seek(start)
            return self._file.read(length)

    def _append(self, data: pa.Buffer) -> int:
        try:
            with self._lock:
                start = self._file.seek(0, os.SEEK_END)
                self._file.write(data)
                self._file.flush()
        except OSError as error:
            raise no_room(error) from None
        return start

    @cached_property
    def _file(self) -> IO[bytes]:
        file = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as the spool
        weakref.finalize(self, file.close)
        return file


def no_room(error: OSError) -> DatasetError:
    return DatasetError(
        f"cannot be copied to {tempfile.gettempdir()} ({describe(error)}). "
        "Make room there, or set TMPDIR"
    )


def _decimal_size(column: pa.ChunkedArray) -> tuple[int, int]:
    """The most digits before the point and after it; too many if a value is NaN or infinite."""
    parts = pc.extract_regex(column, r"^-?(?P<whole>[0-9]+)\.?(?P<scale>[0-9]*)$")
    if parts.null_count > column.null_count:
        return _DECIMAL_DIGITS, _DECIMAL_DIGITS
    whole, scale = (pc.max(pc.binary_length(each)).as_py() or 0 for each in parts.flatten())
    return whole, scale


def _has_long_whole(column: pa.Array) -> bool:
    return bool(pc.any(pc.match_substring_regex(column, _LONG_WHOLE)).as_py())
