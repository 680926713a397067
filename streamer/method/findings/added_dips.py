"""Points far from the star's own curve: eclipses with another period, dips with none, and flares."""

import math
from collections.abc import Iterable
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import bdtrc

from streamer.curve import Bools, Floats, Ints
from streamer.method.findings import plots
from streamer.method.findings.effect import Effect
from streamer.method.findings.exhibits import Exhibit
from streamer.method.findings.phenomenon import Phenomenon, Proposal, Rarity
from streamer.method.findings.record import Detection, Figure, Record
from streamer.method.findings.residuals import Residuals
from streamer.method.findings.wording import said
from streamer.method.fit.dips import Dip, deepest_dip
from streamer.method.fit.family import PULSATORS
from streamer.method.fit.form import NARROW
from streamer.method.fit.noise import surprise_of
from streamer.method.fit.periodogram import spectrum
from streamer.method.fit.solver import LEVEL
from streamer.method.fit.star_fit import StarFit
from streamer.method.fit.terms import Term
from streamer.vocabulary import Reason

_FAR = 4.5  # in the scale of Student's t
_ONE_LEVEL = 0.15  # of their median: strays whose quartiles are closer lie on one level
_STANDS_OUT = 3.6  # σ, of a sum of harmonics
_LOPSIDED = 1.3  # σ: the skew towards faint nights from which eclipses are searched for
# Up to so many cycles a day, so many peaks are tried from the sums of 1, 2, 4 and more harmonics.
_SEARCHES = ((12.0, (0, 0, 5, 12)), (1.5, (0, 0, 0, 0, 2, 2, 2)))


class _Trial(NamedTuple):
    promise: float
    looks: float
    frequency: float
    dips: list[Dip]


class SecondBinary(Phenomenon):
    name = "second_binary"
    reason = "added_eclipses"
    rarity = Rarity(0.008, 0.5)
    in_giants = 10.0
    size_name = "depth_mag"
    known_as = r"\+E[ABW]?\b|\bE[ABW]?\+(E|\w*CEP|RR)"

    def propose(self, residuals: Residuals) -> Iterable[Proposal]:
        fit, star = residuals.fit, residuals.star
        bounded = fit.noise.z.clip(-4, 4)
        nightly = np.bincount(fit.visit, star.nights * bounded * bounded * bounded)
        if nightly.sum() < _LOPSIDED * math.sqrt(nightly @ nightly):
            return
        depth, points = fit.noise.z.clip(-2, 5), float(fit.share.sum())
        depth -= fit.share @ depth / points
        weight = fit.share * (len(depth) / float(depth @ depth))
        frequencies = [peak.frequency / order for peak in residuals.peaks[:1] for order in (1, 2, 4)]
        for highest, counts in _SEARCHES:
            power = spectrum(star.time, fit.share * depth, 0.0, highest, 0.5 / star.span)
            power = power._replace(power=power.power * np.float32(residuals.share / fit.noise.freedom))
            frequencies += np.concatenate(power.harmonic_peaks(counts, 2 / star.span, _STANDS_OUT)).tolist()

        def tried(frequency: float, both: bool) -> _Trial:
            phase = star.time * frequency
            dips = [first := deepest_dip(phase, depth, weight, star.nights, 0.004)]
            if both:
                second = deepest_dip(
                    phase, depth, weight * (np.abs(first.apart(phase)) > 1), star.nights, first.width / 2
                )
                dips += [second] * (second.power > 7 and second.width < 2 * first.width)
            looks = residuals.looks(frequency) - 2 * math.log(first.width) - 1 + 2 * len(dips[1:])
            gain = sum(dip.power for dip in dips) * (first.width < NARROW and _is_new(fit, frequency))
            gain /= fit.noise.freedom * (1 - min(gain / points, 1.0) / 2)  # as the scatter falls
            return _Trial(surprise_of(gain, float(len(dips))) - looks, looks, frequency, dips)

        first_looks = sorted((tried(frequency, False) for frequency in frequencies), reverse=True)
        leaders = [trial.frequency for trial in first_looks[:3] if trial.promise > -4]
        related = [leaders[0] * factor for factor in (1 / 2, 2, 1 / 3, 3, 2 / 3, 3 / 2)] if leaders else []
        taken, trials = list[float](), sorted((tried(f, True) for f in leaders + related), reverse=True)
        for trial in trials:
            new = all(abs(trial.frequency - other) * star.span > 0.5 for other in taken)
            if new and trial.promise > max(1.5, 0.7 * trials[0].promise - 5):  # far behind are multiples of the best
                taken.append(trial.frequency)
                depth_mag = trial.dips[0].depth * float(fit.noise.sigma.mean())
                yield Proposal(trial.promise + 4, partial(self._fitted, fit, trial), 1.5 * depth_mag, rough=True)

    def _fitted(self, fit: StarFit, trial: _Trial) -> StarFit:
        time, width, count = fit.star.time, trial.dips[0].width / 1.3, len(trial.dips)

        def build(frequency: float, log_width: float, *centres: float) -> Floats:
            width = min(math.exp(log_width), 0.25)
            apart = np.array([Dip(0.0, centre, width, 0.0).apart(time * frequency) for centre in centres])
            return np.exp2(-4 * apart**2)

        parameters = trial.frequency, math.log(width), *(dip.centre for dip in trial.dips)
        steps = width / 20 / fit.star.span, 0.03, *[width / 30] * count
        term = Term(
            self.name, build(*parameters), np.full(count, LEVEL), count, trial.looks, None, parameters, steps, build
        )
        depths = np.array([dip.depth for dip in trial.dips]) * float(np.median(fit.noise.sigma))
        first = fit.with_terms([*fit.terms, term], [*fit.values, depths])
        return first.tuned().tuned() if fit.cost - first.cost > trial.looks else first  # too weak to be worth tuning

    def measure(self, effect: Effect) -> Detection | None:
        """A period needs at least three eclipses, and dips that are wide are a wave."""
        deepest, (frequency, log_width, *centres) = int(effect.values.argmax()), effect.term.parameters
        cycles = np.rint(effect.fit.star.time * frequency - centres[deepest])[effect.term.columns[deepest] > 0.4]
        if effect.values.min() < -0.3 * effect.values.max() or len(np.unique(cycles)) < 3 or math.exp(log_width) > 0.2:
            return None
        depth = effect.linear(np.arange(deepest + 1) == deepest)
        if _are_bad_points(effect, depth.value / 2):
            return None
        return effect.detection(depth, {"second_period": effect.period, self.size_name: depth})

    def sentence(self, found: Detection, star: Record) -> str:
        likely = "a second eclipsing pair" if star.family == "binary" else "a companion's eclipses"
        depth, period = said(found.size, "mag"), said(found.figures["second_period"], "d")
        return f"It dips {depth} below its own curve every {period}, likely from {likely}"

    def exhibits(self, fit: StarFit, effect: Effect | None) -> list[Exhibit]:
        return [plots.residuals(fit, effect, folded=True), plots.residuals(fit, effect)]


