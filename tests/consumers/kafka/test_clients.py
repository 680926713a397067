import gc
import socket
import threading
import weakref
from dataclasses import replace

import pytest
from kafka import TopicPartition

from consumers.kafka import clients
from consumers.kafka.clients import BrokerUnreachable, Publisher, admin, consumer, producer
from consumers.kafka.errors import explained
from consumers.kafka.reading import start_at
from consumers.kafka.settings import Cluster
from streamer.errors import FoldwatchError
from streamer.messages.curves import MAX_MESSAGE_BYTES
from tests.support import wait_until


@pytest.mark.parametrize(
    ("connect", "listening", "tls", "cause"),
    [(consumer, False, False, "refused"), (producer, True, False, "timed out"), (admin, True, True, "timed out")],
)
def test_an_absent_or_silent_broker_is_named_and_no_thread_stays(connect, listening, tls, cause):
    before = set(threading.enumerate())
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        if listening:
            server.listen()
        address = f"127.0.0.1:{server.getsockname()[1]}"
        with pytest.raises(BrokerUnreachable, match=f"{address} in 1 s: .*{cause}"):
            connect(Cluster(bootstrap=address, broker_timeout=1, tls=tls))
    assert set(threading.enumerate()) <= before


def test_the_largest_message_makes_the_round_trip(kafka):
    messages = [(b"star", b"small"), (b"star", bytes(range(256)) * (MAX_MESSAGE_BYTES // 256)), (b"star", b"after")]
    kafka.send(kafka.topics.curves_topic, messages)
    assert [(record.key, record.value) for record in kafka.read(kafka.topics.curves_topic)] == messages


def test_the_publisher_keeps_order_and_headers_within_its_bound(kafka, monkeypatch):
    monkeypatch.setattr(clients, "_MAX_UNACKNOWLEDGED_BYTES", 100_000)
    kafka.create("bounded" + kafka.group)
    with Publisher(kafka.cluster) as publisher:
        for number in range(100):
            publisher.send("bounded" + kafka.group, b"star", b"x" * 10_000, [("number", b"%d" % number)])
            assert sum(not delivery.is_done for delivery, *_ in publisher._pending) <= 11
    assert [int(record.headers[0][1]) for record in kafka.read("bounded" + kafka.group)] == list(range(100))


@pytest.mark.parametrize("size", [2 * 2**20, 10 * 2**20], ids=["for the topic", "for the client"])
def test_a_message_that_is_too_large_is_an_error(kafka, size):
    topic = kafka.topics.rejects_topic
    kafka.create(topic)
    with pytest.raises(FoldwatchError, match=f"write to {topic}.*TooLarge"), Publisher(kafka.cluster) as publisher:
        publisher.send(topic, b"key", b"x" * size)


def test_publishing_creates_no_topic(kafka):
    with Publisher(replace(kafka.cluster, broker_timeout=2)) as publisher:  # noqa: SIM117
        with pytest.raises(BrokerUnreachable, match="has no topic absent"):
            publisher.send("absent", b"key", b"value")


def test_consumers_that_poll_briefly_join_once(kafka):
    """kafka-python throws away a join that ended between two polls, and starts another."""
    kafka.create(kafka.topics.curves_topic)
    with consumer(kafka.cluster, group_id=kafka.group, heartbeat_interval_ms=100) as member:
        member.subscribe([kafka.topics.curves_topic])
        wait_until(lambda: member.poll(timeout_ms=1) or member.assignment(), "an assignment", timeout=30)
        assert len(member.assignment()) == 3
        first = member.group_metadata().generation_id
        assert first <= 2  # one more if it joined before it knew the topic
        with consumer(kafka.cluster, group_id=kafka.group) as second:
            second.subscribe([kafka.topics.curves_topic])

            def shares():
                return sorted(len(one.poll(timeout_ms=1) or one.assignment()) for one in (member, second))

            wait_until(lambda: shares() == [1, 2], "the two to share the partitions", timeout=30)
            assert second.group_metadata().generation_id == first + 1


def test_a_rejoin_for_new_metadata_that_ends_between_two_polls_is_taken_up(kafka):
    """The join itself removes the reason for it, so kafka-python would never look at its result."""
    kafka.create(kafka.topics.curves_topic)
    with consumer(kafka.cluster, group_id=kafka.group) as member:
        member.subscribe([kafka.topics.curves_topic])
        wait_until(lambda: member.poll(timeout_ms=1) or member.assignment(), "an assignment", timeout=30)
        coordinator, before = member._coordinator, member.group_metadata().generation_id
        coordinator._assignment_snapshot = {}  # as if it had dealt the partitions before it knew the topic
        member.poll(timeout_ms=0)
        wait_until(lambda: coordinator._join_task and coordinator._join_task.is_done, "the join", timeout=30)
        wait_until(
            lambda: member.poll(timeout_ms=1) or coordinator.generation_if_stable(), "a stable group", timeout=30
        )
        assert member.group_metadata().generation_id == before + 1


def test_a_leader_that_has_just_gone_is_an_outage_that_may_pass(kafka):
    with admin(kafka.cluster) as client, pytest.raises(BrokerUnreachable), explained(kafka.cluster, "ask"):
        client._manager.get_connection(-1)


def test_an_empty_poll_does_not_keep_its_callers_batch(kafka):
    def turn():
        batch = {"a long curve"}
        assert not reader.poll(20)
        return weakref.ref(batch)

    kafka.create(topic := kafka.topics.curves_topic)
    with consumer(kafka.cluster) as reader:
        start_at(reader, {TopicPartition(topic, 0): 0})
        gc.disable()
        try:
            assert [batch() for batch in [turn() for _ in range(10)]] == [None] * 10
        finally:
            gc.enable()
