"""Ranks a whole catalog at once, through the same engine as the service."""

import dataclasses
import io
import itertools
import logging
import pickle
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from functools import cached_property
from os import PathLike
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from streamer.batching import batches
from streamer.curve import Curve, CurveId, Floats, StarId
from streamer.engine.aggregates import PopulationKey
from streamer.engine.audit import Audit
from streamer.engine.batch import prepare
from streamer.engine.classes import provenance_of
from streamer.engine.jobs import examination_of
from streamer.engine.point_store import TemporaryPointStore
from streamer.engine.ranker import Ranker
from streamer.engine.star_table import stars_of
from streamer.engine.table import table_of
from streamer.engine.watch_cache import WatchCache
from streamer.errors import FoldwatchError, Unusable
from streamer.explanation import Explanation
from streamer.messages.entries import Entry
from streamer.messages.verdicts import Verdict
from streamer.method.findings.record import Detection, decode_record
from streamer.method.paper import exact
from streamer.output import to_astropy, with_provenance, write_table
from streamer.readers.files import Reading
from streamer.readers.known import with_known
from streamer.readers.objects import curves_from
from streamer.readers.verdicts import GivenVerdicts, verdicts_from, with_surveys
from streamer.report import details, listings
from streamer.report.comparisons import class_plots
from streamer.report.document import write_report
from streamer.report.figure import Figure, curve_figure, star_figure
from streamer.report.order import Filter
from streamer.report.paging import Span
from streamer.report.rendering import render
from streamer.report.search import Query, search
from streamer.report.summaries import summary
from streamer.settings import Method, Settings
from streamer.vocabulary import NO_CONVINCING_PERIOD

log = logging.getLogger(__name__)

_BATCH, _LIKE = 1024, 5
_LOCKS = {type(make()): make for make in (threading.Lock, threading.RLock)}


class Rejected(NamedTuple):
    """A curve that could not be ranked. `reason` is one of the words of the rejects topic."""

    object_id: str
    reason: str
    detail: str


