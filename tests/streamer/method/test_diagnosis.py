"""Each diagnosis, on simulated stars."""

import re
from dataclasses import replace

import numpy as np
import pytest

from streamer.vocabulary import DIAGNOSES
from tests.evidence_support import binaries, binary, drawn, eclipses, nights, observed, pulsator, pulsators, sawtooth

pytestmark = pytest.mark.filterwarnings("error")

PERIOD = 0.5713
MISTAKES = {
    "double": lambda period: 2 * period,
    "triple": lambda period: 3 * period,
    "half": lambda period: period / 2,
    "two thirds": lambda period: period * 2 / 3,
    "sidereal alias": lambda period: 1 / (1 / period + 1.0027379),
    "solar alias": lambda period: 1 / abs(1 / period - 1),
    "slip": lambda period: period * 1.004,
}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def diagnosis_of(curve, population=pulsators, rivals=()):
    return population().diagnose([curve], rivals)[0]


@pytest.mark.parametrize("mistake", MISTAKES)
@pytest.mark.parametrize(
    ("population", "light", "period"), [(pulsators, sawtooth, PERIOD), (binaries, eclipses, 2.713)]
)
def test_a_wrong_period_is_mended(rng, mistake, population, light, period):
    found = diagnosis_of(replace(observed(rng, light, period), period=MISTAKES[mistake](period)), population)
    assert found.name == "wrong_period"
    assert found.suggested_period == pytest.approx(period, rel=2e-4)
    assert float(re.search(r"([\d.]+) ± [\d.]+ d", found.summary)[1]) == found.suggested_period


def test_a_period_within_a_thousandth_is_refined_and_is_called_neither_wrong_nor_noise(rng):
    found = diagnosis_of(replace(observed(rng, sawtooth, PERIOD), period=1 / (1 / PERIOD + 1.6 / 1200)))
    assert (found.name, found.suggested_period) == ("unexplained", None)
    assert found.evidence["fitted_period"] == pytest.approx(PERIOD, rel=1e-5)


@pytest.mark.parametrize("factor", [0.5, 2, 3])
def test_the_class_gives_twin_stars_their_two_eclipses(rng, factor):
    twins = observed(rng, lambda turns: eclipses(turns, depths=(0.6, 0.6)), 2.713)
    found = diagnosis_of(replace(twins, period=2.713 * factor), binaries)
    assert found.suggested_period == pytest.approx(2.713, abs=3 * found.evidence["suggested_period_err"])


@pytest.mark.parametrize("period", [3 * PERIOD, None])
def test_phases_alone_show_a_multiple(rng, period):
    star = observed(rng, sawtooth, PERIOD)
    found = diagnosis_of(replace(star, time=None, phase=star.time / (3 * PERIOD) % 1, period=period))
    assert found.name == "wrong_period"
    assert found.evidence["period_ratio"] == pytest.approx(1 / 3, abs=found.evidence["period_ratio_err"])
    assert found.suggested_period == (period and pytest.approx(PERIOD, rel=1e-3))


@pytest.mark.parametrize("drift", [lambda turns: turns / 4, lambda turns: 0.5 * np.sin(2 * np.pi * turns / 2.3)])
def test_a_slow_wave_is_not_mended_to_a_period_of_one_day(rng, drift):
    found = diagnosis_of(observed(rng, lambda turns: 0.1 * np.sin(2 * np.pi * turns) + drift(turns), 290.0))
    assert (found.suggested_period or 290) > 100


def test_shuffled_stars_are_not_periodic(rng):
    stars = [replace(star, mag=rng.permutation(star.mag)) for star in drawn(pulsator, 30, seed=3)]
    assert {found.name for found in pulsators().diagnose(stars)} == {"not_periodic"}


def test_a_stranger_is_of_another_class_only_if_there_is_one(rng):
    star = observed(rng, eclipses, 2.713)
    found = diagnosis_of(star, rivals=[binaries()])
    assert (found.name, found.other_class) == ("other_class", "EB")
    assert found.evidence["log10_odds"] > 2 and found.evidence["shape_log10_odds"] > 0
    assert diagnosis_of(star).other_class is None
    assert diagnosis_of(observed(rng, sawtooth, PERIOD), binaries, [pulsators()]).other_class == "RRL"


