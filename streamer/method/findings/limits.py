"""How large each kind of change could be, and still not be among a star's findings."""

import math
from collections.abc import Container, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import msgspec
import numpy as np

from streamer.method.findings.catalog import PHENOMENA
from streamer.method.findings.effect import Effect
from streamer.method.findings.record import Detection
from streamer.method.findings.residuals import Peak, Residuals
from streamer.method.findings.wording import DAY, OF_RANGE, YEAR
from streamer.method.fit.family import PULSATORS
from streamer.method.fit.solver import LEVEL, PHASE, SIZE
from streamer.method.fit.star_fit import StarFit
from streamer.method.fit.terms import Term, course

_STEPS = 1.2 ** np.arange(1, 14)
_MARGIN = 1.5  # σ, since the noise is another at each frequency and phase
_OVER_TRIFLE = 1.3  # a first look at a change finds it smaller than it is
_ASIDE = 7.3  # cycles over the span
_FEWEST_CYCLES = 32  # for a modulation to be looked for


class Limit(NamedTuple):
    """The star has no such `phenomenon` over this `size`, which is in `unit`."""

    phenomenon: str
    size: float
    unit: str
    explanation: str


class _Probe(NamedTuple):
    """A term to try. Its first value, times `factor`, is in `unit`; over `own_unit`, it is its phenomenon's size."""

    term: Term
    words: str
    unit: str
    factor: float
    own_unit: float
    seen: float = 0.0  # a value that the star has elsewhere, as at another frequency


def limits_of(fit: StarFit, findings: Sequence[Detection], surprise: float, differences: bool) -> Iterator[Limit]:
    """Each kind of change is fitted beside the `findings`, which count as real from this `surprise`."""
    for index in reversed(range(len(fit.plain_terms), len(fit.terms))):
        if not any(_is_of(fit.terms[index], each, fit.star.span) for each in findings):
            fit = fit.minus(index)
    reasons = {PHENOMENA[each.phenomenon].reason for each in findings}
    for term, words, unit, factor, own_unit, seen in _probes(fit, reasons):
        unit = OF_RANGE if differences and unit == "mag" else unit
        trifle = PHENOMENA[term.name].trifle(fit.family, 1 / fit.frequency) * own_unit
        most = float(f"{_least_found(fit, term, max(_OVER_TRIFLE * trifle, seen), surprise) * factor:.2g}")
        if most < (100 if unit == "%" else math.inf):
            figure = np.format_float_positional(most, trim="-") + " " * (unit != "%") + unit
            yield Limit(term.name, most, unit, f"{words} over {figure}")


def _least_found(fit: StarFit, term: Term, least: float, surprise: float) -> float:
    """Ever larger changes are planted in the star's points, until one is real with either sign. Or else infinity."""
    effect = Effect(fit.plus(term), len(fit.terms))
    size, error = effect.swing(0) if term.frequency else effect.linear([1.0])
    pattern = term.columns[0] * fit.solution.response[term.roles[0]]

    def is_real(size: float) -> bool:
        star = replace(fit.star, mag=fit.star.mag + size * pattern)
        plain = StarFit(fit.model._replace(star=star), fit.values, fit.solution.scale, fit.coefficients)
        better = plain.plus(term)
        gain, change = plain.cost - better.cost, plain.residual - better.residual
        return better.noise.test(plain.noise, gain, change, term.count, term.looks, term.frequency).surprise > surprise

    margin = _MARGIN * error * (2 if term.frequency else 1)  # its peak must also be the one that is tried
    trials = max(abs(size), math.sqrt(2 * (surprise + term.looks)) * error, least) * _STEPS
    return next((each for each in trials.tolist() if is_real(each) and is_real(-each)), math.inf) + margin


def _probes(fit: StarFit, reasons: Container[str]) -> Iterator[_Probe]:
    """A course runs from −1 to 1, or as a parabola from −0.5 to 1."""
    residuals, binary, span = Residuals(fit), fit.family == "binary", fit.star.span

    def steady(name: str, role: int, order: int) -> Term:
        return msgspec.structs.replace(course(name, role, fit.star.courses[[order]], looks=2.0), count=1)

    def periodic(name: str, frequency: float, *roles: int) -> Term:
        peak = Peak(frequency, 0.0, residuals.looks(frequency))
        return residuals.periodic(name, peak, [(role, 1) for role in roles], len(roles))

    for frequency in residuals.spectrum.peaks(1, max(fit.frequency / 4, 4 / span)).tolist():
        name = "pulsating_component" if binary else "second_mode"
        seen = Effect(fit.plus(periodic(name, frequency, LEVEL)), len(fit.terms)).swing(0).value
        term = periodic(name, frequency + _ASIDE / span, LEVEL)
        words = f"no {'further' if 'several_modes' in reasons else 'second'} {'wave' if binary else 'mode'}"
        yield _Probe(term, words, "mag", 1, math.sqrt(2) * fit.amplitude, seen)
    if "modulation" not in reasons:
        name, what = ("changing_eclipses", "depth") if binary else ("changing_amplitude", "amplitude")
        yield _Probe(steady(name, SIZE, 0), f"no steady change of {what}", "%", 200, math.sqrt(3))
        if fit.family in PULSATORS and fit.frequency * span > _FEWEST_CYCLES:
            term = periodic("blazhko", math.sqrt(fit.frequency / 2 / span), SIZE, PHASE)
            yield _Probe(term, "no cyclic swing of amplitude", "%", 100, math.sqrt(2))
    if "changing_period" not in reasons:
        term, rate = steady("steady_period_change", PHASE, 1), 12 * DAY * YEAR / (span * fit.frequency) ** 2
        yield _Probe(term, "no steady change of period", "s a year", rate, math.sqrt(5))
    if "changing_mean" not in reasons:
        yield _Probe(steady("drifting_mean", LEVEL, 0), "no steady drift of the mean", "mag", 2, math.sqrt(3))


def _is_of(term: Term, found: Detection, span: float) -> bool:
    if term.name != (PHENOMENA[found.phenomenon].counts_as or found.phenomenon):
        return False
    return not term.frequency or abs(term.frequency - 1 / found.figures["second_period"].value) * span < 0.5
