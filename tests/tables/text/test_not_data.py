"""Rows that are not data are passed over wherever they stand, and their look-alikes are not."""

import numpy as np
import pytest

from bp_dask.errors import DatasetError
from tests.tables.samples import read

RNG = np.random.default_rng(5)
X = np.column_stack([RNG.integers(800, 1500, (24, 2)), RNG.normal(50, 9, 24).round(2)])
NAMES = ["cows", "goats", "rain"]
HEADER = "farm,cows,goats,rain"


def line(label, numbers):
    return ",".join([label, *(f"{x:.10g}" for x in numbers)])


ROWS = [line(f"Farm {i}", row) for i, row in enumerate(X)]
SUMS = X.sum(axis=0)
GROUPS = [(ROWS[i : i + 6], X[i : i + 6]) for i in range(0, 24, 6)]
OTHER = ["month,visits,spend,share", *(f"m{i},{i * 3},{i + 0.5},0.{i}" for i in range(1, 9))]


def text(*lines):
    return "\n".join(lines) + "\n"


def inside(*lines, at=11):
    return text(HEADER, *ROWS[:at], *lines, *ROWS[at:])


def below(*lines):
    return inside(*lines, at=24)


def grouped(label, first=False, measure=np.sum, end=()):
    blocks = [
        (rows, [line(label.format(i), measure(x, axis=0))]) for i, (rows, x) in enumerate(GROUPS)
    ]
    return text(HEADER, *(row for a, b in blocks for row in (b + a if first else a + b)), *end)


PASSED_OVER = {
    "wide title": text("Cattle, goats, rain, and more, by farm, 2024", HEADER, *ROWS),
    "title as wide as the table": text("Table 3: cattle, goats, and rain, by farm", HEADER, *ROWS),
    "stamp as wide as the table": text("Report,North,Printed,2024-01-05", HEADER, *ROWS),
    "a logger's top": text("TOA5,CR1000,1234,Std.32", HEADER, "TS,RN,RN,mm", *ROWS),
    "long comment": text(*(f"# key {i}: a, b" for i in range(300)), HEADER, *ROWS),
    "heading in capitals": inside("SOUTH,,,"),
    "short remark": inside("checked twice,,,"),
    "numbered pages": text(
        "Farms,,,Page 1", HEADER, *ROWS[:9], "Farms,,,Page 2", HEADER, *ROWS[9:]
    ),
    "footnotes": below("1) provisional,,,", "x = suppressed,,,"),
    "numbered footnotes": below("", "1,Provisional figures", "2,Revised"),
    "signature": below(",,,", "Prepared by,Anna,on,2024-01-05"),
    "sections": text(HEADER, "North,,,", *ROWS[:9], ",,,", "South,,,", *ROWS[9:]),
    "padded numbered footnotes": below(",,,", "1,Provisional figures,,", "2,Revised,,"),
    "count": below("Records: 24,,,"),
    "trailer": below("TRL,24"),
    "padded trailer": below("Row count,24,,"),
    "one sum": below(f",,{SUMS[1]},"),
    "dashes": inside("-,-,-,-", at=0),
    "some dashes": inside(",–,–,", at=0),
    "units and a ruler": inside(",[head],[head],[mm]", "----,----,----,----", at=0),
    "ruler": inside("------------"),
    "padded ruler": inside("=====,,,"),
    "full ruler": inside("---,---,---,---"),
    "remark": inside("checked"),
    "remark with commas": inside("After this point, gauges were moved, sorry"),
    "wide remark": inside("Note: one, two, three, four, five, six"),
    "remark as wide as the table": inside("Note: rounded, provisional, in part, or revised"),
    "padded remark": inside("The gauge was replaced in May,,,"),
    "remark among numbers": inside(",,counted twice,"),
    "heading": inside(",,,", "North,,,"),
    "first heading": inside("Northern farms:,,,", at=0),
    "header in capitals": inside(HEADER.upper()),
    "page header": text("Farms,,,", HEADER, *ROWS[:9], "Farms,,,", HEADER, *ROWS[9:]),
    "wide footnote": below(
        "", "Figures are rounded, so they may differ, a little, from 2020, or so"
    ),
    "source": below("Source:,Ministry,,", "Updated: 1 May,,,"),
    "many notes": below(",,,", *(f"See remark {c},,," for c in "abcdefghij")),
    "total first": inside(line("Total", SUMS), at=0),
    "total inside": inside(line("TOTAL:", SUMS)),
    "total by another name": inside(line("England", SUMS), at=0),
    "total of more than is shown": inside(line("Total", 3 * SUMS), at=0),
    "short total": below("Total,27000"),
    "rounded total": below(line("All farms", SUMS.round(-1))),
    "statistics": below(*(line(f.__name__, f(X, axis=0)) for f in (np.mean, np.min, np.max))),
    "subtotals": grouped("Subtotal", end=[line("Grand total", SUMS)]),
    "named subtotals": grouped("Valley {} Total", end=[line("Total", SUMS)]),
    "subtotals above": grouped("Total valley {}", first=True),
    "subtotals without labels": grouped("", end=[line("", SUMS)]),
    "regions above their farms": grouped("Valley {}", first=True),
    "averages": grouped("Valley {} average", measure=np.mean),
    "second table": below("", *OTHER),
    "second table with a title": below(",,,", "Visits,,,", *OTHER),
    "second table without a gap": below("Visits,,,", *OTHER),
    "narrow second table": below("", "kind,count", "a,1", "b,5", "c,2"),
    "narrow second table without a gap": below("kind,count", "a,1", "b,5", "c,2"),
    "padded second table": below(",,,", "kind,count,,", "a,1,,", "b,5,,"),
    "longer second table": below("", "a,b,c", *(f"{i},{i * i},7.5" for i in range(90))),
    "wide second table": below("", "a,b,c,d,e,f", *(f"{i},{i},2,3,4,5.5" for i in range(90))),
    "second table of years": below("", "farm,2021,2022,2023", *OTHER[1:]),
    "total, notes and a second table": below(line("Total", SUMS), "", "Source: us", "", *OTHER),
}


