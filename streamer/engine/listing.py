"""The shortlist: which stars are on it and why, and the entries that tell of each change."""

import dataclasses
import math
import time
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from streamer.curve import StarId
from streamer.engine.batch import Extras
from streamer.engine.classes import Examined, Outline, provenance_of
from streamer.engine.diagnosing import KnownStar
from streamer.engine.examinations import Examinations
from streamer.engine.index import PopulationIndex
from streamer.engine.jobs import Job
from streamer.engine.learning import Learning
from streamer.engine.outbox import Outbox, now
from streamer.engine.point_store import PointStore, points_of
from streamer.engine.verdicts import Verdicts
from streamer.messages.entries import BandPoints, Entry, Influence, OtherFinding
from streamer.messages.notices import notice_id
from streamer.method.points import Points
from streamer.method.reference.class_reference import false_alarm
from streamer.method.reference.finding import Finding, reason_of
from streamer.settings import Settings
from streamer.vocabulary import CATEGORIES, UNKNOWN, EntryStatus

_CLEAR = math.log(6)  # a false-alarm probability this far over the limit is clearly so
_LOOKS = math.log(2)  # a growing star is judged again and again, and has about twice the chance to pass the limit once
_DECISIVE = 2.0  # so many times the limit's surprise lists a star at once, and so many times a reason's replaces it
_OTHER_PERIOD = 0.02  # a second or suggested period that moves by this share is another one
_SLOW = ("modulation", "changing_mean")  # their periods hop between yearly aliases, which is no news
_PLOT_POINTS, _FAINTEST = 200, 16
_MOST_BANDS = 12  # that an entry has points of, so that it stays far under the size of a Kafka message
_DAY = 86400


class Standing(NamedTuple):
    """What subscribers last heard of a star that is on the list."""

    status: EntryStatus
    reason: str
    var_class: str
    second_period: float | None
    suggested_period: float | None
    listed_at: str
    phenomenon: str = ""
    known: bool = False
    period: float | None = None


class _Described(NamedTuple):
    """All that an entry says of one star. Of its `findings`, the first leads."""

    examined: Examined
    bands: list[str]
    points: Points
    extras: list[Extras]
    findings: list[Finding]
    moved_by: list[Influence]


