"""`report.html` in a real browser, with no network."""

import shutil

import pytest
from playwright.sync_api import sync_playwright

from inomass import fit, run
from inomass.output.reading import StoredRun
from samples import describe, random_columns, write_tree

ODD_NAMES = [
    *("../../up", "a/b", "a:b;1", "format", "$χ_1", "x" * 300),
    *("<script>alert(1)</script>", '"><img src=x onerror=alert(2)>', "</table><h1>&amp;"),
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    top = tmp_path_factory.mktemp("odd")
    events = write_tree(top / "in.root", random_columns(3000))
    tables = {name: {"role": "background", "files": [events]} for name in ODD_NAMES}
    folder = top / "deep" / "er" / "out"
    run(describe(top / "sets.toml", tables), folder, executor="iterative")
    fit(folder, config={"fit": {"measure_masses": False}})
    return folder


@pytest.fixture(scope="module")
def visit(folder, tmp_path_factory):
    """The page, away from its folder and as wide as a phone, and all that opening it set off."""
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("there is no chromium or google-chrome on PATH")
    alone = shutil.copyfile(folder / "report.html", tmp_path_factory.mktemp("alone") / "page.html")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium) as b:
        page, events = b.new_page(offline=True, viewport={"width": 400, "height": 800}), []
        for kind in ("request", "console", "pageerror", "dialog"):
            page.on(kind, lambda event, kind=kind: events.append((kind, getattr(event, "url", ""))))
        page.on("dialog", lambda dialog: dialog.dismiss())
        page.goto(alone.as_uri())
        yield page, events


def test_the_page_asks_for_nothing_and_logs_nothing(visit):
    page, events = visit
    assert events == [("request", page.url)]


def test_every_plot_is_rendered_and_the_page_fits_a_phone(folder, visit):
    page, _ = visit
    widths = page.locator("img").evaluate_all("images => images.map(each => each.naturalWidth)")
    assert len(widths) == len(list(folder.glob("*.png"))) > 3
    assert min(widths) > 600
    assert page.evaluate("document.documentElement.scrollWidth") <= 400


def test_dataset_names_stay_text_on_the_page(visit):
    page, _ = visit
    rows = page.locator("table", has_text="Dataset").locator("td:first-child")
    assert rows.all_text_contents() == ODD_NAMES
    assert (page.locator("script").count(), page.locator("h1").count()) == (0, 1)


def test_dataset_names_stay_text_in_the_files(folder):
    stored = StoredRun(folder)
    assert list(stored.summary.datasets) == ODD_NAMES
    assert len({stored.tally(name).histograms["dalitz"].sum().value for name in ODD_NAMES}) == 1
    assert {path.parent for path in folder.parents[1].glob("**/*.*")} == {folder}
    page = (folder / "report.html").read_text()
    assert "<script" not in page
    assert "&lt;script&gt;alert(1)" in page
