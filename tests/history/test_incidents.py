"""Series in a store: how they are known, and what reruns, kills and retention leave of them."""

import shutil

import pandas as pd
import pytest

from bp_dask.store.retention import prune
from bp_dask.store.runs import RunWriter
from tests.history.feeds import day, deliver, orders, scan, told

CALM = 10
UNIT = [("unit", "price")]


def in_cents(night, **options):
    frame = orders(night, **options)
    return frame.assign(price=(frame.price * 100).round())


@pytest.fixture(scope="module")
def learnt(tmp_path_factory):
    """A folder of dated files, and a store that has learnt from them in one scan."""
    folder = tmp_path_factory.mktemp("learnt")
    deliver(folder / "in", range(CALM), rows=60)
    assert told(scan(folder / "in", folder / "out", CALM - 1)) == []
    return folder


@pytest.fixture
def feed(learnt, tmp_path):
    shutil.copytree(learnt, tmp_path, dirs_exist_ok=True)
    return tmp_path / "in", tmp_path / "out"


def put(folder, night, frame):
    frame.to_csv(file := folder / f"orders-{day(night)}.csv", index=False)
    return file


def test_the_table_has_its_columns_when_it_is_empty(learnt):
    results = scan(learnt / "in", learnt / "out", CALM - 1)
    found = results.incidents()
    assert list(found)[:8] == [
        "dataset",
        "kind",
        "column",
        "message",
        "figure",
        "value",
        "low",
        "high",
    ]
    assert (len(found), results.record["series"], results.record["learning"]) == (0, 1, 1)


def test_a_rerun_shows_the_same_and_the_next_night_does_not(feed):
    folder, out = feed
    file = put(folder, CALM, in_cents(CALM, rows=60))
    first, again = (scan(folder, out, CALM).incidents() for _ in range(2))
    pd.testing.assert_frame_equal(first, again)
    [row] = first.itertuples()
    assert (row.dataset, row.kind, row.column, row.day) == (file.name, "unit", "price", day(CALM))
    assert row.low < row.high < row.value / 50
    deliver(folder, [CALM + 1], rows=60)
    assert told(scan(folder, out, CALM + 1)) == []


def test_a_corrected_delivery_takes_the_place_of_the_first(feed):
    folder, out = feed
    frame = orders(CALM, 60)
    for wrong, expected in ((frame[:5], "few_rows"), (frame.assign(price=0), "zeros")):
        put(folder, CALM, wrong)
        assert [kind for kind, _ in told(scan(folder, out, CALM))] == [expected]
        put(folder, CALM, frame)
        assert told(scan(folder, out, CALM)) == []


def test_a_run_that_dies_after_judging_loses_nothing(feed, monkeypatch):
    folder, out = feed
    put(folder, CALM, in_cents(CALM, rows=60))
    with monkeypatch.context() as patch:
        patch.setattr(RunWriter, "note", lambda *_, **__: (_ for _ in ()).throw(KeyboardInterrupt))
        with pytest.raises(KeyboardInterrupt):
            scan(folder, out, CALM)
    # Even if it is resumed only with the next delivery.
    deliver(folder, [CALM + 1], rows=60)
    assert told(scan(folder, out, CALM + 1)) == UNIT


def test_the_past_outlives_its_runs_and_a_reused_result_can_be_an_incident(feed):
    folder, out = feed
    last = folder / f"orders-{day(CALM - 1)}.csv"
    scan(last, out, CALM - 1)
    prune(out, keep_runs=1)
    results = scan(shutil.copy(last, folder / f"orders-{day(CALM)}.csv"), out, CALM)
    assert (results.record["reused"], told(results)) == (1, [("repeated_delivery", "")])
    assert len(list((out / "incidents").iterdir())) == 2


@pytest.mark.parametrize("text", ["", "order,price\n"])
def test_an_empty_delivery_is_not_silence(feed, text):
    folder, out = feed
    (folder / f"orders-{day(CALM)}.csv").write_text(text)
    assert told(scan(folder, out, CALM)) == [("failed", "")]


def test_an_absent_delivery_is_told_once(feed):
    folder, out = feed
    [message] = scan(folder, out, CALM).incidents()["message"]
    assert message.startswith(f"no delivery for {day(CALM)}: the last was on {day(CALM - 1)}")
    assert told(scan(folder, out, CALM)) == [("late", "")]
    later = scan(folder, out, CALM + 1)
    assert (told(later), [row["kind"] for row in later.all_incidents]) == ([], ["late"])
    deliver(folder, [CALM + 2], rows=60)
    assert told(scan(folder, out, CALM + 2)) == []


