"""A wave that changes its size or shape: in a cycle, or slowly."""

import math
from collections.abc import Iterable

import numpy as np

from streamer.curve import Floats
from streamer.method.findings import plots
from streamer.method.findings.eclipses import eclipses_of
from streamer.method.findings.effect import Effect
from streamer.method.findings.exhibits import Exhibit
from streamer.method.findings.phenomenon import Phenomenon, Proposal, Rarity, cycle, slow_change
from streamer.method.findings.record import Detection, Figure, Record
from streamer.method.findings.residuals import Residuals
from streamer.method.findings.wording import duration, percent, said
from streamer.method.fit.family import PULSATORS
from streamer.method.fit.periodogram import sinusoid
from streamer.method.fit.solver import LEVEL, PHASE, SIZE
from streamer.method.fit.star_fit import GRID, StarFit
from streamer.method.fit.terms import course

_PAIRS = ((SIZE, 1), (PHASE, 1), (LEVEL, 1), (SIZE, 2), (PHASE, 2))
_FEWEST_CYCLES = 2.8  # with fewer, a cycle cannot be told from a slow change


class _Cycle(Phenomenon):
    reason = "modulation"

    def propose(self, residuals: Residuals) -> Iterable[Proposal]:
        peaks = residuals.cycles((SIZE, PHASE), _FEWEST_CYCLES)
        count = 2 + (residuals.fit.family == "binary")  # its size counts from its maximum, which may swing too
        return [cycle(residuals, self.name, peak, _PAIRS, count) for peak in peaks]

    def measure(self, effect: Effect) -> Detection | None:
        """The size is the change's share of the star's own variation."""
        swell, shift = effect.swing(0), effect.swing(2)
        if swell.value > 1:  # the wave would turn over: it is two waves that beat
            swell = Figure(1.0, swell.error)
        both = math.hypot(swell.value, 2 * math.pi * shift.value)
        size = Figure(both, math.hypot(swell.error, 2 * math.pi * shift.error) / math.sqrt(2)).times(math.sqrt(0.5))
        figures = {"second_period": effect.period, "amplitude_swing": swell, "phase_swing_cycles": shift}
        return effect.detection(size, figures)

    def sentence(self, found: Detection, star: Record) -> str:
        figures = found.figures
        return (
            f"Its amplitude swings by {percent(figures['amplitude_swing'])} and its phase by "
            f"{said(figures['phase_swing_cycles'], 'cycles')} every {said(figures['second_period'], 'd')}"
        )

    def exhibits(self, fit: StarFit, effect: Effect | None) -> list[Exhibit]:
        return [plots.amplitude(fit, effect, folded=True), plots.o_minus_c(fit, effect, folded=True)]


class Blazhko(_Cycle):
    name = "blazhko"
    families = PULSATORS
    rarity = Rarity(0.013, 0.55, by_period=True)
    known_as = r"\bBL\b|BLAZHKO"

    def sentence(self, found: Detection, star: Record) -> str:
        likely = "likely the Blazhko effect" if star.family == "rr_lyrae" else "much as in the Blazhko effect"
        return f"{super().sentence(found, star)}, {likely}"


class CyclicModulation(_Cycle):
    name = "cyclic_modulation"
    families = ("binary", "giant", "rotator")
    rarity = Rarity(0.05, share=0.9, by_period=True)
    in_giants = 4.0

    def sentence(self, found: Detection, star: Record) -> str:
        likely = "two close modes that beat" if star.family == "giant" else "spots that come round or migrate"
        return f"{super().sentence(found, star)}, likely from {likely}"


class ChangingAmplitude(Phenomenon):
    name = "changing_amplitude"
    reason = "modulation"
    families = (*PULSATORS, "giant", "rotator")
    rarity = Rarity(0.015, 0.5, share=0.9, by_period=True)
    in_giants = 8.0
    size_name = "amplitude_change"

    def propose(self, residuals: Residuals) -> Iterable[Proposal]:
        return [slow_change(residuals.fit, course(self.name, SIZE, residuals.star.courses))]

    def measure(self, effect: Effect) -> Detection | None:
        """A wave that seems to turn over has changed its phase, and not its size."""
        size = 1 + effect.course(SIZE)
        if np.quantile(size, 0.05) < -0.1:
            return None
        change = effect.rms().times(1 / max(float(size.mean()), 0.3))
        return effect.detection(change, {self.size_name: change} | self._more(effect))

    def _more(self, effect: Effect) -> dict[str, Figure]:
        return {}

    def sentence(self, found: Detection, star: Record) -> str:
        return f"Its amplitude changes by {percent(found.size)} rms over {duration(star.span)}"

    def exhibits(self, fit: StarFit, effect: Effect | None) -> list[Exhibit]:
        return [plots.amplitude(fit, effect)]


