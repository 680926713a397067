"""What kind of star it is, as far as that decides which changes are likely and what they are called."""

import math
import re
from functools import cache
from typing import Literal

Family = Literal["binary", "rr_lyrae", "cepheid", "delta_scuti", "giant", "rotator"]
PULSATORS: tuple[Family, ...] = ("rr_lyrae", "cepheid", "delta_scuti")

_TYPES: dict[Family, str] = {  # as the GCVS, VSX and the surveys abbreviate them
    "binary": r"E[ABCDW]?|ESD|ELL|ECL\w*|BINAR\w*|ALGOL|WUMA",
    "rr_lyrae": r"RR\w*|BLAZHKO",
    "delta_scuti": r"DSC\w*|HADS|SXPHE|BCEP",
    "cepheid": r"\w*CEP\w*|CW[AB]?|RV[AB]?|RVTAU|BLHER|WVIR",
    "giant": r"LPV|M|MIRA|SR[A-DSV]?|OSARG",
    "rotator": r"ROT\w*|BY|BYDRA|RS|RSCVN|ACV",
}
_PERIODS = {"rr_lyrae": (0.15, 1.3), "delta_scuti": (0.0, 0.5), "cepheid": (0.18, 250.0), "giant": (3.0, math.inf)}


@cache
def family_named(var_class: str) -> Family | None:
    """The family of the first word of a class's name that tells one."""
    words = re.findall(r"[A-Z0-9]+", var_class.upper())
    return next((family for word in words for family, types in _TYPES.items() if re.fullmatch(types, word)), None)


def pulsator_of(period: float) -> Family:
    """The kind of pulsator that has such a period, in days."""
    return "delta_scuti" if period < 0.2 else "rr_lyrae" if period < 1 else "giant" if period > 60 else "cepheid"


def is_astray(family: Family | None, period: float) -> bool:
    """Whether no star of the family is known to have such a period, in days."""
    shortest, longest = _PERIODS.get(family or "", (0.0, math.inf))
    return period < shortest or period > longest
