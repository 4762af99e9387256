"""How a run ended: its exit code, its changes in words and its JSON summary."""

import json
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from bp_dask.errors import BPDaskError, UsageError
from bp_dask.history.changes import CHANGE_TITLES
from bp_dask.nightly.alerts import Finding
from bp_dask.urls import redact
from bp_dask.wording import some_of

if TYPE_CHECKING:
    from bp_dask.history.changes import Change
    from bp_dask.results.results import Results

_INCIDENT_KEYS = ["dataset", "kind", "column", "message", "figure", "value", "low", "high"]
_INCIDENT_KEYS += ["nights", "share", "columns", "series", "incident"]
_CAUSES = 100
_TOTALS = ("datasets", "failed", "reused", "rows", "outliers", "seconds")


def exit_code(
    results: "Results | None", findings: Sequence[Finding], error: BPDaskError | None = None
) -> int:
    """1 or 2 for an error, else 3 if a dataset failed, else 4 if a rule fired, else 0."""
    if error is not None:
        return 2 if isinstance(error, UsageError) else 1
    if results is not None and results.record["failed"]:
        return 3
    if any(finding.rule == "split" for finding in findings):
        return 3
    return 4 if findings else 0


def describe_changes(changes: "Sequence[Change]") -> list[str]:
    """One line for each kind of change, the most pressing first."""
    lines = []
    for kind, title in CHANGE_TITLES.items():
        names = [_described(one) for one in changes if one.change == kind]
        if names:
            lines.append(f"{title}: {some_of(names, 3)}")
    return lines


def _described(change: "Change") -> str:
    says_more = change.change in ("rate_jump", "new_outliers", "columns_changed")
    known_before = change.change == "new" and change.previous
    return f"{change.dataset} ({change.detail})" if says_more or known_before else change.dataset


def _incident(row: Mapping[str, Any]) -> dict[str, Any]:
    shown = {name: row[name] for name in _INCIDENT_KEYS} | {"day": str(row["day"])}
    # JSON has no NaN.
    return {name: value if value == value else None for name, value in shown.items()}


def to_json(
    results: "Results | None",
    findings: Sequence[Finding],
    error: BPDaskError | None = None,
    notify_errors: Sequence[str] = (),
    overdue: Sequence[Mapping[str, Any]] = (),
) -> str:
    """One JSON object, with the same keys however the run ended.

    `overdue` are the incidents of a run that found nothing to scan.
    """
    incidents = overdue if results is None else results.all_incidents
    summary: dict[str, Any] = {
        "exit_code": exit_code(results, findings, error),
        "error": redact(str(error)) if error else None,
        "incidents": [_incident(row) for row in incidents if not row["lasting"]],
        **dict.fromkeys(("run", "store", *_TOTALS)),
        "causes": [],
        "failures": [],
        "changes": [],
        "alerts": [
            {"rule": one.rule, "dataset": one.dataset, "message": one.message} for one in findings
        ],
        "notify_errors": list(notify_errors),
    }
    if results is not None:
        from bp_dask.results.causes import every_cause, find_causes

        causes = every_cause(find_causes(results.compare(), results.select()))[:_CAUSES]
        summary |= {key: results.record[key] for key in _TOTALS}
        summary |= {
            "run": results.run,
            "store": str(results.store),
            "causes": [cause.as_row() for cause in causes],
            "failures": [
                {"dataset": one["dataset"], "error": one["error"]}
                for one in results.select()
                if one["status"] == "failed"
            ],
            "changes": [change._asdict() for change in results.compare().changes],
        }
    return json.dumps(summary, indent=2)
