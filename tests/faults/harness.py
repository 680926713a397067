"""Strikes workers and their broker with faults while curves flow.

The seed fixes the messages, the faults, their victims and their delays; the system decides how they interleave.
A fault returns only once it has struck, and leaves the workers running but not yet recovered.
"""

import random
import shutil
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial

from kafka import TopicPartition
from kafka.admin import ConfigResource

from consumers.kafka.clients import consumer
from consumers.kafka.topics import ask_cluster
from consumers.kafka.verdicts import publish_verdicts, standing_verdicts
from consumers.runtime.group import members_of
from streamer.engine.outbox import now
from streamer.messages.verdicts import Verdict
from tests.faults.evidence import gather
from tests.faults.fleet import Fleet
from tests.faults.proxy import Proxy
from tests.faults.traffic import Traffic
from tests.faults.tributaries import Tributaries
from tests.kafka_support import Kafka
from tests.release.trees import LATEST, RELEASE, released
from tests.support import wait_until

PARTITIONS = 4
_MOST_WORKERS = 3
# Many alerts and frequent audits, so that a fault always finds something to spoil.
_BUSY = {"flag_fraction": 0.2, "min_population": 20, "audit_interval": 1, "audit_cpu": 0.05, "standby_over": 0}
_COMPACTING = {"min.compaction.lag.ms": "4000", "segment.ms": "1000", "min.cleanable.dirty.ratio": "0"}
_RESTING = {"min.compaction.lag.ms": "604800000", "segment.ms": "604800000"}

BROKER_PROPERTIES = {"log.cleaner.backoff.ms": "500"}
UPGRADES = {f"upgrade from {commit}": commit for commit in (LATEST, RELEASE)}
COMMIT_STEPS = ("before_kafka", "after_sends", "after_offsets", "after_kafka", "inside_store", "after_store")
CATCH_UP_STEPS = ("replay", "before_changelogs", "changelogs")


def run(broker, folder, faults, seed, workers=2, defect=None, burst=12, tell=lambda fault: None, **settings):
    """Strike with each of `faults`, which are keys of `FAULTS`, and return the evidence. An upgrade must come first.

    `fold` and `search` are in the flow if any fault is theirs.
    """
    kafka = Kafka(broker, PARTITIONS)
    commit = UPGRADES.get(faults[0])
    release, is_first = commit and released(commit), commit == RELEASE  # the first had no search, and a plainer fold
    kafka.create()  # or the release would give each one replica
    with Fleet(kafka, folder, defect, **_BUSY | settings) as fleet, ExitStack() as proxies:
        tributaries = Tributaries(fleet) if TRIBUTARY_FAULTS.keys() & set(faults) else None
        with Traffic(kafka, seed, is_first, tributaries, burst) as traffic:
            crew = [fleet.add().start(tree=release) for _ in range(workers)]
            storm = Storm(broker, fleet, traffic, proxies, seed, crew)
            if tributaries and not is_first:
                tributaries.start(release)
            for fault in faults:
                tell(fault)
                storm.strike(fault)
        if tributaries:
            tributaries.finish()
        return gather(fleet, storm.crew, traffic)


