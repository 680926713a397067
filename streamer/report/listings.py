"""The views of the shortlist and of the events."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol, TypeVar
from weakref import WeakKeyDictionary

import msgspec
import numpy as np

from streamer.curve import StarId
from streamer.engine.jobs import exhibits_of
from streamer.engine.snapshot import Origin, Snapshot, StarCopy
from streamer.messages.entries import Entry
from streamer.messages.events import Event
from streamer.messages.notices import Notice
from streamer.messages.verdicts import Verdict
from streamer.method.findings.exhibits import Exhibit
from streamer.method.points import pieces
from streamer.method.reference.survey import SurveyEffects
from streamer.report.comparisons import class_plots
from streamer.report.order import Filter, Row, best_first, keys_of, newest_first, order_of
from streamer.report.paging import Excerpt, Span, packed
from streamer.report.plots import THUMBNAIL_POINTS, thinned
from streamer.report.summaries import listed
from streamer.report.views import Plot, Series

N = TypeVar("N", bound=Notice)

_MOST_DRAWN = 64
_DRAWN: WeakKeyDictionary[Origin, dict[tuple[bytes, str], list[Plot]]] = WeakKeyDictionary()


class Archive(Protocol):
    """The notices that a service has published. A scan has none."""

    def history(self, kind: type[N], *keys: str) -> list[N]:
        """Those of these keys, each key's oldest first."""


class Listing(NamedTuple):
    """An entry, or the name of a star that has none, and plots of it that have been thinned to be drawn small."""

    subject: Entry | StarId
    plots: list[Plot]

    @property
    def star_id(self) -> StarId:
        return StarId(self.subject.survey, self.subject.object_id)


def shortlist(
    snapshot: Snapshot, wanted: Filter, span: Span, verdicts: Iterable[Verdict] = (), plotted: bool = True
) -> Excerpt[Listing]:
    """The listed stars, best first. `wanted.only` may name any others too."""
    rows, counts = order_of(snapshot, best_first)
    if wanted.only is not None:
        rows = [Row(0, star, None, "", "") for star in snapshot.stars(wanted.only)]
    rows = wanted.select(rows, verdicts)
    copies = snapshot.stars([row.star for row in rows[slice(*span)]])
    plots = _thumbnails(snapshot, list(copies.values())) if plotted else [[]] * len(copies)
    items = [Listing(copy.entry or star, own) for (star, copy), own in zip(copies.items(), plots, strict=True)]
    return Excerpt(len(rows), packed(keys_of(rows[: span.stop])), items, counts)


def _thumbnails(snapshot: Snapshot, stars: Sequence[StarCopy]) -> list[list[Plot]]:
    """The latest are kept, since an overview that is left open asks for the same again and again."""
    wanted = {(star.serials.tobytes(), star.entry.explanation if star.entry else ""): star for star in stars}
    known = _DRAWN.get(snapshot.origin, {})
    new = {key: star for key, star in wanted.items() if key not in known}
    drawn = known | dict(zip(new, plots_of(snapshot, list(new.values()), THUMBNAIL_POINTS), strict=True))
    _DRAWN[snapshot.origin] = dict(list(drawn.items())[-_MOST_DRAWN:])
    return [drawn[key] for key in wanted]


def plots_of(snapshot: Snapshot, stars: Sequence[StarCopy], most_points: int | None = None) -> list[list[Plot]]:
    """For each star, the fold of all its bands and then what shows why it is listed."""
    found = []
    for piece in pieces(np.array([star.n_points for star in stars], np.int64)):
        points, start = snapshot.points_of(np.concatenate([star.serials for star in stars[piece]]))[0], 0
        for star in stars[piece]:
            own = points.take(range(start, start := start + len(star.serials)))
            key, entry = star.ranked[0][0], star.entry
            effects = snapshot.effects.get(key.survey, SurveyEffects()) if snapshot.settings.corrections else None
            var_class, phenomenon = (entry.var_class, entry.phenomenon) if entry else (key.var_class, "")
            folded, *shown = exhibits_of(own, star.bands, var_class, effects, phenomenon)
            found.append([plot_of(each, most_points) for each in (folded, *class_plots(snapshot, star), *shown)])
    return found


def plot_of(exhibit: Exhibit, most_points: int | None = None) -> Plot:
    total, series = sum(len(each.x) for each in exhibit.series if not each.joined), []
    for label, x, y, error, joined in exhibit.series:
        kept = np.flatnonzero(np.isfinite(x) & np.isfinite(y) & (error is None or np.isfinite(error)))
        if most_points and not joined:
            kept = kept[thinned(y[kept], math.ceil(most_points * len(x) / total))]
        errors = None if error is None else listed(error[kept], 5)
        series.append(Series(label, listed(x[kept], 6), listed(y[kept], 6), errors, joined))
    marks = [(float(at), label) for at, label in exhibit.marks]
    return Plot(*exhibit[:4], series, exhibit.folded, exhibit.magnitudes, marks)


def events(
    snapshot: Snapshot, archive: Archive, wanted: Filter, span: Span, verdicts: Iterable[Verdict] = ()
) -> Excerpt[Event]:
    """The latest event of each star, newest first."""
    rows, counts = order_of(snapshot, newest_first)
    rows = wanted.select(rows, verdicts)
    latest = [snapshot.events[row.star] for row in rows[slice(*span)]]
    whole = {event.episode_id: event for event in episodes_of(snapshot, archive, [event.star_id for event in latest])}
    items = [whole[event.episode_id] for event in latest]
    return Excerpt(len(rows), packed(keys_of(rows[: span.stop])), items, counts)


def episodes_of(snapshot: Snapshot, archive: Archive, stars: Sequence[StarId]) -> list[Event]:
    """Each episode of these stars as it now stands, newest first, with the points of all its messages.

    An open one has gone on since its last message, and only the snapshot has that.
    """
    stored = archive.history(Event, *map(str, stars)) if stars else []
    episodes = defaultdict(list)
    for message in (*stored, *filter(None, map(snapshot.events.get, stars))):
        episodes[message.episode_id].append(message)
    found = []
    for told in reversed(episodes.values()):
        points = {(point.time, point.band): point for message in reversed(told) for point in message.points}
        found.append(msgspec.structs.replace(told[-1], points=[points[at] for at in sorted(points)]))
    return found
