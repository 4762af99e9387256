"""Tables in memory. Each becomes an Arrow stream, and is then a file like any other."""

import sys
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bp_dask.errors import DatasetError, UsageError
from bp_dask.failures import describe
from bp_dask.sources.files import Files
from bp_dask.sources.source import Source
from bp_dask.tables.formats.arrays import column, columns_of, table_of
from bp_dask.tables.formats.views import without_views

# DuckDB's types that reach Arrow as bytes, or as decimals that overflow.
_LONG_WHOLE = ("hugeint", "uhugeint", "bignum", "varint")
_AS_TEXT = (*_LONG_WHOLE, "bit", "union", "variant")


def source_from_memory(value: Any, name: str) -> Source:
    """Return a source that carries a DataFrame, an array, a list of rows or Arrow data."""
    try:
        # The fingerprint should depend on the values, and not on how they were cut into chunks.
        table = _streamable(as_arrow(value).replace_schema_metadata())
        table = table.unify_dictionaries().combine_chunks()
    except UsageError:
        raise
    except Exception as error:  # A stream runs its owner's query, which may raise anything.
        ours = isinstance(error, DatasetError)
        problem = str(error) if ours else f"cannot be converted to Arrow ({describe(error)})"
        return Files(name, "", "feather", stamp="memory", problem=problem)
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    data = sink.getvalue().to_pybytes()
    return Files(name, "", "feather", len(data), content=(data,), index=index_of(value))


def index_of(value: Any) -> Any:
    """Return the index of a pandas DataFrame or Series, and None for any other table."""
    pd = sys.modules.get("pandas")
    return value.index.copy() if pd and isinstance(value, pd.Series | pd.DataFrame) else None


def as_arrow(value: Any) -> pa.Table:
    """Convert a table in memory. The columns of an array are named column_1, column_2, ..."""
    if isinstance(value, list | tuple):
        import pandas

        value = pandas.DataFrame(list(value))
    pd = sys.modules.get("pandas")
    if pd and isinstance(value, pd.Series | pd.DataFrame):
        return _from_frame(value.to_frame() if isinstance(value, pd.Series) else value)
    if isinstance(value, pa.Array | pa.ChunkedArray):
        return pa.table({"column_1": value})
    pl = sys.modules.get("polars")
    if pl and isinstance(value, pl.Series | pl.DataFrame | pl.LazyFrame):
        value = _from_polars(value, pl)
    duckdb = sys.modules.get("duckdb")
    if duckdb and isinstance(value, duckdb.DuckDBPyRelation):
        value = _from_duckdb(value)
    if hasattr(value, "__arrow_c_stream__") or hasattr(value, "__arrow_c_array__"):
        return without_views(_from_stream(value))
    if hasattr(value, "npartitions") or hasattr(value, "dask"):
        raise UsageError(
            "a Dask collection is not a source. Scan its files, which are read in partitions, "
            "or write it with to_parquet and scan that folder"
        )
    if hasattr(value, "toarray"):
        return table_of(columns_of(value, 8 * value.nnz))
    if hasattr(value, "__array__"):
        array = np.asanyarray(value)
        return table_of(columns_of(array, array.size))
    raise UsageError(
        f"a source must be a path, a URL, a DataFrame, an array or an Arrow table, "
        f"not {type(value).__name__}"
    )


def _streamable(table: pa.Table) -> pa.Table:
    """Decode any dictionary of an extension type, which a stream gives back damaged."""
    for place, (name, values) in enumerate(zip(table.column_names, table.columns, strict=True)):
        kind = values.type
        if pa.types.is_dictionary(kind) and isinstance(kind.value_type, pa.BaseExtensionType):
            chunks = [chunk.dictionary_decode() for chunk in values.chunks]
            table = table.set_column(place, name, pa.chunked_array(chunks, kind.value_type))
    return table


def _from_stream(value: Any) -> pa.Table:
    if isinstance(value, pa.Table | pa.RecordBatch | pa.RecordBatchReader):
        return pa.table(value)
    # A stream may be read only once, and only then shows whether it is a table or one column.
    is_stream = hasattr(value, "__arrow_c_stream__")
    rows = pa.chunked_array(value if is_stream else [pa.array(value)])
    is_table = pa.types.is_struct(rows.type)
    return (
        pa.table(rows.flatten(), [f.name for f in rows.type])
        if is_table
        else pa.table({"column_1": rows})
    )


def _from_polars(frame: Any, pl: Any) -> Any:
    """Return a DataFrame without the 128-bit integers that Arrow lacks."""
    if isinstance(frame, pl.Series):
        frame = frame.to_frame(frame.name or "column_1")
    frame = frame.lazy().collect()
    for name, kind in frame.schema.items():
        if str(kind) in ("Int128", "UInt128"):
            exact = frame[name].cast(pl.Decimal(38, 0), strict=False)
            fits = exact.null_count() == frame[name].null_count()
            frame = frame.with_columns(exact if fits else frame[name].cast(pl.String))
    return frame


def _from_duckdb(relation: Any) -> Any:
    """Give the types that Arrow lacks as text, or as decimals where those hold them."""
    kinds = [kind.id for kind in relation.types]
    if not any(kind in _AS_TEXT for kind in kinds):
        return relation
    wanted = (f"#{n}::VARCHAR" if kind in _AS_TEXT else f"#{n}" for n, kind in enumerate(kinds, 1))
    columns = pa.table(relation.project(", ".join(wanted))).columns
    for place, (kind, values) in enumerate(zip(kinds, columns, strict=True)):
        if kind in _LONG_WHOLE and not pc.any(pc.match_substring_regex(values, r"\d{39}")).as_py():
            columns[place] = values.cast(pa.decimal128(38, 0))
    return pa.table(columns, relation.columns)


def _from_frame(frame: Any) -> pa.Table:
    import pandas as pd

    names = [_name(label) for label in frame.columns]
    if isinstance(frame.columns, pd.RangeIndex):
        names = [f"column_{number}" for number in range(1, len(names) + 1)]
    # Only an index with a name says that it is data.
    columns = [
        (str(name), _column(frame.index.get_level_values(level)))
        for level, name in enumerate(frame.index.names)
        if name is not None and str(name) not in names
    ]
    columns += [(name, _column(each)) for name, (_, each) in zip(names, frame.items(), strict=True)]
    return table_of(columns)


def _name(label: Any) -> str:
    if isinstance(label, tuple):
        return ".".join(str(level) for level in label if level != "")
    return str(label)


def _column(values: Any) -> pa.Array:
    import pandas as pd

    if isinstance(values.dtype, pd.SparseDtype):
        return column(np.asarray(values))
    spans = pd.PeriodDtype | pd.IntervalDtype
    if isinstance(values.dtype, spans):
        return column(values.astype(str))
    if isinstance(values.dtype, pd.CategoricalDtype) and isinstance(
        values.dtype.categories.dtype, spans
    ):
        return column(values.array.rename_categories(str))
    return column(values.to_numpy() if isinstance(values.dtype, np.dtype) else values)
