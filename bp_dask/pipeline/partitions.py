"""What a stage works on, and what runs it. A table in memory is a table of one partition."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pyarrow as pa

from bp_dask.startup import allow_nanoseconds
from bp_dask.tables.cells import Cells
from bp_dask.tables.columns.decision import Decision
from bp_dask.tables.columns.values import Values

if TYPE_CHECKING:
    from bp_dask.checks.views import Field, Sheet, View
    from bp_dask.estimators.scaling import Scaling
    from bp_dask.estimators.settings import DetectorSettings
    from bp_dask.store.records import Rows

T = TypeVar("T")

# What a stage may read: its partition's cells, in the form that is quickest for their values or
# for their text, and the arrays that earlier stages have kept under any other name.
CELLS, WRITTEN = "cells", "written"
FEATURES, SCORES = "features", "scores"
LONG_ROWS = 50_000
# A larger table gains nothing from a pause, and a whole batch of them might not fit in memory.
_PAUSING_BYTES = 2**18


class Partition:
    """A run of a table's rows. A stage reads it, and may `keep` arrays and set its `output`."""

    def __init__(
        self,
        read: Callable[[], Cells],
        arrays: dict[str, np.ndarray],
        number: int = 0,
        first_row: int = 0,
        is_whole: bool = False,
    ) -> None:
        self._read = read
        self.arrays = arrays
        self.number = number
        self.first_row = first_row
        self.is_whole = is_whole
        self.kept: dict[str, np.ndarray] = {}
        self.output: Rows | None = None
        self._sheet: Sheet | None = None

    @cached_property
    def cells(self) -> Cells:
        cells = self._read()
        allow_nanoseconds(cells.data.schema.types)
        return cells

    @cached_property
    def values(self) -> list[Values]:
        floats = self.cells.floats
        return [Values(column, floats.get(i)) for i, column in enumerate(self.cells.data.columns)]

    def features(self, decision: Decision) -> np.ndarray:
        """Return the encoded rows, with the decision's stand-ins in their gaps."""
        X = self.arrays[FEATURES]
        for place, position in enumerate(decision.features):
            column = decision.columns[position]
            if column.missing and column.fill is not None:
                X[np.isnan(X[:, place]), place] = column.fill
        return X

    def sheet(self, decision: Decision, fields: Sequence[Field]) -> Sheet:
        """Return the cells as the checks of these fields see them."""
        from bp_dask.tables.columns.sheets import absent_view, positions_of, view_of

        def view(place: int) -> View:
            at, foreign = positions[place], decision.reference is not None
            if at < 0:
                return absent_view(fields[place], self.cells.data.num_rows)
            return view_of(self.values[at], decision.columns[at], fields[place], foreign)

        if self._sheet is None:
            positions = positions_of(decision, fields)
            self._sheet = self.each(view, range(len(fields)))
        return self._sheet

    def keep(self, name: str, array: np.ndarray) -> None:
        """Leave an array for later stages."""
        self.arrays[name] = self.kept[name] = array

    def each(self, work: Callable[[int], T], items: Iterable[int]) -> list[T]:
        """Map over columns or blocks, with Arrow's number of threads where the columns are long."""
        if self.cells.data.num_rows < LONG_ROWS or pa.cpu_count() == 1:
            return list(map(work, items))
        with ThreadPoolExecutor(pa.cpu_count()) as pool:
            return list(pool.map(work, items))


class Partitions(ABC):
    """Runs stages over the partitions of one table. The first that fails ends the table."""

    is_whole = False
    # Each partition's file, where the table has several, and its rows, once they are surveyed.
    files: Sequence[str] = ("",)
    sizes: Sequence[int] = ()
    # The rows to store, unless each partition has written its own.
    output: Rows | None = None

    def __init__(self, began: float | None = None) -> None:
        self.began = time.perf_counter() if began is None else began

    @property
    def rows(self) -> int:
        return sum(self.sizes)

    @property
    def seconds(self) -> float:
        """Since the work on this table began, without its pauses."""
        return time.perf_counter() - self.began

    def pause(self) -> Iterator[None]:
        """Yield once if other tables should have their turn before the next stage."""
        return iter(())

    @property
    @abstractmethod
    def names(self) -> Sequence[str]:
        """The columns' names as the source has them."""

    @property
    @abstractmethod
    def range_count(self) -> int:
        """Into how many ranges to cut a key for each row, so that one task can sort a range."""

    @abstractmethod
    def map(
        self,
        stage: Callable[..., T],
        *arguments: Any,
        reads: Sequence[str],
        share: float = 0,
        row_seconds: float = 0,
        only: Collection[int] | None = None,
    ) -> Iterator[T]:
        """Yield `stage(partition, *arguments)` for each partition, or `only` some, in order.

        The stage is about `share` of all the work, and takes `row_seconds` beyond what it `reads`.
        """

    @abstractmethod
    def map_ranges(
        self, name: str, offsets: Sequence[np.ndarray], calls: Sequence[Callable[[np.ndarray], T]]
    ) -> Iterator[T]:
        """Give call i the items from `offsets[p][i]` up to the next of each partition's array."""

    @abstractmethod
    def call(self, call: Callable[[], T], seconds: float) -> T:
        """Return the value of a call that is too long for the submitter."""

    @abstractmethod
    def surveyed(self, sizes: Sequence[int], cells: Cells) -> Cells:
        """Take note of the partitions' rows. Return `cells` fit to word the table's messages."""

    @abstractmethod
    def sample(
        self, decision: Decision, settings: DetectorSettings
    ) -> tuple[np.ndarray, Scaling | None]:
        """Return rows that hold a fit's sample, and the table's scaling unless they are all."""


class InMemory(Partitions):
    """Runs the stages here and now, and keeps what they leave: a small file pays for no task."""

    is_whole = True
    range_count = 1

    def __init__(self, cells: Cells, began: float | None = None) -> None:
        super().__init__(began)
        self.partition = Partition(lambda: cells, {}, is_whole=True)
        self.sizes = [cells.data.num_rows]

    @cached_property
    def _is_small(self) -> bool:
        data = self.partition.cells.data
        cells = data.num_rows * data.num_columns
        return max(data.get_total_buffer_size(), 8 * cells) <= _PAUSING_BYTES

    @property
    def names(self) -> Sequence[str]:
        return self.partition.cells.data.column_names

    def pause(self) -> Iterator[None]:
        if self._is_small:
            left = time.perf_counter()
            yield
            self.began += time.perf_counter() - left

    def map(self, stage: Callable[..., T], *arguments: Any, **_: Any) -> Iterator[T]:
        value = stage(self.partition, *arguments)
        self.output = self.partition.output
        yield value

    def map_ranges(
        self, name: str, offsets: Sequence[np.ndarray], calls: Sequence[Callable[[np.ndarray], T]]
    ) -> Iterator[T]:
        yield calls[0](self.partition.arrays[name])

    def call(self, call: Callable[[], T], seconds: float) -> T:
        return call()

    def surveyed(self, sizes: Sequence[int], cells: Cells) -> Cells:
        return self.partition.cells

    def sample(
        self, decision: Decision, settings: DetectorSettings
    ) -> tuple[np.ndarray, Scaling | None]:
        return self.partition.features(decision), None
