"""The one search for dips: the box in phase that is most surely fainter than the light on either side of it."""

from typing import NamedTuple

import numpy as np

from streamer.curve import Floats
from streamer.method.compiled import kernel

_WIDEST = 0.26  # cycles
_FEWEST_NIGHTS = 1.9


class Dip(NamedTuple):
    """`centre` and `width` are in cycles; the width is about that at half depth. `power` is a χ², or zero for none."""

    power: float
    centre: float
    width: float
    depth: float

    def apart(self, phase: Floats) -> Floats:
        """How far each phase is from the centre, in widths and with its sign."""
        return _apart(phase, self.centre, self.width)

    def cycles_from(self, other: "Dip") -> float:
        """Between their centres, the shorter way round."""
        return abs((self.centre - other.centre + 0.5) % 1 - 0.5)


def deepest_dip(phase: Floats, mag: Floats, weight: Floats, nights: Floats, narrowest: float = 0.0) -> Dip:
    """`weight` is each point's inverse variance, and `nights` the part of a night's evidence that it is."""
    bins = min(max(1 << (len(phase) // 2).bit_length(), 64), 1024)
    return Dip(*_search(phase, mag, weight, nights, bins, max(int(narrowest * bins), 1)))


@kernel
def _apart(phase: Floats, centre: float, width: float) -> Floats:
    apart = np.empty(len(phase))
    for i in range(len(phase)):
        apart[i] = (phase[i] - centre - np.rint(phase[i] - centre)) / width
    return apart


@kernel
def _search(
    phase: Floats, mag: Floats, weight: Floats, nights: Floats, bins: int, width: int
) -> tuple[float, float, float, float]:
    sums = np.zeros((4, 2 * bins + 1))  # running, over two cycles
    for i in range(len(phase)):
        own = np.uint64(min(int((phase[i] - np.floor(phase[i])) * bins), bins - 1) + 1)
        sums[0, own] += nights[i] * (weight[i] > 0)
        sums[1, own] += weight[i]
        sums[2, own] += weight[i] * mag[i]
        sums[3, own] += weight[i] * mag[i] ** 2
    count = total = first = second = 0.0
    for at in range(bins + 1):
        count, total, first, second = (
            count + sums[0, at],
            total + sums[1, at],
            first + sums[2, at],
            second + sums[3, at],
        )
        sums[0, at], sums[1, at], sums[2, at], sums[3, at] = count, total, first, second
    for row in range(4):
        once, again, whole = sums[row, 1:], sums[row, bins + 1 :], sums[row, bins]
        for at in range(bins):
            again[at] = once[at] + whole
    one = sums[1, bins] / len(phase) + 1e-30  # a point of the mean light stands in for an empty flank
    mean, best, powers = sums[2, bins] / (sums[1, bins] + 1e-30), (0.0, 0.0, _WIDEST, 0.0), np.empty((2, bins))
    while width <= _WIDEST * bins:
        if width >= 12 and bins > 32:  # wide boxes need no fine steps
            bins, width = bins // 2, (width + 1) // 2
            for row in range(4):
                for at in range(2 * bins + 1):
                    sums[row, at] = sums[row, 2 * at]
            continue
        if _boxes(sums, width, one, mean, best[0], powers[0, :bins], powers[1, :bins]):
            for start in range(bins):
                if powers[0, start] > best[0]:
                    best = (powers[0, start], (start + 1.5 * width) / bins % 1, width / bins, powers[1, start])
        width = max(width + 1, int(1.3 * width))
    return best


@kernel
def _boxes(sums: Floats, width: int, one: float, mean: float, best: float, powers: Floats, depths: Floats) -> bool:
    """Fill the last two for the box that follows a flank from each bin on, and has another flank after it.

    Says whether any has more power than the `best`. Divisions are slow, so several share one.
    """
    count, total, first, second, flank, better = sums[0], sums[1], sums[2], sums[3], np.uint64(width), False
    for i in range(len(powers)):
        start = np.uint64(i)
        low, high, end = start + flank, start + flank + flank, start + flank + flank + flank
        seen, inside = count[high] - count[low] + 1e-9, total[high] - total[low] + 1e-30
        left, right = total[low] - total[start] + one, total[end] - total[high] + one
        over_all = 1 / (inside * left * right)
        over_inside, over_left, over_right = (
            left * right * over_all,
            inside * right * over_all,
            inside * left * over_all,
        )
        level = (first[high] - first[low]) * over_inside
        before = (first[low] - first[start] + one * mean) * over_left
        after = (first[end] - first[high] + one * mean) * over_right
        depth = max(level - (before + after) / 2 - abs(before - after) / 4, 1e-9)  # a slope or a step is no dip
        spread = max((second[high] - second[low]) * over_inside - level**2, 0.0)  # large about a lone outlier
        power = seen * depth**4 / ((over_inside + (over_left + over_right) / 4) * (seen * depth**2 + 4 * spread))
        powers[i], depths[i] = power if seen > _FEWEST_NIGHTS else 0.0, depth
        better |= powers[i] > best
    return better
