"""The folder's metrics."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from prometheus_client import CollectorRegistry, Counter, Gauge, ProcessCollector, disable_created_metrics

from consumers.health import Health

OUTCOMES = ("matched", "unmatched", "solar_system")
REJECT_REASONS = (
    *("empty", "not_avro", "truncated", "broken_packet", "missing_field", "unknown_schema", "bad_schema"),
    *("unknown_survey", "unknown_codec", "no_science_flux", "no_position", "too_large", "too_many_points"),
)


class Metrics:
    def __init__(self, health: Health) -> None:
        disable_created_metrics()
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.alerts = self._counter("alerts", "Alerts read, by whether they are of a catalog's star", "outcome")
        self.points = self._counter("points", "Points of matched alerts and seeds: added, or why not", "outcome")
        self.curves = self._counter("curves", "Curves published")
        self.rejects = self._counter("rejects", "Messages that could not be used", "reason")
        self.expired = self._counter("expired_messages", "Messages that the survey deleted before they were read")
        self.lag = self._gauge("lag_messages", "Messages of the survey that are not yet read", "topic", "partition")
        self.waiting = self._gauge("waiting_curves", "Curves with news that are not yet published")
        self._gauge("loop_age_seconds", "Time since the loop last turned").set_function(lambda: health.silence)
        self._stages = self._counter("stage_seconds", "Time spent in each stage", "stage")
        self._gauge("ready", "1 while nothing is awaited").set_function(lambda: health.why_unready() is None)
        for counter, labels in ((self.alerts, OUTCOMES), (self.rejects, REJECT_REASONS), (self.points, ["added"])):
            for label in labels:  # a series that begins with its first events hides them from rate()
                counter.labels(label)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            self._stages.labels(name).inc(time.perf_counter() - start)

    def summary(self) -> str:
        matched, unmatched, moving = (_total(self.alerts.labels(outcome)) for outcome in OUTCOMES)
        return (
            f"alerts: {matched:,} matched, {unmatched:,} unmatched, {moving:,} of the solar system; "
            f"rejects: {_total(self.rejects):,}; points added: {_total(self.points.labels('added')):,}; "
            f"curves published: {_total(self.curves):,}"
        )

    def _counter(self, name: str, about: str, *labels: str) -> Counter:
        return Counter(f"foldwatch_fold_{name}", about, labels, registry=self.registry)

    def _gauge(self, name: str, about: str, *labels: str) -> Gauge:
        return Gauge(f"foldwatch_fold_{name}", about, labels, registry=self.registry)


def _total(counter: Counter) -> int:
    samples = (sample for metric in counter.collect() for sample in metric.samples)
    return round(sum(sample.value for sample in samples if sample.name.endswith("_total")))
