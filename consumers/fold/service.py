"""The loop of `foldwatch fold`: read, store, publish."""

import gc
import logging
import math
import threading
import time
from collections.abc import Iterable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from itertools import chain

from consumers.fold.ingest import Ingester
from consumers.fold.metrics import FoldMetrics
from consumers.fold.outbox import Outbox
from consumers.fold.own_topics import OwnTopics
from consumers.fold.precompile import precompile
from consumers.fold.reports import StreamReports
from consumers.fold.seeding import seed
from consumers.fold.settings import DATE, FoldSettings, Share
from consumers.fold.share import claim_share
from consumers.fold.stream import SurveyStream
from consumers.kafka.errors import AccessDenied, BrokerUnreachable
from consumers.runtime.health import Health
from consumers.runtime.heap import keep_freed_memory
from consumers.web.server import application, serve
from streamer.errors import FoldwatchError
from streamer.readers.alerts.antares import AntaresDown
from streamer.readers.alerts.matching import Matcher
from streamer.readers.alerts.packets import AlertDecoder
from streamer.readers.alerts.schemas import Schemas
from streamer.readers.catalog import SCHEMA, read_catalog
from streamer.store.history import History

log = logging.getLogger(__name__)

USUAL_PORT = 8643
LOOK_EVERY = 10.0  # seconds between looks at whether our topics are still there
_REPORT_EVERY = 60.0
_RETRY_AFTER = 1.0
_SENDING_SECONDS = 0.5  # after which a backlog of curves gives way to the next batch
_COUNT_EVERY = 1.0  # seconds


def fold(settings: FoldSettings, stop: threading.Event) -> str:
    """Work until `stop` is set, or the topics are drained if the settings say so. Return a summary."""
    keep_freed_memory()
    health = Health(stalled_after=max(120, 4 * settings.cluster.broker_timeout, 4 * settings.survey.broker_timeout))
    metrics, state, share = FoldMetrics(health), settings.state_folder, settings.own_share
    schemas, matcher = Schemas(settings.schemas, state / "schemas"), read_stars(settings)
    with ExitStack() as opened:
        opened.enter_context(claim_share(state, share, settings.topic))
        history = opened.enter_context(closing(History(state, share.number - 1, share.of)))
        opened.enter_context(serve(application(metrics.registry, health), settings.http, USUAL_PORT))
        if changed := history.follow_catalog(matcher):
            log.info("%s curves have a new class or period", f"{changed:,}")
        if settings.from_start:
            history.forget_offsets(at for at in history.offsets() if settings.stream_of(at[0]) and share.has(at[1]))
        outbox = opened.enter_context(closing(Outbox(settings, share, history, metrics)))
        stream = opened.enter_context(closing(SurveyStream(settings, history, schemas, metrics)))
        topics, reports = OwnTopics(settings, matcher, history), StreamReports(settings, metrics)
        limiting = history.limit_unlisted(settings.unlisted_gb * 1e9 if settings.find_periods else math.inf)
        _work_through(chain(limiting, topics.prepare(), seed(settings, matcher, history, metrics)), health, stop)
        if not settings.until_idle and not stop.is_set():
            precompile()
        decoder = AlertDecoder(schemas, settings.antares_api)
        ingester = Ingester(decoder, matcher, history, metrics, settings.keeps_unlisted, reports)
        gc.freeze()  # or the collector goes through all the imported modules again and again, a tenth of a second each
        opened.callback(gc.unfreeze)
        FoldService(settings, stream, ingester, outbox, topics, reports, metrics, stop).run()
        # A process that drains late adds points to the curves of those that have ended, and so must send for them.
        for other in {Share(number, share.of) for number in range(1, share.of + 1)} - {share}:
            with closing(History(state, other.number - 1, other.of)) as theirs:
                theirs.keeps_changelog = history.keeps_changelog
                with closing(Outbox(settings, other, theirs, metrics)) as their_outbox:
                    _send_all(their_outbox, health, stop)
        outbox.show_waiting()
    return metrics.summary()


def _work_through(steps: Iterable[object], health: Health, stop: threading.Event) -> None:
    for _ in steps:
        health.beat()
        if stop.is_set():
            break


def _send_all(outbox: Outbox, health: Health, stop: threading.Event) -> None:
    while not stop.is_set() and outbox.send_some(0):
        health.beat()


def read_stars(settings: FoldSettings) -> Matcher:
    if settings.catalog is None:
        if not settings.keeps_unlisted:
            raise FoldwatchError("fold needs --catalog, or else --find-periods with some --unlisted-gb")
        return Matcher(SCHEMA.empty_table(), settings.radius)
    catalog = read_catalog(settings.catalog, settings.columns, settings.encoding)
    matcher = Matcher(catalog, settings.radius, incomplete=settings.find_periods)
    log.info("the catalog has %s stars that can be followed", f"{len(matcher.catalog):,}")
    return matcher


