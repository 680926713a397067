"""The shortlist's slow work, as jobs on snapshots, which any thread may run while the engine moves on."""

import logging
from collections import defaultdict, deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, compress
from typing import Any, NamedTuple, TypeVar

import msgspec
import numpy as np

from streamer.curve import StarId
from streamer.engine.aggregates import PopulationKey
from streamer.engine.classes import Examined, Outline
from streamer.method.findings.examination import Examination
from streamer.method.findings.exhibits import Exhibit, Series
from streamer.method.findings.record import UNCORRECTED, Figure, Record, decode_record
from streamer.method.fit.family import family_named
from streamer.method.fit.photometry import Photometry
from streamer.method.learning.traits import traits_of
from streamer.method.points import Points
from streamer.method.reference.class_reference import ClassReference, Judgement
from streamer.method.reference.survey import SurveyEffects
from streamer.vocabulary import UNKNOWN

log = logging.getLogger(__name__)

_MOST_RIVALS = 8
_JUDGED_AT_ONCE = 1024
_WORTH_A_PROCESS, _SENT_AT_ONCE = 6, 32  # stars
_SAME = 1e-3  # periods within this share of each other

T = TypeVar("T")
R = TypeVar("R")


class Candidate(NamedTuple):
    """A star to examine, whose points are in `bands`. It is a `stranger` if the search has found it to fit no class.

    `effects` are its survey's, or None if the telescope's doing is to be left in. `said` is by `said_of`.
    """

    star: StarId
    key: PopulationKey
    outline: Outline
    bands: list[str]
    effects: SurveyEffects | None
    said: Mapping[str, Any]
    stranger: bool = False
    period_found: bool = False


Search = Callable[[Candidate, Points], tuple[float, float] | None]  # another period of a star, and its confidence


class Ruling(NamedTuple):
    """What its class says of an examined star."""

    judgement: Judgement
    traits: bytes


@dataclass(slots=True)
class Job:
    """Examines `candidates`, learns from the samples, and judges those candidates and `members`.

    Running it adds the candidates to `members`, and fills `rulings` in step with those for each class that has a
    reference. A class's sample is its records and its size, or zero if that is too small to tell rarity. The `last`
    job judges every star as the curves alone decide, whatever was learnt before. Members that were fitted with other
    trends than hold now are `stale`.
    """

    references: dict[PopulationKey, ClassReference]
    effects: dict[str, SurveyEffects]  # by survey
    candidates: Sequence[tuple[Candidate, Points]] = ()
    search: Search | None = None
    last: bool = False
    class_samples: dict[PopulationKey, tuple[list[bytes], int]] = field(default_factory=dict)
    survey_samples: dict[str, list[bytes]] = field(default_factory=dict)
    members: dict[PopulationKey, list[Examined]] = field(default_factory=lambda: defaultdict(list))
    rulings: dict[PopulationKey, list[Ruling]] = field(default_factory=dict)
    stale: set[StarId] = field(default_factory=set)

    def run(self, threads: int = 1, pause: Callable[[], None] = lambda: None, pool: Executor | None = None) -> "Job":
        """`pause` is called often on the calling thread, and may raise. A `pool` of processes shares the examining."""
        for survey, sample in self.survey_samples.items():
            self.effects[survey] = SurveyEffects(_in_brief(sample), None if self.last else self.effects.get(survey))
        for key, stars in self.members.items():
            self.stale.update(star for part in _parts(stars) for star in _stale(part, self.effects.get(key.survey)))
        done = examine_all(self.candidates, self.search, pool, threads, pause)
        for (candidate, _), examined in zip(self.candidates, done, strict=True):
            self.members[candidate.key].append(examined)
        samples = {key: _in_brief(sample) for key, (sample, _) in self.class_samples.items()}
        for key, (_, size) in self.class_samples.items():
            effects = self.effects.get(key.survey)
            self.references[key] = ClassReference(key.var_class, samples[key] if size else [], size, effects)
            pause()
        for key in samples:
            self.references[key].count_crowds(samples[key], _rivals(self.references, key))
        for key in self.members.keys() & self.references.keys():
            judged = _each(partial(rule, self.references, key), _parts(self.members[key]), threads, pause)
            self.rulings[key] = list(chain.from_iterable(judged))
        return self


def examination_of(points: Points, bands: Sequence[str], var_class: str, effects: SurveyEffects | None) -> Examination:
    """With no `effects`, nothing that the telescope does is taken out."""
    star = Photometry.of(points, bands, family_named(var_class))
    return Examination(star, corrected=effects is not None, trends=effects.trends.term_for if effects else None)


def examine(star: tuple[Candidate, Points], search: Search | None = None) -> Examined:
    """A star whose fit fails gets an empty record, so that it stops nothing."""
    candidate, points = star
    try:
        with np.errstate(all="ignore"):
            record = examination_of(points, candidate.bands, candidate.outline.var_class, candidate.effects).record
            if search and not candidate.period_found:
                _add_search(record, partial(search, candidate, points))
    except Exception:
        log.exception("the fit of %s failed, so it has no findings", candidate.star)
        return Examined(candidate.star, candidate.outline, b"")
    record = msgspec.structs.replace(record, stranger=candidate.stranger, **candidate.said)
    return Examined(candidate.star, candidate.outline, record.encode())


