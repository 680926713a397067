"""Where the raw points wait until a curve must be diagnosed or plotted."""

import tempfile
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple, Protocol

import numpy as np

from streamer.curve import Bools, Floats, Ints, Subject
from streamer.engine.batch import CurveBatch, Extras
from streamer.engine.classes import Examined
from streamer.engine.population import Population
from streamer.engine.versions import Arrival
from streamer.engine.watch_cache import WatchCache
from streamer.method.points import Points, offsets_of, pieces

_HELD_IN_MEMORY = 256 * 2**20


class PointStore(Protocol):
    watches: WatchCache

    def put(self, batch: CurveBatch) -> None:
        """Keep these curves."""

    def remove(self, serials: Ints) -> None:
        """These will not be asked for again."""

    def put_audit(self, serials: Ints, exact_scores: Floats, corrections: Floats) -> None:
        """Keep an audit's result."""

    def put_deletion(self, subject: Subject, arrival: Arrival) -> None:
        """Remember that a star or a curve was deleted."""

    def put_examinations(self, stars: Sequence[Examined], replaced: Sequence[int]) -> None:
        """Keep these examinations, in the place of those whose outlines have the serials `replaced`."""

    def get(self, serials: Ints) -> tuple[Points, list[Extras]]:
        """The curves with these serials, in this order."""


class StarPoints(NamedTuple):
    """The curves of one star."""

    bands: list[str]
    points: Points
    extras: list[Extras]


def points_of(stars: Sequence[Sequence[tuple[Population, int]]], store: PointStore) -> Iterator[StarPoints]:
    """Of stars that are given as the places of their curves. They are read as many at a time as memory can take."""
    for piece in pieces(np.array([sum(held.rows.n_points[at] for held, at in star) for star in stars], np.int64)):
        points, extras = store.get(np.array([held.rows.serial[at] for star in stars[piece] for held, at in star]))
        left = iter(extras)
        for star, own in zip(stars[piece], points.split(map(len, stars[piece])), strict=True):
            yield StarPoints([held.rows.curve_id[at].band for held, at in star], own, list(islice(left, len(star))))


class TemporaryPointStore:
    """The points of a ranking that ends with its process. What memory should not hold goes to a temporary file."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_HELD_IN_MEMORY)  # noqa: SIM115 (it lives as long as the store)
        self.watches = WatchCache()
        self._batches: list[_Spooled] = []
        self._first_serials: list[int] = []
        self._names: dict[int, str] = {}  # of the instruments

    def __del__(self) -> None:
        self._file.close()
        self.watches.close()

    def put(self, batch: CurveBatch) -> None:
        points, serials = batch.points, batch.rows.serial
        records = np.empty(len(points.time), _POINT_WITH_INSTRUMENT if points.instrument_names else _POINT)
        for name in records.dtype.names or ():
            records[name] = getattr(points, name)
        places = self._file.seek(0, 2) + points.offsets * records.itemsize
        self._file.write(records.tobytes())
        self._first_serials.append(int(serials[0]))
        self._names |= points.instrument_names
        facts = points.period, points.timed, points.has_errors
        self._batches.append(_Spooled(serials, places, records.dtype, *facts, batch.extras))

    def remove(self, serials: Ints) -> None:
        """The file is not worth compacting."""

    def put_audit(self, serials: Ints, exact_scores: Floats, corrections: Floats) -> None:
        """The rows in memory hold it for as long as it is needed."""

    def put_deletion(self, subject: Subject, arrival: Arrival) -> None:
        """The index in memory holds it."""

    def put_examinations(self, stars: Sequence[Examined], replaced: Sequence[int]) -> None:
        """They are all held in memory."""

    def get(self, serials: Ints) -> tuple[Points, list[Extras]]:
        chunks, facts, extras = [], [], []
        for serial, number in zip(serials, np.searchsorted(self._first_serials, serials, "right") - 1, strict=True):
            batch = self._batches[number]
            i = int(np.searchsorted(batch.serials, serial))
            self._file.seek(batch.places[i])
            chunks.append(np.frombuffer(self._file.read(batch.places[i + 1] - batch.places[i]), batch.layout))
            facts.append((batch.period[i], batch.timed[i], batch.has_errors[i]))
            extras.append(batch.extras[i])
        time, mag, err = (np.concatenate([chunk[name] for chunk in chunks]) for name in ("time", "mag", "err"))
        period, timed, has_errors = map(np.array, zip(*facts, strict=True))
        offsets = offsets_of([len(chunk) for chunk in chunks])
        points = Points(offsets, time, mag, err, period, timed, has_errors, instrument_names=self._names)
        for i, chunk in enumerate(chunks):
            if chunk.dtype == _POINT_WITH_INSTRUMENT:
                points.instrument[points.span(i)] = chunk["instrument"]
        return points, extras


_POINT = np.dtype([("time", np.float64), ("mag", np.float32), ("err", np.float32)])
_POINT_WITH_INSTRUMENT = np.dtype([*_POINT.descr, ("instrument", np.int32)])


class _Spooled(NamedTuple):
    serials: Ints
    places: Ints
    layout: np.dtype[np.void]
    period: Floats
    timed: Bools
    has_errors: Bools
    extras: list[Extras]
