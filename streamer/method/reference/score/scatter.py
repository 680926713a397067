"""Evidence from a star's scatter about its own smooth curve, against that of stars as bright."""

import numpy as np

from streamer.curve import Floats
from streamer.method.reference.score.columns import named
from streamer.method.reference.score.tails import Tail, middle_and_spread

# Scatter follows brightness and the quoted errors. A large or sharp curve also leaves more behind when it is fitted.
_KNOTS = (5, 3, 3, 3)  # of the broken line in each of `_Trend._causes`
_FEWEST = 30  # stars with errors, to learn anything from them
_ROUNDS = 5
_RIDGE = 0.1  # of one star: it settles the knots that no star is near


class UsualScatter:
    """What scatter a population's stars have. One without errors is judged by a looser rule that ignores them."""

    def __init__(self, features: Floats) -> None:
        quoted = named(features).has_errors > 0
        self._without_errors = _Trend(features, errors=False)
        self._with_errors = _Trend(features[quoted], errors=True) if quoted.sum() >= _FEWEST else self._without_errors
        self.roughness = Tail(roughness(features), least_scale=0.1)
        self.points = float(np.exp(np.median(named(features).log_points)))

    def excess(self, features: Floats) -> Floats:
        """Two rows: the logarithm of each star's scatter over the usual one, and the same in standard deviations."""
        quoted = named(features).has_errors > 0
        if quoted.all():
            return self._with_errors.excess(features)
        return np.where(quoted, self._with_errors.excess(features), self._without_errors.excess(features))


class _Trend:
    """The logarithm of the scatter as a sum of broken lines, fitted so that outliers do not pull it."""

    def __init__(self, features: Floats, errors: bool) -> None:
        self._count = len(_KNOTS) - (not errors)
        self._middle = np.array([[middle_and_spread(values, 0)[0]] for values in self._causes(features)])
        self._knots, hats = [], []
        for values, count in zip(self._filled(features), _KNOTS, strict=False):
            self._knots.append(np.quantile(values, np.linspace(0.02, 0.98, count)) + 1e-3 * np.arange(count))
            hats += [np.interp(values, self._knots[-1], corner) for corner in np.eye(count)]
        scatter = named(features).log_scatter
        self._level = float(np.median(scatter))
        heights, self._spread = _robust_fit(np.array(hats), scatter - self._level)
        self._heights = np.split(heights, np.cumsum(_KNOTS[: self._count - 1]))

    def excess(self, features: Floats) -> Floats:
        usual = sum(map(np.interp, self._filled(features), self._knots, self._heights))
        excess = named(features).log_scatter - self._level - usual
        return np.array([excess, excess / self._spread])

    def _causes(self, features: Floats) -> Floats:
        columns = named(features)
        return np.array([columns.brightness, columns.log_amplitude, columns.skew, columns.log_error][: self._count])

    def _filled(self, features: Floats) -> Floats:
        causes = self._causes(features)
        return np.where(np.isnan(causes), self._middle, causes)


def roughness(features: Floats) -> Floats:
    """The logarithm of the noise that a plain average of the points keeps, spikes and all, over the amplitude."""
    rows = named(features)
    return rows.log_raw_scatter - rows.log_amplitude - rows.log_points / 2


def _robust_fit(terms: Floats, values: Floats) -> tuple[Floats, float]:
    """Least squares reweighted for Cauchy errors, and the spread about it."""
    misfit = values
    for _ in range(_ROUNDS):
        weighted = terms / (1 + (misfit / (2 * middle_and_spread(misfit, 0.01)[1])) ** 2)
        normal = np.einsum("in,jn->ij", weighted, terms) + _RIDGE * np.eye(len(terms))
        heights = np.linalg.solve(normal, np.einsum("in,n->i", weighted, values))
        misfit = values - np.einsum("i,in->n", heights, terms)
    return heights, middle_and_spread(misfit, 0.01)[1]
