"""What a table's first rows are like, and how a row that is not data differs from them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from bp_dask.tables.columns.notation import may_carry
from bp_dask.tables.columns.spelling import (
    MISSING,
    PLACEHOLDERS,
    STAND_IN,
    is_value,
    looks_numeric,
)

BLANKS = MISSING | PLACEHOLDERS
YEAR = re.compile(r"(?:18|19|20)[0-9]{2}")
RULER = re.compile(r"[-=_*~+:#|─━═—– ]{3,}")
# Whether a second table starts is judged by so many rows.
LOOK_AHEAD = 10
_NOTE = re.compile(
    r"#|\(\d+ rows?|(rows|records): ?\d+$|"
    r"(sources?|notes?|footnotes?|generated|exported|printed|end of|page \d+|quelle"
    r"|hinweis|copyright|last updated)\b|©|[*†‡]|```|\+--|\[\w{1,2}\] |\(?\w\) |\S{1,3} = ",
    re.IGNORECASE,
)
_ROW_COUNT = re.compile(
    r"(trailer|trl|(rows?|records?)([ _]?count)?|number of (rows|records)):?\0[0-9]+", re.IGNORECASE
)
_PAGE = re.compile(r"(?<=page )[0-9]+")
_SENTENCE = 4  # Words.
_TITLES = 4


class Row(NamedTuple):
    """A row that is not empty, with its cells trimmed."""

    line: int
    cells: list[str]
    after_blank: bool = False

    @property
    def filled(self) -> int:
        """The number of cells that are not empty."""
        return len(self.cells) - self.cells.count("")

    @property
    def reach(self) -> int:
        """The number of cells up to the last that is not empty."""
        return next((i for i in range(len(self.cells), 0, -1) if self.cells[i - 1]), 0)


def is_blank(cell: str) -> bool:
    """Tell whether a cell is empty, or says that it is."""
    return cell.lower() in BLANKS


def is_note(text: str) -> bool:
    """Tell whether a text starts as remarks do."""
    return _NOTE.match(text) is not None


def counts_rows(cells: Sequence[str]) -> bool:
    """Tell whether a last row holds nothing but the number of the others, as a feed's may."""
    return _ROW_COUNT.fullmatch("\0".join(filter(None, cells))) is not None


def is_ruler(cells: Sequence[str]) -> bool:
    """Tell whether a row is a line drawn with dashes or the like."""
    # Statistical offices write asterisks for the cells that they suppress.
    drawn = len(cells) == 1 or any(cell.strip("*#") for cell in cells)
    return drawn and all(RULER.fullmatch(cell) for cell in cells if cell)


def rough_number(cell: object) -> float:
    """Return roughly a cell's number, however it is written; 0 if it has none."""
    if isinstance(cell, int | float):
        return cell
    text = re.sub(r"[^0-9.,]", "", str(cell)[:40]).replace(",", ".")
    whole, mark, rest = text.rpartition(".")
    if len(rest) == 3 and "," in str(cell):
        mark = ""  # Probably between thousands.
    try:
        return float(whole.replace(".", "") + mark + rest) * (-1 if str(cell)[:1] == "-" else 1)
    except ValueError:
        return 0.0


