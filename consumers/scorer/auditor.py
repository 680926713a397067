"""Runs audits in the background, one at a time, within a share of the CPU."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

from consumers.scorer.settings import Auditing
from streamer.engine.aggregates import PopulationKey
from streamer.engine.audit import Audit, AuditResult
from streamer.engine.audit_messages import encode_audits
from streamer.engine.population import Population
from streamer.engine.ranker import Ranker
from streamer.method.paper.exact import usable_cores

log = logging.getLogger(__name__)

_LOOK_EVERY = 1.0  # seconds
_LEAST_REST = 5.0  # between two audits of a population, so that a burst is not audited piecemeal
_LEAST_SLEEP = 0.02


class Report(NamedTuple):
    finished: float  # by time.monotonic
    duration: float
    agreement: float


class _Abandoned(Exception):
    pass


class Auditor:
    """All its methods are for the thread that drives the ranker."""

    def __init__(self, auditing: Auditing) -> None:
        self._auditing = auditing
        self._pool = ThreadPoolExecutor(1, "auditor")
        self._running: Future[tuple[AuditResult, float]] | None = None
        self._abandon = threading.Event()
        self._first_seen: dict[PopulationKey, float] = {}
        self._next_look = 0.0
        self._messages: list[tuple[bytes, bytes]] = []
        self.reports: dict[PopulationKey, Report] = {}

    @property
    def running(self) -> bool:
        return self._running is not None

    def age(self, key: PopulationKey) -> float:
        """Seconds since the population's last audit by this process, or since the process first saw it."""
        now = time.monotonic()
        return now - (self.reports[key].finished if key in self.reports else self._first_seen.setdefault(key, now))

    def is_behind(self, population: Population) -> bool:
        """Whether enough of the population is unaudited that it will be audited soon."""
        enough = max(1, self._auditing.audit_after * len(population.members))
        return self._auditing.audit_cpu > 0 and population.of_age and population.unaudited >= enough

    def tend(self, ranker: Ranker) -> None:
        """Hand over a finished audit, or start one that is due. It never waits."""
        if self._running and self._running.done():
            running, self._running = self._running, None
            self._hand_over(ranker, *running.result())
        elif not self._running and self._auditing.audit_cpu and time.monotonic() >= self._next_look:
            self._next_look = time.monotonic() + _LOOK_EVERY
            if due := [population for population in ranker.populations.values() if self._is_due(population)]:
                oldest = max(due, key=lambda population: self.age(population.key))
                self._running = self._pool.submit(self._run_gently, Audit(oldest, self._room_for(oldest, ranker)))

    def audit_now(self, ranker: Ranker, pause: Callable[[], None]) -> None:
        """Audit whatever has changed, on all cores. `pause` is called often, and may raise."""
        self.abandon()
        for population in [population for population in ranker.populations.values() if population.unaudited]:
            start, audit = time.monotonic(), Audit(population, self._room_for(population, ranker))
            result = audit.run(usable_cores(), pause)
            self._hand_over(ranker, result, time.monotonic() - start)

    def collect(self) -> list[tuple[bytes, bytes]]:
        """The messages of the audits that were handed over since the last call."""
        messages, self._messages = self._messages, []
        return messages

    def abandon(self) -> None:
        """Stop the audit in progress. Nothing of it was kept, so it will be due again."""
        if self._running:
            self._abandon.set()
            self._running.exception()
            self._abandon.clear()
            self._running = None

    def _is_due(self, population: Population) -> bool:
        age = self.age(population.key)
        if population.busy or age < min(_LEAST_REST, self._auditing.audit_interval):
            return False
        overdue = age >= self._auditing.audit_interval and population.of_age and population.unaudited > 0
        return overdue or population.awaiting_audit or self.is_behind(population)

    def _room_for(self, population: Population, ranker: Ranker) -> float:
        """The bytes that the other populations' pairs leave of `audit_memory`."""
        kept = (other.audited_pairs for other in ranker.populations.values() if other is not population)
        return self._auditing.audit_memory * 1e6 - sum(table.values.nbytes for _, table in filter(None, kept))

    def _run_gently(self, audit: Audit) -> tuple[AuditResult, float]:
        start, used_before = time.monotonic(), time.thread_time()

        def pause() -> None:
            earned_at = start + (time.thread_time() - used_before) / self._auditing.audit_cpu
            debt = earned_at - time.monotonic()
            if self._abandon.wait(debt if debt > _LEAST_SLEEP else 0):
                raise _Abandoned

        return audit.run(1, pause), time.monotonic() - start

    def _hand_over(self, ranker: Ranker, result: AuditResult, duration: float) -> None:
        ranker.adopt_audit(result)
        self._messages += encode_audits(ranker.populations[result.population])
        self.reports[result.population] = Report(time.monotonic(), duration, result.agreement)
        figures = result.population, len(result.serials), duration, 100 * result.agreement
        log.info("audited %s: %d curves in %.1f s; the two rankings share %.0f%% of their oddest", *figures)
