"""Verdicts through the API, and in Chromium."""

import threading

import numpy as np
import pytest
from playwright.sync_api import expect

from consumers.web.settings import Access
from streamer.errors import FoldwatchError
from streamer.messages.verdicts import Verdict
from tests.browser_support import MARKUP_CLASS, MARKUP_ID, has_no_injected_elements, visit
from tests.consumers.web.conftest import open_site
from tests.curves import changed, sawtooth, survey

ROWS, PRESSED = ".row h3 a", "[aria-pressed=true]"
AT_ONCE = "k => [...k].map(key => document.body.dispatchEvent(new KeyboardEvent('keydown', {key, bubbles: true})))"


@pytest.fixture
def site(site):
    yield site
    site.forget_verdicts()
    site.feed([])


def standing(site, *fields):
    return {v["object_id"]: tuple(v[field] for field in fields) for v in site.get("/api/verdicts")["verdicts"]}


def ann_says(site, name, **said):
    site.scorer.verdicts.record(Verdict(survey="simulated", object_id=name, reviewer="Ann", issued_at="2020", **said))


def test_a_verdict_is_kept_filtered_on_and_undone(site):
    entry, event = site.get("/api/shortlist")["entries"][1], site.get("/api/events")["events"][0]
    kept = [site.judge(entry, verdict="artefact", note="a ghost"), site.judge(event, verdict="interesting")]
    assert site.get("/api/verdicts", verdict="artefact")["verdicts"] == kept[:1]
    for path, field, verdict in zip(("/api/shortlist", "/api/events"), ("entries", "events"), kept, strict=True):
        found = site.get(path, verdict=verdict["verdict"])
        assert ([item["object_id"] for item in found[field]], found["verdicts"]) == ([verdict["object_id"]], [verdict])
        assert site.get(path, verdict="none")["total"] == site.get(path)["total"] - 1
        assert site.get("/api/star", survey="simulated", object_id=verdict["object_id"])["verdicts"] == [verdict]
    site.judge(entry)
    assert site.get("/api/verdicts")["verdicts"] == kept[1:]


def test_the_list_follows_a_verdict_and_names_the_star_that_moved_another(site):
    liked = site.get("/api/shortlist", reason="changing_mean")["entries"][-1]
    site.judge(liked, verdict="interesting")
    site.feed([])
    first, *others = site.get("/api/shortlist", page_size=99)["entries"]
    assert first["object_id"] == liked["object_id"]
    raised = next(entry for entry in others if entry["moved_by"] and entry["moved_by"][0]["moved"] == "up")
    link = f'<a href="star?survey=simulated&amp;object_id={liked["object_id"]}">{liked["object_id"]}</a>'
    for path, given in {"/shortlist": {"q": raised["object_id"]}, "/star": {"object_id": raised["object_id"]}}.items():
        assert f"Moved up by {link} (interesting)." in site.get(path, survey="simulated", **given)


@pytest.mark.parametrize(
    ("said", "status", "words"),
    [
        ({"verdict": "dull"}, 422, "verdict must be one of artefact, boring, interesting"),
        ({"note": "x" * 2001}, 422, "note must be a text of 0 to 2,000 characters"),
        ({"period": 0}, 422, "period must be a positive number"),
        ({"var_class": ""}, 422, "var_class"),
        ({"period": 1, "episode_id": "0" * 32}, 422, "not for one of its events"),
        ({"verdict": "boring", "episode_id": "0" * 32}, 404, "no such event"),
        ({"verdict": "boring", "survey": "other"}, 404, "no star"),
    ],
)
def test_a_verdict_that_cannot_stand_says_why(site, said, status, words):
    assert words in site.judge({"object_id": ".."}, status, **said)["detail"]
    assert not standing(site)


def test_the_keyboard_goes_through_the_unjudged_from_page_to_page_and_undoes(browser, site):
    names = [entry["object_id"] for entry in site.get("/api/shortlist")["entries"]]
    with visit(browser, site.url) as page:
        page.goto(f"{site.url}shortlist?verdict=none&page_size=3")
        page.keyboard.type("n")
        page.keyboard.type(f"i, b, a and u: {MARKUP_ID}\n")
        page.keyboard.type("ibk")
        expect(page.locator(".row.current h3 a")).to_have_text(names[1])
        expect(page.locator(".row.current [aria-pressed=true]")).to_have_text("Boring")
        with page.expect_event("load"):
            page.keyboard.type("ja")
        page.evaluate("changes.sent")
        said = {names[0]: ("interesting", f"i, b, a and u: {MARKUP_ID}"), names[1]: ("boring", "")}
        assert standing(site, "verdict", "note") == said | {names[2]: ("artefact", "")}
        expect(page.locator(".row .rank")).to_have_text(["4", "5", "6"])
        page.keyboard.type("u")
        expect(page.locator("#said")).to_contain_text(f"Undone. {names[2]}")
        assert standing(site, "verdict", "note") == said
        page.goto(f"{site.url}shortlist?verdict=interesting")
        expect(page.get_by_label("Note")).to_have_value(said[names[0]][1])
        with page.expect_event("load"):
            page.keyboard.type("o")
        expect(page.locator("h1")).to_have_text(names[0])
        expect(page.locator(".lead [aria-pressed=true]")).to_have_text("Interesting")
        assert has_no_injected_elements(page)


