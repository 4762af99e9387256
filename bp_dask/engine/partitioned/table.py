"""A table in partitions: its columns are decided once, and its features wait in temporary files."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import repeat
from typing import Any

import numpy as np

from bp_dask.engine.partitioned.crew import Crew, Job, Saving
from bp_dask.engine.partitioned.quantiles import Sketch, Window, exact_quantiles, merged, sketches
from bp_dask.engine.partitioned.scratch import Scratch
from bp_dask.errors import DatasetError
from bp_dask.tables.cells import Cells
from bp_dask.tables.columns.decision import Decision, decide
from bp_dask.tables.columns.marks import table_mark
from bp_dask.tables.columns.statistics import QUANTILES
from bp_dask.tables.columns.survey import Survey, merge
from bp_dask.tables.options import ReadOptions
from bp_dask.tables.partitions.pieces import Piece
from bp_dask.tables.plan import Plan
from bp_dask.tables.table import encode, ranged, survey, with_ranges

_SURVEYS_HELD = 64
_ALIKE_WARNINGS = 3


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
    whole, sizes = _survey(crew, pieces, options)
    pieces = [piece for piece, rows in zip(pieces, sizes, strict=True) if rows]
    starts = np.cumsum([0, *filter(None, sizes)])
    cells = replace(whole.cells, warnings=_condensed([*warnings, *whole.cells.warnings]))
    if pieces and _has_places(pieces[0]):
        cells = replace(cells, locate=_locator(pieces, starts))
    decision = decide(replace(whole, cells=cells), options, plan)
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


def piece_job(call: Callable[[Any], Any], piece: Piece) -> Job:
    """Return the job that applies `call` to what a piece fetches."""
    return Job(call, piece.fetch, 0.01 + piece.nbytes / 1e8, piece.nbytes)


def _survey(crew: Crew, pieces: Sequence[Piece], options: ReadOptions) -> tuple[Survey, list[int]]:
    jobs = [piece_job(partial(_examine, options, piece), piece) for piece in pieces]
    sizes: list[int] = []
    held: list[Survey] = []
    early: dict[int, Survey] = {}
    marks: dict[str, set[str | None]] = defaultdict(set)
    for number, found in crew.each("survey", jobs, 0.1):
        early[number] = found
        marks[pieces[number].path].add(table_mark(found))
        while len(sizes) in early:
            held.append(early.pop(len(sizes)))
            sizes.append(held[-1].rows)
            held = [merge(held)] if len(held) > _SURVEYS_HELD else held
    if not options.decimal:
        _check_one_mark(marks)
    return merge(held), sizes


def _check_one_mark(marks: Mapping[str, set[str | None]]) -> None:
    """A column is read with one decimal mark throughout, so files that differ would be misread."""
    point, comma = ([path for path in marks if marks[path] - {None} == {mark}] for mark in ".,")
    if point and comma:
        raise DatasetError(
            f"{min(point)} has decimal points and {min(comma)} has decimal commas. "
            "Export them alike, or scan them one by one"
        )


def _examine(options: ReadOptions, piece: Piece, fetched: Any) -> Survey:
    found = survey(piece.cells(fetched), options)
    # The whole table's messages are worded from these cells, with the whole table's row numbers.
    cells = found.cells
    return replace(found, cells=Cells(cells.name, cells.data, "", cells.warnings, cells.decimal))


def _has_places(piece: Piece) -> bool:
    return bool(piece.path) or hasattr(piece, "line")


def _locator(pieces: Sequence[Piece], starts: np.ndarray) -> Callable[[int], str]:
    """Find a row's place in its file by reading its piece again: only messages ask for it."""

    @cache
    def locate(row: int) -> str:
        number = int(np.searchsorted(starts, row, "right")) - 1
        piece = pieces[number]
        return piece.cells(piece.fetch()).place(row - int(starts[number]))

    return locate


def _condensed(warnings: Sequence[str]) -> tuple[str, ...]:
    """Keep a few of the warnings that partition after partition repeats with other numbers."""
    kinds: dict[str, list[str]] = {}
    for text in warnings:
        kinds.setdefault(re.sub(r"[\d,]+|s, the first", "", text), []).append(text)
    kept = []
    for texts in kinds.values():
        kept += texts[:_ALIKE_WARNINGS]
        if (more := len(texts) - _ALIKE_WARNINGS) > 0:
            kept[-1] += f" (and likewise in {more:,} more partition{'s' if more > 1 else ''})"
    return tuple(kept)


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
