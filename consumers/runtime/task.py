"""Restores the state of the assigned partitions, and then processes them until the next rebalance."""

import logging
import threading
from collections.abc import Iterator
from contextlib import closing, suppress
from typing import Any

from consumers.kafka.patches import position
from consumers.kafka.reading import poll, start_at
from consumers.runtime.committer import Committer
from consumers.runtime.group import listed
from consumers.runtime.membership import Assignment
from consumers.runtime.processor import Context, Processor, Turn
from consumers.runtime.restorer import Restorer
from consumers.runtime.standby import Standby
from consumers.runtime.worker_clients import WorkerClients
from streamer.errors import FoldwatchError

log = logging.getLogger(__name__)

_WAIT_MS = 100


class TopicChanged(FoldwatchError):
    """What the clients know of a topic holds no longer."""


class _Interrupted(Exception):
    """The assignment has ended, or the worker was told to stop."""


class Task:
    def __init__(
        self,
        clients: WorkerClients,
        assignment: Assignment,
        processor: Processor[Any],
        stop: threading.Event,
        standby: Standby | None = None,
    ) -> None:
        """`standby` is that of the last task, if it goes on."""
        self._clients, self._assignment, self._processor, self._stop = clients, assignment, processor, stop
        self._context = Context(clients, assignment.partitions, self._pause)
        self._metrics, self.standby = processor.metrics, standby
        self._following: Iterator[bool] | None = None
        self._claimed = False
        self._offsets: dict[int, int] = {}  # of the last turn. So there is a first, which renews expired offsets
        self._committer: Committer | None = None

    @property
    def committed(self) -> dict[int, int]:
        return self._committer.saver.checkpoint.source if self._committer else {}

    def run(self, until_idle: bool) -> bool:
        """Returns whether the stream was drained and finished. If it raises, memory may be ahead of the store."""
        try:
            restored = self._restore()
        except _Interrupted:
            return False
        with closing(Committer(self._clients, self._assignment, self._processor, self._stop)) as committer:
            self._committer, drained = committer, False
            with suppress(_Interrupted):
                self._resume(committer, restored)
                self._process(committer, until_idle)
                drained = True
            if self._clients.membership.handing_over and self._offsets:
                self._submit(committer, self._processor.hand_over())
            committer.wait()
        return drained

    def _restore(self) -> bool:
        """Says whether the store had to catch up."""
        self._metrics.health.waiting_for = "catching up with the record"
        self._processor.assign(self._context)
        restorer = Restorer(self._context, self._processor)
        restorer.run()
        return restorer.replayed > 0 or restorer.promoted

    def _resume(self, committer: Committer, restored: bool) -> None:
        clients, offsets = self._clients, committer.saver.checkpoint.source
        for turn in self._processor.migrate():
            committer.submit(turn, offsets)
            self._pause()
        held = self._processor.resume(restored)
        start_at(clients.reader, {clients.source(partition): offset for partition, offset in offsets.items()})
        self._metrics.health.waiting_for = None
        log.info(
            "%s partitions %s of %d, with %s", self._processor.activity, listed(set(offsets)), clients.partitions, held
        )

    def _process(self, committer: Committer, until_idle: bool) -> None:
        """Returns only once the stream is drained and finished."""
        while True:
            self._pause()
            committer.check()
            if not (messages := self._fetch()):
                committer.saver.hurry()
            turn = self._processor.process(messages)
            self._submit(committer, turn, sum(len(message.value or b"") for message in messages))
            self._prepare_handovers(committer, turn.metadata)
            if until_idle and not messages and self._drained(committer):
                return self._submit(committer, self._processor.finish())

    def _prepare_handovers(self, committer: Committer, metadata: str) -> None:
        """Tell the group what is worth a gentle hand-over, and take a step in the partitions that are to come."""
        membership, assignment = self._clients.membership, self._assignment
        heavy = self._processor.held > self._clients.consuming.standby_over
        membership.serve(assignment.partitions if heavy else frozenset())
        if assignment.standby and not self._claimed:
            self._following = self._following or self._follow(committer, metadata)
            self._claimed = not next(self._following, False)

    def _follow(self, committer: Committer, metadata: str) -> Iterator[bool]:
        if not self.standby and (replay := self._processor.stand_by()):
            log.info("catching up on partitions %s, to take them over", listed(self._assignment.standby))
            self.standby = Standby(self._assignment.standby, replay)
        if self.standby:
            for changes in self.standby.catch_up(self._context, metadata):
                committer.save_standby(changes, self.standby.offsets)
                yield True
        self._clients.membership.claim(self._assignment)

    def _fetch(self) -> list[Any]:
        clients = self._clients
        wait_ms = 0 if self._processor.busy or (self._assignment.standby and not self._claimed) else _WAIT_MS
        if not self._assignment.partitions:
            self._stop.wait(wait_ms / 1000)
            return []
        with self._metrics.stage("fetch"):
            messages = poll(clients.reader, clients.consuming.batch_size, wait_ms)
            taken = self._processor.affordable(messages) if messages else 0
            for partition, offset in {left.partition: left.offset for left in reversed(messages[taken:])}.items():
                clients.reader.seek(clients.source(partition), offset)
            return messages[:taken]

    def _submit(self, committer: Committer, turn: Turn[Any] | None, size: int = 0) -> None:
        clients = self._clients
        offsets = {p: position(clients.reader, clients.source(p)) for p in self._assignment.partitions}
        if turn and (turn.changes or turn.records or offsets != self._offsets):
            self._offsets = offsets
            with self._metrics.stage("wait"):
                committer.submit(turn, offsets, size)

    def _drained(self, committer: Committer) -> bool:
        """Whether the whole group has read all there is, and has written no more to its source meanwhile."""
        committer.wait()
        clients = self._clients
        places = [clients.source(partition) for partition in range(clients.partitions)]
        ends = clients.ends(places, self._pause)
        for (_, partition), end in ends.items():
            if partition in self._offsets:
                reached = self._offsets[partition]
            else:
                reached = committed.offset if (committed := clients.committed(partition, self._pause)) else 0
            if end > reached:
                return False
        return ends == clients.written(places, self._pause) and self._processor.is_settled(ends)

    def _pause(self) -> None:
        self._metrics.health.beat()
        if self._stop.is_set() or self._clients.membership.assignment is not self._assignment:
            raise _Interrupted
        if self._assignment.outdated:
            raise TopicChanged(f"the topic {self._processor.topology.source} was given more partitions")
        if topic := self._clients.lag_monitor.changed:
            raise TopicChanged(f"the topic {topic} was deleted, made anew or given more partitions")
