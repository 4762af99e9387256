"""Incidents as alerts, and `bp-dask accept`."""

import json
import shutil
from types import SimpleNamespace

import pytest

from bp_dask import read_results
from bp_dask.nightly.alerts import check_incidents
from bp_dask.store.migration import open_for_writing
from bp_dask.store.store import Store
from tests.history.feeds import day, deliver, orders, scan, told

# Two weeks of working days; the next is a Monday.
PAST, MONDAY = [*range(5), *range(7, 12)], 14


@pytest.fixture(scope="module")
def learnt(tmp_path_factory):
    folder = tmp_path_factory.mktemp("learnt")
    deliver(folder / "in", PAST, rows=100)
    scan(folder / "in", folder / "out", PAST[-1], method="rbp", id="order")
    return folder


@pytest.fixture
def job(learnt, tmp_path, bp, receiver):
    shutil.copytree(learnt, tmp_path, dirs_exist_ok=True)
    path, out = tmp_path / "job.toml", tmp_path / "out"

    def write(alerts="incidents = true"):
        path.write_text(
            'sources = "in/orders-{date}.csv"\nout = "out"\nid = "order"\nworkers = 0\n'
            f'[retention]\nkeep_runs = 1\n[alerts]\nnotify = "{receiver.url}"\n{alerts}\n'
        )

    def night(number, frame=None):
        if frame is not None:
            frame.to_csv(tmp_path / "in" / f"orders-{day(number)}.csv", index=False)
        summary = json.loads(bp("run", path, "--json", "--date", day(number)).stdout)
        return SimpleNamespace(**summary, sent=receiver.take())

    def accept(*flags, code=0):
        done = bp("accept", out, *flags)
        assert done.exit_code == code, done.output
        return done.output

    write()
    return SimpleNamespace(write=write, night=night, accept=accept, out=out)


def blank(night):
    frame = orders(night, 100)
    return frame.assign(carrier=frame.carrier.where(frame.index > 29))


def test_an_incident_is_sent_once_and_sets_the_exit_code(job, bp):
    first, again = job.night(MONDAY, blank(MONDAY)), job.night(MONDAY)
    assert (first.exit_code, again.exit_code, again.sent) == (4, 4, [])
    assert first.incidents == again.incidents
    [incident] = first.incidents
    assert (incident["kind"], incident["column"]) == ("blanks", "carrier")
    assert "carrier: 30% of values are blank, against none on the last 10 nights" in first.sent[0]
    assert bp("show", job.out).stdout.splitlines()[3] == "Incidents (1)"
    lasting = job.night(MONDAY + 1, blank(MONDAY + 1))
    assert (lasting.exit_code, lasting.incidents, lasting.sent) == (0, [], [])
    assert "Reported before, and still so (1)" in bp("show", job.out).stdout


def test_without_the_rule_a_job_acts_as_before(job):
    job.write("")
    assert [alert["rule"] for alert in job.night(12).alerts] == ["no_input"]
    night = job.night(MONDAY, blank(MONDAY))
    assert (night.exit_code, len(night.incidents), night.sent) == (0, 1, [])


def test_no_input_is_an_incident_only_when_a_delivery_is_due(job):
    saturday, monday, tuesday = (job.night(night) for night in (12, MONDAY, MONDAY + 1))
    assert (saturday.exit_code, saturday.sent) == (0, [])
    assert (monday.exit_code, [each["kind"] for each in monday.incidents]) == (4, ["late"])
    assert "no delivery for 2026-03-16" in monday.sent[0]
    assert tuesday.sent == job.night(MONDAY + 2, orders(MONDAY + 2, 100)).sent == []


def test_a_fault_in_many_series_leaves_room_for_the_others():
    def incident(dataset, kind):
        names = {"dataset": dataset, "kind": kind, "message": kind, "incident": dataset}
        return names | {"column": "price", "lasting": False}

    rows = [*(incident(f"shop{n}", "unit") for n in range(500)), incident("bank", "zeros")]
    assert [finding.message for finding in check_incidents(rows, failures=True)] == [
        "shop0: unit [shop0]. Likewise shop1, shop2, shop3 and 496 more",
        "bank: zeros [bank]",
    ]


