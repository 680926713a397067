import csv
import re
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

import streamer
from consumers.cli import main
from streamer.engine.table import table_of
from streamer.report import document
from streamer.report.document import write_report
from tests.browser_support import (
    MARKUP_CLASS,
    MARKUP_ID,
    PHONE,
    chromium,
    fits_its_window,
    has_no_injected_elements,
    visit,
)
from tests.curves import changed, pair, sawtooth, survey
from tests.event_support import only


def words_of(path):
    return " ".join(re.sub("<[^>]*>", "", path.read_text(encoding="utf-8")).split())


@pytest.fixture(scope="module")
def ranker(ranked):
    hostile = [sawtooth(f"{MARKUP_ID}{i}", i, var_class=MARKUP_CLASS, meta={MARKUP_ID: MARKUP_CLASS}) for i in range(3)]
    return ranked([*survey(300, odd_share=0.08), *hostile], flag_fraction=0.1)


@pytest.fixture(scope="module")
def report(ranker, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    write_report(ranker.snapshot(), path, MARKUP_CLASS)
    return path.as_uri()


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


def test_filters_paging_and_links_work_from_a_file(browser, report, ranker):
    flagged = [row for row in table_of(ranker).to_pylist() if row["flagged"]]
    with visit(browser, report) as page:
        expect(page.locator("#contents")).to_contain_text(f"with all {len(ranker.shortlist.standing)} on the shortlist")
        expect(page.locator("#contents")).to_contain_text("all 30 flagged curves")
        page.get_by_role("link", name="simulated CEP I").click()
        view = page.locator("#population-1")
        names = view.locator(".card:visible h3 a")
        expect(names).to_have_text([row["object_id"] for row in flagged[:24]])
        view.get_by_role("button", name="Next").click()
        expect(names).to_have_text([row["object_id"] for row in flagged[24:]])
        view.get_by_label("Diagnosis").select_option(diagnosis := flagged[0]["diagnosis"])
        expect(names).to_have_text([row["object_id"] for row in flagged if row["diagnosis"] == diagnosis][:24])
        names.first.click()
        expect(page.locator("h1:visible")).to_contain_text(flagged[0]["object_id"])
        page.go_back()
        view.get_by_label("Id contains").fill("nobody")
        expect(view.get_by_text("holds only")).to_be_visible()


def test_markup_stays_text_and_the_keyboard_finds_it_on_a_phone(browser, report):
    with visit(browser, report, viewport=PHONE) as page:
        assert fits_its_window(page)
        page.keyboard.press("/")
        page.keyboard.type("<IMG")
        expect(page.locator("#search .card:visible")).to_have_count(3)
        page.locator("#search .card:visible a").first.press("Enter")
        expect(page.locator("h1:visible")).to_contain_text(MARKUP_ID)
        expect(page.locator("h1:visible")).to_be_focused()
        assert has_no_injected_elements(page)
        assert fits_its_window(page)


def test_it_takes_verdicts_keeps_them_and_saves_them_as_a_csv_that_runs_nothing(browser, report, ranker):
    entries = ranker.shortlist.entries(ranker.shortlist.by_priority(listed_only=True))
    refolded, note = next(entry for entry in entries if entry.reason == "wrong_period"), '=1+1, "so"; é'
    first, second, *_ = (entry.object_id for entry in entries)
    with visit(browser, report) as page:
        page.get_by_label("Your name").fill("@Ann")
        page.get_by_role("link", name="Review").click()
        expect(page.locator("h1:visible")).to_have_text("Shortlist")
        page.keyboard.type(f"n{note}\nibau")
        expect(page.get_by_role("button", name="Save 2 verdicts")).to_be_visible()
        page.reload()
        page.get_by_label("Verdict").select_option("boring")
        page.locator(".row:visible h3 a").click()
        expect(page.locator("h1:visible")).to_have_text(second)
        expect(page.locator("[aria-pressed=true]:visible")).to_have_text("Boring")
        page.keyboard.type("a")
        page.get_by_label("Find a star").fill(refolded.object_id)
        page.locator("#search .card:visible a").click()
        expect(page.locator("h1:visible")).to_have_text(refolded.object_id)
        page.keyboard.type("p")
        expect(page.locator("[aria-pressed=true]:visible").last).to_contain_text("period")
        with page.expect_download() as download:
            page.get_by_role("button", name="Save").click()
        with download.value.path().open(newline="", encoding="utf-8") as file:
            rows = {row["object_id"]: row for row in csv.DictReader(file)}
    assert rows.keys() == {first, second, refolded.object_id}
    assert [rows[first][name] for name in ("verdict", "note", "reviewer")] == ["interesting", f"'{note}", "'@Ann"]
    assert (rows[second]["verdict"], rows[second]["survey"]) == ("artefact", "simulated")
    assert float(rows[refolded.object_id]["period"]) == refolded.suggested_period


def test_two_tabs_keep_each_others_verdicts(browser, report):
    with visit(browser, report, "#shortlist") as page:
        (other := page.context.new_page()).goto(f"{report}#shortlist")
        other.keyboard.type("jjnFrom the other tab")
        page.keyboard.type("ibnMine\n")
        expect(other.get_by_role("button", name="Save 3 verdicts")).to_be_visible()
        other.keyboard.type("\na")
        expect(other.locator("#unsaved")).to_contain_text("the note was changed in another tab")
        expect(page.locator("[aria-pressed=true]:visible")).to_have_text(["Interesting", "Boring", "Artefact"])
        other.get_by_role("button", name="Use mine").click()
        page.keyboard.type("j")
        page.reload()
        expect(page.get_by_label("Note").nth(2)).to_have_value("From the other tab")


def test_a_new_scan_shows_every_judged_star_and_cannot_undo_the_last_reports_changes(browser, tmp_path, monkeypatch):
    monkeypatch.setattr(document, "MOST_LISTED", 3)
    monkeypatch.setattr(document, "MOST_STARS", 3)
    ranking = streamer.rank(curves := survey(150, odd_share=0.08))
    listed = [entry.object_id for entry in ranking.shortlist()]
    ordinary = next(curve.object_id for curve in curves if curve.object_id not in listed)
    ranking.report(path := tmp_path / "report.html")
    with visit(browser, path.as_uri(), "#shortlist") as page:
        page.keyboard.type("b")
        (given := tmp_path / "verdicts.csv").write_text(
            f"object_id,verdict,reviewer\n{listed[0]},boring,Ann\n{ordinary},interesting,Ann"
        )
        ranking.learn(given)
        ranking.report(path)
        page.reload()
        page.keyboard.type("u")
        expect(page.locator("#said")).to_have_text("There is nothing to undo.")
        expect(page.locator("#shortlist h2 + .rows h3 a")).to_have_text([ordinary, listed[0]])
        page.get_by_label("Verdict").select_option("artefact")
        expect(page.get_by_text("No star matches")).to_be_visible()
        page.get_by_label("Verdict").select_option("interesting")
        page.locator(".row:visible h3 a").click()
        expect(page.locator("h1:visible")).to_have_text(ordinary)
        page.keyboard.type("nSo it is\n")
        expect(page.locator(".by:visible")).to_have_text("Ann; note by you")
        page.keyboard.type("bu")
        expect(page.locator("#said")).to_contain_text("Undone")
        expect(page.locator(".by:visible")).to_have_text("Ann; note by you")
        like = page.locator(".like:visible a").first
        name = like.inner_text()
        like.click()
        expect(page.locator("h1:visible")).to_have_text(name)


def test_the_search_finds_every_listed_star_and_a_card_opens_its_own_band(browser, ranked, tmp_path):
    curves = survey(200, odd_share=0.15)
    ranker = ranked([*curves, *(changed(only(curve, slice(9, None)), band="V") for curve in curves)])
    write_report(snapshot := ranker.snapshot(), path := tmp_path / "report.html", "Two bands")
    listed = {star.object_id for star in snapshot.listed}
    assert listed - {curve.object_id for curve in snapshot.flags}
    with visit(browser, path.as_uri()) as page:
        assert set(page.locator("#search .card h3 a").all_text_contents()) >= listed
        page.get_by_role("link", name="simulated CEP V").click()
        page.locator(".card:visible a").first.click()
        expect(page.get_by_role("heading", name="Band V against its class")).to_be_visible()
        page.get_by_role("link", name="The whole star").click()
        expect(page.get_by_role("heading", name="Band I against its class")).to_be_visible()


def test_without_scripts_every_view_is_on_the_page(browser, report, ranker):
    stars = {curve.star_id for curve in ranker.flags.last} | ranker.shortlist.standing.keys()
    with visit(browser, report, java_script_enabled=False) as page:
        expect(page.locator("h1:visible")).to_have_count(2 + 2 + len(stars) + 3)


def test_it_says_what_it_leaves_out_and_each_link_leads_somewhere(ranked, tmp_path, monkeypatch):
    monkeypatch.setattr(document, "MOST_STARS", 8)
    monkeypatch.setattr(document, "MOST_LISTED", 2)
    monkeypatch.setattr(document, "MOST_POPULATIONS", 2)
    monkeypatch.setattr(document, "MOST_POINTS", 50)
    ranker = ranked(survey(400, classes=("CEP", "RRL", "EB")), min_population=50)
    ranker.process([changed(curve, var_class="CEP") for curve in survey(30, classes=("EB",))])
    ranker.close()
    sent = ranker.outbox.collect()
    archive = SimpleNamespace(history=lambda kind, *keys: [n for n in sent if isinstance(n, kind) and n.key in keys])
    write_report(ranker.snapshot(), path := tmp_path / "report.html", "Some", archive)
    words, html = words_of(path), path.read_text(encoding="utf-8")
    flagged = sum(population.flagged for population in ranker.populations.values())
    assert f"a page for 8 stars, with the first 2 of the {len(ranker.shortlist.standing)} on the shortlist" in words
    assert f"of the {flagged} flagged curves, and figures for the 2 largest of the 3 populations" in words
    assert len(re.findall("This file holds [345] of the population's", words)) == 2
    assert "Only 50 of the" in words
    assert "Latest alerts of these stars" in words
    assert set(re.findall('href="#([^"]+)"', html)) <= set(re.findall(' id="([^"]+)"', html))


def test_the_room_that_a_star_takes_is_bounded(ranked, tmp_path):
    """A mail server takes 25 MB as a rule, of which the encoding uses a quarter."""
    sizes = []
    for count in (0, 8):
        curves = [sawtooth(f"dense {i}", i, points=20_000, noise=0.1) for i in range(count)]
        write_report(ranked(curves).snapshot(), path := tmp_path / "report.html", "Dense")
        sizes.append(path.stat().st_size)
    refolded_too = 1.5
    assert sizes[0] + (sizes[1] - sizes[0]) / 8 * document.MOST_STARS * refolded_too < 15e6


@pytest.mark.parametrize("method", ["auto", "aligned", "centroid", "exact", "subsets"])
def test_one_star_alone_has_a_report(method, tmp_path):
    streamer.rank([sawtooth("alone")], method).report(path := tmp_path / "alone.html")
    assert "Too few curves to flag any" in words_of(path)
    assert "It is the only one of its population" in words_of(path)


def test_scan_writes_a_report_and_checks_its_name_before_reading(tmp_path, capsys):
    catalog = tmp_path / "stars.jsonl"
    for name, words in {"report.pdf": "end the name", "nowhere/report.html": "there is no folder"}.items():
        assert main(["scan", str(catalog), "--report", str(tmp_path / name)]) != 0
        assert words in capsys.readouterr().err
    catalog.write_bytes(b"\n".join(pair(curve)[1] for curve in survey(20)))
    assert not main(["scan", str(catalog), "--report", str(tmp_path / "report.html")])
    assert "Outliers in stars.jsonl" in words_of(tmp_path / "report.html")
    assert str(tmp_path) not in (tmp_path / "report.html").read_text(encoding="utf-8")
