"""What people type: small text files, and words that are nearly right."""

import codecs
from pathlib import Path

from bp_dask.errors import UsageError

# UTF-32 comes first, since its little-endian mark starts with UTF-16's.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


def read_text(path: Path, *, lossy: bool = False) -> str:
    """UTF-8, or what a byte-order mark says, with any line ending. `lossy` takes any bytes."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror}.") from None
    encoding = next((name for name, marks in _MARKS.items() if data.startswith(marks)), "utf-8-sig")
    try:
        text = data.decode(encoding, "replace" if lossy else "strict")
    except UnicodeDecodeError as error:
        raise _not_utf8(path, data, error.start) from None
    if "\0" in text and not lossy:
        raise _not_utf8(path, data, data.index(0))
    return text.replace("\0", "").replace("\r\n", "\n").replace("\r", "\n")


def _not_utf8(path: Path, data: bytes, position: int) -> UsageError:
    line = data.count(b"\n", 0, position) + 1
    return UsageError(f"{path}: line {line} is not UTF-8 text. Save the file as UTF-8.")
