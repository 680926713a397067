"""The star's own period: refined quietly where it is imprecise, and replaced where another fits better."""

import math
from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from streamer.method.findings.eclipses import eclipses_of
from streamer.method.findings.phenomenon import Phenomenon, Rarity
from streamer.method.findings.record import Detection, Figure, Record
from streamer.method.findings.residuals import Residuals
from streamer.method.findings.sky import SIDEREAL_DAY, YEAR, line_at
from streamer.method.findings.wording import percent, said
from streamer.method.fit.dips import deepest_dip
from streamer.method.fit.family import PULSATORS, pulsator_of
from streamer.method.fit.form import NARROW
from streamer.method.fit.noise import SCORE_TO_GAIN, Test, surprise_of
from streamer.method.fit.periodogram import Spectrum, sinusoid, spectrum
from streamer.method.fit.photometry import Photometry
from streamer.method.fit.solver import LEVEL, PHASE, SIZE, misfits
from streamer.method.fit.star_fit import StarFit
from streamer.method.fit.terms import Term

_IMPRECISE = 1e-3  # of a period, or its last digit, or a cycle and a half over the span: it is still the same one
_SHARP, _LOST = 0.85, 0.5  # shares of the variance: a fold that explains less may have slipped, or be no fold at all
_SLIPS_A_CYCLE, _FARTHEST_SLIP = 12, 40.0
_ALIASES = np.array([SIDEREAL_DAY, 1.0, SIDEREAL_DAY / 2, 2 * SIDEREAL_DAY, 0.5, YEAR, YEAR / 2])
_FACTORS = np.array([2 / 3, 3 / 2, 3 / 4])
_ROLES = np.repeat([LEVEL, SIZE, PHASE], 2)
_RIVALS, _ECLIPSE = 3, 24.0
_DAILY = 0.016  # cycles a day: so near to a whole number, a frequency is the alias of a slow change
_NEARBY, _ANYWHERE = 3.0, 11.0  # looks, for a period that is related to the given one and for one that is not
_ELSEWHERE = 3.0
_PERIODIC = 8.0  # the surprise of a fold that is surely no chance


def tolerance(star: Photometry) -> float:
    """By how many cycles a day the star's frequency may differ from the given one, and still be that one."""
    digit = 10.0 ** int(Decimal(f"{star.period:.12g}").normalize().as_tuple().exponent)
    return max(min(max(_IMPRECISE, 0.6 * digit / star.period), 0.02) / star.period, 1.5 / star.span)


def refined(fit: StarFit, reach: float) -> StarFit:
    """The plain star at the frequency within `reach` of this fit's where its harmonics add up best."""
    star = fit.star
    narrow = any(dip.width < NARROW for dip in fit.form.dips)
    if fit.explained > (_SHARP if narrow else _LOST):
        return fit
    step = 1 / (_SLIPS_A_CYCLE * star.span)
    slips = int(min(reach / step, _FARTHEST_SLIP * _SLIPS_A_CYCLE, 0.3 * fit.nominal / step))
    signal, low = star.level * star.level_weight * fit.share, fit.nominal - slips * step
    powers = [spectrum(star.time, signal, k * low, k * (low + 2 * slips * step), k * step).power for k in range(1, 7)]
    best = Spectrum(np.sum([power[: 2 * slips + 1] for power in powers], axis=0), low, step).peaks(1)
    if not len(best) or abs(best[0] - fit.frequency) * star.span < 0.03:
        return fit
    other = StarFit.rough(star, float(best[0]), like=fit).reformed()
    return other.reformed(weather=True) if other.cost < fit.cost - 2 * math.log(2 * slips + 1) else fit


def periodicity(fit: StarFit) -> float:
    """The surprise of the wave itself, against no wave."""
    return surprise_of(-float(fit.share.sum()) * math.log(1 - min(fit.explained, 0.9999)), fit.form.knots.size - 1.0)


