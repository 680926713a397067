"""The engine: it takes curves, keeps their populations ranked, and issues alerts."""

import dataclasses
import itertools
import threading
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import TypeVar

import numpy as np

from streamer.batching import batches
from streamer.curve import Curve, CurveId, Ints, StarId, Subject
from streamer.engine import status
from streamer.engine.aggregate_messages import Part
from streamer.engine.audit import AuditResult, adopt
from streamer.engine.audit_messages import apply_audits
from streamer.engine.batch import CurveBatch, Receipt, batch_of, prepare, profiles_of
from streamer.engine.classes import ClassSample
from streamer.engine.cores import in_parallel
from streamer.engine.events import Events
from streamer.engine.flags import Flags
from streamer.engine.index import PopulationIndex
from streamer.engine.jobs import Job
from streamer.engine.learning import JudgedStars
from streamer.engine.listing import Shortlist
from streamer.engine.outbox import Outbox
from streamer.engine.point_store import PointStore
from streamer.engine.rows import Rows
from streamer.engine.snapshot import Snapshot, StaleSnapshot, StarCopy, copy_populations, copy_star
from streamer.engine.verdicts import Verdicts
from streamer.engine.versions import Arrival, Version
from streamer.engine.watchlist import Watchlist
from streamer.messages.alerts import Alert
from streamer.messages.entries import Entry
from streamer.messages.events import Event
from streamer.messages.notices import Notice
from streamer.messages.verdicts import Verdict
from streamer.method.paper.cleaning import Cleaned, clean
from streamer.method.paper.exact import usable_cores
from streamer.method.points import offsets_of, pieces
from streamer.settings import Settings

_SLICE = 400  # curves whose arrays stay in the processor's cache
_LEAST_SPARSE = 5  # points, under which a curve says nothing at all
_TRIES = 3  # of a reader, before the scoring must wait for it

T = TypeVar("T")


