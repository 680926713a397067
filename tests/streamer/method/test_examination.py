"""The shortlist's kernels against plain sums, and what an examination finds in simulated stars."""

import numpy as np
import pytest

from streamer.method.paper.cleaning import clean
from streamer.method.shortlist.changes import _broken_line
from streamer.method.shortlist.examination import Examination, examine
from streamer.method.shortlist.fitting import redundancy
from streamer.method.shortlist.periodogram import highest_peak, spectrum
from streamer.method.shortlist.record import SIGNS
from tests.curves import changed
from tests.evidence_support import eclipses, nights, observed, sawtooth

PERIOD = 2.7


def examined(*curves):
    return Examination(clean(curves, 5).points, "IVBRU"[: len(curves)])


def star(light, seed=0, period=PERIOD, **changes):
    return observed(np.random.default_rng(seed), light, period, **changes)


def least_squares(columns, values, weight):
    """The coefficients, and the weighted sum of squares that they leave."""
    root = np.sqrt(weight)
    terms = np.linalg.lstsq(columns.T * root[:, None], values * root, rcond=None)[0]
    return terms, float(weight @ (values - terms @ columns) ** 2)


def waves(time, frequencies):
    angles = 2 * np.pi * np.outer(frequencies, time)
    return np.concatenate([np.cos(angles), np.sin(angles)])


def test_the_periodogram_and_its_peak_are_those_of_plain_sums():
    rng = np.random.default_rng(0)
    time = nights(rng, 150)
    time -= time[0]
    weight = rng.uniform(0.5, 2, 150).astype(np.float32)
    residual = (np.sin(2 * np.pi * 0.7319 * time) + rng.normal(0, 0.7, 150)).astype(np.float32)
    step, power = spectrum(time, weight * residual, time[-1], 1.5)
    plain = np.abs(np.exp(2j * np.pi * np.outer(step * np.arange(len(power)), time)) @ (weight * residual)) ** 2
    assert np.abs(power - plain).max() < 0.1 * plain.max()

    frequency, gain = highest_peak(time, weight * residual, weight, step, power, 0.01, 1.5)
    near = 0.7319 + np.linspace(-3e-4, 3e-4, 61)
    gains = [weight @ residual**2 - least_squares(waves(time, [f]), residual, weight)[1] for f in near]
    assert frequency == pytest.approx(near[np.argmax(gains)], abs=2e-5)
    assert gain == pytest.approx(max(gains), rel=0.02)


@pytest.mark.parametrize("highest", [0.001, 0.3, 7, 50, 500])
def test_the_combs_make_up_one_transform_of_the_whole_grid(highest):
    rng = np.random.default_rng(1)
    time, signal = np.append(0, rng.uniform(0, 2400, 99)), rng.normal(size=100).astype(np.float32)
    step, power = spectrum(time, signal, time.max(), highest)
    size = 3 * len(power) + (-3 * len(power)) % 4
    cells, beyond = np.divmod(time * step * size, 1)
    grid = np.bincount(np.append(cells, cells + 1).astype(int), np.append(signal * (1 - beyond), signal * beyond), size)
    plain = np.abs(np.fft.rfft(grid)[: len(power)]) ** 2 / np.sinc(np.arange(len(power)) / size) ** 4
    assert power == pytest.approx(plain, rel=0.05, abs=1e-4 * plain.max())


def test_the_series_and_a_term_beside_it_are_those_of_least_squares():
    fit = examined(star(lambda x: sawtooth(x) + 0.008 * np.sin(2 * np.pi * 1.37 * x))).fit.at(1 / PERIOD)
    series = np.vstack([np.ones(200), waves(fit.time, np.arange(1, fit.harmonics[0] + 1) / PERIOD)])
    terms, _ = least_squares(series, fit.mag, fit.weight)
    assert fit.mean[0] + fit.value == pytest.approx(terms @ series, abs=0.005)

    wave = waves(fit.time, [1.37 / PERIOD])
    term = fit.term(wave)
    _, without = least_squares(series, fit.clipped, fit.weight)
    terms, left = least_squares(np.vstack([series, wave]), fit.clipped, fit.weight)
    assert term.coefficients == pytest.approx(terms[-2:], abs=3e-4)
    assert term.chi_squared == pytest.approx(fit.freedom * np.log(without / left), rel=0.15)


