"""Reads and writes the verdicts topic. It is compacted and small, and each of its readers reads it whole."""

import logging
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import closing
from typing import Any, NamedTuple

from kafka import TopicPartition

from consumers.kafka.clients import consumer, discard, producer
from consumers.kafka.errors import explained
from consumers.kafka.reading import read_between
from consumers.kafka.settings import Cluster, Topics
from consumers.kafka.topics import ensure_topics
from streamer.curve import StarId, subject_in
from streamer.engine.versions import Version
from streamer.messages.verdicts import BadVerdict, Verdict

log = logging.getLogger(__name__)

_RESTORED = ("restored", b"true")  # the header of a verdict that a worker has put back from its store


class Logged(NamedTuple):
    """What the topic says under one key, and where. `verdict` is None if that undoes the one before."""

    key: str
    verdict: Verdict | None
    version: Version
    restored: bool = False


def logged_in(records: Iterable[Any]) -> Iterator[Logged]:
    """A tombstone undoes as a blank verdict does. What is no verdict is passed over, with a warning."""
    for record in records:
        if record.value is None:
            yield Logged((record.key or b"").decode(errors="replace"), None, _version(record))
            continue
        try:
            yield _logged(Verdict.decode(record.value), record, _RESTORED in record.headers)
        except BadVerdict as problem:
            log.warning("%s/%d/%d is not a verdict: %.300s", record.topic, record.partition, record.offset, problem)


def publish_verdicts(verdicts: Sequence[Verdict], cluster: Cluster, topic: str, restored: bool = False) -> list[Logged]:
    """Returns once Kafka has them all."""
    client = producer(cluster, linger_ms=0)
    try:
        with explained(cluster, f"write to {topic}"):
            sent = [
                client.send(topic, verdict.encode(), verdict.key.encode(), [_RESTORED] * restored)
                for verdict in verdicts
            ]
            records = [delivery.get(2 * cluster.broker_timeout) for delivery in sent]
            return [_logged(verdict, record, restored) for verdict, record in zip(verdicts, records, strict=True)]
    finally:
        discard(client)


def standing_verdicts(cluster: Cluster, topics: Topics) -> dict[str, Verdict]:
    """By key, without those that were undone."""
    last = {logged.key: logged.verdict for logged in logged_in(_whole(cluster, topics, topics.verdicts_topic))}
    return {key: verdict for key, verdict in last.items() if verdict}


def announced_stars(object_ids: Collection[str], cluster: Cluster, topics: Topics) -> set[StarId]:
    """The stars of these ids, in whichever survey, that have been on the shortlist or have had an event."""
    records = (
        each for topic in (topics.shortlist_topic, topics.events_topic) for each in _whole(cluster, topics, topic)
    )
    stars = (subject_in(record.key) for record in records)
    return {star for star in stars if isinstance(star, StarId) and star.object_id in object_ids}


def _whole(cluster: Cluster, topics: Topics, topic: str) -> Iterator[Any]:
    count = ensure_topics(cluster, topics, [topic])[topic].partitions
    places = [TopicPartition(topic, partition) for partition in range(count)]
    with closing(consumer(cluster, fetch_max_wait_ms=100)) as reader, explained(cluster, f"read {topic}"):
        starts, ends = reader.beginning_offsets(places), reader.end_offsets(places)
        for records, _ in read_between(reader, starts, ends, cluster.broker_timeout, lambda: None):
            yield from records


def _logged(verdict: Verdict, record: Any, restored: bool) -> Logged:
    return Logged(verdict.key, None if verdict.is_blank else verdict, _version(record), restored)


def _version(record: Any) -> Version:
    return Version(record.timestamp, record.partition, record.offset)
