"""What the service tells Prometheus. docs/reference/metrics.md lists it."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, get_args

import numpy as np
from prometheus_client.core import GaugeMetricFamily, Metric

from consumers.runtime.health import Health
from consumers.runtime.metrics import WorkerMetrics
from consumers.scorer.auditor import Auditor
from streamer.engine.aggregates import PopulationKey
from streamer.engine.events import Events
from streamer.engine.snapshot import PopulationCopy, Snapshot
from streamer.messages.verdicts import Verdict
from streamer.method.events.exposures import SCALES
from streamer.vocabulary import DIAGNOSES, REASONS, VERDICTS, EntryStatus, EventKind, EventStatus, Status

REJECT_REASONS = (
    *("empty", "not_json", "too_large", "too_deep", "unknown_version", "missing_field", "bad_field", "name_too_long"),
    *("unequal_lengths", "no_period", "bad_period", "bad_phase", "too_few_points", "too_many_points", "constant"),
    "too_many_populations",
)


class ScorerMetrics(WorkerMetrics):
    def __init__(self, health: Health) -> None:
        super().__init__("foldwatch", health)
        self.curves = self._counter("curves", "Curves scored and committed")
        self.rejects = self._counter("rejects", "Messages that could not be used", "reason")
        self.alerts = self._counter("alerts", "Alerts published", "status", "diagnosis")
        self.entries = self._counter("shortlist_entries", "Entries published on the shortlist", "status", "reason")
        self.examined = self._counter("examinations", "Stars examined for the shortlist")
        self.failed_fits = self._counter("failed_fits", "Stars whose fit failed, and which so have no findings")
        self.dropped_points = self._counter("dropped_points", "Points dropped as missing, repeated or absurd")
        self.mended_errors = self._counter("mended_errors", "Errors replaced by their curve's median")
        self.miskeyed = self._counter("miskeyed_curves", "Curves whose key is not survey/object_id/band")
        self.split = self._counter("split_stars", "Curves that came through another partition than their last copy")
        self.stale = self._counter("stale_curves", "Curves that came after a newer copy, and changed nothing")
        self.deleted = self._counter("deleted_curves", "Curves deleted by tombstones")
        self.copies = self._counter("copied_curves", "Curves that this worker forwarded or republished")
        self.events = self._counter("events", "Events published", "status", "kind")
        self._new_points = self._counter("new_points", "New points that were compared with their predictions")
        self._held = self._counter("held_events", "Events held back, as their evidence came of bad exposures")
        self._bad = self._counter("bad_exposures", "Exposures and nights in which many stars moved at once", "scale")
        # A series that begins with its first events hides them from rate() and increase().
        for reason in REJECT_REASONS:
            self.rejects.labels(reason)
        for status, diagnosis in itertools.product(get_args(Status), DIAGNOSES):
            self.alerts.labels(status, diagnosis)
        for status, reason in itertools.product(get_args(EntryStatus), REASONS):
            self.entries.labels(status, reason)
        for labels in itertools.product(get_args(EventStatus), get_args(EventKind)):
            self.events.labels(*labels)
        for scale in SCALES:
            self._bad.labels(scale)

    def count_watching(self, events: Events) -> None:
        """Take over the detector's counts since the last call."""
        self._new_points.inc(events.counts.pop("points", 0))
        self._held.inc(events.counts.pop("held", 0))
        for scale in SCALES:
            self._bad.labels(scale).inc(events.exposures.found.pop(scale, 0))


def ranker_gauges(snapshot: Snapshot, auditor: Auditor) -> Iterator[Metric]:
    yield from _population_gauges(snapshot, auditor)
    listed, tonight = {star for star in snapshot.listed if star in snapshot.examined}, snapshot.listed_tonight
    reasons = Counter((snapshot.listed[star].reason, "tonight" if star in tonight else "earlier") for star in listed)
    kinds = Counter((event.kind,) for event in snapshot.events.values() if event.status != "ended")
    gauges = {
        "size": ("This worker's stars that are on the shortlist", len(listed)),
        "unjudged": ("Those of them that have no verdict", len(listed - snapshot.judged.keys())),
        "waiting": ("Stars that wait for the budget, or for their class to be examined", snapshot.waiting),
        "backlog": ("Stars that have changed and wait for the examiner", snapshot.backlog),
    }
    for name, (about, value) in gauges.items():
        yield GaugeMetricFamily(f"foldwatch_shortlist_{name}", about, value)
    yield _census("shortlist_stars", "Its listed stars", reasons, reason=REASONS, listed=("tonight", "earlier"))
    yield _census("open_events", "Its stars' events that have not ended", kinds, kind=get_args(EventKind))


def verdict_gauges(standing: Iterable[Verdict]) -> Iterator[Metric]:
    counts = Counter(("event" if verdict.episode_id else "star", verdict.verdict) for verdict in standing)
    yield _census("verdicts", "Verdicts that stand, on any worker", counts, subject=("star", "event"), verdict=VERDICTS)


def _census(name: str, about: str, counts: Counter[Any], **labels: Sequence[str]) -> Metric:
    """A series for each combination of the labels' values, so that none is missing while its count is zero."""
    family = GaugeMetricFamily(f"foldwatch_{name}", about, labels=list(labels))
    for values in itertools.product(*labels.values()):
        family.add_metric(values, counts[values])
    return family


def _population_gauges(snapshot: Snapshot, auditor: Auditor) -> Iterator[Metric]:
    def reported(field: str) -> Callable[[PopulationCopy], float | None]:
        return lambda population: getattr(auditor.reports.get(population.key), field, None)

    gauges: dict[str, tuple[str, Callable[[PopulationCopy], float | None]]] = {
        "population_size": ("Curves in the population, over all workers", lambda p: p.size),
        "population_stored": ("Those of them that this worker holds", lambda p: p.held),
        "population_flagged": ("This worker's curves that stand flagged or confirmed", lambda p: p.flagged),
        "population_threshold": ("The score at and under which a curve is flagged", lambda p: p.threshold),
        "population_unaudited": ("This worker's curves that no audit has seen", lambda p: p.unaudited * p.of_age),
        "audit_age_seconds": ("Time since the last audit, or since the start", lambda p: auditor.age(p.key)),
        "audit_duration_seconds": ("How long the last audit took", reported("duration")),
        "audit_agreement": ("Share of the exact measure's oddest that the fast one found", reported("agreement")),
    }
    for name, (about, value_of) in gauges.items():
        family = GaugeMetricFamily(f"foldwatch_{name}", about, labels=PopulationKey._fields)
        for key, population in snapshot.populations.items():
            if (value := value_of(population)) is not None and not np.isnan(value):
                family.add_metric(key, value)
        yield family
