"""What is normal for the stars of one class, learnt from a sample of their records."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamer.curve import Bools, Floats, Ints
from streamer.method.findings.record import Band, Record
from streamer.method.reference.score.average import Average
from streamer.method.reference.score.tails import middle_and_spread

SAMPLE_SIZE = 1536

_WIDE = 0.08  # the share of a class that must have a shape for it to be one of the class's own
_NEAR, _FEWEST_NEAR = 0.01, 5
_PEERS, _FEWEST_PEERS = 0.02, 15  # stars that say how bright and how large a star of some period and shape is
_FEWEST_PAIRS = 10  # stars with two bands, to learn how those compare
# Differences that count as much as 0.1 in shape: in log period, in magnitudes and in log amplitude.
_STEPS = np.array([0.35, 0.6, 0.45], np.float32) * 10
_RELATIVE = 0.1  # a mean magnitude this near zero is relative, as from fluxes, and tells no brightness
_CHUNK = 256


_NO_BAND = Band(-1, 0, np.nan, np.nan, np.nan, 0.0)


class Bands(NamedTuple):
    """The fields of `Band`, each for several stars."""

    code: Floats
    points: Floats
    mean: Floats
    amplitude: Floats
    scatter: Floats
    error: Floats


class Stars(NamedTuple):
    """Some records as columns. `bands` is (stars, 3, fields), and a band that a star lacks has no points."""

    period: Floats  # as fitted
    given: Floats
    bands: Floats
    harmonics: Floats
    shape_noise: Floats

    @classmethod
    def of(cls, records: Sequence[Record]) -> "Stars":
        period, given, noise = np.array([(s.fitted_period.value, s.period, s.shape_noise) for s in records]).T
        bands = np.array([[*star.bands, _NO_BAND, _NO_BAND][:3] for star in records])
        harmonics = np.frombuffer(b"".join(star.packed_harmonics for star in records), "<f2")
        return cls(period, given, bands, harmonics.reshape(len(records), -1).astype(np.float32), noise)

    def take(self, chosen: Ints) -> "Stars":
        return Stars(*(column[chosen] for column in self))

    @property
    def halved(self) -> Bools:
        return np.isclose(self.given / self.period, 2, 1e-3)

    @property
    def lead(self) -> Bands:
        return Bands(*self.bands[:, 0].T)

    @property
    def second(self) -> Bands:
        return Bands(*self.bands[:, 1].T)


class Likeness(NamedTuple):
    """How stars compare with those most like them. Distances are between shapes of norm one."""

    shape: Floats  # the distance within which a fair part of the class lies
    at_period: Floats  # that to the nearest few, with the period counted too
    in_place: Floats  # and with brightness and amplitude as well
    brighter: Floats  # magnitudes, than stars of its period and shape
    weaker: Floats  # the logarithm of their amplitude over its own


class Norms:
    """Fitted to a sample of stars."""

    def __init__(self, sample: Stars) -> None:
        self._learn_bands(Bands(*sample.bands.transpose(2, 0, 1)))
        self._average = Average(sample.harmonics)
        self._shapes, self._places = self._aligned(sample.harmonics), self.places(sample)
        known = ~np.isnan(self._places[:2]).any(axis=0)
        self._slope = _robust_slope(*self._places[:2, known])  # of the period–luminosity relation
        self._middle = np.array([middle_and_spread(values, 0)[0] for values in self._places])[:, None]
        self._places = np.where(np.isnan(self._places), self._middle, self._places)

    def places(self, stars: Stars) -> Floats:
        """Rows of log period, mean magnitude and log amplitude, as if in the class's commonest band; NaN if unknown."""
        lead = stars.lead
        colour, ratio = self.offsets(lead.code)
        brightness = np.where(np.abs(lead.mean) > _RELATIVE, lead.mean - colour, np.nan)
        return np.array([np.log(stars.period), brightness, np.log(lead.amplitude) - ratio])

    def offsets(self, bands: Floats) -> Floats:
        """For each band's code, its usual mean magnitude and log amplitude less those of the commonest band."""
        found = [self._offsets.get(band, (np.nan, np.nan)) for band in bands.tolist()]
        return np.array(found).reshape(-1, 2).T

    def likeness(self, harmonics: Floats, places: Floats) -> Likeness:
        shapes = self._aligned(harmonics)
        parts = [
            self._compare(shapes[i : i + _CHUNK], places[:, i : i + _CHUNK]) for i in range(0, len(shapes), _CHUNK)
        ]
        return Likeness(*np.concatenate([np.empty((5, 0)), *parts], axis=1))

    def _compare(self, shapes: Floats, places: Floats) -> Floats:
        size = len(self._shapes)
        there, known = np.hstack([self._shapes, self._scaled(self._places)]), ~np.isnan(places.T)
        here, counted = np.hstack([shapes, np.nan_to_num(self._scaled(places))]), np.ones((len(shapes), there.shape[1]))
        counted[:, -3:] = known
        squares, at_period, in_place = (
            _squared_distances(here[:, :end], there[:, :end], counted[:, :end]) for end in (-3, -2, None)
        )
        near, peers = (
            min(max(int(a * size), b), size - 1) for a, b in ((_NEAR, _FEWEST_NEAR), (_PEERS, _FEWEST_PEERS))
        )
        closest = np.argpartition(at_period, peers, axis=1)[:, : peers + 1]
        distances = [
            _nth(squares, min(max(int(_WIDE * size), near), size - 1)),
            _nth(np.take_along_axis(at_period, closest, axis=1), near),
            _nth(in_place, near),
        ]
        period, brightness, amplitude = self._places[:, closest]
        moved = self._slope * np.nan_to_num(places[0][:, None] - period)
        brighter = np.median(brightness + moved, axis=1) - places[1]
        return np.array([*np.sqrt(np.maximum(distances, 0)), brighter, np.median(amplitude, axis=1) - places[2]])

    def _scaled(self, places: Floats) -> Floats:
        """(stars, 3), in units that compare with those of shapes."""
        return (places - self._middle).T / _STEPS

    def _aligned(self, harmonics: Floats) -> Floats:
        return self._average.align(np.ascontiguousarray(harmonics, np.float32))[0]

    def _learn_bands(self, bands: Bands) -> None:
        codes, counts = np.unique(bands.code[:, 0], return_counts=True)
        there = bands.code == (commonest := float(codes[counts.argmax()]))
        self._offsets = {commonest: (0.0, 0.0)}
        for code in np.unique(bands.code[(bands.points > 0) & ~there]).tolist():
            here = bands.code == code
            both = (here.any(axis=1) & there.any(axis=1))[:, None]
            if both.sum() >= _FEWEST_PAIRS:
                colours = bands.mean[here & both] - bands.mean[there & both]
                ratios = np.log(bands.amplitude[here & both] / bands.amplitude[there & both])
                self._offsets[code] = float(np.median(colours)), float(np.median(ratios))


def _squared_distances(here: Floats, there: Floats, counted: Floats) -> Floats:
    """From each row of `here` to each of `there`, along the columns that are `counted` for it, as one product."""
    left = np.hstack([-2 * here, counted, (here**2).sum(axis=1, keepdims=True)], dtype=np.float32)
    return left @ np.hstack([there, there**2, np.ones((len(there), 1))], dtype=np.float32).T


def _nth(squares: Floats, rank: int) -> Floats:
    """It shuffles the rows."""
    squares.partition(rank, axis=1)
    return squares[:, rank]


def _robust_slope(x: Floats, y: Floats) -> float:
    """The median slope between stars half the sample apart in `x`."""
    order, half = np.argsort(x, kind="stable"), len(x) // 2
    run, rise = (values[order][len(x) - half :] - values[order][:half] for values in (x, y))
    return float(np.median(rise[run > 0] / run[run > 0])) if (run > 0).any() else 0.0
