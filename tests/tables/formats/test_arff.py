import gzip
import random
from datetime import datetime
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
import scipy.io
import sklearn.datasets
from scipy.io import arff as scipy_arff

from bp_dask.errors import DatasetError
from bp_dask.tables.formats import arff
from tests.tables.files import cells_of, columns_of, count_refusals, mutations

HEADER = "@relation r\n@attribute a real\n@attribute b {x, 'y z'}\n@data\n"
RICH = r"""% A comment, with 'a quote
@RELATION "größe"

@Attribute 'the size' NUMERIC % in cm
@ATTRIBUTE	count	integer [0,9]
@attribute "it's"{ 'a, b' , né ,
    5% }
@attribute note String
@attribute day date "dd.MM.yyyy 'at' HH:mm"
@DATA % rows follow
1.5, 3, 'a, b', 'it\'s 100%\n', '01.02.2024 at 10:30'
% between rows
?,1.7,né,'?',? % after a row

-2e3,0,5%,"say \"x\"",?, {2}
{1 4, 3 'a }, b'}
{}
"""
SCIPY_FILES = sorted(Path(scipy.io.__file__).parent.glob("arff/tests/data/*.arff"))
OPENML_FILES = sorted(Path(sklearn.datasets.__file__).parent.glob("tests/data/openml/*/*.arff.gz"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_every_feature_of_the_format(encoding, ending):
    cells = cells_of("a.arff", RICH.replace("\n", ending).encode(encoding))
    assert cells.data.to_pydict() == {
        "the size": [1.5, None, -2000, 0, 0],
        "count": [3, 1.7, 0, 4, 0],
        "it's": ["a, b", "né", "5%", "a, b", "a, b"],
        "note": ["it's 100%\n", "?", 'say "x"', "a }, b", None],
        "day": [datetime(2024, 2, 1, 10, 30), None, None, None, None],
    }
    assert pa.types.is_dictionary(cells.data["it's"].type)
    assert cells.place(2) == "row 2 (line 15)"
    assert "weights" in cells.warnings[-1]


@pytest.mark.parametrize(
    "body",
    [
        "1,x\n2,'y z'",
        "% first\n1.0,'x'\n\n2.0,y z\n%\n",
        " 1 , x ,\n  \n2, 'y z',\n",
        "1\tx\n2\ty z\n",
        '1 x\n2   "y z"\n',
        "{0 1}\n{ 1 'y z', 0 2 }\n",
    ],
)
def test_spellings_of_the_same_rows(body):
    assert columns_of("a.arff", HEADER + body) == {"a": [1, 2], "b": ["x", "y z"]}


def test_numbers_lose_nothing():
    text = "@attribute id integer\n@attribute a real\n@data\n9007199254740993,1\n2,oops\n"
    assert columns_of("a.arff", text) == {"id": [9007199254740993, 2], "a": ["1", "oops"]}


def test_a_relational_attribute_is_one_nested_column():
    text = "@attribute bag relational\n@attribute f real\n@end bag\n@attribute a real\n@data\n"
    assert columns_of("a.arff", text + r'"1\n2",3') == {"bag": [["1", "2"]], "a": [3]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "1,x\n2", "line 6: has 1 value.* for 2 attributes. The file may be cut short"),
        (HEADER + "1,x\n2,", "line 6: lacks its last value"),
        (HEADER + "1,5,x", "line 5: has 3 value.*decimal point"),
        (HEADER + "1,x\n2,'x", "line 6: a quote is not closed"),
        (HEADER + "1,x\n2,'x\n\n", "line 6: a quote is not closed"),
        (HEADER + "1,x\n%\n2,w\n", "line 7: 'w' is not among the values declared for 'b'"),
        (HEADER + "{0 1, 1 x", "line 5: a sparse row has no closing brace"),
        (HEADER + "{2 1}", "line 5: .*index 2 though indices run from 0 to 1"),
        (HEADER + "{0 1, 0 2}", "line 5: .*index 0 twice"),
        (HEADER + "{a 1}", "line 5: expected an index and a value"),
        (HEADER[:-6], "line 3: the header ends without @data"),
        ("@relation r\n@data\n1", "line 2: the header ends without an @attribute"),
        ("@attribute my size real\n@data\n", "line 1: .*quote a name that has spaces"),
        ("@attribute a {x,\n@attribute b {y}\n@data\n", "line 1: attribute 'a' has the type"),
        ("a,b\n1,2\n", "line 1: expected @relation"),
    ],
)
def test_faults_are_named_with_their_line(text, message):
    with pytest.raises(DatasetError, match=rf"^a\.arff, {message}"):
        cells_of("a.arff", text)


def test_a_sparse_file_cannot_stand_for_too_many_cells():
    header = "".join(f"@attribute a{i} real\n" for i in range(5000))
    with pytest.raises(DatasetError, match="stands for 30,000 rows of 5,000 columns"):
        cells_of("a.arff", header + "@data\n" + "{}\n" * 30_000)