@pytest.mark.parametrize("form", PASSED_OVER)
def test_passed_over_with_a_warning(form):
    table = read(PASSED_OVER[form])
    assert table.feature_columns == NAMES
    np.testing.assert_array_equal(table.X, X)
    assert any("passed over" in warning for warning in table.warnings)


@pytest.mark.parametrize("at", [0, 11, 24])
@pytest.mark.parametrize(
    "row",
    [
        "Total,1420,870,61.5",
        "Total Dairy Ltd,9000,9000,400",
        "Max,1400,900,41",
        "Farm 99,,,",
        "Farm 99,NA,NA,NA",
        "Farm 99,x,x,x",
        "Farm 99,pending,unknown,failed",
        "Notes Farm,1000,1200,50",
        line("Farm 99", [SUMS[0], 1000, 50]),
        line("Farm 99", X[9:11].sum(axis=0)),
    ],
)
def test_data_that_looks_like_something_else(row, at):
    assert len(read(inside(row, at=at)).X) == 25


@pytest.mark.parametrize("rows", [["Farm 99,gauge,offline,today"], ["", "Farm 99,1000,1200,50"]])
def test_a_row_of_words_or_a_gap_does_not_end_the_table(rows):
    assert len(read(inside(*rows)).X) == 25


@pytest.mark.parametrize("level", ["Total", "Average", "Cholesterol, total"])
def test_a_level_of_a_category_is_no_label(level):
    rows = [line(f'"{level if i % 3 == 2 else "Good"}"', row) for i, row in enumerate(X)]
    assert len(read(text(HEADER, *rows)).X) == 24


def test_the_second_table_is_read_on_request():
    table = read(PASSED_OVER["second table"], header=27)
    assert table.feature_columns == ["visits", "spend", "share"]
    assert "line 27" in read(PASSED_OVER["second table"]).warnings[0]


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("farm,Herd,,Sky\n,Cows,Goats,Rain", ["Herd Cows", "Herd Goats", "Sky Rain"]),
        (",Spring,Autumn,\nfarm,Head,Head,Rain", ["Spring Head", "Autumn Head", "Autumn Rain"]),
        ("farm,Herd,Herd,Rain\n,min,max,", ["Herd min", "Herd max", "Rain"]),
        ("farm,Herd,,Rain\n,2022,2023,2023", ["Herd 2022", "Herd 2023", "Rain 2023"]),
        ("A title,,,\nfarm,Herd,,Rain\n,kg,head,", ["Herd kg", "Herd head", "Rain"]),
        (",x,x,y\n,mean,sum,sum\nfarm,,,", ["x mean", "x sum", "y sum"]),
        ("farm,cows,goats,rain\n,head,head,mm", NAMES),
        ("A title,,,\n,cows,goats,rain", NAMES),
        ("farm,2023,2021,2019", ["2023", "2021", "2019"]),
        ("name,10%,50%,90%", ["10%", "50%", "90%"]),
    ],
)
def test_names(header, names):
    table = read(text(header, *ROWS))
    assert table.feature_columns == names
    np.testing.assert_array_equal(table.X, X)


@pytest.mark.parametrize("column", [0, 2])
def test_a_single_year_is_a_name(column):
    table = read(
        text("holding,2019", *(line(f"Farm {i}", [x]) for i, x in enumerate(X[:, column])))
    )
    assert (table.feature_columns, len(table.X)) == (["2019"], 24)


def test_a_first_row_that_happens_to_hold_a_year_is_data():
    rows = [line(f"Farm {i}", [x]) for i, x in enumerate([2019, *X[:, 0] + 700])]
    assert len(read(text(*rows)).X) == 25


