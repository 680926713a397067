"""Keeps every star examined and judged. It says which job is due, and takes in what the job found."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any

import numpy as np

from streamer.curve import CurveId, StarId
from streamer.engine.aggregates import PopulationKey
from streamer.engine.classes import ClassSample, Examined, Outline, StarClass, class_key, provenance_of, records_of
from streamer.engine.index import PopulationIndex
from streamer.engine.jobs import Bench, Candidate, Job, Search
from streamer.engine.point_store import PointStore
from streamer.method.learning.traits import traits_of
from streamer.method.paper.exact import usable_cores
from streamer.method.points import Points
from streamer.method.shortlist.examination import examine
from streamer.settings import Settings
from streamer.vocabulary import UNKNOWN

_STARS_A_JOB, _POINTS_A_JOB, _LOOKS_A_JOB = 256, 1_000_000, 4096
_STARS_TO_WARM_UP = 48  # the first of the last jobs loads the kernels; the rest are large, as cores idle between jobs
_LOADED_AT_ONCE = 4096
# Judging a whole class again costs as much as a share of it has changed, so its cost for each star is constant.
_REFIT_AFTER, _REFIT_AT_LEISURE = 1 / 3, 0.02
_NEAR_LIST = 1.0  # the surprise from which a few more points may list a star


class Examinations:
    """All its methods are for the thread that drives the ranker, or for one that holds the ranker's lock."""

    def __init__(self, settings: Settings, populations: PopulationIndex, points: PointStore) -> None:
        self._settings, self._populations, self._points = settings, populations, points
        self.stars: dict[StarId, Examined] = {}
        self.classes: dict[PopulationKey, StarClass] = {}
        self.judges: dict[PopulationKey, Bench] = {}
        self.search: Search | None = None  # for the stars whose period is in doubt
        if settings.find_periods:
            from streamer.engine.search.suggestions import Suggester  # slow to import

            self.search = Suggester(settings).for_shortlist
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
        if sample.key in self.classes or len(self.classes) < self._settings.max_populations:
            self._class(sample.key).apply(sample)

    def key_of(self, examined: Examined) -> PopulationKey:
        return class_key(examined.star, examined.outline, self._settings)

    def record_of(self, star: StarId, points: Points) -> Any:
        """The `RECORD` of a star, given the `points` of a ranked curve. It is examined now if it has changed."""
        curves, before = self._populations.curves_of(star), self.stars.get(star)
        if before and (outline := Outline.of(curves)) and outline.same_as(before.outline):
            return records_of([before])[0]
        if len(curves) > 1:
            points, _ = self._points.get(np.array([held.rows.serial[at] for held, at in curves]))
        return examine(points, [held.rows.curve_id[at].band for held, at in curves])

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
        most = _STARS_TO_WARM_UP
        while self._changed:
            if job := self._examining(most, thorough=True):
                job.judges, most = {}, _LOOKS_A_JOB
                yield job
        if job := self._refitting(None):
            yield job

    def complete(self) -> None:
        """Examine and judge all that is left, here and now, and issue nothing: for the table of a stopped worker."""
        for job in self.last_jobs():
            self.adopt(job.run(usable_cores()))

    def adopt(self, job: Job) -> list[tuple[Examined, Any]]:
        """Take in a job that has run, and return the stars that it judged, each with its `JUDGEMENT`."""
        in_hand, self._in_hand = self._in_hand, {}
        if job.candidates:
            examined_now = (examined for stars in job.members.values() for examined in stars)
            new = [examined for examined in examined_now if examined.star in in_hand]
            self._points.put_examinations(new, [serial for examined in new for serial in self._add(examined)])
        self.judges |= {key: job.judges[key] for key in job.samples}
        found = []
        for key, judgements in job.judgements.items():
            traits = map(np.void.tobytes, traits_of(records_of(job.members[key]), judgements))
            figures = zip(judgements["surprise"].tolist(), judgements["merit"].tolist(), traits, strict=True)
            for examined, own, judgement in zip(job.members[key], figures, judgements, strict=True):
                if self.stars.get(examined.star) is examined:
                    examined.surprise, examined.merit, examined.traits = own
                    found.append((examined, judgement))
        return found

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

    def _examining(self, most: int, thorough: bool) -> Job | None:
        candidates: list[Candidate] = []
        serials: list[int] = []
        points = 0
        for star in list(islice(self._changed, _LOOKS_A_JOB)):
            del self._changed[star]
            curves, before = self._populations.curves_of(star), self.stars.get(star)
            if (outline := Outline.of(curves)) is None or (before and outline.same_as(before.outline)):
                continue
            if before and not thorough and not outline.can_matter(before.outline, before.surprise > _NEAR_LIST):
                self._put_off[star] = None
                continue
            self._put_off.pop(star, None)
            self._in_hand[star] = None
            bands = [population.rows.curve_id[at].band for population, at in curves]
            among = range(len(serials), len(serials) + len(curves))
            facts, key = provenance_of(curves), class_key(star, outline, self._settings)
            found = outline.var_class == UNKNOWN and facts["class_source"] == "found", facts["period_source"] == "found"
            candidates.append(Candidate(star, key, outline, bands, among, *found))
            serials += [int(population.rows.serial[at]) for population, at in curves]
            if len(candidates) == most or (points := points + outline.points) > _POINTS_A_JOB:
                break
        if not candidates:
            return None
        return Job(dict(self.judges), candidates, self._points.get(np.array(serials))[0], self.search)

    def _refitting(self, after: float | None) -> Job | None:
        """For the classes of which this share has changed since their judges were fitted; with None, for all."""
        job = Job(dict(self.judges))
        for key, stars in self.classes.items():
            size, bench = stars.size, self.judges.get(key)
            of_age = size >= self._settings.min_population
            outgrown = after is None or stars.changes - stars.judged_at > after * size
            if size and (outgrown or not bench or bench.of_age != of_age) and len(sample := stars.sample()):
                stars.judged_at = stars.changes
                job.samples[key], job.members[key] = (sample, size, of_age), list(stars.members.values())
        return job if job.samples else None

    def _add(self, examined: Examined) -> Sequence[int]:
        """Returns the serial of the examination that it replaces, if there is one."""
        replaced = self._remove(examined.star)
        self.stars[examined.star] = examined
        self._class(self.key_of(examined)).add(examined)
        return replaced

    def _remove(self, star: StarId) -> Sequence[int]:
        if (examined := self.stars.pop(star, None)) is None:
            return []
        self.classes[self.key_of(examined)].remove(star)
        return [examined.outline.serial]

    def _class(self, key: PopulationKey) -> StarClass:
        return self.classes.get(key) or self.classes.setdefault(key, StarClass(key))
