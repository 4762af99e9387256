"""Each kind of wrong cell is found, graded and worded: in a table, and against a reference."""

import numpy as np
import pandas as pd
import pytest

from bp_dask import load_model, scan
from tests.checks.shop import first_reason, orders, spoilt

ROW = 11
# The other cells of the row, which the sentences quote.
USUAL = {"town": "Belbelton", "region": "Coast", "product": "lamp", "weight": "2.5"}
USUAL |= {"net": "200.5", "freight": "30.25", "total": "230.75"}
USUAL |= {"ordered": "2024-06-10", "shipped": "2024-06-14"}
CASES = {
    "far": ("height", "800", "far", "height is 800, far above the usual"),
    "small": ("height", "0.8", "far", "height is 0.8, far below the usual"),
    "code": ("height", "9999", "far", "height is 9999, far above the usual"),
    "negative": ("parcels", "-12", "negative", "parcels is -12, and it is negative in"),
    "zero": ("freight", "0", "zero", "freight is 0, and it is zero in only 1 of 1,500 rows"),
    "fraction": ("parcels", "12.5", "fraction", "have a whole number"),
    "blank": ("height", "", "blank", "height is blank, but"),
    "not available": ("height", "N/A", "blank", "height is 'N/A', but"),
    "unit": ("height", "81.5 cm", "stray", "height is '81.5 cm', but"),
    "word": ("height", "see note", "stray", "are numbers like"),
    "sum": ("total", "203.75", "relation", "total is 203.75, but freight + net is 230.75, as in"),
    "group": ("weight", "48.0", "group", "but where product is 'lamp', it is usually 2."),
    "determined": ("region", "Lakes", "mismatch", "rows where town is 'Belbelton'"),
    "order": ("shipped", "2024-06-07", "order", "3 days before ordered (2024-06-10)"),
    "span": ("shipped", "2024-11-07", "span", "150 days after ordered (2024-06-10)"),
    "far date": ("ordered", "1970-01-01", "far", "ordered is 1970-01-01, far before the usual"),
    "no date": ("ordered", "2024-02-30", "stray", "are dates"),
    "garbled": ("product", "lampÃ©", "garbled", "which has broken characters"),
    "placeholder": ("product", "unknown", "placeholder", "have a real value"),
    "spelling": ("region", "coast", "spelling", "a rare spelling of the frequent 'Coast'"),
    "shape": ("code", "1077", "shape", "are written like"),
}


@pytest.fixture(scope="module")
def clean():
    return spoilt(orders(), ROW, **USUAL)


@pytest.fixture(scope="module")
def model(clean, tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    scan(orders(50, 1), folder / "store", reference=clean, workers=0)
    load_model(folder / "store").save(folder / "model.npz")
    return folder / "model.npz"


@pytest.mark.parametrize("case", CASES)
def test_a_wrong_cell_is_first_and_strong_and_told(clean, case):
    column, value, kind, words = CASES[case]
    results = scan(spoilt(clean, ROW, **{column: value}))
    rows, reason = results.rows(), first_reason(results, ROW)
    assert rows.score.idxmax() == ROW
    assert rows.index[rows.severity == "strong"].tolist() == [ROW]
    assert (reason.column, reason.kind) == (column, kind)
    assert words in reason.message


@pytest.mark.parametrize("case", CASES)
def test_a_saved_model_sees_it_in_new_rows(model, case):
    column, value, *_ = CASES[case]
    new = spoilt(spoilt(orders(40, 2), ROW, **USUAL), ROW, **{column: value})
    results = scan(new, reference=model)
    rows = results.rows()
    assert rows.index[rows.severity == "strong"].tolist() == [ROW]
    assert first_reason(results, ROW).column == column


def test_later_dates_are_no_news_to_a_model(model):
    new = orders(200, 3)
    for name in ("ordered", "shipped"):
        new[name] = (pd.to_datetime(new[name]) + pd.Timedelta(days=700)).astype(str)
    assert load_model(model).score(new).outlier.mean() <= 0.02


def test_the_part_is_blamed_when_it_is_odd_too(clean):
    reason = first_reason(scan(spoilt(clean, ROW, net="2.005")), ROW)
    assert reason.column == "net"


def test_a_product_is_a_relation():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"hours": rng.integers(5, 60, 600), "rate": rng.integers(12, 90, 600)})
    frame["pay"] = frame.hours * frame.rate
    frame.loc[ROW] = 20, 40, 1100
    results = scan(frame)
    assert results.rows().severity[ROW] == "strong"
    assert first_reason(results, ROW).kind == "relation"


