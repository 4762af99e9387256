"""Whether whole numbers repeat across partitions, which tells a key from a measurement."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bp_dask.engine.partitioned import tallies
from bp_dask.engine.partitioned.crew import Crew, Saving, piece_job
from bp_dask.engine.partitioned.scratch import Scratch
from bp_dask.estimators.sampling import draws
from bp_dask.tables.columns.decision import Decision
from bp_dask.tables.columns.survey import Survey
from bp_dask.tables.partitions.pieces import Piece
from bp_dask.tables.table import numbers

_TALLY = np.dtype(np.uint64)


def overlapping(before: Survey, after: Survey) -> set[int]:
    """Return the columns whose numbers do not simply go on rising from one survey to the next."""
    return {
        position
        for position, (a, b) in enumerate(zip(before.profiles, after.profiles, strict=True))
        if any(b.numbers[mark].low <= a.numbers[mark].high for mark in a.numbers)
    }


def with_repeats(
    crew: Crew, pieces: Sequence[Piece], survey: Survey, decision: Decision, doubtful: set[int]
) -> Survey:
    """Correct the survey where a `doubtful` column was taken for a key, but has repeats."""
    profiles = list(survey.profiles)
    for position in sorted(doubtful):
        column, profile = decision.columns[position], profiles[position]
        seen = profile.numbers[column.decimal]
        taken_for_key = column.role == "identifier" and seen.found and not seen.repeats
        if taken_for_key and _has_repeats(crew, pieces, decision, position, survey.rows):
            found = {mark: each._replace(repeats=True) for mark, each in profile.numbers.items()}
            profiles[position] = profile._replace(numbers=found)
    return replace(survey, profiles=tuple(profiles))


def _has_repeats(
    crew: Crew, pieces: Sequence[Piece], decision: Decision, position: int, rows: int
) -> bool:
    count = tallies.range_count(crew, rows)
    tally = partial(_tally, crew.scratch, decision, position, tallies.hash_edges(count))
    jobs = [piece_job(partial(tally, i, piece), piece) for i, piece in enumerate(pieces)]
    places = crew.all("values", jobs)
    jobs = tallies.range_jobs(crew.scratch, "values", _TALLY, places, [_any_twice] * count)
    return any(crew.all("repeats", jobs))


def _tally(
    scratch: Scratch,
    decision: Decision,
    position: int,
    edges: np.ndarray,
    number: int,
    piece: Piece,
    fetched: Any,
) -> Saving:
    values = numbers(piece.cells(fetched), decision, position)
    # Beyond 2**53 different keys fall on one float.
    bits = (values[np.abs(values) < 2.0**53] + 0.0).view(np.uint64)
    keys = np.sort(draws(bits, np.zeros_like(bits)))  # One to one, and evenly spread.
    save = partial(scratch.put_array, f"values-{number}", keys)
    return Saving(tallies.offsets(keys, edges), save)


def _any_twice(keys: np.ndarray) -> bool:
    return len(tallies.run_starts(np.sort(keys))) < len(keys)
