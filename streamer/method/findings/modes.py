"""Another wave, with a period of its own."""

import math
from collections.abc import Iterable, Iterator
from typing import ClassVar, NamedTuple

from streamer.method.findings import plots
from streamer.method.findings.effect import Effect
from streamer.method.findings.exhibits import Exhibit
from streamer.method.findings.phenomenon import Phenomenon, Proposal, Rarity, cycle, slow_change
from streamer.method.findings.record import Detection, Record
from streamer.method.findings.residuals import Peak, Residuals
from streamer.method.findings.wording import said
from streamer.method.fit.family import PULSATORS, Family
from streamer.method.fit.solver import LEVEL, PHASE, SIZE
from streamer.method.fit.star_fit import StarFit
from streamer.vocabulary import Reason

# After the wave itself: the sums and differences that two modes make with each other, and its own harmonics.
_PAIRS = ((LEVEL, 1), (PHASE, 1), (SIZE, 1), (LEVEL, 2), (PHASE, 2), (SIZE, 2), (LEVEL, 3))
_BESIDE: dict[Family, float] = {"rr_lyrae": 0.1, "cepheid": 0.04, "rotator": 0.1, "giant": 0.12}  # a beat, not a mode
_FASTEST_MEAN, _FEWEST_CYCLES = 0.05, 3.5  # cycles a day, and in the span
_SLOWEST_PULSATION = 0.3  # days, of a δ Scuti or β Cephei star
_HUMPED = 1.7
_FAINT = 0.04  # of the star's amplitude: many non-radial modes are as weak, so the ratio tells no radial pair


class _ModePair(NamedTuple):
    """The shorter period over the longer, and the longer in days."""

    family: Family
    ratios: tuple[float, float]
    periods: tuple[float, float]
    name: str
    radial: bool = True


_MODE_PAIRS = (
    _ModePair("rr_lyrae", (0.725, 0.755), (0.33, 0.7), "the fundamental and the first overtone"),
    _ModePair("rr_lyrae", (0.595, 0.64), (0.22, 0.45), "the first overtone and a non-radial mode", False),
    _ModePair("cepheid", (0.69, 0.775), (0.4, 10), "the fundamental and the first overtone"),
    _ModePair("cepheid", (0.79, 0.812), (0.2, 1.8), "the first and the second overtone"),
    _ModePair("cepheid", (0.67, 0.685), (0.2, 0.7), "the first and the third overtone"),
    _ModePair("cepheid", (0.83, 0.85), (0.2, 0.7), "the second and the third overtone"),
    _ModePair("cepheid", (0.6, 0.65), (0.7, 7), "the first overtone and a non-radial mode", False),
    _ModePair("delta_scuti", (0.755, 0.79), (0.04, 0.3), "the fundamental and the first overtone"),
    _ModePair("delta_scuti", (0.795, 0.81), (0.04, 0.3), "the first and the second overtone"),
)


def _known_bands(fit: StarFit) -> Iterator[tuple[float, float, _ModePair]]:
    """The lowest and highest frequency at which each pair of its family would have the star's other mode."""
    own = fit.frequency
    for pair in _MODE_PAIRS:
        (low, high), (shortest, longest) = pair.ratios, pair.periods
        if pair.family == fit.family and shortest <= 1 / own <= longest:
            yield own / high, own / low, pair
        if pair.family == fit.family and pair.radial and shortest <= 1 / (own * (low + high) / 2) <= longest:
            yield own * low, own * high, pair


def _name_of(fit: StarFit, frequency: float) -> str | None:
    """The phenomenon that a wave of this frequency is; None where other terms of the model hold it."""
    own, span = fit.frequency, fit.star.span
    harmonic = max(round(frequency / own), 1)
    beat, sidebands = abs(frequency - harmonic * own), 4 if fit.family in PULSATORS else 1
    beside = max(1.5 / span, _BESIDE.get(fit.family, 0.0) * own * (harmonic <= sidebands))
    if frequency * span < _FEWEST_CYCLES or beat < beside or abs(beat - own / 2) * span < 0.5:
        return None
    if frequency < min(_FASTEST_MEAN, own / 4):
        return LongCycle.name
    if fit.family != "binary":
        return SecondMode.name
    if harmonic <= 2 and beat < 0.15 * own:
        return SpotWave.name
    if 1 / frequency < _SLOWEST_PULSATION and frequency > 1.5 * own:
        return PulsatingComponent.name
    return SpotWave.name if 1 / 3 < frequency / own < 3 else SecondMode.name


