"""A run of a source's rows that one task divides, and the pair of files that it writes."""

import bz2
import gzip
import lzma
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, BinaryIO, NamedTuple

import pyarrow as pa

from bp_dask.errors import BPDaskError, DatasetError
from bp_dask.failures import describe
from bp_dask.results.split.findings import Findings
from bp_dask.sources.walking import SPLIT_FOLDERS
from bp_dask.store.scratch import Scratch

KEPT, FLAGGED = SIDES = SPLIT_FOLDERS
# At their usual levels they would take many times as long as all the rest.
_PACKERS: dict[str, Callable[[BinaryIO], Any]] = {
    "gzip": lambda file: gzip.GzipFile("", "wb", 4, file, mtime=0),
    "bz2": lambda file: bz2.BZ2File(file, "wb"),
    "xz": lambda file: lzma.LZMAFile(file, "wb", preset=1),  # noqa: SIM115
    "zstd": lambda file: pa.CompressedOutputStream(_Unclosed(file), "zstd"),
}


class Target(NamedTuple):
    """A file in each of the two folders. `path` is empty unless its dataset has several."""

    stage: Scratch  # The dataset's own.
    path: str = ""
    compression: str | None = None

    def name(self, side: str) -> str:
        return f"{self.stage.folder}/{side}/{self.path}".rstrip("/")

    @contextmanager
    def writing(self) -> Iterator[list[BinaryIO]]:
        """Open the two files, kept and flagged. Neither appears unless it is whole."""
        with ExitStack() as stack:
            files = [stack.enter_context(self.stage.store.writing(self.name(s))) for s in SIDES]
            if self.compression:
                files = [stack.enter_context(_PACKERS[self.compression](file)) for file in files]
            try:
                yield files
            # A full disk ends the run. Rows that cannot be written are one dataset's trouble.
            except (BPDaskError, OSError):
                raise
            except Exception as error:
                raise DatasetError(f"cannot be written ({describe(error)})") from None


class Divided(NamedTuple):
    """How many of a portion's rows went each way."""

    path: str
    kept: int
    flagged: int


@dataclass(frozen=True)
class Portion(ABC):
    """It pickles, and dividing it again does no harm."""

    target: Target

    @abstractmethod
    def divide(self, findings: Findings) -> Divided:
        """Write the rows. The findings count from its first row, and may go on past its last."""

    def count(self) -> int:
        """Its number of rows, which is asked only if portions are to be divided side by side."""
        raise NotImplementedError

    def divided(self, rows: int, findings: Findings) -> Divided:
        flagged = len(findings.between(0, rows).table)
        return Divided(self.target.path, rows - flagged, flagged)


class Plan(NamedTuple):
    """Portions in the order of their rows, and calls that finish their files afterwards."""

    portions: Sequence[Portion]
    last: Sequence[Callable[[], None]] = ()
    converted: bool = False  # The files are Parquet, and the source is not.


class _Unclosed:
    """Arrow closes the file that it is given, and that is for its owner to do."""

    closed = False

    def __init__(self, file: BinaryIO) -> None:
        self.write, self.flush = file.write, file.flush

    def close(self) -> None:
        self.closed = True
