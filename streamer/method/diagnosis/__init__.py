"""Why a star is odd."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from streamer.curve import Floats
from streamer.method.centroid import Centroid
from streamer.method.evidence import columns as at
from streamer.method.evidence.model import Model
from streamer.method.points import Points
from streamer.method.preprocess import Profiles

DIAGNOSES = (
    "wrong_period",
    "other_class",
    "not_periodic",
    "noisy",
    "sparse",
    "extra_variability",
    "eccentric_binary",
    "unexplained",
)


@dataclass(frozen=True, slots=True)
class Diagnosis:
    name: str
    summary: str
    evidence: dict[str, float]
    suggested_period: float | None = None
    other_class: str | None = None


class Reference(NamedTuple):
    var_class: str
    centroid: Centroid
    model: Model


def diagnose(
    points: Points,
    profiles: Profiles,
    features: Floats,
    correlation: Floats,
    own: Reference,
    rivals: Sequence[Reference],
) -> list[Diagnosis]:
    """One diagnosis for each star of a batch from one population."""
    return [_diagnose(row, float(value)) for row, value in zip(features, correlation, strict=True)]


def _diagnose(row: Floats, correlation: float) -> Diagnosis:
    evidence = {"correlation": round(correlation, 3), "periodicity_sigma": round(float(row[at.PERIODICITY]), 1)}
    if row[at.WIDEST_GAP] > 0.25:
        return Diagnosis("sparse", f"{row[at.WIDEST_GAP]:.0%} of the cycle has no points.", evidence)
    if row[at.PERIODICITY] < 3:
        return Diagnosis("not_periodic", "The fold describes the points no better than a constant does.", evidence)
    return Diagnosis("unexplained", f"Its correlation with the class is {correlation:.2f}.", evidence)
