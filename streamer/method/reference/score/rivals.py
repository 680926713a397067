"""Evidence that another population would be a likelier home for a star than its own."""

from collections.abc import Sequence

import numpy as np

from streamer.curve import Floats
from streamer.method.reference.score.average import Average
from streamer.method.reference.score.columns import named, shapes_of
from streamer.method.reference.score.context import place_of, usual_place

_FREEDOM = 4  # of Student's t: real classes have subtypes and long tails
_LEAST_VARIANCE = 1e-4


class ClassDensity:
    """How likely a shape and a place are in a population, from their averages and spreads in it."""

    def __init__(self, features: Floats) -> None:
        self.average = Average(shapes_of(features))
        low, self._shape, high = np.quantile(self.average.align(shapes_of(features))[0], [0.16, 0.5, 0.84], axis=0)
        variance = ((high - low) / 2) ** 2
        self._variance = np.maximum(variance - np.median(named(features).shape_noise), variance / 4) + _LEAST_VARIANCE
        self._middle, self._spread = usual_place(places := place_of(features))
        self._middle[np.isnan(places).all(axis=0)] = np.nan

    def likelihoods(self, features: Floats) -> Floats:
        """Log densities, a row a star: of its shape given its noise, then of each part of its place or NaN."""
        variance = self._variance + named(features).shape_noise[:, None]
        misfit = ((self.average.align(shapes_of(features))[0] - self._shape) ** 2 / variance).sum(axis=1)
        shape = -(_FREEDOM + len(self._shape)) * np.log1p(misfit / _FREEDOM) - np.log(variance).sum(axis=1)
        steps = (place_of(features) - self._middle) / self._spread
        place = -(_FREEDOM + 1) * np.log1p(steps**2 / _FREEDOM) - 2 * np.log(self._spread)
        return np.column_stack([shape, place]) / 2


def best_log_odds(features: Floats, own: ClassDensity, rivals: Sequence[ClassDensity]) -> Floats:
    """Of each star's likeliest rival, on what both populations know. Two rows: in all, and by shape alone."""
    odds = np.array([rival.likelihoods(features) for rival in rivals]) - own.likelihoods(features)
    best = odds[np.nansum(odds, axis=2).argmax(axis=0), np.arange(len(features))]
    return np.array([np.nansum(best, axis=1), best[:, 0]])
