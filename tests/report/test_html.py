"""The report, in a real browser."""

import shlex
import shutil
from pathlib import Path

import pytest

from bp_dask import read_results
from bp_dask.engine.demo import write_invoices
from bp_dask.report import content
from bp_dask.store.store import Store
from tests.store.samples import cli, orders, record, save, scan

MARKUP = "<img src=x onerror=alert(1)>"
SCRIPT = "</script><script>alert(2)</script><!--"
ODD = f"{MARKUP} {{{{ 7 }}}} \"q\" 'r'.csv"


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("no chromium on the PATH")
    with playwright.sync_playwright() as started:
        launched = started.chromium.launch(executable_path=program)
        yield launched
        launched.close()


@pytest.fixture
def visit(browser):
    """Open a report offline. An error, a dialog or a request fails the test."""
    context, faults = browser.new_context(offline=True), []
    context.grant_permissions(["clipboard-read", "clipboard-write"])

    def open_page(file, width=1280):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 800})
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: faults.append(message.text))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda sent: sent.url == file.as_uri() or faults.append(sent.url))
        page.goto(file.as_uri())
        return page

    yield open_page
    context.close()
    assert faults == []


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """Two runs over 19 files. In the second, two have a new outlier, one fails and one is gone."""
    folder = tmp_path_factory.mktemp("report")

    def odd(planted):
        frame = orders(seed=30, planted=planted).rename(columns={"price": SCRIPT})
        return frame.assign(order=MARKUP + frame.order)

    tables = {f"shop {n}": orders(60 + n, n) for n in range(18)}
    data = save(folder / "data", **tables, **{ODD[:-4]: odd([7])})
    scan(data, folder / "out", id="order")
    save(data, **{"shop 3": orders(63, 3, (7, 20)), ODD[:-4]: odd([7, 8])})
    (data / "shop 4.csv").write_text("")
    (data / "shop 5.csv").unlink()
    scan(data, folder / "out", id="order")
    shutil.rmtree(data)
    cli("report", folder / "out")
    return folder / "out" / "report.html"


def names(page):
    return page.locator("#table tbody a").all_text_contents()


def open_all(place):
    """Press every button that shows more, and open every group."""
    for selector in (".causes > button", "details:not([open]) > summary", "button.rest"):
        place.locator(selector).evaluate_all("(all) => all.forEach((one) => one.click())")


@pytest.fixture
def invoices(tmp_path):
    """A store of the demo's table with wrong cells, under awkward names."""
    write_invoices(tmp_path / "May's $bills.csv")
    scan(tmp_path / "May's $bills.csv", tmp_path / "my store", id="invoice")
    cli("report", tmp_path / "my store")
    return tmp_path / "my store" / "report.html"


def test_a_cause_opens_to_whole_rows_ordinary_ones_and_a_plot(visit, invoices):
    source = (invoices.parents[1] / "May's $bills.csv").read_text().splitlines()
    page = visit(invoices)
    group = page.locator("#strong .group", has_text="3 rows: total does not fit")
    assert group.get_attribute("open") is not None
    columns = group.locator("th").all_text_contents()
    assert (columns[0], set(columns[1:3])) == ("total", {"net", "shipping"})

    def written(row):
        cells = dict(zip(columns, row.locator("td").all_text_contents(), strict=True))
        return ",".join(cells[name] for name in source[0].split(","))

    for line in (214, 873, 1492):
        row = group.locator(".finding", has_text=f"(line {line})").locator("tr").last
        assert written(row) == source[line - 1]
        assert row.locator(".suspect").first.text_content() == source[line - 1].split(",")[-1]
    others = list(map(written, group.locator(".ordinary tr:not(.told)").all()))
    assert len(others) == 3
    assert set(others) < set(source)
    assert group.locator("figure .mark").count() == 3
    assert "expected from" in group.locator("figure").text_content()
    assert "Not checked: invoice (the id)." in page.inner_text("article")


@pytest.mark.parametrize(
    ("button", "left"), [(".accept", [2]), (".act button", [])], ids=["row", "cause"]
)
def test_a_copied_command_accepts_its_finding_after_a_later_run(visit, invoices, button, left):
    page, source = visit(invoices), invoices.parents[1] / "May's $bills.csv"
    page.locator("#strong .group", has_text="total does not fit").locator(button).first.click()
    page.wait_for_selector("text=Copied")
    program, *words = shlex.split(page.evaluate("navigator.clipboard.readText()"))
    lines = source.read_text().splitlines(keepends=True)
    source.write_text("".join(lines[:1] + lines[9:]))
    later = scan(source, invoices.parent, id="invoice")
    assert program == "bp-dask"
    cli(*words)
    assert list(later.causes().query("column == 'total' and kind == 'relation'").rows) == left
    cli("report", invoices.parent)
    assert "accepted, and not listed" in visit(invoices).inner_text("article")


