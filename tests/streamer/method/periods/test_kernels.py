"""The parts of the period search against slow, plain versions."""

import numpy as np
import pytest
from scipy import stats

from streamer.curve import Curve
from streamer.engine.search.joining import photometry_of
from streamer.errors import Unusable
from streamer.method.periods.candidates import spectrum_of
from streamer.method.periods.classifier import _Network
from streamer.method.periods.red_noise import wandering


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def star_of(time, mag, mag_err=None):
    return photometry_of([Curve(object_id="a", time=time, mag=mag, mag_err=mag_err)], 20)


def test_the_spectrum_is_the_classical_periodogram(rng):
    time = np.sort(rng.uniform(0, 40, 80))
    star = star_of(time, np.sin(2 * np.pi * 7.3 * time) + rng.normal(size=80), rng.uniform(0.5, 2, 80))
    power, _, step = spectrum_of(star, highest=25)
    values = star.level_weight * (star.level - np.average(star.level, weights=star.level_weight))
    plain = np.abs(np.exp(2j * np.pi * np.outer(np.arange(len(power)) * step, time)) @ values) ** 2 / (values @ values)
    assert step < 1 / (3.4 * np.ptp(time)) and (len(power) - 1) * step == pytest.approx(25, abs=step)
    assert power == pytest.approx(plain, abs=0.15 * plain.max())
    assert power.argmax() == plain.argmax()


def test_a_span_that_would_fill_the_memory_is_refused(rng):
    with pytest.raises(Unusable, match="raise min_period"):
        spectrum_of(star_of(np.linspace(0, 1e6, 30), rng.normal(size=30)), highest=25)


def test_wandering_is_the_likelihood_ratio_of_a_gaussian_process(rng):
    time, weight = np.sort(rng.uniform(0, 300, 50)), rng.uniform(0.5, 2, 50)
    residual = 2 * np.sin(time / 20) + rng.normal(size=50)

    def likelihood(variance, timescale):
        covariance = np.diag(1 / weight) + variance * np.exp(-np.abs(np.subtract.outer(time, time)) / timescale)
        scale = residual @ np.linalg.solve(covariance, residual) / 50
        return stats.multivariate_normal(cov=scale * covariance).logpdf(residual)

    best = max(likelihood(0.2 * 4**i / weight.mean(), 0.02 * 10**j) for i in range(5) for j in range(6))
    assert wandering(time, residual, weight) == pytest.approx(best - likelihood(0, 1))


def test_the_network_learns_a_boundary_that_is_not_straight(rng):
    inputs = rng.normal(size=(200, 2))
    labels = (inputs.prod(axis=1) > 0).astype(int)
    network = _Network(2, 2, seed=0)
    network.fit(inputs, labels, np.full(200, 5.0))
    assert np.mean(network.logits(inputs).argmax(axis=1) == labels) > 0.93