@pytest.mark.parametrize(
    ("figure", "light"),
    [
        ("second_period", lambda turns: sawtooth(turns) + 0.1 * np.sin(2 * np.pi * turns / 0.744)),
        ("drift_sigma", lambda turns: sawtooth(turns) + turns / 6000),
        ("amplitude_change_sigma", lambda turns: sawtooth(turns) * (0.5 + turns / 2100)),
        ("phase_change_sigma", lambda turns: sawtooth(turns + 0.2 * (turns / 1050 - 1) ** 2)),
        ("dips_sigma", lambda turns: sawtooth(turns) + 0.5 * (turns / 17.3 % 1 < 0.07)),
    ],
)
def test_extra_variability_is_named(rng, figure, light):
    found = diagnosis_of(observed(rng, light, PERIOD))
    assert found.name == "extra_variability"
    assert figure in found.evidence
    if figure == "second_period":
        assert found.evidence[figure] == pytest.approx(0.744 * PERIOD, rel=1e-3)


def test_a_pulsating_star_in_a_binary_is_not_noise(rng):
    star = observed(rng, lambda turns: eclipses(turns) + 0.08 * np.sin(2 * np.pi * turns / 0.1137), 2.713)
    found = diagnosis_of(star, binaries)
    assert found.name == "extra_variability"
    assert found.evidence["second_period"] == pytest.approx(0.1137 * 2.713, rel=1e-3)


@pytest.mark.parametrize("quoted", [0.02, 0.12])
def test_white_noise_is_noise_whatever_the_errors_say(rng, quoted):
    stars = [observed(rng, sawtooth, PERIOD, noise=0.12, mag_err=np.full(200, quoted)) for _ in range(20)]
    assert np.mean([found.name == "noisy" for found in pulsators().diagnose(stars)]) >= 0.9


def test_lone_spikes_are_noise(rng):
    star = observed(rng, sawtooth, PERIOD)
    star.mag[[20, 70, 120, 170]] += [1.5, -1.5, 1.5, -1.5]
    assert diagnosis_of(star).name == "noisy"


def test_a_gap_in_phase_is_sparse(rng):
    time = nights(rng)
    time = time[time / PERIOD % 1 < 0.6]
    found = diagnosis_of(observed(rng, sawtooth, PERIOD, time=time))
    assert found.name == "sparse"
    assert found.evidence["widest_gap"] == pytest.approx(1 - np.ptp(time / PERIOD % 1), abs=1e-3)


@pytest.mark.parametrize("second", [0.3, 0.42, 0.64])
def test_an_eccentric_binary_is_measured(rng, second):
    found = diagnosis_of(observed(rng, lambda turns: eclipses(turns, second, width=0.02), 2.713), binaries)
    assert found.name == "eccentric_binary"
    assert found.evidence["secondary_phase"] == pytest.approx(second, abs=0.015)


def test_narrow_eclipses_a_third_of_a_cycle_apart_do_not_shorten_the_period(rng):
    star = observed(rng, lambda turns: eclipses(turns, 1 / 3, (0.6, 0.6), 0.008), 2.713, time=nights(rng, 900))
    assert diagnosis_of(star, binaries).name == "eccentric_binary"


def test_a_clean_curve_of_a_new_shape_is_unexplained(rng):
    found = diagnosis_of(observed(rng, lambda turns: sawtooth(-turns), PERIOD))
    assert found.name == "unexplained"
    assert found.evidence["shape_tail"] < 0.01


@pytest.mark.parametrize(
    ("population", "make", "rival"), [(pulsators, pulsator, binaries), (binaries, binary, pulsators)]
)
def test_ordinary_stars_are_accused_of_nothing(population, make, rival):
    found = population().diagnose(drawn(make, 300, seed=11), [rival()])
    assert {each.name for each in found} <= set(DIAGNOSES) - {"wrong_period", "other_class", "not_periodic"}
    assert np.mean([each.summary.startswith("Nothing stands out") for each in found]) > 0.7
    assert all(each.summary.endswith(".") for each in found)
