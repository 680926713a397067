"""A star folded at one period, reduced to the few numbers by which it is compared with other stars."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamer.curve import Floats, Ints
from streamer.method.fit.periodogram import sinusoid
from streamer.method.fit.photometry import Photometry
from streamer.method.fit.solver import SIZE
from streamer.method.fit.star_fit import GRID, HARMONICS, StarFit

_LEAST_SIGNAL = 0.1  # of a band's variance: errors are often overstated, so they never explain all of it


class Fold(NamedTuple):
    """The shape is in units of the `variation` of the star's first band."""

    log_period: float  # natural logarithm of days
    shape: NDArray[np.complex128]  # (HARMONICS,) complex amplitudes, as measured: no prior has shrunk them
    noise: float  # the variance of the real or the imaginary part of each
    alternation: float  # how much deeper than the mean every other minimum is, as a share of its depth
    alternation_noise: float  # its variance
    secondary: float  # how much fainter the star is opposite its minimum than beside that, as a share of its depth
    secondary_noise: float  # its variance


class Folds(NamedTuple):
    """The same fields for several folds, each with one more axis in front."""

    log_period: Floats
    shape: Floats
    noise: Floats
    alternation: Floats
    alternation_noise: Floats
    secondary: Floats
    secondary_noise: Floats


def variation(star: Photometry) -> Floats:
    """Each band's standard deviation that the errors do not explain, in magnitudes."""
    return np.sqrt(np.maximum(star.spread**2 - star.error**2, _LEAST_SIGNAL * star.spread**2))


def skewness(level: Floats, weight: Floats) -> float:
    """Eclipses make it large."""
    centred = level - weight @ level / weight.sum()
    return float((weight @ centred**3) * np.sqrt(weight.sum()) / (weight @ centred**2 + 1e-12) ** 1.5)


def fold_of(fit: StarFit) -> Fold:
    star, size, unit = fit.star, fit.solution.sums[SIZE], variation(fit.star)[0]
    pulls, total, period = fit.pull * size, float(fit.weight @ size**2), 1 / fit.frequency
    cos, sin = sinusoid(fit.phase, -1.0)
    wave, shape = cos + 1j * sin, fit.harmonics.copy()
    term = pulls * (2 / total) * wave
    for k in range(HARMONICS):
        shape[k] += term.sum()
        term *= wave
    noise = 2 / total * max(_variance_of_sum(pulls, _blocks(star, 4 * fit.phase)) / total, 1.0)
    turns = fit.phase - GRID[fit.profile.argmax()] + 0.5  # the minimum is now in the middle of each cycle
    minima = *_alternation(fit, turns), *_secondary(fit, turns)
    return Fold(np.log(period if star.timed else period * star.period), shape / unit, noise / unit**2, *minima)


def _alternation(fit: StarFit, turns: Floats) -> tuple[float, float]:
    depth = np.maximum(fit.wave - np.sort(fit.profile)[len(GRID) // 4], 0) * fit.solution.sums[SIZE]
    signed = depth * (2 * (np.floor(turns) % 2) - 1)
    weight = 1 / (fit.solution.scale[fit.star.band] * fit.star.variance)  # the fit's takes unequal minima for outliers
    residual = fit.residual.clip(-(reach := np.ptp(fit.profile)), reach)
    leverage, pulls = weight @ depth**2 + 1e-12, weight * signed * residual
    alternation = pulls.sum() / leverage
    variance = _variance_of_sum(pulls - alternation * weight * depth**2, _blocks(fit.star, turns)) / leverage**2 + 1e-6
    balance = max(1 - (weight @ (signed * depth) / leverage) ** 2, 1e-3)  # none, if only every other minimum was seen
    return abs(alternation) / balance, variance / balance**2


def _secondary(fit: StarFit, turns: Floats) -> tuple[float, float]:
    light, size = fit.profile, fit.solution.sums[SIZE]
    depth = np.ptp(light) + 1e-6
    reach = min(np.mean(light > light.max() - depth / 2) * 0.6, 0.1)
    from_opposite, pulls = np.abs(turns - np.rint(turns)), (fit.weight * size * fit.wave + fit.pull) * size
    # Against its own shoulders: twins that light each other are faintest between their eclipses too, but broadly.
    near = min(1.7 * reach, 0.14)
    parts = np.array([from_opposite < reach, (from_opposite > near) & (from_opposite < near + max(1.6 * reach, 0.08))])
    totals = parts @ (fit.weight * size**2) + 1e-3
    opposite, shoulders = parts @ pulls / totals
    return (opposite - shoulders) / depth, (1 / totals).sum() / depth**2


def _blocks(star: Photometry, turns: Floats) -> Ints:
    """Where each new turn begins among the points. Those of a star that came folded were taken in any order."""
    return np.flatnonzero(np.diff(np.floor(turns), prepend=-np.inf)) if star.timed else np.arange(len(turns))


def _variance_of_sum(terms: Floats, starts: Ints) -> float:
    """Terms of mean zero may err together within the blocks that begin at `starts`."""
    sums = np.add.reduceat(terms, starts)
    return float(max(sums @ sums, terms @ terms))


def stack(folds: list[Fold]) -> Folds:
    return Folds(*map(np.array, zip(*folds, strict=True)))
