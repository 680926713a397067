"""Events from curves that grow, in the scorer and its store, with no broker."""

from contextlib import closing

import numpy as np
import pytest

import streamer
from consumers.runtime.health import Health
from consumers.scorer.scorer import Scorer
from consumers.scorer.settings import Auditing
from streamer.curve import StarId
from streamer.engine.point_store import TemporaryPointStore
from streamer.engine.ranker import Ranker
from streamer.engine.versions import Arrival, Version
from streamer.messages.events import Event
from streamer.method.events import watch
from streamer.settings import Settings
from streamer.store.curve_store import CurveStore
from tests.curves import changed, messages
from tests.event_support import NOW, crowd, exposures, gist, one_of_each, only, seen_by, star, until

SETTINGS = Settings(method="aligned")
ERUPTED = NOW + 14  # by when the simulated outburst is raised


@pytest.fixture
def ranker():
    return Ranker(SETTINGS, TemporaryPointStore())


@pytest.fixture
def scorer(tmp_path):
    with closing(CurveStore(tmp_path / "stars.duckdb")) as store:
        yield Scorer(store, SETTINGS, Auditing(audit_cpu=0), Health())


def events_of(ranker, *batches):
    for batch in batches:
        ranker.process(batch)
    return [notice for notice in ranker.outbox.collect() if isinstance(notice, Event)]


def story(events):
    return [(event.status, event.kind) for event in events]


def mixed():
    """With a band that begins late, and is too short to be ranked at first; and with a new camera."""
    early, late = star("late band", "fading", bands="gr", start=NOW + 30, nights=50)
    (cameras,) = star("cameras", "fading", start=NOW + 25, nights=50)
    cameras = seen_by(cameras, (cameras.time > NOW + 5) * 1, [0, 0.3])
    return [*one_of_each(bands="gr", nights=50), early, only(late, slice(110, None)), cameras]


@pytest.mark.parametrize("arrival", ["each exposure", "each week", "all at once", "in one batch", "forgetful"])
def test_the_stream_raises_what_a_replay_does(ranker, arrival, monkeypatch):
    curves = mixed()
    later = {
        "each week": (until(curves, NOW + day) for day in range(7, 57, 7)),
        "all at once": [curves],
    }.get(arrival, exposures(curves))
    batches = [until(curves, NOW), *later]
    if arrival == "in one batch":
        batches = [[curve for batch in batches for curve in batch]]
    if arrival == "forgetful":
        monkeypatch.setattr(watch.Watch, "extend", lambda *_: None)
    streamed, replayed = events_of(ranker, *batches), streamer.replay(curves, NOW)
    assert gist(streamed) == gist(replayed.events) and len(replayed) == 7
    assert {e.event_id: e.points for e in streamed} == {e.event_id: e.points for e in replayed.events}


def test_a_new_point_costs_one_step_and_a_first_sight_none(ranker, monkeypatch):
    steps, follow = [], watch.follow
    monkeypatch.setattr(watch, "follow", lambda *given: steps.append(len(given[5]) - given[6]) or follow(*given))
    curves = star(bands="gr", nights=5)
    events_of(ranker, until(curves, NOW), until(curves, NOW))
    assert steps == []
    events_of(ranker, *exposures(curves))
    assert steps == [241, *[1] * 9]


def test_a_long_curves_forecast_is_prepared_in_quiet_and_outlasts_a_reload(scorer, monkeypatch):
    curves = [*star("long", "outburst", history=300), *star("short")]
    scorer.store.write(scorer.score(messages(until(curves, NOW))).changes)
    while scorer.ranker.prepare_forecasts():
        pass
    assert [StarId("simulated", name) in scorer.store.watches for name in ("long", "short")] == [True, False]
    expected = streamer.replay(curves[:1], NOW).events
    scorer.reload()
    monkeypatch.setattr(watch.Watch, "replay", None)
    notices = [stored.notice for stored in scorer.score(messages(curves[:1])).changes.notices]
    assert gist(notice for notice in notices if isinstance(notice, Event)) == gist(expected) != []
    scorer.ranker.remove([curves[0].curve_id])
    assert StarId("simulated", "long") not in scorer.store.watches


