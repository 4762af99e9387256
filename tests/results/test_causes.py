"""Flagged rows in groups, their places in the source, and the order of lists."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from bp_dask.cli.main import main
from bp_dask.nightly.alerts import check_new_outliers
from bp_dask.results.causes import find_causes, foremost
from bp_dask.results.describing import describe_cause
from bp_dask.store.ordinary import Ordinary
from bp_dask.store.reader import read_details
from tests.store.samples import cli, orders, save, scan

NEGATIVE, FAR = [1500, 1600, 1700], [1800, 1900]


def rides(seed=0, negative=NEGATIVE, far=FAR):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"tip": rng.normal(5, 1, 2000), "fare": rng.normal(30, 3, 2000)}).round(2)
    frame.loc[negative, "tip"] *= -1
    frame.loc[far, "fare"] *= 100
    return frame


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    """Each table has mild flags above its strong ones. The second has more strong ones."""
    tables = {"a": rides(1, far=[]), "b": rides()}
    return scan(tables, tmp_path_factory.mktemp("causes"), contamination=0.02)


def test_rows_with_one_cause_form_a_group(found):
    causes = found.causes("b")
    assert causes[["column", "rows", "strong"]][:2].to_numpy().tolist() == [
        ["tip", 3, 3],
        ["fare", 2, 2],
    ]
    assert causes.cause[0] == "tip is negative"
    assert causes.row[0] in NEGATIVE
    assert causes.example[0].startswith("tip is -")
    assert found.causes().rows.sum() == found.record["outliers"]


def test_datasets_take_turns_and_strong_causes_come_first(found):
    findings = find_causes(found.compare(), found.select())
    assert [(c.dataset, c.column) for c in foremost(findings, 2)] == [("a", "tip"), ("b", "tip")]
    assert [bool(cause.strong) for cause in foremost(findings, 4)] == [True, True, True, False]


def test_every_list_has_its_strong_rows_first(found, tmp_path):
    strong = [*(("a", row) for row in NEGATIVE), *(("b", row) for row in NEGATIVE + FAR)]
    cli("export", found.store, tmp_path / "o.csv", "--table", "outliers")
    lists = found.outliers(), found.new_outliers(), found.reasons(), pd.read_csv(tmp_path / "o.csv")
    for frame in lists:
        rows = list(dict.fromkeys(zip(frame.dataset, frame.row, strict=True)))
        assert rows[:8] == strong
        assert len(rows) == found.record["outliers"] > 8


def test_alerts_and_json_have_strong_rows_first(tmp_path):
    data = save(tmp_path / "data", long=pd.concat([rides(n, [], []) for n in range(3)]), b=rides())
    arguments = data, "--out", tmp_path / "out", "--contamination", 0.02, "--workers", 0
    summary = json.loads(CliRunner().invoke(main, ["scan", *map(str, arguments), "--json"]).stdout)
    first = summary["causes"][0]
    assert (first["dataset"], first["cause"], first["rows"]) == ("b.csv", "tip is negative", 3)
    assert first["place"] == f"line {first['row'] + 2}"
    alerts = check_new_outliers(scan(data, tmp_path / "other", contamination=0.02))
    assert [alert.dataset for alert in alerts] == ["b.csv", "long.csv"]


@pytest.mark.parametrize(
    ("kind", "value", "related", "title"),
    [
        ("relation", "3", ["a", "b", "c"], "x does not fit a, b and c"),
        ("mismatch", None, ["town"], "x does not match town"),
        ("placeholder", " N/A", [], "x is 'N/A'"),
        ("placeholder", None, [], "x is a placeholder"),
        (None, "3", [], "x is unusual"),
    ],
)
def test_a_title_says_what_all_rows_share(kind, value, related, title):
    assert describe_cause("x", kind, value, related) == title


def as_csv(frame):
    return frame.to_csv(index=False)


def as_json_lines(frame):
    return frame.to_json(orient="records", lines=True)


def as_arff(frame):
    head = "".join(f"@attribute {name} numeric\n" for name in frame.columns[1:])
    return f"@relation r\n{head}@data\n{frame.iloc[:, 1:].to_csv(index=False, header=False)}"


def with_gap(text):
    lines = text.splitlines(keepends=True)
    return "".join([*lines[:20], "\n", *lines[20:]])


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("plain.csv", as_csv),
        ("titled.csv", lambda frame: f"Orders of May\n\n{as_csv(frame)}"),
        ("gap.csv", lambda frame: with_gap(as_csv(frame))),
        ("memo.csv", lambda frame: as_csv(frame.assign(memo='say "hi"\n\nand go'))),
        ("dos.csv", lambda frame: as_csv(frame.assign(memo="two\nlines")).replace("\n", "\r\n")),
        ("plain.jsonl", lambda frame: f"\n{as_json_lines(frame)}"),
        ("gap.jsonl", lambda frame: with_gap(as_json_lines(frame))),
        ("plain.arff", as_arff),
        ("gap.arff", lambda frame: with_gap(as_arff(frame))),
    ],
)
def test_a_place_is_the_line_that_an_editor_shows(tmp_path, name, write):
    text = write(orders(planted=(150,)))
    (tmp_path / name).write_bytes(text.encode())
    line = text[: text.index("6900.5")].count("\n") + 1
    assert scan(tmp_path / name, tmp_path / "out").causes().place[0] == f"line {line}"


def test_the_store_keeps_a_bounded_sample_of_whole_ordinary_rows(tmp_path):
    frame = rides().assign(number=range(2000), memo="x\x1fx" * 500)
    results = scan({"t": frame}, tmp_path)
    [stored] = read_details(results.store, results.select(), ["ordinary"]).values()
    sample = Ordinary.from_stored(stored["ordinary"])
    rows = list(map(int, sample.column(2).to_pylist()))
    assert 280 < len(rows) <= 300
    assert set(rows).isdisjoint(results.outliers().row)
    assert np.bincount(np.array(rows) % 5).min() > 40
    assert list(map(float, sample.row(9).to_pylist()[:2])) == frame.iloc[rows[9], :2].tolist()
    assert len(sample.row(9)[3].as_py()) == 120
