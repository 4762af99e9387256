"""Emptying the cells that hold a feed's own codes for a missing value, as `--na` names them."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from bp_dask.tables.cells import Cells
from bp_dask.tables.columns.conversion import as_floats, as_text, plain_type, trimmed
from bp_dask.tables.columns.names import Names, clean_names
from bp_dask.tables.columns.spelling import MARKS
from bp_dask.tables.columns.values import Values
from bp_dask.tables.options import ReadOptions

_NUMBER = re.compile(r"[-+]?[0-9]+(?:[.,][0-9]+)?(?:[eE][-+]?[0-9]{1,2})?")
_MAYBE_THOUSANDS = r"^[-+]?[1-9][0-9]{0,2}\.[0-9]{3}$"


def without_missing_codes(cells: Cells, options: ReadOptions) -> Cells:
    """Return the cells with null for each code. Ids, labels and the cells as written stay."""
    if not options.na:
        return cells
    data = cells.data
    names = Names(clean_names(data.column_names))
    spared = {i for name in (options.id, options.label) if name for i in names.find(name)}

    @cache
    def table_mark() -> str | None:
        shown = {_own_mark(column) for column in data.columns} - {None}
        return shown.pop() if len(shown) == 1 else cells.decimal

    def mark(column: pa.ChunkedArray) -> str | None:
        return options.decimal or _own_mark(column) or table_mark()

    columns = [
        column if i in spared else _emptied(column, options.na, mark)
        for i, column in enumerate(data.columns)
    ]
    written = cells.written or (lambda: data)
    return replace(cells, data=pa.table(columns, data.column_names), written=written)


def _own_mark(column: pa.ChunkedArray) -> str | None:
    """Return the decimal mark under which more of a column's cells are numbers."""
    numbers = Values(column).readings.numbers
    point, comma = (np.isfinite(numbers.get(mark, np.nan)).sum() for mark in MARKS)
    return None if point == comma else "." if point > comma else ","


def _emptied(
    column: pa.ChunkedArray,
    codes: tuple[str, ...],
    mark: Callable[[pa.ChunkedArray], str | None],
) -> pa.ChunkedArray:
    plain = plain_type(column)
    kind = plain.type
    if types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind):
        numbers = np.array([float(c.replace(",", ".")) for c in codes if _NUMBER.fullmatch(c)])
        if types.is_float32(kind):  # It has no -999.9, only a number near it.
            with np.errstate(over="ignore"):
                numbers = numbers.astype(np.float32)
        coded = pa.array(np.isin(as_floats(plain), numbers))
    elif types.is_string(kind) or types.is_date(kind) or types.is_timestamp(kind):
        pattern = f"^(?:{'|'.join(map(_pattern, codes))})$"
        texts = trimmed(as_text(plain))
        coded = pc.match_substring_regex(texts, pattern, ignore_case=True)
        # Where the decimal mark is a comma, 99.000 is not 99.
        found = texts.filter(coded).unique()
        found = found.filter(pc.match_substring_regex(found, _MAYBE_THOUSANDS)).to_pylist()
        if (thousands := [text for text in found if text not in codes]) and mark(plain) == ",":
            coded = pc.and_not(coded, pc.is_in(texts, pa.array(thousands)))
    else:
        return column
    if not pc.any(coded).as_py():
        return column
    emptied = pc.if_else(coded, None, plain)
    return emptied.dictionary_encode() if types.is_dictionary(column.type) else emptied


def _pattern(code: str) -> str:
    """Match -999 also as -999.0 and -9.99e+02, and 9999-12-31 also with a time of day."""
    if re.fullmatch(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", code):
        return f"{code}(?:[T ][0-9:.+Z-]*)?"
    literal = "".join(c if c.isalnum() or not c.isascii() else f"\\x{ord(c):02x}" for c in code)
    if not _NUMBER.fullmatch(code) or not math.isfinite(float(code.replace(",", "."))):
        return literal
    number = Decimal(code.replace(",", ".")).normalize()
    whole, _, decimals = f"{number:f}".partition(".")
    # Three zeros after a comma are more likely thousands.
    tail = f"[.,]{decimals}0*" if decimals else r"(?:\.0*|,0{1,2})?"
    digits, _, power = f"{number:e}".partition("e")
    first, _, rest = digits.partition(".")
    raised = f"{first}(?:[.,]{rest}0*){'' if rest else '?'}e[{power[0]}]{'?' * (power[0] == '+')}"
    return f"{literal}|{whole}{tail}|{raised}0*{power[1:]}"
