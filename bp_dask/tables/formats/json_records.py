"""JSON Lines, and JSON documents that hold records."""

import io
import itertools
import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import json as arrow_json

from bp_dask.errors import DatasetError
from bp_dask.tables import limits
from bp_dask.tables.cells import Cells
from bp_dask.tables.formats.json_columns import table_from_rows
from bp_dask.tables.formats.json_shapes import Shape, shape_of
from bp_dask.tables.options import ReadOptions
from bp_dask.tables.text.encoding import to_utf8

_SPACE = re.compile(r"[ \t\r\n]*")
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"\n'))
_STEPS = np.array([(byte in b"[{") - (byte in b"]}") for byte in range(256)], np.int8)
_MEND = "Mend it at {!a}: JSON has no comments, single quotes or trailing commas"
_PIECE = 2**20
_SAMPLE = 2**16  # Bytes from which the types are guessed for Arrow's parser.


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
        table = table_from_rows(rows, names, len(data))
    if parser.repeated is not None:
        warnings += (f"A record has the key {parser.repeated!a} twice; its last value is used.",)

    def locate(position: int) -> str:
        text = data.decode()
        start, _ = next(itertools.islice(_Parser().values(text), position, None))
        return f"line {_line(text, start)}"

    return Cells(name, table, warnings=warnings, locate=locate if in_lines else None)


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
    skeleton = data.translate(None, _NOT_STRUCTURE).replace(b'""', b"")
    quoted, depth = 0, 0
    for start in range(0, len(skeleton), _PIECE):
        marks = np.frombuffer(skeleton[start : start + _PIECE], np.uint8)
        inside = (np.cumsum(marks == ord('"')) + quoted) % 2 == 1
        depths = np.cumsum(np.where(inside, 0, _STEPS[marks])) + depth
        too_deep = depths > limits.MAX_NESTING
        broken = (inside & (marks == ord("\n"))) | (depths < 0)
        if (too_deep | broken).any():
            first = int(np.argmax(too_deep | broken))
            if broken[first]:
                return False
            line = skeleton.count(b"\n", 0, start + first) + 1
            raise limits.LimitError(
                f"line {line}: is nested more than {limits.MAX_NESTING} levels deep, which is the "
                "limit. Flatten its records"
            )
        quoted, depth = int(inside[-1]), int(depths[-1])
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
