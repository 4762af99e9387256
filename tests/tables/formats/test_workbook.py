import io
import random
import struct
import zipfile
from datetime import date, time, timedelta

import pytest

from bp_dask.errors import DatasetError
from bp_dask.pipeline.encode import build_table
from tests.tables.files import COLUMNS, CSV, as_numbers, cells_of, count_refusals, mutations, zipped
from tests.tables.formats.workbooks import OTHER, TABLE, edited, merged, rezipped, workbook, xlsb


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


@pytest.mark.parametrize("ending", ["xlsx", "xls", "ods", "xlsb"])
def test_a_stray_cell_on_another_sheet_refuses_only_that(ending):
    if ending == "xlsb":
        table = {(y, x): cell for y, row in enumerate(TABLE) for x, cell in enumerate(row)}
        data = xlsb({"Data": table, "Far": {(0, 0): 1, (10**6, 9000): 2}})
    elif ending == "ods":
        far = b'<table:table-row table:number-rows-repeated="900000"><table:table-cell '
        far += b'table:number-columns-repeated="900" office:value-type="float" office:value="1"/>'
        data = workbook("ods", {"Data": TABLE, "Far": OTHER})
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            head, end, tail = archive.read("content.xml").rpartition(b"</table:table>")
        data = rezipped(data, {"content.xml": head + far + b"</table:table-row>" + end + tail})
    elif ending == "xls":
        data = workbook("xls", {"Data": TABLE, "Far": [[1], *[[]] * 65_000, [None] * 255 + [2]]})
    else:

        def change(book):
            book["Far"].sheet_state = "hidden"
            book["Far"].cell(1_048_576, 16_384, 1)

        data = edited(workbook("xlsx", {"Far": OTHER, "Data": TABLE}), change)
    assert as_numbers(cells_of(f"a.{ending}", data)) == COLUMNS
    with pytest.raises(DatasetError, match="Delete the stray cells"):
        cells_of(f"a.{ending}", data, sheet="Far")


@pytest.mark.parametrize("ending", ["xlsx", "xls", "ods", "xlsb"])
def test_merged_cells_keep_their_value(ending):
    rows = [["Harvest"], ["region", "Spring", None, "rain"], [None, "t", "ha"]]
    for n in range(9):
        rows.append([None if n % 3 else f"R{n // 3}", n * n + 0.5, 9.5 - n, None if n % 3 else n])
    merges = [(0, 0, 0, 3), (1, 2, 0, 0), (1, 1, 1, 2), (1, 2, 3, 3)]
    merges += [(top, top + 2, column, column) for top in (3, 6, 9) for column in (0, 3)]
    cells = cells_of(f"a.{ending}", merged(ending, rows, merges))
    assert cells.data.column_names == ["region", "Spring t", "Spring ha", "rain"]
    assert cells.data["region"].to_pylist() == [f"R{n // 3}" for n in range(9)]
    assert cells.data["rain"].to_pylist() == [n - n % 3 for n in range(9)]


@pytest.mark.parametrize("gap", ["n/a", "-", "sick"])
def test_one_word_among_hours(gap):
    def change(book):
        hours = [timedelta(hours=7.5), gap, timedelta(hours=31), time(8), 0.25]
        days = [date(2024, 1, 2), date(2024, 1, 3), 45_300, "tbd", date(2024, 2, 1)]
        for row, values in enumerate([("worked", "when"), *zip(hours, days, strict=True)], 1):
            for column, value in enumerate(values, 3):
                book.active.cell(row, column, value)

    data = edited(workbook("xlsx", {"Data": [*TABLE, [1, 2]]}), change)
    table = build_table(cells_of("a.xlsx", data))
    assert [(c.role, c.missing) for c in table.columns[2:]] == [("number", 1), ("date", 0)]
    assert (table.X[[0, 2, 3, 4], 2] / 3600).tolist() == [7.5, 31, 8, 6]
    assert table.original_text(table.rows[2:3])["worked"][0].as_py() in (
        "31:00:00",
        "1 days 7:00:00",
    )
    assert table.cells.data["when"][2].as_py() == "2024-01-09"


def test_totals_notes_and_a_second_table_on_a_sheet():
    rows = [["Site", "a", "b"], ["Total", 9, 20], *([f"S{i}", *r] for i, r in enumerate(TABLE[1:]))]
    rows += [[], ["Figures are provisional for now"], [], ["kind", "n"], ["x", 1], ["y", 2]]
    cells = cells_of("a.xlsx", workbook("xlsx", {"Data": rows}))
    assert cells.data.select(["a", "b"]).to_pydict() == COLUMNS
    assert "from sheet row 8 on" in cells.warnings[-1]


def test_an_xls_sheet_may_claim_any_size():
    data = workbook("xls", {"Data": TABLE})
    at = data.index(struct.pack("<HH", 0x200, 14)) + 4
    data = data[:at] + struct.pack("<IIHH", 0, 2**31, 0, 60_000) + data[at + 12 :]
    assert as_numbers(cells_of("a.xls", data)) == COLUMNS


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


@pytest.mark.parametrize("ending", ["xlsx", "xls", "ods"])
def test_numbers_among_words_keep_their_exponents(ending):
    numbers = [1.234e-05, 2.125e21, 1.234, 7.5e-09, 3.0, 0.25, 12.5, 4.0, 9.75, 6.5]
    rows = [["n", "dose"], *([i % 3, each] for i, each in enumerate([*numbers, "n/a"]))]
    table = build_table(cells_of(f"a.{ending}", workbook(ending, {"Data": rows})))
    assert table.X[:-1, 1].tolist() == numbers