def test_an_open_event_follows_its_star_and_is_told_again_when_it_has_grown_much(ranker):
    curves = star(change=lambda days: (-np.interp(days, [0, 2, 14, 40], [0.25, 0.3, 2.5, 0]), 1, 0), nights=90)
    told = events_of(ranker, until(curves, NOW))
    for batch in exposures(curves):
        told += events_of(ranker, batch)
        if (days := batch[0].time[-1] - NOW - 10) > 2 and told[-1].status != "ended":
            (now,) = ranker.snapshot().events.values()
            assert (now.points[-1].time, now.episode_id) == (batch[0].time[-1], told[0].event_id)
            assert -now.size == pytest.approx(np.interp(days, [2, 14], [0.3, 2.5]), abs=0.15)
            assert -told[-1].size > -now.size - 0.6
            assert days < 22 or "its latest point is" in now.explanation
    assert (told[0].size, told[-1].size) == pytest.approx((-0.27, -2.5), abs=0.1)
    assert (told[-1].status, told[-1].kind) == ("ended", "outburst") and len(told) < 12


@pytest.mark.parametrize("withdrawn", [False, True])
@pytest.mark.parametrize("count", [1, 2, 6])
@pytest.mark.parametrize("night", [2, 13, 19, 20, 21, 30])
def test_points_dated_in_the_future_do_not_turn_events_off(ranker, night, count, withdrawn):
    (curve,) = star(change=lambda days: (-0.4 * (days % 40 < 4), 1, 0))

    def with_future(curve):
        future = {"time": NOW + 3000 + np.arange(count), "mag": [13.0] * count, "mag_err": [0.02] * count}
        return changed(curve, **{name: np.r_[getattr(curve, name), more] for name, more in future.items()})

    before = [until([curve], NOW), *exposures([curve], end=NOW + night)]
    after = [[each if withdrawn else with_future(each)] for (each,) in exposures([curve], NOW + night)]
    told = events_of(ranker, *before, [with_future(before[-1][0])], *after)
    raised = [event.time - NOW for event in told if event.status == "raised" and event.time < NOW + 100]
    assert raised == pytest.approx([11.5, 51.5], abs=1.5) and told[-1].status == "ended"


def test_times_that_are_rounded_anew_are_still_known(ranker):
    (curve,) = star(change="outburst")
    (history,) = until([changed(curve, time=curve.time + 4e-7)], NOW)
    assert gist(events_of(ranker, [history], [curve])) == gist(streamer.replay([curve], NOW).events)


def test_fluxes_and_curves_that_are_cut_at_their_start_raise_the_same(ranker):
    (curve,) = star(change="outburst", nights=40)

    def as_flux(curve):
        flux = 10 ** (-0.4 * curve.mag)
        return changed(
            curve, object_id="flux", mag=None, mag_err=None, flux=flux, flux_err=flux * curve.mag_err / 1.0857
        )

    grown = [until([curve], NOW), *exposures([curve])]
    events = events_of(ranker, *([as_flux(each), only(each, slice(-120, None))] for (each,) in grown))
    expected = [(event.status, event.kind, event.time) for event in streamer.replay([curve], NOW).events]
    for name in ("flux", "star"):
        assert [(e.status, e.kind, e.time) for e in events if e.object_id == name] == expected != []


def test_a_history_raises_nothing_however_it_comes():
    (curve,) = until(star(change="outburst"), ERUPTED)
    (other,) = star(seed=1, nights=0)
    ways = {
        "first sight, and again": [curve, curve],
        "a seeding": [only(curve, [-9, -8, -7, -6, -5, -1]), curve],
        "a new period": [changed(curve, period=2.9), curve, changed(curve, period=2 * curve.period)],
        "a new calibration": [curve, changed(curve, mag=curve.mag + 0.3)],
        "another history": [changed(other, time=other.time + 0.3), curve],
        "old points that come late": [only(curve, np.r_[:40, 60 : len(curve.time)]), curve],
    }
    for way, copies in ways.items():
        assert events_of(Ranker(SETTINGS, TemporaryPointStore()), *([copy] for copy in copies)) == [], way


