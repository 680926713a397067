"""A fitted star's light at any time. Its terms have values only at its points, so each is carried over from those."""

import numpy as np

from streamer.curve import Floats
from streamer.method.findings.eclipses import sides
from streamer.method.findings.effect import Effect
from streamer.method.fit.solver import LEVEL, PHASE, SIZE
from streamer.method.fit.star_fit import StarFit

_ORDERS = np.arange(1, 4)


def light_at(fit: StarFit, time: Floats, band: int) -> Floats:
    """In the magnitudes of that band, without what the telescope does. Outside the data, slow changes stand still."""
    star, calibration = fit.star, fit.values[0]
    time, lags = time - star.origin, np.append(0.0, calibration[2 * len(star.bands) :])
    sums = np.empty((3, len(time)))
    sums[LEVEL], sums[SIZE] = star.median[band] + calibration[1 + band], fit.sizes[band]
    sums[LEVEL] += np.interp(time, star.time, np.broadcast_to(fit.model.offset, star.time.shape))
    sums[PHASE] = time * fit.frequency + lags[band]
    effects = [Effect(fit, index) for index in range(len(fit.plain_terms), len(fit.terms))]
    for role in (PHASE, SIZE, LEVEL):
        for effect in effects:
            if role in effect.term.roles[: effect.term.count]:
                sums[role] += _course_at(effect, role, time, sums[PHASE], band)
    return sums[LEVEL] + sums[SIZE] * fit.wave_at(sums[PHASE])


def _course_at(effect: Effect, role: int, time: Floats, phase: Floats, band: int) -> Floats:
    """What the columns leave of an eclipse is interpolated in its phase. Another wave has a size in each band."""
    star, frequency, course = effect.fit.star, effect.term.frequency, effect.course(role)
    columns, wanted = _columns(effect, star.time, effect.fit.phase), _columns(effect, time, phase)
    if not frequency:
        return np.linalg.lstsq(columns.T, course)[0] @ wanted
    first, own = star.band == 0, star.band == band
    amplitudes = np.linalg.lstsq(columns.T[first], course[first])[0]
    known = star.time[first] * frequency, (course - amplitudes @ columns)[first]
    seen = (amplitudes @ columns + np.interp(star.time * frequency, *known, period=1))[own]
    prior = course.var() / 100 + 1e-30  # a band that has missed the eclipses is taken to have the same
    size = (seen @ course[own] + prior) / (seen @ seen + prior)
    return size * (amplitudes @ wanted + np.interp(time * frequency, *known, period=1))


def _columns(effect: Effect, time: Floats, phase: Floats) -> Floats:
    """A term is a sum of harmonics, or of the star's slow courses, which it may multiply by a wave or by a sign."""
    fit, term = effect.fit, effect.term
    if term.build:
        return _waves(time * term.frequency)
    carriers: Floats = np.ones((1, len(time)))
    if term.frequency or term.name == "changing_spots":
        carriers = _waves(time * term.frequency if term.frequency else phase)[:: len(_ORDERS)]
    elif term.name == "apsidal_motion":
        carriers = np.sign(np.interp(phase, fit.phase, sides(fit), period=1))[None]
    courses = [np.interp(time, fit.star.time, row) for row in fit.star.courses[: term.count // len(carriers) + 1]]
    return (np.array([np.ones(len(time)), *courses])[:, None] * carriers).reshape(-1, len(time))


def _waves(phase: Floats) -> Floats:
    turns = 2 * np.pi * np.outer(_ORDERS, phase % 1)
    return np.vstack([np.cos(turns), np.sin(turns)])
