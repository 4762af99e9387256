import io
import random
import zipfile

import openpyxl
import pandas as pd
import pytest
import xlwt

from bp_dask.errors import DatasetError
from tests.tables.files import COLUMNS, CSV, as_numbers, cells_of, count_refusals, mutations, zipped

TABLE = [list(COLUMNS), *map(list, zip(*COLUMNS.values(), strict=True))]
OTHER = [["c"], [1], [2], [4]]


def workbook(ending, sheets):
    sink = io.BytesIO()
    if ending == "xls":
        book = xlwt.Workbook()
        for title, rows in sheets.items():
            sheet = book.add_sheet(title)
            for y, row in enumerate(rows):
                for x, value in enumerate(row):
                    sheet.write(y, x, value)
        book.save(sink)
    else:
        with pd.ExcelWriter(sink, engine="odf" if ending == "ods" else "openpyxl") as writer:
            for title, rows in sheets.items():
                frame = pd.DataFrame([dict(enumerate(row)) for row in rows])
                frame.to_excel(writer, sheet_name=title, header=False, index=False)
    return sink.getvalue()


def edited(data, change):
    book, sink = openpyxl.load_workbook(io.BytesIO(data)), io.BytesIO()
    change(book)
    book.save(sink)
    return sink.getvalue()


@pytest.mark.parametrize("ending", ["xlsx", "xls", "ods"])
def test_the_choice_of_a_sheet(ending):
    sheets = {"Cover": [["Sales"], ["by us"]], "Data": [["Title"], [], *TABLE], "1": OTHER, "E": []}
    name, data = f"a.{ending}", workbook(ending, sheets)
    cells = cells_of(name, data)
    assert as_numbers(cells) == COLUMNS
    assert (
        cells.warnings[0] == "Read the sheet 'Data', not 'Cover', '1'. Choose another with --sheet."
    )
    assert "4" in cells.locate(0)
    for sheet in (" data", 2):
        cells = cells_of(name, data, sheet=sheet)
        assert as_numbers(cells) == COLUMNS
        assert not any("sheet '" in warning for warning in cells.warnings)
    assert as_numbers(cells_of(name, data, sheet=1)) == {"c": [1, 2, 4]}
    with pytest.raises(DatasetError, match=r"no sheet 'Dato'.* 'Cover', 'Data'"):
        cells_of(name, data, sheet="Dato")
    with pytest.raises(DatasetError, match="its sheet 'E' is empty"):
        cells_of(name, data, sheet="E")


def test_a_hidden_sheet_is_read_only_by_name():
    data = workbook("xlsx", {"Lookup": OTHER, "Data": TABLE})
    data = edited(data, lambda book: setattr(book["Lookup"], "sheet_state", "hidden"))
    assert as_numbers(cells_of("a.xlsx", data)) == COLUMNS
    assert as_numbers(cells_of("a.xlsx", data, sheet=1)) == COLUMNS
    assert cells_of("a.xlsx", data, sheet="lookup").data.column_names == ["c"]


def test_a_stray_value_in_the_far_corner_does_not_end_the_process():
    data = workbook("xlsx", {"Data": TABLE})
    styled = edited(data, lambda book: setattr(book.active["XFD1048576"], "number_format", "0.0"))
    assert as_numbers(cells_of("a.xlsx", styled)) == COLUMNS
    stray = edited(data, lambda book: book.active.cell(1_048_576, 16_384, 1))
    with pytest.raises(DatasetError, match="row 1,048,576 and column 16,384"):
        cells_of("a.xlsx", stray)


def test_repeats_in_an_ods_file_count_only_where_they_hold_values():
    def with_row(cell):
        with zipfile.ZipFile(io.BytesIO(workbook("ods", {"Data": TABLE}))) as archive:
            files = {name: archive.read(name) for name in archive.namelist()}
        end = b"</table:table>"
        row = (
            b'<table:table-row table:number-rows-repeated="90000">'
            b'<table:table-cell table:number-columns-repeated="1000"%s/></table:table-row>'
        )
        return zipped(files | {"content.xml": files["content.xml"].replace(end, row % cell + end)})

    assert as_numbers(cells_of("a.ods", with_row(b""))) == COLUMNS
    with pytest.raises(DatasetError, match="row 90,005 and column 1,000"):
        cells_of("a.ods", with_row(b' office:value-type="float" office:value="1"'))


def test_the_bytes_decide_what_an_xls_file_is():
    assert as_numbers(cells_of("a.xls", workbook("xlsx", {"Data": TABLE}))) == COLUMNS
    assert as_numbers(cells_of("a.csv", workbook("xlsx", {"Data": TABLE}))) == COLUMNS
    assert as_numbers(cells_of("a.xls", CSV.replace(b",", b"\t"))) == COLUMNS
    with pytest.raises(DatasetError, match="is HTML or XML"):
        cells_of("a.xls", "<html><table><tr><td>1</td></tr></table></html>")


@pytest.mark.parametrize("ending", ["xlsx", "xls", "ods"])
def test_every_input_gives_a_table_or_our_error(ending):
    data = workbook(ending, {"Data": TABLE})
    assert count_refusals(f"a.{ending}", [data[:9], data[: len(data) // 3]]) == 2
    assert count_refusals(f"a.{ending}", mutations(data, random.Random(0), 40)) > 5
