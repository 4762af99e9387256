"""Finding the column names and the first data row among the top rows of a file or sheet."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from bp_dask.errors import DatasetError
from bp_dask.tables.columns.spelling import DATE, STAND_IN, UNIT_CELL, is_value
from bp_dask.tables.layout.series import has_fraction, is_ordinary, is_series, names_periods
from bp_dask.tables.layout.usual import LOOK_AHEAD, YEAR, Row, Usual, is_blank, is_note, is_ruler
from bp_dask.wording import quoted

SAMPLE_ROWS = 200
_TYPED_ROWS = 12
_TYPED_COLUMNS = 60
_HEADER_ROWS = 4
_DASHES = re.compile(r"[-–—=_.:+ ]*")
_PLAIN = re.compile(r"(?:-?[0-9]+(?:\.[0-9]+)?\0)++")
_LETTER = re.compile(r"[\[(]?[A-Za-z][\])]?")
_ABOUT_UNITS = re.compile(r"[\[(#]|unit|einheit|text|str|char|name|date|time|yyyy|dd|hh|utc", re.I)
_NUMBERED = re.compile(r"(?:^|\0)[-+$(]?[0-9](?!(?:[089][0-9][0-9])(?:\0|$))")


class Header(NamedTuple):
    """The names, one for each column and "" where there is none, and where the data starts."""

    names: list[str]
    line: int | None  # Of the names.
    first: int  # The position of the first data row among the rows that were given.
    warnings: tuple[str, ...] = ()
    typed: tuple[int, ...] = ()  # The columns that hold values below it.

    def usual(self, rows: Sequence[Row], width: int) -> Usual:
        """Return what the table is like, given the rows in which the header was found."""
        above = tuple(row.cells for row in rows[: self.first])
        sample = tuple(row.cells[: 2 * _TYPED_COLUMNS] for row in rows[self.first :])
        return Usual(width, above, sample, tuple(i for i in self.typed if i < width))


def usual_width(rows: Sequence[Row]) -> int:
    """Return the most frequent number of cells; of a tie, the larger."""
    widths = Counter(len(row.cells) for row in rows)
    # Single cells are titles and notes, unless there is hardly anything else.
    if len(widths) > 1 and widths[1] < 0.8 * len(rows):
        del widths[1]
    return max(widths, key=lambda width: (widths[width], width))


def first_table(rows: list[Row], line: int | None) -> list[Row]:
    """Return the top rows without those of a second table, which would blur the first."""
    start = next((at for at, row in enumerate(rows) if row.line >= (line or 0)), 0)
    numbered = [_NUMBERED.search("\0".join(row.cells[:30])) is not None for row in rows]
    ends = (
        at
        for at in range(start + 4, len(rows) - 1)
        if not numbered[at] and (numbered[at - 1] or rows[at].after_blank)
    )
    for end, _ in zip(ends, range(8), strict=False):
        upper = rows[start:end]
        try:
            header = find_header(upper, line, "")
        except DatasetError:
            continue
        size, rest = len(upper) - header.first, len(rows) - end
        usual = header.usual(upper, usual_width(upper))
        if size < 3 or not usual.starts_table(rows[end : end + LOOK_AHEAD]):
            continue
        # A few rows, or a list of settings, above a long table are its preamble.
        settings = max(row.filled for row in upper) < min(3, max(row.filled for row in rows[end:]))
        if line or rest <= size * (1 if settings else 10 if size >= 10 else 2):
            return rows[:end]
    return rows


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
        first = at + 1
        if top.is_doubtful(at):
            warnings.append(
                f"{noun} {rows[at].line} is read as the column names, though it has numbers. "
                "If it is data, give --header 0"
            )
        while first < len(rows) - 1 and top.is_subheading(first, at, first < start):
            first += 1
        names, used = _joined(rows, at, first, width)
        if len(used) > 1:
            lines = f"{noun}s {rows[used[0]].line} to {rows[used[-1]].line}"
            warnings.append(f"{lines} are read together as the column names; --header chooses one")
        warnings += [
            f"{noun} {rows[each].line} has no numbers and is passed over as part of the "
            f"header. If it holds the names, give --header {rows[each].line}"
            for each in range(at + 1, first)
            if each not in used
        ]
        if first < len(rows) - 1 and top.numbers_columns(first):
            warnings.append(
                f"{noun} {rows[first].line} numbers the columns and is passed over. "
                f"If it is data, give --header {rows[at].line}"
            )
            first += 1
        at = used[0]
    if skipped := first if at is None else at:
        what = f"{skipped} {noun}s" if skipped > 1 else f"{noun} {rows[0].line}"
        title = quoted(next(filter(None, rows[0].cells)))
        warnings.insert(0, f"passed over {what} above the table ({title}); --header overrides this")
    named = None if at is None else rows[at].line
    return Header(names, named, first, tuple(warnings), tuple(top.typed))


def _joined(rows: Sequence[Row], at: int, first: int, width: int) -> tuple[list[str], range]:
    """Return the names and their rows: several, if the best one has gaps or repeats."""
    names = _without_comment_sign(rows[at].cells, width)
    named = [name for name in names if name]
    start = at
    while start and at - start < _HEADER_ROWS and _spans(rows[start - 1], rows[start]):
        start -= 1
    stop = next((i for i in range(at + 1, first) if _is_ruled(rows[i].cells)), first)
    tiers = [(row.cells + [""] * len(names))[: max(width, len(names))] for row in rows[start:stop]]
    reach = max(row.reach for row in rows[start:stop])
    gaps = any(tier[i] for tier in tiers for i, name in enumerate(names) if not name)
    # A workbook repeats a name that is merged over both rows.
    gaps = gaps or any(a == b != "" for a, b in zip(tiers[0], tiers[-1], strict=False))
    if len(tiers) == 1 or (len(set(named)) == len(named) and not gaps and reach <= len(names)):
        return names, range(at, at + 1)
    parts: list[list[str]] = [[] for _ in range(max(reach, min(width, len(names))))]
    for depth, tier in enumerate(tiers):
        group, parents = "", [tuple(part) for part in parts]
        for i, part in enumerate(parts):
            # A merged cell is saved in its first column. It spans those with names below it.
            within = i and parents[i] == parents[i - 1] and _has_name(tiers[depth + 1 :], i - 1)
            spans = within and _has_name(tiers[depth + 1 :], i)
            group = (tier[i] if i < len(tier) else "") or (group if spans else "")
            if group and group not in part and not group.startswith("Unnamed: "):
                part.append(group)
    return [" ".join(part) for part in parts], range(start, stop)


def _has_name(tiers: list[list[str]], column: int) -> bool:
    return any(column < len(tier) and tier[column] for tier in tiers)


def _spans(upper: Row, lower: Row) -> bool:
    """Tell a row that names groups of the columns below it from a title or a setting."""
    cells = [cell for cell in upper.cells if cell]
    if lower.after_blank or len(upper.cells) > len(lower.cells) or not any(upper.cells[1:]):
        return False
    if is_note(cells[0]) or cells[0].endswith(":") or is_ruler(upper.cells):
        return False
    setting = len(cells) == 2 and all(upper.cells[:2]) and is_value(cells[1])
    merged_title = len(set(cells)) == 1 and bool(upper.cells[0])
    return not (setting or merged_title or _is_prose(upper))


def _is_prose(row: Row) -> bool:
    return is_note(row.cells[0]) or any(cell.count(" ") >= 3 or ": " in cell for cell in row.cells)


def _is_ruled(cells: Sequence[str]) -> bool:
    return all(map(_DASHES.fullmatch, cells))


def _given(rows: Sequence[Row], line: int, name: str, noun: str) -> Header:
    for at, row in enumerate(rows):
        if row.line == line:
            below = rows[at + 1 :] or [row]
            top = _Top(below, usual_width(below))
            names = _without_comment_sign(row.cells, top.width)
            return Header(names, line, at + 1, typed=tuple(top.typed))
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
        self._counted: dict[int, tuple[int, int]] = {}
        fitting = [row for row in rows if len(row.cells) == width]
        self.body = fitting[len(fitting) // 2 :][-_TYPED_ROWS:]
        self.filled = sorted(row.filled for row in self.body)[len(self.body) // 2]
        self.typed = [i for i in range(min(width, _TYPED_COLUMNS)) if self._holds_values(i)]

    def _holds_values(self, column: int) -> bool:
        cells = [row.cells[column] for row in self.body if not is_blank(row.cells[column])]
        return sum(map(is_value, cells)) * 2 >= len(cells) > 0

    @cached_property
    def _marks(self) -> set[str]:
        """The words, such as x, that stand in for suppressed values in several rows."""
        rows = {tuple(row.cells) for row in self.rows[:30] if len(row.cells) == self.width}
        cells = Counter((i, row[i]) for row in rows for i in self.typed if len(row[i]) <= 12)
        return {cell for (_, cell), count in cells.items() if count > 2 and not is_value(cell)}

    def _said(self, at: int) -> list[str]:
        """Return what a row has where values belong, but for blanks and marks."""
        cells = [cell for cell in self._typed_cells(at) if not is_blank(cell)]
        # A first row is the header even if it calls a column x.
        return [cell for cell in cells if not at or is_value(cell) or cell not in self._marks]

    def _typed_cells(self, at: int) -> list[str]:
        cells = _without_comment_sign(self.rows[at].cells, self.width)
        return [cells[i] for i in self.typed if i < len(cells)]

    def _counts(self, at: int) -> tuple[int, int]:
        """Return the values and the words that a row has where values belong."""
        if at not in self._counted:
            cells = self._said(at)
            values = sum(map(is_value, cells))
            self._counted[at] = values, len(cells) - values
        return self._counted[at]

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
            if row.filled < self.filled or self._is_plain(later) or not self._is_wordy(later):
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

    def _is_plain(self, at: int) -> bool:
        """Tell at a glance that at least half of a row's typed cells are plain numbers."""
        cells = self._typed_cells(at)
        return _PLAIN.fullmatch("\0".join([*cells[: (len(cells) + 1) // 2], ""])) is not None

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
            titled = (
                _is_prose(self.rows[best]) or self._is_stamp(best, at)
            ) and not self._is_units(at)
            if gain > 0 or (gain == 0 and (apart or (titled and not _is_prose(self.rows[at])))):
                best = at
        return best

    def _is_stamp(self, at: int, below: int) -> bool:
        """Tell a row with a date or a serial number, as a logger's first, from the names below."""
        upper, lower = self.rows[at].cells, self.rows[below].cells
        named = all(lower) and len(set(lower)) == len(lower) and not any(map(is_value, lower))
        return named and sum(is_value(c) and not YEAR.fullmatch(c) for c in upper) == 1

    def _merit(self, at: int) -> float:
        cells = self.rows[at].cells
        comment = cells[0].startswith("#") and self.rows[at + 1].cells[0].startswith("#")
        # An empty first name is a saved index's, and as good as any other.
        named = self.rows[at].filled + (not cells[0])
        said = self._said(at)
        # A data row may be mostly words too, but then it has a measurement or one word throughout.
        odd = any(map(has_fraction, said)) + (len(said) > 1 and len(set(said)) == 1)
        return min(named, self.width) - abs(len(cells) - self.width) / 2 - comment - odd / 4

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
        if names_periods(cells, [row.cells for row in self.body if row.cells is not cells]):
            return True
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

    def is_subheading(self, at: int, names_at: int, above_values: bool) -> bool:
        """Tell a row of units, dashes or further names from a data row with a stray word."""
        row, names = self.rows[at], self.rows[names_at].cells
        if _is_ruled(row.cells):
            # Elsewhere in the table such a row says that all its values are missing.
            return is_ruler(row.cells) or all(other.cells != row.cells for other in self.body)
        if at - names_at >= _HEADER_ROWS:
            return False
        if not above_values:
            # Years or dates below names that span several columns.
            grouped = len(set(names) - {""}) < len(names) - (not names[0])
            below = [each.cells for each in self.body if each is not row]
            said = self._said(at)
            dated = bool(said) and all(map(DATE.fullmatch, said)) and is_series(said, below, True)
            years = [all(map(YEAR.fullmatch, self._said(i))) for i in (at, at + 1)]
            dated = dated or (bool(said) and years == [True, False])
            lead = not row.cells[0] or row.cells[0] == names[0] or not names[0]
            return (grouped and lead) and dated
        if self._is_suppressed(at):
            return False
        values, _ = self._counts(at)
        # Below several rows of names, pandas gives the name of the index a row of its own.
        index_name = at > names_at + 1 and row.filled == 1 and bool(row.cells[0])
        cells = self._said(at)
        distinct = len(set(cells)) >= 2 or (bool(cells) and not row.cells[0] and not all(names))
        words = not values and distinct and not all(map(STAND_IN.fullmatch, cells))
        return self._is_units(at) or words or (index_name and not values and not names[0])

    def numbers_columns(self, at: int) -> bool:
        """Tell a row such as "A,1,2,3" or "(1),(2),(3)", as official tables have, from data."""
        cells = self.rows[at].cells
        numbers = [cell for cell in cells if cell and not (len(cell) == 1 and cell.isalpha())]
        counted = [cell.strip("()") for cell in numbers]
        if len(counted) < 3 or any(cell != str(i) for i, cell in enumerate(counted, 1)):
            return False
        below = [row.cells for row in self.body if row.cells is not cells]
        if all(cell.startswith("(") for cell in numbers):
            return not any(cell.startswith("(") for row in below for cell in row)
        # Its first cell stands above names.
        named = all(len(row[0]) > 2 and not is_value(row[0]) for row in below)
        return named and bool(cells[0]) and len(below) > 1

    def _is_suppressed(self, at: int) -> bool:
        """Tell a row with a name, and a letter such as (D) for each value, from one of units."""
        labels = [
            c for i, c in enumerate(self.rows[at].cells[:_TYPED_COLUMNS]) if i not in self.typed
        ]
        named = any(len(c) > 1 and not is_blank(c) and not _ABOUT_UNITS.match(c) for c in labels)
        said = self._said(at)
        return named and bool(said) and all(map(_LETTER.fullmatch, said))

    def _is_units(self, at: int) -> bool:
        cells = self._said(at)
        return bool(cells) and all(map(UNIT_CELL.fullmatch, cells))

    def first_unnamed(self, start: int) -> int:
        """Return where the data of a table without names starts: a sparse row is no title."""
        while start and self._counts(start - 1)[0] and not self.rows[start].after_blank:
            if self.rows[start - 1].cells[0].startswith("#"):
                break
            start -= 1
        return start
