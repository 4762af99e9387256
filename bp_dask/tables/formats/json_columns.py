"""From parsed JSON rows to Arrow columns."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

import pyarrow as pa

from bp_dask.errors import DatasetError
from bp_dask.tables import limits
from bp_dask.tables.formats.arrays import table_of

_NULL = type(None)
_MAX_MOVED = 100  # Each move is a search through all keys.


def table_from_rows(rows: Iterable[Any], names: list[str] | None, size: int) -> pa.Table:
    """Build a table from objects or lists. The keys of inner objects become "outer.inner"."""
    columns: dict[Any, list[Any]] = {}
    late = []  # The keys that a later record was the first to have, each with that record's keys.
    count = 0
    for row in _as_records(rows, names):
        pending: list[tuple[tuple[Any, ...], dict[Any, Any]]] = [((), row)]
        for above, record in pending:
            for key, value in record.items():
                if type(value) is dict:
                    pending.append(((*above, key), value))
                    continue
                column = columns.get((*above, key) if above else key)
                if column is None or len(column) < count:
                    limits.check_shape(count + 1, len(columns) + (column is None), size)
                    if column is None and count and not above:
                        late.append((key, row))
                    column = columns.setdefault((*above, key) if above else key, [])
                    column += [None] * (count - len(column))
                column.append(value)
        count += 1
    limits.check_shape(count, len(columns), size)
    # An inner object that is null in some rows has its columns from the other rows.
    parents = {key[:end] for key in columns if type(key) is tuple for end in range(1, len(key))}
    built = []
    for key in _in_order(list(columns), late):
        values = columns.pop(key)
        path = key if type(key) is tuple else (key,)
        if path not in parents or any(value is not None for value in values):
            name = ".".join(_heading(each, names) for each in path)
            built.append((name, _column(values + [None] * (count - len(values)))))
    return table_of(built)


def _in_order(keys: list[Any], late: list[tuple[Any, dict[Any, Any]]]) -> list[Any]:
    """Put a key that the first record lacks where it would have been, before its successor."""
    unplaced = {key for key, _ in late}
    for key, record in late[:_MAX_MOVED]:
        unplaced.remove(key)
        own, placed = list(record), set(keys) - unplaced
        successors = (each for each in own[own.index(key) + 1 :] if each in placed)
        if (successor := next(successors, None)) is not None:
            keys.remove(key)
            keys.insert(keys.index(successor), key)
    return keys


def _as_records(rows: Iterable[Any], names: list[str] | None) -> Iterator[dict[Any, Any]]:
    kind, width = None, len(names) if names else None
    for position, row in enumerate(rows):
        if row is None:
            yield {}
            continue
        form = type(row) if isinstance(row, dict | list) else object
        if form is not (kind := kind or form):
            raise DatasetError(
                f"row {position}: is not of the same kind as the first row. "
                "Make every row an object, or every row a list"
            )
        if form is list and len(row) != (width := len(row) if width is None else width):
            raise DatasetError(
                f"row {position}: has {len(row):,} value(s), not {width:,}. "
                "Write null for a missing value"
            )
        yield row if form is dict else dict(enumerate(row if form is list else [row]))


def _heading(key: str | int, names: list[str] | None) -> str:
    if isinstance(key, int):
        return _text(names[key]) if names else f"column_{key + 1}"
    return _text(key)


def _column(values: list[Any]) -> pa.Array:
    kinds = set(map(type, values)) - {_NULL}
    if list in kinds:
        cells = ([each] if not isinstance(each, list | _NULL) else each for each in values)
        texts = [None if cell is None else [_text(item) for item in cell] for cell in cells]
        return pa.array(texts, pa.list_(pa.string()))
    if len(kinds) < 2 or kinds == {int, float}:
        try:
            return pa.array(values)
        except (pa.ArrowException, OverflowError, UnicodeError):
            pass  # An integer beyond 64 bits, or half of a surrogate pair.
    return pa.array([None if value is None else _text(value) for value in values], pa.string())


def _text(value: Any) -> str:
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return text.encode(errors="backslashreplace").decode()
