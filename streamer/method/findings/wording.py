"""Figures as a paper would print them."""

import math
import re
from collections.abc import Sequence

from streamer.method.findings.record import Figure

DAY, YEAR = 86_400, 365.25  # seconds, and days
OF_RANGE = "of its range in flux"  # the unit of a star that came as differences of flux, which has no magnitudes


def rounded(figure: Figure) -> Figure:
    """The error to two digits, and the value as far."""
    places = _places(figure)
    return Figure(round(figure.value, places), round(figure.error, places) or 10.0**-places)


def said(figure: Figure, unit: str = "") -> str:
    """Such as "0.2751 ± 0.0013 mag"."""
    (value, error), places = rounded(figure), max(_places(figure), 0)
    return f"{value:,.{places}f} ± {error:,.{places}f}{unit if unit in ('', '%') else ' ' + unit}"


def in_flux(text: str) -> str:
    return re.sub(r"(?<=\d) mag\b", f" {OF_RANGE}", text)


def percent(figure: Figure) -> str:
    return said(figure.times(100), "%")


def duration(days: float) -> str:
    return f"{days / YEAR:.1f} years" if days > 2 * YEAR else f"{days:.3g} days"


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _places(figure: Figure) -> int:
    return 1 - math.floor(math.log10(max(figure.error, 1e-10 * abs(figure.value), 1e-12)))
