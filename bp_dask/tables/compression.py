"""Undoing gzip, bz2, xz and zstd, within the limit on unpacked size."""

import bz2
import gzip
import io
import lzma
import re
from collections.abc import Callable
from typing import Any, BinaryIO

from bp_dask.errors import DatasetError
from bp_dask.failures import describe
from bp_dask.limits import check_unpacked

CHUNK = 2**20
_KEPT_UNMEASURED = 2**26
_USUAL_GROWTH = 25
_SIGNATURES = re.compile(
    rb"(?P<gzip>\x1f\x8b\x08)|(?P<bz2>BZh[1-9](?:1AY&SY|\x17rE8P\x90))|(?P<xz>\xfd7zXZ\x00)"
    rb"|(?P<zstd>\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18)"
)


class Stream(io.RawIOBase):
    """A stream that takes its bytes from a function."""

    def __init__(self, read: Callable[[int], bytes]) -> None:
        self._read = read

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._read(len(buffer))
        memoryview(buffer).cast("B")[: len(data)] = data
        return len(data)


def compression_of(head: bytes) -> str | None:
    """Tell the compression from the first bytes: browsers unpack files without renaming them."""
    match = _SIGNATURES.match(head)
    return match.lastgroup if match else None


def unpacking(file: BinaryIO, compression: str, packed: int) -> Callable[[int], bytes]:
    """Return a function that reads up to so many unpacked bytes, and none only at the end."""
    read_some = _decompressor(file, compression)
    total = 0

    def read(size: int) -> bytes:
        nonlocal total
        try:
            data = read_some(min(size, CHUNK))
        except (DatasetError, MemoryError):
            raise
        except Exception as error:
            if isinstance(error, EOFError) or "Truncated" in str(error):
                raise DatasetError(
                    f"is cut short: its {compression} data end after {total:,} unpacked bytes. "
                    "Copy it again"
                ) from None
            raise DatasetError(
                f"holds damaged {compression} data ({describe(error)}). Copy it again"
            ) from None
        total += len(data)
        check_unpacked(total, packed)
        return data

    return read


def unpack(data: bytes) -> bytes:
    """Return the bytes without their compression, if they have any."""
    compression = compression_of(data)
    if compression is None:
        return data
    whole = _unpack(data, compression, wary=True)
    if whole is None:
        whole = _unpack(data, compression, wary=False)
    return whole or b""


def _unpack(data: bytes, compression: str, wary: bool) -> bytes | None:
    """If `wary`, merely measure what grows unusually, so that a refusal costs little memory."""
    file = io.BytesIO(data)
    read = unpacking(file, compression, len(data))
    whole = io.BytesIO()
    while chunk := read(CHUNK):
        if whole.closed:
            continue
        whole.write(chunk)
        if wary and whole.tell() > max(_KEPT_UNMEASURED, _USUAL_GROWTH * file.tell()):
            whole.close()
    return None if whole.closed else whole.getvalue()


def _decompressor(file: BinaryIO, compression: str) -> Callable[[int], bytes]:
    if compression == "gzip":
        return gzip.GzipFile(fileobj=file).read
    if compression == "bz2":
        return _streams(file, bz2.BZ2Decompressor)
    if compression == "xz":
        return _streams(file, lzma.LZMADecompressor)
    import pyarrow as pa

    # Arrow closes the stream that it is given, and that is for its owner to do.
    read: Callable[[int], bytes] = pa.CompressedInputStream(Stream(file.read), "zstd").read
    return read


def _streams(file: BinaryIO, start: Callable[[], Any]) -> Callable[[int], bytes]:
    """Read one stream after another. BZ2File and LZMAFile take a damaged one for the end."""
    current = start()

    def read(size: int) -> bytes:
        nonlocal current
        data = b""
        while not data:
            packed = b""
            if current.eof:
                packed = current.unused_data.lstrip(b"\0")  # Padding may follow a stream.
                while not packed:
                    if not (more := file.read(2**16)):
                        return b""
                    packed = more.lstrip(b"\0")
                current = start()
            elif current.needs_input and not (packed := file.read(2**16)):
                raise EOFError
            data = current.decompress(packed, size)
        return data

    return read
