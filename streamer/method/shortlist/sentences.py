"""Says why a star is on the shortlist: one sentence, and the figures that an astronomer would check."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from streamer.method.periods.suggestions import is_better
from streamer.method.shortlist.fitting import PULSATING
from streamer.method.shortlist.judgement import ALTERNATING, NAMES
from streamer.method.shortlist.record import SIGNS, band_code
from streamer.vocabulary import REASONS, UNKNOWN

# The shorter period over the longer one, and the longest period in days, of the pairs of modes that pulsators show.
_MODE_PAIRS = (
    (0.665, 0.69, 1, "first and third overtones"),
    (0.695, 0.785, 10, "fundamental and first overtone"),
    (0.79, 0.815, 2, "first and second overtones"),
    (0.825, 0.85, 1, "second and third overtones"),
)
_NON_RADIAL = (0.59, 0.645, 7, "first overtone and a non-radial mode")  # which is the shorter and the weaker
_FAINT = 0.04  # of the star's amplitude: many non-radial modes are as weak, so the ratio tells no radial pair
_PEAK = math.sqrt(2)  # a sinusoid's semi-amplitude over its standard deviation
_DAY, _YEAR = 86_400, 365.25


@dataclass(frozen=True, slots=True)
class Finding:
    """Periods are in days. `second_period` is that of the other mode, of the modulation or of the eclipses."""

    reason: str
    explanation: str
    evidence: dict[str, float] = field(default_factory=dict)
    second_period: float | None = None
    suggested_period: float | None = None
    other_class: str | None = None
    seen_in: list[str] = field(default_factory=list)
    missing_in: list[str] = field(default_factory=list)


Words = tuple[str, dict[str, float]]


def finding_of(record: Any, judgement: Any, var_class: str, bands: Sequence[str]) -> Finding:
    """From a star's `RECORD` and its `JUDGEMENT`. `bands` are the names of its bands, in any order."""
    test, reason = NAMES[judgement["test"]], REASONS[judgement["reason"]]
    names = {band_code(band): band for band in bands}
    measured = [names.get(int(band["name"]), "") for band in record["bands"] if band["points"]]
    star = _Star(record, judgement, var_class, measured)
    if reason == UNKNOWN:
        return _stranger(star)
    sentence, evidence = (_halved if reason == "wrong_period" and test in ALTERNATING else _WORDS[test])(star)
    seen, missing = (
        [band for i, band in enumerate(measured) if test in SIGNS and int(record[test][bits]) >> i & 1]
        for bits in ("shown", "missed")
    )
    if reason == "artefact":
        seen, missing = seen or measured[:1], missing or measured[1:2]  # scatter is compared between the best two
        sentence += f", but only in {seen[0]}: {_listed(missing)} should show it too, so it is likely an artefact"
    elif len(seen) > 1:
        sentence += f"; {_listed(seen)} {'both' if len(seen) == 2 else 'all'} show it"
    period, confidence = record["searched"].tolist()
    if reason in ("wrong_period", "not_periodic") and is_better(period, evidence.get("suggested_period")):
        sentence += f"; a full search finds {period:.7g} d, with a confidence of {confidence:.2f}"
        evidence |= {"suggested_period": period, "search_confidence": confidence}
    figures = {name: float(f"{value:.{7 if name.endswith('period') else 3}g}") for name, value in evidence.items()}
    figures = {name: value for name, value in figures.items() if math.isfinite(value)}
    other_class = judgement["other_class"] if reason == "wrong_class" else None
    periods = figures.get("second_period"), figures.pop("suggested_period", None)
    return Finding(reason, f"{sentence}.", figures, *periods, other_class, seen, missing)


@dataclass(frozen=True, slots=True)
class _Star:
    record: Any
    judgement: Any
    var_class: str
    bands: list[str]

    @property
    def period(self) -> float:
        return float(self.record["period"])

    @property
    def lead(self) -> Any:
        return self.record["bands"][0]

    def sized(self, name: str) -> tuple[float, float, dict[str, float]]:
        """The sign's size, the size that three such stars in four stay under, and both as evidence."""
        size, usual = float(self.judgement["size"]), float(self.judgement["usual"])
        return size, usual, {name: size, f"usual_{name}": usual}


