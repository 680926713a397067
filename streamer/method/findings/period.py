"""The star's own period: refined quietly where it is imprecise, and in doubt where it is wrong or the day's."""

import math
from decimal import Decimal

import numpy as np

from streamer.method.findings.phenomenon import Phenomenon, Rarity
from streamer.method.findings.record import Detection, Figure, Record
from streamer.method.findings.sky import SIDEREAL_DAY, YEAR
from streamer.method.findings.wording import percent, said
from streamer.method.fit.form import NARROW
from streamer.method.fit.noise import Test, surprise_of
from streamer.method.fit.periodogram import Spectrum, spectrum
from streamer.method.fit.photometry import Photometry
from streamer.method.fit.spline import misfits
from streamer.method.fit.star_fit import StarFit

_IMPRECISE = 1e-3  # of a period, or its last digit, or a cycle and a half over the span: it is still the same one
SHARP, LOST = 0.85, 0.5  # shares of the variance: a fold that explains less may have slipped, or be no fold at all
_SLIPS_A_CYCLE, _FARTHEST_SLIP = 12, 40.0
_DAILY = 0.016  # cycles a day: so near to a whole number, a frequency is the alias of a slow change
_MOST_TURNS = 6
_PERIODIC = 8.0  # the surprise of a fold that is surely no chance


def tolerance(star: Photometry) -> float:
    """By how many cycles a day the star's frequency may differ from the given one, and still be that one."""
    digit = 10.0 ** int(Decimal(f"{star.period:.12g}").normalize().as_tuple().exponent)
    return max(min(max(_IMPRECISE, 0.6 * digit / star.period), 0.02) / star.period, 1.5 / star.span)


def refined(fit: StarFit, reach: float) -> StarFit:
    """The plain star at the frequency within `reach` of this fit's where its harmonics add up best."""
    star = fit.star
    narrow = any(dip.width < NARROW for dip in fit.form.dips)
    if fit.explained > (SHARP if narrow else LOST):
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


def is_daily(fit: StarFit) -> bool:
    """Whether the period is the day's: any slow change folds at it, and one does so here nearly as well as the wave."""
    star, own = fit.star, fit.frequency
    if not 1 <= (days := round(own)) <= 4 or abs(own - days * (1 + YEAR / 2)) > _DAILY:
        return False
    weight = star.level_weight * fit.share
    slow = np.abs(own - days * np.array([1.0, SIDEREAL_DAY]))
    left = misfits(star.time, star.level, weight, np.array([own, *slow, 0.5 / star.span]), 10)
    return bool(left[1:].min() < 0.88 * left[0] + 0.12)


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
        slack = max(1e-3, 4 * figures["period_ratio"].error / ratio)
        better, given = figures["explained_refolded"], figures["explained"]
        repeats, turn = round(1 / ratio), round(ratio)
        if 1 < repeats <= _MOST_TURNS and abs(repeats * ratio - 1) < slack and given.value > better.value / 2:
            return f"Its curve repeats {repeats} times in the given period, so its own is likely {where or 'shorter'}"
        if 1 < turn <= _MOST_TURNS and abs(ratio / turn - 1) < slack:
            return f"Its cycles differ in a strict turn of {turn}, so its period is likely {where}"
        if better.value - given.value < better.error:  # the gain lies in few points, as in an eclipse
            return f"Its points fit a period of {where} better than the given {star.period:.7g} d"
        return (
            f"Folding at {where} explains {percent(better)} of its variance, against {percent(given)} at the given "
            f"{star.period:.7g} d"
        )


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