def test_a_silent_replay_raises_nothing_and_the_star_is_watched_from_there(ranker):
    curves = star(change=lambda days: (-0.4 * (days % 40 < 4), 1, 0))
    events_of(ranker, until(curves, NOW), until(curves, NOW + 2))
    ranker.process(until(curves, NOW + 30), silent=True)
    assert [event.time // 10 for event in events_of(ranker, curves) if event.status == "raised"] == [(NOW + 50) // 10]


@pytest.mark.parametrize(("change", "expected"), [(None, []), ("outburst", ["raised", "ended"])])
def test_points_that_come_late_twice_or_not_at_all_change_nothing(ranker, change, expected):
    rng, curves = np.random.default_rng(0), star(change=change, bands="gr", nights=50)
    batches = [until(curves, NOW)]
    for night in range(1, 51):
        for curve in rng.permutation(until(curves, NOW + night)):
            count = len(curve.time)
            kept = np.delete(np.arange(count), rng.integers([0, count - 3], count))  # withdrawn, or yet to come
            batches += [[only(curve, rng.permutation(np.r_[kept, kept[-2:]]))]] * rng.integers(1, 3)
    assert [event.status for event in events_of(ranker, *batches) if event.status != "updated"] == expected


def test_an_event_ends_when_its_points_are_withdrawn(ranker):
    (curve,) = star(change=lambda days: (-0.4 * (days < 4), 1, 0))
    assert story(events_of(ranker, until([curve], NOW), until([curve], ERUPTED))) == [("raised", "outburst")]
    (mended,) = until([only(curve, (curve.time < NOW + 10) | (curve.time > ERUPTED))], ERUPTED + 1)
    assert story(events_of(ranker, [mended])) == [("ended", "outburst")]


def test_deleting_a_stars_last_curve_ends_its_event(ranker):
    curves = star(change="outburst", bands="gr")
    (raised,) = events_of(ranker, until(curves, NOW), until(curves, ERUPTED))
    later = Arrival(0, Version(2**50, 0, 1))
    assert ranker.delete(curves[0].curve_id, later) == 1 and events_of(ranker) == []
    assert ranker.delete(StarId("simulated", "star"), later) == 1
    (ended,) = events_of(ranker)
    assert (ended.status, ended.sequence, ended.episode_id) == ("ended", 2, raised.event_id)


def test_a_rate_of_zero_turns_events_off():
    ranker, curves = Ranker(Settings(method="aligned", event_false_alarm=0), TemporaryPointStore()), one_of_each()
    assert events_of(ranker, until(curves, NOW), curves) == []


def test_a_scorer_that_starts_again_each_night_loses_and_repeats_nothing(scorer):
    curves = one_of_each(bands="gr", nights=36)
    for night in range(0, 37, 2):
        scorer.store.write(scorer.score(messages(until(curves, NOW + night))).changes)
        scorer.score(messages(until(curves, NOW + night + 3)))  # a turn that is never committed
        scorer.reload()
    assert gist(scorer.store.latest(Event, 100)) == gist(streamer.replay(curves, NOW).events) != []


def test_bad_nights_are_held_back_and_counted_though_their_stars_come_a_few_at_a_time(scorer):
    curves = [*crowd(40, nights=18), *star("true", lambda days: (-0.6, 1, 0), nights=18)]
    for curve in curves:
        curve.mag[(curve.time > NOW + 10) & (curve.time < NOW + 13)] -= 0.3
    for batch in [until(curves, NOW + 8), *exposures(curves, NOW + 8)]:
        for start in range(0, len(batch), 14):
            scorer.count(outcome := scorer.score(messages(batch[start : start + 14])))
            scorer.store.write(outcome.changes)
    assert [event.object_id for event in scorer.store.latest(Event, 100)] == ["true"]
    count = scorer.metrics.registry.get_sample_value
    assert count("foldwatch_events_total", {"status": "raised", "kind": "outburst"}) == 1
    assert count("foldwatch_bad_exposures_total", {"scale": "exposure"}) == 3
    assert count("foldwatch_new_points_total") == 41 * 10 and count("foldwatch_held_events_total") == 41
