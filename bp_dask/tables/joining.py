"""Several tables with the same columns as one: the parts of a dataset, or of a reference."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate

import pyarrow as pa
import pyarrow.compute as pc

from bp_dask.tables.cells import Cells
from bp_dask.tables.columns.conversion import as_text
from bp_dask.tables.columns.marks import own_mark, table_mark
from bp_dask.tables.columns.names import Names, clean_names, listed
from bp_dask.tables.columns.survey import Survey, profile
from bp_dask.tables.columns.values import Values


def join_cells(parts: Sequence[Cells], decimal: str | None = None) -> Cells:
    """Put the tables' rows one after the other. Columns match by name, in any order.

    The tables may differ in their formats, and so in their columns' types and decimal marks.
    The result has numbers with a point, unless `decimal` names the mark of them all.
    """
    first = parts[0]
    if len(parts) == 1:
        return first
    orders = [_order(first, part) for part in parts]
    tables = [
        (part.data if decimal else _with_points(part)).select(order)
        for part, order in zip(parts, orders, strict=True)
    ]
    starts = [0, *accumulate(table.num_rows for table in tables)]

    def locate(row: int) -> str:
        at = bisect_right(starts, row) - 1
        part, row = parts[at], row - starts[at]
        return f"{part.name}, {part.locate(row) if part.locate else f'row {row}'}"

    def written() -> pa.Table:
        texts = (part.written() if part.written else part.data for part in parts)
        return _stacked([t.select(order) for t, order in zip(texts, orders, strict=True)], None)

    return replace(
        first,
        data=_stacked(tables, decimal),
        warnings=tuple(f"{part.name}: {text}" for part in parts for text in part.warnings),
        decimal=first.decimal if len({part.decimal for part in parts}) == 1 else None,
        locate=locate,
        written=written,
    )


def _order(first: Cells, part: Cells) -> list[int]:
    wanted, names = clean_names(first.data.column_names), clean_names(part.data.column_names)
    finder = Names(names)
    found = [finder.find(name) for name in wanted]
    order = [positions[0] for positions in found if len(positions) == 1]
    if absent := [name for name, at in zip(wanted, found, strict=True) if len(at) != 1]:
        difference = f"it lacks {listed(absent)}"
    elif extra := sorted(set(range(len(names))) - set(order)):
        difference = f"it also has {listed([names[position] for position in extra])}"
    else:
        return order
    raise part.error(
        f"its columns differ from those of {first.name}: {difference}. "
        "Tables that are read as one need the same columns"
    )


def _with_points(part: Cells) -> pa.Table:
    """Return a table with the columns that show a decimal comma converted to numbers."""
    columns = [Values(column) for column in part.data.columns]
    texts = {i: profile(values) for i, values in enumerate(columns) if values.kind == "text"}
    usual = table_mark(Survey(part, tuple(texts.values())))
    arrays = list(part.data.columns)
    for i, found in texts.items():
        mark = own_mark(found) or (usual if found.doubtful else None)
        if mark == "," and found.numbers[mark].found > found.numbers[mark].strays:
            numbers = columns[i].numbers(mark)
            array = pa.chunked_array([pa.array(numbers, from_pandas=True)])
            # Stray words stay, so that they are reported.
            strays = found.numbers[mark].strays
            arrays[i] = pc.coalesce(as_text(array), columns[i].column) if strays else array
    return pa.table(arrays, part.data.column_names)


def _stacked(tables: list[pa.Table], decimal: str | None) -> pa.Table:
    columns = zip(*(table.columns for table in tables), strict=True)
    return pa.table([_joined(pieces, decimal) for pieces in columns], tables[0].column_names)


def _joined(pieces: Sequence[pa.ChunkedArray], decimal: str | None) -> pa.ChunkedArray:
    if len({piece.type for piece in pieces}) > 1:
        pieces = [_as_text(piece, decimal) for piece in pieces]
    return pa.chunked_array([chunk for piece in pieces for chunk in piece.chunks], pieces[0].type)


def _as_text(piece: pa.ChunkedArray, decimal: str | None) -> pa.ChunkedArray:
    values = Values(piece)
    if values.kind != "number":
        return as_text(piece)
    # Through float64, so that a float32 keeps the value that it has when it is read alone.
    text = as_text(piece.cast(pa.float64()) if pa.types.is_floating(piece.type) else piece)
    return pc.replace_substring(text, ".", ",") if decimal == "," else text
