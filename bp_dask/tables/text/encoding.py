"""Finding a text's encoding, and turning the text into UTF-8."""

import codecs
import mmap
import re

from bp_dask.errors import DatasetError
from bp_dask.tables.text.code_pages import likely_code_pages

# A large file may come in memory pages of its own, which fill much faster than `bytes` do.
Text = bytes | mmap.mmap

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_FOREIGN = re.compile(rb"[\x80-\xff]+")
_SAMPLE = 2**16
_WIDE = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
_WIDE |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_COUNTED = 2**18


def to_utf8(data: bytes, name: str, encoding: str | None) -> tuple[bytes, tuple[str, ...]]:
    """Return valid UTF-8 without a byte-order mark, and a warning if the encoding is a guess."""
    codec, warnings = _encoding(data, name, encoding, whole=True)
    if codec != "utf-8":
        try:
            data = data.decode(codec).encode()
        except UnicodeError as error:
            raise _undecodable(data, name, codec, getattr(error, "start", 0)) from None
    elif not _is_utf8(data):
        if encoding:
            raise _undecodable(data, name, codec, _first_invalid(data))
        data, warnings = _mended(data, name)
    # MS-DOS ends a text with Ctrl-Z.
    data = data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")
    if (at := data.find(b"\0")) >= 0:
        line = 1 + count_lines(data, at)
        raise DatasetError(
            f"{name}, line {line}: a NUL byte, so the file is damaged or is not text. "
            "Export it again, or name its encoding with --encoding"
        )
    return data, warnings


def is_ready(data: Text) -> bool:
    """Tell in one quick pass whether `to_utf8` would return a long text as it is."""
    if len(data) < _SAMPLE or data[:3] == codecs.BOM_UTF8 or data[-1:] == b"\x1a":
        return False
    # As signed numbers, NUL is 0 and whatever is not ASCII is negative.
    import numpy as np

    lowest = np.frombuffer(data, np.int8).min()
    return bool(lowest > 0 or (data.find(b"\0", 0) < 0 and _is_utf8(data)))


def find_encoding(head: bytes, name: str, encoding: str | None) -> tuple[str, tuple[str, ...]]:
    """Return the codec of a text that starts with `head`, and a warning if that is a guess."""
    return _encoding(head, name, encoding, whole=False)


def _encoding(
    data: bytes, name: str, encoding: str | None, whole: bool
) -> tuple[str, tuple[str, ...]]:
    # A byte-order mark is certain, while an option covers a whole folder.
    for mark, codec in _MARKS:
        if data.startswith(mark):
            return codec, ()
    if encoding:
        return codecs.lookup(encoding).name, ()
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) * 4 > len(data[:400]) / 2 > 0 and min(even, odd) * 10 < max(even, odd):
        return ("utf-16-be" if even > odd else "utf-16-le"), ()
    if _is_utf8(data):
        return "utf-8", ()
    at = _first_invalid(data)
    if not whole and at > len(data) - 4:
        return "utf-8", ()
    around = data[max(0, at - _SAMPLE) : at + _SAMPLE]
    sound = len(_FOREIGN.findall(around.decode(errors="ignore").encode()))
    if sound >= 2 * around.decode(errors="replace").count("\ufffd"):
        return "utf-8", ()
    codec = _guess(data[max(data.rfind(b"\n", 0, at) + 1, at - 200) :][:_SAMPLE], data)
    return codec, (
        f"the text is not UTF-8 and is read as {codec}. If letters look wrong, give --encoding",
    )


def _mended(data: bytes, name: str) -> tuple[bytes, tuple[str, ...]]:
    """Read the odd byte that another program has put into UTF-8 as the letter it is in cp1252."""
    at = _first_invalid(data)
    text = data.decode(errors="surrogateescape")
    if at > len(data) - 4 and data[-1] >= 0x80:
        raise _undecodable(data, name, "utf-8", at)
    letters = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(0x80, 0x100)}
    return text.translate(letters).encode(), (
        f"bytes that are not UTF-8, the first in line {1 + count_lines(data, at)}, "
        "are read as cp1252. "
        "If letters look wrong, give --encoding",
    )


def _guess(sample: bytes, data: bytes) -> str:
    return next((codec for codec in likely_code_pages(sample) if _decodes(data, codec)), "latin-1")


def _decodes(data: bytes, codec: str) -> bool:
    try:
        codecs.getincrementaldecoder(codec)().decode(data)
    except UnicodeError:
        return False
    return True


def _is_utf8(data: Text) -> bool:
    if isinstance(data, bytes) and data.isascii():
        return True
    # Arrow checks the bytes where they are; decoding would copy them.
    import numpy as np
    import pyarrow as pa

    buffers = [None, pa.py_buffer(np.array([0, len(data)], np.int64)), pa.py_buffer(data)]
    try:
        pa.Array.from_buffers(pa.large_string(), 1, buffers).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def _first_invalid(data: bytes) -> int:
    try:
        data.decode()
    except UnicodeDecodeError as error:
        return error.start
    return len(data)


def _undecodable(data: bytes, name: str, codec: str, at: int) -> DatasetError:
    try:
        before = data[:at].decode(codec, "replace").encode(errors="replace")
    except UnicodeError:
        before = b""
    return DatasetError(
        f"{name}, line {1 + count_lines(before, len(before))}: the text is not valid {codec}. "
        "The file is "
        "cut off or damaged, or has another encoding: name that with --encoding"
    )


def wide_encoding(data: bytes) -> str | None:
    """Return the UTF-16 or UTF-32 encoding that a text's first bytes show, if any."""
    for mark, encoding in _WIDE.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[:64:2], data[1:64:2]
    if even and 0 not in even and 2 * odd.count(0) > len(odd):
        return "utf-16-le"
    return "utf-16-be" if odd and 0 not in odd and 2 * even.count(0) > len(even) else None


def count_lines(data: Text | bytearray, stop: int, start: int = 0) -> int:
    """Count the line breaks, of any kind, from `start` up to `stop`."""
    import numpy as np

    # NumPy gets copies, since a view would keep a bytearray from being resized.
    blocks = (data[i : min(i + _COUNTED, stop)] for i in range(start, stop, _COUNTED))
    count = sum(np.count_nonzero(np.frombuffer(block, np.uint8) == 10) for block in blocks)
    if data.find(b"\r", start, stop) >= 0:
        for first in range(start, stop, _COUNTED):
            # One byte more shows whether a feed follows the block's last return.
            codes = np.frombuffer(data[first : min(first + _COUNTED + 1, stop)] + b" ", np.uint8)
            returns = np.flatnonzero(codes[:_COUNTED] == 13)
            count += np.count_nonzero(codes[returns + 1] != 10)
    return int(count)
