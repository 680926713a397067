"""Real stars that each stand for a kind of mistake. Each is judged among a sample of its own catalog."""

import csv
import re
from dataclasses import replace
from functools import cache

import pytest

import streamer
from streamer.curve import StarId
from streamer.report import listings
from tests.support import survey_data

CATALINA, OGLE, EROS, ASAS, VSX = "catalina_south", "ogle2_lmc_cep", "eros1_lmc", "asas_eb", "vsx_binaries"
UNEVEN = ("SSS_J114234.9-445712", "SSS_J153645.8-311222", "SSS_J052326.0-615352")
DOUBLE_MODES = {"SSS_J054310.1-354810": 0.49329, "SSS_J155254.4-263004": 0.57668, "SSS_J134144.4-240951": 0.46991}
WRONG_PERIODS = [(EROS, "624_10856", 0.52534), (EROS, "242_7889", 7.806), (ASAS, "042518-2347.4", 0.363454)]
NAMED = {
    *UNEVEN,
    *DOUBLE_MODES,
    *(name for _, name, _ in WRONG_PERIODS),
    *("LMC_SC5_26917", "LMC_SC21_40876", "214138+1439.5"),
    *("268_3728", "272_841", "721_3113", "739_5202", "499_5352", "613_5146", "481_1414"),
}
EACH_CLASS = 110