class Storm:
    def __init__(self, broker, fleet, traffic, proxies, seed, crew):
        self._broker, self._fleet, self._traffic, self._proxies = broker, fleet, traffic, proxies
        self._rng, self.crew = random.Random(seed), crew
        self._retired, self._verdicts = [], set()
        self._backup = fleet.folder / "backup.duckdb"

    def strike(self, fault):
        if fault not in TRIBUTARY_FAULTS:  # those may strike while the workers recover
            self._fleet.await_sharing(self.crew)
        FAULTS[fault](self, self._rng.choice(self.crew))

    def kill(self, victim):
        """Then again, at some moment of its recovery."""
        for _ in range(2):
            self._linger()
            assert victim.running, victim.log
            victim.kill()
            victim.start()

    def kill_at(self, victim, step):
        self._die_at(victim, step)
        victim.start()

    def kill_in_catch_up(self, victim, step):
        self._die_at(victim, "after_kafka")  # so that there are curves and alerts to catch up on
        victim.arm(step, "kill")
        victim.start().wait(-signal.SIGKILL)
        victim.start()

    def kill_for_good(self, victim):
        """With a transaction open, which only the broker's timeout can end."""
        others = self._others(victim)
        self._die_at(victim, self._rng.choice(("after_sends", "after_offsets")))
        self._retire(victim)
        self._fleet.await_sharing(others)

    def freeze(self, victim, step=None):
        """Until the others have taken its partitions and moved on in them."""
        others = self._others(victim)
        if step:
            victim.arm(step, "freeze")
            victim.says(f"TRAP: freeze at {step}")
            victim.await_trap()
        else:
            self._linger()
            victim.signal(signal.SIGSTOP)
        self._fleet.await_sharing(others)
        self._await_progress(others[0])
        victim.signal(signal.SIGCONT)

    def join(self, victim):
        """A new worker, or one that comes back with the store that it left with."""
        if len(self.crew) == _MOST_WORKERS:
            self.leave(victim)
        returns = self._retired and self._rng.random() < 0.7
        self.crew.append((self._retired.pop(0) if returns else self._fleet.add()).start())

    def leave(self, victim):
        self._others(victim)
        victim.signal(self._rng.choice((signal.SIGTERM, signal.SIGINT)))
        victim.wait()
        self._retire(victim)

    def delete_store(self, victim):
        self._die_at(victim, "after_store")
        shutil.rmtree(victim.state)
        victim.start()

    def restore_backup(self, victim):
        """It is any worker's, so it may well hold other partitions."""
        self._fleet.command("backup", "--state", self._rng.choice(self.crew).state, "--out", self._backup)
        self._await_progress(victim)
        self._die_at(victim, "after_store")
        shutil.rmtree(victim.state)
        self._fleet.command("restore", self._backup, "--state", victim.state)
        victim.start()

    def fill_disk(self, victim):
        victim.arm(self._rng.choice(("after_kafka", "inside_store")), "fill_disk")
        victim.wait(1)
        last_words = victim.log.splitlines()[-1]
        cause = "the disk is full" if "stars.forecasts" in last_words else "File too large"
        assert last_words.startswith("foldwatch run: ") and cause in last_words, victim.log
        victim.start()

    def add_partition(self, victim):
        """And kill a worker as it moves its curves."""
        victim.arm("move", "kill")
        self._fleet.add_partitions(1)
        victim.until(lambda: not victim.trap.exists() or self._fleet.is_shared_by(self.crew), "the move")
        if victim.disarm():
            return
        victim.wait(-signal.SIGKILL)
        victim.start()

    def cut_off(self, victim):
        """In the middle of a transaction, until the others have moved on. Then all that was held back arrives."""
        others = self._others(victim)
        proxy = Proxy(self._broker.bootstrap)
        self._proxies.callback(proxy.close)
        victim.stop()
        victim.start(proxy=proxy)
        self._fleet.await_sharing(self.crew)
        with self._paused_at(victim, COMMIT_STEPS[:3]):
            proxy.flowing.clear()
        self._fleet.await_sharing(others)
        self._await_progress(others[0])
        proxy.flowing.set()

    def compact(self, victim):
        """Until Kafka has removed curves; then a worker must rebuild from what is left."""
        kafka, tape = self._fleet.kafka, self._fleet.tape
        topics = [kafka.topics.of(role) for role in ("curves", "alerts", "shortlist", "events")]

        def configure(configs):
            tape.record()
            resources = [ConfigResource("TOPIC", topic, configs) for topic in topics]
            ask_cluster(kafka.cluster, "set compaction", lambda client: client.alter_configs(resources))

        def missing():
            taped = {(record.partition, record.offset) for record in tape.records[topics[0]]}
            return len(taped - {(record.partition, record.offset) for record in kafka.read(topics[0])})

        tape.record()
        before = missing()
        configure(_COMPACTING)
        wait_until(lambda: tape.record() or missing() > before, "compaction")
        configure(_RESTING)
        self.delete_store(victim)

    def upgrade(self, _):
        """Each process of the release is stopped or killed, and today's code goes on from its store."""
        kafka, services = self._fleet.kafka, list(self._fleet.workers)
        for worker in self.crew:
            self._await_progress(worker)
        if self._traffic.tributaries and not self._traffic.released:
            self._traffic.tributaries.await_results()
        for service in services:
            service.signal(self._rng.choice((signal.SIGTERM, signal.SIGKILL)))
        wait_until(lambda: not any(service.running for service in services), "the release to end")
        with consumer(kafka.cluster, group_id=kafka.group) as client:
            for number in range(kafka.topics.partitions):
                self._fleet.upgraded_at[number] = (
                    client.committed(TopicPartition(kafka.topics.curves_topic, number)) or 0
                )
        self._traffic.released, self._fleet.upgraded_on = False, now()
        for service in services:
            service.start()

    def delete_verdicts(self, _):
        """Once the workers have one more, which is then nowhere but in their stores."""
        kafka, verdict = self._fleet.kafka, Verdict(object_id=f"judged-{len(self._verdicts)}", verdict="boring")
        self._verdicts.add(verdict.key)
        publish_verdicts([verdict], kafka.cluster, kafka.topics.verdicts_topic)
        for worker in self.crew:
            worker.until(lambda worker=worker: worker.metric("verdicts") == len(self._verdicts), "the verdict")
            self._await_progress(worker)
        self.delete_topic(self.crew[0], "verdicts")
        wait_until(lambda: standing_verdicts(kafka.cluster, kafka.topics).keys() == self._verdicts, "the verdicts")

    def delete_topic(self, victim, role):
        """One that holds no part of the record. Whoever needs it makes it anew."""
        before = victim.metric("recoveries_total")
        self._fleet.kafka.delete(self._fleet.kafka.topics.of(role))
        victim.until(lambda: victim.metric("recoveries_total") > before, "it to notice")

    def delete_changelog(self, _):
        kafka, fold = self._fleet.kafka, self._traffic.tributaries.fold
        fold.until(lambda: fold.ready and kafka.read(kafka.topics.changelog), "a changelog")
        copies = fold.log.count("copying the history")
        kafka.delete(kafka.topics.changelog)
        fold.until(lambda: fold.log.count("copying the history") > copies and fold.ready, "it to fill another")

    def export_at_start(self, victim):
        """Each wants the store to itself."""
        victim.kill()
        with ThreadPoolExecutor(1) as pool:
            exported = pool.submit(victim.export)
            time.sleep(self._rng.uniform(0, 0.2))
            victim.start()
        exported.result()

    def kill_tributary(self, _, name, lose_disk):
        service = getattr(self._traffic.tributaries, name)
        service.until(lambda: service.ready, "it to be ready")
        self._linger()
        service.kill()
        if lose_disk:
            shutil.rmtree(service.state)
        service.start()

    def kill_in_standby(self, victim):
        """A new worker, as it catches up on partitions that the others still serve."""
        if len(self.crew) == _MOST_WORKERS:
            self.leave(victim)
            self._fleet.await_sharing(self.crew)
        self.crew.append(newcomer := self._fleet.add())
        newcomer.arm("standby", "kill")
        newcomer.start().wait(-signal.SIGKILL)
        newcomer.start()

    def kill_node(self, victim, find):
        """The broker that `find` names, in the middle of the victim's transaction, until the victim has gone on."""
        kafka = self._fleet.kafka
        node = self._broker.nodes[ask_cluster(kafka.cluster, "find a broker", partial(find, kafka, victim)) - 1]
        with self._paused_at(victim, COMMIT_STEPS[1:3]):
            node.kill()
        self._await_progress(victim)
        self._revive()

    def roll(self, _):
        for node in self._broker.nodes:
            node.stop()
            self._revive()

    def _revive(self):
        """Start the brokers that are down, and wait until every replica has caught up."""

        def in_sync(client):
            partitions = [partition for topic in client.describe_topics() for partition in topic["partitions"]]
            return all(len(partition["isr_nodes"]) == len(partition["replica_nodes"]) for partition in partitions)

        self._broker.start()
        wait_until(lambda: ask_cluster(self._fleet.kafka.cluster, "see the replicas", in_sync), "the replicas")

    def restart_broker(self, victim, how):
        self._end_broker(victim, how)
        self._broker.start()

    def start_without_broker(self, victim):
        self._end_broker(victim, "kill")
        victim.kill()
        victim.start().until(lambda: "connecting to Kafka" in victim.get("/readyz")[1], "it to look for the broker")
        self._broker.start()

    def _end_broker(self, victim, how):
        """In the middle of the victim's transaction."""
        with self._paused_at(victim, COMMIT_STEPS[1:3]):
            getattr(self._broker, how)()

    @contextmanager
    def _paused_at(self, victim, steps):
        victim.arm(self._rng.choice(steps), "dawdle")
        victim.await_trap()
        yield
        victim.release()

    def _die_at(self, victim, step):
        victim.arm(step, "kill")
        victim.await_trap()
        victim.wait(-signal.SIGKILL)

    def _others(self, victim):
        """The rest of the crew, which gains a worker if there is none."""
        if self.crew == [victim]:
            self.join(victim)
            self._fleet.await_sharing(self.crew)
        return [worker for worker in self.crew if worker is not victim]

    def _retire(self, worker):
        self.crew.remove(worker)
        self._retired.append(worker)

    def _await_progress(self, worker):
        before = worker.metric("curves_total")
        worker.until(lambda: worker.metric("curves_total") > before, "more curves to be scored")

    def _linger(self):
        time.sleep(self._rng.uniform(0, 1))


