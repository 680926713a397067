"""Fink's data transfers, whose messages have their schema in the keys of a topic beside them."""

from collections.abc import Mapping
from contextlib import closing

from kafka import KafkaAdminClient, TopicPartition

from consumers.kafka.clients import consumer
from consumers.kafka.reading import read_between
from consumers.kafka.settings import Cluster
from streamer.readers.alerts.packets import is_schema

SUFFIX = "_schema"
_PREFIXES = ("ftransfer_", "fxmatch_")  # as Fink names them


class TransferSchemas:
    def __init__(self, cluster: Cluster, admin: KafkaAdminClient) -> None:
        self._cluster, self._admin = cluster, admin
        self._settled: dict[str, str] = {}  # the ids of the topics that are known to have a schema or to need none
        self.of_topic: dict[str, bytes | None] = {}

    def look(self, ids: Mapping[str, str]) -> set[str]:
        """Given the ids of the topics that exist, return the transfers that cannot be read for want of their schema."""
        for topic, topic_id in ids.items() - self._settled.items():
            self.of_topic[topic] = self._read(topic + SUFFIX)
            if self.of_topic[topic] or not topic.startswith(_PREFIXES):
                self._settled[topic] = topic_id
        return {topic for topic, _ in ids.items() - self._settled.items()}

    def _read(self, topic: str) -> bytes | None:
        (described,) = self._admin.describe_topics([topic])
        if not (places := [TopicPartition(topic, each["partition_index"]) for each in described["partitions"]]):
            return None
        # Fink writes the schema a thousand times over.
        with closing(consumer(self._cluster, fetch_max_bytes=2**20, fetch_max_wait_ms=10)) as reader:
            starts, ends = reader.beginning_offsets(places), reader.end_offsets(places)
            batches = read_between(reader, starts, ends, self._cluster.broker_timeout, lambda: None, most=1)
            key = next((record.key for records, _ in batches for record in records), None)
        return key if key and is_schema(key) else None
