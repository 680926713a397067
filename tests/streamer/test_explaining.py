"""`streamer.explain`, on simulated stars whose truth is known, and on real ones."""

import json
import pickle
import xml.etree.ElementTree as ET
from concurrent.futures import ThreadPoolExecutor

import astropy.units as u
import numpy as np
import pandas as pd
import pytest

import streamer
from streamer import Curve, FoldwatchError
from streamer.simulation.telescope import observe, schedule
from streamer.simulation.variables import CLASSES
from tests.curves import changed, survey
from tests.support import schema, survey_data

PERIOD, SPAN, START = 0.55, 1200.0, 58_000.0


def wave(cycles):
    return 0.3 * np.sin(2 * np.pi * cycles) - 0.1 * np.sin(4 * np.pi * cycles)


def dip(cycles, width):
    return np.exp2(-4 * (((cycles + 0.5) % 1 - 0.5) / width) ** 2)


def binary(time, secondary=0.5):
    return 0.6 * dip(time / 3.3, 0.04) + 0.3 * dip(time / 3.3 - secondary, 0.04)


def star(light=lambda t: wave(t / PERIOD), seed=0, points=500, **fields):
    rng = np.random.default_rng(seed)
    time = np.sort(rng.uniform(0, SPAN, points))
    mag = 15 + light(time) + rng.normal(0, 0.01, points)
    given = {"object_id": "star", "period": PERIOD, "var_class": "RRAB", "band": "V"}
    return Curve(time=START + time, mag=mag, mag_err=np.full(points, 0.01), **given | fields)


BINARY = {"period": 3.3, "var_class": "EA"}
CHANGES = {
    "second_mode": (lambda t: wave(t / PERIOD) + 0.08 * np.sin(2 * np.pi * t / 0.4093), {}),
    "blazhko": (lambda t: wave(t / PERIOD) * (1 + 0.3 * np.sin(2 * np.pi * t / 47)), {}),
    "steady_period_change": (lambda t: wave(t / PERIOD + 0.5 * (t / SPAN - 0.5) ** 2), {}),
    "drifting_mean": (lambda t: wave(t / PERIOD) + 0.1 * np.sin(5 * t / SPAN), {}),
    "second_binary": (lambda t: wave(t / PERIOD) + 0.3 * dip(t / 17.31, 0.07), {}),
    "apsidal_motion": (lambda t: 0.6 * dip(t / 3.3 + t / 1e5, 0.04) + 0.3 * dip(t / 3.3 - 0.4 - t / 1e5, 0.04), BINARY),
    "changing_spots": (lambda t: binary(t) + 0.06 * np.sin(4 * t / SPAN) * np.sin(2 * np.pi * t / 3.3), BINARY),
}


@pytest.mark.parametrize("phenomenon", CHANGES)
def test_a_change_is_found_and_the_model_predicts_unseen_times_in_each_band(phenomenon):
    light, fields = CHANGES[phenomenon]
    size = 0.7 if phenomenon in ("second_mode", "steady_period_change", "apsidal_motion") else 1.0
    bands = [star(light, **fields), star(lambda t: size * light(t) - 0.5, seed=1, points=200, **fields, band="I")]
    result = streamer.explain(bands)
    assert phenomenon in [finding.phenomenon for finding in result.findings]
    schema("explanation").validate(json.loads(json.dumps([result.to_dict()], allow_nan=False)))
    unseen = np.linspace(10, SPAN - 10, 3001)
    assert np.std(result.model(START + unseen) - light(unseen)) < 0.008
    assert np.abs(result.model(START + unseen, "I") - 14.5 - size * light(unseen)).mean() < 0.006
    for band in "VI":
        rows = result.residuals[result.residuals["band"] == band]
        assert np.std(result.model(rows["time"], band) - np.asarray(rows["model"])) < 0.001
        assert np.std(rows["residual"]) == pytest.approx(0.01, rel=0.2)


@pytest.mark.parametrize(("understated", "classed"), [(1, True), (3, False)])
def test_ordinary_stars_have_no_findings_and_honest_errors(understated, classed):
    rng, found, within = np.random.default_rng(understated), 0, 0
    for number in range(200):
        name = list(CLASSES)[number % 3]
        true, visits = CLASSES[name](rng), schedule(rng, 250)
        mag, err = observe(rng, true.mean + true.light(visits.time), visits)
        given = {"var_class": name * classed, "period": round(true.period, 5), "time": visits.time}
        result = streamer.explain(Curve(object_id=number, mag=mag, mag_err=err / understated, **given))
        found += bool(result.findings)
        within += abs(result.fitted_period - true.period) < result.fitted_period_err
    assert found <= 2
    assert within / 200 == pytest.approx(0.68, abs=0.09)


