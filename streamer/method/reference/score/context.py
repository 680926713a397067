"""Evidence from the stars most like a star: does its shape occur in the class, and at its period and brightness?"""

import numpy as np

from streamer.curve import Floats
from streamer.method.compiled import kernel
from streamer.method.fit.star_fit import HARMONICS
from streamer.method.reference.score.columns import named
from streamer.method.reference.score.tails import middle_and_spread

# For each column of `place_of`: the least spread that is believed, and the distance that counts as one step, in
# spreads. Shape follows period closely; brightness also varies with distance, and skew with noise.
_LEAST_SPREADS, _STEPS = (0.02, 0.05, 0.2, 0.05), (0.5, 1.0, 1.5, 1.5)

_TERMS = 2 * HARMONICS
_NEAR, _FEWEST = 0.015, 5  # a star's neighbours are this share of the sample, and at least this many
_WIDE = 0.06  # a group smaller than this share may be a clump of intruders
_GAP = 4.0  # it is one if the squared distance grows this much on leaving it, and passes that of most stars
_LIKENESS = 0.2  # the share of the class's variance in shape within which two shapes count as the same
_FAR = np.float32(1e30)


class Neighbours:
    """Distances are squared, and the mean over a star's nearest neighbours, of which it is never one itself."""

    def __init__(self, features: Floats, shapes: Floats) -> None:
        self._middle, spread = usual_place(place_of(features))
        self._step = spread * _STEPS
        departures = ((shapes - np.median(shapes, axis=0)) ** 2).mean(axis=1)
        self._likeness = _LIKENESS * float(np.median(departures)) + 1e-5
        self._stars = np.ascontiguousarray(self._coordinates(features, shapes)[0].T)
        self._count = max(_FEWEST, int(_NEAR * len(features)))

        near, wide = np.split(self._search(features, shapes, max(self._count, int(_WIDE * len(features)))), 2)
        clumped = ((wide > _GAP * near) & (wide > _GAP * np.median(wide, axis=1, keepdims=True))).any(axis=0)
        if clumped.any():
            self._stars = np.ascontiguousarray(self._stars[:, ~clumped])
            near = self.distances(features, shapes)
        self.of_sample = near

    def distances(self, features: Floats, shapes: Floats) -> Floats:
        """Two rows: the distance in shape alone, in units of what noise allows; and in shape and place together."""
        return self._search(features, shapes, 0)[:2]

    def _search(self, features: Floats, shapes: Floats, wide: int) -> Floats:
        coordinates, counted = self._coordinates(features, shapes)
        tolerance = _TERMS * (self._likeness + named(features).shape_noise.astype(np.float64))
        found = np.zeros((4, len(features)))
        _search(coordinates, counted, tolerance, self._stars, self._count, wide, found)
        return found

    def _coordinates(self, features: Floats, shapes: Floats) -> tuple[Floats, Floats]:
        place = (place_of(features) - self._middle) / self._step
        counted = ~np.isnan(place)
        return np.hstack([shapes, np.where(counted, place, 0)], dtype=np.float32), counted.astype(np.float32)


def place_of(features: Floats) -> Floats:
    """(curves, 4): what places a star in its class. NaN stands for what a curve lacks."""
    columns = named(features)
    return np.column_stack([columns.log_period, columns.log_amplitude, columns.brightness, columns.skew])


def usual_place(places: Floats) -> Floats:
    """Two rows: the middle and the spread of each column of `place_of`."""
    return np.array(list(map(middle_and_spread, places.T, _LEAST_SPREADS))).T


def shape_and_context(distances: Floats) -> tuple[Floats, Floats]:
    """The two statistics. Context is what a star's place adds to its distance, so that shape does not count twice."""
    return np.log(distances[0] + 0.01), np.log(np.maximum(distances[1] - distances[0], 0) + 0.1)


@kernel
def _search(
    queries: Floats, counted: Floats, tolerance: Floats, stars: Floats, near: int, wide: int, found: Floats
) -> None:
    """Fill `found` with both mean distances to the `near` nearest, and both distances to the `wide`-th if asked."""
    size = stars.shape[1]
    shape, joint = np.empty(size, np.float32), np.empty(size, np.float32)
    every = np.empty(4, np.float32)
    every[:] = 1
    for star in range(len(queries)):
        query = queries[star]
        for j in range(size):
            shape[j] = joint[j] = 0
        for first in range(0, _TERMS, 4):
            _add_squares(query[first:], stars[first:], every, shape)
        _add_squares(query[_TERMS:], stars[_TERMS:], counted[star], joint)
        scale, others = np.float32(1 / tolerance[star]), np.int32(0)
        for j in range(size):
            other = shape[j] + joint[j] > 0
            others = np.int32(others + other)
            shape[j] = shape[j] * scale if other else _FAR
            joint[j] += shape[j]
        for row in range(2 if others else 0):
            distances = joint if row else shape
            count = min(near, int(others))
            found[row, star] = _mean_of_least(distances, count, _nth_least(distances, count))
            if wide:
                found[2 + row, star] = _nth_least(distances, min(wide, int(others)))


@kernel
def _add_squares(query: Floats, stars: Floats, weights: Floats, total: Floats) -> None:
    """Four coordinates at a time, so that `total` is read and written a quarter as often."""
    a, b, c, d = stars[0], stars[1], stars[2], stars[3]
    qa, qb, qc, qd = query[0], query[1], query[2], query[3]
    wa, wb, wc, wd = weights[0], weights[1], weights[2], weights[3]
    for j in range(len(total)):
        x, y, z, t = a[j] - qa, b[j] - qb, c[j] - qc, d[j] - qd
        total[j] += wa * x * x + wb * y * y + wc * z * z + wd * t * t


@kernel
def _nth_least(distances: Floats, count: int) -> float:
    """To about 2%, by bisecting on the logarithm: counting vectorizes, and selection does not."""
    low, high = np.float32(1e-4), np.float32(1e6)
    for _ in range(10):
        middle, within = np.sqrt(low * high), np.int32(0)
        for j in range(len(distances)):
            within = np.int32(within + (distances[j] < middle))
        if within == count:
            return float(middle)
        low, high = (middle, high) if within < count else (low, middle)
    return float(high)


@kernel
def _mean_of_least(distances: Floats, count: int, edge: float) -> float:
    """The mean of the `count` least. An `edge` that is slightly off the last of them errs only in second order."""
    short, limit = np.float32(0), np.float32(edge)
    for j in range(len(distances)):
        gap = limit - distances[j]
        short += gap if gap > 0 else np.float32(0)
    return max(edge - float(short) / count, 0.0)
