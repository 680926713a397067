import numpy as np
import pytest

from streamer.curve import StarId
from streamer.engine.audit import Audit, adopt
from streamer.engine.point_store import TemporaryPointStore
from streamer.engine.ranker import Ranker
from streamer.engine.table import table_of
from streamer.engine.versions import Arrival, Version
from streamer.method.paper.centroid import Centroid
from streamer.settings import Settings
from tests.curves import changed, judged, sawtooth, shapes, survey

STARS = survey(400, seed=3)


def new_ranker(method="aligned", **settings):
    return Ranker(Settings(method=method, **settings), TemporaryPointStore())


def stream(ranker, curves, batch=50):
    alerts = []
    for start in range(0, len(curves), batch):
        alerts += judged(ranker, curves[start : start + batch])
    return alerts


def only(ranker):
    (population,) = ranker.populations.values()
    return population


def audit(ranker):
    adopt(Audit(only(ranker)).run(), only(ranker), ranker.points)
    alerts = []
    while only(ranker).audit_adopted:
        alerts += judged(ranker)
    return alerts


def flagged(ranker):
    return {row["object_id"] for row in table_of(ranker).to_pylist() if row["flagged"]}


def typical(name):
    made = shapes(STARS)
    return changed(STARS[Centroid.of(made).align(made)[0].argmax()], object_id=name)


def noise(name, seed=0, **fields):
    curve = sawtooth(name, seed, survey=STARS[0].survey, band=STARS[0].band, **fields)
    return changed(curve, mag=np.random.default_rng(seed).permutation(curve.mag))


def test_a_young_population_is_silent_and_its_members_are_judged_when_it_comes_of_age():
    ranker = new_ranker()
    assert stream(ranker, [noise("early"), *STARS[:98]], batch=7) == []
    alerts = stream(ranker, STARS[98:99])
    assert len(alerts) == 5
    assert (alerts[0].object_id, alerts[0].status, alerts[0].population_size) == ("early", "flagged", 100)


def test_a_newer_curve_replaces_the_older_in_the_centroid_and_ends_its_flag():
    ranker = new_ranker()
    stream(ranker, STARS[1:])
    name = STARS[0].object_id
    raised = [alert for alert in stream(ranker, [noise(name)]) if alert.object_id == name]
    assert stream(ranker, [noise(name, seed=1)]) == []  # still odd, so there is no news
    ended = [alert for alert in stream(ranker, [typical(name)]) if alert.object_id == name]
    assert [(alert.status, alert.sequence) for alert in raised + ended] == [("flagged", 1), ("retracted", 2)]
    assert ended[0].diagnosis == raised[0].diagnosis
    assert only(ranker).centroid == Centroid.of(shapes([typical(name), *STARS[1:]]))


def test_within_one_batch_the_last_usable_curve_of_a_star_wins():
    ranker = new_ranker()
    first, second = sawtooth("a", 1), sawtooth("a", 2)
    receipt = ranker.process([first, second, changed(second, mag=np.full(200, 15.0))])
    assert {position: problem.reason for position, problem in receipt.refused.items()} == {2: "constant"}
    assert only(ranker).centroid == Centroid.of(shapes([second]))


@pytest.mark.parametrize("method", ["aligned", "auto"])
def test_the_same_curves_again_and_again_change_nothing(method):
    ranker = new_ranker(method)
    stream(ranker, STARS)
    audit(ranker)
    ranker.close()
    ranker.outbox.collect()
    before = table_of(ranker)
    for _ in range(3):
        assert stream(ranker, STARS[::-1], batch=33) == []
    ranker.close()
    assert ranker.outbox.collect() == []
    assert table_of(ranker).to_pydict()["score"] == pytest.approx(before.to_pydict()["score"], rel=1e-6)
    assert len(only(ranker).rows) < 2 * len(STARS)  # replaced rows are let go


def test_a_star_that_changes_class_is_retracted_in_the_old_one_and_counted_once():
    ranker = new_ranker()
    stream(ranker, [*STARS, noise("mover")])
    (alert,) = stream(ranker, [noise("mover", var_class="LPV")])
    assert (alert.status, alert.var_class) == ("retracted", "CEP")
    assert {key.var_class: population.size for key, population in ranker.populations.items()} == {"CEP": 400, "LPV": 1}


