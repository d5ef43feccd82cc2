"""The report in a browser, at a desk's width and at a phone's."""

import re

import pytest
from made_up import NAME
from support import ROOT, chromium_page

from deahc.report.folder import (
    OTHER_READING,
    TABLES,
    read_both,
    read_findings,
    read_tables,
)
from deahc.report.page import report
from deahc.report.text import anchor
from deahc.verdicts import score

pytestmark = pytest.mark.slow
REPORT = (ROOT / "docs/report.html").as_uri()
DESK, PHONE = {"width": 1280, "height": 720}, {"width": 390, "height": 844}


@pytest.fixture(scope="module")
def page():
    with chromium_page() as page:
        page.context.set_offline(True)
        page.requests, page.dialogs = [], []
        page.on("request", lambda request: page.requests.append(request.url))
        page.on("dialog", lambda dialog: (page.dialogs.append(dialog.message), dialog.dismiss()))
        yield page
        assert not page.dialogs
        assert all("report.html" in url or url.startswith("data:") for url in page.requests)


def places_of(page, selector):
    """Where each of these links leads: the element's text, and whether a reader can see it."""
    script = """links => links.map(link => {
        link.click();
        const place = document.querySelector(":target");
        const box = place && place.getBoundingClientRect();
        const seen = !!box && place.checkVisibility() && box.top > -1 && box.top < innerHeight;
        return [link.getAttribute("href"), link.innerText, seen && place.innerText.slice(0, 3000)];
    })"""
    return page.eval_on_selector_all(selector, script)


@pytest.fixture(params=[DESK, PHONE], ids=["desk", "phone"])
def size(request, page):
    page.set_viewport_size(request.param)
    page.goto(REPORT)
    return request.param


def test_it_opens_with_the_findings_and_the_answer(page, size):
    claims = score.counted(read_both(ROOT)[1])
    main = claims[claims.role == "main"]
    assert page.locator("#four-findings").bounding_box()["y"] < size["height"] / 2
    assert page.inner_text("#answer b") == score.claim_score(main)
    assert page.locator("#answer td b").all_inner_texts() == list(main.outcome)
    refuted = page.locator("#refuted a").all_inner_texts()
    assert refuted == list(claims.claim[claims.outcome == "does not hold"])
    assert page.evaluate("document.documentElement.scrollWidth") == size["width"]


def test_every_link_leads_to_a_place_that_can_be_seen(page, size):
    links = page.eval_on_selector_all("a[href]", "all => all.map(a => a.getAttribute('href'))")
    ids = page.eval_on_selector_all("[id]", "all => all.map(e => '#' + e.id)")
    assert [link for link in links if ids.count(link) != 1 and link[:8] != "https://"] == []
    places = places_of(page, "a[href^='#']:not(.square), #map td a:last-child")
    assert len(places) > 50
    assert [link for link, _, words in places if words is False] == []


def test_each_claim_and_finding_leads_to_its_own_numbers(page, size):
    parts = score.each_part(read_both(ROOT)[1])
    places = {link: words for link, _, words in places_of(page, "#answer a")}
    shown = parts[(parts.role == "main") | (parts.outcome == "does not hold")]
    assert len(places) == len(shown) == 13
    for claim in shown.itertuples():
        words = " ".join(places[f"#{anchor(claim.claim, claim.part)}"].split())
        assert f"{claim.outcome.capitalize()} (printed reading). {claim.verdict}" in words
    for number, (_, result, _) in enumerate(read_findings(ROOT), 1):
        page.locator("#four-findings td a").nth(number - 1).click()
        below = page.locator(
            f"xpath=//a[@id='finding-{number}']/following::pre[contains(., \"{{'result'\")]"
        )
        assert result in below.first.text_content()


def test_it_has_every_entry_and_score_once_and_no_script(page):
    page.set_viewport_size(DESK)
    page.goto(REPORT)
    assert page.locator("script").count() == 0
    assert not re.search(r"(^|\s)'-\d", page.text_content("body"))
    for folder in (TABLES, OTHER_READING):
        entries = score.distinct_entries(read_tables(ROOT, folder=folder))
        assert score.tally(entries.verdict, "entry") in page.inner_text(".score")
    assert page.locator("#map td .square").count() == 815
    assert page.locator("article .claim").count() + page.locator(
        "article .remarks tr[id]"
    ).count() == len(score.each_part(read_both(ROOT)[1]))
    assert min(page.eval_on_selector_all("img", "all => all.map(i => i.naturalWidth)")) > 400
    square = page.locator("#map tr").nth(2).locator(".square").last
    square.click()
    assert page.inner_text(":target").split("\n")[0] in square.get_attribute("title")


def test_on_a_phone_a_table_keeps_its_row_names_and_a_figure_its_size(page):
    page.set_viewport_size(PHONE)
    page.goto(REPORT)
    name = page.locator("#table-I-inferred tr").nth(1).locator("th")
    before = name.bounding_box()["x"]
    scroll = "e => { e.scrollLeft = 999; return e.scrollLeft }"
    assert page.eval_on_selector("#table-I-inferred .wide", scroll)
    assert name.bounding_box()["x"] == pytest.approx(before, abs=1)
    assert name.inner_text().split() == ["sph", "paper", "ours"]
    assert page.locator("article img").first.bounding_box()["width"] > 600


def test_a_name_stays_text(page, hostile):
    (hostile / "report.html").write_text(report(hostile), "utf-8")
    page.goto((hostile / "report.html").as_uri())
    titles = page.eval_on_selector_all("#map [title]", "all => all.map(a => a.title)")
    assert any(title.startswith(NAME) for title in titles)
    assert "seed: 1" in page.text_content("#provenance")
