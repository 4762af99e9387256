"""The short way for a small, regular file: names in line 1, and then nothing but data."""

import codecs
import csv
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bp_dask.tables.columns.conversion import as_floats
from bp_dask.tables.columns.notation import may_carry
from bp_dask.tables.columns.spelling import is_value, looks_numeric
from bp_dask.tables.layout.totals import SUMMED_COLUMNS, ends_of, has_labels, hold_sums
from bp_dask.tables.layout.usual import is_blank, is_note

# Up to this size Arrow gives one chunk. Beyond it, the search for a layout hardly counts.
LARGEST = 2**20
# Up to this size, splitting a text takes less than handing it to the thread of Arrow's reader.
_SPLIT_UP_TO = 2**15
_WIDEST = 60
_NUMBER = re.compile(r"-?[0-9]+(?:[.,][0-9]+)?(?:[eE][-+]?[0-9]+)?")


def plain_header(data: bytes) -> tuple[list[str], str, int] | None:
    """Return the names, the delimiter and the offset of line 2, if line 1 is a usual header."""
    start = data.find(b"\n") + 1
    line = data[:start].decode().rstrip("\r\n")
    marks = [mark for mark in "\t;|," if mark in line]
    if len(marks) != 1 or "\r" in line or line.count('"') % 2:
        return None
    if b"\\" in data and b'\\"' in data:  # One byte is found far sooner than two.
        return None
    if b"'" in data and re.search(rb"(?:^|[\n%b]) *'" % re.escape(marks[0].encode()), data):
        return None
    names = [name.strip() for name in next(csv.reader([line], delimiter=marks[0]))]
    odd = (is_blank(name) or is_value(name) or '"' in name for name in names[not names[0] :])
    if not 1 < len(set(names)) == len(names) <= _WIDEST or is_note(names[0]) or any(odd):
        return None
    return names, marks[0], start


def split_cells(body: bytes, delimiter: str, names: list[str]) -> pa.Table | None:
    """Return the cells of a short text without quotes, if each line has one for every name."""
    if len(body) > _SPLIT_UP_TO or b'"' in body or body.startswith(codecs.BOM_UTF8):
        return None
    body = body.replace(b"\r", b"").removesuffix(b"\n") + b"\n"
    codes, width = np.frombuffer(body, np.uint8), len(names)
    breaks = codes == ord("\n")
    rows, [ends] = np.count_nonzero(breaks), (breaks | (codes == ord(delimiter))).nonzero()
    if len(ends) != rows * width or not breaks[ends[width - 1 :: width]].all():
        return None
    # Each cell is followed by an item for its delimiter, so the text can stay as it is.
    offsets = np.zeros(2 * len(ends) + 1, np.int32)
    offsets[1::2], offsets[2::2] = ends, ends + 1
    given = np.packbits(offsets[1:] > offsets[:-1], bitorder="little")
    buffers = list(map(pa.py_buffer, (given, offsets, body)))
    items = pa.Array.from_buffers(pa.string(), 2 * len(ends), buffers)
    cells = items.take(np.arange(0, len(items), 2).reshape(rows, width).T.ravel())
    # Joining gives a column buffers of its own, which are searched as a whole.
    columns = [pa.concat_arrays([cells.slice(i * rows, rows)]) for i in range(width)]
    return pa.Table.from_arrays(columns, names)


def floats_if_all_data(
    table: pa.Table, data: bytes, delimiter: str
) -> dict[int, np.ndarray] | None:
    """Return None unless the long way would keep every row of a table parsed from `data`.

    Finding that out takes `as_floats` of some columns, which are returned by their position.
    """
    rows = table.num_rows
    if rows < 4 or rows != data.count(b"\n") - data.endswith(b"\n"):
        return None
    # A return by itself ends a line too, and the rows would not be on the lines that we give.
    if b"\r" in data and data.count(b"\r") != data.count(b"\r\n"):
        return None
    columns = [column.chunk(0) for column in table.columns]
    if len(columns) > 3 and columns[-1][0].as_py() == str(len(columns) - 1):
        return None  # As in A,1,2,3, which may number the columns.
    numeric = []
    for position, column in enumerate(columns):
        cells = [column[row].as_py() for row in (0, rows // 2, rows - 1)]
        if all(cell and _NUMBER.fullmatch(cell) for cell in cells):
            numeric.append(position)
        elif column.null_count < rows and any(not cell or _is_amount(cell) for cell in cells):
            return None
    positions = numeric[-SUMMED_COLUMNS:]
    summed = [columns[position] for position in positions]
    # No heading, ruler or remark has a number in one column and something in another.
    if all(column.null_count for column in summed) or sum(not c.null_count for c in columns) < 2:
        return None
    if b'"' in data and _has_stray_quote(columns, data):
        return None
    joined, commas = pa.concat_arrays(summed), delimiter != "," and b"," in data
    try:
        joined = pc.replace_substring(joined, ",", ".") if commas else joined
        floats = as_floats(joined).reshape(-1, rows)
    except pa.ArrowInvalid:
        return None
    if np.isnan(floats).any(axis=1).all() or has_labels(table, numeric):
        return None
    if hold_sums(floats[:, ends_of(rows)].T, rows):
        return None
    return {} if commas else dict(zip(positions, floats, strict=True))


def _is_amount(cell: str) -> bool:
    return looks_numeric(cell := cell.strip()) or (may_carry(cell) and cell[2:3] != ":")


def _has_stray_quote(columns: list[pa.Array], data: bytes) -> bool:
    buffers = (column.buffers()[2] for column in columns)
    return data.count(b'"') % 2 == 1 or any(b and b'"' in b.to_pybytes() for b in buffers)
