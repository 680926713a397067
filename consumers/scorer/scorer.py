"""Turns messages into notices, rejects and changes to the store. It knows nothing of where they go."""

import copy
import logging
import time
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from itertools import filterfalse
from typing import TypeVar

import numpy as np

from consumers.kafka.transactions import Record
from consumers.runtime.health import Health
from consumers.runtime.processor import Message
from consumers.scorer.auditor import Auditor
from consumers.scorer.examiner import Examiner
from consumers.scorer.inbox import Delivery, Inbox, Rejection
from consumers.scorer.metrics import ScorerMetrics, ranker_gauges, verdict_gauges
from consumers.scorer.routing import Envelope, Router
from consumers.scorer.settings import Auditing
from consumers.scorer.verdict_book import VerdictBook
from streamer.curve import CurveId, StarId, Subject, subject_in
from streamer.engine.batch import Receipt
from streamer.engine.ranker import Ranker
from streamer.engine.snapshot import Snapshot
from streamer.engine.versions import Version
from streamer.messages.alerts import Alert
from streamer.messages.curves import encode_curve
from streamer.messages.entries import Entry
from streamer.messages.events import Event
from streamer.messages.notices import Notice
from streamer.messages.verdicts import Verdict
from streamer.method.paper.centroid import Centroid
from streamer.method.points import pieces
from streamer.settings import Settings
from streamer.store.curve_store import Changes, CurveStore, Sums
from streamer.store.loading import load
from streamer.store.notice_store import StoredNotice

log = logging.getLogger(__name__)

T = TypeVar("T")

_IDLE_DUTY = 0.1  # the share of quiet time that may go into rescoring after small changes
_REMIND_EVERY = 600.0  # seconds
_QUIET = 1.0  # seconds without a message, after which forecasts are prepared
_MOST_AT_RISK = 2_000_000  # points, about as many as one fetch can bring


@dataclass(slots=True)
class Outcome:
    """The result of one turn. Its notices are among `changes`; they are published before those are written."""

    changes: Changes = field(default_factory=Changes)
    rejects: list[Rejection] = field(default_factory=list)
    scored: list[Version] = field(default_factory=list)
    copies: list[Record] = field(default_factory=list)  # forwarded or republished curves
    audits: list[tuple[bytes, bytes]] = field(default_factory=list)  # keys and values
    timestamps: list[int] = field(default_factory=list)  # of the messages that were scored or rejected

    def __bool__(self) -> bool:
        return bool(self.changes or self.rejects or self.scored or self.copies)


