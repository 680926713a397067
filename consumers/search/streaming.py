"""The search as a `Processor`. It reads the search topic, and its changelog is the periods topic.

Reading a message only files it under its star, so offsets move on while stars wait. A star's result names the
messages that it answers, and is committed with the completed curves: nothing is lost or published twice.
"""

import logging
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from consumers.kafka.partitioning import home_partition
from consumers.kafka.settings import Topics
from consumers.kafka.transactions import Record
from consumers.runtime.health import Health
from consumers.runtime.processor import Context, Message, Processor, Turn
from consumers.runtime.worker_clients import Topology
from consumers.scorer.inbox import Inbox, Rejection
from consumers.scorer.routing import Envelope, Router
from consumers.search.metrics import SearchMetrics
from consumers.search.searcher import Answer, Searcher
from consumers.search.star_index import StarIndex, StarState
from streamer.curve import MAX_NAME_LENGTH, CurveId, StarId, subject_in
from streamer.engine.versions import Arrival
from streamer.errors import Unusable
from streamer.messages.curves import MAX_MESSAGE_BYTES, encode_curve
from streamer.messages.periods import SearchResult
from streamer.messages.rejects import Origin, encode_reject
from streamer.settings import Settings
from streamer.store.search_store import SearchChanges, SearchStore, StoredMessage
from streamer.store.worker_store import Checkpoint, merged

log = logging.getLogger(__name__)

_LOOK_EVERY = 2.0  # seconds between looks at the curves topic, while no star waits
_MOVED_AT_ONCE = 64
_BAD_NAME = Unusable(
    "bad_field", f"object_id is empty, or a name is over {MAX_NAME_LENGTH} characters or not valid text"
)
_CURVES_TOPIC_FACT = "curves_topic"  # the id of the one that has this store's completed curves


@dataclass(slots=True)
class Outcome:
    changes: SearchChanges
    answers: Sequence[Answer] = ()
    rejects: list[Rejection] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.changes or self.rejects)


