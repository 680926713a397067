"""When a ground-based survey looks, and how well it measures."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from streamer.curve import Floats

FIRST_NIGHT = 8000  # HJD − 2450000
YEAR = 365.25
SEASON = 240  # nights of a year on which a field can be seen
VISITS_A_SEASON = 110
LOST = (0.0, 0.2)  # the least and the most of its field's visits that a star misses, in gaps between the detectors


class Visits(NamedTuple):
    """Times in days, in order, and the factor by which the Moon and the seeing raise the noise at each."""

    time: Floats
    sky: Floats


def schedule(rng: Generator, points: int) -> Visits:
    """The visits to one field: by night, in season, and so many that a star keeps about `points` of them."""
    count = round(points / (1 - sum(LOST) / 2))
    seasons = min(max(count // VISITS_A_SEASON, 2), 10)
    chosen = rng.choice(seasons * SEASON, count, replace=count > seasons * SEASON)
    season, night = np.divmod(chosen, SEASON)
    # A field rises before dawn when its season starts, and sets after dusk when it ends.
    hour = 0.7 + 0.25 * (0.5 - night / SEASON) + rng.uniform(-0.09, 0.09, count)
    time = np.sort(FIRST_NIGHT + rng.integers(60) + np.floor(season * YEAR) + night + hour).round(5)
    moon = np.sin(np.pi * time / 29.53) ** 4
    return Visits(time, (0.85 + 0.4 * moon) * rng.lognormal(0, 0.15, count))


def visit(rng: Generator, field: Visits) -> Visits:
    """Those visits to its field in which one star was measured."""
    kept = rng.random(len(field.time)) >= rng.uniform(*LOST)
    return Visits(field.time[kept], field.sky[kept])


def observe(rng: Generator, true_mag: Floats, visits: Visits) -> tuple[Floats, Floats]:
    """Magnitudes and their errors as published. The noise is a floor, the star's photons and the sky's."""
    faintness = np.exp(0.921 * (true_mag - 17))  # the flux of magnitude 17 over the star's
    error = np.sqrt(0.005**2 + faintness * (0.012**2 + faintness * (0.009 * visits.sky) ** 2))
    noise = rng.standard_normal(len(error))
    noise[rng.random(len(error)) < 0.004] *= 4  # cosmic rays and bad columns, of which the errors know nothing
    return (true_mag + error * noise).round(3), error.round(3)
