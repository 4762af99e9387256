"""Several tables with the same columns as one: the parts of a dataset, or of a reference."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bp_dask.errors import DatasetError
from bp_dask.failures import describe
from bp_dask.tables.cells import Cells
from bp_dask.tables.columns.conversion import as_text
from bp_dask.tables.columns.names import Names, clean_names
from bp_dask.tables.columns.survey import Survey, own_mark, profile, table_mark
from bp_dask.tables.columns.values import Values
from bp_dask.urls import PARTITION
from bp_dask.wording import listed

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_APART = "To scan the files one by one, name them with a glob: FOLDER/*"


class Alignment(NamedTuple):
    """What makes a part's columns those of the whole table: an order, and perhaps other types."""

    order: Sequence[int] | None = None
    schema: pa.Schema | None = None

    def apply(self, table: pa.Table) -> pa.Table:
        table = table if self.order is None else table.select(self.order)
        if self.schema is None:
            return table
        try:
            return table.rename_columns(self.schema.names).cast(self.schema)
        except pa.ArrowException as error:
            raise _other_types(error) from None


def align(parts: Sequence[tuple[str, pa.Schema]], mixed: bool) -> list[Alignment]:
    """Match the columns of named parts by name, in any order and case, to those of the first.

    Each column gets a type that holds all parts' values, unless the parts may be `mixed`.
    """
    first = parts[0][1]
    orders = [_order(parts[0], part) for part in parts]
    kinds = dict.fromkeys(
        tuple(schema.field(i).type for i in order or range(len(schema)))
        for (_, schema), order in zip(parts, orders, strict=True)
    )
    if mixed or len(kinds) == 1:
        return [Alignment(order) for order in orders]
    try:
        schemas = [pa.schema(zip(clean_names(first.names), each, strict=True)) for each in kinds]
        types = pa.unify_schemas(schemas, promote_options="permissive").types
    except pa.ArrowException as error:
        raise _other_types(error) from None
    common = pa.schema(zip(first.names, types, strict=True))
    return [Alignment(order, common) for order in orders]


def as_part(cells: Cells, start: int = 0) -> Cells:
    """Have warnings and places name the file. The cells begin at its row `start`."""
    name, within = cells.name, cells.locate

    def locate(row: int) -> str:
        return f"{name}, {within(row)}" if within else f"row {start + row} of {name}"

    warnings = tuple(f"{name}: {text}" for text in cells.warnings)
    return replace(cells, warnings=warnings, locate=locate)


def join_cells(parts: Sequence[Cells], decimal: str | None = None, mixed: bool = True) -> Cells:
    """Put the tables' rows one after the other.

    `mixed` tables may differ in their formats, and so in their columns' types and decimal marks.
    The result then has numbers with a point, unless `decimal` names the mark of them all.
    """
    first = parts[0]
    if len(parts) == 1:
        return first
    alignments = align([(part.name, part.data.schema) for part in parts], mixed)
    pairs = list(zip(map(as_part, parts), alignments, strict=True))
    given = _all_with_points(parts) if mixed and not decimal else [part.data for part in parts]
    tables = [how.apply(table) for table, how in zip(given, alignments, strict=True)]
    starts = [0, *accumulate(table.num_rows for table in tables)]

    def locate(row: int) -> str:
        at = bisect_right(starts, row) - 1
        return replace(pairs[at][0], first_row=None).place(row - starts[at])

    def written() -> pa.Table:
        return _stacked([how.apply(p.written() if p.written else p.data) for p, how in pairs], ".")

    return replace(
        first,
        data=_stacked(tables, decimal),
        warnings=tuple(text for part, _ in pairs for text in part.warnings),
        decimal=first.decimal if len({part.decimal for part in parts}) == 1 else None,
        locate=locate,
        written=written if mixed else None,
    )


