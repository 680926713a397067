"""Evidence that another period folds a curve better: a daily alias, a multiple or a fraction of its own."""

import numpy as np

from streamer.curve import Floats
from streamer.method.compiled import kernel
from streamer.method.findings.sky import SIDEREAL_DAY
from streamer.method.fit.periodogram import sinusoid
from streamer.method.fit.spline import misfits
from streamer.method.reference.score.average import Average, refolded
from streamer.method.reference.score.columns import named, shapes_of
from streamer.method.reference.score.tails import Tail

# In cycles a day. A binary's strongest harmonic is its second, so its aliases also lie half as far away.
_ALIASES = np.outer([1, -1], [SIDEREAL_DAY, 1.0, 2 * SIDEREAL_DAY, SIDEREAL_DAY / 2]).ravel()
_RATIOS = (1 / 2, 1 / 3, 2)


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
    columns = named(features)
    return np.maximum(columns.alias_gain, columns.cycle_contrast)


@kernel
def alias_gain(turns: Floats, level: Floats, weight: Floats, frequency: float) -> float:
    """The signed root of twice the log likelihood ratio of the best alias to the given `frequency`.

    `turns` is each point's time in cycles. The alias that is fitted is the one with most power in three harmonics.
    """
    ratios, most = np.ones(2), -1.0
    signal, turned = np.empty(len(turns), np.float32), np.empty((2, len(turns)), np.float32)
    for i in range(len(turns)):
        signal[i] = weight[i] * level[i]
    for alias in _ALIASES:
        ratio = abs(1 + alias / frequency)
        power = _power_in_harmonics(signal, sinusoid(turns, ratio), turned)
        if power > most:
            ratios[1], most = ratio, power
    left = misfits(turns, level, weight, ratios, min(max(len(turns) // 6, 4), 24))
    gain = len(turns) * np.log(left[0] / left[1])
    return np.sign(gain) * np.sqrt(abs(gain))


@kernel
def _power_in_harmonics(signal: Floats, pair: Floats, turned: Floats) -> float:
    """`pair` is a `sinusoid`, and `turned` is scratch of its shape."""
    power = 0.0
    for i in range(len(signal)):
        turned[0, i], turned[1, i] = signal[i], 0
    for _ in range(3):
        real = imaginary = np.float32(0)
        for i in range(len(signal)):
            x, y = turned[0, i], turned[1, i]
            turned[0, i], turned[1, i] = x * pair[0, i] - y * pair[1, i], x * pair[1, i] + y * pair[0, i]
            real += turned[0, i]
            imaginary += turned[1, i]
        power += float(real**2 + imaginary**2)
    return power


@kernel
def cycle_contrast(turns: Floats, residual: Floats, value: Floats) -> float:
    """In σ, how much the level or the depth of the curve `value` varies over two cycles or over three."""
    best = 0.0
    for multiple in range(2, 4):
        circle = sinusoid(turns, 1 / multiple)
        for depth in range(2):
            real = imaginary = power = 1e-30
            for i in range(len(turns)):
                x = residual[i] * value[i] if depth else residual[i]
                real += x * circle[0, i]
                imaginary += x * circle[1, i]
                power += x * x
            best = max(best, float((real * real + imaginary * imaginary) / power))
    return np.sqrt(2 * best)
