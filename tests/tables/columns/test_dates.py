from datetime import UTC, date, datetime, time, timedelta

import numpy as np
import pyarrow as pa
import pytest

from bp_dask.tables.columns.dates import native_seconds, seconds, spellings

MOMENTS = [datetime(2024, 1, 1, tzinfo=UTC) + timedelta(hours=173 * i) for i in range(60)]
DAYS = "%Y-%m-%d|%d.%m.%Y|%d/%m/%Y|%m/%d/%Y|%m/%d/%y|%Y/%m/%d|%d %b %Y|%B %d, %Y|%d-%b-%y"
TIMES = "%Y-%m-%dT%H:%M:%SZ|%Y-%m-%d %H:%M:%S.%f|%m/%d/%Y %I:%M %p|%a, %d %b %Y %H:%M:%S %z"


@pytest.mark.parametrize("spelling", f"{DAYS}|{TIMES}|%Y年%m月%d日".split("|"))
def test_every_usual_spelling_is_read_beside_a_stray_word(spelling):
    found = seconds(pa.array([*(moment.strftime(spelling) for moment in MOMENTS), "soon"]))
    exact = np.array([moment.timestamp() for moment in MOMENTS])
    assert found[:-1].tolist() == (exact if "%M" in spelling else exact - exact % 86400).tolist()
    assert np.isnan(found[-1])


def test_times_of_day_count_from_midnight():
    texts = pa.array(["7:10 a.m.", "12:05 a.m.", "1:30 p.m."])
    assert seconds(texts).tolist() == [25_800, 300, 48_600]


def test_a_rare_spelling_and_an_impossible_day_are_not_read():
    texts = [moment.strftime("%d/%m/%Y") for moment in MOMENTS]
    found = seconds(pa.array([*texts, "2024-05-06", "30/02/2024", "05/23/2024"]))
    assert np.flatnonzero(np.isnan(found)).tolist() == [60, 61, 62]


def test_one_day_above_twelve_settles_the_order_for_the_column():
    assert spellings(pa.array(["01/02/2024", "03/02/2024", "13/02/2024"])) == ("%d/%m/%Y",)


def test_arrows_own_types():
    assert native_seconds(pa.chunked_array([[date(1970, 1, 3)]])).tolist() == [172_800]
    assert np.isnan(native_seconds(pa.chunked_array([[time(1), None]]))).tolist() == [False, True]
    assert native_seconds(pa.chunked_array([["2024-01-01"]])) is None
