"""The one solver: Gauss and Newton's method on the model of a star, under Student's t.

The wave is a periodic cubic spline. Every other term is a column with a role: it adds to the star's level in
magnitudes, to its size as a fraction, or to its phase in cycles. Each point meets only four of the spline's
coefficients, so a step costs little more than reading the columns.
"""

from typing import Any, NamedTuple

import numpy as np

from streamer.curve import Floats, Ints
from streamer.method.compiled import kernel

LEVEL, SIZE, PHASE = range(3)
FREEDOM = 4.0  # of Student's t

_BAND_PRIOR = 3.0  # a band's noise leans on that of the others as if these were so many of its own points
_TRUEST = 0.004  # of the roughness: no spline follows a star more closely, however small its errors
_SETTLED = 0.25  # a step that would lower the cost by less is not taken
_OVERSHOOT = 1.25  # reweighted least squares falls short of Newton's step by about this factor


class Knots(NamedTuple):
    """The spline has `size` knots, which are evenly spaced in phase, but for those that crowd into eclipses.

    Each row of `crowds` is a centre and a half-width in cycles, and the number of knots between them. `roughness` is
    the second difference of the coefficients that is expected, in magnitudes.
    """

    size: int
    crowds: Floats
    roughness: float


class Problem(NamedTuple):
    """What is to be fitted. `columns` is (terms, points), and `roles` and `priors` have a value a term."""

    cycles: Floats
    mag: Floats
    variance: Floats  # of the noise, up to a factor for each band
    share: Floats  # how much of an independent measurement each point is
    band: Ints
    anchor: Floats  # the wave's mean under these weights is zero, so a change of size leaves that level alone
    columns: Floats
    roles: Ints
    priors: Floats  # standard deviations


class Solution(NamedTuple):
    """`values` holds the spline's coefficients and then those of the columns."""

    values: Floats
    scale: Floats  # each band's factor on the variance
    sums: Floats  # (3, points): the level, the size and the phase
    response: Floats  # (3, points): how each point moves with those three; that to the size is the wave itself
    residual: Floats
    weight: Floats  # the inverse variance, times the share, and less for an outlier
    place: Ints  # the first of the four coefficients that each point meets,
    basis: Floats  # (4, points): and how it moves with them
    design: Floats  # (terms, points): each column times its response
    factor: Floats  # Cholesky's, of the normal matrix, with the reciprocals on its diagonal
    pull: Floats  # the gradient that is left, divided by that factor


def solve(problem: Problem, knots: Knots, values: Floats, scale: Floats, rounds: int) -> tuple[float, Solution]:
    """Improve on `values` and `scale`. Returns minus twice the log likelihood, with the wave integrated out.

    If the wave's values are all zero, the first round fits only the wave and the level.
    """
    n, size, rows = len(problem.mag), len(values), np.empty((12 + len(problem.roles), len(problem.mag)))
    per_point = rows[:3], rows[3:6], rows[6], rows[7], np.empty(n, np.int64), rows[8:12], rows[12:]
    solution = Solution(values.copy(), scale.copy(), *per_point, np.empty((size, size)), np.empty(size))
    arguments: tuple[Any, ...] = *problem, *knots, *solution, rounds
    return _solve(*arguments), solution


def score(solution: Solution, design: Floats, priors: Floats) -> tuple[Floats, Floats]:
    """The score test of more terms, whose columns times their responses are `design`.

    Returns the cost that the first one, two and so on would save, and the step in each if all were added.
    """
    gains, steps = np.empty((2, len(design)))
    _score(*solution[4:], design, priors, gains, steps)
    return gains, steps


def covariance(solution: Solution, start: int, count: int) -> Floats:
    """Of so many values from `start` on."""
    rows = np.eye(count, len(solution.values), start)
    for row in rows:
        _forward_substitute(solution.factor, row)
    return rows @ rows.T


def wave_at(knots: Knots, coefficients: Floats, phase: Floats) -> Floats:
    """The spline at these phases, in cycles."""
    rows = np.empty((6, len(phase)))
    evaluate_spline(
        phase, knots.size, knots.crowds, coefficients, np.empty(len(phase), np.int64), rows[:4], rows[4], rows[5]
    )
    return rows[4]


