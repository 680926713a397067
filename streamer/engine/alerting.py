"""Builds the alerts of odd curves."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from streamer.curve import Floats
from streamer.engine.batch import Extras
from streamer.engine.outbox import now
from streamer.engine.population import Population
from streamer.engine.rows import Rows
from streamer.messages.alerts import Alert, Source
from streamer.messages.notices import notice_id
from streamer.method.paper.centroid import restore
from streamer.method.paper.smoothing import GRID
from streamer.method.reference.diagnosis import Diagnosis
from streamer.vocabulary import Status

_PLOT_POINTS = 128


def diagnosis_in(alert: Alert) -> Diagnosis:
    return Diagnosis(alert.diagnosis, alert.explanation, alert.evidence, alert.suggested_period, alert.other_class)


class AlertBuilder:
    """Builds the alerts for some members of a population."""

    def __init__(self, population: Population, rows: Rows, extras: Sequence[Extras], source: Source) -> None:
        self._population, self._rows, self._extras, self._source = population, rows, extras, source
        self._scores = population.reported(rows.score).tolist()
        self._percentiles = (100 * population.percentiles.share(rows.score)).tolist()
        lags = population.centroid.align(rows.shape)[1]
        aligned = np.take_along_axis(rows.shape, (np.arange(GRID) + lags[:, None]) % GRID, axis=1)
        self._curves, self._centroid = _compact(restore(aligned)), _compact(population.centroid.mean)
        self._now = now()

    def alert(self, i: int, status: Status, sequence: int, diagnosis: Diagnosis) -> Alert:
        rows, curve, extras = self._rows, self._rows.curve_id[i], self._extras[i]
        return Alert(
            alert_id=notice_id(str(curve), sequence, status),
            status=status,
            sequence=sequence,
            source=self._source,
            issued_at=self._now,
            object_id=curve.object_id,
            survey=curve.survey,
            var_class=rows.var_class[i],
            band=curve.band,
            period=_optional(rows.period[i]),
            n_points=int(rows.n_points[i]),
            ra=extras.ra,
            dec=extras.dec,
            meta=extras.meta,
            method=self._population.settings.method,
            score=self._scores[i],
            percentile=self._percentiles[i],
            population_size=self._population.size,
            exact_score=_optional(rows.exact_score[i]),
            audit_correction=float(rows.correction[i]),
            diagnosis=diagnosis.name,
            explanation=diagnosis.summary,
            evidence={name: float(value) for name, value in diagnosis.evidence.items()},
            suggested_period=_optional(diagnosis.suggested_period),
            other_class=diagnosis.other_class,
            mean_mag=round(float(rows.mean_mag[i]), 5),
            mag_spread=float(f"{rows.spread[i]:.5g}"),
            curve=self._curves[i],
            centroid=self._centroid,
            **rows.provenance(i),
        )


def _compact(curves: Floats) -> list[Any]:
    return curves[..., :: GRID // _PLOT_POINTS].astype(np.float64).round(2).tolist()


def _optional(value: float | None) -> float | None:
    return None if value is None or np.isnan(value) else float(value)
