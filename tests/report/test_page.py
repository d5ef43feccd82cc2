"""The report in a browser, at a desk's width and at a phone's."""

import re
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

import pytest
from made_up import NAME
from support import ROOT, chromium_page

from deahc.report import score
from deahc.report.page import write_report
from deahc.report.score import OTHER_READING, cell_score, read_tables

pytestmark = pytest.mark.slow
REPORT = (ROOT / "docs/report.html").as_uri()
DESK, PHONE = {"width": 1280, "height": 720}, {"width": 390, "height": 844}


@pytest.fixture(scope="module")
def page():
    with chromium_page() as page:
        page.requests, page.dialogs = [], []
        page.on("request", lambda request: page.requests.append(request.url))
        page.on("dialog", lambda dialog: (page.dialogs.append(dialog.message), dialog.dismiss()))
        yield page
        assert not page.dialogs
        assert all("report.html" in url or url.startswith("data:") for url in page.requests)


def broken_links(page):
    links = page.eval_on_selector_all("a[href]", "all => all.map(a => a.href)")
    ids = set(page.eval_on_selector_all("[id]", "all => all.map(e => e.id)"))
    local = [urlparse(link) for link in links if link.startswith("file:")]
    is_there = [
        u.fragment in ids if u.fragment else Path(url2pathname(u.path)).exists() for u in local
    ]
    return [link for link, found in zip(local, is_there, strict=True) if not found]


@pytest.mark.parametrize("size", [DESK, PHONE], ids=["desk", "phone"])
def test_it_opens_with_its_answer(page, size):
    page.set_viewport_size(size)
    page.goto(REPORT)
    claims = score.counted(score.read_both(ROOT)[1])
    main = claims[claims.role == "main"]
    assert page.inner_text("#answer b") == score.claim_score(main)
    assert page.locator("#answer b").bounding_box()["y"] < size["height"] / 2
    assert page.locator("#answer td a").all_inner_texts() == list(main.outcome)
    refuted = page.locator("#answer li a")
    assert refuted.all_inner_texts() == list(claims.claim[claims.outcome == "does not hold"])
    refuted.first.click()
    assert "Does not hold" in page.inner_text(":target")
    assert page.evaluate("document.documentElement.scrollWidth") == size["width"]


def test_it_has_every_cell_and_score_and_no_script(page):
    page.set_viewport_size(DESK)
    page.goto(REPORT)
    assert page.locator("script").count() == 0
    assert not re.search(r"(^|\s)'-\d", page.text_content("body"))
    assert len(page.inner_text("body").split()) - len(page.inner_text("#map").split()) < 5000
    for folder in (score.TABLES, OTHER_READING):
        assert cell_score(read_tables(ROOT, folder=folder)) in page.inner_text(".score")
    assert page.locator("#map td .cell").count() == 815
    widths = page.eval_on_selector_all("img", "images => images.map(i => i.naturalWidth)")
    assert (len(widths), min(widths) > 400) == (8, True)
    assert all(question.endswith("?") for question in page.locator("#beyond a").all_inner_texts())


def test_claims_lead_to_tables_and_those_to_their_notebooks_and_numbers(page):
    page.goto(REPORT)
    assert broken_links(page) == []
    targets = "all => all.map(e => [...e.querySelectorAll('a')].map(a => a.href).join(' ') + ' ')"
    for links in page.eval_on_selector_all(".claim, #tables .links, #figures figure", targets):
        assert ".ipynb " in links and ".csv " in links
    page.locator("#main .claim").first.get_by_text("Table I", exact=True).click()
    assert "Printed reading" in page.inner_text(":target")
    assert (
        page.locator(":target a").last.get_attribute("href").endswith("other_reading/table_01.csv")
    )
    square = page.locator("#map tr").nth(2).locator(".cell").last
    square.click()
    assert page.inner_text(":target").split("\n")[0] in square.get_attribute("title")
    assert 0 < page.locator(":target").bounding_box()["y"] < DESK["height"]


def test_on_a_phone_a_table_keeps_its_row_names_and_a_figure_can_be_enlarged(page):
    page.set_viewport_size(PHONE)
    page.goto(REPORT + "#table-I")
    assert "It has DE, DEahcSPX: scroll sideways" in page.inner_text("#table-I")
    name = page.locator("#table-I tr").nth(1).locator("th")
    before = name.bounding_box()["x"]
    assert page.eval_on_selector(
        "#table-I .wide", "e => { e.scrollLeft = 999; return e.scrollLeft }"
    )
    assert name.bounding_box()["x"] == pytest.approx(before, abs=1)
    picture = page.locator("#opening img")
    assert picture.bounding_box()["width"] < PHONE["width"]
    picture.click()
    assert picture.bounding_box()["width"] == 1000
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]


def test_an_output_folders_report_links_to_its_own_files_and_keeps_a_name_as_text(page, hostile):
    page.goto(write_report(hostile).as_uri())
    assert (broken_links(page), page.locator("a[href$='.csv']").count()) == ([], 2)
    assert NAME in page.text_content("#tables")
    assert f"'{NAME}" not in page.text_content("#tables")
    assert "seed: 1" in page.text_content("#provenance")