def test_a_store_of_the_first_release_has_causes_too(visit, tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "store" / "format1" / "store", tmp_path / "old")
    cli("report", tmp_path / "old")
    page = visit(tmp_path / "old" / "report.html")
    open_all(page)
    assert page.locator("#strong").count() == page.locator(".ordinary td").count() == 0
    assert page.locator(".finding .suspect").count() > 0
    assert page.locator(".why .band").count() > 0
    cli(*shlex.split(page.locator(".act code").first.text_content())[1:])
    assert "accepted, and not listed" in cli("show", tmp_path / "old", "--all")


def test_it_opens_with_incidents_then_strong_findings_then_failures(visit, report):
    page = visit(report)
    news = page.inner_text("#news")
    assert "id A0020: price is 1703.5, far above the usual" in news
    assert "shop 5.csv" in news.partition("Gone")[2]
    assert "shop 4.csv" in page.inner_text("#failed")
    assert "newly failing" in page.inner_text("#failed")
    sections = "incidents", "strong", "failed", "news", "datasets", "details"
    tops = [page.locator(f"#{name}").bounding_box()["y"] for name in sections]
    assert tops == sorted(tops)


def test_the_table_sorts_filters_and_pages(visit, report):
    page = visit(report)
    page.click("#table th >> text=Rows")
    assert names(page)[:3] == [ODD, "shop 17.csv", "shop 16.csv"]
    page.click("#table th >> text=Rows")
    assert names(page)[:2] == ["shop 0.csv", "shop 1.csv"]
    page.click("#datasets >> text=Next")
    assert names(page)[-2:] == [ODD, "shop 4.csv"]
    page.fill("#search", "SHOP 12")
    assert names(page) == ["shop 12.csv"]
    page.select_option("#subset", "failed")
    assert "No dataset matches" in page.inner_text("#datasets")
    page.fill("#search", "")
    assert names(page) == ["shop 4.csv"]


def test_a_link_leads_to_plots_and_rows_that_agree_with_the_store(visit, report):
    page = visit(report)
    page.fill("#search", "nothing")
    page.locator("#news a", has_text="shop 3.csv").first.click()
    card = page.locator("article", has_text="shop 3.csv")
    assert 0 <= card.bounding_box()["y"] < 400
    open_all(card)
    results = read_results(report.parent)
    flagged = results.outliers("shop 3.csv").sort_values("score", ascending=False)
    threshold = results.select("shop 3.csv")[0]["threshold"]
    shown = card.locator(".histogram text", has_text="threshold").text_content()
    assert float(shown.split()[1]) == pytest.approx(threshold, rel=1e-3)
    assert card.locator(".view .flagged").count() == len(flagged)
    assert card.locator(".trend circle").count() == 2
    assert card.locator(".finding").count() == len(flagged)
    assert (
        card.locator(".group .title").first.inner_text().split("\n")[0].startswith("2 rows: price")
    )
    for id_, badges in {"A0020": ["new"], "A0007": []}.items():
        assert card.locator(".finding", has_text=id_).locator(".badge").all_inner_texts() == badges


def test_names_and_cells_stay_text(visit, report):
    page = visit(report)
    assert ODD in names(page)
    open_all(page)
    for place in ("#strong", "#news", "#details"):
        assert f"{SCRIPT} is 1250.5" in page.text_content(place)
        assert f"{MARKUP}A0008" in page.text_content(place)
    assert (page.locator("img").count(), page.locator("script").count()) == (0, 2)


@pytest.mark.parametrize("width", [360, 800])
def test_nothing_sticks_out_on_a_narrow_screen(visit, report, width):
    page = visit(report, width)
    open_all(page)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.locator("#table").bounding_box()["width"] < width


def test_beyond_its_budget_it_keeps_every_dataset_in_the_table(
    visit, report, monkeypatch, tmp_path
):
    monkeypatch.setattr(content, "DETAIL_BYTES", 6000)
    cli("report", report.parent, "--out", tmp_path / "small.html")
    page = visit(tmp_path / "small.html")
    assert "of 18" in page.inner_text("#datasets .pager")
    assert page.locator("#strong .finding").count() > 0
    assert page.evaluate("JSON.stringify(data.datasets.map((d) => d.detail)).length") < 6100
    assert "left out" in page.inner_text("#details")


@pytest.mark.parametrize("datasets", [(), ("a",)], ids=["no dataset", "figures alone"])
def test_a_first_run_with_little_in_it(visit, tmp_path, datasets):
    record(Store(tmp_path), *datasets)
    cli("report", tmp_path)
    page = visit(tmp_path / "report.html")
    assert page.locator("#news, #failed").count() == 0
    assert names(page) == list(datasets)


def test_the_file_must_be_html(report, tmp_path):
    assert "must end in .html" in cli("report", report.parent, "--out", tmp_path / "a.csv", code=2)
