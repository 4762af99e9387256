"""Explain: the rows to store, with the reasons and the cells of the flagged ones."""

import numpy as np
import pyarrow as pa

from bp_dask.checks.views import Sheet
from bp_dask.estimators.detector import Detector
from bp_dask.pipeline.reasons import reasons_of
from bp_dask.store import schemas
from bp_dask.store.records import Rows
from bp_dask.tables.table import Table

_CHUNK_CELLS = 500_000
# Writing adds the first two columns, `batch` and `result`.
_SCORES = pa.schema(list(schemas.SCORES)[2:])
_OUTLIERS = pa.schema(list(schemas.OUTLIERS)[2:])
_NO_OUTLIERS = _OUTLIERS.empty_table()


def explain(
    table: Table, sheet: Sheet | None, scores: np.ndarray, detector: Detector, first_row: int
) -> Rows:
    """The per-row tables of the partition that starts at `first_row`."""
    flags = scores > detector.threshold
    ids = pa.nulls(len(scores), pa.string()) if table.ids is None else table.ids
    labels = pa.nulls(len(scores), pa.bool_()) if table.labels is None else table.labels
    every = pa.table([table.rows + first_row, ids, scores, flags, labels], schema=_SCORES)
    flagged = flags.nonzero()[0]
    # Against a reference a whole file can be flagged, so bound the working memory.
    step = max(1, _CHUNK_CELLS // max(len(table.columns), table.X.shape[1]))
    chunks = (flagged[start : start + step] for start in range(0, len(flagged), step))
    details = [_details(table, sheet, detector, every, positions) for positions in chunks]
    return Rows(every, pa.concat_tables(details) if details else _NO_OUTLIERS)


def _details(
    table: Table, sheet: Sheet | None, detector: Detector, every: pa.Table, positions: np.ndarray
) -> pa.Table:
    flat, height, width = table.flat_text(positions), len(positions), len(table.columns)
    names = pa.array([column.name for column in table.columns], pa.string())
    locate = table.cells.locate
    offsets = np.arange(height + 1, dtype=np.int32) * width
    chosen = every.select(["row", "id", "score", "label"]).take(positions)
    columns = [
        *chosen.columns,
        table.row_hashes(positions),
        reasons_of(table, detector, positions, sheet, flat),
        pa.MapArray.from_arrays(offsets, names.take(np.tile(np.arange(width), height)), flat),
        pa.array(detector.severities(chosen["score"].to_numpy()), pa.string()),
        pa.array(map(locate, positions.tolist()) if locate else [None] * height, pa.string()),
    ]
    return pa.table(columns, schema=_OUTLIERS)
