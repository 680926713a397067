"""A sign is one way in which a star departs from a steady periodic curve, with its size and its significance."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from streamer.curve import Floats, Ints
from streamer.method.compiled import kernel
from streamer.method.shortlist.fitting import Fit

NOTABLE = -math.log(0.01)  # the surprise from which a pattern is taken out of the points before the next test
_SHOWN = 3.0  # σ
_FAINTEST = 0.5  # real variation is at least this strong in one band against another, for their amplitudes


class Sign(NamedTuple):
    """`surprise` is minus the logarithm of the chance that noise alone gives as much, over all that was searched.

    `size` is as measured, in the sign's own unit, and `least` what it must be at least once noise is allowed for.
    `period` is in days, or zero. Bit b of `shown` is set if band b shows the sign on its own, and bit b of `missed` if
    that band should have shown it and does not.
    """

    surprise: float = 0.0
    size: float = 0.0
    least: float = 0.0
    period: float = 0.0
    shown: int = 0
    missed: int = 0


def surprise_of(chi_squared: float, freedom: float) -> float:
    """Minus the logarithm of the chance of so high a χ², by its asymptote where the chance itself underflows."""
    if (chance := chdtrc(freedom, chi_squared)) > 1e-300:
        return -math.log(chance)
    return chi_squared / 2 - (freedom / 2 - 1) * math.log(chi_squared / 2) + math.lgamma(freedom / 2)


def beyond_noise(size: float, chi_squared: float, by_chance: float) -> float:
    """What is left of a pattern's size without the χ² that noise gives `by_chance`."""
    return size * math.sqrt(max(1 - by_chance / chi_squared, 0)) if chi_squared > 0 else 0.0


def witnesses(fit: Fit, pattern: Floats, rest: Floats) -> tuple[int, int]:
    """`shown` and `missed` of a sign, from its pattern in magnitudes and the residuals that are left without it."""
    if len(fit.errors) == 1:
        return 1, 0
    return _witnesses(fit.offsets, fit.harmonics, fit.weight, pattern.astype(np.float32), rest.astype(np.float32))


@kernel
def _witnesses(offsets: Ints, harmonics: Floats, weight: Floats, pattern: Floats, rest: Floats) -> tuple[int, int]:
    strength, sigma, best = np.empty(len(harmonics)), np.empty(len(harmonics)), 0
    for band in range(len(harmonics)):
        total = x = y = xx = xy = yy = 0.0
        for i in range(offsets[band], offsets[band + 1]):
            w, own, left = np.float64(weight[i]), pattern[i], rest[i]
            total, x, y = total + w, x + w * own, y + w * left
            xx, xy, yy = xx + w * own * own, xy + w * own * left, yy + w * left * left
        expected, seen = max(xx - x * x / total, 0.0) + 1e-9, xy - x * y / total
        # A band that lacks the pattern has it in its residuals, upside down, and its noise must not be read from those.
        freedom = max(offsets[band + 1] - offsets[band] - 2 * harmonics[band] + 2, 1.0)
        noise = (max(yy - seen * seen / expected, 0.0) + 4) / freedom
        strength[band], sigma[band] = 1 + seen / expected, np.sqrt(noise / expected)  # one, if it has it in full
        if strength[band] / sigma[band] > strength[best] / sigma[best]:
            best = band
    shown, missed, faintest = 0, 0, _FAINTEST * strength[best]
    for band in range(len(harmonics)):
        reach = _SHOWN * sigma[band]
        if strength[band] + reach < faintest and strength[band] < max(reach, faintest / 3):
            missed |= 1 << band
        elif strength[band] > reach or band == best:
            shown |= 1 << band
    return shown, missed