def spelt(value, rng):
    if value is None:
        return "?"
    if not isinstance(value, str):
        return repr(value)
    if value.isalnum() and rng.random() < 0.5:
        return value
    quote = rng.choice("''\"")
    for raw, escaped in [("\\", "\\\\"), (quote, "\\" + quote), ("\n", r"\n"), ("\r", r"\r")]:
        value = value.replace(raw, escaped)
    return quote + value + quote


def random_file(rng):
    alphabet = rng.choice(["abé1", "ab ,?", "ab ,'\"%{}?\\\n\r\t@日\u2028"])

    def word():
        return "".join(rng.choices(alphabet, k=rng.randint(1, 5)))

    count, columns, zeros, lines = rng.randint(1, 8), {}, [], ["@relation r"]
    for index in range(rng.randint(1, 5)):
        levels = list(dict.fromkeys(word() for _ in range(3)))
        kind, values, zero = rng.choice(
            [
                ("real", [0.0, rng.gauss(0, 1), rng.random() * 10.0 ** rng.randint(-99, 99)], 0),
                ("integer", [0, -1, rng.getrandbits(62)], 0),
                ("string", [*levels, ""], None),
                ("{" + ", ".join(spelt(each, rng) for each in levels) + "}", levels, levels[0]),
            ]
        )
        name = f"{word()}{index}"
        columns[name] = rng.choices([*values, None], k=count)
        zeros.append(zero)
        lines.append(f"@attribute {spelt(name, rng)} {kind}")
    lines.append("@data")
    comma, sparse, comment = rng.choice([",", ",", " , "]), rng.random() - 0.5, rng.random() < 0.2
    for row in zip(*columns.values(), strict=True):
        entries = [f"{i} {spelt(v, rng)}" for i, v in enumerate(row) if v != zeros[i]]
        dense = comma.join(spelt(value, rng) for value in row)
        line = "{" + comma.join(entries) + "}" if rng.random() < sparse else dense
        lines.append(line + " % it's {so}" * comment)
    return "\n".join(lines).encode(), columns


def test_random_tables_survive_a_round_trip():
    for seed in range(300):
        data, columns = random_file(random.Random(seed))
        assert columns_of("a.arff", data) == columns, seed


def outcome(data):
    try:
        return repr(columns_of("a.arff", data))
    except DatasetError as error:
        return str(error)


def test_the_fast_parser_agrees_with_the_full_one_on_damaged_rows(monkeypatch):
    header = b"@attribute a real\n@attribute b {x,'y z'}\n@attribute c string\n@data\n"
    rows = b"1.5,x,one\n?,'y z','t,o'\n-3,?,''\n"
    pieces = [bytes([byte]) for byte in b",'\" \t\n?x1"]
    inputs = [header + each for each in mutations(rows, random.Random(0), 300, pieces)]
    fast = [outcome(data) for data in inputs]
    monkeypatch.setattr(arff, "_plain_table", lambda *_: None)
    assert fast == [outcome(data) for data in inputs]


def test_every_input_gives_a_table_or_our_error():
    pieces = [bytes([byte]) for byte in b",'\" \n?%{}\\@0"]
    inputs = mutations(RICH.encode(), random.Random(0), 200, pieces)
    assert 20 < count_refusals("a.arff", inputs) < 200


def assert_as_scipy_reads_it(path):
    expected, about = scipy_arff.loadarff(path)
    table = cells_of(path.name, path.read_bytes()).data
    assert table.num_rows == len(expected)
    for name, kind, column in zip(about.names(), about.types(), table.columns, strict=True):
        values = column.to_pylist()
        if kind == "numeric":
            np.testing.assert_array_equal(np.array(values, float), expected[name])
        elif kind == "nominal":
            assert ["?" if v is None else v for v in values] == [v.decode() for v in expected[name]]
        elif kind == "date":
            np.testing.assert_array_equal(np.array(values, expected[name].dtype), expected[name])


@pytest.mark.parametrize("path", SCIPY_FILES, ids=lambda path: path.name)
def test_the_sample_files_of_scipy(path):
    unsound = {"test2.arff": "5 value.* for 10 attributes", "test3.arff": "has the type"}
    if path.name in unsound:
        with pytest.raises(DatasetError, match=unsound[path.name]):
            cells_of(path.name, path.read_bytes())
    elif path.name == "test8.arff":  # SciPy refuses its time zones.
        assert cells_of(path.name, path.read_bytes()).data.shape == (6, 2)
    else:
        assert_as_scipy_reads_it(path)


@pytest.mark.parametrize("path", OPENML_FILES, ids=lambda path: path.parent.name)
def test_the_sample_files_of_scikit_learn(path):
    liac = pytest.importorskip("sklearn.externals._arff")
    text = gzip.decompress(path.read_bytes()).decode()
    expected = liac.loads(text)
    table = cells_of(path.name, path.read_bytes()).data
    assert table.column_names == [name for name, _ in expected["attributes"]]
    rows = [list(row) for row in zip(*(c.to_pylist() for c in table.columns), strict=True)]
    assert rows == expected["data"]


def test_one_campos_file_of_each_family(benchmark_data):
    paths = [min(folder.glob("*.arff")) for folder in (benchmark_data / "campos").iterdir()]
    assert paths
    for path in paths:
        assert_as_scipy_reads_it(path)
