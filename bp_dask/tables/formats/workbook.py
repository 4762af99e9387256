"""Excel and OpenDocument workbooks: choosing a sheet, and taking its cells."""

import io
import re
import zipfile
from dataclasses import replace
from typing import Any

from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from bp_dask.errors import DatasetError
from bp_dask.tables import limits
from bp_dask.tables.cells import Cells
from bp_dask.tables.failures import parsing
from bp_dask.tables.formats.workbook_extent import check_extent
from bp_dask.tables.grid import cells_from_grid
from bp_dask.tables.options import ReadOptions, name_key

Grid = list[list[Any]]
_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")
_MARKUP = re.compile(rb"(?:\xef\xbb\xbf)?\s*<")


def read_workbook(data: bytes, name: str, options: ReadOptions) -> Cells:
    if _MARKUP.match(data):
        raise DatasetError(
            "is HTML or XML under the name of a workbook. Open it, and save it as xlsx or CSV"
        )
    with parsing("a workbook"):
        book = _open(data)
        sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
        shown = [each.name for each in sheets if each.visible == SheetVisibleEnum.Visible]
        if options.sheet is None:
            title, grid, others = _first_table(book, shown, len(data))
        else:
            title = _named(options.sheet, [each.name for each in sheets], shown)
            grid, others = _grid(book, title, len(data)), []
    if not grid:
        raise DatasetError(f"its sheet {title!r} is empty. Choose another with --sheet")
    cells = cells_from_grid(grid, name, options)
    if not others:
        return cells
    warning = f"Read the sheet {title!r}, not {_listed(others)}. Choose another with --sheet."
    return replace(cells, warnings=(warning, *cells.warnings))


def _open(data: bytes) -> CalamineWorkbook:
    if data.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            limits.check_unpacked(sum(each.file_size for each in archive.infolist()), len(data))
            check_extent(archive, len(data))
    try:
        return CalamineWorkbook.from_filelike(io.BytesIO(data))
    except Exception as error:
        if isinstance(error, PasswordError) or _ENCRYPTED in data:
            raise DatasetError("is protected by a password. Save a copy without one") from None
        raise


def _grid(book: CalamineWorkbook, title: str, packed: int) -> Grid:
    sheet = book.get_sheet_by_name(title)
    if sheet.end is None:
        return []
    limits.check_shape(sheet.end[0] + 1, sheet.end[1] + 1, packed)
    return sheet.to_python(skip_empty_area=False)


def _first_table(
    book: CalamineWorkbook, titles: list[str], packed: int
) -> tuple[str, Grid, list[str]]:
    """Return the first sheet that is no mere cover, and the others that may hold something."""
    covers: dict[str, Grid] = {}
    for index, title in enumerate(titles):
        grid = _grid(book, title, packed)
        if _has_numbers(grid):
            later = titles[index + 1 :]
            # A new workbook often has two spare sheets. A large one's are not worth loading.
            if packed < 2**20:
                later = [each for each in later if book.get_sheet_by_name(each).end is not None]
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
        f"has no sheet {wanted!r}. Give --sheet one of {_listed(titles)}, or its number from 1"
    )


def _listed(titles: list[str]) -> str:
    more = f" and {len(titles) - 10} more" if len(titles) > 10 else ""
    return ", ".join(map(repr, titles[:10])) + more
