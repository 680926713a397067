"""The wave of a star, which is a periodic cubic spline in phase."""

from typing import NamedTuple

import numpy as np

from streamer.curve import Floats, Ints
from streamer.method.compiled import kernel
from streamer.method.fit.algebra import cross, factorize, spline_equations


class Knots(NamedTuple):
    """The spline has `size` knots, which are evenly spaced in phase, but for those that crowd into eclipses.

    Each row of `crowds` is a centre and a half-width in cycles, and the number of knots between them. `roughness` is
    the second difference of the coefficients that is expected, in magnitudes.
    """

    size: int
    crowds: Floats
    roughness: float


def wave_at(knots: Knots, coefficients: Floats, phase: Floats) -> Floats:
    """The spline at these phases, in cycles."""
    n = len(phase)
    evaluate(
        phase, knots.crowds, coefficients, np.empty(n, np.int64), np.empty(4 * n), wave := np.empty(n), np.empty(n)
    )
    return wave


@kernel
def misfits(time: Floats, level: Floats, weight: Floats, frequencies: Floats, count: int) -> Floats:
    """The share of the variance of `level` that a wave of `count` even knots leaves at each frequency."""
    n, left, total = len(time), np.empty(len(frequencies)), 1e-30
    for i in range(n):
        total += weight[i] * level[i] ** 2
    phase, place, basis = np.empty(n), np.empty(n, np.int64), np.empty(4 * n)
    factor, pull = np.empty((count, count)), np.empty(count)
    for trial in range(len(frequencies)):
        for i in range(n):
            phase[i] = time[i] * frequencies[trial] * count
        left[trial] = max(1 - fit_evenly(phase, level, weight, 0.5, place, basis, factor, pull) / total, 1e-6)
    return left


@kernel
def fit_evenly(
    knot: Floats,
    light: Floats,
    weight: Floats,
    stiffness: float,
    place: Ints,
    basis: Floats,
    factor: Floats,
    pull: Floats,
) -> float:
    """One linear step for even knots, which fills the last four. Returns the χ² that it saves. See `_locate`."""
    count = len(pull)
    _locate(knot, count, place, basis)
    spline_equations(weight, place, basis, count, factor)
    cross(light, weight, place, basis, count, factor[:0], pull)
    stiffen(factor, pull, np.zeros(count), stiffness)
    return factorize(factor, pull, 0)


@kernel
def evaluate(
    phase: Floats, crowds: Floats, values: Floats, place: Ints, basis: Floats, wave: Floats, slope: Floats
) -> None:
    """Fill the last four. The knots are even in a stretched phase; at first `wave` holds that and `slope` its rate."""
    n, count = len(phase), len(values)
    for i in range(n):
        wave[i], slope[i] = count * (phase[i] - np.floor(phase[i])), count
    for crowd in range(len(crowds)):
        centre, reach, knots = crowds[crowd, 0], crowds[crowd, 1], crowds[crowd, 2]
        for i in range(n):
            apart = phase[i] - centre - np.rint(phase[i] - centre)
            x = min(max(apart / reach, -1.0), 1.0)
            wave[i] += knots * (x * (0.75 - 0.25 * x * x) - apart)
            slope[i] += knots * (0.75 * (1 - x * x) / reach - 1)
    _locate(wave, count, place, basis)
    cubics = np.empty((count, 4))  # from each knot to the next
    for k in range(count):
        a, b, c, d = values[k], values[k + 1 - count], values[k + 2 - count], values[k + 3 - count]
        cubics[k, 0], cubics[k, 1] = (a + 4 * b + c) / 6, (c - a) / 2
        cubics[k, 2], cubics[k, 3] = (a + c) / 2 - b, (d - a) / 6 + (b - c) / 2
    for i in range(n):
        at, x = np.uint64(place[i]), wave[i]
        wave[i] = cubics[at, 0] + x * (cubics[at, 1] + x * (cubics[at, 2] + x * cubics[at, 3]))
        slope[i] *= cubics[at, 1] + x * (2 * cubics[at, 2] + 3 * x * cubics[at, 3])


@kernel
def _locate(knot: Floats, count: int, place: Ints, basis: Floats) -> None:
    """Fill the last two from each point's phase in units of knots, of which only the fraction is left in `knot`."""
    for i in range(len(knot)):
        around = knot[i] - count * np.floor(knot[i] / count)
        place[i] = first = min(max(int(np.int32(around)), 0), count - 1)
        knot[i] = x = around - first
        y = 1 - x
        basis[np.uint64(4 * i)], basis[np.uint64(4 * i + 1)] = y * y * y / 6, 2 / 3 - x * x * (1 - x / 2)
        basis[np.uint64(4 * i + 2)], basis[np.uint64(4 * i + 3)] = 2 / 3 - y * y * (1 - y / 2), x * x * x / 6


@kernel
def stiffen(matrix: Floats, pull: Floats, wave: Floats, stiffness: float) -> float:
    """Add the prior on the wave's second differences, which bridges gaps in phase. Returns its cost."""
    cost, far, before = 0.0, len(wave) - 2, len(wave) - 1
    for k in range(len(wave)):
        bend = wave[k] - 2 * wave[before] + wave[far]
        cost += stiffness * bend * bend
        pull[k] -= stiffness * bend
        pull[before] += 2 * stiffness * bend
        pull[far] -= stiffness * bend
        matrix[k, k] += 6 * stiffness
        matrix[max(k, before), min(k, before)] -= 4 * stiffness
        matrix[max(k, far), min(k, far)] += stiffness
        far, before = before, k
    return cost
