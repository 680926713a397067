"""Each phenomenon on a simulated star, in a survey of ordinary ones: its name, its figures, its sentence, its plots."""

import json
import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pytest
from scipy.optimize import brentq

import streamer
from streamer import vocabulary
from streamer.curve import Curve
from streamer.method.findings.catalog import PHENOMENA
from streamer.method.reference.diagnosis import diagnosis_name
from streamer.report import details, listings
from streamer.simulation import simulate
from tests.curves import changed
from tests.evidence_support import binary, drawn, eclipses, nights, observed, pulsator, sawtooth
from tests.support import schema

PULSATION, ORBIT, SPAN = 0.577, 2.713, 1200 * 0.99727  # days
CYCLES = SPAN / ORBIT


class Case(NamedTuple):
    """`plots` are the kinds that must follow the fold, and `truth` the planted values, named as in the evidence."""

    reason: str
    curves: list[Curve]
    plots: list[str]
    truth: dict[str, float]


def pulsating(light, seed=0, band="I", **changes):
    return changed(observed(np.random.default_rng(seed), light, PULSATION, **changes), var_class="RRab", band=band)


def eclipsing(light, period=ORBIT):
    rng = np.random.default_rng(0)
    return changed(observed(rng, light, period, nights(rng, 600), noise=0.015), var_class="EA", band="I")


def wave(turns):
    return np.sin(2 * np.pi * turns)


def dip(turns, depth, width=0.025):
    return eclipses(turns, depths=(depth, 0), width=width)


def at_random(turns, share):
    return np.random.default_rng(1).random(len(turns)) < share


def meander(age):
    return wave(1.3 * age) + 0.7 * wave(2.7 * age + 0.2)


def eccentricity_of(phase):
    """Of an orbit that is seen along its minor axis and has its secondary eclipse there, by Kepler's equation."""
    return brentq(lambda e: (2 * np.arccos(e) - 2 * e * np.sqrt(1 - e**2)) / (2 * np.pi) - phase, -0.9, 0.9)


def case(reason, *curves, plots=(), **truth):
    return Case(reason, list(curves), list(plots), truth)


