"""Watches the topics from a thread, so that lag, a lost broker and a changed topic show whatever the loop does."""

import threading
import time
from collections.abc import Mapping
from contextlib import suppress

from kafka import TopicPartition, errors
from kafka.admin import OffsetSpec

from consumers.kafka.clients import admin
from consumers.kafka.settings import Cluster
from consumers.kafka.topics import TopicInfo
from streamer.errors import FoldwatchError

_LOOK_EVERY = 1.0  # seconds
_SILENCE = 5.0  # after which the broker counts as gone


class LagMonitor:
    def __init__(self, cluster: Cluster, source: str, expected: Mapping[str, TopicInfo]) -> None:
        self._client = admin(cluster)
        self._source, self._expected = source, expected
        self._ends: dict[int, int] = {}
        self._answered = time.monotonic()
        self._closing = threading.Event()
        self.changed: str | None = None  # a topic that was deleted, made anew or given more partitions
        threading.Thread(target=self._watch, name="lag monitor", daemon=True).start()

    @property
    def silence(self) -> float:
        """Seconds for which the brokers have failed to answer; 0 while they do."""
        waited = time.monotonic() - self._answered
        return waited if waited > _SILENCE else 0.0

    def lags(self, committed: Mapping[int, int]) -> dict[int, int]:
        return {partition: max(self._ends.get(partition, 0) - offset, 0) for partition, offset in committed.items()}

    def close(self) -> None:
        self._closing.set()

    def _watch(self) -> None:
        with self._client:
            while not self._closing.is_set():
                with suppress(errors.KafkaError, FoldwatchError):
                    self._look()
                self._closing.wait(_LOOK_EVERY)

    def _look(self) -> None:
        topics = {topic["name"]: topic for topic in self._client.describe_topics(list(self._expected))}
        self._answered = time.monotonic()
        for name, topic in topics.items():
            if self._expected[name].differs_from(topic):
                self.changed = name
        # Only those with a leader, or one without would hide the lag of the rest.
        led = [part["partition_index"] for part in topics[self._source]["partitions"] if part["leader_id"] >= 0]
        wanted = {TopicPartition(self._source, partition): OffsetSpec.LATEST for partition in led}
        ends = self._client.list_partition_offsets(wanted, "read_committed")
        self._ends = self._ends | {place.partition: end.offset for place, end in ends.items()}
