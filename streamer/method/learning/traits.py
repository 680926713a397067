"""What is odd about a star and what kind of star it is, in the few numbers by which two stars count as alike."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from streamer.curve import Floats
from streamer.method.findings.record import Record
from streamer.method.reference.class_reference import Judgement
from streamer.method.reference.finding import reason_of
from streamer.method.reference.norms import Stars
from streamer.vocabulary import PHENOMENA, REASONS

Rows = NDArray[np.void]  # of the type `TRAITS`

# In the last two, a difference of one is about that between two kinds of oddity, or of star.
TRAITS = np.dtype(
    [
        ("signs", "<f2", len(REASONS)),  # how strong each reason is: of length 0 if none is, and near 1 if any clearly
        ("phenomenon", "u1"),  # of `PHENOMENA`: the leading one
        ("figures", "<f2", 3),  # of that one: the ratio of its period to the star's, and its size
        ("star", "<f2", 9),  # period, amplitude, noise, brightness for its period, and shape
    ]
)

_DOUBTFUL, _CERTAIN = 3.0, 60.0  # surprises
_COMMON = 0.1  # the share of its surprise against noise that a real change counts with, however common it is
_FAINT = 0.7  # the length under which a vector of signs is mostly noise
# Ratios of periods are told apart finely near one, as those of modes must be, and by their logarithms far from it.
_NEAR_ONE, _RATIO_STEP = 0.3, 0.1
_SIZE_STEP = 0.75  # in the logarithm
_STAR_STEPS = np.array([2, 1.6, 2, 2, *[0.8] * 5])


def traits_of(records: Sequence[Record], judgements: Sequence[Judgement]) -> list[bytes]:
    """One of `TRAITS` for each star. What is unknown of a star counts as zero."""
    if not records:
        return []
    traits, signs = np.zeros(len(records), TRAITS), np.zeros((len(records), len(REASONS)))
    ratio, size = np.ones((2, len(records)))
    for i, (star, judgement) in enumerate(zip(records, judgements, strict=True)):
        for each in judgement.findings:
            at = i, REASONS.index(reason_of(each))
            signs[at] = max(signs[at], each.surprise + min(_COMMON * each.detection.surprise, _DOUBTFUL))
        if judgement.findings:
            lead = judgement.findings[0].detection
            other = lead.figures.get("second_period") or lead.figures.get("suggested_period")
            traits["phenomenon"][i], size[i] = PHENOMENA.index(lead.phenomenon), lead.size.value
            ratio[i] = other.value / star.period if other else 1.0
    signs = np.log1p(np.minimum(signs, _CERTAIN) / _DOUBTFUL)
    traits["signs"] = signs / np.sqrt((signs**2).sum(axis=1, keepdims=True) + _FAINT**2)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio, size = np.log(ratio), np.log(size + 1e-4)
        figures = np.arcsinh(np.abs(ratio) / _NEAR_ONE) / _RATIO_STEP, np.sign(ratio), size / _SIZE_STEP
        traits["figures"] = _finite(np.column_stack(figures))
        traits["star"] = _finite(_described(Stars.of(records), [each.brighter for each in judgements]) / _STAR_STEPS)
    return [row.tobytes() for row in traits]


def _described(stars: Stars, brighter: Sequence[float]) -> Floats:
    lead, terms = stars.lead, stars.harmonics
    harmonics = terms[:, 0:6:2] + 1j * terms[:, 1:6:2]
    skew = harmonics[:, 1] * harmonics[:, 0].conj() ** 2 / (np.abs(harmonics[:, 0]) ** 2 + 0.05)  # its angle is φ21
    logarithms = np.log([stars.period, lead.amplitude, lead.scatter / lead.amplitude])
    return np.column_stack([*logarithms, np.clip(brighter, -3, 3), np.abs(harmonics), skew.real, skew.imag])


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0)
