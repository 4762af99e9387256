"""What the report says, gathered from the store alone and bounded in size."""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

from jinja2.utils import htmlsafe_json_dumps

from bp_dask.history.changes import CHANGE_TITLES, describe_error
from bp_dask.history.series import date_order, series_of
from bp_dask.report import groups
from bp_dask.report.sample import Sample
from bp_dask.results import commands, describing
from bp_dask.results.causes import Findings, find_causes, foremost, top_examples
from bp_dask.results.results import Results
from bp_dask.store.reader import Dataset, read_details
from bp_dask.wording import clipped, some_of

HISTORY_RUNS = 30
# The strong findings that the page opens with.
OPENING = 40
# A dataset's causes, and a cause's rows: more of them where there are few datasets.
CAUSES, EXAMPLES, EXAMPLES_OF_FEW, FEW = 60, 5, 30, 50
# Datasets share this much for their rows and plots, the most pressing first.
DETAIL_BYTES = 12_500_000
_DETAIL_STEP = 200
_EXAMPLES_OF_NEWS = 200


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
            *describing.pressing(d),
        ),
    )
    strong = sorted((d for d in datasets if d["strong_outliers"]), key=describing.pressing)
    strong = sorted(strong, key=lambda d: not new.get(d["dataset"]))[:OPENING]
    findings = find_causes(comparison, strong)
    opening = [
        [cause.dataset, findings[cause.dataset].causes.index(cause)]
        for cause in foremost(findings, OPENING, together=False)
        if cause.strong
    ]
    times, rates = _rates_over_time(results, datasets)
    first = {dataset["dataset"] for dataset in strong}
    details = _details(results, sorted(datasets, key=lambda d: d["dataset"] not in first))
    return {
        "opening": opening,
        "hasMore": len(opening) == OPENING,
        "times": times,
        "datasets": [
            {
                "name": d["dataset"],
                "error": None if d["status"] == "ok" else clipped(describe_error(d), 600),
                "rows": d["rows"],
                "outliers": d["outliers"],
                "strong": d["strong_outliers"],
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


def news(results: Results) -> list[dict[str, Any]]:
    """The changes since the run before, by kind. Failures have a section of their own."""
    if results.previous_run is None:
        return []
    changes = results.compare().changes
    with_news = {change.dataset for change in [c for c in changes if c.rows][:_EXAMPLES_OF_NEWS]}
    chosen = [dataset for dataset in results.select() if dataset["dataset"] in with_news]
    examples = {
        name: f"{describing.describe_place(row)}: {describing.describe_reason(row['reasons'][0])}"
        for name, found in find_causes(results.compare(), chosen, only_new=True).items()
        for row in top_examples(found.causes, 1)
    }
    return [
        {
            "kind": kind,
            "title": CHANGE_TITLES[kind],
            "is_routine": kind in ("new", "changed", "recovered"),
            "entries": [
                {**c._asdict(), "example": c.rows and examples.get(c.dataset)} for c in group
            ],
        }
        for kind, group in groupby(changes, lambda change: change.change)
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
    examples = EXAMPLES_OF_FEW if sum(bool(d["outliers"]) for d in scanned) <= FEW else EXAMPLES
    details: dict[str, dict[str, Any]] = {}
    room = DETAIL_BYTES
    for start in range(0, len(scanned), _DETAIL_STEP):
        some = scanned[start : start + _DETAIL_STEP]
        columns = ["column_roles", "histogram", "view", "ordinary"]
        stored = read_details(results.store, some, columns)
        findings = find_causes(results.compare(), some, examples, cells=True)
        for number, dataset in enumerate(some, start):
            # An even share of what is left, and more for those that the page opens with.
            share = room / min(len(scanned) - number, 4 * OPENING if number < OPENING else math.inf)
            found = findings[dataset["dataset"]]
            detail = _detail(results, dataset, stored[dataset["result"]], found, share)
            if (room := room - _size(detail)) < 0:
                return details
            details[dataset["dataset"]] = detail
    return details


def _detail(
    results: Results, dataset: Dataset, stored: Mapping[str, Any], found: Findings, share: float
) -> dict[str, Any]:
    """Every cause has its heading, and as many as fit into `share` bytes have their rows."""
    store, name, causes = str(results.store), dataset["dataset"], found.causes[:CAUSES]
    detail: dict[str, Any] = {
        "threshold": _rounded(dataset["threshold"], 12),
        "metrics": ", ".join(
            f"{title} {dataset[metric]:.3f}"
            for metric, title in describing.METRIC_TITLES.items()
            if dataset[metric] is not None
        ),
        "unchecked": some_of(describing.unchecked(dataset, stored["column_roles"]), 30),
        # Where cells are checked, a missing one is judged as such.
        "missing": dataset["missing_values"] if dataset["strong_outliers"] is None else 0,
        "accepted": found.accepted,
        "warnings": [clipped(warning, 300) for warning in dataset["warnings"][:5]],
        "histogram": stored["histogram"],
        "view": None,
        "causes": [
            groups.heading(cause, commands.accept_cause(store, cause, results.run))
            for cause in causes
        ],
        "moreCauses": len(found.causes) - len(causes),
        "acceptRow": commands.accept_row(store, name, 0, results.run).removesuffix("0"),
        "show": commands.command("show", store, "--run", results.run, "--dataset", name, "--all"),
    }
    share -= _size(detail)
    sample = Sample(stored, causes)
    for number, (cause, group) in enumerate(zip(causes, detail["causes"], strict=True)):
        body = groups.body(cause, sample)
        if (share := share - _size(body)) < 0 and number:
            break
        group["body"] = body
    if share > 0 and stored["view"]:
        detail["view"] = _view(stored["view"])
    return detail


def _size(value: Any) -> int:
    return len(htmlsafe_json_dumps(value, separators=(",", ":")))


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
