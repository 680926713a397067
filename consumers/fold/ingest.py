"""Takes a batch of a survey's messages into the history."""

import logging
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from consumers.fold.metrics import FoldMetrics
from consumers.fold.reports import StreamReports, Yield
from streamer.curve import StarId
from streamer.errors import Unusable
from streamer.messages.rejects import Origin, encode_reject
from streamer.readers.alerts.matching import CatalogStar, Matcher, sky_place, unlisted_star
from streamer.readers.alerts.packets import AlertDecoder, Packet
from streamer.readers.alerts.photometry import DETECTED_DIFFERENCE, FORCED_DIFFERENCE, KINDS, REFERENCE, VOID
from streamer.store.curve_updates import CurveUpdate
from streamer.store.history import Deferrals, History, Offsets

log = logging.getLogger(__name__)

Message = Any  # with topic, partition, offset, key and value

_ROWS_AT_ONCE = 250_000  # measurements; a small compressed message can hold 50,000
_ALERT_ROWS = 20  # an alert itself takes about the memory of so many
_UNREFERENCED = (
    "have only differences, for which no reference is known (Lasair's lite form has none: ask for the full alert)"
)


@dataclass
class _Tally:
    """What became of some messages. It reaches the metrics once they are stored."""

    alerts: Counter[str] = field(default_factory=Counter)
    points: Counter[str] = field(default_factory=Counter)
    rejects: dict[Origin, tuple[Unusable, Message]] = field(default_factory=dict)
    yields: defaultdict[str, Yield] = field(default_factory=lambda: defaultdict(Yield))

    def reject(self, message: Message, problem: Unusable) -> None:
        self.rejects[Origin(message.topic, message.partition, message.offset)] = problem, message


class _Measured(NamedTuple):
    topic: str
    updates: list[CurveUpdate]
    dropped: Counter[str]


