import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from msgspec.structs import replace

from streamer.engine.snapshot import Member
from streamer.engine.table import table_of
from streamer.method.paper.centroid import best_correlation
from streamer.ranking import similarity_matrix
from streamer.report import details, listings, order, populations
from streamer.report.comparisons import class_plots
from streamer.report.paging import Span
from streamer.report.search import Query, search
from streamer.report.summaries import summary
from tests.curves import changed, sawtooth, survey
from tests.event_support import only

CURVES = survey(600, classes=("CEP", "EB"), odd_share=0.05)
STAR = CURVES[0].curve_id.star_id
BY_ID = {curve.object_id: curve for curve in CURVES}


@pytest.fixture(scope="module")
def ranker(ranked):
    return ranked(CURVES)


def star_detail(ranker, curve):
    snapshot = ranker.snapshot()
    (star,) = snapshot.stars([curve.curve_id.star_id]).values()
    return details.detail(snapshot, star, snapshot.members(star)[0])


def page_of(snapshot, page, size, **query):
    found = search(snapshot, Query(**query), Span.of_page(page, size))
    return replace(found, items=[summary(snapshot, member) for member in found.items])


def listed(snapshot, **query):
    return page_of(snapshot, 1, 1000, **query).items


@pytest.mark.parametrize("method", ["auto", "centroid", "exact"])
def test_the_pages_of_a_list_are_the_exported_table(ranked, method):
    ranker = ranked(CURVES, method=method, shortlist=False)
    snapshot, table = ranker.snapshot(), {row["object_id"]: row for row in table_of(ranker).to_pylist()}
    pages = [page_of(snapshot, page, 70) for page in range(1, 11)]
    shown = [star for page in pages for star in page.items]
    assert (pages[0].total, pages[-1].items) == (600, [])
    assert sorted(star.object_id for star in shown) == sorted(table)
    assert [star.percentile for star in shown] == [row["percentile"] for row in table.values()]
    for star in shown:
        row = table[star.object_id]
        assert (star.score, star.rank, star.diagnosis) == (row["score"], row["rank"], row["diagnosis"])


def test_equal_scores_are_neither_skipped_nor_repeated_between_pages(ranked):
    snapshot = ranked([sawtooth(f"twin {i}") for i in range(50)], method="aligned").snapshot()
    pages = [page_of(snapshot, page, 7) for page in range(1, 9)]
    assert len({star.object_id for page in pages for star in page.items}) == 50


def test_filters_keep_exactly_the_stars_that_match(ranker):
    snapshot = ranker.snapshot()
    everyone = listed(snapshot)
    name = everyone[0].diagnosis
    cases = [
        ({"status": "flagged"}, lambda star: star.status == "flagged"),
        ({"diagnosis": name}, lambda star: star.diagnosis == name),
        ({"text": "sim-00001"}, lambda star: star.object_id.startswith("SIM-00001")),
        ({"population": (None, "EB", "I"), "text": "7"}, lambda star: star.var_class == "EB" and "7" in star.object_id),
    ]
    for query, holds in cases:
        assert listed(snapshot, **query) == list(filter(holds, everyone)) != []
    assert listed(snapshot, status="unflagged", diagnosis=name) == []


def test_a_whole_id_comes_before_those_that_contain_it(ranked):
    snapshot = ranked([sawtooth(f"V{i}", i) for i in range(20)], method="aligned").snapshot()
    pages = [page_of(snapshot, page, 4, text="v1") for page in (1, 2, 3)]
    first, *others = (star for page in pages for star in page.items)
    assert (first.object_id, pages[0].total) == ("V1", 11)
    assert others == [star for star in listed(snapshot) if len(star.object_id) == 3]


def test_a_search_by_id_follows_curves_that_come_go_and_are_replaced(ranked):
    ranker = ranked([sawtooth(f"Straße {i}", i) for i in range(12)], method="aligned", shortlist=False)
    before = ranker.snapshot()
    for turn in range(8):
        ranker.process([sawtooth(f"Straße {i}", 99 + turn) for i in range(turn, turn + 12)])
        ranker.remove([sawtooth(f"Straße {turn}").curve_id])
        for snapshot in (ranker.snapshot(), before):
            expected = [star for star in listed(snapshot) if "e 1" in star.object_id]
            assert listed(snapshot, text="SSE 1") == expected != []


