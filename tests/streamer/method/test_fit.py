"""The fast kernels of the one model of a star, each against a slow and plain way to the same result."""

import itertools

import numpy as np
import pytest
from scipy.interpolate import BSpline
from scipy.optimize import least_squares
from scipy.signal import find_peaks
from scipy.stats import chi2

from streamer.method.findings import timing
from streamer.method.findings.eclipses import measured
from streamer.method.fit.dips import deepest_dip
from streamer.method.fit.noise import surprise_of
from streamer.method.fit.periodogram import Spectrum, climb, sinusoid, spectrum
from streamer.method.fit.photometry import Photometry
from streamer.method.fit.solver import FREEDOM, LEVEL, PHASE, SIZE, Problem, covariance, logarithm, score, solve
from streamer.method.fit.spline import Knots, misfits, wave_at
from streamer.method.fit.star_fit import StarFit
from streamer.method.paper.cleaning import clean
from tests.evidence_support import eclipses, nights, observed, sawtooth

EVEN = Knots(12, np.empty((0, 3)), 0.2)
CROWDED = Knots(20, np.array([[0.98, 0.05, 6.0], [0.4, 0.08, 4.0]]), 0.2)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def basis(knots, phase):
    """(points, knots): scipy's cubic B-splines, wrapped round a cycle that each crowd stretches by a smooth step."""
    place = knots.size * phase
    for centre, reach, count in knots.crowds:
        apart = (phase - centre + 0.5) % 1 - 0.5
        x = np.clip(apart / reach, -1, 1)
        place = place + count * ((3 * x - x**3) / 4 - apart)
    open_ended = BSpline.design_matrix(place % knots.size, np.arange(-3.0, knots.size + 4), 3).toarray()
    open_ended[:, :3] += open_ended[:, -3:]
    return open_ended[:, :-3]


def bends(count):
    """The second differences of a ring of coefficients."""
    return np.eye(count) - 2 * np.roll(np.eye(count), 1, 0) + np.roll(np.eye(count), 2, 0)


def saved(design, values, weight, penalty=0.0):
    """The χ² that these columns save in dense least squares, and their coefficients."""
    pull = design.T @ (weight * values)
    coefficients = np.linalg.solve(design.T * weight @ design + penalty, pull)
    return float(pull @ coefficients), coefficients


def powers(time, signal, frequencies):
    return np.abs(np.exp(-2j * np.pi * np.outer(frequencies, time)) @ signal) ** 2 / (signal @ signal)


def fitted(*curves):
    star = Photometry.of(clean(curves, 5).points, "IVBRU"[: len(curves)])
    return StarFit.plain(star, 1 / star.period)


@pytest.mark.parametrize("knots", [EVEN, CROWDED], ids=["even", "crowded"])
def test_the_wave_is_scipys_spline(rng, knots):
    phase, coefficients = np.append(rng.uniform(-900, 900, 500), [0, 1, -1e-18]), rng.normal(size=knots.size)
    assert wave_at(knots, coefficients, phase) == pytest.approx(basis(knots, phase) @ coefficients, abs=1e-9)


def problem_of(rng, count=300):
    """A star whose level, size and phase all drift, with two bands of unlike noise and some wild points."""
    cycles, age, band = rng.uniform(0, 500, count), rng.uniform(-1, 1, count), np.arange(count) % 2
    variance = rng.uniform(0.5, 2, count) * 1e-4
    mag = 0.3 + 0.05 * age + (1 + 0.1 * age) * sawtooth(cycles + 0.02 * age)
    mag += rng.normal(0, np.sqrt(variance) * (1 + band)) + 0.5 * (np.arange(count) % 40 == 0)
    terms = np.array([np.ones(count), age, age, age]), np.array([LEVEL, LEVEL, SIZE, PHASE]), np.full(4, 0.5)
    return Problem(cycles, mag, variance, rng.uniform(0.5, 1, count), band, np.full(count, 1 / count), *terms)


