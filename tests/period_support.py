"""Simulated stars in several bands, and stars with no period at all, for the search's tests and benchmark."""

from dataclasses import replace

import numpy as np

from streamer.curve import Curve
from streamer.simulation import variables

KINDS = {
    "RRab": variables.rrab,
    "RRc": variables.rrc,
    "EW": variables.contact_binary,
    "EA": variables.detached_binary,
    "CEP": variables.fundamental_cepheid,
}
# Each band's amplitude, colour and noise, relative to g. They are sketched from SDSS's.
BANDS = {
    "u": (1.0, 1.15, 3.0),
    "g": (1.0, 0.0, 1.0),
    "r": (0.7, -0.2, 1.0),
    "i": (0.55, -0.27, 1.2),
    "z": (0.5, -0.3, 3.5),
}


def autumn_nights(rng, visits, years=9):
    """Times in days, of 90 nights a year and within two hours of the meridian: a cadence full of aliases."""
    night = rng.choice(years * 90, visits, replace=False)
    return np.sort(
        51000 + np.floor(night // 90 * 365.25) + night % 90 * (1 - 1 / 365.25) + rng.uniform(-0.08, 0.08, visits)
    )


def star(rng, name, kind, *, visits=57, bands="ugriz", noise=0.03):
    """A star's curves, with its true period and class. The bands are taken within minutes of each other."""
    variable, nights, curves = KINDS[kind](rng), autumn_nights(rng, visits), []
    reddening = rng.normal(0 if variable.pulsates else 1, 0.3)
    for number, band in enumerate(bands):
        amplitude, colour, noisiness = BANDS[band]
        time = nights + 0.00083 * number
        light = 1.6 * amplitude * variable.light(time - 0.01 * number * variable.period)
        light = light if variable.pulsates else variable.light(time)
        err = noise * noisiness * rng.lognormal(0, 0.2, visits)
        mag = variable.mean + colour * (1 + 0.3 * reddening) + light + err * rng.standard_t(8, visits)
        curves.append(
            Curve(object_id=name, var_class=kind, band=band, period=variable.period, time=time, mag=mag, mag_err=err)
        )
    return curves


def stars(count, seed, kinds=("RRab", "RRab", "RRc", "EW"), **options):
    rng = np.random.default_rng(seed)
    return [star(rng, f"{seed}-{i}", kinds[i % len(kinds)], **options) for i in range(count)]


def flat(stars):
    return [curve for curves in stars for curve in curves]


def withheld(curves):
    return [replace(curve, period=None, var_class="") for curve in curves]


def shuffled(curves, rng):
    orders = [rng.permutation(len(curve.mag)) for curve in curves]
    return [replace(c, mag=c.mag[order], mag_err=c.mag_err[order]) for c, order in zip(curves, orders, strict=True)]


def wandering(curves, rng, timescale=200.0):
    """The same visits to a quasar: a damped random walk of 0.2 mag, shared by the bands."""
    time, walk = np.sort(curves[0].time), [rng.normal()]
    for memory in np.exp(-np.diff(time) / timescale):
        walk.append(walk[-1] * memory + rng.normal() * np.sqrt(1 - memory**2))
    light = 18 + 0.2 * np.array(walk)
    return [replace(c, mag=np.interp(c.time, time, light) + rng.normal(0, c.mag_err)) for c in curves]


def is_right(period, curves):
    """Whether the fold drifts from the true one by under a quarter of a cycle."""
    return period is not None and abs(1 / period - 1 / curves[0].period) * np.ptp(curves[0].time) < 0.25
