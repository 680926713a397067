"""A judged star in words. Entries, diagnoses, tables, pages and `explain` all speak from these findings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from streamer.method.findings.catalog import PHENOMENA
from streamer.method.findings.likeness import OneBandOnly
from streamer.method.findings.record import Figure, Record, band_code
from streamer.method.findings.wording import in_flux, listed, rounded, said
from streamer.method.reference.class_reference import Judgement
from streamer.method.reference.oddities import Judged

_RELEASED_USUAL = ("amplitude_change", "o_minus_c_cycles", "mean_change_mag", "shape_distance")


@dataclass(frozen=True, slots=True)
class Finding:
    """Periods are in days. `second_period` is that of the other mode, of the modulation or of the eclipses.

    `evidence` has each figure by name, and its standard error under that name with `_err`.
    """

    reason: str
    explanation: str
    evidence: dict[str, float] = field(default_factory=dict)
    second_period: float | None = None
    suggested_period: float | None = None
    other_class: str | None = None
    seen_in: list[str] = field(default_factory=list)
    missing_in: list[str] = field(default_factory=list)
    phenomenon: str = ""
    known: bool = False


def reason_of(judged: Judged) -> str:
    return OneBandOnly.reason if judged.detection.is_lone else PHENOMENA[judged.detection.phenomenon].reason


def findings_of(star: Record, judgement: Judgement, bands: Sequence[str], lead: str | None = None) -> list[Finding]:
    """The leading one first. `bands` name the star's bands, in any order. `lead` is a reason that keeps the lead."""
    names = {band_code(band): band for band in bands}
    measured = [names.get(band.code, "") for band in star.bands]
    ordered = sorted(judgement.findings, key=lambda each: not (reason_of(each) == lead and each.surprise > 0))
    findings = [_worded(each, star, judgement, measured) for each in ordered]
    if findings and not judgement.class_size and not star.stranger:
        unknown = f"{findings[0].explanation} Its rarity is unknown, as there are too few stars of its class."
        findings[0] = replace(findings[0], explanation=unknown)
    return findings


def _worded(judged: Judged, star: Record, judgement: Judgement, bands: Sequence[str]) -> Finding:
    found, phenomenon = judged.detection, PHENOMENA[judged.detection.phenomenon]
    sentence, figures, other_class = (
        phenomenon.sentence(found, star).replace("{bands}", " and ".join(bands[1::-1])),
        dict(found.figures),
        None,
    )
    if rival := figures.get("rival_period"):
        sentence += f"; the sampling allows {said(rival, 'd')} nearly as well"
    if "searched_period" in figures:
        confidence = figures["search_confidence"].value
        sentence += (
            f"; a full search finds {said(figures['searched_period'], 'd')}, with a confidence of {confidence:.2f}"
        )
        figures["suggested_period"] = figures.pop("searched_period")
    for other in judgement.findings:
        if other.detection.phenomenon == "another_class" and phenomenon.reason in ("wrong_period", "wrong_class"):
            other_class = other.detection.reading
            sentence += f"; at that period it is like {other_class}, and not like its class" * (other is not judged)
    modes = [each.detection for each in judgement.findings if each.detection.phenomenon == "second_mode"]
    if len(modes) > 1 and found is modes[0]:
        figures["third_period"] = modes[1].figures["second_period"]
    if judgement.class_size and phenomenon.size_name in _RELEASED_USUAL and math.isfinite(judged.usual):
        figures[f"usual_{phenomenon.size_name}"] = Figure(judged.usual, 0.2 * judged.usual)

    seen, missing = ([band for i, band in enumerate(bands) if bits >> i & 1] for bits in (found.shown, found.missed))
    if found.is_lone:
        sentence = sentence.split(", likely")[0].split(";")[0]
        sentence += f", but only in {seen[0]}: {listed(missing)} should show it too, so it is likely an artefact"
    elif len(seen) > 1:
        sentence += f"; {listed(seen)} {'both' if len(seen) == 2 else 'all'} show it"
    evidence = {}
    for name, figure in figures.items():
        if math.isfinite(figure.value + figure.error):
            evidence[name], evidence[f"{name}_err"] = map(float, rounded(figure))
    periods = evidence.get("second_period"), evidence.get("suggested_period")
    name = OneBandOnly.name if found.is_lone else found.phenomenon
    return Finding(
        reason_of(judged),
        f"{in_flux(sentence) if star.differences else sentence}.",
        evidence,
        *periods,
        other_class,
        seen,
        missing,
        name,
        phenomenon.is_known(star),
    )
