"""What the stars of known period say about which folds are plausible.

It is a kernel density over their periods and shapes, in which those count most that are like the star in brightness,
colour and amplitude. Each known star stands in it twice: at its period, and at half of it. A fold that resembles the
second kind is a binary's, and the true period is twice the fold's.
"""

from collections.abc import Sequence

import numpy as np

from streamer.curve import Floats
from streamer.method.fit.photometry import Photometry
from streamer.method.fit.star_fit import HARMONICS
from streamer.method.periods.descriptions import BandColumns, Example, moments
from streamer.method.periods.folds import Folds, stack, variation

_NEIGHBOURS = 192
_SHIFTS = 64
_ORDERS = np.arange(1, HARMONICS + 1)
_TURNS = np.exp(2j * np.pi * np.outer(_ORDERS, np.arange(_SHIFTS) / _SHIFTS))
_ROTATIONS = np.stack([_TURNS.real, -_TURNS.imag], axis=1).reshape(2 * HARMONICS, _SHIFTS).astype(np.float32)
_OTHER_CLASS = 1e-3  # the weight of stars of another class than the one that was given

# The kernel's widths.
_PERIOD_WIDTH = 0.2  # in the natural logarithm
_SHAPE_WIDTH, _SHAPE_FLOOR = 0.2, 0.03  # of each harmonic's amplitude, and of the star's spread
_ALTERNATION_WIDTH, _ALTERNATION_FLOOR = 0.3, 0.01
_SECONDARY_WIDTH = 0.01


class Templates:
    def __init__(self, examples: Sequence[Example]) -> None:
        stars, classes, weights = zip(*examples, strict=True)
        self._bands, self._classes, self._weights = BandColumns(examples), np.array(classes), np.array(weights)
        self._views = stack([star.whole for star in stars]), stack([star.half for star in stars])
        self._traits = np.array([self._traits_of(star.bands, star.median, star.variation) for star in stars])
        self._widths = moments(self._traits)[1] + 0.02
        first, second = np.abs(self._views[0].shape[:, :2]).T
        self._two_minima = second > first

    def __len__(self) -> int:
        return len(self._traits)

    def twin_share(self, log_period: Floats) -> Floats:
        """The share of stars with two like minima, among those of about each period."""
        apart = np.subtract.outer(log_period, self._views[0].log_period) / (3 * _PERIOD_WIDTH)
        weight = self._weights / (1 + apart**2) ** 2
        return weight @ self._two_minima / weight.sum(axis=1)

    def log_density(self, star: Photometry, folds: Folds, var_class: str) -> tuple[Floats, Floats]:
        """The density of each fold's log period and shape, and that of its log period alone.

        The first is (folds, 2): for a true period that is the fold's, and for one of twice that. The second column
        includes how much likelier that makes the alternation of the minima.
        """
        traits = self._traits_of(star.bands, star.median, variation(star))
        distance = np.nan_to_num(((self._traits - traits) / self._widths) ** 2, nan=1.0)
        kinship = self._weights * (1 + distance / 4).prod(axis=1) ** -2.5
        kinship *= np.where(self._classes == var_class, 1, _OTHER_CLASS)
        views = [self._in_view(folds, kinship / kinship.sum(), halved) for halved in (False, True)]
        of_shape, of_minima, of_period = np.stack(views, axis=2)
        # The secondary minimum is part of the shape, so it may only share a fold's density between the two periods.
        shares = of_minima - np.logaddexp(*of_minima.T)[:, None]
        return shares + np.logaddexp(*of_shape.T)[:, None], np.logaddexp(*of_period.T)

    def _traits_of(self, bands: tuple[str, ...], median: Floats, variation: Floats) -> Floats:
        return np.concatenate([self._bands.colours(bands, median)[:3], self._bands.row(bands, np.log(variation))[:2]])

    def _in_view(self, folds: Folds, kinship: Floats, halved: bool) -> Floats:
        """(3, folds): log densities by period and shape; by period, minima and a broader shape; and by period alone."""
        known = self._views[halved]
        apart = np.subtract.outer(folds.log_period, known.log_period) / _PERIOD_WIDTH
        weight = kinship * (2 / np.pi / _PERIOD_WIDTH) / (1 + apart**2) ** 2
        near = np.argpartition(-weight, min(_NEIGHBOURS, len(self)) - 1, axis=1)[:, :_NEIGHBOURS]
        nearest = np.take_along_axis(weight, near, axis=1)
        period = np.log(nearest * (weight.sum(axis=1) / nearest.sum(axis=1))[:, None])
        shape = _log_shape_density(folds, known.shape[near], known.noise[near])
        variance = folds.secondary_noise[:, None] + known.secondary_noise[near] + _SECONDARY_WIDTH**2
        secondary = -((folds.secondary[:, None] - known.secondary[near]) ** 2 / variance + np.log(variance)) / 2
        terms = np.array([period + shape, period + secondary + shape / 2, period])
        if halved:
            expected = known.alternation[near]
            doubt = known.alternation_noise[near] + (_ALTERNATION_WIDTH * expected) ** 2
            terms[:2] += log_alternation_ratio(folds, expected, doubt)
        top = terms.max(axis=2)
        return top + np.log(np.exp(terms - top[..., None]).sum(axis=2))


def log_alternation_ratio(folds: Folds, expected: Floats, variance: Floats) -> Floats:
    """How much likelier each fold's alternation is about ±`expected`, (folds, n), than about zero.

    About zero its distribution has heavy tails, since one wild point in a minimum can make it.
    """
    seen, noise = folds.alternation[:, None], folds.alternation_noise[:, None] + _ALTERNATION_FLOOR**2
    total = noise + variance
    either = np.logaddexp(-((seen - expected) ** 2) / (2 * total), -((seen + expected) ** 2) / (2 * total)) - np.log(2)
    return either - np.log(total / noise) / 2 + 3 * np.log1p(seen**2 / noise / 5)


def _log_shape_density(folds: Folds, shapes: Floats, noise: Floats) -> Floats:
    """(folds, neighbours): a Gaussian about each neighbour's shape, averaged over the shift in phase between them."""
    power = shapes.real**2 + shapes.imag**2
    variance = (folds.noise[:, None] + noise)[..., None] + _SHAPE_WIDTH**2 * power + _SHAPE_FLOOR**2 / _ORDERS
    cross = (folds.shape[:, None] * shapes.conj() / variance).astype(np.complex64)
    match = (cross.view(np.float32).reshape(-1, 2 * HARMONICS) @ _ROTATIONS).max(axis=1).reshape(noise.shape)
    sharpness = np.abs(cross) @ _ORDERS**2
    apart = ((np.abs(folds.shape[:, None]) ** 2 + power) / (2 * variance)).sum(axis=2)
    return match - apart - np.log(2 * np.pi * variance).sum(axis=2) - np.log1p(2 * np.pi * sharpness) / 2