class SearchProcessor(Processor[Outcome]):
    activity = "searching"
    store: SearchStore
    metrics: SearchMetrics

    def __init__(self, store: SearchStore, settings: Settings, topics: Topics) -> None:
        self.store, self.metrics, self._topics = store, SearchMetrics(Health()), topics
        self.topology = Topology(
            topics.search_topic, (topics.periods_topic,), (topics.curves_topic, topics.rejects_topic)
        )
        self._searcher = Searcher(settings, topics.curves_topic, store.path.with_suffix(".examples"))
        self.reload()
        self.metrics.waiting.set_function(lambda: len(self._index.waiting))
        self.metrics.examples.set_function(lambda: len(self._searcher.examples))

    def reload(self) -> None:
        """`assign` loads the store, since it must know the partitions to tell which stars are at home."""
        self._index = StarIndex(self.store)
        self._next_look, self._examples_seen = 0.0, -1

    def assign(self, context: Context) -> None:
        self.reload()
        self._context, source = context, context.clients.source_info
        self._router = Router(self._topics.search_topic, source.partitions, source.max_bytes)
        for result in self.store.results():
            if self._router.home(star := StarId(result.survey, result.object_id)) in context.partitions:
                self._index.stars[star] = StarState(result=result)
        for held in filter(self._at_home, self.store.messages()):
            self._index.enter(held)

    def replay(self, messages: Sequence[Message]) -> Outcome:
        """Strays are stored for `migrate`: they may have been at home when they were read, with fewer partitions."""
        for message in messages:
            self._keep(message, Inbox([message]))
        return Outcome(self._index.take_changes())

    def apply(self, messages: Sequence[Message]) -> Outcome:
        for message in messages:
            star = subject_in(message.key)
            if isinstance(star, StarId) and (home := self._router.home(star)) in self._context.partitions:
                try:
                    self._index.answer(star, home, SearchResult.decode(message.value) if message.value else None)
                except Unusable:
                    log.warning("%s/%d/%d is not a result of the search", *message[:3])
        return Outcome(self._index.take_changes())

    def migrate(self) -> Iterator[Turn[Outcome]]:
        """Send the stored strays home. One that has been there before changes nothing."""
        strays = [held for held in self.store.messages() if not self._at_home(held)]
        for start in range(0, len(strays), _MOVED_AT_ONCE):
            values = self.store.values(some := strays[start : start + _MOVED_AT_ONCE])
            copies = (self._sent_home(held, values[held]) for held in some)
            yield Turn(Outcome(SearchChanges(dropped=some)), list(filter(self._router.fits, copies)))
        yield from self._refill_curves_topic()

    def _refill_curves_topic(self) -> Iterator[Turn[Outcome]]:
        """If it was made anew, publish the completed curves again. A crash meanwhile repeats some."""
        topic_id = self._context.clients.topics[self._topics.curves_topic].topic_id
        if self.store.fact(_CURVES_TOPIC_FACT) not in (None, topic_id):
            log.warning("%s was made anew, so the completed curves are published again", self._topics.curves_topic)
            self._searcher.follower.catch_up(self._context)
            for answers in self._searcher.answer_again(self._index):
                yield Turn(records=[record for answer in answers for record in self._records(answer, [])])
            yield Turn()  # it begins only once the one before is committed
        self.store.set_fact(_CURVES_TOPIC_FACT, topic_id)

    def resume(self, restored: bool) -> str:
        self._index.settle()
        return f"{len(self._index.stars)} stars, of which {len(self._index.waiting)} wait"

    def process(self, messages: Sequence[Message]) -> Turn[Outcome]:
        index, waited = self._index, len(self._index.waiting)  # a new star waits one turn, for its other bands
        records: list[Record] = []
        rejects: list[Rejection] = []
        with self.metrics.stage("decode"):
            for message in messages:
                records += (inbox := Inbox([message])).send_home(self._router)
                self._keep(message, inbox)
                rejects += [Rejection.of(*refusal) for refusal in inbox.refused]
        if waited or time.monotonic() >= self._next_look:
            self._look()
        with self.metrics.stage("search"):
            answers = list(self._searcher.work(index, waited, self._context.pause))
        for answer in answers:
            index.answer(answer.star, self._router.home(answer.star), answer.result)
            records += self._records(answer, rejects)
        records += [
            Record(self._topics.rejects_topic, str(origin).encode(), message, [("reason", reason.encode())])
            for reason, origin, message in rejects
        ]
        self.busy = bool(waited and index.waiting)
        stamps = [max(stamp for stamp, *_ in a.result.bands.values()) for a in answers if a.searched and a.result]
        return Turn(Outcome(index.take_changes(), answers, rejects), records, timestamps=stamps)

    def save(self, turns: Sequence[Outcome], checkpoint: Checkpoint) -> None:
        self.store.write(written := merged(SearchChanges(), (turn.changes for turn in turns)), checkpoint)
        self._index.saved(written)

    def published(self, changes: Outcome) -> None:
        for answer in changes.answers:
            self.metrics.searches.inc(answer.searched)
            self.metrics.curves.inc(len(answer.curves))
            if answer.result:
                self.metrics.results.labels(answer.result.status).inc()
        for rejection in changes.rejects:
            self.metrics.rejects.labels(rejection.reason).inc()

    def is_settled(self, ends: object) -> bool:
        if not self._index.waiting:
            self._examples_seen = -1
            self._look()
        return not self._index.waiting

    def suspend(self) -> bool:
        self._searcher.follower.save()
        return False

    def _look(self) -> None:
        """Learn from the curves topic, and at leisure queue the stars whose class that may change."""
        with self.metrics.stage("learn"):
            self._searcher.follower.catch_up(self._context)
            if not self._index.waiting and self._examples_seen != self._searcher.examples.changes:
                self._examples_seen = self._searcher.examples.changes
                self._index.waiting |= dict.fromkeys(self._searcher.outgrown(self._index))
        self._next_look = time.monotonic() + _LOOK_EVERY

    def _keep(self, message: Message, inbox: Inbox) -> None:
        """File the curve or the marker of a deletion that `inbox` has found in this message."""
        found = [(envelope, subject) for envelope, subject in inbox.deletions if envelope.deletes]
        for _, envelope, curve in inbox.deliveries:
            if subject_in(str(curve.curve_id).encode(errors="replace")) == curve.curve_id:
                found.append((envelope, curve.curve_id))
            else:
                inbox.refused.append((message, _BAD_NAME))
        for envelope, subject in found:
            held = StoredMessage(message.partition, message.offset, subject, envelope.deletes, envelope.arrival.version)
            if self._at_home(held):
                self._index.add(held, message.value or b"")
            else:
                self._index.changes.added[held] = message.value or b""

    def _at_home(self, held: StoredMessage) -> bool:
        return self._router.home(StarId(*held.subject[:2])) == held.partition

    def _sent_home(self, held: StoredMessage, value: bytes) -> Record:
        arrival = Arrival(held.partition, held.version)
        if held.deletes or not isinstance(held.subject, CurveId):
            return self._router.mark_deleted(held.subject, arrival, judged=False)
        original = Message(self._router.topic, *held.version[1:], None, value)
        return self._router.forward(original, held.subject, Envelope(arrival))

    def _records(self, answer: Answer, rejects: list[Rejection]) -> list[Record]:
        """The answer's records for the curves topic and the periods topic. What it rejects joins `rejects`."""
        topics, problems = self._topics, [answer.rejected] if answer.rejected else []
        home = home_partition(answer.star, self._context.clients.topics[topics.curves_topic].partitions)
        records = [Record(topics.curves_topic, str(curve).encode(), None, (), home) for curve in answer.withdrawn]
        for curve in answer.curves:
            if len(value := encode_curve(curve)) <= MAX_MESSAGE_BYTES:
                records.append(Record(topics.curves_topic, str(curve.curve_id).encode(), value, (), home))
            else:
                problem = Unusable("too_large", f"with its period and class the message has {len(value):,} bytes")
                problems.append((self._index.stars[answer.star].curves[curve.band], value, problem))
        for held, value, problem in problems:
            origin, key = Origin(topics.search_topic, *held.version[1:]), str(held.subject).encode()
            rejects.append(Rejection(problem.reason, origin, encode_reject(problem, origin, key, value)))
        result = answer.result.encode() if answer.result else None
        return [*records, Record(topics.periods_topic, str(answer.star).encode(), result)]
