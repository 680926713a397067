"""The detector's state for one star. It follows from the star's points alone, so losing it costs only time."""

from collections.abc import Mapping
from typing import Any, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamer.method.events.changes import CHANGE, SIZE
from streamer.method.events.episodes import EPISODE, RECENT, VISIT, follow, threshold_for
from streamer.method.events.forecast import FORECAST, MEAN, PREDICTION, WARM_UP, begin
from streamer.method.events.news import Series, Tail
from streamer.method.events.zero_points import INSTRUMENTS, ZERO_POINT

Visits = NDArray[Any]  # of the dtype `VISIT`: predicted points of any band in order of time, each with its verdict

_ARRAYS = {"_episode": EPISODE, "_changes": CHANGE, "_forecasts": FORECAST, "_instruments": ZERO_POINT, "recent": VISIT}
_DECODER = msgspec.msgpack.Decoder(tuple[list[str], dict[str, Tail], list[bytearray]])


class Watch:
    """`replay` takes a star's whole curves. Then `extend` takes longer copies of them, at a fixed cost a point."""

    def __init__(self, false_alarm: float) -> None:
        self._threshold = threshold_for(false_alarm)

    def encode(self) -> bytes:
        return msgspec.msgpack.encode((self.bands, self.tails, [getattr(self, name).tobytes() for name in _ARRAYS]))

    @classmethod
    def decode(cls, state: bytes, false_alarm: float) -> Self:
        """Only the release that encoded a state can read it."""
        watch = cls(false_alarm)
        watch.bands, watch.tails, arrays = _DECODER.decode(state)
        for (name, dtype), array in zip(_ARRAYS.items(), arrays, strict=True):
            setattr(watch, name, np.frombuffer(array, dtype))
        return watch

    def replay(self, curves: Mapping[str, Series]) -> Visits:
        """Start again from the first point of `curves`, which are by band. Those too short to predict are left out."""
        self.bands: list[str] = sorted(band for band, curve in curves.items() if len(curve.time) >= WARM_UP)
        self.tails: dict[str, Tail] = {band: Tail.of(curve) for band, curve in curves.items()}
        self.recent: Visits = np.zeros(0, VISIT)
        self._episode, self._changes = np.zeros(1, EPISODE), np.zeros(len(SIZE), CHANGE)
        self._forecasts = np.zeros(len(self.bands), FORECAST)
        self._instruments = np.zeros(len(self.bands) * INSTRUMENTS, ZERO_POINT)
        for forecast, band in zip(self._forecasts, self.bands, strict=True):
            time, mag, err = (np.array(values[:WARM_UP], np.float64) for values in curves[band][:3])
            begin(forecast, time, mag, err, curves[band].period)
        return self._follow(self._merge(curves, dict.fromkeys(self.bands, 0)))

    def extend(self, curves: Mapping[str, Series]) -> Visits | None:
        """The recent visits and those that `curves` add; or None, with nothing changed, if it takes a `replay`."""
        ends = {}
        for band, curve in curves.items():
            if band in self.bands and (end := self.tails[band].end_in(curve)) is not None:
                ends[band] = end
            elif band in self.bands or len(curve.time) >= WARM_UP:
                return None
        new = self._merge(curves, ends)
        if len(new) and (new["time"][0], self.bands[new["band"][0]]) < max(
            (self.tails[band].time[-1], band) for band in self.bands
        ):
            return None
        for band, end in ends.items():
            if offset := float(curves[band].mag[end - 1]) - self.tails[band].mag[-1]:
                self._move_zero_point(self.bands.index(band), offset)
        self.tails |= {band: Tail.of(curve) for band, curve in curves.items()}
        return self._follow(new)

    def _merge(self, curves: Mapping[str, Series], starts: Mapping[str, int]) -> Visits:
        visits, at = np.zeros(sum(len(curves[band].time) - start for band, start in starts.items()), VISIT), 0
        for band, start in sorted(starts.items()):
            time, mag, err, instrument, _ = curves[band]
            own = visits[at : (at := at + len(time) - start)]
            own["time"], own["mag"], own["err"] = time[start:], mag[start:], err[start:]
            own["instrument"], own["band"] = instrument[start:], self.bands.index(band)
        return visits.take(np.argsort(visits["time"], kind="stable")) if len(starts) > 1 else visits

    def _follow(self, new: Visits) -> Visits:
        # `concatenate` is ten times slower.
        visits = np.frombuffer(bytearray(self.recent.tobytes() + new.tobytes()), VISIT)
        state = self._episode, self._changes, self._forecasts, self._instruments
        visits = visits[: follow(*state, np.zeros(1, PREDICTION), visits, len(self.recent), self._threshold)]
        self.recent = visits[-RECENT:]
        return visits

    def _move_zero_point(self, band: int, offset: float) -> None:
        self._forecasts["state"][band, MEAN] += offset
        self._forecasts["former"][band, MEAN] += offset
        for column in ("mag", "predicted"):
            self.recent[column][self.recent["band"] == band] += offset
