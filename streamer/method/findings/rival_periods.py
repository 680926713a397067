"""Another period is one more model of the star. It must beat the changing star at the given one, and may change too."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamer.method.findings.contest import Outcome, contest
from streamer.method.findings.eclipses import eclipses_of
from streamer.method.findings.period import LOST, SHARP, NoPeriod, periodicity
from streamer.method.findings.residuals import Residuals
from streamer.method.findings.sky import SIDEREAL_DAY, YEAR, line_at
from streamer.method.fit.dips import deepest_dip
from streamer.method.fit.family import PULSATORS, pulsator_of
from streamer.method.fit.noise import SCORE_TO_GAIN, Test, surprise_of
from streamer.method.fit.periodogram import sinusoid, spectrum
from streamer.method.fit.solver import LEVEL, PHASE, SIZE
from streamer.method.fit.spline import misfits
from streamer.method.fit.star_fit import StarFit
from streamer.method.fit.terms import Term

# A binary's strongest harmonic is its second, so its aliases lie at half the steps: the third and fourth here.
_ALIASES = np.array([SIDEREAL_DAY, 1.0, SIDEREAL_DAY / 2, 1 + YEAR / 2, 2 * SIDEREAL_DAY, 0.5, YEAR, YEAR / 2])
_FACTORS = np.array([2 / 3, 3 / 2, 3 / 4])
_ROLES = np.repeat([LEVEL, SIZE, PHASE], 2)
_RIVALS, _ECLIPSE = 3, 24.0
_NEARBY, _ANYWHERE = 3.0, 11.0  # looks, for a period that is related to the given one and for one that is not
_ELSEWHERE = 3.0  # more looks, for a period that no star of its class has
_FEW_CYCLES, _LOOSE = 8, 0.75  # in the span; and the share of the variance that such a fold must explain
_ALIKE = 0.03  # of the amplitude
_SURE = 7.0  # the surprise from which another period is taken


class Rival(NamedTuple):
    """The plain star at another period, its test against the given one, and what then changes in it.

    If the given period is a `weaker_mode`, both are real and the star keeps it.
    """

    plain: StarFit
    test: Test
    outcome: Outcome
    weaker_mode: bool = False


def best_rival(residuals: Residuals, changing: Outcome, followed: bool) -> Rival | None:
    """`residuals` are of the plain star at the given period, and `changing` is what was made of them."""
    given, span = residuals.fit, residuals.star.span
    waves = (term for term in changing.fit.terms[len(given.terms) :] if term.roles[0] == LEVEL)
    second = next((term.frequency for term in waves if term.frequency), 0.0)
    if not (rivals := [each for each in _rival_periods(given, residuals, second) if each[1].surprise > _SURE]):
        return None
    plain, test = max(rivals, key=lambda each: each[1].merit)
    shorter = plain.cost > given.cost - 2 * test.merit  # it need only fit as well
    if test.merit < 0.3 * changing.merit and not shorter:
        return None
    plain = _as_orbit(plain).reformed(weather=True)
    if given.star.timed and (abs(plain.frequency - given.frequency) * span < 0.5 or _is_needless(plain, given)):
        return None
    outcome = contest(Residuals(plain)) if followed else Outcome(plain, [], 0.0, [])
    # A second period that the rival holds may be the only one. Costs cannot say: a spline pays more than a term does.
    holds_second = np.abs(plain.frequency * np.arange(1, 4) - second * np.arange(1, 7)[:, None]).min() * span < 0.5
    if holds_second and _has_wave_at(outcome.fit, given.frequency):
        return Rival(plain, test, outcome, weaker_mode=True)
    simpler = len(outcome.winners) < len(changing.winners) or NoPeriod().between(given, changing.fit)
    if changing.winners and not (holds_second and simpler):
        cost = outcome.fit.with_share(changing.fit).cost + outcome.charge
        if cost > changing.fit.cost + changing.charge + 6 * shorter:
            return None
    return Rival(plain, test, outcome)


def _is_needless(rival: StarFit, given: StarFit) -> bool:
    """A few long cycles fold any slow wandering, though loosely; and no pulsator's cycles are quite alike."""
    if rival.frequency < given.frequency / 8 and rival.frequency * rival.star.span < _FEW_CYCLES:
        return rival.explained < _LOOSE
    slight = np.std(rival.residual - given.residual) < _ALIKE * given.amplitude
    return bool(slight and given.family in PULSATORS and rival.frequency < given.frequency / 1.9)


