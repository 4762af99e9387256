"""Joined tables, sheets, and the benchmark data."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from bp_dask.errors import DatasetError
from bp_dask.pipeline.encode import build_table, read_table
from bp_dask.sources.discovery import discover
from bp_dask.tables.joining import join_cells
from bp_dask.tables.layout.grid import cells_from_grid
from bp_dask.tables.options import ReadOptions
from tests.tables.files import cells_of
from tests.tables.samples import NOISE, cells, roles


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