def test_incidents_that_share_a_line_are_each_sent_once(tmp_path, bp, receiver):
    path = tmp_path / "job.toml"
    path.write_text(
        'sources = "in"\nout = "out"\nmethod = "ocp"\nworkers = 0\n'
        f'[alerts]\nincidents = true\nnotify = "{receiver.url}"\n'
    )

    def sent(**frames):
        for shop, frame in frames.items():
            frame.to_csv(tmp_path / "in" / f"{shop}-{day(8)}.csv", index=False)
        bp("run", path, "--date", day(8))
        return [shop for text in receiver.take() for shop in "abcd" if f"{shop}-{day(8)}" in text]

    for shop in "abcd":
        deliver(tmp_path / "in", range(9), shop + "-{}.csv", rows=100)
    assert sent(a=blank(8), b=blank(8), c=blank(8)) == ["a", "b", "c"]
    assert sent(d=blank(8)) == ["d"]
    assert sent(a=orders(8, 100)) == sent(d=orders(8, 100)) == []


def test_an_absence_can_be_accepted_though_nothing_was_scanned(job):
    name = job.night(MONDAY).incidents[0]["incident"]
    assert "no delivery for 2026-03-16" in job.accept("--incident", name)
    assert job.night(MONDAY).exit_code == job.night(MONDAY + 1, orders(15, 100)).exit_code == 0


def test_an_accepted_incident_is_normal_until_that_is_undone(job):
    name = job.night(MONDAY, blank(MONDAY)).incidents[0]["incident"]
    # As while a scan runs.
    with open_for_writing(Store(job.out)):
        assert job.accept("--incident", name).startswith(f"Accepted as {name}: orders-")
    assert told(read_results(job.out)) == []
    job.night(MONDAY + 1, orders(MONDAY + 1, 100))
    assert job.night(MONDAY + 2, blank(MONDAY + 2)).exit_code == 0
    assert "30% of values are blank" in job.accept("--list")
    job.accept("--undo", name)
    assert job.accept("--list") == "Nothing is accepted.\n"


def test_an_accepted_kind_covers_its_column_only(job):
    job.night(MONDAY, orders(MONDAY, 100))
    job.accept("--column", "Carrier", "--kind", "blanks")
    night = job.night(MONDAY + 1, blank(MONDAY + 1).assign(note=None))
    assert [each["column"] for each in night.incidents] == ["note"]


def test_a_kind_is_accepted_for_a_series_by_its_name(job):
    job.night(MONDAY, orders(MONDAY, 100))
    job.accept("--dataset", "orders-{date}.csv", "--column", "carrier", "--kind", "blanks")
    assert not job.night(MONDAY + 1, blank(MONDAY + 1)).incidents


def test_accepted_rows_are_not_new(job):
    job.write("new_outliers = true")
    odd = orders(99, 2).assign(price=[950, 12.5], quantity=[2, 800])

    def new(night, odd):
        frame = orders(night, 100)
        frame.loc[:1, ["order", "price", "quantity", "carrier"]] = odd
        job.night(night, frame)
        return set(read_results(job.out).new_outliers()["id"]) & set(odd.order)

    assert new(MONDAY, odd) == set(odd.order)
    assert "price" in job.accept("--id", odd.order[0])
    job.accept("--column", "quantity")
    assert not set(read_results(job.out).new_outliers()["id"]) & set(odd.order)
    job.night(MONDAY + 1, orders(MONDAY + 1, 100))
    assert new(MONDAY + 2, odd) == set()
    job.night(MONDAY + 3, orders(MONDAY + 3, 100))
    assert new(MONDAY + 4, odd.assign(price=[-950, 12.5])) == {odd.order[0]}


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ([], "Give one of"),
        (["--incident", "nothing"], "has no incident 'nothing'"),
        (["--row", "3"], "Name the row's dataset"),
        (["--row", "999", "--dataset", "orders-2026-03-02.csv"], "has no flagged row 999"),
        (["--column", "prize"], "Did you mean 'price'?"),
        (["--kind", "zeroes"], "Did you mean 'zeros'?"),
        (["--undo", "nothing"], "has no acceptance 'nothing'"),
    ],
)
def test_accept_says_what_is_wrong(job, flags, words):
    assert words in job.accept(*flags, code=2)
