"""Weka's ARFF. Plain rows go to Arrow's CSV parser, and all others to our own."""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from bp_dask.errors import DatasetError
from bp_dask.tables.cells import Cells, by_line
from bp_dask.tables.formats.arff_syntax import Attribute, Rows, data_lines, parse_header
from bp_dask.tables.options import ReadOptions
from bp_dask.tables.text.encoding import to_utf8

_DATA = re.compile(rb"\n[ \t]*+@data[ \t]*+(?:%.*+)?(?:\n|\Z)", re.IGNORECASE)
_COMMENTS = re.compile(rb"(?:\s*+%.*+)*+")
_PLAIN = csv.ParseOptions(quote_char="'", double_quote=False)
_BLOCK = 2**23
_KINDS = {"real": pa.float64(), "nominal": pa.dictionary(pa.int32(), pa.string())}
# CSV keeps the padding around a value, and the quotes that follow padding.
_MISREAD = r"^[\s\pZ]|[\s\pZ]$|['\n]"
# The letters of Java's SimpleDateFormat, in which ARFF declares a date.
_DATE_PIECE = re.compile(r"'([^']*)'|([a-zA-Z])\2*|.", re.DOTALL)
_DATE_CODES = {
    **{"y": "%Y", "yy": "%y", "M": "%m", "MMM": "%b", "MMMM": "%B", "d": "%d", "D": "%j"},
    **{"E": "%a", "EEEE": "%A", "H": "%H", "h": "%I", "a": "%p", "m": "%M", "s": "%S", "S": "%f"},
    **{"Z": "%z", "X": "%z", "z": "%Z"},
}


def read_arff(data: bytes, name: str, options: ReadOptions) -> Cells:
    data, warnings = to_utf8(data, name, options.encoding)
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    mark = _DATA.search(data)
    attributes = parse_header(data[: mark.start() if mark else None].decode())
    if mark is None or not attributes:
        last = data.count(b"\n", 0, mark.end() - 1 if mark else len(data.rstrip())) + 1
        raise DatasetError(
            f"line {last}: the header ends without {'an @attribute' if mark else '@data'}. "
            "The file may be cut short; copy it again"
        )
    start, first = mark.end(), data.count(b"\n", 0, mark.end()) + 1

    def lines() -> Iterator[int]:
        return (number for number, _ in data_lines(data[start:].decode(), first))

    def locate(position: int) -> str:
        return f"line {next(itertools.islice(lines(), position, None))}"

    table = _plain_table(data, start, attributes, locate)
    if table is None:
        rows = Rows(attributes, len(data))
        for number, line in data_lines(data[start:].decode(), first):
            rows.add(number, line)
        pairs = zip(rows.columns(), attributes, strict=True)
        columns = [typed(attribute, texts, locate) for texts, attribute in pairs]
        if data.endswith(b",") and rows.count and not columns[-1][-1].is_valid:
            raise DatasetError(
                f"{locate(rows.count - 1)}: lacks its last value. The file may be cut short"
            )
        if rows.weighted:
            warnings += ("The weights of rows are not used: every row counts once.",)
        table = pa.Table.from_arrays(columns, [attribute.name for attribute in attributes])
    return Cells(name, table, warnings=warnings, locate=by_line(data, start, table.num_rows, lines))


