"""What a run reports as different from the one before."""

import random

import pandas as pd
import pytest

from bp_dask.history.changes import describe_error, is_jump
from bp_dask.history.identity import unmatched
from bp_dask.history.series import date_order, series_of
from tests.store.samples import orders, save, scan

# Against a reference a row's flag depends on that row alone, so the tests can name every new one.
GOOD = orders(400, 99, planted=()).drop(columns="order")


@pytest.fixture
def night(tmp_path):
    """Make the data folder hold just these tables, and scan it. None is a file that fails."""

    def run(tables, **options):
        data = save(tmp_path / "data")
        for file in data.iterdir():
            file.unlink()
        for name, frame in tables.items():
            (data / f"{name}.csv").write_text("" if frame is None else frame.to_csv(index=False))
        return scan(data, tmp_path / "out", **{"reference": GOOD, "fence": 6, **options})

    return run


def kinds(results):
    return {
        (row.dataset.removesuffix(".csv"), row.change) for row in results.changes().itertuples()
    }


def test_the_first_run_is_all_new_and_a_repeat_has_no_change(night):
    first, second = night({"a": orders()}), night({"a": orders()})
    assert kinds(first) == {("a", "new"), ("a", "new_outliers")}
    assert list(first.new_outliers().row) == [7]
    assert second.changes().empty
    assert second.new_outliers().empty


def test_each_kind_of_change_is_told(night):
    names = ["same", "edited", "gone", "breaks", "shifts", "grows"]
    before = {name: orders(seed=seed) for seed, name in enumerate(names)}
    night({**before, "mends": None, "broken": None})
    after = {**before, "breaks": None, "broken": None, "mends": orders(seed=7, planted=())}
    del after["gone"]
    after["edited"] = before["edited"].head(150)
    after["shifts"] = before["shifts"].assign(weight=before["shifts"].weight * 1000)
    after["grows"] = before["grows"].assign(note="")
    after["fresh"] = orders(seed=8, planted=())
    results = night(after)
    assert kinds(results) == {
        *[(name, "changed") for name in ("edited", "shifts", "grows")],
        ("gone", "gone"),
        ("breaks", "newly_failing"),
        ("mends", "recovered"),
        ("fresh", "new"),
        ("shifts", "rate_jump"),
        ("shifts", "new_outliers"),
        ("grows", "columns_changed"),
    }
    details = results.changes().set_index("change").detail
    assert details["rate_jump"] == "outlier rate went from 0.5% to 100.0%"
    assert details["columns_changed"] == "added note"


@pytest.mark.parametrize("options", [{"id": "order"}, {}], ids=["by id", "by content"])
def test_appending_and_reordering_make_no_old_outlier_new(night, options):
    old, added = orders(planted=(7, 50)), orders(20, 1, planted=(2,), prefix="B")
    night({"a": old}, **options)
    shuffled = pd.concat([old, added]).sample(frac=1, random_state=0)
    results = night({"a": shuffled[shuffled.columns[::-1]]}, **options)
    assert len(results.outliers()) == 3
    assert list(results.new_outliers().order) == ["B0002"]


@pytest.mark.parametrize(("options", "new"), [({"id": "order"}, []), ({}, [7])])
def test_an_edited_outlier_is_the_same_row_only_by_id(night, options, new):
    night({"a": orders()}, **options)
    results = night({"a": orders().replace({1180.5: 2000})}, **options)
    assert list(results.new_outliers().row) == new


def test_a_new_column_or_another_number_format_makes_no_old_outlier_new(night):
    whole = orders().assign(days=orders().days.round().astype(int))
    night({"a": whole}, reference=None)
    results = night(
        {"a": whole.astype({"days": float}).assign(size=whole.weight[::-1].values)}, reference=None
    )
    assert 7 in set(results.outliers().row)
    assert 7 not in set(results.new_outliers().row)


