from dataclasses import replace

import numpy as np
import pytest

from streamer.curve import Curve
from streamer.engine.search.joining import photometry_of
from streamer.method.findings.sky import MOON, SIDEREAL_DAY, YEAR
from streamer.method.periods.classifier import Classifier
from streamer.method.periods.descriptions import Example, describe
from streamer.method.periods.search import find_period
from streamer.method.periods.templates import Templates
from tests import period_support as simulated

SHORTEST = 0.1  # days; a shorter spectrum keeps the tests quick


def described(curves):
    return describe(photometry_of(curves, 20), curves[0].period)


def examples_of(stars):
    return [Example(described(curves), curves[0].var_class) for curves in stars]


def search(curves, templates=None, shortest=SHORTEST, longest=1000):
    return find_period(photometry_of(simulated.withheld(curves), 20), shortest, longest, templates)


def right(stars, templates=None):
    return np.array([simulated.is_right((found := search(c, templates)) and found.period, c) for c in stars])


@pytest.fixture(scope="module")
def examples():
    return examples_of(simulated.stars(120, 1))


def test_five_bands_of_57_points_give_the_period(examples):
    assert right(simulated.stars(40, 2), Templates(examples)).mean() >= 0.95


def test_bands_together_find_what_none_does_alone():
    stars = simulated.stars(12, 3, kinds=("RRab",), visits=24, noise=0.06)
    assert right(stars).sum() >= right([[curves[2]] for curves in stars]).sum() + 4


def test_known_stars_tell_a_binary_with_like_minima_from_a_pulsator_of_half_its_period(examples):
    rng = np.random.default_rng(4)
    ellipsoidal = [
        [replace(c, mag=15 + 0.2 * np.cos(4 * np.pi * c.time / c.period) + rng.normal(0, c.mag_err)) for c in curves]
        for curves in simulated.stars(38, 4, kinds=("EW",))
    ]
    templates = Templates([*examples, *examples_of(ellipsoidal[8:])])
    assert right(ellipsoidal[:8], templates).all() and not right(ellipsoidal[:8]).any()
    assert right(simulated.stars(8, 5, kinds=("RRc",)), templates).all()


@pytest.mark.parametrize(("secondary", "depth"), [(0.5, 0.5), (0.5, 0.25), (0.37, 0.4)])
def test_eclipses_of_a_hundredth_of_the_period_are_found(secondary, depth):
    rng = np.random.default_rng(6)
    time, period = simulated.autumn_nights(rng, 800), 11.2345
    mag = 12 + rng.normal(0, 0.03, 800)
    for centre, deep in ((0, 0.5), (secondary, depth)):
        mag += deep * np.maximum(1 - np.abs((time / period - centre + 0.5) % 1 - 0.5) / 0.008, 0)
    curves = [Curve(object_id="a", period=period, time=time, mag=mag)]
    assert abs(period / search(curves).period - 1) * np.ptp(time) / period < 0.01


@pytest.mark.parametrize("spoil", [simulated.shuffled, simulated.wandering])
def test_noise_gets_no_period(examples, spoil):
    rng, templates = np.random.default_rng(7), Templates(examples)
    stars = simulated.stars(50, 8, kinds=("RRab", "EA"))
    assert sum(search(spoil(curves, rng), templates) is not None for curves in stars) <= 1


def nightly(rng, light, bands="gr"):
    """Curves of 220 nights, each within the same seven hours. `light` takes the times and the number of the band."""
    times = [58000 + np.sort(rng.choice(1800, 220, replace=False)) + rng.uniform(0.15, 0.45, 220) for _ in bands]
    mags = [15 + light(time, i) + rng.normal(0, 0.012, 220) for i, time in enumerate(times)]
    fields = {"object_id": "a", "mag_err": np.full(220, 0.012)}
    return [Curve(band=band, time=time, mag=mag, **fields) for band, time, mag in zip(bands, times, mags, strict=True)]


def sawtooth(turns):
    return sum(size * np.sin(2 * np.pi * k * turns) for k, size in enumerate((0.3, 0.13, 0.07, 0.03), 1))


def drift_of(found, frequency):
    return abs(1 / found.period - frequency) * 1800


@pytest.mark.parametrize("frequency", [MOON, SIDEREAL_DAY, 1.0, YEAR])
@pytest.mark.parametrize("peaked", [0.3, 3.0])
def test_the_sky_is_no_period_and_hides_none(frequency, peaked):
    def sky(time, band):
        wave = np.exp(peaked * np.cos(2 * np.pi * (frequency * time + 0.3)))
        return 0.15 * wave / np.ptp(wave) * (1 + 0.4 * band)

    rng = np.random.default_rng(16)
    assert search(nightly(rng, sky)) is None
    assert drift_of(search(nightly(rng, lambda time, band: sky(time, band) + sawtooth(time / 3.7) / 20)), 1 / 3.7) < 0.1


