"""A simulated survey of periodic variable stars, with oddities planted among them. No star in it is real."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from streamer.curve import MAX_POINTS, Curve
from streamer.settings import require
from streamer.simulation.oddities import ODDITIES
from streamer.simulation.telescope import observe, schedule, visit
from streamer.simulation.variables import CLASSES

__all__ = ["SURVEY", "Simulated", "simulate"]

SURVEY = "simulated"
FIELDS = 12


class Simulated(NamedTuple):
    """A curve, and the name of what was planted in it, if anything was. The curve itself does not tell."""

    curve: Curve
    oddity: str | None


def simulate(
    stars: int,
    seed: int = 0,
    *,
    points: int = 400,
    classes: Sequence[str] = ("CEP", "RRL", "EB"),
    odd_share: float = 0.03,
) -> Iterator[Simulated]:
    """Make stars one by one, each of about `points` I-band points, of a class drawn at random from `classes`.

    Each is odd with the probability `odd_share`. A longer run begins with the stars of a shorter one.
    The ids count up from SIM-0000001, whatever the seed.
    """
    require(stars >= 0, "stars", "at least 0", stars)
    require(seed >= 0, "seed", "at least 0", seed)
    require(5 <= points <= MAX_POINTS // 2, "points", f"from 5 to {MAX_POINTS // 2}", points)
    require(bool(classes) and set(classes) <= set(CLASSES), "classes", f"drawn from {', '.join(CLASSES)}", classes)
    require(0 <= odd_share <= 1, "odd_share", "from 0 to 1", odd_share)
    return _survey(np.random.default_rng(seed), stars, points, classes, odd_share)


def _survey(rng: Generator, stars: int, points: int, classes: Sequence[str], odd_share: float) -> Iterator[Simulated]:
    fields = [schedule(rng, points) for _ in range(FIELDS)]
    for number in range(1, stars + 1):
        var_class = classes[int(rng.integers(len(classes)))]
        star = CLASSES[var_class](rng)
        visits = visit(rng, fields[rng.integers(FIELDS)])
        if rng.random() < odd_share:
            oddity = list(ODDITIES)[rng.integers(len(ODDITIES))]
            period, light = ODDITIES[oddity](rng, star, visits.time)
        else:
            oddity, period, light = None, star.period, star.light(visits.time)
        mag, mag_err = observe(rng, star.mean + light, visits)
        curve = Curve(
            object_id=f"SIM-{number:07d}",
            survey=SURVEY,
            var_class=var_class,
            band="I",
            period=round(period, 7),
            time=visits.time,
            mag=mag,
            mag_err=mag_err,
        )
        yield Simulated(curve, oddity)
