"""The scorer as a `Processor`: which topics it reads, and which records its outcomes become."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping, Sequence

from consumers.kafka.settings import Topics
from consumers.kafka.transactions import Record
from consumers.runtime.committer import MOST_RECORDS
from consumers.runtime.processor import Context, Message, Processor, Turn
from consumers.runtime.worker_clients import Topology, WorkerClients
from consumers.scorer.peers import PUBLISH_EVERY, Peers
from consumers.scorer.rehoming import Rehoming
from consumers.scorer.republishing import lost_copies
from consumers.scorer.routing import Router
from consumers.scorer.scorer import Outcome, Scorer
from streamer.engine.outbox import NOTICE_TYPES
from streamer.errors import Unusable
from streamer.messages.events import Event
from streamer.messages.notices import Notice
from streamer.store.curve_store import Changes
from streamer.store.worker_store import Checkpoint, merged

log = logging.getLogger(__name__)

_SOURCE_HEADER = "curves_partition"


class ScoringProcessor(Processor[Outcome]):
    activity = "scoring"

    def __init__(self, scorer: Scorer, topics: Topics) -> None:
        self._scorer, self._topics, self.store, self.metrics = scorer, topics, scorer.store, scorer.metrics
        self._kinds = {topics.of(role): kind for role, kind in NOTICE_TYPES.items()}
        changelogs = (*self._kinds, topics.audits_topic)
        others = topics.rejects_topic, topics.populations_topic, topics.verdicts_topic
        self.topology = Topology(topics.curves_topic, changelogs, others)
        scorer.verdicts.keep_in(topics.verdicts_topic)
        self._calm: tuple[object, float] = None, 0.0  # the state of a drained group, and since when it has held

    def reload(self) -> None:
        self._scorer.reload()

    def assign(self, context: Context) -> None:
        self._context, self._scorer.router = context, self._router(context.clients)
        self._scorer.assignments += 1
        self._peers = Peers(context, self._scorer, self._topics.populations_topic)
        self._rehoming = Rehoming(context, self._scorer)
        self._scorer.verdicts.catch_up(context)  # before the restore, whose curves take what was accepted for them

    def replay(self, messages: Sequence[Message]) -> Outcome:
        return self._scorer.replay(messages, strays=not self._rehoming.strays_have_left)

    def apply(self, messages: Sequence[Message]) -> Outcome:
        ours = []
        for message in messages:
            try:
                if message.topic == self._topics.audits_topic:
                    self._scorer.ranker.apply_audits(message.key, message.value, self._context.partitions)
                elif self._scorer.router.home(message.key or b"") in self._context.partitions:
                    ours.append(self._kinds[message.topic].decode(message.value))
            except Unusable:
                log.warning(
                    "%s/%d/%d is not a notice of this service", message.topic, message.partition, message.offset
                )
        return self._scorer.apply(ours)

    def stand_by(self) -> Callable[[Sequence[Message]], Outcome]:
        return self._scorer.standby().replay

    def migrate(self) -> Iterator[Turn[Outcome]]:
        return self._rehoming.turns()

    def republish(self, safe_from: Mapping[int, int], clients: WorkerClients) -> Iterator[Sequence[Record]]:
        return lost_copies(self._scorer.store, self._router(clients), safe_from)

    def resume(self, restored: bool) -> str:
        self._peers.catch_up()
        self._scorer.resume(restored)
        return f"{len(self._scorer.ranker.populations.by_curve)} curves"

    def affordable(self, messages: Sequence[Message]) -> int:
        return self._scorer.affordable(messages)

    def process(self, messages: Sequence[Message]) -> Turn[Outcome]:
        self._peers.listen()
        self._scorer.verdicts.listen()
        outcome = self._scorer.score(messages)
        populations = self._scorer.ranker.populations.values()
        self.busy = self._scorer.preparing or any(each.busy or each.audit_adopted for each in populations)
        self.held = len(self._scorer.ranker.populations.by_curve)
        return self._turn(outcome)

    def save(self, turns: Sequence[Outcome], checkpoint: Checkpoint) -> None:
        self._scorer.store.write(merged(Changes(), (turn.changes for turn in turns)), checkpoint)

    def published(self, changes: Outcome) -> None:
        self._scorer.count(changes)

    def is_settled(self, ends: object) -> bool:
        """Whether the other workers' last aggregates have had time to come."""
        self._peers.hurry()
        ranker = self._scorer.ranker
        changes = [population.changes for population in ranker.populations.values()]
        state = ends, changes, [stars.changes for stars in ranker.shortlist.examinations.classes.values()]
        if state != self._calm[0] or not self._scorer.examiner.is_idle(ranker):
            self._calm = state, time.monotonic()
        return not self._peers.exist or time.monotonic() > self._calm[1] + 3 * PUBLISH_EVERY

    def finish(self) -> Turn[Outcome]:
        return self._turn(self._scorer.close(self._context.pause))

    def hand_over(self) -> Turn[Outcome]:
        return Turn(records=self._peers.news(parting=True), metadata=self._rehoming.metadata)

    def suspend(self) -> bool:
        self._peers.save()
        return self._scorer.store.has_changes

    def _router(self, clients: WorkerClients) -> Router:
        return Router(self._topics.curves_topic, clients.partitions, clients.source_info.max_bytes)

    def _turn(self, outcome: Outcome) -> Turn[Outcome]:
        """Only a review of a whole large population overflows. If that is lost, the next review finds it again."""
        events: list[Record] = []  # nothing would find these again, so they never overflow
        notices: list[Record] = []
        for stored in outcome.changes.notices:
            (events if isinstance(stored.notice, Event) else notices).append(self._record(*stored))
        rejects = [
            Record(self._topics.rejects_topic, str(origin).encode(), message, [("reason", reason.encode())])
            for reason, origin, message in outcome.rejects
        ]
        audits = [Record(self._topics.audits_topic, key, value) for key, value in outcome.audits]
        records = [*events, *notices[:MOST_RECORDS], *rejects, *outcome.copies, *audits, *self._peers.news()]
        return Turn(outcome, records, notices[MOST_RECORDS:], outcome.timestamps, self._rehoming.metadata)

    def _record(self, partition: int, notice: Notice, message: bytes) -> Record:
        fields = {name: getattr(notice, name) for name in notice.HEADERS} | {_SOURCE_HEADER: partition}
        headers = [(name, str(value).encode()) for name, value in fields.items()]
        return Record(self._topics.of(notice.TOPIC), notice.key.encode(), message, headers)