@pytest.mark.parametrize("line", [MOON, SIDEREAL_DAY, YEAR])
@pytest.mark.parametrize(("size", "cycles_off"), [(1.0, 0.0), (0.3, 0.5)])
def test_a_star_at_the_skys_frequency_is_found_if_it_is_large_or_slips_against_the_sky(line, size, cycles_off):
    frequency = line + cycles_off / 1800
    curves = nightly(np.random.default_rng(17), lambda time, _: size * sawtooth(frequency * time))
    assert drift_of(search(curves), frequency) < 0.1


@pytest.mark.parametrize("period", [1.03, 0.49, 7.0])
def test_a_month_from_space_gives_a_small_wave_near_the_skys_frequencies(period):
    time = np.arange(0, 27, 1 / 144)
    mag = 10 + 0.01 * np.sin(2 * np.pi * time / period) + np.random.default_rng(20).normal(0, 0.002, len(time))
    assert search([Curve(object_id="a", time=time, mag=mag)]).period == pytest.approx(period, rel=0.005)


def test_without_corrections_the_moon_is_a_period():
    curves = nightly(np.random.default_rng(18), lambda time, _: 0.06 * np.cos(2 * np.pi * MOON * time))
    assert drift_of(find_period(photometry_of(curves, 20), SHORTEST, 1000, corrected=False), MOON) < 0.1


def test_each_instrument_has_its_own_zero_point():
    rng = np.random.default_rng(19)
    (alone,), camera = nightly(rng, lambda time, _: sawtooth(time / 0.61) / 12, "g"), rng.integers(3, size=220)
    mixed = replace(alone, mag=alone.mag + np.array([0.0, 0.5, -0.3])[camera], period=0.61)
    named = replace(mixed, instrument=camera.astype(str))
    assert search([mixed]) is None
    assert drift_of(search([named]), 1 / 0.61) < 0.1
    assert described([named]).variation == pytest.approx(described([replace(alone, period=0.61)]).variation, rel=0.1)


def test_confidence_is_true_where_the_search_often_fails():
    faint = {"visits": 25, "bands": "gr", "noise": 0.06}
    templates = Templates(examples_of(simulated.stars(120, 9, **faint)))
    found = [(solution, c) for c in simulated.stars(100, 10, **faint) if (solution := search(c, templates))]
    stated = np.array([solution.confidence for solution, _ in found])
    hits = np.array([simulated.is_right(solution.period, curves) for solution, curves in found])
    assert 0.5 < hits.mean() < 0.97
    assert stated.mean() == pytest.approx(hits.mean(), abs=0.08)
    assert hits[stated > 0.95].mean() > 0.93


def test_the_range_is_kept_and_a_constant_or_brief_star_has_no_period():
    (curves,) = simulated.stars(1, 11)
    assert (found := search(curves, shortest=0.9, longest=5)) is None or 0.9 <= found.period <= 5
    assert search([replace(curve, mag=np.full(57, 15.0)) for curve in curves]) is None
    assert search([replace(curve, time=np.full(57, 5e4)) for curve in curves]) is None


def test_classes_are_right_and_their_probabilities_true():
    faint = {"visits": 25, "bands": "g", "noise": 0.2}
    classifier = Classifier(examples_of(simulated.stars(160, 12, **faint)))
    stars = simulated.stars(300, 13, **faint)
    names, stated = zip(*(classifier.classify(described(curves)) for curves in stars), strict=True)
    hits = np.array(names) == [curves[0].var_class for curves in stars]
    assert 0.75 < hits.mean() < 0.99
    assert np.mean(stated) == pytest.approx(hits.mean(), abs=0.05)


def test_a_star_of_another_kind_is_unknown_whatever_the_order_of_the_examples(examples):
    classifier, ordinary = Classifier(examples), [described(curves) for curves in simulated.stars(60, 14)]
    strangers = [classifier.classify(described(curves)) for curves in simulated.stars(20, 15, kinds=("CEP", "EA"))]
    assert sum(found.var_class == "unknown" for found in strangers) >= 18
    found = list(map(classifier.classify, ordinary))
    assert sum(one.var_class == "unknown" for one in found) <= 1
    assert found == list(map(Classifier(examples[::-1]).classify, ordinary))
