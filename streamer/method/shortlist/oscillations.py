"""Periodic signals in a star's residuals: a wave of another period, or a modulation of the star's own."""

import math
from typing import NamedTuple

import numpy as np

from streamer.curve import Floats
from streamer.method.evidence.refolding import SIDEREAL_DAY, clipped
from streamer.method.shortlist.fitting import Fit
from streamer.method.shortlist.periodogram import climb, highest_peak, spectrum

FASTEST = 50.0  # cycles a day: δ Scuti stars
_SIDEBAND = 0.1  # of the star's frequency. A peak this near one of its harmonics is a modulation.
_LEAST_REACH, _REACH = 1.1, 2.2  # the first search: past the daily alias of anything, and past any radial overtone
# A pulsator's other radial modes, as their frequency over its own. Half of the chance of a false alarm is spent here.
_RADIAL = ((0.69, 0.82), (1.18, 1.68))
_RADIAL_WIDTH = sum(high - low for low, high in _RADIAL)
_ALIASES = np.array([sign * day * turns for sign in (1, -1) for day in (1, SIDEREAL_DAY) for turns in (1, 2)])
_SEASONS, _AS_TALL = 0.007, 0.85  # cycles a day within which an alias lies, and the share of its power that ties
_FEWEST_CYCLES = 2.5
_UNRESOLVED = 3.0  # cycles over the span, by which a peak must stand off from another to be one of its own
_STRONG = 0.2  # of the star's own variation: more than the alias of a leftover can be
_FASTEST_FOLD = 12.0  # cycles a day: the second harmonic of the shortest contact binaries
_WITHIN_REACH = -4.0  # the surprise of a plain peak from which the joint fit is worth making
_COMBINATIONS = ((0, 2), (1, 1), (-1, 1), (2, 1), (1, 2))  # of the star's frequency and the wave's
_POINTS_PER_COMBINATION = 40


class Oscillation(NamedTuple):
    """`chance` is the χ² that the best of all the frequencies searched would gain in noise, one time in ten."""

    frequency: float = 0.0
    surprise: float = -np.inf
    chi_squared: float = 0.0
    chance: float = 0.0
    coefficients: Floats = np.zeros(4)
    pattern: Floats = np.zeros(0)


def is_radial(ratio: float) -> bool:
    """Whether a frequency so many times a pulsator's own could be another of its radial modes."""
    slower, faster = _RADIAL
    return slower[0] <= ratio <= slower[1] or faster[0] <= ratio <= faster[1]


def is_sideband(fit: Fit, wave: Oscillation) -> bool:
    """A change of the star's own curve raises peaks beside its harmonics, but none far taller than those are.

    The series takes up part of such a peak, and less of its daily alias, so the alias may be all that shows.
    """
    ratio = wave.frequency / fit.frequency
    harmonic = max(round(ratio), 1)
    own = np.linalg.norm(fit.series[2 * harmonic - 1 : 2 * harmonic + 1])
    weak = harmonic <= 2 or np.linalg.norm(wave.coefficients) < 2 * own + 0.05 * fit.amplitude[0]
    if abs(ratio - harmonic) < _SIDEBAND and weak:
        return True
    apart = np.abs(np.subtract.outer(np.abs(wave.frequency + _ALIASES), fit.frequency * np.array([1, 2]))).min()
    strong = fit.size_of(wave.pattern) > _STRONG * fit.amplitude[0]
    return bool(apart * fit.span < _UNRESOLVED and not (strong and fit.may_pulsate and is_radial(ratio)))


def is_seasonal(fit: Fit, frequency: float) -> bool:
    """Whether a frequency cannot be told from one cycle a year."""
    return abs(frequency - (SIDEREAL_DAY - 1)) * fit.span < _UNRESOLVED


def own_peaks(fit: Fit) -> list[float]:
    """The highest peak of the leading band's points themselves, and its daily aliases, in cycles a day."""
    lead = slice(fit.offsets[1])
    time, weight = fit.time[lead], fit.quoted[lead]
    signal = weight * clipped(fit.mag[lead], weight)
    step, power = spectrum(time, signal, fit.span, _FASTEST_FOLD)
    peak = highest_peak(time, signal, weight, step, power, 1 / fit.span, _FASTEST_FOLD)[0]
    aliases = np.abs(peak + SIDEREAL_DAY * np.array([-1, 1])).tolist()
    return [peak, *(climb(time, signal, weight, alias, step / 2)[0] for alias in aliases)] if peak > 0 else []


def search_limit(fit: Fit) -> float:
    """The highest frequency of the search that every star gets, in cycles a day."""
    return max(_REACH * fit.frequency, _LEAST_REACH)


