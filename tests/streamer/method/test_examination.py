"""The shortlist's kernels against plain sums, and what an examination finds in simulated stars."""

import numpy as np
import pytest
from streamer.method.shortlist.changes import _broken_line
from streamer.method.shortlist.examination import Examination, examine
from streamer.method.shortlist.noise import clip_visits, discounted, redundancy, take_out_ripple
from streamer.method.shortlist.periodogram import highest_peak, spectrum
from streamer.method.shortlist.record import SIGNS
from streamer.method.shortlist.signs import witnesses

from streamer.method.paper.cleaning import clean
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
    assert (np.abs(power - plain) <= np.maximum(0.05 * plain, 1e-4 * plain.max())).all()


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
    assert gain == pytest.approx(600 * np.log(least_squares(response[None], residual, weight)[1] / left), rel=0.03)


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


def surprising(record):
    return [sign for sign in SIGNS if record[sign]["surprise"] > -np.log(1e-3)]


@pytest.mark.parametrize(
    "light",
    [sawtooth, eclipses, lambda x: eclipses(x, depths=(0.5, 0.5), width=0.012), lambda x: 0.2 * np.cos(4 * np.pi * x)],
)
@pytest.mark.parametrize("slip", [0.03, -0.1, 0.17])
def test_a_rounded_period_is_no_modulation_and_no_mode(light, slip):
    cycles = 1200 / PERIOD
    record = examined(star(lambda x: light(x * (1 + slip / cycles)))).record
    assert surprising(record) == []


def test_a_slow_modulation_is_taken_out_once_and_leaves_no_mode():
    def blazhko(x):
        swing = np.sin(2 * np.pi * x * PERIOD / 250)
        return sawtooth(x + 0.02 * swing) * (1 + 0.3 * swing)

    examination = examined(star(blazhko))
    assert examination.record["modulation"]["period"] == pytest.approx(250, rel=0.02)
    assert surprising(examination.record) == ["modulation"]


@pytest.mark.parametrize("seed", range(3))
def test_eclipses_too_narrow_for_the_series_raise_no_sign_but_their_own_dips(seed):
    time = nights(np.random.default_rng(seed), 700)
    record = examined(star(lambda x: eclipses(x, width=0.004), seed, time=time)).record
    assert set(surprising(record)) <= {"dips"}
    assert record["recurrence"] == 0


def test_a_giants_slow_change_is_no_mode_of_one_day():
    mira = star(lambda x: np.sin(2 * np.pi * x) + 0.2 * np.sin(2 * np.pi * x * 300 * 1.006), period=300)
    assert "mode" not in surprising(examined(mira).record)


def test_a_visit_that_strays_in_all_bands_counts_as_one_outlier():
    visit, ones = np.repeat(np.arange(60), 5), np.ones(300, np.float32)
    residual = np.random.default_rng(0).normal(size=300).astype(np.float32)
    residual[:5] = 2.5
    clip_visits(visit, ones, ones, clipped := residual.copy())
    before, after = (values.reshape(60, 5).sum(axis=1) / np.sqrt(5) for values in (residual, clipped))
    reach = 2.5 * max(np.sort(np.abs(before))[35] / 0.8416, 1)
    assert after == pytest.approx(before.clip(-reach, reach), abs=1e-5)
    assert after[0] < 3 < 5 < before[0]


def test_the_ripple_is_the_median_of_six_neighbours_in_phase_and_mere_noise_has_none():
    rng = np.random.default_rng(0)
    order, noise = rng.permutation(400).astype(np.int32), rng.normal(size=400).astype(np.float32)
    take_out_ripple(left := noise.copy(), order)
    assert np.array_equal(left, noise)
    left[order] = ring = noise + 2 * np.sin(np.arange(400, dtype=np.float32) / 5)
    take_out_ripple(left, order)
    neighbours = [np.roll(ring, step) for step in (-3, -2, -1, 1, 2, 3)]
    assert left[order] == pytest.approx(ring - np.median(neighbours, axis=0), abs=1e-5)


def test_a_gain_is_discounted_only_where_points_share_few_visits():
    ones, residual = np.ones(300, np.float32), np.tile(np.float32([1, -1]), 150)
    assert discounted(40.0, np.arange(300), ones, residual, 5.0) == 40
    assert 30 < discounted(40.0, np.repeat(np.arange(50), 6), ones, residual, 5.0) < 35


@pytest.mark.parametrize("share", [1.0, 0.6, 0.3, 0.0])
def test_a_bands_witness_is_its_regression_on_the_pattern(share):
    fit = examined(star(sawtooth), star(sawtooth, 1, noise=0.021)).fit
    pattern, second = 0.02 * np.sin(fit.time / 50), np.arange(400) >= 200
    rest = fit.clipped - (1 - share) * pattern * second
    centred = (pattern - np.average(pattern[second], weights=fit.weight[second]))[second]
    (slope,), left = least_squares(centred[None], rest[second], fit.weight[second])
    reach = 3 * np.sqrt((left + 4) / (202 - 2 * fit.harmonics[1]) / (fit.weight[second] @ centred**2))
    missed = 1 + slope + reach < 0.5 and 1 + slope < reach
    assert witnesses(fit, pattern, rest) == (1 + 2 * (1 + slope > reach), 2 * missed)


def test_a_change_is_missed_only_by_a_band_that_could_have_shown_it():
    fading = star(lambda x: sawtooth(x) + 0.15 * x / 440)
    steady, scant = star(sawtooth, 1), star(sawtooth, 1, time=nights(np.random.default_rng(1), 9), noise=0.1)
    found = [
        examined(fading, changed(other, mag_err=1.1 * other.mag_err)).record["mean"][["shown", "missed"]].item()
        for other in (star(lambda x: sawtooth(x) + 0.15 * x / 440, 1), steady, scant)
    ]
    assert found == [(0b11, 0), (0b01, 0b10), (0b01, 0)]
