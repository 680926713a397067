"""A change or an error of period that is large enough to smear the fold, so that small steps cannot find the way."""

import math

import numpy as np
from numpy.typing import NDArray

from streamer.curve import Floats
from streamer.method.evidence.refolding import clipped, misfits
from streamer.method.shortlist.fitting import MOST_HARMONICS, Fit
from streamer.method.shortlist.signs import NOTABLE

_SMEARED = 0.3  # scatter over the star's own variation
_HARMONICS = 4
_TRIALS = np.linspace(-1.2, 1.2, 49, dtype=np.float32)  # cycles, at the ends of the curve, of the slip and of the bend
_SHARPER = 1.2  # the power with a bend over that with a slip alone, which is a wrong period and not a changing one
_SLIPS = np.linspace(-0.25, 0.25, 11)  # cycles over the whole curve
_ECLIPSING = 0.5  # skewness
LOOKS = 2 * math.log(len(_TRIALS))


def best_bend(fit: Fit) -> Floats | None:
    """The parabola of delays, in cycles at each point, that gives the leading band the sharpest fold, if any does."""
    if fit.scatter[0] < _SMEARED * fit.amplitude[0]:
        return None
    lead, along = slice(fit.offsets[1]), (2 * fit.time / fit.span - 1).astype(np.float32)
    signal = fit.weight[lead] * (fit.value[lead] + fit.clipped[lead])
    turns = (fit.turns[lead] % 1).astype(np.float32)
    slip, bend = _circle(turns + np.outer(_TRIALS, along[lead])), _circle(np.outer(along[lead] ** 2, _TRIALS))
    slipped, bent, power = signal * slip, bend, np.zeros((len(_TRIALS), len(_TRIALS)))
    for _ in range(_HARMONICS):
        power += np.abs(slipped @ bent) ** 2
        slipped, bent = slipped * slip, bent * bend
    best_slip, best = np.unravel_index(power.argmax(), power.shape)
    if power.max() < _SHARPER * power[:, len(_TRIALS) // 2].max():
        return None
    return _TRIALS[best_slip] * along + _TRIALS[best] * along**2


def best_slip(fit: Fit) -> Floats | None:
    """The same for a straight line, which eclipses need sooner: they are smeared by a few hundredths of a cycle."""
    lead = slice(fit.offsets[1])
    level = clipped(fit.mag[lead], fit.quoted[lead])
    if np.sqrt(len(level)) * (level * level) @ level <= _ECLIPSING * (level @ level) ** 1.5:
        return None

    def left(slips: Floats, harmonics: int) -> Floats:
        trials, harmonics = fit.frequency + slips / fit.span, min(len(level) // 6 + 1, harmonics)
        return misfits(fit.time[lead], level, fit.quoted[lead], trials, harmonics)[:, -1]

    slips = np.append(_SLIPS[left(_SLIPS, 3 * _HARMONICS).argmin()] + _SLIPS / 8, 0)
    finely = left(slips, MOST_HARMONICS)
    gain = len(level) * np.log(finely[-1] / finely.min())
    return slips[finely.argmin()] * (fit.time / fit.span - 0.5) if gain > 2 * NOTABLE else None


def _circle(turns: Floats) -> NDArray[np.complex64]:
    angle = np.float32(2 * np.pi) * turns
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1).view(np.complex64)[..., 0]