@pytest.mark.parametrize("marks", ["x,x,x", "[c],[c],[c]", "c,s,c", "*,**,*", "..,..,..", ":,:,:"])
@pytest.mark.parametrize("gap", [[], [""]])
def test_suppressed_cells_in_the_first_rows(marks, gap):
    table = read(text(HEADER, *gap, *(f"Old {i},{marks}" for i in range(5)), *ROWS))
    assert (table.feature_columns, len(table.X)) == (NAMES, 29)


NOTED = [f"{row},late" if i % 5 == 0 else row for i, row in enumerate(ROWS)]
QUOTED = [f'{x[0]},"Nut, size {i}",{x[1]},' for i, x in enumerate(X)]


def test_short_rows_end_in_empty_cells():
    table = read(text(HEADER + ",note", *NOTED))
    np.testing.assert_array_equal(table.X, X)
    assert "19 short rows are read as empty, the first at line 3" in table.warnings[0]


@pytest.mark.parametrize(
    ("header", "cells", "names"),
    [
        ("id,price,side", "{0},{1},buy,0", ["id", "price", "side", "column_4"]),
        ("city,price", "Town {0},{1},7", ["city", "price", "column_3"]),
        ("a,b", "{1},{1},ok", ["a", "b", "column_3"]),
        ("price,side", "{0},{1},buy", ["column_1", "price", "side"]),
        ('"id","price"', '"{0}",{0}0,{1}', ["column_1", "id", "price"]),
    ],
)
def test_a_header_that_lacks_a_name(header, cells, names):
    table = read(text(header, *(cells.format(i, x) for i, x in enumerate(X[:, 2], 1))))
    assert [column.name for column in table.columns] == names
    assert table.warnings


@pytest.mark.parametrize(
    ("content", "number"),
    [
        (text(HEADER + ",note", *NOTED)[:-3], 25),
        (text(HEADER + ",note", *NOTED[:7], "Farm 99,1000,51.5", *NOTED[7:]), 9),
        (text(HEADER + ",note", *NOTED[:7], "Lee, Ann,1000,900,51.5", *NOTED[7:]), 9),
        (text(HEADER + ",note", *NOTED[:7], "1000,900,51.5,late", *NOTED[7:]), 9),
        (inside("Farm 99,1000,51.5"), 13),
        (inside("Farm", "99,1000,900"), 14),
        (below("Farm")[:-1], 26),
        (text("a,b", *(f"{x:.0f},{y}".replace(".", ",") for x, _, y in X)), 2),
        (text("name,price", *(f"Lee, A{i},{x}" for i, x in enumerate(X[:, 2]))), 1),
        (text("a,item,b,note", *QUOTED[:5], '"9.5,"Nut, size 0",7,', *QUOTED[5:]), 7),
        (text("a,item,b,note", *QUOTED[:5], '9.5,Nut, size 0",7,', *QUOTED[5:]), 7),
        (text("a,item,b,note", *QUOTED[:5], '9.5,"Nut, size 0,7,', *QUOTED[5:]), 7),
        (inside('"Farm 97,1,2,3', "Farm 98,1,2,3", 'Farm 9",1,2,3'), 13),
        (inside('",1,2,3', '",4,5,6'), 13),
    ],
)
def test_no_cell_is_shifted_silently(content, number):
    with pytest.raises(DatasetError, match=f"t.csv, line {number}:"):
        read(content)


@pytest.mark.parametrize("marks", ["[c],[c],[c]", "(D),(S),(D)", "x,F,E", "s,s,s"])
def test_a_first_row_of_suppressed_values_is_data(marks):
    table = read(inside(f"Farm 99,{marks}", at=0))
    assert (len(table.X), table.feature_columns) == (25, NAMES)


@pytest.mark.parametrize("count", [24, 600])
def test_the_total_of_a_single_column(count):
    heads = np.resize(X[:, 0], count)
    rows = (line(f"Farm {i}", [x]) for i, x in enumerate(heads))
    table = read(text("farm,cows", line("England", [heads.sum()]), *rows))
    assert table.X[:, 0].tolist() == heads.tolist()


@pytest.mark.parametrize("mark", "^~")
def test_rare_delimiters(mark):
    assert read(inside().replace(",", mark)).X.tolist() == X.tolist()


def test_an_unclosed_quote_makes_no_note_of_the_rows_below():
    with pytest.raises(DatasetError, match="line 13: a cell starts with a quote"):
        read(inside('"Pipe 3"",900,900,50'))


@pytest.mark.parametrize("top", ['farm,"cows,goats,rain', f'"Our farms\n{HEADER}'])
@pytest.mark.parametrize("later", ['"The "Old" Mill"', '"Mill"', 'Pipe 3"'])
def test_nor_a_name_of_them(top, later):
    with pytest.raises(DatasetError, match=r"line 1: .*quote"):
        read(text(top, *ROWS[:9], f"{later},900,900,50", *ROWS[9:]))