def test_a_stars_page_follows_a_period_that_is_accepted_and_taken_back(browser, empty_site):
    def settled(pressed, reason):
        expect(page.locator(PRESSED)).to_have_count(pressed)
        empty_site.feed([])
        empty_site.close()
        expect(page.locator(".lead .finding")).to_contain_text(reason)

    star = sawtooth("two modes", points=300, survey="simulated", band="I")
    star = changed(star, period=2 * star.period, mag=star.mag + 0.1 * np.sin(2 * np.pi * star.time / 2.29))
    empty_site.feed([*survey(130, odd_share=0), star])
    empty_site.close()
    with visit(browser, empty_site.url, "star?survey=simulated&object_id=two+modes") as page:
        settled(0, "Wrong period")
        page.keyboard.type("p")
        settled(1, "Several modes")
        expect(page.get_by_text("accepted by a reviewer")).to_be_visible()
        assert standing(empty_site, "period") == {"two modes": (pytest.approx(3.21, rel=1e-3),)}
        page.get_by_role("button", name="Accept period").click()
        settled(0, "Wrong period")
        expect(page.get_by_role("button", name="Accept period")).to_be_focused()


def test_an_event_is_judged(browser, site):
    event = site.get("/api/events")["events"][1]
    with visit(browser, site.url, "events") as page:
        expect(page.locator(".row").nth(1).locator(".dots.predicted").first).to_be_attached()
        expect(page.locator(".row.current")).to_have_count(1)
        page.keyboard.type("ji")
        expect(page.locator("#said")).to_contain_text(f"{event['object_id']}: interesting")
        assert standing(site, "episode_id", "verdict") == {event["object_id"]: (event["episode_id"], "interesting")}


@pytest.mark.parametrize("query", ["", "verdict=none&"])
def test_each_star_comes_once_although_every_verdict_sorts_the_list_anew(browser, site, query):
    names, shown = [entry["object_id"] for entry in site.get("/api/shortlist", page_size=99)["entries"]], []
    with visit(browser, site.url, f"shortlist?{query}page_size=7") as page:
        while True:
            shown += (rows := page.locator(ROWS).all_inner_texts())
            assert page.evaluate("scrollY") == 0
            page.keyboard.type("bi" * 3 if len(rows) == 7 else "b" * (len(rows) - 1))
            page.evaluate("changes.sent")
            site.feed([])
            if len(shown) >= len(names):
                break
            with page.expect_event("load"):
                page.evaluate(AT_ONCE, "aii")
        page.keyboard.type("aii")
        page.evaluate("changes.sent")
        assert sorted(shown) == sorted(names) and len(names) > 14
        said = standing(site, "verdict")
        assert len(said) == len(names) and {said[name] for name in (shown[6], shown[13], shown[-1])} == {("artefact",)}
        page.get_by_role("link", name="Previous").click()
        expect(page.locator(ROWS)).to_have_text(shown[-len(rows) - 7 : -len(rows)])


def test_a_walk_that_the_service_has_forgotten_says_so(site):
    assert "Start from the first page" in site.get("/shortlist", 404, walk="unheard of", page=2)


def test_back_returns_to_the_same_row_and_no_key_judges_a_star_off_the_screen(browser, site):
    with visit(browser, site.url, "shortlist?verdict=none") as page:
        names = page.locator(ROWS).all_inner_texts()
        page.keyboard.type("BBBBB")  # with Caps Lock
        with page.expect_event("load"):
            page.keyboard.type("o")
        page.get_by_role("button", name="Interesting").dblclick()
        expect(page.locator(PRESSED)).to_have_text("Interesting")
        site.feed([])
        page.go_back()
        expect(page.locator(ROWS)).to_have_text(names)
        expect(page.locator(f".current {PRESSED}")).to_have_text("Interesting")
        page.evaluate("scrollTo(0, 0)")
        page.keyboard.type("a")
        expect(page.locator("#said")).to_contain_text("off the screen")
        expect(page.locator(".current")).to_be_in_viewport()
        assert standing(site, "verdict") == dict.fromkeys(names[:5], ("boring",)) | {names[5]: ("interesting",)}


