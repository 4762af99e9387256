"""The report, in a real browser."""

import shutil

import pytest

from bp_dask import read_results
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


def test_it_opens_with_what_is_new_and_what_failed(visit, report):
    page = visit(report)
    news = page.inner_text("#news")
    assert "id A0020: price = 1703.5 (typical" in news
    assert "shop 5.csv" in news.partition("Gone")[2]
    assert "shop 4.csv" in page.inner_text("#failed")
    assert "newly failing" in page.inner_text("#failed")
    tops = [
        page.locator(f"#{name}").bounding_box()["y"] for name in ("news", "datasets", "details")
    ]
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
    results = read_results(report.parent)
    flagged = results.outliers("shop 3.csv").sort_values("score", ascending=False)
    threshold = results.select("shop 3.csv")[0]["threshold"]
    shown = card.locator(".histogram text", has_text="threshold").text_content()
    assert float(shown.split()[1]) == pytest.approx(threshold, rel=1e-3)
    assert card.locator(".view .flagged").count() == len(flagged)
    assert card.locator(".trend circle").count() == 2
    assert card.locator(".top td.id").all_text_contents() == list(flagged.id[:8])
    assert card.locator(".top tr", has_text="A0020").locator(".badge").count() == 1
    assert card.locator(".top tr", has_text="A0007").locator(".badge").count() == 0


def test_names_and_cells_stay_text(visit, report):
    page = visit(report)
    assert ODD in names(page)
    for place in ("#news", "#details"):
        assert f"{SCRIPT} = 1250.5" in page.text_content(place)
        assert f"{MARKUP}A0008" in page.text_content(place)
    assert (page.locator("img").count(), page.locator("script").count()) == (0, 2)


@pytest.mark.parametrize("width", [360, 800])
def test_nothing_sticks_out_on_a_narrow_screen(visit, report, width):
    page = visit(report, width)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.locator("#table").bounding_box()["width"] < width


def test_beyond_its_budget_it_keeps_every_dataset_in_the_table(
    visit, report, monkeypatch, tmp_path
):
    monkeypatch.setattr(content, "DETAIL_BYTES", 6000)
    cli("report", report.parent, "--out", tmp_path / "small.html")
    page = visit(tmp_path / "small.html")
    assert "of 18" in page.inner_text("#datasets .pager")
    assert page.locator("article").first.locator(".histogram").count() == 1
    assert "left out" in page.inner_text("#details")


@pytest.mark.parametrize("datasets", [(), ("a",)], ids=["no dataset", "figures alone"])
def test_a_first_run_with_little_in_it(visit, tmp_path, datasets):
    record(Store(tmp_path), *datasets)
    cli("report", tmp_path)
    page = visit(tmp_path / "report.html")
    assert "first run" in page.inner_text("#news")
    assert names(page) == list(datasets)


def test_the_file_must_be_html(report, tmp_path):
    assert "must end in .html" in cli("report", report.parent, "--out", tmp_path / "a.csv", code=2)
