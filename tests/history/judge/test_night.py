"""One cause is one incident, and a good night is none."""

import numpy as np
import pandas as pd
import pytest

from bp_dask.history.judge.cause import KINDS
from tests.history.feeds import Judge, day, orders

CALM = 24


@pytest.fixture(scope="module")
def calm():
    judge = Judge()
    assert judge.alarms(orders(night) for night in range(CALM)) == {}
    return judge.past.to_bytes()


def some(frame, name, share, value):
    cells = frame[name].astype(str)
    wrong = value(frame[name]).astype(str) if callable(value) else value
    return frame.assign(**{name: cells.mask(np.arange(len(frame)) < share * len(frame), wrong)})


def mojibake(texts):
    return texts.map(lambda text: text.encode().decode("cp1252"))


FAULTS = [
    (lambda f: f[:20], "few_rows", None, "20 rows, against 200 on the last 24 nights"),
    (lambda f: orders(CALM, 900), "many_rows", None, "900 rows"),
    (lambda f: pd.concat([f, f]), "repeated_rows", None, "50% of rows are copies of another"),
    (lambda f: orders(CALM - 1)[::-1], "repeated_delivery", None, "same 200 rows as the last"),
    (lambda f: orders(3), "repeated_delivery", None, "the one of 2026-03-05"),
    (lambda f: f.drop(columns="price"), "column_gone", "price", "was there on the last 24 nights"),
    (lambda f: f.drop(columns=["price", "note"]), "column_gone", "price", "Likewise note"),
    (lambda f: f.rename(columns={"price": "cost"}), "column_gone", "price", "'cost' looks like it"),
    (lambda f: f.assign(tax=f.quantity * 1000), "column_new", "tax", "is a new column"),
    (lambda f: f.assign(price=f.carrier), "column_type", "price", "holds text like 'aaaa'"),
    (
        lambda f: some(f, "price", 0.1, "on request"),
        "column_type",
        "price",
        "10% of values are not",
    ),
    (lambda f: f.assign(price=f.price * 100), "unit", "price", "about 100 times as large"),
    (lambda f: f.assign(price=f.price / 1000), "unit", "price", "about 1/1,000 as large"),
    (lambda f: f.assign(price=f.price * 2.2), "unit", "price", "about 2.1 times as large"),
    (lambda f: some(f, "price", 0.1, lambda p: p * 100), "unit", "price", "100 times the usual"),
    (lambda f: some(f, "price", 0.2, ""), "blanks", "price", "20% of values are blank"),
    (lambda f: f.assign(note=None), "blanks", "note", "100% of values are blank"),
    (lambda f: some(f, "price", 0.3, "0"), "zeros", "price", "30% of values are 0"),
    (lambda f: some(f, "price", 0.05, "-9999"), "placeholders", "price", "values are -9999"),
    (lambda f: some(f, "note", 0.05, "nan"), "placeholders", "note", "such as 'nan'"),
    (lambda f: some(f, "price", 0.3, lambda p: -p), "sign", "price", "30% of values are negative"),
    (lambda f: f.assign(price=f.quantity, quantity=f.price), "swapped_columns", "price", "swapped"),
    (lambda f: f.assign(note=f.carrier, carrier=f.note), "swapped_columns", "carrier", "swapped"),
    (lambda f: f.replace("post", "Post NL"), "new_level", "carrier", "'Post NL', against none"),
    (lambda f: f.replace("pickup", "post"), "vanished_level", "carrier", "'pickup' is gone"),
    (lambda f: f.assign(carrier="pickup"), "stuck", "carrier", "100% of values are 'pickup'"),
    (lambda f: f.assign(price=9.99), "stuck", "price", "100% of values are 9.99"),
    (lambda f: f.assign(order=f.order.str.replace("-", "_")), "shape", "order", "like 'A_9999999'"),
    (lambda f: f.assign(note=f.note.str.upper()), "shape", "note", "are in capitals"),
    (lambda f: some(f, "note", 0.2, mojibake), "broken_characters", "note", "a wrong encoding?"),
    (lambda f: some(f, "placed", 0.05, "1970-01-01 00:00:00"), "wrong_dates", "placed", "1970-01"),
    (
        lambda f: f.assign(placed="2025" + f.placed.str[4:]),
        "wrong_dates",
        "placed",
        "is 2025-03-26",
    ),
    (lambda f: f.assign(placed=orders(CALM - 2).placed), "wrong_dates", "placed", "old data?"),
]


@pytest.mark.parametrize(("spoil", "kind", "column", "words"), FAULTS, ids=[f[3] for f in FAULTS])
def test_a_fault_is_one_incident_that_names_its_cause(calm, spoil, kind, column, words):
    judge = Judge(calm)
    [found] = judge(spoil(orders(CALM)))
    assert (found.kind, words in found.message) == (kind, True), found.message
    assert column in found.columns if column else found.column is None
    assert found.trail["value"][-1] == found.value or not np.isfinite(found.value)
    assert judge(orders(CALM + 1)) == []


