"""The syntax of ARFF: its header, and its dense and sparse rows."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from bp_dask import limits
from bp_dask.errors import DatasetError

QUOTED = r"""'(?:[^'\\]++|\\.)*+'|"(?:[^"\\]++|\\.)*+\""""
# A "%" that is part of a word, as in 5%, starts no comment.
_UNCOMMENTED = re.compile(rf"(?:(?<![^\s,{{])(?:{QUOTED})|[^%]|(?<=[^\s,'\"}}])%)*+")
_VALUE = {
    ",": re.compile(rf"""\s*+({QUOTED}|(?!['"])[^,]*+)\s*+(,|$)"""),
    "\t": re.compile(rf""" *+({QUOTED}|(?!['"])[^\t]*+) *+(\t|$)"""),
    " ": re.compile(rf"""({QUOTED}|(?!['"])[^\s,]++)([\s,]++|$)"""),
}
_ATTRIBUTE = re.compile(rf"@attribute\s*+({QUOTED}|[^\s{{'\"][^\s{{]*+)\s*+(.*)", re.IGNORECASE)
_TYPE = re.compile(r"([a-zA-Z]+)\s*(.*)")
_RANGE = re.compile(r"(?:[\[(].*[\])])?")
_ESCAPE = re.compile(r"\\(u[0-9a-fA-F]{4}|.)")
_ESCAPED = {"n": "\n", "r": "\r", "t": "\t", "\\": "\\", "'": "'", '"': '"', "%": "%"}
_NUMBERS = {"numeric": "real", "real": "real", "integer": "integer"}
_WEIGHT = re.compile(r"[,\s]\{\s*+[\d.eE+-]++\s*+\}$")
_ENTRY = re.compile(rf"""\s*+([0-9]{{1,9}})\s++({QUOTED}|(?!['"])[^,]++)\s*+(?:,|$)""")
_BROKEN_QUOTE = "a quote is not closed. The file may be cut short; if not, mend the line"
_BATCH_CELLS = 2**18


class Attribute(NamedTuple):
    """A declared column. `kind` is real, integer, nominal, string, date or relational."""

    name: str
    kind: str
    levels: tuple[str, ...] = ()
    date_format: str = ""


def uncommented(line: str) -> str:
    """Return a line without its comment and its padding."""
    if "%" in line and (match := _UNCOMMENTED.match(line)):
        line = match[0]
    return line.strip()


def split_values(text: str, separator: str = ",") -> list[str] | None:
    """Split a list of values, which keep their quotes. Return None if its quoting is broken."""
    if separator != " " and "'" not in text and '"' not in text:
        return [value.strip() for value in text.split(separator)]
    values, position = [], 0
    while match := _VALUE[separator].match(text, position):
        values.append(match[1].rstrip())
        position = match.end()
        if not match[2] or (separator == " " and position == len(text)):
            return values
    return None


def unquoted(value: str) -> str:
    if not value.startswith(("'", '"')):
        return value
    if "\\" not in value:
        return value[1:-1]
    text = _ESCAPE.sub(_unescaped, value[1:-1])
    # Java writes a character beyond 16 bits as two escapes.
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def parse_header(text: str) -> list[Attribute]:
    """Return the attributes that the lines before @data declare."""
    attributes: list[Attribute] = []
    depth = 0
    lines = enumerate(map(uncommented if "%" in text else str.strip, text.split("\n")), 1)
    for number, line in lines:
        if match := _ATTRIBUTE.match(line):
            kind = match[2]
            if kind.startswith("{") and not kind.endswith("}"):
                pieces = [kind]
                for _, more in lines:
                    pieces.append(more)
                    if more.startswith("@") or more.endswith("}"):
                        break
                kind = " ".join(pieces) if not pieces[-1].startswith("@") else kind
            attribute = _attribute(unquoted(match[1]), kind, number)
            if not depth:
                attributes.append(attribute)
                if len(attributes) > limits.MAX_COLUMNS:
                    limits.check_columns(max(len(attributes), text.lower().count("@attribute")))
            depth += attribute.kind == "relational"
        elif depth and line[:4].lower() == "@end":
            depth -= 1
        # KEEL's variant of the format adds @inputs and @outputs.
        elif line and not line.lower().startswith(("@relation", "@input", "@output")):
            raise DatasetError(
                f"line {number}: expected @relation, @attribute or @data, not {line[:40]!r}. "
                "Mend the line, or make it a comment with %"
            )
    return attributes


def _attribute(name: str, text: str, number: int) -> Attribute:
    if text in _NUMBERS:
        return Attribute(name, _NUMBERS[text])
    if text.startswith("{") and text.endswith("}"):
        inside = text[1:-1].strip()
        values = split_values(inside) or split_values(inside, " ")
        if values is not None:
            levels = dict.fromkeys(unquoted(value) for value in values if value)
            return Attribute(name, "nominal", tuple(levels))
    elif match := _TYPE.fullmatch(text):
        kind, rest = match[1].lower(), match[2]
        if kind in _NUMBERS and _RANGE.fullmatch(rest):
            return Attribute(name, _NUMBERS[kind])
        if kind in ("string", "relational") and not rest:
            return Attribute(name, kind)
        if kind == "date":
            return Attribute(name, kind, date_format=unquoted(rest))
    raise DatasetError(
        f"line {number}: attribute {name[:40]!r} has the type {text[:40]!r}. Use numeric, string, "
        "date or a list of values in braces, and quote a name that has spaces"
    )


