"""Numbers and names as the pages write them."""

import math
from collections.abc import Mapping
from urllib.parse import urlencode

from streamer.messages.verdicts import Verdict
from streamer.vocabulary import LEAST_FALSE_ALARM

_CORRELATION, _SIMILARITY = "Score (correlation with the class)", "Score (mean r² with the class)"

SCORE_NAMES = {
    "auto": "Score",
    "aligned": _CORRELATION,
    "centroid": _CORRELATION,
    "exact": _SIMILARITY,
    "subsets": _SIMILARITY,
}

_SEARCH_RADIUS = 10  # arcseconds
_NONE = "–"
_UNITS = {"sigma": "(σ)", "mag": "(mag)", "cycles": "(cycles)"}
_SPELLINGS = {"o_minus_c": "O−C", "_s_per_year": "_(s_a_year)", "r21": "R21", "r31": "R31"}


def number(value: float | None, digits: int = 3) -> str:
    if value is None:
        return _NONE
    text = f"{value:,.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}"
    return text.replace("e-0", "e-").replace("-", "−")


def days(period: float | None) -> str:
    return _NONE if period is None else f"{number(period, 7)} d"


def figures(evidence: Mapping[str, float | None]) -> dict[str, str]:
    """A finding's evidence by its spoken names. A figure that has a `NAME_err` beside it is written with ±."""
    return {
        spoken(name): _measured(value, evidence.get(f"{name}_err"), name.endswith("period"))
        for name, value in evidence.items()
        if not (name.endswith("_err") and name.removesuffix("_err") in evidence)
    }


def _measured(value: float | None, error: float | None, period: bool) -> str:
    """The error has two digits, and the value ends at the same place."""
    if value is None or not error:
        return days(value) if period else number(value)
    places = 1 - math.floor(math.log10(abs(error)))
    pair = " ± ".join(f"{round(each, places):,.{max(places, 0)}f}" for each in (value, error))
    return pair.replace("-", "−") + " d" * period


def signature(verdict: Verdict) -> str:
    first = ", ".join(filter(None, [verdict.reviewer, verdict.issued_at[:10]]))
    others = [f"{f.removeprefix('var_')} by {name}" for f, name in verdict.authors.items() if name != verdict.reviewer]
    return "; ".join(filter(None, [first, *others]))


def percent(value: float) -> str:
    return f"{value:.0f}%" if value >= 10 else f"{value:.2g}%" if value >= 0.001 else "<0.001%"


def chance(false_alarm: float) -> str:
    """A false-alarm probability, to no more digits and no smaller than it has been tested."""
    return (
        f"≤ {LEAST_FALSE_ALARM:.5f}"
        if false_alarm <= LEAST_FALSE_ALARM
        else f"{float(f'{false_alarm:.1g}'):f}".rstrip("0").rstrip(".")
    )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def spoken(name: str) -> str:
    """`wrong_period` as "Wrong period", and `drift_sigma` as "Drift (σ)"."""
    for plain, spelled in _SPELLINGS.items():
        name = name.replace(plain, spelled)
    *words, last = (name[:1].upper() + name[1:]).split("_")
    return " ".join([*words, _UNITS.get(last, last)])


def moment(timestamp: str) -> str:
    """A message's `issued_at`, to the second."""
    return timestamp[:19].replace("T", " ")


def catalog_links(ra: float | None, dec: float | None) -> dict[str, str]:
    """Cone searches about a position in degrees, by the name of the catalog."""
    if ra is None or dec is None or abs(dec) > 90:
        return {}
    position = f"{ra % 360:.6f} {dec:+.6f}"
    simbad = {"Coord": position, "Radius": _SEARCH_RADIUS, "Radius.unit": "arcsec"}
    vsx = {"view": "results.get", "coords": position, "format": "d", "size": _SEARCH_RADIUS, "geom": "r", "unit": 3}
    return {
        "SIMBAD": f"https://simbad.cds.unistra.fr/simbad/sim-coo?{urlencode(simbad)}",
        "VSX": f"https://vsx.aavso.org/index.php?{urlencode(vsx)}",
    }
