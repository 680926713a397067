"""Decides whether a curve that has changed goes out now, waits, or is not yet fit to be judged."""

import math
from typing import NamedTuple

import numpy as np

from consumers.fold.settings import FoldSettings
from streamer.curve import Curve, Floats
from streamer.method.events.surprise import surprises
from streamer.readers.alerts.assembly import Assembled, assemble, count_nights, largest_phase_gap
from streamer.readers.alerts.differences import count_incomplete
from streamer.store.curve_updates import CurveUpdate
from streamer.store.history import StoredCurve
from streamer.store.history_tables import Progress

_LEAST_NIGHTS = 5  # for a curve with no period; fewer cannot tell a period from its daily aliases
_LATE = 4  # a point that comes out of order is news to the scorer if it is among the last so many


class Examined(NamedTuple):
    """A curve with its times brought up to date, and its message if it goes out."""

    stored: StoredCurve
    progress: Progress
    message: Curve | None = None
    surprised: bool = False


def examine(stored: StoredCurve, settings: FoldSettings, now: float, republish_after: float) -> Examined:
    """A surprising point sends a curve out whenever it last went, and so does any point of the star for a while after.

    With no period nothing can be predicted, so such a curve is never held. `now` is a Unix time.
    """
    whole, is_first = stored.whole, stored.published_at == -math.inf
    period = whole.star.period
    if not (settings.find_periods or (period and whole.star.var_class)):
        return Examined(stored, Progress.INCOMPLETE)
    points = assemble(whole.points, whole.survey, period)
    if len(points.time) < settings.min_points:
        return Examined(stored, Progress.UNREFERENCED if count_incomplete(whole.points) else Progress.TOO_SHORT)
    if is_first and not _covers_cycle(points.time, period, settings.allowed_phase_gap):
        return Examined(stored, Progress.UNCOVERED)

    curve = _curve(whole, points)
    # The forecast is most of the work, and is not needed while no band of the star can be held.
    is_recent = now < stored.star_published_at + republish_after
    may_wait = bool(period and republish_after) and not is_first and is_recent and now >= stored.urgent_until
    new = _count_new(points.time, stored) if may_wait else 0
    surprised = new > 0 and surprises(curve, new + 1, settings.event_false_alarm)  # the one before may have had none
    is_held = may_wait and not surprised and stored.published_at <= now < stored.published_at + republish_after
    stored = stored._replace(
        published_at=stored.published_at if is_held else now,
        urgent_until=now + republish_after if surprised else stored.urgent_until,
        examined_through=float(points.time[-1]),
        examined_points=len(points.time),
    )
    return Examined(stored, Progress.HELD) if is_held else Examined(stored, Progress.PUBLISHED, curve, surprised)


def _covers_cycle(time: Floats, period: float | None, allowed_gap: float) -> bool:
    if allowed_gap == 1:
        return True
    return largest_phase_gap(time, period) <= allowed_gap if period else count_nights(time) >= _LEAST_NIGHTS


def _count_new(time: Floats, stored: StoredCurve) -> int:
    """How many of the last points hold all the news since the last examination."""
    known = int(time.searchsorted(stored.examined_through, "right"))
    return len(time) - known + (_LATE if known > stored.examined_points else 0)


def _curve(whole: CurveUpdate, points: Assembled) -> Curve:
    meta = {
        "time_scale": "BJD_TDB" if points.is_barycentric else None,
        "alert_object_id": whole.alert_object_id,
        "failed_forced_points": points.failed,
    }
    return Curve(
        **whole.star._asdict(),
        survey=whole.survey,
        band=whole.band,
        time=points.time,
        mag=points.mag,
        mag_err=None if math.isnan(points.mag_err[0]) and np.isnan(points.mag_err).all() else points.mag_err,
        instrument=points.instrument_names(whole.instruments),
        meta={name: value for name, value in meta.items() if value} or None,
    )
