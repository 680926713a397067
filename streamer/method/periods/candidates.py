"""The frequencies that may be a star's, each refined and with its fit."""

from collections.abc import Iterable
from itertools import compress
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from streamer.curve import Bools, Floats
from streamer.errors import Unusable
from streamer.method.findings.sky import SIDEREAL_DAY, line_at
from streamer.method.fit.dips import deepest_dip
from streamer.method.fit.periodogram import MOST_FREQUENCIES, Spectrum, sinusoid, spectrum
from streamer.method.fit.photometry import Photometry
from streamer.method.fit.spline import Knots, misfits
from streamer.method.fit.star_fit import StarFit
from streamer.method.periods.background import cleared, constant_fit, price_of_sky, with_sky
from streamer.method.periods.folds import skewness
from streamer.method.periods.red_noise import wandering_in

_OVERSAMPLING = 3.5  # grid frequencies across the width of a peak
_PEAKS = (16, 8, 8, 5, 4, 4, 4)  # kept from the sums of 1, 2, 4, 8, 16, 32 and 64 harmonics
_SKEWED, _ECLIPSING = 0.4, 1.0  # the skewness of its magnitudes from which a star may have sharp and narrow minima
_KNOTS = (6, 12, 24)  # of the waves that screen the peaks
_DETAILS = (1.0, 0.5, 0.25)  # see `Form.detail`
_WIDTHS = 4  # of an eclipse, that the points can tell apart
_FINALISTS, _DEEPEST, _MOST_FITS = 10, 3, 30
_MOST_KEPT, _MOST_REFINED = 12, 5
_CLEARLY = 10.0  # of evidence
_HOPELESS = 90.0  # no prior saves a fit whose evidence is so far below the best
_EVIDENCE = attrgetter("evidence")
_NIGHTLY = 0.5  # how well the times must line up at one sidereal time for a slow change to fold near a day


class Candidate(NamedTuple):
    """`evidence` is the logarithm of the fit's Bayesian evidence, up to a constant of the star."""

    evidence: float
    fit: StarFit

    @classmethod
    def of(cls, fit: StarFit) -> "Candidate":
        """Eclipses could have had any phase and width, and pay for that. With any period, a star may also wander."""
        eclipses = float(np.log(fit.form.knots.crowds[:, 1] / _WIDTHS).sum())
        return cls(eclipses - fit.cost / 2 + wandering_in(fit, fit.residual), fit)


def spectrum_of(star: Photometry, highest: float) -> Spectrum:
    """Of all bands, from zero to `highest` cycles a day. Raises `Unusable` if that would fill the memory."""
    step = 1 / (_OVERSAMPLING * star.span)
    if highest / step > MOST_FREQUENCIES:
        detail = f"{star.span:,.0f} days are too long a span to search down to {1 / highest:g} days; raise min_period"
        raise Unusable("span_too_long", detail)
    weight = star.level_weight
    return spectrum(star.time, weight * (star.level - weight @ star.level / weight.sum()), 0.0, highest, step)


