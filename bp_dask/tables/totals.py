"""Recognising a row of totals below a table. Scored, it would be the greatest outlier."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bp_dask.tables.columns.conversion import trimmed
from bp_dask.tables.columns.values import Values

_LABEL = re.compile(
    r"((grand |sub-?)?totals?( général| general| [0-9]{4}| \(.*\))?|sum|summe|totale|totaal"
    r"|gesamt(ergebnis|summe)?|итого|合計|合计|average|avg|mean|median|mittelwert|durchschnitt):?",
    re.IGNORECASE,
)
_LABEL_COLUMNS = 3
_SUMMED_COLUMNS = 8
# Sums are added by hand to small tables. A large one is read in parts, none of which has them all.
_SUMMED_ROWS = 100_000
# The cells are often rounded, while their sum was taken before that.
_TOLERANCE = 1e-3


def summary_label(data: pa.Table, row: int) -> str | None:
    """Return the word, such as Total, that a row starts with and that no row above it has."""
    for position in range(min(data.num_columns, _LABEL_COLUMNS)):
        column = data.column(position)
        cell = column[row].as_py()
        if text := "" if cell is None else str(cell).strip():
            if not _LABEL.fullmatch(text):
                return None
            return None if pc.any(pc.equal(trimmed(column.slice(0, row)), text)).as_py() else text
    return None


def adds_up(data: pa.Table, row: int) -> bool:
    """Tell whether two or more of a row's numbers, and at least half, are sums of those above."""
    if not 3 <= row <= _SUMMED_ROWS:
        return False
    last = range(max(data.num_columns - _SUMMED_COLUMNS, 0), data.num_columns)
    columns = [data.column(position) for position in last]
    sizes = [[_size(cell) for cell in column.slice(row - 3, 4).to_pylist()] for column in columns]
    needed = max(2, sum(size[-1] > 0 for size in sizes) / 2)
    # Few rows of data pass this look at the neighbours, which spares reading whole columns.
    large = [c for c, size in zip(columns, sizes, strict=True) if size[-1] > 1.5 * max(size[:-1])]
    return len(large) >= needed and sum(_is_sum(c.slice(0, row + 1)) for c in large) >= needed


def _size(cell: object) -> float:
    """Return roughly how far a cell's number is from 0, however it is written; 0 without one."""
    if isinstance(cell, int | float):
        return abs(cell)
    text = re.sub(r"[^0-9.,]", "", str(cell)[:40]).replace(",", ".")
    whole, mark, rest = text.rpartition(".")
    if len(rest) == 3 and "," in str(cell):
        mark = ""  # Probably between thousands.
    try:
        return float(whole.replace(".", "") + mark + rest)
    except ValueError:
        return 0.0


def _is_sum(column: pa.ChunkedArray) -> bool:
    for numbers in Values(column).readings.numbers.values():
        above, total = np.nan_to_num(numbers[:-1]), numbers[-1]
        with np.errstate(over="ignore", invalid="ignore"):
            close = abs(above.sum() - total) < _TOLERANCE * abs(total)
        if close and np.count_nonzero(above) >= 3:
            return True
    return False
