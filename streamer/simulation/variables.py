"""Ordinary variable stars: their periods, brightness and shapes in the I band.

A pulsator is a cosine series in magnitudes, given by the usual amplitude ratios Rk1 and phase differences φk1.
Their runs with period are sketches of the well-known sequences, not fits to a catalog.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from streamer.curve import Floats

PHASE = np.linspace(0, 1, 513)
_ORDERS = np.arange(1, 11)
_WAVES = np.exp(2j * np.pi * np.outer(_ORDERS, PHASE))
_COSINES, _SINES = _WAVES.real.copy(), _WAVES.imag.copy()

# Fundamental-mode Cepheids. The bump moves from the falling branch to the rising one, and passes maximum light at
# ten days, where R21 all but vanishes: the Hertzsprung progression.
_HERTZSPRUNG = np.array(
    [  # log P, A1, R21, φ21, R31, φ31, R41, φ41
        (0.20, 0.19, 0.49, 4.15, 0.29, 2.1, 0.17, 0.1),
        (0.50, 0.19, 0.45, 4.40, 0.23, 2.6, 0.12, 0.8),
        (0.70, 0.18, 0.38, 4.70, 0.14, 3.0, 0.04, 1.1),
        (0.85, 0.17, 0.30, 5.00, 0.10, 3.3, 0.02, 0.5),
        (0.95, 0.16, 0.19, 5.50, 0.07, 4.2, 0.02, 0.8),
        (1.02, 0.18, 0.07, 5.20, 0.08, 5.8, 0.02, 2.5),
        (1.08, 0.21, 0.10, 4.55, 0.10, 7.2, 0.06, 5.2),
        (1.15, 0.24, 0.16, 4.60, 0.12, 7.9, 0.12, 5.9),
        (1.25, 0.27, 0.25, 4.70, 0.15, 8.6, 0.13, 6.9),
        (1.60, 0.28, 0.42, 4.65, 0.23, 9.3, 0.13, 7.7),
    ]
).T.copy()


class Variable(NamedTuple):
    """`shape` is in magnitudes about `mean`, at each of `PHASE`; `period` in days; `start` the phase at time 0."""

    period: float
    mean: float
    shape: Floats
    start: float
    pulsates: bool

    def light(self, time: Floats) -> Floats:
        """Magnitudes about the mean at these times."""
        cycles = time / self.period + self.start
        place = (cycles - np.floor(cycles)) * (len(PHASE) - 1)
        before = place.astype(np.intp)
        low = self.shape[before]
        return low + (place - before) * (self.shape.take(before + 1, mode="clip") - low)

    @property
    def amplitude(self) -> float:
        """From peak to peak, in magnitudes."""
        return float(np.ptp(self.shape))


def fundamental_cepheid(rng: Generator) -> Variable:
    log_period = 0.2 + 0.9 * rng.beta(4, 5) if rng.random() < 0.9 else rng.uniform(0.9, 1.6)
    terms = [float(np.interp(log_period, _HERTZSPRUNG[0], run)) for run in _HERTZSPRUNG[1:]]
    return _pulsator(rng, 10**log_period, rng.normal(16.88 - 2.96 * log_period, 0.14), *terms)


def overtone_cepheid(rng: Generator) -> Variable:
    log_period = -0.1 + 0.8 * rng.beta(4, 4)
    r21 = max(0.21 - 0.3 * log_period, 0.05)
    mean = rng.normal(16.38 - 3.3 * log_period, 0.15)
    return _pulsator(rng, 10**log_period, mean, 0.1, r21, 4.25 + 1.3 * log_period, 0.3 * r21, 2.6 + 3 * log_period)


def rrab(rng: Generator) -> Variable:
    """The longer the period, the lower and rounder the curve."""
    late = rng.beta(3, 4)
    terms = 0.28 - 0.17 * late, 0.54 - 0.14 * late, 4.0 + 0.75 * late, 0.39 - 0.17 * late, 2.0 + 1.5 * late
    return _pulsator(rng, 0.43 + 0.35 * late, rng.normal(16.6, 0.6), *terms)


def rrc(rng: Generator) -> Variable:
    late = rng.beta(3, 3)
    terms = 0.13, 0.21 - 0.14 * late, 4.6 + 0.5 * late, 0.07, 2.7 + 1.8 * late
    return _pulsator(rng, 0.23 + 0.19 * late, rng.normal(16.7, 0.6), *terms)


def detached_binary(rng: Generator) -> Variable:
    """Flat between two narrow eclipses of unequal depth. Wider orbits take longer."""
    radii = rng.uniform(0.28, 0.55)
    period = 2.2 * (0.4 / radii) ** 1.5 * rng.lognormal(0, 0.35)
    return _binary(rng, period, radii, rng.uniform(0.05, 0.45), rng.uniform(0.35, 0.95), 0.4 * radii**3)


def contact_binary(rng: Generator) -> Variable:
    """Two stars of one temperature, so drawn out by tides that the light never rests."""
    period = 0.22 + rng.lognormal(-1.8, 0.5)
    return _binary(rng, period, 0.76, rng.uniform(0.15, 0.6), rng.uniform(0.85, 1), rng.uniform(0.2, 0.28))


def _pulsator(rng: Generator, period: float, mean: float, a1: float, *terms: float) -> Variable:
    """`terms` are R21, φ21, R31, φ31 and so on. Higher harmonics continue the last two, which makes the steep rise."""
    size, sharpness, lag = rng.standard_normal(3).tolist()
    ratios, phases = [1.0, *terms[::2]], [0.0, *terms[1::2]]
    while len(ratios) < len(_ORDERS):
        ratios.append(ratios[-1] * min(ratios[-1] / ratios[-2], 0.62))
        phases.append(2 * phases[-1] - phases[-2])
    amplitudes = a1 * 1.15**size * np.array(ratios) * (1.055**sharpness) ** (_ORDERS - 1)
    shifts = np.array(phases) + 0.06 * lag * (_ORDERS - 1)
    shape = (amplitudes * np.cos(shifts)) @ _COSINES - (amplitudes * np.sin(shifts)) @ _SINES
    return Variable(period, mean, shape, rng.random(), pulsates=True)


def _binary(rng: Generator, period: float, radii: float, miss: float, glow: float, tides: float) -> Variable:
    """Two discs on a circular orbit.

    `radii` is their sum over the orbit's radius, and `miss` their closest approach on the sky over `radii`.
    `glow` is the smaller star's surface brightness over the larger's. Tides dim both by `tides` when seen end on.
    """
    small = rng.uniform(0.65, 0.98)
    toward = _COSINES[0, : len(PHASE) // 2 + 1]
    end_on = toward**2 * (1 - (miss * radii) ** 2)
    hidden = _overlap(np.sqrt(1 - end_on) * ((1 + small) / radii), small) * np.where(toward > 0, 1, glow)
    half = -2.5 * np.log10((1 - hidden / (1 + glow * small**2)) * (1 - tides * end_on))
    shape = np.concatenate([half, half[-2::-1]]) - half.sum() / len(half)
    return Variable(period, rng.normal(16.2, 0.8), shape, rng.random(), pulsates=False)


def _overlap(distance: Floats, radius: float) -> Floats:
    """The share of a unit disc that is hidden by a smaller one, whose centre is `distance` from its own."""
    distance = np.minimum(np.maximum(distance, 1 - radius + 1e-9), 1 + radius - 1e-9)
    chord = (distance**2 + 1 - radius**2) / (2 * distance)
    lens = np.arccos(chord) + radius**2 * np.arccos((distance - chord) / radius) - distance * np.sqrt(1 - chord**2)
    return lens / np.pi


CLASSES: dict[str, Callable[[Generator], Variable]] = {
    "CEP": lambda rng: fundamental_cepheid(rng) if rng.random() < 0.6 else overtone_cepheid(rng),
    "RRL": lambda rng: rrab(rng) if rng.random() < 0.72 else rrc(rng),
    "EB": lambda rng: contact_binary(rng) if rng.random() < 0.55 else detached_binary(rng),
}
