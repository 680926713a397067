from urllib.parse import urlencode

import pytest
from msgspec.structs import replace
from playwright.sync_api import expect

from streamer.messages.entries import OtherFinding
from streamer.report.document import write_report
from tests.browser_support import (
    MARKUP_CLASS,
    MARKUP_ID,
    PHONE,
    fits_its_window,
    has_no_injected_elements,
    visit,
)
from tests.curves import survey


def ids(site, **query):
    return [star["object_id"] for star in site.get("/api/stars", var_class="CEP", **query)["stars"]]


def tab_to(page, text):
    for _ in range(120):
        page.keyboard.press("Tab")
        if text == page.evaluate("document.activeElement.innerText"):
            return
    pytest.fail(f"the keyboard does not reach {text}")


@pytest.mark.parametrize("scripts", [True, False])
def test_the_gallery_pages_and_filters(browser, site, scripts):
    diagnosis = site.get("/api/stars")["stars"][0]["diagnosis"]
    with visit(browser, site.url, java_script_enabled=scripts) as page:
        page.get_by_role("link", name="simulated CEP I").click()
        names = page.locator(".card h3 a")
        expect(names).to_have_text(ids(site))
        expect(page.locator(".figures .rule")).to_have_count(1)
        page.get_by_label("Status").select_option("confirmed")
        page.get_by_role("button", name="Apply").click()
        expect(page.locator(".pager")).to_contain_text("Page 1 of 2 · 30 curves")
        page.get_by_role("link", name="Next").click()
        expect(names).to_have_text(ids(site, status="confirmed", page=2))
        page.get_by_label("Diagnosis").select_option(diagnosis)
        page.get_by_role("button", name="Apply").click()
        expect(names).to_have_text(ids(site, status="confirmed", diagnosis=diagnosis))
        page.get_by_label("Id contains").fill("nobody")
        page.keyboard.press("Enter")
        page.get_by_role("link", name="Clear the filters").click()
        expect(names).to_have_text(ids(site))


def test_the_keyboard_alone_reaches_a_star_with_all_its_parts(browser, site):
    name = ids(site, diagnosis="wrong_period")[0]
    with visit(browser, site.url) as page:
        for text in ("simulated CEP I", name):
            tab_to(page, text)
            with page.expect_event("load"):
                page.keyboard.press("Enter")
        expect(page.locator("h1")).to_have_text(name)
        expect(page.locator(".diagnosis .finding")).to_have_text("Wrong period")
        expect(page.get_by_role("heading", name="Refolded at the suggested")).to_be_visible()
        expect(page.locator(".alerts .badge")).to_have_text(["flagged", "confirmed"])
        expect(page.locator(".cards a")).to_have_count(6)
        assert "80.500000+-69.250000" in page.get_by_role("link", name="SIMBAD").get_attribute("href")
        box, points = (page.locator(f".tall {mark}").first.bounding_box() for mark in (".frame", ".dots"))
        assert box["width"] > 500
        assert points["width"] == pytest.approx(box["width"], rel=0.05)


@pytest.mark.parametrize(
    ("reason", "plots"),
    [
        ("several_modes", ["Residuals folded at", "Periodogram of the residuals"]),
        ("changing_period", ["O−C against time"]),
        ("modulation", ["Amplitude against time"]),
        ("changing_mean", ["Residuals"]),
        ("wrong_period", ["Folded at"]),
    ],
)
def test_a_listed_star_leads_with_its_sentence_and_the_plots_that_show_it(browser, site, reason, plots):
    entry = site.get("/api/shortlist", reason=reason)["entries"][0]
    with visit(browser, site.url) as page:
        page.locator(f".chips a[href$={reason}]").click()
        page.get_by_role("link", name=entry["object_id"]).click()
        expect(page.locator(".lead")).to_contain_text(entry["explanation"])
        expect(page.locator(".columns").first.locator(".figures h2")).to_contain_text(plots)


