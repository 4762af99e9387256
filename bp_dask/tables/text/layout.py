"""What the top of a delimited text says about the rest of it."""

import io
import re
from dataclasses import dataclass, field
from itertools import islice

from bp_dask import limits
from bp_dask.errors import DatasetError
from bp_dask.tables.columns.spelling import is_value, marks_of
from bp_dask.tables.layout.header import SAMPLE_ROWS, Header, find_header, first_table, usual_width
from bp_dask.tables.layout.usual import Row, Usual
from bp_dask.tables.options import ReadOptions, name_key
from bp_dask.tables.text.dialect import SINGLE, Dialect, find_dialect, is_wrapped, top_rows
from bp_dask.tables.text.encoding import Text
from bp_dask.tables.text.ragged import Surplus, fewest_cells, surplus

# How Excel is told the delimiter.
_DECLARED = re.compile(r'"?sep=([^\w\r\n"])"?[,;\t]*(?:\r\n?|\n)')
_COMMENTS = re.compile(r"(?:#[^\r\n]*\r?\n(?=#)){30,}+")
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
    usual: Usual = field(repr=False, compare=False)
    fewest: int  # The cells that a row needs. Some programs leave out empty ones at its end.
    trailing: bool = False  # Rows may end in a delimiter.
    spaced: bool = False  # Blank lines are so common that they do not mark the table's end.
    wrapped: bool = False  # Cells are written as formulas: ="007".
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


class NoRowsError(DatasetError):
    """A text has a header and nothing else, as Spark writes for a partition without rows."""

    warning = "has only a header, and is passed over"


def sniff(data: Text, name: str, options: ReadOptions) -> Layout:
    """Find the layout of a UTF-8 text from its start, which is all that `data` need hold."""
    try:
        text, dialect, rows = _top(data, options)
    except DatasetError as error:
        raise DatasetError(f"{name}, {error}") from None
    if not rows:
        raise DatasetError(f"{name}: the file is empty. Export it again, or remove it")
    limits.check_columns(max(len(row.cells) for row in rows))
    rows = first_table(rows, options.header)
    header = find_header(rows, options.header, name)
    sample = rows[header.first :]
    _check_top(rows[: header.first], dialect, name)
    if not sample:
        raise NoRowsError(
            f"{name}: there are no data rows below line {rows[-1].line}. Export the file again, "
            "or if that line is data give --header 0"
        )
    if dialect.delimiter == " " and header.line:
        header = _aligned(header, text, usual_width(sample))
    names, fields, trailing, warnings = _fit_names(header, sample, dialect, text)
    if dialect.delimiter == SINGLE and any("," in row.cells[0] for row in sample):
        warnings.append("read as one column. If its commas separate cells, give --delimiter comma")
    line = sample[0].line
    start = sum(len(part.encode()) for part in islice(io.StringIO(text, newline=""), line - 1))
    wrapped = is_wrapped(text)
    large = len(data) >= _CONVERTED_FROM and not wrapped
    plain = _plain(names, sample, dialect, options) if large else ()
    usual = header.usual(rows, len(names))
    fewest = fewest_cells(sample, len(names)) if dialect.delimiter != " " else len(names)
    spaced = sum(row.after_blank for row in sample[1:]) > max(6, len(sample) / 20)
    shape = (fields, usual, fewest, trailing, spaced, wrapped)
    return Layout(dialect, tuple(names), start, line, *shape, plain, tuple(warnings))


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
        if options.header is None and (comments := _COMMENTS.match(body)):
            # They would fill the sample. The last stays, as it may hold the names.
            body = re.sub(r"[^\r\n]+", "", comments[0]) + body[comments.end() :]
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


def _check_top(above: list[Row], dialect: Dialect, name: str) -> None:
    """A stray quote in a title or a name takes in the rows up to the next quote."""
    for row in above:
        for cell in (cell for cell in row.cells if "\n" in cell or "\r" in cell):
            lines = [line.split(dialect.delimiter) for line in cell.splitlines()[1:]]
            widths = [len(line) for line in lines if len(line) > 1 and any(map(is_value, line))]
            if dialect.delimiter != " " and any(widths.count(each) > 1 for each in set(widths)):
                raise DatasetError(
                    f"{name}, line {row.line}: a quote ({dialect.quote}) opens a cell that takes "
                    "in the rows below. If it is text, quote the cell and double that quote"
                )


def _aligned(header: Header, text: str, width: int) -> Header:
    """Above aligned columns, a single space may be part of a name."""
    line = next(islice(io.StringIO(text, newline=""), (header.line or 1) - 1, None), "")
    names = re.split(r"\s{2,}|\t", line.strip().removeprefix("#").strip())
    return header._replace(names=names) if len(header.names) > len(names) == width else header


def _fit_names(
    header: Header, sample: list[Row], dialect: Dialect, text: str
) -> tuple[list[str], int, bool, list[str]]:
    """Reconcile the names with the rows, which may differ by a last delimiter or a first name."""
    names, warnings = list(header.names), list(header.warnings)
    fields = usual_width(sample)
    if header.line is None:
        return names, len(names), False, warnings
    widest = max(fields, len(names))
    even = [row for row in sample if len(row.cells) <= widest][:20]
    used = max(row.reach for row in even)
    while len(names) > used and not names[-1]:
        names.pop()
    if fields >= used > len(names):
        found = surplus(names, sample, used, dialect, text)
        if found is Surplus.FIRST:
            warnings.append("the header lacks a name, so the first column is read as the row names")
            names.insert(0, "")
        elif found is Surplus.LAST:
            warnings.append(
                f"the rows have {used} cells and the header {len(names)} names, which are given "
                "to the first columns. If they belong to others, complete the header"
            )
            names += [""] * (used - len(names))
    longer = sum(len(row.cells) > len(names) and not any(row.cells[len(names) :]) for row in sample)
    trailing = longer >= min(2, len(sample)) or len(header.names) > len(names)
    return names, max(fields, len(names)) if trailing else len(names), trailing, warnings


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
            if _may_be_codes(cells):
                continue
            if "." not in marks:
                marks.update(marks_of(cell) for cell in cells if "." in cell)
            if name_key(names[position] or f"column_{position + 1}") not in kept_as_text:
                plain.append(position)
        else:
            marks.update(marks_of(cell) for cell in cells if "," in cell)
    point = options.decimal == "." or "." in marks or dialect.delimiter == ","
    return tuple(plain) if point and "," not in marks and options.decimal != "," else ()


def _may_be_codes(cells: set[str]) -> bool:
    """Conversion would lose the zeros that later cells may start with."""
    lengths = set(map(len, cells))
    return all(map(str.isdigit, cells)) and len(lengths) == 1 and lengths.pop() >= 5
