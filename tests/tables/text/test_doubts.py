"""Text that is ambiguous or damaged gets a message with the place and the cure."""

import pytest

from bp_dask import limits
from bp_dask.errors import DatasetError
from tests.tables.samples import read

ROWS = "a,b,c\n1.5,2,x\n2.5,7,y\n0.5,4,x\n3.5,1,y\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (" \n\n", "t.csv: the file is empty"),
        ("a,b\n", "no data rows below line 1"),
        (ROWS + "4.5,", "line 6: 2 cells where 3 are expected. The file seems to be cut off"),
        (ROWS + "4.5\n" + ROWS[6:], "line 6: 1 cell where 3 are expected. Correct"),
        (ROWS + "4,5,6,x\n", "line 6: 4 cells where 3 are expected. Put quotes"),
        (ROWS + "4,5,6,\n", "line 6: 4 cells where 3 are expected"),
        (ROWS + '4.5,3,"cut o', "line 6: a cell starts with a quote"),
        (ROWS + '4.5,3,"open\n' + ROWS[6:], "line 6: a cell starts with a quote"),
        (ROWS + '4.5,3,"one\n1,2,x\n4.5,3,"two\n', "line 6: a cell starts with a quote"),
        (ROWS.replace("2,x", '2,"x\n\n"') + "1\n2,3,x\n", "line 8: 1 cell"),
        (ROWS + "\0\0\0", "line 6: a NUL byte"),
        (ROWS.encode("utf-16")[:-1], "line 5: the text is not valid utf-16"),
        ((ROWS + "1,2,é").replace("x", "é").encode()[:-1], "line 6: the text is not valid utf-8"),
        ("a,b\n1,2,3,4\n5,6,7,8\n2,2,1,1\n", "line 1: 2 names, but the rows below have 4 cells"),
        (
            "a;b\n1.234;5\n987;7\n12.500;1\n",
            r"row 0 \(line 2\): in '1.234' in column 'a'.*--decimal",
        ),
        ("a;b\n1,5;5\n2.25;7\n3,75;1\n4.5;2\n", "mixes decimal points and decimal commas"),
        ("name,note\nann,hi there\nbob,so long\neve,good day\n", "no column can be scored"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(DatasetError, match=message) as caught:
        read(text)
    assert str(caught.value).startswith("t.csv")


@pytest.mark.parametrize(
    ("text", "options", "first"),
    [
        ("a;b\n1.234;5\n987;7\n12.500;1\n", {"decimal": ","}, [1234, 987, 12500]),
        ("a;b\n1.234;5\n987;7\n12.500;1\n", {"decimal": "."}, [1.234, 987, 12.5]),
        ("a;b\n1.234;5,5\n987;7\n12.500;1\n", {}, [1234, 987, 12500]),
        ("a;b\n1,234;5.5\n987;7\n12,500;1\n", {}, [1234, 987, 12500]),
        ("a;b\n1.234;5\n987;7\n1.012.500;1\n", {}, [1234, 987, 1012500]),
        ("a,b\n1.234,5\n987,7\n12.500,1\n", {}, [1.234, 987, 12.5]),
        ("a\t b\n1,23,456\t5\n987\t7\n12,500\t1\n", {}, [123456, 987, 12500]),
        ("1,5\n2,25\n7\n", {"decimal": ","}, [1.5, 2.25, 7]),
        ("1,5\n4,25\n7,1\n", {"header": 0}, [1, 4, 7]),
        ("1,5\n4,25\n7,1\n9,3\n", {"header": 1}, [4, 7, 9]),
        ("x,y\n1,2\n\na,b\n4,5\n8,6\n7,7\n", {"header": 4}, [4, 8, 7]),
        ("a:b\n1:5\n4:2\n7:1\n", {"delimiter": ":"}, [1, 4, 7]),
        ("a,tags\n1,x;y\n4,x;z\n7,y;z\n", {}, [1, 4, 7]),
        ("a;name\n1;Lee, A\n4;Roe, B\n7;Doe, C\n", {}, [1, 4, 7]),
        ('a,size\n1,5" disk\n4,3" disk\n7,8" disk\n', {}, [1, 4, 7]),
        ('a,said\n1,"a \\"b\\", c"\n4,"d"\n7,"e"\n', {}, [1, 4, 7]),
        ("Report,2024\na,b\n1,2\n4,5\n7,1\n", {}, [1, 4, 7]),
        ("Rows,3\na,b,c\n1,2,3\n4,5,1\n7,1,1\n", {}, [1, 4, 7]),
        ("oops,2.5\n1,2\n4,5\n7,1\n", {}, [4, 1, 4, 7]),
        ("a\n1\n4\n7\n", {}, [1, 4, 7]),
        ("a\noops\n1\n4\n7\n", {}, [4, 1, 4, 7]),
        ("a,b\nerror,error\n1,2\n4,5\n7,1\n", {}, [4, 1, 4, 7]),
        ("a,b,c\n,,5\n1,2,3\n4,5,1\n7,1,1\n", {}, [4, 1, 4, 7]),
        (",,5\n1,2,3\n4,5,1\n7,1,1\n", {}, [4, 1, 4, 7]),
        ("a,b\nNA,NA\n1,2\n4,5\n7,1\n", {}, [4, 1, 4, 7]),
    ],
)
def test_what_settles_a_doubt(text, options, first):
    assert read(text, **options).X[:, 0].tolist() == first


@pytest.mark.parametrize(
    ("text", "first", "option"),
    [
        ("a;b\n1,234;5\n9,870;7\n12,500;1\n", [1.234, 9.87, 12.5], "--decimal"),
        ('a,b\n"1,234",5\n987,7\n"12,500",1\n', [1234, 987, 12500], "--decimal"),
        ("a\n1,5\n2,25\n7,75\n", [1.5, 2.25, 7.75], "--delimiter"),
        ("1.5;5\n4;25\n7;1\n", [1.5, 4, 7], "--header 1"),
        ("0,1,2\n1.5,5,1\n4,25,1\n7,1,3\n", [1.5, 4, 7], "--header 0"),
        ("a\n1\n\n4\n7\n", [1, 4, 7], "blank lines"),
    ],
)
def test_a_likely_reading_comes_with_a_warning(text, first, option):
    table = read(text)
    assert table.X[:, 0].tolist() == first
    assert option in " ".join(table.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"decimal": ","}, "column 'a' do not fit --decimal ','"),
        ({"header": 90}, "no row starts at line 90"),
        ({"encoding": "ascii"}, "line 2: the text is not valid ascii"),
    ],
)
def test_an_option_that_does_not_fit(options, message):
    with pytest.raises(DatasetError, match=message):
        read(ROWS.replace("x", "é"), **options)


def test_a_warning_names_the_line_below_titles_blank_lines_and_line_breaks():
    table = read('Title\n\na,b\n1.5,"x\ny"\n\n,\n2.5,z\noops,z\n3,z\n')
    assert "'oops' in row 2 (line 9)" in table.warnings[-1]


def test_a_long_cell_with_line_breaks_in_the_first_row():
    table = read('a,b,c\n1,"' + "word,\n" * 30_000 + '",5\n4,x,2\n7,y,2\n')
    assert table.X.tolist() == [[1, 5], [4, 2], [7, 2]]


def test_limits():
    with pytest.raises(DatasetError, match="columns, and the limit"):
        read(("1," * limits.MAX_COLUMNS + "1\n") * 3)
    with pytest.raises(DatasetError, match="limit"):
        read(ROWS + "1,2," + "x" * (limits.MAX_CELL_LENGTH + 1) + "\n")
