"""Reads a survey's topics from the offsets in our store. The survey's cluster is never written to."""

import logging
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import ExitStack, suppress
from datetime import date
from typing import Any, NamedTuple

from kafka import TopicPartition, errors
from kafka.admin import OffsetSpec

from consumers.fold.deferral import DeferredMessages
from consumers.fold.ingest import Message
from consumers.fold.metrics import FoldMetrics
from consumers.fold.nights import DAY, NightlyTopics, utc_today
from consumers.fold.settings import DATE, FoldSettings
from consumers.fold.transfers import SUFFIX, TransferSchemas
from consumers.kafka.clients import admin, consumer
from consumers.kafka.errors import explained
from streamer.errors import FoldwatchError
from streamer.readers.alerts.schemas import Schemas
from streamer.store.history import Deferrals, History, Offsets, TopicOffset

log = logging.getLogger(__name__)

LOOK_EVERY = 10.0  # seconds between looks for new topics and at the ends of partitions
_BATCH_MESSAGES, _BATCH_BYTES, _BATCH_SECONDS = 1000, 48 * 2**20, 0.1
# The client copies an answer several times. With 32 MiB each copy takes fresh pages, which triples the cost.
_FETCH_BYTES = 8 * 2**20
_POLL_MESSAGES = 100  # between looks at the size, since a compressed fetch can unpack to many times its own


class PolledRecords(NamedTuple):
    messages: list[Message]
    offsets: Offsets  # of the partitions that moved
    deferrals: Deferrals  # those that changed


class _Extent(NamedTuple):
    topic_id: str
    start: int
    end: int | None  # unknown while the partition has no leader