PLANTS = {
    "second_mode": lambda t, size: wave(t / PERIOD) + size * np.sin(2 * np.pi * t / 0.3117),
    "changing_amplitude": lambda t, size: wave(t / PERIOD) * (1 + size / 100 * (t / SPAN - 0.5)),
    "blazhko": lambda t, size: wave(t / PERIOD) * (1 + size / 100 * np.sin(2 * np.pi * t / 41)),
    "steady_period_change": lambda t, size: wave(t / PERIOD - size / 86400 / 365.25 / 2 * (t / PERIOD - 1090) ** 2),
    "drifting_mean": lambda t, size: wave(t / PERIOD) + size * t / SPAN,
}


@pytest.mark.parametrize("points", [80, 500])
@pytest.mark.parametrize("phenomenon", PLANTS)
def test_a_change_at_its_limit_would_be_found_and_a_much_smaller_one_not(phenomenon, points):
    found = np.zeros(2)
    for seed in range(10):
        [size] = [
            each.size for each in streamer.explain(star(seed=seed, points=points)).limits if each[0] == phenomenon
        ]
        for at, share in enumerate((1, 0.3)):
            planted = star(lambda t, size=size * share: PLANTS[phenomenon](t, size), seed, points)
            found[at] += bool(streamer.explain(planted).findings)
    assert found[0] >= 8 and found[1] <= 2


def test_a_drift_too_slight_to_be_a_finding_is_in_the_model():
    result = streamer.explain(star(lambda t: wave(t / PERIOD) + 0.008 * t / SPAN, points=3000))
    rows = result.residuals
    assert not result.findings and result.model(rows["time"]) == pytest.approx(np.asarray(rows["model"]), abs=1e-4)


def test_with_no_period_and_no_class_it_searches():
    curve = star()
    result = streamer.explain(pd.DataFrame({"mjd": curve.time, "mag": curve.mag}))
    assert (result.period_source, result.var_class, result.findings) == ("found", "", [])
    assert result.fitted_period == pytest.approx(PERIOD, abs=4 * result.fitted_period_err)
    assert result.model(result.epoch) == pytest.approx(15 + wave(np.linspace(0, 1, 999)).min(), abs=0.005)
    spectrum = result.periodogram
    assert spectrum["frequency"][spectrum["power"].argmax()] == pytest.approx(1 / PERIOD, abs=0.5 / SPAN)
    assert spectrum["residual_power"].max() < 20 < spectrum["power"].max()
    assert streamer.explain(curve, period=PERIOD * 24 * u.h).period == pytest.approx(PERIOD)


def test_noise_has_no_period_and_says_so():
    result = streamer.explain(star(np.zeros_like, period=None))
    assert (result.fitted_period, result.findings) == (None, []) and "no convincing period" in repr(result)
    assert "no convincing period" in result._repr_html_()
    schema("explanation").validate([result.to_dict()])
    with pytest.raises(FoldwatchError, match="no model"):
        result.model(START)


def test_a_folded_star_is_told_what_it_cannot_show():
    curve = star()
    result = streamer.explain(changed(curve, time=None, phase=curve.time / PERIOD % 1))
    assert (result.epoch, result.limits) == (None, []) and "came folded" in repr(result)
    assert np.std(result.model(result.residuals["phase"]) - np.asarray(result.residuals["mag"])) < 0.012
    with pytest.raises(FoldwatchError, match="no times"):
        _ = result.o_minus_c


@pytest.mark.parametrize(
    ("curves", "choice", "words"),
    [
        ([], None, "no curve"),
        ([star(points=8)], None, "8 usable points"),
        ([changed(star(), mag=np.ones(500))], None, "do not vary"),
        ([star(), star(object_id="other")], None, "2 stars; choose one"),
        ([star()], "stat", "no star 'stat'; there are 1, such as star"),
        ([star(survey="a"), star(survey="b")], "star", "such as a/star, b/star"),
    ],
)
def test_what_cannot_be_explained_is_named(curves, choice, words):
    with pytest.raises(FoldwatchError, match=words):
        streamer.explain(curves, choice)


def test_o_minus_c_is_against_its_own_ephemeris():
    light, _ = CHANGES["steady_period_change"]
    table = streamer.explain(star(light)).o_minus_c
    bend = np.polyfit((table["time"] - START) / SPAN, table["o_minus_c"], 2, w=1 / table["o_minus_c_err"])[0]
    assert bend == pytest.approx(-0.5 * PERIOD, rel=0.05)


def test_a_binary_has_its_eclipses_and_any_real_eccentricity():
    result = streamer.explain(star(lambda t: binary(t * 3.3 / 21.7, 0.51), points=2000, period=21.7, var_class="EA"))
    assert [finding.phenomenon for finding in result.findings] == ["eccentric_orbit"]
    for eclipse, phase, depth in zip(result.eclipses, (0, 0.51), (0.6, 0.3), strict=True):
        assert (eclipse.time - START) / 21.7 == pytest.approx(
            round((eclipse.time - START) / 21.7 - phase) + phase, abs=0.002
        )
        assert (eclipse.depth, eclipse.width) == pytest.approx((depth, 0.04), rel=0.05)
    assert set(result.o_minus_c["eclipse"]) == {"primary", "secondary"}


