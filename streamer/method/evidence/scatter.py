"""Evidence from a star's scatter about its own smooth curve, against that of stars as bright."""

import numpy as np

from streamer.curve import Floats
from streamer.method.evidence import columns as at
from streamer.method.evidence.tails import Tail, middle_and_spread

# Scatter follows brightness and the quoted errors. A large or sharp curve also leaves more behind when it is fitted.
_KNOTS = {at.BRIGHTNESS: 5, at.LOG_ERROR: 3, at.LOG_AMPLITUDE: 3, at.SKEW: 3}
_ROUNDS = 5
_RIDGE = 0.1  # of one star: it settles the knots that no star is near


class UsualScatter:
    """The logarithm of the scatter as a sum of broken lines, fitted so that outliers do not pull it."""

    def __init__(self, features: Floats) -> None:
        self._knots, self._middle, hats = {}, {}, []
        for column, count in _KNOTS.items():
            self._middle[column] = middle_and_spread(at.known(features, column), 0)[0]
            values = self._filled(features, column)
            knots = np.quantile(values, np.linspace(0.02, 0.98, count)) + 1e-3 * np.arange(count)
            self._knots[column] = knots
            hats += [np.interp(values, knots, corner) for corner in np.eye(count)]
        scatter = at.known(features, at.LOG_SCATTER)
        self._level = float(np.median(scatter))
        heights = _robust_fit(np.array(hats), scatter - self._level)
        self._heights = dict(zip(_KNOTS, np.split(heights, np.cumsum(list(_KNOTS.values()))[:-1]), strict=True))
        self.roughness = Tail(roughness(features), least_scale=0.1)
        self.points = float(np.exp(np.median(features[:, at.LOG_POINTS])))

    def excess(self, features: Floats) -> Floats:
        """The logarithm of each star's scatter over the usual one."""
        usual = sum(np.interp(self._filled(features, c), self._knots[c], self._heights[c]) for c in _KNOTS)
        return at.known(features, at.LOG_SCATTER) - self._level - usual

    def _filled(self, features: Floats, column: int) -> Floats:
        values = at.known(features, column)
        return np.where(np.isnan(values), self._middle[column], values)


def roughness(features: Floats) -> Floats:
    """The logarithm of the noise that a plain average of the points keeps, spikes and all, over the amplitude."""
    return features[:, at.LOG_RAW_SCATTER] - features[:, at.LOG_AMPLITUDE] - features[:, at.LOG_POINTS] / 2


def _robust_fit(terms: Floats, values: Floats) -> Floats:
    """Least squares, reweighted for Cauchy errors. The first weights already discount a far outlier."""
    misfit = values
    for _ in range(_ROUNDS):
        weighted = terms / (1 + (misfit / (2 * middle_and_spread(misfit, 0.01)[1])) ** 2)
        normal = np.einsum("in,jn->ij", weighted, terms) + _RIDGE * np.eye(len(terms))
        heights = np.linalg.solve(normal, np.einsum("in,n->i", weighted, values))
        misfit = values - np.einsum("i,in->n", heights, terms)
    return heights
