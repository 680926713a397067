"""Begins the histories with archival curves."""

import logging
from collections.abc import Iterator
from typing import Any

import numpy as np

from consumers.fold.metrics import FoldMetrics
from consumers.fold.settings import FoldSettings
from streamer.batching import batches
from streamer.curve import Curve
from streamer.errors import FoldwatchError, Unusable
from streamer.readers.alerts.archival import alert_band, archival_points, survey_name, survey_named_in
from streamer.readers.alerts.matching import CatalogStar, Matcher, sky_place, unlisted_star
from streamer.readers.files import read
from streamer.readers.warning_counter import Warnings
from streamer.store.curve_updates import CurveUpdate
from streamer.store.history import History

log = logging.getLogger(__name__)

_CURVES_AT_ONCE = 500


def seed(settings: FoldSettings, matcher: Matcher, history: History, metrics: FoldMetrics) -> Iterator[None]:
    """Yields after each step, so that the caller can stop. To seed again adds only what is new or different."""
    if not settings.seed:
        return
    archive, skipped, seeded = settings.archive, Warnings(), 0
    told: dict[str, Any] = {"band": archive.band, "columns": archive.columns, "encoding": settings.encoding}
    told["time_scale"] = "as-given"  # --seed-time says what they are
    curves = read(*settings.seed, find_periods=True, **told)  # they need no class or period, which are the catalog's
    for some in batches(curves, _CURVES_AT_ONCE):
        stars = matcher.match([c.object_id for c in some], [c.ra for c in some], [c.dec for c in some])
        updates, invalid = [], 0
        for curve, star in zip(some, stars, strict=True):
            try:
                updates.append(_update(curve, star, settings))
                invalid += np.asarray(curve.time).size - len(updates[-1].points)
            except Unusable as problem:
                skipped.add(f"Did not seed {{}} curve(s) for {problem.reason}", f"{curve.object_id} ({problem.detail})")
        added = history.add(updates)
        offered = sum(len(update.points) for update in updates)
        for outcome, count in {"added": added, "repeated": offered - added, "invalid": invalid}.items():
            metrics.points.labels(outcome).inc(count)
        seeded += len(updates)
        yield
    if not seeded:
        raise FoldwatchError(". ".join(["no curve of --seed can be used", *skipped.sentences()]))
    skipped.log()
    log.info("seeded %s curves", f"{seeded:,}")


def _update(curve: Curve, listed: CatalogStar | None, settings: FoldSettings) -> CurveUpdate:
    if not (listed or settings.keeps_unlisted):
        raise Unusable("no_match", "it is not in the catalog; --find-periods keeps such stars for the search")
    star = listed or unlisted_star(curve.object_id)
    named = settings.archive.survey or settings.archive.telescope
    survey = named or survey_named_in(curve.survey or " ".join(settings.topic))
    if survey is None and settings.archive.time != "as-given":
        raise Unusable("unknown_survey", "say with --seed-survey or --seed-telescope whose points continue it")
    survey = survey_name(survey or curve.survey)
    if place := star.place or sky_place(curve.ra, curve.dec):
        star = star._replace(ra=place[0], dec=place[1])
    band = alert_band(survey, curve.band)
    points, instruments = archival_points(curve, survey, settings.archive.time or "", place)
    if not len(points):
        raise Unusable("no_points", "it has no magnitude at a time that is a JD, an MJD or JD − 2450000")
    return CurveUpdate(survey, band, star, None, points, bool(listed), instruments)
