"""Turning whatever file systems and parsing libraries raise into messages with a cure."""

from collections.abc import Iterator
from contextlib import contextmanager

from bp_dask.errors import BPDaskError, DatasetError
from bp_dask.urls import printable, redact


def describe(error: BaseException) -> str:
    """Return the first line of a foreign error, without secrets."""
    lines = (getattr(error, "strerror", None) or str(error)).strip().splitlines()
    text = redact(lines[0]).rstrip(".") if lines else type(error).__name__
    return printable("".join(c if c.isprintable() else "?" for c in text[:200]))


def access_problem(error: Exception) -> str:
    """Say why a file could not be reached."""
    if isinstance(error, BPDaskError):
        return str(error)
    # fsspec reports every failed HTTP request as a missing file.
    if (cause := error.__cause__) and type(cause).__module__.startswith("aiohttp"):
        status = f"HTTP {cause.status}" if hasattr(cause, "status") else describe(cause)
        return f"cannot be fetched ({status}). Check the address and the credentials"
    if isinstance(error, FileNotFoundError | NotADirectoryError):
        return "does not exist. Check the path"
    if isinstance(error, PermissionError):
        return f"cannot be read ({describe(error)}). Check its permissions or the credentials"
    if isinstance(error, ImportError):
        return f"needs a package that is not installed ({describe(error)})"
    if isinstance(error, MemoryError):
        return "does not fit in memory. Split it, or use a worker with more"
    return f"cannot be read ({describe(error)}). Check the path and the connection"


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Let nothing out but a DatasetError that starts with the dataset's name."""
    try:
        yield
    except DatasetError as error:
        if str(error).startswith((f"{name}: ", f"{name}, ", f"{name}/")):
            raise
        mark = "," if str(error).startswith(("line ", "row ", "part ")) else ":"
        raise DatasetError(f"{name}{mark} {error}") from None
    except MemoryError as error:
        raise DatasetError(f"{name}: {access_problem(error)}") from None


@contextmanager
def accessing() -> Iterator[None]:
    """Report a file system's failure. Each back end has exceptions of its own."""
    try:
        yield
    except Exception as error:
        raise DatasetError(access_problem(error)) from None


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Report a library's failure to make sense of bytes, which can be of any type."""
    try:
        yield
    except (BPDaskError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in a Rust library is no Exception.
        if "Integers with more than 64 bits" in str(error):
            raise DatasetError(
                "has a column of Polars' type Int128, which Arrow cannot read from a file. "
                "Cast it to Int64 or Decimal before you write the file"
            ) from None
        raise DatasetError(
            f"is cut short, damaged or not {kind} ({describe(error)}). Copy or export it again"
        ) from None
