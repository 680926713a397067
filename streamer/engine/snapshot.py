"""A ranker as it stood at one moment, which any thread may read while the scoring goes on."""

import copy
import dataclasses
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, Protocol, TypeVar
from weakref import WeakValueDictionary

import numpy as np

from streamer.curve import CurveId, Ints, StarId
from streamer.engine import status
from streamer.engine.aggregates import PopulationKey
from streamer.engine.batch import Extras
from streamer.engine.classes import Examined
from streamer.engine.flags import Flag
from streamer.engine.index import PopulationIndex, rivals_of
from streamer.engine.learning import Learning
from streamer.engine.listing import Shortlist, Standing
from streamer.engine.point_store import PointStore
from streamer.engine.population import Population
from streamer.engine.rows import COLUMNS, Rows
from streamer.messages.entries import Entry
from streamer.messages.events import Event
from streamer.messages.verdicts import Verdict
from streamer.method.percentiles import Percentiles
from streamer.method.points import Points
from streamer.method.reference.diagnosis import Diagnosis
from streamer.method.reference.survey import SurveyEffects
from streamer.settings import Settings
from streamer.vocabulary import VerdictName

T = TypeVar("T")

_CHANGING = COLUMNS[COLUMNS.index("features") + 1 :]


class StaleSnapshot(Exception):
    """A curve that was asked for has been replaced since the snapshot. `Ranker.read` then tries again."""


class PopulationCopy(Population):
    """It shares the columns that never change, so it costs 34 bytes a curve. `held` counts its members."""

    def __init__(self, live: Population, rivals: Callable[[], list[Population]]) -> None:
        vars(self).update(vars(live))
        self.rivals, self.peers, self.held = rivals, dict(live.peers), len(live.members)
        self.live_members, self.members = live.members, copy.copy(live.members)
        self.members.rows = dataclasses.replace(live.rows, **{n: getattr(live.rows, n).copy() for n in _CHANGING})

    @cached_property
    def living(self) -> Ints:
        return self.members.living

    @cached_property
    def ranks(self) -> Percentiles:
        return self.current_percentiles()


class Member(NamedTuple):
    """A ranked curve."""

    population: PopulationCopy
    position: int

    @property
    def curve_id(self) -> CurveId:
        return self.population.rows.curve_id[self.position]

    @property
    def row(self) -> Rows:
        return self.population.rows[self.position : self.position + 1]


class LoadedMember(NamedTuple):
    """A member with its points."""

    member: Member
    points: Points
    extras: Extras


class StarCopy(NamedTuple):
    """`bands`, `serials` and `n_points` are of all a star's curves. `ranked` names the populations of those ranked."""

    bands: list[str]
    serials: Ints
    n_points: int
    ranked: list[tuple[PopulationKey, int]]  # each with the curve's serial
    entry: Entry | None


class Origin(Protocol):
    """The ranker of a snapshot, as far as its readers know it."""

    def snapshot(self) -> "Snapshot": ...

    def look_up(self, stars: Sequence[StarId]) -> dict[StarId, StarCopy]: ...

    def ask_shortlist(self, question: Callable[[Shortlist], T]) -> T: ...


@dataclass(frozen=True, kw_only=True, eq=False)
class Snapshot:
    """What is kept for each star is too large to copy, so `stars` and `ask_shortlist` turn to the `origin`, and
    `learning` is the live one, which any thread may ask.

    What reads points or members may raise `StaleSnapshot`.
    """

    origin: Origin  # also a key under which readers may keep things from one snapshot to the next
    settings: Settings
    points: PointStore
    populations: Mapping[PopulationKey, PopulationCopy]  # those that have a curve on any worker
    flags: Mapping[CurveId, Flag]
    events: Mapping[StarId, Event]  # the last of each star. Only an open one has points: it follows its star
    verdicts: Mapping[str, Verdict]  # by key
    judged: Mapping[StarId, VerdictName]
    listed: Mapping[StarId, Standing]
    listed_tonight: Collection[StarId]
    examined: Mapping[StarId, Examined]  # live: look stars up in it, but do not iterate
    waiting: int  # stars that the budget, or a class that is not yet examined, keeps off the list
    backlog: int  # stars that have changed since they were examined
    effects: Mapping[str, SurveyEffects]  # by survey
    learning: Learning

    def diagnosis(self, curve: CurveId) -> Diagnosis | None:
        """Why the curve is flagged, if it is."""
        flag = self.flags.get(curve)
        return flag.diagnosis if flag and flag.status != status.RETRACTED else None

    def stars(self, stars: Sequence[StarId]) -> dict[StarId, StarCopy]:
        """Those of the stars that have a ranked curve, in their order, each with its entry if it is listed."""
        return self.origin.look_up(stars)

    def ask_shortlist(self, question: Callable[[Shortlist], T]) -> T:
        """The answer of the shortlist as it is now. The scoring waits for it, so ask about a few stars only."""
        return self.origin.ask_shortlist(question)

    def members(self, star: StarCopy) -> list[Member]:
        """A star's ranked curves, the longest first."""
        found = []
        for key, serial in star.ranked:
            population = self.populations.get(key)
            if not population or not len(positions := population.members.find(np.array([serial]))[0]):
                raise StaleSnapshot
            found.append(Member(population, int(positions[0])))
        return sorted(found, key=lambda member: -member.row.n_points[0])

    def points_of(self, serials: Ints) -> tuple[Points, list[Extras]]:
        try:
            return self.points.get(serials)
        except KeyError:
            raise StaleSnapshot from None

    def load(self, members: Sequence[Member]) -> list[LoadedMember]:
        if not members:
            return []
        points, extras = self.points_of(np.array([m.population.rows.serial[m.position] for m in members]))
        return [LoadedMember(member, points.take([i]), extras[i]) for i, member in enumerate(members)]


def copy_populations(live: PopulationIndex) -> dict[PopulationKey, PopulationCopy]:
    weak: WeakValueDictionary[PopulationKey, Population] = WeakValueDictionary()  # a cycle would keep the copies alive

    def rivals(key: PopulationKey) -> list[Population]:
        return rivals_of(key, weak.values())

    copies = {key: PopulationCopy(each, partial(rivals, key)) for key, each in live.items() if each.size > 0}
    weak.update(copies)
    return copies


def copy_star(curves: Sequence[tuple[Population, int]], entry: Entry | None) -> StarCopy:
    """`curves` are as `PopulationIndex.curves_of` gives them."""
    return StarCopy(
        bands=[held.rows.curve_id[at].band for held, at in curves],
        serials=np.array([held.rows.serial[at] for held, at in curves]),
        n_points=sum(int(held.rows.n_points[at]) for held, at in curves),
        ranked=[(held.key, int(held.rows.serial[at])) for held, at in curves if not held.rows.sparse[at]],
        entry=entry,
    )
