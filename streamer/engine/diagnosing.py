"""Says why curves rank as odd, from the findings of their stars."""

import math
from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from streamer.curve import Floats
from streamer.engine.batch import features_of, profiles_of
from streamer.engine.classes import Examined, Outline
from streamer.engine.jobs import Candidate, examine
from streamer.engine.population import Population
from streamer.engine.rows import Rows
from streamer.method.findings.record import Band, Figure, Record, band_code, decode_record
from streamer.method.points import Points
from streamer.method.reference.class_reference import ClassReference
from streamer.method.reference.diagnosis import Diagnosis, diagnoses_of, from_findings
from streamer.method.reference.score.columns import named, shapes_of
from streamer.method.reference.score.model import Model
from streamer.method.reference.survey import SurveyEffects

_STAND_IN_SAMPLE = 400
_STAND_INS: WeakKeyDictionary[Model, ClassReference] = WeakKeyDictionary()


class KnownStar(NamedTuple):
    """A curve's star: its examination, its bands, and the reason for which it is listed, if it is."""

    examined: Examined
    bands: Sequence[str]
    listed_for: str | None = None


def diagnose(
    population: Population, rows: Rows, points: Points, stars: Sequence[KnownStar | None] | None = None
) -> list[Diagnosis]:
    """Of curves against `population`. `rows` has their correlations. A curve with none of `stars` is examined alone."""
    if (model := population.model) is None:
        return [Diagnosis("unexplained", "There is no other star to compare it with.", {})] * len(rows)
    settings = population.settings
    given = [star or _alone(population, rows, points, i) for i, star in enumerate(stars or [None] * len(rows))]
    records = {i: decode_record(star.examined.record) for i, star in enumerate(given) if star.examined.record}
    judgements = {i: judged for i in records if (judged := given[i].examined.judgement)}
    if unjudged := sorted(records.keys() - judgements.keys()):
        rivals = {rival.key.var_class: _stand_in(rival) for rival in population.rivals()}
        judgements |= zip(unjudged, _stand_in(population).judge([records[i] for i in unjudged], rivals), strict=True)
    limit = -math.log(settings.false_alarm)
    found = [
        from_findings(records[i], judgements[i], star.bands, star.listed_for, limit) if i in records else None
        for i, star in enumerate(given)
    ]
    features = rows.features if rows.measured.all() else features_of(points, profiles_of(points, settings))
    return list(diagnoses_of(found, features, rows.correlation + rows.correction, model, population.key.var_class))


def _alone(population: Population, rows: Rows, points: Points, i: int) -> KnownStar:
    curve, outline = rows.curve_id[i], Outline(0, 0, rows.var_class[i], 0.0, 0.0, 1, int(rows.n_points[i]), 0.0, 0.0)
    candidate = Candidate(curve.star_id, population.key, outline, [curve.band], _effects(population), {})
    return KnownStar(examine((candidate, points.take([i]))), [curve.band])


def _effects(population: Population) -> SurveyEffects | None:
    return SurveyEffects() if population.settings.corrections else None


def _stand_in(population: Population) -> ClassReference:
    """A reference from the ranking's features, for a class whose stars have not been examined, or never will be."""
    if (model := population.model) is None:
        return ClassReference()
    if model not in _STAND_INS:
        sample = _sketches(population.sample(fresh=False).features[:_STAND_IN_SAMPLE], population.key.band)
        _STAND_INS[model] = ClassReference(population.key.var_class, sample, population.size, _effects(population))
    return _STAND_INS[model]


def _sketches(features: Floats, band: str) -> list[Record]:
    """Records that have only the shape, the period and one band."""
    given = named(features.astype(np.float64))
    logs = given.log_period, given.log_points, given.log_amplitude, given.log_scatter, given.log_error
    period, points, amplitude, scatter, error = np.exp(logs)
    columns = points, np.nan_to_num(given.brightness), amplitude, scatter, np.nan_to_num(error)
    bands = (Band(band_code(band), *row) for row in np.column_stack(columns).tolist())
    return [
        Record(own, Figure(own, 0.0), Figure(0.0, 0.0), 0.0, "rotator", [lead], shape.tobytes(), noise, [], [], None)
        for own, lead, shape, noise in zip(
            period.tolist(),
            bands,
            shapes_of(features).astype("<f2"),
            given.shape_noise.tolist(),
            strict=True,
        )
    ]
