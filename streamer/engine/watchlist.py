"""Finds the new points in the curves that arrive, and takes them to their stars' detectors."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import msgspec
import numpy as np

from streamer.curve import CurveId, StarId
from streamer.engine.aggregates import PopulationKey
from streamer.engine.batch import CurveBatch, Extras
from streamer.engine.events import Progress
from streamer.engine.index import PopulationIndex
from streamer.engine.point_store import PointStore
from streamer.engine.rows import Rows
from streamer.method.events.episodes import RECENT
from streamer.method.events.news import MOST_MISDATED, News, Series, Tail
from streamer.method.events.watch import Visits, Watch
from streamer.method.points import pieces

_WORTH_PREPARING = 250  # points. A shorter curve's forecast is about as quickly derived as read
_PREPARED_AT_ONCE = 256, 50_000  # curves and points: some 60 ms
_AHEAD = 30.0  # days after a star's newest point from which a few that came before it are taken to be misdated
_NUMBERS = itertools.count(1)

_Fingerprint = tuple[int, float, float]


class _Kept(msgspec.Struct, array_like=True):
    """A star's detector, with the curves that it has followed: they may since have been replaced in silence."""

    followed: dict[str, _Fingerprint]
    counted_by: int  # the number of the watchlist whose exposures have been told of its recent points, or 0
    watch: bytes


_DECODER = msgspec.msgpack.Decoder(_Kept)


@dataclass(slots=True)
class _Growth:
    """A star of which some curve has come again, changed. All is by band."""

    held: dict[str, _Fingerprint]  # of its curves before the batch
    watch: Watch | None = None
    counted: bool = False
    rows: dict[str, int] = field(default_factory=dict)  # of its curves in the batch
    news: dict[str, News] = field(default_factory=dict)
    visits: Visits | None = None