def test_a_star_shows_all_its_bands_and_its_events(site):
    detail = site.get("/api/star", survey="simulated", object_id="outburst")
    assert [curve["band"] for curve in detail["bands"]] == ["g", "r"]
    points = [series for series in detail["plots"][0]["series"] if not series["joined"]]
    assert {series["label"]: len(series["x"]) for series in points} == {"g": 142, "r": 142}
    (event,) = detail["events"]
    assert max(point["predicted"] - point["mag"] for point in event["points"]) > 0.25
    page = site.get("/star", survey="simulated", object_id="outburst", band="r")
    assert "Band r against its class" in page and "Observed and predicted" in page and "band=g" in page
    site.get("/api/star", 404, survey="simulated", object_id="outburst", band="")


def test_an_event_is_drawn_in_full_on_its_stars_page_and_nothing_is_cut_at_1280_pixels(browser, site):
    cut = "[...document.querySelectorAll('.titled, .titled > *')].some(e => e.scrollWidth > e.offsetWidth + 1)"
    with visit(browser, site.url, "events", color_scheme="dark", viewport={"width": 1280, "height": 800}) as page:
        assert not page.evaluate(cut)
        expect(page.locator(".dots.predicted").first).to_have_css("stroke", "rgb(230, 234, 240)")
        page.get_by_role("link", name="outburst").click()
        expect(page.locator(".row svg .label")).to_contain_text(
            ["Phase", "Magnitude", "Days since", "Observed − predicted"]
        )
        assert page.locator(".row .frame").first.bounding_box()["height"] > 200
        expect(page.locator("svg .beyond")).to_have_count(0)
        page.get_by_role("link", name="Shortlist").first.click()
        expect(page.locator("h1")).to_have_text("Shortlist")
        assert not page.evaluate(cut)


def test_filters_keep_the_rest_of_the_address_and_the_search_box_its_text(browser, site):
    with visit(browser, site.url, "shortlist?page_size=2&category=catalog_error&page=2&utm_source=mail") as page:
        page.get_by_label("Verdict").select_option("none")
        page.get_by_role("button", name="Apply").click()
        page.wait_for_url("**walk=*")
        assert "?page_size=2&category=catalog_error&verdict=none&walk=" in page.url
        expect(page.locator(".row .badge.catalog_error")).to_have_count(2)
        page.keyboard.type("/outb\n")
        expect(page.locator("h1")).to_contain_text("outb")
        expect(page.get_by_label("Find a star")).to_have_value("outb")


@pytest.mark.parametrize("served", [True, False])
def test_phenomena_known_stars_errors_and_the_telescope_are_shown(browser, site, served, monkeypatch, tmp_path):
    def entries(stars):
        return [replace(entry, **told.get(entry.star_id, plain), **more) for entry in worded(stars)]

    def narrowed(*stars):
        if served:
            page.get_by_role("button", name="Apply").click()
        expect(page.locator(".row:visible h3 a")).to_have_text([star.object_id for star in stars])

    shortlist, note = site.scorer.ranker.shortlist, "12% of the stars follow the Moon, by up to 0.08 mag."
    (new, old, *_), worded = shortlist.by_priority(listed_only=True), shortlist.entries
    plain = {"phenomenon": "flares", "known": False}
    told = {new: {"phenomenon": "third_body", "known": False}, old: {"phenomenon": "third_body", "known": True}}
    other = OtherFinding("drifting_mean", "changing_mean", "It fades.", {"fall_mag": 0.12345, "fall_mag_err": 0.0123})
    more = {"other_findings": [other], "evidence": {"outer_period": 1234.5, "outer_period_err": 160.0}}
    for star, standing in shortlist.standing.items():
        monkeypatch.setitem(shortlist.standing, star, standing._replace(**told.get(star, plain)))
    monkeypatch.setattr(shortlist, "entries", entries)
    monkeypatch.setattr(shortlist, "survey_notes", lambda: [note])
    if not served:
        write_report(site.scorer.ranker.snapshot(), tmp_path / "report.html", "Told")
    with visit(browser, site.url if served else (tmp_path / "report.html").as_uri()) as page:
        expect(page.get_by_text(note)).to_have_count(1)
        page.get_by_role("link", name="Shortlist").first.click()
        page.get_by_label("Phenomenon").select_option(label="Third body (2)")
        narrowed(new, old)
        expect(page.locator(".row:visible .cause .badge")).to_have_text(["Third body", "Third body", "known"])
        page.get_by_label("Hide known (1)").check()
        narrowed(new)
        page.locator(".row:visible h3 a").click()
        expect(page.locator(".lead:visible")).to_contain_text("Outer period1,230 ± 160 d")
        expect(page.locator(".other:visible")).to_have_text("Also: Drifting mean It fades. Fall (mag)0.123 ± 0.012")