def test_old_dates_are_not_late_but_one_series_can_fall_behind_another(tmp_path):
    folder, out = tmp_path / "in", tmp_path / "out"
    for name, seed in (("a-{}.csv", 1), ("b-{}.csv", 2)):
        deliver(folder, range(8), name, rows=20, seed=seed)
    assert told(scan(folder, out)) == told(scan(folder, out)) == []
    deliver(folder, [8], "a-{}.csv", rows=20)
    assert scan(folder, out).incidents()[["dataset", "kind"]].values.tolist() == [
        ["b-{date}.csv", "late"]
    ]


def test_a_damaged_memory_starts_again(feed):
    folder, out = feed
    next((out / "history").iterdir()).write_bytes(b"junk")
    put(folder, CALM, in_cents(CALM, rows=60))
    assert told(scan(folder, out, CALM)) == UNIT


def test_a_file_that_is_overwritten(tmp_path):
    file, out = tmp_path / "orders.csv", tmp_path / "out"
    for night in range(7):
        orders(night, 40).to_csv(file, index=False)
        assert told(scan(file, out, night)) == []
    assert told(scan(file, out, 6)) == []
    assert told(scan(file, out, 7)) == [("late", "")]
    in_cents(8, rows=40).to_csv(file, index=False)
    assert told(scan(file, out, 8)) == UNIT


@pytest.mark.parametrize("step", [1, -1], ids=["appended", "newest first"])
def test_of_a_growing_table_what_was_added_is_judged(tmp_path, step):
    file, out, nights = tmp_path / "orders.csv", tmp_path / "out", [orders(0, 600)]

    def grown(frame):
        nights.append(frame)
        pd.concat(nights[::step]).to_csv(file, index=False)
        return scan(file, out, len(nights))

    assert [told(grown(orders(night, 30))) for night in range(1, 7)] == [[]] * 6
    [message] = grown(in_cents(7, rows=30)).incidents()["message"]
    assert "about 100 times as large" in message
    pd.concat(nights[1:]).to_csv(file, index=False)
    [message] = scan(file, out, len(nights)).incidents()["message"]
    assert message.startswith("the table has shrunk from 810 to 210 rows")
    assert told(grown(orders(8, 30))) == []


@pytest.mark.parametrize("step", [1, -1], ids=["oldest first", "newest first"])
def test_of_a_sliding_window_what_was_added_is_judged(tmp_path, step):
    file, nights, said = tmp_path / "orders.csv", [orders(night, 30) for night in range(40)], []
    for night in range(40, 48):
        nights.append((in_cents if night == 46 else orders)(night, rows=28 + night % 5))
        pd.concat(nights[-30:])[::step].to_csv(file, index=False)
        said.append(scan(file, tmp_path / "out", night).incidents()["message"].tolist())
    assert list(map(len, said)) == [0] * 6 + [1, 0]
    assert "about 100 times as large" in said[6][0]


def test_an_overlap_that_is_not_the_custom_is_a_fault(feed):
    folder, out = feed
    put(folder, CALM, pd.concat([orders(CALM - 1, 60)[20:], orders(CALM, 20)]))
    assert told(scan(folder, out, CALM)) == [("repeated_rows", "")]


def test_a_part_with_a_random_name_is_found_among_the_others(tmp_path):
    (table := tmp_path / "orders").mkdir()
    said = []
    for night, name in enumerate("0f5a38c7"):
        frame = (in_cents if night == 6 else orders)(night, rows=30 if night else 600)
        frame.astype({"price": float}).to_parquet(table / f"{name * 32}-0.parquet")
        said.append(told(scan(table, tmp_path / "out", night)))
    assert said == [[]] * 6 + [UNIT, []]


def test_dated_partitions_are_nights_also_in_a_first_scan(tmp_path):
    def write(night, frame):
        (folder := tmp_path / "orders" / f"dt={day(night)}").mkdir(parents=True)
        frame.to_parquet(folder / "part-0.parquet")

    for night in range(9):
        write(night, (in_cents if night == 6 else orders)(night, rows=40).astype({"price": float}))
    [row] = scan(tmp_path / "orders", tmp_path / "out").incidents().itertuples()
    assert (row.kind, row.day, str(day(6)) in row.message) == ("unit", day(6), True)
    write(9, orders(9, 40).assign(quantity=0))
    assert told(scan(tmp_path / "orders", tmp_path / "out")) == [("zeros", "quantity")]