def _plain_table(
    data: bytes, start: int, attributes: Sequence[Attribute], locate: Callable[[int], str]
) -> pa.Table | None:
    """Parse rows that mean the same as CSV. Return None if there is any doubt that they do."""
    if comments := _COMMENTS.match(data, start):
        start = comments.end()
    if any(data.find(mark, start) >= 0 for mark in (b'"', b"\\", b"%", b"{")):
        return None
    # Arrow completes a last line that shows the file to be cut short.
    last = data[data.rfind(b"\n", start, len(data) - 1) + 1 or start :]
    if last.count(b"'") % 2 or last.endswith(b","):
        return None
    kinds = {each.name: _KINDS.get(each.kind) or pa.string() for each in attributes}
    if len(kinds) < len(attributes):
        return None
    try:
        table = csv.read_csv(
            pa.BufferReader(pa.py_buffer(data).slice(start)),
            csv.ReadOptions(
                column_names=list(kinds), block_size=_BLOCK, use_threads=len(data) > _BLOCK
            ),
            _PLAIN,
            csv.ConvertOptions(
                column_types=kinds,
                null_values=["?", ""],
                strings_can_be_null=True,
                quoted_strings_can_be_null=False,
                check_utf8=False,
            ),
        )
    except pa.ArrowException:
        return None
    changed = {}
    for index, attribute in enumerate(attributes):
        if attribute.kind == "nominal":
            if not _are_declared(table.column(index), attribute.levels):
                return None
        elif attribute.kind != "real":
            texts = table.column(index).combine_chunks()
            if pc.any(pc.match_substring_regex(texts, _MISREAD)).as_py():
                return None
            changed[index] = typed(attribute, texts, locate)
    if changed:
        columns = [changed.get(index, column) for index, column in enumerate(table.columns)]
        table = pa.Table.from_arrays(columns, list(kinds))
    return table if len(data) <= _BLOCK else table.unify_dictionaries()


def _are_declared(column: pa.ChunkedArray, levels: Sequence[str]) -> bool:
    found = {value for chunk in column.chunks for value in chunk.dictionary.to_pylist()}
    return found <= {level for level in levels if level == level.strip() and "'" not in level}


def typed(attribute: Attribute, texts: pa.Array, locate: Callable[[int], str]) -> pa.Array:
    """Convert a column of text, in which a missing value is null."""
    if attribute.kind == "nominal":
        return _nominal(attribute, texts, locate)
    if attribute.kind == "date":
        return _dates(texts, attribute.date_format)
    if attribute.kind == "relational":
        return pc.split_pattern(texts, "\n")
    kinds = {"integer": (pa.int64(), pa.float64()), "real": (pa.float64(),)}
    for kind in kinds.get(attribute.kind, ()):
        with suppress(pa.ArrowInvalid):
            return texts.cast(kind)
    # A numeric column with a stray word stays text here, and is treated as in any other format.
    return texts


def _nominal(attribute: Attribute, texts: pa.Array, locate: Callable[[int], str]) -> pa.Array:
    levels = pa.array(attribute.levels, pa.string())
    indices = pc.index_in(texts, levels)
    if indices.null_count == texts.null_count:
        return pa.DictionaryArray.from_arrays(indices, levels, safe=False)
    # Weka also takes spaces to separate the values in braces.
    if len(attribute.levels) == 1 and len(words := attribute.levels[0].split()) > 1:
        return _nominal(attribute._replace(levels=tuple(dict.fromkeys(words))), texts, locate)
    position = pc.index(pc.and_(indices.is_null(), texts.is_valid()), True).as_py()
    declared = ", ".join(repr(level[:40]) for level in attribute.levels[:8])
    raise DatasetError(
        f"{locate(position)}: {texts[position].as_py()[:40]!r} is not among the values declared "
        f"for {attribute.name!r} ({declared}{', ...' * (len(levels) > 8)}). "
        "Mend the value, or add it to the @attribute line"
    )


def _dates(texts: pa.Array, java_format: str) -> pa.Array:
    """Dates are never features, so those that we cannot parse may as well stay text."""
    pattern = _DATE_PIECE.sub(_date_code, java_format)
    encoded = texts.dictionary_encode()
    dates: list[datetime | None] = []
    for text in encoded.dictionary.to_pylist():
        try:
            date = datetime.strptime(text, pattern) if pattern else datetime.fromisoformat(text)
            dates.append(date.astimezone(UTC).replace(tzinfo=None) if date.tzinfo else date)
        except (ValueError, OverflowError, re.error):
            # Unless they would then pass for numbers.
            if not text.replace(".", "").isdigit():
                return texts
            dates.append(None)
    return pa.array(dates, pa.timestamp("us")).take(encoded.indices)


def _date_code(piece: re.Match[str]) -> str:
    if piece[2]:
        return _DATE_CODES.get(piece[0]) or _DATE_CODES.get(piece[2], piece[0])
    return (piece[0] if piece[1] is None else piece[1] or "'").replace("%", "%%")