def test_more_like_this_is_one_step_from_a_star(browser, site):
    star = {"survey": "simulated", "object_id": site.get("/api/shortlist")["entries"][0]["object_id"]}
    with visit(browser, site.url, f"star?{urlencode(star)}") as page:
        page.get_by_role("link", name="More like this").click()
        expect(page.locator(".row h3 a")).to_have_text([s["object_id"] for s in site.get("/api/like", **star)["stars"]])
        expect(page.locator(".row.current .judging")).to_be_visible()


def test_markup_stays_text_and_every_page_fits_a_phone(browser, site):
    with visit(browser, site.url, viewport=PHONE) as page:

        def arrived(heading):
            expect(page.locator("h1")).to_contain_text(heading)
            page.wait_for_load_state()
            assert has_no_injected_elements(page)
            assert fits_its_window(page)

        arrived("Overview")
        page.get_by_role("link", name="</title>").click()
        arrived(MARKUP_CLASS.replace("\n", "\\n"))
        page.get_by_label("Id contains").fill(MARKUP_ID)
        page.keyboard.press("Enter")
        expect(page.locator(".card")).to_have_count(1)
        page.get_by_role("link", name=MARKUP_ID).click()
        arrived(MARKUP_ID)
        page.get_by_role("link", name="x" * 200).click()
        arrived("x" * 200)
        page.keyboard.press("/")
        page.keyboard.type("<img\n")
        arrived("contains “<img”")
        for name in ("Shortlist", "Events"):
            page.get_by_role("link", name=name, exact=True).click()
            arrived(name)
        page.get_by_role("link", name="API", exact=True).click()
        arrived("API")


def test_the_theme_follows_the_system_until_one_is_chosen(browser, site):
    dark, light = "rgb(14, 19, 27)", "rgb(245, 246, 248)"
    with visit(browser, site.url, color_scheme="dark") as page:
        expect(page.locator("body")).to_have_css("background-color", dark)
        page.get_by_role("button", name="light and dark").click()
        page.reload()
        expect(page.locator("body")).to_have_css("background-color", light)


def test_an_empty_overview_fills_as_stars_arrive(browser, empty_site):
    with visit(browser, empty_site.url) as page:
        expect(page.get_by_text("No curves yet")).to_be_visible()
        empty_site.feed(survey(120))
        expect(page.get_by_role("link", name="simulated CEP I")).to_be_visible()
        expect(page.locator(".alerts a")).to_have_text(
            [alert["object_id"] for alert in empty_site.get("/api/alerts", limit=10)]
        )
        empty_site.close()
        listed = [entry["object_id"] for entry in empty_site.get("/api/shortlist", page_size=5)["entries"]]
        assert listed
        expect(page.locator("#shortlist .row h3 a")).to_have_text(listed)


def test_every_answer_forbids_what_is_not_its_own_and_no_page_takes_a_post(site):
    for path in ("/", "/api", "/api/stars", "/review.js", "/star?object_id=<b>nobody"):
        answer = site.client.get(path)
        assert answer.headers["content-security-policy"].startswith("default-src 'none';")
        assert "unsafe" not in answer.headers["content-security-policy"]
        assert "<b>nobody" not in answer.text
        assert site.client.post(path).status_code == 405
    assert "page 14</a>" in site.get("/search", page=99)
