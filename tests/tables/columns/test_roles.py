"""The role that each kind of column gets, and the options that override it."""

from datetime import date, datetime, timedelta
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

from bp_dask.errors import DatasetError
from tests.tables.samples import NOISE, beside_noise, build, roles

RNG = np.random.default_rng(3)
N = 40
SCATTERED = RNG.choice(90_000, N, replace=False) + 10_000
DAYS = [date(2024, 1, 1) + timedelta(int(d)) for d in RNG.integers(0, 5, N)]


@pytest.mark.parametrize(
    ("name", "values", "role"),
    [
        ("salary", SCATTERED, "number"),
        ("total", np.sort(SCATTERED), "number"),
        ("paid", SCATTERED, "number"),
        ("price_index", SCATTERED, "number"),
        ("offset", SCATTERED + 10**9, "number"),
        ("cpu_time", SCATTERED + 10**9, "number"),
        ("id", NOISE, "number"),
        ("room_number", RNG.integers(0, 9, N), "number"),
        ("v", [Decimal(x) / 100 for x in SCATTERED.tolist()], "number"),
        ("v", [timedelta(seconds=x) for x in SCATTERED.tolist()], "number"),
        ("v", np.array(NOISE, np.float16), "number"),
        ("v", pa.array(["0", "1"] * 20).dictionary_encode(), "number"),
        ("v", np.arange(N), "identifier"),
        ("v", RNG.permutation(N) + 500.0, "identifier"),
        ("v", np.delete(np.arange(N + 2), [4, 17]), "identifier"),
        ("v", np.arange(N) - 10, "number"),
        ("v", np.arange(N) * 2, "number"),
        ("age", np.arange(N) + 20, "number"),
        ("dose_mg", np.arange(10), "number"),
        ("id_count", SCATTERED, "number"),
        ("market_cap", SCATTERED + 10**11, "number"),
        ("v", ["1", "2", "x", "3"] * 2 + ["99", "2"], "number"),
        ("CUSTOMERID", SCATTERED, "identifier"),
        ("Postal code", np.repeat(SCATTERED[:20], 2), "identifier"),
        ("Kundennummer", SCATTERED, "identifier"),
        ("OrderID", SCATTERED, "identifier"),
        ("customer_id", np.repeat(SCATTERED[:20], 2), "identifier"),
        ("Invoice No", SCATTERED, "identifier"),
        ("card", SCATTERED + 4 * 10**18, "identifier"),
        ("v", [f"K-{x}" for x in SCATTERED], "identifier"),
        ("__index_level_0__", NOISE, "identifier"),
        ("v", [f"said {x} times" for x in SCATTERED], "text"),
        ("v", [True, False] * 20, "boolean"),
        ("v", ["Yes", " no", "?", "-"] * 10, "boolean"),
        ("v", ["F", "N"] * 20, "category"),
        ("v", ["yes", "no", "maybe", "no"] * 10, "category"),
        ("v", ["1", "2", "3", "4+"] * 10, "category"),
        ("v", pa.array([10, 20, 30, 10] * 10).dictionary_encode(), "category"),
        ("v", DAYS, "date"),
        *[
            ("v", [day.strftime(form) for day in DAYS], "date")
            for form in ("%F", "%d.%m.%Y", "%m/%d/%y %I:%M %p", "%b %d, %Y", "%FT%T+01:00")
        ],
        ("sale_date", [int(day.strftime("%Y%m%d")) for day in DAYS], "date"),
        ("Date", [45_000 + day.day for day in DAYS], "date"),
        ("created_at", SCATTERED + 1.7e9, "date"),
        ("v", [7, None] * 20, "constant"),
        ("v", ["a"] * N, "constant"),
        ("v", [True] * N, "constant"),
        ("v", [None] * N, "empty"),
        ("v", ["NA", ""] * 20, "empty"),
        ("v", [np.nan, np.inf] * 20, "empty"),
        ("v", [[1, 2]] * N, "nested"),
        ("v", [b"\xff"] * N, "nested"),
    ],
)
def test_role(name, values, role):
    table = beside_noise(values, name)
    assert table.columns[0].role == role
    assert table.columns[0].reason
    assert table.X.shape == (len(values), 1 + (role in ("number", "boolean", "category")))
    assert table.original_text(np.array([0, 1])).schema.types == [pa.string()] * 2


