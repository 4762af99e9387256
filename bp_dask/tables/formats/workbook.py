"""Excel and OpenDocument workbooks: choosing a sheet, and taking its cells."""

import io
import re
from dataclasses import replace
from typing import Any

from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from bp_dask import limits
from bp_dask.errors import DatasetError
from bp_dask.failures import parsing
from bp_dask.tables.cells import Cells
from bp_dask.tables.formats.workbook_extent import Merge, Survey, survey_archive, too_large
from bp_dask.tables.formats.xls_extent import survey_xls
from bp_dask.tables.layout.grid import cells_from_grid
from bp_dask.tables.options import ReadOptions, name_key
from bp_dask.wording import listed

Grid = list[list[Any]]
_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")
_MARKUP = re.compile(rb"(?:\xef\xbb\xbf)?\s*<")


def read_workbook(data: bytes, name: str, options: ReadOptions) -> Cells:
    if _MARKUP.match(data):
        raise DatasetError(
            "is HTML or XML under the name of a workbook. Open it, and save it as xlsx or CSV"
        )
    with parsing("a workbook"):
        book = _Book(data)
        sheets = [each for each in book.sheets if each.typ == SheetTypeEnum.WorkSheet]
        shown = [each.name for each in sheets if each.visible == SheetVisibleEnum.Visible]
        if options.sheet is None:
            title, grid, others = _first_table(book, shown)
        else:
            title = _named(options.sheet, [each.name for each in sheets], shown)
            grid, others = book.grid(title), []
    if not grid:
        raise DatasetError(f"its sheet {title!r} is empty. Choose another with --sheet")
    cells = cells_from_grid(grid, name, options)
    if not others:
        return cells
    warning = f"Read the sheet {title!r}, not {listed(others, 10)}. Choose another with --sheet."
    return replace(cells, warnings=(warning, *cells.warnings))


class _Book:
    """An open workbook, which loads no sheet that is past the limit."""

    def __init__(self, data: bytes) -> None:
        self.size, self._survey = len(data), Survey(data, {}, {})
        try:
            if data.startswith(b"PK"):
                self._survey = survey_archive(data)
            elif data.startswith(b"\xd0\xcf"):
                self._survey = survey_xls(data)
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(self._survey.data))
        except Exception as error:
            if isinstance(error, PasswordError) or _ENCRYPTED in data:
                raise DatasetError("is protected by a password. Save a copy without one") from None
            raise
        self.sheets = self._book.sheets_metadata
        # The loader finds a sheet by its name, which a damaged file may give to several.
        self._too_large = {
            self.sheets[number].name: extent
            for number, extent in self._survey.too_large.items()
            if number < len(self.sheets)
        }

    def is_empty(self, title: str) -> bool:
        return title not in self._too_large and self._book.get_sheet_by_name(title).end is None

    def grid(self, title: str) -> Grid:
        if title in self._too_large:
            raise too_large(self._too_large[title])
        sheet = self._book.get_sheet_by_name(title)
        if sheet.end is None:
            return []
        limits.check_shape(sheet.end[0] + 1, sheet.end[1] + 1, self.size)
        grid: Grid = sheet.to_python(skip_empty_area=False)
        number = [each.name for each in self.sheets].index(title)
        _fill_merged(grid, sheet.merged_cell_ranges or self._survey.merges.get(number, []))
        return grid


def _fill_merged(grid: Grid, merges: list[Merge]) -> None:
    """Give a merged cell's value to the rows that it spans. Titles and spacers stay as they are."""
    height, width = len(grid), len(grid[0])
    counts = [width - row.count("") for row in grid] if merges else []
    room = height * width  # Only ranges that overlap can take more.
    for (top, left), (bottom, right) in merges:
        if top >= height or left >= width or (value := grid[top][left]) == "":
            continue
        rows, span = range(top, min(bottom + 1, height)), max(min(right + 1, width) - left, 1)
        if (room := room - len(rows) * span) < 0:
            return
        for row in (row for row in rows if counts[row] > (row == top)):
            # Across, it is a value in each column only in a row of data.
            across = span > 1 and any(type(cell) in (int, float) for cell in grid[row][:60])
            reach = span if across else 1
            grid[row][left : left + reach] = [value] * reach


def _first_table(book: _Book, titles: list[str]) -> tuple[str, Grid, list[str]]:
    """Return the first sheet that is no mere cover, and the others that may hold something."""
    covers: dict[str, Grid] = {}
    for index, title in enumerate(titles):
        grid = book.grid(title)
        if _has_numbers(grid):
            later = titles[index + 1 :]
            # A new workbook often has two spare sheets. A large one's are not worth loading.
            if book.size < 2**20:
                later = [each for each in later if not book.is_empty(each)]
            return title, grid, [*covers, *later]
        if grid:
            covers[title] = grid
    if not covers:
        raise DatasetError("has only empty or hidden sheets. Name a hidden one with --sheet")
    title = max(covers, key=lambda each: len(covers[each]))
    return title, covers[title], [each for each in covers if each != title]


def _has_numbers(grid: Grid) -> bool:
    rows = (row for row in grid if any(type(cell) in (int, float) for cell in row))
    return all(next(rows, None) is not None for _ in range(3))


def _named(wanted: str, titles: list[str], shown: list[str]) -> str:
    """Find a sheet by its name, or else by its number among the tabs that a person sees."""
    for title in titles:
        if name_key(title) == name_key(wanted):
            return title
    if wanted.strip().isdecimal() and 1 <= int(wanted) <= len(shown):
        return shown[int(wanted) - 1]
    raise DatasetError(
        f"has no sheet {wanted!r}. Give --sheet one of {listed(titles, 10)}, or its number from 1"
    )
