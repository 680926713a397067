"""The scatter of one curve's points about its own smooth curve, and whether that scatter is coherent in time."""

import numpy as np

from streamer.curve import Floats, Ints
from streamer.method.compiled import kernel
from streamer.method.points import select

TINY = 1e-6  # magnitudes: the rounding of a single-precision magnitude

_SPIKE = 3.0  # standard deviations
_DIP = 4.0
_MEMORIES = (0.5, 0.92)  # how much of a residual is remembered one point later: days, and a season


@kernel
def quantile(values: Floats, share: float) -> float:
    return select(values.copy(), int(share * (len(values) - 1) + 0.5))


@kernel
def weights_of(err: Floats, typical: float) -> Floats:
    """Weights of mean one. Quoted errors leave out systematics, so no point counts for over twice a typical one."""
    weight, total = np.empty_like(err), 0.0
    for i in range(len(err)):
        weight[i] = 1 / (1 + (err[i] / typical) ** 2)
        total += weight[i]
    for i in range(len(err)):
        weight[i] *= np.float32(len(err) / total)
    return weight


@kernel
def step_scatter(ring: Floats) -> float:
    """The standard deviation of a point, from the median step between neighbours."""
    steps = np.empty_like(ring)
    for i in range(len(ring)):
        steps[i] = abs(ring[i] - ring[i - 1])
    return max(select(steps, len(steps) // 2) / 0.954, TINY)


@kernel
def despiked(ring: Floats, scatter: float) -> Floats:
    """Pull in each point that stands far from both its neighbours. An eclipse or a dip has more than one point."""
    n, reach = len(ring), np.float32(_SPIKE * scatter)
    calm = np.empty_like(ring)
    for i in range(n):
        before, after = ring[i - 1], ring[i + 1 if i + 1 < n else 0]
        calm[i] = min(max(ring[i], min(before, after) - reach), max(before, after) + reach)
    return calm


@kernel
def gathered(values: Floats, order: Ints) -> Floats:
    ring = np.empty_like(values)
    for i in range(len(order)):
        ring[i] = values[np.uint32(order[i])]
    return ring


@kernel
def scattered(ring: Floats, order: Ints) -> Floats:
    values = np.empty_like(ring)
    for i in range(len(order)):
        values[np.uint32(order[i])] = ring[i]
    return values


@kernel
def without_fine_structure(ring: Floats) -> Floats:
    """Residuals in order of phase, less what both neighbours share: an eclipse too narrow for the series."""
    n = len(ring)
    rest = np.empty_like(ring)
    for i in range(n):
        before, after = ring[i - 1], ring[i + 1 if i + 1 < n else 0]
        rest[i] = ring[i] - min(max(np.float32(0), min(before, after)), max(before, after))
    return rest


@kernel
def dip_surplus(residual: Floats, scatter: float) -> float:
    """Bad measurements fall on both sides of a curve, and eclipses only on the faint one."""
    faint = bright = 0
    for value in residual:
        faint += value > _DIP * scatter
        bright += value < -_DIP * scatter
    return (faint - bright) / np.sqrt(faint + bright + 1)


@kernel
def wandering(residual: Floats, response: Floats) -> float:
    """How well earlier residuals foretell later ones, in standard deviations of white noise.

    `response` is how each point would move if the quantity in question changed: one for the mean, the curve for
    its amplitude, and the slope for its phase. This is the score test for a slowly wandering value.
    """
    typical, moves = np.float32(1e-30), np.empty_like(residual)
    for i in range(len(response)):
        typical += response[i] ** 2 / np.float32(len(response))
    for i in range(len(response)):  # levelled off, or the few points on a steep branch would decide alone
        moves[i] = residual[i] * response[i] / np.sqrt(response[i] ** 2 + typical / np.float32(4))
    short = long = short_sum = long_sum = power = 0.0
    for i in range(len(residual)):
        x = np.float64(moves[i])
        short_sum += x * short
        long_sum += x * long
        short, long = _MEMORIES[0] * short + x, _MEMORIES[1] * long + x
        power += x * x
    quick, slow = short_sum * np.sqrt(1 - _MEMORIES[0] ** 2), long_sum * np.sqrt(1 - _MEMORIES[1] ** 2)
    return max(quick, slow) * np.sqrt(len(residual)) / (power + 1e-30)
