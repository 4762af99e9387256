"""Dates in names, and the days on which a delivery is due."""

from datetime import date, timedelta

import pytest

from bp_dask.history.rhythm import overdue
from bp_dask.history.series import dated_parts, day_of


def days(first, last, weekdays=range(7), without=()):
    first, last = date.fromisoformat(first), date.fromisoformat(last)
    every = (first + timedelta(n) for n in range((last - first).days + 1))
    return [d.toordinal() for d in every if d.weekday() in weekdays and str(d) not in without]


WORK = range(5)
MONTHLY = [date(2026, month, 1).toordinal() for month in range(1, 8)]


@pytest.mark.parametrize(
    ("had", "quiet_until", "due"),
    [
        (days("2026-03-02", "2026-03-20"), "2026-03-20", "2026-03-21"),
        (days("2026-03-02", "2026-03-20", WORK), "2026-03-22", "2026-03-23"),
        (days("2026-01-05", "2026-03-16", [0]), "2026-03-22", "2026-03-23"),
        (days("2025-11-03", "2025-12-24", WORK), "2025-12-28", "2025-12-29"),
        # Holidays as last year: one by its date, and the last Monday of May.
        (days("2025-04-01", "2026-04-30", WORK, ["2025-05-01"]), "2026-05-03", "2026-05-04"),
        (days("2025-05-05", "2026-05-22", WORK, ["2025-05-26"]), "2026-05-26", "2026-05-27"),
        (MONTHLY, "2026-08-03", "2026-08-04"),
    ],
)
def test_a_delivery_is_due_by_the_rhythm_of_its_series(had, quiet_until, due):
    assert overdue(had, date.fromisoformat(quiet_until).toordinal()) is None
    due = date.fromisoformat(due).toordinal()
    assert overdue(had, due)[0] == due


def test_a_few_deliveries_have_no_rhythm():
    assert overdue(days("2026-03-02", "2026-03-05"), date(2027, 1, 1).toordinal()) is None


@pytest.mark.parametrize(
    "name",
    [
        *("a-2026-03-02.csv", "a_20260302T0400.csv", "02.03.2026.csv", "2026/03/02/a"),
        *(
            "a-2026-W10.csv",
            "a02032026",
            "a_02MAR2026",
            "March 2, 2026",
            "2026-Mar-02",
            "1772445600",
        ),
    ],
)
def test_the_day_of_a_name(name):
    assert day_of(name) == date(2026, 3, 2)


def test_folders_that_stand_for_days():
    assert dated_parts(["shop=1/part-0.parquet", "part-2026-03-02.parquet"]) is None
    found = dated_parts([f"dt=2026-03-0{day}/shop=1/part-0.parquet" for day in (1, 2)])
    assert (found.columns, found.days, found.day(["2026-03-02"])) == (("dt",), 2, "2026-03-02")
    found = dated_parts(["year=2026/month=3/day=9/part-0.parquet"])
    assert found.day(["2026", "3", "9"]) == "2026-03-09"
