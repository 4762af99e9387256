"""A file as people save it gives the same features as a clean copy."""

import codecs
import re

import numpy as np
import pandas as pd
import pytest

from tests.tables.samples import read

RNG = np.random.default_rng(1)
NAMES = ["city", "amount", "qty", "rate"]
ROWS = [
    [str(RNG.choice(["Zürich", "Köln"])), f"{RNG.normal(900, 900):.2f}", str(q), f"{q / 7:.4f}"]
    for q in RNG.integers(1, 9, 30)
]


def text(delimiter=",", cell=lambda c: c, end="\n", rows=(NAMES, *ROWS)):
    return "".join(delimiter.join(map(cell, row)) + end for row in rows)


def amounts(write, delimiter="\t"):
    rows = [[r[0], write(float(r[1])), *r[2:]] for r in ROWS]
    return text(delimiter, rows=[NAMES, *rows])


def inserted(line, at=5):
    lines = CLEAN.splitlines(keepends=True)
    return "".join([*lines[:at], line, *lines[at:]])


def swap(text):
    return text.translate(str.maketrans(",.", ".,"))


CLEAN = text()
HEADER, BODY = CLEAN.split("\n", 1)
FRAME = pd.DataFrame(ROWS, columns=NAMES)
SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    **{e: CLEAN.encode(e) for e in ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "mac roman": CLEAN.encode("mac_roman"),
    "one stray byte": CLEAN.encode().replace("ü".encode(), b"\xfc", 1),
    "dos": CLEAN.encode("cp850") + b"\x1a",
    "unicode text": codecs.BOM_UTF16_LE + text("\t", end="\r\n").encode("utf-16-le"),
    **{f"delimiter {d!r}": text(d) for d in (";", "\t", "|", " ", "   ", " | ", ", ")},
    "aligned": text(" ", lambda c: c.rjust(12)),
    "sep line": "sep=;\r\n" + text(";"),
    "crlf": text(end="\r\n"),
    "cr": text(end="\r"),
    "doubled cr": text(end="\r\r\n"),
    "mixed ends": CLEAN.replace("\n", "\r\n", 7).replace("5\n", "5\r"),
    "no last end": CLEAN.rstrip(),
    "quoted": text(cell='"{}"'.format),
    "quoted after spaces": text(", ", '"{}"'.format),
    "single quotes": text(cell="'{}'".format),
    "padded": text(cell=" {}\u00a0".format),
    "decimal comma": swap(text(";")),
    "decimal comma, quoted": text(cell=lambda c: f'"{swap(c)}"'),
    "thousands": amounts("{:,.2f}".format),
    "thousands, quoted": amounts('"{:,.2f}"'.format, ","),
    "thousands with points": swap(amounts("{:,.2f}".format, ";")),
    "thousands with spaces": amounts(lambda x: f"{x:,.2f}".replace(",", "\u202f")),
    "swiss": amounts(lambda x: f"CHF {x:,.2f}".replace(",", "'")),
    "dollars": amounts("${:,.2f}".format),
    "euros": amounts(lambda x: swap(f"{x:,.2f} €")).encode("cp1252"),
    "accounting": amounts(lambda x: f"(${-x:,.2f})" if x < 0 else f"$  {x:,.2f}"),
    "trailing minus": amounts(lambda x: f"{-x}-" if x < 0 else f"+{x}"),
    "true minus": CLEAN.replace("-", "−"),
    "percent": amounts("{}%".format),
    "exponent": amounts("{:.8E}".format),
    "wide digits": CLEAN.replace("1", "１"),
    "title": "Sales report\n" + CLEAN,
    "title with commas": "Sales, north, 2024\nprinted 1 May, 12:00\n\n" + text(";"),
    "padded title": "Sales report,,,\nExported,2024-05-01,,\n,,,\n" + CLEAN,
    "settings above": "Rows,30\nUser,ann\n\n" + CLEAN,
    "settings right above": "Exported,2024-05-01,,\nRows,30,,\n" + CLEAN,
    "comments": "# made by a script, version 2\n# seed 1\n" + CLEAN,
    "comment inside": inserted("# second batch\n"),
    "names as a comment": "# " + text(" "),
    "groups above names": "where,what,,\n" + CLEAN,
    "units below names": f"{HEADER}\n,$,-,-\n{BODY}",
    "blank lines": "\n\n" + inserted("\n  \n") + "\n\n",
    "empty rows": inserted(",,,\n") + ",,,\n , , ,\n",
    "header again": inserted(HEADER + "\n"),
    "totals": CLEAN + "Total,9999.00,140,20.1\n",
    "row count": CLEAN + "(30 rows)\n",
    "footnote": CLEAN + "\nPrices are net, before tax\n",
    "padded footnote": CLEAN + ",,,\nPrices are net,,,\n",
    "trailing delimiter": text(end=",\n"),
    "trailing delimiter in rows": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "trailing delimiter in header": HEADER + ",\n" + BODY,
    "trailing delimiter in some": HEADER + "\n" + BODY.replace("\n", ",\n", 12),
    "between bars": "".join(f"|{line}|\n" for line in text("|").splitlines()),
    "pandas index": FRAME.to_csv(),
    "filtered pandas index": FRAME.set_axis(range(5, 95, 3)).to_csv(),
    "pandas index twice": FRAME.reset_index(names="Unnamed: 0").to_csv(),
    "r row names": HEADER + "\n" + FRAME.set_axis(range(1, 31)).to_csv(header=False),
}


