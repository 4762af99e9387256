"""Measuring a workbook's sheets before they are loaded.

The loader fills the whole rectangle around a sheet's values. One stray value in the far corner
makes that hundreds of gigabytes, and the failed allocation ends the process without an exception.
"""

import re
import zipfile
from collections.abc import Iterator

from bp_dask.errors import DatasetError
from bp_dask.tables import limits
from bp_dask.tables.compression import CHUNK

# The address of a cell that is not closed at once, and so may hold a value.
_COLUMNS = re.compile(rb""" r=["']([A-Za-z]++)[0-9][^>/]*+>""")
_ROWS = re.compile(rb""" r=["'][A-Za-z]++([0-9]++)[^>/]*+>""")
# The loader takes four times the room for a cell that the limit reckons with.
_WEIGHT = 4


def check_extent(archive: zipfile.ZipFile, packed: int) -> None:
    """Refuse an xlsx workbook with a sheet that is too large, and test the checksums on the way."""
    for member in archive.infolist():
        if "sheets/" not in member.filename.lower() or not member.filename.endswith(".xml"):
            continue
        letters: set[bytes] = set()
        rows = 0
        for piece in _pieces(archive, member):
            letters.update(_COLUMNS.findall(piece))
            # Rows are stored in order, so a piece's last ones are its highest.
            found = _ROWS.findall(piece, max(0, len(piece) - 2**12)) or _ROWS.findall(piece)
            rows = max([rows, *(int(digits[:12]) for digits in found)])
        last = max(letters, key=_number, default=b"").decode()[:8]
        if rows * _number(last.encode()) * _WEIGHT > limits.unpacked_limit(packed) // 8:
            raise DatasetError(
                f"has a sheet whose values reach to row {rows:,} and column {last}, more cells "
                "than the limit for a file of its size. Delete the stray cells beyond the table"
            )


def _pieces(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[bytes]:
    """Yield a member in pieces that overlap by more than a cell's tag."""
    tail = b""
    with archive.open(member) as file:
        while chunk := file.read(CHUNK):
            yield tail + chunk
            tail = chunk[-256:]


def _number(letters: bytes) -> int:
    number = 0
    for letter in letters[:8].upper():
        number = 26 * number + letter - ord("A") + 1
    return number