def strongest_wave(fit: Fit, wide: bool) -> Oscillation:
    """The likeliest sinusoid, as strong in each band as the star's own curve is. A `wide` search goes to `FASTEST`."""
    signal, weight = fit.weight * fit.scale * fit.clipped, fit.weight * fit.scale**2
    highest = max(search_limit(fit), FASTEST * wide)
    step, power = spectrum(fit.time, signal, fit.span, highest)
    peaks = [highest_peak(fit.time, signal, weight, step, power, 1 / fit.span, highest)]
    peaks += [highest_peak(fit.time, signal, weight, step, power, *(fit.frequency * x for x in at)) for at in _RADIAL]

    radial_looks = _looks(fit, fit.frequency * _RADIAL_WIDTH, 0.5)
    near_looks, far_looks, limit = _looks(fit, search_limit(fit), 0.4), _looks(fit, FASTEST, 0.1), search_limit(fit)

    def looks(frequency: float) -> float:
        return radial_looks if is_radial(frequency / fit.frequency) else near_looks if frequency <= limit else far_looks

    def merit(peak: tuple[float, float]) -> float:
        return _plain_surprise(fit, peak[1], looks(peak[0]))

    best = max(peaks, key=merit)
    if best[0] <= 0 or merit(best) < _WITHIN_REACH:
        return Oscillation()
    if merit(best) > 0:  # the true peak may lie beyond the search, and this be its alias
        beyond = [alias for alias in np.abs(best[0] + _ALIASES).tolist() if alias > highest]
        best = max([best, *(climb(fit.time, signal, weight, alias, step / 2) for alias in beyond)], key=merit)
        # A mode that wanders spreads its power, and its alias may then be the taller by any number of σ.
        radial = max(peaks[1:], key=merit)
        apart = np.abs(np.abs(radial[0] + _ALIASES) - best[0]).min()
        best = radial if fit.may_pulsate and apart < _SEASONS and radial[1] > _AS_TALL * best[1] else best
    return _fitted(fit, best[0], fit.wave(best[0]) * fit.scale, looks(best[0]))


def with_combinations(fit: Fit, wave: Oscillation) -> Floats:
    """A wave's pattern with its harmonic and its sums with the star's own frequency, which two modes always raise."""
    frequencies = [abs(own * fit.frequency + other * wave.frequency) for own, other in _COMBINATIONS]
    frequencies = [wave.frequency, *frequencies[: len(fit.time) // _POINTS_PER_COMBINATION]]
    return fit.term(np.concatenate([fit.wave(frequency) for frequency in frequencies]) * fit.scale).pattern


def strongest_modulation(fit: Fit, residual: Floats) -> Oscillation:
    """The likeliest periodic change of amplitude and phase. Its coefficients are a fraction twice, then radians."""
    low, high = _FEWEST_CYCLES / fit.span, _SIDEBAND * fit.frequency
    if high < 2 * low:
        return Oscillation()
    peaks = []
    for response in (fit.value, fit.slope):
        signal = fit.weight * response * residual
        step, power = spectrum(fit.time, signal, fit.span, high)
        peaks.append(highest_peak(fit.time, signal, fit.weight * response**2, step, power, low, high))
    frequency, gain = max(peaks, key=lambda peak: peak[1])
    looks = _looks(fit, high - low, 1.0)
    if frequency <= 0 or _plain_surprise(fit, gain, looks) < _WITHIN_REACH / 2:
        return Oscillation()
    wave = fit.wave(frequency)
    return _fitted(fit, frequency, np.concatenate([wave * fit.value, wave * fit.slope]), looks, residual)


def _fitted(fit: Fit, frequency: float, columns: Floats, looks: float, residual: Floats | None = None) -> Oscillation:
    coefficients, pattern, gain = fit.term(columns, residual)
    more = math.log1p(gain / 2) * (len(columns) > 2)  # for two more degrees of freedom
    surprise = gain / 2 - more - looks - math.log1p(gain / 2) / 2
    return Oscillation(frequency, surprise, gain, gain - 2 * surprise + 2 * math.log(10), coefficients, pattern)


def _looks(fit: Fit, width: float, share: float) -> float:
    """The logarithm of the number of trials in `width` cycles a day, given `share` of the chance of a false alarm.

    A peak of power z is passed about width × span × √z × exp(−z) times in noise (Rice's count of upcrossings).
    """
    return math.log((1 + 1.1 * width * fit.span) / share)


def _plain_surprise(fit: Fit, gain: float, looks: float) -> float:
    """Before the series is fitted again. The weighted squares of the residuals add up to about `fit.freedom`."""
    return -len(fit.time) / 2 * math.log(max(1 - gain / fit.freedom, 1e-6)) - looks
