"""What the detector finds and what it lets pass, through `streamer.replay`."""

import csv
import json

import numpy as np
import pytest

import streamer
from consumers.cli import main
from streamer.messages.curves import encode_curve
from tests.curves import changed, survey
from tests.event_support import CHANGES, NOW, crowd, gist, one_of_each, seen_by, star, until
from tests.support import schema


def story(curves, since=NOW):
    return [(event.status, event.kind) for event in streamer.replay(curves, since).events]


@pytest.mark.parametrize("bands", ["r", "gr"])
def test_each_kind_is_one_event_that_is_raised_soon_and_ends_with_its_size(bands):
    events = streamer.replay(one_of_each(bands=bands), NOW).events
    sizes = {"outburst": -0.38, "fading": 0.3, "step": 0.07, "amplitude": -0.45, "phase": 0.06}
    for kind in CHANGES:
        raised, *updates, ended = (event for event in events if event.object_id == kind)
        assert [raised.status, *(e.status for e in updates), ended.status] == [
            "raised",
            *["updated"] * len(updates),
            "ended",
        ]
        assert NOW + 10 < raised.time < NOW + 16 and raised.onset == pytest.approx(NOW + 10, abs=2.5)
        assert (ended.kind, ended.episode_id) == (kind, raised.event_id)
        assert ended.size == pytest.approx(sizes[kind], rel=0.35)
        assert raised.points[-1].time == raised.time and {point.band for point in raised.points} == set(bands)
    for event in events:
        schema("event").validate(json.loads(event.encode()))


def test_a_large_step_is_first_a_fading_and_then_the_new_normal():
    curves = star(change=lambda days: (np.where(days < 70, 0.5, 0), 1, 0), nights=130)
    lives = [("raised", "fading"), ("updated", "step"), ("ended", "step")]
    assert story(curves) == [*lives, ("raised", "outburst"), *lives[1:]]


@pytest.mark.parametrize(
    ("change", "kind"),
    [
        (lambda days: (-3 * np.exp(-days / 12), 1, 0), "outburst"),
        (lambda days: (-0.4 * np.exp(-days / 10), 1, 0), "outburst"),
        (lambda days: (0, 1, 0.004 * days), "phase"),
        (lambda days: (0, 1, 0.45), "phase"),
        (lambda days: (0, 0, 0), "amplitude"),
    ],
    ids=["nova", "slow decline", "drift", "half a cycle", "pulsation stops"],
)
@pytest.mark.parametrize("bands", ["r", "gr"])
def test_a_long_or_violent_change_is_still_one_event(change, kind, bands):
    told = story(star(change=change, nights=130, bands=bands))
    assert [status for status, _ in told].count("raised") == 1 and told[-1] == ("ended", kind)


@pytest.mark.parametrize("size", [-5, -0.3, 0.3, 20])
def test_one_wild_point_is_no_event_even_at_the_loosest_setting(size):
    curves = star(nights=12)
    curves[0].mag[-5] += size
    assert not streamer.replay(curves, NOW, settings=streamer.Settings(event_false_alarm=0.002)).events


def test_bands_confirm_and_contradict_each_other():
    def delay(curves):
        return min((event.time for event in streamer.replay(curves, NOW).raised), default=np.inf)

    both, (_, calm) = star(change="fading", bands="gr"), star(bands="gr")
    assert delay(both) < delay(both[:1]) < delay([both[0], calm])


@pytest.mark.parametrize(
    ("period", "habit"),
    [
        (0.57, lambda days: (0, 1 + 0.3 * np.sin(days / 7), 0.04 * np.cos(days / 7))),
        (150.0, lambda days: (0.1 * np.sin(days / 70), 3 + 0.5 * np.sin(days / 110), 0.04 * np.sin(days / 90))),
        (2.37, lambda days: (0, 1, days * 3e-4)),
    ],
    ids=["Blazhko", "Mira", "period a little off"],
)
def test_a_stars_habits_are_not_news(period, habit):
    stars = [star(str(i), habit, seed=i, start=0, history=250, nights=200, period=period)[0] for i in range(10)]
    assert len(streamer.replay(stars, NOW)) <= 6, "in 2,000 visits"
    for curve in stars:
        curve.mag[-20:-16] -= 0.6
        told = streamer.replay([curve], NOW).events
        assert any(event.status != "ended" and 180 < event.time - NOW < 184 for event in told)


