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
    from bp_dask.tables.table import Table

MAX_REASONS = 3
# A column that explains less than this is noise, unless it is the best there is.
MIN_SHARE = 0.05
_CHUNK_CELLS = 500_000
# Writing adds the first two columns, `batch` and `result`.
_SCORES = pa.schema(list(schemas.SCORES)[2:])
_OUTLIERS = pa.schema(list(schemas.OUTLIERS)[2:])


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
    metrics: dict[str, Any] = {}
    if table.labels is not None:
        metrics = label_metrics(table.labels, scores, flags)
    info = ResultInfo(
        result=key,
        rows=len(scores),
        columns=len(set(table.feature_columns)),
        outliers=int(flags.sum()),
        threshold=threshold,
        missing_values=sum(column.missing for column in table.columns if column.is_feature),
        read_seconds=read_seconds,
        fit_seconds=fit_seconds,
        warnings=[*table.warnings, *warnings],
        **metrics,
    )
    return Result(
        info,
        build_rows(table, scores, detector),
        column_roles(table),
        summary.histogram(scores, threshold),
        summary.view(table.X, scores, threshold, table.rows, table.feature_columns),
    )


def column_roles(table: Table) -> list[dict[str, Any]]:
    return [
        {"column": c.name, "role": c.role, "reason": c.reason, "missing_values": c.missing}
        for c in table.columns
    ]


def build_rows(table: Table, scores: np.ndarray, detector: Detector, first_row: int = 0) -> Rows:
    """The per-row tables of a table, or of the part of one that starts at `first_row`."""
    flags = scores > detector.threshold
    nothing = pa.nulls(len(scores))
    columns = {
        "row": table.rows + first_row,
        "id": nothing if table.ids is None else table.ids,
        "score": scores,
        "outlier": flags,
        "label": nothing if table.labels is None else table.labels,
    }
    every = pa.table(columns).cast(_SCORES)
    flagged = np.flatnonzero(flags)
    # Against a reference a whole file can be flagged, so bound the Python objects alive at once.
    step = max(1, _CHUNK_CELLS // max(len(table.columns), table.X.shape[1]))
    chunks = (flagged[start : start + step] for start in range(0, len(flagged), step))
    details = [_details(table, detector, every, positions) for positions in chunks]
    return Rows(every, pa.concat_tables(details or [_OUTLIERS.empty_table()]))


def _details(table: Table, detector: Detector, every: pa.Table, positions: np.ndarray) -> pa.Table:
    cells = table.original_cells(positions)
    extra = {
        "content_hash": table.row_hashes(positions),
        "reasons": _reasons(table, detector.explain(table.X[positions]), cells),
        "cells": cells,
    }
    keys = every.select(["row", "id", "score", "label"]).take(positions)
    arrays = [pa.array(values, _OUTLIERS.field(name).type) for name, values in extra.items()]
    return pa.table([*keys.columns, *arrays], schema=_OUTLIERS)


def _reasons(
    table: Table, feature_shares: np.ndarray, cells: list[dict[str, str | None]]
) -> list[list[dict[str, Any]]]:
    # A category has one feature for each level; together they are one reason.
    names, owner = np.unique(np.array(table.feature_columns, object), return_inverse=True)
    shares = np.zeros((len(names), len(cells)))
    np.add.at(shares, owner, feature_shares.T)
    ranks = np.argsort(-shares, axis=0, kind="stable")[:MAX_REASONS]
    top = np.take_along_axis(shares, ranks, axis=0)
    # What is typical comes from the data the model was fitted on, which may be a reference.
    typical = {c.name: c for c in (*table.columns, *table.plan.columns)}
    return [
        [
            {
                "column": name,
                "share": share,
                "value": row.get(name),
                "typical": typical[name].typical,
                "typical_low": typical[name].low,
                "typical_high": typical[name].high,
            }
            for rank, (name, share) in enumerate(zip(row_names, row_shares, strict=True))
            if rank == 0 or share >= MIN_SHARE
        ]
        for row, row_names, row_shares in zip(cells, names[ranks.T], top.T.tolist(), strict=True)
    ]