MODE_PLOTS = ("residual_fold", "periodogram")
CASES = {
    "second_mode": case(
        "several_modes",
        pulsating(lambda x: sawtooth(x) + 0.05 * wave(x / 0.744)),
        plots=MODE_PLOTS,
        second_period=0.744 * PULSATION,
        period_ratio=0.744,
        second_amplitude_mag=0.05,
    ),
    "pulsating_component": case(
        "several_modes",
        eclipsing(lambda x: eclipses(x) + 0.02 * wave(x * ORBIT * 29.37)),
        plots=MODE_PLOTS,
        second_period=1 / 29.37,
        second_amplitude_mag=0.02,
    ),
    "spot_wave": case(
        "several_modes",
        eclipsing(lambda x: eclipses(x) + 0.06 * wave(x / 1.015)),
        plots=MODE_PLOTS,
        second_period=1.015 * ORBIT,
        second_amplitude_mag=0.06,
    ),
    "blazhko": case(
        "modulation",
        pulsating(lambda x: sawtooth(x + 0.02 * wave(x / 70 + 0.3)) * (1 + 0.25 * wave(x / 70))),
        plots=("amplitude", "o_minus_c"),
        second_period=70 * PULSATION,
        amplitude_swing=0.25,
        phase_swing_cycles=0.02,
    ),
    "cyclic_modulation": case(
        "modulation",
        eclipsing(lambda x: eclipses(x) * (1 + 0.5 * wave(x / 47))),
        plots=("amplitude", "o_minus_c"),
        second_period=47 * ORBIT,
        amplitude_swing=0.5,
    ),
    "changing_amplitude": case(
        "modulation",
        pulsating(lambda x: sawtooth(x) * (0.7 + 0.6 * x * PULSATION / SPAN)),
        plots=["amplitude"],
    ),
    "changing_eclipses": case(
        "modulation",
        eclipsing(lambda x: eclipses(x) * (1 - 0.7 * x / CYCLES)),
        plots=["amplitude"],
        first_depth_mag=0.6 * (1 - 0.7 * 0.05),
        last_depth_mag=0.6 * (1 - 0.7 * 0.95),
    ),
    "changing_spots": case(
        "modulation",
        eclipsing(lambda x: eclipses(x) + 0.06 * wave(x) * meander(x / CYCLES)),
        plots=["amplitude"],
    ),
    "steady_period_change": case(
        "changing_period",
        eclipsing(lambda x: eclipses(x - 0.2 * (x / CYCLES - 0.5) ** 2)),
        plots=["o_minus_c"],
        dp_dt=0.4 / CYCLES**2,
        period_change_s_per_year=0.4 / CYCLES**2 * 86400 * 365.25,
    ),
    "irregular_period_change": case(
        "changing_period",
        pulsating(lambda x: sawtooth(x + 0.05 * meander(x * PULSATION / SPAN))),
        plots=["o_minus_c"],
    ),
    "third_body": case(
        "changing_period",
        eclipsing(lambda x: eclipses(x + 0.01 / ORBIT * wave(x * ORBIT / 470))),
        plots=("o_minus_c", "o_minus_c"),
        second_period=470,
        light_time_days=0.01,
        mass_function_msun=(0.01 * 86400 / 499.005) ** 3 / (470 / 365.25) ** 2,
    ),
    "apsidal_motion": case(
        "changing_period",
        eclipsing(lambda x: dip(x + 0.02 * x / CYCLES, 0.6) + dip(x - 0.49 - 0.02 * x / CYCLES, 0.4)),
        plots=["o_minus_c"],
        secondary_phase_per_year=0.04 / SPAN * 365.25,
    ),
    "drifting_mean": case("changing_mean", pulsating(lambda x: sawtooth(x) + x / 8000), plots=["mean"]),
    "long_cycle": case(
        "changing_mean",
        pulsating(lambda x: sawtooth(x) + 0.08 * wave(x * PULSATION / 83)),
        plots=MODE_PLOTS,
        second_period=83,
        mean_change_mag=0.08 / np.sqrt(2),
    ),
    "second_binary": case(
        "added_eclipses",
        eclipsing(lambda x: eclipses(x) + eclipses(x * ORBIT / 4.37, depths=(0.25, 0.12), width=0.02)),
        plots=("residual_fold", "mean"),
        second_period=4.37,
        depth_mag=0.25,
    ),
    "irregular_dips": case(
        "added_eclipses",
        eclipsing(lambda x: eclipses(x) + 0.3 * at_random(x, 0.05)),
        plots=["mean"],
        depth_mag=0.3,
    ),
    "flares": case(
        "excess_scatter",
        eclipsing(lambda x: eclipses(x) - 0.3 * at_random(x, 0.05)),
        plots=["mean"],
        flare_mag=0.3,
    ),
    "eccentric_orbit": case(
        "odd_shape",
        eclipsing(lambda x: eclipses(x, 0.62, width=0.015)),
        secondary_phase=0.62,
        e_cos_omega=-eccentricity_of(0.62),
        eccentricity=-eccentricity_of(0.62),
    ),
    "unequal_maxima": case("odd_shape", eclipsing(lambda x: eclipses(x) - 0.1 * wave(x)), o_connell_mag=0.194),
    "heartbeat": case(
        "odd_shape",
        eclipsing(lambda x: dip(x, 0.6, 0.015) - dip(x - 0.15, 0.1, 0.02)),
        plots=["mean"],
        heartbeat_mag=0.1,
        heartbeat_phase=0.15,
    ),
    "unusual_shape": case("odd_shape", pulsating(lambda x: sawtooth(-x, 0.6)), r21=0.6, r31=0.36),
    "unexplained_scatter": case(
        "excess_scatter",
        pulsating(sawtooth, noise=0.15, mag_err=np.full(200, 0.02)),
        plots=("mean", "periodogram"),
        scatter_mag=0.15,
    ),
    "another_period": case(
        "wrong_period",
        changed(pulsating(sawtooth), period=1 / (1 / PULSATION + 1.0027379)),
        plots=["fold"],
        suggested_period=PULSATION,
    ),
    "another_class": case("wrong_class", changed(pulsating(sawtooth), var_class="EA")),
    "no_period": case("not_periodic", pulsating(np.zeros_like, noise=0.2), scatter_mag=0.2),
    "added_light": case(
        "blend",
        pulsating(lambda x: sawtooth(x) / 8, mean=17 - 2.5 * np.log10(8), noise=0.004),
        brighter_mag=2.5 * np.log10(8),
        dilution=8,
    ),
    "odd_band_ratio": case(
        "blend",
        pulsating(sawtooth),
        pulsating(lambda x: 0.4 * sawtooth(x), 1, band="V", noise=0.025),
        band_ratio=0.4,
    ),
    "one_band_only": case(
        "artefact",
        pulsating(lambda x: sawtooth(x) + x / 8000),
        pulsating(lambda x: 1.5 * sawtooth(x), 1, band="V", noise=0.025),
        plots=["mean"],
    ),
}


