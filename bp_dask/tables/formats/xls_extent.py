"""A look into an xls workbook before it is loaded, for the loader believes every size in it."""

import struct
from collections.abc import Iterator

import numpy as np

from bp_dask import limits
from bp_dask.tables.formats.workbook_extent import CELL_BYTES, Extent, Survey

_END = 0xFFFFFFFA  # From here on, the numbers of sectors are marks.
_SMALL_STREAM, _SMALL_SECTOR = 4096, 64
# Kinds of record.
_EOF, _PASSWORD, _SHEET, _NUMBERS, _TEXTS, _DIMENSIONS = 0x0A, 0x2F, 0x85, 0xBD, 0xFC, 0x200
_CELLS = frozenset({0x06, 0xD6, 0xFD, 0x203, 0x204, 0x205, 0x27E})
_UNKNOWN = b"\xff\x7f"
_HEADER = struct.Struct("<HH")


def survey_xls(data: bytes) -> Survey:
    """Measure the sheets. All are loaded at once, so one that is too large is emptied in a copy."""
    size, places = _workbook_sectors(data)
    stream = b"".join(data[place : place + size] for place in places)
    found, copy = Survey(data, {}, {}), bytearray(data)
    room = limits.unpacked_limit(len(data))

    def overwrite(at: int, kind: bytes) -> None:
        for offset, byte in enumerate(kind, at):
            copy[places[offset // size] + offset % size] = byte

    starts = []
    for kind, at, length in _records(stream, 0):
        if kind == _PASSWORD:  # Nothing more can be read, and the loader will say why.
            return found
        if kind == _SHEET:
            starts.append(struct.unpack_from("<I", stream, at)[0])
        elif (
            kind == _TEXTS
            and length >= 8
            and struct.unpack_from("<I", stream, at + 4)[0] > len(data)
        ):
            raise ValueError("it counts more texts than it has bytes")
    if len(set(starts)) < len(starts):
        raise ValueError("two of its sheets lie in one place")
    work = 0
    for number, start in enumerate(starts):
        rows = columns = 0
        for kind, at, length in _records(stream, start):
            work += 1
            if kind in _CELLS or kind == _NUMBERS:
                row, column = _HEADER.unpack_from(stream, at)
                rows = max(rows, row + 1)
                columns = max(columns, column + (length // 6 if kind == _NUMBERS else 1))
            elif kind == _DIMENSIONS:
                overwrite(at - 4, _UNKNOWN)  # The loader would reserve whatever this claims.
        if work > len(stream):
            raise ValueError("its sheets overlap")
        if rows * columns * CELL_BYTES > room:
            found.too_large[number] = Extent(rows, columns)
            overwrite(start, struct.pack("<HH", _EOF, 0))
        else:
            room -= rows * columns * CELL_BYTES
    return found._replace(data=bytes(copy))


def _records(stream: bytes, at: int) -> Iterator[tuple[int, int, int]]:
    """Yield the kind, start and length of each record, up to the end of a sheet."""
    while at + 4 <= len(stream):
        kind, length = _HEADER.unpack_from(stream, at)
        if kind == _EOF:
            return
        yield kind, at + 4, length
        at += 4 + length


def _workbook_sectors(data: bytes) -> tuple[int, list[int]]:
    """Return the size and the places of the sectors that hold the workbook within its container."""
    shift, directories, fat_count, directory = struct.unpack_from("<H8xIII", data, 30)
    small_fat, small_count, more, more_count = struct.unpack_from("<4I", data, 60)
    size = 1 << min(shift, 12)
    count = len(data) // size
    if max(directories, fat_count, small_count, more_count) > count:
        raise ValueError("it counts more sectors than it has")

    def numbers(sectors: list[int]) -> list[int]:
        if any(sector >= count for sector in sectors):
            raise ValueError("a sector lies beyond its end")
        raw = b"".join(data[(sector + 1) * size : (sector + 2) * size] for sector in sectors)
        return np.frombuffer(raw, "<u4", len(raw) // 4).tolist()

    def chain(sector: int, table: list[int]) -> list[int]:
        sectors: list[int] = []
        while sector < _END:
            if sector >= len(table) or len(sectors) > len(table):
                raise ValueError("its sectors run in a circle, or beyond its end")
            sectors.append(sector)
            sector = table[sector]
        return sectors

    listed = list(struct.unpack_from("<109I", data, 76))
    while more < _END:
        *further, more = numbers([more])
        listed += further
        if len(listed) > 2 * count + 2_000:
            raise ValueError("its sectors run in a circle")
    fat = numbers([sector for sector in listed if sector < _END])[:count]
    entries = b"".join(
        data[(sector + 1) * size : (sector + 2) * size] for sector in chain(directory, fat)
    )
    small = numbers(chain(small_fat, fat)) if small_count else []
    root, found = [], None
    for place, (name, kind, start, length) in enumerate(
        struct.iter_unpack("<64s2xB49xII4x", entries)
    ):
        title = name.decode("utf-16-le", "replace").partition("\0")[0]
        if length > len(data) and (kind or not place or title):
            raise ValueError("a stream is longer than the file")
        if not place:
            root = chain(start, fat)
        elif title == "Workbook" or (title == "Book" and found is None):
            found = start, length
        elif kind == 2 and length:  # The loader reads macros too.
            chain(start, small if length < _SMALL_STREAM else fat)
    if found is None:
        raise ValueError("it holds no workbook")
    if found[1] >= _SMALL_STREAM:
        return size, [(sector + 1) * size for sector in chain(found[0], fat)]
    offsets = (divmod(sector * _SMALL_SECTOR, size) for sector in chain(found[0], small))
    return _SMALL_SECTOR, [(root[sector] + 1) * size + offset for sector, offset in offsets]
