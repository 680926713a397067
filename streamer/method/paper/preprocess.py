"""Cleaned points to profiles: smooth, universally phased curves on one grid."""

from dataclasses import dataclass, field

import numpy as np

from streamer.curve import Bools, Floats, Ints
from streamer.method.compiled import kernel
from streamer.method.paper.instruments import levelled
from streamer.method.paper.phasing import phase_zero
from streamer.method.paper.smoothing import GRID, convolve, resample, savitzky_golay
from streamer.method.points import Points, fold, sort_phases

_FLAT = 1e-6  # magnitudes: the rounding of a single-precision magnitude
_BELOW_ONE = np.float32(1 - 2**-24)


@dataclass(frozen=True, slots=True)
class Profiles:
    """One row per curve. In magnitudes, a curve is `mean_mag + spread * shape`, with minimum light at column 0."""

    shape: Floats  # (curves, GRID) float32, of mean 0 and variance 1; larger is fainter
    error: Floats  # (curves, GRID) float32, in the units of `shape`
    mean_mag: Floats
    spread: Floats  # the standard deviation of the smooth curve, in magnitudes; 0 for a constant curve
    phase: Floats  # the universal phase of each point, laid out as in `Points`, float32
    order: Ints  # laid out likewise: a curve's points, counted from its first, in their order around the circle
    mag: Floats = field(default_factory=lambda: np.empty(0, np.float32))  # likewise, with instruments at one zero point

    @property
    def constant(self) -> Bools:
        return self.spread == 0


def preprocess(points: Points, box_width: float = 0.01, smoothing_window: int = 11) -> Profiles:
    """Fold, average, interpolate, smooth and phase each curve. `box_width` is a share of the period."""
    curves, size = len(points), len(points.time)
    shape, error = np.empty((curves, GRID), np.float32), np.empty((curves, GRID), np.float32)
    level, phase, order = np.empty((2, curves)), np.empty(size, np.float32), np.empty(size, np.int32)
    taps, cycle = savitzky_golay(smoothing_window), points.cycle
    mag = levelled(points)
    _profile_all(
        points.offsets, points.time, mag, points.err, cycle, box_width, taps, shape, error, level, phase, order
    )
    return Profiles(shape, error, level[0], level[1], phase, order, mag)


@kernel
def _profile_all(
    offsets: Ints,
    time: Floats,
    mag: Floats,
    err: Floats,
    cycle: Floats,
    box: float,
    taps: Floats,
    shape: Floats,
    error: Floats,
    level: Floats,
    phase: Floats,
    order: Ints,
) -> None:
    value, variance = np.empty(GRID, np.float32), np.empty(GRID, np.float32)
    squared_taps = taps * taps
    for curve in range(len(cycle)):
        start, end = offsets[curve], offsets[curve + 1]
        sorted_points = _fold_and_sort(
            time[start:end], mag[start:end], err[start:end], cycle[curve], phase[start:end], order[start:end]
        )
        resample(sorted_points[0], sorted_points[1], sorted_points[2], box, value, variance)
        convolve(value, taps)
        convolve(variance, squared_taps)
        mean, spread = _standardize(value, variance)
        level[0, curve], level[1, curve] = mag[start] + mean, spread
        zero = phase_zero(value) if spread else 0
        _roll(value, zero, shape[curve])
        _roll(variance, zero, error[curve])
        _shift(phase[start:end], np.float32(zero / GRID))


@kernel
def _fold_and_sort(time: Floats, mag: Floats, err: Floats, cycle: float, phase: Floats, order: Ints) -> Floats:
    """Rows of phase, magnitude less the first one, and weight, in order of phase; `phase` and `order` are filled.

    Phase starts at the point after the widest gap. The grid then hangs on the data, and the epoch cannot show.
    """
    n = len(time)
    folded, by_phase = np.empty(n), np.empty(n, np.int32)
    fold(time, cycle, folded)
    sort_phases(folded, by_phase)
    first, widest, previous = 0, 0.0, folded[by_phase[n - 1]] - 1
    for i in range(n):
        here = folded[np.uint32(by_phase[i])]
        if here - previous > widest:
            first, widest = i, here - previous
        previous = here
    _roll(by_phase, first, order)
    origin = folded[order[0]]
    for i in range(n):
        turn = folded[i] - origin
        phase[i] = min(np.float32(turn + (turn < 0)), _BELOW_ONE)
    rows = np.empty((3, n), np.float32)
    for i in range(n):
        point = np.uint32(order[i])
        rows[0, i], rows[1, i], rows[2, i] = phase[point], mag[point] - mag[0], err[point]
    for i in range(n):
        rows[2, i] = np.float32(1) / rows[2, i] ** 2
    return rows


@kernel
def _standardize(value: Floats, variance: Floats) -> tuple[float, float]:
    """Scale to mean 0 and variance 1, turn `variance` into the error on that scale, and return what was taken out."""
    mean = power = np.float32(0)
    for node in range(GRID):
        mean += value[node]
    mean /= np.float32(GRID)
    for node in range(GRID):
        power += (value[node] - mean) ** 2
    spread = np.float32(np.sqrt(power / GRID))
    varies = spread > _FLAT * (1 + abs(mean))
    scale = np.float32(1 / spread if varies else 0)
    for node in range(GRID):
        value[node] = (value[node] - mean) * scale
        variance[node] = np.sqrt(variance[node]) * scale
    return float(mean), float(spread) if varies else 0.0


@kernel
def _roll(source: Floats | Ints, first: int, target: Floats | Ints) -> None:
    rest = source[first:]
    wrapped = target[len(rest) :]
    for i in range(len(rest)):
        target[i] = rest[i]
    for i in range(first):
        wrapped[i] = source[i]


@kernel
def _shift(phase: Floats, zero: np.float32) -> None:
    for i in range(len(phase)):
        turn = phase[i] - zero
        phase[i] = min(turn + np.float32(turn < 0), _BELOW_ONE)
