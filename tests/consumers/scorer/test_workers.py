"""Workers in one group. Where a test says "at once", the only other way is a session far longer than it waits."""

import random
import shutil
import signal
import time
from collections import Counter

import pytest
from kafka import TopicPartition

from consumers.kafka.clients import admin, consumer
from consumers.kafka.feeder import feed
from consumers.runtime.assignor import Allocation, Subscription, allocate, balance
from consumers.scorer.peers import interval_after
from tests.curves import sawtooth
from tests.faults.evidence import alerts_of, await_audited, await_drained, flags_in, overlap
from tests.faults.fleet import SESSION, Fleet
from tests.faults.traffic import stars
from tests.kafka_support import Kafka
from tests.release.trees import TODAY
from tests.support import wait_until

STARS = 1800
ENDLESS = ("--session-timeout", 300)


@pytest.fixture
def fleet(kafka, tmp_path):
    with Fleet(kafka, tmp_path, session_timeout=30) as fleet:
        yield fleet


@pytest.fixture(scope="module")
def survey():
    return stars(STARS, classes=["CEP"])


@pytest.fixture(scope="module")
def flags_of_one(broker, survey, tmp_path_factory):
    with Fleet(Kafka(broker), tmp_path_factory.mktemp("one"), method="auto", session_timeout=30) as fleet:
        fleet.send(survey)
        alone = fleet.add().start("--until-idle")
        alone.wait()
        return flags_in(alone.export())


def check_merged(workers, flags_of_one):
    exports = [worker.export() for worker in workers]
    rows = [row for export in exports for row in export]
    assert len(rows) == len({row["object_id"] for row in rows}) == STARS
    for export in exports:
        assert len(export) < STARS / 2
        assert max(row["rank"] for row in export) == pytest.approx(STARS, rel=0.02)
    assert overlap(flags_in(rows), flags_of_one) >= 0.9


def test_three_workers_that_drain_a_topic_flag_what_one_does(fleet, survey, flags_of_one):
    fleet.send(survey)
    check_merged(fleet.drain_together(3, "--method", "auto"), flags_of_one)


def test_three_services_flag_what_one_worker_does(fleet, survey, flags_of_one):
    workers = [fleet.add().start("--method", "auto", "--audit-interval", 1, "--audit-cpu", 1) for _ in range(3)]
    fleet.await_sharing(workers)
    fleet.send(survey)
    await_audited(workers, STARS)
    check_merged(workers, flags_of_one)


def test_a_spare_worker_stands_by_and_signals_hand_over_at_once(broker, tmp_path):
    with Fleet(Kafka(broker, partitions=1), tmp_path) as fleet:
        first = fleet.add().start(*ENDLESS, tree=TODAY)
        fleet.await_sharing([first])
        spare = fleet.add().start(*ENDLESS)
        fleet.await_sharing([first, spare])
        fleet.send(stars(50))
        await_drained(fleet.kafka)
        assert "scoring partitions none of 1" in spare.log
        assert spare.export() == []

        first.signal(signal.SIGINT)
        first.wait()
        spare.says("scoring partitions 0 of 1, with 50 curves")
        assert spare.metric("population_size") == 50
        assert "Traceback" not in first.log


def test_sigterm_finishes_the_batch(fleet):
    feed([sawtooth()], fleet.kafka.cluster, fleet.kafka.topics)
    worker = fleet.add()
    worker.arm("scoring", "dawdle")
    worker.start(*ENDLESS).await_trap()
    worker.signal(signal.SIGTERM)
    worker.release()
    worker.wait()
    await_drained(fleet.kafka)
    assert len(worker.export()) == 1
    assert fleet.members == 0


def test_a_newcomer_costs_no_batch_and_a_killed_worker_counts_no_star_twice(fleet):
    fleet.send(stars(300, classes=["CEP"]))
    first = fleet.add().start()
    await_drained(fleet.kafka)
    first.arm("scoring", "dawdle")
    fleet.send(stars(1, classes=["CEP"]))
    first.await_trap()
    second = fleet.add().start()
    wait_until(lambda: fleet.members == 2, "the second to join")
    first.release()
    fleet.await_sharing([first, second])
    await_drained(fleet.kafka)
    # The last curve is forwarded to its home, which may be the newcomer's by then.
    wait_until(lambda: first.metric("curves_total") + second.metric("curves_total") == 301, "each to be scored once")
    assert first.metric("recoveries_total") == 0
    wait_until(lambda: first.metric("population_size") == second.metric("population_size") == 300, "one population")

    second.stop()
    fleet.await_sharing([first])
    first.kill()
    assert [row["rank"] for row in first.export()] == list(range(1, 301))


