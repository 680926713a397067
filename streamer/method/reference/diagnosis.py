"""Why a curve ranks as odd: what was found in its star, or else what the ranking saw in the curve."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from streamer.curve import Floats
from streamer.method.findings.record import Record
from streamer.method.findings.wording import rounded, said
from streamer.method.fit.star_fit import HARMONICS
from streamer.method.reference.class_reference import Judgement
from streamer.method.reference.finding import Finding, findings_of
from streamer.method.reference.score.columns import named
from streamer.method.reference.score.model import Model
from streamer.method.reference.score.scatter import roughness

_REAL = -math.log(1e-3)  # the surprise against noise of a change that may explain a curve, though it is common
_RARE = -math.log(0.05)
_ORDINARY = 0.15  # a curve with at least this share of its population odder than itself needs no explaining
_WIDE_GAP, _FEW_POINTS = 0.2, 40
_ROUGH, _BLURRED = (
    -math.log(0.1),
    0.25,
)  # the surprise of its noise over its amplitude; the share of its shape that is noise
_BEYOND_NOISE = 1.5  # a squared distance in shape
_SMEARS = 0.25  # cycles over its span
_RAREST = 100  # one star in so many: further out, a tail is extrapolated

_BY_PHENOMENON = {
    "another_period": "wrong_period",
    "no_period": "not_periodic",
    "another_class": "other_class",
    "eccentric_orbit": "eccentric_binary",
    "unexplained_scatter": "noisy",
    "one_band_only": "noisy",
}
_SIGMAS = {  # the released names of a finding's significance
    "changing_mean": "drift_sigma",
    "modulation": "amplitude_change_sigma",
    "changing_period": "phase_change_sigma",
    "added_eclipses": "dips_sigma",
}
_STRANGE = {
    "correlation": "Its curve is unlike the average of {}",
    "shape": "Its shape is unlike that of any group in {}",
    "context": "Its shape occurs in {}, but not at this period, amplitude and brightness",
    "scatter": "It scatters more than stars as bright in {}",
    "coherence": "Its residuals hang together more than is usual in {}",
    "refolding": "It would be more usual in {} at another period, which its points do not bear out",
    "rivals": "It is a little more like another class than like {}",
}


@dataclass(frozen=True, slots=True)
class Diagnosis:
    """`name` is one of `vocabulary.DIAGNOSES`, `summary` one plain sentence, and `evidence` the figures behind it."""

    name: str
    summary: str
    evidence: dict[str, float]
    suggested_period: float | None = None  # days
    other_class: str | None = None


def diagnosis_name(finding: Finding) -> str:
    changes = finding.reason in ("several_modes", "excess_scatter", *_SIGMAS)
    return _BY_PHENOMENON.get(finding.phenomenon, "extra_variability" if changes else "unexplained")


def from_findings(
    star: Record, judgement: Judgement, bands: Sequence[str], listed_for: str | None, limit: float
) -> Diagnosis | None:
    """The finding that lists the star, or would at the surprise `limit`; or else any sure one that has a name."""
    findings = findings_of(star, judgement, bands, listed_for)
    if not listed_for and judgement.surprise < limit:
        telling = [
            (finding, each)
            for finding, each in zip(findings, judgement.findings, strict=True)
            if each.detection.surprise > _REAL and each.surprise > 0 and diagnosis_name(finding) != "unexplained"
        ]
        findings = [finding for finding, _ in telling]
    if not findings:
        return _imprecise(star)
    finding, evidence = findings[0], dict(findings[0].evidence)
    if name := _SIGMAS.get(finding.reason):
        evidence[name] = round(math.sqrt(2 * max(min(each.detection.surprise, 1e4) for each in judgement.findings)), 1)
    return Diagnosis(
        diagnosis_name(finding), finding.explanation, evidence, finding.suggested_period, finding.other_class
    )


def _imprecise(star: Record) -> Diagnosis | None:
    """The ranking folds at the given period, so one that the fit has refined may look like noise to it."""
    if not abs(1 / star.fitted_period.value - 1 / star.period) * star.span > _SMEARS or star.refolded != 1:
        return None
    period = rounded(star.fitted_period)
    summary = f"Its period is right but imprecise, which smears its fold; it is sharp at {said(period, 'd')}."
    return Diagnosis("unexplained", summary, {"fitted_period": period.value, "fitted_period_err": period.error})


def diagnoses_of(
    found: Sequence[Diagnosis | None], features: Floats, correlation: Floats, model: Model, var_class: str
) -> Iterator[Diagnosis]:
    """One for each curve: that `found` in its star, with the curve's own figures, or else what those figures say."""
    distances = model.distances(features)
    surprises = model.surprises(features, correlation, distances)
    score, excess = model.combine(surprises), np.exp(model.scatter.excess(features)[0])
    columns = named(features.astype(np.float64))
    rough = (model.scatter.roughness(roughness(features)) > _ROUGH) | (2 * HARMONICS * columns.shape_noise > _BLURRED)
    shape = surprises["shape"] * (distances[0] > _BEYOND_NOISE)
    strange = np.maximum(shape, surprises["context"]) > np.maximum(_RARE, surprises["scatter"])  # beyond its noise
    scatter, amplitude, points = np.exp([columns.log_scatter, columns.log_amplitude, columns.log_points])
    gaps, periodicity = columns.widest_gap, columns.periodicity
    for i, diagnosis in enumerate(found):
        figures = {"scatter_mag": scatter[i], "scatter_ratio": excess[i]}
        few = points[i] < max(_FEW_POINTS, model.scatter.points / 4) and excess[i] < 2
        if diagnosis:
            figures |= {"periodicity_sigma": periodicity[i]} if diagnosis.name == "not_periodic" else {}
            if diagnosis.name == "other_class":
                odds = model.rival_odds(features[[i]])[:, 0] / math.log(10)
                figures |= {"log10_odds": odds[0], "shape_log10_odds": odds[1]}
        elif gaps[i] >= _WIDE_GAP or (few and score[i] <= _ORDINARY and not strange[i]):
            summary = (
                f"Its {points[i]:.0f} points leave a gap of {gaps[i]:.0%} of the cycle, so its shape is poorly known."
            )
            diagnosis, figures = Diagnosis("sparse", summary, {}), {"widest_gap": gaps[i]}
        elif not strange[i] and (rough[i] or surprises["scatter"][i] > _RARE):
            summary = (
                f"Its points scatter by {scatter[i]:.2g} mag ({excess[i]:.1f} times as much as stars as bright) about "
                f"a curve that varies by {amplitude[i]:.2g} mag."
            )
            diagnosis, figures["variation_mag"] = Diagnosis("noisy", summary, {}), amplitude[i]
        else:
            diagnosis = _unexplained(
                {kind: float(values[i]) for kind, values in surprises.items()}, score[i], var_class
            )
        if diagnosis.name == "unexplained":
            figures = {f"{kind}_tail": np.exp(-surprises[kind][i]) for kind in ("shape", "context", "scatter")}
        evidence = {
            name: float(f"{np.nan_to_num(value):.3g}")
            for name, value in {"correlation": correlation[i], **figures}.items()
        }
        yield Diagnosis(
            diagnosis.name,
            diagnosis.summary,
            evidence | diagnosis.evidence,
            diagnosis.suggested_period,
            diagnosis.other_class,
        )


def _unexplained(surprises: dict[str, float], score: float, var_class: str) -> Diagnosis:
    if score > _ORDINARY:
        return Diagnosis("unexplained", f"Nothing stands out: about {score:.0%} of {var_class} is at least as odd.", {})
    kind = max(surprises, key=surprises.__getitem__)
    stars = float(f"{math.exp(surprises[kind]):.2g}")
    rarity = f"about one star in {stars:.0f}" if stars <= _RAREST else f"fewer than one star in {_RAREST}"
    summary = f"{_STRANGE[kind].format(var_class)} ({rarity}), and no ordinary cause accounts for it."
    return Diagnosis("unexplained", summary, {})
