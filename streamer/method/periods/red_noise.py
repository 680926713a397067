"""How much of a time series is explained by aimless wandering, as in a quasar or an irregular giant."""

import numpy as np

from streamer.curve import Floats
from streamer.method.compiled import kernel
from streamer.method.fit.solver import SIZE
from streamer.method.fit.star_fit import StarFit

_TIMESCALES = 6  # from half an hour to 2,000 days
_VARIANCES = 10  # from a fifth of the points' own to 50,000 times it
_CLEAR = 10.0  # the log likelihood ratio of wandering that is no chance


def wandering_in(fit: StarFit, light: Floats) -> float:
    """The `wandering` of `light`, in magnitudes, under the weights of a fit: of all bands as one, or of each alone.

    The fit has matched the bands' zero points and sizes for its wave, and so maybe not for a walk.
    """
    time, size = fit.star.time, fit.solution.sums[SIZE]
    joint = wandering(time, light / size, fit.weight * size**2)
    if joint < _CLEAR or len(fit.star.bands) == 1:
        return joint
    bands = fit.star.band == np.arange(len(fit.star.bands))[:, None]
    return max(joint, sum(wandering(time[own], light[own], fit.weight[own]) for own in bands))


@kernel
def wandering(time: Floats, residual: Floats, weight: Floats) -> float:
    """The log likelihood ratio of the best damped random walk with white noise to white noise alone; at least zero.

    `time` is sorted, in days, and `weight` is the inverse variance of `residual` up to a factor.
    """
    n = len(time)
    white = total = 1e-12
    for i in range(n):
        white, total = white + weight[i] * residual[i] ** 2, total + weight[i]
    best, memory = 0.0, np.empty(n)
    for scale in range(_TIMESCALES):
        for i in range(n):
            memory[i] = np.exp((time[max(i - 1, 0)] - time[i]) / (0.02 * 10.0**scale))
        last = -np.inf
        for size in range(_VARIANCES):
            variance = 0.2 * 4.0**size * n / total
            state, doubt, misfit, volume, product = 0.0, variance, 1e-12, 0.0, 1.0
            for i in range(n):  # Kalman's filter
                state, doubt = state * memory[i], variance + (doubt - variance) * memory[i] ** 2
                widening, surprise = 1 + doubt * weight[i], residual[i] - state
                doubt /= widening
                misfit += surprise**2 * weight[i] / widening
                state += doubt * weight[i] * surprise
                product *= widening
                if product > 1e100 or i == n - 1:
                    volume, product = volume + np.log(product), 1.0
            ratio = n / 2 * np.log(white / misfit) - volume / 2
            if ratio < last:  # it has one peak in the variance
                break
            best, last = max(best, ratio), ratio
    return best
