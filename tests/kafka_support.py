"""A corner of a broker for one test or benchmark, and plain ways to write and read there."""

import os
import time
import uuid

from kafka import TopicPartition
from kafka.admin import ConfigResource

from consumers.broker import KafkaUnavailable
from consumers.broker.local import LocalBroker, LocalCluster
from consumers.kafka.clients import Publisher, admin, consumer
from consumers.kafka.settings import Cluster, Topics
from consumers.kafka.topics import ensure_topics
from tests.support import not_quick, unavailable, wait_until

# For a broker that is never killed. It then idles on fewer heartbeats, and writes no empty metadata records.
STEADY = {
    "broker.heartbeat.interval.ms": "1000",
    "broker.session.timeout.ms": "60000",
    "metadata.max.idle.interval.ms": "0",
}


def local_broker(nodes=1, **options):
    """A `LocalBroker`, or a `LocalCluster` of several nodes, yet to be entered. Skips where Kafka cannot be had."""
    not_quick()
    try:
        return LocalBroker(**options) if nodes == 1 else LocalCluster(nodes, **options)
    except KafkaUnavailable as error:
        unavailable(str(error))


class Kafka:
    """Topic and group names that nothing else on `broker` uses. No topic exists until something creates it."""

    def __init__(self, broker, partitions=3):
        prefix = f"test-{uuid.uuid4().hex[:12]}"
        names = {name: f"{prefix}.{name.removesuffix('_topic')}" for name in vars(Topics()) if name.endswith("_topic")}
        self.cluster = Cluster(bootstrap=broker.bootstrap)
        self.topics = Topics(**names, partitions=partitions)
        self.group = prefix
        self._settings = {**names, "bootstrap": broker.bootstrap, "partitions": partitions, "group": self.group}

    @property
    def env(self):
        """The environment of a `foldwatch` subprocess that works in this corner."""
        return os.environ | {f"FOLDWATCH_{name.upper()}": str(value) for name, value in self._settings.items()}

    def create(self, *names):
        """Create these topics, or all of `topics`. Any other is a plain one."""
        for name in set(names) - set(self.topics.names):
            self.create_plain(name)
        return ensure_topics(self.cluster, self.topics, names or self.topics.names)

    def create_plain(self, name, configs=None, replicas=-1):
        """Create a topic with Kafka's defaults, as its automatic creation would, and these `configs`."""
        with admin(self.cluster) as client:
            topic = {"num_partitions": self.topics.partitions, "replication_factor": replicas, "configs": configs or {}}
            client.create_topics({name: topic}, raise_errors=False)
            client.wait_for_topics([name], timeout_ms=60_000)

    def delete(self, name):
        """Return once the brokers no longer list this topic, though a service may have made another of its name."""
        with admin(self.cluster) as client:
            (old,) = client.describe_topics([name])
            client.delete_topics([name])
            wait_until(lambda: client.describe_topics([name])[0]["topic_id"] != old["topic_id"], f"{name} to go")

    def configs(self, name):
        """The settings of a topic that are not the defaults."""
        with admin(self.cluster) as client:
            described = client.describe_configs([ConfigResource("TOPIC", name)])["topic"][name]
        return {key: config["value"] for key, config in described.items()}

    def send(self, topic, messages):
        """Publish (key, value) pairs of bytes, creating the topic if need be."""
        self.create(topic)
        with Publisher(self.cluster) as publisher:
            for key, value in messages:
                publisher.send(topic, key, value)

    def read(self, topic, timeout=90):
        """All that is committed, by partition and offset; nothing for a topic that does not exist."""
        with consumer(self.cluster, fetch_max_wait_ms=50) as reader:
            partitions = [TopicPartition(topic, number) for number in reader.partitions_for_topic(topic)]
            if not partitions:
                return []
            reader.assign(partitions)
            ends, records, deadline = reader.end_offsets(partitions), [], time.monotonic() + timeout
            while any(reader.position(partition) < end for partition, end in ends.items()):
                assert time.monotonic() < deadline, f"gave up reading {topic}"
                for batch in reader.poll(timeout_ms=100).values():
                    records += batch
        return sorted(records, key=lambda record: (record.partition, record.offset))