def test_flags_are_reviewed_as_the_population_changes():
    ranker = new_ranker()
    stream(ranker, STARS)
    before = flagged(ranker)
    alerts = stream(ranker, [noise(f"noise-{seed}", seed) for seed in range(40)], batch=10)
    assert len(before & {alert.object_id for alert in alerts if alert.status == "retracted"}) > len(before) / 2
    assert len(flagged(ranker)) <= 0.0625 * 440


def test_a_star_on_the_threshold_does_not_flap():
    ranker = new_ranker()
    stream(ranker, STARS)
    ranker.close()
    by_rank = {curve.object_id: curve for curve in STARS}
    inside, outside = (by_rank[table_of(ranker)["object_id"][rank].as_py()] for rank in (17, 21))
    wavering = [changed(curve, object_id="edge") for curve in [inside, outside] * 20]
    assert [alert.status for alert in stream(ranker, wavering, batch=1) if alert.object_id == "edge"] == ["flagged"]


def test_populations_follow_the_grouping_and_their_number_is_limited():
    curves = [sawtooth("a", band="g"), sawtooth("a", band="r"), sawtooth("b", band="i"), sawtooth("c", band="g")]
    limited = new_ranker(max_populations=2)
    assert {i: problem.reason for i, problem in limited.process(curves).refused.items()} == {2: "too_many_populations"}
    merged = new_ranker(group_by=("var_class",))
    merged.process(curves)
    assert only(merged).size == 4


@pytest.mark.parametrize("together", [True, False])
@pytest.mark.parametrize(
    ("older", "newer"),
    [(Version(100, 1, 50), newer) for newer in (Version(101, 0, 3), Version(100, 1, 51), Version(90, 1, 51))],
)
def test_the_newer_copy_of_a_curve_wins_whichever_comes_first(older, newer, together):
    copies = [(sawtooth("a", 1), Arrival(0, older)), (sawtooth("a", 2), Arrival(0, newer))]
    for order, stale in ((copies, 0), (copies[::-1], 1)):
        ranker = new_ranker()
        batches = [order] if together else [order[:1], order[1:]]
        receipts = [ranker.process(*zip(*batch, strict=True)) for batch in batches]
        assert only(ranker).centroid == Centroid.of(shapes([sawtooth("a", 2)]))
        assert (receipts[-1].stale, receipts[-1].split) == (stale, older.partition != newer.partition)


def test_within_a_partition_the_order_of_writing_beats_a_slow_clock():
    assert Version(90, 1, 51).supersedes(Version(100, 1, 50))
    assert not Version(90, 2, 51).supersedes(Version(100, 1, 50))


def test_a_sparse_curve_is_rejected_and_kept_for_its_star_until_it_can_be_ranked():
    ranker, star = new_ranker(), StarId("", "a")

    def bands():
        places = ranker.populations.curves_of(star)
        return [(p.rows.curve_id[i].band, p.rows.n_points[i], p is ranker.populations.sparse) for p, i in places]

    curves = [sawtooth("a", band="I"), sawtooth("a", band="V", points=12), sawtooth("a", band="B", points=3)]
    assert [problem.reason for problem in ranker.process(curves).refused.values()] == ["too_few_points"] * 2
    assert bands() == [("I", 200, False), ("V", 12, True)]
    assert len(table_of(ranker)) == 1
    ranker.process([sawtooth("a", band="V", points=15), sawtooth("a", band="I", points=10)])
    assert bands() == [("I", 200, False), ("V", 15, True)]
    ranker.process([sawtooth("a", band="V", points=30)])
    assert bands() == [("I", 200, False), ("V", 30, False)]
    assert not len(ranker.populations.sparse.members)