class ChangingEclipses(ChangingAmplitude):
    name = "changing_eclipses"
    families = ("binary",)
    rarity = Rarity(0.035, 0.4, share=0.9, by_period=True)

    def _more(self, effect: Effect) -> dict[str, Figure]:
        """The primary's depth in the first and in the last tenth of the points."""
        found, columns = eclipses_of(effect.fit), effect.term.columns[: effect.term.count]
        depth = found[0].depth if found else Figure(float(np.ptp(effect.fit.profile)), 0.0)
        tenth, figures = max(columns.shape[1] // 10, 1), {}
        for name, some in (("first_depth_mag", columns[:, :tenth]), ("last_depth_mag", columns[:, -tenth:])):
            change = effect.linear(some.mean(axis=1))
            figures[name] = Figure(
                max(1 + change.value, 0) * depth.value, math.hypot(change.error * depth.value, depth.error)
            )
        return figures

    def sentence(self, found: Detection, star: Record) -> str:
        first, last = (found.figures[f"{when}_depth_mag"] for when in ("first", "last"))
        steady = abs(first.value - last.value) > found.size.value * (first.value + last.value)
        likely = "a tilting orbit or changing third light" if steady else "spots or changing third light"
        return (
            f"Its eclipses change in depth by {percent(found.size)} rms over {duration(star.span)}, from "
            f"{said(first)} at first to {said(last, 'mag')} at last, likely through {likely}"
        )


class ChangingSpots(Phenomenon):
    """A wave of one cycle an orbit that waxes and wanes, and so changes the O'Connell effect."""

    name = "changing_spots"
    reason = "modulation"
    families = ("binary",)
    rarity = Rarity(0.018, 0.4, share=0.9, by_period=True)
    size_name = "maxima_change_mag"
    known_as = r"\b(RS|BY)\b"

    def propose(self, residuals: Residuals) -> Iterable[Proposal]:
        courses = residuals.star.courses[:8]
        columns = (courses[:, None] * self._waves(residuals.fit)).reshape(2 * len(courses), -1)
        proposal = slow_change(residuals.fit, course(self.name, LEVEL, columns))
        return [proposal._replace(size=proposal.size * math.sqrt(8))]

    def _waves(self, fit: StarFit) -> Floats:
        """How each point moves with the difference of the maxima, and with that of the minima."""
        return sinusoid(fit.phase - GRID[fit.profile.argmax()] + 0.25, 1.0) / np.array([[2.0], [-2.0]])

    def measure(self, effect: Effect) -> Detection | None:
        maxima, minima = (effect.rms(self._courses(effect, which)) for which in (0, 1))
        size = Figure(math.hypot(maxima.value, minima.value), max(maxima.error, minima.error))
        return effect.detection(size, {self.size_name: maxima, "minima_change_mag": minima})

    def _courses(self, effect: Effect, which: int) -> Floats:
        count = np.arange(effect.term.count)
        return effect.fit.star.courses[count // 2] * (count % 2 == which)[:, None]

    def sentence(self, found: Detection, star: Record) -> str:
        maxima, minima = (said(found.figures[f"{name}_change_mag"], "mag") for name in ("maxima", "minima"))
        return (
            f"The difference between its maxima changes by {maxima} rms over {duration(star.span)}, and that between "
            f"its minima by {minima}, likely as spots come and go"
        )

    def exhibits(self, fit: StarFit, effect: Effect | None) -> list[Exhibit]:
        if not effect:
            return []
        steady = float(np.subtract(*fit.wave_at(GRID[fit.profile.argmax()] + np.array([0.75, 0.25]))))
        difference = steady + effect.values @ self._courses(effect, 0)
        return [plots.maxima(fit, effect, self._waves(fit)[0], difference)]