def ordinary():
    rng = np.random.default_rng(6)
    for i, curve in enumerate(drawn(pulsator, 110, seed=4)):
        yield (curve := changed(curve, object_id=f"pulsator-{i}", var_class="RRab", band="I"))
        blue = 17 + 1.5 * (curve.mag - 17) + rng.normal(0, 0.03, 200)
        if i < 30:
            yield changed(curve, band="V", mag=blue, mag_err=np.full(200, 0.04))
    yield from (
        changed(c, object_id=f"binary-{i}", var_class="EA", band="I") for i, c in enumerate(drawn(binary, 110, seed=5))
    )


@pytest.fixture(scope="module")
def ranking():
    odd = [changed(curve, object_id=name) for name, each in CASES.items() for curve in each.curves]
    return streamer.rank([*ordinary(), *odd], settings=streamer.Settings(flag_fraction=0.15))


@pytest.fixture(scope="module")
def entries(ranking):
    return {entry.object_id: entry for entry in ranking.shortlist()}


def test_the_vocabulary_has_the_catalogs_phenomena_and_each_has_a_case():
    assert sorted(vocabulary.PHENOMENA) == sorted(PHENOMENA)
    assert {each.reason for each in PHENOMENA.values()} == set(vocabulary.REASONS)
    assert PHENOMENA.keys() - CASES.keys() == {"unknown_class"}  # which only the search for periods finds


def test_no_ordinary_star_is_listed(entries):
    assert entries.keys() <= CASES.keys()


@pytest.mark.parametrize("name", CASES)
def test_it_is_named_and_measured_within_three_errors(entries, name):
    entry, (reason, _, _, truth) = entries[name], CASES[name]
    assert (entry.phenomenon, entry.reason) == (name, reason), entry.explanation
    for figure, value in truth.items():
        error = entry.evidence[f"{figure}_err"]
        assert entry.evidence[figure] == pytest.approx(value, abs=3 * error), figure
        assert error < 0.4 * abs(value), figure
    assert entry.second_period == entry.evidence.get("second_period")


def test_every_figure_has_an_error_and_every_sentence_is_possible(entries):
    for entry in entries.values():
        schema("entry").validate(json.loads(entry.encode()))
        for finding in (entry, *entry.other_findings):
            figures, sentence = finding.evidence, finding.explanation
            names = {name for name in figures if not name.endswith("_err")}
            assert names and figures.keys() - names == {f"{name}_err" for name in names}
            assert all(np.isfinite(figures[name]) and 0 < figures[f"{name}_err"] < np.inf for name in names)
            signed = {"dp_dt", "period_change_s_per_year", "e_cos_omega", "o_connell_mag", "secondary_phase_per_year"}
            assert all(figures[name] >= 0 for name in names - signed), sentence
            assert all(figures.get(name, 0) <= 1 for name in ("amplitude_swing", "amplitude_change", "eccentricity"))
            assert re.fullmatch(r"[A-Z][^{}]+\.", sentence)
            assert not re.search(r"\b(nan|inf|None)\b|[ (]0(\.0+)? ±|± 0(\.0+)?[ %]|\de-\d|  ", sentence), sentence


