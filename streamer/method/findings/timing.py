"""A star that runs early or late: its O−C is no straight line."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from msgspec.structs import replace

from streamer.curve import Floats, Ints
from streamer.method.compiled import kernel
from streamer.method.findings import plots
from streamer.method.findings.eclipses import DETACHED, eclipses_of, sides
from streamer.method.findings.effect import Effect
from streamer.method.findings.exhibits import Exhibit
from streamer.method.findings.phenomenon import Phenomenon, Proposal, Rarity, cycle, slow_change
from streamer.method.findings.record import Detection, Figure, Record
from streamer.method.findings.residuals import Residuals
from streamer.method.findings.wording import DAY, YEAR, duration, said
from streamer.method.fit.noise import surprise_of
from streamer.method.fit.periodogram import sinusoid
from streamer.method.fit.solver import PHASE
from streamer.method.fit.star_fit import StarFit
from streamer.method.fit.terms import Term, course

_SMEARED, _LOST = 0.85, 0.45  # a fold that explains less may be smeared beyond the solver's reach, or the score test's
_PRIORS = np.array([1.5] + [0.3] * 30)  # cycles: of the parabola, and of each quicker course
_STEADY = 0.9  # the share of the O−C's variance that a parabola holds in a steady change
_LIGHT_DAY = 173.1446  # astronomical units
_HEAVIEST = 5.0  # solar masses: a companion with a greater mass function would be seen
_SMEARED_ECLIPSE = 0.2  # cycles: a dip as narrow may be a detached binary's, which has moved

# The grid of slips and bends, in cycles, on which a smeared fold is searched; its stretches of time; and its harmonics.
_SLIPS, _BENDS, _STRETCHES = np.arange(-2.5, 2.51, 0.1), np.arange(-2.4, 2.41, 0.06), 48
_AGES = (np.arange(_STRETCHES) + 0.5) / _STRETCHES - 0.5
_SMOOTHER = np.exp(-0.5 * (np.subtract.outer(_AGES, _AGES) / 0.035) ** 2)
_ORDERS = np.arange(1, 5)[:, None, None]
_BY_SLIP = np.exp(2j * np.pi * _ORDERS * np.outer(_SLIPS, _AGES)).astype(np.complex64)
_BY_BEND = np.exp(2j * np.pi * _ORDERS * np.outer(6 * _AGES**2 - 0.5, _BENDS)).astype(np.complex64)


class _Timing(Phenomenon):
    reason = "changing_period"
    size_name = "o_minus_c_cycles"

    def exhibits(self, fit: StarFit, effect: Effect | None) -> list[Exhibit]:
        return [plots.o_minus_c(fit, effect)]


class IrregularPeriodChange(_Timing):
    """Its term begins with a parabola, so it also finds the steady change."""

    name = "irregular_period_change"
    rarity = Rarity(0.004, share=0.9, by_period=True)
    in_giants = 10.0

    def propose(self, residuals: Residuals) -> Iterable[Proposal]:
        fit = residuals.fit
        columns = fit.star.courses[1:]
        term = replace(course(self.name, PHASE, columns), priors=_PRIORS[: len(columns)])
        near = slow_change(fit, term)
        yield near._replace(make=lambda: _followed(near.make()))
        if fit.explained < (_SMEARED if near.promise > 0.3 else _LOST):
            yield from _smeared(fit, term)

    def measure(self, effect: Effect) -> Detection | None:
        fit, columns = effect.fit, effect.term.columns[: effect.term.count]
        powers = np.array([np.ones(len(fit.star.age)), fit.star.age, fit.star.age**2])
        moments, pulls = powers @ powers.T, powers @ columns.T
        line, parabola = (np.linalg.solve(moments[:k, :k], pulls[:k]) for k in (2, 3))
        size = effect.rms(columns - line.T @ powers[:2])
        wiggles = effect.rms(columns - parabola.T @ powers) if effect.term.count > 1 else Figure(0.0, 0.0)
        if wiggles.value**2 > (1 - _STEADY) * size.value**2:
            return effect.detection(size, {self.size_name: size})
        rate = effect.linear(parabola[2]).times(-2 / (fit.star.span * fit.frequency) ** 2)  # days a day
        figures = {self.size_name: size, "period_change_s_per_year": rate.times(DAY * YEAR), "dp_dt": rate}
        return effect.detection(size, figures, SteadyPeriodChange.name)

    def sentence(self, found: Detection, star: Record) -> str:
        return f"Its O−C wanders by {said(found.size, 'cycles')} rms over {duration(star.span)}, so its period varies"


class SteadyPeriodChange(_Timing):
    name = "steady_period_change"
    counts_as = IrregularPeriodChange.name
    rarity = Rarity(0.004, share=0.9, by_period=True)
    in_giants = 10.0

    def sentence(self, found: Detection, star: Record) -> str:
        rate = found.figures["period_change_s_per_year"]
        speed = Figure(abs(rate.value), rate.error)
        much = said(speed, "s") if speed.value < DAY / 10 else said(speed.times(1 / DAY), "d")
        likely = "mass transfer" if star.family == "binary" else "evolution"
        return (
            f"Its period {'lengthens' if rate.value > 0 else 'shortens'} by {much} a year, which bends O−C by "
            f"{said(found.size, 'cycles')} rms; that may be {likely}, or part of a longer cycle"
        )


class ThirdBody(_Timing):
    name = "third_body"
    families = ("binary",)
    rarity = Rarity(0.0005, 0.4)
    size_name = "light_time_days"

    def propose(self, residuals: Residuals) -> Iterable[Proposal]:
        unit = residuals.fit.frequency / math.sqrt(2)
        for peak in residuals.cycles((PHASE,), 1.6):
            yield cycle(residuals, self.name, peak._replace(looks=peak.looks - 1), ((PHASE, 1), (PHASE, 2)), 1, unit)

    def measure(self, effect: Effect) -> Detection | None:
        period, delay = effect.period, effect.swing(0).times(1 / effect.fit.frequency)
        if period.value > effect.fit.star.span / 1.4:  # too little of a cycle to know that it is one
            return None
        mass = (_LIGHT_DAY * delay.value) ** 3 / (period.value / YEAR) ** 2
        error = mass * math.hypot(3 * delay.error / delay.value, 2 * period.error / period.value)
        figures = {"second_period": period, self.size_name: delay, "mass_function_msun": Figure(mass, error)}
        return effect.detection(delay, figures)

    def sentence(self, found: Detection, star: Record) -> str:
        mass = found.figures["mass_function_msun"]
        reading = f"likely the light time of an orbit about a third body, with a mass function of {said(mass, 'M☉')}"
        if mass.value > _HEAVIEST:
            reading = f"a third body would need a mass function of {said(mass, 'M☉')}, so activity is likelier"
        delay, period = said(found.size.times(1440), "min"), said(found.figures["second_period"], "d")
        return f"Its eclipses come early and late together, by up to {delay} every {period}; {reading}"

    def exhibits(self, fit: StarFit, effect: Effect | None) -> list[Exhibit]:
        return [plots.o_minus_c(fit, effect), plots.o_minus_c(fit, effect, folded=True)]


class ApsidalMotion(_Timing):
    name = "apsidal_motion"
    families = ("binary",)
    rarity = Rarity(0.0008, 0.4)

    def propose(self, residuals: Residuals) -> Iterable[Proposal]:
        """With few nights in eclipse the wave takes up most of the motion, so the score test promises too little."""
        fit = residuals.fit
        if fit.frequency < 2 and len(fit.form.dips) == 2 and min(dip.width for dip in fit.form.dips) < _SMEARED_ECLIPSE:
            term = course(self.name, PHASE, fit.star.courses[:3] * sides(fit))
            near = slow_change(fit, term)

            def make() -> StarFit:
                terms, move = [*fit.terms, replace(term, count=1)], fit.form.dips[0].width / 3
                starts = (fit.with_terms(terms, [*fit.values, np.array([x])], afresh=True) for x in (-move, move))
                return min((start.reformed() for start in starts), key=lambda each: each.cost).grown()

            absorbed = fit.noise.freedom < 0.85
            yield Proposal(1.5 * near.promise + 3.5 * absorbed, make, math.inf if absorbed else near.size, rough=True)

    def measure(self, effect: Effect) -> Detection | None:
        """Only detached stars keep an eccentric orbit; in closer ones, spots and streams move the minima."""
        star = effect.fit.star
        if any(eclipse.width.value > DETACHED for eclipse in eclipses_of(effect.fit)):
            return None
        size, rate = effect.rms(star.courses[: effect.term.count]), effect.linear([4 * YEAR / star.span])
        return effect.detection(size, {self.size_name: size, "secondary_phase_per_year": rate})

    def sentence(self, found: Detection, star: Record) -> str:
        rate = said(found.figures["secondary_phase_per_year"], "cycles")
        return (
            f"Its eclipses move in opposite senses, the secondary's phase by {rate} a year, likely as its orbit turns"
        )


def _followed(fit: StarFit) -> StarFit:
    """A large O−C comes out a little at a time, as the fold grows sharper."""
    for _ in range(4 if np.ptp(fit.values[-1] @ fit.terms[-1].columns[: fit.terms[-1].count]) > 0.08 else 0):
        sharper = fit.reformed().grown()
        gain, fit = fit.cost - sharper.cost, min(fit, sharper, key=lambda each: each.cost)
        if gain < 5:
            break
    return fit


def _smeared(fit: StarFit, term: Term) -> Iterator[Proposal]:
    """Two ways to an O−C that the solver would not reach: the best parabola, and the phase of each stretch of time.

    Both begin from the given period, since a smeared fold may have been refined onto one part of its course.
    """
    star, signal = fit.star, fit.star.level * fit.star.level_weight * fit.share
    given = 1 / star.period if abs(fit.frequency - 1 / star.period) * star.span < 3 else fit.frequency
    stretch = np.minimum(((star.age + 0.5) * _STRETCHES).astype(int), _STRETCHES - 1)
    sums = _stretch_sums(stretch, signal, sinusoid(star.time, given))
    sums *= math.sqrt(2 / float(signal @ (signal / fit.share)))  # so that a power is a χ²
    steady = float((np.abs(sums @ np.ones(_STRETCHES)) ** 2).sum())

    def proposal(power: float, slip: float, values: Floats) -> Proposal:
        def make() -> StarFit:
            start = [fit.values[0].copy(), *fit.values[1:], values]
            start[0][0] = slip + (given - fit.nominal) * star.span
            longer = replace(term, count=len(values), looks=2.0)
            return _followed(fit.with_terms([*fit.terms, longer], start, afresh=True).grown())

        left = np.maximum(1 - np.array([steady, power]) / float(fit.share.sum()), 0.05)
        return Proposal(
            surprise_of(float(fit.share.sum() * np.log(left[0] / left[1])), float(len(values))), make, rough=True
        )

    spectra = (_BY_SLIP * sums[:, None, :].astype(np.complex64)) @ _BY_BEND
    power = (spectra.real**2 + spectra.imag**2).sum(axis=0)
    slip, bend = np.unravel_index(power.argmax(), power.shape)
    steady = max(steady, float(power[:, len(_BENDS) // 2].max()))
    if abs(_BENDS[bend]) > 0.1:
        yield proposal(float(power[slip, bend]), float(_SLIPS[slip]), _BENDS[[bend]])

    order = int((np.abs(sums[:2] @ _SMOOTHER) ** 2).sum(axis=1).argmax()) + 1
    smooth, count = sums[order - 1] @ _SMOOTHER, min(len(term.columns), 6)
    seen = np.abs(smooth) * (np.bincount(stretch, minlength=_STRETCHES) > 0)
    lead = np.zeros(_STRETCHES)
    lead[seen > 0] = -np.unwrap(np.angle(smooth[seen > 0])) / (2 * np.pi * order)
    if np.ptp(lead[seen > 0]) > 0.2 / order:
        design = np.vstack([np.ones(len(signal)), star.age, term.columns[:count]])
        weighted = design * (seen[stretch] / seen.max()) ** 2
        values = np.linalg.solve(weighted @ design.T + 0.03 * np.eye(count + 2), weighted @ lead[stretch])
        path = np.bincount(stretch, values @ design, _STRETCHES) / np.bincount(stretch, minlength=_STRETCHES).clip(1)
        followed = (sums * np.exp(2j * np.pi * _ORDERS[:, 0] * path)).sum(axis=1)
        yield proposal(float((np.abs(followed) ** 2).sum()), values[1], values[2:])


@kernel
def _stretch_sums(stretch: Ints, signal: Floats, pair: Floats) -> np.ndarray:
    """(harmonics, stretches): the complex sum of the `signal` times each power of a `sinusoid`."""
    sums = np.zeros((len(_ORDERS), _STRETCHES), np.complex128)
    for i in range(len(signal)):
        turned = complex(signal[i], 0.0)
        for order in range(len(_ORDERS)):
            turned *= complex(pair[0, i], pair[1, i])
            sums[order, stretch[i]] += turned
    return sums
