"""From the cells of a sheet, as Python values, to a table."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from itertools import zip_longest

import numpy as np
import pyarrow as pa

from bp_dask.errors import DatasetError
from bp_dask.tables.cells import Cells
from bp_dask.tables.columns.spelling import settled, shows_comma
from bp_dask.tables.layout.filler import about_second_table, find_filler, without_rows
from bp_dask.tables.layout.header import SAMPLE_ROWS, find_header, first_table
from bp_dask.tables.layout.usual import Row, is_blank
from bp_dask.tables.options import ReadOptions

_NOUN = "sheet row"
_DAY_ZERO = datetime(1899, 12, 30)


def cells_from_grid(rows: Sequence[Sequence[object]], name: str, options: ReadOptions) -> Cells:
    """Find the table in a sheet whose first row is `rows[0]`. An empty cell is "" or None."""
    columns = [c for c in zip_longest(*rows) if any(cell not in ("", None) for cell in c)]
    top = _top_rows(columns, (options.header or 0) + SAMPLE_ROWS)
    if not top:
        raise DatasetError(f"{name}: the sheet is empty. Choose another with --sheet")
    if len(upper := first_table(top, options.header)) < len(top):
        return _above(rows, top[len(upper)].line, name, options)
    header = find_header(top, options.header, name, _NOUN)
    start = top[header.first].line - 1 if header.first < len(top) else len(rows)
    names = header.names + [""] * (len(columns) - len(header.names))
    arrays = [_array(column[start:], options.decimal) for column in columns]
    data = pa.Table.from_arrays(arrays, names)
    if not data.num_rows:
        raise DatasetError(f"{name}: there are no data rows. Check --sheet and --header")
    usual = header.usual(top, len(columns))
    filler = find_filler(data, usual, lambda row: f"{_NOUN} {start + row + 1}", whole=True)
    kept = np.arange(data.num_rows)
    if len(filler.rows):
        data, kept = without_rows(data, filler.rows)
        # A column that is text only for a remark or a label gets back its own type.
        arrays = [
            _array([column[start + row] for row in kept.tolist()], options.decimal)
            if pa.types.is_string(array.type) and position in usual.typed
            else array
            for position, (column, array) in enumerate(zip(columns, data.columns, strict=True))
        ]
    # A title or a note may stand in a column of its own.
    used = [i for i, array in enumerate(arrays) if names[i] or array.null_count < len(array)]
    return Cells(
        name,
        pa.table([arrays[i] for i in used], [names[i] for i in used]),
        warnings=(*header.warnings, *filler.warnings),
        decimal=None,
        locate=lambda row: f"{_NOUN} {start + kept[row] + 1}",
    )


def _above(rows: Sequence[Sequence[object]], line: int, name: str, options: ReadOptions) -> Cells:
    cells = cells_from_grid(rows[: line - 1], name, options)
    return replace(cells, warnings=(*cells.warnings, about_second_table(f"{_NOUN} {line}")))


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
    if set(map(type, values)) == {float}:
        return pa.array(np.array(values))
    values = [None if value == "" else value for value in values]
    kinds = set(map(type, values)) - {type(None)}
    if len(kinds) > 1 and kinds & {timedelta, date, datetime}:
        values = _alike(values, kinds)
        kinds = set(map(type, values)) - {type(None)}
    if kinds == {bool} or kinds == {timedelta}:
        return pa.array(values)
    if kinds and kinds <= {int, float}:
        return pa.array([None if v is None else float(v) for v in values], pa.float64())  # type: ignore[arg-type]
    # Numbers that stand among text are written with the text's own decimal mark.
    comma = decimal == "," if decimal else shows_comma(values)
    texts = [None if value is None else _text(value, comma) for value in values]
    return pa.array(texts, pa.string())


def _alike(values: list[object], kinds: set[type]) -> list[object]:
    """Give one type to dates or durations, of which some have lost their cell's format."""
    counts = Counter(map(type, values))
    numbers = counts[int] + counts[float]
    spans = counts[timedelta] > numbers
    dates = counts[date] + counts[datetime] > numbers / 10

    def convert(value: object) -> object:
        if isinstance(value, str):
            return None if spans and is_blank(value.strip()) else value
        if isinstance(value, time) and timedelta in kinds:
            return datetime.combine(_DAY_ZERO, value) - _DAY_ZERO
        if type(value) in (int, float) and isinstance(value, int | float):
            if spans and abs(value) < 1e6:
                return timedelta(days=value)
            if dates and 10_000 < value < 80_000:
                moment = _DAY_ZERO + timedelta(seconds=round(value * 86_400))
                return moment if value % 1 else moment.date()
        return value

    return list(map(convert, values))


def _text(value: object, comma: bool = False) -> str:
    if isinstance(value, float):
        text = settled(repr(value).removesuffix(".0"))
        return text.replace(".", ",") if comma else text
    if isinstance(value, datetime):
        return value.isoformat(" ")
    if isinstance(value, timedelta):
        # With its days, no duration can pass for a time of day.
        sign, value = "-" * (value.days < 0), abs(value)
        return f"{sign}{value.days} days {value - timedelta(value.days)}"
    return "" if value is None else str(value)