def test_a_long_lists_order_is_kept_until_it_is_old_or_a_verdict_comes(ranked, monkeypatch):
    ranker, sorts, clock = ranked([]), [], SimpleNamespace(monotonic=lambda: 0, thread_time=itertools.count().__next__)
    monkeypatch.setattr(order, "time", clock)

    def sort(_):
        sorts.append(clock.monotonic())
        return [order.Row(0.0, STAR, None, "CEP", "blend")] * 2000

    for now in (0, 49, 51, 52, 53):
        clock.monotonic = lambda now=now: now
        if now == 53:
            ranker.verdicts.adopt({})
        assert order.order_of(ranker.snapshot(), sort).counts == {"blend": 2000}
    assert sorts == [0, 51, 53]


def test_a_listed_stars_plots_follow_its_points(ranked):
    ranker = ranked(CURVES)

    def plotted():
        found = listings.shortlist(ranker.snapshot(), order.Filter(), Span(0, 99)).items
        return {entry.object_id: len(plots[0].series[0].x) for entry, plots in found}

    name, count = next(iter(plotted().items()))
    ranker.process([only(BY_ID[name], slice(3, None))])
    assert plotted()[name] == count - 3


def test_the_figures_of_a_population_account_for_its_stars(ranker):
    snapshot = ranker.snapshot()
    for population in snapshot.populations.values():
        detail = populations.detail([populations.detail_part(snapshot, population)], ranker.settings)
        summary, histogram, matrix = detail.population, detail.histogram, detail.matrix
        assert sum(histogram.counts) == sum(detail.statuses.values()) == summary.size
        assert sum(histogram.flagged) == sum(detail.diagnoses.values()) == summary.flagged > 0
        assert histogram.edges[0] <= summary.threshold < histogram.edges[-1]
        assert [star.rank for star in matrix.stars[: matrix.oddest]] == list(range(1, 9))
        assert len({star.object_id for star in matrix.stars}) == 80
        direct = similarity_matrix(BY_ID[star.object_id] for star in matrix.stars)
        np.testing.assert_allclose(matrix.similarity, direct, atol=1e-3)  # it is rounded to three places


def test_points_lie_on_the_class_average_whatever_their_universal_phase(ranked):
    plain = [sawtooth(f"plain {seed}", seed) for seed in range(30)]
    dipped = sawtooth("dipped", 99, points=600)
    dipped.mag[np.abs(dipped.time / dipped.period % 1 - 0.6) < 0.03] += 0.7  # now the faintest part of the cycle
    misses = {}
    for method in ("aligned", "centroid"):
        fold = star_detail(ranked([*plain, dipped], method=method), dipped).fold
        at = np.rint(256 * np.array(fold.phase)).astype(int) % 256
        assert np.median(np.abs(fold.mag - np.array(fold.smooth)[at])) < 0.02
        misses[method] = np.median(np.abs(fold.mag - np.array(fold.average)[at]))
    assert misses["aligned"] < 0.1 < misses["centroid"]  # the latter is shown as it was scored


def test_a_wrong_period_is_refolded_at_the_suggested_one(ranked):
    doubled = changed(sawtooth("doubled", 99, points=400), period=6.42)
    detail = star_detail(ranked([*(sawtooth(f"plain {seed}", seed) for seed in range(120)), doubled]), doubled)
    assert detail.refolded.period == detail.reason.suggested_period == pytest.approx(3.21, rel=1e-3)
    assert np.corrcoef(detail.refolded.smooth, detail.refolded.average)[0, 1] > 0.99


def plots_for(ranker, curve, **finding):
    """Those of the class, had the star been listed for this."""
    snapshot = ranker.snapshot()
    (star,) = snapshot.stars([curve.curve_id.star_id]).values()
    entry = SimpleNamespace(**{"phenomenon": "", "evidence": {}, "period": curve.period} | finding)
    return {plot.title: plot.series for plot in class_plots(snapshot, star._replace(entry=entry))}


