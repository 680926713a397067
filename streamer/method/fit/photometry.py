"""All the points of one star, in order of time, with what follows from them before any fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamer.curve import Floats, Ints, time_resolution
from streamer.method.compiled import kernel
from streamer.method.fit.family import Family
from streamer.method.points import Points, select

MOST_BANDS = 6

_NIGHT = 0.45  # days
_VISITS_A_CYCLE = 3  # what is irregular in a slow star lasts for about this part of its cycle
_MOST_COURSES = 24


@dataclass(frozen=True, eq=False)
class Photometry:
    """Bands are numbered from the best measured. A star that came folded has phases for times, and is not `timed`."""

    time: Floats  # days from `origin`, which is the middle of the span
    mag: Floats  # less its band's median
    variance: Floats  # that is expected of the noise, up to a factor for each band
    band: Ints
    instrument: Ints  # zero where none was named
    origin: float
    timed: bool
    period: float  # days, as given, or NaN
    family: Family | None  # as its class tells
    bands: tuple[str, ...]
    median: Floats  # of each band,
    error: Floats  # its median quoted error, or zero,
    spread: Floats  # and the standard deviation of its magnitudes, without the wild ones
    level: Floats  # each magnitude in units of its band's spread, with the wild ones pulled in

    @classmethod
    def of(cls, curves: Points, bands: Sequence[str], family: Family | None = None) -> "Photometry":
        """Join a star's cleaned curves. Phases tell no time, so a folded curve is left out beside one with times."""
        if len(curves) > 1:
            chosen = _best_first(curves)
            curves, bands = curves.take(chosen), [bands[i] for i in chosen]
        mag, variance, level = np.empty((3, len(curves.time)))
        median, error, spread = np.empty((3, len(curves)))
        describe_bands(curves.offsets, curves.mag, curves.err, mag, variance, level, median, error, spread)
        time, band, instrument = curves.time, np.repeat(np.arange(len(curves)), curves.counts), curves.instrument
        if len(curves) > 1:
            order = np.argsort(time, kind="stable")
            time, mag, variance, level = time[order], mag[order], variance[order], level[order]
            band, instrument = band[order], instrument[order]
        origin = float(time[0] + time[-1]) / 2 if (timed := bool(curves.timed[0])) else 0.0
        per_band = tuple(bands), median, error * curves.has_errors, spread
        period = float(curves.period[0])
        return cls(time - origin, mag, variance, band, instrument, origin, timed, period, family, *per_band, level)

    @cached_property
    def span(self) -> float:
        """Days from the first point to the last."""
        return max(float(self.time[-1] - self.time[0]), 1e-9)

    @cached_property
    def age(self) -> Floats:
        """The time, from −0.5 at the first point to 0.5 at the last."""
        return self.time / self.span

    @cached_property
    def resolution(self) -> float:
        """The step in days to which the times were rounded, or zero."""
        return time_resolution(self.time + self.origin) if self.timed else 0.0

    @cached_property
    def level_weight(self) -> Floats:
        """The weight of each `level` in a first look, where precise points must not count for much more than others."""
        noise = self.variance * (np.where(self.error > 0, 1 / self.spread, 0.3) ** 2)[self.band]
        return 1 / (noise + 0.3)

    @cached_property
    def nights(self) -> Floats:
        """The part of a night's evidence that each point is. A long series in one night counts as several."""
        night = self.visits(0.0)
        return np.maximum(1 / np.bincount(night), 0.25)[night]

    @cached_property
    def night_count(self) -> float:
        return float(self.nights.sum())

    def visits(self, period: float) -> Ints:
        """A number for each run of points that may stray together: those of one night, or of a slow star's mood."""
        return _runs(self.time, max(_NIGHT, period / _VISITS_A_CYCLE)) if self.timed else np.arange(len(self.time))

    @cached_property
    def courses(self) -> Floats:
        """(courses, points): a line, a parabola and ever quicker cosines, whose sums follow any slow change."""
        return _courses(self.age, min(max(int(self.night_count / 5), 2), _MOST_COURSES))


def _best_first(curves: Points) -> list[int]:
    usable = np.flatnonzero(curves.timed == curves.timed.any()).tolist()
    quoted, counts = curves.has_errors[usable].all(), curves.counts.tolist()
    errors = {i: select(curves.err[curves.span(i)].copy(), counts[i] // 2) if quoted else 1.0 for i in usable}
    return sorted(usable, key=lambda i: -(counts[i] ** 2) / errors[i])[:MOST_BANDS]


@kernel
def describe_bands(
    offsets: Ints,
    given: Floats,
    err: Floats,
    mag: Floats,
    variance: Floats,
    level: Floats,
    median: Floats,
    error: Floats,
    spread: Floats,
) -> None:
    """Quoted errors leave out systematics, so no point counts for over twice a typical one.

    Faint points may be eclipses, so only the faintest few are pulled in. No periodic star flashes.
    """
    for b in range(len(median)):
        own = slice(offsets[b], offsets[b + 1])
        n, ordered = own.stop - own.start, given[own].copy()
        median[b], error[b] = select(ordered, n // 2), select(err[own].copy(), n // 2)
        bright = 2 * (select(ordered, n // 20) - median[b])
        faint = 1.3 * (select(ordered, n - 1 - min(2 + n // 200, n // 10)) - median[b])
        mean = square = 0.0
        for i in range(own.start, own.stop):
            mag[i], variance[i] = given[i] - median[b], (err[i] ** 2 + error[b] ** 2) / 2
            level[i] = min(max(mag[i], bright), faint)
            mean, square = mean + level[i] / n, square + level[i] ** 2 / n
        spread[b] = np.sqrt(max(square - mean**2, 1e-8))
        for i in range(own.start, own.stop):
            level[i] = (level[i] - mean) / spread[b]


@kernel
def _runs(time: Floats, longest: float) -> Ints:
    run, start = np.zeros(len(time), np.int64), time[0]
    for i in range(1, len(time)):
        run[i] = run[i - 1]
        if time[i] - start > longest:
            run[i], start = run[i] + 1, time[i]
    return run


@kernel
def _courses(age: Floats, count: int) -> Floats:
    """The cosines run in a time from which long gaps are cut, since nothing is known of what happened in those."""
    n = len(age)
    courses, first, before, now = np.empty((count, n)), np.zeros(n), np.empty(n), np.empty(n)
    for i in range(1, n):
        first[i] = first[i - 1] + min(age[i] - age[i - 1], 0.12)
    whole = first[-1] + 1e-30
    for i in range(n):
        courses[0, i], courses[1, i] = 2 * age[i], 6 * age[i] ** 2 - 0.5
        first[i] = before[i] = np.cos(np.pi * first[i] / whole)
        now[i] = 2 * first[i] ** 2 - 1
    for k in range(2, count):
        for i in range(n):
            before[i], now[i] = now[i], 2 * first[i] * now[i] - before[i]
            courses[k, i] = now[i]
    return courses
