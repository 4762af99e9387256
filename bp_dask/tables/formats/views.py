"""Text and bytes as views, which Polars and DuckDB hand over and few of Arrow's kernels take."""

import pyarrow as pa
from pyarrow import types

_PLAIN = {pa.string_view().id: pa.large_string(), pa.binary_view().id: pa.large_binary()}


def without_views(table: pa.Table) -> pa.Table:
    """Return a table with the usual types in their place, at any depth."""
    for place, field in enumerate(table.schema):
        if (kind := _plain(field.type)) is not None:
            table = table.set_column(place, field.name, table.column(place).cast(kind))
    return table


def _plain(kind: pa.DataType) -> pa.DataType | None:
    """Return a type's form without views, or None if it has none."""
    if types.is_dictionary(kind):
        values = _plain(kind.value_type)
        return None if values is None else pa.dictionary(kind.index_type, values, kind.ordered)
    if not kind.num_fields or types.is_union(kind) or types.is_run_end_encoded(kind):
        return _PLAIN.get(kind.id)
    fields = [kind.field(i) for i in range(kind.num_fields)]
    inner = [f if (own := _plain(f.type)) is None else f.with_type(own) for f in fields]
    if inner == fields:
        return None
    if types.is_map(kind):
        return pa.map_(*inner[0].type)
    if types.is_fixed_size_list(kind):
        return pa.list_(inner[0], kind.list_size)
    return pa.struct(inner) if types.is_struct(kind) else pa.large_list(inner[0])