def test_figures_are_drawn_from_any_thread_and_names_stay_text(tmp_path):
    name = "$\\frac$ <b>"
    result = streamer.explain(star(CHANGES["second_mode"][0], object_id=name, band="_$x^$"))
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: result.plot().png(), range(2))
    assert first == second and first.startswith(b"\x89PNG")
    figure = result.plot()
    assert [axes.yaxis_inverted() for axes in figure.axes] == [True, True, False]
    assert figure.axes[0].get_legend().get_texts()[0].get_text() == "_$x^$"
    for kind in ("pdf", "svg"):
        figure.save(tmp_path / f"star.{kind}")
    assert b"/Type3" not in (pdf := (tmp_path / "star.pdf").read_bytes()) and pdf.startswith(b"%PDF")
    assert ET.parse(tmp_path / "star.svg").getroot().tag.endswith("svg")
    result.report(tmp_path / "star.html")
    for page in (result._repr_html_(), (tmp_path / "star.html").read_text(encoding="utf-8")):
        assert "$\\frac$ &lt;b&gt;" in page and name not in page and "0.409" in page


@pytest.fixture(scope="module")
def catalog():
    twins = [star(CHANGES["second_mode"][0], seed, object_id=f"twin {seed}", var_class="RRL") for seed in range(3)]
    return [*survey(130, classes=("RRL",), odd_share=0.05), *(changed(each, survey="simulated") for each in twins)]


@pytest.fixture(scope="module")
def ranking(catalog):
    return streamer.rank(catalog)


def test_it_agrees_with_the_list_and_tells_rarity_and_likeness(catalog, ranking):
    entries = ranking.shortlist()
    assert len(entries) > 4
    for entry in entries:
        lead = ranking.explain(entry.object_id).findings[0]
        assert (lead.phenomenon, lead.explanation, lead.evidence) == (
            entry.phenomenon,
            entry.explanation,
            entry.evidence,
        )
    result = streamer.explain(catalog, "TWIN_0")
    assert result.to_dict() == ranking.explain("twin 0").to_dict()
    assert result.class_size == 133 and 0.0075 <= result.findings[0].rarity < 0.05
    assert set(result.like[:2]) == {"twin 1", "twin 2"} == {each.object_id for each in ranking.like("twin 0", 2)}
    alone = streamer.explain(catalog, "twin 0", alone=True)
    assert (alone.findings[0].rarity, alone.findings[0].evidence) == (None, result.findings[0].evidence)


def test_rank_takes_a_frame(catalog):
    columns = ("object_id", "var_class", "period", "time", "mag")
    frame = pd.concat(pd.DataFrame({name: getattr(curve, name) for name in columns}) for curve in catalog[:5])
    assert sorted(streamer.rank(frame).to_pandas()["object_id"]) == [curve.object_id for curve in catalog[:5]]
    assert len(streamer.rank(frame.drop(columns="period"), find_periods=True)) == 5


@pytest.mark.parametrize(
    ("file", "name", "reason", "period"),
    [
        ("aavso_changes", "T UMi", "changing_period", None),
        ("aavso_changes", "R Dor", "several_modes", 175),
        ("ogle2_lmc_cep", "LMC_SC21_40876", "added_eclipses", 397),
    ],
)
def test_real_stars(file, name, reason, period):
    lead = streamer.explain(survey_data(f"{file}.parquet"), name, alone=True).findings[0]
    assert (lead.reason, lead.second_period) == (reason, period and pytest.approx(period, rel=0.01))


def test_a_star_of_flux_differences_is_given_no_magnitudes():
    rng = np.random.default_rng(0)
    time = np.sort(rng.uniform(58000, 59500, 400))
    flux = 900 * np.sin(2 * np.pi * time / 0.55) + 200 * np.sin(2 * np.pi * time / 0.41) + rng.normal(0, 20, 400)
    curve = streamer.Curve(
        object_id="a", var_class="RRL", time=time, flux=flux, period=0.55, meta={"difference_flux": True}
    )
    explanation = streamer.explain([curve])
    assert "of its range in flux" in explanation.findings[0].explanation
    assert not any(" mag" in each.explanation for each in [*explanation.findings, *explanation.limits])


def test_a_ranking_survives_a_pickle_and_becomes_a_table(catalog, ranking):
    again = pickle.loads(pickle.dumps(ranking))
    assert again.to_pandas().equals(ranking.to_pandas()) and again.plot("twin 0").svg == ranking.plot("twin 0").svg
    assert again.explain("twin 1").to_dict() == ranking.explain("twin 1").to_dict()
    again.learn({"twin 0": "boring"})
    stars = again.to_astropy(stars=True)
    assert (stars[-1]["object_id"], stars[-1]["verdict"], stars["fitted_period"].unit) == ("twin 0", "boring", u.d)
    searched = streamer.rank([changed(curve, period=None) for curve in catalog[:5]], find_periods=True)
    assert pickle.loads(pickle.dumps(searched)).to_arrow() == searched.to_arrow()
