"""Stored figures in words, the same in the terminal, in exports and in the report."""

from collections.abc import Mapping, Sequence
from typing import Any

from bp_dask.tables.plan import CHECKED_ROLES, FEATURE_ROLES
from bp_dask.wording import clipped, counted, quoted, shown_value

METRIC_TITLES = {
    "auc": "AUC",
    "average_precision": "AP",
    "cc": "CC",
    "detection_rate": "detection rate",
    "precision": "precision",
    "mcc": "MCC",
}
# What each kind of reason says of its column.
_CAUSES = {
    "blank": "is missing",
    "negative": "is negative",
    "zero": "is zero",
    "fraction": "has more decimals than usual",
    "stray": "holds stray text",
    "garbled": "has broken characters",
    "placeholder": "is a placeholder",
    "spelling": "has a rare spelling",
    "shape": "is written unlike the others",
    "rare": "has a rare value",
    "unseen": "has a value that the reference lacks",
    "far": "is far outside its usual range",
    "relation": "does not fit the rest of the row",
    "mismatch": "does not match the rest of the row",
    "group": "is odd for its group",
    "order": "is out of order with another column",
    "span": "has an unusual gap to another date",
    "combination": "is rare beside the rest of the row",
}
# And what it says where the related columns are known.
_RELATED_CAUSES = {
    "relation": "does not fit {}",
    "mismatch": "does not match {}",
    "group": "is odd for its {}",
    "order": "and {} are in the wrong order",
    "span": "and {} have an unusual gap",
    "combination": "is rare beside {}",
}
_MOST_RELATED = 4


def describe_cause(column: str, kind: str | None, value: str | None, related: Sequence[str]) -> str:
    """'tip is negative'. `value` and `related` are those that all of the rows have, if any."""
    words = _CAUSES.get(kind or "", "is unusual")
    if 0 < len(related) <= _MOST_RELATED and kind in _RELATED_CAUSES:
        *others, last = (clipped(name, 60) for name in related)
        names = " and ".join(filter(None, [", ".join(others), last]))
        words = _RELATED_CAUSES[kind].format(names)
    elif value and kind in ("placeholder", "stray"):
        words = f"is {quoted(value.strip())}"
    return f"{clipped(column, 60)} {words}"


def describe_place(row: Mapping[str, Any]) -> str:
    """'row 12 (line 14), id A0012'."""
    place = f" ({clipped(row['place'], 200)})" if row["place"] else ""
    return f"row {row['row']}{place}" + (f", id {clipped(row['id'], 60)}" if row["id"] else "")


def unchecked(dataset: Mapping[str, Any], roles: Sequence[Mapping[str, Any]]) -> list[str]:
    """'note (no values)', for each column that nothing looked at."""
    # Only a method that grades its flags looks at dates and texts.
    checked = FEATURE_ROLES if dataset["strong_outliers"] is None else CHECKED_ROLES
    named = {"id": "the id", "label": "the label"}
    return [
        f"{clipped(each['column'], 60)} ({named.get(each['role']) or clipped(each['reason'], 80)})"
        for each in roles
        if each["role"] not in checked
    ]


def describe_reason(reason: Mapping[str, Any]) -> str:
    """Its sentence; for a result that has none, 'price = 950 (typical 10 to 42)'."""
    if reason["message"]:
        return reason["message"]
    value = f"= {shown_value(reason['value'])}" if reason["value"] else "is missing"
    typical = f" (typical {reason['typical']})" if reason["typical"] else ""
    return f"{reason['column']} {value}{typical}"


def describe_reasons(reasons: Sequence[Mapping[str, Any]]) -> str:
    return "; ".join(map(describe_reason, reasons))


def describe_outliers(figures: Mapping[str, Any]) -> str:
    """'40 outliers (3 strong)', of a run or a dataset."""
    strong = figures["strong_outliers"]
    return counted(figures["outliers"], "outlier") + (f" ({strong:,} strong)" if strong else "")


def pressing(dataset: Mapping[str, Any]) -> tuple[float, float]:
    """Sorts datasets with the most strong outliers first, and then with the highest rate."""
    return -(dataset["strong_outliers"] or 0), -(dataset["outlier_rate"] or 0)


def describe_run(record: Mapping[str, Any]) -> str:
    """'12 datasets, 1 failed: 40 outliers in 9,000 rows (0.4%)'."""
    counts = [f"{record[name]:,} {name}" for name in ("failed", "reused") if record[name]]
    rate = f" ({record['outliers'] / record['rows']:.1%})" if record["rows"] else ""
    return (
        f"{', '.join([counted(record['datasets'], 'dataset'), *counts])}: "
        f"{describe_outliers(record)} in {counted(record['rows'], 'row')}{rate}"
    )


def describe_learning(record: Mapping[str, Any]) -> str | None:
    """That some series have a short history, or None if none has."""
    # Every command loads this module, even for its help, and that one loads NumPy.
    from bp_dask.history.judge.ranges import SHORT

    if not (count := record["learning"]):
        return None
    which = (
        "The" if record["series"] == count else f"For {count:,} of {record['series']:,} series the"
    )
    return f"{which} history is short, under {SHORT} nights, so few incidents can be told yet."


def describe_unfinished(record: Mapping[str, Any]) -> str | None:
    """Why a run's results are partial, or None if they are not."""
    return {
        "running": "This run is still going, or was killed. These are its results so far.",
        "interrupted": "This run was interrupted. The same command finishes it.",
        "failed": f"This run stopped early: {record['error']}",
    }.get(record["status"])
