"""What each stream has yielded, so that one which gives no point shows: in the log, a metric, and `status`."""

import logging
import time
from collections import Counter
from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, field

import msgspec
from kafka import TopicPartition

from consumers.fold.metrics import FoldMetrics
from consumers.fold.settings import FoldSettings
from consumers.kafka.clients import consumer
from consumers.kafka.errors import explained
from consumers.kafka.reading import read_between
from consumers.kafka.settings import Cluster, Topics

log = logging.getLogger(__name__)

_UNMATCHED = "are of no star in the catalog (see --radius and --columns)"
_MOST_WASTED = 10  # messages in a row; one is enough until the stream has given its first point
_UNMATCHED_AS_ONE = 5000  # a small catalog has few of a survey's stars
_REPORTS_READ = 500
_CURRENT_FOR = 3600.0  # seconds; an older report is of a `fold` that has ended


class StreamReport(msgspec.Struct):
    """The counts are since `fold` started. `fruitful` alerts gave a point, though perhaps one that was known."""

    topic: str
    share: str
    messages: int = 0
    matched: int = 0
    fruitful: int = 0
    problem: str | None = None


@dataclass
class Yield:
    """What became of some messages of one topic. The keys of `wasted` complete "so many of them ..."."""

    messages: int = 0
    matched: int = 0
    unmatched: int = 0
    fruitful: int = 0
    forms: Counter[str] = field(default_factory=Counter)
    wasted: Counter[str] = field(default_factory=Counter)


class StreamReports:
    def __init__(self, settings: FoldSettings, metrics: FoldMetrics) -> None:
        self._settings, self._metrics = settings, metrics
        self.by_topic = {topic: StreamReport(topic, settings.share) for topic in settings.topic}
        self.forms: Counter[str] = Counter()
        self._wasted = {topic: Counter[str]() for topic in settings.topic}  # since its last point
        for topic in settings.topic:
            metrics.barren.labels(topic)

    def note(self, yields: Mapping[str, Yield]) -> None:
        for topic, some in yields.items():
            report = self.by_topic[name := self._settings.stream_of(topic)]
            report.messages += some.messages
            report.matched += some.matched
            report.fruitful += some.fruitful
            self.forms += some.forms
            wasted = self._wasted[name] + Counter({**some.wasted, _UNMATCHED: some.unmatched})
            self._wasted[name] = wasted = Counter() if some.fruitful else wasted
            weight = wasted.total() - wasted[_UNMATCHED] + wasted[_UNMATCHED] // _UNMATCHED_AS_ONE
            self._judge(report, weight >= (_MOST_WASTED if report.fruitful else 1))

    def conclude(self) -> None:
        """At the end of the topics there is no hope left that the next alert will match."""
        for report in self.by_topic.values():
            if self._wasted[report.topic] and not report.fruitful:
                self._judge(report, True)

    def _judge(self, report: StreamReport, is_barren: bool) -> None:
        was_barren, wasted, report.problem = bool(report.problem), self._wasted[report.topic], None
        if is_barren:
            causes = "; ".join(f"{count:,} {why}" for why, count in wasted.most_common(3))
            report.problem = f"{report.topic} gives no point: of its last {wasted.total():,} alerts, {causes}"
        if is_barren != was_barren:
            level = logging.WARNING if is_barren else logging.INFO
            log.log(level, "%s", report.problem or f"{report.topic} gives points again")
            self._metrics.barren.labels(report.topic).set(is_barren)


def current_reports(cluster: Cluster, topics: Topics) -> list[StreamReport]:
    """The latest report on each stream that a `fold` has read in the last hour."""
    latest, place = {}, TopicPartition(topics.streams, 0)
    with explained(cluster, f"read {topics.streams}"), closing(consumer(cluster, fetch_max_wait_ms=10)) as reader:
        if not reader.partitions_for_topic(topics.streams):
            return []
        ends = reader.end_offsets([place])
        starts = {place: max(reader.beginning_offsets([place])[place], ends[place] - _REPORTS_READ)}
        for records, _ in read_between(reader, starts, ends, cluster.broker_timeout, lambda: None):
            for record in (record for record in records if record.timestamp / 1000 > time.time() - _CURRENT_FOR):
                with suppress(msgspec.DecodeError, UnicodeError):
                    report = msgspec.json.decode(record.value or b"", type=StreamReport)
                    latest[report.topic, report.share] = report
    return [latest[key] for key in sorted(latest)]
