"""Measuring a workbook's sheets before they are loaded.

The loader fills the whole rectangle around a sheet's values. One stray value in the far corner
makes that hundreds of gigabytes, and the failed allocation ends the process without an exception.
"""

import re
import zipfile
from collections.abc import Iterator

from bp_dask.tables import limits
from bp_dask.tables.compression import CHUNK

# The address of a cell that is not closed at once, and so may hold a value.
_COLUMNS = re.compile(rb""" r=["']([A-Za-z]++)[0-9][^>/]*+>""")
_ROWS = re.compile(rb""" r=["'][A-Za-z]++([0-9]++)[^>/]*+>""")
_ODS_ROW = re.compile(rb"<table:table-row[ />]")
_ROW_REPEATS = re.compile(rb'number-rows-repeated="([0-9]{1,12})')
_CELL_REPEATS = re.compile(rb'number-columns-repeated="([0-9]{1,12})')
# The loader takes four times the room for a cell that the limit reckons with.
_WEIGHT = 4


def check_extent(archive: zipfile.ZipFile, packed: int) -> None:
    """Refuse an xlsx or ods workbook with a sheet that is too large."""
    for member in archive.infolist():
        if member.filename == "content.xml":
            extents = _ods_extents(_pieces(archive, member, b"<table:table-row"))
        elif "sheets/" in member.filename.lower() and member.filename.endswith(".xml"):
            extents = _xlsx_extents(_pieces(archive, member, b"<"))
        else:
            continue
        for rows, columns in extents:
            if rows * columns * _WEIGHT > limits.unpacked_limit(packed) // 8:
                raise limits.LimitError(
                    f"has a sheet whose values reach to row {rows:,} and column {columns:,}, "
                    "more cells than the limit for a file of its size. "
                    "Delete the stray cells beyond the table"
                )


def _xlsx_extents(pieces: Iterator[bytes]) -> Iterator[tuple[int, int]]:
    rows = columns = 0
    for piece in pieces:
        columns = max([columns, *map(_number, set(_COLUMNS.findall(piece)))])
        rows = max([rows, *(int(digits[:12]) for digits in set(_ROWS.findall(piece)))])
        yield rows, columns


def _ods_extents(pieces: Iterator[bytes]) -> Iterator[tuple[int, int]]:
    """Rows and cells have no addresses here, but each says how often it is repeated."""
    rows = columns = 0
    for piece in pieces:
        for row in _ODS_ROW.split(piece)[1:]:
            repeated = _ROW_REPEATS.search(row)
            rows += int(repeated[1]) if repeated else 1
            if (last := row.rfind(b":value-type=")) >= 0:
                filled = row[: row.find(b">", last)]
                repeats = sum(int(count) - 1 for count in _CELL_REPEATS.findall(filled))
                columns = max(columns, filled.count(b"<table:table-cell") + repeats)
                yield rows, columns
            if b"</table:table>" in row:
                rows = columns = 0


def _pieces(archive: zipfile.ZipFile, member: zipfile.ZipInfo, mark: bytes) -> Iterator[bytes]:
    """Yield a member in pieces that are cut just before a `mark`. This also tests its checksum."""
    held: list[bytes] = []
    with archive.open(member) as file:
        while chunk := file.read(CHUNK):
            if (cut := chunk.rfind(mark)) >= 0:
                yield b"".join([*held, chunk[:cut]])
                held, chunk = [], chunk[cut:]
            held.append(chunk)
    yield b"".join(held)


def _number(letters: bytes) -> int:
    number = 0
    for letter in letters[:8].upper():
        number = 26 * number + letter - ord("A") + 1
    return number
