"""How a run ended: its exit code, its changes in words and its JSON summary."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from bp_dask.errors import BPDaskError, UsageError
from bp_dask.nightly.alerts import Finding
from bp_dask.store.wording import CHANGE_TITLES, some_of
from bp_dask.tables.urls import redact

if TYPE_CHECKING:
    from bp_dask.store.history import Change
    from bp_dask.store.results import Results

_TOTALS = ("datasets", "failed", "reused", "rows", "outliers", "seconds")


def exit_code(
    results: "Results | None", findings: Sequence[Finding], error: BPDaskError | None = None
) -> int:
    """1 or 2 for an error, else 3 if a dataset failed, else 4 if a rule fired, else 0."""
    if error is not None:
        return 2 if isinstance(error, UsageError) else 1
    if results is not None and results.record["failed"]:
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


def to_json(
    results: "Results | None",
    findings: Sequence[Finding],
    error: BPDaskError | None = None,
    notify_errors: Sequence[str] = (),
) -> str:
    """One JSON object, with the same keys however the run ended."""
    summary: dict[str, Any] = {
        "exit_code": exit_code(results, findings, error),
        "error": redact(str(error)) if error else None,
        **dict.fromkeys(("run", "store", *_TOTALS)),
        "failures": [],
        "changes": [],
        "alerts": [
            {"rule": one.rule, "dataset": one.dataset, "message": one.message} for one in findings
        ],
        "notify_errors": list(notify_errors),
    }
    if results is not None:
        summary |= {key: results.record[key] for key in _TOTALS}
        summary |= {
            "run": results.run,
            "store": str(results.store),
            "failures": [
                {"dataset": one["dataset"], "error": one["error"]}
                for one in results.select()
                if one["status"] == "failed"
            ],
            "changes": [change._asdict() for change in results.compare().changes],
        }
    return json.dumps(summary, indent=2)