class Ranking:
    """What `rank` returns."""

    def __init__(
        self,
        ranker: Ranker,
        rejected: list[Rejected],
        without_period: Sequence[StarId] = (),
        inputs: Sequence[Path] = (),
    ) -> None:
        self._ranker, self._inputs = ranker, inputs
        self.rejected = rejected
        self.without_period = list(without_period)  # the stars in which the search found none; that is no error

    def __len__(self) -> int:
        return len(self._ranker.populations.by_curve)

    def __repr__(self) -> str:
        flagged, populations = len(self._ranker.flags.last), len(self._ranker.populations)
        return (
            f"<Ranking: {len(self._ranker.shortlist.standing)} stars listed; {len(self)} curves, "
            f"{populations} populations, {flagged} flagged, {len(self.rejected)} rejected>"
        )

    def _repr_html_(self) -> str:
        snapshot, first = self._ranker.snapshot(), Span(0, 10)
        entries = [entry for entry, _ in listings.shortlist(snapshot, Filter(), first, plotted=False).items]
        curves = [summary(snapshot, member) for member in search(snapshot, Query(), first).items]
        return render("notebook.html", None, summary=repr(self).strip("<>"), entries=entries, curves=curves)

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the points too, and is for this version of Foldwatch only."""
        _Pickler(file := io.BytesIO()).dump(vars(self))
        return _unpickled, (file.getvalue(),)

    def to_arrow(self, *, stars: bool = False) -> pa.Table:
        """One row per curve, oddest first, as `foldwatch scan --out` writes; with `stars`, as `--stars` writes."""
        table = stars_of(self._ranker) if stars else table_of(self._ranker)
        return with_provenance(table, self._ranker.settings, self._inputs)

    def to_pandas(self, *, stars: bool = False) -> Any:
        """That table as a pandas `DataFrame`."""
        return self.to_arrow(stars=stars).to_pandas()

    def to_astropy(self, *, stars: bool = False) -> Any:
        """That table as an astropy `Table`, with units and descriptions."""
        return to_astropy(self.to_arrow(stars=stars))

    def explain(self, object_id: str | int, *, survey: str | None = None) -> Explanation:
        """A star's findings and its fit, as `streamer.explain` gives them."""
        if explanation := self.explanation_of(self._find(str(object_id), survey, None).star_id):
            return explanation
        why = "its fit failed" if self._ranker.settings.shortlist else "the ranking was made with shortlist=False"
        raise FoldwatchError(f"{object_id!r} has not been examined, as {why}")

    def like(self, object_id: str | int, count: int = _LIKE, *, survey: str | None = None) -> list[StarId]:
        """The stars that are odd in most nearly the same way as this one, the nearest first."""
        return self._ranker.shortlist.like(self._find(str(object_id), survey, None).star_id, count)

    def explanation_of(self, star: StarId) -> Explanation | None:
        """None for a star that has not been judged. Its findings are those that the shortlist speaks from."""
        ranker, examinations = self._ranker, self._ranker.shortlist.examinations
        if not (examined := examinations.stars.get(star)) or not examined.record or not examined.judgement:
            return None
        copy, key, size = ranker.look_up([star])[star], examinations.key_of(examined), examined.judgement.class_size
        var_class, effects = examined.outline.var_class, examinations.effects_on(key)

        def share_of_class(found: Detection) -> float:
            sizes = np.array(self._sizes[key, found.phenomenon])
            return float((sizes >= found.size.value).sum()) / max(size, 1)

        with np.errstate(all="ignore"):
            return Explanation.of(
                examination_of(ranker.points.get(copy.serials)[0], copy.bands, var_class, effects),
                decode_record(examined.record),
                examined.judgement,
                effects,
                ranker.settings.false_alarm,
                share_of_class,
                var_class=var_class,
                like=[other.object_id for other in ranker.shortlist.like(star, _LIKE)],
                _class_plots=lambda: class_plots(ranker.snapshot(), copy),
                **star._asdict(),
                **provenance_of(ranker.populations.curves_of(star)),
            )

    @cached_property
    def _sizes(self) -> dict[tuple[PopulationKey, str], list[float]]:
        """Of each phenomenon in each class: its size in every star that shows it."""
        examinations, sizes = self._ranker.shortlist.examinations, defaultdict(list)
        for star in examinations.stars.values():
            findings = sorted(star.judgement.findings if star.judgement else (), key=lambda each: each.detection.size)
            for name, size in {each.detection.phenomenon: each.detection.size.value for each in findings}.items():
                sizes[examinations.key_of(star), name].append(size)
        return sizes

    def shortlist(self) -> list[Entry]:
        """The stars that deserve a look, best first, each with the fields of a message on the shortlist topic."""
        shortlist = self._ranker.shortlist
        return shortlist.entries(shortlist.by_priority(listed_only=True))

    def learn(self, verdicts: GivenVerdicts) -> None:
        """Order the stars anew by these verdicts, which replace any before. Nothing has to be scanned again.

        Give the path of a table with `object_id` and `verdict`, or a mapping or pairs of the two.
        """
        if _adopt(verdicts_from(verdicts), self._ranker):
            self._ranker.close()
            self._ranker.outbox.collect()
            vars(self).pop("_sizes", None)

    def write(self, path: str | PathLike[str], *, stars: bool = False) -> None:
        """Write that table as CSV, Parquet, JSON Lines, FITS, VOTable or ECSV, by the extension of `path`."""
        write_table(self.to_arrow(stars=stars), Path(path))

    def plot(self, object_id: str, *, survey: str | None = None, band: str | None = None) -> Figure:
        """A star's bands and what shows why it is listed; a notebook shows it, and its `save` writes an SVG file.

        With `band`, or for an unlisted star of one curve, it is that curve under its class average. `survey` is needed
        only where several share the id.
        """
        curve = self._find(str(object_id), survey, band)
        snapshot = self._ranker.snapshot()
        star = snapshot.stars([curve.star_id])[curve.star_id]
        member = next(member for member in snapshot.members(star) if member.curve_id == curve)
        detail = details.detail(snapshot, star, member)
        whole = band is None and (detail.entry or len(detail.plots[0].series) > 1)
        return star_figure(detail) if whole else curve_figure(detail)

    def report(self, path: str | PathLike[str], title: str = "Outliers") -> None:
        """Write the shortlist, and the populations with their oddest curves, as one HTML file that can be mailed."""
        write_report(self._ranker.snapshot(), Path(path), title)

    def _find(self, object_id: str, survey: str | None, band: str | None) -> CurveId:
        named = [star for star in self._ranker.populations.by_curve if star.object_id == object_id]
        found = [star for star in named if survey in (None, star.survey) and band in (None, star.band)]
        if len({curve.survey for curve in found}) == 1:
            return found[0]
        if named:
            choices = "; ".join(f"survey={star.survey!r}, band={star.band!r}" for star in sorted(named))
            raise FoldwatchError(f"choose among the curves of {object_id!r}: {choices}")
        if any(star.object_id == object_id for star in self.without_period):
            raise FoldwatchError(f"{object_id!r} shows no convincing period, so it has no fold to plot")
        why = next((f": it was rejected, as {r.detail}" for r in self.rejected if r.object_id == object_id), "")
        raise FoldwatchError(f"the ranking has no star {object_id!r}{why}")