def _unescaped(match: re.Match[str]) -> str:
    code = match[1]
    return chr(int(code[1:], 16)) if len(code) == 5 else _ESCAPED.get(code, match[0])


def data_lines(body: str, first: int) -> Iterator[tuple[int, str]]:
    """Yield each row's line number and text."""
    for number, line in enumerate(body.split("\n"), first):
        if line := uncommented(line):
            yield number, line


class Rows:
    """Gathers rows, and gives each column as text in which a missing value is null."""

    def __init__(self, attributes: Sequence[Attribute], size: int) -> None:
        self.count = 0
        self.weighted = False
        self._attributes = attributes
        self._size = size
        # The cells that are written out, each with its place in the table counted row by row.
        self._values: list[str | None] = []
        self._batches: list[pa.Array] = []
        self._dense_rows: list[int] = []
        self._sparse_values: list[str | None] = []
        self._sparse_places: list[int] = []

    def add(self, number: int, line: str) -> None:
        if line.endswith("}") and (weight := _WEIGHT.search(line)):
            self.weighted, line = True, line[: weight.start()].rstrip().removesuffix(",").rstrip()
        try:
            if line.startswith("{"):
                self._add_sparse(line)
            else:
                self._add_dense(line)
        except ValueError as error:
            raise DatasetError(f"line {number}: {error}") from None
        self.count += 1

    def columns(self) -> Iterator[pa.Array]:
        width = len(self._attributes)
        limits.check_shape(self.count, width, self._size)
        dense = pa.concat_arrays([*self._batches, pa.array(self._values, pa.large_string())])
        sparse = pa.array(self._sparse_values, pa.large_string())
        rows, columns = np.divmod(np.array(self._sparse_places, np.int64), width)
        order = np.argsort(columns, kind="stable")
        bounds = np.searchsorted(columns[order], np.arange(width + 1))
        dense_rows = np.array(self._dense_rows, np.int64)
        for index, attribute in enumerate(self._attributes):
            values = dense.take(np.arange(index, len(dense), width))
            if len(values) < self.count:
                entries = order[bounds[index] : bounds[index + 1]]
                omitted = pa.array([_omitted(attribute)], pa.large_string())
                picks = np.full(self.count, len(values) + len(entries))
                picks[np.concatenate([dense_rows, rows[entries]])] = np.arange(picks[0])
                values = pa.concat_arrays([values, sparse.take(entries), omitted]).take(picks)
            yield values.cast(pa.string())

    def _add_dense(self, line: str) -> None:
        width = len(self._attributes)
        values = split_values(line)
        if values is None or len(values) != width:
            values = _split_otherwise(line, values, width)
        if "?" in line or "'" in line or '"' in line or "" in values:
            self._values += map(_meaning, values)
        else:
            self._values += values
        self._dense_rows.append(self.count)
        # Python's strings take ten times the room of Arrow's.
        if len(self._values) > _BATCH_CELLS:
            self._batches.append(pa.array(self._values, pa.large_string()))
            self._values = []

    def _add_sparse(self, line: str) -> None:
        if not line.endswith("}"):
            raise ValueError("a sparse row has no closing brace. The file may be cut short")
        text, position, seen = line[1:-1].strip(), 0, set()
        width = len(self._attributes)
        while position < len(text):
            entry = _ENTRY.match(text, position)
            if entry is None:
                found = text[position : position + 40]
                raise ValueError(f"expected an index and a value, not {found!r}. Mend the line")
            index, position = int(entry[1]), entry.end()
            if index >= width or index in seen:
                fault = "twice" if index in seen else f"though indices run from 0 to {width - 1}"
                raise ValueError(f"a sparse row has index {index} {fault}. Mend the line")
            seen.add(index)
            self._sparse_places.append(self.count * width + index)
            self._sparse_values.append(_meaning(entry[2].rstrip()))


def _split_otherwise(line: str, by_commas: list[str] | None, width: int) -> list[str]:
    """Allow for a comma at the end, and for tabs or spaces in place of commas."""
    if by_commas is not None and by_commas[width:] == [""]:
        return by_commas[:width]
    if by_commas is None or len(by_commas) == 1:
        for separator in "\t ":
            values = split_values(line, separator)
            if values is not None and len(values) == width:
                return values
        by_commas = values
    if by_commas is None:
        raise ValueError(_BROKEN_QUOTE)
    cure = (
        "Quote values that hold a comma, and write numbers with a decimal point"
        if len(by_commas) > width
        else "The file may be cut short; write ? for a missing value"
    )
    raise ValueError(f"has {len(by_commas):,} value(s) for {width:,} attributes. {cure}")


def _meaning(value: str) -> str | None:
    return None if value in ("?", "") else unquoted(value)


def _omitted(attribute: Attribute) -> str | None:
    """What a sparse row means by leaving a value out: zero, or the first of the levels."""
    if attribute.kind in ("real", "integer"):
        return "0"
    return attribute.levels[0] if attribute.levels else None
