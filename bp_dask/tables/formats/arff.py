"""Weka's ARFF. Plain rows go to Arrow's CSV parser, and all others to our own."""

import itertools
import re
from collections.abc import Callable, Sequence

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from bp_dask.errors import DatasetError
from bp_dask.tables.cells import Cells
from bp_dask.tables.formats.arff_columns import typed
from bp_dask.tables.formats.arff_rows import Rows, data_lines
from bp_dask.tables.formats.arff_syntax import Attribute, parse_header
from bp_dask.tables.options import ReadOptions
from bp_dask.tables.text.encoding import to_utf8

_DATA = re.compile(rb"\n[ \t]*+@data[ \t]*+(?:%.*+)?(?:\n|\Z)", re.IGNORECASE)
_COMMENTS = re.compile(rb"(?:\s*+%.*+)*+")
_PLAIN = csv.ParseOptions(quote_char="'", double_quote=False)
_BLOCK = 2**23
_KINDS = {"real": pa.float64(), "nominal": pa.dictionary(pa.int32(), pa.string())}
# CSV keeps the padding around a value, and the quotes that follow padding.
_MISREAD = r"^[\s\pZ]|[\s\pZ]$|['\n]"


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

    def locate(position: int) -> str:
        lines = data_lines(data[start:].decode(), first)
        return f"line {next(itertools.islice(lines, position, None))[0]}"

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
    return Cells(name, table, warnings=warnings, locate=locate)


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
