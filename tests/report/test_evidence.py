"""Which plot a cause gets, and where its marks lie."""

import json

import numpy as np
import pandas as pd
import pytest

from bp_dask.engine.demo import write_invoices
from bp_dask.report.axes import STEPS, NumberAxis
from bp_dask.report.content import page_data
from tests.store.samples import orders, scan


def bodies(results):
    """The groups of a run's only dataset, by each of their rows."""
    [dataset] = page_data(results)["datasets"]
    found = [cause["body"] for cause in dataset["detail"]["causes"]]
    json.dumps(found, allow_nan=False)
    return {row["row"]: body for body in found for row in body["flagged"]}


@pytest.fixture(scope="module")
def invoices(tmp_path_factory):
    folder = tmp_path_factory.mktemp("evidence")
    write_invoices(folder / "t.csv")
    return bodies(scan(folder / "t.csv", folder / "out"))


def cloud(plot):
    return np.frombuffer(bytes.fromhex(plot["usual"]), np.uint8).reshape(-1, 2).astype(int)


def test_a_wrong_total_lies_off_the_line_of_the_others(invoices):
    plot = invoices[212]["plot"]
    line = np.polyfit(*cloud(plot).T, 1)
    assert np.abs(np.polyval(line, cloud(plot)[:, 0]) - cloud(plot)[:, 1]).max() < 2
    assert [np.polyval(line, x) - y > 30 for x, y, _ in plot["flagged"]] == [True] * 3


def test_dates_in_the_wrong_order_are_shown_by_their_gap(invoices):
    plot = invoices[340]["plot"]
    assert plot["x"]["label"] == "days from ordered to delivered"
    assert max(x for x, _ in plot["flagged"]) < min(x for x, _ in plot["bars"])
    assert sum(rows for _, rows in plot["bars"]) == plot["sampled"] > 250


def test_a_mismatch_stands_beside_rows_with_the_same_key(invoices):
    body = invoices[95]
    assert [cells[:2] for cells in body["ordinary"]] == [["Portugal", "Porto"]] * 3
    assert [text for _, text in body["plot"]["x"]["ticks"][:2]] == ["Spain", "Portugal"]
    assert body["plot"]["y"]["ticks"][0][1] == "Porto"


def test_a_misspelling_stands_beside_what_was_meant(invoices):
    body = invoices[1044]
    assert [cells[0] for cells in body["ordinary"]] == ["Lisbon"] * 3
    assert [text for text, *_ in body["plot"]["levels"][-2:]] == ["Lisbon", "Lisbno"]


@pytest.mark.parametrize(
    ("write", "far_end"),
    [
        (lambda price: f"{price:,.2f} €".translate({44: 46, 46: 44}), "1180"),
        (lambda price: pd.Timedelta(minutes=round(price)), "19:40:00"),
        (
            lambda price: pd.Timestamp("2000-01-01") + pd.Timedelta(days=10 * round(price)),
            "2032-04-22",
        ),
    ],
    ids=["decimal comma", "duration", "date"],
)
def test_cells_are_plotted_as_the_scan_read_them(tmp_path, write, far_end):
    frame = orders()
    plot = bodies(scan({"t": frame.assign(price=frame.price.map(write))}, tmp_path))[7]["plot"]
    assert list(plot["x"]["ticks"][-1]) == [STEPS, far_end]
    assert plot["sampled"] > 180


@pytest.mark.parametrize(
    ("usual", "flagged"),
    [
        ([5, 5, 5], [5, 6, -999]),
        ([0, 0], [1e-320, np.nan]),
        ([-1e308, 1e308], [0]),
        ([1e15, 1e15 + 1], [0, 1e300]),
        ([1e-300, 2e-300], [1e300]),
        ([1, 2, 3, 4, 1e6], [1e-30, 1e9]),
    ],
)
@pytest.mark.parametrize("unit", ["number", "date", "duration"])
def test_an_axis_keeps_any_values_in_order_and_on_the_grid(usual, flagged, unit):
    axis = NumberAxis("x", unit, np.array(usual, float), np.array(flagged, float))
    places = axis.place(np.sort([each for each in (*usual, *flagged) if each == each]))
    assert (np.diff([0, *places.round(6), STEPS]) >= 0).all()
    assert places[0] < places[-1]
    json.dumps(axis.spec(), allow_nan=False)


@pytest.mark.parametrize("day", ["0001-01-01", "9999-12-31"])
def test_the_first_and_last_dates_are_written_as_dates(day):
    far = np.array([day], "datetime64[s]").astype(float)
    axis = NumberAxis("x", "date", np.array([1.5e9, 1.6e9]), far)
    assert day in [text for _, text in axis.spec()["ticks"]]
