"""A table in partitions: its columns are decided once, and its features wait in temporary files."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import repeat
from typing import Any

import numpy as np

from bp_dask.engine.partitioned.columns import decide_columns
from bp_dask.engine.partitioned.crew import Crew, Job, Saving, piece_job
from bp_dask.engine.partitioned.quantiles import Sketch, Window, exact_quantiles, merged, sketches
from bp_dask.engine.partitioned.scratch import Scratch
from bp_dask.tables.columns.decision import Decision
from bp_dask.tables.columns.statistics import QUANTILES
from bp_dask.tables.options import ReadOptions
from bp_dask.tables.partitions.pieces import Piece
from bp_dask.tables.plan import Plan
from bp_dask.tables.table import encode, ranged, with_ranges


@dataclass(frozen=True)
class Partitioned:
    """Partition i holds the rows from `starts[i]` up to `starts[i + 1]`."""

    crew: Crew
    pieces: Sequence[Piece]
    starts: np.ndarray
    decision: Decision

    @property
    def rows(self) -> int:
        return int(self.starts[-1])

    @property
    def sizes(self) -> list[int]:
        """The rows of each partition."""
        return np.diff(self.starts).tolist()

    @property
    def width(self) -> int:
        return len(self.decision.features)

    @property
    def indicator(self) -> np.ndarray:
        """Marks the features of categories."""
        return np.array(
            [self.decision.columns[i].role == "category" for i in self.decision.features]
        )

    def loaders(self) -> list[Callable[[], np.ndarray]]:
        """Return, for each partition, a picklable call that gives its features."""
        used = (self.decision.columns[i] for i in self.decision.features)
        fills = [(column.fill or 0.0) if column.missing else None for column in used]
        return [partial(_load, self.crew.scratch, i, fills) for i in range(len(self.pieces))]

    def jobs(
        self, calls: Iterable[Callable[[np.ndarray], Any]], row_seconds: float = 0
    ) -> list[Job]:
        """Return the jobs that give each partition's features to its call."""
        cost = row_seconds + 1e-8 * self.width
        return [
            Job(call, load, 0.01 + rows * cost, 8 * rows * self.width)
            for load, rows, call in zip(self.loaders(), self.sizes, calls, strict=False)
        ]

    def ask(self, windows: list[Window]) -> Iterator[list[Sketch]]:
        """Yield each partition's sketches of some features."""
        jobs = self.jobs(repeat(partial(_sketch, windows)))
        return (each for _, each in self.crew.each("quantiles", jobs))


def open_table(
    crew: Crew,
    pieces: Sequence[Piece],
    warnings: Sequence[str],
    options: ReadOptions,
    plan: Plan | None,
) -> Partitioned:
    """Decide the columns from all rows, as in memory, and write each partition's features."""
    decision, pieces, starts = decide_columns(crew, pieces, warnings, options, plan)
    wanted = [decision.features.index(i) for i in ranged(decision)] if plan is None else []
    if plan is None:
        # Gaps stay gaps until the medians are known.
        gaps = (replace(c, fill=np.nan) if c.role != "category" else c for c in decision.columns)
        unfilled = replace(decision, columns=tuple(gaps))
    else:
        unfilled = decision
    work = partial(_encode, crew.scratch, unfilled, [Window(column) for column in wanted])
    jobs = [piece_job(partial(work, i, starts[i], piece), piece) for i, piece in enumerate(pieces)]
    first = merged(each for _, each in crew.each("encode", jobs, 0.1))
    table = Partitioned(crew, pieces, starts, unfilled)
    found = exact_quantiles(dict(zip(wanted, first, strict=True)), QUANTILES, table.ask)
    ranges = {decision.features[column]: values for column, values in found.items()}
    return replace(table, decision=with_ranges(decision, ranges))


def _encode(
    scratch: Scratch,
    decision: Decision,
    windows: list[Window],
    number: int,
    first_row: int,
    piece: Piece,
    fetched: Any,
) -> Saving:
    X = encode(piece.cells(fetched, first_row), decision).X
    return Saving(sketches(X.T, windows), partial(scratch.put_array, f"features-{number}", X))


def _load(scratch: Scratch, number: int, fills: Sequence[float | None]) -> np.ndarray:
    X = scratch.get_array(f"features-{number}", np.float64).reshape(-1, len(fills))
    for column, fill in zip(X.T, fills, strict=True):
        if fill is not None:
            column[np.isnan(column)] = fill
    return X


def _sketch(windows: list[Window], X: np.ndarray) -> list[Sketch]:
    return sketches(X.T, windows)
