"""Finding the column names and the first data row among the top rows of a file or sheet."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from bp_dask.errors import DatasetError
from bp_dask.tables.columns.names import quoted
from bp_dask.tables.columns.series import has_fraction, is_ordinary, is_series
from bp_dask.tables.columns.spelling import MISSING, PLACEHOLDERS, STAND_IN, UNIT_CELL, is_value

SAMPLE_ROWS = 200
_TYPED_ROWS = 12
_TYPED_COLUMNS = 60


class Row(NamedTuple):
    """A row that is not empty, with its cells trimmed."""

    line: int
    cells: list[str]
    after_blank: bool = False

    @property
    def filled(self) -> int:
        """The number of cells that are not empty."""
        return len(self.cells) - self.cells.count("")


class Header(NamedTuple):
    """The names, one for each column and "" where there is none, and where the data starts."""

    names: list[str]
    line: int | None  # Of the names.
    first: int  # The position of the first data row among the rows that were given.
    warnings: tuple[str, ...] = ()


def usual_width(rows: Sequence[Row]) -> int:
    """Return the most frequent number of cells; of a tie, the larger."""
    widths = Counter(len(row.cells) for row in rows)
    # Single cells are titles and notes, unless there is hardly anything else.
    if len(widths) > 1 and widths[1] < 0.8 * len(rows):
        del widths[1]
    return max(widths, key=lambda width: (widths[width], width))


def find_header(rows: Sequence[Row], line: int | None, name: str, noun: str = "line") -> Header:
    """Find the header, or take it from the given `line`; 0 says that there is none."""
    if line:
        return _given(rows, line, name, noun)
    width = usual_width(rows)
    top = _Top(rows, width)
    start = top.first_data()
    at = None if line == 0 else top.names_row(start)
    warnings = []
    if at is None:
        names, first = [""] * width, top.first_unnamed(start)
        if line is None:
            _check_headless(rows, first, width, name, noun)
            warnings.append(
                f"no column names found, so {noun} {rows[first].line} is read as data. "
                f"If it holds the names, give --header {rows[first].line}"
            )
    else:
        names, first = _without_comment_sign(rows[at].cells, width), at + 1
        if top.is_doubtful(at):
            warnings.append(
                f"{noun} {rows[at].line} is read as the column names, though it has numbers. "
                "If it is data, give --header 0"
            )
        while first < start and top.is_subheading(first, at):
            warnings.append(
                f"{noun} {rows[first].line} has no numbers and is passed over as part of the "
                f"header. If it holds the names, give --header {rows[first].line}"
            )
            first += 1
    if skipped := first if at is None else at:
        what = f"{skipped} {noun}s" if skipped > 1 else f"{noun} {rows[0].line}"
        title = quoted(next(filter(None, rows[0].cells)))
        warnings.insert(0, f"passed over {what} above the table ({title}); --header overrides this")
    return Header(names, None if at is None else rows[at].line, first, tuple(warnings))


def _given(rows: Sequence[Row], line: int, name: str, noun: str) -> Header:
    for at, row in enumerate(rows):
        if row.line == line:
            width = usual_width(rows[at + 1 :] or [row])
            return Header(_without_comment_sign(row.cells, width), line, at + 1)
    raise DatasetError(f"{name}: no row starts at {noun} {line}. Check --header, or leave it out")


def _without_comment_sign(cells: list[str], width: int) -> list[str]:
    """NumPy and gnuplot write the names as a comment."""
    if cells[0] == "#" and len(cells) == width + 1:
        return cells[1:]
    return [cells[0].removeprefix("# "), *cells[1:]]


def _check_headless(rows: Sequence[Row], first: int, width: int, name: str, noun: str) -> None:
    if not first or rows[first].after_blank:
        return
    above = rows[first - 1]
    if above.filled > 1 and len(above.cells) != width and not above.cells[0].startswith("#"):
        raise DatasetError(
            f"{name}, {noun} {above.line}: {len(above.cells)} names, but the rows below have "
            f"{width} cells. Correct the file, or give --delimiter, or --header 0 if it is a title"
        )


class _Top:
    """The top rows, measured against the columns that hold values further down."""

    def __init__(self, rows: Sequence[Row], width: int) -> None:
        self.rows, self.width = rows, width
        fitting = [row for row in rows if len(row.cells) == width]
        self.body = fitting[len(fitting) // 2 :][-_TYPED_ROWS:]
        self.filled = sorted(row.filled for row in self.body)[len(self.body) // 2]
        self.typed = [i for i in range(min(width, _TYPED_COLUMNS)) if self._holds_values(i)]

    def _holds_values(self, column: int) -> bool:
        cells = [row.cells[column] for row in self.body if not _is_blank(row.cells[column])]
        return sum(map(is_value, cells)) * 2 >= len(cells) > 0

    def _typed_cells(self, at: int) -> list[str]:
        cells = _without_comment_sign(self.rows[at].cells, self.width)
        return [cells[i] for i in self.typed if i < len(cells)]

    def _counts(self, at: int) -> tuple[int, int]:
        """Return the values and the words that a row has where values belong."""
        cells = [cell for cell in self._typed_cells(at) if not _is_blank(cell)]
        values = sum(map(is_value, cells))
        return values, len(cells) - values

    def _is_full(self, at: int) -> bool:
        row = self.rows[at]
        if self.width == 1:
            return len(row.cells) == 1
        # A saved index has no name, so the header of one column and its index is half empty.
        filled = row.filled + (not row.cells[0])
        return filled * 2 > self.filled and len(row.cells) >= max(2, self.width - 1)

    def first_data(self) -> int:
        """Return the position of the first row of values; without any, that of the first row."""
        for at in range(len(self.rows) if self.typed else 0):
            values, words = self._counts(at)
            if values and values >= words and self._is_full(at) and not self._is_preamble(at):
                return at
        return next((at for at in range(len(self.rows)) if self._is_full(at)), 0)

    def _is_preamble(self, at: int) -> bool:
        """Tell a line such as "Rows,100" by the names that follow it."""
        if self.rows[at].cells[0].startswith("# ") and not is_value(self.rows[at].cells[0][2:]):
            return True
        for later in range(at + 1, min(at + 12, len(self.rows) - 2)):
            row = self.rows[later]
            if row.filled < self.filled or not self._is_wordy(later):
                continue
            if any(row.cells == earlier.cells for earlier in self.rows[:at]):
                return False
            named = any(self._is_wordy(i) and self.rows[i].filled >= row.filled for i in range(at))
            unlike = (
                self._counts(i)[1] or self.rows[i].filled < row.filled for i in range(at, later)
            )
            return (row.after_blank or (not named and all(unlike))) and self._counts(later + 1)[
                0
            ] > 0
        return False

    def _is_wordy(self, at: int) -> bool:
        values, words = self._counts(at)
        return words > values and self._is_full(at)

    def names_row(self, start: int) -> int | None:
        """Return the position of the row of names, given that of the first row of values."""
        wordy = [at for at in range(start) if self._is_wordy(at)]
        if not wordy:
            return start if self._could_name(start) else None
        best = wordy[0]
        for at in wordy[1:]:
            apart = any(row.after_blank for row in self.rows[best + 1 : at + 1])
            gain = self._merit(at) - self._merit(best)
            if gain > 0 or (gain == 0 and apart):
                best = at
        return best

    def _merit(self, at: int) -> float:
        cells = self.rows[at].cells
        comment = cells[0].startswith("#") and self.rows[at + 1].cells[0].startswith("#")
        # An empty first name is a saved index's, and as good as any other.
        named = self.rows[at].filled + (not cells[0])
        return min(named, self.width) - abs(len(cells) - self.width) / 2 - comment

    def _could_name(self, at: int) -> bool:
        """Tell whether a row without words above numbers holds the names all the same."""
        cells, below = self.rows[at].cells, self.rows[at + 1 :]
        columns = ((i, cell) for i, cell in enumerate(cells[:_TYPED_COLUMNS]) if cell)
        recurs = any(
            row.cells[i : i + 1] == [cell]
            for i, cell in columns
            if i not in self.typed
            for row in below
        )
        if recurs and any(row.cells != cells for row in below if row.cells[0] == cells[0]):
            return False
        measured = any(has_fraction(cell) for cell in self._typed_cells(at))
        if not measured and self._counts(at)[1]:
            full = [cells, *(row.cells for row in self.body if row.cells is not cells)]
            measured = is_ordinary([[row[i] for row in full] for i in self.typed if i < len(cells)])
        if not self.typed or (self._counts(at)[1] and not measured):
            return not recurs or cells in (row.cells for row in below)
        return self._is_series(at)

    def _is_series(self, at: int) -> bool:
        others = range(at + 1, min(at + _TYPED_ROWS, len(self.rows)))
        first, *below = ([c for c in self._typed_cells(i) if is_value(c)] for i in (at, *others))
        return is_series(first, below, indexed=not self.rows[at].cells[0])

    def is_doubtful(self, at: int) -> bool:
        """Tell whether a row that is taken for the names might be data."""
        values, words = self._counts(at)
        return values >= max(words, 1)

    def is_subheading(self, at: int, names_at: int) -> bool:
        """Tell a row of units or dashes under the names from a data row with a stray word."""
        values, _ = self._counts(at)
        row, names = self.rows[at], self.rows[names_at].cells
        underlined = row.cells == ["-" * len(name) for name in names]
        ruled = underlined or all(re.fullmatch(r"[-=:+ ]{3,}|", cell) for cell in row.cells)
        # Below several rows of names, pandas gives the name of the index a row of its own.
        index_name = at > names_at + 1 and row.filled == 1 and bool(row.cells[0])
        cells = [cell for cell in self._typed_cells(at) if not _is_blank(cell)]
        units = bool(cells) and all(map(UNIT_CELL.fullmatch, cells))
        words = not values and len(set(cells)) >= 2 and not all(map(STAND_IN.fullmatch, cells))
        return ruled or units or words or (index_name and not values)

    def first_unnamed(self, start: int) -> int:
        """Return where the data of a table without names starts: a sparse row is no title."""
        while start and self._counts(start - 1)[0] and not self.rows[start].after_blank:
            if self.rows[start - 1].cells[0].startswith("#"):
                break
            start -= 1
        return start


def _is_blank(cell: str) -> bool:
    return cell.lower() in MISSING or cell.lower() in PLACEHOLDERS
