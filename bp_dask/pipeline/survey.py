"""Survey: examine the cells of all partitions, and decide each column's role from that."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa

from bp_dask.errors import DatasetError
from bp_dask.pipeline import tallies
from bp_dask.pipeline.partitions import CELLS, LONG_ROWS, Partition, Partitions
from bp_dask.tables.cells import Cells
from bp_dask.tables.columns.decision import Decision, decide
from bp_dask.tables.columns.features import raw_feature
from bp_dask.tables.columns.names import Names, clean_names
from bp_dask.tables.columns.roles import UsualRoles
from bp_dask.tables.columns.survey import (
    Profile,
    Survey,
    label_profile,
    merge,
    plain_profiles,
    profile,
    table_mark,
)
from bp_dask.tables.options import ReadOptions
from bp_dask.tables.plan import Column, Plan

_NUMBERS = "numbers"


def survey(
    table: Partitions, options: ReadOptions, plan: Plan | None, usual: UsualRoles | None = None
) -> Decision:
    """Give each column its role, or with a `plan` the role that it has there."""
    whole: Survey | None = None
    sizes: list[int] = []
    doubtful: set[int] = set()
    marks: dict[str, set[str | None]] = defaultdict(set)
    surveys = table.map(examine, options, reads=[CELLS], share=0.1)
    for file, found in zip(table.files, surveys, strict=True):
        sizes.append(found.rows)
        if file and not options.decimal:
            marks[file].add(table_mark(found))
        doubtful |= _overlapping(whole, found) if whole else set()
        whole = merge([whole, found]) if whole else found
    assert whole is not None
    _check_one_mark(marks)
    whole = replace(whole, cells=table.surveyed(sizes, whole.cells))
    decision = decide(whole, options, plan, usual)
    if doubtful and plan is None:
        decision = decide(_with_repeats(table, whole, decision, doubtful), options, None, usual)
    return decision


def examine(part: Partition, options: ReadOptions) -> Survey:
    """Profile each column of one partition."""
    cells, values = part.cells, part.values
    cleaned = clean_names(cells.data.column_names)
    names = Names(cleaned)
    named = {i for name in options.columns for i in names.find(name)}
    implied = [i for i in names.find(cells.label) if i not in named] if cells.label else []
    labels = names.find(options.label) if options.label else implied
    unused = {i for name in (options.id, *options.ignore) if name for i in names.find(name)}
    short = part.is_whole and cells.data.num_rows < LONG_ROWS
    done = plain_profiles(values, cleaned) if short else {}

    def one(i: int) -> Profile:
        if i in labels:
            return label_profile(values[i])
        if i in done:
            return done[i]
        column = values[i].column
        if i in unused:
            return Profile(values[i].kind, len(column), column.null_count)
        return profile(values[i], i in named, not part.is_whole, cleaned[i])

    # A survey travels, so it holds the columns' names and none of their rows.
    empty = pa.Table.from_batches([], cells.data.schema)
    bare = Cells(cells.name, empty, warnings=cells.warnings, decimal=cells.decimal)
    return Survey(bare, tuple(part.each(one, range(len(values)))))


def _check_one_mark(marks: Mapping[str, set[str | None]]) -> None:
    """A column is read with one decimal mark throughout, so files that differ would be misread."""
    point, comma = ([path for path in marks if marks[path] - {None} == {mark}] for mark in ".,")
    if point and comma:
        raise DatasetError(
            f"{min(point)} has decimal points and {min(comma)} has decimal commas. "
            "Export them alike, or scan them one by one"
        )


def _overlapping(before: Survey, after: Survey) -> set[int]:
    """Return the columns whose numbers do not simply go on rising from one survey to the next."""
    return {
        position
        for position, (a, b) in enumerate(zip(before.profiles, after.profiles, strict=True))
        if any(b.numbers[mark].low <= a.numbers[mark].high for mark in a.numbers)
    }


def _with_repeats(
    table: Partitions, survey: Survey, decision: Decision, doubtful: set[int]
) -> Survey:
    """Correct the survey where a column was taken for a key, but repeats across partitions."""
    profiles, edges = list(survey.profiles), tallies.hash_edges(table.range_count)
    for position in sorted(doubtful):
        column, found = decision.columns[position], profiles[position]
        seen = found.numbers[column.decimal]
        if column.role != "identifier" or not seen.found or seen.repeats:
            continue
        offsets = list(table.map(_tally_numbers, position, column, edges, reads=[CELLS]))
        if any(list(table.map_ranges(_NUMBERS, offsets, [_any_twice] * table.range_count))):
            numbers = {mark: each._replace(repeats=True) for mark, each in found.numbers.items()}
            profiles[position] = found._replace(numbers=numbers)
    return replace(survey, profiles=tuple(profiles))


def _tally_numbers(part: Partition, position: int, column: Column, edges: np.ndarray) -> np.ndarray:
    from bp_dask.estimators.sampling import draws

    numbers = raw_feature(part.cells, part.values[position], column)
    # Beyond 2**53 different keys fall on one float.
    bits = (numbers[np.abs(numbers) < 2.0**53] + 0.0).view(np.uint64)
    keys = np.sort(draws(bits, np.zeros_like(bits)))  # One to one, and evenly spread.
    part.keep(_NUMBERS, keys)
    return tallies.offsets(keys, edges)


def _any_twice(keys: np.ndarray) -> bool:
    return len(tallies.run_starts(np.sort(keys))) < len(keys)
