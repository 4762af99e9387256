"""The rules that say whether, and how, two results of one dataset differ."""

import math
from typing import Any, NamedTuple

from bp_dask.store.reader import Dataset
from bp_dask.store.wording import counted, some_of
from bp_dask.tables.options import name_key


class Change(NamedTuple):
    dataset: str
    change: str
    detail: str
    # The number of rows, for new outliers.
    rows: int | None = None
    previous: str | None = None


def is_jump(flagged_before: int, rows_before: int, flagged: int, rows: int) -> bool:
    """Whether two outlier rates differ by enough to matter and by more than chance explains."""
    if not rows_before or not rows:
        return False
    low, high = sorted((flagged_before / rows_before, flagged / rows))
    pooled = (flagged_before + flagged) / (rows_before + rows)
    standard_error = math.sqrt(pooled * (1 - pooled) * (1 / rows_before + 1 / rows))
    return high - low >= max(0.01, low / 2, 2.5 * standard_error) or high - low >= 0.5


def what_changed(before: Dataset, now: Dataset) -> str:
    if now["fingerprint"] and before["fingerprint"] == now["fingerprint"]:
        return "same content; the settings, the reference or the algorithm changed"
    if before["rows"] == now["rows"]:
        return f"content changed, still {counted(now['rows'], 'row')}"
    return f"content changed, from {before['rows']:,} to {counted(now['rows'], 'row')}"


def column_changes(before: list[dict[str, Any]], now: list[dict[str, Any]]) -> str:
    old, new = ({name_key(role["column"]): role for role in roles} for roles in (before, now))
    groups = {
        "added": [role["column"] for key, role in new.items() if key not in old],
        "removed": [role["column"] for key, role in old.items() if key not in new],
        "new role for": [
            f"{role['column']} ({old[key]['role']} to {role['role']})"
            for key, role in new.items()
            if key in old and old[key]["role"] != role["role"]
        ],
    }
    return "; ".join(f"{verb} {some_of(names)}" for verb, names in groups.items() if names)