class SurveyStream:
    """Each batch must be stored before the next is asked for.

    Of nightly topics it follows those since yesterday, and older ones only while they hold something unread.
    """

    def __init__(
        self,
        settings: FoldSettings,
        history: History,
        schemas: Schemas,
        metrics: FoldMetrics,
        today: Callable[[], date] = utc_today,
    ) -> None:
        self._settings, self._history, self._metrics, self._today = settings, history, metrics, today
        self._cluster, self._share = settings.survey_cluster, settings.own_share
        self._nightly = {
            name: NightlyTopics(name, settings.nights, history, metrics) for name in settings.topic if DATE in name
        }
        self._offsets: Offsets = {}  # everything before them has been stored or deferred
        self._followed: dict[TopicPartition, _Extent] = {}
        self._standing: Offsets = {}  # where the consumer is known to be
        self._next_look = 0.0
        self.deferred = DeferredMessages(schemas, metrics)
        self.missing: list[str] = []  # the --topic names that stand for no topic, and the schema topics that they lack
        with ExitStack() as opened:
            self._admin = opened.enter_context(admin(self._cluster))
            self._transfers = TransferSchemas(self._cluster, self._admin)
            self._consumer = consumer(
                self._cluster, group_id=settings.survey.group, auto_offset_reset="none", fetch_max_bytes=_FETCH_BYTES
            )
            opened.callback(self._consumer.close, autocommit=False, timeout_ms=1000)
            self.close = opened.pop_all().close

    def poll(self) -> PolledRecords:
        if time.monotonic() >= self._next_look:
            self.look()
        if self.deferred.look_for_schemas():
            self._follow(self._followed)
        self._show_lag()  # now, since a batch that waits to be stored is part of it
        messages: list[Message] = []
        size, deadline = 0, time.monotonic() + _BATCH_SECONDS
        while len(messages) < _BATCH_MESSAGES and size < _BATCH_BYTES and (left := deadline - time.monotonic()) > 0:
            try:
                found = self._consumer.poll(left * 1000, min(_POLL_MESSAGES, _BATCH_MESSAGES - len(messages)))
            except (errors.KafkaError, FoldwatchError) as error:
                self._next_look, self._standing = 0.0, {}
                # What is in hand must be stored first, or the positions would pass it. The error will come again.
                if messages or isinstance(error, errors.OffsetOutOfRangeError | errors.LogTruncationError):
                    break
                with explained(self._cluster, "read the survey's topics"):
                    raise
            for partition, some in found.items():
                schema = self._transfers.of_topic.get(partition.topic)
                messages += [message._replace(key=schema) for message in some] if schema else some
                size += sum(len(message.value or b"") + len(message.key or b"") for message in some)
        kept = self.deferred.sift(messages, self._offsets)
        return PolledRecords(kept, self._advance(messages), self.deferred.take_changes())

    def go_back(self) -> None:
        """Have the next poll begin at the stored offsets, since the last batch may not have been stored."""
        self._next_look = 0.0

    def why_missing(self) -> str | None:
        if not self.missing:
            return None
        nights = f" in the last {self._settings.nights} nights" * (DATE in self.missing[-1])
        names = ", ".join(self.missing)
        return f"Kafka at {self._cluster.bootstrap} has no topic {names}{nights}, or hides it from this user"

    def is_drained(self) -> bool:
        """Whether all is read that the topics hold at this moment, but for messages whose schema cannot be had."""
        if any(self._is_behind(partition, extent) for partition, extent in self._followed.items()):
            return False
        self.look()
        self.deferred.look_for_schemas()
        self._follow(self._followed)
        return not any(self._is_behind(partition, extent) for partition, extent in self._followed.items())

    def look(self) -> None:
        """Take up new topics and partitions, and let go of the nights that are finished or gone."""
        today = self._today()
        wanted = {name: {name: today} for name in self._settings.topic}
        wanted |= {name: nightly.candidates(today) for name, nightly in self._nightly.items()}
        night_of = {topic: night for nights in wanted.values() for topic, night in nights.items()}
        self._offsets, deferrals = self._history.offsets(), self._history.deferrals()  # those of all the shares
        with explained(self._cluster, "look for the survey's topics"):
            try:
                extents = self._extents(list(night_of))
            except errors.UnknownTopicOrPartitionError:  # a night expired between two requests
                extents = self._extents(list(night_of))
            awaited = self._transfers.look({at.topic: e.topic_id for at, e in extents.items() if at.topic in wanted})
        existing = {partition.topic for partition in extents}
        self.deferred.load({key: d for key, d in deferrals.items() if key[0] in night_of and self._share.has(key[1])})
        self._note_gaps(extents, gone=night_of.keys() - existing)
        unread = {partition.topic for partition, extent in extents.items() if self._is_behind(partition, extent)}
        unread |= existing & {topic for topic, _, _ in deferrals}
        current = unread | {topic for topic, night in night_of.items() if night >= today - DAY}
        current -= awaited
        self._follow({at: extent for at, extent in extents.items() if at.topic in current and self._share.has(at[1])})
        for nightly in self._nightly.values():
            nightly.move_on(today, existing, unread)
        self.missing = [name for name, nights in wanted.items() if existing.isdisjoint(nights)]
        self.missing[:0] = [topic + SUFFIX for topic in sorted(awaited)]
        self._next_look = time.monotonic() + LOOK_EVERY

    def _extents(self, topics: list[str]) -> dict[TopicPartition, _Extent]:
        described: dict[TopicPartition, tuple[str, Any]] = {
            TopicPartition(topic["name"], partition["partition_index"]): (str(topic.get("topic_id") or ""), partition)
            for topic in self._admin.describe_topics(topics)
            for partition in topic["partitions"]
        }
        # To ask about a partition that has no leader would hold up all the others.
        led = [partition for partition, (_, about) in described.items() if about["leader_id"] >= 0]
        starts, ends = self._limits(led, OffsetSpec.EARLIEST), self._limits(led, OffsetSpec.LATEST)
        return {
            partition: _Extent(topic_id, starts.get(partition, 0), ends.get(partition))
            for partition, (topic_id, _) in described.items()
        }

    def _limits(self, partitions: list[TopicPartition], which: OffsetSpec) -> dict[TopicPartition, int]:
        """The consumer's own calls fail with a KeyError when some of the topics are new to it."""
        found = self._admin.list_partition_offsets(dict.fromkeys(partitions, which), "read_committed")
        return {partition: limit.offset for partition, limit in found.items()}

    def _note_gaps(self, extents: Mapping[TopicPartition, _Extent], gone: Collection[str]) -> None:
        """Move the offsets that point nowhere, and say once what was lost. The topics `gone` do not exist."""
        moved: Offsets = {}
        for partition, stored in self._offsets.items():
            extent, lost = extents.get(TopicPartition(*partition)), 0
            if partition[0] in gone:
                lost = self.deferred.expire(partition, stored.offset, stored.offset)
            elif extent is None or extent.end is None or not self._share.has(partition[1]):
                continue
            elif stored.topic_id != extent.topic_id or stored.offset > extent.end:
                log.warning("%s/%d is not the partition that it was; reading it from its start", *partition)
                lost = self.deferred.expire(partition, stored.offset, stored.offset)
                moved[partition] = TopicOffset(extent.topic_id, extent.start)
            else:
                lost = self.deferred.expire(partition, extent.start, stored.offset)
                if stored.offset < extent.start:
                    lost += extent.start - stored.offset
                    moved[partition] = TopicOffset(extent.topic_id, extent.start)
            self._report_expired(partition, lost)
        for partition, extent in extents.items():
            if extent.start and partition not in self._offsets and self._share.has(partition[1]):
                if any(nightly.is_awaited(partition.topic, self._today()) for nightly in self._nightly.values()):
                    self._report_expired(partition, extent.start)
                moved[partition] = TopicOffset(extent.topic_id, extent.start)
        if (changes := self.deferred.take_changes()) or moved:
            self._history.add([], moved, changes)
            self._offsets |= moved

    def _report_expired(self, partition: tuple[str, int], lost: int) -> None:
        if lost:
            self._metrics.expired.inc(lost)
            log.warning("%s/%d: %d messages expired before they were read", *partition, lost)

    def _offset(self, partition: TopicPartition, extent: _Extent) -> int:
        stored = self._offsets.get(partition)
        return stored.offset if stored and stored.topic_id == extent.topic_id else extent.start

    def _next(self, partition: TopicPartition, extent: _Extent) -> int:
        """Where to read, which is before the stored offset while deferred messages are being read again."""
        return self.deferred.start(partition, self._offset(partition, extent))

    def _is_behind(self, partition: TopicPartition, extent: _Extent) -> bool:
        return extent.end is None or self._next(partition, extent) < extent.end

    def _follow(self, extents: dict[TopicPartition, _Extent]) -> None:
        before, after = ({partition.topic for partition in some} for some in (self._followed, extents))
        if before != after:
            log.info("following %s", ", ".join(sorted(after)) or "no topic")
        for partition in self._followed.keys() - extents.keys():
            self._metrics.lag.remove(*partition)
        self._consumer.assign(list(extents))
        wanted = {place: TopicOffset(extent.topic_id, self._next(place, extent)) for place, extent in extents.items()}
        for partition, stored in wanted.items():
            if self._standing.get(partition) != stored:  # a needless seek would throw away what has been fetched
                self._consumer.seek(partition, stored.offset)
        self._followed, self._standing = extents, wanted
        self._show_lag()

    def _advance(self, messages: list[Message]) -> Offsets:
        moved: Offsets = {}
        last = {(message.topic, message.partition): message.offset + 1 for message in messages}
        for partition, extent in self._followed.items():
            if extent.end is None and partition not in last:  # where it starts is not known yet
                continue
            position, stored = last.get(partition, self._next(partition, extent)), self._offset(partition, extent)
            if partition in self._standing:
                with suppress(errors.KafkaError):  # it also passes transactions' markers, which are no messages
                    position = self._consumer.position(partition, 0) or position
                self._standing[partition] = TopicOffset(extent.topic_id, position)
            if position >= stored:
                self.deferred.caught_up(partition)
            if self._offsets.get(partition) != (now := TopicOffset(extent.topic_id, max(position, stored))):
                moved[partition] = now
        self._offsets |= moved
        return moved

    def _show_lag(self) -> None:
        for partition, extent in self._followed.items():
            end = max(extent.end or 0, self._consumer.highwater(partition) or 0)
            unread = max(0, end - self._offset(partition, extent))
            self._metrics.lag.labels(*partition).set(unread + self.deferred.count(partition))
