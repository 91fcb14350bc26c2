"""The report in a real headless Chromium."""

import shutil

import numpy as np
import pandas as pd
import pytest
from support import fit

import proxeb_arviz as pe

pytestmark = pytest.mark.browser

HOSTILE = "<img src=x onerror=alert(1)></script>"


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        installed = shutil.which("chromium") or shutil.which("google-chrome")
        yield driver.chromium.launch(executable_path=installed)


@pytest.fixture(scope="module")
def idata():
    rng = np.random.default_rng(0)
    names = [HOSTILE, "a_very_long_name_" * 8, *(f"gene{j}" for j in range(58))]
    X = pd.DataFrame(rng.normal(size=(200, 60)), columns=names)
    return fit(X, X.iloc[:, :3] @ [1.0, -2, 3] + rng.normal(size=200), draws=1000)


@pytest.fixture(scope="module")
def report(idata, tmp_path_factory):
    return pe.report(idata, tmp_path_factory.mktemp("report") / "page.html")


@pytest.fixture
def page(browser, report):
    """The open report. It must run without error, raise no dialog and fetch nothing."""
    context = browser.new_context(offline=True)
    page, events = context.new_page(), []
    for kind in ("pageerror", "console", "dialog"):
        page.on(kind, lambda event: events.append(str(event)))
    page.on("request", lambda request: events.append(request.url))
    page.goto(report.path.as_uri())
    yield page
    context.close()
    assert [event for event in events if not event.startswith("data:")] == [report.path.as_uri()]


def names(page):
    return page.locator(".sortable tbody td:first-child").all_text_contents()


def test_the_table_sorts_by_number_and_filters_by_name(page, idata):
    means = idata.posterior["beta"].mean(("chain", "draw")).to_series().sort_values()
    page.get_by_role("button", name="estimate").click()
    assert names(page)[:3] == list(means.index[::-1][:3])
    page.get_by_role("button", name="estimate").click()
    assert names(page)[0] == means.index[0]
    page.get_by_role("button", name="Show more").click()
    assert len(names(page)) == 60
    page.get_by_label("Filter by name").fill("GENE5")
    assert sorted(names(page)) == ["gene5", *(f"gene5{j}" for j in range(8))]
    page.get_by_label("Filter by name").fill("<img")
    assert names(page) == [HOSTILE]


@pytest.mark.parametrize("width", [360, 1280])
def test_the_page_fits_the_screen_and_shows_its_plots(page, width):
    page.set_viewport_size({"width": width, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert min(page.evaluate("[...document.images].map(image => image.naturalWidth)")) > 300


def test_it_prints_without_its_controls(page):
    page.emulate_media(media="print")
    assert not page.get_by_label("Filter by name").is_visible()
    assert page.get_by_text("A methods paragraph").is_visible()


def test_it_works_inside_a_notebooks_frame(browser, report):
    page = browser.new_page()
    page.set_content(report._repr_html_())
    frame = page.frame_locator("iframe")
    frame.get_by_label("Filter by name").fill("gene57")
    assert names(frame) == ["gene57"]
