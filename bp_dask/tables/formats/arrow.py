"""Feather, and what any Arrow table needs before its cells are looked at."""

import struct
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from bp_dask import limits
from bp_dask.failures import parsing
from bp_dask.tables.cells import Cells
from bp_dask.tables.formats.views import without_views

_UUID = pa.binary(16)
_HEX = np.frombuffer(b"0123456789abcdef", np.uint8)
_DIGIT_PLACES = np.delete(np.arange(36), [8, 13, 18, 23])
# As SQL reckons an interval.
_DAYS_IN_MONTH = 30


def read_feather(data: bytes, name: str) -> Cells:
    """Read an Arrow file or stream, or a file of the first Feather format."""
    with parsing("Feather"):
        if data.startswith(b"FEA1"):
            from pyarrow import feather

            table = feather.read_table(pa.BufferReader(data))
        elif data.startswith(b"\xff\xff\xff\xff"):
            _check_compressed(pa.py_buffer(data), len(data))
            stream = pa.ipc.open_stream(data)
            table = _gathered(stream, stream.schema, len(data))
        else:
            _check_compressed(
                pa.py_buffer(data)[max(data.find(b"\xff" * 4, 0, 80), 0) :], len(data)
            )
            file = pa.ipc.open_file(data)
            batches = map(file.get_batch, range(file.num_record_batches))
            table = _gathered(batches, file.schema, len(data))
        flags = table.schema.types.count(pa.bool_())
        limits.check_typed_shape(table.num_rows, table.num_columns, flags, len(data))
        return Cells(name, checked(table, len(data)))


def flattened(table: pa.Table) -> pa.Table:
    """Give each field of a struct a column of its own, named "outer.inner"."""
    while any(types.is_struct(kind) and kind.num_fields for kind in table.schema.types):
        table = table.flatten()
    return table


def checked(table: pa.Table, packed: int | None = None) -> pa.Table:
    """Return a sound, flat table with UUIDs as text, intervals as durations and finite dates.

    Given the size of its file, refuse one whose encoded columns stand for too much.
    """
    # Arrow trusts offsets and indices, and a damaged one would crash the process later.
    table.validate(full=True)
    table.column_names  # noqa: B018 - raises for a name that is not UTF-8
    table = flattened(table.replace_schema_metadata())
    size, is_encoded = 0, False
    for position, kind in enumerate(table.schema.types):
        if types.is_floating(kind) or types.is_integer(kind):
            continue
        column, name = table.column(position), table.field(position).name
        if getattr(kind, "storage_type", kind) == _UUID:
            table = table.set_column(position, name, _uuids(column))
        elif types.is_interval(kind):
            table = table.set_column(position, name, _intervals(column))
        elif types.is_timestamp(kind) or types.is_date32(kind):
            if (finite := _finite_dates(column)) is not column:
                table = table.set_column(position, name, finite)
        elif _is_encoded(kind) or kind.num_fields:
            is_encoded = True
            if packed is not None:
                size += sum(map(decoded_bytes, column.chunks))
                limits.check_unpacked(size, packed)
    return without_views(table) if is_encoded else table


def decoded_bytes(array: pa.Array) -> int:
    """Return what an array's texts take once each row has its own."""
    kind = array.type
    if types.is_dictionary(kind):
        return int(pc.sum(_lengths(array.dictionary).take(array.indices), min_count=0).as_py())
    if types.is_run_end_encoded(kind):
        runs = np.diff(array.run_ends.to_numpy(), prepend=0)
        return int(runs @ _lengths(array.values).fill_null(0).to_numpy()[: len(runs)].astype(float))
    if types.is_string_view(kind) or types.is_binary_view(kind):
        views = np.frombuffer(array.buffers()[1] or b"", "<i4", 4 * len(array), 16 * array.offset)
        return int(views[::4].sum(dtype=np.int64))
    if types.is_struct(kind):
        return sum(map(decoded_bytes, array.flatten()))
    return decoded_bytes(array.values) if hasattr(array, "offsets") else int(array.nbytes)


def from_intervals(
    months: np.ndarray, days: np.ndarray, microseconds: np.ndarray, given: pa.Array
) -> pa.Array:
    """Return the durations of intervals, with the nulls of the `given` ones."""
    total = (months * float(_DAYS_IN_MONTH) + days) * 86_400e6 + microseconds
    nulls = given.is_null().to_numpy(zero_copy_only=False)
    return pa.array(total.clip(-9e18, 9e18).astype(np.int64), pa.duration("us"), mask=nulls)


