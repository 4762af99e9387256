"""The store's format: one explicit Arrow schema per table. docs/reference/store.md explains each.

A new column or field is nullable and goes last. Naming it here is enough: reading fills it with
nulls in older files, and the next writer adds it to them. Nothing is ever removed or retyped.
"""

import pyarrow as pa

FORMAT_VERSION = 2
FORMAT_KEY = b"bp_dask_format"
FOOTER = {FORMAT_KEY: str(FORMAT_VERSION)}
METRICS = ("auc", "average_precision", "cc", "detection_rate", "precision", "mcc")

_TEXT, _COUNT, _REAL, _FLAG = pa.string(), pa.int64(), pa.float64(), pa.bool_()
_TIME = pa.timestamp("us", tz="UTC")


def _schema(**fields: pa.DataType) -> pa.Schema:
    return pa.schema(fields, metadata=FOOTER)


def _list_of(**fields: pa.DataType) -> pa.DataType:
    return pa.list_(pa.struct(fields))


_FIGURES = {
    "rows": _COUNT,
    "columns": _COUNT,
    "outliers": _COUNT,
    "outlier_rate": _REAL,
    "threshold": _REAL,
    "missing_values": _COUNT,
    **dict.fromkeys(METRICS, _REAL),
    "read_seconds": _REAL,
    "fit_seconds": _REAL,
    "warnings": pa.list_(_TEXT),
    "result": _TEXT,
    "batch": _TEXT,
    "parts": _COUNT,
}
# Figures that format 1 lacks, and that therefore follow its columns in every table.
_LATER_FIGURES = {"strong_outliers": _COUNT}

RUNS = _schema(
    run=_TEXT,
    status=_TEXT,
    error=_TEXT,
    started=_TIME,
    finished=_TIME,
    seconds=_REAL,
    datasets=_COUNT,
    failed=_COUNT,
    reused=_COUNT,
    rows=_COUNT,
    outliers=_COUNT,
    sources=pa.list_(_TEXT),
    method=_TEXT,
    seed=_COUNT,
    settings=_TEXT,
    versions=_TEXT,
    strong_outliers=_COUNT,
    series=_COUNT,
    learning=_COUNT,
)

DATASETS = _schema(
    dataset=_TEXT,
    status=_TEXT,
    error=_TEXT,
    reused=_FLAG,
    method=_TEXT,
    **_FIGURES,
    run=_TEXT,
    settings=_TEXT,
    source=_TEXT,
    stamp=_TEXT,
    fingerprint=_TEXT,
    **_LATER_FIGURES,
    series=_TEXT,
)

RESULTS = _schema(
    **_FIGURES,
    column_roles=_list_of(column=_TEXT, role=_TEXT, reason=_TEXT, missing_values=_COUNT),
    histogram=pa.struct({"low": _REAL, "high": _REAL, "counts": pa.list_(_COUNT)}),
    view=pa.struct(
        {
            "x_label": _TEXT,
            "y_label": _TEXT,
            "x": pa.list_(pa.float32()),
            "y": pa.list_(pa.float32()),
            "row": pa.list_(_COUNT),
            "outlier": pa.list_(_FLAG),
        }
    ),
    **_LATER_FIGURES,
    profile=pa.binary(),
    ordinary=pa.struct({"cells": _TEXT, "readings": pa.list_(_TEXT)}),
)

INDEX = _schema(**_FIGURES, **_LATER_FIGURES)

SCORES = _schema(
    batch=_TEXT, result=_TEXT, row=_COUNT, id=_TEXT, score=_REAL, outlier=_FLAG, label=_FLAG
)

OUTLIERS = _schema(
    batch=_TEXT,
    result=_TEXT,
    row=_COUNT,
    id=_TEXT,
    score=_REAL,
    label=_FLAG,
    content_hash=_TEXT,
    reasons=_list_of(
        column=_TEXT,
        share=_REAL,
        value=_TEXT,
        typical=_TEXT,
        typical_low=_REAL,
        typical_high=_REAL,
        kind=_TEXT,
        message=_TEXT,
        related=pa.list_(_TEXT),
    ),
    cells=pa.map_(_TEXT, _TEXT),
    severity=_TEXT,
    place=_TEXT,
)

INCIDENTS = _schema(
    dataset=_TEXT,
    kind=_TEXT,
    column=_TEXT,
    message=_TEXT,
    figure=_TEXT,
    value=_REAL,
    low=_REAL,
    high=_REAL,
    nights=_COUNT,
    share=_REAL,
    columns=pa.list_(_TEXT),
    day=pa.date32(),
    series=_TEXT,
    incident=_TEXT,
    run=_TEXT,
    lasting=_FLAG,
    trail=pa.struct(
        {"day": pa.list_(pa.date32()), "value": pa.list_(_REAL), "normal": pa.list_(_FLAG)}
    ),
)

HISTORY = _schema(series=_TEXT, state=_TEXT, offset=_COUNT, past=pa.binary())

TABLES = {
    "runs": RUNS,
    "datasets": DATASETS,
    "results": RESULTS,
    "scores": SCORES,
    "outliers": OUTLIERS,
    "incidents": INCIDENTS,
    "history": HISTORY,
}


def conform(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """A table with exactly this schema: what it lacks, at any depth, is null."""
    if table.schema.equals(schema):
        return table
    columns = [
        pa.chunked_array([_conformed(c, field.type) for c in table[field.name].chunks], field.type)
        if field.name in table.column_names
        else pa.nulls(len(table), field.type)
        for field in schema
    ]
    return pa.table(columns, schema=schema)


def _conformed(array: pa.Array, kind: pa.DataType) -> pa.Array:
    # Only recent versions of Arrow cast a struct to one with further fields.
    if array.type == kind:
        return array
    if pa.types.is_struct(kind):
        present = dict(zip((field.name for field in array.type), array.flatten(), strict=True))
        fields = [
            _conformed(present[field.name], field.type)
            if field.name in present
            else pa.nulls(len(array), field.type)
            for field in kind
        ]
        return pa.StructArray.from_arrays(fields, fields=list(kind), mask=array.is_null())
    if pa.types.is_list(kind):
        # Arrow takes no mask with the offsets of a slice, and joining makes a fresh array.
        array = pa.concat_arrays([array])
        values = _conformed(array.values, kind.value_type)
        return pa.ListArray.from_arrays(array.offsets, values, kind, mask=array.is_null())
    return array.cast(kind)
