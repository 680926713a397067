"""The scatter of one curve's points about its own smooth curve, and whether that scatter is coherent in time."""

import numpy as np

from streamer.curve import Floats, Ints
from streamer.method.compiled import kernel
from streamer.method.fit.periodogram import fill_powers, highest_places
from streamer.method.points import select

TINY = 1e-6  # magnitudes: the rounding of a single-precision magnitude

_SPIKE = 3.0  # standard deviations
_DIP = 4.0
_MEMORIES = (0.5, 0.92)  # how much of a residual is remembered one point later: days, and a season
_CYCLES, _OVERSAMPLING = 2700, 1.5  # the longest stretch that is searched for a second frequency, and how finely


@kernel
def step_scatter(values: Floats, order: Ints) -> float:
    """The standard deviation of a point, from the median step between neighbours in this `order`."""
    steps = np.empty(len(values), np.float32)
    for i in range(len(values)):
        steps[i] = abs(values[np.uint32(order[i])] - values[np.uint32(order[i - 1])])
    return max(select(steps, len(steps) // 2) / 0.954, TINY)


@kernel
def despiked(values: Floats, order: Ints, scatter: float) -> Floats:
    """Pull in each point that stands far from both its neighbours. An eclipse or a dip has more than one point."""
    calm, reach = np.empty_like(values), _SPIKE * scatter
    before, here = values[order[-2]], np.uint32(order[-1])
    for i in range(len(values)):
        after = values[np.uint32(order[i])]
        calm[here] = min(max(values[here], min(before, after) - reach), max(before, after) + reach)
        before, here = values[here], np.uint32(order[i])
    return calm


@kernel
def scatter_of(residual: Floats, order: Ints, freedom: float) -> tuple[Floats, float, float, float]:
    """The residuals without what is periodic in them and with lone spikes pulled in; then three of the `Columns`.

    What both its neighbours in phase share with a residual is an eclipse too narrow for the wave. Bad measurements fall
    on both sides of a curve, and dips only on the faint one.
    """
    n, core, rest = len(residual), step_scatter(residual, order), np.empty_like(residual)
    before, here = residual[order[-2]], np.uint32(order[-1])
    for i in range(n):
        after = residual[np.uint32(order[i])]
        rest[here] = residual[here] - min(max(0.0, min(before, after)), max(before, after))
        before, here = residual[here], np.uint32(order[i])
    calm, far = despiked(rest, np.arange(n, dtype=np.int32), core), _DIP * core / np.sqrt(freedom)
    power, raw_power, faint, bright = TINY**2, TINY**2, 0, 0
    for i in range(n):
        power, raw_power = power + calm[i] ** 2 / n, raw_power + rest[i] ** 2 / n
        faint, bright = faint + (rest[i] > far), bright + (rest[i] < -far)
    dips = (faint - bright) / np.sqrt(faint + bright + 1)
    return calm, np.log(power / freedom) / 2, np.log(raw_power / freedom) / 2, dips


@kernel
def second_frequency(
    turns: Floats, residual: Floats, transform: tuple[Floats, Floats, tuple[int, int]]
) -> tuple[float, float, float]:
    """The highest peak from half the star's frequency to one and a half times it: that ratio, amplitude and surprise.

    That band holds the other radial modes of a pulsator, the side peaks of a Blazhko star, and what a changing or
    slightly wrong period leaves. `turns` is each point's time in cycles. The surprise allows for the search.
    """
    start = end = early = 0
    for i in range(len(turns)):  # find the stretch that holds the most points
        while turns[i] - turns[early] > _CYCLES:
            early += 1
        if i + 1 - early > end - start:
            start, end = early, i + 1
    span, total, signal = turns[end - 1] - turns[start], 0.0, residual[start:end]
    for i in range(len(signal)):
        total += signal[i] ** 2
    per_transform = 2 * (len(transform[0]) // 6)
    power = np.empty(per_transform * (1 + int(_OVERSAMPLING * span / per_transform)), np.float32)
    fill_powers(turns[start:end], signal, 0.5, 1 / len(power), transform[0], transform[1], transform[2], power)
    one = int(np.int64(1))  # a literal would have the kernel compiled again
    places = highest_places(power, one, len(power) - 1, one, 0.0)
    place = places[0] if len(places) else 0.0
    peak = float(power[round(place)])
    return 0.5 + place / len(power), 2 * np.sqrt(peak * total) / len(signal), peak - np.log(1 + 2 * span)


@kernel
def wandering(residual: Floats, response: Floats) -> float:
    """How well earlier residuals foretell later ones, in standard deviations of white noise.

    `response` is how each point would move if the quantity in question changed: one for the mean, the curve for
    its amplitude, and the slope for its phase. This is the score test for a slowly wandering value.
    """
    typical, moves = 1e-30, np.empty_like(residual)
    for i in range(len(response)):
        typical += response[i] ** 2 / len(response)
    for i in range(len(response)):  # levelled off, or the few points on a steep branch would decide alone
        moves[i] = residual[i] * response[i] / np.sqrt(response[i] ** 2 + typical / 4)
    short = long = short_sum = long_sum = power = 0.0
    for i in range(len(residual)):
        x = moves[i]
        short_sum += x * short
        long_sum += x * long
        short, long = _MEMORIES[0] * short + x, _MEMORIES[1] * long + x
        power += x * x
    quick, slow = short_sum * np.sqrt(1 - _MEMORIES[0] ** 2), long_sum * np.sqrt(1 - _MEMORIES[1] ** 2)
    return max(quick, slow) * np.sqrt(len(residual)) / (power + 1e-30)
