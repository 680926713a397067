"""A transactional worker: it stays connected to Kafka, and runs a task for each assignment that its group gives it."""

import hashlib
import json
import logging
import socket
import threading
import time
from functools import partial
from typing import Any

from kafka import errors

from consumers.kafka.errors import BrokerUnreachable, explain
from consumers.kafka.settings import Cluster, Topics
from consumers.kafka.transactions import TransactionFailed
from consumers.runtime.membership import Assignment, GroupOccupied
from consumers.runtime.processor import Processor
from consumers.runtime.rescue import rescue
from consumers.runtime.settings import Consuming
from consumers.runtime.shutdown import unless_stopped
from consumers.runtime.task import Task, TopicChanged
from consumers.runtime.worker_clients import WorkerClients
from streamer.errors import FoldwatchError

log = logging.getLogger(__name__)

_NO_BROKER = (BrokerUnreachable, TransactionFailed, errors.RetriableError)
_PASSING = (*_NO_BROKER, TopicChanged, errors.OffsetOutOfRangeError, errors.LogTruncationError)
_MOST_SETBACKS = 10  # at the same offsets, each soon after the last
_SOON = 1800.0  # seconds
_KNOCK_EVERY = 2.0


class Worker:
    def __init__(
        self, processor: Processor[Any], cluster: Cluster, topics: Topics, consuming: Consuming, url: str = ""
    ) -> None:
        """`url` is where others can ask this worker for its part of the whole."""
        self._url = url
        self._processor, self._cluster, self._topics, self._consuming = processor, cluster, topics, consuming
        self._store, self._health = processor.store, processor.metrics.health
        # The same after a crash, and after the loss of the store: a restart then takes its own place at once.
        home = f"{socket.gethostname()}:{self._store.path.resolve()}"
        self._name = "worker-" + hashlib.sha256(home.encode(errors="replace")).hexdigest()[:16]
        self._clients: WorkerClients | None = None
        self._task: Task | None = None
        self._ahead_of_store = self._retiring = False
        self._setbacks = _Setbacks()
        self.partitions: frozenset[int] = frozenset()
        processor.metrics.watch_lag(processor.topology.source, self._lags)
        self._health.also_needs = self._why_no_broker

    def run(self, stop: threading.Event, until_idle: bool = False) -> None:
        """Work until `stop` is set, or with `until_idle` until the stream is drained and finished.

        A service outwaits a broker that is away. A run that is meant to end gives up on one that it cannot reach.
        """
        halt = threading.Event()
        threading.Thread(target=self._retire_on, args=(stop, halt), name="retirement", daemon=True).start()
        try:
            self._run(halt, until_idle)
        finally:
            halt.set()

    def _retire_on(self, stop: threading.Event, halt: threading.Event) -> None:
        """A worker that is told to stop goes on until the others are ready for its partitions, if that is of use."""
        while not stop.wait(0.1):
            if halt.is_set():
                return
        if (clients := self._clients) and not clients.lag_monitor.silence and clients.membership.retire():
            log.info("stopping as soon as the other workers have caught up; a second signal ends it at once")
            self._retiring = True
            halt.wait(self._consuming.handover_timeout)
        halt.set()

    def _run(self, stop: threading.Event, until_idle: bool) -> None:
        while clients := self._connect(stop, patient=not until_idle):
            self._clients, leave = clients, True
            try:
                drained = self._work(clients, stop, until_idle)
                # Leaving would hand these partitions to workers that are about to finish too.
                leave = not drained or len(self.partitions) == clients.partitions
                return
            except GroupOccupied as error:
                self._health.waiting_for, leave = str(error), False
                log.warning("%s", error)
                stop.wait(_KNOCK_EVERY)
            except _PASSING as error:
                self._recover_from(error)
                if self._retiring:
                    return
                leave = stop.is_set()
            except errors.KafkaError as error:
                raise explain(error, self._cluster, "go on") from error
            finally:
                clients.close(leave)

    def _connect(self, stop: threading.Event, patient: bool) -> WorkerClients | None:
        health, stored = self._health, set(self._store.checkpoint().held)
        health.waiting_for = f"connecting to Kafka at {self._cluster.bootstrap}"
        connect = partial(
            WorkerClients,
            self._cluster,
            self._topics,
            self._processor.topology,
            self._consuming,
            self._name,
            stored,
            self._url,
            health,
        )
        deadline = time.monotonic() + self._cluster.broker_timeout
        while not stop.is_set():
            health.beat()
            try:
                return unless_stopped(connect, stop, health.beat)
            except _NO_BROKER as error:
                if not patient and time.monotonic() + 1 > deadline:
                    raise explain(error, self._cluster, "connect") from error
                log.warning("%s; trying again", error)
                stop.wait(1)
        return None

    def _recover_from(self, error: Exception) -> None:
        self._health.waiting_for = f"recovering: {error}"
        # Two workers of one name would fence each other for ever, each of them getting a little further.
        fenced = isinstance(error, TransactionFailed) and error.fenced
        if self._setbacks.count(None if fenced else self._store.checkpoint().source) >= _MOST_SETBACKS:
            raise FoldwatchError(f"gave up after {_MOST_SETBACKS} tries: {error}") from error
        log.warning("%s; going back to what is committed", error)
        self._processor.metrics.recoveries.inc()

    def _work(self, clients: WorkerClients, stop: threading.Event, until_idle: bool) -> bool:
        """Returns whether the stream was drained, rather than the worker stopped."""
        self._check_topics(clients)
        while assignment := self._await_assignment(clients, stop):
            if assignment.provisional and not assignment.partitions:  # its store stays whole, for its return
                break
            with clients.membership.working():
                if self._run_task(clients, assignment, stop, until_idle):
                    return True
        own = self._store.checkpoint().source
        if len(own) < clients.partitions and not clients.lag_monitor.silence:  # other workers will take these over
            rescue(clients, self._processor, own, dropping=False)
        return False

    def _await_assignment(self, clients: WorkerClients, stop: threading.Event) -> Assignment | None:
        self._health.waiting_for = f"joining the group {self._consuming.group}"
        deadline = time.monotonic() + 2 * clients.patience
        while not stop.wait(0.02):
            self._health.beat()
            if assignment := clients.membership.assignment:
                return assignment
            if time.monotonic() > deadline:
                raise BrokerUnreachable(f"Kafka at {self._cluster.bootstrap} has not let this worker join its group")
        return None

    def _run_task(
        self, clients: WorkerClients, assignment: Assignment, stop: threading.Event, until_idle: bool
    ) -> bool:
        standby = self._task.standby if self._task else None
        same = assignment.partitions == self.partitions and not self._ahead_of_store
        self.partitions, self._task = assignment.partitions, None
        if not (standby and same and standby.offsets.keys() == assignment.standby):
            given_up = self._store.checkpoint().source.keys() - assignment.partitions
            rescue(clients, self._processor, given_up, dropping=True)
            # Memory has seen nothing of the partitions that were followed.
            if self._store.keep_only(assignment.partitions) or self._ahead_of_store or standby:
                self._health.waiting_for = "loading the store"
                self._processor.reload()
            standby = None
        self._task, self._ahead_of_store = Task(clients, assignment, self._processor, stop, standby), True
        drained = self._task.run(until_idle)
        self._ahead_of_store = self._processor.suspend()
        return drained

    def _check_topics(self, clients: WorkerClients) -> None:
        """A store's offsets mean nothing in a topic of the same name on another cluster, or made anew."""
        store, ids = self._store, list(clients.topic_ids.values())
        known = json.loads(store.fact("topics") or "[]")
        if not set(known) <= set(ids):  # a later release may have more changelogs
            if not store.is_empty:
                new = ", ".join(name for name, topic_id in clients.topic_ids.items() if topic_id not in known)
                raise FoldwatchError(
                    f"{store.path} was made from other topics than the {new} now at {self._cluster.bootstrap}: they "
                    "were deleted, or this is another cluster. Start with a new --state; this one stays readable"
                )
            self._ahead_of_store |= store.keep_only(())
        store.set_fact("topics", json.dumps(ids))

    def _lags(self) -> dict[int, int]:
        clients, task = self._clients, self._task
        return clients.lag_monitor.lags(task.committed) if clients and task else {}

    def _why_no_broker(self) -> str | None:
        silence = self._clients.lag_monitor.silence if self._clients else 0
        return f"Kafka at {self._cluster.bootstrap} has not answered for {silence:.0f} s" if silence else None


class _Setbacks:
    """Tells a worker that is stuck from one that meets a fault now and then."""

    def __init__(self) -> None:
        self._place: object = None
        self._time, self._count = 0.0, 0

    def count(self, place: object) -> int:
        """Note one more, and return how many in a row came at this place."""
        now = time.monotonic()
        again = place == self._place and now - self._time < _SOON
        self._place, self._time, self._count = place, now, self._count + 1 if again else 1
        return self._count