class Watchlist:
    """A curve that is seen for the first time costs a look-up, since none of its points is new."""

    def __init__(self, false_alarm: float, populations: PopulationIndex, store: PointStore) -> None:
        self._false_alarm, self._populations, self._store = false_alarm, populations, store
        self._number = next(_NUMBERS)
        self._prepared: dict[PopulationKey, int] = {}  # the last serial that `prepare` has looked at

    def follow(self, batch: CurveBatch, newest: Sequence[int]) -> list[Progress]:
        """Call it before the rows `newest` of `batch` replace their older copies."""
        if not self._false_alarm:
            return []
        earliest = dict(zip(batch.rows.curve_id[::-1], range(len(batch.rows) - 1, -1, -1), strict=True))
        if not (stars := self._growing(batch.rows, newest, earliest)):
            return []
        arrived = {star: {band: Series.of(batch.points, i) for band, i in g.rows.items()} for star, g in stars.items()}
        for star, growth in stars.items():
            if growth.watch and growth.rows.keys() <= growth.held.keys():
                growth.news = _news(growth.watch.tails, arrived[star])
                growth.visits = growth.watch.extend(arrived[star])
        before = self._read(star for star, growth in stars.items() if growth.visits is None)
        progress, states = [], []
        for star, growth in stars.items():
            if growth.visits is None:
                firsts = {band: Series.of(batch.points, earliest[CurveId(*star, band)]) for band in growth.rows}
                self._derive(growth, firsts | before[star], arrived[star])
            if growth.watch and growth.visits is not None:
                after = growth.held | {band: _fingerprint(batch.rows, i) for band, i in growth.rows.items()}
                states.append((star, msgspec.msgpack.encode(_Kept(after, self._number, growth.watch.encode()))))
                i = max(growth.rows.values())
                described = star, batch.rows.var_class[i], float(batch.rows.period[i]), batch.extras[i]
                progress.append(progress_of(*described, growth.watch.bands, growth.visits, growth.news, growth.counted))
        self._store.watches.put(states)
        return progress

    def prepare(self) -> bool:
        """Derive the forecasts of a few long curves before their next points come. Says whether more may be left."""
        for key, population in self._populations.items() if self._false_alarm else ():
            rows = population.rows
            start = int(rows.serial.searchsorted(self._prepared.get(key, -1), "right"))
            if start < len(rows):
                coming = rows[start : start + _PREPARED_AT_ONCE[0]]
                some = coming[next(pieces(coming.n_points, *_PREPARED_AT_ONCE))]
                self._prepared[key], states = int(some.serial[-1]), []
                stars = {curve.star_id for curve in some.curve_id[some.alive & (some.n_points >= _WORTH_PREPARING)]}
                for star, curves in self._read(star for star in stars if star not in self._store.watches).items():
                    (watch := Watch(self._false_alarm)).replay(curves)
                    states.append((star, msgspec.msgpack.encode(_Kept(self._held(star), 0, watch.encode()))))
                self._store.watches.put(states)
                return True
        return False

    def _growing(self, rows: Rows, newest: Sequence[int], earliest: Mapping[CurveId, int]) -> dict[StarId, _Growth]:
        changed = set()
        for i in newest:
            curve = rows.curve_id[i]
            found = self._populations.locate(curve)
            if _fingerprint(found[0].rows, found[1]) != _fingerprint(rows, i) if found else earliest[curve] < i:
                changed.add(curve.star_id)
        stars: dict[StarId, _Growth] = {}
        for i in newest if changed else ():
            if (star := rows.curve_id[i].star_id) in changed:
                if star not in stars:
                    stars[star] = self._recall(star)
                stars[star].rows[rows.curve_id[i].band] = i
        return stars

    def _recall(self, star: StarId) -> _Growth:
        growth = _Growth(self._held(star))
        if state := self._store.watches.get(star):
            kept = _DECODER.decode(state)
            growth.counted = kept.counted_by == self._number
            growth.watch = Watch.decode(kept.watch, self._false_alarm) if kept.followed == growth.held else None
        return growth

    def _held(self, star: StarId) -> dict[str, _Fingerprint]:
        return {p.rows.curve_id[at].band: _fingerprint(p.rows, at) for p, at in self._populations.curves_of(star)}

    def _read(self, stars: Iterable[StarId]) -> dict[StarId, dict[str, Series]]:
        """The stars' curves as they are held, in one request to the store."""
        curves: dict[StarId, dict[str, Series]] = defaultdict(dict)
        if wanted := [(held.rows, at) for star in stars for held, at in self._populations.curves_of(star)]:
            points, _ = self._store.get(np.array([rows.serial[at] for rows, at in wanted]))
            for i, curve in enumerate(rows.curve_id[at] for rows, at in wanted):
                curves[curve.star_id][curve.band] = Series.of(points, i)
        return curves

    def _derive(self, growth: _Growth, before: dict[str, Series], arrived: dict[str, Series]) -> None:
        growth.news = _news({band: Tail.of(before[band]) for band in arrived}, arrived)
        if growth.news:
            growth.watch = Watch(self._false_alarm)
            growth.visits = growth.watch.replay(before | arrived)


def progress_of(
    star: StarId,
    var_class: str,
    period: float,
    extras: Extras,
    bands: Sequence[str],
    visits: Visits,
    news: Mapping[str, News],
    counted: bool = False,
) -> Progress:
    """`news` is by band. Unless the visits before were `counted`, the last few are counted now, so that a worker that
    has just started learns of last night's weather."""
    starts, time = [news[band].first if band in news else np.inf for band in bands], visits["time"]
    first = int(time.searchsorted(min(starts, default=np.inf)))
    newest = max((each.last for each in news.values()), default=np.inf)
    end = int(time.searchsorted(newest, "right"))
    misdated = 0 < len(time) - end <= MOST_MISDATED and time[end] > newest + _AHEAD
    visits, first = visits[max(first - RECENT, 0) : end if misdated else None], min(first, RECENT)
    if len(visits) < len(time) / 2:
        visits = visits.copy()  # which lets the rest go
    uncounted = visits[first:] if counted else visits
    if counted and len(bands) > 1:
        uncounted = uncounted[uncounted["time"] >= np.array(starts)[uncounted["band"]]]
    return Progress(star, var_class, period, extras, bands, visits, first, uncounted)


def _news(tails: Mapping[str, Tail], arrived: Mapping[str, Series]) -> dict[str, News]:
    return {band: news for band, curve in arrived.items() if (news := tails[band].news_in(curve))}


def _fingerprint(rows: Rows, i: int) -> _Fingerprint:
    period = float(rows.period[i])
    return int(rows.n_points[i]), float(rows.mean_mag[i]), period if period > 0 else 0.0  # NaN would equal nothing
