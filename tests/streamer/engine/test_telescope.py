"""Simulated surveys in which the telescope changes, and a few stars do too."""

import re

import numpy as np
import pytest

import streamer
from consumers.cli import main
from streamer.engine.aggregate_messages import decode_aggregate, encode_aggregate
from streamer.engine.jobs import examination_of
from streamer.engine.point_store import TemporaryPointStore
from streamer.engine.ranker import Ranker
from streamer.engine.versions import Arrival, Version
from streamer.messages.curves import encode_curve
from streamer.report import listings
from streamer.settings import Settings
from tests.curves import changed
from tests.evidence_support import nights, observed, sawtooth

MONTH, SIDEREAL_DAY, START = 29.530589, 0.9972696, 58000
SETTINGS = Settings(method="aligned")
REAL = {"mode": "second_mode", "drift": "drifting_mean"}


def star(name, rng, more=np.zeros_like):
    """`more` is a function of the time in days."""
    period, time = rng.uniform(0.45, 0.7), START + nights(rng, 150)
    curve = observed(rng, sawtooth, period, time, mean=rng.normal(17, 0.3))
    return changed(curve, object_id=name, var_class="RRab", mag=curve.mag + more(time))


def survey(fault=lambda curve, size: curve):
    """The `fault` touches a fifth of the ordinary stars and both that truly change, each by a size of either sign."""
    rng = np.random.default_rng(0)
    curves = [star(f"ordinary-{i}", rng) for i in range(120)]
    mode = star("mode", rng)
    mode.mag += 0.08 * np.sin(2 * np.pi * mode.time / (0.745 * mode.period))
    curves += [mode, star("drift", rng, lambda time: 0.1 * np.sin(2 * np.pi * time / 470))]
    sizes = rng.uniform(0.05, 0.1, len(curves)) * rng.choice([-1, 1], len(curves))
    return [fault(curve, sizes[i]) if i >= 96 else curve for i, curve in enumerate(curves)]


def adding(course):
    return lambda curve, size: changed(curve, mag=curve.mag + size * course(curve.time))


def moon(time, lag=0.0):
    return np.cos(2 * np.pi * (time / MONTH - lag))


def trend(time):
    return 2 * np.exp(-(((time - START - 400) / 120) ** 2)) - (time > START + 900)


def second_camera(curve, size):
    late = curve.time + 60 * np.sin(np.arange(len(curve.time))) > START + 700
    return changed(curve, mag=curve.mag + 2 * size * late, instrument=np.where(late, "new", "old"))


FAULTS = {
    "moon": (adding(moon), r"(\d+)% of the stars follow the Moon, by up to 0\.(09|1)\d* mag\."),
    "airmass": (
        adding(lambda time: 2 * np.sin(2 * np.pi * (time - START) / SIDEREAL_DAY)),
        r"(\d+)% .* follow the day.*",
    ),
    "trend": (
        adding(trend),
        r"(\d+)% of the stars share a trend of up to 0\.[23]\d* mag, \w+ near day 58[345]\d\d\.",
    ),
    "zero points": (
        second_camera,
        r"In (\d+)% of the stars the instruments' zero points differ, by up to 0\.[12]\d* mag\.",
    ),
    "rounded periods": (
        lambda curve, _: changed(curve, period=round(curve.period, 3)),
        r"(\d+)% of the periods .* refined\.",
    ),
}


def scanned(curves, **settings):
    """The phenomenon of each listed star, and what is said of the survey."""
    ranking = streamer.rank(curves, settings=Settings(method="aligned", **settings))
    return {
        entry.object_id: entry.phenomenon for entry in ranking.shortlist()
    }, ranking._ranker.shortlist.survey_notes()


def test_of_a_faultless_survey_nothing_is_said():
    assert scanned(survey()) == (REAL, [])


@pytest.mark.parametrize("name", FAULTS)
def test_what_the_telescope_does_is_said_once_lists_no_star_and_hides_none(name):
    fault, sentence = FAULTS[name]
    listed, (note,) = scanned(survey(fault))
    assert listed == REAL
    assert 14 <= int(re.fullmatch(sentence, note)[1]) <= 24, note


@pytest.mark.parametrize("name", ["moon", "trend", "zero points"])
def test_without_corrections_it_is_left_in(name):
    def changing(corrections):
        """Stars with a sure finding, common as it may be."""
        settings = Settings(method="aligned", corrections=corrections)
        shortlist = streamer.rank(survey(FAULTS[name][0]), settings=settings)._ranker.shortlist
        assert bool(shortlist.survey_notes()) == corrections
        stars = shortlist.examinations.stars.values()
        return sum(any(found.detection.surprise > 10 for found in each.judgement.findings) for each in stars)

    assert (changing(False), changing(True)) == (26, 2)