@dataclass
class FoldService:
    """The store leads Kafka: a point is kept with its offset, and its curve stays due until Kafka has it.

    So a kill can at worst send a curve or a reject again, unchanged.
    """

    _settings: FoldSettings
    _stream: SurveyStream
    _ingester: Ingester
    _outbox: Outbox
    _topics: OwnTopics
    _reports: StreamReports
    _metrics: FoldMetrics
    _stop: threading.Event
    _own_outage: str | None = None  # why our cluster took nothing at the last try
    _next_delivery: float = 0.0
    _next_count: float = 0.0
    _next_look: float = 0.0
    _next_report: float = 0.0
    _reported_barren: tuple[bool, ...] = ()

    def run(self) -> None:
        while not self._stop.is_set():
            self._metrics.health.beat()
            try:
                with self._metrics.stage("poll"):
                    batch = self._stream.poll()
                if any(batch):
                    self._ingester.take(*batch)
                self._wait_for(self._own_outage or self._stream.deferred.problem or self._missing_topics())
                if self._settings.until_idle and self._stream.is_drained() and self._finish():
                    return
            except (BrokerUnreachable, AntaresDown) as outage:
                if self._settings.until_idle:
                    raise
                self._wait_for(f"{outage}; trying again")
                self._stream.go_back()
                self._stop.wait(_RETRY_AFTER)
            self._deliver()

    def _deliver(self) -> None:
        """While our cluster is down, most of the time goes to the survey's alerts, which would expire."""
        start = time.monotonic()
        if start >= self._next_delivery:
            try:
                with self._metrics.stage("publish"):
                    self._send_for_a_while()
                self._own_outage = None
            except BrokerUnreachable as outage:
                if self._settings.until_idle:
                    raise
                self._own_outage = f"{outage}; trying again"
                self._next_delivery = time.monotonic() + max(_RETRY_AFTER, 2 * (time.monotonic() - start))
        if start >= self._next_count:
            self._outbox.show_waiting()
            self._next_count = time.monotonic() + _COUNT_EVERY

    def _send_for_a_while(self) -> None:
        if time.monotonic() >= self._next_look:
            self._mend_topics()
        end = time.monotonic() + _SENDING_SECONDS
        try:
            while self._outbox.send_some(self._settings.republish_after) and time.monotonic() < end:
                pass
            self._report()
        except BrokerUnreachable:  # to a producer, a topic that is gone is like a cluster that is down
            self._metrics.health.beat()
            if not self._mend_topics():
                raise

    def _mend_topics(self) -> bool:
        """Return whether any was deleted or made anew."""
        if changed := self._topics.have_changed():
            self._outbox.close()
            _work_through(self._topics.prepare(), self._metrics.health, self._stop)
        self._next_look = time.monotonic() + LOOK_EVERY
        return changed

    def _report(self) -> None:
        reports = self._reports.by_topic.values()
        barren = tuple(bool(report.problem) for report in reports)
        if self._topics.takes_reports and (barren != self._reported_barren or time.monotonic() >= self._next_report):
            try:
                self._outbox.send_reports(reports)
            except AccessDenied as error:
                log.warning("%s. So `status` will not show the streams", str(error).rstrip("."))
                self._topics.takes_reports = False
            self._reported_barren, self._next_report = barren, time.monotonic() + _REPORT_EVERY

    def _finish(self) -> bool:
        """Send all that has news. Return False if a registry that is down deserves more time."""
        with self._metrics.stage("publish"):
            _send_all(self._outbox, self._metrics.health, self._stop)
        deferred = self._stream.deferred
        if deferred.outage is not None and deferred.outage < self._settings.survey_cluster.broker_timeout:
            return False
        self._reports.conclude()
        self._next_report = 0.0
        self._report()
        if deferred.problem:
            raise FoldwatchError(f"{deferred.problem}; the next run reads them if it can. {self._metrics.summary()}")
        return True

    def _missing_topics(self) -> str | None:
        if self._settings.until_idle and any(DATE not in name for name in self._stream.missing):
            raise FoldwatchError(self._stream.why_missing())
        return self._stream.why_missing()

    def _wait_for(self, problem: str | None) -> None:
        if problem != self._metrics.health.waiting_for:
            log.log(logging.WARNING if problem else logging.INFO, problem or "ready")
            self._metrics.health.waiting_for = problem
