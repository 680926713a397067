"""Orders the stars by their merit and by what reviewers have said of stars like them, the same on every worker."""

import math
from collections.abc import Collection, Container, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamer.curve import Floats, StarId
from streamer.engine.classes import Examined
from streamer.engine.verdicts import Verdicts
from streamer.messages.entries import Influence
from streamer.method.learning.taste import EXAMPLE, Taste, covariance, prior_odds
from streamer.method.learning.traits import TRAITS
from streamer.vocabulary import VerdictName

MOST_EXAMPLES = 500  # the latest verdicts count. A fit costs their number cubed

_OWN_VERDICT = 100.0  # log odds: more than any likeness can give
_NOTICEABLE, _NAMED = 0.1, 3  # the least shift that is explained, and by how many judged stars
_AT_ONCE = 1024


class JudgedStars(NamedTuple):
    """The stars of one partition that have a verdict, with an `EXAMPLE` of each: what other workers need of them."""

    partition: int
    stars: list[StarId]
    examples: bytes


class Order(NamedTuple):
    """In step with the stars that were asked about. The higher a star's `interest`, the sooner it is to be seen."""

    interest: Floats
    moved_by: list[list[Influence]]


class _Lesson(NamedTuple):
    star: StarId
    verdict: VerdictName
    example: bytes


class Learning:
    """Any thread may ask it, with or without the ranker's lock. `listed` holds the stars that are on the shortlist."""

    def __init__(
        self, verdicts: Verdicts, examined: Mapping[StarId, Examined], listed: Container[StarId], false_alarm: float
    ) -> None:
        self._verdicts, self._examined, self._listed = verdicts, examined, listed
        self._limit = -math.log(false_alarm)
        self.peers: dict[int, JudgedStars] = {}  # by partition
        self._fitted: tuple[list[_Lesson], Taste] | None = None

    def order(
        self, stars: Sequence[StarId], explained: Container[StarId] | None = None, as_listed: bool = False
    ) -> Order:
        """With no verdicts, the listed stars come first, then the rest, each by merit, and last the unexamined.

        `moved_by` is filled for the stars among `explained` and, unless that is None, for all that have risen.
        `as_listed` compares the stars as though all were on the list.
        """
        examined = list(map(self._examined.get, stars))
        interest, moved_by = self._priors(examined, as_listed), list[list[Influence]]([[]] * len(stars))
        if not self._verdicts.judged:
            return Order(interest, moved_by)
        lessons, taste = self._fit()
        known = [(i, each.traits) for i, each in enumerate(examined) if each and each.traits and lessons]
        for start in range(0, len(known), _AT_ONCE):
            positions, traits = zip(*known[start : start + _AT_ONCE], strict=True)
            pulls = taste.pulls(np.frombuffer(b"".join(traits), TRAITS))
            interest[list(positions)] += (shifts := pulls.sum(axis=1))
            for i, shift, own in zip(positions, shifts.tolist(), pulls, strict=True):
                if explained is not None and abs(shift) > _NOTICEABLE and (shift > 0 or stars[i] in explained):
                    moved_by[i] = _influences(lessons, own, shift > 0)
        for i, star in enumerate(stars):
            if verdict := self._verdicts.judged.get(star):
                interest[i] += _OWN_VERDICT if verdict == "interesting" else -_OWN_VERDICT
                moved_by[i] = [_influence(star, verdict, rose=verdict == "interesting")]
        return Order(interest, moved_by)

    def traits(self, star: StarId) -> bytes:
        """What any worker needs to find the stars like this one. Empty until it has been judged."""
        examined = self._examined.get(star)
        return examined.traits if examined else b""

    def nearest(self, traits: bytes, count: int, among: Iterable[StarId] | None = None) -> list[tuple[float, StarId]]:
        """The examined stars that a verdict on a star of these traits would move most, each after its likeness."""
        examined = list(self._examined.values() if among is None else map(self._examined.get, among))
        others = [each for each in examined if each and each.traits]
        if not traits or not others:
            return []
        theirs = np.frombuffer(b"".join(each.traits for each in others), TRAITS)
        likeness = covariance(theirs, np.frombuffer(traits, TRAITS))[:, 0]
        return [(float(likeness[i]), others[i].star) for i in np.argsort(-likeness, kind="stable")[:count].tolist()]

    def own(self, partitions: Collection[int]) -> list[JudgedStars]:
        """What peers need to know of each of these partitions."""
        judged, parts = self._own_judged(), []
        for partition in partitions:
            some = [each for each in judged if each.outline.partition == partition]
            parts.append(JudgedStars(partition, [each.star for each in some], self._examples(some).tobytes()))
        return parts

    def _own_judged(self) -> list[Examined]:
        return [each for each in map(self._examined.get, self._verdicts.judged) if each and each.traits][:MOST_EXAMPLES]

    def _fit(self) -> tuple[list[_Lesson], Taste]:
        own, examples = self._own_judged(), dict[StarId, bytes]()
        for part in list(self.peers.values()):
            examples |= _by_star(part.stars, np.frombuffer(part.examples, EXAMPLE))
        examples |= _by_star([each.star for each in own], self._examples(own))
        lessons = [
            _Lesson(star, said, examples[star]) for star, said in self._verdicts.judged.items() if star in examples
        ]
        lessons, fitted = lessons[:MOST_EXAMPLES], self._fitted
        if fitted is None or fitted[0] != lessons:
            wanted = np.array([lesson.verdict == "interesting" for lesson in lessons], bool)
            taught = np.frombuffer(b"".join(lesson.example for lesson in lessons), EXAMPLE)
            fitted = self._fitted = lessons, Taste(taught, wanted)
        return fitted

    def _examples(self, stars: Sequence[Examined]) -> Any:
        examples = np.empty(len(stars), EXAMPLE)
        examples["traits"] = np.frombuffer(b"".join(each.traits for each in stars), TRAITS)
        examples["prior"] = self._priors(stars)
        return examples

    def _priors(self, stars: Sequence[Examined | None], as_listed: bool = False) -> Floats:
        merit = np.array([each.merit if each else np.nan for each in stars], float)
        listed = np.array([as_listed or (each is not None and each.star in self._listed) for each in stars], bool)
        return np.where(np.isnan(merit), -np.inf, prior_odds(merit, listed, self._limit))


def _by_star(stars: Iterable[StarId], examples: Any) -> dict[StarId, bytes]:
    return {star: example.tobytes() for star, example in zip(stars, examples, strict=True)}


def _influences(lessons: Sequence[_Lesson], pulls: Floats, rose: bool) -> list[Influence]:
    """The judged stars that pulled hardest in the direction in which a star has moved."""
    pulls = pulls if rose else -pulls
    strongest = np.argsort(-pulls, kind="stable")[:_NAMED]
    named = strongest[pulls[strongest] >= pulls.max() / 4]
    return [_influence(lessons[i].star, lessons[i].verdict, rose) for i in named]


def _influence(star: StarId, verdict: VerdictName, rose: bool) -> Influence:
    return Influence(star.survey, star.object_id, verdict, "up" if rose else "down")
