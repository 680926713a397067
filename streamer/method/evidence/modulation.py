"""A second frequency in the residuals, from half the star's own to one and a half times it.

That band holds the second mode of a double-mode pulsator, the side peaks of a Blazhko star, and what a changing or
slightly wrong period leaves. Residuals are turned back by their phase and summed by cycle, so one FFT searches it.
"""

import threading

import numpy as np
import pyfftw

from streamer.curve import Floats, Ints
from streamer.method.compiled import kernel
from streamer.method.evidence.harmonics import place_on_circle
from streamer.method.paper.fourier import execute, handle_of

_SIZE = 4096
_CYCLES = 2730  # a longer stretch would let peaks fall between the frequencies of the transform


class _Transform(threading.local):
    """A plan owns its arrays, so each thread has its own."""

    def __init__(self) -> None:
        self.cycles, self.spectrum = (pyfftw.empty_aligned(2 * _SIZE, np.float32, n=64) for _ in range(2))
        self.plan = pyfftw.FFTW(
            self.cycles.view(np.complex64), self.spectrum.view(np.complex64), flags=["FFTW_ESTIMATE"]
        )


_transform = _Transform()


def second_frequency(starts: Ints, ends: Ints, turns: Floats, residual: Floats) -> Floats:
    """For each curve, the highest peak's frequency over the star's own, its amplitude, and its surprise in noise.

    `turns` is the time of each point in cycles. The surprise allows for the number of frequencies searched.
    """
    found, transform = np.empty((len(starts), 3)), _transform
    _search_all(starts, ends, turns, residual, transform.cycles, transform.spectrum, handle_of(transform.plan), found)
    return found


@kernel
def _search_all(
    starts: Ints,
    ends: Ints,
    turns: Floats,
    residual: Floats,
    cycles: Floats,
    spectrum: Floats,
    plan: tuple[int, int],
    found: Floats,
) -> None:
    """`cycles` and `spectrum` are the arrays of the `plan`, with real and imaginary parts in turn."""
    power = np.empty(_SIZE, np.float32)
    for curve in range(len(found)):
        own = slice(starts[curve], ends[curve])
        points, total, span = _sum_by_cycle(turns[own], residual[own], cycles)
        execute(plan)
        peak = _highest_peak(spectrum, power)
        found[curve, 0] = (peak / _SIZE + 0.5) % 1 + 0.5
        found[curve, 1] = 2 * np.sqrt(power[peak]) / points
        found[curve, 2] = power[peak] / total - np.log(1 + 2 * span)


@kernel
def _sum_by_cycle(time: Floats, residual: Floats, cycles: Floats) -> tuple[int, float, float]:
    """Returns the number of points used, their sum of squares and their span in cycles."""
    start = end = early = 0
    for i in range(len(time)):  # find the stretch that holds the most points
        while time[i] - time[early] > _CYCLES:
            early += 1
        if i + 1 - early > end - start:
            start, end = early, i + 1
    circle, total = np.empty((2, end - start), np.float32), 1e-30
    place_on_circle(time[start:end], -1.0, circle)
    for k in range(len(cycles)):
        cycles[k] = 0
    for i in range(end - start):
        x, k = residual[start + i], 2 * int(time[start + i] - time[start])
        cycles[k] += x * circle[0, i]
        cycles[k + 1] += x * circle[1, i]
        total += x * x
    return end - start, total, time[end - 1] - time[start]


@kernel
def _highest_peak(spectrum: Floats, power: Floats) -> int:
    bits = power.view(np.int32)  # these order as the powers do, and their maximum vectorizes
    for k in range(_SIZE):
        power[k] = spectrum[2 * k] ** 2 + spectrum[2 * k + 1] ** 2
    highest, peak = np.int32(0), np.int32(0)
    for k in range(_SIZE):
        highest = max(highest, bits[k])
    for k in range(_SIZE):
        peak = max(peak, np.int32(k * (bits[k] == highest)))
    return int(peak)
