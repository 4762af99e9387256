"""`bp-dask show`."""

import contextlib
import re
import shlex

import pytest

from bp_dask.store.runs import start_run
from bp_dask.store.store import Store
from bp_dask.wording import shown_value
from tests.store.samples import cli, orders, save, scan


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """Two runs over five tables. In the second, one has a new outlier and a sixth file fails."""
    folder = tmp_path_factory.mktemp("show")
    tables = {f"shop {n}": orders(seed=n).assign(country="PT") for n in range(5)}
    scan(save(folder / "data", **tables), folder / "my store", id="order")
    save(folder / "data", **{"shop 1": orders(seed=1, planted=(7, 30)).assign(country="PT")})
    (folder / "data" / "empty.csv").touch()
    scan(folder / "data", folder / "my store", id="order")
    return folder / "my store"


def test_the_overview_has_failures_changes_and_top_rows(out):
    output = cli("show", out)
    assert "6 datasets, 1 failed, 4 reused" in output
    assert re.search(r"Failed \(1\)\n.*\n +empty\.csv .*empty", output)
    assert re.search(r"New outliers +shop 1\.csv", output)
    assert (
        "shop 1.csv\n  2 rows: price is far outside its usual range (strong, 1 new)\n"
        "      row 30 (line 32), id A0030, new: price is 2101.5, far above"
    ) in output


def test_the_suggested_command_works_and_shows_decisions_and_reasons(out):
    output = cli(*shlex.split(cli("show", out).rpartition("More: bp-dask ")[2]))
    assert re.search(r"country +constant +\w+", output)
    assert re.search(r"order +id +\S+", output)
    assert re.search(
        r"row 7 \(line 9\), id A0007: price is 118\d\.5, far above the usual 4\d.* to 5\d", output
    )


def test_new_rows_are_listed_apart(out):
    listed = cli("show", out).partition("causes of new rows")[2]
    assert "A0030" in listed
    assert "A0007" not in listed


def test_it_says_what_was_not_checked(tmp_path):
    frame = orders().assign(memo=None, note="call back", spare=1.5)
    scan({"t": frame}, tmp_path, ignore=["spare"])
    assert "Not checked: memo (no values), spare (named by --ignore)\n" in cli("show", tmp_path)
    scan({"t": frame}, tmp_path, method="bp")
    assert re.search(r"Not checked: order .*note \(one value", cli("show", tmp_path))


@pytest.mark.parametrize("thing", ["row", "cause"])
def test_the_offered_command_accepts_the_finding(tmp_path, thing):
    scan({"my shop": orders(planted=(7, 9))}, tmp_path)
    offered = re.search(f"If a {thing} is fine: bp-dask (.*)", cli("show", tmp_path))[1]
    cli(*shlex.split(offered))
    output = cli("show", tmp_path)
    assert "accepted, and not listed" in output
    assert ("row 9:" in output, "row 7:" in output) == (False, thing == "row")


@pytest.mark.parametrize(
    ("cell", "shown"),
    [
        ("96.89999999999999", "96.9"),
        ("1000000000.123456789", "1000000000.12346"),
        ("1.2345678901e-07", "1.23457e-07"),
        (" 1.234,50 € ", "1.234,50 €"),
        ("12345678901234567890", "12345678901234567890"),
    ],
)
def test_only_long_fractions_are_rounded(cell, shown):
    assert shown_value(cell) == shown


def test_lists_are_cut_to_top_unless_all_is_asked(out):
    assert "and 3 more" in cli("show", out, "--top", 2)
    assert cli("show", out, "--all").count("Flagged rows by cause") == 5


def test_earlier_runs(out):
    assert cli("show", out, "--runs").count("complete") == 2
    assert "empty.csv" not in cli("show", out, "--run", -2)


def test_wrong_usage_exits_with_2(out, tmp_path):
    assert "no bp-dask store" in cli("show", tmp_path, code=2)
    assert "Did you mean 'shop 1.csv'" in cli("show", out, "--dataset", "shop 1.cs", code=2)


def test_an_unfinished_run_says_so(tmp_path):
    with contextlib.suppress(KeyboardInterrupt), start_run(Store(tmp_path), {}):
        raise KeyboardInterrupt
    assert "interrupted" in cli("show", tmp_path)


def test_users_text_cannot_steer_the_terminal(tmp_path):
    frame = orders().rename(columns={"price": "[bold]\x1b]0;x\x07:smile:"})
    scan({"a\x1b]0;y\x07": frame}, tmp_path)
    output = cli("show", tmp_path)
    assert "\x1b" not in output
    assert r"[bold]\x1b]0;x\x07:smile: is 1180.5" in output
