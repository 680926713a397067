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
        offset = phase - self.centre
        return (offset - np.rint(offset)) / self.width


def deepest_dip(phase: Floats, mag: Floats, weight: Floats, nights: Floats, narrowest: float = 0.0) -> Dip:
    """`weight` is each point's inverse variance, and `nights` the part of a night's evidence that it is."""
    bins = min(max(1 << (len(phase) // 2).bit_length(), 64), 1024)
    return Dip(*_search(phase, mag, weight, nights, bins, max(int(narrowest * bins), 1)))


@kernel
def _search(
    phase: Floats, mag: Floats, weight: Floats, nights: Floats, bins: int, width: int
) -> tuple[float, float, float, float]:
    sums = np.zeros((4, 2 * bins + 1))  # running, over two cycles
    for i in range(len(phase)):
        at = min(int((phase[i] - np.floor(phase[i])) * bins), bins - 1) + 1
        sums[0, at] += nights[i] * (weight[i] > 0)
        sums[1, at] += weight[i]
        sums[2, at] += weight[i] * mag[i]
        sums[3, at] += weight[i] * mag[i] ** 2
    for row in range(4):
        for at in range(1, 2 * bins + 1):
            sums[row, at] = sums[row, at] + sums[row, at - 1] if at <= bins else sums[row, bins] + sums[row, at - bins]
    count, total, first, second = sums[0], sums[1], sums[2], sums[3]
    one, mean = total[bins] / len(phase) + 1e-30, first[bins] / (total[bins] + 1e-30)  # stands in for an empty flank
    best = (0.0, 0.0, _WIDEST, 0.0)
    while width <= _WIDEST * bins:
        for start in range(0, bins, max(width // 6, 1)):
            low, high, end = start + width, start + 2 * width, start + 3 * width
            seen = count[high] - count[low]
            if seen < _FEWEST_NIGHTS:
                continue
            inside, left, right = (
                total[high] - total[low],
                total[low] - total[start] + one,
                total[end] - total[high] + one,
            )
            level = (first[high] - first[low]) / inside
            before, after = (
                (first[low] - first[start] + one * mean) / left,
                (first[end] - first[high] + one * mean) / right,
            )
            depth = level - (before + after) / 2 - abs(before - after) / 4  # a slope or a step is no dip
            if depth > 0:
                spread = max((second[high] - second[low]) / inside - level**2, 0.0)  # large about a lone outlier
                power = depth**2 / (1 / inside + (1 / left + 1 / right) / 4) / (1 + 4 * spread / (seen * depth**2))
                if power > best[0]:
                    best = (power, (low + high) / 2 / bins % 1, width / bins, depth)
        width = max(width + 1, int(1.3 * width))
    return best
