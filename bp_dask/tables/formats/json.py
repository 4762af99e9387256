"""JSON Lines, and JSON documents that hold records."""

import io
import itertools
import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import json as arrow_json

from bp_dask import limits
from bp_dask.errors import DatasetError
from bp_dask.tables.cells import Cells, by_line
from bp_dask.tables.columns.spelling import settled, shows_comma
from bp_dask.tables.formats.arrays import table_of
from bp_dask.tables.formats.json_shapes import Shape, shape_of
from bp_dask.tables.options import ReadOptions
from bp_dask.tables.text.encoding import to_utf8

_SPACE = re.compile(r"[ \t\r\n]*")
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"\n'))
_STEPS = np.array([(byte in b"[{") - (byte in b"]}") for byte in range(256)], np.int8)
_MEND = "Mend it at {!a}: JSON has no comments, single quotes or trailing commas"
_PIECE = 2**20
_SAMPLE = 2**16  # Bytes from which the types are guessed for Arrow's parser.
_NULL = type(None)
_MAX_MOVED = 100  # Each move is a search through all keys.


def read_json(data: bytes, name: str, options: ReadOptions) -> Cells:
    data, warnings = to_utf8(data, name, options.encoding)
    if b"\r" in data and b"\n" not in data:
        data = data.replace(b"\r", b"\n")
    parser = _Parser()
    table = _flat_lines(data) if _check_nesting(data) else None
    in_lines = True
    if table is None:
        values = (value for _, value in parser.values(data.decode()))
        first = list(itertools.islice(values, 2))
        if not first:
            raise DatasetError("is empty. Export it again, or remove it")
        in_lines = len(first) > 1
        shape = Shape(first) if in_lines else shape_of(first[0], options.sheet)
        rows, names = itertools.chain(shape.rows, values), shape.names
        if names is None and shape.rows and _is_page(shape.rows[0]):
            pages = (page if isinstance(page, list) else [page] for page in rows)
            rows, in_lines = itertools.chain.from_iterable(pages), False
        elif names is None and _starts_with_header(shape.rows, options.header):
            names, in_lines = [str(each) for each in next(rows)], False
        table = table_from_rows(rows, names, len(data), options.decimal)
    if parser.repeated is not None:
        warnings += (f"A record has the key {parser.repeated!a} twice; its last value is used.",)
    locate = by_line(data, 0, table.num_rows, lambda: _lines(data.decode())) if in_lines else None
    return Cells(name, table, warnings=warnings, locate=locate)


