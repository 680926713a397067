"""What a diagnosis is, and what it is made from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from streamer.curve import Floats
from streamer.method.evidence.columns import named
from streamer.method.evidence.model import Model
from streamer.method.evidence.rivals import log_odds
from streamer.method.evidence.scatter import roughness
from streamer.method.paper.centroid import Centroid
from streamer.method.paper.preprocess import Profiles
from streamer.method.points import Points

RARE = -np.log(0.05)  # the surprise of one star in twenty
_ORDINARY = 0.15  # a star with at least this share of its population odder than itself needs no explaining


@dataclass(frozen=True, slots=True)
class Diagnosis:
    """`name` is one of `vocabulary.DIAGNOSES`, `summary` one plain sentence, and `evidence` the figures behind it."""

    name: str
    summary: str
    evidence: dict[str, float]
    suggested_period: float | None = None  # days
    other_class: str | None = None


class Reference(NamedTuple):
    """What is known of one population."""

    var_class: str
    centroid: Centroid
    model: Model


class Rival(NamedTuple):
    """Another class, and the log odds that a star belongs to it and not to its own: in all, and by shape alone."""

    var_class: str
    log_odds: float
    shape_log_odds: float


@dataclass(frozen=True, slots=True)
class Case:
    """One star, and how it stands in its population."""

    time: Floats  # from the first point: days, or cycles for a curve that came folded
    phase: Floats  # universal
    mag: Floats
    err: Floats
    period: float | None
    shape: Floats  # the smooth curve, in magnitudes about its mean
    features: Any  # one record of `named`
    correlation: float
    own: Reference
    score: float
    surprises: dict[str, float]  # by kind of evidence
    signs: dict[str, float]  # the surprises of which coherence is the greatest
    scatter_ratio: float  # to that of stars as bright
    roughness: float  # the surprise of its noise over its amplitude
    shape_distance: float  # squared, to its neighbours; noise alone gives about one
    rival: Rival | None  # the likeliest

    @property
    def ordinary(self) -> bool:
        return self.score > _ORDINARY

    @property
    def timed(self) -> bool:
        return bool(self.features.timed)

    @property
    def scatter(self) -> float:
        return float(np.exp(self.features.log_scatter))


def cases_of(
    points: Points,
    profiles: Profiles,
    features: Floats,
    correlation: Floats,
    own: Reference,
    rivals: Sequence[Reference],
) -> Iterator[Case]:
    distances = own.model.distances(features)
    surprises, signs = own.model.surprises(features, correlation, distances), own.model.coherence.surprises(features)
    score, scatter_ratio = own.model.combine(surprises), np.exp(own.model.scatter.excess(features)[0])
    rough = own.model.scatter.roughness(roughness(features))
    rows = named(features)
    for star, rival in enumerate(_likeliest_rivals(features, own, rivals, distances)):
        span, period = points.span(star), float(points.period[star])
        yield Case(
            time=points.time[span] - points.time[span.start],
            phase=profiles.phase[span],
            mag=points.mag[span],
            err=points.err[span],
            period=None if np.isnan(period) else period,
            shape=profiles.shape[star] * profiles.spread[star],
            features=rows[star],
            correlation=float(correlation[star]),
            own=own,
            score=float(score[star]),
            surprises={kind: float(values[star]) for kind, values in surprises.items()},
            signs={sign: float(values[star]) for sign, values in signs.items()},
            scatter_ratio=float(scatter_ratio[star]),
            roughness=float(rough[star]),
            shape_distance=float(distances[0, star]),
            rival=rival,
        )


def _likeliest_rivals(
    features: Floats, own: Reference, rivals: Sequence[Reference], distances: Floats
) -> Sequence[Rival | None]:
    if not rivals:
        return [None] * len(features)
    at_home = own.model.portrait.likelihoods(features)
    away = [rival.model.portrait.likelihoods(features) for rival in rivals]
    odds = np.array([log_odds(there, at_home) for there in away])
    # A portrait misjudges a class's rare subtypes, so the neighbours in each class must agree with it.
    here = own.model.strangeness(distances)
    for row, rival in zip(odds, rivals, strict=True):
        if len(stars := np.flatnonzero(row > 0)):
            there = rival.model.strangeness(rival.model.distances(features[stars]))
            row[stars[there > here[stars] - 1]] = 0
    return [
        Rival(rivals[best].var_class, float(odds[best, star]), float(away[best][star, 0] - at_home[star, 0]))
        for star, best in enumerate(odds.argmax(axis=0))
    ]