def test_the_broken_line_is_that_of_least_squares():
    rng = np.random.default_rng(1)
    places, weight = np.sort(rng.uniform(0, 4, 600)), rng.uniform(0.5, 2, 600).astype(np.float32)
    response = rng.choice([-1, 1], 600).astype(np.float32)
    residual = (np.sin(places) * response + rng.normal(0, weight**-0.5)).astype(np.float32)
    hats = np.maximum(1 - np.abs(places - np.arange(5)[:, None]), 0)
    terms, left = least_squares(hats * response, residual, weight)
    gain = _broken_line(places, 5, response, weight, residual, 600.0, course := np.empty(600, np.float32))
    assert course == pytest.approx(terms @ hats, abs=0.03)
    assert gain == pytest.approx(600 * np.log(weight @ residual**2 / left), rel=0.03)


def test_residuals_that_a_visit_shares_count_once():
    visit, weight = np.repeat(np.arange(500), 4), np.ones(2000, np.float32)
    own = np.random.default_rng(0).normal(size=2000).astype(np.float32)
    assert redundancy(visit, weight, own, 0.0) == pytest.approx(1, abs=0.15)
    assert redundancy(visit, weight, np.repeat(own[:500], 4), 50.0) == pytest.approx((2000 - 101) / (500 - 101))


def test_noise_with_heavy_tails_seldom_gives_a_sign_even_in_bands_that_are_measured_together():
    rng, surprises = np.random.default_rng(2), []
    for _ in range(150):
        one = observed(rng, lambda x: sawtooth(x, 0.7), rng.uniform(0.4, 0.7), nights(rng, 57), noise=1e-4)
        errors = np.full(57, 0.01)
        bands = [changed(one, mag=one.mag + 0.015 * rng.standard_t(3, 57), mag_err=errors) for _ in range(5)]
        record = examine(clean(bands, 5).points, "ugriz")
        surprises += [record[sign]["surprise"] for sign in SIGNS]
    assert np.mean(np.array(surprises) > -np.log(0.01)) <= 0.02


@pytest.mark.parametrize(
    ("ratio", "size"),
    [(1 / 0.72, 0.05), (1 / 0.72, 2.0), (10.97, 0.1)],
    ids=["weak", "far stronger than the given one", "beside a harmonic that the star lacks"],
)
def test_a_second_mode_is_found_and_blames_no_period(ratio, size):
    record = examined(star(lambda x: sawtooth(x, 0.2) + size * np.sin(2 * np.pi * ratio * x))).record
    assert record["mode"]["period"] == pytest.approx(PERIOD / ratio, rel=1e-4)
    assert record["mode"]["size"] == pytest.approx(size / 0.306, rel=0.15)
    assert record["refold"]["surprise"] == record["aperiodic"]["surprise"] == record["third_period"] == 0


@pytest.mark.parametrize("light", [sawtooth, eclipses])
@pytest.mark.parametrize("cycles", [0.1, 0.7])
def test_a_steady_change_of_period_is_measured_however_far_it_smears_the_fold(light, cycles):
    middle = 600 / PERIOD
    record = examined(star(lambda x: light(x - cycles * (x / middle - 1) ** 2))).record
    assert record["period_rate"] == pytest.approx(2 * cycles / middle**2, rel=0.2)
    assert max(SIGNS, key=lambda sign: record[sign]["surprise"]) == "phase"


def test_a_change_is_missed_only_by_a_band_that_could_have_shown_it():
    fading = star(lambda x: sawtooth(x) + 0.15 * x / 440)
    steady, scant = star(sawtooth, 1), star(sawtooth, 1, time=nights(np.random.default_rng(1), 9), noise=0.1)
    witnesses = [
        examined(fading, changed(other, mag_err=1.1 * other.mag_err)).record["mean"][["shown", "missed"]].item()
        for other in (star(lambda x: sawtooth(x) + 0.15 * x / 440, 1), steady, scant)
    ]
    assert witnesses == [(0b11, 0), (0b01, 0b10), (0b01, 0)]