@pytest.mark.parametrize("name", CASES)
def test_it_has_the_plots_that_show_it(ranking, entries, name):
    snapshot = ranking._ranker.snapshot()
    (plots,) = listings.plots_of(snapshot, list(snapshot.stars([entries[name].star_id]).values()))
    kinds = [plot.kind for plot in plots]
    assert kinds[0] == "fold" and Counter(kinds[1:]) >= Counter(CASES[name].plots)
    assert all(series.x and len(series.x) == len(series.y) for plot in plots for series in plot.series)
    if name in ("steady_period_change", "third_body", "apsidal_motion"):
        assert {series.label for series in plots[kinds.index("o_minus_c")].series} == {"primary", "secondary"}


def test_the_entry_the_alert_the_table_and_the_page_agree(ranking, entries):
    snapshot, rows = ranking._ranker.snapshot(), ranking.to_arrow().to_pylist()
    assert {row["object_id"] for row in rows if row["shortlisted"]} == entries.keys()
    assert sum(row["shortlisted"] and row["flagged"] for row in rows) > 15
    for row in (row for row in rows if row["shortlisted"]):
        entry = entries[row["object_id"]]
        for column in ("reason", "phenomenon", "second_period", "suggested_period", "false_alarm", "known"):
            assert row[column] == getattr(entry, column)
        star = snapshot.stars([entry.star_id])[entry.star_id]
        (member,) = (member for member in snapshot.members(star) if member.curve_id.band == row["band"])
        page, alert = details.detail(snapshot, star, member), snapshot.diagnosis(member.curve_id)
        assert page.entry.explanation == entry.explanation
        assert row["diagnosis"] == (alert and alert.name)
        assert (page.reason.diagnosis, page.reason.explanation) == (diagnosis_name(entry), entry.explanation)
        assert not alert or (alert.name, alert.summary) == (diagnosis_name(entry), entry.explanation)
        for said in filter(None, (page.reason, alert)):
            assert (said.suggested_period, said.other_class) == (entry.suggested_period, entry.other_class)
            assert said.evidence.items() >= entry.evidence.items()


def test_the_table_has_every_binarys_secondary_phase_and_every_stars_fitted_period(ranking):
    table = ranking.to_arrow().to_pandas().set_index("object_id")
    binaries, pulsators = (table.filter(like=kind, axis=0) for kind in ("binary-", "pulsator-"))
    assert binaries.secondary_phase.tolist() == pytest.approx([0.5] * 110, abs=0.015)
    assert pulsators.secondary_phase.isna().all()
    assert pulsators.fitted_period.tolist() == pytest.approx(pulsators.period.tolist(), rel=2e-5)
    assert table.secondary_phase["eccentric_orbit"] == pytest.approx(0.62, abs=0.003)


def test_a_star_leads_with_one_finding_and_carries_the_rest():
    both = eclipsing(lambda x: eclipses(x, 0.62, width=0.015) + 0.03 * wave(x * ORBIT / 0.1137))
    (entry,) = streamer.rank([both]).shortlist()
    names = [finding.phenomenon for finding in (entry, *entry.other_findings)]
    assert names == ["pulsating_component", "eccentric_orbit"]


@pytest.mark.parametrize(
    ("seed", "number", "reason"),
    [(0, 313, "several_modes"), (0, 669, None), (2, 305, "not_periodic"), (2, 418, "not_periodic")],
    ids=["a quick wave in a contact binary", "cycles that hardly differ", "a wanderer", "another"],
)
def test_a_simulated_star_is_given_no_period_that_it_lacks_and_each_that_it_has(seed, number, reason):
    [curve] = (star.curve for star in simulate(1500, seed) if star.curve.object_id == f"SIM-{number:07}")
    star = streamer.explain([curve])
    assert next((finding.reason for finding in star.findings), None) == reason
    assert star.fitted_period == pytest.approx(curve.period, rel=0.01)


def test_an_o_minus_c_over_few_cycles_does_not_reverse_the_wave():
    made = simulate(1500, 4, points=150, odd_share=0.2)
    [curve] = (star.curve for star in made if star.curve.object_id == "SIM-0001330")
    assert streamer.explain([curve]).fitted_period > 0