@pytest.mark.parametrize("form", SAVED)
def test_same_features_under_the_same_names(form):
    table = read(SAVED[form])
    assert table.feature_columns == NAMES
    np.testing.assert_array_equal(table.X, read(CLEAN).X)


def test_the_clean_copy_is_read_without_a_warning():
    table = read(CLEAN)
    assert table.warnings == ()
    assert table.X[:, 1:].tolist() == [list(map(float, row[1:])) for row in ROWS]


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("", ["column_1", "column_2", "column_3", "column_4"]),
        ("Just a title\n\n", ["column_1", "column_2", "column_3", "column_4"]),
        ("a,a,,a_2\n", ["a", "a_3", "column_3", "a_2"]),
        ("city,2022,2023,2024\n", ["city", "2022", "2023", "2024"]),
        ("city,9000.5,9001,9001.5\n", ["city", "9000.5", "9001", "9001.5"]),
        ("0,1,2,3\n", ["0", "1", "2", "3"]),
        ('" a ","b\nc",d,e\n', ["a", "b c", "d", "e"]),
    ],
)
def test_odd_headers(header, names):
    table = read(header + BODY)
    assert table.feature_columns == names
    np.testing.assert_array_equal(table.X, read(CLEAN).X)


@pytest.mark.parametrize(
    ("form", "said"),
    [
        ("title", "passed over line 1 above the table ('Sales report')"),
        ("empty rows", "passed over 3 empty rows, the first at line 6"),
        ("header again", "passed over 1 repeated header at line 6"),
        ("totals", "passed over the row of totals ('Total') at line 32"),
        ("row count", "passed over the note '(30 rows)' at line 32"),
        ("units below names", "line 2 has no numbers"),
        ("cp1252", "read as cp1252. If letters look wrong, give --encoding"),
    ],
)
def test_nothing_is_passed_over_or_guessed_silently(form, said):
    [warning] = read(SAVED[form]).warnings
    assert said in warning


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1252", ["Größe", "café", "São Paulo"]),
        ("cp1251", ["Количество", "Москва", "Новосибирск"]),
        ("cp932", ["売上金額", "東京都の店", "おおさか"]),
        ("gb18030", ["销售金额", "北京市", "上海分公司"]),
        ("cp949", ["판매금액", "서울특별시", "부산광역시"]),
    ],
)
def test_code_pages(encoding, words):
    rows = "".join(f"{i * i / 2},{words[1 + i % 2]}\n" for i in range(12))
    table = read(f"{words[0]},place\n{rows}".encode(encoding))
    assert [table.columns[0].name, *table.columns[1].levels] == [words[0], *sorted(words[1:])]


@pytest.mark.parametrize("extra", ["", "late word", "line breaks", "empty row", "decimal comma"])
def test_a_large_file_is_read_like_a_small_one(extra):
    """Beyond 1 MB, numbers are converted while parsing, in blocks."""
    x = np.random.default_rng(2).normal(size=30_000).round(3)
    note = '"two\nlines, ""and"" more"' if extra == "line breaks" else "just one line of text"
    rows = [
        f"{i:06};{value:.4f};{note} {i}".replace(f'" {i}', f' {i}"') for i, value in enumerate(x)
    ]
    if extra == "late word":
        rows[-2] = "029998;broken;a"
        x[-2] = np.median(np.delete(x, -2))
    if extra == "empty row":
        rows.insert(20_000, ";;")
    content = "\n".join(["id;x;note", *rows])
    table = read(swap(content) if extra == "decimal comma" else content, id="id")
    np.testing.assert_array_equal(table.X[:, 0], x)
    assert table.ids[7].as_py() == "000007"
    written = table.original_text(np.array([25_000]))["x"][0].as_py()
    assert re.sub(",", ".", written) == f"{x[25_000]:.4f}"
    if extra == "late word":
        assert "'broken' in row 29998 (line 30000)" in table.warnings[0]


@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("width", [1, 2, 5])
def test_an_array_saved_by_pandas_keeps_its_numbered_header_out_of_the_data(width, index):
    X = np.sort(np.random.default_rng(width).random((25, width)))
    np.testing.assert_array_equal(read(pd.DataFrame(X).to_csv(index=index)).X, X)


def test_one_quoted_line_break_where_a_large_file_is_cut_into_blocks():
    rows = [f'{i % 997 + 0.5:05},"some words here"\n'.replace("0", "1") for i in range(60_000)]
    at = 2**20 // len(rows[0])
    # The second line of the cell could pass for a row.
    rows[at] = '777.5,"a\n888.5,' + "b" * 40 + '"\n'
    table = read("x,note\n" + "".join(rows), columns=["x"])
    assert table.X[:, 0].tolist() == [float(row[:5]) for row in rows]