class _Parser:
    """Parses the values that follow one another in a text, on one line each or not."""

    def __init__(self) -> None:
        self.repeated: str | None = None
        self._decode = json.JSONDecoder(object_pairs_hook=self._object).raw_decode

    def values(self, text: str) -> Iterator[tuple[int, Any]]:
        end = 0
        while (start := _skip_space(text, end)) < len(text):
            try:
                value, end = self._decode(text, start)
            except json.JSONDecodeError as error:
                last = len(text.rstrip())
                found = text[error.pos : error.pos + 20].partition("\n")[0]
                cut = error.pos >= last or error.msg.startswith("Unterminated")
                raise DatasetError(
                    f"line {_line(text, min(error.pos, last))}: is not valid JSON "
                    f"({error.msg.removesuffix(' at').lower()} at character {error.colno}). "
                    + ("The file is cut short; copy it again" if cut else _MEND.format(found))
                ) from None
            except (ValueError, RecursionError):
                raise DatasetError(
                    f"line {_line(text, start)}: starts a value with a number of thousands of "
                    "digits, or nested too deeply. Mend it"
                ) from None
            yield start, value

    def _object(self, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        record = dict(pairs)
        if len(record) < len(pairs) and self.repeated is None:
            keys = sorted(key for key, _ in pairs)
            self.repeated = next(a for a, b in itertools.pairwise(keys) if a == b)[:40]
        return record


def _skip_space(text: str, position: int) -> int:
    match = _SPACE.match(text, position)
    return match.end() if match else position


def _line(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def _lines(text: str) -> Iterator[int]:
    """The line on which each value starts."""
    line, counted = 1, 0
    for start, _ in _Parser().values(text):
        line, counted = line + text.count("\n", counted, start), start
        yield line


def _is_page(row: Any) -> bool:
    """Whether a row is really a list of records, as when the pages of a service are appended."""
    return isinstance(row, list) and bool(row) and all(isinstance(each, dict) for each in row)


def _starts_with_header(rows: list[Any], header: int | None) -> bool:
    if len(rows) < 2 or not all(isinstance(row, list) for row in rows[:2]):
        return False
    if header is not None:
        return header > 0
    words = (isinstance(cell, str) and not re.fullmatch(r"[-+\d.,eE]+", cell) for cell in rows[0])
    return bool(rows[0]) and all(words)


def _check_nesting(data: bytes) -> bool:
    """Refuse brackets nested beyond the limit, before any parser recurses into them.

    Return False if a string is left open, after which the depth is unknown.
    """
    if b"\\" in data:
        data = data.replace(b"\\\\", b"").replace(b'\\"', b"")
    skeleton = data.translate(None, _NOT_STRUCTURE)
    quoted, depth = 0, 0
    for start in range(0, len(skeleton), _PIECE):
        piece = np.frombuffer(skeleton[start : start + _PIECE], np.uint8)
        places = np.flatnonzero(piece != ord('"'))
        marks, inside = piece[places], (places - np.arange(len(places)) + quoted) & 1 == 1
        depths = np.cumsum(np.where(inside, 0, _STEPS[marks])) + depth
        too_deep = depths > limits.MAX_NESTING
        broken = (inside & (marks == ord("\n"))) | (depths < 0)
        if (too_deep | broken).any():
            first = int(np.argmax(too_deep | broken))
            if broken[first]:
                return False
            line = skeleton.count(b"\n", 0, start + int(places[first])) + 1
            raise limits.LimitError(
                f"line {line}: is nested more than {limits.MAX_NESTING} levels deep, which is the "
                "limit. Flatten its records"
            )
        quoted, depth = quoted + len(piece) - len(places), int(depths[-1]) if len(places) else depth
    return True


def _flat_lines(data: bytes) -> pa.Table | None:
    """Let Arrow parse a long file whose first records show all its keys and their types.

    Left to infer them, it would take text for dates, and build any number of columns.
    """
    end = data.find(b"\n", _SAMPLE, 16 * _SAMPLE)
    if end < 0:
        return None
    try:
        records = [json.loads(line) for line in io.BytesIO(data[:end]) if line.strip()]
        if len(records) < 2 or any(type(record) is not dict for record in records):
            return None
        if any(type(value) in (dict, list) for record in records for value in record.values()):
            return None
        schema = table_from_rows(records, None, len(data)).schema
        # No record is shorter than "{}".
        if len(schema) * (len(data) // 2) > limits.unpacked_limit(len(data)) // 8:
            limits.check_shape(data.count(b"{"), len(schema), len(data))
        table = arrow_json.read_json(
            pa.BufferReader(data),
            arrow_json.ReadOptions(block_size=2**22),
            arrow_json.ParseOptions(schema, unexpected_field_behavior="error"),
        )
        table.validate(full=True)
    except (ValueError, RecursionError, pa.ArrowException):
        return None
    return table


def table_from_rows(
    rows: Iterable[Any], names: list[str] | None, size: int, decimal: str | None = None
) -> pa.Table:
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
            built.append((name, _column(values + [None] * (count - len(values)), decimal)))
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


def _column(values: list[Any], decimal: str | None) -> pa.Array:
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
    comma = float in kinds and (decimal == "," if decimal else shows_comma(values))
    return pa.array([_cell(value, comma) for value in values], pa.string())


def _cell(value: Any, comma: bool) -> str | None:
    if value is None:
        return None
    if type(value) is float:
        return settled(_text(value)).replace(".", "," if comma else ".")
    return _text(value)


def _text(value: Any) -> str:
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return text.encode(errors="backslashreplace").decode()
