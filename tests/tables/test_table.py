"""Tables in parts, joined tables, sheets, and the benchmark data."""

import pickle
from dataclasses import replace
from datetime import datetime
from itertools import pairwise

import numpy as np
import pytest

from bp_dask.errors import DatasetError
from bp_dask.tables.columns.decision import decide
from bp_dask.tables.columns.statistics import quantiles
from bp_dask.tables.columns.survey import merge
from bp_dask.tables.discovery import discover
from bp_dask.tables.grid import cells_from_grid
from bp_dask.tables.joining import join_cells
from bp_dask.tables.options import ReadOptions
from bp_dask.tables.table import (
    build_table,
    encode,
    numbers,
    ranged,
    read_table,
    survey,
    with_ranges,
)
from tests.tables.files import cells_of
from tests.tables.samples import NOISE, cells, roles


@pytest.mark.parametrize("cuts", [[0, 120], [0, 1, 60, 60, 119, 120], list(range(0, 121, 8))])
def test_partitions_give_what_the_whole_gives(cuts):
    rng = np.random.default_rng(0)
    whole = cells(
        {
            "n": np.arange(120),
            "stray": [*map(str, rng.normal(size=119)), "oops"],
            "late": [None] * 70 + rng.normal(size=50).tolist(),
            "steps": np.arange(120) // 60,
            "comma": ["1.234"] * 60 + ["2.000"] * 59 + ["0,5"],
            "kind": ["a"] * 100 + ["b"] * 19 + ["c"],
            "codes": ["1", "2"] * 45 + ["3+"] * 30,
            "ok": ["yes"] * 60 + ["no"] * 59 + ["?"],
            "when": [f"2024-01-{1 + i % 28:02}" for i in range(120)],
            "key": [f"k{i}" for i in range(120)],
            "label": [0] * 119 + [1],
        }
    )
    options = ReadOptions(label="label", id="key")
    parts = [replace(whole, data=whole.data[a:b]) for a, b in pairwise(cuts)]
    surveys = [pickle.loads(pickle.dumps(survey(part, options))) for part in parts]
    decision = decide(merge(surveys), options)
    gathered = {
        i: np.concatenate([numbers(p, decision, i) for p in parts]) for i in ranged(decision)
    }
    decision = with_ranges(decision, {i: quantiles(found) for i, found in gathered.items()})
    tables, expected = [encode(part, decision) for part in parts], build_table(whole, options)
    assert decision == expected.decision
    assert np.vstack([table.X for table in tables]).tolist() == expected.X.tolist()
    assert np.concatenate([table.labels for table in tables]).tolist() == expected.labels.tolist()


def test_joined_tables_may_differ_in_order_case_type_and_decimal_mark():
    parts = [
        cells_of("a.csv", b"x,y\n1.5,7\n2.5,3\n"),
        cells_of("b.csv", b"Y;X\n1.000;0,5\noops;4,5\n2;1\n"),
        cells({"x": [8.25], "y": [4]}),
    ]
    table = build_table(join_cells(parts))
    assert table.X.T.tolist() == [[1.5, 2.5, 0.5, 4.5, 1, 8.25], [7, 3, 1000, 4, 2, 4]]
    assert "'oops' in row 3 (b.csv, line 3)" in table.warnings[0]
    assert table.original_text(np.array([2])).to_pylist() == [{"x": "0,5", "y": "1.000"}]
    with pytest.raises(DatasetError, match=r"differ from those of a\.csv: it lacks 'y'"):
        join_cells([parts[0], cells({"x": [1], "z": [2]})])


def test_a_sheet_with_a_title_margins_and_numbers_stored_as_text():
    day = datetime(2024, 1, 2)
    grid = [
        ["Sales", "", "", "", ""],
        ["", "", "", "", ""],
        ["", "day", "price", "", 2024.0],
        ["", day, 1.234, "", 5.0],
        ["", "", "", "", ""],
        ["", day, "2,5", "", 7.5],
        ["", day, "n/a", "", 1.0],
        ["", day, 4.0, "", "oops"],
    ]
    table = build_table(cells_from_grid(grid, "t", ReadOptions()))
    assert roles(table) == {"day": "date", "price": "number", "2024": "number"}
    assert table.X.T.tolist() == [[1.234, 2.5, 2.5, 4], [5, 7.5, 1, 5]]
    assert "'oops' in row 3 (sheet row 8)" in table.warnings[-1]


@pytest.mark.parametrize(("y", "labelled"), [([0, 1] * 20, True), ([0, 1, 2, 3] * 10, False)])
def test_a_formats_own_labels_are_never_a_feature(y, labelled):
    given = replace(cells({"x": NOISE, "y": y, "z": [1, 0] * 20}), label="y")
    table = build_table(given)
    assert (table.feature_columns, table.labels is not None) == (["x", "z"], labelled)
    assert build_table(given, ReadOptions(label="z")).feature_columns == ["x"]


def test_the_benchmark_tables_keep_every_feature_that_varies(benchmark_data):
    for path in sorted((benchmark_data / "adbench").glob("*.npz")):
        if path.stat().st_size < 500_000:
            X = np.load(path)["X"]
            table = read_table(discover(path).sources[0])
            np.testing.assert_array_equal(
                table.X, X[:, X.min(axis=0) < X.max(axis=0)], err_msg=path.name
            )
    for family in sorted((benchmark_data / "campos").iterdir()):
        source = discover(min(family.glob("*.arff"))).sources[0]
        table = read_table(source, ReadOptions(label="outlier", id="id"))
        assert set(roles(table).values()) <= {"number", "constant", "id", "label"}, source.name
