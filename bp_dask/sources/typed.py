"""What lakes and databases share: typed rows from one snapshot, which need no reading options."""

from __future__ import annotations

from abc import abstractmethod
from contextlib import suppress
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from typing import TYPE_CHECKING, Self

from bp_dask.errors import DatasetError
from bp_dask.failures import naming
from bp_dask.sources.source import Extent, Source

if TYPE_CHECKING:
    import pyarrow as pa

    from bp_dask.tables.cells import Cells
    from bp_dask.tables.options import ReadOptions

# A scan takes at most this many times the bytes of its cells.
_MOST_GROWTH = 40


@dataclass(frozen=True)
class Typed(Source):
    """A source that stays at one snapshot, however the table changes while it is scanned."""

    content: Cells | None = field(default=None, repr=False, compare=False, kw_only=True)

    @abstractmethod
    def rows(self) -> pa.Table:
        """Return the snapshot's rows, with structs flattened."""

    def read(self, options: ReadOptions) -> Cells:
        return self._cells()

    @property
    def lasting_stamp(self) -> str | None:
        return self.stamp or None

    @property
    def likely_cells(self) -> float:
        return self._guess().cells

    @property
    def most_bytes(self) -> int:
        return self._guess().nbytes * _MOST_GROWTH

    @property
    def content_bytes(self) -> int:
        return self._guess().nbytes

    def with_content(self) -> Self:
        return replace(self, content=self._cells())

    def state(self) -> object:
        return None

    def _guess(self) -> Extent:
        with suppress(DatasetError):  # Reading will say what is wrong.
            return self.extent() or Extent(0, 0, 0)
        return Extent(0, 0, 0)

    def _cells(self) -> Cells:
        from bp_dask.tables.cells import Cells

        if self.content is not None:
            return self.content
        with naming(self.name):
            cells = Cells(self.name, self.rows(), self.fingerprint())
            cells.check_limits()
        return cells


def missing_library(what: str, *libraries: str) -> str | None:
    """Say how to install the libraries that reading `what` takes, unless they are there."""
    if all(find_spec(each.replace("-", "_")) for each in libraries):
        return None
    return f"is {what}, and reading it needs a library. Run `pip install {' '.join(libraries)}`"