@kernel
def misfits(time: Floats, level: Floats, weight: Floats, frequencies: Floats, count: int) -> Floats:
    """The share of the variance of `level` that a wave of `count` even knots leaves at each frequency."""
    n, left, total = len(time), np.empty(len(frequencies)), 1e-30
    for i in range(n):
        total += weight[i] * level[i] ** 2
    place, basis, rows, none = np.empty(n, np.int64), np.empty((4, n)), np.empty((3, n)), np.empty((0, n))
    factor, pull, flat, crowds = np.empty((count, count)), np.empty(count), np.zeros(count), np.empty((0, 3))
    for trial in range(len(frequencies)):
        for i in range(n):
            rows[0, i] = time[i] * frequencies[trial]
        evaluate_spline(rows[0], count, crowds, flat, place, basis, rows[1], rows[2])
        normal_equations(level, weight, place, basis, none, factor, pull)
        stiffen(factor, pull, flat, 0.5)
        left[trial] = max(1 - factorize(factor, pull) / total, 1e-6)
    return left


@kernel
def _solve(
    cycles: Floats,
    mag: Floats,
    variance: Floats,
    share: Floats,
    band: Ints,
    anchor: Floats,
    columns: Floats,
    roles: Ints,
    priors: Floats,
    count: int,
    crowds: Floats,
    roughness: float,
    values: Floats,
    scale: Floats,
    sums: Floats,
    response: Floats,
    residual: Floats,
    weight: Floats,
    place: Ints,
    basis: Floats,
    design: Floats,
    factor: Floats,
    pull: Floats,
    rounds: int,
) -> float:
    n, wave, step, last, cost = len(mag), values[:count], np.zeros(len(values)), np.inf, 0.0
    for turn in range(rounds):
        afresh = turn == 0 and wave[0] == 0
        for i in range(n):
            sums[LEVEL, i], sums[SIZE, i], sums[PHASE, i] = 0.0, 1.0, cycles[i]
        for j in range(len(roles)):
            total, column, value = sums[roles[j]], columns[j], values[count + j]
            for i in range(n):
                total[i] += value * column[i]
        evaluate_spline(sums[PHASE], count, crowds, wave, place, basis, response[SIZE], response[PHASE])
        for i in range(n):
            residual[i] = mag[i] - sums[LEVEL, i] - sums[SIZE, i] * response[SIZE, i]
            response[LEVEL, i], response[PHASE, i] = 1.0, response[PHASE, i] * sums[SIZE, i]
        cost = _weigh(residual, variance, share, band, (roughness * (0.5 if afresh else _TRUEST)) ** 2, scale, weight)
        for k in range(4):
            for i in range(n):
                basis[k, i] *= sums[SIZE, i]
        for j in range(len(roles)):
            moves, column, row = response[roles[j]], columns[j], design[j]
            for i in range(n):
                row[i] = moves[i] * column[i]
        normal_equations(residual, weight, place, basis, design, factor, pull)
        cost += stiffen(factor, pull, wave, roughness**-2 * (0.05 if afresh else 1.0))
        _hold(anchor, place, basis, wave, 1000 / roughness, factor, pull)
        for j in range(count, len(values)):
            precision = priors[j - count] ** -2
            factor[j, j] += precision
            pull[j] -= precision * values[j] * (not afresh)
            cost += precision * values[j] ** 2
        promised = factorize(factor, pull)
        if turn == rounds - 1 or (promised < _SETTLED and turn > 0):
            break
        if cost > last + 1:  # the phase is not linear, so a step can go too far
            for j in range(len(values)):
                step[j] /= 2
                values[j] -= step[j]
            continue
        last = np.inf if afresh else cost
        back_substitute(factor, pull, step)
        for j in range(len(values)):
            step[j] *= _OVERSHOOT if turn > 1 else 1.0
            values[j] += step[j]
    for k in range(count):
        cost -= 2 * np.log(factor[k, k] / roughness)
    return cost - 3 * np.log(count)