class Scorer:
    def __init__(
        self, store: CurveStore, settings: Settings, auditing: Auditing, health: Health, pool: Executor | None = None
    ) -> None:
        """A `pool` of processes helps to examine the stars for which a batch's alerts wait."""
        store.use(settings)
        self.store, self.settings, self.health, self._pool = store, settings, health, pool
        self.metrics = ScorerMetrics(health)
        self.auditor, self.examiner = Auditor(auditing), Examiner()
        self.router = Router()
        self.assignments = 0  # how many it has had
        self.preparing = False  # forecasts, for want of other work
        self._rest_until = self._next_reminder = self._last_message = 0.0
        self.reload()
        self.verdicts = VerdictBook(self.ranker.verdicts.standing)
        self.metrics.watch(lambda: verdict_gauges(self.verdicts.standing.values()))
        self.metrics.watch(lambda: ranker_gauges(self.ranker.snapshot(), self.auditor))

    def read(self, view: Callable[[Snapshot], T]) -> T:
        """What `view` makes of a snapshot of the ranker. Any thread may call it."""
        return self.ranker.read(view)

    def reload(self) -> None:
        """Go back to what the store holds, forgetting whatever was not written."""
        self.auditor.abandon()
        self.examiner.abandon()
        self.store.discard_changes()
        self.ranker = load(self.store, self.settings, self.health.beat)
        self.ranker.timed, self.ranker.shortlist.examinations.pool = self.metrics.stage, self._pool
        self._stored_sums = self._running_sums()
        self._stored_verdicts: Mapping[str, Verdict] | None = self.ranker.verdicts.standing

    def affordable(self, messages: Sequence[Message]) -> int:
        """However small a reject is, its turn must republish the whole curve whose key it has taken."""
        places = (curve and self.ranker.populations.locate(curve) for curve in map(_curve_under, messages))
        at_risk = np.array([place[0].rows.n_points[place[1]] if place else 0 for place in places])
        return next(pieces(at_risk, len(messages), _MOST_AT_RISK)).stop

    def score(self, messages: Sequence[Message]) -> Outcome:
        """Take a batch. Call it with none when none came, so that audits and rescoring go on."""
        self.auditor.tend(self.ranker)
        self._adopt_verdicts()
        self.ranker.follow_verdicts()
        outcome = Outcome()
        if messages:
            self.examiner.give_way()
            self._score(messages, outcome)
            self._last_message = time.monotonic()
        else:
            self._rescore_at_leisure()
        self.preparing = time.monotonic() > self._last_message + _QUIET and self.ranker.prepare_forecasts()
        self.examiner.tend(self.ranker, len(messages))
        outcome.changes, outcome.audits = self._changes(), self.auditor.collect()
        return outcome

    def replay(self, messages: Sequence[Message], strays: bool = False) -> Outcome:
        """Take a batch whose results were published before. With `strays`, also the curves that are not at home."""
        self._adopt_verdicts()
        inbox = self._read(messages)
        for deletion in inbox.deletions:
            if deletion.is_at_home(self.router) or (strays and deletion.envelope.deletes):
                self.ranker.delete(deletion.subject, deletion.envelope.arrival, silent=True)
        self._process([each for each in inbox.deliveries if strays or each.is_at_home(self.router)], silent=True)
        return Outcome(self._changes())

    def standby(self) -> "Scorer":
        """One that writes to the same store, but whose curves stay out of this one's memory until `reload`."""
        standby = copy.copy(self)
        standby.ranker, standby._stored_sums = Ranker(self.settings, self.store), {}
        standby.ranker.serials = self.ranker.serials
        standby._stored_verdicts = None  # they are this one's to store
        return standby

    def apply(self, notices: Iterable[Notice]) -> Outcome:
        """Take notices that were published before."""
        changes = self._changes()
        changes.notices += [self._stored(notice) for notice in notices if self.ranker.apply(notice)]
        return Outcome(changes)

    def move(self, curves: Sequence[CurveId], own: Collection[int]) -> Outcome:
        """Republish stored curves at their homes. Those among our `own` partitions never leave their populations."""
        batch, router = self.ranker.stored(curves), self.router
        moving = [
            (curve, arrival._replace(partition=router.home(curve.curve_id.star_id)))
            for curve, arrival in zip(batch.curves(), batch.rows.arrivals(), strict=True)
        ]
        staying = [pair for pair in moving if pair[1].partition in own]
        self.ranker.remove([curve.curve_id for curve, arrival in moving if arrival.partition not in own])
        self.ranker.process([curve for curve, _ in staying], [arrival for _, arrival in staying], silent=True)
        copies = [router.move(curve.curve_id, encode_curve(curve), arrival) for curve, arrival in moving]
        return Outcome(self._changes(), copies=copies)

    def move_deletions(self, subjects: Sequence[Subject]) -> Outcome:
        """The same for deletions, without which an old copy that moves could bring its star back."""
        deletions = self.ranker.populations.deletions
        return Outcome(copies=[self.router.mark_deleted(subject, deletions[subject], True) for subject in subjects])

    def resume(self, restored: bool) -> None:
        """Get ready to score. Where a restore has left much unaudited, older flags wait for the next audit."""
        populations = self.ranker.populations
        if restored or any(population.stale or population.busy for population in populations.values()):
            self.ranker.settle()
        for population in populations.values():
            population.awaiting_audit |= restored and self.auditor.is_behind(population)

    def close(self, pause: Callable[[], None] = lambda: None) -> Outcome:
        """Audit and examine all that has changed, and publish the result, before `--until-idle` exits."""
        self.auditor.audit_now(self.ranker, pause)
        self.examiner.finish(self.ranker, pause)
        self.ranker.close(pause, self._pool)
        return Outcome(self._changes(), audits=self.auditor.collect())

    def count(self, outcome: Outcome) -> None:
        """Add an outcome to the metrics, once it is committed."""
        self.metrics.curves.inc(len(outcome.scored))
        examined = list(filter(None, outcome.changes.examinations.values()))
        self.metrics.examined.inc(len(examined))
        self.metrics.failed_fits.inc(sum(not each.record for each in examined))
        self.metrics.copies.inc(len(outcome.copies))
        for rejection in outcome.rejects:
            self.metrics.rejects.labels(rejection.reason).inc()
        for _, notice, _ in outcome.changes.notices:
            if isinstance(notice, Alert):
                self.metrics.alerts.labels(notice.status, notice.diagnosis).inc()
            elif isinstance(notice, Entry):
                self.metrics.entries.labels(notice.status, notice.reason).inc()
            elif isinstance(notice, Event):
                self.metrics.events.labels(notice.status, notice.kind).inc()

    def _score(self, messages: Sequence[Message], outcome: Outcome) -> None:
        inbox = self._read(messages)
        miskeyed, refused = self._miskeyed(inbox.deliveries), inbox.refused
        outcome.copies = inbox.send_home(self.router)
        for envelope, subject in inbox.deletions:
            self.metrics.deleted.inc(self.ranker.delete(subject, envelope.arrival, silent=envelope.judged))
        new, judged = [], []
        for each in inbox.deliveries:
            if not each.envelope.judged:
                new.append(each)
            elif self.ranker.populations.version_of(each.curve.curve_id) != each.envelope.arrival.version:
                judged.append(each)
        self._process(judged, silent=True)
        receipt = self._process(new, silent=False)
        refused += [(new[i].message, problem) for i, problem in receipt.refused.items()]
        outcome.scored = [each.envelope.arrival.version for i, each in enumerate(new) if i not in receipt.refused]
        outcome.rejects = [Rejection.of(*pair) for pair in sorted(refused, key=lambda pair: pair[0].offset)]
        outcome.timestamps = [version.timestamp for version in outcome.scored] + [m.timestamp for m, _ in refused]
        outcome.copies += self._keep(miskeyed, [message for message, _ in refused])
        self.metrics.dropped_points.inc(receipt.dropped_points)
        self.metrics.mended_errors.inc(receipt.mended_errors)
        self.metrics.split.inc(receipt.split)
        self.metrics.stale.inc(receipt.stale)
        self.metrics.count_watching(self.ranker.events)

    def _adopt_verdicts(self) -> None:
        if (standing := self.verdicts.standing) is not self.ranker.verdicts.standing:
            self.ranker.adopt_verdicts(standing)

    def _read(self, messages: Sequence[Message]) -> Inbox:
        with self.metrics.stage("decode"):
            return Inbox(messages)

    def _process(self, deliveries: Sequence[Delivery], silent: bool) -> Receipt:
        curves, arrivals = [each.curve for each in deliveries], [each.envelope.arrival for each in deliveries]
        return self.ranker.process(curves, arrivals, silent)

    def _miskeyed(self, deliveries: Sequence[Delivery]) -> list[Delivery]:
        """The producers' messages whose keys are not their curves'."""
        miskeyed = [
            each
            for each in deliveries
            if not each.envelope.copy and each.message.key != str(each.curve.curve_id).encode(errors="replace")
        ]
        self.metrics.miskeyed.inc(len(miskeyed))
        if miskeyed and time.monotonic() >= self._next_reminder:
            self._next_reminder = time.monotonic() + _REMIND_EVERY
            warning = "%s has the key %.200r, and so is written twice. Key each curve by survey/object_id/band"
            log.warning(warning, miskeyed[0].curve.curve_id, miskeyed[0].message.key)
        return miskeyed

    def _keep(self, miskeyed: Sequence[Delivery], rejected: Sequence[Message]) -> list[Record]:
        """Republish the curves that compaction would lose: under a key that others may share, or behind a usurper."""
        version_of = self.ranker.populations.version_of
        kept = [
            self.router.keep(curve.curve_id, message.value, envelope.arrival)
            for message, envelope, curve in (each for each in miskeyed if each.is_at_home(self.router))
            if version_of(curve.curve_id) == envelope.arrival.version
        ]
        hidden = {
            curve
            for message in (*rejected, *(each.message for each in miskeyed))
            if (curve := _curve_under(message))
            and version_of(curve) not in (None, Envelope.of(message).arrival.version)
        }
        for curve_id in sorted(hidden):
            batch = self.ranker.stored([curve_id])
            kept.append(self.router.keep(curve_id, encode_curve(next(batch.curves())), batch.rows.arrivals()[0]))
        for record in filterfalse(self.router.fits, kept):
            log.error("%r is over the topic's max.message.bytes, so compaction may lose that curve", record.key)
        return list(filter(self.router.fits, kept))

    def _rescore_at_leisure(self) -> None:
        start, populations = time.monotonic(), self.ranker.populations.values()
        if start >= self._rest_until:
            for population in populations:
                if population.stale and not population.busy:
                    population.rescore()
        working = any(population.busy for population in populations)
        self.ranker.process([])
        if working:
            self._rest_until = max(self._rest_until, start) + (time.monotonic() - start) / _IDLE_DUTY

    def _changes(self) -> Changes:
        changes = self.store.take_changes()
        changes.notices = list(map(self._stored, self.ranker.outbox.collect()))
        if changes.batches or changes.removed or changes.audits:
            before, self._stored_sums = self._stored_sums, self._running_sums()
            changes.sums = {place: sums for place, sums in self._stored_sums.items() if before.get(place) is not sums}
            changes.sums |= dict.fromkeys(before.keys() - self._stored_sums.keys(), Centroid())
        if (stored := self._stored_verdicts) is not None and stored is not (now := self.ranker.verdicts.standing):
            changes.verdicts = {key: now.get(key) for key in {*stored, *now} if stored.get(key) != now.get(key)}
            self._stored_verdicts = now
        return changes

    def _running_sums(self) -> Sums:
        populations = self.ranker.populations.items()
        return {(partition, key): sums for key, p in populations for partition, sums in p.sums.items()}

    def _stored(self, notice: Notice) -> StoredNotice:
        return StoredNotice(self.router.home(StarId(notice.survey, notice.object_id)), notice, notice.encode())


def _curve_under(message: Message) -> CurveId | None:
    """The curve whose key, or the key of one of whose copies, the message has."""
    subject = subject_in(b"/".join((message.key or b"").split(b"/")[:3]))
    return subject if isinstance(subject, CurveId) else None