class _Pickler(pickle.Pickler):
    """A ranking at rest holds no lock, and needs no forecast."""

    def reducer_override(self, value: Any) -> Any:
        if make := _LOCKS.get(type(value)):
            return make, ()
        if isinstance(value, SpooledTemporaryFile):
            value.seek(0)
            return _spooled, (value.read(),)
        if isinstance(value, itertools.count):
            return itertools.count, (next(value),)
        return (WatchCache, ()) if isinstance(value, WatchCache) else NotImplemented


def _spooled(content: bytes) -> "SpooledTemporaryFile[bytes]":
    file = SpooledTemporaryFile()  # noqa: SIM115 (its store closes it)
    file.write(content)
    return file


def _unpickled(state: bytes) -> Ranking:
    ranking = Ranking.__new__(Ranking)
    vars(ranking).update(pickle.loads(state))
    return ranking


def rank(
    curves: Iterable[Curve] | Any,
    method: Method | None = None,
    *,
    audit: bool = False,
    find_periods: bool = False,
    verdicts: GivenVerdicts = (),
    known: str | PathLike[str] | None = None,
    settings: Settings | None = None,
) -> Ranking:
    """Score every curve against its population, flag the oddest, and diagnose those.

    `curves` may also be a table or a path, as `read` takes them. `known` is a catalog of types.
    `method` overrides that of `settings`. With `audit` the exact measure takes the place of the fast correlation, as
    it does in the service's final ranking. With `find_periods`, here or in `settings`, stars get the periods and
    classes that they lack; those with no convincing period are in the result's `without_period`. `verdicts`
    are as for `Ranking.learn`.
    """
    settings, said = settings or Settings(), verdicts_from(verdicts)
    if method is not None:
        settings = dataclasses.replace(settings, method=method)
    scan = Scan(dataclasses.replace(settings, find_periods=True) if find_periods else settings)
    scan.add(with_known(curves_from(curves, incomplete=scan.ranker.settings.find_periods), known))
    scan.search()
    scan.finish(audit, said)
    paths = (
        curves.paths if isinstance(curves, Reading) else [Path(curves)] if isinstance(curves, str | PathLike) else []
    )
    return scan.ranking(paths)


