"""The ways in which one JSON document can hold a table."""

from collections import Counter
from typing import Any, NamedTuple

from bp_dask.errors import DatasetError

_CURE = "Save it as a list of records, or with one record on each line"

# The keys under which TopoJSON and GeoJSON keep their lines.
_OUTLINES = ("arcs", "coordinates", "geometries")


class Shape(NamedTuple):
    """A document's rows: objects, or lists that may come with `names`."""

    rows: list[Any]
    names: list[str] | None = None


def shape_of(document: Any, key: str | None = None) -> Shape:
    """Find the rows in a document. `key` chooses among several lists of them."""
    if isinstance(document, list):
        return _checked(document)
    if not isinstance(document, dict):
        raise DatasetError(f"holds a single value, not a table. {_CURE}")
    outlined = any(isinstance(document.get(key), list) for key in _OUTLINES)
    if outlined and isinstance(kind := document.get("type"), str):
        raise DatasetError(f"holds the outlines of a map ({kind[:30]!a}), not a table. {_CURE}")
    names, data = document.get("columns"), document.get("data")
    if isinstance(names, list) and _is_rows(data, list) and not _is_rows(names, dict):
        return Shape(document["data"], [str(name) for name in names])
    values = list(document.values())
    lists = _lists_of_rows(document)
    # Columns side by side may include one whose cells are lists or objects.
    in_columns = len(values) > len(lists) and all(isinstance(each, list) for each in values)
    if in_columns and len(set(map(len, values))) == 1:
        return Shape([list(row) for row in zip(*values, strict=True)], list(document))
    if key in lists or len(lists) == 1:
        return _checked(lists[key] if key in lists else next(iter(lists.values())))
    if lists:
        raise DatasetError(
            f"holds several lists of records: {', '.join(list(lists)[:10])}. "
            "Choose one with --sheet"
        )
    if in_columns:
        raise DatasetError(f"holds columns of different lengths. {_CURE}")
    if values and all(isinstance(each, dict) for each in values):
        return _from_index(document)
    return Shape([document])


def _checked(rows: list[Any]) -> Shape:
    """Refuse lists that are no rows: all of different lengths, or made of further lists."""
    top = [row for row in rows[:100] if isinstance(row, list)]
    lengths = Counter(map(len, top))
    ragged = len(lengths) > 2 and max(lengths.values()) * 2 <= len(top)
    deep = any(top) and all(isinstance(cell, list) for row in top for cell in row)
    if ragged or deep:
        what = "lists of many lengths" if ragged else "lists within lists within lists"
        raise DatasetError(f"holds {what}, not a table. {_CURE}")
    return Shape(rows)


def holds_table(document: Any) -> bool:
    """Tell data from settings, which share the extension. In doubt it is data."""
    if isinstance(document, list):
        return not document or not isinstance(document[0], str)
    if not isinstance(document, dict):
        return False
    values = list(document.values())
    if values and all(isinstance(each, list | dict) for each in values):
        outlines = {len(each) if isinstance(each, list) else tuple(each) for each in values}
        if len(outlines) == 1 and max(len(values), len(values[0])) > 2:
            return any(map(_has_number, values))
    lists = _lists_of_rows(document).values()
    return any(len(rows) > 2 and any(map(_has_number, rows)) for rows in lists)


def _is_rows(value: Any, kind: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], kind)


def _has_number(row: Any) -> bool:
    """Whether there is a number in it, be it in quotes."""
    if isinstance(row, dict | list):
        return any(map(_has_number, row.values() if isinstance(row, dict) else row))
    return str(row).lstrip("-").replace(".", "", 1).isdigit()


def _lists_of_rows(document: dict[str, Any], depth: int = 2) -> dict[str, list[Any]]:
    """The lists of records that an envelope holds, as in {"result": {"items": [...]}}."""
    lists = {key: value for key, value in document.items() if _is_rows(value, dict | list)}
    if not lists and depth > 1:
        for key, value in document.items():
            if isinstance(value, dict):
                lists |= {f"{key}.{k}": rows for k, rows in _lists_of_rows(value, 1).items()}
    return lists


def _from_index(document: dict[str, dict[str, Any]]) -> Shape:
    """pandas writes {column: {row: value}} by default, and {row: {column: value}} on request."""
    inner = dict.fromkeys(key for cells in document.values() for key in cells)
    if inner and all(map(str.isdigit, inner)) and not all(map(str.isdigit, document)):
        records: dict[str, dict[str, Any]] = {row: {} for row in inner}
        for name, cells in document.items():
            for row, value in cells.items():
                records[row][name] = value
        return Shape(list(records.values()))
    if all(map(str.isdigit, document)) and not all(map(str.isdigit, inner)):
        return Shape(list(document.values()))
    raise DatasetError(f"holds objects in an object, which may be its rows or its columns. {_CURE}")
