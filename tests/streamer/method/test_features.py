"""The kernels behind `measure` against plain references, and what a row may depend on."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import BSpline

from streamer.method.findings.sky import SIDEREAL_DAY
from streamer.method.fit.periodogram import transform_of
from streamer.method.reference.score.columns import WIDTH, Columns, named, shapes_of
from streamer.method.reference.score.features import _fit
from streamer.method.reference.score.refolding import alias_gain, cycle_contrast
from streamer.method.reference.score.residuals import second_frequency, wandering
from tests.evidence_support import NOISE, binary, drawn, features_of, nights, observed, pulsator, pulsators, sawtooth


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def basis_at(phase):
    bell = BSpline.basis_element(np.arange(-3, 2), extrapolate=False)
    return np.nan_to_num(bell((24 * phase[:, None] - np.arange(24) + 12) % 24 - 12))


def test_the_wave_is_the_penalized_regression(rng):
    phase, light, weight = rng.random(200), rng.normal(size=200), rng.uniform(0.5, 1.5, 200)
    wave, slope, shape = np.empty(200), np.empty(200), np.empty(16, "f4")
    mean, power, terms, blur = _fit(phase, light, weight, 0.3, wave, slope, shape)

    basis, bends = basis_at(phase), np.roll(np.eye(24), 1, 1) + np.roll(np.eye(24), -1, 1) - 2 * np.eye(24)
    covariance = np.linalg.inv(basis.T * weight @ basis + 0.3 * bends.T @ bends)
    values, grid = covariance @ (basis.T @ (weight * light)), np.arange(960) / 960
    waves = np.array([wave(2 * np.pi * k * grid) / 480 for k in range(1, 9) for wave in (np.cos, np.sin)])
    harmonics = waves @ basis_at(grid)
    assert wave == pytest.approx(basis @ values)
    assert slope == pytest.approx((basis_at(phase + 1e-7) - basis) @ values / 1e-7, abs=1e-3)
    assert mean == pytest.approx(np.mean(basis_at(grid) @ values))
    assert shape * np.sqrt(power) == pytest.approx(harmonics @ values, abs=1e-5)
    assert terms == pytest.approx(np.trace(covariance @ (basis.T * weight @ basis)) - 1)
    assert blur == pytest.approx(np.diag(harmonics @ covariance @ harmonics.T).mean(), rel=1e-4)


@pytest.mark.parametrize("alias", [SIDEREAL_DAY, -SIDEREAL_DAY, 2 * SIDEREAL_DAY])
def test_an_alias_gains_from_the_true_frequency_and_that_from_none(rng, alias):
    time = nights(rng)
    level = (sawtooth(1.7 * time) + rng.normal(0, 0.05, 200)) / 0.24
    right, wrong = (alias_gain(time * given, level, np.ones(200), given) for given in (1.7, 1.7 + alias))
    assert right < -10 and wrong > 10


def test_wandering_is_a_weighted_sum_of_autocorrelations(rng):
    residual, response = rng.normal(size=(2, 80))
    x = residual.astype(float) * response / np.sqrt(response**2 + np.mean(response**2) / 4)
    lag = np.subtract.outer(np.arange(80), np.arange(80))
    sums = [x @ np.where(lag > 0, m ** (lag - 1.0), 0) @ x * np.sqrt(1 - m**2) for m in (0.5, 0.92)]
    assert wandering(residual, response) == pytest.approx(max(sums) * np.sqrt(80) / (x @ x), rel=1e-5)


def test_cycle_contrast_is_the_best_of_four_rayleigh_tests(rng):
    turns, (residual, value) = nights(rng), rng.normal(size=(2, 200))
    powers = [
        abs(x @ np.exp(2j * np.pi * turns / m)) ** 2 / (x @ x) for m in (2, 3) for x in (residual, residual * value)
    ]
    assert cycle_contrast(turns, residual, value) == pytest.approx(np.sqrt(2 * max(powers)), rel=1e-4)


@pytest.mark.parametrize("cycles", [900, 9000])
@pytest.mark.parametrize("ratio", [0.744, 1.02, 1.344])
def test_the_second_frequency_is_found(rng, ratio, cycles):
    turns = np.sort(rng.uniform(0, cycles, 600))
    residual = 0.1 * np.sin(2 * np.pi * ratio * turns) + rng.normal(0, 0.05, 600)
    found, amplitude, surprise = second_frequency(turns, residual, transform_of(1024))
    assert found == pytest.approx(ratio, abs=3e-4)
    assert 0.06 < amplitude < 0.11  # a peak between two frequencies of the grid loses up to a fifth
    assert surprise > 20


def test_the_features_mean_what_they_say(rng):
    row = (rows := features_of([observed(rng, sawtooth, 0.57)]))[0]
    assert np.exp(named(row).log_period) == pytest.approx(0.57)
    assert named(row).brightness == pytest.approx(17, abs=0.01)
    assert np.exp(named(row).log_amplitude) == pytest.approx(np.std(sawtooth(np.arange(100) / 100)), rel=0.02)
    assert np.exp(named(row).log_scatter) == pytest.approx(NOISE, rel=0.15)
    amplitudes = np.hypot(*shapes_of(rows).reshape(-1, 2).T)
    np.testing.assert_allclose(amplitudes[1:4] / amplitudes[0], 0.45 ** np.arange(1, 4), atol=0.02)
    gapped = observed(rng, sawtooth, 1.0, time=np.arange(100) + np.linspace(0.2, 0.9, 100))
    assert named(features_of([gapped])).widest_gap[0] == pytest.approx(0.3, abs=1e-4)


def test_white_noise_seldom_looks_coherent():
    rows = pulsators().sample.features
    for column in ("drift", "amplitude_change", "phase_change"):
        assert np.mean(getattr(named(rows), column) > 3) < 0.03
    assert np.mean(named(rows).second_surprise > -np.log(0.05)) < 0.08


def test_a_row_does_not_depend_on_its_batch(rng):
    curves = drawn(pulsator, 20, seed=3) + drawn(binary, 20, seed=4)
    curves[5] = replace(curves[5], time=None, phase=rng.random(200))
    together = features_of(curves)
    assert together.shape == (40, WIDTH)
    assert together.dtype == np.float32
    np.testing.assert_array_equal(together, np.vstack([features_of([curve]) for curve in curves]))


def test_the_epoch_does_not_show_and_an_offset_only_in_brightness():
    curves = drawn(pulsator, 10, seed=5)
    moved = features_of([replace(curve, time=curve.time + 2_450_000.3, mag=curve.mag - 3) for curve in curves])
    moved[:, Columns._fields.index("brightness")] += 3
    np.testing.assert_allclose(moved, features_of(curves), atol=2e-3)


def test_the_longest_curve_is_measured_as_well_as_a_short_one(rng):
    row = features_of([observed(rng, sawtooth, 0.57, time=np.sort(rng.uniform(0, 3000, 100_000)))])[0]
    assert np.isfinite(row).all()
    assert np.exp(named(row).log_scatter) == pytest.approx(NOISE, rel=0.15)
    assert named(row).drift < 4
