"""A second frequency in the residuals, from half the star's own to one and a half times it.

That band holds the second mode of a double-mode pulsator, the side peaks of a Blazhko star, and what a changing or
slightly wrong period leaves. Residuals are turned back by their phase and summed by cycle, so one FFT searches it.
"""

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from streamer.curve import Floats, Ints
from streamer.method.compiled import kernel
from streamer.method.evidence.harmonics import place_on_circle

_SIZE = 4096
_CYCLES = 2730  # a longer stretch would let peaks fall between the frequencies of the transform
_BLOCK = 16


def second_frequency(starts: Ints, ends: Ints, turns: Floats, residual: Floats) -> Floats:
    """For each curve, the highest peak's frequency over the star's own, its amplitude, and its surprise in noise.

    `turns` is the time of each point in cycles. The surprise allows for the number of frequencies searched.
    """
    found = np.zeros((len(starts), 3))
    for first in range(0, len(found), _BLOCK):
        block = found[first : first + _BLOCK]
        cycles = np.zeros((len(block), _SIZE), np.complex64)
        _sum_by_cycle(starts[first:], ends[first:], turns, residual, cycles, block)
        _highest_peaks(scipy.fft.fft(cycles, overwrite_x=True).view(np.float32), block)
    return found


@kernel
def _sum_by_cycle(
    starts: Ints, ends: Ints, turns: Floats, residual: Floats, cycles: NDArray[np.complex64], totals: Floats
) -> None:
    """Also fills `totals` with each curve's number of points used, their sum of squares and their span in cycles."""
    for curve in range(len(cycles)):
        time, rest = turns[starts[curve] : ends[curve]], residual[starts[curve] : ends[curve]]
        start = end = early = 0
        for i in range(len(time)):  # find the stretch that holds the most points
            while time[i] - time[early] > _CYCLES:
                early += 1
            if i + 1 - early > end - start:
                start, end = early, i + 1
        circle, power = np.empty((2, end - start), np.float32), 1e-30
        place_on_circle(time[start:end], -1.0, circle)
        for i in range(end - start):
            x = rest[start + i]
            cycles[curve, np.uint32(time[start + i] - time[start])] += complex(x * circle[0, i], x * circle[1, i])
            power += x * x
        totals[curve, 0], totals[curve, 1], totals[curve, 2] = end - start, power, time[end - 1] - time[start]


@kernel
def _highest_peaks(spectra: Floats, found: Floats) -> None:
    power = np.empty(_SIZE, np.float32)
    bits = power.view(np.int32)  # these order as the powers do, and their maximum vectorizes
    for curve in range(len(found)):
        spectrum = spectra[curve]
        for k in range(_SIZE):
            power[k] = spectrum[2 * k] ** 2 + spectrum[2 * k + 1] ** 2
        highest, peak = np.int32(0), np.int32(0)
        for k in range(_SIZE):
            highest = max(highest, bits[k])
        for k in range(_SIZE):
            peak = max(peak, np.int32(k * (bits[k] == highest)))
        points, total, span = found[curve, 0], found[curve, 1], found[curve, 2]
        found[curve, 0] = (peak / _SIZE + 0.5) % 1 + 0.5
        found[curve, 1] = 2 * np.sqrt(power[peak]) / points
        found[curve, 2] = power[peak] / total - np.log(1 + 2 * span)
