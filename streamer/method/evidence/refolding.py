"""Evidence that another period folds a curve better: a daily alias, a multiple or a fraction of its own."""

import numpy as np

from streamer.curve import Floats
from streamer.method.compiled import kernel
from streamer.method.evidence.average import Average, refolded
from streamer.method.evidence.columns import known, named, shapes_of
from streamer.method.evidence.harmonics import fit_series, place_on_circle
from streamer.method.evidence.residuals import TINY, quantile
from streamer.method.evidence.tails import Tail

SIDEREAL_DAY = 1.0027379  # cycles per day
# A binary's strongest harmonic is its second, so its aliases also lie half as far away.
ALIASES = (SIDEREAL_DAY, 1.0, 2 * SIDEREAL_DAY, SIDEREAL_DAY / 2)

_RATIOS = (1 / 2, 1 / 3, 2)
_STIFFNESS = 0.1
_CLIPPED = 0.02


class Refolding:
    """The greater surprise of two: the points fold better, or the refolded harmonics are more like the class."""

    def __init__(self, features: Floats, average: Average) -> None:
        self._average = average
        self._by_points = Tail(_gain_in_fit(features)[named(features).timed > 0], least_scale=0.1)
        self._by_class = Tail(self._gain_in_correlation(features), least_scale=0.01)

    def surprise(self, features: Floats) -> Floats:
        gain = self._gain_in_correlation(features)
        by_points = self._by_points(_gain_in_fit(features)) * named(features).timed
        return np.maximum(by_points, self._by_class(gain) * (gain > 0))

    def _gain_in_correlation(self, features: Floats) -> Floats:
        shapes = shapes_of(features)
        others = [self._average.align(refolded(shapes, ratio))[1] for ratio in _RATIOS]
        return np.max(others, axis=0) - self._average.align(shapes)[1]


def _gain_in_fit(features: Floats) -> Floats:
    return np.maximum(known(features, "alias_gain"), known(features, "cycle_contrast"))


@kernel
def clipped(mag: Floats, weight: Floats) -> Floats:
    """Magnitudes about their mean, with the extremes pulled in by a rule that favours no period."""
    low, high = np.float32(quantile(mag, _CLIPPED)), np.float32(quantile(mag, 1 - _CLIPPED))
    level, mean = np.empty(len(mag), np.float32), np.float32(0)
    for i in range(len(mag)):
        level[i] = min(max(mag[i], low), high)
        mean += level[i] * weight[i]
    for i in range(len(mag)):
        level[i] -= mean / np.float32(len(mag))
    return level


@kernel
def misfits(time: Floats, level: Floats, weight: Floats, frequencies: Floats, harmonics: int) -> Floats:
    """The share of the variance of `level` left at each frequency (rows) by one harmonic, two, and so on (columns)."""
    circle, series = np.empty((4, len(time)), np.float32), np.empty(2 * harmonics + 1)
    total, left = len(time) * TINY**2, np.empty((len(frequencies), harmonics))
    for i in range(len(time)):
        total += weight[i] * level[i] ** 2
    for trial in range(len(frequencies)):
        place_on_circle(time, frequencies[trial], circle)
        explained = fit_series(circle, level, weight, _STIFFNESS, series)[0]
        for k in range(harmonics):
            left[trial, k] = max(1 - explained[2 * k + 2] / total, 1e-5)
    return left


@kernel
def alias_gain(time: Floats, level: Floats, weight: Floats, frequency: float) -> float:
    """The signed root of twice the log likelihood ratio of the best alias to the given frequency."""
    frequencies, harmonics = np.empty(1 + 2 * len(ALIASES)), max(1, min(len(time) // 12, 5))
    frequencies[0] = frequency
    for i in range(len(ALIASES)):
        frequencies[2 * i + 1], frequencies[2 * i + 2] = frequency + ALIASES[i], abs(frequency - ALIASES[i])
    left, least = misfits(time, level, weight, frequencies, harmonics), 1.0
    for trial in range(1, len(left)):
        least = min(least, left[trial, -1])
    ratio = len(time) * np.log(left[0, -1] / least)
    return np.sqrt(ratio) if ratio > 0 else -np.sqrt(-ratio)


@kernel
def cycle_contrast(turns: Floats, residual: Floats, value: Floats) -> float:
    """In σ, how much the level or the depth of the curve `value` varies over two cycles or over three."""
    circle, best = np.empty((2, len(turns)), np.float32), 0.0
    for multiple in range(2, 4):
        place_on_circle(turns, 1 / multiple, circle)
        for depth in range(2):
            real = imaginary = power = np.float32(1e-30)
            for i in range(len(turns)):
                x = residual[i] * value[i] if depth else residual[i]
                real += x * circle[0, i]
                imaginary += x * circle[1, i]
                power += x * x
            best = max(best, float((real * real + imaginary * imaginary) / power))
    return np.sqrt(2 * best)