class Shortlist:
    """All its methods are for the thread that drives the ranker, or for one that holds the ranker's lock."""

    def __init__(
        self, settings: Settings, populations: PopulationIndex, points: PointStore, outbox: Outbox, verdicts: Verdicts
    ) -> None:
        self._settings, self._populations, self._points, self._outbox = settings, populations, points, outbox
        self.examinations = Examinations(settings, populations, points)
        self.standing: dict[StarId, Standing] = {}
        self.learning = Learning(verdicts, self.examinations.stars, self.standing, settings.false_alarm)
        self.waiting: set[StarId] = set()  # for the budget, or for the rest of their class to be seen
        self.partitions: tuple[Collection[int], int] = (0,), 1  # this worker's, and how many there are in all
        self._limit = -math.log(settings.false_alarm)
        self._listed_on: dict[StarId, int] = {}  # the night

    def adopt(self, job: Job) -> None:
        """Take in a job that has run, and issue the entries that follow."""
        listed, updated, withdrawn = [], [], []
        floor = self._limit if job.last else max(self._limit - _CLEAR, self._limit / 2)
        for examined in self.examinations.adopt(job):
            star, standing, reasons = examined.star, self.standing.get(examined.star), _support(examined)
            stranger = UNKNOWN in reasons
            if standing is None and examined.surprise < self._limit + _LOOKS * (not stranger):
                self.waiting.discard(star)
            elif standing is None:
                sure = (
                    examined.surprise > _DECISIVE * self._limit and examined.judgement and examined.judgement.class_size
                )
                if (stranger or sure) and self._settings.budget is None and not job.last:
                    listed.append(star)
                else:
                    self.waiting.add(star)
            elif examined.surprise < floor:
                withdrawn.append(star)
            elif self._has_changed(standing, examined, job.last):
                updated.append(star)
        self.waiting.difference_update(listed)
        self._issue(listed, "listed")
        self._issue(updated, "updated")
        self._issue(withdrawn, "withdrawn")

    def spend_budget(self, last: bool = False) -> None:
        """List the best of the stars that wait, as far as tonight's budget allows. Call it when all have been seen.

        At the `last` look, the limit itself is enough.
        """
        if last:
            passing = (each for each in self.examinations.stars.values() if each.surprise >= self._limit)
            self.waiting |= {each.star for each in passing} - self.standing.keys()
        if self.waiting:
            self.waiting &= self.examinations.stars.keys()
            best = self._best_first(self.waiting, as_listed=True)[: self._allowance()]
            self.waiting -= set(best)
            self._issue(best, "listed")

    def withdraw_if_gone(self, star: StarId) -> None:
        """After a deletion. The entry repeats nothing of the star but its class and reason."""
        if (standing := self.standing.get(star)) and not Outline.of(self._populations.curves_of(star)):
            finding = Finding(standing.reason, "The star was deleted.", phenomenon=standing.phenomenon)
            blank = dict.fromkeys(("period", "ra", "dec", "meta")) | {"false_alarm": 1.0, "class_size": 0, "bands": []}
            self._send(self._entry(star, "withdrawn", [finding], issued=False, var_class=standing.var_class, **blank))

    def apply(self, entry: Entry) -> None:
        """Remember an entry that has been issued."""
        self._listed_on[entry.star_id] = _night(datetime.fromisoformat(entry.listed_at).timestamp())
        if entry.status == "withdrawn":
            self.standing.pop(entry.star_id, None)
        else:
            self.standing[entry.star_id] = Standing(*(getattr(entry, name) for name in Standing._fields))

    def listed_tonight(self) -> set[StarId]:
        """The stars that have come onto the list since noon UTC, whether or not they are still on it."""
        tonight = _night(time.time())
        return {star for star, night in self._listed_on.items() if night == tonight}

    def by_priority(self, listed_only: bool = False) -> list[StarId]:
        """The examined stars, the likeliest to be worth a look first. With no verdicts, those on the list lead."""
        stars = self.examinations.stars.keys()
        return self._best_first(stars & self.standing.keys() if listed_only else stars)

    def entries(self, stars: Sequence[StarId]) -> list[Entry]:
        """The entries of those stars that are on the list, in their order, with today's figures and points."""
        listed = self._describe([star for star in stars if star in self.standing], keep_reason=True)
        return [self._entry_of(each, self.standing[each.examined.star].status, issued=True) for each in listed]

    def known(self, stars: Iterable[StarId]) -> dict[StarId, KnownStar]:
        """What a diagnosis needs of each star that has a ranked curve. Those that have changed are examined now."""
        found = {}
        for star, examined in self.examinations.up_to_date(stars).items():
            bands = [held.rows.curve_id[at].band for held, at in self._populations.curves_of(star)]
            found[star] = KnownStar(examined, bands, self.standing[star].reason if star in self.standing else None)
        return found

    def survey_notes(self) -> list[str]:
        """What many stars of a survey do together and has been taken out, each in a sentence."""
        effects = sorted(self.examinations.effects.items())
        return [f"{name}: " * (len(effects) > 1) + note for name, each in effects for note in each.notes()]

    def like(self, star: StarId, count: int) -> list[StarId]:
        """The stars that are odd in the most nearly the same way as this one, the nearest first."""
        nearest = self.learning.nearest(self.learning.traits(star), count + 1)
        return [other for _, other in nearest if other != star][:count]

    def _allowance(self) -> int | None:
        """How many more stars this worker may list tonight. Each partition has its share of the budget."""
        if (budget := self._settings.budget) is None:
            return None
        tonight, (own, partitions) = _night(time.time()), self.partitions
        share = sum((budget + (partition + tonight) % partitions) // partitions for partition in own)
        return max(share - Counter(self._listed_on.values())[tonight], 0)

    def _has_changed(self, standing: Standing, examined: Examined, exactly: bool) -> bool:
        """Whether subscribers should hear of the star again. Unless asked `exactly`, small changes are no news."""
        same_period = math.isclose(standing.period or 0, examined.outline.period, rel_tol=1e-6)
        support, finding = _support(examined), examined.findings()[0]
        if not same_period or standing.var_class != examined.outline.var_class or not support.get(standing.reason):
            return True
        decisive = exactly or support[finding.reason] > _DECISIVE * self._limit
        if finding.reason != standing.reason:
            return exactly or (decisive and support[finding.reason] > _DECISIVE * support[standing.reason])
        period = finding.second_period or finding.suggested_period
        moved = period and abs((standing.second_period or standing.suggested_period or 0) / period - 1) > _OTHER_PERIOD
        renamed = standing.phenomenon not in ("", finding.phenomenon)
        return bool(decisive and ((exactly and renamed) or (moved and finding.reason not in _SLOW)))

    def _best_first(self, stars: Collection[StarId], as_listed: bool = False) -> list[StarId]:
        by_id = sorted(stars)
        interest = self.learning.order(by_id, as_listed=as_listed).interest if by_id else np.empty(0)
        return [by_id[i] for i in np.argsort(-interest, kind="stable").tolist()]

    def _issue(self, stars: Sequence[StarId], status: EntryStatus) -> None:
        for each in self._describe(self._best_first(stars, as_listed=True), keep_reason=False):
            if status == "withdrawn":
                standing = self.standing[each.examined.star]
                sentence = f"With {len(each.points.time)} points it no longer stands out from its noise and class."
                each = each._replace(findings=[Finding(standing.reason, sentence, phenomenon=standing.phenomenon)])
            self._send(self._entry_of(each, status, issued=False))

    def _send(self, entry: Entry) -> None:
        self._outbox.issue(entry)
        self.apply(entry)

    def _describe(self, stars: Sequence[StarId], keep_reason: bool) -> Iterator[_Described]:
        """Those stars that have been judged. With `keep_reason`, a listed star's standing one keeps the lead."""
        ready = [each for star in stars if (each := self.examinations.stars.get(star)) and each.judgement]
        ids = [each.star for each in ready]
        moved = self.learning.order(ids, explained=set(ids)).moved_by
        curves = points_of([self._populations.curves_of(star) for star in ids], self._points)
        for each, (bands, points, extras), moved_by in zip(ready, curves, moved, strict=True):
            standing = self.standing.get(each.star) if keep_reason else None
            findings = each.findings(bands, standing.reason if standing else None)
            if findings or not keep_reason:
                yield _Described(each, bands, points, extras, findings, moved_by)

    def _entry_of(self, star: _Described, status: EntryStatus, issued: bool) -> Entry:
        examined, points, period = star.examined, star.points, star.examined.outline.period
        given = zip(Extras._fields, zip(*star.extras, strict=True), strict=True)
        start = float(points.time[np.repeat(points.timed, points.counts)].min(initial=np.inf))
        longest = np.sort(np.argsort(-points.counts, kind="stable")[:_MOST_BANDS]).tolist()
        figures = {name: next((value for value in values if value is not None), None) for name, values in given} | {
            "var_class": examined.outline.var_class,
            "period": period or None,
            "false_alarm": float(false_alarm(np.nan_to_num(examined.surprise))),
            "moved_by": star.moved_by,
            "class_size": self.examinations.classes[self.examinations.key_of(examined)].size,
            "bands": [_thinned(points, i, star.bands[i], start) for i in longest],
        }
        provenance = provenance_of(self._populations.curves_of(examined.star))
        return self._entry(examined.star, status, star.findings, issued, **figures, **provenance)

    def _entry(self, star: StarId, status: EntryStatus, findings: list[Finding], issued: bool, **figures: Any) -> Entry:
        """The star's next entry, or with `issued` its last one."""
        sequence, moment = self._outbox.next_sequence(Entry, str(star)) - issued, now()
        return Entry(
            entry_id=notice_id(str(star), sequence, status),
            status=status,
            sequence=sequence,
            issued_at=moment,
            listed_at=self.standing[star].listed_at if star in self.standing else moment,
            category=CATEGORIES[findings[0].reason],
            other_findings=[OtherFinding(f.phenomenon, f.reason, f.explanation, f.evidence) for f in findings[1:]],
            **star._asdict(),
            **dataclasses.asdict(findings[0]),
            **figures,
        )


def _support(examined: Examined) -> dict[str, float]:
    """The surprise that each of its reasons has on its own."""
    findings = examined.judgement.findings if examined.judgement else ()
    return {reason_of(each): each.surprise for each in sorted(findings, key=lambda each: each.surprise)}


def _thinned(points: Points, curve: int, band: str, start: float) -> BandPoints:
    """Points at even steps, and the faintest, among which any eclipses are. All bands share one phase zero."""
    own = points.span(curve)
    time, mag, err = points.time[own], points.mag[own].astype(float), points.err[own].astype(float)
    even = np.linspace(0, len(time) - 1, min(len(time), _PLOT_POINTS)).round().astype(int)
    kept, timed = np.union1d(even, np.argsort(mag)[-_FAINTEST:]), points.timed[curve]
    return BandPoints(
        band=band,
        n_points=len(time),
        time=time[kept].round(5).tolist() if timed else None,
        phase=(((time[kept] - start) / points.period[curve] if timed else time[kept]).round(4) % 1).round(4).tolist(),
        mag=mag[kept].round(4).tolist(),
        mag_err=err[kept].round(4).tolist() if points.has_errors[curve] else None,
    )


def _night(moment: float) -> int:
    """Nights are counted from noon UTC, as Julian days are."""
    return int(moment / _DAY - 0.5)
