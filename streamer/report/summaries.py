"""Finds curves and populations in a snapshot, and sums each up in a row."""

from collections.abc import Sequence

import numpy as np

from streamer.curve import CurveId, Floats, Ints, StarId
from streamer.engine import status
from streamer.engine.aggregates import PopulationKey, population_key
from streamer.engine.snapshot import Member, PopulationCopy, Snapshot
from streamer.errors import FoldwatchError
from streamer.report.views import PopulationSummary, StarSummary


class NotFound(FoldwatchError):
    """There is no such star, curve or population."""

    def __init__(self, what: str, name: PopulationKey | CurveId | StarId) -> None:
        super().__init__(f"there is no {what} “{' '.join(filter(None, name))}”")


def population_in(snapshot: Snapshot, key: PopulationKey) -> PopulationCopy | None:
    return snapshot.populations.get(population_key(key, snapshot.settings))


def in_band(members: Sequence[Member], band: str | None) -> Member | None:
    """With no `band`, the curve whose band has no name, or else the first."""
    named = [member for member in members if member.curve_id.band == (band or "")]
    return next(iter(named or (members if band is None else ())), None)


def population_summary(population: PopulationCopy) -> PopulationSummary:
    threshold = optional(population.threshold) if population.of_age else None
    counts = population.size, population.held, population.flagged
    return PopulationSummary(*population.key, *counts, population.of_age, threshold, listed(population.centroid.mean))


def summary(snapshot: Snapshot, member: Member) -> StarSummary:
    return summaries(snapshot, member.population, np.array([member.position]))[0]


def summaries(snapshot: Snapshot, population: PopulationCopy, positions: Ints) -> list[StarSummary]:
    rows = population.rows[positions]
    scores, ranks = population.reported(rows.score), population.ranks.rank(rows.score)
    shares = population.ranks.share(rows.score)
    return [
        StarSummary(
            **curve._asdict(),
            var_class=rows.var_class[i],
            period=optional(rows.period[i]),
            n_points=int(rows.n_points[i]),
            score=float(scores[i]),
            rank=round(float(ranks[i])),
            percentile=float(100 * shares[i]),
            status=status.NAMES.get(int(rows.status[i]), "unflagged"),
            diagnosis=diagnosis.name if (diagnosis := snapshot.diagnosis(curve)) else None,
        )
        for i, curve in enumerate(rows.curve_id)
    ]


def optional(value: float | None) -> float | None:
    return float(value) if value is not None and np.isfinite(value) else None


def listed(values: Floats, decimals: int = 4) -> list[float]:
    return values.astype(np.float64).round(decimals).tolist()
