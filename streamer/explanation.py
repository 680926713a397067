"""All that can be said of one star: its findings, what came near, what its data could not show, and its model."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamer.curve import Floats, in_units
from streamer.errors import FoldwatchError
from streamer.method.findings import plots
from streamer.method.findings.catalog import PHENOMENA
from streamer.method.findings.examination import Examination
from streamer.method.findings.exhibits import Exhibit
from streamer.method.findings.limits import Limit, limits_of
from streamer.method.findings.orbit import EccentricOrbit
from streamer.method.findings.prediction import light_at
from streamer.method.findings.record import Detection, Figure, Record
from streamer.method.findings.residuals import Residuals
from streamer.method.findings.wording import listed, said
from streamer.method.fit.periodogram import spectrum
from streamer.method.fit.star_fit import StarFit
from streamer.method.reference.class_reference import Judgement
from streamer.method.reference.finding import Finding, findings_of
from streamer.method.reference.rivals import Rival, rivals_of
from streamer.method.reference.survey import SurveyEffects
from streamer.vocabulary import Provenance

if TYPE_CHECKING:
    from astropy.table import Table

    from streamer.figures import StarFigure

_MOST_RIVALS = 3
_COMMON = 0.1  # a share of a class
_OVERSAMPLING = 4


@dataclass(frozen=True, slots=True)
class StarFinding(Finding):
    """`rarity` is the share of its class that shows as much, or None if there are too few such stars."""

    rarity: float | None = None

    def __str__(self) -> str:
        if self.rarity is None:
            return self.explanation
        if self.rarity > _COMMON:
            return f"{self.explanation} That is common in its class."
        return f"{self.explanation} About 1 in {float(f'{1 / self.rarity:.2g}'):,.0f} of its class shows as much."


class TimedEclipse(NamedTuple):
    """`time` is that of its centre, near `epoch`. `depth` is in magnitudes, and `width` in cycles at half of that."""

    time: float | None
    time_err: float | None
    phase: float
    phase_err: float
    depth: float
    depth_err: float
    width: float
    width_err: float

    def __str__(self) -> str:
        when = f"{_date(self.time, self.time_err)}, " if self.time and self.time_err else ""
        depth, width = (
            said(Figure(self.depth, self.depth_err), "mag"),
            said(Figure(self.width, self.width_err), "cycles"),
        )
        return f"at {when}phase {self.phase:.4f}, {depth} deep and {width} wide"


@dataclass(kw_only=True, eq=False, repr=False)
class Explanation:
    """What `explain` returns. `schemas/explanation.json` describes each field.

    `residuals`, `o_minus_c` and `periodogram` are astropy tables. Times are those of the curves, in days.
    """

    object_id: str
    survey: str = ""
    var_class: str = ""
    period: float | None = None
    period_source: Provenance = "given"
    period_confidence: float | None = None
    class_source: Provenance = "given"
    class_confidence: float | None = None
    fitted_period: float | None = None
    fitted_period_err: float | None = None
    epoch: float | None = None
    epoch_err: float | None = None
    bands: list[str] = field(default_factory=list)
    n_points: int = 0
    findings: list[StarFinding] = field(default_factory=list)
    rivals: list[Rival] = field(default_factory=list)
    limits: list[Limit] = field(default_factory=list)
    eclipses: list[TimedEclipse] = field(default_factory=list)
    class_size: int | None = None
    like: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    _examination: Examination | None = None
    _class_plots: Callable[[], list[Exhibit]] = list

    @classmethod
    def of(
        cls,
        examination: Examination,
        star: Record,
        judgement: Judgement,
        effects: SurveyEffects | None,
        false_alarm: float,
        share_of_class: Callable[[Detection], float] = lambda _: 0.0,
        **facts: Any,
    ) -> "Explanation":
        """`star` is the examination's record. `share_of_class` says how many stars show as much as a detection."""
        fit, limit, period, epoch = examination.fit, -math.log(false_alarm), star.fitted_period, star.epoch
        kept = [each for each in judgement.findings if each.surprise >= limit or _counts(each.detection, star, limit)]
        found, worded = (
            [each.detection for each in kept],
            findings_of(star, judgement._replace(findings=kept), fit.star.bands),
        )
        rarities = [max(share_of_class(each.detection), math.exp(-each.surprise)) for each in kept]
        notes = [f"Taken out of the survey: {note}" for note in (effects.notes() if effects else ())]
        if star.daily:
            notes.append("Its period is the day's, so its fold is likely the telescope's doing and says nothing of it.")
        if not examination.followed:
            why = "are too coarse for its period" if examination.coarse else "cover too few nights or cycles"
            why = f"Its times {why}" if fit.star.timed else "It came folded"
            notes.append(f"{why}, so no change in time could be looked for.")
        return cls(
            period=_finite(star.period),
            fitted_period=_finite(period.value),
            fitted_period_err=_finite(period.error),
            epoch=_finite(epoch.value),
            epoch_err=_finite(epoch.error),
            bands=list(fit.star.bands),
            n_points=len(fit.star.time),
            findings=[
                StarFinding(**dataclasses.asdict(each), rarity=float(f"{rarity:.2g}") if judgement.class_size else None)
                for each, rarity in zip(worded, rarities, strict=True)
            ],
            rivals=list(rivals_of(examination, star, found, effects, limit))[:_MOST_RIVALS],
            limits=list(limits_of(fit, found, limit, star.differences)) if examination.followed else [],
            eclipses=list(_eclipses(star)),
            class_size=judgement.class_size or None,
            notes=notes,
            _examination=examination,
            **facts,
        )

    def model(self, time: ArrayLike, band: str | None = None) -> Floats:
        """The magnitudes at these times, in this band or the best measured one. Give phases if the star came folded."""
        if band is not None and band not in self.bands:
            raise FoldwatchError(f"{self.object_id} has no band {band!r}, but {', '.join(map(repr, self.bands))}")
        times = np.asarray(in_units(time, "d"), np.float64)
        number, light = self.bands.index(band) if band else 0, np.full(times.shape, np.nan)
        if (finite := np.isfinite(times)).any():
            light[finite] = light_at(self._fit, times[finite], number)
        return light[()]

    @property
    def residuals(self) -> "Table":
        """A row for each point that was used. `model` includes what the telescope does to it."""
        fit, star = self._fit, self._fit.star
        mag, time = star.mag + star.median[star.band], star.time + star.origin
        columns = {"time" if star.timed else "phase": time, "band": np.array(star.bands)[star.band], "mag": mag}
        units = dict.fromkeys(("mag", "model", "residual"), "mag") | {"time": "d"}
        return _table(columns | {"model": mag - fit.residual, "residual": fit.residual}, units)

    @property
    def o_minus_c(self) -> "Table":
        """How late it runs against `epoch` and `fitted_period`, in bins of time. A binary has rows for each eclipse."""
        some = [each for each in plots.o_minus_c(self._timed_fit, None).series if not each.joined]
        names = "time", "o_minus_c", "o_minus_c_err"
        columns = {name: np.concatenate([[], *(each[at] for each in some)]) for at, name in enumerate(names, 1)}
        eclipse = np.array([each.label for each in some for _ in each.x], str)
        return _table(columns | {"eclipse": eclipse}, dict.fromkeys(names, "d"))

    @property
    def periodogram(self) -> "Table":
        """The power of the points, and of what the model leaves of them. White noise has a mean power of one."""
        fit, star = self._timed_fit, self._fit.star
        searched, step = Residuals(fit).spectrum, 1 / (_OVERSAMPLING * star.span)
        signals = {"power": star.level * star.level_weight, "residual_power": fit.pull}
        highest = len(searched.power) * searched.step
        powers = {name: spectrum(star.time, signal, step, highest, step).power for name, signal in signals.items()}
        return _table({"frequency": step * (1 + np.arange(len(powers["power"]))), **powers}, {"frequency": "1/d"})

    def exhibits(self) -> list[Exhibit]:
        """The data of its plots: the fold, and what shows each finding."""
        if not (examination := self._examination):
            return []
        fold, *others = [
            each for name in [f.phenomenon for f in self.findings] or [""] for each in examination.exhibits(name)
        ]
        if not others and examination.followed:
            others = [plots.residuals(examination.fit), plots.periodogram(examination.fit)]
        return list({(each.title, each.x_label): each for each in (fold, *self._class_plots(), *others)}.values())

    def plot(self) -> "StarFigure":
        """A matplotlib figure, which a notebook shows, and whose `save` writes PDF, PNG or SVG."""
        from streamer.figures import figure_of  # slow to import

        return figure_of(self.exhibits() or [plots.fold(self._fit)], self.object_id)

    def report(self, path: str | PathLike[str]) -> None:
        """Write the star's page as one HTML file."""
        from streamer.report.document import write_explanations

        write_explanations([self], Path(path))

    def to_dict(self) -> dict[str, Any]:
        """As `foldwatch explain --out` writes it."""
        return {name: _plain(value) for name, value in vars(self).items() if not name.startswith("_")}

    def facts(self) -> str:
        """Its class, period and epoch in a line."""
        period = f"period {self.fitted_period:.7g} d" if self.fitted_period else ""
        if self.fitted_period and self.fitted_period_err and self.epoch is not None and self.epoch_err:
            period = f"period {said(Figure(self.fitted_period, self.fitted_period_err), 'd')}"
            period += f" (found, with a confidence of {self.period_confidence:.2f})" if self.period_confidence else ""
            period += f", epoch {_date(self.epoch, self.epoch_err)}"
        kind = self.var_class + (f" (one of {self.class_size:,})" if self.class_size else "")
        points = f"{self.n_points:,} points" + (f" in {listed(self.bands)}" if any(self.bands) else "")
        return ", ".join(filter(None, [kind, points if self.n_points else "", period]))

    def remarks(self) -> list[str]:
        """All that is said after the findings, in sentences."""
        lines = ["It has no finding."] * bool(self._examination and not self.findings)
        lines += [
            f"{name} eclipse {each}." for name, each in zip(("Primary", "Secondary"), self.eclipses, strict=False)
        ]
        lines += [f"Came near, {each.phenomenon}: {each.explanation}" for each in self.rivals]
        lines += [f"It has {listed([each.explanation for each in self.limits])}."] if self.limits else []
        return lines + self.notes + [f"More like this: {', '.join(self.like)}"] * bool(self.like)

    def __repr__(self) -> str:
        findings = [f"{each.phenomenon}{' (known)' * each.known}: {each}" for each in self.findings]
        return "\n".join([f"{self.object_id}: {self.facts()}", *findings, *self.remarks()])

    def _repr_html_(self) -> str:
        from streamer.report.document import explanation_html

        return explanation_html(self, self.plot().png() if self._examination else b"")

    @property
    def _fit(self) -> StarFit:
        if not self._examination:
            raise FoldwatchError(f"{self.object_id} shows no convincing period, so it has no model")
        return self._examination.fit

    @property
    def _timed_fit(self) -> StarFit:
        if not self._fit.star.timed:
            raise FoldwatchError(f"{self.object_id} came folded, so it has no times")
        return self._fit


def _counts(found: Detection, star: Record, limit: float) -> bool:
    """Whether the star's own points show it, and it is no trifle. What only its class shows must be rare there."""
    own = any(each.phenomenon == found.phenomenon and each.size == found.size for each in star.detections)
    trifle = PHENOMENA[found.phenomenon].trifle(star.family, star.fitted_period.value)
    large = found.size.value >= trifle or found.phenomenon == EccentricOrbit.name
    return own and found.surprise >= limit and large


def _eclipses(star: Record) -> Iterator[TimedEclipse]:
    for (_, depth, width), (time, phase) in zip(star.eclipses, star.eclipse_times(), strict=True):
        when = _finite(time.value)
        yield TimedEclipse(when, when and time.error, *phase, *depth, *width)


def _date(time: float, error: float) -> str:
    return said(Figure(time, error)).replace(",", "")


def _table(columns: dict[str, Any], units: dict[str, str]) -> "Table":
    from astropy.table import Table  # slow to import

    return Table(columns, units={name: unit for name, unit in units.items() if name in columns})


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_plain, value))
    if isinstance(value, StarFinding):
        return dataclasses.asdict(value)
    return value._asdict() if isinstance(value, Rival | Limit | TimedEclipse) else value


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