def _leader(kafka, victim, client):
    partitions = client.describe_topics([kafka.topics.curves_topic])[0]["partitions"]
    return next(part["leader_id"] for part in partitions if part["partition_index"] in victim.partitions)


def _transaction_coordinator(kafka, victim, client):
    (member,) = (member for member in members_of(client, kafka.group) if member.partitions == set(victim.partitions))
    (described,) = client.describe_transactions([f"{kafka.group}.{member.name}"]).values()
    return described.coordinator_id


WORKER_FAULTS = {
    "kill at random": Storm.kill,
    **{f"kill at {step}": partial(Storm.kill_at, step=step) for step in (*COMMIT_STEPS, "audit")},
    **{f"kill at {step}": partial(Storm.kill_in_catch_up, step=step) for step in CATCH_UP_STEPS},
    "kill for good": Storm.kill_for_good,
    "freeze at random": Storm.freeze,
    **{f"freeze at {step}": partial(Storm.freeze, step=step) for step in COMMIT_STEPS[:4]},
    "join": Storm.join,
    "leave": Storm.leave,
    "kill at standby": Storm.kill_in_standby,
    "partition added": Storm.add_partition,
    "store deleted": Storm.delete_store,
    "store restored": Storm.restore_backup,
    "disk full": Storm.fill_disk,
    "cut off": Storm.cut_off,
    "compaction": Storm.compact,
    "verdicts topic deleted": Storm.delete_verdicts,
    "populations topic deleted": partial(Storm.delete_topic, role="populations"),
    "export at start": Storm.export_at_start,
    **dict.fromkeys(UPGRADES, Storm.upgrade),
}
TRIBUTARY_FAULTS = {
    f"{name} {what}": partial(Storm.kill_tributary, name=name, lose_disk=lose_disk)
    for name in ("fold", "search")
    for what, lose_disk in (("killed", False), ("loses its disk", True))
} | {"fold's changelog deleted": Storm.delete_changelog}
LONE_BROKER_FAULTS = {
    "broker restarted": partial(Storm.restart_broker, how="stop"),
    "broker killed": partial(Storm.restart_broker, how="kill"),
    "broker absent at start": Storm.start_without_broker,
}
CLUSTER_FAULTS = {
    "leader killed": partial(Storm.kill_node, find=_leader),
    "transaction coordinator killed": partial(Storm.kill_node, find=_transaction_coordinator),
    "rolling restart": Storm.roll,
}
FAULTS = WORKER_FAULTS | TRIBUTARY_FAULTS | LONE_BROKER_FAULTS | CLUSTER_FAULTS