def _are_bad_points(effect: Effect, half_depth: float) -> bool:
    """A period can be found for any few bad points. Those as faint that it leaves say how likely that is."""
    fit, inside = effect.fit, effect.pattern > half_depth
    if fit.star.nights @ (inside * np.sign(fit.residual + 0.6 * effect.pattern)) < 0.5 * (fit.star.nights @ inside):
        return True  # over a quarter of the eclipses did not happen
    if half_depth < _FAR * np.median(fit.noise.sigma):
        return False
    nights, faint = fit.star.nights, fit.residual + effect.pattern > half_depth
    caught, strays = (round(float(nights @ (faint & where))) for where in (inside, effect.pattern < half_depth / 5))
    chance = math.comb(caught + strays, caught) / math.comb(round(nights.sum()), caught)
    return caught < 2 or (strays > 0 and chance > math.exp(-effect.term.looks - 8))


def _is_new(fit: StarFit, frequency: float) -> bool:
    """Dips at the star's own period, or at a multiple or a part of it, are its shape at the right period."""
    multiple = max(round(fit.frequency / frequency), 1)
    cycles = multiple * frequency / fit.frequency
    return multiple > 6 or abs(cycles - round(cycles)) * fit.frequency * fit.star.span > 1.0


class IrregularDips(Phenomenon):
    """Bad points fall on both sides of a curve, so the nights that stray are counted against those on the other."""

    name = "irregular_dips"
    vague = True
    reason: ClassVar[Reason] = "added_eclipses"
    rarity = Rarity(0.015, 0.5, share=0.9, by_brightness=True)
    in_giants = 20.0
    size_name = "depth_mag"
    known_as = r"DIP|UXOR|RCB"
    _side = 1

    def observe(self, fit: StarFit) -> Detection | None:
        star, stray = fit.star, self._side * fit.noise.z
        if np.count_nonzero(far := stray > _FAR) < 6:
            return None
        these, those = (_spells(fit.visit, each) for each in (far, stray < -_FAR))
        if (surprise := -math.log(bdtrc(these - 1, these + those, 0.5) + 1e-300) - 1) < 3:
            return None
        sizes = self._side * fit.residual[far]
        size = Figure(float(np.median(sizes)), float(1.25 * sizes.std() / math.sqrt(these)))
        surplus, all_far = (
            np.bincount(star.band, star.nights * each)
            for each in (np.sign(stray) * (np.abs(stray) > _FAR), np.abs(stray) > _FAR)
        )
        shown = int((surplus > 2.5 * np.sqrt(all_far)) @ (1 << np.arange(len(surplus))))
        figures = {self.size_name: size, "occasions": Figure(these - those, math.sqrt(these + those))}
        level = np.ptp(np.quantile(sizes, [0.25, 0.75])) < _ONE_LEVEL * size.value
        return Detection(self.name, surprise, size, figures, shown, reading="one level" if level else "")

    def sentence(self, found: Detection, star: Record) -> str:
        depth, nights = said(found.size, "mag"), said(found.figures["occasions"])
        return f"It dips by {depth} on {nights} more occasions than it rises as far, with no period that could be found"

    def exhibits(self, fit: StarFit, effect: Effect | None) -> list[Exhibit]:
        return [plots.residuals(fit)]


def _spells(visit: Ints, stray: Bools) -> int:
    """How many runs of visits stray. A run counts once, as it may be one spell of bad photometry."""
    strays = np.bincount(visit, stray) > 0.4 * np.minimum(np.bincount(visit), 4)
    return int(strays[0] + np.count_nonzero(strays[1:] & ~strays[:-1]))


class Flares(IrregularDips):
    name = "flares"
    reason = "excess_scatter"
    families = (*PULSATORS, "binary", "rotator")
    size_name = "flare_mag"
    known_as = r"\bUV\b|FLARE"
    _side = -1

    def sentence(self, found: Detection, star: Record) -> str:
        height, nights = said(found.size, "mag"), said(found.figures["occasions"])
        likely = (
            "as another camera or a neighbour adds light, for the heights are alike" if found.reading else "in flares"
        )
        return f"It brightens by {height} on {nights} more occasions than it fades as far, likely {likely}"
