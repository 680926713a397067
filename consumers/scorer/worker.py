"""One worker: it stays linked to Kafka, and works a shift under each lease that the group gives it."""

import hashlib
import json
import logging
import socket
import threading
import time
from contextlib import closing

from kafka import errors

from consumers.kafka.errors import BrokerUnreachable, explain
from consumers.kafka.settings import Cluster, Topics
from consumers.kafka.transactions import TransactionFailed
from consumers.scorer.link import Link
from consumers.scorer.lookout import Lookout
from consumers.scorer.membership import Lease
from consumers.scorer.scorer import Scorer
from consumers.scorer.settings import Consuming
from consumers.scorer.shift import Shift
from consumers.shutdown import unless_stopped
from streamer.errors import FoldwatchError
from streamer.store.database import read_fact, transaction, write_fact

log = logging.getLogger(__name__)

_PASSING = (BrokerUnreachable, TransactionFailed, errors.RetriableError, errors.OffsetOutOfRangeError, errors.Cancelled)
_MOST_FAILURES = 10  # in a row, with the broker there and nothing committed between them


class Worker:
    def __init__(self, scorer: Scorer, cluster: Cluster, topics: Topics, consuming: Consuming) -> None:
        self._scorer, self._cluster, self._topics, self._consuming = scorer, cluster, topics, consuming
        # The same after a crash, and after the loss of the store: a restart then takes its own place at once.
        home = f"{socket.gethostname()}:{scorer.store.path.resolve()}"
        self._name = "worker-" + hashlib.sha256(home.encode(errors="replace")).hexdigest()[:16]
        self._lookout: Lookout | None = None
        self._shift: Shift | None = None
        self._ahead_of_store = False
        self.partitions: frozenset[int] = frozenset()
        self.topic_partitions = 0
        scorer.metrics.watch_lag(topics.curves_topic, self._lags)
        scorer.health.also_needs = self._why_no_broker

    def run(self, stop: threading.Event, until_idle: bool = False) -> None:
        """Work until `stop` is set, or with `until_idle` until the stream is drained and audited.

        A service outwaits a broker that is away. A run that is meant to end gives up on one that it cannot reach.
        """
        failures, progress = 0, None
        while not stop.is_set():
            if (link := self._connect(stop, patient=not until_idle or progress is not None)) is None:
                if until_idle and (failures := failures + 1) >= 3:
                    raise BrokerUnreachable(f"Kafka at {self._cluster.bootstrap} went away, and has not come back")
                continue
            try:
                with closing(link):
                    return self._work(link, stop, until_idle)
            except _PASSING as error:
                positions = self._scorer.store.positions()
                failures, progress = failures + 1 if positions == progress else 1, positions
                if failures >= _MOST_FAILURES:
                    raise FoldwatchError(f"gave up after {failures} tries: {error}") from error
                log.warning("%s; going back to what is committed", error)
                self._scorer.metrics.recoveries.inc()
            except errors.KafkaError as error:
                raise explain(error, self._cluster, "go on") from error
        return None

    def _connect(self, stop: threading.Event, patient: bool) -> Link | None:
        health = self._scorer.health
        health.beat()
        health.waiting_for = f"connecting to Kafka at {self._cluster.bootstrap}"
        try:
            return unless_stopped(
                lambda: Link(self._cluster, self._topics, self._consuming, self._name, health), stop, health.beat
            )
        except (BrokerUnreachable, TransactionFailed) as error:
            if not patient:
                raise
            log.warning("%s; trying again", error)
            stop.wait(1)
            return None

    def _work(self, link: Link, stop: threading.Event, until_idle: bool) -> None:
        self._check_topics(link)
        self.topic_partitions = link.partitions
        with closing(Lookout(self._cluster, self._topics.curves_topic, link.partitions)) as self._lookout:
            while lease := self._await_lease(link, stop):
                if self._work_shift(link, lease, stop, until_idle):
                    # Leaving would hand these stars to workers that are about to finish too.
                    link.leave = len(lease.partitions) == link.partitions
                    return
        link.leave = True

    def _await_lease(self, link: Link, stop: threading.Event) -> Lease | None:
        self._scorer.health.waiting_for = f"joining the group {self._consuming.group}"
        deadline = time.monotonic() + 2 * link.patience
        while not stop.wait(0.02):
            self._scorer.health.beat()
            if lease := link.membership.lease:
                return lease
            if time.monotonic() > deadline:
                raise BrokerUnreachable(f"the group {self._consuming.group} gave this worker no partitions")
        return None

    def _work_shift(self, link: Link, lease: Lease, stop: threading.Event, until_idle: bool) -> bool:
        scorer = self._scorer
        link.refresh_partitions()
        if scorer.store.keep_only(lease.partitions) or self._ahead_of_store:
            scorer.health.waiting_for = "loading the store"
            scorer.reload()
        self.partitions, self.topic_partitions = lease.partitions, link.partitions
        self._shift, self._ahead_of_store = Shift(link, lease, scorer, stop), True
        drained = self._shift.work(until_idle)
        self._ahead_of_store = scorer.store.has_changes
        return drained

    def _check_topics(self, link: Link) -> None:
        """A store's offsets mean nothing in a topic of the same name on another cluster, or made anew."""
        store = self._scorer.store
        ids = json.dumps(list(link.topic_ids.values()))
        if read_fact(store.connection, "topics") not in (None, ids) and store.next_serial:
            raise FoldwatchError(
                f"{store.path} was made from other topics than the {' and '.join(link.topic_ids)} now at "
                f"{self._cluster.bootstrap}. Give this cluster a new --state; `foldwatch export` still reads this one"
            )
        if read_fact(store.connection, "topics") != ids:
            store.keep_only(())
            with transaction(store.connection):
                write_fact(store.connection, "topics", ids)

    def _lags(self) -> dict[int, int]:
        return self._lookout.lags(self._shift.committed) if self._lookout and self._shift else {}

    def _why_no_broker(self) -> str | None:
        silence = self._lookout.silence if self._lookout else 0
        return f"Kafka at {self._cluster.bootstrap} has not answered for {silence:.0f} s" if silence else None
