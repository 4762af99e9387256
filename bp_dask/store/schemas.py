"""Format 1 of the store: one explicit Arrow schema per table. docs/results.md explains each."""

import pyarrow as pa

FORMAT_VERSION = 1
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
)

INDEX = _schema(**_FIGURES)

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
        column=_TEXT, share=_REAL, value=_TEXT, typical=_TEXT, typical_low=_REAL, typical_high=_REAL
    ),
    cells=pa.map_(_TEXT, _TEXT),
)

TABLES = {
    "runs": RUNS,
    "datasets": DATASETS,
    "results": RESULTS,
    "scores": SCORES,
    "outliers": OUTLIERS,
}