def candidates(star: Photometry, lowest: float, highest: float, corrected: bool) -> tuple[StarFit, list[Candidate]]:
    """The fit with no period, and fits with its terms at the best peaks and at the leader's harmonics and aliases.

    The range is in cycles a day. If `corrected`, the terms are those of the instruments and of the sky.
    """
    constant, found = constant_fit(star, corrected), list[Candidate]()
    if not (peaks := _finalists(constant.star, lowest, highest)):
        return constant, found
    constant = _under_the_sky(constant, peaks[0]) if corrected else constant

    def add(star: Photometry, frequencies: Iterable[float]) -> None:
        for frequency in frequencies:
            is_new = all(abs(frequency - fit.frequency) * star.span > 0.1 for _, fit in found)
            if is_new and lowest <= frequency <= highest:
                found.append(Candidate.of(_bounded(StarFit.rough(star, frequency, like=constant))))

    if clear := cleared(constant):
        add(clear, _finalists(clear, lowest, highest))
    add(constant.star, peaks[: _FINALISTS // 3] if clear else peaks)  # what was cleared away may be the star's own wave
    leader = None
    while 0 < len(found) < _MOST_FITS and leader is not (best := max(found, key=_EVIDENCE)):
        leader, own = best, best.fit.frequency
        add(best.fit.star, (own / 2, own * 2, own / 3, own * 3, own + SIDEREAL_DAY, abs(own - SIDEREAL_DAY)))
    found = [each for each in found if leader and each.evidence > leader.evidence - _HOPELESS]
    found.sort(key=_EVIDENCE, reverse=True)
    frequencies = np.array([fit.frequency for _, fit in found])
    kept = _are_new(frequencies, star.span) & (lowest <= frequencies) & (frequencies <= highest)
    found = list(compress(found, kept))[:_MOST_KEPT]
    return constant, [*map(_refined, found[:_MOST_REFINED]), *found[_MOST_REFINED:]]


def _under_the_sky(constant: StarFit, frequency: float) -> StarFit:
    """With the sky's terms. If a wave of this frequency is clearly better than those, only with the ones it leaves."""
    sky = with_sky(constant)
    if sky is constant or line_at(frequency, constant.star.span):
        return sky
    own = _bounded(StarFit.rough(constant.star, frequency, like=constant).reformed())
    if Candidate.of(own).evidence < Candidate.of(sky).evidence - price_of_sky(sky) + _CLEARLY:
        return sky
    terms = with_sky(own).terms
    return constant.with_terms(terms, [np.zeros(term.count) for term in terms])


def _refined(rough: Candidate) -> Candidate:
    """With the number of knots that has the highest evidence."""
    tried = list[Candidate]()
    for detail in _DETAILS:
        tried.append(Candidate.of(_bounded(rough.fit.reformed(detail=detail))))
        if len(tried) > 1 and tried[-1].evidence < tried[-2].evidence + 1:
            break
    if len(crowds := (last := tried[-1].fit).form.knots.crowds):  # a star may be constant between its eclipses
        tried.append(Candidate.of(_with_knots(last, 2 + round(crowds[:, 2].sum()), crowds)))
    return max(rough, *tried, key=_EVIDENCE)


def _bounded(fit: StarFit) -> StarFit:
    """Over a few cycles many knots can follow any wandering at all, so the cycles bound them as the points do.

    For a star that is seen at one sidereal time, only the cycles by which it beats against the day count.
    """
    line = SIDEREAL_DAY * round(fit.frequency / SIDEREAL_DAY)
    beat = fit.frequency - line * (np.hypot(*sinusoid(fit.star.time, line).mean(axis=1)) > _NIGHTLY)
    most = 3 + int((beat * fit.star.span) ** 2 / 4)
    return _with_knots(fit, most, np.empty((0, 3))) if most < fit.form.knots.size else fit


def _with_knots(fit: StarFit, count: int, crowds: Floats) -> StarFit:
    form = fit.form._replace(knots=Knots(count, crowds, fit.form.knots.roughness))
    return StarFit(fit.model._replace(form=form), fit.values, fit.solution.scale)


def _finalists(star: Photometry, lowest: float, highest: float) -> list[float]:
    """The peaks that waves of a few even knots fit best, then those with the deepest dips."""
    skew, n = skewness(star.level, star.level_weight), len(star.time)
    counts = _PEAKS if skew > _SKEWED else _PEAKS[:3]
    peaks = np.concatenate(spectrum_of(star, highest).harmonic_peaks(counts, lowest))
    costs = [
        n * np.log(misfits(star.time, star.level, star.level_weight, peaks, knots)) + 4 * knots
        for knots in _KNOTS[: 2 + (skew > _SKEWED)]
    ]
    best = _distinct(peaks[np.argsort(np.min(costs, axis=0))], star.span)[:_FINALISTS]
    if skew > _ECLIPSING:
        powers = [deepest_dip(star.time * peak, star.level, star.level_weight, star.nights).power for peak in peaks]
        best += _distinct(peaks[np.argsort(powers)[::-1]], star.span)[:_DEEPEST]
    return best


def _distinct(frequencies: Floats, span: float) -> list[float]:
    return frequencies[_are_new(frequencies, span)].tolist()


def _are_new(frequencies: Floats, span: float) -> Bools:
    """Whether each can be told from all before it."""
    return np.tril(np.abs(np.subtract.outer(frequencies, frequencies)) * span < 0.1, -1).sum(axis=1) == 0
