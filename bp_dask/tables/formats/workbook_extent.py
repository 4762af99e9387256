"""A look into an xlsx, xlsb or ods workbook before it is loaded.

The loader fills the whole rectangle around a sheet's values, copies a text for each cell that has
it, and ends the process when memory runs out.
"""

import io
import posixpath
import re
import struct
import zipfile
from collections.abc import Iterator
from typing import NamedTuple

from bp_dask import limits
from bp_dask.tables.compression import CHUNK

Merge = tuple[tuple[int, int], tuple[int, int]]  # The first and last cell, as row and column.

# The address of a cell that is not closed at once, and so may hold a value.
_COLUMNS = re.compile(rb""" r=["']([A-Za-z]++)[0-9][^>/]*+>""")
_ROWS = re.compile(rb""" r=["'][A-Za-z]++([0-9]++)[^>/]*+>""")
_SHARED = re.compile(rb"""t=["']s["'][^>]*+>\s*+<(?:\w+:)?v>([0-9]{1,9})<""")
_TEXT_END = re.compile(rb"</(?:\w+:)?si>|<(?:\w+:)?si/>")
_ODS_TABLE = re.compile(rb"<table:table[ >]")
_ODS_ROW = re.compile(rb"<table:table-row[ />]")
_ODS_CELL = re.compile(rb"<table:(?:covered-)?table-cell([^>]*+)>")
_ROW_REPEATS = re.compile(rb'number-rows-repeated="([0-9]{1,12})')
_CELL_REPEATS = re.compile(rb'number-columns-repeated="([0-9]{1,12})')
_SPACES = re.compile(rb'text:c="([0-9]{3,12})')
_SPANS = re.compile(rb'number-(rows|columns)-spanned="([0-9]{1,9})')
# The loader takes four times the room for a cell that the limit reckons with.
CELL_BYTES = 32
# Kinds of record in an xlsb file.
_ROW, _LAST_CELL, _TAB, _MERGE = 0, 11, 156, 176


class Extent(NamedTuple):
    """How far a sheet's values reach, and the bytes of its texts where those may be many."""

    rows: int = 0
    columns: int = 0
    text: int = 0

    @property
    def nbytes(self) -> int:
        """What loading the sheet takes."""
        return self.rows * self.columns * CELL_BYTES + self.text


class Survey(NamedTuple):
    """A workbook that is safe to open, and by their number what is known of its sheets."""

    data: bytes
    too_large: dict[int, Extent]  # These must not be loaded.
    merges: dict[int, list[Merge]]  # Where the loader does not give them.


def too_large(extent: Extent) -> limits.LimitError:
    """Return the error about a sheet that is past the limit."""
    if extent.text > extent.nbytes / 2:
        return limits.LimitError(
            f"has a sheet whose texts repeat to {extent.text:,} bytes, more than the limit for a "
            "file of its size. Save it without its long texts"
        )
    return limits.LimitError(
        f"has a sheet whose values reach to row {extent.rows:,} and column {extent.columns:,}, "
        "more cells than the limit for a file of its size. Delete the stray cells beyond the table"
    )


