"""Encode: turn the cells into features, and find each column's median and typical range."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from bp_dask.pipeline import quantiles
from bp_dask.pipeline.partitions import CELLS, FEATURES, InMemory, Partition, Partitions
from bp_dask.pipeline.survey import survey
from bp_dask.sources.source import Source
from bp_dask.tables.cells import Cells
from bp_dask.tables.columns.decision import Decision
from bp_dask.tables.columns.features import raw_feature, with_quantiles
from bp_dask.tables.columns.remarks import nothing_to_score
from bp_dask.tables.columns.statistics import QUANTILES
from bp_dask.tables.options import ReadOptions
from bp_dask.tables.plan import Plan
from bp_dask.tables.table import Table

_DEFAULTS = ReadOptions()
_BLOCK_ROWS = 8192


def encode(table: Partitions, decision: Decision) -> Decision:
    """Have each partition keep its features. Return the decision with its ranges."""
    if not decision.features:
        next(table.map(_refuse, decision, reads=[CELLS], only=[0]))
    return with_ranges(table, decision)


def with_ranges(table: Partitions, decision: Decision) -> Decision:
    """Like `encode`, also for a table without features."""
    used = [decision.columns[position] for position in decision.features]
    # A reference's ranges stand, and a category has none.
    ranged = [] if decision.reference else [i for i, c in enumerate(used) if c.role != "category"]
    looks = table.map(encode_partition, decision, ranged, reads=[CELLS], share=0.1)
    view = partial(_columns, ranged)
    found = quantiles.settled(table, quantiles.gathered(table, looks), QUANTILES, view, FEATURES)
    columns = list(decision.columns)
    for place, values in zip(ranged, found, strict=True):
        columns[decision.features[place]] = with_quantiles(used[place], *map(float, values))
    return replace(decision, columns=tuple(columns))


def encode_partition(
    part: Partition, decision: Decision, ranged: Sequence[int]
) -> list[quantiles.Look]:
    """Keep the features. The `ranged` ones keep their gaps until their medians are known."""
    cells, values, positions = part.cells, part.values, decision.features
    raw = part.each(lambda i: raw_feature(cells, values[i], decision.columns[i]), positions)
    # A missing level counts as the most frequent one, whose rarity is 0.
    fills = np.array([decision.columns[position].fill or 0.0 for position in positions])
    fills[list(ranged)] = np.nan
    part.keep(FEATURES, _matrix(part, raw, fills))
    if not part.is_whole:
        return quantiles.first_look(part, [raw[i] for i in ranged], QUANTILES)

    def look(i: int) -> quantiles.Look:
        if np.isnan(raw[i][0]) and np.isnan(raw[i]).all():  # A sample of a nearly empty column.
            return [0.0] * len(QUANTILES)
        # The survey of a short table has come upon most of them already.
        return values[positions[i]].quantiles or quantiles.first_look(part, [raw[i]], QUANTILES)[0]

    return part.each(look, ranged)


def read_table(source: Source, options: ReadOptions = _DEFAULTS, plan: Plan | None = None) -> Table:
    """Read, survey and encode a whole source. A reference's `plan` decides the features."""
    return build_table(source.read(options), options, plan)


def build_table(cells: Cells, options: ReadOptions = _DEFAULTS, plan: Plan | None = None) -> Table:
    """Survey and encode cells in memory."""
    table = InMemory(cells)
    return table_of(table.partition, encode(table, survey(table, options, plan)))


def table_of(part: Partition, decision: Decision) -> Table:
    """Return a partition's features, with the way back to its cells."""
    if FEATURES not in part.arrays:  # To encode again is quicker than to keep a copy of the table.
        encode_partition(part, decision, [])
        del part.kept[FEATURES]
    return Table(part.features(decision), decision, part.cells, part.values)


def _refuse(part: Partition, decision: Decision) -> None:
    raise part.cells.error(nothing_to_score(decision.columns))


def _matrix(part: Partition, features: Sequence[np.ndarray], fills: np.ndarray) -> np.ndarray:
    rows = part.cells.data.num_rows
    # Arrow's pool holds memory that parsing has just freed; fresh pages cost more than the copy.
    memory = pa.allocate_buffer(8 * rows * len(features))
    X = np.frombuffer(memory, np.float64).reshape(rows, len(features))
    filled = not np.isnan(fills).all()

    def copy(start: int) -> None:
        # Block by block, because writing a whole column of X at once misses the cache.
        block = X[start : start + _BLOCK_ROWS]
        for place, feature in enumerate(features):
            block[:, place] = feature[start : start + _BLOCK_ROWS]
        if filled and np.count_nonzero(gaps := np.isnan(block)):
            np.copyto(block, fills, where=gaps)

    part.each(copy, range(0, rows, _BLOCK_ROWS))
    return X


def _columns(ranged: Sequence[int], part: Partition) -> list[np.ndarray]:
    return [part.arrays[FEATURES][:, place] for place in ranged]
