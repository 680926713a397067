"""The searches of a fit's residuals that several phenomena share."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from streamer.curve import Floats
from streamer.method.findings.sky import SIDEREAL_DAY
from streamer.method.fit.periodogram import Spectrum, climb, sinusoid, spectrum
from streamer.method.fit.solver import LEVEL, PHASE, SIZE
from streamer.method.fit.star_fit import StarFit
from streamer.method.fit.terms import Term

HIGHEST = 30.0  # cycles a day: a δ Scuti star in a binary
_HIGHEST_IN_OTHERS = 12.0
_OVERSAMPLING = 1.6
_PEAKS, _CONTENDER = 8, 0.6  # peaks are tried if they have this share of the best one's gain
_OCTAVES = 10.0  # of the natural logarithm, over which a frequency is taken to be evenly likely
_FASTEST_MODULATION = 1 / 8  # of the star's frequency


class Residuals:
    def __init__(self, fit: StarFit) -> None:
        self.fit, self.star = fit, fit.star
        self.sizes = (
            fit.sizes[fit.star.band] if len(fit.sizes) > 1 else 1.0
        )  # another mode follows the band's amplitude

    @cached_property
    def spectrum(self) -> Spectrum:
        fit = self.fit
        highest = max(HIGHEST if fit.family in ("binary", "delta_scuti") else _HIGHEST_IN_OTHERS, 2.5 * fit.frequency)
        if self.star.resolution:
            highest = min(highest, 0.1 / self.star.resolution)
        return spectrum(self.star.time, fit.pull * self.sizes, 0.0, highest, 1 / (_OVERSAMPLING * self.star.span))

    @cached_property
    def peaks(self) -> list[float]:
        """The frequencies at which a wave could be significant. Aliases are nearly as high, so there are several."""
        found = self._climbed(self.spectrum.peaks(_PEAKS), 2 * self.looks(0.3))
        if not found:
            return []
        aliases = np.abs(found[0] + SIDEREAL_DAY * np.array([1, -1, -2 * round(found[0]), -round(found[0])]))
        return self._climbed(np.append(found, aliases), 0.0)

    def peak_between(self, low: float, high: float) -> list[float]:
        return self._climbed(self.spectrum.peaks(1, low, high), 10.0)

    def _climbed(self, frequencies: Floats, least: float) -> list[float]:
        fit, step = self.fit, 0.3 / self.star.span
        gains = climb(self.star.time, fit.pull * self.sizes, fit.weight * self.sizes**2, frequencies, step)
        found, least = list[float](), max(least * _CONTENDER, _CONTENDER * gains.max(initial=0))
        for at in np.argsort(-gains).tolist():
            if gains[at] > least and frequencies[at] > step and all(abs(frequencies[at] - f) > step for f in found):
                found.append(float(frequencies[at]))
        return found

    def cycles(self, roles: Sequence[int], fewest: float) -> list[float]:
        """The frequencies, of at least `fewest` cycles in the span, at which the size or the phase may swing."""
        if not self._modulations or (low := fewest / self.star.span) > self.fit.frequency * _FASTEST_MODULATION:
            return []
        total = Spectrum(
            np.sum([self._modulations[role].power for role in roles], axis=0), *self._modulations[SIZE][1:]
        )
        peaks = total.peaks(3, low)
        heights = total.power[np.rint(peaks / total.step).astype(int)]
        return peaks[heights > max(4.0 + len(roles), _CONTENDER * heights.max(initial=0))].tolist()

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

    def periodic(self, name: str, frequency: float, pairs: Sequence[tuple[int, int]], count: int, looks: float) -> Term:
        """A term with a cosine and a sine for each of `pairs`, a role and a harmonic, of which `count` are in use."""

        def build(frequency: float) -> Floats:
            waves = {order: sinusoid(self.star.time, order * frequency) for _, order in pairs}
            rows = [waves[order] * self.sizes if role == LEVEL else waves[order] for role, order in pairs]
            return np.concatenate(rows, dtype=np.float64)

        roles, step = np.repeat([role for role, _ in pairs], 2), 0.02 / self.star.span
        return Term(name, build(frequency), roles, 2 * count, looks, None, (frequency,), (step,), build)