def test_a_blend_is_drawn_against_the_true_brightness_and_amplitude_of_its_class(ranked):
    plain = [sawtooth(f"plain {seed}", seed, band="I") for seed in range(30)]
    blend = changed(plain[0], object_id="blend", mag=14 + (plain[0].mag - 15) / 3)
    bluer = [changed(c, band="V", time=c.time[9:], mag=1.5 * c.mag[9:], mag_err=None) for c in (*plain, blend)]
    plots = plots_for(ranked([*plain, blend, *bluer], shortlist=False), blend, reason="blend")
    points, usual = plots["At its true brightness"]
    assert usual.y.mean() - points.y.mean() == pytest.approx(1, abs=0.03)
    assert usual.y.std() / points.y.std() == pytest.approx(3, rel=0.1)
    star, peers = plots["Magnitude against amplitude"]
    assert star.x < peers.x.min() / 2 and star.y < peers.y.min() - 0.9
    _, peers = plots["Amplitude in V against that in I"]
    assert peers.y / peers.x == pytest.approx(1.5, rel=0.05) and len(peers.x) > 5


def test_a_wrong_class_is_drawn_against_both_classes(ranked):
    misfiled = changed(
        next(curve for curve in CURVES if curve.var_class == "EB"), object_id="misfiled", var_class="CEP"
    )
    plots = plots_for(ranked([*CURVES, misfiled], shortlist=False), misfiled, reason="wrong_class", other_class="EB")
    points, *lines = plots["Under the class averages"]
    misses = {line.label: np.std(points.y - np.interp(points.x, line.x, line.y, period=1)) for line in lines}
    assert misses["EB"] < 0.7 * misses["CEP"]
    assert [series.label for series in plots["Amplitude against log period"]] == ["this star", "CEP", "EB"]


def test_the_most_similar_stars_are_those_of_a_plain_search(ranker):
    detail = star_detail(ranker, CURVES[0])
    population = ranker.populations.by_curve[CURVES[0].curve_id]
    shapes = population.rows.shape.astype(float) / 2000
    own = shapes[population.members.row_of[CURVES[0].curve_id]]
    best = np.max([shapes @ np.roll(own, lag) for lag in range(256)], axis=0) / 256
    expected = np.argsort(-best)[1:7]
    assert [neighbour.star.curve_id for neighbour in detail.similar] == population.rows.curve_id[expected].tolist()
    for neighbour, correlation in zip(detail.similar, best[expected], strict=True):
        assert neighbour.correlation == pytest.approx(correlation, abs=1e-4)
        assert np.corrcoef(neighbour.shape, detail.fold.smooth)[0, 1] == pytest.approx(correlation, abs=1e-3)


def test_comparing_a_fifth_finds_nearly_all_of_the_most_similar(ranked, monkeypatch):
    binaries = survey(1500, points=60, classes=("EB",), odd_share=0.05)
    snapshot = ranked(binaries, method="aligned", shortlist=False).snapshot()
    (population,) = snapshot.populations.values()
    monkeypatch.setattr(details, "_MOST_COMPARED", 300)
    found = []
    for position in np.argsort(population.rows.score)[[*range(20), *range(20, 1500, 74)]]:
        detail = details.similar_to(snapshot, details.Likeness.of(Member(population, position)))
        best = np.argsort(-best_correlation(population.rows.shape, population.rows.shape[[position]]))[1:7]
        found += [
            star in [neighbour.star.curve_id for neighbour in detail.best] for star in population.rows.curve_id[best]
        ]
        assert detail.compared <= 300
    assert np.mean(found) > 0.9


def test_a_submitted_curve_stands_where_it_would_as_a_member(ranked):
    curves = survey(400, odd_share=0.05)
    whole = {star.object_id: star for star in listed(ranked(curves, method="aligned").snapshot())}
    for name in (next(iter(whole)), list(whole)[200]):
        others = ranked([curve for curve in curves if curve.object_id != name], method="aligned")
        verdict, _ = details.assess(others.snapshot(), next(curve for curve in curves if curve.object_id == name))
        assert verdict.score == pytest.approx(whole[name].score, abs=1e-5)
        odder = sum(star.score <= verdict.score for star in listed(others.snapshot()))
        assert verdict.percentile == pytest.approx(100 * (odder + 1) / 399)  # it counts itself
        assert verdict.would_be_flagged == (whole[name].status == "flagged")
