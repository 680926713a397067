"""The plots of a fitted star from which each phenomenon chooses its own."""

import math

import numpy as np

from streamer.curve import Bools, Floats
from streamer.method.findings.eclipses import sides, zero_phase
from streamer.method.findings.effect import Effect
from streamer.method.findings.exhibits import Exhibit, Series
from streamer.method.findings.residuals import Residuals
from streamer.method.fit.periodogram import Spectrum
from streamer.method.fit.solver import LEVEL, PHASE, SIZE
from streamer.method.fit.star_fit import StarFit

_BINS, _POINTS_A_BIN = 30, 10
_LINE = np.linspace(0, 1, 400, endpoint=False)
_SPECTRUM_POINTS = 1200


def fold(fit: StarFit, corrected: bool = True) -> Exhibit:
    """All bands at the fitted period, with the wave. Unless `corrected`, the telescope's terms are left in."""
    star, zero, telescope = fit.star, zero_phase(fit), range(1, len(fit.plain_terms))
    mag = star.mag + star.median[star.band] - sum(fit.pattern(index) for index in telescope if corrected)
    series = _by_band(fit, (star.time * fit.frequency - zero) % 1, mag)
    for band, name in enumerate(star.bands):
        level = np.median((mag - fit.sizes[band] * fit.wave)[star.band == band])
        wave = level + fit.sizes[band] * fit.wave_at(_LINE + zero)
        series.append(Series(name, _LINE, wave, joined=True))
    title = f"Folded at {1 / fit.frequency:.7g} d" if star.timed else "As folded"
    if telescope:
        title += ", corrected" if corrected else ", as measured"
    return Exhibit("fold", title, "phase", "magnitude", series, True, True)


def residuals(fit: StarFit, effect: Effect | None = None, folded: bool = False) -> Exhibit:
    """What the rest of the model leaves of the points: against time, or `folded` at the period of the `effect`."""
    period = _period(effect, folded)
    x, pattern = _along(fit, period), effect.pattern if effect else 0.0
    series = _by_band(fit, x, fit.residual + pattern)
    # A wave that wanders has a frequency but no `build`, and is no one line in its fold.
    if (
        effect
        and (effect.term.roles[:2] == LEVEL).all()
        and (effect.term.build if period else not effect.term.frequency)
    ):
        series.append(_line(x, effect.course(LEVEL), fit.star.band == 0, fit.star.bands[0]))
    if period:
        title = f"Residuals folded at {period:.6g} d"
        return Exhibit("residual_fold", title, "phase", "residual (mag)", series, True, True)
    return Exhibit("mean", "Residuals against time", "time (d)", "residual (mag)", series, False, True)


def periodogram(fit: StarFit, effect: Effect | None = None) -> Exhibit:
    """Of the residuals without `effect`'s term, as far as shows its frequency well."""
    found, marks = Residuals(fit.minus(effect.index) if effect else fit).spectrum, [(fit.frequency, "main")]
    if effect:
        marks.append((effect.term.frequency, f"{1 / effect.term.frequency:.6g} d"))
        found = found._replace(power=found.power[: int(2.2 * max(marks)[0] / found.step) + 2])
    return spectrum_exhibit(found, "Periodogram of the residuals", tuple(marks))


