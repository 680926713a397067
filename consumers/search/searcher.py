"""Answers the stars that wait, a few at a time, with their results and their completed curves."""

import logging
import time
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import msgspec

from consumers.search.follower import CurvesFollower
from consumers.search.star_index import StarIndex, StarState
from streamer.curve import Curve, CurveId, StarId
from streamer.engine.search.examples import Examples
from streamer.engine.search.revision import Revision, has_outgrown, labels_of, revise
from streamer.errors import Unusable
from streamer.messages.curves import decode_curve
from streamer.messages.periods import SearchResult
from streamer.settings import Settings
from streamer.store.search_store import StoredMessage
from streamer.vocabulary import UNCLASSIFIED

log = logging.getLogger(__name__)

_TURN = 0.5  # seconds of work, after which what is done is committed
_MOST_STARS, _READ_AT_ONCE = 256, 16


@dataclass(slots=True)
class Answer:
    """`result` is None for a deleted star. `withdrawn` were published, and must now leave the curves topic."""

    star: StarId
    result: SearchResult | None
    curves: list[Curve] = field(default_factory=list)
    withdrawn: list[CurveId] = field(default_factory=list)
    searched: bool = False
    rejected: tuple[StoredMessage, bytes, Unusable] | None = None


class Searcher:
    def __init__(self, settings: Settings, curves_topic: str, cache: Path) -> None:
        self._settings = settings
        self.examples = Examples(settings)
        self.follower = CurvesFollower(curves_topic, self.examples, cache)
        self._warned = False

    def outgrown(self, index: StarIndex) -> list[StarId]:
        """The stars that were classified by far fewer examples than there are now, and that nobody has overruled."""
        results = {star: state.result for star, state in index.stars.items() if state.result}
        census = {survey: self.examples.census(survey) for survey in {star.survey for star in results}}
        return [
            star
            for star, result in results.items()
            if has_outgrown(census[star.survey], result)
            and any(self.follower.fate(CurveId(*star, band)) == "found" for band in index.stars[star].curves)
        ]

    def work(self, index: StarIndex, most: int, pause: Callable[[], None]) -> Iterator[Answer]:
        """Answer some of the `most` stars that have waited longest."""
        stars, deadline = list(islice(index.waiting, min(most, _MOST_STARS))), time.monotonic() + _TURN
        for start in range(0, len(stars), _READ_AT_ONCE):
            some = stars[start : start + _READ_AT_ONCE]
            values = index.values(held for star in some for held in index.stars[star].curves.values())
            for star in some:
                pause()
                del index.waiting[star]
                answer = self._answer(star, state := index.stars[star], values)
                if answer.result != state.result:
                    yield answer
                if time.monotonic() > deadline:
                    return

    def answer_again(self, index: StarIndex) -> Iterator[list[Answer]]:
        """The curves that were published and that nobody has overruled, a few stars at a time."""
        done = [(star, s, s.result) for star, s in index.stars.items() if s.result and s.result.status == "completed"]
        for start in range(0, len(done), _READ_AT_ONCE):
            some, answers = done[start : start + _READ_AT_ONCE], []
            values = index.values(held for _, state, _ in some for held in state.curves.values())
            for star, state, result in some:
                ours = [band for band in state.curves if self.follower.fate(CurveId(*star, band)) in ("found", None)]
                curves = [decode_curve(values[state.curves[band]]) for band in ours if band not in state.new_bands]
                answers.append(Answer(star, result, list(map(labels_of(result).fill, curves))))
            yield answers

    def _answer(self, star: StarId, state: StarState, values: dict[StoredMessage, bytes]) -> Answer:
        last, deleted = state.result, state.deleted_bands
        published = set(last.bands) if last and last.status == "completed" else set()
        bands = {band: version for band, version in state.answered.items() if band not in deleted}
        bands |= {band: state.curves[band].version for band in state.new_bands}
        curves = [decode_curve(values[held]) for _, held in sorted(state.curves.items())]
        if not curves:  # what is left of `bands` is on its way from another partition
            result = msgspec.structs.replace(last, bands=bands) if last and bands else None
            return Answer(star, result, withdrawn=self._not_given(star, published & deleted))
        revision = revise(curves, last, self.examples, self._settings)
        answer = Answer(star, msgspec.structs.replace(revision.result, bands=bands), searched=revision.searched)
        if completed := revision.result.status == "completed":
            answer.curves = self._to_publish(curves, state, revision)
        answer.withdrawn = self._not_given(star, published & deleted if completed else published)
        if revision.problem:
            newest = max(state.curves.values(), key=lambda held: held.offset)
            answer.rejected = newest, values[newest], revision.problem
        return answer

    def _to_publish(self, curves: list[Curve], state: StarState, revision: Revision) -> list[Curve]:
        """The new curves; and if the star's labels have changed, the others, unless someone has overruled them."""
        labels, before, new = labels_of(revision.result), state.result, state.new_bands
        if labels.var_class == UNCLASSIFIED and not self._warned:
            self._warned = True
            log.warning("no star has a class to learn from yet, so all are one population, %r", UNCLASSIFIED)
        if not before or before.status != "completed":
            new = new | {curve.band for curve in curves if self.follower.fate(curve.curve_id) != "given"}
        elif labels != labels_of(before):
            new = new | {curve.band for curve in curves if self.follower.fate(curve.curve_id) in ("found", None)}
        return [labels.fill(curve) for curve in curves if curve.band in new]

    def _not_given(self, star: StarId, bands: Collection[str]) -> list[CurveId]:
        return [curve for band in sorted(bands) if self.follower.fate(curve := CurveId(*star, band)) != "given"]