def rival_periods(plain: StarFit, residuals: Residuals, second: float) -> Iterator[tuple[StarFit, Test]]:
    """The plain star at other periods that may be right, each with its test against the `plain` one.

    `second` is the frequency of any other wave or eclipses that it shows, which may be its only ones; or zero.
    """
    for repeats in _repeats(plain):
        if other := _shorter(plain, repeats):
            surprise = min(periodicity(other), 30.0) - _NEARBY
            yield other, Test(max(surprise, (plain.cost - other.cost) / 2), surprise)
            if other.explained > _SHARP:
                return
            break
    if not plain.star.timed:
        return
    for frequency, looks in (dict(_elsewhere(plain, residuals, second)) | dict(_longer(plain))).items():
        other = StarFit.rough(plain.star, frequency, like=plain).reformed().detailed()
        if other.cost > plain.cost - 8 or line_at(other.frequency, plain.star.span):
            continue
        other = next(filter(None, (_shorter(other, repeats) for repeats in _repeats(other))), other)
        if plain.star.family in PULSATORS and pulsator_of(1 / other.frequency) != plain.star.family:
            looks += _ELSEWHERE  # its class would be wrong too
        more = max(other.form.knots.size - plain.form.knots.size, 0) / 2 + 1
        pattern = plain.residual - other.residual
        test = other.noise.test(
            plain.noise, plain.cost - other.cost + 2 * more, pattern, more, looks, min(other.frequency, plain.frequency)
        )
        if periodicity(other) > 1.4 * looks:
            yield other, test


