"""Simulated stars that change, and the ways to let their points arrive."""

import numpy as np

from streamer.curve import Curve
from tests.curves import changed

NOW = 1000.0
CHANGES = {  # each takes the days since it began, and gives mag to add, a factor for the wave, and a shift in cycles
    "outburst": lambda days: (-0.4 * np.exp(-days / 4), 1, 0),
    "fading": lambda days: (0.3 * (days < 4), 1, 0),
    "step": lambda days: (0.07, 1, 0),
    "amplitude": lambda days: (0, 0.55, 0),
    "phase": lambda days: (0, 1, 0.06),
}


def star(
    name="star", change=None, *, seed=0, bands="r", start=NOW + 10, history=120, nights=70, noise=0.02, period=2.37
):
    """The curves of a pulsator that is seen nightly from `NOW` on, each band an hour after the one before."""
    rng, curves = np.random.default_rng(seed), []
    night = np.r_[np.sort(rng.choice(400, history, replace=False)) - 400, np.arange(nights)] + NOW
    epoch = rng.random()
    for number, band in enumerate(bands):
        time = night + 0.2 + 0.1 * np.sin(night**2) + number / 24
        effect = CHANGES.get(change, change)(np.maximum(time - start, 0)) if change else (0, 1, 0)
        offset, factor, shift = (np.where(time >= start, new, old) for new, old in zip(effect, (0, 1, 0), strict=True))
        turn = 2 * np.pi * (time / period + epoch + shift)
        err = noise * rng.uniform(0.7, 1.4, len(time))
        mag = 15 + number + offset + factor * (0.3 * np.sin(turn) - 0.1 * np.sin(2 * turn)) + rng.normal(0, err)
        fields = {"time": time.round(5), "mag": mag.round(3), "mag_err": err.round(3), "ra": 80.5, "dec": -69.25}
        curves.append(Curve(object_id=name, survey="simulated", var_class="CEP", band=band, period=period, **fields))
    return curves


def crowd(count, **options):
    """So many stars of one field that do not change."""
    return [curve for i in range(count) for curve in star(f"calm-{i}", seed=100 + i, **options)]


def one_of_each(**options):
    """A star for each kind of change, named after it."""
    return [curve for i, kind in enumerate(CHANGES) for curve in star(kind, kind, seed=i, **options)]


def only(curve, kept):
    arrays = ("time", "mag", "mag_err", *["instrument"] * isinstance(curve.instrument, np.ndarray))
    return changed(curve, **{name: getattr(curve, name)[kept] for name in arrays})


def seen_by(curve, instrument, offsets, scales=None):
    """The curve as instruments see it: `instrument` has each point's, by its place among their offsets and scales."""
    wave = curve.mag - (mean := np.median(curve.mag))
    mag = mean + np.take(offsets, instrument) + wave * (1 if scales is None else np.take(scales, instrument))
    return changed(curve, mag=mag, instrument=np.char.add("camera ", instrument.astype(str)))


def until(curves, time):
    return [only(curve, curve.time < time) for curve in curves]


def exposures(curves, start=NOW, end=np.inf):
    """For each exposure between these times, in order, the curves that it has made longer."""
    for time in np.unique(np.concatenate([curve.time for curve in curves])):
        if start <= time < end:
            yield [only(curve, curve.time <= time) for curve in curves if time in curve.time]


def gist(events):
    """All that does not depend on when and where the events were issued, in one order."""
    fields = ("object_id", "sequence", "event_id", "episode_id", "status", "kind", "time", "onset", "size")
    return sorted(tuple(getattr(event, field) for field in fields) for event in events)