def test_an_action_changes_only_what_it_names_and_a_conflict_is_shown(browser, site):
    with visit(browser, site.url, "shortlist", tolerated="409") as page:
        first, second, third, *_ = page.locator(ROWS).all_inner_texts()
        ann_says(site, first, note="Blended? " * 60, period=1.5)
        ann_says(site, second, verdict="artefact")
        ann_says(site, third, verdict="boring")
        page.keyboard.type("iinMine\n")
        expect(page.locator("#unsaved")).to_contain_text(f"{second}: interesting is not saved, as Ann has changed")
        expect(page.locator(".by").nth(2)).to_have_text("Ann, 2020; note by local")
        assert standing(site, "verdict", "reviewer", "note_by", "period", "period_by") == {
            first: ("interesting", "local", "Ann", 1.5, "Ann"),
            second: ("artefact", "Ann", "", None, ""),
            third: ("boring", "Ann", "local", None, ""),
        }
        expect(note := page.get_by_label("Note").first).to_have_value("Blended? " * 60)
        assert note.evaluate("note => note.clientHeight >= note.scrollHeight && note.clientHeight > 100")

        page.get_by_role("button", name="Use mine").click()
        expect(page.locator("#said")).to_contain_text(f"{second}: interesting")
        ann_says(site, first, verdict="boring")
        page.keyboard.type("uuu")
        expect(page.locator("#unsaved")).to_contain_text(f"{first}: no verdict is not saved, as Ann has changed")
        assert set(standing(site, "reviewer", "issued_at", "note").values()) == {("Ann", "2020", "")}
        page.get_by_role("button", name="Keep theirs").click()
        expect(page.locator(".unsaved, #unsaved li")).to_have_count(0)
        expect(page.locator(PRESSED)).to_have_text(["Boring", "Artefact", "Boring"])


def test_verdicts_stay_marked_until_they_are_saved_on_whatever_page(browser, site, monkeypatch):
    def stalled(_):
        timed_out.wait(60)
        raise FoldwatchError("Kafka is away")

    timed_out = threading.Event()
    with visit(browser, site.url, "shortlist", tolerated="503") as page, monkeypatch.context() as outage:
        names = page.locator(ROWS).all_inner_texts()[:5]
        outage.setattr(site.scorer.verdicts, "record", stalled)
        page.keyboard.type("bbbbb")
        expect(page.locator(".row.unsaved h3 a")).to_have_text(names)
        expect(page.locator(PRESSED)).to_have_count(0)
        with page.expect_event("load"):
            page.keyboard.type("o")
        timed_out.set()
        expect(page.locator("#unsaved li")).to_contain_text(
            [f"{n}: boring is not saved, as Kafka is away" for n in names]
        )
        outage.undo()
        expect(page.locator("#unsaved li")).to_have_count(0)
        assert standing(site, "verdict") == dict.fromkeys(names, ("boring",))


def test_the_overview_follows_the_list_under_a_focused_row(browser, site):
    names = [entry["object_id"] for entry in site.get("/api/shortlist")["entries"]]
    with visit(browser, site.url) as page:
        page.keyboard.type("jj")
        ann_says(site, names[0], verdict="boring")
        ann_says(site, names[1], verdict="interesting")
        site.feed([])
        expect(page.locator(ROWS).first).to_have_text(names[1])
        expect(page.locator(".row").first).to_be_focused()


def test_a_reviewer_signs_in_and_another_sites_page_cannot_use_that(browser, tmp_path, site):
    (reviewers := tmp_path / "reviewers").write_text(f"<i>Ann {'a' * 16}")
    with open_site(tmp_path / "state", Access(reviewers=reviewers, private=True)) as closed:
        closed.feed([sawtooth(MARKUP_ID, var_class=MARKUP_CLASS)])
        closed.client.headers["Authorization"] = f"Bearer {'a' * 16}"
        with visit(browser, closed.url, tolerated="40") as page:
            page.goto(str(closed.client.build_request("GET", "/star", params={"object_id": MARKUP_ID}).url))
            for token, heading in (("b" * 16, "Sign in"), ("a" * 16, MARKUP_ID)):
                with page.expect_event("load"):
                    page.get_by_label("Your token").fill(token)
                    page.keyboard.press("Enter")
                expect(page.locator("h1")).to_have_text(heading)
            page.keyboard.type("i")
            expect(page.locator(".by")).to_contain_text("<i>Ann, ")

            other = page.context.new_page()
            other.route(f"{site.url}healthz", lambda route: route.continue_())
            other.goto(f"{site.url}healthz")  # another port is another origin, and gets the same cookies
            with other.expect_response(f"{closed.url}api/verdicts") as answer:
                forged = "([url, id]) => fetch(url, {method: 'POST', mode: 'no-cors', credentials: 'include', body: "
                other.evaluate(forged + "JSON.stringify({object_id: id})})", [f"{closed.url}api/verdicts", MARKUP_ID])
            assert answer.value.status == 403
            assert standing(closed, "verdict", "reviewer") == {MARKUP_ID: ("interesting", "<i>Ann")}

            page.get_by_role("button", name="Sign out").click()
            expect(page.locator("h1")).to_have_text("Sign in")