def test_partitions_move_only_when_their_next_owner_has_caught_up(fleet):
    gentle = ("--standby-over", 0)
    fleet.send(stars(300, classes=["CEP"]))
    first, second = fleet.add().start(*gentle), fleet.add()
    await_drained(fleet.kafka)
    second.arm("standby", "dawdle")
    second.start(*gentle).await_trap()
    fleet.send(stars(320, classes=["CEP"], seed=1))
    await_drained(fleet.kafka)
    assert (first.partitions, second.partitions) == ([0, 1, 2], [])
    second.release()
    fleet.await_sharing([first, second])
    assert first.metric("population_stored") + second.metric("population_stored") == 320
    held = len(first.export())

    second.arm("standby", "dawdle")
    first.signal(signal.SIGTERM)
    second.await_trap()
    fleet.send(stars(340, classes=["CEP"], seed=2))
    first.until(lambda: first.metric("curves_total") > 620, "the worker that is leaving to go on")
    second.release()
    first.wait()
    fleet.await_sharing([second])
    await_drained(fleet.kafka)
    assert [row["rank"] for row in second.export()] == list(range(1, 341))
    assert second.metric("population_size") == 340
    assert len(first.export()) >= held
    assert max(Counter(alert["alert_id"] for alert in alerts_of(fleet.kafka)).values()) == 1


def test_long_work_keeps_the_worker_in_its_group_and_shows_as_lag(fleet):
    fleet.send(stars(1))
    worker = fleet.add()
    worker.arm("scoring", "dawdle")
    worker.start("--session-timeout", SESSION).await_trap()
    long_enough = time.monotonic() + 2 * SESSION + 1  # the poll interval is two sessions
    fleet.send(stars(40))
    waiting = Counter(record.partition for record in fleet.kafka.read(fleet.kafka.topics.curves_topic))
    worker.until(lambda: worker.lags == waiting, "the lag to show")
    time.sleep(max(long_enough - time.monotonic(), 0))
    worker.release()
    worker.until(lambda: worker.metric("curves_total") == 41, "the curves")
    worker.until(lambda: worker.lags == dict.fromkeys(range(3), 0), "the lag to go")
    assert "gave this worker up" not in worker.log


def test_a_stuck_worker_is_unhealthy_and_gives_up_its_partitions(fleet):
    stuck, other = workers = [fleet.add().start("--session-timeout", 2) for _ in range(2)]
    fleet.await_sharing(workers)
    stuck.arm("scoring", "stall")
    fleet.send(stars(40))
    stuck.until(lambda: stuck.get("/healthz") == (503, "the loop has not turned for 600 s\n"), "it to be unhealthy")
    assert not stuck.ready
    fleet.await_sharing([other])
    await_drained(fleet.kafka)
    stuck.release()
    fleet.await_sharing(workers)
    assert stuck.get("/healthz")[0] == 200
    assert stuck.metric("curves_total") + other.metric("curves_total") <= 40


def test_what_retention_took_is_reported(broker, tmp_path):
    kafka = Kafka(broker, partitions=1)
    topic, messages = kafka.topics.curves_topic, stars(60)
    with Fleet(kafka, tmp_path, session_timeout=30) as fleet, admin(kafka.cluster) as client:
        client.create_topics({topic: {"num_partitions": 1}})  # not compacted
        fleet.send(messages[:30])
        worker = fleet.add().start("--until-idle")
        worker.wait()
        client.delete_records({TopicPartition(topic, 0): 10})
        shutil.rmtree(worker.state)
        worker.start().says("with 20 curves")
        assert f"retention has removed offsets 0 to 9 of {topic}/0" in worker.log
        assert [(s.labels["topic"], s.value) for s in worker.samples("missing_messages_total") if s.value] == [
            (topic, 10)
        ]

        worker.arm("scoring", "dawdle")  # and now from under a running worker
        for part in (messages[30:31], messages[31:40], messages[40:]):
            fleet.send(part)
            worker.await_trap()
        client.delete_records({TopicPartition(topic, 0): 55})
        worker.release()
        worker.says(f"to 54 of {topic}/0")
        worker.until(lambda: worker.metric("population_size") + worker.metric("missing_messages_total") == 60, "all")


def test_a_deleted_store_is_rebuilt_with_no_new_alert(fleet):
    fleet.send([*stars(500), (b"bad", b"{"), *stars(100, seed=1)])
    worker = fleet.add().start("--until-idle", "--method", "auto")
    worker.wait()
    alerts, ranking = alerts_of(fleet.kafka), worker.export()
    shutil.rmtree(worker.state)
    worker.start("--until-idle", "--method", "auto").wait()
    assert alerts_of(fleet.kafka) == alerts != []
    assert len(fleet.kafka.read(fleet.kafka.topics.rejects_topic)) == 1
    assert [(row["object_id"], row["flagged"]) for row in worker.export()] == [
        (row["object_id"], row["flagged"]) for row in ranking
    ]