@cache
def ranked(catalog):
    """With enough stars of each class to tell what is rare, at even steps through it."""
    curves, classes = list(streamer.read(survey_data(f"{catalog}.parquet"))), {}
    for curve in curves:
        classes.setdefault(curve.var_class, {})[curve.object_id] = None
    needed = [ids for name, ids in classes.items() if catalog != CATALINA or name in ("RRL", "LPV")]
    chosen = NAMED.union(*(list(ids)[:: max(len(ids) // EACH_CLASS, 1)] for ids in needed))
    return streamer.rank([curve for curve in curves if curve.object_id in chosen], "aligned")


@cache
def table(catalog):
    return {row["object_id"]: row for row in ranked(catalog).to_arrow().to_pylist()}


@cache
def entries(catalog):
    return {entry.object_id: entry for entry in ranked(catalog).shortlist()}


def findings(catalog, name):
    """Whether or not the star is listed."""
    star = StarId(table(catalog)[name]["survey"], name)
    return ranked(catalog)._ranker.shortlist.examinations.stars[star].findings()


@pytest.mark.parametrize("name", UNEVEN)
def test_cycles_that_differ_do_not_multiply_a_right_period(name):
    row = table(CATALINA)[name]
    assert row["fitted_period"] == pytest.approx(row["period"], rel=0.01)
    assert "wrong_period" not in (row["reason"], row["diagnosis"])


@pytest.mark.parametrize("name", DOUBLE_MODES)
def test_a_double_mode_rr_lyrae_star_is_listed_as_that(name):
    entry = entries(CATALINA)[name]
    assert (entry.phenomenon, entry.second_period) == ("second_mode", pytest.approx(DOUBLE_MODES[name], rel=1e-4))
    assert "the fundamental and the first overtone" in entry.explanation


def test_a_wave_that_fades_away_has_no_impossible_amplitude():
    entry, snapshot = entries(OGLE)["LMC_SC5_26917"], ranked(OGLE)._ranker.snapshot()
    (plots,) = listings.plots_of(snapshot, list(snapshot.stars([entry.star_id]).values()))
    assert all(min(series.y) >= 0 for plot in plots if plot.kind == "amplitude" for series in plot.series)
    assert entry.reason in ("changing_period", "modulation") and entry.evidence.get("amplitude_change", 0) < 1


@pytest.mark.parametrize("catalog", [CATALINA, OGLE, EROS, ASAS, VSX])
def test_no_sentence_is_impossible_and_the_table_has_its_period(catalog):
    for entry in entries(catalog).values():
        for finding in (entry, *entry.other_findings):
            figures = finding.evidence
            assert all(figures.get(name, 0) <= 1 for name in ("amplitude_change", "amplitude_swing")), finding
            assert figures.get("brighter_mag", 1) >= 0.1, finding
            assert not re.search(r"\b(nan|inf)\b", finding.explanation)
        assert table(catalog)[entry.object_id]["suggested_period"] == entry.suggested_period
        if entry.suggested_period:
            said = re.findall(r"([\d.]+) ± [\d.]+ d\b", entry.explanation.replace(",", ""))
            assert entry.suggested_period in map(float, said), entry.explanation


@pytest.mark.parametrize(("catalog", "name", "period"), WRONG_PERIODS)
def test_a_wrong_period_is_not_called_physics(catalog, name, period):
    entry = entries(catalog)[name]
    assert (entry.reason, entry.suggested_period) == ("wrong_period", pytest.approx(period, rel=1e-3))


def test_an_imprecise_period_is_not_called_physics():
    row = table(ASAS)["214138+1439.5"]
    assert row["fitted_period"] == pytest.approx(2.98466, rel=1e-5) and not row["shortlisted"]


def test_no_period_is_suggested_whose_fold_is_noise():
    assert table(EROS)["721_3113"]["suggested_period"] is None
    assert findings(EROS, "721_3113")[0].reason == "not_periodic"


def test_the_papers_best_known_outlier_is_eclipsed_every_397_days():
    entry = entries(OGLE)["LMC_SC21_40876"]
    assert (entry.reason, entry.second_period) == ("added_eclipses", pytest.approx(397, abs=1))


def test_modes_are_not_named_from_a_ratio_alone():
    assert not any("overtone" in finding.explanation for finding in findings(EROS, "739_5202"))


@pytest.mark.parametrize("name", ["499_5352", "613_5146"])
def test_a_miras_ordinary_irregularity_is_not_listed(name):
    assert not table(EROS)[name]["shortlisted"]


@pytest.mark.parametrize("name", ["272_841", "268_3728"])
def test_a_period_of_a_day_is_the_skys(name):
    assert not table(EROS)[name]["shortlisted"]
    assert any("the day's" in note for note in ranked(EROS)._ranker.shortlist.survey_notes())


@pytest.mark.parametrize("name", ["075857-0545.8", "101155-5030.8", "131524-2410.8"])
def test_a_binary_at_a_daily_alias_gets_its_period_back(name):
    [curve] = (each for each in streamer.read(survey_data(f"{ASAS}.parquet")) if each.object_id == name)
    star = streamer.explain([replace(curve, period=1 / (1 / curve.period + 1.0027379))])
    assert (star.findings[0].phenomenon, star.fitted_period) == (
        "another_period",
        pytest.approx(curve.period, rel=1e-4),
    )


def test_miras_that_are_filed_as_rr_lyrae_stars_do_not_vouch_for_each_other():
    curves = list(streamer.read(survey_data(f"{EROS}.parquet")))
    miras = [curve.object_id for curve in curves if curve.period > 100][:60:4]
    ranking = streamer.rank([replace(each, var_class="RRL") if each.object_id in miras else each for each in curves])
    named = {entry.object_id for entry in ranking.shortlist() if entry.other_class}
    assert len(named & set(miras)) >= 0.6 * len(set(miras))


def test_a_halved_period_is_not_argued_from_two_like_shares():
    curves = [each for each in streamer.read(survey_data(f"{EROS}.parquet")) if each.object_id == "136_4697"]
    assert "repeats 2 times" in streamer.explain(curves).findings[0].explanation


def test_points_on_a_second_level_are_no_flares():
    curves = [each for each in streamer.read(survey_data(f"{ASAS}.parquet")) if each.object_id == "112311-6816.3"]
    assert "another camera" in streamer.explain(curves).findings[0].explanation


def test_a_new_period_reopens_the_class():
    entry = entries(EROS)["481_1414"]
    assert (entry.suggested_period, entry.other_class) == (pytest.approx(1.78717, rel=1e-4), "EB")


def test_the_published_eccentric_orbits_are_measured_and_no_other_is_called_so():
    with survey_data(f"{VSX}.csv").open(encoding="utf-8") as file:
        published = {row["object_id"]: row["secondary_phase"] for row in csv.DictReader(file)}
    found = {name: each for name in published for each in findings(VSX, name) if each.phenomenon == "eccentric_orbit"}
    assert found.keys() == {name for name, phase in published.items() if phase}
    for name, finding in found.items():
        for phase in (finding.evidence["secondary_phase"], table(VSX)[name]["secondary_phase"]):
            assert abs(phase - 0.5) == pytest.approx(abs(float(published[name]) - 0.5), abs=0.01)  # either is primary


def test_a_spotted_binary_shows_its_rotation_if_only_as_the_rival_of_its_daily_alias():
    (wave,) = (finding for finding in findings(VSX, "svkv70") if finding.phenomenon == "spot_wave")
    assert pytest.approx(0.777934, rel=1e-4) in (wave.second_period, wave.evidence.get("rival_period"))


def test_a_binarys_irregular_dips_are_shown_and_are_given_no_period():
    names = [finding.phenomenon for finding in findings(VSX, "g16ams")]
    assert "irregular_dips" in names and "second_binary" not in names
    assert "g16ams" in entries(VSX)


@pytest.mark.parametrize(
    ("catalog", "name", "lead"), [(VSX, "g16ams", "irregular_dips"), (ASAS, "180338-3840.4", "changing_spots")]
)
def test_a_lone_star_does_not_lead_with_a_drift_that_may_be_the_telescopes(catalog, name, lead):
    curves = [each for each in streamer.read(survey_data(f"{catalog}.parquet")) if each.object_id == name]
    found = [finding.phenomenon for finding in streamer.explain(curves).findings]
    assert found[0] == lead and "drifting_mean" in found
