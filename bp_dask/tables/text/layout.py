"""What the top of a delimited text says about the rest of it."""

import io
import re
from dataclasses import dataclass
from itertools import islice

from bp_dask.errors import DatasetError
from bp_dask.tables import limits
from bp_dask.tables.columns.spelling import marks_of
from bp_dask.tables.header import SAMPLE_ROWS, Header, Row, find_header, usual_width
from bp_dask.tables.options import ReadOptions, name_key
from bp_dask.tables.text.dialect import SINGLE, Dialect, find_dialect, top_rows
from bp_dask.tables.text.encoding import Text

# How Excel is told the delimiter.
_DECLARED = re.compile(r'"?sep=([^\w\r\n"])"?[,;\t]*(?:\r\n?|\n)')
_PLAIN = re.compile(r"-?(?:0|[1-9][0-9]{0,14})(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?")
NULLS = ("", "NA", "N/A", "null", "NULL", "?")
_HEAD = 2**15
_HEAD_ROWS = 20
_LONGEST_HEAD = 2**25
# From this size on, converting while parsing repays having to parse again for the cells as written.
_CONVERTED_FROM = 2**20


@dataclass(frozen=True)
class Layout:
    """All that is needed to parse the data rows, or any run of them."""

    dialect: Dialect
    names: tuple[str, ...]
    start: int  # The offset of the first data row in the UTF-8 text.
    line: int  # Its line.
    fields: int  # The cells of a usual row: more than the names after a trailing delimiter.
    trailing: bool = False  # Rows may end in a delimiter.
    plain: tuple[int, ...] = ()  # The columns that seem to hold nothing but plain numbers.
    warnings: tuple[str, ...] = ()

    @property
    def delimiter(self) -> str:
        """The mark between cells."""
        return self.dialect.delimiter

    @property
    def quote(self) -> str:
        """The mark around cells."""
        return self.dialect.quote


def sniff(data: Text, name: str, options: ReadOptions) -> Layout:
    """Find the layout of a UTF-8 text from its start, which is all that `data` need hold."""
    try:
        text, dialect, rows = _top(data, options)
    except DatasetError as error:
        raise DatasetError(f"{name}, {error}") from None
    if not rows:
        raise DatasetError(f"{name}: the file is empty. Export it again, or remove it")
    limits.check_columns(max(len(row.cells) for row in rows))
    header = find_header(rows, options.header, name)
    sample = rows[header.first :]
    if not sample:
        raise DatasetError(
            f"{name}: there are no data rows below line {rows[-1].line}. Export the file again, "
            "or if that line is data give --header 0"
        )
    if dialect.delimiter == " " and header.line:
        header = _aligned(header, text, usual_width(sample))
    names, fields, trailing, warnings = _fit_names(header, sample, dialect.delimiter)
    if dialect.delimiter == SINGLE and any("," in row.cells[0] for row in sample):
        warnings.append("read as one column. If its commas separate cells, give --delimiter comma")
    line = sample[0].line
    start = sum(len(part.encode()) for part in islice(io.StringIO(text, newline=""), line - 1))
    plain = _plain(names, sample, dialect, options) if len(data) >= _CONVERTED_FROM else ()
    return Layout(dialect, tuple(names), start, line, fields, trailing, plain, tuple(warnings))


def _top(data: Text, options: ReadOptions) -> tuple[str, Dialect, list[Row]]:
    """Return the start of the text and its rows: enough also where they are very long."""
    size = _HEAD
    while True:
        head, complete = data[:size], size >= len(data)
        if not complete:
            head = head[: max(head.rfind(b"\n"), head.rfind(b"\r")) + 1]
        text = head.decode(errors="ignore")
        declared = _DECLARED.match(text)
        body = "\n" + text[declared.end() :] if declared else text
        dialect = find_dialect(body, options.delimiter or (declared and declared[1]), options)
        rows = top_rows(body, dialect, (options.header or 0) + SAMPLE_ROWS)
        if complete or any(len(row.cells) > limits.MAX_COLUMNS for row in rows):
            return text, dialect, rows
        below = sum(row.line > (options.header or 0) for row in rows)
        if below >= (_HEAD_ROWS if size < 2**18 else 5) or (size >= _LONGEST_HEAD and below > 2):
            return text, dialect, rows[:-1]  # The last may end inside a quoted cell.
        if size >= _LONGEST_HEAD:
            raise limits.LimitError(
                f"line {rows[-1].line if rows else 1}: the first rows are longer than "
                f"{_LONGEST_HEAD:,} bytes, which is the limit. Look for a quote that is not closed"
            )
        size *= 4


def _aligned(header: Header, text: str, width: int) -> Header:
    """Above aligned columns, a single space may be part of a name."""
    line = next(islice(io.StringIO(text, newline=""), (header.line or 1) - 1, None), "")
    names = re.split(r"\s{2,}|\t", line.strip().removeprefix("#").strip())
    return header._replace(names=names) if len(header.names) > len(names) == width else header


def _fit_names(
    header: Header, sample: list[Row], delimiter: str
) -> tuple[list[str], int, bool, list[str]]:
    """Reconcile the names with the rows, which may differ by a last delimiter or a first name."""
    names, warnings = list(header.names), list(header.warnings)
    fields = usual_width(sample)
    if header.line is None:
        return names, len(names), False, warnings
    used = max(max(i for i, cell in enumerate(row.cells, 1) if cell) for row in sample[:20])
    while len(names) > used and not names[-1]:
        names.pop()
    if fields == used == len(names) + 1 and _has_row_names(sample, fields, delimiter):
        warnings.append("the header lacks one name, so the first column is read as the row names")
        names.insert(0, "")
    longer = sum(len(row.cells) > len(names) and not any(row.cells[len(names) :]) for row in sample)
    trailing = longer >= min(2, len(sample)) or len(header.names) > len(names)
    return names, max(fields, len(names)) if trailing else len(names), trailing, warnings


def _has_row_names(sample: list[Row], fields: int, delimiter: str) -> bool:
    """R writes no name above its row names."""
    first = [row.cells[0] for row in sample if len(row.cells) == fields]
    if len(first) < max(3, len(sample) - 1) or len(set(first)) < len(first):
        return False
    if all(re.fullmatch("[0-9]{1,12}", cell) for cell in first):
        # Before a comma, numbers in no order may be the whole parts of decimals.
        complete = max(map(int, first)) <= len(first)
        return delimiter != "," or complete or first == sorted(first, key=int)
    return not any(map(marks_of, first))


def _plain(
    names: list[str], sample: list[Row], dialect: Dialect, options: ReadOptions
) -> tuple[int, ...]:
    """Return the columns that can be converted while parsing, as no decimal mark is in doubt."""
    rows = [row.cells for row in sample[:_HEAD_ROWS] if len(row.cells) >= len(names)]
    kept_as_text = {name_key(name) for name in (options.id, options.label) if name}
    plain: list[int] = []
    marks: set[str] = set()
    for position, column in zip(range(len(names)), zip(*rows, strict=False), strict=False):
        cells = set(column).difference(NULLS)
        if cells and all(map(_PLAIN.fullmatch, cells)):
            if "." not in marks:
                marks.update(marks_of(cell) for cell in cells if "." in cell)
            if name_key(names[position] or f"column_{position + 1}") not in kept_as_text:
                plain.append(position)
        else:
            marks.update(marks_of(cell) for cell in cells if "," in cell)
    point = options.decimal == "." or "." in marks or dialect.delimiter == ","
    return tuple(plain) if point and "," not in marks and options.decimal != "," else ()
