"""Whether another period folds a curve better: a multiple of its own, or an alias."""

import numpy as np

from streamer.curve import Floats
from streamer.method.compiled import kernel
from streamer.method.evidence.harmonics import fit_series, place_on_circle
from streamer.method.evidence.residuals import TINY, quantile

SIDEREAL_DAY, YEAR = 1.0027379, 1 / 365.25  # cycles per day
# A binary's strongest harmonic is its second, so its aliases also lie half as far away.
ALIASES = (SIDEREAL_DAY, 1.0, 2 * SIDEREAL_DAY, SIDEREAL_DAY / 2, YEAR)

_STIFFNESS = 0.1
_CLIPPED = 0.02


@kernel
def clipped(mag: Floats, weight: Floats) -> Floats:
    """Magnitudes about their mean, with the extremes pulled in by a rule that favours no period."""
    low, high = np.float32(quantile(mag, _CLIPPED)), np.float32(quantile(mag, 1 - _CLIPPED))
    level, mean = np.empty_like(mag), np.float32(0)
    for i in range(len(mag)):
        level[i] = min(max(mag[i], low), high)
        mean += level[i] * weight[i]
    for i in range(len(mag)):
        level[i] -= mean / np.float32(len(mag))
    return level


@kernel
def harmonics_for(points: int) -> int:
    return max(1, min(points // 12, 5))


@kernel
def misfits(time: Floats, level: Floats, weight: Floats, frequencies: Floats, harmonics: int) -> Floats:
    """The share of the variance of `level` that a Fourier series leaves at each frequency."""
    circle, series = np.empty((4, len(time)), np.float32), np.empty(2 * harmonics + 1)
    total, left = len(time) * TINY**2, np.empty(len(frequencies))
    for i in range(len(time)):
        total += weight[i] * level[i] ** 2
    for trial in range(len(frequencies)):
        place_on_circle(time, frequencies[trial], circle)
        left[trial] = max(1 - fit_series(circle, level, weight, _STIFFNESS, series)[0] / total, 1e-5)
    return left


@kernel
def significance(left: float, terms: float, points: float) -> float:
    """In standard deviations, a fit of so many terms that leaves this share of the variance (Wilson and Hilferty)."""
    chi_squared = -max(points - 1 - terms / 2, 1.0) * np.log(min(left, 1.0))
    return ((chi_squared / terms) ** (1 / 3) - 1 + 2 / (9 * terms)) * np.sqrt(4.5 * terms)


@kernel
def advantage(left: float, other: float, points: int) -> float:
    """The signed root of twice the log likelihood ratio, by which the `other` misfit beats `left`."""
    ratio = points * np.log(left / other)
    return np.sqrt(ratio) if ratio > 0 else -np.sqrt(-ratio)


@kernel
def alias_gain(time: Floats, level: Floats, weight: Floats, frequency: float) -> float:
    frequencies = np.empty(1 + 2 * len(ALIASES))
    frequencies[0] = frequency
    for i in range(len(ALIASES)):
        frequencies[2 * i + 1], frequencies[2 * i + 2] = frequency + ALIASES[i], abs(frequency - ALIASES[i])
    left = misfits(time, level, weight, frequencies, harmonics_for(len(time)))
    least = 1.0
    for trial in range(1, len(left)):
        least = min(least, left[trial])
    return advantage(left[0], least, len(time))


@kernel
def multiple_gain(time: Floats, residual: Floats, weight: Floats, frequency: float) -> float:
    """Whether the residuals differ between odd and even cycles, or repeat every third one."""
    frequencies, harmonics = np.empty(2), harmonics_for(len(time))
    frequencies[0], frequencies[1] = frequency / 2, frequency / 3
    left = misfits(time, clipped(residual, weight), weight, frequencies, harmonics)
    return significance(min(left[0], left[1]), 2.0 * ((harmonics + 1) // 2), float(len(time)))
