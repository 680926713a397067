"""A worker's Kafka clients. When Kafka fails, the worker closes them all and makes new ones."""

import time
from collections.abc import Callable, Collection
from contextlib import ExitStack, suppress
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

from kafka import KafkaConsumer, TopicPartition, errors
from kafka.structs import OffsetAndMetadata

from consumers.kafka.clients import consumer
from consumers.kafka.errors import BrokerUnreachable
from consumers.kafka.reading import Offsets
from consumers.kafka.settings import Cluster, Topics
from consumers.kafka.topics import ensure_topics
from consumers.kafka.transactions import Transactions
from consumers.runtime.assignor import Assignor
from consumers.runtime.health import Health
from consumers.runtime.lag_monitor import LagMonitor
from consumers.runtime.membership import Membership
from consumers.runtime.settings import Consuming

_GLANCE_MS = 2000

Pause = Callable[[], None]  # is called often during a wait, and ends it by raising
T = TypeVar("T")


class Topology(NamedTuple):
    """The topics of a worker. Its state follows from its `source` and `changelogs`; it also uses the `others`."""

    source: str
    changelogs: tuple[str, ...]
    others: tuple[str, ...]


class WorkerClients:
    def __init__(
        self,
        cluster: Cluster,
        topics: Topics,
        topology: Topology,
        consuming: Consuming,
        name: str,
        stored: Collection[int],
        url: str,
        health: Health,
    ) -> None:
        """`stored` are the partitions that the worker's store holds."""
        self.cluster, self.consuming, self._source = cluster, consuming, topology.source
        # A dead worker's open transaction blocks reading until the broker has timed it out.
        self.patience = cluster.broker_timeout + 2 * consuming.session_timeout
        found = ensure_topics(cluster, topics, [topology.source, *topology.changelogs, *topology.others])
        record = {topic: found[topic] for topic in (topology.source, *topology.changelogs)}
        self.partitions_of = {topic: info.partitions for topic, info in found.items()}
        self.topics = found
        self.source_info = record[topology.source]
        self.partitions = self.source_info.partitions
        self.changelogs = [TopicPartition(t, p) for t in topology.changelogs for p in range(record[t].partitions)]
        self.topic_ids = {topic: info.topic_id for topic, info in record.items()}
        with ExitStack() as self._clients:
            # First, since it fences this worker's last incarnation and ends the transaction that it left open.
            self.transactions = Transactions(cluster, f"{consuming.group}.{name}", consuming.session_timeout)
            self._clients.callback(self.transactions.close)
            self.lag_monitor = LagMonitor(cluster, topology.source, found)
            self._clients.callback(self.lag_monitor.close)
            self.reader = self._consumer(auto_offset_reset="none", fetch_max_wait_ms=100)
            self.global_reader = self._consumer(fetch_max_wait_ms=100)  # for a topic that every worker reads whole
            self._probe = self._consumer(isolation_level="read_uncommitted")
            self._offsets = self._consumer(group_id=consuming.group)
            assignor = Assignor(topology.source, self.partitions, stored, url)
            self.membership = Membership(cluster, topology.source, consuming, name, assignor, health)
            self._clients = self._clients.pop_all()

    def close(self, leave: bool) -> None:
        """With `leave`, the others take over the worker's partitions at once."""
        with self._clients:
            self.membership.close(leave and not self.lag_monitor.silence)

    @cached_property
    def standby_reader(self) -> KafkaConsumer:
        return self._consumer(auto_offset_reset="none", fetch_max_wait_ms=100)

    @cached_property
    def table_reader(self) -> KafkaConsumer:
        """For a second topic that every worker reads whole, beside that of `global_reader`."""
        return self._consumer(fetch_max_wait_ms=100)

    def source(self, partition: int) -> TopicPartition:
        return TopicPartition(self._source, partition)

    def committed(self, partition: int, pause: Pause) -> OffsetAndMetadata | None:
        """The group's offset, once no transaction that could move it is open."""
        return self._ask(partial(self._offsets.committed, metadata=True), self.source(partition), pause)

    def oldest(self, places: Collection[TopicPartition], pause: Pause) -> Offsets:
        return self._ask(self._probe.beginning_offsets, places, pause)

    def ends(self, places: Collection[TopicPartition], pause: Pause) -> Offsets:
        """How far can be read now: up to the first open transaction."""
        return self._ask(self._offsets.end_offsets, places, pause)

    def written(self, places: Collection[TopicPartition], pause: Pause) -> Offsets:
        """How far has been written, by open transactions too."""
        return self._ask(self._probe.end_offsets, places, pause)

    def _ask(self, question: Callable[..., T], subject: object, pause: Pause) -> T:
        """In short tries, so that a broker that is away does not keep the worker from stopping."""
        deadline = time.monotonic() + self.patience
        while time.monotonic() < deadline:
            pause()
            with suppress(errors.KafkaTimeoutError):
                return question(subject, timeout_ms=_GLANCE_MS)
        cause = (
            "it does not answer" if self.lag_monitor.silence else "a transaction hangs, or a partition has no leader"
        )
        raise BrokerUnreachable(f"Kafka at {self.cluster.bootstrap} told no offsets for {self.patience:g} s: {cause}")

    def _consumer(self, **config: Any) -> KafkaConsumer:
        client = consumer(self.cluster, **config)
        self._clients.callback(_close, client)
        return client


def _close(client: KafkaConsumer) -> None:
    with suppress(errors.KafkaError):
        client.close(autocommit=False, timeout_ms=_GLANCE_MS)
