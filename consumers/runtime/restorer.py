"""Brings a store up to the record, in silence. One mechanism serves a crash, a rebalance and a lost disk."""

import logging
from collections.abc import Callable, Sequence
from typing import Any

from kafka import TopicPartition

from consumers.kafka.reading import Offsets, read_between
from consumers.runtime.processor import Context, Message, Processor
from streamer.store.worker_store import Checkpoint

log = logging.getLogger(__name__)


class Restorer:
    def __init__(self, context: Context, processor: Processor[Any]) -> None:
        self._clients, partitions, self._pause = context
        self._processor, stored = processor, processor.store.checkpoint()
        # A changelog is partitioned by key, so the records of a partition that is new here may stand anywhere in it.
        known = stored.changelogs if stored.source.keys() >= partitions else {}
        self.promoted = not partitions.isdisjoint(stored.standby)
        self._checkpoint = Checkpoint(
            {partition: stored.held.get(partition, 0) for partition in sorted(partitions)},
            {place: known.get(place, 0) for place in self._clients.changelogs},
            {partition: offset for partition, offset in stored.standby.items() if partition not in partitions},
        )
        self.replayed = 0

    def run(self) -> None:
        """Afterwards the store's checkpoint says where processing goes on."""
        if self._checkpoint.source:
            self._replay_source()
            self._apply_changelogs()
        if self.replayed:
            log.info("caught up on %d messages", self.replayed)

    def _replay_source(self) -> None:
        clients = self._clients
        places = {partition: clients.source(partition) for partition in self._checkpoint.source}
        oldest = clients.oldest(places.values(), self._pause)
        offsets = {p: found.offset for p in places if (found := clients.committed(p, self._pause))}
        starts, ends = {}, {}
        for partition, place in places.items():
            stored, committed = self._checkpoint.source[partition], offsets.get(partition)
            if committed is not None or stored:  # a new group starts with what there is, and misses nothing
                self._report_gap(place, stored, oldest)
            if committed is None:  # a group's offsets expire, but the store's were committed once
                committed = stored
            elif committed < stored:
                log.warning("%s/%d was moved back to offset %d; it is read again from there", *place, committed)
            starts[place], ends[place] = max(stored, oldest[place]), max(committed, oldest[place])
        self._read(starts, ends, self._processor.replay)

    def _apply_changelogs(self) -> None:
        clients, stored = self._clients, self._checkpoint.changelogs
        if places := clients.changelogs:
            # Not the last stable offset: a transaction whose offsets are already visible may still be landing here.
            ends, oldest = clients.written(places, self._pause), clients.oldest(places, self._pause)
            for place in places:
                self._report_gap(place, stored[place], oldest)
            self._read({place: max(stored[place], oldest[place]) for place in places}, ends, self._processor.apply)

    def _read(self, starts: Offsets, ends: Offsets, take: Callable[[Sequence[Message]], object]) -> None:
        self._save(None, starts)  # or a rebalance would have a gap reported again
        for messages, reached in read_between(self._clients.reader, starts, ends, self._clients.patience, self._pause):
            self._save(changes := take(messages), reached)
            if changes:
                self._processor.metrics.replayed.inc(len(messages))
                self.replayed += len(messages)
        self._save(None, ends)

    def _save(self, changes: object, reached: Offsets) -> None:
        for (topic, partition), offset in reached.items():
            if topic == self._processor.topology.source:
                self._checkpoint.source[partition] = offset
            else:
                self._checkpoint.changelogs[topic, partition] = offset
        if changes or self._checkpoint != self._processor.store.checkpoint():
            self._processor.save([changes] if changes else [], self._checkpoint)

    def _report_gap(self, place: TopicPartition, needed: int, oldest: Offsets) -> None:
        if needed < oldest[place]:
            self._processor.metrics.missing.labels(place.topic).inc(oldest[place] - needed)
            log.error(
                "retention has removed offsets %d to %d of %s/%d, which this store lacks; it goes on without them. "
                "A worker that still holds them writes them again; otherwise restore a backup, or feed them again",
                *(needed, oldest[place] - 1, *place),
            )
