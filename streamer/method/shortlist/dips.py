"""Points far below a star's own curve, and the period at which they recur."""

import math
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from streamer.curve import Bools, Floats, Ints
from streamer.method.shortlist.fitting import Fit
from streamer.method.shortlist.periodogram import highest_peak, spectrum
from streamer.method.shortlist.signs import Sign, surprise_of, witnesses

_DEEP = 3.0  # σ
_FEWEST = 4  # nights with a dip
_MISFIT = 0.04  # of the star's own variation: a series follows a deep eclipse no better
_TAIL, _MOST_GAP = 1.5, 3.0  # outliers are taken to thin out no faster than depth to this power, over this factor
_FASTEST = 1.1  # cycles a day
_SHARES = (1.0, 0.8, 0.6)  # of the dips that an eclipse is tried with; the others are strays, or the second eclipse
_HARMONICS = np.arange(1, 7)  # a narrow eclipse has many, and any of them may be the highest peak
_NIGHTLY = 0.01  # cycles a day from one, within which dips follow the star's height in the sky
_RECURS = -math.log(0.01)


class Dips(NamedTuple):
    """The size of `sign` is the depth of a typical dip in magnitudes, and `points` says which are in one.

    `recurrence` is the part of the sign's surprise that its period alone gives.
    """

    sign: Sign
    points: Bools
    recurrence: float = 0.0


def added_dips(fit: Fit, timed: bool) -> Dips:
    """Bad measurements fall on both sides of a curve and at any time. Eclipses fall on the faint side, and recur."""
    depth = fit.residual / np.sqrt(1 / fit.weight + (_MISFIT * fit.value) ** 2)
    deep = depth > _DEEP
    if np.count_nonzero(deep) < _FEWEST:
        return Dips(Sign(), deep)
    night = np.floor(fit.time + _noon(fit.time)) if timed else np.arange(float(len(depth)))
    deep &= ~_at_own_phase(fit.turns % 1, night, depth)
    faint, bright = _once_a_night(night, depth, deep), _once_a_night(night, -depth, depth < -_DEEP)
    if len(faint) < _FEWEST or len(faint) < 1.5 * len(bright):
        return Dips(Sign(), deep)
    surprise, count = _lopsided(depth[faint], -depth[bright])
    period, recurrence = _recurrence(fit, night, faint[:count]) if timed else (0.0, 0.0)
    surprise = surprise_of(2 * (surprise + recurrence), 4) if recurrence > 2 else surprise
    size = float(np.median(fit.residual[faint[:count]]))
    least = size * max(1 - _DEEP / float(np.median(depth[faint[:count]])), 0.0) ** 0.5
    # Another band can miss a dip only if it was measured on the same night.
    nights = night[faint[:count]]
    order = np.argsort(nights)
    nearest = order[np.searchsorted(nights[order], night).clip(max=count - 1)]
    during = (nights[nearest] == night) & (np.abs(fit.time[faint][nearest] - fit.time) < 0.02) if timed else deep
    pattern = np.where(during, fit.residual[faint][nearest], 0)
    rest = np.where(during, fit.residual - pattern, fit.clipped)
    sign = Sign(surprise, size, least, period * (recurrence > _RECURS), *witnesses(fit, pattern, rest))
    return Dips(sign, deep, recurrence)


def _noon(time: Floats) -> float:
    """What to add to the times for whole numbers to fall by day."""
    return 0.5 - float(np.angle(np.exp(2j * np.pi * time).sum())) / (2 * np.pi)


def _at_own_phase(phase: Floats, night: Floats, depth: Floats) -> Bools:
    """The points whose neighbours in phase were as faint on other nights: an eclipse too narrow for the series."""
    order = np.argsort(phase)
    deep, shared = np.flatnonzero(depth[order] > _DEEP), np.zeros(len(phase), np.int8)
    for step in (-2, -1, 1, 2):
        beside = order[(deep + step) % len(order)]
        shared[beside] += night[beside] != night[order[deep]]
    return shared >= (1 if len(deep) < 0.05 * len(phase) else 2)


def _once_a_night(night: Floats, depth: Floats, chosen: Bools) -> Ints:
    """The deepest of the chosen points in each night, deepest first. A bad night is one mishap, however many points."""
    points = np.flatnonzero(chosen)
    points = points[np.argsort(-depth[points], kind="stable")]
    return points[np.sort(np.unique(night[points], return_index=True)[1])]


def _lopsided(faint: Floats, bright: Floats) -> tuple[float, int]:
    """The surprise of so many more faint outliers than bright ones, and how many of the faint ones tell most."""
    counts = np.arange(_FEWEST, len(faint) + 1)
    rivals = np.searchsorted(-bright, -faint[counts - 1])  # the bright ones that are as far out as the last
    gap = np.minimum(faint[counts - 1] / np.append(bright, _DEEP)[rivals], _MOST_GAP)
    chance = bdtrc(counts - 1, counts + rivals, 1 / (1 + np.where(rivals, 1, gap**_TAIL)))
    best = int(chance.argmin())
    return max(-math.log(max(chance[best], 1e-300) * 2), 0.0), int(counts[best])


def _recurrence(fit: Fit, night: Floats, dips: Ints) -> tuple[float, float]:
    """The period at which the dips crowd into the narrowest part of the cycle, and the surprise of that."""
    visits = np.unique(night, return_index=True)[1]
    signal = np.zeros(len(night), np.float32)
    signal[visits] -= len(dips) / len(visits)
    signal[dips] += 1
    step, power = spectrum(fit.time, signal, fit.span, _FASTEST)
    peak = highest_peak(fit.time, signal, np.ones_like(signal), step, power, 2 / fit.span, _FASTEST)[0]
    if peak <= 0 or abs(peak - 1) < _NIGHTLY:
        return 0.0, 0.0

    def crowding(frequency: float) -> float:
        # Phases are counted in visits, so that a part of the cycle which is seldom seen is narrow.
        phase = np.sort(np.searchsorted(np.sort(fit.time[visits] * frequency % 1), fit.time[dips] * frequency % 1))
        ring, most = np.concatenate([phase, phase + len(visits)]), 0.0
        for inside in {max(round(share * len(dips)), _FEWEST) for share in _SHARES}:
            width = min(((ring[inside - 1 :][: len(dips)] - phase).min() + 1) / len(visits), 1.0)
            trials = len(_HARMONICS) * len(_SHARES) * len(dips) * (1 + _FASTEST * fit.span / width)
            most = max(most, -math.log(max(bdtrc(inside - 2, len(dips) - 1, width), 1e-300) * trials))
        return most

    most, best = max(((crowding(f), f) for f in (peak / _HARMONICS).tolist()), key=itemgetter(0))
    # The edges of the star's own eclipses recur as well, and so do their aliases.
    is_added = most > 0 and most > 2 * max(crowding(fit.frequency), crowding(2 * fit.frequency))
    return (1 / best, most) if is_added else (0.0, 0.0)
