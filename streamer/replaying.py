"""Finds the events in whole curves as the service would have, had their later points come in order of time."""

from collections import defaultdict
from math import inf, isfinite
from os import PathLike
from pathlib import Path
from typing import Any

import pyarrow as pa

from streamer.batching import batches
from streamer.curve import StarId
from streamer.engine.batch import Extras, extras_of
from streamer.engine.events import Events, Progress
from streamer.engine.outbox import Outbox
from streamer.engine.watchlist import progress_of
from streamer.messages.events import Event
from streamer.method.events.news import News, Series
from streamer.method.events.watch import Watch
from streamer.method.paper.cleaning import clean
from streamer.output import column, with_provenance, write_table
from streamer.ranking import Rejected
from streamer.readers.objects import curves_from
from streamer.readers.timing import in_times_of
from streamer.settings import Settings, require

_BATCH = 1024
_COLUMNS = pa.schema(
    [
        column("object_id", pa.string(), "The star's name", ucd="meta.id;meta.main"),
        column("survey", pa.string(), "The survey's name"),
        column("var_class", pa.string(), "The star's class", ucd="src.class"),
        column("time", pa.float64(), "The time of the point that raised the event", "d", "time.epoch"),
        column("kind", pa.string(), "outburst, fading, step, amplitude or phase", ucd="meta.code.class"),
        column("onset", pa.float64(), "The time of the first point of the change", "d", "time.start"),
        column("size", pa.float64(), "In mag (negative if brighter), as a share of the amplitude, or in cycles"),
        column("significance", pa.float64(), "In sigma; it orders events, and is no probability", ucd="stat.snr"),
        column("period", pa.float64(), "The star's period", "d", "time.period"),
        column("ra", pa.float64(), "Right ascension", "deg", "pos.eq.ra;meta.main"),
        column("dec", pa.float64(), "Declination", "deg", "pos.eq.dec;meta.main"),
        column("explanation", pa.string(), "The event in one sentence", ucd="meta.note"),
        column("event_id", pa.string(), "As in the message on the events topic", ucd="meta.id"),
    ]
)


class Replay:
    """What `replay` returns. `events` has every message of the events topic, in order of time."""

    def __init__(self, events: list[Event], rejected: list[Rejected], points: int, held_back: int) -> None:
        self.events, self.rejected, self.points, self.held_back = events, rejected, points, held_back
        self.raised = [event for event in events if event.status == "raised"]

    def __len__(self) -> int:
        return len(self.raised)

    def __repr__(self) -> str:
        counts = f"{self.held_back} held back, {len(self.rejected)} rejected"
        return f"<Replay: {len(self)} events in {self.points} new points, {counts}>"

    def to_arrow(self) -> pa.Table:
        """One row for each raised event, in the columns of `foldwatch replay`."""
        columns = {name: [getattr(event, name) for event in self.raised] for name in _COLUMNS.names}
        return with_provenance(pa.table(columns, _COLUMNS))

    def write(self, path: str | PathLike[str]) -> None:
        """Write that table in the format that the extension of `path` names."""
        write_table(self.to_arrow(), Path(path))


def replay(curves: Any, since: float, *, settings: Settings | None = None) -> Replay:
    """The events of the points from the time `since` on, which is in the curves' own days. Earlier ones are history.

    `curves` are curves, the paths of files, or tables in memory.
    """
    require(isfinite(since), "since", "a finite time", since)
    false_alarm, outbox = (settings or Settings()).event_false_alarm, Outbox()
    require(false_alarm > 0, "event_false_alarm", "above 0 for a replay", false_alarm)
    stars: dict[StarId, dict[str, Series]] = defaultdict(dict)
    described: dict[StarId, tuple[str, float, Extras]] = {}
    news: dict[StarId, dict[str, News]] = defaultdict(dict)
    rejected = []
    for batch in batches(curves_from(curves), _BATCH):
        cleaned = clean(batch, 1)
        rejected += [Rejected(batch[i].object_id, why.reason, why.detail) for i, why in sorted(cleaned.refused.items())]
        for i, position in enumerate(cleaned.kept.tolist()):
            curve, series = batch[position], Series.of(cleaned.points, i)
            if len(series.time):
                stars[curve.curve_id.star_id][curve.band] = series
                if series.time[-1] >= (start := in_times_of(curve, since)):
                    news[curve.curve_id.star_id][curve.band] = News(start, inf)
                described[curve.curve_id.star_id] = curve.var_class, series.period, extras_of(curve)
            else:
                rejected.append(
                    Rejected(curve.object_id, "missing_field", "the curve has phases, and events need times")
                )
    progress: list[Progress] = []
    for star, growth in news.items():
        visits = (watch := Watch(false_alarm)).replay(stars[star])
        progress.append(progress_of(star, *described[star], watch.bands, visits, growth))
    events = Events(outbox)
    events.report(progress)
    issued = [notice for notice in outbox.collect() if isinstance(notice, Event)]
    return Replay(issued, rejected, events.counts["points"], events.counts["held"])
