"""A number keeps its value, whatever stands beside it and whatever holds it."""

import json
import random
import sqlite3
from contextlib import closing
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from bp_dask.pipeline.encode import build_table
from bp_dask.sources.memory import as_arrow, source_from_memory
from bp_dask.tables.joining import join_cells
from bp_dask.tables.missing_codes import without_missing_codes
from bp_dask.tables.options import ReadOptions
from tests.tables.files import cells_of, parquet, read_one
from tests.tables.formats.workbooks import workbook

NAMES = ["dose", "price"]
KINDS = (
    lambda rng: float(f"{rng.randint(1, 999)}.{rng.randint(0, 99):02}7"),
    lambda rng: -float(f"{rng.randint(1, 9)}.{rng.randint(0, 99):02}3"),
    lambda rng: float(f"{rng.uniform(1, 9):.2f}1e-{rng.randint(5, 99)}"),
    lambda rng: float(f"{rng.uniform(1, 9):.2f}1e{rng.randint(16, 99)}"),
    lambda rng: rng.randint(1, 10 ** rng.randint(3, 15)),
)


def typed(way, rows, path):
    records = [dict(zip(NAMES, row, strict=True)) for row in rows]
    if way == "json":
        return cells_of("a.json", json.dumps(records))
    if way == "pandas":
        return source_from_memory(pd.DataFrame(records), "a").read(ReadOptions())
    if way == "sqlite":
        with closing(sqlite3.connect(path)) as connection, connection:
            connection.execute("CREATE TABLE t (dose, price)")
            connection.executemany("INSERT INTO t VALUES (?, ?)", rows)
        return read_one([str(path)])
    return cells_of(f"a.{way}", workbook(way, {"Data": [NAMES, *rows]}))


def text(cells, delimiter=";"):
    rows = [("dose", "n"), *((cell, i * 7 % 5) for i, cell in enumerate(cells))]
    return cells_of("a.csv", "".join(f'"{a}"{delimiter}{b}\n' for a, b in rows))


def doses(cells):
    return build_table(cells).X[:, 0].tolist()


@pytest.mark.parametrize("way", ["json", "pandas", "sqlite", "xlsx"])
def test_typed_numbers_among_words_ignore_the_decimal_commas_of_text(way, tmp_path):
    for seed in range(15):
        rng = random.Random(seed)
        kinds = [KINDS[seed % 4], rng.choice(KINDS)]
        numbers = [kinds[i % 2](rng) for i in range(24)]
        cells = [*numbers[:9], rng.choice(["n/a", "-", "oops", "<5", "2,5"]), *numbers[9:]]
        rows = [[cell, f"{rng.randint(1, 99)},{rng.randint(10, 99)}"] for cell in cells]
        found = doses(typed(way, rows, tmp_path / f"{seed}.db"))
        assert found[:9] + found[10:] == numbers


@pytest.mark.parametrize("rows", [4, 1200])
@pytest.mark.parametrize(("mark", "delimiter"), [(".", ";"), (",", ",")])
def test_digits_before_an_exponent_are_not_grouped(rows, mark, delimiter):
    cells = [f"{1 + i / 1000:.3f}E-05" for i in range(rows)]
    table = build_table(text([*(c.replace(".", mark) for c in cells), "5", "oops"], delimiter))
    assert table.X[:rows, 0].tolist() == list(map(float, cells))


def test_one_cell_that_turns_decimals_into_thousands_gets_a_warning():
    cells = [f"{20 + i % 7}.{101 + i * 13}" for i in range(30)]
    [warning] = build_table(text([*cells, "2,5"], ",")).decision.warnings
    assert "'20.101' in column 'dose'" in warning
    assert "read as thousands" in warning
    commas = [cell.replace(".", ",") for cell in cells]
    assert not build_table(text([*commas, "2.5"], ",")).decision.warnings


@pytest.mark.parametrize(
    ("first", "second", "numbers"),
    [
        (["0,512", "1,250"], ["1,234", "2,345"], [0.512, 1.25, 1.234, 2.345]),
        (["1.250,5", "3.125"], ["1.234", "2.345"], [1250.5, 3125, 1234, 2345]),
        (["1,5", "2,5", "<1,250"], ["2,3", "4,1", "<0,05"], [1.5, 2.5, 1.25, 2.3, 4.1, 0.05]),
        (["1,5", "2,5", ">1.250"], ["2,3", "4,1"], [1.5, 2.5, 1250, 2.3, 4.1]),
    ],
)
def test_parts_with_decimal_commas_are_read_as_one_file_is(first, second, numbers):
    assert doses(join_cells([text(first), text(second)])) == numbers
    assert doses(text(first + second)) == numbers


def test_a_comma_separated_part_keeps_its_thousands():
    parts = [text(["0,512", "1,250"]), text(["1,234", "2,345"], ",")]
    assert doses(join_cells(parts)) == [0.512, 1.25, 1234, 2345]


@pytest.mark.parametrize(
    ("code", "written", "other"),
    [
        ("-999", "-9.990000000000000000e+02", "-9.99e+03"),
        ("1e20", "1.0E+20", "1.0E-20"),
        ("0.001", "1,00e-003", "1,01e-003"),
    ],
)
def test_a_missing_code_is_known_with_an_exponent(code, written, other):
    cells = without_missing_codes(text([written, other, "oops"]), ReadOptions(na=(code,)))
    assert cells.data["dose"].to_pylist() == [None, other, "oops"]


def test_a_small_m_is_a_thousandth():
    assert doses(text(["45 Wh", "50 Wh", "47000 mWh", "2 MWh"])) == [45, 50, 47, 2e6]
    assert doses(text(["45 Hz", "50 Hz", "500 mHz", "2 MHz"])) == [45, 50, 0.5, 2e6]


@pytest.mark.parametrize(
    "cells",
    [
        [date(2024, 1, 1), datetime(2024, 1, 1, 5, 30)],
        [datetime(2024, 1, 1), 45000],
        [timedelta(days=1), 5.5],
        [1.5, True],
        [np.float16(1.5), 3001],
    ],
)
def test_objects_are_not_forced_into_the_type_of_the_first(cells):
    column = as_arrow(pd.Series(cells, dtype=object)).column(0)
    assert column.to_pylist() == list(map(str, cells))


def test_gaps_leave_objects_their_type():
    for cells in ([date(2024, 1, 1), np.nan, None, pd.NaT], [1.5, 1, None, pd.NA]):
        assert as_arrow(pd.Series(cells, dtype=object)).column(0)[0].as_py() == cells[0]


def test_typed_numbers_joined_to_words_keep_their_point():
    numbers = cells_of("a.parquet", parquet({"dose": [1.234, -2.345, 3.456], "n": [1, 2, 2]}))
    assert doses(join_cells([numbers, text(["3,5", "oops"])]))[:3] == [1.234, -2.345, 3.456]
