"""A lake table's columns as they are today, and finding them in files of any age."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from bp_dask.errors import DatasetError

FIELD_ID = b"PARQUET:field_id"


class Field(NamedTuple):
    """A column, or a part of a nested one.

    A file has it under its `id` if both have ids, and else under one of its `stored` names.
    """

    name: str
    type: pa.DataType
    id: int | None
    stored: tuple[str, ...]
    children: tuple["Field", ...] = ()
    default: Any = None  # Its value in the files that are older than it.


def field_of(
    arrow: pa.Field,
    id: int | None,
    stored: Sequence[str],
    children: Sequence[Field],
    default: Any = None,
) -> Field:
    """Return a field whose type is as Parquet files give it, and free of the lake's metadata."""
    kind = arrow.type
    if types.is_struct(kind):
        kind = pa.struct([(child.name, child.type) for child in children])
    elif types.is_map(kind):
        kind = pa.map_(children[0].type, children[1].type)
    elif children:
        kind = pa.list_(children[0].type)
    kind = {pa.large_string(): pa.string(), pa.large_binary(): pa.binary()}.get(kind, kind)
    return Field(arrow.name, kind, id, tuple(stored), tuple(children), default)


def inner_fields(kind: pa.DataType) -> list[pa.Field]:
    """A struct's fields, a list's element, or a map's key and value."""
    if types.is_map(kind):
        return [kind.key_field, kind.item_field]
    return [kind.field(i) for i in range(kind.num_fields)]


def empty_table(fields: Sequence[Field]) -> pa.Table:
    return pa.Table.from_batches([], pa.schema([(field.name, field.type) for field in fields]))


def projected(
    batch: pa.RecordBatch, fields: Sequence[Field], constants: Mapping[str, Any]
) -> pa.RecordBatch:
    """Give a file's rows today's columns. `constants` holds those that the file does not."""
    found = _found(list(batch.schema), fields)
    if all(place is None for place in found) and not any(field.stored for field in fields):
        raise DatasetError(
            "has no field ids, and the table has no name mapping to tell which column is which. "
            "Set the table's property schema.name-mapping.default"
        )
    columns = [
        _repeated(constants.get(field.name, field.default), field, len(batch))
        if place is None
        else _converted(batch.column(place), field)
        for field, place in zip(fields, found, strict=True)
    ]
    return pa.record_batch(columns, [field.name for field in fields])


def _found(stored: Sequence[pa.Field], fields: Sequence[Field]) -> list[int | None]:
    """Return the place of each field among the stored ones."""
    ids = {int((each.metadata or {}).get(FIELD_ID, -1)): i for i, each in enumerate(stored)}
    ids.pop(-1, None)
    names = {each.name.casefold(): i for i, each in enumerate(stored)}
    names |= {each.name: i for i, each in enumerate(stored)}

    def place(field: Field) -> int | None:
        if ids and field.id is not None:
            return ids.get(field.id)
        spellings = (*field.stored, *map(str.casefold, field.stored))
        return next((names[name] for name in spellings if name in names), None)

    return list(map(place, fields))


def _repeated(value: Any, field: Field, rows: int) -> pa.Array:
    if value is None:
        return pa.nulls(rows, field.type)
    if isinstance(field.type, pa.BaseExtensionType):
        stored = pa.scalar(getattr(value, "bytes", value), field.type.storage_type)
        return field.type.wrap_array(pa.repeat(stored, rows))
    return pa.repeat(pa.scalar(value, field.type), rows)


def _converted(array: pa.Array, field: Field) -> pa.Array:
    kind = field.type
    if not field.children:
        if array.type == kind:
            return array
        return pc.cast(array, options=pc.CastOptions(kind, allow_time_truncate=True))
    # Inner fields are renamed, dropped and added just as columns are.
    absent = array.is_null() if array.null_count else None
    if types.is_struct(kind):
        found = _found(inner_fields(array.type), field.children)
        inner = [
            _repeated(child.default, child, len(array))
            if place is None
            else _converted(array.field(place), child)
            for child, place in zip(field.children, found, strict=True)
        ]
        return pa.StructArray.from_arrays(inner, fields=list(kind), mask=absent)
    offsets = array.offsets.cast(pa.int32())
    if types.is_map(kind):
        keys, items = map(_converted, (array.keys, array.items), field.children)
        return pa.MapArray.from_arrays(offsets, keys, items, kind, mask=absent)
    values = _converted(array.values, field.children[0])
    return pa.ListArray.from_arrays(offsets, values, kind, mask=absent)
