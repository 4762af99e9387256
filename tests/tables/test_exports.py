"""Figures and headers as banks, ledgers and statistical offices write them."""

import json

import numpy as np
import pandas as pd
import pytest

from bp_dask.pipeline.encode import build_table, read_table
from bp_dask.sources.memory import source_from_memory
from bp_dask.tables.missing_codes import without_missing_codes
from bp_dask.tables.options import ReadOptions
from tests.tables.files import cells_of, source_of
from tests.tables.formats.workbooks import workbook


def amounts(texts, other="7", **options):
    text = "amount;other\n" + "".join(f"{each};{other}\n" for each in texts)
    reading = ReadOptions(**options)
    return build_table(without_missing_codes(cells_of("t.csv", text), reading), reading)


@pytest.mark.parametrize(
    ("texts", "numbers"),
    [
        (["12.-", "8.50", "Fr. 30.–", "1'200.--", "4.20-"], [12, 8.5, 30, 1200, -4.2]),
        (["12,-", "1.200,- €", "-30,–"], [12, 1200, -30]),
        (["1,5 T€", "20 TEUR", "730,25 €"], [1500, 20_000, 730.25]),
        (["$1.5T", "$900B", "2T USD"], [1.5e12, 9e11, 2e12]),
        (["R$ 950 mil", "R$ 1,2 mi", "R$ 800,50"], [950_000, 1_200_000, 800.5]),
        (["1,200.50 Cr", "30.00 Dr", "45.10 Cr", "0.00"], [1200.5, -30, 45.1, 0]),
        (["1,200.50 DR", "30.00 DR", "45.10 CR"], [-1200.5, -30, 45.1]),
        (["₹1.2 Cr", "₹3.5 Cr", "₹8,500,000"], [1.2e7, 3.5e7, 8.5e6]),
    ],
)
def test_amounts(texts, numbers):
    assert amounts(texts * 3).X[:, 0].tolist() == numbers * 3


def test_crores_in_either_case_are_no_ledger():
    table = amounts(["₹1.2 Cr", "₹3.5 Cr", "₹2.1 Cr", "₹4.4 Cr", "₹1.9 Cr", "₹2.5 cr"])
    assert table.X[0, 0] == 1.2e7


def test_many_whole_prices():
    prices = [100 + i * 7 % 1500 * 3 for i in range(1600)]
    assert amounts(f"{price}.–" for price in prices).X[:, 0].tolist() == prices


def test_credits_among_plain_amounts_are_not_crores():
    table = amounts(["1,310.20", "84.10", "2,200.50 Cr", "920.00", "45.10 Cr", "77.30"])
    assert table.X.max() < 3000
    assert "'2,200.50 Cr'" in table.warnings[0]


@pytest.mark.parametrize(
    ("last", "other", "options", "expected"),
    [
        ("3,5", "7", {}, 99_000),
        ("3.500", "1,5", {}, 99_000),
        ("3.500", "7", {"decimal": ","}, 99_000),
        ("3.5", "1,5", {}, 2.5),
        ("3.500", "7", {}, 2.5),
    ],
)
def test_a_missing_code_is_not_its_thousandfold(last, other, options, expected):
    table = amounts(["99.000", "99", "1.500", last], other, na=99, **options)
    assert table.X[0, 0] == expected
    assert table.cells.data["amount"][1].as_py() is None


@pytest.mark.parametrize("decimal", [None, ","])
@pytest.mark.parametrize("kind", ["json", "frame"])
def test_typed_floats_beside_decimal_commas(kind, decimal):
    cells = [1.234, "3,5", 2.25, "4,75", "oops", "6,5"]
    source = source_from_memory(pd.DataFrame({"dose": cells}), "t")
    if kind == "json":
        source = source_of("t.json", json.dumps([{"dose": cell} for cell in cells]))
    found = read_table(source, ReadOptions(decimal=decimal)).X[:4, 0]
    assert found.tolist() == [1.234, 3.5, 2.25, 4.75]


def test_typed_floats_in_json_follow_the_option():
    data = json.dumps([{"dose": cell} for cell in [1.5, "1.200", 2.25, "oops"]])
    found = read_table(source_of("t.json", data), ReadOptions(decimal=",")).X[:3, 0]
    assert found.tolist() == [1.5, 1200, 2.25]


def test_a_complex_column_is_left_out():
    frame = pd.DataFrame({"gain": [1.5, 2.5, 0.5], "z": np.array([1 + 2j, 3j, np.nan])})
    table = read_table(source_from_memory(frame, "t"))
    assert [column.role for column in table.columns] == ["number", "nested"]


def offices(kind, *top):
    towns = ["Linz", "Graz", "Wels", "Steyr", "Enns", "Melk"]
    rows = [*top, *([town, 51.5 + i * i, 340 - 7 * i, 12 + i % 4] for i, town in enumerate(towns))]
    text = "".join(",".join(map(str, row)) + "\n" for row in rows)
    return read_table(
        source_of(f"t.{kind}", workbook(kind, {"s": rows}) if kind == "xlsx" else text)
    )


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
@pytest.mark.parametrize("row", [[1, 2, 3, 4], ["A", 1, 2, 3], ["", "(1)", "(2)", "(3)"]])
def test_a_row_that_numbers_the_columns(kind, row):
    table = offices(kind, ["town", "area", "births", "schools"], row)
    assert len(table.X) == 6
    assert "2 numbers the columns" in table.warnings[0]
    table = offices(kind, ["town", "area", "count", ""], ["", "", "births", "schools"], row)
    assert table.feature_columns == ["area", "count births", "count schools"]
    assert len(table.X) == 6


@pytest.mark.parametrize("row", [["Ybbs", 1, 2, 3], ["", 1, 2, 3], ["A", 1, 2, 4]])
def test_a_first_row_that_happens_to_count(row):
    assert len(offices("csv", ["town", "area", "births", "schools"], row).X) == 7


BOOKINGS = [812.4, -1290.15, 77.31, 2400.0, -655.08, -19.99, 1033.7, -2210.45, 348.62, -91.2]


def bookings(figures, label):
    names = [f"payee {chr(97 + i)}" for i in range(len(figures) - 1)]
    rows = zip([*names, label], figures, strict=True)
    text = "payee,amount\n" + "".join(f"{name},{figure:.2f}\n" for name, figure in rows)
    return cells_of("t.csv", text)


@pytest.mark.parametrize("label", ["", "*", "Saldo"])
def test_the_sum_of_credits_and_debits(label):
    cells = bookings([*BOOKINGS, sum(BOOKINGS)], label)
    assert cells.data.num_rows == len(BOOKINGS)
    assert "totals" in cells.warnings[0]


@pytest.mark.parametrize(
    "figures",
    [
        [*BOOKINGS, sum(BOOKINGS) + 0.01],
        [*BOOKINGS, -sum(BOOKINGS)],
        [*BOOKINGS, *(-each for each in BOOKINGS[1:]), BOOKINGS[0]],
        [30, -20, 50, -70, 40, -10, 60, -30, 40, 90],
    ],
)
def test_a_last_booking_that_is_no_sum(figures):
    assert bookings(figures, "payee z").data.num_rows == len(figures)


@pytest.mark.parametrize("label", ["Eindtotaal", "Общий итог", "Végösszeg", "Totalsumma", "총합계"])
def test_the_last_row_of_a_pivot_table_of_means(label):
    assert bookings([*BOOKINGS, 39.52], label).data.num_rows == len(BOOKINGS)
