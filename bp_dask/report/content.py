"""What the report says, gathered from the store alone and bounded in size."""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import pyarrow as pa
from jinja2.utils import htmlsafe_json_dumps

from bp_dask.store import wording
from bp_dask.store.reader import Dataset, read_details, read_rows, top_rows
from bp_dask.store.results import Results
from bp_dask.store.series import date_order, series_of
from bp_dask.store.wording import clipped
from bp_dask.tables.plan import FEATURE_ROLES

HISTORY_RUNS = 30
TOP_ROWS = 8
# Plots and rows are included, the most pressing datasets first, until they weigh this much.
DETAIL_BYTES = 11_000_000
_DETAIL_STEP = 500
_ROW_COLUMNS = ["row", "id", "score", "reasons"]


def page_data(results: Results) -> dict[str, Any]:
    """The data behind the table and the plots. Datasets come most pressing first."""
    comparison = results.compare()
    kinds: dict[str, list[str]] = {}
    if results.previous_run:
        for change in comparison.changes:
            kinds.setdefault(change.dataset, []).append(change.change)
    new = {d["dataset"]: comparison.count_new(d) for d in results.select() if d["dataset"] in kinds}
    datasets = sorted(
        results.select(),
        key=lambda d: (
            "rate_jump" not in kinds.get(d["dataset"], ()),
            -new.get(d["dataset"], 0),
            -(d["outlier_rate"] or 0),
        ),
    )
    times, rates = _rates_over_time(results, datasets)
    details = _details(results, datasets)
    return {
        "times": times,
        "datasets": [
            {
                "name": d["dataset"],
                "error": None if d["status"] == "ok" else clipped(wording.describe_error(d), 600),
                "rows": d["rows"],
                "columns": d["columns"],
                "outliers": d["outliers"],
                "rate": _rounded(d["outlier_rate"]),
                "auc": _rounded(d["auc"]),
                "fresh": new.get(d["dataset"], 0),
                "changes": kinds.get(d["dataset"], []),
                "rates": rates[d["dataset"]],
                "detail": details.get(d["dataset"]),
            }
            for d in datasets
        ],
    }


def news(results: Results, data: dict[str, Any]) -> list[dict[str, Any]]:
    """The changes since the run before, by kind. Failures have a section of their own."""
    if results.previous_run is None:
        return []
    details = {dataset["name"]: dataset["detail"] or {} for dataset in data["datasets"]}

    def example(name: str) -> dict[str, Any] | None:
        return next((row for row in details[name].get("top", ()) if row["fresh"]), None)

    return [
        {
            "kind": kind,
            "title": wording.CHANGE_TITLES[kind],
            "is_routine": kind in ("new", "changed", "recovered"),
            "entries": [
                {**c._asdict(), "example": example(c.dataset) if c.rows else None} for c in changes
            ],
        }
        for kind, changes in groupby(results.compare().changes, lambda change: change.change)
        if kind != "newly_failing"
    ]


def _rates_over_time(
    results: Results, datasets: Sequence[Dataset]
) -> tuple[list[str], dict[str, list[float | None]]]:
    """Each dataset's outlier rate in the latest runs; before a dated file came, its series'."""
    shown = {*results.compare().earlier_runs[: HISTORY_RUNS - 1], results.run}
    runs = [run for run in results.store.read_runs().to_pylist() if run["run"] in shown]
    rates: dict[str, list[float | None]] = {dataset["dataset"]: [] for dataset in datasets}
    series = {name: key for name in rates if (key := series_of(name))}
    for run in runs:
        table = results.store.require(f"datasets/{run['run']}", ["dataset", "outlier_rate"])
        then = dict(zip(*table.to_pydict().values(), strict=True))
        latest = {}
        if series.keys() - then.keys():
            latest = {series_of(name): then[name] for name in sorted(then, key=date_order)}
        for name, values in rates.items():
            values.append(_rounded(then.get(name, latest.get(series.get(name, "")))))
    return [f"{run['started']:%Y-%m-%d %H:%M}" for run in runs], rates


