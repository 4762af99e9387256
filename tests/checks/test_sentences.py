"""The figures in a reason are true, and set the row's value apart from what is usual."""

import re

import numpy as np
import pandas as pd
import pytest

from bp_dask import scan
from bp_dask.checks.sentences import apart
from tests.checks.shop import first_reason

ROWS, ROW = 1000, 7


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def days(rng):
    return pd.Series(
        pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(365, size=ROWS), "D")
    )


def told(value, reference=None, **columns):
    """The first reason, once `value` is put into the last column."""
    frame = pd.DataFrame(columns)
    frame.iloc[ROW, -1] = value
    return first_reason(scan(frame, reference=reference), ROW)


def test_a_tiny_number_among_zeros_is_below_the_other_amounts(rng):
    reason = told(0.02, tip=rng.lognormal(2, 0.4, ROWS).round(2) * (rng.random(ROWS) > 0.2))
    assert reason.message.startswith("tip is 0.02, but values above zero are usually 3.")
    assert reason.typical_low > 3


def test_a_tiny_gap_among_zeros_is_below_the_other_gaps(rng, days):
    gaps = rng.lognormal(9, 0.5, ROWS).round() * (rng.random(ROWS) > 0.2)
    end = days + pd.to_timedelta(gaps, "s")
    reason = told(days[ROW] + pd.Timedelta(seconds=2), start=days, end=end)
    assert re.search(r"gaps above zero are usually [\d.]+ minutes to", reason.message)


def test_a_gap_has_the_digits_that_tell_it_from_the_usual_one(days):
    end = days + pd.Timedelta(days=30)
    message = told(end[ROW] + pd.Timedelta(hours=1), start=days, end=end).message
    assert "30.04 days after" in message
    assert message.endswith("the usual gap is 30 days")


def test_a_range_is_not_rounded_onto_the_value():
    assert apart("45 to 395", 45, 45.4, 395) == "45.4 to 395"
    assert apart("-93.7 to 28.1", -93.686, -93.66, 28.1) == "-93.66 to 28.1"
    assert apart("45 to 395", 44, 45.4, 395) == "45 to 395"


def test_the_value_that_a_key_determines_is_not_rounded(rng):
    rates = {"A": 1.5, "B": 20.25, "C": 10.125, "D": 100, "E": 55}
    key = pd.Series(rng.choice(list(rates), ROWS))
    key[ROW] = "C"
    assert "but it is 10.125 in" in told(7, key=key, rate=key.map(rates)).message


def test_a_sum_keeps_its_cents(rng):
    net, tax = rng.uniform(1e4, 9e4, (2, ROWS)).round(2)
    net[ROW], tax[ROW] = 40_000.25, 30_000.35
    message = told(90_000.5, net=net, tax=tax, total=(net + tax).round(2)).message
    assert re.search(r" is (70000.6|50000.25|60000.15), as in", message)


def test_a_formula_keeps_the_digits_of_its_constant(rng):
    trip = rng.normal(50, 5, ROWS).round(2)
    assert " 1234567.25 is " in told(1234610, trip=trip, meter=trip + 1234567.25).message


def test_a_tick_is_not_above_anything(rng):
    reason = told("x", size=rng.normal(size=ROWS), void=[None] * ROWS)
    assert reason.message == "void is 'x', but usually false"


def test_usual_times_name_their_zone_beside_a_time_in_another(rng):
    start = pd.Timestamp("2024-01-01 17:00", tz="Asia/Tokyo")
    times = start + pd.to_timedelta(rng.integers(3600, size=ROWS), "s")
    message = told(start - pd.Timedelta(hours=8.5), size=rng.normal(size=ROWS), at=times).message
    assert re.fullmatch(r"at is 2024-01-01 08:30:00\+09.* to 2024-01-01 08:5\S+ UTC", message)


@pytest.mark.parametrize("day", ["1970-01-01", "2099-01-01"])
def test_usual_dates_are_those_of_the_reference(rng, days, day):
    reference = pd.DataFrame({"size": rng.normal(size=ROWS), "day": days})
    message = told(pd.Timestamp(day), reference, **reference).message
    assert re.search(r"the usual 2024-01-\d\d to 2024-12-\d\d$", message)