def _is_encoded(kind: pa.DataType) -> bool:
    tests = (types.is_dictionary, types.is_run_end_encoded, types.is_string_view)
    return any(test(kind) for test in (*tests, types.is_binary_view))


def _lengths(values: pa.Array) -> pa.Array:
    with suppress(pa.ArrowNotImplementedError):
        return pc.binary_length(values)
    with suppress(pa.ArrowException):  # Views, which Polars makes.
        if _is_encoded(values.type):
            return pc.binary_length(values.cast(pa.large_binary()))
    return pa.repeat(0, len(values))


def _finite_dates(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """DuckDB writes an infinite date as the largest number of its type. That is missing."""
    bits = column.type.bit_width
    most = 2 ** (bits - 1) - 1
    if all(abs(end.value or 0) < most for end in pc.call_function("min_max", [column]).values()):
        return column
    ticks = column.cast(pa.int64() if bits == 64 else pa.int32())
    return pc.if_else(pc.and_(pc.less(ticks, most), pc.greater(ticks, -most)), column, None)


def _uuids(column: pa.ChunkedArray) -> pa.ChunkedArray:
    chunks = []
    for chunk in (getattr(chunk, "storage", chunk) for chunk in column.chunks if len(chunk)):
        raw = np.frombuffer(chunk.buffers()[1], np.uint8, 16 * len(chunk), 16 * chunk.offset)
        text = np.full((len(chunk), 36), ord("-"), np.uint8)
        text[:, _DIGIT_PLACES] = _HEX[np.stack([raw >> 4, raw & 15], axis=1).reshape(-1, 32)]
        fixed = pa.Array.from_buffers(pa.binary(36), len(chunk), [None, pa.py_buffer(text)])
        chunks.append(pc.if_else(chunk.is_valid(), fixed.cast(pa.string()), None))
    return pa.chunked_array(chunks, pa.string())


def _intervals(column: pa.ChunkedArray) -> pa.Array:
    array = column.combine_chunks()
    raw = np.frombuffer(array.buffers()[1] or b"", "<i4,<i4,<i8", len(array), 16 * array.offset)
    return from_intervals(raw["f0"], raw["f1"], raw["f2"] / 1e3, array)


def _gathered(batches: Iterable[pa.RecordBatch], schema: pa.Schema, packed: int) -> pa.Table:
    kept, size = [], 0
    for batch in batches:
        batch.validate()
        size += sum(len(each) for column in batch.columns for each in column.buffers() if each)
        limits.check_unpacked(size, packed)
        kept.append(batch)
    return pa.Table.from_batches(kept, schema)


def _check_compressed(stream: pa.Buffer, packed: int) -> None:
    """Arrow unpacks a batch in one go, and does not tell its size first. Each buffer does."""
    total = 0
    # What is wrong with a damaged file, its reader will say.
    with suppress(pa.ArrowException, OSError, struct.error):
        for message in pa.ipc.MessageReader.open_stream(stream):
            for offset in _compressed_buffers(message.metadata.to_pybytes(), message.type):
                total += max(struct.unpack_from("<q", message.body, offset)[0], 0)
            limits.check_unpacked(total, packed)


def _compressed_buffers(header: bytes, kind: str) -> list[int]:
    """Return where a message's compressed buffers start. Its header is a flatbuffer."""

    def child(table: int, field: int) -> int:
        fields = table - struct.unpack_from("<i", header, table)[0]
        if 4 + 2 * field >= struct.unpack_from("<H", header, fields)[0]:
            return 0
        place = struct.unpack_from("<H", header, fields + 4 + 2 * field)[0]
        return place and table + place + struct.unpack_from("<I", header, table + place)[0]

    if kind not in ("record batch", "dictionary"):
        return []
    batch = child(struct.unpack_from("<I", header)[0], 2)
    batch = child(batch, 1) if kind == "dictionary" else batch
    if not child(batch, 3) or not (buffers := child(batch, 2)):
        return []
    count = struct.unpack_from("<I", header, buffers)[0]
    places = struct.iter_unpack("<qq", header[buffers + 4 :][: 16 * count])
    return [offset for offset, length in places if length]