def examine_all(
    stars: Sequence[tuple[Candidate, Points]],
    search: Search | None,
    pool: Executor | None,
    threads: int = 1,
    pause: Callable[[], None] = lambda: None,
) -> list[Examined]:
    """The processes of a `pool` begin with the first stars, and this one with the last. None of them need be alive."""
    if not pool or search or len(stars) < _WORTH_A_PROCESS:
        return _each(partial(examine, search=search), stars, threads, pause)
    left, sent, own = deque(stars), list[tuple[list[tuple[Candidate, Points]], Future[list[Examined]]]](), []
    while left:
        if not sent or sent[-1][1].running() or sent[-1][1].done():
            size = min(len(left) // 24 + 1, _SENT_AT_ONCE)  # the parts shrink, so neither end waits long for the other
            sent.append((part := [left.popleft() for _ in range(size)], _send(part, pool)))
        if left:
            own.append(examine(left.pop()))
        pause()
    theirs = (map(examine, part) if future.exception() else future.result() for part, future in sent)
    return [*chain.from_iterable(theirs), *reversed(own)]


def _send(stars: Sequence[tuple[Candidate, Points]], pool: Executor) -> Future[list[Examined]]:
    candidates, points = zip(*stars, strict=True)
    try:
        return pool.submit(_examine_joined, candidates, Points.join(points))
    except BrokenExecutor as error:
        (refused := Future[list[Examined]]()).set_exception(error)
        return refused


def _examine_joined(candidates: Sequence[Candidate], points: Points) -> list[Examined]:
    """The points of all come as one batch, since many small arrays are slow to pickle."""
    return list(map(examine, zip(candidates, points.split(len(each.bands) for each in candidates), strict=True)))


def exhibits_of(
    points: Points, bands: Sequence[str], var_class: str, effects: SurveyEffects | None, phenomenon: str
) -> list[Exhibit]:
    """See `Examination.exhibits`. If the fit fails, there is only the fold of the points."""
    try:
        with np.errstate(all="ignore"):
            return examination_of(points, bands, var_class, effects).exhibits(phenomenon)
    except Exception:
        log.exception("a star's fit failed, so its plots are missing")
        phase, spans = (points.time / np.repeat(points.cycle, points.counts)) % 1, map(points.span, range(len(points)))
        series = [Series(band, phase[own], points.mag[own]) for band, own in zip(bands, spans, strict=True)]
        return [Exhibit("fold", "Folded at the given period", "phase", "magnitude", series, True, True)]


def rule(
    references: Mapping[PopulationKey, ClassReference], key: PopulationKey, stars: Sequence[Examined]
) -> list[Ruling]:
    """On stars of one class."""
    records = [decode_record(star.record) for star in stars if star.record]
    judgements = references[key].judge(records, _rivals(references, key))
    rulings = map(Ruling, judgements, traits_of(records, judgements))
    return [next(rulings) if star.record else Ruling(Judgement(0.0, 0.0), b"") for star in stars]


def _rivals(references: Mapping[PopulationKey, ClassReference], key: PopulationKey) -> dict[str, ClassReference]:
    """The largest other classes of a class's survey."""
    others = [
        other for other in references if other.survey == key.survey and other.var_class not in (key.var_class, UNKNOWN)
    ]
    largest = sorted(others, key=lambda other: (-references[other].size, other))[:_MOST_RIVALS]
    return {other.var_class: references[other] for other in largest}


def _stale(stars: Sequence[Examined], effects: SurveyEffects | None) -> list[StarId]:
    """Those whose `corrected_by` would be another if they were examined now."""
    records = {star.star: decode_record(star.record) for star in stars if star.record}
    due = dict.fromkeys(records, 0 if effects else UNCORRECTED)
    if effects:
        courses = {star: record.course for star, record in records.items() if record.course}
        touched = effects.trends.touching(list(courses.values())).any(axis=1)
        due |= dict.fromkeys(compress(courses, np.ravel(touched)), effects.trends.code)
    return [star for star, record in records.items() if record.corrected_by != due[star]]


def _add_search(record: Record, search: Callable[[], tuple[float, float] | None]) -> None:
    """Where the given period is in doubt, add what a full search finds.

    The fit has tried half and twice its own best period, so it has the last word on those.
    """
    doubts = [each for each in record.detections if each.phenomenon in ("another_period", "no_period")]
    if doubts and (found := search()):
        period, confidence = found
        if not any(abs(period / record.fitted_period.value / factor - 1) < _SAME for factor in (1 / 2, 2)):
            for each in doubts:
                each.figures["searched_period"] = Figure(period, 0.05 * period**2 / record.span)
                each.figures["search_confidence"] = Figure(confidence, 0.05)


def _parts(stars: list[Examined]) -> list[list[Examined]]:
    return [stars[i : i + _JUDGED_AT_ONCE] for i in range(0, len(stars), _JUDGED_AT_ONCE)]


def _in_brief(sample: Sequence[bytes]) -> list[Record]:
    return [decode_record(each).in_brief() for each in sample]


def _each(work: Callable[[T], R], items: Sequence[T], threads: int, pause: Callable[[], None]) -> list[R]:
    done = []
    with ThreadPoolExecutor(threads, "examiner") as pool:
        try:
            for result in pool.map(work, items) if threads > 1 else map(work, items):
                done.append(result)
                pause()
        finally:
            pool.shutdown(cancel_futures=True)
    return done
