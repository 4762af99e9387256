"""From the cells of a sheet, as Python values, to a table."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import zip_longest

import numpy as np
import pyarrow as pa

from bp_dask.errors import DatasetError
from bp_dask.tables.cells import Cells
from bp_dask.tables.columns.spelling import marks_of
from bp_dask.tables.filler import find_filler, without_rows
from bp_dask.tables.header import SAMPLE_ROWS, Row, find_header
from bp_dask.tables.options import ReadOptions

_NOUN = "sheet row"


def cells_from_grid(rows: Sequence[Sequence[object]], name: str, options: ReadOptions) -> Cells:
    """Find the table in a sheet whose first row is `rows[0]`. An empty cell is "" or None."""
    columns = [c for c in zip_longest(*rows) if any(cell not in ("", None) for cell in c)]
    top = _top_rows(columns, (options.header or 0) + SAMPLE_ROWS)
    if not top:
        raise DatasetError(f"{name}: the sheet is empty. Choose another with --sheet")
    header = find_header(top, options.header, name, _NOUN)
    start = top[header.first].line - 1 if header.first < len(top) else len(rows)
    # A title may stand in a column of its own.
    named = [
        (title, array)
        for title, column in zip(header.names, columns, strict=True)
        if (array := _array(column[start:], options.decimal)).null_count < len(array) or title
    ]
    names = [title for title, _ in named]
    data = pa.Table.from_arrays([array for _, array in named], names)
    if not data.num_rows:
        raise DatasetError(f"{name}: there are no data rows. Check --sheet and --header")
    filler, warnings = find_filler(data, names, lambda row: f"{_NOUN} {start + row + 1}")
    data, kept = without_rows(data, filler) if len(filler) else (data, np.arange(data.num_rows))
    return Cells(
        name,
        data,
        warnings=(*header.warnings, *warnings),
        decimal=None,
        locate=lambda row: f"{_NOUN} {start + kept[row] + 1}",
    )


def _top_rows(columns: list[tuple[object, ...]], count: int) -> list[Row]:
    rows: list[Row] = []
    for line, values in enumerate(zip(*columns, strict=True), 1):
        cells = [_text(value).strip() for value in values]
        if any(cells):
            rows.append(Row(line, cells, bool(rows) and rows[-1].line < line - 1))
        if len(rows) == count:
            break
    return rows


def _array(values: Sequence[object], decimal: str | None) -> pa.Array:
    values = [None if value == "" else value for value in values]
    kinds = set(map(type, values)) - {type(None)}
    if kinds == {bool} or kinds == {timedelta}:
        return pa.array(values)
    if kinds and kinds <= {int, float}:
        return pa.array([None if v is None else float(v) for v in values], pa.float64())  # type: ignore[arg-type]
    # Numbers that stand among text are written with the text's own decimal mark.
    marks = [marks_of(value.strip()) for value in values if isinstance(value, str)]
    comma = decimal == "," if decimal else marks.count(",") > marks.count(".")
    texts = [None if value is None else _text(value, comma) for value in values]
    return pa.array(texts, pa.string())


def _text(value: object, comma: bool = False) -> str:
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        if marks_of(text) == ".," and "." in text:
            text += "0"  # 1.234 could be taken for 1234, and 1.2340 cannot.
        return text.replace(".", ",") if comma else text
    if isinstance(value, datetime):
        return value.isoformat(" ")
    return "" if value is None else str(value)