def _details(results: Results, datasets: Sequence[Dataset]) -> dict[str, dict[str, Any]]:
    scanned = [dataset for dataset in datasets if dataset["status"] == "ok"]
    details: dict[str, dict[str, Any]] = {}
    size = 0
    for start in range(0, len(scanned), _DETAIL_STEP):
        some = scanned[start : start + _DETAIL_STEP]
        stored = read_details(results.store, some, ["column_roles", "histogram", "view"])
        rows = _top_rows(results, some)
        for dataset in some:
            detail = _detail(dataset, stored[dataset["result"]], rows.get(dataset["dataset"], []))
            size += len(htmlsafe_json_dumps(detail, separators=(",", ":")))
            if size > DETAIL_BYTES:
                return details
            details[dataset["dataset"]] = detail
    return details


def _top_rows(results: Results, datasets: Sequence[Dataset]) -> dict[str, list[dict[str, Any]]]:
    """Each dataset's highest-scoring rows, and its highest-scoring new ones."""
    top = top_rows(read_rows(results.store, "outliers", datasets, _ROW_COLUMNS), TOP_ROWS)
    fresh: dict[str, pa.Table] = {}
    if results.previous_run:
        fresh = top_rows(results.compare().new_outliers(_ROW_COLUMNS, datasets), TOP_ROWS)
    found = {}
    for name, table in top.items():
        rows = {row["row"]: _row(row, False) for row in table.to_pylist()}
        if name in fresh:
            rows |= {row["row"]: _row(row, True) for row in fresh[name].to_pylist()}
        found[name] = list(rows.values())
    return found


def _row(row: dict[str, Any], is_fresh: bool) -> dict[str, Any]:
    return {
        "row": row["row"],
        "id": row["id"] and clipped(row["id"], 60),
        "score": _rounded(row["score"]),
        "fresh": is_fresh,
        "why": [
            [
                clipped(reason["column"], 60),
                wording.describe_value(reason["value"] or "(missing)"),
                clipped(reason["typical"] or "", 60),
                round(100 * reason["share"]),
            ]
            for reason in row["reasons"]
        ],
    }


def _detail(dataset: Dataset, stored: dict[str, Any], top: list[dict[str, Any]]) -> dict[str, Any]:
    left_out = [
        f"{clipped(column['column'], 40)} ({clipped(column['reason'], 60)})"
        for column in stored["column_roles"]
        if column["role"] not in (*FEATURE_ROLES, "id", "label")
    ]
    return {
        "threshold": _rounded(dataset["threshold"], 12),
        "metrics": ", ".join(
            f"{title} {dataset[name]:.3f}"
            for name, title in wording.METRIC_TITLES.items()
            if dataset[name] is not None
        ),
        "leftOut": wording.some_of(left_out, 8),
        "missing": dataset["missing_values"],
        "warnings": [clipped(warning, 300) for warning in dataset["warnings"][:5]],
        "histogram": stored["histogram"],
        "view": stored["view"] and _view(stored["view"]),
        "top": top,
    }


def _view(view: dict[str, Any]) -> dict[str, Any]:
    """Points on a 256 x 256 grid: usual rows as hexadecimal pairs, flagged ones with their row."""
    points = list(
        zip(_grid(view["x"]), _grid(view["y"]), view["row"], view["outlier"], strict=True)
    )
    return {
        "labels": [clipped(view[label], 40) for label in ("x_label", "y_label")],
        "usual": "".join(f"{x:02x}{y:02x}" for x, y, _, outlier in points if not outlier),
        "flagged": [[x, y, row] for x, y, row, outlier in points if outlier],
    }


def _grid(values: list[float]) -> list[int]:
    low, high = min(values), max(values)
    return [round(255 * (value - low) / (high - low)) if high > low else 128 for value in values]


def _rounded(value: float | None, digits: int = 4) -> float | None:
    return float(f"{value:.{digits}g}") if value is not None and math.isfinite(value) else None
