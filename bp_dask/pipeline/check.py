"""Fit the default detector: one sample of cells, and counts over all rows if it has levels."""

import hashlib
import re
from collections.abc import Generator, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from bp_dask.checks.model import Counts, Draft, sample_size
from bp_dask.checks.views import Sheet
from bp_dask.estimators.detector import Fit, fit_checked
from bp_dask.estimators.sampling import column_marks, drawn_keys, is_fair, row_keys
from bp_dask.estimators.settings import DetectorSettings, estimate_seconds
from bp_dask.pipeline import sample
from bp_dask.pipeline.encode import with_ranges
from bp_dask.pipeline.partitions import CELLS, InMemory, Partition, Partitions
from bp_dask.tables.cells import Cells
from bp_dask.tables.columns.conversion import as_text
from bp_dask.tables.columns.decision import Decision
from bp_dask.tables.columns.sheets import field_of, is_checked, stand_ins

_BLOCK_CELLS = 1 << 16
_CELLS_ALONE = (
    "no column holds numbers or categories, so cells are checked but not rows as a whole. "
    "If the file was misread, give --delimiter or --header"
)
_UNNAMED = re.compile(r"(column_\d+)?")


class _Drawn(NamedTuple):
    keys: np.ndarray
    cells: Cells


def fit_on_sample(
    table: Partitions, decision: Decision, settings: DetectorSettings, is_reference: bool
) -> Generator[None, None, tuple[Decision, Fit]]:
    """Return the decision with its ranges, and the fit; with scores if the sample is the table."""
    positions = [i for i, column in enumerate(decision.columns) if is_checked(column)]
    size = max(sample_size(len(positions)), settings.max_samples or 0)
    if isinstance(table, InMemory) and table.rows <= size:
        few = table
    else:
        few = InMemory(_draw(table, decision, positions, size))
    decision, drawn = with_ranges(few, decision), few.partition
    fields = [field_of(drawn.values[i], decision.columns[i]) for i in positions]
    sheet, X = drawn.sheet(decision, fields), drawn.features(decision)
    seconds = estimate_seconds(settings, *X.shape)
    draft = table.call(partial(Draft.fit, fields, sheet), seconds)
    yield from table.pause()
    counts = None
    if draft.wants_all_rows and table.rows > size:
        counts = reduce(Counts.merged, table.map(_count, decision, draft, reads=[CELLS], share=0.1))
    features = np.searchsorted(positions, decision.features)
    call = partial(
        _fit, settings, draft, counts, table.rows, sheet, X, features, decision.indicator
    )
    detector, scores, *_ = table.call(call, seconds)
    if is_reference and detector.judge:
        detector = replace(detector, judge=detector.judge.for_new_rows())
    warnings = [] if decision.features else [_CELLS_ALONE]
    known = few is table and not is_reference
    return decision, Fit(detector, scores if known else np.empty(0), warnings)


def _fit(
    settings: DetectorSettings,
    draft: Draft,
    counts: Counts | None,
    rows: int,
    sheet: Sheet,
    X: np.ndarray,
    features: np.ndarray,
    indicator: np.ndarray,
) -> Fit:
    checks = draft.finish(counts or draft.count(sheet), rows)
    return fit_checked(settings, checks, sheet, X, features, indicator)


def _count(part: Partition, decision: Decision, draft: Draft) -> Counts:
    return draft.count(part.sheet(decision, draft.fields))


def _draw(table: Partitions, decision: Decision, positions: Sequence[int], size: int) -> Cells:
    """Return the same rows however the table is cut, and in whatever order it is."""
    if table.rows <= size:
        return _joined(list(table.map(_take, np.arange(table.rows), reads=[CELLS])))
    names = [decision.columns[position].name for position in positions]
    if all(map(_UNNAMED.fullmatch, names)):  # Then only its values tell a column from the others.
        marks = reduce(np.add, table.map(_marks, decision, positions, reads=[CELLS]))
    else:
        digests = b"".join(
            hashlib.blake2b(name.encode(), digest_size=16).digest() for name in names
        )
        marks = np.frombuffer(digests, "<u8").reshape(-1, 2).T
    keys = partial(_keys, decision, positions, marks)
    drawn = list(table.map(_draw_part, keys, size, table.rows, reads=[CELLS], share=0.1))
    _, first = np.unique(np.concatenate([each.keys for each in drawn]), return_index=True)
    if is_fair(len(first), size):
        cells = _joined([each.cells for each in drawn])
        return replace(cells, data=cells.data.take(first))
    rows = sample.lowest_rows(table, keys, size)
    return _joined(list(table.map(_take, rows, reads=[CELLS], only=sample.holders(table, rows))))


def _columns(part: Partition, decision: Decision, positions: Sequence[int]) -> list[np.ndarray]:
    return part.each(lambda i: stand_ins(part.values[i], decision.columns[i]), positions)


def _marks(part: Partition, decision: Decision, positions: Sequence[int]) -> np.ndarray:
    columns = _columns(part, decision, positions)
    return np.hstack([column_marks(column[:, None]) for column in columns])


def _keys(
    decision: Decision, positions: Sequence[int], marks: np.ndarray, part: Partition
) -> np.ndarray:
    columns, step = _columns(part, decision, positions), max(_BLOCK_CELLS // len(positions), 1024)

    def keys(first: int) -> np.ndarray:
        return row_keys(np.column_stack([each[first : first + step] for each in columns]), 0, marks)

    return np.concatenate(part.each(keys, range(0, len(columns[0]), step)))


def _draw_part(part: Partition, keys: sample.Keys, size: int, rows: int) -> _Drawn:
    found = keys(part)
    drawn = drawn_keys(found, size, rows)
    return _Drawn(found[drawn], _take(part, drawn + part.first_row))


def _take(part: Partition, rows: np.ndarray) -> Cells:
    cells, own = part.cells, rows - part.first_row
    data = cells.data.take(own[(own >= 0) & (own < cells.data.num_rows)])
    return Cells(cells.name, data, decimal=cells.decimal, first_row=None)


def _joined(parts: Sequence[Cells]) -> Cells:
    columns = []
    for pieces in zip(*(each.data.columns for each in parts), strict=True):
        # A reader may have found only numbers in one part of a column, and a word in another.
        alike = pieces if len({each.type for each in pieces}) == 1 else map(as_text, pieces)
        tables = [pa.table([each], [""]) for each in alike]
        columns.append(pa.concat_tables(tables).column(0))
    return replace(parts[0], data=pa.table(columns, parts[0].data.column_names).combine_chunks())
