"""A statistic's tail probability in a population, as a surprise: minus its natural logarithm."""

import numpy as np

from streamer.curve import Floats

_LEVELS = np.array([0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95])
_SURPRISES = -np.log1p(-_LEVELS)
_SHOULDER = 7  # the tail's scale is read from this level to the last


class Tail:
    """The sample's own quantiles up to the 95th percentile, and a generalized Pareto tail beyond.

    The outliers themselves make up the end of the sample, so it is not asked: they would vouch for each other, and
    no star could be rarer than one in the sample's size. `heaviness` is the Pareto shape, and `least_scale` the
    smallest step of the statistic that may count as a factor of e. With no sample, nothing is a surprise.
    """

    def __init__(self, sample: Floats, least_scale: float = 1e-4, heaviness: float = 0.25) -> None:
        self._empty, self._heaviness = not len(sample), heaviness
        knots = np.zeros(len(_LEVELS)) if self._empty else np.quantile(sample.astype(np.float64), _LEVELS)
        self._scale = max((knots[-1] - knots[_SHOULDER]) / (_SURPRISES[-1] - _SURPRISES[_SHOULDER]), least_scale)
        self._knots = knots + 1e-3 * least_scale * np.arange(len(_LEVELS))  # tied values take their lowest level

    def __call__(self, values: Floats) -> Floats:
        if self._empty:
            return np.zeros(len(values))
        beyond = np.maximum(values - self._knots[-1], 0) / self._scale
        return np.interp(values, self._knots, _SURPRISES) + np.log1p(self._heaviness * beyond) / self._heaviness


def middle_and_spread(values: Floats, least_spread: float) -> tuple[float, float]:
    """The median of the values that are not NaN, and a standard deviation that outliers do not move."""
    values = values[~np.isnan(values)]
    low, middle, high = np.quantile(values, [0.16, 0.5, 0.84]) if len(values) else (0.0, 0.0, 0.0)
    return float(middle), max(float(high - low) / 2, least_spread)
