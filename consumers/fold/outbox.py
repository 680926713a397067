"""Publishes what the history holds for Kafka: the curves that are due, the rejects and the changelog's entries."""

import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager

import msgspec

from consumers.fold.examination import examine
from consumers.fold.metrics import FoldMetrics
from consumers.fold.reports import StreamReport
from consumers.fold.settings import FoldSettings, Share
from consumers.fold.share import try_sending
from consumers.kafka.clients import Publisher
from consumers.kafka.partitioning import home_partition
from streamer.curve import Curve
from streamer.messages.curves import encode_curve, pack_curve
from streamer.store.history import History
from streamer.store.history_tables import Progress

_CONDITIONS = "conditions of a first publication"  # a fact


class Outbox:
    """`history` is opened for `share`."""

    def __init__(self, settings: FoldSettings, share: Share, history: History, metrics: FoldMetrics) -> None:
        self._settings, self._share, self._history, self._metrics = settings, share, history, metrics
        self._opened = ExitStack()
        self._publisher: Publisher | None = None
        topics = settings.topics
        self._topic_of = {"rejects": topics.rejects_topic, "changelog": topics.changelog}
        conditions = f"{settings.min_points} {settings.allowed_phase_gap} {settings.find_periods}"
        if history.fact(_CONDITIONS) != conditions:
            history.examine_again(Progress.TOO_SHORT, Progress.UNCOVERED, Progress.INCOMPLETE, Progress.UNREFERENCED)
            history.set_fact(_CONDITIONS, conditions)

    def close(self) -> None:
        """It connects again if there is more to send."""
        self._opened.close()
        self._publisher = None

    def send_some(self, republish_after: float) -> bool:
        """Return whether there may be more to do. After a failure, the same is due again."""
        with try_sending(self._settings.state_folder, self._share) as ours:
            return self._send_due(republish_after) if ours else True

    def send_reports(self, reports: Iterable[StreamReport]) -> None:
        with self._publishing() as publisher:
            for report in reports:
                publisher.send(self._settings.topics.streams, None, msgspec.json.encode(report), partition=0)

    def _send_due(self, republish_after: float) -> bool:
        now = time.time()
        stored, unsent = self._history.due(now, republish_after), self._history.unsent()
        if not stored and not unsent:
            return False
        examined = [examine(curve, self._settings, now, republish_after) for curve in stored]
        curves = [each.message for each in examined if each.message]
        with self._publishing() as publisher:
            self._send(publisher, curves)
            for message in unsent:
                if message.role == "rejects" or self._history.keeps_changelog:
                    publisher.send(self._topic_of[message.role], message.key, message.value)
        self._history.settle([each[:2] for each in examined], unsent)
        self._metrics.curves.inc(len(curves))
        self._metrics.searched.inc(sum(curve.needs_search for curve in curves))
        self._metrics.surprises.inc(sum(each.surprised for each in examined))
        return True

    def show_waiting(self) -> None:
        self._metrics.waiting.set(self._history.count(Progress.CHANGED, Progress.HELD))
        self._metrics.uncovered.set(self._history.count(Progress.UNCOVERED))
        self._metrics.unreferenced.set(self._history.count(Progress.UNREFERENCED))
        self._metrics.show_unlisted(*self._history.unlisted.total(), self._history.evicted)

    def _send(self, publisher: Publisher, curves: list[Curve]) -> None:
        topics = self._settings.topics
        for topic, needs_search in ((topics.curves_topic, False), (topics.search_topic, True)):
            if some := [curve for curve in curves if curve.needs_search == needs_search]:
                partitions = publisher.partitions(topic)
                homes = {star: home_partition(star, partitions) for star in {curve.curve_id.star_id for curve in some}}
                # All are encoded first, or the producer's thread would take the GIL between any two.
                values = [pack_curve(c) if self._settings.packed else encode_curve(c, rounded=True) for c in some]
                for name, value in zip((curve.curve_id for curve in some), values, strict=True):
                    publisher.send(topic, str(name).encode(), value, partition=homes[name.star_id])

    @contextmanager
    def _publishing(self) -> Iterator[Publisher]:
        """Kafka has all that was sent once the block ends. A failure closes the publisher, which would repeat it."""
        with self._opened.pop_all() as opened:
            publisher = self._publisher or opened.enter_context(Publisher(self._settings.cluster))
            self._publisher = None
            yield publisher
            publisher.flush()
            self._publisher, self._opened = publisher, opened.pop_all()
