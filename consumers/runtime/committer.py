"""The commit order: first Kafka, then DuckDB, so that the store may lag the record but never leads it."""

import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from kafka import TopicPartition

from consumers.kafka.errors import BrokerUnreachable
from consumers.runtime.membership import Assignment
from consumers.runtime.processor import Processor, Turn
from consumers.runtime.saver import MOST_BYTES, Saver
from consumers.runtime.shutdown import unless_stopped
from consumers.runtime.worker_clients import WorkerClients
from streamer.store.worker_store import Checkpoint

MOST_RECORDS = 5000  # of an overflow in one transaction, which must end within its timeout


class Committer:
    """Publishes one turn, on a thread of its own, while the next is being processed, and passes it on to `saver`."""

    def __init__(
        self, clients: WorkerClients, assignment: Assignment, processor: Processor[Any], stop: threading.Event
    ) -> None:
        self._clients, self._group, self._processor, self._stop = clients, assignment.group, processor, stop
        self._pool = ThreadPoolExecutor(1, "committer")
        self._pending: Future[None] | None = None
        self._given_up = threading.Event()
        self.saver = Saver(processor)
        self._published = self.saver.checkpoint

    def submit(self, turn: Turn[Any], offsets: dict[int, int], size: int = MOST_BYTES) -> None:
        """`offsets` are the next to read, in every assigned partition. `size` is that of its input, in bytes."""
        self._await_publication()
        self._pending = self._pool.submit(self._commit, turn, offsets, size)

    def save_standby(self, changes: object, offsets: dict[int, int]) -> None:
        """Write what was replayed of standby partitions. Kafka has it already."""
        self._await_publication()
        self._published = self._published._replace(standby=dict(offsets))
        self.saver.add(changes, self._published, MOST_BYTES)

    def wait(self) -> None:
        """Until the last turn is published and saved; raises if it was not."""
        self._await_publication()
        self.saver.wait()

    def check(self) -> None:
        if self._pending and self._pending.done():
            self._await_publication()
        self.saver.check()

    def close(self) -> None:
        self._pool.shutdown()
        self.saver.close()

    def _await_publication(self) -> None:
        if self._pending:
            self._pending.result()

    def _commit(self, turn: Turn[Any], offsets: dict[int, int], size: int) -> None:
        metrics = self._processor.metrics
        with metrics.stage("publish"):
            written = unless_stopped(lambda: self._publish(turn, offsets), self._given_up, self._give_up_if_hopeless)
        if written is None:  # the next start finds out whether it went through
            raise BrokerUnreachable("Kafka did not answer in time for the last batch")
        for timestamp in turn.timestamps:
            metrics.latency.observe(max(time.time() - timestamp / 1000, 0))
        if turn.changes:
            self._processor.published(turn.changes)
        self._save(turn, offsets, written, size)

    def _give_up_if_hopeless(self) -> None:
        if self._stop.is_set() and self._clients.lag_monitor.silence:
            self._given_up.set()

    def _publish(self, turn: Turn[Any], offsets: dict[int, int]) -> dict[TopicPartition, int]:
        """Every transaction carries the offsets, moved or not: that is how the broker fences an old assignment."""
        commit, places = self._clients.transactions.commit, {self._clients.source(p): at for p, at in offsets.items()}
        written = commit(turn.records, places, self._group, turn.metadata)
        for start in range(0, len(turn.overflow), MOST_RECORDS):
            written |= commit(turn.overflow[start : start + MOST_RECORDS], places, self._group, turn.metadata)
        return written

    def _save(self, turn: Turn[Any], offsets: dict[int, int], written: dict[TopicPartition, int], size: int) -> None:
        changelogs = {place: written.get(place, offset) for place, offset in self._published.changelogs.items()}
        self._published = Checkpoint(offsets, changelogs, self._published.standby)
        size += sum(len(record.value or b"") for record in (*turn.records, *turn.overflow))
        self.saver.add(turn.changes, self._published, size)
