"""The one periodogram: the power of unevenly sampled values over any band of frequencies, and its peaks."""

import threading
from typing import Any, NamedTuple

import numpy as np
import pyfftw

from streamer.curve import Floats
from streamer.method.compiled import kernel
from streamer.method.paper.fourier import execute, handle_of

MOST_FREQUENCIES = 2**24

_SINE = tuple(np.float32(c) for c in (3.14159265, -5.1677128, 2.550164, -0.5992645, 0.0821459, -0.0073704))
_COSINE = tuple(np.float32(c) for c in (1.0, -4.9348022, 4.0587121, -1.3352628, 0.2353306, -0.0258069, 0.0019296))


class _Plans(threading.local):
    """A plan owns its arrays, so each thread has its own."""

    def __init__(self) -> None:
        self.by_length: dict[int, Any] = {}


_plans = _Plans()


class Spectrum(NamedTuple):
    """`power[i]` belongs to `lowest + i * step` cycles a day. White noise has a mean power of one."""

    power: Floats
    lowest: float
    step: float

    def peaks(self, count: int, low: float = 0.0, high: float = np.inf, least: float = 0.0) -> Floats:
        """The frequencies of the `count` highest peaks from `low` to `high`, the highest first, of `least` power."""
        start, end = (min(max((f - self.lowest) / self.step, 1), len(self.power) - 1) for f in (low, high))
        return self.lowest + self.step * highest_places(self.power, int(start), int(end), count, least)

    def harmonic_peaks(self, counts: tuple[int, ...], low: float, sigmas: float = -np.inf) -> list[Floats]:
        """The peaks above `low` of the sums of 1, 2, 4 and more harmonics, as many of each as `counts` says.

        A narrow eclipse puts little power into any one harmonic. The spectrum must begin at zero. A peak must stand
        about so many `sigmas` above white noise.
        """
        total, found = self.power.copy(), []
        for stage, count in enumerate(counts):
            if stage in (4, 6):  # an eclipse lasts over an hour, so its harmonics end well below the highest frequency
                total = total[: len(total) // 2]
            _add_odd_harmonics(self.power, stage, total)
            least = 2**stage + sigmas * (2 ** (stage / 2) + sigmas / 3) if sigmas > 0 else 0.0
            summed = Spectrum(total, 0.0, self.step / 2**stage)
            found.append(summed.peaks(count, low, least=least) if count else np.empty(0))
        return found


def spectrum(time: Floats, signal: Floats, lowest: float, highest: float, step: float) -> Spectrum:
    """|Σ signal exp(−2πi f time)|² over Σ signal², good to about a tenth of the highest peak.

    `time` is sorted, and `step` is less than one over its span.
    """
    count = min(int((highest - lowest) / step) + 2, MOST_FREQUENCIES)
    length = 256 if count < 400 else 2048 if len(time) < 1500 or count < 5000 else 16384
    power = np.empty(count, np.float32)
    fill_powers(time, signal, lowest, step, *transform_of(length), power)
    return Spectrum(power, lowest, step)


def transform_of(length: int) -> tuple[Floats, Floats, tuple[int, int]]:
    """This thread's input, output and plan for Fourier transforms of one length, as `fill_powers` takes them."""
    if (plan := _plans.by_length.get(length)) is None:
        arrays = (pyfftw.zeros_aligned(length, np.complex64) for _ in range(2))
        plan = _plans.by_length[length] = pyfftw.FFTW(*arrays, flags=["FFTW_ESTIMATE"])
    return plan.input_array.view(np.float32), plan.output_array.view(np.float32), handle_of(plan)


@kernel
def sinusoid(time: Floats, frequency: float) -> Floats:
    """Rows of the cosine and the sine, in single precision. A series vectorizes, and the library's functions do not."""
    pair = np.empty((2, len(time)), np.float32)
    for i in range(len(time)):
        turns = time[i] * frequency
        x = np.float32(turns - np.rint(turns))
        q = x * x
        s = x * (_SINE[0] + q * (_SINE[1] + q * (_SINE[2] + q * (_SINE[3] + q * (_SINE[4] + q * _SINE[5])))))
        c = _COSINE[3] + q * (_COSINE[4] + q * (_COSINE[5] + q * _COSINE[6]))
        c = _COSINE[0] + q * (_COSINE[1] + q * (_COSINE[2] + q * c))
        pair[0, i], pair[1, i] = c * c - s * s, (c + c) * s
    return pair


@kernel
def fill_powers(
    time: Floats,
    signal: Floats,
    lowest: float,
    step: float,
    cells: Floats,
    transform: Floats,
    plan: tuple[int, int],
    power: Floats,
) -> None:
    """One long transform would outgrow the cache, so short ones take a band each, which is first turned to zero.

    Each point is shared between its two nearest cells. That damps a frequency by sinc², and lets others leak into it
    towards the transform's ends, so only its middle two thirds are used.
    """
    n, length = len(time), len(cells) // 2
    half, norm = length // 3, 1e-300
    for i in range(n):
        norm += signal[i] ** 2
    turned, turn = sinusoid(time, -lowest - half * step), sinusoid(time, -2 * half * step)
    place, beyond, undo = np.empty(n, np.uint32), np.empty(n, np.float32), np.empty(2 * half, np.float32)
    for i in range(n):
        cell, size = (time[i] - time[0]) * step * length, np.float32(signal[i] / np.sqrt(norm))
        place[i], beyond[i] = 2 * min(int(cell), length - 2), cell - int(cell)
        turned[0, i], turned[1, i] = turned[0, i] * size, turned[1, i] * size
    for k in range(2 * half):
        x = (np.pi * (k - half) / length) ** 2
        undo[k] = 1 + x * (2 / 3 + x * 0.32)
    for start in range(0, len(power), 2 * half):
        for j in range(len(cells)):
            cells[j] = 0
        for i in range(n):
            at, x, y = np.uint64(place[i]), turned[0, i] * beyond[i], turned[1, i] * beyond[i]
            cells[at] += turned[0, i] - x
            cells[at + np.uint64(1)] += turned[1, i] - y
            cells[at + np.uint64(2)] += x
            cells[at + np.uint64(3)] += y
        execute(plan)
        _square(transform[2 * (length - half) :], undo, power[start : start + half])
        _square(transform, undo[half:], power[start + half : start + 2 * half])
        for i in range(n):
            x, y = turned[0, i], turned[1, i]
            turned[0, i], turned[1, i] = x * turn[0, i] - y * turn[1, i], x * turn[1, i] + y * turn[0, i]


@kernel
def _square(pairs: Floats, factors: Floats, power: Floats) -> None:
    for k in range(len(power)):
        power[k] = (pairs[2 * k] ** 2 + pairs[2 * k + 1] ** 2) * factors[k]


@kernel
def _add_odd_harmonics(power: Floats, stage: int, total: Floats) -> None:
    """Double the harmonics in `total`, to `2**stage`. `total[i]` is the sum whose highest harmonic is `power[i]`."""
    shift, half = np.uint64(stage), np.uint64((1 << stage) // 2)
    for harmonic in range(1, 1 << stage, 2):
        place = half
        for i in range(len(total)):
            total[i] += power[place >> shift]
            place += np.uint64(harmonic)


@kernel
def highest_places(values: Floats, start: int, end: int, count: int, least: float) -> Floats:
    """The interpolated indices of up to `count` local maxima, the highest first."""
    heights, places, found = np.full(count, least, np.float32), np.empty(count), 0
    for block in range(start, end, 64):
        some, lowest, any_higher = values[block : min(block + 64, end)], heights[-1], False
        for i in range(len(some)):
            any_higher |= some[i] > lowest
        for i in range(block, block + len(some) * any_higher):
            here = values[i]
            if here > heights[-1] and here > values[i - 1] and here >= values[i + 1]:
                slot, found = count - 1, found + 1
                while slot and heights[slot - 1] < here:
                    heights[slot], places[slot] = heights[slot - 1], places[slot - 1]
                    slot -= 1
                rise, fall = here - values[i - 1], here - values[i + 1]
                heights[slot], places[slot] = here, i + (rise - fall) / (2 * (rise + fall))
    return places[: min(found, count)]


@kernel
def climb(time: Floats, signal: Floats, weight: Floats, frequencies: Floats, step: float) -> Floats:
    """Move each of `frequencies` to the top of its peak, within about `step`. Returns the χ² of a sinusoid there.

    `signal` is each residual times its `weight`. The sums are exact, so peaks and their aliases can be compared.
    """
    gains = np.empty(len(frequencies))
    for k in range(len(frequencies)):
        frequency, reach = frequencies[k], step
        here = _gain(time, signal, weight, frequency)
        for _ in range(2):
            below = _gain(time, signal, weight, frequency - reach)
            above = _gain(time, signal, weight, frequency + reach)
            move = 0.5 * (above - below) / max(2 * here - below - above, 1e-30)
            frequency += reach * min(max(move, -1.5), 1.5)
            here, reach = _gain(time, signal, weight, frequency), reach / 3
        frequencies[k], gains[k] = frequency, here
    return gains


@kernel
def _gain(time: Floats, signal: Floats, weight: Floats, frequency: float) -> float:
    pair = sinusoid(time, frequency)
    yc = ys = cc = cs = total = 0.0
    for i in range(len(time)):
        cos, sin = pair[0, i], pair[1, i]
        yc, ys, total = yc + signal[i] * cos, ys + signal[i] * sin, total + weight[i]
        cc, cs = cc + weight[i] * cos * cos, cs + weight[i] * cos * sin
    a, b = cc + 0.005 * total, 1.005 * total - cc
    return (b * yc * yc - 2 * cs * yc * ys + a * ys * ys) / (a * b - cs * cs + 1e-300)
