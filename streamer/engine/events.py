"""Turns the episodes that the detector marks into events, each once, and holds back those of bad exposures."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import msgspec
import numpy as np

from streamer.curve import Ints, StarId
from streamer.engine.batch import Extras
from streamer.engine.outbox import Outbox, now
from streamer.messages.events import Event, EventPoint
from streamer.messages.notices import notice_id
from streamer.method.events.episodes import KINDS, LASTING, RECENT
from streamer.method.events.exposures import Exposures, passbands
from streamer.method.events.watch import Visits
from streamer.vocabulary import EventKind, EventStatus

_BRIEF = ("outburst", "fading")
# An event has grown much when its size has by this factor or, if it is in magnitudes, by so many; and by so many σ.
_GROWN_TIMES, _GROWN_MAG, _GROWN_SIGMA = 1.5, 0.5, 3.0
_PAST_PEAK = 0.8  # of its size, under which an outburst or a fading is said to have peaked


class Progress(NamedTuple):
    """What the detector made of one star's new points."""

    star: StarId
    var_class: str
    period: float
    extras: Extras
    bands: Sequence[str]  # by which `visits` numbers them
    visits: Visits  # the latest, in order of time
    first: int  # the first of them that is new; those before it are history, and raise nothing
    uncounted: Visits  # those that the exposures have not been told of

    @property
    def passbands(self) -> Ints:
        return passbands(self.star.survey, self.bands)


class Events:
    """All that must outlast a restart is each star's last event. An episode that began before it is no news."""

    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self.exposures = Exposures()
        self.counts: Counter[str] = Counter()  # of `points` that were new and of episodes `held` back
        self.last: dict[StarId, Event] = {}  # as published, but without their points
        self.current: dict[StarId, Event] = {}  # the open ones as their stars' latest points leave them
        self._held: dict[StarId, float] = {}  # the onsets of episodes that may yet be raised

    def apply(self, event: Event) -> None:
        self.last[event.star_id] = msgspec.structs.replace(event, points=[])
        self.current.pop(event.star_id, None)

    def abandon(self, star: StarId) -> None:
        """End the open event of a star that was deleted, since no point will come to end it."""
        self._held.pop(star, None)
        if (last := self.last.get(star)) and last.status != "ended":
            sequence = self._outbox.next_sequence(Event, last.key)
            new = {"sequence": sequence, "event_id": notice_id(last.key, sequence, "ended"), "issued_at": now()}
            self._publish(msgspec.structs.replace(last, status="ended", explanation="The star was deleted.", **new))

    def report(self, stars: Sequence[Progress]) -> None:
        """Issue the events of these stars, as though their new points had come one by one in order of time."""
        moments = []
        for number, star in enumerate(stars):
            self.exposures.queue(star.uncounted, star.passbands)
            self.counts["points"] += len(star.visits) - star.first
            moments += [(float(star.visits["time"][i]), number, i) for i in self._eventful(star)]
        for _, number, i in sorted(moments):
            self._consider(stars[number], i)
        self.exposures.advance(np.inf)
        for number, i in {number: i for _, number, i in moments}.items():
            star = stars[number]
            if (last := self.last.get(star.star)) and last.status != "ended" and star.visits["kind"][i]:
                self.current[star.star] = self._event(star, i, last.status, last.sequence, *_verdict(star.visits[i]))

    def _eventful(self, star: Progress) -> list[int]:
        """The new visits that are in an episode, and the first if an event is open, since that may have to end."""
        last, first = self.last.get(star.star), star.first
        if last and not _is_ahead(last, star):
            first = max(first, int(np.searchsorted(star.visits["time"], last.time)))
        eventful = star.visits["kind"][first:] > 0
        if last and last.status != "ended":
            eventful[:1] = True
        return (first + np.flatnonzero(eventful)).tolist()

    def _consider(self, star: Progress, i: int) -> None:
        visit, last = star.visits[i], self.last.get(star.star)
        known = last is not None and visit["kind"] > 0 and _tells_of(last, star, visit["onset"])
        if last and last.status != "ended":
            if not known:  # a new period, or points that came late or were withdrawn, have undone it
                self._issue(star, i, "ended", last.kind, last.size, last.significance)
            else:
                verdict = _verdict(visit)
                if verdict[0] != last.kind or (_has_grown(last, _recent(star, i)) and not visit["last"]):
                    self._issue(star, i, "updated", *verdict)
                if visit["last"]:
                    self._issue(star, i, "ended", *verdict)
        if visit["kind"] and not known and self._may_raise(star, i):
            self._issue(star, i, "raised", *_verdict(visit))

    def _may_raise(self, star: Progress, i: int) -> bool:
        """An episode is raised at its alarm. If that was held back, it has until the change would become normal."""
        visit = star.visits[i]
        if visit["age"] >= LASTING or visit["last"]:
            self._held.pop(star.star, None)
            return False
        self.exposures.advance(visit["time"])
        if visit["age"] > 0 and self._held.get(star.star) != visit["onset"]:
            alarms = np.flatnonzero((star.visits["age"][:i] == 0) & (star.visits["kind"][:i] > 0))
            if not len(alarms) or self._is_sound(star, int(alarms[-1])):  # it began in the star's history
                return False
        if self._is_sound(star, i):
            self._held.pop(star.star, None)
            return True
        self.counts["held"] += bool(visit["age"] == 0 and self._held.get(star.star) != visit["onset"])
        self._held[star.star] = float(visit["onset"])
        return False

    def _is_sound(self, star: Progress, i: int) -> bool:
        """Whether the evidence would pass the threshold without the part that came of bad exposures."""
        visits = _recent(star, i)
        gains = np.diff(visits["strength"], prepend=0).clip(0) * (visits["time"] >= visits["onset"][-1])
        return bool(visits["strength"][-1] - gains[self.exposures.are_bad(visits, star.passbands)].sum() >= 1)

    def _issue(
        self, star: Progress, i: int, status: EventStatus, kind: EventKind, size: float, significance: float
    ) -> None:
        sequence = self._outbox.next_sequence(Event, str(star.star))
        self._publish(self._event(star, i, status, sequence, kind, size, significance))

    def _event(
        self,
        star: Progress,
        i: int,
        status: EventStatus,
        sequence: int,
        kind: EventKind,
        size: float,
        significance: float,
    ) -> Event:
        """The message of this `sequence`, as of the visit at `i`. It may be one that has been published."""
        last, visit, event_id = self.last.get(star.star), star.visits[i], notice_id(str(star.star), sequence, status)
        opened = last if last and last.status != "ended" else None
        event = Event(
            sequence=sequence,
            issued_at=last.issued_at if last and last.sequence == sequence else now(),
            object_id=star.star.object_id,
            survey=star.star.survey,
            event_id=event_id,
            episode_id=opened.episode_id if opened else event_id,
            status=status,
            kind=kind,
            time=float(visit["time"]),
            onset=opened.onset if opened else float(visit["onset"]),
            size=size,
            significance=significance,
            explanation="",
            var_class=star.var_class,
            period=star.period,
            **star.extras._asdict(),
            points=_points(star, i),
        )
        event.explanation = _sentence(event, float(visit["departure"]))
        return event

    def _publish(self, event: Event) -> None:
        self._outbox.issue(event)
        self.apply(event)


