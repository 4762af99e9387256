"""Some rows that are not flagged, kept so that a report can show what the others differ from."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bp_dask.store.ordinary import Ordinary
from bp_dask.tables.plan import Column
from bp_dask.tables.table import Table

MOST_ROWS, FEWEST_ROWS, MOST_CELLS = 300, 8, 10_000
LONGEST_CELL = 120


def draw(table: Table, flags: np.ndarray, first_row: int, total_rows: int) -> pa.Array | None:
    """One partition's share, row by row. Rows are drawn by their place in the whole table."""
    if len(flags) == total_rows and not flags.any():
        return None
    size = min(max(MOST_CELLS // len(table.columns), FEWEST_ROWS), MOST_ROWS, total_rows)
    edges = np.arange(size + 1) * total_rows // size
    # Even steps would keep to one phase of a table whose rows come in a cycle.
    rows = edges[:-1] + (np.diff(edges) * _offsets()[:size]).astype(np.int64) - first_row
    rows = rows[(rows >= 0) & (rows < len(flags))]
    if not len(rows := rows[~flags[rows]]):
        return None
    cells = table.flat_text(rows)
    if np.diff(np.frombuffer(cells.buffers()[1], np.int32, len(cells) + 1)).max() > LONGEST_CELL:
        return pc.utf8_slice_codeunits(cells, 0, LONGEST_CELL)
    return cells


def packed(shares: Sequence[pa.Array], columns: Sequence[Column]) -> dict[str, Any] | None:
    """The partitions' shares as the store keeps them."""
    if not shares:
        return None
    return Ordinary(pa.concat_arrays(shares), [column.reading for column in columns]).stored()


@cache
def _offsets() -> np.ndarray:
    return np.random.default_rng(0).random(MOST_ROWS)
