"""Finds curves by population, status, diagnosis and id, oddest first."""

import threading
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamer.curve import Floats, Ints
from streamer.engine.rows import Members
from streamer.engine.snapshot import Member, PopulationCopy, Snapshot
from streamer.report.paging import Excerpt, Span, packed
from streamer.report.populations import STATUSES, diagnosed, oddest

PAGE_SIZE = 24


class Query(NamedTuple):
    """Which curves to list. The defaults let all through; `text` is any part of an id, in either case."""

    population: tuple[str | None, ...] = (None, None, None)  # the survey, class and band of their populations
    status: str = ""
    diagnosis: str = ""
    text: str = ""


def search(snapshot: Snapshot, query: Query, span: Span) -> Excerpt[Member]:
    """The matches by percentile, which compares across populations.

    A curve whose whole id was given comes first, or a short id would be lost among the longer ones that contain it.
    """
    heads: list[Ints] = [np.empty(0, np.int64)]
    keys: list[Floats] = [np.empty(0)]
    total, owners = 0, []
    for key, population in sorted(snapshot.populations.items()):
        if all(wanted in (None, name) for wanted, name in zip(query.population, key, strict=True)):
            for tier, positions in enumerate(_matching(snapshot, population, query), -1):
                head = oddest(population, positions, span.stop)
                total += len(positions)
                owners.append(population)
                heads.append(head)
                keys.append(tier + population.ranks.share(population.rows.score[head]) if len(head) else np.empty(0))
    owner, position = np.repeat(np.arange(len(owners)), list(map(len, heads[1:]))), np.concatenate(heads)
    order = np.argsort(merged := np.concatenate(keys), kind="stable")[: span.stop]
    members = [Member(owners[owner[i]], int(position[i])) for i in order[span.start :]]
    return Excerpt(total, packed(merged[order]), members)


def _matching(snapshot: Snapshot, population: PopulationCopy, query: Query) -> tuple[Ints, Ints]:
    """The matches whose whole id is the text, and the others."""
    rows, positions, whole = population.rows, population.living, population.living[:0]
    if query.text:
        positions, whole = _names_of(population).find(population, query.text.casefold())
    if query.status:
        positions = positions[rows.status[positions] == STATUSES[query.status]]
    if query.diagnosis:
        flagged, names = diagnosed(snapshot, population, positions)
        positions = flagged[np.array(names, object) == query.diagnosis]
    first = np.isin(positions, whole)
    return positions[first], positions[~first]


class _Names:
    """A population's ids in lower case, kept between searches, since a loop over them all would hold up the scoring."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._serials, self._ids = np.empty(0, np.int64), pa.array([], pa.large_string())

    def find(self, population: PopulationCopy, text: str) -> tuple[Ints, Ints]:
        """The positions of the members whose ids contain the text, and of those whose ids it is."""
        with self._lock:
            self._catch_up(population)
            serials, ids = self._serials, self._ids
        within = np.flatnonzero(pc.match_substring(ids, text).to_numpy(zero_copy_only=False))
        whole = within[pc.equal(ids.take(within), text).to_numpy(zero_copy_only=False)]
        return population.members.find(serials[within])[0], population.members.find(serials[whole])[0]

    def _catch_up(self, population: PopulationCopy) -> None:
        rows = population.rows
        older = len(rows) and len(self._serials) and rows.serial[0] < self._serials[0]
        if older or len(self._serials) > 3 * len(rows):  # or most have been replaced
            self._serials, self._ids = self._serials[:0], self._ids[:0]
        known = np.searchsorted(rows.serial, self._serials[-1], "right") if len(self._serials) else 0
        if new := [curve.object_id.casefold() for curve in rows.curve_id[known:].tolist()]:
            self._serials = np.concatenate([self._serials, rows.serial[known:]])
            self._ids = pa.concat_arrays([self._ids, pa.array(new, pa.large_string())])


_NAMES: WeakKeyDictionary[Members, _Names] = WeakKeyDictionary()


def _names_of(population: PopulationCopy) -> _Names:
    return _NAMES.setdefault(population.live_members, _Names())
