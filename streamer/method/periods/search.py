"""The search for one star's period.

Every candidate frequency stands for two periods, its own and twice that. Their probabilities follow from the evidence
of its fit, and from how usual such a fold is among the known stars. Their sum is weighed against no period at all.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import erf, expit, softmax

from streamer.method.fit.photometry import Photometry
from streamer.method.fit.solver import FREEDOM, SIZE
from streamer.method.fit.star_fit import StarFit
from streamer.method.periods.background import price_of_sky
from streamer.method.periods.candidates import Candidate, candidates
from streamer.method.periods.priors import log_prior
from streamer.method.periods.red_noise import wandering_in
from streamer.method.periods.templates import Templates

DRIFT = 0.25  # cycles; a period is right if its fold drifts by less over the star's span
_FEWEST_CYCLES = 1.5
_TEMPERATURE = 1.5  # divides the log probabilities, since neither wave nor noise is quite what is assumed
_ODDS_NEEDED = 3.0  # natural logarithm: twenty to one
_BENEFIT_OF_DOUBT = 8.0  # a wave pays for its terms as under white noise, which is too much in a star that wanders
_BENEFIT_SHARE = 1 / 8  # of the wandering that is left, up to which it has that benefit against a constant's fit
_BAND_COST = 1.5  # of each further band's own amplitude and lag, which the evidence of a fit leaves out
_ANCHOR_COST = 6.9  # that the evidence of every fit includes, for holding the mean of its wave
_UNEARNED = 0.75  # of the credit for outliers: all of it would also turn away real eclipses that few points have met


class Solution(NamedTuple):
    """A period in days, and the probability that it is right."""

    period: float
    confidence: float


def find_period(
    star: Photometry,
    shortest: float,
    longest: float,
    templates: Templates | None = None,
    var_class: str = "",
    corrected: bool = True,
) -> Solution | None:
    """The likeliest period from `shortest` to `longest` days, or None if the star shows no convincing one.

    If `corrected`, each instrument has its own zero point, and what follows the sky is no period.
    """
    lowest = max(1 / longest, _FEWEST_CYCLES / star.span)
    if lowest * shortest >= 1 or not star.timed:
        return None
    constant, found = candidates(star, lowest, 1 / shortest, corrected)
    if not found:
        return None
    fits = [fit for _, fit in found]
    frequency, error, evidence = np.array([(f.frequency, _frequency_error(f), evidence) for evidence, f in found]).T
    error = np.minimum(error, 1 / star.span)
    peak_width = np.sqrt(2 * np.pi) * error / frequency  # in log period
    posterior = log_prior(fits, np.log(longest / shortest), templates, var_class)
    posterior += (evidence + np.log(peak_width))[:, None]
    posterior[2 / frequency > longest, 1] = -np.inf

    trials, errors = np.outer(frequency, [1, 1 / 2]).ravel(), np.outer(error, [1, 1 / 2]).ravel()
    same, logs = np.abs(np.subtract.outer(trials, trials)) * star.span < DRIFT, posterior.ravel()
    repeated = (same & (logs > logs[:, None])).any(axis=1)  # a period that two fits stand for counts once
    chance = softmax(np.where(repeated, -np.inf, logs) / _TEMPERATURE)
    winner = np.argmax(chance)

    best = fits[winner // 2]
    benefit = min(wandering_in(best, best.residual) * _BENEFIT_SHARE, _BENEFIT_OF_DOUBT)
    aperiodic = max(Candidate.of(constant).evidence - benefit, _evidence_without(best) - _BENEFIT_OF_DOUBT)
    odds = np.logaddexp.reduce(logs) - aperiodic
    odds -= _UNEARNED * _credit_for_outliers(constant, best) + _BAND_COST * (len(star.bands) - 1)
    if not odds > _ODDS_NEEDED:
        return None
    holds = erf(DRIFT / (np.sqrt(2) * star.span * errors[winner]))
    return Solution(float(1 / trials[winner]), min(float(chance[winner] * holds * expit(odds)), 1.0))


def _frequency_error(fit: StarFit) -> float:
    return float(np.sqrt(fit.covariance(0)[0, 0])) / fit.star.span


def _evidence_without(fit: StarFit) -> float:
    """The evidence for wandering alone, with the weights that this fit has found for the bands and the points.

    A constant's fit takes all variation for noise, so it weighs the bands alike, and sells a quasar short. What
    was taken for the sky's may be wandering too, so here the sky's terms must pay for themselves.
    """
    size, variance = fit.solution.sums[SIZE], fit.solution.scale[fit.star.band] * fit.star.variance
    sky = [index for index, term in enumerate(fit.terms) if term.name == "survey"]
    light = sum(map(fit.pattern, sky), fit.residual + fit.wave * size)
    light -= size * ((fit.weight * size) @ light / (fit.weight @ size**2))
    stray = (1 + 1 / FREEDOM) / (fit.weight * variance)
    likelihood = -float(np.log(variance * stray ** (FREEDOM + 1)).sum()) / 2 - _ANCHOR_COST
    gain = len(light) / 2 * np.log((fit.weight @ light**2 + 1e-12) / (fit.pull @ fit.residual + 1e-12))
    return likelihood + _price(fit, sky) - gain + wandering_in(fit, light)


def _price(fit: StarFit, terms: list[int]) -> float:
    """The evidence that these last terms cost as free parameters, but at most what is lost without them."""
    if not terms:
        return 0.0
    bare = fit.with_terms(fit.terms[: terms[0]], fit.values[: terms[0]])
    return min(price_of_sky(fit), Candidate.of(fit).evidence - Candidate.of(bare).evidence)


def _credit_for_outliers(constant: StarFit, best: StarFit) -> float:
    """How much of the odds a period earns only because faint points are commoner in this star than in Student's t.

    Some period will always line a few outliers up as an eclipse. They may count by how rare they really are.
    """
    z = constant.noise.z
    explained, ordered = z[(z > 3) & (np.abs(best.residual) < 0.7 * constant.residual)], np.sort(z)
    alike = np.searchsorted(ordered, 1.5 * explained) - np.searchsorted(ordered, explained / 1.5)
    seen = np.log(alike / (len(z) * (1.5 - 1 / 1.5) * explained))
    assumed = np.log(0.375) - (FREEDOM + 1) / 2 * np.log1p(explained**2 / FREEDOM)
    return float(np.maximum(seen - assumed, 0).sum())
