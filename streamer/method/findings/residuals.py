"""The searches of a fit's residuals that several phenomena share."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from streamer.curve import Floats
from streamer.method.findings.sky import SIDEREAL_DAY
from streamer.method.fit.periodogram import Spectrum, climb, sinusoid, spectrum
from streamer.method.fit.solver import LEVEL, PHASE, SIZE
from streamer.method.fit.star_fit import StarFit
from streamer.method.fit.terms import Term, course

# Cycles a day, up to which another wave is looked for. A δ Scuti star fits into no orbit much under half a day.
_HIGHEST, _HIGHEST_IN_CONTACT, _HIGHEST_IN_OTHERS, _CONTACT = 30.0, 14.0, 7.0, 2.5
_HIGHEST_OF_ALL, _EXPLAINED, _UNEXPLAINED = 50.0, 0.85, 5.0  # where a poor fold scatters by so many times its errors
_OVERSAMPLING = 1.6
_PEAKS, _CONTENDER = 8, 0.6  # peaks are tried if they have this share of the best one's gain
_HUMP = 7  # cycles over the span, on either side of a peak
_OCTAVES = 10.0  # of the natural logarithm, over which a frequency is taken to be evenly likely
_FASTEST_MODULATION = 1 / 8  # of the star's frequency


class Peak(NamedTuple):
    """`gain` is the χ² of a sinusoid there, and `looks` the logarithm of the number of trials that it stands for."""

    frequency: float
    gain: float
    looks: float


class Residuals:
    def __init__(self, fit: StarFit) -> None:
        self.fit, self.star = fit, fit.star
        self.sizes = (
            fit.sizes[fit.star.band] if len(fit.sizes) > 1 else 1.0
        )  # another mode follows the band's amplitude
        self.share = float(fit.share @ fit.share / fit.share.sum())  # noise has a power of one over this

    @cached_property
    def spectrum(self) -> Spectrum:
        fit = self.fit
        by_family = {"binary": _HIGHEST if fit.frequency < _CONTACT else _HIGHEST_IN_CONTACT, "delta_scuti": _HIGHEST}
        highest = max(by_family.get(fit.family, _HIGHEST_IN_OTHERS), 2.5 * fit.frequency)
        if fit.explained < _EXPLAINED and fit.scatter[0] > _UNEXPLAINED * self.star.error[0] > 0:
            highest = max(highest, _HIGHEST_OF_ALL)
        if self.star.resolution:
            highest = min(highest, 0.1 / self.star.resolution)
        return spectrum(self.star.time, fit.pull * self.sizes, 0.0, highest, 1 / (_OVERSAMPLING * self.star.span))

    @cached_property
    def peaks(self) -> list[Peak]:
        """Where a wave could be significant, the best first. Aliases are nearly as high, so there are several."""
        found = self.peaks_between(0.0, math.inf, self.looks(1.0) + 2, _PEAKS)
        if not found:
            return []
        best = found[0].frequency
        aliases = np.abs(best + SIDEREAL_DAY * np.array([1, -1, -2 * round(best), -round(best)]))
        return self._climbed(np.append([peak.frequency for peak in found], aliases), 0.0)

    def peaks_between(self, low: float, high: float, least: float, count: int = 1) -> list[Peak]:
        """Those that have about this much power."""
        found = self.spectrum.peaks(count, low, high, 0.75 * least * self.fit.noise.freedom / self.share)
        return self._climbed(found, 2 * least) if len(found) else []

    def _climbed(self, frequencies: Floats, least: float) -> list[Peak]:
        fit, step, found = self.fit, 0.3 / self.star.span, list[Peak]()
        gains = climb(self.star.time, fit.pull * self.sizes, fit.weight * self.sizes**2, frequencies, step)
        gains = (gains / fit.noise.freedom).tolist()  # the fit has taken up some of any wave
        for gain, frequency in sorted(zip(gains, frequencies.tolist(), strict=True), reverse=True):
            apart = min(abs(frequency - other) for other in (0.0, *(peak.frequency for peak in found)))
            if max(gains) > least and gain > _CONTENDER * max(gains) and apart > step:
                found.append(Peak(frequency, gain, self.looks(frequency)))
        return found

    def hump(self, peak: Peak) -> float:
        """How far the power about a peak exceeds that further off. A wave that wanders spreads over such a hump."""
        at, near = round(peak.frequency / self.spectrum.step), round(_HUMP * _OVERSAMPLING)
        if not 5 * near < at < len(self.spectrum.power) - 5 * near:
            return 0.0
        power = self.spectrum.power[at - 4 * near : at + 4 * near + 1]
        hump = np.sort(power[3 * near : 5 * near + 1])[:-3].mean()
        return float(hump / max(power[: 2 * near].mean(), power[6 * near :].mean(), 1 / self.share))

    def wandering(self, name: str, peak: Peak) -> Term:
        """A wave in the middle of a hump, whose amplitude and phase change slowly. No column of it is in use yet."""
        hump = np.arange(-1.5 * _HUMP, 1.5 * _HUMP, 0.25) / self.star.span + peak.frequency
        power = self.spectrum.power[np.rint(hump / self.spectrum.step).astype(int)].astype(float) ** 6
        frequency = float(hump @ power / power.sum())
        courses = np.vstack([np.ones(len(self.star.time)), self.star.courses[: 3 * _HUMP]]) * self.sizes
        columns = (courses[:, None] * sinusoid(self.star.time, frequency)).reshape(2 * len(courses), -1)
        return replace(course(name, LEVEL, columns, peak.looks), parameters=(frequency,))

    def cycles(self, roles: Sequence[int], fewest: float) -> list[Peak]:
        """Where the size or the phase may swing, with at least `fewest` cycles in the span."""
        if (low := fewest / self.star.span) > self.fit.frequency * _FASTEST_MODULATION:
            return []
        first, *others = (self._modulations[role] for role in roles)
        total = first._replace(power=first.power + others[0].power) if others else first
        frequencies = total.peaks(3, low, least=(3.0 + 2 * len(roles)) * self.fit.noise.freedom / self.share).tolist()
        gains = [
            2 * self.share / self.fit.noise.freedom * float(total.power[round(frequency / total.step)])
            for frequency in frequencies
        ]
        peaks = (
            Peak(frequency, gain, self.looks(frequency)) for frequency, gain in zip(frequencies, gains, strict=True)
        )
        return [peak for peak in peaks if peak.gain > _CONTENDER * gains[0]]

    @cached_property
    def _modulations(self) -> dict[int, Spectrum]:
        fit, highest = self.fit, self.fit.frequency * _FASTEST_MODULATION
        signals = {role: fit.pull * fit.solution.response[role] for role in (SIZE, PHASE)}
        return {
            role: spectrum(self.star.time, each, 0.0, highest, 0.25 / self.star.span) for role, each in signals.items()
        }

    def looks(self, frequency: float) -> float:
        """The logarithm of the number of independent trials that a peak here stands for."""
        return math.log(max(frequency * self.star.span, 1) * _OCTAVES)

    def periodic(self, name: str, peak: Peak, pairs: Sequence[tuple[int, int]], count: int) -> Term:
        """A term with a cosine and a sine for each of `pairs`, a role and a harmonic, of which `count` are in use."""

        def build(frequency: float) -> Floats:
            waves = {order: sinusoid(self.star.time, order * frequency) for order in {k for _, k in pairs}}
            sized = [waves[k] * self.sizes if role == LEVEL else waves[k] for role, k in pairs]
            return np.concatenate(sized, dtype=np.float64)

        roles, step = np.array([role for role, _ in pairs for _ in range(2)]), 0.02 / self.star.span
        return Term(name, build(peak.frequency), roles, 2 * count, peak.looks, None, (peak.frequency,), (step,), build)
