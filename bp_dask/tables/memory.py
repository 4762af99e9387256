"""Tables in memory. Each becomes an Arrow stream, and is then a file like any other."""

import sys
from typing import Any

import numpy as np
import pyarrow as pa

from bp_dask.errors import DatasetError, UsageError
from bp_dask.tables.formats.arrays import column, columns_of, table_of
from bp_dask.tables.sources import Source


def source_from_memory(value: Any, name: str) -> Source:
    """Return a source that carries a DataFrame, an array, a list of rows or Arrow data."""
    try:
        table = as_arrow(value)
    except DatasetError as error:
        return Source(name, "", "feather", stamp="memory", problem=str(error))
    # The fingerprint should depend on the values, and not on how they were cut into chunks.
    table = table.replace_schema_metadata().unify_dictionaries().combine_chunks()
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    data = sink.getvalue().to_pybytes()
    return Source(name, "", "feather", len(data), content=(data,))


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
    if hasattr(value, "__arrow_c_stream__"):
        return pa.table(value)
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
    if isinstance(values.dtype, pd.PeriodDtype | pd.IntervalDtype):
        return column(values.astype(str))
    return column(values.to_numpy() if isinstance(values.dtype, np.dtype) else values)
