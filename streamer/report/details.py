"""The views of one star, by one of its curves, and of a curve that is only submitted."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamer.curve import Curve, CurveId, Floats, Ints
from streamer.engine.aggregates import PopulationKey, lowest
from streamer.engine.batch import prepare
from streamer.engine.diagnosing import KnownStar, diagnose
from streamer.engine.snapshot import Member, PopulationCopy, Snapshot, StarCopy
from streamer.messages.alerts import Alert
from streamer.method.compiled import kernel
from streamer.method.paper.centroid import Shapes, best_correlation, restore
from streamer.method.paper.fourier import curves_of, spectra_of
from streamer.method.paper.smoothing import GRID
from streamer.method.points import Points
from streamer.method.reference.diagnosis import Diagnosis
from streamer.report.comparisons import fold, lag_of
from streamer.report.listings import Archive, episodes_of, plot_of, plots_of
from streamer.report.summaries import NotFound, listed, optional, population_in, population_summary, summary
from streamer.report.views import Assessment, Fold, Neighbour, Plot, Reason, StarDetail

_NEIGHBOURS = 6
_MOST_COMPARED = 10_000
_CHUNK = 512  # shapes whose spectra fit the processor's cache


class Likeness(NamedTuple):
    """What any worker needs to find the curves most like one. `own` names it, if it is a member."""

    population: PopulationKey
    shape: list[int]  # quantized, at the universal phase
    correlation: float
    own: CurveId | None

    @classmethod
    def of(cls, member: Member) -> "Likeness":
        row = member.row
        return cls(member.population.key, row.shape[0].tolist(), float(row.correlation[0]), row.curve_id[0])


class Similar(NamedTuple):
    """The best of so many curves that were compared."""

    best: list[Neighbour]
    compared: int

    @classmethod
    def merged(cls, parts: Sequence["Similar"]) -> "Similar":
        best = sorted((one for part in parts for one in part.best), key=lambda one: -one.correlation)
        return cls(best[:_NEIGHBOURS], sum(part.compared for part in parts))


def detail(snapshot: Snapshot, star: StarCopy, member: Member, archive: Archive | None = None) -> StarDetail:
    """`member` is one of the star's curves."""
    _, points, extras = snapshot.load([member])[0]
    population, row, curve = member.population, member.row, member.curve_id
    examined, standing = snapshot.examined.get(curve.star_id), snapshot.diagnosis(curve)
    known = KnownStar(examined, star.bands, star.entry.reason if star.entry else None) if examined else None
    diagnosis = standing if standing and not star.entry else diagnose(population, row, points, [known])[0]
    similar, compared = similar_to(snapshot, Likeness.of(member))
    provenance, plots = row.provenance(0), plots_of(snapshot, [star])[0]
    found = float(row.period[0]) if provenance["period_source"] == "found" else None
    return StarDetail(
        star=summary(snapshot, member),
        population=population_summary(population),
        fast_score=float(row.correlation[0]),
        exact_score=optional(row.exact_score[0]),
        mean_mag=float(row.mean_mag[0]),
        ra=extras.ra,
        dec=extras.dec,
        meta=extras.meta,
        reason=_reason(diagnosis),
        time=points.time.tolist() if points.timed[0] else None,
        fold=fold(population, points),
        refolded=refold(population, points, diagnosis.suggested_period),
        similar=similar,
        compared=compared,
        history=archive.history(Alert, str(curve)) if archive else [],
        bands=[summary(snapshot, band) for band in snapshot.members(star)],
        entry=star.entry,
        plots=plots + _periodogram(snapshot, star, found),
        events=episodes_of(snapshot, archive, [curve.star_id]) if archive else [],
        verdicts=[],
        **provenance,
    )


def _periodogram(snapshot: Snapshot, star: StarCopy, period: float | None) -> list[Plot]:
    """For a star whose `period` the search has found, or for whose entry it has suggested one."""
    if star.entry and "search_confidence" in star.entry.evidence:
        period = star.entry.suggested_period
    if not period:
        return []
    from streamer.engine.search.plots import periodogram_of  # slow to import

    points = snapshot.points_of(star.serials)[0]
    return list(map(plot_of, periodogram_of(points, star.bands, period, snapshot.settings)))


