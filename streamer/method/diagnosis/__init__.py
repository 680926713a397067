"""Why a star is odd: the first explanation that holds, from the most mundane to none at all."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streamer.curve import Floats
from streamer.method.diagnosis import explanations
from streamer.method.diagnosis.case import Diagnosis, Reference, cases_of
from streamer.method.diagnosis.second_opinion import is_doubtful, reconsidered
from streamer.method.paper.preprocess import Profiles
from streamer.method.points import Points

__all__ = ["Diagnosis", "Reference", "diagnose"]

_IN_TURN = (
    explanations.wrong_period,
    explanations.mostly_unobserved,
    explanations.not_periodic,
    explanations.other_class,
    explanations.extra_variability,
    explanations.eccentric_binary,
    explanations.sparse,
    explanations.noisy,
)


def diagnose(
    points: Points,
    profiles: Profiles,
    features: Floats,
    correlation: Floats,
    own: Reference,
    rivals: Sequence[Reference],
    examine: Callable[[int], Any] | None = None,
) -> list[Diagnosis]:
    """One diagnosis for each star of a batch from the population `own`. The stars need not be odd ones.

    `examine` gives the shortlist's record of the star at a position. It is asked before the data are blamed.
    """
    diagnoses = []
    for position, case in enumerate(cases_of(points, profiles, features, correlation, own, rivals)):
        found = next(filter(None, (explain(case) for explain in _IN_TURN)), None) or explanations.unexplained(case)
        if examine and is_doubtful(case, found):
            found = reconsidered(case, found, examine(position))
        figures = {"correlation": case.correlation, **found.evidence}
        diagnoses.append(replace(found, evidence={name: _rounded(name, value) for name, value in figures.items()}))
    return diagnoses


def _rounded(name: str, value: float) -> float:
    digits = 7 if name.endswith(("period", "period_ratio")) else 3
    return float(f"{np.nan_to_num(value):.{digits}g}")
