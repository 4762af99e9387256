"""Bounds, well above real use, that keep a damaged or absurd file from exhausting a worker."""

from contextvars import ContextVar

from bp_dask.errors import DatasetError

MAX_COLUMNS = 100_000
MAX_CELL_LENGTH = 2**24  # Bytes.
MAX_NESTING = 64
MAX_MEMBERS = 500_000
# Anything may unpack to this many bytes, and a larger file to this multiple of its own size.
MAX_UNPACKED = 2**28
MAX_GROWTH = 200
# The `time.monotonic()` value at which the calling task runs out of time.
DEADLINE: ContextVar[float | None] = ContextVar("deadline", default=None)


class LimitError(DatasetError):
    """A file is beyond one of the limits."""


def check_columns(count: int) -> None:
    if count > MAX_COLUMNS:
        raise LimitError(
            f"has {count:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "If its rows are stored as columns, transpose it"
        )


def unpacked_limit(packed: int) -> int:
    """The bytes to which a file of `packed` bytes may grow."""
    return max(MAX_UNPACKED, MAX_GROWTH * packed)


def check_unpacked(size: int, packed: int) -> None:
    if size > (limit := unpacked_limit(packed)):
        raise LimitError(
            f"unpacks to more than {limit:,} bytes, the limit for a file of {packed:,} bytes. "
            "If it is sound, unpack it and scan the result"
        )


def check_shape(rows: int, columns: int, packed: int) -> None:
    """Refuse a table before it is built, in formats where a few bytes can stand for many cells."""
    check_columns(columns)
    if rows * columns > (limit := unpacked_limit(packed) // 8):
        raise LimitError(
            f"stands for {rows:,} rows of {columns:,} columns, and the limit for a file of "
            f"{packed:,} bytes is {limit:,} cells. Split it, or save it as CSV"
        )


def check_typed_shape(rows: int, columns: int, flags: int, packed: int) -> None:
    """The same for Parquet and Feather, which pack sparse tables tightly, Booleans most of all."""
    check_columns(columns)
    if rows * (4 * (columns - flags) + flags) > (limit := unpacked_limit(packed)):
        raise LimitError(
            f"stands for {rows:,} rows of {columns:,} columns, and the limit for a file of "
            f"{packed:,} bytes is {limit // 4:,} cells, or four times as many Booleans. "
            "Split it, or save it as CSV"
        )