@dataclass(frozen=True)
class Usual:
    """The top of a table. Every partition has it, so all judge a row in the same way."""

    width: int
    above: tuple[Sequence[str], ...]  # The rows of the header and the titles.
    sample: tuple[Sequence[str], ...]  # The first data rows, which may be ragged.
    typed: tuple[int, ...]  # The columns, of the first 60, that hold numbers, dates or Booleans.

    def cells(self, column: int) -> list[str]:
        """Return a column's cells in the sample, but for the blank ones."""
        cells = (row[column] for row in self.sample if column < len(row))
        return [cell for cell in cells if not is_blank(cell)]

    @cached_property
    def numeric(self) -> tuple[int, ...]:
        """The columns that hold numbers, with or without units."""
        some = self.sample[len(self.sample) // 2 :][:5]

        def holds_numbers(column: int) -> bool:
            cells = [row[column] for row in some if column < len(row) and row[column]]
            if column in self.typed and (not cells or any(map(looks_numeric, cells))):
                return True
            # A padded time is more likely of the day, and those are not summed.
            return sum(may_carry(c) and not re.match("[0-9]{2}:", c) for c in cells) * 2 > len(some)

        return tuple(filter(holds_numbers, range(min(self.width, 60))))

    def is_full(self, column: int) -> bool:
        """Tell whether nearly every row has something in a column."""
        return self._column(column).filled >= 0.8 * len(self.sample)

    def holds(self, column: int, cell: str) -> bool:
        """Tell whether a number is within or near the range that its column has shown."""
        _, _, low, high = self._column(column)
        return low - (high - low) / 2 <= rough_number(cell) <= high + (high - low) / 2

    def repeats_header(self, cells: Sequence[str]) -> bool:
        """Tell whether a row is one of those above the data, as on each page of a report."""
        return _folded(cells) in self._above

    def is_remark(self, cells: Sequence[str], apart: bool = False) -> bool:
        """Tell a note or a heading from a row of data that has no values.

        The row has the table's width. It is `apart` if a blank one precedes it.
        """
        filled = [(i, cell) for i, cell in enumerate(cells) if cell]
        column, text = filled[0]
        if self.width < 2 or is_blank(text) or STAND_IN.fullmatch(text):
            return False
        if len(filled) > 1:
            # Its commas have cut it into as many pieces as there are columns, or it has a key.
            rest = [cell for i, cell in filled[1:] if i in self.typed]
            prose = any(" " in cell for cell in rest) and _words(cells) >= len(filled) + _SENTENCE
            keyed = is_note(text) and (":" in text or text.startswith("# ") or apart)
            worded = any(not is_blank(cell) for cell in rest) or text.endswith(":")
            return ((keyed and worded) or (prose and self._is_long(column, text))) and not any(
                looks_numeric(cell) for _, cell in filled
            )
        if is_value(text) or (column in self.typed and " " not in text and text[0].isdigit()):
            return False
        if column in self.typed:
            return True
        if not any(self.is_full(i) for i in range(min(self.width, 60)) if i != column):
            return False
        marked = is_note(text) and not any(map(is_note, self._others(column, text)))
        if marked or text.endswith(":") or self._is_long(column, text) or apart:
            return True
        # A heading in capitals, or a remark without one, among names that are neither.
        others = list(filter(None, self._others(column, text)))
        named = bool(others) and all(each[0].isupper() and not each.isupper() for each in others)
        return named and (text.isupper() or (text[0].islower() and " " in text))

    def is_stray(self, cells: Sequence[str], apart: bool) -> bool:
        """Tell whether a line with another number of cells is a remark, and no damaged row."""
        filled = [(i, cell) for i, cell in enumerate(cells) if cell]
        text = filled[0][1]
        if text.startswith(("# ", "##")) or is_ruler(cells) or self.repeats_header(cells):
            return True
        if len(filled) == 1:
            return not is_value(text) and (" " in text or not text[0].isdigit())
        reached = [cell for i, cell in filled if i in self.typed and not is_blank(cell)]
        if is_note(text) and (apart or ":" in text):
            return sum(map(looks_numeric, reached)) <= 1
        if any(map(is_value, reached)) or _words(cells) < len(filled) + 2:
            return False
        # A year may be part of a sentence.
        numbers = [cell for cell in cells if looks_numeric(cell) and not YEAR.fullmatch(cell)]
        return not numbers and (bool(reached) or (apart and self._is_long(filled[0][0], text)))

    def starts_table(self, rows: Sequence[Row]) -> bool:
        """Tell whether these rows, the next of the file, are the top of another table."""
        at = next((i for i, row in enumerate(rows[: _TITLES + 1]) if row.filled > 1), None)
        if at is None or self.repeats_header(head := rows[at].cells):
            return False
        below = [row.cells for row in rows[at + 1 :] if not is_ruler(row.cells)][:5]
        names = {i: cell for i, cell in enumerate(head) if cell}
        words = {i: cell for i, cell in names.items() if not is_value(cell)}
        years = {i for i, cell in names.items() if YEAR.fullmatch(cell) and not self.holds(i, cell)}
        if not below or not words or len(words) + len(years) < len(names):
            return False
        if any(is_blank(cell) or STAND_IN.fullmatch(cell) for cell in words.values()):
            return False
        if len(set(names.values())) * 2 <= len(names) or any(len(c) > 60 for c in words.values()):
            return False
        columns = {i: [row[i] for row in below if i < len(row) and row[i]] for i in names}
        valued = {i for i, cells in columns.items() if sum(map(is_value, cells)) * 2 > len(cells)}
        reach = max(names) + 1
        ends = all(not any(row[reach:]) for row in below)
        narrower = ends and any(map(self.is_full, range(reach, min(self.width, reach + 9))))
        wider = reach > self.width and len(below[0]) >= reach
        resized = len(head) == len(below[0]) and (narrower or wider)
        apart = any(row.after_blank for row in rows[: at + 1])
        misplaced = {names[i] for i in self.typed if i in names}
        if not (valued and (misplaced or resized)):
            return apart and resized and len(below) > 1
        typed = {i for i in self.typed if i in names}
        outside = (not any(self.holds(i, cell) for cell in columns[i]) for i in valued & typed)
        evidence = (
            apart,
            at > 0,
            resized,
            resized and len(below) > 1 and all(len(row) == len(head) for row in below[:2]),
            len(misplaced) > 1,
            any(cell.casefold() in row for row in self._above for cell in words.values()),
            {i for i in valued if i < 60} != typed or (apart and any(outside)),
        )
        return sum(evidence) >= 2

    def _is_long(self, column: int, text: str) -> bool:
        return len(text.split()) >= max(_SENTENCE, self._column(column).words + 2)

    def _others(self, column: int, text: str) -> list[str]:
        """The cells of a column in the first rows that hold more than one."""
        rows = (row for row in self.sample[:40] if len(row) - row.count("") > 1)
        return [row[column] for row in rows if column < len(row) and row[column] != text]

    def _column(self, column: int) -> "_Column":
        if column not in self._columns:
            cells = self.cells(column)
            lengths = sorted(len(cell.split()) for cell in cells) or [0]
            numbers = sorted(rough_number(cell) for cell in cells if looks_numeric(cell)) or [0]
            # The sample has remarks and totals too.
            cut = len(numbers) // 10
            words = lengths[int(0.8 * (len(lengths) - 1))]
            self._columns[column] = _Column(len(cells), words, numbers[cut], numbers[-1 - cut])
        return self._columns[column]

    @cached_property
    def _columns(self) -> dict[int, "_Column"]:
        return {}

    @cached_property
    def _above(self) -> frozenset[tuple[str, ...]]:
        worded = (row for row in self.above if not all(is_blank(c) or is_value(c) for c in row))
        return frozenset(map(_folded, worded))


class _Column(NamedTuple):
    filled: int
    words: int
    low: float
    high: float


def _folded(cells: Sequence[str]) -> tuple[str, ...]:
    return tuple(_PAGE.sub("", cell.casefold()) for cell in cells if cell)


def _words(cells: Sequence[str]) -> int:
    return sum(len(cell.split()) for cell in cells)
