"""The one solver: Gauss and Newton's method on the model of a star, under Student's t.

The wave is a periodic cubic spline. Every other term is a column with a role: it adds to the star's level in
magnitudes, to its size as a fraction, or to its phase in cycles.
"""

from typing import Any, NamedTuple

import numpy as np

from streamer.curve import Floats, Ints
from streamer.method.compiled import kernel
from streamer.method.fit.algebra import back_substitute, cross, factorize, invert, scatter, spline_equations
from streamer.method.fit.spline import Knots, evaluate, stiffen

LEVEL, SIZE, PHASE = range(3)
FREEDOM = 4.0  # of Student's t

_BAND_PRIOR = 3.0  # a band's noise leans on that of the others as if these were so many of its own points
_TRUEST = 0.004  # of the roughness: no spline follows a star more closely, however small its errors
_SETTLED = 0.25  # a step that would lower the cost by less is not taken
_OVERSHOOT = 1.25  # reweighted least squares falls short of Newton's step by about this factor
_ROOT_OF_HALF = int(np.float64(0.5**0.5).view(np.int64))  # its bits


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
    basis: Floats  # and how it moves with each of them
    design: Floats  # (terms, points): each column times its response
    factor: Floats  # Cholesky's, of the normal matrix, with the reciprocals on its diagonal
    pull: Floats  # the gradient that is left, divided by that factor


def solve(problem: Problem, knots: Knots, values: Floats, scale: Floats, rounds: int) -> tuple[float, Solution]:
    """Improve on `values` and `scale`. Returns minus twice the log likelihood, with the wave integrated out.

    If the wave's values are all zero, the first round fits only the wave and the level.
    """
    n, size = len(problem.mag), len(values)
    per_point = np.empty((3, n)), np.empty((3, n)), np.empty(n), np.empty(n), np.empty(n, np.int64), np.empty(4 * n)
    equations = np.empty((size - knots.size, n)), np.empty((size, size)), np.empty(size)
    solution = Solution(values.copy(), scale.copy(), *per_point, *equations)
    arguments: tuple[Any, ...] = *problem, *knots, *solution, rounds
    return _solve(*arguments), solution


class Score(NamedTuple):
    """The score test of more columns: what the fit would gain by them, to first order."""

    gains: Floats  # the cost that the first one, two and so on would save
    steps: Floats  # the value of each, if all were added
    last_error: float  # the standard error of the last of those


def score(solution: Solution, columns: Floats, roles: Ints, priors: Floats) -> Score:
    gains, steps = np.empty(len(columns)), np.empty(len(columns))
    return Score(gains, steps, _score(*solution[3:], columns, roles, priors, gains, steps))


def covariance(solution: Solution, start: int, count: int) -> Floats:
    """Of so many values from `start` on."""
    rows = np.zeros((count, len(solution.values)))
    invert(solution.factor, start, rows)
    return rows @ rows.T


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
        evaluate(sums[PHASE], crowds, wave, place, basis, response[SIZE], response[PHASE])
        for i in range(n):
            residual[i] = mag[i] - sums[LEVEL, i] - sums[SIZE, i] * response[SIZE, i]
            response[LEVEL, i], response[PHASE, i] = 1.0, response[PHASE, i] * sums[SIZE, i]
        cost = _weigh(residual, variance, share, band, (roughness * (0.5 if afresh else _TRUEST)) ** 2, scale, weight)
        for i in range(n):
            for k in range(4):
                basis[np.uint64(4 * i + k)] *= sums[SIZE, i]
        spline_equations(weight, place, basis, count, factor)
        _add_columns(columns, roles, priors, response, residual, weight, place, basis, design, factor, pull)
        cost += stiffen(factor, pull, wave, roughness**-2 * (0.05 if afresh else 1.0))
        _hold(anchor, place, basis, wave, 1000 / roughness, factor, pull)
        for j in range(count, len(values)):
            restraint = values[j] / priors[j - count] ** 2
            pull[j] -= restraint * (not afresh)
            cost += restraint * values[j]
        promised = factorize(factor, pull, 0)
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
def _add_columns(
    columns: Floats,
    roles: Ints,
    priors: Floats,
    response: Floats,
    residual: Floats,
    weight: Floats,
    place: Ints,
    basis: Floats,
    design: Floats,
    matrix: Floats,
    pull: Floats,
) -> None:
    """Fill the last rows of `design` and of the normal `matrix`, one for each of `columns`; and all of `pull`."""
    count, first = len(pull) - len(design), len(design) - len(columns)
    for j in range(len(columns)):
        role, own = np.uint64(roles[j]), np.uint64(first + j)
        for i in range(len(weight)):
            design[own, i] = response[role, i] * columns[j, i]
        row = matrix[count + first + j]
        cross(design[own], weight, place, basis, count, design[: first + j + 1], row)
        row[count + first + j] += 1 / priors[j] ** 2
    cross(residual, weight, place, basis, count, design, pull)