@pytest.mark.parametrize("renamed", [False, True])
def test_another_header_is_one_incident(feed, renamed):
    frame, file = orders(CALM, rows=60), feed[0] / f"orders-{day(CALM)}.csv"
    frame.add_prefix("new_").to_csv(file, index=False, header=renamed)
    [row] = scan(*feed, CALM).incidents().itertuples()
    assert row.kind == "column_gone"
    assert set(row.columns) >= set(frame)
    assert row.message.count("another header, or none?") == 1


def test_a_partition_that_repeats_an_earlier_one_was_sent_twice(tmp_path):
    for night in range(9):
        (folder := tmp_path / "orders" / f"dt={day(night)}").mkdir(parents=True)
        orders(min(night, 7), rows=40).to_parquet(folder / "part-0.parquet")
    assert told(scan(tmp_path / "orders", tmp_path / "out")) == [("repeated_delivery", "")]


def test_an_option_makes_or_unmakes_a_series(tmp_path):
    for number in range(1, 12):
        frame = (in_cents if number == 10 else orders)(number, rows=30)
        frame.to_csv(tmp_path / f"batch-{number}.csv", index=False)
    files = str(tmp_path / "*.csv")
    assert scan(files, tmp_path / "out", series=False).record["series"] == 0
    results = scan(files, tmp_path / "out", overrides={"batch-*": {"series": "batches"}})
    assert (results.record["reused"], told(results)) == (11, UNIT)
    assert list(results.incidents("batch-10.csv")["series"]) == ["batches"]


def test_a_series_keeps_its_roles_unless_the_cells_are_of_another_type(feed):
    folder, out = feed

    def roles(night, frame):
        results = scan(put(folder, night, frame), out, night)
        return results, dict(results.columns()[["column", "role"]].values)

    # On its own, each of these would be left out: as a counter, and as a constant.
    frame = orders(CALM, 60).assign(quantity=range(1, 61), carrier="post")
    results, found = roles(CALM, frame)
    assert (found["quantity"], found["carrier"]) == ("number", "category")
    assert roles(CALM, frame)[0].record["reused"] == 1
    results, found = roles(CALM + 1, orders(CALM + 1, 60).assign(quantity=frame.note))
    assert (found["quantity"], ("column_type", "quantity") in told(results)) == ("text", True)


@pytest.mark.parametrize("grows", [False, True], ids=["overwritten", "growing"])
def test_an_undated_file_that_is_corrected_on_the_same_day_replaces_its_night(tmp_path, grows):
    file, out, nights = tmp_path / "orders.csv", tmp_path / "out", []

    def deliver_as(night, frame):
        nights[night:] = [frame]
        pd.concat(nights if grows else [frame]).to_csv(file, index=False)
        return scan(file, out, night)

    def blank(rows):
        frame = orders(13, 40)
        return frame.assign(carrier=frame.carrier.where(frame.index >= rows))

    assert [told(deliver_as(night, orders(night, 40))) for night in range(13)] == [[]] * 13
    first, still = (deliver_as(13, blank(rows)) for rows in (16, 15))
    assert told(first) == told(still) == [("blanks", "carrier")]
    assert list(first.incidents()["incident"]) == list(still.incidents()["incident"])
    assert told(deliver_as(13, blank(0))) == told(deliver_as(14, orders(14, 40))) == []


def test_a_growing_table_that_was_cut_is_quiet_when_it_is_whole_again(tmp_path):
    file, out, found = tmp_path / "orders.csv", tmp_path / "out", []
    for night in range(15):
        table = pd.concat(orders(each, 40) for each in range(night + 1))
        table[: 150 if night == 12 else None].to_csv(file, index=False)
        found.append(told(scan(file, out, night)))
    assert found == [[]] * 12 + [[("few_rows", "")], [], []]


def test_names_that_turn_out_to_have_the_month_first_can_be_late(tmp_path):
    folder, out, name = tmp_path / "in", tmp_path / "out", "orders-{:%m-%d-%Y}.csv"
    # Up to 03-12-2026, the day could as well be first.
    for night in range(13):
        deliver(folder, [night], name, rows=40)
        assert told(scan(folder, out, night)) == []
    [message] = scan(folder, out, 13).incidents()["message"]
    assert message.startswith("no delivery for 2026-03-15: the last was on 2026-03-14")
    in_cents(14, rows=40).to_csv(folder / name.format(day(14)), index=False)
    [row] = scan(folder, out, 14).all_incidents
    assert row["trail"]["day"] == [*map(day, range(13)), day(14)]