@pytest.mark.parametrize("use", ["takes over", "takes turns", "always there", "one a fortnight"])
def test_an_instrument_raises_nothing_and_hides_no_change(use):
    rng = np.random.default_rng(0)

    def seen(curve):
        turns, late = rng.integers(3, size=len(curve.time)), curve.time > NOW + 10
        which = {"takes over": late * 1, "takes turns": late * turns, "always there": turns}
        instrument = which.get(use, (curve.time - NOW + 400).astype(int) // 14)
        return seen_by(curve, instrument, rng.normal(0, 1 if "takes" in use else 0.2, 40), rng.uniform(0.7, 1.1, 40))

    calm = [seen(curve) for curve in crowd(100)]
    assert sum(len(streamer.replay([curve], NOW)) for curve in calm) <= 2
    assert sum(len(streamer.replay([changed(curve, instrument=None)], NOW)) for curve in calm) > 10 or "always" in use
    erupting = [seen(star(change="outburst", seed=seed, start=NOW + 43)[0]) for seed in range(20)]
    assert sum(story([curve])[:1] == [("raised", "outburst")] for curve in erupting) >= 18


def test_a_change_in_the_history_is_no_event_even_while_it_lasts():
    for since in (NOW + 15, NOW + 25, NOW + 60):
        assert story(star(change=lambda days: (0.4, 1, 0)), since) == []


def test_no_decision_uses_a_later_point():
    curves = one_of_each(bands="gr")
    whole = streamer.replay(curves, NOW).events
    for end in sorted({event.time for event in whole}):
        assert gist(streamer.replay(until(curves, end + 1e-6), NOW).events) == gist(e for e in whole if e.time <= end)


@pytest.mark.parametrize("scale", ["exposure", "night"])
def test_bad_nights_are_held_back_and_a_true_change_is_raised_after_them(scale):
    curves = [*crowd(40, nights=40), *star("true", lambda days: (-0.6 * (days < 9), 1, 0), nights=40)]
    for i, curve in enumerate(curves):
        curve.mag[(curve.time > NOW + 10) & (curve.time < NOW + 13)] -= 0.3
        if scale == "night":  # no two stars share an exposure; the phase that this costs is too small to see
            curve.time = curve.time + 0.003 * i
    found = streamer.replay(curves, NOW)
    assert [event.object_id for event in found.raised] == ["true"] and found.raised[0].time > NOW + 13
    assert found.held_back > 30
    assert len(streamer.replay(curves[:5], NOW)) == 5, "five stars are too few to blame the night"


def test_one_star_seen_often_is_not_a_bad_exposure():
    (curve,) = star(change=lambda days: (-0.3 * (days < 6), 1, 0))
    assert len(streamer.replay([changed(curve, time=curve.time / 1e5, period=curve.period / 1e5)], NOW / 1e5)) == 1


@pytest.mark.parametrize("rate", [1e-3, 2e-4])
def test_the_false_alarm_rate_is_as_set(rate):
    curves = survey(400, points=400, classes=("CEP", "RRL", "EB"), odd_share=0)
    found = streamer.replay(curves, 8400, settings=streamer.Settings(event_false_alarm=rate))
    assert rate / 3 < len(found) / found.points < rate * 1.5


def test_fluxes_and_curves_without_errors_serve_too():
    (curve,) = star(change="fading")
    flux = changed(curve, mag=None, mag_err=None, flux=10 ** (-0.4 * curve.mag))
    assert story([flux]) == story([changed(curve, mag_err=None)]) == [("raised", "fading"), ("ended", "fading")]


def test_unusable_curves_are_named_and_flat_ones_do_no_harm():
    (curve,) = star()
    folded = changed(curve, object_id="folded", time=None, phase=curve.time % 1)
    flat = changed(curve, object_id="flat", mag=np.full(len(curve.time), 15.0))
    found = streamer.replay([folded, changed(curve, period=None), flat], NOW)
    assert sorted(rejected[:2] for rejected in found.rejected) == [("folded", "missing_field"), ("star", "no_period")]
    assert not found.events and found.to_arrow().num_rows == 0
    with pytest.raises(streamer.FoldwatchError, match="since must be"):
        streamer.replay([], np.nan)


def test_the_command_writes_a_row_for_each_raised_event(tmp_path, capsys):
    stars, out = tmp_path / "stars.jsonl", tmp_path / "events.csv"
    stars.write_bytes(b"\n".join(map(encode_curve, one_of_each())))
    assert main(["replay", str(stars), "--since", str(NOW), "--out", str(out)]) == 0
    rows = list(csv.DictReader(out.read_text(encoding="utf-8").splitlines()))
    expected = [(event.object_id, event.time, event.kind) for event in streamer.replay(one_of_each(), NOW).raised]
    assert [(row["object_id"], float(row["time"]), row["kind"]) for row in rows] == expected
    assert gist(streamer.replay(stars, NOW).events) == gist(streamer.replay(one_of_each(), NOW).events)
    assert "5 events in 350 new points" in capsys.readouterr().out
    assert main(["replay", str(stars), "--since", "0", "--out", str(stars)]) == main(["replay", str(stars)]) == 1
    assert "--since is required" in capsys.readouterr().err
