"""The order of the shortlist and of the events, and the filters on them."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime
from typing import Literal, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from streamer.curve import Floats, StarId
from streamer.engine.snapshot import Origin, Snapshot
from streamer.messages.entries import Entry
from streamer.messages.verdicts import Verdict, VerdictName
from streamer.vocabulary import CATEGORIES, PHENOMENA

Judged = Literal[VerdictName, "none", ""]

_KEPT_FOR = 50  # times as long as it took to work out, so that no number of readers can spend much on it
_WORTH_KEEPING = 2000  # rows


class Row(NamedTuple):
    """`cause` is an entry's reason or an event's kind. A list rises in `key`, which compares across workers."""

    key: float
    star: StarId
    episode_id: str | None
    var_class: str
    cause: str
    phenomenon: str = ""
    known: bool = False


class Order(NamedTuple):
    rows: list[Row]
    counts: dict[str, int]  # of all that `causes_of` gives


class Counts(NamedTuple):
    """How many stars of a shortlist have each reason and each phenomenon, the commonest first."""

    reasons: dict[str, int]
    phenomena: dict[str, int]
    known: int

    @classmethod
    def of(cls, counts: Mapping[str, int]) -> "Counts":
        ordered = Counter(counts).most_common()
        reasons, phenomena = ({name: n for name, n in ordered if name in names} for names in (CATEGORIES, PHENOMENA))
        return cls(reasons, phenomena, counts.get("known", 0))


def causes_of(star: Row | Entry) -> list[str]:
    cause = star.cause if isinstance(star, Row) else star.reason
    return [name for name in (cause, star.phenomenon, "known" * star.known) if name]


class Filter(NamedTuple):
    """Which entries or events to list. The defaults let all through. `only` also gives their order."""

    survey: str | None = None
    var_class: str | None = None
    cause: str = ""
    category: str = ""
    text: str = ""  # any part of an id, in either case
    verdict: Judged = ""
    phenomenon: str = ""
    known: bool | None = None
    but: tuple[StarId, ...] = ()
    only: tuple[StarId, ...] | None = None

    def select(self, rows: list[Row], verdicts: Iterable[Verdict]) -> list[Row]:
        if self.only is not None:
            places = {star: place for place, star in enumerate(self.only)}
            rows = sorted(row._replace(key=places[row.star]) for row in rows if row.star in places)
        if but := set(self.but):
            rows = [row for row in rows if row.star not in but]
        if self.phenomenon:
            rows = [row for row in rows if row.phenomenon == self.phenomenon]
        if self.known is not None:
            rows = [row for row in rows if row.known == self.known]
        if self.survey is not None:
            rows = [row for row in rows if row.star.survey == self.survey]
        if self.var_class is not None:
            rows = [row for row in rows if row.var_class == self.var_class]
        if self.cause:
            rows = [row for row in rows if row.cause == self.cause]
        if self.category:
            rows = [row for row in rows if CATEGORIES[row.cause] == self.category]
        if text := self.text.casefold():
            rows = [row for row in rows if text in row.star.object_id.casefold()]
        if self.verdict:
            said = {(each.star_id, each.episode_id): each.verdict for each in verdicts if each.verdict}
            rows = [row for row in rows if said.get((row.star, row.episode_id), "none") == self.verdict]
        return rows


def best_first(snapshot: Snapshot) -> list[Row]:
    stars = [star for star in snapshot.listed if star in snapshot.examined]
    keys = -snapshot.learning.order(stars).interest
    rows = zip(keys.tolist(), stars, map(snapshot.listed.__getitem__, stars), strict=True)
    return sorted(Row(key, star, None, now.var_class, now.reason, now.phenomenon, now.known) for key, star, now in rows)


def newest_first(snapshot: Snapshot) -> list[Row]:
    return sorted(
        Row(-datetime.fromisoformat(last.issued_at).timestamp(), star, last.episode_id, last.var_class, last.kind)
        for star, last in snapshot.events.items()
    )


def order_of(snapshot: Snapshot, sort: Callable[[Snapshot], list[Row]]) -> Order:
    """A long list's order is reused for a while, unless the verdicts have changed."""
    kept, verdicts = _KEPT.setdefault(snapshot.origin, {}), snapshot.verdicts
    until, judged_by, order = kept.get(sort, (-math.inf, None, None))
    if order is None or time.monotonic() > until or judged_by is not verdicts:
        start, rows = time.thread_time(), sort(snapshot)
        order = Order(rows, dict(Counter(cause for row in rows for cause in causes_of(row))))
        if len(rows) >= _WORTH_KEEPING:
            kept[sort] = time.monotonic() + _KEPT_FOR * (time.thread_time() - start), verdicts, order
    return order


def keys_of(rows: Iterable[Row]) -> Floats:
    return np.array([row.key for row in rows], float)


_KEPT: WeakKeyDictionary[Origin, dict[object, tuple[float, object, Order]]] = WeakKeyDictionary()