@kernel
def evaluate_spline(
    phase: Floats, count: int, crowds: Floats, values: Floats, place: Ints, basis: Floats, wave: Floats, slope: Floats
) -> None:
    """Fill the last four. The knots are even in a stretched phase; `wave` holds it and `slope` its rate."""
    n = len(phase)
    for i in range(n):
        wave[i], slope[i] = count * (phase[i] - np.floor(phase[i])), count
    for crowd in range(len(crowds)):
        centre, reach, knots = crowds[crowd, 0], crowds[crowd, 1], crowds[crowd, 2]
        for i in range(n):
            apart = phase[i] - centre - np.rint(phase[i] - centre)
            x = min(max(apart / reach, -1.0), 1.0)
            wave[i] += knots * (x * (0.75 - 0.25 * x * x) - apart)
            slope[i] += knots * (0.75 * (1 - x * x) / reach - 1)
    for i in range(n):
        stretched = wave[i] - count * np.floor(wave[i] / count)
        place[i] = min(max(int(stretched), 0), count - 1)
        wave[i] = x = stretched - place[i]
        y = 1 - x
        basis[0, i], basis[1, i] = y * y * y / 6, 2 / 3 - x * x * (1 - x / 2)
        basis[2, i], basis[3, i] = 2 / 3 - y * y * (1 - y / 2), x * x * x / 6
    ring = np.empty(count + 3)
    for k in range(count + 3):
        ring[k] = values[k - count * (k >= count)]
    for i in range(n):
        at, x = np.uint64(place[i]), wave[i]
        a, b, c, d = ring[at], ring[at + np.uint64(1)], ring[at + np.uint64(2)], ring[at + np.uint64(3)]
        wave[i] = a * basis[0, i] + b * basis[1, i] + c * basis[2, i] + d * basis[3, i]
        slope[i] *= ((b - a) * (1 - x) ** 2 + (d - c) * x * x) / 2 + (c - b) * (0.5 + x * (1 - x))


@kernel
def _weigh(
    residual: Floats, variance: Floats, share: Floats, band: Ints, floor: float, scale: Floats, weight: Floats
) -> float:
    """Move each band's `scale` towards its likeliest, fill `weight`, and return minus twice the log likelihood."""
    n, sums = len(residual), np.empty((2, len(scale)))
    for _ in range(2):
        squares = counted = 0.0
        for b in range(len(scale)):
            own_squares = own_count = 0.0
            for i in range(n):
                square = (residual[i] ** 2 + floor) / variance[i]
                trust = share[i] * (band[i] == b) * (FREEDOM + 1) / (FREEDOM + square / scale[b])
                own_squares, own_count = own_squares + trust * square, own_count + trust
            sums[0, b], sums[1, b] = own_squares, own_count
            squares, counted = squares + own_count * np.log(own_squares / own_count), counted + own_count
        for b in range(len(scale)):
            scale[b] = (sums[0, b] + _BAND_PRIOR * np.exp(squares / counted)) / (sums[1, b] + _BAND_PRIOR)
    cost = 0.0
    for i in range(n):
        noise = scale[np.uint64(band[i])] * variance[i]
        stray = 1 + (residual[i] ** 2 + floor) / (FREEDOM * noise)
        weight[i] = share[i] * (1 + 1 / FREEDOM) / (stray * noise)
        cost += share[i] * np.log(noise * stray ** int(FREEDOM + 1))
    return cost


@kernel
def _scatter(values: Floats, place: Ints, basis: Floats, total: Floats) -> None:
    """Fill `total` with the sum of `values` under each of the spline's basis functions."""
    count = len(total)
    ring = np.zeros((count, 4))
    for i in range(len(values)):
        at = np.uint64(place[i])
        for k in range(4):
            ring[at, k] += values[i] * basis[k, i]
    for k in range(count):
        total[k] = ring[k, 0] + ring[k - 1, 1] + ring[k - 2, 2] + ring[k - 3, 3]


@kernel
def _cross(column: Floats, weight: Floats, place: Ints, basis: Floats, design: Floats, row: Floats) -> None:
    """Fill `row` with the weighted products of `column` with the spline's functions, and then with `design`."""
    count, weighted = len(row) - len(design), np.empty(len(column))
    for i in range(len(column)):
        weighted[i] = weight[i] * column[i]
    if count:
        _scatter(weighted, place, basis, row[:count])
    for j in range(len(design)):
        total, other = 0.0, design[j]
        for i in range(len(column)):
            total += weighted[i] * other[i]
        row[count + j] = total


