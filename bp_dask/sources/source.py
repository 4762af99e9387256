"""What every kind of source offers: a fingerprint, and its table whole or in pieces."""

from __future__ import annotations

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeAlias

from bp_dask.errors import DatasetError
from bp_dask.urls import is_url, printable, redact

if TYPE_CHECKING:
    import pyarrow as pa

    from bp_dask.sources.content import File
    from bp_dask.sources.pieces import Piece
    from bp_dask.tables.cells import Cells
    from bp_dask.tables.options import ReadOptions

# A table may take this many times the bytes of its packed source.
PACKED_GROWTH = 400
# A file, or a call that yields one table or more, whose columns keep their types and their nesting.
Original: TypeAlias = "File | Callable[[], Iterator[pa.Table]]"


class Extent(NamedTuple):
    """About so many rows and cells, which take `nbytes` before they become features."""

    rows: int
    cells: int
    nbytes: int


class Cutting(NamedTuple):
    """How to cut a table: into pieces that take about `size` bytes in memory.

    Pieces point into the source where they can. Otherwise, or with `copy`, their bytes are given
    to `keep`, which writes a temporary file and returns its URL. With `labelled`, the table has
    other sources too, and messages must say which they mean.
    """

    options: ReadOptions
    size: int
    keep: Callable[[bytes | memoryview], str]
    copy: bool = False
    labelled: bool = False


class Cut(NamedTuple):
    """Pieces in order. Among them may stand calls that yield more, and take a while."""

    pieces: list[Piece | Callable[[], list[Piece]]]
    warnings: tuple[str, ...] = ()


class Hashing(NamedTuple):
    """The work of a fingerprint, as picklable `calls` whose values `combine` makes into it.

    A call gives None unless its machine finds the source as it was listed.
    """

    calls: list[Callable[[], str | None]]
    combine: Callable[[list[str]], str]


@dataclass(frozen=True)
class Source(ABC):
    """One dataset before it is read. It pickles, and its methods raise `DatasetError`.

    A new kind of source implements the four abstract methods. Nothing outside this package asks
    which kind a source is.
    """

    name: str
    url: str = field(repr=False)  # May hold secrets; show `location` instead.
    format: str = ""
    size: int = 0  # Its bytes as they are stored.
    stamp: str = ""  # Changes when the content does; empty when the listing gives none.
    # Why it cannot be read, when listing has shown that already.
    problem: str | None = field(default=None, kw_only=True)
    # Of a table that came from pandas: its index, on which results can be laid out again.
    index: Any = field(default=None, kw_only=True, repr=False, compare=False)

    @abstractmethod
    def fingerprint(self) -> str:
        """Return a text that stands for the content as it is now."""

    @abstractmethod
    def read(self, options: ReadOptions) -> Cells:
        """Return the whole table, with the fingerprint of the very content that was read."""

    @abstractmethod
    def extent(self) -> Extent | None:
        """Guess how large the table is once read; None if it cannot be cut."""

    @abstractmethod
    def cuts(self, cutting: Cutting) -> list[Callable[[], Cut]]:
        """Return picklable calls that give the table's pieces in order, and may run at once."""

    def originals(self, size: int | None) -> Sequence[Original]:
        """Return the rows as they are stored, in order; perhaps in runs of about `size` bytes."""
        raise DatasetError("cannot be split")

    @property
    def location(self) -> str:
        """Where the dataset is, without secrets."""
        return printable(redact(self.url))

    @property
    def kind(self) -> tuple[str | None, ...]:
        """What, beside the fingerprint, decides which table the content stands for."""
        return (self.format,)

    @property
    def lasting_stamp(self) -> str | None:
        """What shows a later run, without reading, that the content at `location` is the same."""
        # A location has no query, so it may stand for many tables.
        if not self.stamp or (is_url(self.url) and "?" in self.url):
            return None
        # Windows gives the time of creation for that of change, so a copy can keep all its times.
        if sys.platform == "win32" and not is_url(self.url):
            return None
        return f"{self.size} {self.stamp}"

    @property
    def part_paths(self) -> list[str]:
        """The place of each part inside its folder, as `day=2026-03-01/part-0.parquet`."""
        return []

    @property
    def likely_cells(self) -> float:
        """A guess from the size alone, for ordering work."""
        return self.size / 3

    @property
    def most_bytes(self) -> int:
        """What the table could take in memory at worst. Only if that is much is `extent` asked."""
        return self.size * PACKED_GROWTH

    @property
    def content_bytes(self) -> int:
        """What `with_content` holds."""
        return self.size

    @property
    def hashed_bytes(self) -> int:
        """What `fingerprint` reads that another thread could read in its place."""
        return 0

    def hashing(self) -> Hashing | None:
        """Return the work of `fingerprint` in a form that many can share, if there is one."""
        return None

    @property
    def is_remote(self) -> bool:
        """Whether a look at it waits for a network, so that many looks are best taken at once."""
        return is_url(self.url)

    @property
    def travels(self) -> bool:
        """Whether a worker should be sent `with_content`, and not look for the source itself."""
        return False

    @property
    def is_mixed(self) -> bool:
        """Whether its pieces may differ in their columns' types, as delimited texts do."""
        return False

    def with_content(self) -> Self:
        """Return the source in a form that can be read where it cannot be reached."""
        return self

    def is_settled(self) -> bool:
        """Whether any further write would change the stamp."""
        return True

    def state(self) -> object:
        """Return something cheap that differs once the content has been changed or removed."""
        with suppress(DatasetError):
            return self.fingerprint()
        return None

    def has(self, fingerprint: str) -> bool:
        """Whether the content, as this machine finds it, still has this fingerprint."""
        with suppress(DatasetError):
            return self.fingerprint() == fingerprint
        return False
