"""A batch of cleaned and preprocessed curves, as the rows that populations take."""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from streamer.curve import Bools, Curve, CurveId, Floats, Ints
from streamer.engine.rows import Rows, objects
from streamer.errors import Unusable
from streamer.method.paper.centroid import Shapes, quantize
from streamer.method.paper.cleaning import Cleaned, clean
from streamer.method.paper.exact import weights_of
from streamer.method.paper.preprocess import Profiles, preprocess
from streamer.method.paper.smoothing import GRID
from streamer.method.points import Points
from streamer.method.reference.score.features import measure
from streamer.settings import Settings

CONSTANT = Unusable("constant", "the folded curve does not vary, so it has no shape to compare")

_MIXERS = np.cumprod(np.full(GRID, 0x9E3779B97F4A7C15, np.uint64))  # powers of an odd number, modulo 2^64

Chooser = Callable[[Rows], Bools | bool]


class Extras(NamedTuple):
    """What passes through from a curve to its alerts."""

    ra: float | None = None
    dec: float | None = None
    meta: dict[str, Any] | None = None


@dataclass(frozen=True, slots=True)
class CurveBatch:
    """All that is known of some curves, in step."""

    rows: Rows
    points: Points
    extras: list[Extras]

    def curves(self) -> Iterator[Curve]:
        """Each as cleaning left it, and with its producer's period and class, which gives the same row again."""
        points, rows = self.points, self.rows
        for i, (curve, given_class) in enumerate(zip(rows.curve_id, rows.given_class, strict=True)):
            own, names = points.span(i), points.instruments_of(i)
            yield Curve(
                **curve._asdict(),
                **self.extras[i]._asdict(),
                var_class=rows.var_class[i] if given_class is None else given_class,
                period=_finite(rows.given_period[i]) or _finite(points.period[i]),
                period_confidence=_finite(rows.period_confidence[i]),
                class_confidence=_finite(rows.class_confidence[i]),
                time=points.time[own] if points.timed[i] else None,
                phase=None if points.timed[i] else points.time[own],
                mag=points.mag[own],
                mag_err=points.err[own] if points.has_errors[i] else None,
                instrument=[names.get(code, "") for code in points.instrument[own].tolist()] if names else None,
            )

    def take(self, indices: Ints | Sequence[int]) -> "CurveBatch":
        if len(indices) == len(self.rows) and np.array_equal(indices, np.arange(len(indices))):
            return self
        return CurveBatch(self.rows[indices], self.points.take(indices), [self.extras[i] for i in indices])


@dataclass(slots=True)
class Receipt:
    """What became of the curves that were given to the engine."""

    refused: dict[int, Unusable] = field(default_factory=dict)  # by position among them
    dropped_points: int = 0
    mended_errors: int = 0
    split: int = 0  # curves whose previous copies came through other partitions
    stale: int = 0  # curves that came after a newer copy, and changed nothing

    def add(self, cleaned: Cleaned, start: int) -> Ints:
        """Account for the cleaning of the curves from position `start` on, and return the positions that are left."""
        self.refused |= {start + position: problem for position, problem in cleaned.refused.items()}
        self.dropped_points += cleaned.dropped_points
        self.mended_errors += cleaned.mended_errors
        return start + cleaned.kept


def batch_of(curves: Sequence[Curve], cleaned: Cleaned, profiles: Profiles, wants_features: Chooser) -> CurveBatch:
    """The curves that cleaning kept. A constant one is among them, with a `spread` of zero."""
    kept = [curves[i] for i in cleaned.kept.tolist()]
    rows = Rows.blank(len(kept))
    rows.curve_id = objects(CurveId(sys.intern(c.survey), c.object_id, sys.intern(c.band)) for c in kept)
    rows.var_class = objects(sys.intern(curve.var_class) for curve in kept)
    rows.period_confidence = np.array([curve.period_confidence for curve in kept], np.float64)
    rows.class_confidence = np.array([curve.class_confidence for curve in kept], np.float64)
    describe(rows, cleaned.points, profiles, wants_features)
    return CurveBatch(rows, cleaned.points, list(map(extras_of, kept)))


def extras_of(curve: Curve) -> Extras:
    return Extras(_finite(curve.ra), _finite(curve.dec), curve.meta)


def prepare(curves: Sequence[Curve], settings: Settings, features: bool) -> tuple[CurveBatch, dict[int, Unusable]]:
    """The usable ones among curves that are to join no population, and by position why each other one is not."""
    cleaned = clean(curves, settings.min_points)
    profiles = profiles_of(cleaned.points, settings)
    refused = cleaned.refused | dict.fromkeys(cleaned.kept[profiles.constant].tolist(), CONSTANT)
    return batch_of(curves, cleaned, profiles, lambda _: features).take(np.flatnonzero(~profiles.constant)), refused


def describe(rows: Rows, points: Points, profiles: Profiles, wants_features: Chooser) -> None:
    """Fill the columns of `rows` that follow from the points."""
    rows.period, rows.n_points = points.period, points.counts.astype(np.int32)
    rows.mean_mag, rows.spread = profiles.mean_mag, profiles.spread
    rows.shape = quantize(profiles.shape)
    rows.sample_key = sample_keys(rows.shape)
    with np.errstate(invalid="ignore"):  # a constant curve has no errors to weigh
        rows.weight = weights_of(profiles.error)
    if len(wanted := np.flatnonzero(wants_features(rows) & ~profiles.constant)):
        rows.features[wanted] = features_of(*_take(points, profiles, wanted))


def profiles_of(points: Points, settings: Settings) -> Profiles:
    return preprocess(points, settings.box_width, settings.smoothing_window)


def features_of(points: Points, profiles: Profiles) -> Floats:
    return measure(replace(points, mag=profiles.mag), profiles)


def sample_keys(shapes: Shapes) -> Floats:
    """A hash of each shape in [0, 1). A sample drawn by it depends neither on names nor on the order of arrival."""
    mixed = shapes.view(np.uint64) @ _MIXERS[: GRID // 4]
    mixed = (mixed ^ (mixed >> np.uint64(32))) * _MIXERS[0]
    return (mixed >> np.uint64(11)) / 2.0**53


def _take(points: Points, profiles: Profiles, curves: Ints) -> tuple[Points, Profiles]:
    if len(curves) == len(points):
        return points, profiles
    own = points.index(curves)
    per_curve = profiles.shape[curves], profiles.error[curves], profiles.mean_mag[curves], profiles.spread[curves]
    return points.take(curves), Profiles(*per_curve, profiles.phase[own], profiles.order[own], profiles.mag[own])


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
