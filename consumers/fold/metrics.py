"""The metrics of `foldwatch fold`."""

import collections
from collections.abc import Mapping

from prometheus_client import Counter, Gauge

from consumers.runtime.health import Health
from consumers.runtime.metrics import ServiceMetrics

OUTCOMES = ("matched", "unmatched", "solar_system", "unlisted")
REJECT_REASONS = (
    *("empty", "not_avro", "truncated", "broken_packet", "missing_field", "unknown_schema", "bad_schema"),
    *("unknown_survey", "unknown_codec", "no_science_flux", "no_position", "too_large", "too_many_points"),
    *("not_json", "bad_field", "unknown_version", "unknown_band", "no_photometry"),
)
DEFERRAL_CAUSES = ("unknown_schema", "registry_down", "wrong_registry")


class FoldMetrics(ServiceMetrics):
    def __init__(self, health: Health) -> None:
        super().__init__("foldwatch_fold", health)
        self.alerts = self._counter("alerts", "Alerts read, by whether they are of a catalog's star", "outcome")
        self.points = self._counter("points", "Points of matched alerts and seeds: added, or why not", "outcome")
        self.curves = self._counter("curves", "Curves published")
        self.searched = self._counter("search_curves", "Those of the published curves that went to the search")
        self._unlisted = self._gauge("unlisted_stars", "Stars in the history that are in no catalog")
        self._unlisted_bytes = self._gauge("unlisted_bytes", "What those stars count against --unlisted-gb")
        self._evicted = self._counter("evicted_stars", "Unlisted stars that were deleted for want of room")
        self.rejects = self._counter("rejects", "Messages that could not be used", "reason")
        self.expired = self._counter("expired_messages", "Messages that the survey deleted before they were read")
        self.missed_nights = self._counter("missed_nights", "Nights whose topics were gone before they were read")
        self.surprises = self._counter("surprises", "Times that a curve's new points made its star urgent")
        self.uncovered = self._gauge("uncovered_curves", "Curves that have enough points, but not of their whole cycle")
        self.unreferenced = self._gauge("unreferenced_curves", "Curves whose differences wait for a reference")
        self.barren = self._gauge("barren", "1 while a stream's messages give no point", "topic")
        self._deferred = self._gauge("deferred_messages", "Messages set aside until their schema is found", "cause")
        self.lag = self._gauge("lag_messages", "Messages of the survey that are not yet read", "topic", "partition")
        self.waiting = self._gauge("waiting_curves", "Curves with news that are not yet published")
        for counter, labels in ((self.alerts, OUTCOMES), (self.rejects, REJECT_REASONS), (self.points, ["added"])):
            for label in labels:  # a series that begins with its first events hides them from rate()
                counter.labels(label)
        self.show_deferred({})

    def show_deferred(self, by_cause: Mapping[str, int]) -> None:
        for cause in DEFERRAL_CAUSES:
            self._deferred.labels(cause).set(by_cause.get(cause, 0))

    def show_unlisted(self, stars: int, size: int, evicted: int) -> None:
        """`evicted` counts from the start."""
        self._unlisted.set(stars)
        self._unlisted_bytes.set(size)
        self._evicted.inc(evicted - _total(self._evicted))

    def summary(self) -> str:
        matched, unmatched, moving, _ = (_total(self.alerts.labels(outcome)) for outcome in OUTCOMES)
        further: dict[str, Counter | Gauge] = {
            "alerts of unlisted stars": self.alerts.labels("unlisted"),
            "curves sent to the search": self.searched,
            "unlisted stars dropped for want of room": self._evicted,
            "curves that do not yet cover their cycle": self.uncovered,
            "curves whose differences await a reference": self.unreferenced,
            "streams that give no point": self.barren,
            "messages that await their schema": self._deferred,
            "messages that expired": self.expired,
            "nights missed": self.missed_nights,
        }
        return (
            f"alerts: {matched:,} matched, {unmatched:,} unmatched, {moving:,} of the solar system; "
            f"rejects: {_total(self.rejects):,}; points added: {_total(self.points.labels('added')):,}; "
            f"curves published: {_total(self.curves):,}"
        ) + "".join(f"; {name}: {count:,}" for name, metric in further.items() if (count := _total(metric)))


def by_label(metric: Counter) -> collections.Counter[str]:
    """The counts above zero of a metric that has one label."""
    (family,) = metric.collect()
    return +collections.Counter({"".join(sample.labels.values()): round(sample.value) for sample in family.samples})


def _total(metric: Counter | Gauge) -> int:
    return round(sum(sample.value for family in metric.collect() for sample in family.samples))
