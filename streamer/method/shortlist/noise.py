"""Keeps the tests on a star's residuals true where the noise has heavy tails, or is shared among points."""

import numpy as np

from streamer.curve import Floats, Ints
from streamer.method.compiled import kernel
from streamer.method.evidence.residuals import TINY, gathered, quantile

_CLIP = 2.5  # standard deviations. No residual counts for more in a test, so heavy tails cannot pass one.
_RIPPLED = 3.0  # σ, by which neighbours in phase must agree
_SHARED = 0.5  # the part of a visit's noise that its points may have in common without that showing
_FEW = 0.2  # of a star's points
_REACH = 3  # neighbours on each side


@kernel
def clip(residual: Floats, weight: Floats, fitted: float, clipped: Floats) -> float:
    """Fill `clipped`, about its own mean, and return its weighted sum of squares. `fitted` is terms over points."""
    n = len(residual)
    for i in range(n):
        clipped[i] = abs(residual[i]) * np.sqrt(weight[i])
    reach = _CLIP * max(quantile(clipped, 0.6) / 0.8416, TINY) / np.sqrt(max(1 - fitted, 0.1))
    mean, squares = 0.0, n * TINY**2
    for i in range(n):
        limit = np.float32(reach) / np.sqrt(weight[i])
        clipped[i] = min(max(residual[i], -limit), limit)
        mean += weight[i] * clipped[i] / n
    for i in range(n):
        clipped[i] -= mean
        squares += weight[i] * clipped[i] ** 2
    return squares


@kernel
def clip_visits(visit: Ints, weight: Floats, scale: Floats, clipped: Floats) -> None:
    """No visit counts for more than a point may. A cloud, or a rise too steep for the series, moves all its bands."""
    sums, totals, visits = np.zeros(len(visit)), np.zeros(len(visit)), 0
    for i in range(len(visit)):
        sums[visit[i]] += weight[i] * scale[i] * clipped[i]
        totals[visit[i]] += weight[i] * scale[i] ** 2
        visits = max(visits, visit[i] + 1)
    sigmas = np.empty(visits, np.float32)
    for v in range(visits):
        sigmas[v] = abs(sums[v]) / np.sqrt(totals[v])
    reach = _CLIP * max(quantile(sigmas, 0.6) / 0.8416, 1.0)
    for i in range(len(visit)):
        v = visit[i]
        if sigmas[v] > reach:
            clipped[i] -= scale[i] * sums[v] / totals[v] * (1 - reach / sigmas[v])


@kernel
def take_out_ripple(residual: Floats, order: Ints) -> None:
    """If residuals follow their neighbours in the `order` of phase, take from each the median of those neighbours.

    A series rings about an eclipse that is too narrow for it, and the aliases of that would pass for other periods.
    """
    n, ring = len(order), gathered(residual, order)
    agreement = 0.0
    for i in range(n):
        agreement += np.sign(ring[i] * ring[i - 1]) + np.sign(ring[i] * ring[i - 2])
    if agreement > _RIPPLED * np.sqrt(2 * n):
        near = np.empty(2 * _REACH, np.float32)
        for i in range(n):
            for step in range(_REACH):
                near[2 * step], near[2 * step + 1] = ring[i - step - 1], ring[(i + step + 1) % n]
            residual[order[i]] -= (quantile(near, 0.4) + quantile(near, 0.6)) / 2


@kernel
def redundancy(visit: Ints, weight: Floats, residual: Floats, harmonics: float) -> float:
    """The degrees of freedom that the residuals would have if independent, over those that they have: at least 1.

    The sums of each visit tell how many points are independent, and the leading series has used up some of those.
    """
    sums, alone = np.zeros(len(visit)), 1e-30
    for i in range(len(visit)):
        sums[visit[i]] += weight[i] * residual[i]
        alone += (weight[i] * residual[i]) ** 2
    together = 0.0
    for total in sums:
        together += total**2
    independent, terms = len(visit) / max(together / alone, 1.0), 2 * harmonics + 1
    return max((len(visit) - terms) / max(independent - terms, independent / 4), 1.0)


@kernel
def discounted(gain: float, visit: Ints, weight: Floats, residual: Floats, harmonics: float) -> float:
    """A gain in χ² that leaves `residual`, allowing for its `redundancy` and for how poorly few visits tell that."""
    gain /= redundancy(visit, weight, residual, harmonics)
    visits, terms = 0, 2 * harmonics + 1
    for i in range(len(visit)):
        visits = max(visits, visit[i] + 1)
    doubt = _SHARED * (1 / max(visits - terms, visits / 4) - 1 / max(len(visit) - terms, len(visit) / 4))
    return _in_doubt(gain, doubt)


@kernel
def borne_by(gain: float, bearing: float, points: int) -> float:
    """The same where few points bear on a pattern, as in a narrow eclipse, and may be noisier than the rest."""
    return _in_doubt(gain, 1 / max(bearing, 1.0) - 1 / (_FEW * points))


@kernel
def _in_doubt(gain: float, doubt: float) -> float:
    """A χ² whose noise was read from 1 / `doubt` degrees of freedom has Fisher's tails. This gives it a χ²'s again."""
    return np.log1p(gain * doubt) / doubt if doubt > 1e-9 else gain
