"""Keeps every star examined and judged. It says which job is due, and takes in what the job found."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from itertools import chain, islice

import numpy as np

from streamer.curve import CurveId, StarId
from streamer.engine.aggregates import PopulationKey
from streamer.engine.classes import ClassSample, Examined, Outline, StarClass, class_key, provenance_of, sample_of
from streamer.engine.index import PopulationIndex
from streamer.engine.jobs import Candidate, Job, Search, examine_all, rule
from streamer.engine.point_store import PointStore, points_of
from streamer.method.findings.record import said_of
from streamer.method.paper.exact import usable_cores
from streamer.method.points import Points, pieces
from streamer.method.reference.class_reference import ClassReference
from streamer.method.reference.norms import SAMPLE_SIZE
from streamer.method.reference.survey import TEACHERS, SurveyEffects
from streamer.settings import Settings
from streamer.vocabulary import UNKNOWN

_STARS_A_JOB, _POINTS_A_JOB, _LOOKS_A_JOB = 256, 1_000_000, 4096
_STARS_TO_WARM_UP = 48  # the first of the last jobs loads the kernels; the rest are large, as cores idle between jobs
_LOADED_AT_ONCE = 4096
# Judging a whole class again costs as much as a share of it has changed, so its cost for each star is constant.
_REFIT_AFTER, _REFIT_AT_LEISURE = 1 / 3, 0.02
_SURVEY_SAMPLE = 3000
_NO_EFFECTS_YET = SurveyEffects()
_NEAR_LIST = 1.0  # the surprise from which a few more points may list a star


class Examinations:
    """All its methods are for the thread that drives the ranker, or for one that holds the ranker's lock."""

    def __init__(self, settings: Settings, populations: PopulationIndex, points: PointStore) -> None:
        self._settings, self._populations, self._points = settings, populations, points
        self.stars: dict[StarId, Examined] = {}
        self.classes: dict[PopulationKey, StarClass] = {}
        self.references: dict[PopulationKey, ClassReference] = {}
        self.effects: dict[str, SurveyEffects] = {}  # by survey
        self.search: Search | None = None  # for the stars whose period is in doubt
        self.pool: Executor | None = None  # of processes, which share the stars that `up_to_date` must examine
        if settings.find_periods:
            from streamer.engine.search.suggestions import Suggester  # slow to import

            self.search = Suggester(settings)
        self._stale: set[StarId] = set()  # unchanged, but fitted with other trends than their survey now has
        self._ahead: dict[StarId, Examined] = {}  # examined for an alert, before their turn
        self._changed: dict[StarId, None] = {}  # oldest first
        self._put_off: dict[StarId, None] = {}  # changed too little to matter
        self._in_hand: dict[StarId, None] = {}  # of a job that has not been adopted, and may never be
        self._loading: Iterator[None] | None = None

    @property
    def loading(self) -> bool:
        """Whether the classes still lack some stored examinations."""
        return self._loading is not None

    @property
    def backlog(self) -> int:
        """The stars that have changed and have not been judged since."""
        return len(self._changed) + len(self._in_hand) + self.loading

    def note(self, curves: Iterable[CurveId]) -> None:
        """These curves are new, or have changed."""
        if self._settings.shortlist:
            self._changed.update(dict.fromkeys(curve.star_id for curve in curves))

    def forget(self, curves: Iterable[CurveId]) -> None:
        """These curves have gone."""
        for star in dict.fromkeys(curve.star_id for curve in curves):
            self._points.put_examinations([], self._remove(star))
            self._ahead.pop(star, None)
            self._in_hand.pop(star, None)  # or a job that is running would bring it back
            self._changed[star] = None

    def load(self, stored: Iterable[Examined]) -> None:
        """Take back stored examinations, once the curves are there. So that scoring need not wait for a large store's,
        this takes only the first, and each `next_job` takes more.
        """
        if self._settings.shortlist:
            self._loading = self._take_back(stored)
            self._load_some()

    def apply(self, sample: ClassSample) -> None:
        in_use = sum(stars.size > 0 for stars in self.classes.values())
        if sample.key in self.classes or (sample.size and in_use < self._settings.max_populations):
            self._class(sample.key).apply(sample)

    def key_of(self, examined: Examined) -> PopulationKey:
        return class_key(examined.star, examined.outline, self._settings)

    def effects_on(self, key: PopulationKey) -> SurveyEffects | None:
        """None if the telescope's doing is to be left in."""
        return self.effects.get(key.survey, _NO_EFFECTS_YET) if self._settings.corrections else None

    def up_to_date(self, stars: Iterable[StarId]) -> dict[StarId, Examined]:
        """The examinations of stars that have a ranked curve, made now where their last does not hold.

        Each is judged if its class has a reference that tells rarity.
        """
        found, due, unjudged = dict[StarId, Examined](), dict[StarId, Outline](), defaultdict(list)
        for star in stars:
            if outline := Outline.of(self._populations.curves_of(star)):
                known = (each for each in (self.stars.get(star), self._ahead.get(star)) if each)
                if examined := next((each for each in known if outline.same_as(each.outline)), None):
                    found[star] = examined
                else:
                    due[star] = outline
        made, outlines = dict[StarId, Examined](), list(due.items())
        for piece in pieces(np.array([outline.points for outline in due.values()], np.int64)):
            candidates = self._candidates(dict(outlines[piece]))
            made |= {each.star: each for each in examine_all(candidates, self.search, self.pool)}
        if self._settings.shortlist:
            self._ahead |= made
        for examined in (found := found | made).values():
            if (
                not examined.judgement
                and (key := self.key_of(examined)) in self.references
                and self.references[key].size
            ):
                unjudged[key].append(examined)
        for key, some in unjudged.items():
            for examined, ruling in zip(some, rule(self.references, key, some), strict=True):
                found[examined.star] = Examined(examined.star, examined.outline, examined.record, ruling.judgement)
        return found

    def next_job(self) -> Job | None:
        """The most pressing job. Adopt it or give it up before asking for the next."""
        if self._load_some():
            return None
        self._changed |= self._in_hand
        return (
            self._refitting(_REFIT_AFTER)
            or self._examining(_STARS_A_JOB, thorough=False)
            or (None if self._changed else self._refitting(_REFIT_AT_LEISURE))
        )

    def last_jobs(self) -> Iterator[Job]:
        """All that is left to do, after which the judgements depend on the curves alone and not on how they came."""
        while self._load_some():
            pass
        self._changed, self._put_off = self._in_hand | self._put_off | self._changed, {}
        by_survey = self._teachers()
        teachers = dict.fromkeys(chain(*by_survey.values()))
        self._changed = teachers | self._changed
        yield from self._examining_first(min(_STARS_TO_WARM_UP, len(self._changed)))
        if teachers:  # so that the others are fitted with the trends at once, and not once without and once with them
            yield from self._examining_first(len(teachers.keys() & self._changed.keys()))
            job = self._learning(by_survey)
            job.references, job.last = {}, True
            job.members |= {key: list(stars.members.values()) for key, stars in self.classes.items()}
            yield job
        for _ in range(2):  # the second round is for the stars that were fitted with other trends than the last
            while self._changed:
                yield from self._examining_first(len(self._changed))
            if refitting := self._refitting(None):
                yield refitting
            if not self._changed:
                break

    def complete(self) -> None:
        """Examine and judge all that is left, here and now, and issue nothing: for the table of a stopped worker."""
        for job in self.last_jobs():
            self.adopt(job.run(usable_cores()))

    def adopt(self, job: Job) -> list[Examined]:
        """Take in a job that has run, and return the stars that it judged. Those that it found stale wait again."""
        in_hand, self._in_hand = self._in_hand, {}
        examined_now = (examined for stars in job.members.values() for examined in stars)
        if new := [examined for examined in examined_now if examined.star in in_hand] if in_hand else []:
            self._points.put_examinations(new, [serial for examined in new for serial in self._add(examined)])
        self.references |= {key: job.references[key] for key in job.class_samples}
        self.effects |= {survey: job.effects[survey] for survey in job.survey_samples}
        members = (examined for stars in job.members.values() for examined in stars)
        stale = [each.star for each in members if each.star in job.stale and self.stars.get(each.star) is each]
        self._stale.update(stale)
        self._changed |= dict.fromkeys(stale)
        judged = []
        for key, rulings in job.rulings.items():
            for examined, ruling in zip(job.members[key], rulings, strict=True):
                if self.stars.get(examined.star) is examined and examined.star not in job.stale:
                    examined.judgement, examined.traits = ruling
                    judged.append(examined)
        return judged

    def _load_some(self) -> bool:
        """Says whether more is left."""
        if self._loading and len(list(islice(self._loading, _LOADED_AT_ONCE))) < _LOADED_AT_ONCE:
            self._loading = None
        return self.loading

    def _take_back(self, stored: Iterable[Examined]) -> Iterator[None]:
        """A star at a time, while curves come and go. Those that have changed, or were never examined, are noted."""
        populations = (*self._populations.values(), self._populations.sparse)
        held = [population.rows.curve_id[population.rows.alive] for population in populations]
        for examined in stored:
            if outline := Outline.of(self._populations.curves_of(examined.star)):
                self._add(examined)
                if not outline.same_as(examined.outline):
                    self._changed[examined.star] = None
            else:
                self._points.put_examinations([], [examined.outline.serial])
            yield
        for curve in chain.from_iterable(held):
            if curve.star_id not in self.stars:
                self._changed[curve.star_id] = None
            yield

    def _teachers(self) -> dict[str, list[StarId]]:
        """The waiting stars from which each survey's trends will be learnt, if more of it wait than that takes."""
        waiting = defaultdict(list)
        for star in self._changed if self._settings.corrections and len(self._changed) > TEACHERS else ():
            if outline := Outline.of(self._populations.curves_of(star)):
                waiting[class_key(star, outline, self._settings).survey].append((outline.sample_key, star))
        large = {survey: sorted(stars) for survey, stars in waiting.items() if len(stars) > TEACHERS}
        return {survey: [star for _, star in stars[:TEACHERS]] for survey, stars in large.items()}

    def _examining_first(self, count: int) -> Iterator[Job]:
        """Jobs that examine so many of the waiting stars, however little they have changed, and judge none."""
        later = len(self._changed) - count
        while (left := len(self._changed) - later) > 0:
            if job := self._examining(min(left, _LOOKS_A_JOB), thorough=True):
                job.references = {}
                yield job

    def _examining(self, most: int, thorough: bool) -> Job | None:
        job, due, points = self._job(), dict[StarId, Outline](), 0
        for star in list(islice(self._changed, most if thorough else _LOOKS_A_JOB)):
            del self._changed[star]
            outline, ahead = Outline.of(self._populations.curves_of(star)), self._ahead.pop(star, None)
            before = None if star in self._stale else self.stars.get(star)
            if outline is None or (before and outline.same_as(before.outline)):
                continue
            if ahead and outline.same_as(ahead.outline):
                job.members[self.key_of(ahead)].append(ahead)
            elif before and not thorough and not outline.can_matter(before.outline, before.surprise > _NEAR_LIST):
                self._put_off[star] = None
                continue
            else:
                due[star], points = outline, points + outline.points
            self._put_off.pop(star, None)
            self._in_hand[star] = None
            if len(due) == most or points > _POINTS_A_JOB:
                break
        job.candidates = self._candidates(due)
        return job if due or job.members else None

    def _candidates(self, outlines: dict[StarId, Outline]) -> list[tuple[Candidate, Points]]:
        curves, found = [self._populations.curves_of(star) for star in outlines], []
        for (star, outline), some, own in zip(outlines.items(), curves, points_of(curves, self._points), strict=True):
            key, facts = class_key(star, outline, self._settings), provenance_of(some)
            said = said_of(outline.var_class, (each.meta for each in own.extras))
            stranger = outline.var_class == UNKNOWN and facts["class_source"] == "found"
            known = own.bands, self.effects_on(key), said, stranger, facts["period_source"] == "found"
            found.append((Candidate(star, key, outline, *known), own.points))
        return found

    def _refitting(self, after: float | None) -> Job | None:
        """For the classes of which this share has changed since their references were fitted; with None, for all."""
        samples, members = {}, {}
        for key, stars in self.classes.items():
            size, reference = stars.size, self.references.get(key)
            of_age = size >= self._settings.min_population
            outgrown = after is None or stars.changes - stars.judged_at > after * size
            if size and (outgrown or not reference or bool(reference.size) != of_age):
                stars.judged_at, members[key] = stars.changes, list(stars.members.values())
                samples[key] = sample_of([stars], SAMPLE_SIZE), size if of_age else 0
            elif not size:
                self.references.pop(key, None)
        if not samples:
            return None
        job = self._learning({key.survey for key in samples if self._settings.corrections})
        job.class_samples, job.last = samples, after is None
        job.members |= members
        return job

    def _learning(self, surveys: Iterable[str]) -> Job:
        """A job that learns what the stars of these surveys do together."""
        job = self._job()
        for survey in surveys:
            own = [self.classes[key] for key in sorted(self.classes) if key.survey == survey]
            job.survey_samples[survey] = sample_of(own, _SURVEY_SAMPLE)
        return job

    def _job(self) -> Job:
        surveys = {key.survey for key in self.classes if self._settings.corrections}
        effects = dict.fromkeys(surveys, _NO_EFFECTS_YET) | self.effects
        return Job(dict(self.references), effects, search=self.search)

    def _add(self, examined: Examined) -> Sequence[int]:
        """Returns the serial of the examination that it replaces, if there is one."""
        replaced = self._remove(examined.star)
        self.stars[examined.star] = examined
        self._stale.discard(examined.star)
        self._class(self.key_of(examined)).add(examined)
        return replaced

    def _remove(self, star: StarId) -> Sequence[int]:
        if (examined := self.stars.pop(star, None)) is None:
            return []
        self.classes[self.key_of(examined)].remove(star)
        return [examined.outline.serial]

    def _class(self, key: PopulationKey) -> StarClass:
        return self.classes.get(key) or self.classes.setdefault(key, StarClass(key))
