"""Moves stored curves to their home partitions: after partitions were added, or from a store of format 1.

The metadata of a partition's committed offset says how far that has come, and for which number of partitions. Until
the strays have left, a restore takes the partition's curves wherever they belong, and the worker then sends the strays
home. Later, a restore passes over them, as their homes have them. Any step may be repeated: the newer version wins.

A producer may have sent a star's next curve to its new home before the stored one is moved there. Taken in that order,
its new points would pass for history and raise no event. So a worker first takes all that is moved to it.
"""

import logging
import time
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from consumers.kafka.patches import position
from consumers.kafka.reading import Offsets, read_between
from consumers.runtime.processor import Context, Message, Turn
from consumers.scorer.inbox import Inbox
from consumers.scorer.republishing import MOST_CURVES, MOST_POINTS
from consumers.scorer.routing import Envelope
from consumers.scorer.scorer import Outcome, Scorer
from streamer.curve import CurveId, subject_in
from streamer.engine.batch import prepare
from streamer.engine.versions import Version
from streamer.method.points import pieces

log = logging.getLogger(__name__)

_FACT = "homes"
_LOOK_EVERY = 0.2  # seconds


class Rehoming:
    """Begins with an assignment, before its restore."""

    def __init__(self, context: Context, scorer: Scorer) -> None:
        (self._clients, self._partitions, self._pause), self._scorer = context, scorer
        self._settled = f"{_FACT}={scorer.router.partitions}"
        self._leaving, self._arriving = f"{self._settled} leaving", f"{self._settled} arriving"
        stages = self._stages(self._partitions)
        self.strays_have_left = stages <= {self._arriving, self._settled}
        begins = not self.strays_have_left or scorer.store.fact(_FACT) != self._settled
        # Asking waits for open transactions, one of which may hold the notices of a star that comes here.
        everywhere = self._stages(range(scorer.router.partitions)) if begins or stages - {self._settled} else set()
        if begins:
            self._begin()
        # Where no partition has ever had a stage, as in a new group, no curve can be on its way.
        self._expects_arrivals = not stages <= {self._settled} and any(everywhere)
        self._read_ahead: Offsets = {}

    @property
    def metadata(self) -> str:
        """To be committed with the reader's positions."""
        behind = any(position(self._clients.reader, place) < end for place, end in self._read_ahead.items())
        return self._arriving if behind else self._settled

    def turns(self) -> Iterator[Turn[Outcome]]:
        for outcome in self._departures():
            yield Turn(outcome, outcome.copies, metadata=self._leaving)
        for outcome in self._arrivals() if self._expects_arrivals else ():
            yield Turn(outcome, metadata=self._arriving)

    def _arrivals(self) -> Iterator[Outcome]:
        """Wait until the strays of all partitions have left, and read ahead for those that came here."""
        clients, scorer = self._clients, self._scorer
        yield Outcome()
        while not self._stages(range(clients.partitions)) <= {self._arriving, self._settled}:
            time.sleep(_LOOK_EVERY)
            yield Outcome()  # a commit that failed would otherwise go unnoticed
        starts = {clients.source(partition): at for partition, at in scorer.store.checkpoint().source.items()}
        self._read_ahead = clients.written(starts, self._pause) if starts else {}
        for messages, _ in read_between(clients.reader, starts, self._read_ahead, clients.patience, self._pause):
            if moved := [each for each in messages if (sent := Envelope.of(each)).judged and not sent.deletes]:
                yield scorer.replay(moved)

    def _departures(self) -> Iterator[Outcome]:
        """Send the strays home, some at a time."""
        scorer = self._scorer
        if scorer.store.fact(_FACT) == self._settled:
            return
        strays = [
            (curve, int(population.rows.n_points[at]))
            for population in (*scorer.ranker.populations.values(), scorer.ranker.populations.sparse)
            for curve, at in population.members.row_of.items()
            if scorer.router.home(curve.star_id) != population.rows.partition[at]
            or population.rows.version[at]["offset"] < 0  # Kafka has lost it, or may do so
        ]
        deletions = scorer.ranker.populations.deletions.items()
        deleted = [subject for subject, at in deletions if scorer.router.home(str(subject).encode()) != at.partition]
        for start in range(0, len(deleted), MOST_CURVES):
            yield scorer.move_deletions(deleted[start : start + MOST_CURVES])
        if not strays:  # otherwise the next assignment looks again, when these moves are sure to be in the store
            scorer.store.set_fact(_FACT, self._settled)
            return
        log.info("moving %d curves to the home partitions of their stars", len(strays))
        curves, counts = zip(*strays, strict=True)
        for piece in pieces(np.array(counts), MOST_CURVES, MOST_POINTS):
            for population, at in filter(None, map(scorer.ranker.populations.locate, curves[piece])):
                population.rows.version["offset"][at] = max(population.rows.version["offset"][at], 0)
            yield scorer.move(curves[piece], self._partitions)

    def _begin(self) -> None:
        store, router = self._scorer.store, self._scorer.router
        store.set_fact(_FACT, "")
        stale = store.assign_notices(router.home, self._partitions)
        if store.lacks_versions:
            store.write_versions(self._read_versions())
            stale = True
        if stale:
            self._scorer.reload()

    def _read_versions(self) -> dict[CurveId, Version]:
        """Of each stored curve's last message in the partition that it came through, unless a reject has followed."""
        clients = self._clients
        ends = {clients.source(p): offset for p, offset in self._scorer.store.checkpoint().source.items()}
        if not ends:
            return {}
        written = clients.written(ends, self._pause)
        starts, ends = clients.oldest(ends, self._pause), {place: min(ends[place], written[place]) for place in ends}
        versions: dict[CurveId, Version | None] = {}
        for messages, _ in read_between(clients.reader, starts, ends, clients.patience, self._pause):
            versions |= self._versions_in(messages)
        return {curve: version for curve, version in versions.items() if version}

    def _versions_in(self, messages: Sequence[Message]) -> dict[CurveId, Version | None]:
        deliveries, version_of = Inbox(messages).deliveries, self._scorer.ranker.populations.version_of
        refused = prepare([each.curve for each in deliveries], self._scorer.settings, features=False)[1]
        usable = {id(each.message): each.curve.curve_id for i, each in enumerate(deliveries) if i not in refused}
        versions = {}
        for message in messages:
            curve = usable.get(id(message)) or subject_in(message.key)
            if isinstance(curve, CurveId) and (held := version_of(curve)) and held.partition == message.partition:
                versions[curve] = Envelope.of(message).arrival.version if id(message) in usable else None
        return versions

    def _stages(self, partitions: Iterable[int]) -> set[str]:
        offsets = (self._clients.committed(partition, self._pause) for partition in partitions)
        return {offset.metadata if offset else "" for offset in offsets}
