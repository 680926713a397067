"""A worker's work under one lease: catch up, then score until the lease ends or there is cause to stop."""

import logging
import threading
import time
from contextlib import closing
from typing import Any

from consumers.kafka.reading import poll, start_at
from consumers.scorer.catch_up import CatchUp
from consumers.scorer.committer import Batch, Committer
from consumers.scorer.link import Link
from consumers.scorer.membership import Lease
from consumers.scorer.peers import SHARE_EVERY, Peers
from consumers.scorer.scorer import Outcome, Scorer

log = logging.getLogger(__name__)

_WAIT_MS = 100


class _Interrupted(Exception):
    """The lease has ended, or the worker was told to stop."""


class Shift:
    def __init__(self, link: Link, lease: Lease, scorer: Scorer, stop: threading.Event) -> None:
        self._link, self._lease, self._scorer, self._stop = link, lease, scorer, stop
        self._peers = Peers(link, scorer.ranker, lease.partitions)
        self._offsets: dict[int, int] = {}
        self._committer: Committer | None = None
        self._peers_done_at: float | None = None

    @property
    def committed(self) -> dict[int, int]:
        positions = self._committer.positions if self._committer else {}
        return {partition: position.curves for partition, position in positions.items()}

    def work(self, until_idle: bool) -> bool:
        """Returns whether the stream was drained and closed. If it raises, memory may be ahead of the store."""
        link, scorer = self._link, self._scorer
        try:
            self._catch_up()
        except _Interrupted:
            return False
        committer = Committer(
            link.transactions, scorer.store, self._lease, link.topics, link.alert_partitions, scorer.metrics
        )
        with closing(committer):
            self._committer = committer
            drained = self._score(committer, until_idle)
            committer.wait()
        scorer.store.write_peers(list(self._peers.heard.values()))
        return drained

    def _catch_up(self) -> None:
        scorer, partitions = self._scorer, self._lease.partitions
        scorer.health.waiting_for = "catching up with the record"
        catch_up = CatchUp(self._link, scorer, partitions, self._pause)
        self._offsets = catch_up.run()
        self._peers.catch_up(self._pause)
        scorer.resume(replayed=catch_up.replayed > 0)
        if partitions:
            start_at(self._link.reader, {self._link.curves(p): offset for p, offset in self._offsets.items()})
        scorer.health.waiting_for = None
        held = ", ".join(map(str, sorted(partitions))) or "none"
        log.info("scoring partitions %s of %d, with %d stars", held, self._link.partitions, len(scorer.ranker.home))

    def _score(self, committer: Committer, until_idle: bool) -> bool:
        try:
            while True:
                self._pause()
                committer.check()
                records = self._fetch()
                self._peers.listen()
                self._submit(committer, self._scorer.score(records), records)
                if until_idle and not records and self._drained():
                    self._submit(committer, self._scorer.close(self._pause), [])
                    return True
        except _Interrupted:
            return False

    def _fetch(self) -> list[Any]:
        if not self._offsets:
            self._stop.wait(_WAIT_MS / 1000)
            return []
        busy = any(population.busy for population in self._scorer.ranker.populations.values())
        with self._scorer.metrics.stage("fetch"):
            return poll(self._link.reader, self._link.consuming.batch_size, 0 if busy else _WAIT_MS)

    def _submit(self, committer: Committer, outcome: Outcome, records: list[Any]) -> None:
        offsets = {partition: self._link.reader.position(self._link.curves(partition)) for partition in self._offsets}
        shares = self._peers.news()
        if outcome or shares or offsets != self._offsets:
            self._offsets = offsets
            with self._scorer.metrics.stage("wait"):
                committer.submit(Batch(outcome, offsets, shares, [record.timestamp for record in records]))

    def _drained(self) -> bool:
        """Whether the whole group has read all there is, long enough ago for the others' last shares to be here."""
        link = self._link
        ends = link.reader.end_offsets([link.curves(partition) for partition in range(link.partitions)])
        for place, end in ends.items():
            own = place.partition in self._offsets
            if end > (self._offsets[place.partition] if own else link.committed(place.partition, self._pause) or 0):
                self._peers_done_at = None
                return False
        self._peers_done_at = self._peers_done_at or time.monotonic()
        return not self._peers.exist or time.monotonic() > self._peers_done_at + 3 * SHARE_EVERY

    def _pause(self) -> None:
        self._scorer.health.beat()
        if self._stop.is_set() or self._link.membership.lease is not self._lease:
            raise _Interrupted