def _stranger(star: _Star) -> Finding:
    amplitude = float(f"{star.lead['amplitude']:.2g}")
    cycle = "" if math.isnan(star.period) else f" every {star.period:.7g} d"
    sentence = f"It varies by {amplitude} mag rms{cycle}, unlike every known class in period, shape, size or colour."
    return Finding(UNKNOWN, sentence, {"variation_mag": amplitude})


def _mode(star: _Star) -> Words:
    second, share = float(star.record["mode"]["period"]), float(star.judgement["size"])
    ratio, amplitude = min(second, star.period) / max(second, star.period), share * _PEAK * star.lead["amplitude"]
    pulsates = (star.record["harmonics"][:2] ** 2).sum() > PULSATING
    known = [*_MODE_PAIRS * (share > _FAINT), *[_NON_RADIAL] * ((second < star.period) == (share < 1))]
    pairs = [
        f", as of the {name}"
        for low, high, longest, name in known
        if pulsates and low <= ratio <= high and max(second, star.period) <= longest
    ]
    evidence = {"second_period": second, "period_ratio": ratio, "second_amplitude_mag": amplitude}
    how, pair = "mainly" if share > 1 else "also", "".join(pairs)
    sentence = f"It {how} varies by ±{amplitude:.2g} mag at {second:.6g} d (period ratio {ratio:.3f}{pair})"
    if third := float(star.record["third_period"]):
        sentence, evidence["third_period"] = f"{sentence} and again at {third:.6g} d", third
    return sentence, evidence | {"amplitude_ratio": share}


def _modulation(star: _Star) -> Words:
    period, (swell, shift) = float(star.record["modulation"]["period"]), star.record["swing"].tolist()
    sentence = f"Its amplitude swings by ±{_percent(swell)} and its phase by ±{shift:.2g} cycles every {period:.4g} d"
    return sentence, {"second_period": period, "amplitude_swing": swell, "phase_swing_cycles": shift}


def _amplitude(star: _Star) -> Words:
    size, usual, evidence = star.sized("amplitude_change")
    change = f"{_percent(size)} rms over {_span(star)}"
    return f"Its amplitude changes by {change}, where most such stars stay within {_percent(usual)}", evidence


def _phase(star: _Star) -> Words:
    size, usual, evidence = star.sized("o_minus_c_cycles")
    sentence = f"Its O−C wanders by {size:.2g} cycles rms over {_span(star)}"
    if rate := float(star.record["period_rate"]) * _DAY * _YEAR:
        way = "lengthens" if rate > 0 else "shortens"
        much = f"{_plain(abs(rate))} s" if abs(rate) < _DAY / 10 else f"{_plain(abs(rate) / _DAY)} d"
        sentence = f"Its period {way} by {much} a year, which bends O−C by {size:.2g} cycles rms"
        evidence["period_change_s_per_year"] = rate
    return f"{sentence}, where most such stars stay within {usual:.2g}", evidence


def _mean(star: _Star) -> Words:
    size, usual, evidence = star.sized("mean_change_mag")
    when = f"over {_span(star)}"
    if 0 < (period := float(star.record["mean"]["period"])) < star.record["span"] / 3:
        when, evidence["second_period"] = f"in a cycle of {period:.4g} d", period
    return f"Its mean changes by {size:.2g} mag rms {when}, where most such stars stay within {usual:.2g}", evidence


def _dips(star: _Star) -> Words:
    depth, period = float(star.judgement["size"]), float(star.record["dips"]["period"])
    sentence, evidence = f"It dips {depth:.2g} mag below its own curve", {"depth_mag": depth}
    if period:
        return f"{sentence} every {period:.6g} d", evidence | {"second_period": period}
    return f"{sentence} on several nights, with no period yet", evidence


def _refold(star: _Star) -> Words:
    period, (given, better) = float(star.record["refold"]["period"]), star.record["explained"].tolist()
    period *= 2 if star.judgement["doubled"] else 1
    sentence = (
        f"Folding at {period:.7g} d explains {better:.0%} of its variance, against {given:.0%} at {star.period:.7g} d"
    )
    ratio = period / star.period
    return sentence, {
        "suggested_period": period,
        "period_ratio": ratio,
        "explained": given,
        "explained_refolded": better,
    }


