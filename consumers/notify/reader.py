"""Reads events and entries for one target, and keeps its position in Kafka."""

import logging
import time
from collections import deque
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any, NamedTuple

from kafka import KafkaConsumer, OffsetAndMetadata, TopicPartition

from consumers.kafka.clients import admin, consumer
from consumers.kafka.errors import explained
from consumers.kafka.patches import position
from consumers.kafka.reading import poll, start_at
from consumers.kafka.settings import Cluster, Topics
from consumers.kafka.topics import TopicInfo, ensure_topics
from consumers.notify.wording import News
from streamer.errors import Unusable
from streamer.messages.entries import Entry
from streamer.messages.events import Event

log = logging.getLogger(__name__)

_RECORDS_A_POLL = 200
_LOOK_EVERY = 5.0  # seconds
_RENEW_EVERY = 3600.0  # Kafka forgets a position that has not been committed for a week


class Taken(NamedTuple):
    news: News | None  # None for a message that is no notice
    written_at: float  # seconds since 1970


class NoticeReader:
    """What is taken comes again after a restart, unless `settle` has been called since, and `commit` after that."""

    def __init__(self, cluster: Cluster, topics: Topics, group: str, from_start: bool) -> None:
        self._cluster, self._topics, self._group = cluster, topics, group
        self._kinds: dict[str, type[News]] = {topics.of(kind.TOPIC): kind for kind in (Event, Entry)}
        self._found: dict[str, TopicInfo] = {}
        self._settled: dict[TopicPartition, int] = {}
        self._taken: dict[TopicPartition, int] = {}
        self._committed: dict[TopicPartition, int] = {}
        self._committed_at = self._looked_at = 0.0
        self._ends: dict[TopicPartition, int] = {}
        self._clients = ExitStack()
        self._connect(from_start)
        try:
            self.look()
            self.commit()  # a new target's start must hold, though nothing is ever sent before the next restart
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._clients.close()

    def take(self) -> Taken | None:
        """The next notice, or None if there is none just now. An event does not wait behind a long shortlist."""
        if not all(self._fetched.values()):
            self._fetch()
        if not (records := next(filter(None, self._fetched.values()), None)):
            return None
        record = records.popleft()
        self._taken[TopicPartition(record.topic, record.partition)] = record.offset + 1
        try:
            return Taken(self._kinds[record.topic].decode(record.value), record.timestamp / 1000)
        except Unusable as problem:
            log.warning("%s/%d/%d is passed over: %s", record.topic, record.partition, record.offset, problem.detail)
            return Taken(None, record.timestamp / 1000)

    def settle(self) -> None:
        """Say that all that was taken has been dealt with."""
        self._settled = dict(self._taken)

    def commit(self) -> None:
        if self._settled != self._committed or time.monotonic() > self._committed_at + _RENEW_EVERY:
            self._follow_topics()
            offsets = {p: OffsetAndMetadata(at, self._found[p.topic].topic_id, -1) for p, at in self._settled.items()}
            with explained(self._cluster, "keep the position"):
                self._reader.commit(offsets)
            self._committed, self._committed_at = self._settled, time.monotonic()

    def look(self, unless_recent: bool = False) -> None:
        """Ask where the topics end, which also shows whether Kafka answers."""
        if not unless_recent or time.monotonic() > self._looked_at + _LOOK_EVERY:
            self._follow_topics()
            with explained(self._cluster, "find the end of the topics"):
                self._ends = self._reader.end_offsets(list(self._taken))
            self._looked_at = time.monotonic()

    @property
    def unread(self) -> int:
        """Offsets between what was taken and the ends at the last look."""
        return sum(max(end - self._taken[place], 0) for place, end in self._ends.items())

    @property
    def lag(self) -> int:
        """The same, from what was settled."""
        return sum(max(end - self._settled[place], 0) for place, end in self._ends.items())

    def _follow_topics(self) -> None:
        """Go on from the start of a topic that was deleted or made anew, and of a partition that was added."""
        with explained(self._cluster, "look at the topics"):
            described = self._admin.describe_topics(list(self._found))
        if changed := [topic["name"] for topic in described if self._found[topic["name"]].differs_from(topic)]:
            log.warning("%s was deleted, made anew or given more partitions; all that is new there is sent", changed[0])
            self._connect(from_start=True)

    def _connect(self, from_start: bool) -> None:
        """If it fails, all stays as it was."""
        found = ensure_topics(self._cluster, self._topics, self._kinds)
        lasting = {topic for topic, info in self._found.items() if info.topic_id == found[topic].topic_id}
        places = {
            topic: [TopicPartition(topic, number) for number in range(found[topic].partitions)] for topic in found
        }
        with ExitStack() as opened, explained(self._cluster, f"read the position of {self._group}"):
            client = opened.enter_context(admin(self._cluster))
            reader = consumer(
                self._cluster, group_id=self._group, fetch_max_wait_ms=200, max_partition_fetch_bytes=2**20
            )
            opened.callback(reader.close, autocommit=False)
            starts = _starts(reader, [place for topic in places for place in places[topic]], found, from_start)
            self.close()
            self._admin, self._reader, self._clients = client, reader, opened.pop_all()
        self._settled, self._taken = (
            starts | {place: at for place, at in offsets.items() if place.topic in lasting}
            for offsets in (self._settled, self._taken)
        )
        self._found, self._places, self._committed, self._ends = found, places, {}, dict(self._taken)
        self._fetched: dict[str, deque[Any]] = {topic: deque() for topic in self._kinds}
        self._looked_at = 0.0
        start_at(reader, self._taken)

    def _fetch(self) -> None:
        waiting = any(self._fetched.values())
        with explained(self._cluster, "read the events and the shortlist"):
            for topic, places in self._places.items():
                (self._reader.pause if self._fetched[topic] else self._reader.resume)(*places)
            records = poll(self._reader, _RECORDS_A_POLL, 0 if waiting else 200)
        for record in records:
            self._fetched[record.topic].append(record)
        if records:  # the consumer goes on in a new topic of the same name, from the wrong place and without a word
            self._follow_topics()
        for topic, places in self._places.items():
            if not self._fetched[topic]:  # transactions and compaction leave offsets that have no record
                self._taken |= {place: at for place in places if (at := position(self._reader, place))}


def _starts(
    reader: KafkaConsumer, places: list[TopicPartition], topics: Mapping[str, TopicInfo], from_start: bool
) -> dict[TopicPartition, int]:
    kept = {place: at for place in places if (at := reader.committed(place, metadata=True))}
    firsts, ends = reader.beginning_offsets(places), reader.end_offsets(places)
    if not kept:
        return firsts if from_start else ends
    # A partition with no position, with one beyond its end or with one in another topic, has been made since.
    valid = (p for p, at in kept.items() if at.offset <= ends[p] and at.metadata in ("", topics[p.topic].topic_id))
    return firsts | {place: kept[place].offset for place in valid}
