"""All populations, and which of them each curve is in."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence, Set
from functools import partial
from itertools import chain, repeat
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from streamer.curve import Bools, CurveId, Ints, StarId, Subject
from streamer.engine.aggregates import ANY, PartialAggregate, PopulationKey, group_by_population
from streamer.engine.batch import CONSTANT, Receipt
from streamer.engine.population import Population
from streamer.engine.rows import Rows, inherit
from streamer.engine.versions import Arrival, Version
from streamer.errors import Unusable
from streamer.settings import Settings

_MOST_RIVALS = 8
_ROOM_TO_MOVE = 2  # times `max_populations`, or the curves of junk classes that fill it could never be corrected


class PopulationIndex(dict[PopulationKey, Population]):
    """The populations by key. Looking up a key that is missing starts its population."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.by_curve: dict[CurveId, Population] = {}
        self.sparse = Population(PopulationKey(ANY, ANY, ANY), settings, list)  # only its `members` are used
        self.deletions: dict[Subject, Arrival] = {}  # they outrank the older copies that may still come
        self._bands: dict[str, set[str]] = defaultdict(set)  # by survey
        self._bands_may_have_gone = False

    def __missing__(self, key: PopulationKey) -> Population:
        self[key] = Population(key, self.settings, partial(self._rivals, key))  # a lambda could not be pickled
        return self[key]

    def _rivals(self, key: PopulationKey) -> list[Population]:
        return rivals_of(key, self.values())

    def locate(self, curve: CurveId) -> tuple[Population, int] | None:
        """The population of a curve, which may be `sparse`, and its position there."""
        population = self.by_curve.get(curve, self.sparse)
        position = population.members.row_of.get(curve)
        return None if position is None else (population, position)

    def curves_of(self, star: StarId) -> list[tuple[Population, int]]:
        """The same for every band of a star, in the order of their names."""
        return [
            found for band in sorted(self._bands.get(star.survey, ())) if (found := self.locate(CurveId(*star, band)))
        ]

    def version_of(self, curve: CurveId) -> Version | None:
        found = self.locate(curve)
        return found and Version._make(found[0].rows.version[found[1]].item())

    def group(self, rows: Rows) -> dict[Population, list[int]]:
        return {self[key]: indices for key, indices in group_by_population(rows, self.settings).items()}

    def wants_features(self, rows: Rows) -> Bools:
        """`auto` needs every curve's. Otherwise only diagnosis does, and only of the curves that may be sampled."""
        wanted = np.ones(len(rows), bool)
        if self.settings.method != "auto":
            for key, indices in group_by_population(rows, self.settings).items():
                if population := self.get(key):
                    wanted[indices] = rows.sample_key[indices] * population.size < 1.25 * population.sample_size
        return wanted

    def admissible(self, rows: Rows, positions: Ints, receipt: Receipt) -> list[int]:
        """The newest usable row of each curve. `receipt` gets the unusable ones, by their `positions`."""
        receipt.refused |= dict.fromkeys(positions[rows.spread == 0].tolist(), CONSTANT)
        self.drop_empty()
        groups = group_by_population(rows, self.settings)
        crowded = len(self.keys() | groups.keys()) > self.settings.max_populations
        vacated = self._vacated(rows, groups) if crowded else set()
        for key, indices in groups.items():
            varying = positions[indices][rows.spread[indices] > 0].tolist()
            moving = crowded and any(curve in self.by_curve for curve in rows.curve_id[indices])
            if varying and not self._open(key, _ROOM_TO_MOVE if moving else 1, vacated):
                detail = f"{key} would be one more than max_populations, {self.settings.max_populations}"
                receipt.refused |= dict.fromkeys(varying, Unusable("too_many_populations", detail))
        return self.newest(rows, [i for i, at in enumerate(positions.tolist()) if at not in receipt.refused], receipt)

    def drop_empty(self) -> None:
        """A population that has lost its last curve, here and at the peers, gives up its place."""
        for key in [key for key, each in self.items() if not each.size and not len(each.members)]:
            del self[key]

    def newest(self, rows: Rows, indices: Iterable[int], receipt: Receipt) -> list[int]:
        """Those of `indices` that are the newest copies of their curves."""
        versions = list(map(Version._make, rows.version.tolist()))
        latest: dict[CurveId, int] = {}
        for i in indices:
            curve = rows.curve_id[i]
            # Whatever its age, a curve that can be ranked takes the place of a sparse one.
            known = rows.sparse[i] or curve in self.by_curve
            before = versions[latest[curve]] if curve in latest else self.version_of(curve) if known else None
            receipt.split += before is not None and before.partition != versions[i].partition
            if (before is None or versions[i].supersedes(before)) and not self._is_deleted(curve, versions[i]):
                latest[curve] = i
            else:
                receipt.stale += 1
        return sorted(latest.values())

    def changing_class(self, rows: Rows) -> dict[Population, Ints]:
        """The positions of the members that `rows` would move to another population."""
        leaving: dict[Population, list[int]] = defaultdict(list)
        for population, indices in self.group(rows).items():
            for curve in rows.curve_id[indices]:
                if (former := self.by_curve.get(curve, population)) is not population:
                    leaving[former].append(former.members.row_of[curve])
        return {population: np.array(positions) for population, positions in leaving.items()}

    def replace(self, rows: Rows) -> Ints:
        """Put curves of distinct ids in the place of their older ones, and return the serials of those."""
        replaced = [self._remove_sparse(rows.curve_id)]
        changed = np.ones(len(rows), bool)
        for population, indices in self.group(rows).items():
            known: dict[Population, list[int]] = defaultdict(list)
            for i in indices:
                if former := self.by_curve.get(rows.curve_id[i]):
                    known[former].append(i)
            for former, some in known.items():
                old = former.remove(rows.curve_id[some].tolist(), for_good=former is not population)
                replaced.append(old.serial)
                if former is population:
                    changed[some] = inherit(rows, some, old)
            population.add(rows if len(indices) == len(rows) else rows[indices], changed[indices])
            self._index(rows.curve_id[indices], population)
        return np.concatenate(replaced)

    def takes_sparse(self, curve: CurveId) -> bool:
        """A sparse curve never replaces one that is ranked, and bands are limited in number as populations are."""
        if curve in self.by_curve or curve.band in self._bands.get(curve.survey, ()):
            return curve not in self.by_curve
        if self._bands_may_have_gone:
            bands = defaultdict(set)
            for survey, band in set(map(itemgetter(0, 2), chain(self.by_curve, self.sparse.members.row_of))):
                bands[survey].add(band)
            self._bands, self._bands_may_have_gone = bands, False
        return sum(map(len, self._bands.values())) < self.settings.max_populations

    def replace_sparse(self, rows: Rows) -> Ints:
        replaced, members = self._remove_sparse(rows.curve_id), self.sparse.members
        if len(members.rows) > 2 * len(members):
            members.compact()
        members.append(rows)
        self._index(rows.curve_id, self.sparse)
        return replaced

    def remove(self, curves: Sequence[CurveId]) -> Ints:
        """Take curves out for good, and return their serials."""
        ranked, self._bands_may_have_gone = defaultdict(list), True
        for curve in curves:
            if population := self.by_curve.pop(curve, None):
                ranked[population].append(curve)
        removed = (population.remove(some, for_good=True).serial for population, some in ranked.items())
        return np.concatenate([self._remove_sparse(curves), *removed])

    def load(self, rows: Rows) -> None:
        """Take back stored curves, in order of serial. Their centroids are loaded first."""
        self.replace_sparse(rows[rows.sparse])
        ranked = rows[~rows.sparse] if rows.sparse.any() else rows
        for population, indices in self.group(ranked).items():
            own = ranked if len(indices) == len(ranked) else ranked[np.array(indices)]
            population.members.reserve(population.size)
            population.members.append(own)
            population.changes += len(own)
            self._index(own.curve_id, population)

    def apply(self, aggregate: PartialAggregate) -> None:
        """Take in another worker's part of a population."""
        if aggregate.population in self or (
            aggregate.centroid.count and self._open(aggregate.population, _ROOM_TO_MOVE)
        ):
            self[aggregate.population].apply(aggregate)

    def settle(self) -> None:
        """Score everyone against the populations as they now are."""
        for population in self.values():
            population.settle()

    def _is_deleted(self, curve: CurveId, version: Version) -> bool:
        deletions = (self.deletions.get(curve), self.deletions.get(curve.star_id)) if self.deletions else ()
        return any(deletion and not version.supersedes(deletion.version) for deletion in deletions)

    def _index(self, curves: NDArray[np.object_], population: Population) -> None:
        for survey, band in set(map(itemgetter(0, 2), ids := curves.tolist())):
            self._bands[survey].add(band)
        if population is not self.sparse:
            self.by_curve.update(zip(ids, repeat(population)))

    def _remove_sparse(self, curves: Iterable[CurveId]) -> Ints:
        members = self.sparse.members
        return members.remove([curve for curve in curves if curve in members.row_of]).serial

    def _vacated(self, rows: Rows, groups: Mapping[PopulationKey, list[int]]) -> set[PopulationKey]:
        """The populations that will be empty once the last copy of each curve among `rows` has its place."""
        keys = {i: key for key, indices in groups.items() for i in indices}
        last = {curve: keys[i] for i, curve in enumerate(rows.curve_id)}
        leaving = Counter(self.by_curve[curve].key for curve in last if curve in self.by_curve)
        staying = {key for key, population in self.items() if population.size > leaving[key]}
        return (self.keys() | groups.keys()) - staying - set(last.values())

    def _open(self, key: PopulationKey, room: int, vacated: Set[PopulationKey] = frozenset()) -> Population | None:
        fits = key in self or len(self.keys() - vacated) < room * self.settings.max_populations
        return self[key] if fits else None


def rivals_of(key: PopulationKey, populations: Iterable[Population]) -> list[Population]:
    """The largest other classes of the same survey and band."""
    rivals = [
        other
        for other in populations
        if other.key._replace(var_class=key.var_class) == key != other.key
        and other.size >= other.settings.min_population
    ]
    return sorted(rivals, key=lambda other: (-other.size, other.key))[:_MOST_RIVALS]
