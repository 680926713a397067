"""What the examination of one simulated star finds, and what it must not."""

import numpy as np
import pytest

from streamer.engine.jobs import examination_of
from streamer.method.paper.cleaning import clean
from tests.curves import changed
from tests.evidence_support import eclipses, nights, observed, sawtooth

PERIOD = 2.7


def examined(*curves, var_class="class"):
    return examination_of(clean(curves, 5).points, "IVBRU"[: len(curves)], var_class, None).record


def star(light, seed=0, period=PERIOD, **changes):
    return observed(np.random.default_rng(seed), light, period, **changes)


def surprising(record, chance=1e-3):
    """Its detections by name; of several with one name, the first."""
    return {each.phenomenon: each for each in record.detections[::-1] if each.surprise > -np.log(chance)}


def test_noise_with_heavy_tails_seldom_gives_a_finding_even_in_bands_that_are_measured_together():
    rng, found = np.random.default_rng(2), []
    for _ in range(150):
        one = observed(rng, lambda x: sawtooth(x, 0.7), rng.uniform(0.4, 0.7), nights(rng, 57), noise=1e-4)
        errors = np.full(57, 0.01)
        bands = [changed(one, mag=one.mag + 0.015 * rng.standard_t(3, 57), mag_err=errors) for _ in range(5)]
        found += surprising(examined(*bands), 0.01)
    assert len(found) <= 6, found


@pytest.mark.parametrize(
    ("ratio", "size"),
    [(1 / 0.72, 0.05), (1 / 0.72, 2.0), (10.97, 0.1)],
    ids=["weak", "far stronger than the given one", "beside a harmonic that the star lacks"],
)
def test_a_second_mode_is_found_and_blames_no_period(ratio, size):
    record = examined(star(lambda x: sawtooth(x, 0.2) + size * np.sin(2 * np.pi * ratio * x)))
    (mode,) = (each for each in record.detections if each.surprise > 5)
    assert mode.phenomenon == "second_mode"
    assert mode.figures["second_period"].value == pytest.approx(PERIOD / ratio, rel=1e-4)
    assert mode.size.value == pytest.approx(size / 0.306, rel=0.15)


@pytest.mark.parametrize("light", [sawtooth, eclipses])
@pytest.mark.parametrize("cycles", [0.1, 0.7])
def test_a_steady_change_of_period_is_measured_however_far_it_smears_the_fold(light, cycles):
    middle = 600 / PERIOD
    found = surprising(examined(star(lambda x: light(x - cycles * (x / middle - 1) ** 2))))
    assert list(found) == ["steady_period_change"]
    assert found["steady_period_change"].figures["dp_dt"].value == pytest.approx(2 * cycles / middle**2, rel=0.2)


@pytest.mark.parametrize(
    ("var_class", "light"),
    [
        ("CEP", sawtooth),
        ("EA", eclipses),
        ("EA", lambda x: eclipses(x, depths=(0.5, 0.5), width=0.012)),
        ("EW", lambda x: 0.2 * np.cos(4 * np.pi * x)),
    ],
)
@pytest.mark.parametrize("slip", [0.03, -0.1, 0.17, 0.4])
def test_a_rounded_period_is_refined_and_is_no_finding(var_class, light, slip):
    faster = 1 + slip / (1200 / PERIOD)
    record = examined(star(lambda x: light(x * faster)), var_class=var_class)
    assert surprising(record) == {}
    assert record.fitted_period.value == pytest.approx(PERIOD / faster, abs=4 * record.fitted_period.error)


def test_a_slow_modulation_is_taken_out_once_and_leaves_no_mode():
    def blazhko(x):
        swing = np.sin(2 * np.pi * x * PERIOD / 250)
        return sawtooth(x + 0.02 * swing) * (1 + 0.3 * swing)

    found = surprising(examined(star(blazhko)))
    assert list(found) == ["blazhko"]
    assert found["blazhko"].figures["second_period"].value == pytest.approx(250, rel=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_narrow_eclipses_are_no_finding(seed):
    time = nights(np.random.default_rng(seed), 700)
    assert surprising(examined(star(lambda x: eclipses(x, width=0.004), seed, time=time))) == {}


def test_every_binary_gets_the_time_depth_and_width_of_both_eclipses():
    record = examined(star(lambda x: eclipses(x - 0.3, width=0.02), time=nights(np.random.default_rng(0), 600)))
    assert (record.epoch.value / PERIOD - 0.3 + 0.5) % 1 - 0.5 == pytest.approx(0, abs=3 * record.epoch.error / PERIOD)
    for eclipse, truth in zip(record.eclipses, [(0, 0.6, 0.047), (0.5, 0.4, 0.047)], strict=True):
        assert [figure.value for figure in eclipse] == pytest.approx(truth, abs=0.02)
        assert all(abs(value - true) < 3 * error for (value, error), true in zip(eclipse, truth, strict=True))


def test_a_giants_slow_change_is_no_mode_of_one_day():
    mira = star(lambda x: np.sin(2 * np.pi * x) + 0.2 * np.sin(2 * np.pi * x * 300 * 1.006), period=300)
    modes = [each for each in examined(mira).detections if each.phenomenon == "second_mode"]
    assert all(each.sky or each.figures["second_period"].value > 2 for each in modes)


def test_a_visit_that_strays_in_all_bands_counts_as_one_outlier():
    time = nights(np.random.default_rng(0), 60)
    bands = [star(sawtooth, seed, time=time + seed / 1000) for seed in range(5)]
    assert surprising(examined(*(changed(b, mag=b.mag + 0.1 * (np.arange(60) == 30)) for b in bands)), 0.01) == {}


def test_a_period_that_is_longer_than_the_curve_stays_positive():
    for seed in range(20):
        assert examined(star(lambda x: sawtooth(x * 1e4), seed, period=1e4 * (seed + 1))).fitted_period.value > 0


def test_a_change_is_missed_only_by_a_band_that_could_have_shown_it():
    fading = star(lambda x: sawtooth(x) + 0.15 * x / 440)
    steady, scant = star(sawtooth, 1), star(sawtooth, 1, time=nights(np.random.default_rng(1), 9), noise=0.1)
    found = [
        surprising(examined(fading, changed(other, mag_err=1.1 * other.mag_err)))["drifting_mean"]
        for other in (star(lambda x: sawtooth(x) + 0.15 * x / 440, 1), steady, scant)
    ]
    assert [(each.shown, each.missed) for each in found] == [(0b11, 0), (0b01, 0b10), (0b01, 0)]