def similarity_matrix(curves: Iterable[Curve], settings: Settings | None = None) -> Floats:
    """The paper's r² at the best lag for every pair: (curves, curves) float32, in the order given."""
    settings, given = settings or Settings(), list(curves)
    batch, refused = prepare(given, settings, features=False)
    for position, problem in sorted(refused.items()):
        raise FoldwatchError(f"curve {position}, {given[position].object_id}, cannot be used: {problem.detail}")
    rows = batch.rows
    return exact.similarity_matrix(rows.shape, rows.weight if settings.weighted else None, exact.usable_cores())


class Scan:
    """The steps of `rank`, apart, for a command that shows its progress."""

    def __init__(self, settings: Settings) -> None:
        if settings.method == "exact":  # the limit guards a service's CPU; here the whole matrix was asked for
            settings = dataclasses.replace(settings, exact_limit=2**62)
        self.ranker = Ranker(settings, TemporaryPointStore())
        self.rejected: list[Rejected] = []
        self.accepted = self.dropped_points = self.mended_errors = 0
        self.without_period: list[StarId] = []
        self._search = None
        if settings.find_periods:
            from streamer.engine.search.catalog_search import CatalogSearch  # slow to import
            from streamer.engine.search.suggestions import Suggester

            self._search = CatalogSearch(settings)
            self.ranker.shortlist.examinations.search = Suggester(settings, self._search.examples)

    def add(self, curves: Iterable[Curve]) -> None:
        """With `find_periods`, the curves that lack a period or a class wait for `search`."""
        self._process(curves if self._search is None else self._search.sift(curves))

    def search(self, track: Callable[[Iterable[Any], int], Iterable[Any]] = lambda stars, _: stars) -> None:
        """Complete and add the stars that wait. They pass through `track`, which is also told their number."""
        if self._search:
            self._process(self._found(track(self._search.search(), len(self._search))))

    def _found(self, searched: Iterable[tuple[list[Curve], Unusable | None]]) -> Iterator[Curve]:
        for curves, problem in searched:
            if problem is None:
                yield from curves
            elif problem.reason == NO_CONVINCING_PERIOD:
                self.without_period.append(curves[0].curve_id.star_id)
            else:
                self.rejected += [Rejected(curve.object_id, problem.reason, problem.detail) for curve in curves]

    def _process(self, curves: Iterable[Curve]) -> None:
        for batch in batches(curves, _BATCH):
            receipt = self.ranker.process(batch, silent=True)
            refused = sorted(receipt.refused.items())
            self.rejected += [Rejected(batch[i].object_id, problem.reason, problem.detail) for i, problem in refused]
            self.accepted += len(batch) - len(refused)
            self.dropped_points += receipt.dropped_points
            self.mended_errors += receipt.mended_errors

    def finish(self, audit: bool, verdicts: Sequence[Verdict] = (), pool: Executor | None = None) -> None:
        ranker = self.ranker
        _adopt(verdicts, ranker)
        if audit or ranker.settings.method in ("exact", "subsets"):
            for population in ranker.populations.values():
                ranker.adopt_audit(Audit(population).run(exact.usable_cores()))
        ranker.close(pool=pool)
        ranker.outbox.collect()  # there is no subscriber

    def ranking(self, inputs: Sequence[Path] = ()) -> Ranking:
        """Once it is finished. Its tables record the `inputs`."""
        return Ranking(self.ranker, self.rejected, self.without_period, inputs)


def _adopt(verdicts: Sequence[Verdict], ranker: Ranker) -> bool:
    """Make these the ranker's verdicts, and say whether that gave any curve another period or class."""
    stars = {curve.star_id for curve in ranker.populations.by_curve} if verdicts else set()
    placed = with_surveys(verdicts, stars)
    if strangers := [verdict.object_id for verdict in placed if verdict.star_id not in stars]:
        log.warning("%d of %d verdicts name no ranked star, such as %s", len(strangers), len(placed), strangers[0])
    ranker.adopt_verdicts({verdict.key: verdict for verdict in placed})
    return ranker.follow_verdicts(silent=True)
