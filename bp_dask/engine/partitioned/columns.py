"""Decide the columns of a table in partitions from all its rows, as a scan in memory does."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from bp_dask.engine.partitioned.crew import Crew, piece_job
from bp_dask.engine.partitioned.repeats import overlapping, with_repeats
from bp_dask.errors import DatasetError
from bp_dask.tables.cells import Cells
from bp_dask.tables.columns.decision import Decision, decide
from bp_dask.tables.columns.marks import table_mark
from bp_dask.tables.columns.survey import Survey, merge
from bp_dask.tables.options import ReadOptions
from bp_dask.tables.partitions.pieces import Piece, Records
from bp_dask.tables.plan import Plan
from bp_dask.tables.table import survey

_ALIKE_WARNINGS = 3


def decide_columns(
    crew: Crew,
    pieces: Sequence[Piece],
    warnings: Sequence[str],
    options: ReadOptions,
    plan: Plan | None,
) -> tuple[Decision, list[Piece], np.ndarray]:
    """Return the decision without its ranges, the pieces that have rows, and their first rows."""
    whole, sizes, doubtful = _survey(crew, pieces, options)
    pieces = [piece for piece, rows in zip(pieces, sizes, strict=True) if rows]
    starts = np.cumsum([0, *filter(None, sizes)])
    cells = replace(whole.cells, warnings=_condensed([*warnings, *whole.cells.warnings]))
    if any(piece.label or isinstance(piece, Records) for piece in pieces):
        cells = replace(cells, locate=_locator(pieces, starts))
    whole = replace(whole, cells=cells)
    decision = decide(whole, options, plan)
    if plan is None:
        decision = decide(with_repeats(crew, pieces, whole, decision, doubtful), options)
    return decision, pieces, starts


def _survey(
    crew: Crew, pieces: Sequence[Piece], options: ReadOptions
) -> tuple[Survey, list[int], set[int]]:
    """Return the merged survey, each piece's rows, and the columns that may hide repeats."""
    jobs = [piece_job(partial(_examine, options, piece), piece) for piece in pieces]
    sizes: list[int] = []
    whole: Survey | None = None
    doubtful: set[int] = set()
    early: dict[int, Survey] = {}
    marks: dict[str, set[str | None]] = defaultdict(set)
    for number, found in crew.each("survey", jobs, 0.1):
        early[number] = found
        marks[pieces[number].label].add(table_mark(found))
        while len(sizes) in early:
            following = early.pop(len(sizes))
            sizes.append(following.rows)
            doubtful |= overlapping(whole, following) if whole else set()
            whole = merge([whole, following]) if whole else following
    assert whole is not None
    if not options.decimal:
        _check_one_mark(marks)
    return whole, sizes, doubtful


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