class Ingester:
    """With `keeps_unlisted`, a star that is not in the catalog is kept from its first alert that looks stellar."""

    def __init__(
        self,
        decoder: AlertDecoder,
        matcher: Matcher,
        history: History,
        metrics: FoldMetrics,
        keeps_unlisted: bool = False,
        reports: StreamReports | None = None,
    ) -> None:
        self._keeps_unlisted, self._reports = keeps_unlisted, reports
        self._decoder, self._matcher, self._history, self._metrics = decoder, matcher, history, metrics
        self._first_rejects: dict[str, Unusable] = {}  # by reason

    def take(self, messages: Sequence[Message], offsets: Offsets, deferrals: Deferrals | None = None) -> None:
        """Store the points and the rejects, and with the last of them the positions after the messages."""
        left, is_last = deque(messages), False
        while not is_last:
            tally = _Tally()
            with self._metrics.stage("decode"):
                alerts = list(self._decode(left, tally))
            with self._metrics.stage("match"):
                ids = [alert.object_id or "" for _, alert in alerts]
                stars = self._matcher.match(ids, [alert.ra for _, alert in alerts], [alert.dec for _, alert in alerts])
            with self._metrics.stage("measure"):
                measured = list(self._measure(alerts, stars, tally))
            with self._metrics.stage("store"):
                updates = [update for each in measured for update in each.updates]
                rejects = [
                    (str(origin).encode(), encode_reject(problem, origin, message.key, message.value))
                    for origin, (problem, message) in tally.rejects.items()
                ]
                is_last = not left
                added = self._history.add(updates, offsets if is_last else {}, deferrals if is_last else {}, rejects)
            self._count_points(measured, added, tally)
            self._report(tally)

    def _decode(self, messages: deque[Message], tally: _Tally) -> Iterator[tuple[Message, Packet]]:
        """Takes from `messages` until the alerts have `_ROWS_AT_ONCE` measurements."""
        rows = 0
        while messages and rows < _ROWS_AT_ONCE:
            message = messages.popleft()
            stream = tally.yields[message.topic]
            stream.messages += 1
            try:
                alerts = self._decoder.decode(message.key, message.value)
            except Unusable as problem:
                tally.reject(message, problem)
                continue
            stream.forms[alerts[0].description] += 1
            for alert in alerts:
                if alert.object_id is None:  # even where it passes in front of one of our stars
                    tally.alerts["solar_system"] += 1
                    stream.unmatched += 1
                else:
                    rows += len(alert) + _ALERT_ROWS
                    yield message, alert

    def _measure(
        self, alerts: Sequence[tuple[Message, Packet]], stars: Sequence[CatalogStar | None], tally: _Tally
    ) -> Iterator[_Measured]:
        admitted = self._admit([alert for (_, alert), star in zip(alerts, stars, strict=True) if not star])
        for (message, alert), star in zip(alerts, stars, strict=True):
            if not star and _name(alert) not in admitted:
                tally.alerts["unmatched"] += 1
                tally.yields[message.topic].unmatched += 1
                continue
            self._metrics.health.beat()  # ANTARES is asked for each star in turn
            tally.yields[message.topic].matched += bool(star)
            try:
                yield _Measured(message.topic, *_updates(alert, star))
                tally.alerts["matched" if star else "unlisted"] += 1
            except Unusable as problem:
                tally.reject(message, problem)

    def _admit(self, unmatched: Sequence[Packet]) -> set[StarId]:
        if not self._keeps_unlisted:
            return set()
        return {_name(alert) for alert in unmatched if alert.looks_stellar() or _name(alert) in self._history.unlisted}

    def _count_points(self, measured: Sequence[_Measured], added: int, tally: _Tally) -> None:
        usable = 0
        for topic, updates, dropped in measured:
            before = usable
            for update in updates:
                kinds = np.bincount(update.points["kind"], minlength=KINDS).tolist()
                differences = kinds[FORCED_DIFFERENCE] + kinds[DETECTED_DIFFERENCE]
                waiting = differences if update.curve_id in self._history.unreferenced else 0
                usable += len(update.points) - kinds[VOID] - kinds[REFERENCE] - waiting
                dropped["awaits_reference"] += waiting
            tally.points += dropped
            if usable > before:
                tally.yields[topic].fruitful += 1
            else:
                reason = max(+dropped or ["invalid"], key=dropped.__getitem__)
                why = _UNREFERENCED if reason == "awaits_reference" else f"lose all their points, most as {reason}"
                tally.yields[topic].wasted[why] += 1
        tally.points.update(added=added, repeated=max(usable - added, 0))

    def _report(self, tally: _Tally) -> None:
        for counter, counts in ((self._metrics.alerts, tally.alerts), (self._metrics.points, tally.points)):
            for outcome, count in counts.items():
                counter.labels(outcome).inc(count)
        for origin, (problem, _) in tally.rejects.items():
            self._metrics.rejects.labels(problem.reason).inc()
            if (first := self._first_rejects.setdefault(problem.reason, problem)) is problem:
                log.warning("rejected %s (%s); any more of this kind are not logged", origin, problem)
            tally.yields[origin.topic].wasted[f"are rejected ({first})"] += 1
        if self._reports:
            self._reports.note(tally.yields)


def _name(alert: Packet) -> StarId:
    return StarId(alert.survey, alert.object_id or "")


def _updates(alert: Packet, listed: CatalogStar | None) -> tuple[list[CurveUpdate], Counter[str]]:
    """Also how many points were dropped for each reason."""
    star = listed or unlisted_star(_name(alert).object_id)
    if star.place is None and (place := sky_place(alert.ra, alert.dec)):
        star = star._replace(ra=float(place[0]), dec=float(place[1]))
    bands, dropped = alert.measure(star.place)
    return [
        CurveUpdate(alert.survey, band, star, alert.object_id, points, bool(listed), alert.instruments)
        for band, points in bands.items()
    ], dropped