@kernel
def normal_equations(
    residual: Floats, weight: Floats, place: Ints, basis: Floats, design: Floats, matrix: Floats, pull: Floats
) -> None:
    """Fill `pull` and the lower triangle of `matrix`."""
    count = len(pull) - len(design)
    blocks = np.zeros((count, 4, 4))
    for i in range(len(weight)):
        at = np.uint64(place[i])
        for j in range(4):
            weighted = weight[i] * basis[j, i]
            for k in range(4):
                blocks[at, j, k] += weighted * basis[k, i]
    for j in range(count):
        for k in range(count):
            matrix[j, k] = 0.0
    for first in range(count):
        for j in range(first, first + 4):
            for k in range(first, first + 4):
                matrix[j - count * (j >= count), k - count * (k >= count)] += blocks[first, j - first, k - first]
    for j in range(len(design)):
        _cross(design[j], weight, place, basis, design[: j + 1], matrix[count + j, : count + j + 1])
    _cross(residual, weight, place, basis, design, pull)


@kernel
def stiffen(matrix: Floats, pull: Floats, wave: Floats, stiffness: float) -> float:
    """Add the prior on the wave's second differences, which bridges gaps in phase. Returns its cost."""
    cost = 0.0
    for k in range(len(wave)):
        before, far = (k - 1) % len(wave), (k - 2) % len(wave)
        bend = wave[k] - 2 * wave[before] + wave[far]
        cost += stiffness * bend**2
        pull[k] -= stiffness * bend
        pull[before] += 2 * stiffness * bend
        pull[far] -= stiffness * bend
        matrix[k, k] += 6 * stiffness
        matrix[max(k, before), min(k, before)] -= 4 * stiffness
        matrix[max(k, far), min(k, far)] += stiffness
    return cost


@kernel
def _hold(
    anchor: Floats, place: Ints, basis: Floats, wave: Floats, firmness: float, matrix: Floats, pull: Floats
) -> None:
    """Add the constraint that the wave's mean under `anchor` is zero."""
    row, mean = np.empty(len(wave)), 0.0
    _scatter(anchor, place, basis, row)
    for k in range(len(wave)):
        row[k] *= firmness
        mean += row[k] * wave[k]
    for j in range(len(wave)):
        pull[j] -= row[j] * mean
        for k in range(j + 1):
            matrix[j, k] += row[j] * row[k]


@kernel
def _forward_substitute(factor: Floats, vector: Floats) -> None:
    for row in range(len(vector)):
        rest, own = vector[row], factor[row]
        for k in range(row):
            rest -= own[k] * vector[k]
        vector[row] = rest * own[row]


@kernel
def back_substitute(factor: Floats, vector: Floats, solved: Floats) -> None:
    for row in range(len(vector)):
        solved[row] = vector[row]
    for row in range(len(vector) - 1, -1, -1):
        solved[row] *= factor[row, row]
        for k in range(row):
            solved[k] -= factor[row, k] * solved[row]


@kernel
def factorize(matrix: Floats, pull: Floats) -> float:
    """Make `matrix` its own Cholesky factor, and divide `pull` by that. Returns the cost that a full step saves."""
    for row in range(len(pull)):
        own = matrix[row]
        _forward_substitute(matrix, own[:row])
        rest = own[row]
        for k in range(row):
            rest -= own[k] ** 2
        own[row] = 1 / np.sqrt(max(rest, 1e-12 * own[row] + 1e-300))
    _forward_substitute(matrix, pull)
    saved = 0.0
    for row in range(len(pull)):
        saved += pull[row] ** 2
    return saved


@kernel
def _score(
    residual: Floats,
    weight: Floats,
    place: Ints,
    basis: Floats,
    design: Floats,
    factor: Floats,
    pull: Floats,
    more: Floats,
    priors: Floats,
    gains: Floats,
    steps: Floats,
) -> None:
    """The new terms count only for what the fitted ones could not have taken up."""
    terms = len(more)
    shared, matrix, own_pull = np.empty((terms, len(pull))), np.empty((terms, terms)), np.empty(terms)
    _cross(residual, weight, place, basis, more, own_pull)
    for j in range(terms):
        _cross(more[j], weight, place, basis, design, shared[j])
        _forward_substitute(factor, shared[j])
        _cross(more[j], weight, place, basis, more[: j + 1], matrix[j, : j + 1])
        matrix[j, j] += priors[j] ** -2
        for k in range(j + 1):
            overlap = 0.0
            for i in range(len(pull)):
                overlap += shared[j, i] * shared[k, i]
            matrix[j, k] -= overlap
        for i in range(len(pull)):
            own_pull[j] -= shared[j, i] * pull[i]
    factorize(matrix, own_pull)
    back_substitute(matrix, own_pull, steps)
    for j in range(terms):
        gains[j] = own_pull[j] ** 2 + (gains[j - 1] if j else 0.0)