@pytest.mark.parametrize("between", [{"a": None}, {}], ids=["failure", "absence"])
def test_a_bad_night_makes_no_old_outlier_new(night, between):
    other = {"b": orders(seed=1)}
    first = night({"a": orders(), **other})
    night({**between, **other})
    results = night({"a": orders(planted=(7, 8)), **other})
    assert list(results.new_outliers().row) == [8]
    assert ("a.csv", "changed") in {
        (c.dataset, c.change) for c in results.changes(since=first.run).itertuples()
    }


def test_a_renamed_file_and_the_next_of_a_dated_series_follow_their_forerunners(night):
    night({"a": orders(), "day-2026-03-01": orders(seed=1)})
    results = night({"b": orders(), "day-2026-03-02": orders(seed=1, planted=(7, 9))})
    assert results.new_outliers()[["dataset", "row"]].values.tolist() == [["day-2026-03-02.csv", 9]]
    changes = results.changes().query("change in ('new', 'gone')")
    assert list(changes.previous) == ["a.csv", "day-2026-03-01.csv"]


def test_a_deleted_file_of_an_earlier_run_does_not_stop_the_comparison(night, tmp_path):
    night({"a": orders()})
    [file] = (tmp_path / "out" / "outliers").iterdir()
    file.unlink()
    assert list(night({"a": orders(planted=(7, 8))}).new_outliers().row) == [7, 8]


@pytest.mark.parametrize("seed", range(20))
def test_as_many_rows_are_new_as_were_added_whatever_repeats(seed):
    rng = random.Random(seed)

    def rows(count):
        ids = [None] if seed % 2 else ["a", "b", "c"]
        return [{"id": rng.choice(ids), "content_hash": rng.choice("wxyz")} for _ in range(count)]

    before, added = rows(8), rows(rng.randrange(4))
    now = rng.sample(before + added, len(before + added))
    assert sorted((now[i] for i in unmatched(now, before)), key=str) == sorted(added, key=str)


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ((10, 1000, 60, 1000), True),
        ((60, 1000, 10, 1000), True),
        ((1, 50, 3, 50), False),
        ((1000, 10**6, 3000, 10**6), False),
        ((0, 4, 4, 4), True),
        ((0, 0, 5, 10), False),
    ],
)
def test_a_jump_is_large_and_beyond_chance(counts, expected):
    assert is_jump(*counts) is expected


@pytest.mark.parametrize(
    "pair",
    [
        ("a_20251231.csv", "a_20260101.csv"),
        ("2026/03/09/a.csv", "2026/03/10/a.csv"),
        ("a 31.12.2025.csv", "a 01.01.2026.csv"),
        ("year=2026/month=9/a", "year=2026/month=10/a"),
        ("a-2026-03-01T0900.csv", "a-2026-03-01T1000.csv"),
        ("a-2026-3-9.csv", "a-2026-3-10.csv"),
        ("a-2026-9-30.csv", "a-2026-10-1.csv"),
        ("a_31122025.csv", "a_01012026.csv"),
        ("a 9 March 2026.xlsx", "a 10 April 2026.xlsx"),
        ("a_Dec2025.csv", "a_Jan2026.csv"),
        ("a_1772400000123.json", "a_1772400060000.json"),
        ("a-2026-03-01T09-00-00.999Z_fe12ab34.csv", "a-2026-03-01T09-00-01.001Z_0a1b2c3d.csv"),
    ],
)
def test_dates_in_names_make_an_ordered_series(pair):
    assert series_of(pair[0]) == series_of(pair[1]) is not None
    assert date_order(pair[0]) < date_order(pair[1])


def test_other_numbers_make_no_series():
    names = "part-00001.csv", "shop_2026.csv", "120260301", "summary2026.csv", "4912345678.csv"
    assert set(map(series_of, names)) == {None}
    assert series_of("2026-03-01_fe12ab34.csv") == "{date}_fe12ab34.csv"


@pytest.mark.parametrize(
    ("error", "shown"),
    [("t: is empty", "is empty"), ("t/day=1/part-0.csv: is empty", "t/day=1/part-0.csv: is empty")],
)
def test_an_error_loses_its_datasets_name_but_not_the_start_of_a_path(error, shown):
    assert describe_error({"dataset": "t", "error": error}) == shown
