"""Finds the events in whole curves as the service would have, had their later points come in order of time."""

from collections import defaultdict
from collections.abc import Iterable
from math import inf, isfinite
from os import PathLike
from pathlib import Path

import pyarrow as pa

from streamer.batching import batches
from streamer.curve import Curve, StarId
from streamer.engine.batch import Extras, extras_of
from streamer.engine.events import Events, Progress
from streamer.engine.outbox import Outbox
from streamer.engine.watchlist import progress_of
from streamer.messages.events import Event
from streamer.method.events.news import News, Series
from streamer.method.events.watch import Watch
from streamer.method.paper.cleaning import clean
from streamer.output import write_table
from streamer.ranking import Rejected
from streamer.settings import Settings, require

_BATCH = 1024
_COLUMNS = pa.schema(
    {
        **dict.fromkeys(("object_id", "survey", "var_class"), pa.string()),
        "time": pa.float64(),
        "kind": pa.string(),
        **dict.fromkeys(("onset", "size", "significance", "period", "ra", "dec"), pa.float64()),
        **dict.fromkeys(("explanation", "event_id"), pa.string()),
    }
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
        return pa.table({name: [getattr(event, name) for event in self.raised] for name in _COLUMNS.names}, _COLUMNS)

    def write(self, path: str | PathLike[str]) -> None:
        """Write that table as CSV, Parquet or JSON Lines, by the extension of `path`."""
        write_table(self.to_arrow(), Path(path))


def replay(curves: Iterable[Curve], since: float, *, settings: Settings | None = None) -> Replay:
    """The events of the points from the time `since` on, which is in the curves' own days. Earlier ones are history."""
    require(isfinite(since), "since", "a finite time", since)
    false_alarm, outbox = (settings or Settings()).event_false_alarm, Outbox()
    require(false_alarm > 0, "event_false_alarm", "above 0 for a replay", false_alarm)
    stars: dict[StarId, dict[str, Series]] = defaultdict(dict)
    described: dict[StarId, tuple[str, float, Extras]] = {}
    rejected = []
    for batch in batches(curves, _BATCH):
        cleaned = clean(batch, 1)
        rejected += [Rejected(batch[i].object_id, why.reason, why.detail) for i, why in sorted(cleaned.refused.items())]
        for i, position in enumerate(cleaned.kept.tolist()):
            curve, series = batch[position], Series.of(cleaned.points, i)
            if len(series.time):
                stars[curve.curve_id.star_id][curve.band] = series
                described[curve.curve_id.star_id] = curve.var_class, series.period, extras_of(curve)
            else:
                rejected.append(
                    Rejected(curve.object_id, "missing_field", "the curve has phases, and events need times")
                )
    progress: list[Progress] = []
    for star, bands in stars.items():
        watch = Watch(false_alarm)
        if any(series.time[-1] >= since for series in bands.values()):
            visits = watch.replay(bands)
            progress.append(
                progress_of(star, *described[star], watch.bands, visits, dict.fromkeys(bands, News(since, inf)))
            )
    events = Events(outbox)
    events.report(progress)
    issued = [notice for notice in outbox.collect() if isinstance(notice, Event)]
    return Replay(issued, rejected, events.counts["points"], events.counts["held"])