def test_columns_with_one_cause_share_an_incident_and_others_do_not(calm):
    frame = orders(CALM)
    found = Judge(calm)(
        frame.assign(price=frame.price * 100, quantity=frame.quantity * 100, note="")
    )
    assert {each.kind: set(each.columns) for each in found} == {
        "unit": {"price", "quantity"},
        "blanks": {"note"},
    }


def test_a_rise_in_strong_rows_is_told_only_if_nothing_explains_it():
    judge = Judge()
    for night in range(15):
        assert judge(orders(night), strong=night % 2) == []
    past, tonight = judge.past.to_bytes(), orders(15)
    assert [each.kind for each in Judge(past)(tonight, strong=20)] == ["strong_rows"]
    assert [each.kind for each in Judge(past)(some(tonight, "price", 0.1, ""), 20)] == ["blanks"]


def test_a_bad_night_stays_out_and_a_lasting_change_comes_in(calm):
    def nights():
        for night in range(CALM, CALM + 20):
            frame = orders(night)
            in_cents = night in (CALM, CALM + 3) or CALM + 6 <= night < CALM + 18
            yield frame.assign(price=frame.price * (100 if in_cents else 1))

    # Twice for a night, then for good, and then back again, which is a change too.
    assert Judge(calm).alarms(nights()) == {CALM + late: ["unit"] for late in (0, 3, 6, 18)}


def test_weekdays_trends_and_the_calendar_are_allowed_for():
    def rows(night):
        return int((15 if night % 7 > 4 else 150) * 1.02**night)

    judge = Judge()
    grown = ((orders(night, rows(night)), 1.01**night) for night in range(35))
    assert judge.alarms(frame.assign(price=frame.price * by) for frame, by in grown) == {}
    # A Monday of a Sunday's size.
    [found] = judge(orders(35, rows(34)))
    assert "earlier nights of this weekday" in found.message


def test_a_date_or_a_counter_that_gains_a_digit_has_no_new_shape():
    def night(number, mark="INV-"):
        frame = orders(number, 50)
        names = [f"{mark}{9_330 + 50 * number + row}" for row in range(50)]
        return frame.assign(order=names, placed=f"3/{day(number).day}/2026")

    judge = Judge()
    assert judge.alarms(map(night, range(16))) == {}
    assert [each.kind for each in judge(night(16, "INV/"))] == ["shape"]


def test_what_returns_every_week_becomes_normal():
    def nights():
        for night in range(28):
            yield orders(night - 1 if night % 7 == 6 else night, 50)

    assert Judge().alarms(nights()) == {6: ["repeated_delivery"]}


def test_a_short_history_claims_less_and_says_so():
    judge = Judge()
    assert judge.alarms(orders(night) for night in range(4)) == {}
    past, frame = judge.past.to_bytes(), orders(4)
    assert Judge(past)(frame[:50].replace("post", "mail")) == []
    [found] = Judge(past)(frame.assign(price=frame.price * 100))
    assert found.message.endswith("(the history is short: 4 nights)")


def test_small_files_are_quiet_until_they_are_dirty():
    judge, sizes = Judge(), np.random.default_rng(0).integers(20, 51, 40)
    assert judge.alarms(orders(night, rows) for night, rows in enumerate(sizes)) == {}
    frame = orders(40, 30)
    frame.loc[:1, "carrier"], frame.loc[2:3, "note"] = "nan", "GrÃ¼ne Tasse with a lid"
    assert {each.kind for each in judge(frame)} == {"placeholders", "broken_characters"}


def test_false_alarms_do_not_grow_with_the_columns():
    def nights(width):
        rng = np.random.default_rng(width)
        for _ in range(30):
            # Each column's size and blanks wander from night to night.
            values = rng.lognormal(rng.normal(0, 0.2, width), 1, (60, width))
            values[rng.random(values.shape) < rng.beta(1, 30, width)] = np.nan
            yield pd.DataFrame(values.round(2)).add_prefix("x")

    assert [len(Judge().alarms(nights(width))) <= 1 for width in (3, 150)] == [True, True]


@pytest.mark.parametrize("seed", range(3))
def test_any_nights_can_be_judged(seed):
    rng = np.random.default_rng(seed)
    makers = [
        lambda n: rng.normal(size=n) * 10.0 ** rng.integers(-300, 300),
        lambda n: rng.choice([0, np.nan, 1, -1], n),
        lambda n: np.zeros(n),
        lambda n: [None] * n,
        lambda n: rng.choice(["", "nan", "x", "7", "é\ufffd"], n),
        lambda n: rng.choice(["2026-03-01", "0001-01-01", "9999-12-31", "3/4/2026"], n),
        lambda n: rng.random(n) < 0.5,
        lambda n: [[1]] * n,
    ]
    judge, usual = Judge(), rng.integers(len(makers), size=6)
    for _ in range(70):
        rows = rng.choice([3, 5, 40, 40, 40, 40])
        kinds = np.where(rng.random(6) < 0.12, rng.integers(len(makers), size=6), usual)
        columns = {f"c{i}": makers[k](rows) for i, k in enumerate(kinds) if rng.random() > 0.05}
        for found in judge(pd.DataFrame({"x": rng.random(rows), **columns})):
            assert found.kind in KINDS
            assert " nan" not in found.message
        judge = Judge(judge.past.to_bytes())
