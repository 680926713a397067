"""The periodogram of unevenly sampled residuals, by FFT, and its highest peak, by exact sums."""

import threading
from typing import Any

import numpy as np
import pyfftw

from streamer.curve import Floats
from streamer.method.compiled import kernel
from streamer.method.evidence.harmonics import place_on_circle
from streamer.method.paper.fourier import execute, handle_of

_OVERSAMPLING = 2.0  # frequencies to the width of a peak
_MARGIN = 1.5  # the grid's Nyquist frequency over the highest one searched
_LARGEST = 1 << 20  # cells; a search that needs more stops at a lower frequency
_IN_CACHE, _FEWEST_COMBS = 8192, 8  # the most cells of one transform, and the least that a grid is shortened by
_CANDIDATES = 6
_CONTENDER = 0.6  # a peak can show this share of its power, between two frequencies and through the gridding


class _Plans(threading.local):
    """A plan owns its arrays, so each thread has its own: at most two for each power of two."""

    def __init__(self) -> None:
        self.by_size: dict[int, Any] = {}


_plans = _Plans()


def spectrum(time: Floats, signal: Floats, span: float, highest: float) -> tuple[float, Floats]:
    """The step between frequencies, and |Σ signal exp(2πi f time)|² at each from zero to `highest` cycles a day.

    `time` runs from zero to `span` days. The powers are good to a few per cent of the highest.
    """
    cells = min(max(2 * _MARGIN * _OVERSAMPLING * highest * span, 64), _LARGEST)
    size = 1 << int(np.ceil(np.log2(cells)))
    size = size * 3 // 4 if size * 3 // 4 >= cells else size
    length = size // max(_FEWEST_COMBS, 1 << (size // _IN_CACHE).bit_length())
    if (plan := _plans.by_size.get(length)) is None:
        arrays = (pyfftw.empty_aligned(length, np.complex64) for _ in range(2))
        plan = _plans.by_size[length] = pyfftw.FFTW(*arrays, flags=["FFTW_ESTIMATE", "FFTW_DESTROY_INPUT"])
    step = min(2 * _MARGIN * highest / size, 1 / (_OVERSAMPLING * span))
    power = np.empty(int(size / (2 * _MARGIN)), np.float32)
    wound, transform = plan.input_array.view(np.float32), plan.output_array.view(np.float32)
    _powers(time, signal, step * size, size, wound, transform, handle_of(plan), power)
    return step, power


@kernel
def _powers(
    time: Floats,
    signal: Floats,
    rate: float,
    size: int,
    wound: Floats,
    transform: Floats,
    plan: tuple[int, int],
    power: Floats,
) -> None:
    """Each point is shared between the two nearest of `size` cells, of which there are `rate` to a day.

    So long a grid is nearly empty, and outgrows the cache. Wound around a short one it gives a comb of its frequencies,
    exactly, and the comb's mirror image. Turning each cell's phase then moves the comb on by one.
    """
    n, length = 2 * len(time), len(wound) // 2
    combs, cells, places = size // length, np.empty(n), np.empty(n, np.uint32)
    real, imaginary, turn = np.empty(n, np.float32), np.empty(n, np.float32), np.empty((2, n), np.float32)
    for i in range(n):
        cell = int(time[i // 2] * rate) + i % 2
        cells[i], places[i] = cell, np.uint32(cell) % np.uint32(length)
        real[i], imaginary[i] = signal[i // 2] * (1 - abs(time[i // 2] * rate - cell)), 0
    place_on_circle(cells, 1 / size, turn)
    for comb in range(combs // 2 + 1):
        for j in range(len(wound)):
            wound[j] = 0
        for i in range(n):
            wound[2 * places[i]] += real[i]
            wound[2 * places[i] + 1] += imaginary[i]
        execute(plan)
        for j, k in enumerate(range(comb, len(power), combs)):
            power[k] = transform[2 * j] ** 2 + transform[2 * j + 1] ** 2
        for j, k in enumerate(range(combs - comb, len(power), combs)):
            power[k] = transform[2 * (length - j) - 2] ** 2 + transform[2 * (length - j) - 1] ** 2
        for i in range(n):
            x, y, cos, sin = real[i], imaginary[i], turn[0, i], turn[1, i]
            real[i], imaginary[i] = x * cos + y * sin, y * cos - x * sin
    unit = np.float32(np.pi / size)
    for k in range(len(power)):  # sharing damps a frequency by sinc², which a series undoes
        x = (unit * np.float32(np.int32(k))) ** 2
        power[k] *= np.float32(1) + x * (np.float32(2 / 3) + x * np.float32(0.32))


@kernel
def highest_peak(
    time: Floats, signal: Floats, weight: Floats, step: float, power: Floats, low: float, high: float
) -> tuple[float, float]:
    """The frequency from `low` to `high` at which a sinusoid gains the most χ², and that gain; or two zeros.

    `signal` is each residual times its weight, and `step` and `power` are its `spectrum`. The sampling's aliases are
    nearly as high as a true peak, so the few highest are each climbed exactly before they are compared.
    """
    first, last = max(int(low / step) + 1, 1), int(min(high / step, len(power) - 1))
    tallest, places, heights = np.float32(0), np.zeros(_CANDIDATES, np.int64), np.zeros(_CANDIDATES)
    for k in range(first, last):
        if power[k] > tallest and power[k] >= power[k - 1] and power[k] >= power[k + 1]:
            slot = _CANDIDATES - 1
            while slot and heights[slot - 1] < power[k]:
                places[slot], heights[slot] = places[slot - 1], heights[slot - 1]
                slot -= 1
            places[slot], heights[slot] = k, power[k]
            tallest = np.float32(max(heights[-1], _CONTENDER * heights[0]))
    best, most = 0.0, 0.0
    for slot in range(_CANDIDATES):
        if heights[slot] > _CONTENDER * heights[0]:
            frequency, gain = climb(time, signal, weight, places[slot] * step, step / 2)
            if gain > most:
                best, most = frequency, gain
    return best, most


@kernel
def climb(time: Floats, signal: Floats, weight: Floats, frequency: float, step: float) -> tuple[float, float]:
    """The top of the peak within about `step` of `frequency`, by two parabolas, and the χ² gained there."""
    circle = np.empty((2, len(time)), np.float32)
    here = _gain(time, signal, weight, frequency, circle)
    for _ in range(2):
        below = _gain(time, signal, weight, frequency - step, circle)
        above = _gain(time, signal, weight, frequency + step, circle)
        move = 0.5 * (above - below) / max(2 * here - below - above, 1e-30)
        frequency += step * min(max(move, -1.5), 1.5)
        here, step = _gain(time, signal, weight, frequency, circle), step / 3
    return frequency, here


@kernel
def _gain(time: Floats, signal: Floats, weight: Floats, frequency: float, circle: Floats) -> float:
    place_on_circle(time, frequency, circle)
    cos, sin = circle[0], circle[1]
    yc = ys = cc = cs = total = np.float32(0)
    for i in range(len(time)):
        yc, ys, total = yc + signal[i] * cos[i], ys + signal[i] * sin[i], total + weight[i]
        cc, cs = cc + weight[i] * cos[i] * cos[i], cs + weight[i] * cos[i] * sin[i]
    a, b, c = cc + 0.005 * total, 1.005 * total - cc, float(cs)
    return float((b * yc * yc - 2 * c * yc * ys + a * ys * ys) / (a * b - c * c + 1e-300))