def survey_archive(data: bytes) -> Survey:
    """Measure the sheets of a workbook that is a zip archive."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        limits.check_unpacked(sum(each.file_size for each in archive.infolist()), len(data))
        if "content.xml" in archive.namelist():
            return _survey_ods(archive, data)
        found, limit = Survey(data, {}, {}), limits.unpacked_limit(len(data))
        texts = [name for name in archive.namelist() if name.lower().endswith("sharedstrings.xml")]
        for name in archive.namelist():
            merges: list[Merge] = []
            if "sheets/" not in name.lower() or not name.endswith((".xml", ".bin")):
                continue
            if name.endswith(".bin"):
                extent = _xlsb_extent(archive.read(name), merges)
            else:
                extent = _xlsx_extent(archive, name, texts[0] if texts else None, limit)
            if extent.nbytes > limit or merges:
                numbers = _numbers_of(archive, name)
                if extent.nbytes > limit and not numbers:
                    raise too_large(extent)
                found.merges.update(dict.fromkeys(numbers, merges))
                found.too_large.update(dict.fromkeys(numbers * (extent.nbytes > limit), extent))
        return found


def _numbers_of(archive: zipfile.ZipFile, member: str) -> list[int]:
    """Return the place among the tabs of the sheet that a member holds."""
    names = {name.lower(): name for name in archive.namelist()}
    book = next((each for each in ("xl/workbook.xml", "xl/workbook.bin") if each in names), "")
    if (links := f"xl/_rels/{posixpath.basename(book)}.rels") not in names:
        return []
    targets = {}
    for tag in re.findall(r"<[^<>]*+>", archive.read(names[links]).decode(errors="replace")):
        about = dict(re.findall(r"""\b(Id|Target)=["']([^"']*+)""", tag))
        targets[about.get("Id")] = posixpath.basename(about.get("Target", "")).lower()
    listing = archive.read(names[book])
    if book.endswith(".bin"):
        tabs = (body for kind, body in _xlsb_records(listing) if kind == _TAB)
        ids = [body[12 : 12 + 2 * body[8]].decode("utf-16-le") for body in tabs]
    else:
        tags = re.findall(r"<(?:\w+:)?sheet\s[^<>]*+>", listing.decode(errors="replace"))
        ids = ["".join(re.findall(r""":id=["']([^"']*+)""", tag)) for tag in tags]
    own = posixpath.basename(member).lower()
    return [number for number, each in enumerate(ids) if targets.get(each) == own]


def _xlsx_extent(archive: zipfile.ZipFile, name: str, texts: str | None, limit: int) -> Extent:
    rows = columns = shared = 0
    for piece in _pieces(archive, name, b"<c"):
        columns = max([columns, *map(_number, set(_COLUMNS.findall(piece)))])
        rows = max([rows, *(int(digits[:12]) for digits in set(_ROWS.findall(piece)))])
        shared += piece.count(b'"s"') + piece.count(b"'s'")
    if texts is None or shared * archive.getinfo(texts).file_size <= limit:
        return Extent(rows, columns)
    lengths = list(map(len, _TEXT_END.split(archive.read(texts))))
    if shared * max(lengths) <= limit:
        return Extent(rows, columns)
    used = (int(i) for piece in _pieces(archive, name, b"<c") for i in _SHARED.findall(piece))
    return Extent(rows, columns, sum(lengths[i] for i in used if i < len(lengths)))


def _xlsb_extent(sheet: bytes, merges: list[Merge]) -> Extent:
    row = rows = columns = 0
    for kind, body in _xlsb_records(sheet):
        if kind == _ROW:
            row = int.from_bytes(body[:4], "little")
        elif 1 < kind <= _LAST_CELL:
            rows = max(rows, row + 1)
            columns = max(columns, int.from_bytes(body[:4], "little") + 1)
        elif kind == _MERGE:
            top, bottom, left, right = struct.unpack_from("<4I", body)
            merges.append(((top, left), (bottom, right)))
    return Extent(rows, columns)


def _xlsb_records(data: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(data) - 1:
        kind, size = data[at], data[at + 1]
        at += 2
        if kind > 127:
            kind, size, at = (kind & 127) | (size << 7), data[at], at + 1
        shift = 7
        while size >> shift and shift < 28:
            size, at = (size & ~(1 << shift)) | (data[at] << shift), at + 1
            shift += 7
        if at + size > len(data):
            raise ValueError("a record is longer than its sheet")
        yield kind, data[at : at + size]
        at += size


def _survey_ods(archive: zipfile.ZipFile, data: bytes) -> Survey:
    """All its sheets are loaded at once, so one that is too large is emptied in a copy."""
    content = archive.read("content.xml")
    starts = [match.start() for match in _ODS_TABLE.finditer(content)]
    found, room, kept = Survey(data, {}, {}), limits.unpacked_limit(len(data)), []
    for number, (start, stop) in enumerate(zip(starts, [*starts[1:], len(content)], strict=True)):
        sheet = content[start:stop]
        extent = _ods_extent(sheet, found.merges.setdefault(number, []))
        if extent.nbytes > room:
            found.too_large[number] = extent
            sheet = sheet[: sheet.find(b">") + 1] + sheet[sheet.rfind(b"</table:table>") :]
        else:
            room -= extent.nbytes
        kept.append(sheet)
    if not found.too_large:
        return found
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as other:
        for name in {"mimetype", "META-INF/manifest.xml"} & set(archive.namelist()):
            other.writestr(name, archive.read(name))
        other.writestr("content.xml", b"".join([content[: starts[0]], *kept]))
    return found._replace(data=copy.getvalue())


def _ods_extent(sheet: bytes, merges: list[Merge]) -> Extent:
    """Rows and cells have no addresses here, but each says how often it is repeated."""
    passed = rows = columns = text = 0
    for row in _ODS_ROW.split(sheet)[1:]:
        repeated = _ROW_REPEATS.search(row)
        count = int(repeated[1]) if repeated else 1
        if b"-spanned=" in row:
            merges += _ods_merges(row, passed)
        passed += count
        if (last := row.rfind(b":value-type=")) >= 0:
            filled = row[: row.find(b">", last)]
            repeats = [int(each) for each in _CELL_REPEATS.findall(filled)]
            rows = passed
            columns = max(columns, filled.count(b"<table:table-cell") + sum(repeats) - len(repeats))
            size = len(row) + sum(map(int, _SPACES.findall(row)))
            if size > 2**12 or count > 1:
                text += size * count * max(_filled_repeats(row), default=1)
    return Extent(rows, columns, text)


def _filled_repeats(row: bytes) -> Iterator[int]:
    for cell in _ODS_CELL.findall(row):
        if b'value-type="string"' in cell and (repeated := _CELL_REPEATS.search(cell)):
            yield int(repeated[1])


def _ods_merges(row: bytes, top: int) -> Iterator[Merge]:
    left = 0
    for cell in _ODS_CELL.findall(row):
        if spans := {side: int(count) - 1 for side, count in _SPANS.findall(cell)}:
            yield (top, left), (top + spans.get(b"rows", 0), left + spans.get(b"columns", 0))
        left += int(repeated[1]) if (repeated := _CELL_REPEATS.search(cell)) else 1


def _pieces(archive: zipfile.ZipFile, name: str, mark: bytes) -> Iterator[bytes]:
    """Yield a member in pieces that are cut just before a `mark`. This also tests its checksum."""
    held: list[bytes] = []
    with archive.open(name) as file:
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
