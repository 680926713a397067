"""Either of two workers shows what both hold."""

import numpy as np
import pytest

from streamer.engine.table import joined, part_of
from streamer.messages.curves import encode_curve
from streamer.method.paper.centroid import best_correlation
from streamer.report.paging import Span, interleave, packed
from tests.consumers.web.conftest import eventful, open_group
from tests.curves import survey

CURVES = survey(260, odd_share=0.1)
CEPHEIDS = {"survey": "simulated", "var_class": "CEP", "band": "I"}


@pytest.fixture(scope="module")
def group(tmp_path_factory):
    with open_group(tmp_path_factory.mktemp("group"), [CURVES, *eventful()], min_population=50) as sites:
        yield sites


def paged(site, path, field, **given):
    first = site.get(path, page_size=7, **given)
    pages = [site.get(path, page_size=7, page=page, **given) for page in range(1, first["pages"] + 2)]
    found = [item for page in pages for item in page[field]]
    assert (len(found), pages[-1][field], first["missing"]) == (first["total"], [], None)
    return found


def test_pages_cut_from_parts_are_those_of_a_plain_sort_with_ties():
    rng = np.random.default_rng(0)
    parts = [np.sort(rng.integers(0, 9, size)).astype(float) for size in (0, 13, 40, 5)]
    plain = sorted((key, part, i) for part, keys in enumerate(parts) for i, key in enumerate(keys))
    for span in (Span.of_page(page, 7) for page in range(1, 11)):
        shares, order = interleave([packed(keys[: span.stop]) for keys in parts], span)
        queues = [iter(range(*share)) for share in shares]
        assert [(part, next(queues[part])) for part in order] == [item[1:] for item in plain[slice(*span)]]


def test_both_list_every_curve_once_as_export_does(group):
    table = joined([part_of(site.scorer.ranker) for site in group]).to_pylist()
    table = [row for row in table if row["var_class"] == "CEP"]
    shown = paged(group[0], "/api/stars", "stars", var_class="CEP")
    assert sorted(star["object_id"] for star in shown) == [curve.object_id for curve in CURVES]
    assert [star["percentile"] for star in shown] == [row["percentile"] for row in table]
    assert group[1].get("/api/stars", var_class="CEP", page=2, page_size=100)["stars"] == shown[100:200]


def test_both_show_the_whole_shortlist_best_first_and_all_events(group):
    lists = [site.scorer.ranker.shortlist for site in group]
    merits = {star.object_id: each.examinations.stars[star].merit for each in lists for star in each.standing}
    assert all(each.standing for each in lists)
    for site in group:
        entries = paged(site, "/api/shortlist", "entries")
        assert sorted(entry["object_id"] for entry in entries) == sorted(merits)
        assert [merits[entry["object_id"]] for entry in entries] == sorted(merits.values(), reverse=True)
        reason = entries[-1]["reason"]
        narrowed = [entry["object_id"] for entry in paged(site, "/api/shortlist", "entries", reason=reason)]
        assert narrowed == [entry["object_id"] for entry in entries if entry["reason"] == reason]
        assert site.get("/api/shortlist")["reasons"][reason] == len(narrowed)
        events = paged(site, "/api/events", "events")
        assert {event["object_id"] for event in events} == {"outburst", "fading", "step", "amplitude", "phase"}
        assert all(event["points"] for event in events)
        assert all(entry["object_id"] in site.get("/shortlist", page_size=99) for entry in entries[::9])
    assert all(site.scorer.ranker.events.last for site in group)


def test_a_walk_goes_on_at_the_other_worker_and_stars_like_one_come_from_both(group):
    entries = group[0].get("/api/shortlist", page_size=99)["entries"]
    pages = [group[page % 2].get("/api/shortlist", walk="w", page_size=5, page=page) for page in (1, 2, 3, 1)]
    names = [entry["object_id"] for entry in entries]
    assert [entry["object_id"] for page in pages for entry in page["entries"]] == names[:15] + names[:5]
    assert {page["total"] for page in pages} == {len(names)}
    first, second = (site.get("/api/like", survey="simulated", object_id=names[0], limit=20)["stars"] for site in group)
    like = [star["object_id"] for star in first]
    assert like == [star["object_id"] for star in second] and len(set(like) - {names[0]}) == 20
    assert first[0]["entry"]["reason"] == entries[0]["reason"]
    assert all({star.object_id for star in site.scorer.ranker.snapshot().examined} & set(like) for site in group)


