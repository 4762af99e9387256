"""Turning a table, its scores and the detector that gave them into a result to store."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from bp_dask.estimators.metrics import label_metrics
from bp_dask.store import schemas, summary
from bp_dask.store.records import Result, ResultInfo, Rows

if TYPE_CHECKING:
    from bp_dask.estimators.detector import Detector
    from bp_dask.tables.plan import Column
    from bp_dask.tables.table import Table

MAX_REASONS = 3
# A column that explains less than this is noise, unless it is the best there is.
MIN_SHARE = 0.05
_CHUNK_CELLS = 500_000
# Writing adds the first two columns, `batch` and `result`.
_SCORES = pa.schema(list(schemas.SCORES)[2:])
_OUTLIERS = pa.schema(list(schemas.OUTLIERS)[2:])
_NO_OUTLIERS = _OUTLIERS.empty_table()
_REASON = list(_OUTLIERS.field("reasons").type.value_type)


def build_result(
    key: str,
    table: Table,
    scores: np.ndarray,
    detector: Detector,
    *,
    read_seconds: float | None = None,
    fit_seconds: float | None = None,
    warnings: Sequence[str] = (),
) -> Result:
    """Everything that is stored about a table that fits in memory."""
    threshold = float(detector.threshold)
    flags = scores > threshold
    figures: dict[str, Any] = column_figures(table.columns)
    if table.labels is not None:
        figures |= label_metrics(table.labels, scores, flags)
    info = ResultInfo(
        result=key,
        rows=len(scores),
        outliers=int(flags.sum()),
        threshold=threshold,
        read_seconds=read_seconds,
        fit_seconds=fit_seconds,
        warnings=[*table.warnings, *warnings],
        **figures,
    )
    return Result(
        info,
        build_rows(table, scores, detector),
        column_roles(table.columns),
        summary.histogram(scores, threshold),
        summary.view(table.X, scores, threshold, table.rows, table.feature_columns),
    )


def column_figures(columns: Sequence[Column]) -> dict[str, int]:
    """The fields of a `ResultInfo` that follow from the columns alone."""
    used = [column for column in columns if column.is_feature]
    return {"columns": len(used), "missing_values": sum(column.missing for column in used)}


def column_roles(columns: Sequence[Column]) -> list[dict[str, Any]]:
    return [
        {"column": c.name, "role": c.role, "reason": c.reason, "missing_values": c.missing}
        for c in columns
    ]


def build_rows(table: Table, scores: np.ndarray, detector: Detector, first_row: int = 0) -> Rows:
    """The per-row tables of a table, or of the part of one that starts at `first_row`."""
    flags = scores > detector.threshold
    ids = pa.nulls(len(scores), pa.string()) if table.ids is None else table.ids
    labels = pa.nulls(len(scores), pa.bool_()) if table.labels is None else table.labels
    every = pa.table([table.rows + first_row, ids, scores, flags, labels], schema=_SCORES)
    flagged = np.flatnonzero(flags)
    # Against a reference a whole file can be flagged, so bound the working memory.
    step = max(1, _CHUNK_CELLS // max(len(table.columns), table.X.shape[1]))
    chunks = (flagged[start : start + step] for start in range(0, len(flagged), step))
    details = [_details(table, detector, every, positions) for positions in chunks]
    return Rows(every, pa.concat_tables(details or [_NO_OUTLIERS]))


def _details(table: Table, detector: Detector, every: pa.Table, positions: np.ndarray) -> pa.Table:
    cells = table.original_text(positions)
    height, width = cells.shape
    # All cells in one array, row by row, so that the rest costs the same few calls at any width.
    flat = pa.concat_arrays([chunk for column in cells.columns for chunk in column.chunks])
    flat = flat.take(np.arange(height * width).reshape(width, height).T.ravel())
    names = pa.array(cells.column_names, pa.string())
    offsets = np.arange(height + 1, dtype=np.int32) * width
    columns = [
        *every.select(["row", "id", "score", "label"]).take(positions).columns,
        table.row_hashes(positions),
        _reasons(table, detector.explain(table.X[positions]), names, flat),
        pa.MapArray.from_arrays(offsets, names.take(np.tile(np.arange(width), height)), flat),
    ]
    return pa.table(columns, schema=_OUTLIERS)


def _reasons(table: Table, shares: np.ndarray, names: pa.Array, cells: pa.Array) -> pa.Array:
    """For each row, the columns with the largest shares of its score."""
    place = {column.name: index for index, column in enumerate(table.columns)}
    used = np.array([place[name] for name in table.feature_columns])
    ranks = np.argsort(-shares, axis=1, kind="stable")[:, :MAX_REASONS]
    top = np.take_along_axis(shares, ranks, axis=1)
    kept = top >= MIN_SHARE
    kept[:, 0] = True
    rows, columns = np.nonzero(kept)[0], used[ranks[kept]]
    # Against a reference, what these call typical is typical of the reference.
    usual = table.columns
    fields = [
        names.take(columns),
        pa.array(top[kept]),
        cells.take(rows * len(names) + columns),
        pa.array([column.typical for column in usual], pa.string()).take(columns),
        pa.array([column.low for column in usual], pa.float64()).take(columns),
        pa.array([column.high for column in usual], pa.float64()).take(columns),
    ]
    offsets = np.concatenate([[0], np.cumsum(kept.sum(axis=1))]).astype(np.int32)
    return pa.ListArray.from_arrays(offsets, pa.StructArray.from_arrays(fields, fields=_REASON))