def assess(snapshot: Snapshot, curve: Curve) -> tuple[Assessment, Likeness]:
    """Judge a curve that joins no population. Raises `Unusable` as the service would reject it, or `NotFound`."""
    settings = snapshot.settings
    batch, refused = prepare([curve], settings, features=True)
    if refused:
        raise refused[0]
    if (population := population_in(snapshot, key := PopulationKey(curve.survey, curve.var_class, curve.band))) is None:
        raise NotFound("population", key)
    row, points = batch.rows, batch.points
    row.correlation = population.correlate(row.shape, members=False)
    score = population.combine(row.features, row.correlation)
    share = float(population.ranks.share(score)[0])
    likeness = Likeness(population.key, row.shape[0].tolist(), float(row.correlation[0]), None)
    assessment = Assessment(
        object_id=curve.object_id,
        population=population_summary(population),
        method=settings.method,
        n_points=int(row.n_points[0]),
        score=float(population.reported(score)[0]),
        fast_score=float(row.correlation[0]),
        percentile=100 * share,
        would_be_flagged=population.of_age and share <= settings.flag_fraction,
        reason=_reason(diagnose(population, row, points)[0]),
        fold=fold(population, points),
        similar=similar_to(snapshot, likeness).best,
    )
    return assessment, likeness


def refold(population: PopulationCopy, points: Points, period: float | None) -> Fold | None:
    if not period or not points.timed[0]:
        return None
    return fold(population, dataclasses.replace(points, period=np.array([period])))


def _reason(why: Diagnosis) -> Reason:
    evidence = {name: optional(value) for name, value in why.evidence.items()}
    return Reason(why.name, why.summary, evidence, optional(why.suggested_period), why.other_class)


def similar_to(snapshot: Snapshot, likeness: Likeness) -> Similar:
    """The members here that correlate best with a curve."""
    if (population := snapshot.populations.get(likeness.population)) is None:
        return Similar([], 0)
    rows, shape = population.rows, np.array([likeness.shape], np.int16)
    others = _candidates(population, population.living, shape[0], likeness.correlation)
    others = others[[curve != likeness.own for curve in rows.curve_id[others].tolist()]]
    if not len(others):
        return Similar([], 0)
    shape = np.roll(shape, -lag_of(population, shape), axis=1)
    chunks = np.split(others, range(_CHUNK, len(others), _CHUNK))
    correlation = np.concatenate([best_correlation(rows.shape[chunk], shape) for chunk in chunks])
    best = np.argsort(-correlation, kind="stable")[:_NEIGHBOURS]
    lags = curves_of(spectra_of(rows.shape[others[best]]) * spectra_of(shape).conj()).argmax(axis=1)
    neighbours = [
        Neighbour(
            summary(snapshot, Member(population, position)),
            round(min(float(r), 1.0), 5),
            listed(np.roll(restore(rows.shape[position]), -lag), 3),
        )
        for position, r, lag in zip(others[best], correlation[best], lags, strict=True)
    ]
    return Similar(neighbours, len(others))


def _candidates(population: PopulationCopy, others: Ints, shape: Shapes, correlation: float) -> Ints:
    """Those worth a transform each, in a population too large for all to have one.

    An ordinary curve's likes are the closest at the universal phase. An odd curve's phase is unsure, but its likes lie
    about as far from the centroid as it does, and few others do.
    """
    if len(others) <= _MOST_COMPARED:
        return others
    rows = population.rows
    in_phase = lowest(-_products(rows.shape, shape)[others], _MOST_COMPARED // 2)
    as_odd = lowest(np.abs(rows.correlation[others] - correlation), _MOST_COMPARED // 2)
    return others[np.union1d(in_phase, as_odd)]


@kernel
def _products(shapes: Shapes, own: Shapes) -> Floats:
    """`shapes @ own`, without the copy in floating point that numpy would need."""
    products = np.empty(len(shapes), np.float32)
    for i in range(len(shapes)):
        total = np.float32(0)
        for node in range(GRID):
            total += np.float32(shapes[i, node]) * np.float32(own[node])
        products[i] = total
    return products