def test_a_value_between_two_modes_is_told_as_such():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"volts": rng.choice([110, 230], 400) + rng.normal(0, 2, 400)}).round(1)
    frame.loc[ROW] = 170.0
    message = first_reason(scan(frame), ROW).message
    assert "hardly any row has a value between 11" in message
    assert " and 22" in message


def test_a_frequent_word_hides_no_rare_one(clean):
    frame = clean.copy()
    frame.loc[frame.index % 12 == 0, "height"] = "empty"
    results = scan(spoilt(frame, ROW, height="81x"))
    rows = results.rows()
    assert rows.index[rows.severity == "strong"].tolist() == [ROW]
    assert first_reason(results, ROW).message.endswith("or 'empty'")


def test_a_frequent_code_is_mild_and_hides_nothing(clean):
    frame = clean.copy()
    frame.loc[frame.index % 20 == 0, "height"] = "-999"
    rows = scan(spoilt(frame, ROW, height="2")).rows()
    assert (rows.severity[::20] == "mild").all()
    assert rows.score.idxmax() == ROW


def test_a_fault_in_one_row_of_a_hundred_does_not_vouch_for_itself(clean):
    frame = clean.copy()
    frame.loc[::100, "height"] = (frame.height[::100].astype(float) * 1000).astype(str)
    assert (scan(frame).rows().severity[::100] == "strong").all()


def test_text_alone_is_scanned(clean):
    rows = scan(spoilt(clean[["code", "town"]], ROW, code="ak 77")).rows()
    assert rows.index[rows.outlier].tolist() == [ROW]


@pytest.mark.parametrize("typed", [False, True])
def test_durations_are_told_as_durations(typed):
    seconds = np.random.default_rng(0).integers(1200, 1800, 200)
    frame = pd.DataFrame({"duration": [f"0:{s // 60}:{s % 60:02}" for s in seconds]})
    frame = spoilt(frame, ROW, duration="9:00:00")
    message = first_reason(scan(frame.apply(pd.to_timedelta) if typed else frame), ROW).message
    assert message.startswith("duration is 9:00:00, far above the usual 0:20:")


def test_a_word_among_a_reference_s_booleans_is_a_wrong_cell(clean):
    reference = clean.assign(paid=np.where(clean.index % 3, "yes", "no"))
    results = scan(spoilt(reference[:100], ROW, paid="later"), reference=reference)
    assert results.rows().severity[ROW] == "strong"
    assert first_reason(results, ROW).message.startswith("paid is 'later'")


def test_long_numbers_are_not_said_to_have_few_decimals():
    rng = np.random.default_rng(0)
    salary = rng.lognormal(11, 1, 3000)
    salary[::2] = salary[::2].round()
    assert "fraction" not in set(scan(pd.DataFrame({"salary": salary})).reasons().kind)


def test_a_code_for_a_gap_is_told_as_one():
    weight = np.random.default_rng(0).normal(50, 5, 500).round(1)
    weight[ROW] = -1
    message = first_reason(scan(pd.DataFrame({"weight": weight}), na=[-1]), ROW).message
    assert message.startswith("weight is '-1', which counts as missing, but 99.")


@pytest.mark.parametrize(("rows", "cents", "error"), [(60, 1, 1000), (300, 100, 0.9)])
def test_an_exact_sum_is_held_to_its_last_digits_however_sparse_its_totals(rows, cents, error):
    net, tax = np.random.default_rng(0).integers(10_000, 1_000_000, (2, rows)) / cents
    frame = pd.DataFrame({"net": net, "tax": tax, "total": net + tax})
    frame.loc[ROW, "total"] += error
    frame.loc[ROW + 1, "total"] += 1 / cents  # Rounding.
    results = scan(frame.round(2))
    assert results.rows().severity[ROW] == "strong"
    assert first_reason(results, ROW).kind == "relation"
    assert not results.rows().outlier[ROW + 1]
