import time
from contextlib import closing
from types import SimpleNamespace

import pytest
from kafka.structs import ConsumerGroupMetadata, TopicPartition

from consumers.kafka.clients import admin, consumer
from consumers.kafka.patches import TransactionSteps
from consumers.kafka.transactions import Record, TransactionFailed, Transactions
from tests.support import wait_until


@pytest.fixture
def alerts(kafka):
    kafka.create(kafka.topics.curves_topic, kafka.topics.alerts_topic)
    return kafka.topics.alerts_topic


def holder(kafka, timeout=60):
    return closing(Transactions(kafka.cluster, kafka.group, timeout))


def commit(transactions, kafka, records, offset, **member):
    offsets = {TopicPartition(kafka.topics.curves_topic, 0): offset}
    return transactions.commit(records, offsets, ConsumerGroupMetadata(kafka.group, **member))


def outcome(kafka):
    """The values that a subscriber sees, and the group's offset."""
    values = sorted(record.value for record in kafka.read(kafka.topics.alerts_topic))
    with consumer(kafka.cluster, group_id=kafka.group) as reader:
        return values, reader.committed(TopicPartition(kafka.topics.curves_topic, 0))


def test_records_and_offsets_are_committed_together(kafka, alerts):
    with holder(kafka) as transactions:
        records = [Record(alerts, b"k", b"a", partition=1), Record(alerts, b"k", b"b", [("h", b"v")], partition=1)]
        assert commit(transactions, kafka, records, 5) == {TopicPartition(alerts, 1): 2}
        assert commit(transactions, kafka, [], 6) == {}
        assert transactions.commit([], {}, ConsumerGroupMetadata(kafka.group)) == {}
        ends = commit(transactions, kafka, [Record(alerts, b"%d" % n, b"c") for n in range(9)], 7)
    wait_until(lambda: outcome(kafka) == ([b"a", b"b"] + [b"c"] * 9, 7), "the commit to show")
    assert ends == {TopicPartition(alerts, record.partition): record.offset + 1 for record in kafka.read(alerts)}


@pytest.mark.parametrize("moment", ["before", "_send", "_delivered"])
def test_a_newer_holder_fences_the_older_at_any_moment(kafka, alerts, moment, monkeypatch):
    def take_over():
        with holder(kafka) as newer:
            commit(newer, kafka, [Record(alerts, b"k", b"new")], 2)

    def then_take_over(argument):
        result = step(argument)
        if not taken:
            taken.append(take_over())
        return result

    taken = []
    with holder(kafka) as older:
        if moment == "before":
            take_over()
        else:
            step = getattr(older, moment)
            monkeypatch.setattr(older, moment, then_take_over)
        with pytest.raises(TransactionFailed, match="another producer") as caught:
            commit(older, kafka, [Record(alerts, b"k", b"old")] * 2, 1)
    assert caught.value.fenced
    wait_until(lambda: outcome(kafka) == ([b"new"], 2), "only the newer commit to show")


@pytest.mark.parametrize(
    ("bad", "member", "cause"),
    [([b"x" * 2 * 2**20], {}, "TooLarge"), ([], {"generation_id": 9, "member_id": "evicted"}, "mismatch")],
    ids=["a refused record", "an evicted member"],
)
def test_a_refused_part_undoes_the_whole(kafka, alerts, bad, member, cause):
    with holder(kafka) as transactions:
        commit(transactions, kafka, [Record(alerts, b"k", b"first")], 1)
        with pytest.raises(TransactionFailed, match=cause) as caught:
            commit(transactions, kafka, [Record(alerts, b"k", value) for value in [b"lost", *bad]], 2, **member)
        assert not caught.value.fenced
        with pytest.raises(TransactionFailed, match="has failed"):
            commit(transactions, kafka, [], 3)
    kafka.send(alerts, [(b"k", b"later")])  # it would wait behind a transaction that close had left open
    wait_until(lambda: outcome(kafka) == ([b"first", b"later"], 1), "the abort to show", timeout=30)


def test_a_coordinator_that_never_answers_is_given_up_for_a_new_producer(kafka, alerts, monkeypatch):
    def initialize(steps, original=TransactionSteps.initialize):
        tries.append(steps)
        return original(steps) if len(tries) > 1 else SimpleNamespace(wait=lambda ms: time.sleep(ms / 1000))

    tries = []
    monkeypatch.setattr(TransactionSteps, "initialize", initialize)
    with holder(kafka, timeout=20) as transactions:
        commit(transactions, kafka, [Record(alerts, b"k", b"a")], 1)
    assert tries[0] is not tries[1]
    wait_until(lambda: outcome(kafka) == ([b"a"], 1), "the commit to show")


def test_a_transaction_that_runs_out_is_not_taken_for_fenced(kafka, alerts, monkeypatch):
    def stall(delivery):
        place = delivery.get(60)
        with admin(kafka.cluster) as client:
            wait_until(lambda: "Abort" in str(client.describe_transactions([kafka.group])), "the broker to abort")
        return place

    with holder(kafka, timeout=1) as transactions:
        monkeypatch.setattr(transactions, "_delivered", stall)
        with pytest.raises(TransactionFailed, match="took over 1 s") as caught:
            commit(transactions, kafka, [Record(alerts, b"k", b"late")], 1)
    assert not caught.value.fenced
    assert outcome(kafka) == ([], None)