def spectrum_exhibit(found: Spectrum, title: str, marks: tuple[tuple[float, str], ...]) -> Exhibit:
    """Each point of the line is the highest of the frequencies that it stands for."""
    starts = np.arange(0, len(found.power), max(len(found.power) // _SPECTRUM_POINTS, 1))
    line = Series("", starts * found.step, np.maximum.reduceat(found.power, starts), joined=True)
    return Exhibit("periodogram", title, "cycles a day", "power (noise: 1)", [line], marks=marks)


def amplitude(fit: StarFit, effect: Effect | None, folded: bool = False) -> Exhibit:
    period = _period(effect, folded)
    course, x = 1 + (effect.course(SIZE) if effect else 0 * fit.wave), _along(fit, period)
    series = [_binned(fit, x, course, fit.wave), _line(x, course)]
    name = "Depth" if fit.family == "binary" else "Amplitude"
    series = [each._replace(y=np.maximum(each.y, 0)) for each in series]
    return _against("amplitude", name, f"relative {name.lower()}", series, period)


def o_minus_c(fit: StarFit, effect: Effect | None, folded: bool = False) -> Exhibit:
    """In days. Each eclipse of a binary has its own series."""
    period = _period(effect, folded)
    lead = effect.course(PHASE) if effect else fit.phase - fit.star.time * fit.frequency - _lags(fit)
    course, x, series = -lead / fit.frequency, _along(fit, period), []
    side = sides(fit) if fit.family == "binary" else np.zeros(len(x))
    steepness = np.abs(fit.slope)
    side[steepness < max(np.median(steepness), steepness.max() / 10)] = np.nan  # such points tell no time
    for value, label in ((1, "primary"), (-1, "secondary"), (0, "")):
        if (own := side == value).sum() >= _POINTS_A_BIN:
            series += [_binned(fit, x, course, -fit.slope * fit.frequency, own, label), _line(x, course, own, label)]
    return _against("o_minus_c", "O−C", "O−C (d)", series, period)


def maxima(fit: StarFit, effect: Effect, response: Floats, course: Floats) -> Exhibit:
    """The difference between a binary's maxima against time. `response` is how each point moves with it."""
    x = _along(fit, None)
    series = [_binned(fit, x, course, response), _line(x, course)]
    return _against("amplitude", "Difference of the maxima", "second less first (mag)", series, None)


def _period(effect: Effect | None, folded: bool) -> float | None:
    return 1 / effect.term.frequency if effect and folded else None


def _lags(fit: StarFit) -> Floats:
    """What the bands' own lags add to each point's phase."""
    return np.append(0.0, fit.values[0][2 * len(fit.star.bands) :])[fit.star.band]


def _against(kind: str, name: str, label: str, series: list[Series], period: float | None) -> Exhibit:
    if period:
        return Exhibit(kind, f"{name} over the cycle of {period:.4g} d", "phase", label, series, folded=True)
    return Exhibit(kind, f"{name} against time", "time (d)", label, series)


def _binned(
    fit: StarFit, x: Floats, course: Floats, response: Floats, own: Bools | None = None, label: str = ""
) -> Series:
    """The course as the points measure it, in bins that each hold as much information."""
    order = np.argsort(x) if own is None else np.flatnonzero(own)[np.argsort(x[own])]
    information = (fit.weight * response**2)[order] + 1e-12
    gaps = np.append(0, np.cumsum(np.diff(x[order]) > np.ptp(x) / 25))
    bins = min(max(len(order) // _POINTS_A_BIN, 3), _BINS)
    place = np.unique(
        gaps + (np.cumsum(information) / information.sum() * bins - 1e-9).astype(int), return_inverse=True
    )[1]
    total = np.bincount(place, information)
    mean_x, mean = (np.bincount(place, information * values[order]) / total for values in (x, course))
    measured, error = mean + np.bincount(place, (fit.pull * response)[order]) / total, math.sqrt(1.3) / np.sqrt(total)
    kept = error < 4 * np.median(error)
    return Series(label, mean_x[kept], measured[kept], error[kept])


def _line(x: Floats, y: Floats, own: Bools | None = None, label: str = "") -> Series:
    chosen = np.arange(len(x)) if own is None else np.flatnonzero(own)
    order = chosen[np.argsort(x[chosen])][:: max(len(chosen) // len(_LINE), 1)]
    return Series(label, x[order], y[order], joined=True)


def _along(fit: StarFit, period: float | None) -> Floats:
    return fit.star.time / period % 1 if period else fit.star.time + fit.star.origin


def _by_band(fit: StarFit, x: Floats, y: Floats) -> list[Series]:
    star, series = fit.star, []
    for band, name in enumerate(star.bands):
        own, typical = star.band == band, star.error[band]
        quoted = np.sqrt(np.maximum(2 * star.variance[own] - typical**2, 0)) if typical else None
        series.append(Series(name, x[own], y[own], quoted))
    return series
