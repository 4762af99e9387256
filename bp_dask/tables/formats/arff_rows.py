"""ARFF rows in all their forms: dense or sparse, quoted, commented and weighted."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from bp_dask.errors import DatasetError
from bp_dask.tables import limits
from bp_dask.tables.formats.arff_syntax import (
    QUOTED,
    Attribute,
    split_values,
    uncommented,
    unquoted,
)

_WEIGHT = re.compile(r"[,\s]\{\s*+[\d.eE+-]++\s*+\}$")
_ENTRY = re.compile(rf"""\s*+([0-9]{{1,9}})\s++({QUOTED}|(?!['"])[^,]++)\s*+(?:,|$)""")
_BROKEN_QUOTE = "a quote is not closed. The file may be cut short; if not, mend the line"
_BATCH_CELLS = 2**18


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