def _is_ahead(last: Event, star: Progress) -> bool:
    """Whether the point that led to an event has been withdrawn from the end of its curve, or was misdated."""
    return bool(len(star.visits) and last.time > star.visits["time"][-1])


def _tells_of(last: Event, star: Progress, onset: float) -> bool:
    """Whether an episode with this onset is that of a star's last event, or an older one."""
    if _is_ahead(last, star):
        return last.status != "ended" or bool(onset <= last.onset <= star.visits["time"][-1])
    return onset <= last.time


def _has_grown(last: Event, recent: Visits) -> bool:
    size, before = abs(float(recent["size"][-1])), abs(last.size)
    if last.kind not in (*_BRIEF, "step"):
        return size > _GROWN_TIMES * before
    enough = size > min(_GROWN_TIMES * before, before + _GROWN_MAG)
    return enough and size > before + _GROWN_SIGMA * float(np.median(recent["sigma"]))


def _verdict(visit: Any) -> tuple[EventKind, float, float]:
    return cast(EventKind, KINDS[visit["kind"]]), round(float(visit["size"]), 4), round(float(visit["significance"]), 1)


def _recent(star: Progress, i: int) -> Visits:
    """The visits up to the one at `i`."""
    return star.visits[max(i + 1 - RECENT, 0) : i + 1]


def _points(star: Progress, i: int) -> list[EventPoint]:
    visits = _recent(star, i)
    mags = (visits[name].astype(float).round(5).tolist() for name in ("mag", "predicted", "sigma"))
    return list(map(EventPoint, [star.bands[band] for band in visits["band"].tolist()], visits["time"].tolist(), *mags))


def _sentence(event: Event, departure: float) -> str:
    """`departure` is that of the latest point."""
    kind, size, since = event.kind, event.size, f"{event.onset:.2f} ({event.significance:.1f}σ)"
    # Differences from a template have no magnitudes; cleaning scales them to their range.
    unit = "of its range in flux" if event.meta and event.meta.get("difference_flux") else "mag"
    bands = ", ".join(sorted({point.band for point in event.points if point.time >= event.onset and point.band}))

    def moved(by: float) -> str:
        return f"{abs(by):.{2 if abs(by) >= 0.1 else 3}f} {unit} {'brighter' if by < 0 else 'fainter'}"

    past_peak = kind in _BRIEF and (event.status == "ended" or departure * size < _PAST_PEAK * size**2)
    if kind == "step":
        change = f"The mean is {moved(size)} than before"
    elif kind == "amplitude":
        change = f"The amplitude is {abs(size):.0%} {'smaller' if size < 0 else 'larger'} than before"
    elif kind == "phase":
        change = f"The wave comes {abs(size):.3f} of a cycle {'later' if size < 0 else 'earlier'} than predicted"
    else:
        change = f"The star {'was up to' if past_peak else 'is'} {moved(size)} than predicted"
    if event.status == "ended":
        return f"{change}, from {since}; it now follows its predictions again."
    latest = f"; its latest point is {moved(departure)}" if past_peak else ""
    return f"{change}{f' in {bands}' if bands else ''}, since {since}{latest}."