def _repeats(fit: StarFit) -> list[int]:
    """The numbers of times that its curve may repeat in the cycle. The wave cannot say: it holds two eclipses only."""
    star, times, power = fit.star, np.array([4, 3, 2]), np.abs(fit.harmonics) ** 2
    if fit.explained > _LOST and power[: 1 + (fit.family in ("binary", "rotator"))].sum() > 0.8 * power.sum():
        return []
    knots = min(max(len(star.time) // 4, 6), 24)
    left = misfits(star.time, star.level, star.level_weight * fit.share, times * fit.frequency, knots)
    held = 1 - left / max(1 - knots / float(fit.share.sum()), 0.3)
    return times[held > max(0.7 * fit.explained, 0.2)].tolist()


def _shorter(plain: StarFit, repeats: int) -> StarFit | None:
    """A wave that repeats within the cycle has a shorter period, but a binary's or a spotted star's has two minima."""
    two_minima = plain.family in ("binary", "rotator")
    if two_minima and repeats == 2 and abs(plain.harmonics[3]) < 0.5 * abs(plain.harmonics[1]):
        return None
    other = StarFit.rough(plain.star, repeats * plain.frequency, like=plain).reformed()
    if other.cost > plain.cost + 6:
        return None
    if two_minima and repeats % 2 == 0 and not _has_secondary(other):
        return None if repeats == 2 else StarFit.rough(plain.star, 2 * plain.frequency, like=plain).reformed()
    return other


def _has_secondary(fit: StarFit) -> bool:
    """Noise can make a shallow dip anywhere, so one that is not opposite the primary must be the clearer."""
    if len(dips := fit.form.dips) < 2 or fit.family != "binary":
        return len(dips) == 2
    if len(found := eclipses_of(fit)) < 2:
        return False
    opposite = abs((found[1].phase.value - found[0].phase.value) % 1 - 0.5) < 0.04
    return found[1].depth.value > found[1].depth.error * (4.5 if opposite else 10)


def _own_frequency(plain: StarFit) -> float:
    """As fitted; but as given if the fold is lost, for then the fit has followed noise."""
    return plain.frequency if plain.explained > _LOST / 2 else 1 / plain.star.period


def _longer(plain: StarFit) -> Iterator[tuple[float, float]]:
    """Twice or three times the period, if the cycles differ in turn."""
    if plain.frequency * plain.star.span < 12:
        return
    depth, star = np.clip(plain.noise.z, -5, 5), plain.star
    weight, dipping = plain.share * len(depth) / float(depth @ depth), star.nights @ (depth == 5) > 2
    for multiple in (2, 3):
        pair = sinusoid(star.time, _own_frequency(plain) / multiple).astype(np.float64)
        differ = plain.score(Term("", np.concatenate([pair] * 3), _ROLES, 6))[0][-1]
        missed = dipping and deepest_dip(plain.phase / multiple, depth, weight, star.nights, 0.01).power > _ECLIPSE
        if missed or surprise_of(SCORE_TO_GAIN * differ, 6.0) > _NEARBY + 1:  # an eclipse may pass for outliers
            yield _own_frequency(plain) / multiple, _NEARBY


def _elsewhere(plain: StarFit, residuals: Residuals, second: float) -> list[tuple[float, float]]:
    """Aliases of the period, and the peaks that it leaves, as far as a first look finds them nearly as good."""
    star, own = plain.star, _own_frequency(plain)
    if plain.explained > (0.97 if residuals.peaks else _SHARP):
        return []
    doubted = bool(residuals.peaks) or plain.explained < _LOST  # only a daily alias can fit well and leave no peak
    aliases = _ALIASES if doubted else _ALIASES[: 2 + (plain.family == "binary")]
    near = np.abs(np.concatenate([own + aliases, own - aliases, own * _FACTORS[: len(_FACTORS) * doubted]]))
    far = [peak.frequency / order for peak in residuals.peaks[:4] for order in (1, 2, 3)]
    if plain.explained < _LOST:
        power = spectrum(star.time, star.level * star.level_weight, 0.0, 16.0, 0.4 / star.span)
        far += np.concatenate(power.harmonic_peaks((3, 3, 3, 3), 2 / star.span)).tolist()
    trials = np.concatenate([[own], near, far])
    left = misfits(star.time, star.level, star.level_weight * plain.share, trials, min(plain.form.knots.size, 14))
    looks = np.where(np.arange(len(trials)) <= len(near), _NEARBY, _ANYWHERE)
    gains, found = float(plain.share.sum()) * np.log(left[0] / left) - 2 * looks, list[tuple[float, float]]()
    for at in np.argsort(-gains)[: 2 * _RIVALS].tolist():
        apart = min(abs(trials[at] - other) for other, _ in [(own, 0), *found])
        if gains[at] > max(0.5 * gains.max(), -2) and min(apart, trials[at] / 2) * star.span > 1:
            found.append((float(trials[at]), float(looks[at])))
    return found[:_RIVALS] + [(second, _ANYWHERE)] * (second > 0 and plain.explained < _SHARP)


def is_daily(fit: StarFit) -> bool:
    """Whether the period is the day's: any slow change folds at it, and one does so here nearly as well as the wave."""
    star, own = fit.star, fit.frequency
    if not 1 <= (days := round(own)) <= 4 or abs(own - days * (1 + YEAR / 2)) > _DAILY:
        return False
    weight = star.level_weight * fit.share
    slow = np.abs(own - days * np.array([1.0, SIDEREAL_DAY]))
    left = misfits(star.time, star.level, weight, np.array([own, *slow, 0.5 / star.span]), 10)
    return bool(left[1:].min() < 0.88 * left[0] + 0.12)


def has_wave_at(fit: StarFit, frequency: float) -> bool:
    """Whether the star also varies at this frequency: by one of its terms, or in what they leave."""
    if any(term.frequency and abs(term.frequency - frequency) * fit.star.span < 1 for term in fit.terms):
        return True
    term = Term("", sinusoid(fit.star.time, frequency).astype(np.float64), np.repeat(LEVEL, 2), 2)
    return surprise_of(SCORE_TO_GAIN * float(fit.score(term)[0][-1]), 2.0) > _NEARBY


def as_orbit(fit: StarFit) -> StarFit:
    """A close binary has two minima a cycle, so one broad minimum is both of them, at half its period."""
    first, second = np.abs(fit.harmonics[:2])
    if fit.star.family == "binary" and second < 0.4 * first and all(dip.width > 0.15 for dip in fit.form.dips[:1]):
        return StarFit.rough(fit.star, fit.frequency / 2, like=fit).reformed()
    return fit


class AnotherPeriod(Phenomenon):
    name = "another_period"
    reason = "wrong_period"
    rarity = Rarity(0.04, 0.5)

    def between(self, given: StarFit, better: StarFit, test: Test) -> Detection:
        star, ratio = given.star, given.frequency / better.frequency
        exact = Figure(ratio, max(ratio * better.frequency_error / better.frequency, 1e-9))
        figures = {"period_ratio": exact, "explained": _explained(given), "explained_refolded": _explained(better)}
        if not math.isnan(star.period):
            period = Figure(better.frequency, better.frequency_error).inverse()
            figures["suggested_period"] = period if star.timed else exact.times(star.period)
        gain = max(given.cost - better.cost, 0) / float(given.share.sum())
        size = 1.0 if ratio < 0.6 and gain < 0.2 else math.sqrt(math.expm1(min(gain, 10)))
        return Detection(self.name, test.surprise, Figure(size, 0.0), figures)

    def sentence(self, found: Detection, star: Record) -> str:
        figures, ratio = found.figures, found.figures["period_ratio"].value
        where = said(figures["suggested_period"], "d") if "suggested_period" in figures else ""
        if found.reading:
            where = where or f"{ratio:.3g} times the given period"
            return f"Its curve is unusual for {found.reading}, and becomes an ordinary one at {where}"
        if (
            abs(1 / ratio - round(1 / ratio)) < 1e-3
            and ratio < 1
            and figures["explained"].value > 0.5 * figures["explained_refolded"].value
        ):
            where = where or "shorter"
            return f"Its curve repeats {round(1 / ratio)} times in the given period, so its own is likely {where}"
        if abs(ratio - round(ratio)) < 1e-3 and ratio > 1.5:
            return f"Its cycles differ in a strict turn of {round(ratio)}, so its period is likely {where}"
        better, given = (percent(figures[name]) for name in ("explained_refolded", "explained"))
        return f"Folding at {where} explains {better} of its variance, against {given} at the given {star.period:.7g} d"


def _explained(fit: StarFit) -> Figure:
    share = fit.explained
    return Figure(share, 2 * math.sqrt(max(share, 0.01) / float(fit.share.sum())) * (1 - share) + 1e-4)


class NoPeriod(Phenomenon):
    name = "no_period"
    reason = "not_periodic"
    rarity = Rarity(0.6, 0.3, by_brightness=True)

    def between(self, plain: StarFit, changing: StarFit) -> Detection | None:
        """Only a fold that chance could give is doubted, and then as far as the star's variation is bounded."""
        scatter, points = plain.scatter[0], float(plain.share @ (plain.star.band == 0))
        freedom = sum(term.count + term.looks for term in changing.terms[len(plain.terms) :])  # to fit noise with
        if periodicity(changing) - freedom > _PERIODIC * (
            1 if np.ptp(changing.profile) > 1.5 * changing.scatter[0] else 3
        ):
            return None
        blur = scatter / math.sqrt(points)
        amplitude = math.sqrt(max(changing.amplitude**2 - changing.form.knots.size * blur**2 / 2, blur**2))
        size = scatter / (amplitude + blur)
        figures = {"variation_mag": Figure(amplitude, blur), "scatter_mag": Figure(scatter, blur)}
        return Detection(self.name, 30.0, Figure(size, 0.0), figures) if size > 1 else None

    def sentence(self, found: Detection, star: Record) -> str:
        variation, scatter = (said(found.figures[name], "mag") for name in ("variation_mag", "scatter_mag"))
        return f"Its fold varies by only {variation} rms, under a scatter of {scatter}, so it likely lacks this period"
