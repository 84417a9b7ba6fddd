"""The pages as a reader meets them: in a browser, offline, on a desk, on a phone and on paper."""

import re
import shutil
import warnings

import pandas as pd
import pytest
import toy

import bayesdemo as bd
from bayesdemo.evaluation.verdict import verdict_on
from bayesdemo.report.blocks import Page, Section
from bayesdemo.report.explorer import explorer_of
from bayesdemo.report.index import Entry, index_page
from bayesdemo.report.pages import backtest_files

WIDTHS = {"desktop": 1280, "phone": 360}


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        pytest.skip("needs Chromium on the PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path)


@pytest.fixture(scope="module")
def regions(regional, awkward):
    return regional(["north", awkward, "=1+1", "$$x$$ <img src=x>"])


@pytest.fixture(scope="module")
def pages(walk_files, walk_forecast, regions, awkward, tmp_path_factory):
    with warnings.catch_warnings(action="ignore", category=bd.ForecastWarning):
        result = bd.backtest({awkward: walk_forecast.fit.model}, toy.walk(), horizon=3, origins=2, draws=25, jobs=1)
    folder = tmp_path_factory.mktemp("pages")
    (folder / "forecast.html").write_bytes(walk_files["report.html"])
    (folder / "backtest.html").write_bytes(backtest_files(result, title=awkward)["report.html"])
    explorer = Section("explore", "Explore", [explorer_of(regions, regions.summary())])
    alone = Page(awkward, "", [""], None, verdict_on(walk_forecast), [explorer])
    (folder / "regions.html").write_text(alone.html(), encoding="utf-8")
    entries = [Entry(awkward, "forecast.html", "ok", awkward), Entry("x" * 200, None, "failed", awkward)]
    (folder / "index.html").write_text(index_page(awkward, entries), encoding="utf-8")
    return folder


@pytest.fixture
def page(browser):
    """Offline, and it fails the test if the page says anything on the console."""
    context, complaints = browser.new_context(offline=True, has_touch=True), []
    page = context.new_page()
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))
    yield page
    context.close()
    assert complaints == []


def choose(page, **choices):
    for name, value in choices.items():
        page.select_option(f"select[name={name}]", value)
        page.wait_for_selector("#explorer[aria-busy=false]")


def saved(page, button):
    with page.expect_download() as download:
        page.click(f"button[name={button}]")
    return download.value.path()


@pytest.mark.parametrize("name", ["forecast", "backtest", "index"])
def test_a_page_stands_alone_fits_the_screen_and_keeps_text_as_text(page, pages, name, awkward):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((pages / f"{name}.html").as_uri())
    if name == "forecast":
        page.wait_for_selector("#explorer[aria-busy=false]")
    assert [url for url in requests if not url.startswith("data:")] == [page.url]
    assert page.title() == page.inner_text("h1") == awkward
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0 && image.alt)")
    assert page.evaluate("[...document.querySelectorAll('a[href^=\"#\"]')].every(a => document.querySelector(a.hash))")
    page.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
    for width in WIDTHS.values():
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_the_index_leads_to_the_report(page, pages):
    page.goto((pages / "index.html").as_uri())
    page.click("li.ok a")
    assert page.inner_text("#verdict h2") == "The checks found no sign of trouble"


def test_print_opens_what_the_screen_folds(page, pages):
    page.goto((pages / "forecast.html").as_uri())
    shown = "document.querySelector('#sampler details table').checkVisibility()"
    assert not page.evaluate(shown)
    page.emulate_media(media="print")
    assert page.evaluate(shown)
    assert 3 <= len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 8


def test_the_explorer_saves_the_forecasts_own_numbers_for_any_choice(page, pages, regions, awkward):
    page.goto((pages / "regions.html").as_uri())
    summary = regions.summary().astype({"age": str}).set_index(["region", "variable", "sex", "age", "time"])
    for region, factor, choices in (
        (awkward, 1, {"sex": "male", "age": "65"}),
        ("$$x$$ <img src=x>", 1, {"sex": "total", "age": "total"}),
        ("=1+1", 100, {"variable": "working", "sex": "both", "along": "age", "time": "2025"}),
    ):
        choose(page, region=region, **choices)
        assert region in page.get_attribute(".frame", "aria-label")
        rows = pd.read_csv(saved(page, "numbers"), dtype={"age": str})
        assert set(rows["region"]) == {region.replace("=1", "'=1")}
        ahead = rows.assign(region=region).dropna(subset="median").set_index(summary.index.names)[summary.columns]
        assert len(ahead) == (6 if "along" in choices else 10)
        assert ahead.to_numpy() == pytest.approx(factor * summary.loc[ahead.index].to_numpy(), rel=1e-6)
    seen = regions.history["working"].sel(region="=1+1", time=2020).values.ravel()
    assert rows["observed"].dropna().tolist() == pytest.approx(100 * seen, rel=1e-6)
    page.check("input[name=log]")
    page.wait_for_selector("#explorer[aria-busy=false]")
    assert saved(page, "figure").read_bytes().startswith(b"\x89PNG")
    assert page.title() == awkward


@pytest.mark.parametrize("device", WIDTHS)
def test_values_are_read_by_pointing_or_by_touch(page, pages, regions, device):
    page.set_viewport_size({"width": WIDTHS[device], "height": 800})
    page.goto((pages / "regions.html").as_uri())
    choose(page, region="north")
    frame = page.locator(".frame")
    (frame.tap if device == "phone" else frame.hover)(position={"x": 0.7 * frame.bounding_box()["width"], "y": 150})
    note = page.get_by_text("Median:")
    year, median = re.match(r"(\d+)\s+Median: ([\d,]+)", note.inner_text()).groups()
    expected = regions.draws["population"].sel(region="north", time=int(year)).sum(["sex", "age"]).median().item()
    assert float(median.replace(",", "")) == pytest.approx(expected, abs=6)
    assert 0 <= note.bounding_box()["x"] <= WIDTHS[device] - note.bounding_box()["width"]


def test_with_scripts_off_the_report_is_whole_and_shows_no_dead_controls(browser, pages):
    with browser.new_context(java_script_enabled=False) as context:
        page = context.new_page()
        page.goto((pages / "forecast.html").as_uri())
        assert page.is_visible("#answer img")
        assert page.is_visible("#record img")
        assert page.is_visible("#forecast table")
        assert not page.is_visible("#explorer")
        assert "With scripts on" in page.inner_text("#explore")