def test_a_long_column_is_judged_all_along():
    numbers = [str(x) for x in RNG.normal(size=6000)]
    table = build(
        {
            "late numbers": ["pending"] * 600 + numbers[600:],
            "late words": numbers[:600] + [f"a note, {x}" for x in numbers[600:]],
            "keys": [f"k{x}" for x in numbers],
        }
    )
    assert list(roles(table).values()) == ["number", "text", "identifier"]


def test_options_match_regardless_of_case_and_padding():
    columns = {" Key ": SCATTERED, "Unit  Price": NOISE, "x": NOISE, "Y": [0, 1] * 20}
    table = build(columns, id="key", ignore=["unit price "], label="y")
    assert roles(table) == {"Key": "id", "Unit Price": "ignored", "x": "number", "Y": "label"}


def test_columns_keeps_what_would_be_left_out():
    stamps = [datetime(2024, 1, day.day) for day in DAYS]
    columns = {"n": np.arange(N), "one": [1] * N, "t": stamps, "d": list(map(str, DAYS))}
    columns |= {"k": [f"K{x}" for x in SCATTERED], "x": NOISE}
    table = build(columns, columns=["k", "d", "t", "one", "n"])
    assert table.feature_columns == ["n", "one", "t", "d", "k"]
    assert table.X[:, 2].tolist() == [1704067200 + 86400 * (day.day - 1) for day in DAYS]
    assert table.X[:, 3].tolist() == table.X[:, 2].tolist()
    assert table.columns[2].typical == "2024-01-01 to 2024-01-05"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"label": "outlir"}, "no column 'outlir' for --label. Did you mean 'Outlier'?"),
        ({"ignore": "zzz"}, "for --ignore. The columns are 'Outlier', 'ab', 'AB', 'd'"),
        ({"id": "Ab"}, "could mean 'ab', 'AB'"),
        ({"columns": "d"}, "row 0: '1/2/2024' in column 'd' is not a date written as"),
    ],
)
def test_names_that_do_not_fit(options, message):
    with pytest.raises(DatasetError, match=message):
        build({"Outlier": NOISE, "ab": NOISE, "AB": NOISE, "d": ["1/2/2024"] * N}, **options)


@pytest.mark.parametrize(
    ("values", "ids"),
    [
        ([75.0, 1e15, None], ["75", "1000000000000000", None]),
        (["007", " NA ", ""], ["007", "NA", None]),
        (["75.0", "1.50", "1.0.0"], ["75", "1.50", "1.0.0"]),
        ([2**62 + 1, 5, 5], [str(2**62 + 1), "5", "5"]),
    ],
)
def test_ids_are_text(values, ids):
    assert beside_noise(values, id="v").ids.to_pylist() == ids


@pytest.mark.parametrize(
    ("values", "outlier"),
    [
        ([0, 1, 0], None),
        (["0.0", "1.0", "0"], None),
        (["no", " YES", "No"], None),
        ([False, True, False], None),
        (["normal", "anomaly", "normal"], None),
        (["ok", "Fraud", "ok"], "fraud"),
        ([1.0, -1.0, 1.0], -1),
        ([True, False, True], "no"),
    ],
)
def test_labels(values, outlier):
    table = beside_noise(values, label="v", outlier_value=outlier)
    assert table.labels.tolist() == [False, True, False]
    assert (table.feature_columns, table.warnings) == (["noise"], ())


@pytest.mark.parametrize(
    ("values", "outlier", "message"),
    [
        (["g", "b", "g"], None, "holds 'b', 'g'. Name the value .* with --outlier-value"),
        ([1, -1, 1], None, "--outlier-value"),
        (["g", "b", "g"], "bad", "no label is 'bad'"),
        (["1", "?", "0"], None, "row 1: the label in column 'v' is missing"),
        (np.arange(60), None, "too many different values"),
    ],
)
def test_labels_that_are_not_clear(values, outlier, message):
    with pytest.raises(DatasetError, match=message):
        beside_noise(values, label="v", outlier_value=outlier)