def model_of(problem, knots, values):
    level, size, phase = (values[knots.size :] * (problem.roles == role) @ problem.columns for role in range(3))
    return level + (1 + size) * (basis(knots, problem.cycles + phase) @ values[: knots.size])


@pytest.mark.parametrize("knots", [EVEN, CROWDED], ids=["even", "crowded"])
def test_the_solver_finds_the_likeliest_star_under_students_t(rng, knots):
    problem = problem_of(rng)
    _, found = solve(problem, knots, np.zeros(knots.size + 4), np.ones(2), rounds=30)
    assert found.residual == pytest.approx(problem.mag - model_of(problem, knots, found.values), abs=1e-9)
    sigma = np.sqrt(found.scale[problem.band] * problem.variance)

    def roots(values):
        """Their squares sum to minus twice the log of the posterior."""
        z, wave = (problem.mag - model_of(problem, knots, values)) / sigma, values[: knots.size]
        points = np.sign(z) * np.sqrt(problem.share * (FREEDOM + 1) * np.log1p(z**2 / FREEDOM))
        level = values[knots.size :] * (problem.roles == LEVEL) @ problem.columns
        mean = 1e4 * problem.anchor @ (model_of(problem, knots, values) - level)
        return np.concatenate([points, bends(knots.size) @ wave / knots.roughness, values[knots.size :] / 0.5, [mean]])

    best = least_squares(roots, found.values + rng.normal(0, 0.003, len(found.values)))
    assert roots(found.values) @ roots(found.values) == pytest.approx(2 * best.cost, abs=1)
    assert found.values[-3:] == pytest.approx(best.x[-3:], abs=1e-3)  # under their errors
    assert np.sqrt(found.scale[1] / found.scale[0]) == pytest.approx(2, rel=0.25)


def test_the_score_test_is_what_dense_least_squares_would_save(rng):
    problem, more, priors = problem_of(rng), rng.normal(size=(3, 300)), np.array([0.5, 0.1, 0.002])
    problem = problem._replace(mag=problem.mag + 0.004 * more.sum(axis=0))
    _, found = solve(problem, EVEN, np.zeros(16), np.ones(2), rounds=30)
    wave = basis(EVEN, found.sums[PHASE]) * found.sums[SIZE][:, None]
    design, penalty = np.hstack([wave, found.design.T, more.T]), np.diag([0.0] * 12 + [4.0] * 4 + [*priors**-2])
    penalty[:12, :12] = bends(12).T @ bends(12) / EVEN.roughness**2
    values = found.residual + design[:, :16] @ found.values
    fits = [saved(design[:, :end], values, found.weight, penalty[:end, :end]) for end in range(16, 20)]
    gains, steps, last_error = score(found, more, np.full(3, LEVEL), priors)
    assert last_error**2 == pytest.approx(np.linalg.inv(design.T * found.weight @ design + penalty)[-1, -1], rel=0.01)
    assert gains == pytest.approx([gain - fits[0][0] for gain, _ in fits[1:]], rel=0.01)
    assert steps == pytest.approx(fits[-1][1][16:], rel=0.01)


def test_misfits_are_those_of_dense_least_squares(rng):
    time, weight, frequencies = nights(rng), rng.uniform(0.5, 2, 200), np.array([1.7, 0.85, 1.7002, 3.1])
    level = 4 * sawtooth(1.7 * time) + rng.normal(0, 0.3, 200)
    held = [saved(basis(EVEN, time * f), level, weight, 0.5 * bends(12).T @ bends(12))[0] for f in frequencies]
    assert misfits(time, level, weight, frequencies, 12) == pytest.approx(1 - np.array(held) / (weight @ level**2))


def test_the_sinusoid_is_numpys_after_a_million_cycles(rng):
    time = rng.uniform(-3e4, 3e4, 1000)
    angle = 2 * np.pi * 29.7 * time
    assert sinusoid(time, 29.7) == pytest.approx(np.array([np.cos(angle), np.sin(angle)]), abs=3e-4)