class _Wave(Phenomenon):
    reason: ClassVar[Reason] = "several_modes"
    repeats = True

    def propose(self, residuals: Residuals) -> Iterable[Proposal]:
        fit = residuals.fit
        unit = self._unit(fit) / math.sqrt(2)
        humps = list[float]()
        for peak in self._peaks(residuals):
            if _name_of(fit, peak.frequency) == self.name:
                yield cycle(residuals, self.name, peak, _PAIRS, 1, unit)
                new = all(abs(peak.frequency - other) * fit.star.span > 10 for other in humps)
                if new and self._may_wander(fit, peak) and residuals.hump(peak) > _HUMPED:
                    humps.append(peak.frequency)
                    proposal = slow_change(fit, residuals.wandering(self.name, peak))
                    yield proposal._replace(size=proposal.size / unit)

    def _may_wander(self, fit: StarFit, peak: Peak) -> bool:
        return False

    def _unit(self, fit: StarFit) -> float:
        """The semi-amplitude in magnitudes that is a size of one."""
        return 1.0

    def _peaks(self, residuals: Residuals) -> Iterable[Peak]:
        return residuals.peaks

    def measure(self, effect: Effect) -> Detection | None:
        fit, period, amplitude = effect.fit, effect.period, effect.swing(0)
        if not effect.term.build:  # it wanders
            amplitude = effect.rms().times(math.sqrt(2))
        share = amplitude.times(1 / (math.sqrt(2) * fit.amplitude))
        ratio = period.times(fit.frequency)
        figures = {
            "second_period": period,
            "period_ratio": ratio if ratio.value < 1 else ratio.inverse(),
            "second_amplitude_mag": amplitude,
            "amplitude_ratio": share,
        }
        return effect.detection(
            amplitude.times(1 / self._unit(fit)), figures, reading=self._reading(fit, 1 / period.value, share.value)
        )

    def _reading(self, fit: StarFit, frequency: float, share: float) -> str:
        return ""

    def exhibits(self, fit: StarFit, effect: Effect | None) -> list[Exhibit]:
        return [plots.residuals(fit, effect, folded=True), plots.periodogram(fit, effect)]

    def _varies(self, found: Detection) -> str:
        how, figures = "mainly" if found.figures["amplitude_ratio"].value > 1 else "also", found.figures
        amplitude, period = said(figures["second_amplitude_mag"], "mag"), said(figures["second_period"], "d")
        return f"It {how} varies with a period of {period} and a semi-amplitude of {amplitude}"


class SecondMode(_Wave):
    name = "second_mode"
    rarity = Rarity(0.0035, 0.6)
    in_giants = 15.0
    known_as = r"RRD|RR\(B\)|\(B\)|CEP\(B\)|[F12]O?/[123]O|MULTI|DOUBLE"

    def trifle(self, family: Family, period: float) -> float:
        """Eclipses and spots leave more behind than pulsation does."""
        return super().trifle(family, period) * (15 if family in ("binary", "rotator") else 1)

    def _may_wander(self, fit: StarFit, peak: Peak) -> bool:
        return fit.family == "giant" or any(low <= peak.frequency <= high for low, high, _ in _known_bands(fit))

    def _unit(self, fit: StarFit) -> float:
        return math.sqrt(2) * fit.amplitude

    def _peaks(self, residuals: Residuals) -> Iterable[Peak]:
        """Half of all second modes lie at the known ratios, so a peak there stands for far fewer trials."""
        bands, peaks = list(_known_bands(residuals.fit)), list(residuals.peaks)
        looks = math.log(4 * max(sum(high - low for low, high, _ in bands) * residuals.star.span, 1))
        for low, high, _ in bands:
            if not any(low <= peak.frequency <= high for peak in peaks):
                peaks += residuals.peaks_between(low, high, looks + 1)
        if residuals.fit.family == "giant":  # its overtone comes and goes, and so may make no high peak
            peaks += residuals.peaks_between(1.3 * residuals.fit.frequency, 3 * residuals.fit.frequency, 0.0)
        for peak in peaks:
            yield peak._replace(looks=looks) if any(low <= peak.frequency <= high for low, high, _ in bands) else peak

    def _reading(self, fit: StarFit, frequency: float, share: float) -> str:
        pairs = (pair for low, high, pair in _known_bands(fit) if low <= frequency <= high)
        return next((pair.name for pair in pairs if (share > _FAINT if pair.radial else share < 0.5)), "")

    def sentence(self, found: Detection, star: Record) -> str:
        ratio = f"period ratio {found.figures['period_ratio'].value:.3f}"
        if found.reading:
            return f"{self._varies(found)}; the {ratio} is likely that of {found.reading}"
        causes = {"binary": "another star's light", "rotator": "another star's light", "giant": "another mode"}
        likely = causes.get(star.family, "another mode, or another star")
        return f"{self._varies(found)} ({ratio}), likely {likely}"


class PulsatingComponent(_Wave):
    name = "pulsating_component"
    families = ("binary",)
    rarity = Rarity(0.0015, 0.5)
    known_as = r"DSCT|BCEP|GDOR|SPB|OEA"

    def sentence(self, found: Detection, star: Record) -> str:
        return f"{self._varies(found)}, likely the pulsation of one of its stars"


class SpotWave(_Wave):
    name = "spot_wave"
    families = ("binary",)
    rarity = Rarity(0.005, 0.45)
    known_as = r"\b(RS|BY|ROT)\b"

    def _may_wander(self, fit: StarFit, peak: Peak) -> bool:
        """About the second harmonic, a wave that wanders is the eclipses themselves, as they change."""
        return abs(peak.frequency - 2 * fit.frequency) * fit.star.span > 10

    def sentence(self, found: Detection, star: Record) -> str:
        return f"{self._varies(found)}, likely from spots on a star whose rotation is not in step with the orbit"


class LongCycle(_Wave):
    name = "long_cycle"
    reason = "changing_mean"
    rarity = Rarity(0.004, share=0.9, by_period=True, by_brightness=True)
    in_giants = 12.0
    size_name = "mean_change_mag"
    known_as = r"DPV|RVB|LSP"

    def measure(self, effect: Effect) -> Detection | None:
        change = effect.swing(0).times(math.sqrt(0.5))
        return effect.detection(change, {"second_period": effect.period, self.size_name: change})

    def sentence(self, found: Detection, star: Record) -> str:
        change, period = said(found.size, "mag"), said(found.figures["second_period"], "d")
        return f"Its mean rises and falls by {change} rms in a cycle of {period}"
