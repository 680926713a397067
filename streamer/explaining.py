"""Explains stars one by one: against the others that came with them, or else from their own points alone."""

import dataclasses
import difflib
import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from itertools import chain
from os import PathLike
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from streamer.curve import Curve, StarId
from streamer.engine.jobs import examination_of
from streamer.errors import FoldwatchError, Unusable
from streamer.explanation import Explanation
from streamer.messages.verdicts import Verdict
from streamer.method.findings.record import said_of
from streamer.method.paper.cleaning import clean
from streamer.method.reference.class_reference import ClassReference
from streamer.method.reference.survey import SurveyEffects
from streamer.readers.catalog import loose_id
from streamer.readers.known import with_known
from streamer.readers.objects import curves_from
from streamer.settings import Settings
from streamer.vocabulary import NO_CONVINCING_PERIOD, UNCLASSIFIED

if TYPE_CHECKING:
    from streamer.ranking import Ranking

log = logging.getLogger(__name__)

_FEWEST_TO_COMPARE = 4  # stars; fewer teach nothing of their survey
_FEWEST_IN_A_BAND = 5


def explain(
    curves: Any,
    star: str | int | None = None,
    *,
    period: Any = None,
    var_class: str | None = None,
    known: str | PathLike[str] | None = None,
    alone: bool = False,
    settings: Settings | None = None,
) -> Explanation:
    """Fit one star, and say what it shows. `curves` are its bands, or a table or a path as `read` takes them.

    It needs no class, and with no period it searches for one. `period` (days) and `var_class` replace those of the
    curves. Among several stars, `star` chooses one by its id, and unless it is to be seen `alone` the others tell how
    rare its findings are. `known` is a catalog of types.
    """
    given = with_known(curves_from(curves, incomplete=True, period=period, var_class=var_class), known)
    explainer = Explainer(given, settings or Settings(), [] if star is None else [str(star)], alone)
    if len(stars := list(explainer.stars)) > 1:
        names = [each.object_id if star is None else str(each) for each in stars[:5]]
        raise FoldwatchError(f"there are {len(stars):,} stars; choose one with star=, such as {', '.join(names)}")
    explainer.compare()
    return next(iter(explainer))


class Explainer:
    """The steps of `explain`, apart, for the stars that are `named` by id or as SURVEY/ID, or for all."""

    def __init__(
        self,
        curves: Iterable[Curve],
        settings: Settings,
        named: Sequence[str] = (),
        alone: bool = False,
        verdicts: Sequence[Verdict] = (),
    ) -> None:
        self._settings, self._verdicts, self._scan = settings, verdicts, None
        self._ranking: Ranking | None = None
        self.stars = defaultdict[StarId, dict[str, Curve]](dict)  # with their curves by band
        ranked, first, seen = self._sifted(curves, named, alone), list[Curve](), set[StarId]()
        while len(seen) < _FEWEST_TO_COMPARE and (curve := next(ranked, None)):
            first.append(curve)
            seen.add(curve.curve_id.star_id)
        if len(seen) >= _FEWEST_TO_COMPARE or (seen and (verdicts or settings.find_periods)):
            from streamer.ranking import Scan  # slow to import

            self._scan = Scan(dataclasses.replace(settings, method="aligned", shortlist=True))  # the cheapest score
            self._scan.add(chain(first, ranked))

    def compare(self, pool: Executor | None = None) -> None:
        """Examine the other stars, as `scan` does, if a chosen one is among them."""
        complete = (not curve.needs_search for bands in self.stars.values() for curve in bands.values())
        if (scan := self._scan) and (self._settings.find_periods or any(complete)):
            scan.search()
            scan.finish(False, self._verdicts, pool)
            self._ranking = scan.ranking()

    def __iter__(self) -> Iterator[Explanation]:
        """A star that cannot be explained is logged and passed over, unless it is the only one."""
        for star, bands in self.stars.items():
            try:
                with np.errstate(all="ignore"):
                    ranked = None if self._ranking is None else self._ranking.explanation_of(star)
                    explanation = ranked or _alone(list(bands.values()), self._settings)
            except Exception as error:
                if len(self.stars) == 1:
                    raise
                log.warning(
                    "%s cannot be explained: %s", star.object_id, error, exc_info=not isinstance(error, Unusable)
                )
            else:
                yield explanation

    def _sifted(self, curves: Iterable[Curve], named: Sequence[str], alone: bool) -> Iterator[Curve]:
        """Keep the chosen stars' curves, and pass on all that a scan would take. An exact id beats a loose one."""
        wanted, ids = set(map(loose_id, named)), set[str]()
        for curve in curves:
            ids.add(curve.object_id)
            if not named or not wanted.isdisjoint(map(loose_id, _names(curve.curve_id.star_id))):
                self.stars[curve.curve_id.star_id][curve.band] = curve
            if not alone and (self._settings.find_periods or not curve.needs_search):
                yield curve
        if not ids:
            raise FoldwatchError("there is no curve to explain")
        chosen = []
        for name in named:
            near = [star for star in self.stars if loose_id(name) in map(loose_id, _names(star))]
            if not near:
                alike = difflib.get_close_matches(name, ids) or sorted(ids)[:3]
                raise FoldwatchError(f"there is no star {name!r}; there are {len(ids):,}, such as {', '.join(alike)}")
            chosen += [star for star in near if name in _names(star)] or near
        self.stars = defaultdict(dict, {star: self.stars[star] for star in chosen or self.stars})


