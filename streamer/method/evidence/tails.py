"""A statistic's tail probability in a population, as a surprise: minus its natural logarithm."""

import numpy as np

from streamer.curve import Floats

_LEVELS = np.array([0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95])
_SURPRISES = -np.log1p(-_LEVELS)


class Tail:
    """The sample's own quantiles for the bulk, and a Pareto tail beyond, where the sample holds the outliers."""

    def __init__(self, sample: Floats, heaviness: float = 0.25) -> None:
        self._knots = np.quantile(sample.astype(np.float64), _LEVELS) + 1e-9 * np.arange(len(_LEVELS))
        self._scale = max((self._knots[-1] - self._knots[7]) / (_SURPRISES[-1] - _SURPRISES[7]), 1e-3)
        self._heaviness = heaviness

    def __call__(self, values: Floats) -> Floats:
        beyond = np.maximum(values - self._knots[-1], 0) / self._scale
        return np.interp(values, self._knots, _SURPRISES) + np.log1p(self._heaviness * beyond) / self._heaviness
