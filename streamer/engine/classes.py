"""The examined stars of one class, and the sample of them from which all workers learn what is normal in it."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from streamer.curve import Floats, StarId
from streamer.engine.aggregates import ANY, PopulationKey, lowest, population_key
from streamer.engine.population import Population
from streamer.method.findings.record import decode_record
from streamer.method.reference.class_reference import Judgement
from streamer.method.reference.finding import Finding, findings_of
from streamer.method.reference.norms import SAMPLE_SIZE
from streamer.settings import Settings

_GROWTH, _GROWTH_NEAR_LIST = 0.2, 0.05  # the share of new points from which a star is examined again
_MOVED = 0.05  # of its variation: a star whose mean or spread has moved further has not merely grown


class Outline(NamedTuple):
    """A star's curves in a few numbers, which tell whether it has changed since it was examined."""

    serial: int  # the latest of its curves'
    partition: int
    var_class: str
    period: float  # zero if it has none
    sample_key: float
    bands: int
    points: int
    mean_mag: float  # summed over the bands, as `spread` is
    spread: float

    @staticmethod
    def of(curves: Collection[tuple[Population, int]]) -> "Outline | None":
        """None unless one of the curves is ranked. The longest such gives the class and the period."""
        serial = points = most = 0
        mean_mag = spread = 0.0
        for population, at in curves:
            rows, count = population.rows, int(population.rows.n_points[at])
            serial, points = max(serial, int(rows.serial[at])), points + count
            if not rows.sparse[at]:
                mean_mag, spread = mean_mag + float(rows.mean_mag[at]), spread + float(rows.spread[at])
                if count > most:
                    most, period = count, float(rows.period[at])
                    lead = int(rows.partition[at]), rows.var_class[at], period if period > 0 else 0.0
                    sample_key = float(rows.sample_key[at])
        return Outline(serial, *lead, sample_key, len(curves), points, mean_mag, spread) if most else None

    def same_as(self, before: "Outline") -> bool:
        return self[1:] == before[1:]

    def can_matter(self, before: "Outline", near_list: bool) -> bool:
        """Evidence grows with the number of points, so a few more matter only to a star that is nearly listed."""
        if (self.partition, self.var_class, self.bands) != (before.partition, before.var_class, before.bands):
            return True
        grown = self.points / before.points - 1
        moved = max(abs(self.mean_mag - before.mean_mag), abs(self.spread - before.spread)) / before.spread
        grew_a_little = 0 < grown < (_GROWTH_NEAR_LIST if near_list else _GROWTH) and moved < _MOVED
        return self.period != before.period or not grew_a_little


@dataclass(slots=True, eq=False)
class Examined:
    """A star's last examination, and the last judgement of it."""

    star: StarId
    outline: Outline
    record: bytes  # a `Record`, encoded; empty if the fit failed
    judgement: Judgement | None = None
    traits: bytes = b""  # one of `TRAITS`

    @property
    def surprise(self) -> float:
        return self.judgement.surprise if self.judgement else np.nan

    @property
    def merit(self) -> float:
        return self.judgement.merit if self.judgement else -1.0

    def findings(self, bands: Sequence[str] = (), lead: str | None = None) -> list[Finding]:
        """See `findings_of`."""
        judged = self.judgement
        return findings_of(decode_record(self.record), judged, bands, lead) if judged and judged.findings else []


class ClassSample(NamedTuple):
    """The stars of one class in one partition: how many they are, and the records of those with the lowest keys."""

    key: PopulationKey
    partition: int
    size: int
    sample_key: Floats
    records: list[bytes]


class StarClass:
    """Holds the stars of this worker's partitions, and knows the others by their `peers`. Its key has no band."""

    def __init__(self, key: PopulationKey) -> None:
        self.key = key
        self.members: dict[StarId, Examined] = {}
        self.peers: dict[int, ClassSample] = {}
        self.changes = self.own_changes = self.judged_at = 0

    @property
    def size(self) -> int:
        return len(self.members) + sum(peer.size for peer in self.peers.values())

    def add(self, examined: Examined) -> None:
        self.members[examined.star] = examined
        self.changes, self.own_changes = self.changes + 1, self.own_changes + 1

    def remove(self, star: StarId) -> None:
        del self.members[star]
        self.own_changes += 1

    def apply(self, sample: ClassSample) -> None:
        """Take a peer's latest word on one of its partitions."""
        before = self.peers.get(sample.partition, sample._replace(size=0, sample_key=np.empty(0)))
        fresh = np.isin(sample.sample_key, before.sample_key, invert=True)
        self.changes += max(abs(sample.size - before.size), round(sample.size * fresh.mean()) if len(fresh) else 0)
        self.peers[sample.partition] = sample

    def forget_peers(self) -> None:
        self.changes += self.size - len(self.members)
        self.peers.clear()

    def samples(self, partitions: Iterable[int]) -> list[ClassSample]:
        """What peers need to know of each of these partitions."""
        by_partition: dict[int, list[Examined]] = {partition: [] for partition in partitions}
        for member in self.members.values():
            by_partition.get(member.outline.partition, []).append(member)
        drawn = ((partition, len(some), *self._draw(some)) for partition, some in by_partition.items())
        return [
            ClassSample(self.key, partition, size, keys, [decode_record(each).in_brief().encode() for each in records])
            for partition, size, keys, records in drawn
        ]

    def sampled(self) -> list[tuple[Floats, list[bytes]]]:
        """The lowest keys of its own stars and of each peer's, with their records."""
        return [self._draw(self.members.values()), *((peer.sample_key, peer.records) for peer in self.peers.values())]

    def _draw(self, members: Iterable[Examined]) -> tuple[Floats, list[bytes]]:
        cut = 1.2 * SAMPLE_SIZE / max(self.size, 1)
        drawn = [member for member in members if member.outline.sample_key < cut and member.record]
        keys = np.array([member.outline.sample_key for member in drawn])
        chosen = lowest(keys, SAMPLE_SIZE)
        return keys[chosen], [drawn[i].record for i in chosen.tolist()]


def sample_of(classes: Iterable[StarClass], size: int) -> list[bytes]:
    """The same records in the same order on every worker, however the stars are spread over them."""
    drawn = []
    for stars in classes:
        parts = (pair for keys, records in stars.sampled() for pair in zip(keys.tolist(), records, strict=True))
        drawn += sorted(parts, key=itemgetter(0))[:SAMPLE_SIZE]
    return [record for _, record in sorted(drawn, key=itemgetter(0))[:size]]


def class_key(star: StarId, outline: Outline, settings: Settings) -> PopulationKey:
    return population_key((star.survey, outline.var_class, ANY), settings)


def provenance_of(curves: Iterable[tuple[Population, int]]) -> dict[str, Any]:
    """Whether a star's period and class were given or found, as its longest curve has it."""
    population, at = max(curves, key=lambda curve: curve[0].rows.n_points[curve[1]])
    return population.rows.provenance(at)