def test_a_large_rescoring_is_spread_over_turns_and_ends_as_a_settled_one(monkeypatch):
    monkeypatch.setattr("streamer.engine.population._CHUNK", 16)
    ranker = new_ranker("auto")
    stream(ranker, STARS)
    population = only(ranker)
    population.rescore()
    turns = 0
    while population.busy:
        population.maintain(effort=32)
        turns += 1
    assert turns > 10
    stepwise = population.rows.score.copy()
    population.settle()
    assert stepwise == pytest.approx(population.rows.score, rel=1e-6)


def test_a_second_core_changes_no_score(monkeypatch):
    scores = []
    for cores in (1, 2):
        monkeypatch.setattr("streamer.engine.cores.usable_cores", lambda cores=cores: cores)
        ranker = new_ranker("auto")
        stream(ranker, STARS, batch=len(STARS))
        scores.append(only(ranker).rows.score)
    assert scores[1] == pytest.approx(scores[0], rel=1e-6)


class TestAudit:
    def test_its_verdicts_come_a_few_a_turn_and_the_oddest_first(self):
        ranker = new_ranker()
        stream(ranker, STARS)
        adopt(Audit(only(ranker)).run(), only(ranker), ranker.points)
        turns = [[a.percentile for a in judged(ranker) if a.status == "confirmed"] for _ in range(6)]
        assert [len(turn) for turn in turns[:2]] == [8, 8]
        assert sum(map(len, turns)) == len(flagged(ranker)) > 16
        assert max(turns[0]) < min(turns[1])

    def test_it_confirms_retracts_and_finds_what_the_fast_path_missed(self):
        ranker = new_ranker("centroid")
        stream(ranker, STARS)
        before = flagged(ranker)
        alerts = audit(ranker)
        table = table_of(ranker).sort_by("exact_score")
        oddest = set(table["object_id"].to_pylist()[:20])
        said = {name: [a.status for a in alerts if a.object_id == name] for name in before | oddest}
        assert before - oddest and oddest - before and before & oddest
        assert all(said[name] == ["confirmed"] for name in before & oddest)
        assert all(said[name] == ["retracted"] for name in before - oddest)
        assert {tuple(said[name]) for name in oddest - before} <= {("flagged", "confirmed"), ()}
        assert len(flagged(ranker) ^ oddest) <= 1  # a star that was retracted before must clear the band
        assert {alert.source for alert in alerts} == {"audit"}

    def test_a_star_that_was_updated_meanwhile_is_not_judged_on_its_old_curve(self):
        ranker = new_ranker()
        stream(ranker, [*STARS, noise("mended")])
        snapshot = Audit(only(ranker))
        stream(ranker, [typical("mended"), *STARS[:150]])
        adopt(snapshot.run(), only(ranker), ranker.points)
        assert "mended" not in {alert.object_id for alert in judged(ranker)}
        row = next(row for row in table_of(ranker).to_pylist() if row["object_id"] == "mended")
        assert (row["exact_score"], row["flagged"]) == (None, False)

    def test_the_two_paths_do_not_undo_each_other_as_curves_grow(self):
        ranker = new_ranker("aligned")
        stream(ranker, STARS)
        overruled = {alert.object_id for alert in audit(ranker) if alert.status != "confirmed"}
        assert overruled
        later = []
        for step in range(1, 5):
            later += stream(ranker, [changed(curve, mag=curve.mag + step) for curve in STARS])
            assert only(ranker).unaudited == len(STARS)
            later += audit(ranker)
        assert later == []

    def test_it_rebuilds_the_centroid(self):
        ranker = new_ranker()
        stream(ranker, STARS)
        only(ranker).add_sums(0, Centroid(0, np.full((3, 256), 12345)))
        snapshot = Audit(only(ranker))
        stream(ranker, [noise("late")])
        adopt(snapshot.run(), only(ranker), ranker.points)
        assert only(ranker).centroid == Centroid.of(shapes([*STARS, noise("late")]))

    def test_a_large_population_is_audited_in_subsets(self):
        scores = {}
        for limit in (400, 399):
            ranker = new_ranker(exact_limit=limit, subset_size=100)
            stream(ranker, STARS)
            scores[limit] = Audit(only(ranker)).run().exact_scores
        assert 0 < np.abs(scores[400] - scores[399]).max() < 0.02
