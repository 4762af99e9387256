"""Dividing JSON. Lines keep their text, and a document keeps its shape and its numbers."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from bp_dask.results.split.findings import Findings, misaligned
from bp_dask.results.split.lines import Encoding
from bp_dask.results.split.portion import Divided, Portion
from bp_dask.sources.content import File
from bp_dask.tables.compression import unpack
from bp_dask.tables.formats.json import read_json
from bp_dask.tables.formats.json_shapes import Shape, shape_of
from bp_dask.tables.options import ReadOptions
from bp_dask.tables.text.encoding import to_utf8

_SPACE = re.compile(r"[ \t\r\n]*")
# What each row that moves is given, by its position.
Added = dict[int, dict[str, str | None]]


class _Number(float):
    """A number that remembers its spelling, as 1.50 or 1e400."""

    def __init__(self, text: str) -> None:
        self.text = text


_DECODE = json.JSONDecoder(parse_float=_Number).raw_decode


@dataclass(frozen=True)
class Json(Portion):
    """A text of one value or of many."""

    file: File
    options: ReadOptions

    def divide(self, findings: Findings) -> Divided:
        file, given = self.file, self.options.encoding
        if not (stored := unpack(file.read())):
            return self.divided(0, findings)
        cells = read_json(stored, file.name, self.options)
        rows, in_lines = len(cells.data), cells.locate is not None
        del cells
        added = {
            row: dict(zip(findings.names, notes, strict=True))
            for row, *notes in findings.between(0, rows).notes()
        }
        text = to_utf8(stored, file.name, given)[0].decode()
        halves = (
            _lines(text, added)
            if in_lines
            else _document(text, findings, added, rows, self.options.sheet)
        )
        encoding = Encoding(file, given)
        with self.target.writing() as files:
            for sink, half in zip(files, halves, strict=True):
                # The escape for a letter that the encoding lacks, or half a pair, is also JSON's.
                half = half if half.isascii() else _escaped(half, encoding.codec)
                sink.write(encoding.mark + encoding.encode(half))
        return self.divided(rows, findings)


def _values(text: str) -> Iterator[tuple[Any, int, int, int]]:
    """Each value with its start, its end, and the start of the next."""
    start = len(text) - len(text.lstrip(" \t\r\n"))
    while start < len(text):
        value, end = _DECODE(text, start)
        space = _SPACE.match(text, end)
        following = space.end() if space else end
        yield value, start, end, following
        start = following


def _lines(text: str, added: Added) -> list[str]:
    kept, flagged, done = [], [], 0
    for position, (value, start, end, following) in enumerate(_values(text)):
        if position in added:
            own = text[start:end]
            if value and isinstance(value, dict | list):
                more = added[position] if isinstance(value, dict) else [*added[position].values()]
                own = f"{own[:-1].rstrip()}, {_dumped(more)[1:]}"
            else:
                own = _dumped(_extended(value, added[position]))
            flagged.append(own + ("\r\n" if "\r\n" in text[end:following] else "\n"))
            kept.append(text[done:start])
            done = following
    return ["".join([*kept, text[done:]]), "".join(flagged)]


def _document(
    text: str, findings: Findings, added: Added, count: int, key: str | None
) -> list[str]:
    values = [value for value, *_ in _values(text)]
    document = values[0] if len(values) == 1 else values
    shape = shape_of(document, key) if len(values) == 1 else Shape(values)
    halves = [_Half([row for row in range(count) if row not in added], {}, ())]
    halves.append(_Half(list(added), added, findings.names))
    documents = [half.of(document, shape, count) for half in halves]
    if len(values) > 1:
        return ["".join(f"{_dumped(row)}\n" for row in each) for each in documents]
    return [_dumped(each, outer=True) + "\n" for each in documents]


class _Half(NamedTuple):
    """Some rows of a document, and what they are given."""

    positions: list[int]
    added: Added
    names: tuple[str, ...]

    def of(self, document: Any, shape: Shape, count: int) -> Any:
        """The document with these rows alone, in whichever way it holds its `count` rows."""
        rows, names = shape
        header = []
        if names is None and isinstance(rows[0], list):
            if rows[0] and all(isinstance(each, dict) for each in rows[0]):  # Pages of records.
                rows = [
                    row for page in rows for row in (page if isinstance(page, list) else [page])
                ]
            elif len(rows) == count + 1:
                header, rows = [[*rows[0], *self.names]], rows[1:]
        if len(rows) != count:
            raise misaligned(f"it has {len(rows):,} records, and not {count:,}")
        own = [
            _extended(rows[at], self.added[at]) if self.names else rows[at] for at in self.positions
        ]
        if (whole := _replaced(document, shape.rows, header + own)) is not None:
            if names is not None:  # pandas' orient="split".
                whole["columns"] = [*document["columns"], *self.names]
                if isinstance(index := document.get("index"), list) and len(index) == count:
                    whole["index"] = [index[at] for at in self.positions]
            elif isinstance(fields := _fields(document), list):  # Its orient="table".
                more = [{"name": name, "type": "string"} for name in self.names]
                whole = _replaced(whole, fields, fields + more)
            return whole
        if names is not None:
            return {name: [row[i] for row in own] for i, name in enumerate([*names, *self.names])}
        if rows[0] is next(iter(document.values())):  # {row: {column: value}}
            labels = list(document)
            return {labels[at]: row for at, row in zip(self.positions, own, strict=True)}
        labels = list(dict.fromkeys(label for cells in document.values() for label in cells))
        pairs = list(zip(self.positions, own, strict=True))
        return {
            name: {labels[at]: row[name] for at, row in pairs if name in row}
            for name in (*document, *self.names)
        }


def _fields(document: Any) -> Any:
    schema = document.get("schema") if isinstance(document, dict) else None
    return schema.get("fields") if isinstance(schema, dict) else None


def _replaced(value: Any, old: list[Any], new: list[Any]) -> Any:
    """A copy of a value with another list in the place of this very one; None if it lacks it."""
    if value is old:
        return new
    for key, inner in value.items() if isinstance(value, dict) else ():
        if (found := _replaced(inner, old, new)) is not None:
            return {**value, key: found}
    return None


def _extended(row: Any, more: dict[str, str | None]) -> Any:
    if row is None or isinstance(row, dict):
        return {**(row or {}), **more}
    return [*(row if isinstance(row, list) else [row]), *more.values()]


def _dumped(value: Any, outer: bool = False) -> str:
    """A value as JSON. In the `outer` lists, each record has a line of its own."""
    if isinstance(value, dict):
        pairs = (f"{_dumped(key)}: {_dumped(each, outer)}" for key, each in value.items())
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list):
        gap = "\n" if outer and value and isinstance(value[0], dict | list) else ""
        return f"[{gap}" + f",{gap or ' '}".join(map(_dumped, value)) + f"{gap}]"
    return value.text if isinstance(value, _Number) else json.dumps(value, ensure_ascii=False)


def _escaped(text: str, codec: str) -> str:
    def escaped(letter: str) -> str:
        return letter if letter.encode(codec, "ignore") else json.dumps(letter)[1:-1]

    return re.sub(r"[^\0-\x7f]", lambda found: escaped(found[0]), text)
