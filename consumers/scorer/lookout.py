"""Watches the ends of the curves topic from a thread, so that lag and a lost broker show whatever the loop does."""

import threading
import time
from collections.abc import Mapping
from contextlib import suppress

from kafka import TopicPartition, errors

from consumers.kafka.clients import consumer
from consumers.kafka.settings import Cluster
from streamer.errors import FoldwatchError

_LOOK_EVERY = 1.0  # seconds
_SILENCE = 5.0  # after which the broker counts as gone


class Lookout:
    def __init__(self, cluster: Cluster, topic: str, partitions: int) -> None:
        self._consumer = consumer(cluster)
        self._places = [TopicPartition(topic, partition) for partition in range(partitions)]
        self._ends: dict[int, int] = {}
        self._answered = time.monotonic()
        self._closing = threading.Event()
        threading.Thread(target=self._watch, name="lookout", daemon=True).start()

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
        while not self._closing.is_set():
            # One at a time after a failure, or one partition without a leader would hide the lag of the rest.
            if not self._look(self._places):
                for place in self._places:
                    self._look([place])
            self._closing.wait(_LOOK_EVERY)
        self._consumer.close(timeout_ms=1000)

    def _look(self, places: list[TopicPartition]) -> bool:
        with suppress(errors.KafkaError, FoldwatchError):
            if not self._closing.is_set():
                ends = self._consumer.end_offsets(places, timeout_ms=2000)
                self._ends |= {place.partition: end for place, end in ends.items()}
                self._answered = time.monotonic()
                return True
        return False