@pytest.mark.parametrize(
    ("count", "lowest", "highest"), [(60, 0, 0.05), (60, 0.7, 0.75), (200, 0, 12), (2000, 0.2, 30)]
)
def test_the_periodogram_is_that_of_direct_sums(rng, count, lowest, highest):
    time, own = np.sort(rng.uniform(-600, 600, count)), lowest + 0.83 * (highest - lowest)
    signal = np.sin(2 * np.pi * own * time) + rng.normal(0, 0.7, count)
    found = spectrum(time, signal, lowest, highest, 0.3 / 1200)
    some = np.unique([found.power.argmax(), 0, len(found.power) - 1, *rng.integers(len(found.power), size=500)])
    plain = powers(time, signal, found.lowest + found.step * some)
    assert found.lowest + found.step * some[-1] >= highest
    assert np.abs(found.power[some] - plain).max() < 0.1 * plain.max()
    assert np.median(np.abs(found.power[some] / plain - 1)) < 0.2
    assert found.peaks(1) == pytest.approx([own], abs=0.15 / 1200)


def test_peaks_are_the_highest_local_maxima_in_their_range(rng):
    power = rng.exponential(size=5000).astype(np.float32)
    tops = [at for at in find_peaks(power)[0] if 1000 <= at < 4000]
    highest = np.array(sorted(tops, key=lambda at: -power[at])[:7])
    assert Spectrum(power, 2.0, 0.001).peaks(7, 3.0, 6.0) == pytest.approx(2 + highest / 1000, abs=0.0005)
    assert not len(Spectrum(np.ones(100, np.float32), 0.0, 1.0).peaks(3))


def test_harmonic_peaks_are_those_of_the_summed_powers(rng):
    power = rng.exponential(size=8000).astype(np.float32)
    power[np.rint(417.3 * np.arange(1, 9)).astype(int)] += 5
    found = Spectrum(power, 0.0, 1.0).harmonic_peaks((1, 1, 1, 1), 20.0)
    for stage, peaks in enumerate(found):
        trials = np.arange(20 * 2**stage, len(power)) / 2**stage
        summed = sum(power[(k * trials + 0.5).astype(int)] for k in range(1, 2**stage + 1))
        assert peaks == pytest.approx([trials[summed.argmax()]], abs=0.51 / 2**stage)
    assert found[-1] == pytest.approx([417.3], abs=0.1)


def test_a_climb_ends_on_the_best_sinusoid_of_least_squares(rng):
    time, weight = nights(rng, 150) - 600, rng.uniform(0.5, 2, 150)
    residual = np.sin(2 * np.pi * 0.7319 * time) + rng.normal(0, 0.7, 150)
    near = 0.7319 + np.linspace(-3e-4, 3e-4, 121)
    waves = (np.column_stack([np.cos(2 * np.pi * f * time), np.sin(2 * np.pi * f * time)]) for f in near)
    gains, start = [saved(pair, residual, weight)[0] for pair in waves], np.array([0.73175, 0.73205])
    assert climb(time, weight * residual, weight, start, 2.5e-4) == pytest.approx(max(gains), rel=0.02)
    assert start == pytest.approx(near[np.argmax(gains)], abs=2e-5)


@pytest.mark.parametrize(("centre", "width"), [(0.3, 0.02), (0.995, 0.06), (0.6, 0.2)])
def test_the_deepest_dip_is_that_of_a_search_of_every_box(rng, centre, width):
    phase, weight = rng.uniform(-50, 50, 600), rng.uniform(50, 200, 600)
    mag = 0.4 * (np.abs((phase - centre + 0.5) % 1 - 0.5) < width / 2) + rng.normal(0, weight**-0.5)

    def box(middle, wide):
        """Its χ² against the two boxes beside it, and its depth."""
        place = np.floor(((phase - middle + 0.5) % 1 - 0.5) / wide + 0.5)
        totals = np.array([weight @ (place == k) for k in (-1, 0, 1)])
        before, inside, after = np.array([weight * mag @ (place == k) for k in (-1, 0, 1)]) / (totals + 1e-9)
        depth = inside - (before + after) / 2
        return max(depth, 0) ** 2 / (np.array([0.25, 1, 0.25]) @ (1 / (totals + 1e-9))), depth, middle, wide

    power, depth, middle, wide = max(
        itertools.starmap(box, itertools.product(np.arange(200) / 200, np.geomspace(0.01, 0.25, 20)))
    )
    dip = deepest_dip(phase, mag, weight, np.ones(600))
    assert abs(dip.apart(np.array([middle]))[0]) < 0.15
    assert (dip.width, dip.depth, dip.power) == pytest.approx((wide, depth, power), rel=0.3)


