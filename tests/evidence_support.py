"""Simulated stars for the tests of the ranking, the fit and the shortlist."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from streamer.curve import Curve
from streamer.engine.batch import prepare
from streamer.engine.diagnosing import diagnose
from streamer.engine.point_store import TemporaryPointStore
from streamer.engine.ranker import Ranker
from streamer.method.paper.centroid import Centroid, quantize
from streamer.method.paper.cleaning import clean
from streamer.method.paper.preprocess import preprocess
from streamer.method.reference.score.features import measure
from streamer.method.reference.score.model import Model, Sample
from streamer.settings import Settings

NOISE = 0.02
SETTINGS = Settings(min_points=5, shortlist=False)


def sawtooth(phase, sharpness=0.45):
    return sum(0.3 * sharpness ** (k - 1) * np.sin(2 * np.pi * k * phase + 0.3 * k) for k in range(1, 6))


def eclipses(phase, second=0.5, depths=(0.6, 0.4), width=0.03):
    apart = ((phase - centre + 0.5) % 1 - 0.5 for centre in (0, second))
    return sum(depth * np.exp(-((x / width) ** 2) / 2) for depth, x in zip(depths, apart, strict=True))


def nights(rng, count=200):
    """Times within about four hours of one sidereal time, so that daily aliases are strong."""
    return (np.sort(rng.choice(1200, count, replace=False)) + rng.uniform(-0.17, 0.17, count)) * 0.99727


def observed(rng, light, period, time=None, noise=NOISE, mean=17.0, **changes):
    """`light` is a function of the time in cycles."""
    time = nights(rng) if time is None else time
    mag = mean + light(time / period) + rng.normal(0, noise, len(time))
    fields = {"period": period, "time": time, "mag": mag, "mag_err": np.full(len(time), noise)} | changes
    return Curve(object_id="star", var_class="class", **fields)


def pulsator(rng):
    sharpness, size, start = rng.normal(0.45, 0.04), rng.lognormal(0, 0.15), rng.random()
    period, noise, mean = rng.lognormal(-0.55, 0.1), NOISE * rng.lognormal(0, 0.15), rng.normal(17, 0.5)
    return observed(rng, lambda turns: size * sawtooth(turns + start, sharpness), period, noise=noise, mean=mean)


def binary(rng):
    depths, width, start = (
        rng.uniform(0.4, 0.8) * np.array([1, rng.uniform(0.5, 1)]),
        rng.uniform(0.02, 0.04),
        rng.random(),
    )
    period, mean = rng.lognormal(1, 0.4), rng.normal(17, 0.5)
    return observed(rng, lambda turns: eclipses(turns + start, 0.5, depths, width), period, mean=mean)


def features_of(curves):
    points = clean(curves, min_points=5).points
    return measure(points, preprocess(points))


@dataclass(frozen=True, eq=False)
class Population:
    sample: Sample
    centroid: Centroid
    model: Model
    curves: list[Curve]

    @classmethod
    def of(cls, curves, name="class", rivals=()):
        points = clean(curves, min_points=5).points
        profiles = preprocess(points)
        shapes = quantize(profiles.shape)
        centroid = Centroid.of(shapes)
        sample = Sample(measure(points, profiles), centroid.align(shapes)[0])
        named = [replace(curve, object_id=f"{name}-{i}", var_class=name) for i, curve in enumerate(curves)]
        return cls(sample, centroid, Model(sample, [rival.sample for rival in rivals]), named)

    @property
    def scores(self):
        return self.model.score(self.sample.features, self.sample.correlation)

    def _prepared(self, curves):
        points = clean(curves, min_points=5).points
        profiles = preprocess(points)
        correlation = self.centroid.align(quantize(profiles.shape), members=False)[0]
        return points, profiles, measure(points, profiles), correlation

    def score(self, curves):
        return self.model.score(*self._prepared(curves)[2:])

    def surprises(self, curves):
        return self.model.surprises(*self._prepared(curves)[2:])

    def diagnose(self, curves, rivals=()):
        """As the page does for a curve that is submitted, in a survey of this class and its `rivals`."""
        ranker = ranker_of(self, *(rival for rival in rivals if rival is not self))
        batch = prepare(curves, SETTINGS, features=True)[0]
        if not (population := ranker.populations.by_curve.get(self.curves[0].curve_id)):
            return []  # the ranking has refused its curves
        batch.rows.correlation = population.correlate(batch.rows.shape, members=False)
        return diagnose(population, batch.rows, batch.points)


@cache
def ranker_of(*populations):
    ranker = Ranker(SETTINGS, TemporaryPointStore())
    ranker.process([curve for population in populations for curve in population.curves], silent=True)
    ranker.settle()
    return ranker


def drawn(make, count, seed):
    rng = np.random.default_rng(seed)
    return [make(rng) for _ in range(count)]


@cache
def pulsators():
    return Population.of(drawn(pulsator, 600, seed=1), "RRL")


@cache
def binaries():
    return Population.of(drawn(binary, 400, seed=2), "EB")
