"""The alert rules: each turns a run into findings."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from bp_dask.errors import BPDaskError
from bp_dask.nightly.state import digest
from bp_dask.tables.urls import redact

if TYPE_CHECKING:
    from bp_dask.store.results import Results

_EXAMPLE_ROWS = 3


@dataclass(frozen=True)
class Finding:
    """Something that a person should hear of. An unchanged finding has the same `key` each run."""

    rule: str
    dataset: str | None
    message: str
    key: str


def check_outlier_rate(
    results: "Results", max_outlier_rate: float | Callable[[str], float | None] | None
) -> list[Finding]:
    """The datasets above the limit, which is one number or a function of a dataset's name."""
    if max_outlier_rate is None:
        return []
    findings = []
    for row in results.datasets().query("status == 'ok'").itertuples():
        limit = max_outlier_rate(row.dataset) if callable(max_outlier_rate) else max_outlier_rate
        if limit is not None and row.outlier_rate > limit:
            outliers, rows = int(row.outliers), int(row.rows)
            text = (
                f"{row.dataset}: {outliers:,} of {rows:,} rows ({row.outlier_rate:.2%}) are "
                f"outliers, above the limit of {limit * 100:g}%"
            )
            # By the count, since every appended row moves the rate a little.
            findings.append(_finding("max_outlier_rate", row.dataset, text, outliers, limit))
    return findings


def check_failed(results: "Results") -> list[Finding]:
    """The datasets that could not be scanned."""
    findings = []
    for row in results.datasets().query("status == 'failed'").itertuples():
        text = f"{row.dataset} failed: {row.error.removeprefix(row.dataset).lstrip(':, ')}"
        findings.append(_finding("failed", row.dataset, text, _without_numbers(row.error)))
    return findings


def check_new_outliers(results: "Results") -> list[Finding]:
    """The datasets with flagged rows that the run before did not flag."""
    findings = []
    for dataset, rows in results.new_outliers().groupby("dataset"):
        examples = [
            f"id {row.id}" if isinstance(row.id, str) else f"row {row.row}"
            for row in rows.nlargest(_EXAMPLE_ROWS, "score").itertuples()
        ]
        more = ", ..." * (len(rows) > _EXAMPLE_ROWS)
        count = f"{len(rows):,} new outlier{'s' * (len(rows) != 1)}"
        text = f"{dataset}: {count} ({', '.join(examples)}{more})"
        findings.append(_finding("new_outliers", dataset, text, results.run))
    return findings


def no_input(error: BPDaskError) -> Finding:
    """The sources matched no table. With a date in them, each missing day is a new finding."""
    return _finding("no_input", None, str(error), redact(str(error)))


def run_error(error: BPDaskError) -> Finding:
    """The run could not start, or could not go on."""
    return _finding("error", None, f"The run stopped: {error}", _without_numbers(str(error)))


def _finding(rule: str, dataset: str | None, text: str, *identity: object) -> Finding:
    message = "".join(mark if mark.isprintable() else " " for mark in redact(text))
    return Finding(rule, dataset, message, digest(rule, dataset, *identity))


def _without_numbers(error: str) -> str:
    """Ports, process ids, times and addresses vary while the fault stays the same."""
    return re.sub(r"[0-9a-fx]*\d[0-9a-fx]*", "", redact(error))