def _rival_periods(plain: StarFit, residuals: Residuals, second: float) -> Iterator[tuple[StarFit, Test]]:
    """The plain star at other periods that may be right, each with its test against the `plain` one.

    `second` is the frequency of any other wave or eclipses that it shows, which may be its only ones; or zero.
    """
    for repeats in _repeats(plain):
        if other := _shorter(plain, repeats):
            surprise = min(periodicity(other), 30.0) - _NEARBY
            yield other, Test(max(surprise, (plain.cost - other.cost) / 2), surprise)
            if other.explained > SHARP:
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
    if fit.explained > LOST and power[: 1 + (fit.family in ("binary", "rotator"))].sum() > 0.8 * power.sum():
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
    return plain.frequency if plain.explained > LOST / 2 else 1 / plain.star.period


def _longer(plain: StarFit) -> Iterator[tuple[float, float]]:
    """Twice or three times the period, if the cycles differ in turn."""
    if plain.frequency * plain.star.span < 12:
        return
    depth, star = np.clip(plain.noise.z, -5, 5), plain.star
    weight, dipping = plain.share * len(depth) / float(depth @ depth), star.nights @ (depth == 5) > 2
    for multiple in (2, 3):
        pair = sinusoid(star.time, _own_frequency(plain) / multiple).astype(np.float64)
        differ = plain.score(Term("", np.concatenate([pair] * 3), _ROLES, 6)).gains[-1]
        missed = dipping and deepest_dip(plain.phase / multiple, depth, weight, star.nights, 0.01).power > _ECLIPSE
        if missed or surprise_of(SCORE_TO_GAIN * differ, 6.0) > _NEARBY + 1:  # an eclipse may pass for outliers
            yield _own_frequency(plain) / multiple, _NEARBY


def _elsewhere(plain: StarFit, residuals: Residuals, second: float) -> list[tuple[float, float]]:
    """Aliases of the period, and the peaks that it leaves, as far as a first look finds them nearly as good."""
    star, own = plain.star, _own_frequency(plain)
    if plain.explained > (0.97 if residuals.peaks else SHARP):
        return []
    doubted = bool(residuals.peaks) or plain.explained < LOST  # only a daily alias can fit well and leave no peak
    aliases = _ALIASES if doubted else _ALIASES[: 4 if plain.family == "binary" else 2]
    near = np.abs(np.concatenate([own + aliases, own - aliases, own * _FACTORS[: len(_FACTORS) * doubted]]))
    far = [peak.frequency / order for peak in residuals.peaks[:4] for order in (1, 2, 3)]
    if plain.explained < LOST:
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
    return found[:_RIVALS] + [(second, _ANYWHERE)] * (second > 0 and plain.explained < SHARP)


def _as_orbit(fit: StarFit) -> StarFit:
    """A close binary has two minima a cycle, so one broad minimum is both of them, at half its period."""
    first, second = np.abs(fit.harmonics[:2])
    if fit.star.family == "binary" and second < 0.4 * first and all(dip.width > 0.15 for dip in fit.form.dips[:1]):
        return StarFit.rough(fit.star, fit.frequency / 2, like=fit).reformed()
    return fit


def _has_wave_at(fit: StarFit, frequency: float) -> bool:
    """Whether the star also varies at this frequency: by one of its terms, or in what they leave."""
    if any(term.frequency and abs(term.frequency - frequency) * fit.star.span < 1 for term in fit.terms):
        return True
    term = Term("", sinusoid(fit.star.time, frequency).astype(np.float64), np.repeat(LEVEL, 2), 2)
    return surprise_of(SCORE_TO_GAIN * float(fit.score(term).gains[-1]), 2.0) > _NEARBY