@kernel
def logarithm(x: float) -> float:
    """To nine decimals. A loop that calls it vectorizes, and one that calls the library's does not."""
    bits = np.float64(x).view(np.int64)
    octaves = (bits - _ROOT_OF_HALF) >> 52
    rest = np.int64(bits - (octaves << 52)).view(np.float64)
    s = (rest - 1) / (rest + 1)
    q = s * s
    return np.int32(octaves) * 0.6931471805599453 + s * (2 + q * (2 / 3 + q * (2 / 5 + q * (2 / 7 + q * 2 / 9))))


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
    for i in range(n):
        weight[i] = scale[np.uint64(band[i])] * variance[i]
    cost = 0.0
    for i in range(n):
        noise = weight[i]
        stray = 1 + (residual[i] ** 2 + floor) / (FREEDOM * noise)
        weight[i] = share[i] * (1 + 1 / FREEDOM) / (stray * noise)
        cost += share[i] * logarithm(noise * stray ** int(FREEDOM + 1))
    return cost


@kernel
def _hold(
    anchor: Floats, place: Ints, basis: Floats, wave: Floats, firmness: float, matrix: Floats, pull: Floats
) -> None:
    """Add the constraint that the wave's mean under `anchor` is zero."""
    row, mean = np.empty(len(wave)), 0.0
    scatter(anchor, place, basis, len(wave), row)
    for k in range(len(wave)):
        row[k] *= firmness
        mean += row[k] * wave[k]
    for j in range(len(wave)):
        pull[j] -= row[j] * mean
        for k in range(j + 1):
            matrix[j, k] += row[j] * row[k]


@kernel
def _score(
    response: Floats,
    residual: Floats,
    weight: Floats,
    place: Ints,
    basis: Floats,
    design: Floats,
    factor: Floats,
    pull: Floats,
    columns: Floats,
    roles: Ints,
    priors: Floats,
    gains: Floats,
    steps: Floats,
) -> float:
    """Cholesky's factor is extended, so the new columns count only for what the fitted ones could not take up."""
    fitted, size = len(pull), len(pull) + len(columns)
    longer = np.empty((len(design) + len(columns), len(weight)))
    matrix, whole_pull, step = np.empty((size, size)), np.empty(size), np.empty(size)
    for j in range(len(design)):
        for i in range(len(weight)):
            longer[j, i] = design[j, i]
    _add_columns(columns, roles, priors, response, residual, weight, place, basis, longer, matrix, whole_pull)
    for j in range(fitted):
        whole_pull[j] = pull[j]
        for k in range(j + 1):
            matrix[j, k] = factor[j, k]
    factorize(matrix, whole_pull, fitted)
    back_substitute(matrix, whole_pull, step)
    saved = 0.0
    for j in range(len(columns)):
        saved += whole_pull[fitted + j] ** 2
        gains[j], steps[j] = saved, step[fitted + j]
    return matrix[-1, -1]
