"""Publishes this worker's partial aggregates of each population, and takes in those of the other workers."""

import logging
import time
from collections.abc import Iterable

from kafka import TopicPartition

from consumers.kafka.reading import poll, read_between, start_at
from consumers.kafka.transactions import Record
from consumers.runtime.processor import Context, Message
from consumers.scorer.scorer import Scorer
from streamer.engine.aggregate_messages import Part, aggregate_key, decode_aggregate, encode_aggregate
from streamer.engine.aggregates import PartialAggregate, PopulationKey
from streamer.engine.learning import JudgedStars
from streamer.engine.population import Population
from streamer.engine.ranker import Ranker
from streamer.errors import Unusable

log = logging.getLogger(__name__)

PUBLISH_EVERY = 1.0  # seconds, at least
_PUBLISHING_DUTY = 0.05  # and no oftener than keeps it to this share of the time
# Every worker reads all that all publish, so the group as a whole keeps to these, however large it is.
_ROUND_OF = 6  # partitions a second
_BYTES_A_SECOND = 2e6
_SAVE_EVERY = 60.0


def interval_after(published: int, own: int, partitions: int) -> float:
    """The seconds that a worker with `own` of the partitions keeps silent after publishing so many bytes."""
    return max(PUBLISH_EVERY, partitions / _ROUND_OF, published * partitions / max(own, 1) / _BYTES_A_SECOND)


class Peers:
    """A worker that holds every partition has none, and publishes and reads nothing until it parts with them."""

    def __init__(self, context: Context, scorer: Scorer, topic: str) -> None:
        self._clients, self._own, self._pause = context
        self._scorer, self._store, self._place = scorer, scorer.store, TopicPartition(topic, 0)
        self._published: dict[PopulationKey, tuple[object, ...]] = {}
        self._sampled: dict[PopulationKey, int] = {}
        self._judged: list[JudgedStars] = []
        self._received: dict[bytes | None, bytes | None] = {}
        self._last_news = self._next_news = self._next_save = 0.0
        self._complaints: set[str] = set()
        self.exist = len(self._own) < self._clients.partitions
        self._ranker.assign(self._own, self._clients.partitions)
        self._store.write_peers([])

    @property
    def _ranker(self) -> Ranker:
        return self._scorer.ranker

    def save(self) -> None:
        """So that the store of a stopped worker still ranks its curves within the whole population."""
        self._store.write_peers(list(self._received.values()))
        self._next_save = time.monotonic() + _SAVE_EVERY

    def catch_up(self) -> None:
        if self.exist:
            reader, pause = self._clients.global_reader, self._pause
            starts, ends = self._clients.oldest([self._place], pause), self._clients.ends([self._place], pause)
            for records, _ in read_between(reader, starts, ends, self._clients.patience, pause):
                self._apply(records)
            start_at(reader, ends)

    def listen(self) -> None:
        if self.exist:
            self._apply(poll(self._clients.global_reader, 2000, wait_ms=0))
            if time.monotonic() >= self._next_save:
                self.save()

    def news(self, parting: bool = False) -> list[Record]:
        """The aggregates that have changed. They are published with the batch that made them.

        Those at `parting` keep the populations whole while the next owners of the partitions catch up.
        """
        start = time.monotonic()
        if not parting and (not self.exist or start < self._next_news):
            return []
        parts: list[Part] = []
        for key, population in self._ranker.populations.items():
            state = (population.rescorings, *(population.sums.get(partition) for partition in self._own))
            if self._published.get(key) != state:
                self._published[key] = state
                parts += [population.aggregate(partition, self._clients.partitions) for partition in self._own]
        for key in self._published.keys() - self._ranker.populations.keys():  # or peers would count it for ever
            del self._published[key]
            empty = Population(key, self._ranker.settings, list)
            parts += [empty.aggregate(partition, self._clients.partitions) for partition in self._own]
        examinations = self._ranker.shortlist.examinations
        for key, stars in examinations.classes.items():
            if not examinations.loading and self._sampled.get(key) != stars.own_changes:
                self._sampled[key] = stars.own_changes
                parts += stars.samples(self._own)
        told, self._judged = self._judged, self._ranker.shortlist.learning.own(self._own)
        parts += [part for part in self._judged if part not in told]
        topic, settings = self._place.topic, self._ranker.settings
        records = [Record(topic, aggregate_key(part), encode_aggregate(part, settings), partition=0) for part in parts]
        interval = interval_after(sum(len(r.value or b"") for r in records), len(self._own), self._clients.partitions)
        busy = (time.monotonic() - start) / _PUBLISHING_DUTY
        self._last_news, self._next_news = start, start + max(interval if records else PUBLISH_EVERY, busy)
        return records

    def hurry(self) -> None:
        """The stream is drained, and the others wait for this worker's last word."""
        self._next_news = min(self._next_news, self._last_news + PUBLISH_EVERY)

    def _apply(self, records: Iterable[Message]) -> None:
        for key, message in {record.key: record.value for record in records}.items():
            try:
                aggregate = decode_aggregate(message, self._ranker.settings)
            except Unusable as problem:
                if problem.reason not in self._complaints:
                    self._complaints.add(problem.reason)
                    log.warning("another worker's aggregate of a population is left out: %s", problem.detail)
                continue
            if aggregate.partition not in self._own and aggregate.partition < self._clients.partitions:
                self._received[key] = message
                self._ranker.merge(aggregate)
            elif isinstance(aggregate, PartialAggregate) and aggregate.centroid.count:
                self._published.setdefault(aggregate.population, ())  # an earlier owner's, whose curves may have gone
