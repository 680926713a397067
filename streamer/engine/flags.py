"""The standing flags, and the alerts that change them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from streamer.curve import CurveId, Ints, StarId
from streamer.engine import status
from streamer.engine.alerting import AlertBuilder, diagnosis_in
from streamer.engine.diagnosing import KnownStar, diagnose
from streamer.engine.outbox import Outbox
from streamer.engine.point_store import PointStore
from streamer.engine.population import Population
from streamer.engine.rows import Rows
from streamer.messages.alerts import Alert, Source
from streamer.method.points import pieces
from streamer.method.reference.diagnosis import Diagnosis

_LEAST_VERDICTS = 8  # of an audit in one turn. Each takes a diagnosis, for which newcomers would wait


class Flag(NamedTuple):
    """What a curve's last alert said."""

    status: int
    diagnosis: Diagnosis


class _Change(NamedTuple):
    """The status that is `wanted` for some members of a population."""

    population: Population
    positions: Ints
    wanted: Ints

    def news(self) -> "_Change":
        """Of those members whose status it changes, the oddest first."""
        rows = self.population.rows
        changing = np.flatnonzero(self.wanted != rows.status[self.positions])
        changing = changing[np.argsort(rows.score[self.positions[changing]], kind="stable")]
        return _Change(self.population, self.positions[changing], self.wanted[changing])


class Flags:
    def __init__(
        self, points: PointStore, outbox: Outbox, stars: Callable[[Iterable[StarId]], Mapping[StarId, KnownStar]]
    ) -> None:
        self._points, self._outbox, self._stars = points, outbox, stars
        self.last: dict[CurveId, Flag] = {}

    def standing(self, curve: CurveId) -> Diagnosis | None:
        """Why the curve is flagged, if it is."""
        flag = self.last.get(curve)
        return flag.diagnosis if flag and flag.status != status.RETRACTED else None

    def mark(self, rows: Rows) -> None:
        """Give arriving curves the status of their last alerts."""
        rows.status[:] = [self.last[c].status if c in self.last else status.NEVER_FLAGGED for c in rows.curve_id]

    def apply(self, alert: Alert, population: Population | None) -> None:
        """Take back an alert that was published before. `population` holds its curve, if any does."""
        self.last[alert.curve_id] = Flag(status.CODES[alert.status], diagnosis_in(alert))
        if population:
            rows, position = population.rows, population.members.row_of[alert.curve_id]
            rows.status[position] = status.CODES[alert.status]
            if alert.source == "audit" and not rows.correction[position] and np.isnan(rows.exact_score[position]):
                rows.correction[position] = alert.audit_correction  # or the fast path would undo the audit

    def review(self, scored: Mapping[Population, Ints]) -> None:
        """Judge the members at these positions, or all of them after an audit or under a new threshold."""
        changes = []
        for population, positions in scored.items():
            if population.audit_adopted and not population.busy:
                self.review_audited(population, status.BAND, max(_LEAST_VERDICTS, len(positions) // 8))
            if population.threshold_is_new and not (population.awaiting_audit or population.audit_adopted):
                population.threshold_is_new, positions = False, population.contenders()
            if population.of_age and len(positions):
                rows, limit = population.rows, population.settings.flag_fraction
                share = population.percentiles.share(rows.score[positions])
                changes.append(
                    _Change(population, positions, status.after_scoring(rows.status[positions], share, limit))
                )
        self._change(changes, "stream")

    def review_audited(self, population: Population, band: float, most: int | None = None) -> None:
        """Judge the members whose current curves an audit has seen. If over `most` change, the rest stay due."""
        population.audit_adopted = population.awaiting_audit = False
        if population.of_age:
            rows, limit = population.rows, population.settings.flag_fraction
            positions = population.contenders()
            positions = positions[~np.isnan(rows.exact_score[positions])]
            share = population.percentiles.share(rows.score[positions])
            wanted = status.after_audit(rows.status[positions], share, limit, band)
            due = np.flatnonzero(wanted != rows.status[positions])
            now = due[np.argsort(share[due], kind="stable")[:most]]
            self._change([_Change(population, positions[now], wanted[now])], "audit")
            population.audit_adopted = len(now) < len(due)

    def retract(self, population: Population, positions: Ints) -> None:
        """Retract the flags of curves that are leaving the population."""
        flagged = positions[status.standing(population.rows.status[positions])]
        self._change([_Change(population, flagged, np.full(len(flagged), status.RETRACTED))], "stream")

    def _change(self, changes: Sequence[_Change], source: Source) -> None:
        """The stars of all are examined together, so that several processes can share the work."""
        news = [change.news() for change in changes]
        odd = (population.rows.curve_id[positions[status.standing(wanted)]] for population, positions, wanted in news)
        stars = self._stars(dict.fromkeys(curve.star_id for some in odd for curve in some))
        for population, positions, wanted in news:
            for piece in pieces(population.rows.n_points[positions]):
                self._announce(_Change(population, positions[piece], wanted[piece]), source, stars)
            population.rows.status[positions] = wanted

    def _announce(self, change: _Change, source: Source, known: Mapping[StarId, KnownStar]) -> None:
        population, positions, wanted = change
        rows = population.rows[positions]
        points, extras = self._points.get(rows.serial)
        odd = np.flatnonzero(wanted != status.RETRACTED)
        stars = [known.get(curve.star_id) for curve in rows.curve_id[odd]]
        diagnoses = iter(diagnose(population, rows[odd], points.take(odd), stars) if len(odd) else ())
        builder = AlertBuilder(population, rows, extras, source)
        for i, (curve, new) in enumerate(zip(rows.curve_id, wanted.tolist(), strict=True)):
            # A retraction repeats the diagnosis, so that whoever subscribed to that one hears of it.
            diagnosis = self.last[curve].diagnosis if new == status.RETRACTED else next(diagnoses)
            found_by_audit = new == status.CONFIRMED and rows.status[i] != status.FLAGGED
            for step in (status.FLAGGED, new) if found_by_audit else (new,):
                self.last[curve] = Flag(step, diagnosis)
                sequence = self._outbox.next_sequence(Alert, str(curve))
                self._outbox.issue(builder.alert(i, status.NAMES[step], sequence, diagnosis))