def test_a_topic_made_anew_is_refused(fleet):
    fleet.send(stars(20))
    worker = fleet.add().start()
    worker.until(lambda: worker.metric("curves_total") == 20, "the curves")
    with admin(fleet.kafka.cluster) as client:
        client.delete_topics([fleet.kafka.topics.curves_topic])
    worker.wait(1)
    assert "was made from other topics" in worker.log.splitlines()[-1]
    assert len(worker.export()) == 20


def test_a_join_that_new_metadata_began_is_finished_by_a_later_poll(kafka):
    topic = kafka.topics.curves_topic
    kafka.create(topic)
    with consumer(kafka.cluster, group_id=kafka.group, metadata_max_age_ms=100) as member:

        def assigned(count):
            member.poll(timeout_ms=1)  # shorter than any join
            return len(member.assignment()) == count

        member.subscribe([topic])
        wait_until(lambda: assigned(3), "the first assignment")
        with admin(kafka.cluster) as client:
            client.create_partitions({topic: 5})
        wait_until(lambda: assigned(5), "the second")


def test_a_worker_that_cannot_commit_ends_with_the_cause(fleet):
    with admin(fleet.kafka.cluster) as client:
        narrow = {"num_partitions": 3, "configs": {"max.message.bytes": "100"}}
        client.create_topics({fleet.kafka.topics.rejects_topic: narrow})
    fleet.send([(b"bad", b"{")])
    worker = fleet.add().start()
    worker.wait(1)
    assert "gave up after 10 tries" in worker.log
    assert "MessageSizeTooLarge" in worker.log.splitlines()[-1]


@pytest.mark.parametrize("partitions", [1, 4, 6, 25])
def test_a_balance_is_even_and_moves_no_more_than_it_must(partitions):
    rng, allocations = random.Random(partitions), {"first": list(range(partitions))}
    for newcomer in map(str, range(60)):
        if len(allocations) > 1 and rng.random() < 0.45:
            del allocations[rng.choice(sorted(allocations))]
            after = balance(partitions, allocations)
            assert all(set(allocations[worker]) <= set(after[worker]) for worker in allocations)
        else:
            after = balance(partitions, allocations | {newcomer: []})
            assert all(set(after[worker]) <= set(allocations[worker]) for worker in allocations)
        allocations = after
        assert sorted(partition for allocation in allocations.values() for partition in allocation) == list(
            range(partitions)
        )
        assert max(map(len, allocations.values())) - min(map(len, allocations.values())) <= 1


def test_a_worker_that_returns_gets_its_partitions_back():
    assert balance(6, {"a": [0, 1, 2], "b": [3, 4, 5], "back": [0, 4]}) == {"a": [1, 2], "b": [3, 5], "back": [0, 4]}


def test_a_partition_stays_with_its_server_until_the_next_owner_has_it_in_store():
    def worker(stored, serving=(), leaving=False):
        return Subscription(frozenset(stored), "", frozenset(serving), leaving)

    old, leaver = worker([0, 1], [0, 1]), worker([1], [1], leaving=True)
    assert allocate(2, {"a": old, "b": worker([])}) == {"a": Allocation(2, [0, 1]), "b": Allocation(2, [], [1])}
    assert allocate(2, {"a": old, "b": worker([1])}) == {"a": Allocation(2, [0]), "b": Allocation(2, [1])}
    assert allocate(2, {"a": worker([0]), "b": leaver}) == {
        "a": Allocation(2, [0], [1]),
        "b": Allocation(2, [1], [], True),
    }
    assert allocate(2, {"a": worker([0, 1]), "b": leaver}) == {
        "a": Allocation(2, [0, 1]),
        "b": Allocation(2, [], [], True),
    }
    assert allocate(2, {"b": leaver}) == {"b": Allocation(2, [], [], True)}


@pytest.mark.parametrize("populations", [1, 10, 100])
def test_what_each_worker_reads_does_not_grow_with_the_group(populations):
    def bytes_a_second(partitions, workers):
        own = partitions // workers
        published = own * populations * 11_000
        return workers * published / interval_after(published, own, partitions)

    least = bytes_a_second(6, 2)
    assert least <= 2e6 * 1.001
    for group in [(48, 2), (200, 10), (200, 200), (2000, 100)]:
        assert bytes_a_second(*group) == pytest.approx(least)
