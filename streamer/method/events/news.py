"""Which points of a curve are new, against an earlier copy of it."""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from streamer.curve import Floats, Ints
from streamer.method.points import Points

MOST_MISDATED = 16  # points at the end of a star's curves that can be recognised as dated in the future

_TAIL = 4  # a late point among a curve's last so many is still news
_LONGER_THAN_A_SEASON = 300.0  # days
_SAME_TIME, _SAME_MAG = 1e-6, 1e-4  # producers round differently


class Series(NamedTuple):
    """One cleaned curve, in order of time."""

    time: Floats
    mag: Floats
    err: Floats
    instrument: Ints
    period: float

    @classmethod
    def of(cls, points: Points, index: int, most: int | None = None) -> "Series":
        """Its last `most` points, or all. A curve that came folded has no times, so it counts as having no points."""
        start, end = points.offsets[index : index + 2].tolist() if points.timed[index] else (0, 0)
        own = slice(start if most is None else max(start, end - most), end)
        per_point = points.time[own], points.mag[own], points.err[own], points.instrument[own]
        return cls(*per_point, float(points.period[index]))


class News(NamedTuple):
    """The times of the first and the last new point."""

    first: float
    last: float


class Tail(NamedTuple):
    """Enough of a curve to tell what a later copy of it adds."""

    time: list[float]
    mag: list[float]
    instrument: list[int]
    points: int
    start: float
    period: float

    @classmethod
    def of(cls, curve: Series) -> "Tail":
        """A few points after a very long gap may be misdated, so the tail then begins before the gap."""
        time, length = curve.time[-MOST_MISDATED - 1 :].tolist(), _TAIL
        if time and time[-1] - time[0] > _LONGER_THAN_A_SEASON:
            length += next((n for n in range(1, len(time)) if time[-n] - time[-n - 1] > _LONGER_THAN_A_SEASON), 0)
        last = curve.time[-length:].tolist(), curve.mag[-length:].tolist(), curve.instrument[-length:].tolist()
        return cls(*last, len(curve.time), float(curve.time[0]) if time else np.nan, curve.period)

    def news_in(self, curve: Series) -> News | None:
        """A curve with none of these times is another history, and one that begins well before them was seeded."""
        if not self.points or not len(curve.time):
            return None
        times = curve.time[curve.time.searchsorted(self.time[0] - _SAME_TIME) :].tolist()
        new = [time for time in times if not self._has(time)]
        unrelated = len(new) == len(times) and abs(curve.time[0] - self.start) > _SAME_TIME
        seeded = len(curve.time) > _TAIL and curve.time[_TAIL] < self.start - _SAME_TIME
        return None if unrelated or seeded or not new else News(new[0], new[-1])

    def end_in(self, curve: Series) -> int | None:
        """How many points of `curve` are old, if it has only grown at its end, and perhaps been cut at its start."""
        end = int(curve.time.searchsorted(self.time[-1], "right"))
        own = slice(max(end - len(self.time), 0), end)
        if (curve.period, curve.time[own].tolist(), curve.instrument[own].tolist()) != (
            self.period,
            self.time,
            self.instrument,
        ):
            return None
        # Fluxes become magnitudes about their median, which moves as they grow.
        offsets = [new - old for new, old in zip(curve.mag[own].tolist(), self.mag, strict=True)]
        same = max(offsets) - min(offsets) < _SAME_MAG
        return end if same and (end == self.points or (end < self.points and curve.time[0] > self.start)) else None

    def _has(self, time: float) -> bool:
        at = bisect_left(self.time, time - _SAME_TIME)
        return at < len(self.time) and self.time[at] <= time + _SAME_TIME
