"""Missing values, categories, typical ranges, row hashes, and following a reference's plan."""

import numpy as np
import pytest

from bp_dask.errors import DatasetError
from bp_dask.pipeline.encode import build_table
from bp_dask.tables.columns.features import RAREST, UNSEEN
from bp_dask.tables.columns.statistics import QUANTILES, quantiles
from bp_dask.tables.options import ReferenceOptions
from bp_dask.tables.plan import Plan
from tests.tables.samples import NOISE, beside_noise, build, cells, read, roles

GAPS = ["", "NA", "n/a", "NULL", "?", "inf", "-Infinity", "NaN", "#DIV/0!", "None", "-", None]
REFERENCE = "x,kind,ok,site\n" + "".join(
    f"{x},{'b' if i % 4 == 0 else 'a'},{i % 2},north\n" for i, x in enumerate(NOISE)
)


@pytest.mark.parametrize("copies", [1, 30])
def test_missing_values_get_the_median_and_are_counted(copies):
    table = beside_noise(["1", "2.5", "90", *GAPS] * copies)
    assert table.X[:, 0].tolist() == [1, 2.5, 90, *[2.5] * len(GAPS)] * copies
    assert (table.columns[0].missing, table.warnings) == (len(GAPS) * copies, ())


def test_missing_values_can_be_an_error():
    with pytest.raises(DatasetError, match=r"row 2 \(line 4\): column 'b' has a missing value"):
        read("a,b,note\n1,2,\n5,3,\n2,inf,\n", missing="error")
    assert read("a,b,note\n1,2,\n5,3,\n2,9,\n", missing="error").X.shape == (3, 2)


def test_a_stray_word_is_missing_and_reported():
    table = beside_noise(["1", "2", "oops", "6"])
    assert (table.X[:, 0].tolist(), table.columns[0].missing) == ([1, 2, 2, 6], 1)
    assert table.warnings == ("column 'v': not a number, so counted as missing: 'oops' in row 2",)


def test_mixed_currencies_are_reported():
    assert "mixes '$', '€'" in beside_noise(["$1", "€2", "$6"]).warnings[0]


def test_a_category_is_one_feature_that_grows_with_rarity():
    table = beside_noise(["a"] * 500 + [" b"] * 250 + ["b "] * 250 + ["c"] * 50 + ["d", "NA"])
    assert table.indicator.tolist() == [True, False]
    assert table.X[[0, 500, 1000, 1050, 1051], 0] == pytest.approx([0, 0, np.log(10), RAREST, 0])
    assert (table.columns[0].typical, table.columns[0].missing) == ("a, b", 1)


def test_row_order_changes_nothing():
    rng = np.random.default_rng(0)
    columns = {
        "x": np.where(rng.random(60) < 0.2, np.nan, rng.normal(size=60)),
        "kind": np.array(["a", "b", "c", "?"] * 15),
        "n": np.arange(60),
        "ok": np.array(["yes", "no", "?"] * 20),
    }
    order = rng.permutation(60)
    table, shuffled = build(columns), build({name: c[order] for name, c in columns.items()})
    assert shuffled.plan == table.plan
    assert shuffled.X.tolist() == table.X[order].tolist()


@pytest.mark.parametrize("count", [1, 2, 3, 20, 21, 30_001, 30_002, 90_017])
def test_quantiles_are_numpys(count):
    smooth = np.random.default_rng(count).normal(size=count)
    # The last kind misleads the sample that long columns are bracketed by.
    misleading = smooth.copy()
    misleading[np.random.default_rng(0).integers(count, size=8_000)] += 100
    for numbers in (smooth, np.sort(smooth), smooth.round(), 1.0 * (smooth > 0), misleading):
        assert quantiles(np.append(numbers, np.nan)) == tuple(np.quantile(numbers, QUANTILES))


@pytest.mark.parametrize(
    ("low", "high", "typical"),
    [
        (0.123456, 42.42, "0.123 to 42.4"),
        (1200.4, 98765.4, "1200.4 to 98765"),
        (1e9 + 0.2, 1e9 + 1.5, "1000000000.2 to 1000000001.5"),
        (-1.7e308, 1.7e308, "-1.7e+308 to 1.7e+308"),
    ],
)
def test_the_typical_range_is_readable(low, high, typical):
    assert beside_noise([low, high] * 20).columns[0].typical == typical


def test_a_row_keeps_its_hash_whatever_happens_around_it():
    before = read("x,Kind,y\n3,a,\n1,a,2\n3,b,\n5,b,4\n").row_hashes(np.arange(4))
    after = read("Y;kind;x\n9,5;c;0,5\n7;a;8\n2;a;1,0\nNA;a ;3,0\n1;a;1\n?;b;3\n")
    assert after.row_hashes(np.array([3, 2, 5])) == before[:3]
    assert len(set(before)) == 4


def test_a_references_constant_columns_are_features_unless_they_are_stamps():
    same = {"site": "oslo", "errors": 0, "ok": True, "year": 2024, "batch_id": "a"}
    columns = {name: [value] * 40 for name, value in same.items()}
    plan = build_table(cells({"x": NOISE, **columns}), ReferenceOptions()).plan
    table = read("x,site,errors,ok\n1,oslo,0,true\n1,bergen,500,false\n", plan)
    assert table.X.tolist() == [[1, 0, 0, 1], [1, UNSEEN, 500, 0]]


@pytest.mark.parametrize(("before", "now"), [("True", True), (True, "yes"), ("1", 1.0)])
def test_a_constant_is_the_same_in_another_format(before, now):
    plan = beside_noise([before] * 40).plan
    assert not beside_noise([now] * 40, plan=plan).warnings


def test_a_plan_makes_the_same_features_from_another_table():
    reference = read(REFERENCE)
    plan = Plan.from_json(reference.plan.to_json())
    assert plan == reference.plan
    table = read("extra;OK;Kind;X;site\n1;yes;b;1,5;south\n2;no;new;;south\n", plan)
    assert table.feature_columns == ["X", "Kind", "OK"]
    assert table.X.tolist() == [[1.5, np.log(3), 1], [np.median(NOISE), UNSEEN, 0]]
    assert roles(table)["extra"] == "ignored"
    assert "'site' has other values than the one in the reference" in table.warnings[0]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("x,kinds,ok\n1,a,1\n", {}, "the column 'kind', missing here. Did you mean 'kinds'?"),
        ("x,kind,ok\nlow,a,1\nhigh,a,1\n", {}, "numbers in the reference, but here text"),
        ("x,kind,ok\n1,a,1\n", {"ignore": "x"}, "needs column 'x', which is named by --ignore"),
    ],
)
def test_a_table_that_does_not_fit_the_plan(text, options, message):
    with pytest.raises(DatasetError, match=message):
        read(text, read(REFERENCE).plan, **options)