def _names(star: StarId) -> tuple[str, str]:
    return star.object_id, str(star)


def _alone(curves: list[Curve], settings: Settings) -> Explanation:
    """Raises `Unusable`. The bands need `min_points` between them."""
    longest = max(curves, key=lambda curve: np.size(curve.flux if curve.mag is None else curve.mag))  # type: ignore[arg-type]
    var_class = longest.var_class or next((curve.var_class for curve in curves if curve.var_class), "")
    facts: dict[str, Any] = {"object_id": longest.object_id, "survey": longest.survey, "var_class": var_class}
    said = said_of(var_class, (curve.meta for curve in curves))
    if any(curve.lacks_period for curve in curves):
        from streamer.engine.search.completion import complete  # slow to import
        from streamer.engine.search.examples import Examples

        try:
            labels = complete(curves, Examples(settings).knowledge(longest.survey), settings)
        except Unusable as problem:
            if problem.reason != NO_CONVINCING_PERIOD:
                raise
            return Explanation(**facts, notes=[f"It shows no convincing period: {problem.detail}."])
        curves = [labels.fill(curve) for curve in curves]
        if labels.period_confidence is not None:
            facts |= {"period_source": "found", "period_confidence": labels.period_confidence}
    cleaned = clean([dataclasses.replace(each, var_class=UNCLASSIFIED) for each in curves], _FEWEST_IN_A_BAND)
    varying = [i for i in range(len(cleaned.points)) if np.ptp(cleaned.points.mag[cleaned.points.span(i)])]
    if not varying:
        raise next(iter(cleaned.refused.values()), Unusable("constant", "its magnitudes do not vary"))
    points, bands = cleaned.points.take(varying), [curves[i].band for i in cleaned.kept[varying]]
    if len(points.time) < settings.min_points:
        raise Unusable("too_few_points", f"it has {len(points.time)} usable points, and needs {settings.min_points}")
    effects = SurveyEffects() if settings.corrections else None
    examination = examination_of(points, bands, var_class, effects)
    record = msgspec.structs.replace(examination.record, **said)
    [judgement] = ClassReference(effects=effects).judge([record], {})
    explanation = Explanation.of(examination, record, judgement, effects, settings.false_alarm, **facts)
    explanation.notes += [f"Band {curves[i].band} is left out: {why.detail}." for i, why in cleaned.refused.items()]
    return explanation
