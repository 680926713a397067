"""What a star's points hold without any period: the instruments' zero points, and what follows the Moon or the sky."""

from dataclasses import replace

import numpy as np

from streamer.curve import Floats
from streamer.method.findings.sky import MOON, SIDEREAL_DAY, YEAR
from streamer.method.fit.form import Form
from streamer.method.fit.noise import SCORE_TO_GAIN, surprise_of
from streamer.method.fit.periodogram import sinusoid
from streamer.method.fit.photometry import Photometry
from streamer.method.fit.solver import LEVEL
from streamer.method.fit.spline import Knots
from streamer.method.fit.star_fit import Model, StarFit
from streamer.method.fit.terms import Term, calibration, instruments

_FLAT = Knots(4, np.empty((0, 3)), 1e-5)  # a wave that is too stiff to move

# The frequencies of moonlight, of the hour angle, of the night and of the seasons. The sampling makes their aliases.
_SKY = (MOON, SIDEREAL_DAY, 1.0, YEAR)
_SKY_HARMONICS = 6
_SKY_SIZE = 0.1  # magnitudes rms: a wave at such a frequency that is larger than this and the errors is the star's own
_COURSES = 8  # of a slow drift
_EVIDENT = 4.0  # the surprise from which a term is taken to be there


def constant_fit(star: Photometry, corrected: bool) -> StarFit:
    """The star with no wave. If `corrected`, each instrument has a zero point, which its star's `level` leaves out.

    It is taken for a pulsator whatever its class. Only narrow eclipses then get knots of their own in the fits that
    follow from this one, and the others have one prior on their shapes.
    """
    n, star = len(star.time), replace(star, family="cepheid")
    form = Form(_FLAT, np.full(n, 1 / n), (), None, "cepheid", 1.0)
    terms = [calibration(star), *filter(None, [instruments(star) if corrected else None])]
    model = Model(star, 1 / star.span, form, star.visits(0.0), np.ones(n), terms)
    scale = (star.spread / np.where(star.error > 0, star.error, 1)) ** 2
    fit = StarFit(model, [np.zeros(term.count) for term in terms], scale)
    if len(terms) == 1:
        return fit
    level = _level_without(fit, 1)
    shrunk = np.sqrt(_by_band(star, level**2) + 1e-8)
    star = replace(star, level=level / shrunk[star.band], spread=star.spread * shrunk)
    return StarFit(model._replace(star=star), fit.values, fit.solution.scale)


def with_sky(fit: StarFit) -> StarFit:
    """The same with a term for each rhythm of the sky that its residuals follow."""
    star = fit.star
    left = [_sky_term(star, frequency) for frequency in _SKY]
    while left and max(surprises := [_surprise(fit, term, 4 * len(star.bands)) for term in left]) > _EVIDENT:
        more = fit.plus(left.pop(int(np.argmax(surprises))))
        if more.pattern(-1)[star.band == 0].std() < np.hypot(_SKY_SIZE, star.error[0]):
            fit = more
    return fit


def cleared(constant: StarFit) -> Photometry | None:
    """The star with the sky and any slow drift taken out of its `level`, if it has either. They can hide a period."""
    columns = constant.star.courses[:_COURSES]
    drift = Term("survey", columns, np.full(len(columns), LEVEL), len(columns))
    fit = constant.plus(drift) if _surprise(constant, drift, _COURSES) > _EVIDENT else constant
    first = sum(term.name != "survey" for term in fit.terms)
    return replace(fit.star, level=_level_without(fit, first)) if first < len(fit.terms) else None


def price_of_sky(fit: StarFit) -> float:
    """The logarithm of the evidence that the sky's terms cost as free parameters. A fit's own leaves that out."""
    sky = [index for index, term in enumerate(fit.terms) if term.name == "survey"]
    return sum(float(np.log(fit.terms[i].widths).sum() - np.linalg.slogdet(fit.covariance(i))[1] / 2) for i in sky)


def _surprise(fit: StarFit, term: Term, count: int) -> float:
    """Of the term's first `count` columns."""
    return surprise_of(SCORE_TO_GAIN * fit.score(term, 0, count).gains[-1], float(count))


def _level_without(fit: StarFit, first: int) -> Floats:
    """The star's `level` less the fit's terms from the `first` on."""
    level = fit.star.level - sum(map(fit.pattern, range(first, len(fit.terms)))) / fit.star.spread[fit.star.band]
    return level - _by_band(fit.star, level)[fit.star.band]


def _by_band(star: Photometry, values: Floats) -> Floats:
    return np.bincount(star.band, values) / np.bincount(star.band)


def _sky_term(star: Photometry, frequency: float) -> Term:
    """The sky adds to each band in its own way, whereas a star's bands share one wave."""
    orders, inside = np.arange(1, _SKY_HARMONICS + 1), star.band == np.arange(len(star.bands))[:, None]
    waves = np.concatenate([sinusoid(star.time, order * frequency) for order in orders]).astype(np.float64)
    columns = (waves[:, None] * inside).reshape(-1, len(star.time))
    priors = np.repeat(_SKY_SIZE / orders, 2 * len(star.bands))
    return Term("survey", columns, np.full(len(columns), LEVEL), len(columns), priors=priors)