def test_one_faint_night_or_a_slope_is_no_dip(rng):
    phase, weight, noise = np.arange(300) / 300, np.full(300, 1e4), rng.normal(0, 0.01, 300)
    night = (phase > 0.5) & (phase < 0.53)
    assert deepest_dip(phase, noise + 0.1 * night, weight, np.ones(300)).power > 400
    assert deepest_dip(phase, noise + 1.0 * (np.arange(300) == 150), weight, np.ones(300)).depth < 0.6
    assert deepest_dip(phase, noise + 0.1 * night, weight, np.where(night, 0.1, 1)).width > 0.03


@pytest.mark.parametrize("terms", [1, 2, 10])
def test_a_surprise_is_never_more_than_that_of_chi_squared_and_not_far_under_it(terms):
    for gain in (0.5, 15.0, 40.0, 400.0):
        assert 0 <= -chi2.logsf(gain, terms) - surprise_of(gain, float(terms)) < 1 + np.log1p(gain)


def test_a_stars_points_are_joined_in_order_of_time_with_the_best_band_first(rng):
    curves = observed(rng, sawtooth, 2.7, nights(rng, 40), noise=0.05, mean=18), observed(rng, sawtooth, 2.7)
    star = Photometry.of(clean(curves, 5).points, "VI")
    assert star.bands == ("I", "V") and (np.diff(star.time) >= 0).all()
    for band, curve in enumerate(curves[::-1]):
        own = star.band == band
        assert star.time[own] + star.origin == pytest.approx(curve.time)
        assert star.mag[own] + star.median[band] == pytest.approx(curve.mag, abs=1e-5)
        assert star.median[band] == pytest.approx(np.sort(curve.mag)[len(curve.mag) // 2])
        assert star.level[own] == pytest.approx((curve.mag - curve.mag.mean()) / curve.mag.std(), abs=1e-4)


def test_the_slow_courses_are_a_line_a_parabola_and_cosines(rng):
    star = Photometry.of(clean([observed(rng, sawtooth, 2.7)], 5).points, "I")
    cosines = np.cos(np.pi * np.outer(np.arange(3, len(star.courses) + 1), star.age + 0.5))
    assert star.courses == pytest.approx(np.vstack([2 * star.age, 6 * star.age**2 - 0.5, cosines]), abs=1e-6)


def test_residuals_that_a_visit_shares_count_once(rng):
    time = (nights(rng, 150)[:, None] + 0.01 * np.arange(4)).ravel()
    alone = observed(rng, sawtooth, 2.7, time, noise=0.002)
    assert fitted(alone).share.sum() > 500
    alone.mag += np.repeat(rng.normal(0, 0.03, 150), 4)
    assert fitted(alone).share.sum() == pytest.approx(150, rel=0.15)


def test_the_error_of_a_period_is_its_scatter_over_many_stars(rng):
    fits = [fitted(observed(rng, sawtooth, 2.7, nights(rng, 80))) for _ in range(80)]
    assert np.std([(fit.frequency - 1 / 2.7) / fit.frequency_error for fit in fits]) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("seed", range(3))
def test_an_eclipse_of_a_hundredth_of_the_cycle_is_held_without_ringing(seed):
    def light(turns):
        return eclipses(turns, width=0.01 / 4)  # it lasts for about four of these

    rng = np.random.default_rng(seed)
    time = np.sort(rng.uniform(0, 5000, 2000))
    fit, phase = fitted(observed(rng, light, 2.7, time, noise=0.01)), np.arange(4000) / 4000
    slip = (fit.star.origin / 2.7) % 1
    miss = fit.wave_at(phase - slip) - light(phase)
    miss, outside = miss - np.median(miss), light(phase) < 1e-4
    assert np.abs(miss[outside]).max() < 0.015
    assert np.abs(miss).max() < 0.06
    assert fit.scatter[0] == pytest.approx(0.01, rel=0.1)


def test_the_logarithm_is_numpys(rng):
    values = np.exp(rng.uniform(-600, 600, 2000))
    assert list(map(logarithm, values)) == pytest.approx(np.log(values), abs=1e-9)


def test_the_covariance_is_the_inverse_of_the_dense_normal_matrix(rng):
    _, found = solve(problem_of(rng), EVEN, np.zeros(16), np.ones(2), rounds=30)
    wave = basis(EVEN, found.sums[PHASE]) * found.sums[SIZE][:, None]
    design, penalty = np.hstack([wave, found.design.T]), np.diag([0.0] * 12 + [4.0] * 4)
    penalty[:12, :12] = bends(12).T @ bends(12) / EVEN.roughness**2
    penalty[:12, :12] += np.outer(*[wave.mean(axis=0) * 1000 / EVEN.roughness] * 2)  # the wave's mean is held at zero
    plain = np.linalg.inv(design.T * found.weight @ design + penalty)[13:15, 13:15]
    assert covariance(found, 13, 2) == pytest.approx(plain, abs=1e-3 * plain.max())


def test_the_noise_of_each_point_is_that_of_students_t(rng):
    time = (nights(rng, 60)[:, None] + 0.01 * np.arange(3)).ravel()
    fit = fitted(observed(rng, sawtooth, 2.7, time), observed(rng, sawtooth, 2.7, noise=0.05))
    sigma = np.sqrt(fit.solution.scale[fit.star.band] * fit.star.variance)
    z = fit.residual / sigma
    assert fit.noise.sigma == pytest.approx(sigma) and fit.noise.z == pytest.approx(z)
    assert fit.noise.influence == pytest.approx(z * (FREEDOM + 1) / (FREEDOM + z**2))
    visits, knots = fit.visit.max() + 1, fit.form.knots.size
    cycles = np.mean([np.ptp(fit.star.time[fit.visit == each]) for each in range(visits)]) / 2.7
    assert fit.noise.freedom == pytest.approx(1 - (knots / (1 + cycles * knots) + 5 / 2) / visits)


def test_an_eclipses_outline_is_that_of_its_curve_at_half_depth(rng):
    fit = fitted(observed(rng, eclipses, 2.7, nights(rng, 900)))
    dip = fit.form.dips[0]
    found, phase = measured(fit, dip), dip.centre + np.linspace(-2, 2, 20_001) * dip.width
    light = fit.wave_at(phase)
    depth = light.max() - (light[:10_000].min() + light[10_000:].min()) / 2
    start, end = phase[light > light.max() - depth / 2][[0, -1]]
    assert [each.value for each in found] == pytest.approx([(start + end) / 2, depth, end - start], abs=3e-4)
    inside = np.abs((fit.phase - found.phase.value + 0.5) % 1 - 0.5) < found.width.value / 2
    assert found.depth.error == pytest.approx(1.5 * np.sqrt(fit.noise.weather / fit.weight[inside].sum()))


def test_the_sums_of_each_stretch_of_time_are_direct_ones(rng):
    time, signal, stretch = nights(rng, 300), rng.normal(size=300), rng.integers(48, size=300)
    waves = signal * np.exp(2j * np.pi * 0.7 * np.outer(np.arange(1, 5), time))
    plain = waves @ (stretch[:, None] == np.arange(48))
    assert timing._stretch_sums(stretch, signal, sinusoid(time, 0.7)) == pytest.approx(plain, abs=3e-3)
