"""A worker's clients and topics. When Kafka fails, the worker drops the whole link and makes another."""

import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

from kafka import KafkaConsumer, TopicPartition, errors

from consumers.health import Health
from consumers.kafka.clients import consumer
from consumers.kafka.errors import BrokerUnreachable
from consumers.kafka.settings import Cluster, Topics
from consumers.kafka.topics import ensure_topics
from consumers.kafka.transactions import Transactions
from consumers.scorer.membership import Membership
from consumers.scorer.settings import Consuming

_GLANCE_MS = 1000


class Link:
    def __init__(self, cluster: Cluster, topics: Topics, consuming: Consuming, name: str, health: Health) -> None:
        self.cluster, self.topics, self.consuming = cluster, topics, consuming
        # A dead worker's open transaction blocks reading until the broker has timed it out.
        self.patience = cluster.broker_timeout + 2 * consuming.session_timeout
        self.leave = False
        found = ensure_topics(cluster, topics, topics.names)
        self.partitions, self.alert_partitions = (found[name].partitions for name in topics.names[:2])
        self.topic_ids = {name: found[name].topic_id for name in topics.names[:2]}
        with ExitStack() as stack:
            self._stack = stack
            # First, since it fences this worker's last incarnation and ends the transaction that it left open.
            self.transactions = Transactions(cluster, f"{consuming.group}.{name}", consuming.session_timeout)
            stack.callback(self.transactions.close)
            self.reader = self._consumer(auto_offset_reset="none", fetch_max_wait_ms=100)
            self.peers_reader = self._consumer(fetch_max_wait_ms=100)
            self.probe = self._consumer(isolation_level="read_uncommitted")
            self._offsets = self._consumer(group_id=consuming.group)
            self.membership = Membership(cluster, topics.curves_topic, consuming, name, health)
            stack.callback(lambda: self.membership.close(self.leave))
            self._stack = stack.pop_all()

    def close(self) -> None:
        self._stack.close()

    def refresh_partitions(self) -> None:
        """Partitions that are added to the curves topic come with a new lease."""
        name = self.topics.curves_topic
        self.partitions = ensure_topics(self.cluster, self.topics, [name])[name].partitions

    def curves(self, partition: int) -> TopicPartition:
        return TopicPartition(self.topics.curves_topic, partition)

    def alerts(self, partition: int) -> TopicPartition:
        """Where the alerts of a partition's stars go."""
        return TopicPartition(self.topics.alerts_topic, partition % self.alert_partitions)

    def committed(self, partition: int, pause: Callable[[], None]) -> int | None:
        """The group's offset, once no transaction that could move it is open."""
        deadline = time.monotonic() + self.patience
        while time.monotonic() < deadline:
            pause()
            with suppress(errors.KafkaTimeoutError):
                return self._offsets.committed(self.curves(partition), timeout_ms=_GLANCE_MS)
        raise BrokerUnreachable(f"the offsets of {self.consuming.group} did not settle in {self.patience:g} s")

    def _consumer(self, **config: Any) -> KafkaConsumer:
        client = consumer(self.cluster, **config)
        self._stack.callback(_close, client)
        return client


def _close(client: KafkaConsumer) -> None:
    with suppress(errors.KafkaError):
        client.close(autocommit=False, timeout_ms=_GLANCE_MS)
