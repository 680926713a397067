"""What can be wrong with a star in a catalog of periodic variables.

Each oddity takes an ordinary star and the times of its visits, and gives the period that the catalog lists (days)
and the star's magnitudes about its mean at those times.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from streamer.curve import Floats
from streamer.simulation.variables import Variable, contact_binary, detached_binary, fundamental_cepheid, rrab

Listed = tuple[float, Floats]


def wrong_period(rng: Generator, star: Variable, time: Floats) -> Listed:
    """The period search settled on a multiple, or on the alias that nightly visits make."""
    multiple = 2 * star.period if star.pulsates else star.period / 2
    alias = 1 / (1 / star.period + 1.0027379)
    return (multiple if rng.random() < 0.5 else alias), star.light(time)


def other_class(rng: Generator, star: Variable, time: Floats) -> Listed:
    """A binary that is listed as a pulsator, or the reverse."""
    kinds = (detached_binary, contact_binary) if star.pulsates else (rrab, fundamental_cepheid)
    return star.period, kinds[rng.integers(2)](rng)._replace(period=star.period).light(time)


def not_periodic(rng: Generator, star: Variable, time: Floats) -> Listed:
    """An irregular variable, which wanders over weeks and months."""
    scales = np.geomspace(8, 400, 24) * rng.lognormal(0, 0.2, 24)
    wander = scales**0.3 @ np.sin(2 * np.pi * (time / scales[:, None] + rng.random((24, 1))))
    return star.period, wander * (0.3 * star.amplitude / np.linalg.norm(scales**0.3))


def extra_eclipses(rng: Generator, star: Variable, time: Floats) -> Listed:
    """A companion eclipses the star, with a period of its own."""
    orbit = detached_binary(rng)._replace(period=star.period * rng.uniform(6, 25))
    return star.period, star.light(time) + orbit.light(time)


def second_period(rng: Generator, star: Variable, time: Floats) -> Listed:
    """A double-mode pulsator, or a binary of which one star pulsates."""
    ratio = rng.uniform(0.70, 0.75) if star.pulsates else rng.uniform(0.06, 0.2)
    wave = np.sin(2 * np.pi * (time / (ratio * star.period) + rng.random()))
    return star.period, star.light(time) + rng.uniform(0.2, 0.4) * star.amplitude * wave


def changing_amplitude(rng: Generator, star: Variable, time: Floats) -> Listed:
    """The Blazhko effect, or an orbit that precesses."""
    swell = np.sin(2 * np.pi * (time / rng.uniform(40, 900) + rng.random()))
    return star.period, star.light(time) * (1 + rng.uniform(0.5, 0.85) * swell)


def changing_period(rng: Generator, star: Variable, time: Floats) -> Listed:
    """The period changes steadily, so that the star runs late at both ends of the survey."""
    delay = rng.uniform(0.3, 0.7) * star.period * _progress(time) ** 2
    return star.period, star.light(time - delay)


def drifting_mean(rng: Generator, star: Variable, time: Floats) -> Listed:
    """The star fades or brightens over the years, as behind dust."""
    drift = rng.choice((-1, 1)) * rng.uniform(0.5, 1) * star.amplitude
    return star.period, star.light(time) + drift * _progress(time)


def _progress(time: Floats) -> Floats:
    """From −1 at the first visit to 1 at the last."""
    return np.interp(time, (time[0], time[-1]), (-1, 1))


ODDITIES: dict[str, Callable[[Generator, Variable, Floats], Listed]] = {
    oddity.__name__.replace("_", " "): oddity
    for oddity in (
        wrong_period,
        other_class,
        not_periodic,
        extra_eclipses,
        second_period,
        changing_amplitude,
        changing_period,
        drifting_mean,
    )
}