def _halved(star: _Star) -> Words:
    period = 2 * star.period
    sentence = "Its odd and even cycles differ, as two unlike eclipses do, so its period is twice the given one"
    return f"{sentence} ({period:.7g} d)", {"suggested_period": period, "period_ratio": 2.0}


def _aperiodic(star: _Star) -> Words:
    amplitude, scatter = float(star.lead["amplitude"]), float(star.lead["scatter"])
    sentence = f"Its fold varies by only {amplitude:.2g} mag rms, under a scatter of {scatter:.2g} mag"
    return sentence, {"variation_mag": amplitude, "scatter_mag": scatter}


def _elsewhere(star: _Star) -> Words:
    if not star.judgement["period_ratio"]:
        return f"Its curve is unusual for {star.var_class} and ordinary for {star.judgement['other_class']}", {}
    ratio = Fraction(float(star.judgement["period_ratio"])).limit_denominator(4)
    period = star.period * ratio
    where = f"{ratio} times the given period" + ("" if math.isnan(period) else f" ({period:.7g} d)")
    sentence = f"Its curve is unusual for {star.var_class}, and becomes an ordinary one at {where}"
    return sentence, {"suggested_period": period, "period_ratio": float(ratio)}


def _diluted(star: _Star) -> Words:
    factor, brighter = float(star.judgement["size"]), float(star.judgement["brighter"])
    sentence = (
        f"It is {brighter:.1f} mag brighter than stars of its period and shape and its amplitude is {factor:.1f} times "
        "smaller, as when another star's light is added"
    )
    return sentence, {"brighter_mag": brighter, "dilution": factor}


def _band_ratio(star: _Star) -> Words:
    ratio = float(star.record["bands"][1]["amplitude"] / star.lead["amplitude"])
    usual = ratio / math.exp(star.judgement["size"])
    sentence = (
        f"Its amplitude in {star.bands[1]} is {ratio:.2f} times that in {star.bands[0]}, against {usual:.2f} in "
        f"{star.var_class}, as when a star of another colour is added"
    )
    return sentence, {"band_ratio": ratio, "usual_band_ratio": usual}


def _shape(star: _Star) -> Words:
    size, usual, evidence = star.sized("shape_distance")
    first, second, third = (math.hypot(*star.record["harmonics"][i : i + 2]) + 1e-6 for i in (0, 2, 4))
    peers = star.var_class + " of its period" * (NAMES[star.judgement["test"]] == "at_period")
    sentence = (
        f"Its shape (R21 {second / first:.2f}, R31 {third / first:.2f}) is {_percent(size)} away from the nearest in "
        f"{peers}, where most stay within {_percent(usual)}"
    )
    return sentence, evidence | {"r21": second / first, "r31": third / first}


def _scatter(star: _Star) -> Words:
    scatter, ratio = float(star.lead["scatter"]), float(star.judgement["size"])
    sentence = f"It scatters by {scatter:.2g} mag, {ratio:.1f} times as much as stars as bright, in no known pattern"
    return sentence, {"scatter_mag": scatter, "scatter_ratio": ratio}


_WORDS: dict[str, Callable[[_Star], Words]] = {
    "refold": _refold,
    "aperiodic": _aperiodic,
    "in_place": _elsewhere,
    "mode": _mode,
    "modulation": _modulation,
    "amplitude": _amplitude,
    "phase": _phase,
    "mean": _mean,
    "dips": _dips,
    "diluted": _diluted,
    "band_ratio": _band_ratio,
    "shape": _shape,
    "at_period": _shape,
    "scatter": _scatter,
}


def _span(star: _Star) -> str:
    days = float(star.record["span"])
    return f"{days / _YEAR:.1f} years" if days > 2 * _YEAR else f"{days:.3g} days"


def _percent(share: float) -> str:
    return f"{_plain(100 * share)}%"


def _plain(value: float) -> str:
    return f"{float(f'{value:.2g}'):,.10g}"


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
