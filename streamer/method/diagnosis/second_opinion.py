"""Before one curve's period or points are blamed, asks what the examination of all the star's bands found in them."""

import math
from typing import Any

from streamer.method.diagnosis.case import Case, Diagnosis
from streamer.method.diagnosis.explanations import scatter_of, second_wave

_DOUBTED = ("wrong_period", "not_periodic", "noisy")
_TIGHT = 0.25  # scatter over amplitude that leaves no room for the mode or the wandering below
_SETTLED = 0.95  # nor does a fold at another period that explains this share of the variance
_CERTAIN = -math.log(1e-6)
_STRONG_MODE = 0.3  # of the star's own amplitude
_SMEARING = 0.04  # cycles rms of O−C
_SLIP = 0.05  # a suggested period this near the given one may only follow part of a changing one
_FEW = 0.25  # of the points of the star's best band


def is_doubtful(case: Case, found: Diagnosis) -> bool:
    """Whether an examination, which is slow, could overturn this diagnosis."""
    smeared = case.features.log_raw_scatter - case.features.log_amplitude > math.log(_TIGHT)
    mended = found.evidence.get("period_ratio", 1.0) < 0.51 or found.evidence.get("explained_refolded", 0) > _SETTLED
    return found.name in _DOUBTED and bool(smeared) and not mended


def reconsidered(case: Case, found: Diagnosis, record: Any) -> Diagnosis:
    """`record` is the star's `shortlist.record.RECORD`. A strong second mode, or a changing period, ruins any fold."""
    ratio = found.evidence.get("period_ratio", 1.0)
    if record["refold"]["surprise"] > 0 or record["aperiodic"]["surprise"] > 0:
        return found
    mode, phase, lead = record["mode"], record["phase"], record["bands"][0]
    if mode["surprise"] > _CERTAIN and mode["size"] > _STRONG_MODE and not _is_suggested(mode["period"], found):
        finding, evidence = second_wave(float(mode["period"]), math.sqrt(2) * float(mode["size"] * lead["amplitude"]))
    elif phase["surprise"] > _CERTAIN and phase["size"] > _SMEARING and abs(ratio - 1) < _SLIP:
        finding = f"Its phase wanders by {phase['size']:.2g} cycles rms"
        evidence = {"phase_change_sigma": math.sqrt(2 * phase["surprise"])}
    elif found.name == "not_periodic" and len(case.mag) < _FEW * lead["points"]:
        summary = f"Its {len(case.mag)} points are too few to show the period that another band has."
        return Diagnosis("sparse", summary, {"widest_gap": float(case.features.widest_gap)})
    else:
        return found
    return Diagnosis("extra_variability", f"{finding}, which smears its fold.", evidence | scatter_of(case))


def _is_suggested(period: float, found: Diagnosis) -> bool:
    """Whether the wave is merely the star's own curve, or half of it, at the suggested period."""
    return any(abs((found.suggested_period or 0) / (period * cycles) - 1) < 1e-3 for cycles in (1, 2))
