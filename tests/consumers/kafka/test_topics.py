from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from kafka.admin import ConfigResource

from consumers.kafka.clients import admin
from consumers.kafka.topics import ensure_topics
from streamer.errors import FoldwatchError
from tests.support import wait_until


def test_workers_that_race_agree_on_the_topics(kafka):
    with ThreadPoolExecutor(3) as pool:
        first, *others = pool.map(lambda _: ensure_topics(kafka.cluster, kafka.topics, kafka.topics.names), range(3))
    assert others == [first, first]
    assert [first[name].partitions for name in kafka.topics.names] == [3, 3, 3, 1]
    with admin(kafka.cluster) as client:
        described = client.describe_configs([ConfigResource("TOPIC", name) for name in kafka.topics.names])["topic"]
    curves, alerts, rejects, populations = (
        {key: config["value"] for key, config in described[name].items()} for name in kafka.topics.names
    )
    assert [topic["cleanup.policy"] for topic in (curves, alerts, populations)] == ["compact"] * 3
    assert rejects["cleanup.policy"] == "delete"
    assert curves["min.compaction.lag.ms"] == alerts["min.compaction.lag.ms"] == "604800000"
    assert int(populations["segment.bytes"]) > int(populations["max.message.bytes"]) > 8 * 2**20


def test_alerts_follow_the_partitions_of_curves_and_only_what_is_named_is_made(kafka):
    curves, alerts = kafka.topics.curves_topic, kafka.topics.alerts_topic
    ensure_topics(kafka.cluster, replace(kafka.topics, partitions=2), [curves])
    assert ensure_topics(kafka.cluster, kafka.topics, [alerts])[alerts].partitions == 2
    with admin(kafka.cluster) as client:
        assert set(client.list_topics()) & set(kafka.topics.names) == {curves, alerts}


def test_a_topic_that_was_made_again_has_another_id(kafka):
    name = kafka.topics.populations_topic
    before = kafka.create(name)[name]
    with admin(kafka.cluster) as client:
        client.delete_topics([name])
        wait_until(lambda: name not in client.list_topics(), "the topic to go")
    assert kafka.create(name)[name].topic_id != before.topic_id


def test_a_topic_that_is_not_ours_must_exist(kafka):
    with pytest.raises(FoldwatchError, match="has no topic misspelt"):
        ensure_topics(kafka.cluster, kafka.topics, ["misspelt"])