def test_totals_figures_and_alerts_are_of_both(group):
    populations = [site.scorer.ranker.populations[tuple(CEPHEIDS.values())] for site in group]
    scores = np.sort(np.concatenate([each.rows.score[each.members.living] for each in populations]))
    for site in group:
        overview, detail = site.get("/api/populations"), site.get("/api/population", **CEPHEIDS)
        assert (overview["size"], overview["held"], overview["examined"], overview["partitions"]) == (
            270,
            270,
            265,
            [0, 1],
        )
        edges = np.log10(detail["histogram"]["edges"])
        plain = np.diff(np.searchsorted(np.log10(np.maximum(scores, 1e-300)), edges + 1e-9, "right"))
        assert detail["histogram"]["counts"] == plain.tolist()
        assert plain.sum() == sum(detail["statuses"].values()) == 260
        assert sum(detail["histogram"]["flagged"]) == sum(each.flagged for each in populations)
        assert [star["score"] for star in detail["matrix"]["stars"][:8]] == scores[:8].tolist()
        alerts = site.get("/api/alerts", limit=1000)
        assert {alert["object_id"] for alert in alerts} == {
            c.object_id for s in group for c in s.scorer.ranker.flags.last
        }


def test_a_star_is_the_same_at_both_and_its_likes_come_from_both(group):
    rows = [site.scorer.ranker.populations[tuple(CEPHEIDS.values())].rows for site in group]
    names, shapes = (np.concatenate([getattr(part, column) for part in rows]) for column in ("curve_id", "shape"))
    for at in (0, -1):
        first, second = (site.get("/api/star", **names[at].star_id._asdict()) for site in group)
        assert first == second
        best = np.argsort(-best_correlation(shapes, shapes[[at]]))[1:7]
        assert {one["star"]["object_id"] for one in first["similar"]} == {name.object_id for name in names[best]}
    submitted = [site.client.post("/api/score", content=encode_curve(CURVES[0])).json() for site in group]
    assert [each["similar"][0]["star"]["object_id"] for each in submitted] == [CURVES[0].object_id] * 2
    group[0].get("/api/star", 404, object_id="nobody")


@pytest.mark.parametrize("fault", ["restoring", "another worker at its address"])
def test_the_part_of_a_worker_that_does_not_answer_is_named(group, monkeypatch, request, fault):
    here, there = group
    if fault == "restoring":
        monkeypatch.setattr(there.scorer.health, "waiting_for", cause := "restoring")
    else:
        member, cause = here.members[1], "see --advertise"
        request.addfinalizer(lambda: here.members.__setitem__(1, member))
        here.members[1] = member._replace(url=here.url)
    words = "the stars of partitions 1 of 2 are missing: worker-1 is not"
    for path in ("/api/stars", "/api/shortlist", "/api/events", "/api/populations", "/api/alerts"):
        answer = here.client.get(path)
        assert words in answer.headers["Foldwatch-Missing"] and cause in answer.headers["Foldwatch-Missing"]
        assert path == "/api/alerts" or answer.json()["missing"] == answer.headers["Foldwatch-Missing"]
    assert here.get("/api/stars")["total"] == len(here.scorer.ranker.populations.by_curve)
    own, theirs = (next(iter(site.scorer.ranker.populations.by_curve))._asdict() for site in group)
    for path, given in {"/": {}, "/shortlist": {}, "/events": {}, "/population": CEPHEIDS, "/star": own}.items():
        assert words in here.get(path, **given)
    assert words in here.get("/api/star", 503, **theirs)["detail"]


def test_a_worker_that_is_not_ready_says_so_of_itself(group, monkeypatch):
    monkeypatch.setattr(group[0].scorer.health, "waiting_for", "restoring")
    assert group[0].get("/api/stars")["missing"] == "this worker may lack stars, as it is restoring"
