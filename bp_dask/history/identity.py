"""Recognising a flagged row in another version of its table, wherever it has moved to."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any


def content_key(cells: Mapping[str, str | None], columns: Sequence[str]) -> tuple[str, ...]:
    """A row's cells in these columns, however its numbers are written."""
    return tuple(_canonical(cells.get(name)) for name in columns)


def unmatched(rows: Sequence[Mapping[str, Any]], earlier: Sequence[Mapping[str, Any]]) -> list[int]:
    """The positions of the `rows` that have no partner among the `earlier` rows.

    Rows match by id where both have one, and else by content. An earlier row is the partner of
    one row only, so a second copy of an old outlier is new.
    """
    left, free = list(range(len(rows))), list(earlier)
    # Rows that agree in both go first, so that with repeated ids the right one is left over.
    for key_now, key_before in (
        (_both, _both),
        (_id, _id),
        (_content_if_no_id, _content),
        (_content, _content_if_no_id),
    ):
        offered = Counter(key for row in free if (key := key_before(row)) is not None)
        taken: Counter[object] = Counter()
        left = [i for i in left if not _move(key_now(rows[i]), offered, taken)]
        free = [row for row in free if not _move(key_before(row), taken, Counter())]
    return left


def _move(key: object, source: Counter[Any], target: Counter[Any]) -> bool:
    if not source[key]:
        return False
    source[key] -= 1
    target[key] += 1
    return True


def _both(row: Mapping[str, Any]) -> object:
    return _id(row), row["content_hash"]


def _id(row: Mapping[str, Any]) -> object:
    return row["id"] or None


def _content(row: Mapping[str, Any]) -> object:
    return row["content_hash"]


def _content_if_no_id(row: Mapping[str, Any]) -> object:
    return None if row["id"] else row["content_hash"]


def _canonical(cell: str | None) -> str:
    """One appended fraction can turn a column's 3 into 3.0; the row is still the same."""
    text = (cell or "").strip()
    try:
        number = float(text)
    except ValueError:
        return text
    return repr(number + 0.0) if math.isfinite(number) else ""
