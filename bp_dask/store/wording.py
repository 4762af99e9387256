"""Stored figures in words, the same in the terminal, in exports and in the report."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

# The kinds of change between two runs, the most pressing first.
CHANGE_TITLES = {
    "newly_failing": "Newly failing",
    "rate_jump": "Outlier rate jumped",
    "new_outliers": "New outliers",
    "columns_changed": "Columns changed",
    "gone": "Gone",
    "new": "New datasets",
    "changed": "Changed",
    "recovered": "Recovered",
}
METRIC_TITLES = {
    "auc": "AUC",
    "average_precision": "AP",
    "cc": "CC",
    "detection_rate": "detection rate",
    "precision": "precision",
    "mcc": "MCC",
}
# Nine decimals or more, which no one reads, and which no thousands separator explains.
_LONG_FRACTION = re.compile(r"-?\d+\.\d{9,}(e[+-]?\d+)?", re.IGNORECASE)


def counted(count: int, noun: str) -> str:
    """'1 row', '2,000 rows'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def some_of(names: Sequence[str], limit: int = 5) -> str:
    """The first few names, and how many more there are."""
    rest = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + rest


def describe_value(cell: str) -> str:
    """A cell as its source has it, except that 96.89999999999999 is 96.9."""
    cell = cell.strip()
    if not _LONG_FRACTION.fullmatch(cell):
        return clipped(cell, 60)
    whole_digits = len(cell.lstrip("-").partition(".")[0])
    return f"{float(cell):.{min(whole_digits + 5, 17)}g}"


def describe_reason(reason: Mapping[str, Any]) -> str:
    """'price = 950 (typical 10 to 42)'."""
    value = f"= {describe_value(reason['value'])}" if reason["value"] else "is missing"
    typical = f" (typical {reason['typical']})" if reason["typical"] else ""
    return f"{reason['column']} {value}{typical}"


def describe_reasons(reasons: Sequence[Mapping[str, Any]]) -> str:
    return "; ".join(map(describe_reason, reasons))


def describe_run(record: Mapping[str, Any]) -> str:
    """'12 datasets, 1 failed: 40 outliers in 9,000 rows (0.4%)'."""
    counts = [f"{record[name]:,} {name}" for name in ("failed", "reused") if record[name]]
    rate = f" ({record['outliers'] / record['rows']:.1%})" if record["rows"] else ""
    return (
        f"{', '.join([counted(record['datasets'], 'dataset'), *counts])}: "
        f"{counted(record['outliers'], 'outlier')} in {counted(record['rows'], 'row')}{rate}"
    )


def describe_unfinished(record: Mapping[str, Any]) -> str | None:
    """Why a run's results are partial, or None if they are not."""
    return {
        "running": "This run is still going, or was killed. These are its results so far.",
        "interrupted": "This run was interrupted. The same command finishes it.",
        "failed": f"This run stopped early: {record['error']}",
    }.get(record["status"])


def describe_error(dataset: Mapping[str, Any]) -> str:
    """A failed dataset's error, for a place that already shows its name."""
    return (dataset["error"] or "").removeprefix(dataset["dataset"]).lstrip(":, ")


def clipped(text: str, limit: int) -> str:
    return text if len(text) <= limit else text[: limit - 1] + "…"