def test_a_real_star_at_the_moons_period_is_found_if_it_is_out_of_step_or_far_larger():
    rng = np.random.default_rng(1)
    stars = [
        star("in step", rng, lambda time: 0.08 * moon(time)),
        star("out of step", rng, lambda time: 0.08 * moon(time, lag=0.25)),
        star("far larger", rng, lambda time: 0.6 * moon(time)),
    ]
    assert scanned([*survey(adding(moon)), *stars])[0].keys() - REAL.keys() == {"out of step", "far larger"}


def test_times_too_coarse_for_the_period_bear_no_finding():
    rounded = [changed(curve, time=(curve.time + 2_400_000.5).astype(np.float32).astype(float)) for curve in survey()]
    assert scanned(rounded)[0] == {}
    assert scanned([*survey()[:110], *rounded[110:]])[0] == {}


def test_the_table_gives_a_rounded_period_refined():
    table = streamer.rank(survey(FAULTS["rounded periods"][0]), settings=SETTINGS).to_arrow().to_pylist()
    true = {curve.object_id: curve.period for curve in survey()}
    assert {row["object_id"]: row["fitted_period"] for row in table} == pytest.approx(true, rel=2e-5)
    assert not any(row["suggested_period"] for row in table)


def test_a_stars_plots_show_its_points_with_and_without_the_corrections():
    curves = survey(adding(trend))
    snapshot = streamer.rank(curves, settings=SETTINGS)._ranker.snapshot()
    (plots,) = listings.plots_of(snapshot, list(snapshot.stars([curves[100].curve_id.star_id]).values()))
    assert [plot.title.split(", ")[1] for plot in plots] == ["corrected", "as measured"]
    corrected, measured = (
        np.std(points.y - np.interp(points.x, wave.x, wave.y, period=1)) for points, wave in (p.series for p in plots)
    )
    assert corrected < 0.025 and measured > 0.04


def test_scan_and_its_report_say_what_was_taken_out_unless_that_is_turned_off(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "stars.jsonl").write_bytes(b"\n".join(map(encode_curve, survey(adding(moon)))))
    for flags, times in ([], 1), (["--no-corrections"], 0):
        assert main(["scan", "stars.jsonl", "--report", "report.html", *flags]) == 0
        assert capsys.readouterr().out.count("follow the Moon") == times
        assert (tmp_path / "report.html").read_text(encoding="utf-8").count("follow the Moon") == times


@pytest.mark.parametrize("name", ["moon", "trend"])
def test_two_workers_agree_with_one_though_one_of_them_has_too_few_stars_to_know(name):
    curves = survey(FAULTS[name][0])
    workers = [Ranker(SETTINGS, TemporaryPointStore()) for _ in range(2)]
    for partition, own in enumerate([curves[:99], curves[99:]]):
        workers[partition].process(own, [Arrival(partition, Version(1, partition, i)) for i in range(len(own))])
    for _ in range(3):
        for partition, worker in enumerate(workers):
            worker.close()
            (stars,) = worker.shortlist.examinations.classes.values()
            (sample,) = stars.samples([partition])
            workers[1 - partition].merge(decode_aggregate(encode_aggregate(sample, SETTINGS), SETTINGS))
    listed = {
        star.object_id: entry.phenomenon for worker in workers for star, entry in worker.shortlist.standing.items()
    }
    assert (listed, workers[0].shortlist.survey_notes()) == scanned(curves)
    assert workers[0].shortlist.survey_notes() == workers[1].shortlist.survey_notes()


def test_a_large_surveys_trend_is_learnt_first_so_that_few_stars_are_fitted_twice(monkeypatch):
    curves, calls = survey(adding(trend)), []
    monkeypatch.setattr("streamer.method.reference.survey.TEACHERS", 60)
    monkeypatch.setattr("streamer.engine.jobs.examination_of", lambda *given: calls.append(1) or examination_of(*given))
    late, twice = streamer.rank(curves, settings=SETTINGS).to_arrow(), len(calls) - len(curves)
    calls.clear()
    monkeypatch.setattr("streamer.engine.examinations.TEACHERS", 60)
    assert streamer.rank(curves, settings=SETTINGS).to_pandas().equals(late.to_pandas())
    assert 0 < len(calls) - len(curves) < 0.7 * twice