class Ranker:
    """Batches go in, and notices come out of `outbox`. One thread drives it: that one may look at its parts, and
    changes them only by the methods here. Any other thread calls `read` or `snapshot`, and nothing else.
    """

    def __init__(self, settings: Settings, points: PointStore, first_serial: int = 0) -> None:
        self.settings, self.points = settings, points
        self.populations = PopulationIndex(settings)
        self.outbox = Outbox()
        self.events = Events(self.outbox)
        self._watchlist = Watchlist(settings.event_false_alarm, self.populations, points)
        self.verdicts = Verdicts(self.populations)
        self.shortlist = Shortlist(settings, self.populations, points, self.outbox, self.verdicts)
        self.flags = Flags(points, self.outbox, self.shortlist.known)
        self._lock = threading.RLock()
        self.timed: Callable[[str], AbstractContextManager[object]] = nullcontext  # wraps each stage, by its name
        self.serials = itertools.count(first_serial)  # rankers that share a point store must share these

    def process(self, curves: Sequence[Curve], arrivals: Sequence[Arrival] = (), silent: bool = False) -> Receipt:
        """Take curves through the paper's method. Each replaces the older curve of its id; alerts go to `outbox`.

        Call it with no curves too, as each call does a bounded share of the rescoring. A `silent` call stops at the
        centroid and issues nothing: it is for curves that were judged before, or that `close` will judge.
        """

        def prepared(some: Sequence[Curve]) -> tuple[Cleaned, CurveBatch]:
            cleaned = clean(some, self.settings.min_points)
            profiles = profiles_of(cleaned.points, self.settings)  # smoothed, and phased universally
            return cleaned, batch_of(some, cleaned, profiles, self.populations.wants_features)

        receipt, slices = Receipt(), list(batches(self.verdicts.amended(curves), _SLICE))
        ready = in_parallel(prepared, slices)
        for start in offsets_of([len(some) for some in slices])[:-1].tolist():
            with self.timed("preprocess"):
                cleaned, batch = next(ready)
                newest = self._admit(batch.rows, receipt.add(cleaned, start), curves, arrivals, receipt)
            if not silent:
                with self.timed("events"):
                    progress = self._watchlist.follow(batch, newest)
                    with self._lock:
                        self.events.report(progress)
            with self.timed("preprocess"):
                self._update_centroids(batch.take(newest), silent)
        self._keep_sparse(curves, arrivals, receipt)
        if not silent:
            with self.timed("score"), self._lock:
                self.populations.drop_empty()
                self.flags.review({population: population.score() for population in self.populations.values()})
        return receipt

    def read(self, view: Callable[[Snapshot], T]) -> T:
        """What `view` makes of a snapshot. It is called again if a curve that it wanted was replaced meanwhile."""
        for _ in range(_TRIES):
            with suppress(StaleSnapshot):
                return view(self.snapshot())
        with self._lock:
            return view(self.snapshot())

    def snapshot(self) -> Snapshot:
        shortlist, examinations = self.shortlist, self.shortlist.examinations
        with self._lock:
            return Snapshot(
                origin=self,
                settings=self.settings,
                points=self.points,
                populations=copy_populations(self.populations),
                flags=self.flags.last.copy(),
                events=self.events.last | self.events.current,
                verdicts=self.verdicts.standing,
                judged=self.verdicts.judged,
                listed=shortlist.standing.copy(),
                listed_tonight=shortlist.listed_tonight(),
                examined=examinations.stars,
                waiting=len(shortlist.waiting),
                backlog=examinations.backlog,
                effects=examinations.effects.copy(),
                learning=shortlist.learning,
            )

    def look_up(self, stars: Sequence[StarId]) -> dict[StarId, StarCopy]:
        """For `Snapshot.stars`."""
        with self._lock:
            entries = {entry.star_id: entry for entry in self.shortlist.entries(stars)}
            copies = {star: copy_star(self.populations.curves_of(star), entries.get(star)) for star in stars}
        return {star: copy for star, copy in copies.items() if copy.ranked}

    def ask_shortlist(self, question: Callable[[Shortlist], T]) -> T:
        """For `Snapshot.ask_shortlist`."""
        with self._lock:
            return question(self.shortlist)

    def next_job(self) -> Job | None:
        """The most pressing work for the shortlist, which any thread may run. Adopt it before asking for the next."""
        with self._lock:
            return self.shortlist.examinations.next_job()

    def adopt_job(self, job: Job) -> None:
        with self._lock:
            self.shortlist.adopt(job)

    def spend_budget(self) -> None:
        """List the best of the stars that wait."""
        with self._lock:
            self.shortlist.spend_budget()

    def adopt_audit(self, result: AuditResult) -> None:
        with self._lock:
            adopt(result, self.populations[result.population], self.points)

    def apply_audits(self, key: bytes | None, value: bytes | None, partitions: Collection[int]) -> None:
        """Take back the results in a message of the audits topic, if it is of one of `partitions`."""
        with self._lock:
            apply_audits(key, value, self.populations, self.points, partitions)

    def adopt_verdicts(self, standing: Mapping[str, Verdict]) -> None:
        """These, by key, are now all the verdicts. `follow_verdicts` then acts on them."""
        with self._lock:
            self.verdicts.adopt(standing)

    def assign(self, own: Collection[int], partitions: int) -> None:
        """It now has these of so many partitions. What peers have told may be of the same, and would count twice."""
        with self._lock:
            for population in self.populations.values():
                population.forget_peers()
            for stars in self.shortlist.examinations.classes.values():
                stars.forget_peers()
            self.shortlist.learning.peers.clear()
            self.shortlist.partitions = own, partitions

    def prepare_forecasts(self) -> bool:
        """Spend a moment of quiet on making the next new points cheap. Says whether more may be left to do."""
        return self._watchlist.prepare()

    def settle(self) -> None:
        """Score everyone against the populations as they now are."""
        with self._lock:
            self.populations.settle()

    def follow_verdicts(self, silent: bool = False) -> bool:
        """Take in again the curves for which a period or a class was accepted or undone, and say if there were any."""
        outdated = self.verdicts.outdated()
        sizes = [held.rows.n_points[at] for held, at in filter(None, map(self.populations.locate, outdated))]
        for piece in pieces(np.array(sizes)) if outdated else ():
            batch = self.stored(outdated[piece])
            arrivals = [Arrival(arrival.partition, arrival.version) for arrival in batch.rows.arrivals()]  # unaudited
            self.process(list(batch.curves()), arrivals, silent)
        return bool(outdated)

    def close(self, pause: Callable[[], None] = lambda: None, pool: Executor | None = None) -> None:
        """Examine every waiting star, and bring the flags and the shortlist into line with all that has come.

        `pause` is called often, and may raise. A `pool` shares the stars after the first, which load the kernels.
        """
        for later, job in enumerate(self.shortlist.examinations.last_jobs()):
            job.run(usable_cores(), pause, pool if later else None)
            self.adopt_job(job)
        with self._lock:
            self.populations.settle()
            for population in self.populations.values():
                self.flags.review_audited(population, status.CLOSING_BAND)
            self.process([])
            self.shortlist.spend_budget(last=True)

    def stored(self, curves: Sequence[CurveId]) -> CurveBatch:
        """These curves with their points. All of them must be held."""
        found = [place for curve in curves if (place := self.populations.locate(curve))]
        rows = Rows.join([population.rows[position : position + 1] for population, position in found])
        return CurveBatch(rows, *self.points.get(rows.serial))

    def remove(self, curves: Sequence[CurveId]) -> None:
        """Let go of curves in silence, as when another worker takes them over."""
        with self._lock:
            self.points.remove(self.populations.remove(curves))
            self.shortlist.examinations.forget(curves)
        self.points.watches.forget({curve.star_id for curve in curves})

    def delete(self, subject: Subject, arrival: Arrival, silent: bool = False) -> int:
        """Remove the curves of a star, or one curve, that are older than the deletion, and return their number."""
        populations, before = self.populations, self.populations.deletions.get(subject)
        if before and not arrival.version.supersedes(before.version):
            return 0
        doomed = [
            (population, position, curve)
            for population, position in populations.curves_of(StarId(*subject[:2]))
            if subject in ((curve := population.rows.curve_id[position]), curve.star_id)
            and not Version(*population.rows.version[position].item()).supersedes(arrival.version)
        ]
        with self._lock:
            populations.deletions[subject] = arrival
            self.points.put_deletion(subject, arrival)
            for population, position, _ in () if silent else doomed:
                self.flags.retract(population, np.array([position]))
            self.remove([curve for *_, curve in doomed])
            if not silent:
                self.shortlist.withdraw_if_gone(star := StarId(*subject[:2]))
                if not populations.curves_of(star):
                    self.events.abandon(star)
        return len(doomed)

    def apply(self, notice: Notice) -> bool:
        """Take back a notice that was published before, and say whether it was news. Its curves come first."""
        with self._lock:
            if (news := self.outbox.advance(notice)) and isinstance(notice, Alert):
                self.flags.apply(notice, self.populations.by_curve.get(notice.curve_id))
            elif news and isinstance(notice, Event):
                self.events.apply(notice)
            elif news and isinstance(notice, Entry):
                self.shortlist.apply(notice)
        return news

    def merge(self, part: Part) -> None:
        """Take in another worker's part of a population, of a class or of the judged stars."""
        with self._lock:
            if isinstance(part, ClassSample):
                self.shortlist.examinations.apply(part)
            elif isinstance(part, JudgedStars):
                self.shortlist.learning.peers[part.partition] = part
            else:
                self.populations.apply(part)

    def _admit(
        self, rows: Rows, positions: Ints, curves: Sequence[Curve], arrivals: Sequence[Arrival], receipt: Receipt
    ) -> list[int]:
        """Those of `rows` that may join a population. Each was made from the curve at its one of `positions`."""
        self._note_origins(rows, positions, curves, arrivals)
        with self._lock:
            return self.populations.admissible(rows, positions, receipt)

    def _note_origins(self, rows: Rows, positions: Ints, curves: Sequence[Curve], arrivals: Sequence[Arrival]) -> None:
        self.verdicts.mark(rows, curves, positions)
        rows.note([arrivals[position] for position in positions.tolist() if arrivals])

    def _update_centroids(self, batch: CurveBatch, silent: bool) -> None:
        with self._lock:
            if not silent:
                for population, leaving in self.populations.changing_class(batch.rows).items():
                    self.flags.retract(population, leaving)
            self.flags.mark(batch.rows)
            self._replace(batch, self.populations.replace)

    def _keep_sparse(self, curves: Sequence[Curve], arrivals: Sequence[Arrival], receipt: Receipt) -> None:
        """A curve with too few points to be ranked stays rejected, but can still bear witness on its star."""
        short = [position for position, problem in receipt.refused.items() if problem.reason == "too_few_points"]
        if short := sorted(position for position in short if self.populations.takes_sparse(curves[position].curve_id)):
            lenient = dataclasses.replace(self.settings, min_points=_LEAST_SPARSE)
            batch, refused = prepare(self.verdicts.amended([curves[at] for at in short]), lenient, features=False)
            self._note_origins(batch.rows, np.delete(short, list(refused)), curves, arrivals)
            batch.rows.sparse[:] = True
            with self._lock:
                newest = self.populations.newest(batch.rows, range(len(batch.rows)), Receipt())
                self._replace(batch.take(newest), self.populations.replace_sparse)

    def _replace(self, batch: CurveBatch, replace: Callable[[Rows], Ints]) -> None:
        if len(rows := batch.rows):
            rows.serial[:] = list(itertools.islice(self.serials, len(rows)))
            self.points.remove(replace(rows))
            self.points.put(batch)
            self.shortlist.examinations.note(rows.curve_id)