def with_partition_columns(table: pa.Table, path: str) -> pa.Table:
    """Add the columns that a part's folders stand for, as in "year=2024/part-0.parquet"."""
    for folder in path.split("/")[:-1]:
        if (match := PARTITION.fullmatch(folder)) and unquote(match[1]) not in table.column_names:
            value = pa.scalar(None if match[2] == _NO_VALUE else unquote(match[2]), pa.string())
            table = table.append_column(unquote(match[1]), pa.repeat(value, table.num_rows))
    return table


def _order(first: tuple[str, pa.Schema], part: tuple[str, pa.Schema]) -> list[int] | None:
    if part[1].names == first[1].names:
        return None
    wanted, names = clean_names(first[1].names), clean_names(part[1].names)
    finder = Names(names)
    found = [finder.find(name) for name in wanted]
    order = [positions[0] for positions in found if len(positions) == 1]
    if absent := [name for name, at in zip(wanted, found, strict=True) if len(at) != 1]:
        difference = f"it lacks {listed(absent)}"
    elif extra := sorted(set(range(len(names))) - set(order)):
        difference = f"it also has {listed([names[position] for position in extra])}"
    else:
        return order
    raise DatasetError(
        f"{part[0]}: its columns differ from those of {first[0]}: {difference}. "
        f"Tables that are read as one need the same columns. {_APART}"
    )


def _other_types(error: Exception) -> DatasetError:
    return DatasetError(f"its parts differ in type ({describe(error)}). {_APART}")


def _all_with_points(parts: Sequence[Cells]) -> list[pa.Table]:
    """A part that shows no mark, as with 1,234 throughout, follows those of its own kind."""
    done = [_with_points(part) for part in parts]
    shown: dict[str | None, set[str]] = defaultdict(set)
    for part, (_, marks) in zip(parts, done, strict=True):
        shown[part.decimal] |= marks
    return [
        _with_points(part, ",")[0] if not marks and shown[part.decimal] == {","} else table
        for part, (table, marks) in zip(parts, done, strict=True)
    ]


def _with_points(part: Cells, assumed: str | None = None) -> tuple[pa.Table, set[str]]:
    """Return a table with the columns that show a decimal comma as numbers, and the marks shown."""
    columns = [Values(column) for column in part.data.columns]
    texts = {i: profile(values) for i, values in enumerate(columns) if values.kind == "text"}
    usual = table_mark(Survey(part, tuple(texts.values()))) or assumed
    arrays, marks = list(part.data.columns), set()
    for i, found in texts.items():
        mark = own_mark(found) or (usual if found.doubtful else None)
        if mark is None or found.numbers[mark].found <= found.numbers[mark].strays:
            continue
        marks.add(mark)
        if mark == ",":
            numbers = columns[i].numbers(mark)
            array = pa.chunked_array([pa.array(numbers, from_pandas=True)])
            # Stray words stay, so that they are reported.
            strays = found.numbers[mark].strays
            arrays[i] = pc.coalesce(as_text(array), _repointed(columns[i])) if strays else array
    return pa.table(arrays, part.data.column_names), marks


def _repointed(values: Values) -> pa.ChunkedArray:
    """Return the texts with a point in the numbers that carry something, such as <0,05."""
    point, comma = (values.words.spread(values.carried.numbers[mark]) for mark in ".,")
    ungrouped = pc.replace_substring_regex(values.column, r"(\d)\.(\d{3})", r"\1\2")
    pointed = pc.replace_substring_regex(ungrouped, r",(\d)", r".\1")
    return pc.if_else(pa.array(~np.isnan(comma) & (point != comma)), pointed, values.column)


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
    if decimal == ",":
        return pc.replace_substring(text, ".", ",")
    if decimal or pa.types.is_integer(piece.type):
        return text
    # 1.234 could be taken for 1234, and 1.2340 cannot.
    return pc.replace_substring_regex(text, r"^-?[1-9][0-9]{0,2}\.[0-9]{3}$", r"\00")
