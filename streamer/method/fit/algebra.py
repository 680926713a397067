"""Least squares on a spline and a few dense columns: the normal equations, and Cholesky's solution of them.

Each point meets only four of the spline's coefficients, from its `place` on, and `basis` has its four factors for them,
point after point. So the equations cost little more than reading the columns. Only their lower triangle is kept.
"""

import numpy as np

from streamer.curve import Floats, Ints
from streamer.method.compiled import kernel
from streamer.method.lanes import add_four


@kernel
def scatter(values: Floats, place: Ints, basis: Floats, count: int, total: Floats) -> None:
    """Fill `total` with the sum of `values` under each of the spline's `count` basis functions."""
    ring = np.zeros((count, 4))
    for i in range(len(values)):
        add_four(ring, 4 * place[i], basis, 4 * i, values[i])
    for k in range(count):
        total[k] = ring[k, 0] + ring[k - 1, 1] + ring[k - 2, 2] + ring[k - 3, 3]


@kernel
def spline_equations(weight: Floats, place: Ints, basis: Floats, count: int, matrix: Floats) -> None:
    """Fill the first `count` rows of `matrix`."""
    blocks = np.zeros((count, 16))
    for i in range(len(weight)):
        for j in range(4):
            add_four(blocks, 16 * place[i] + 4 * j, basis, 4 * i, weight[i] * basis[np.uint64(4 * i + j)])
    for j in range(count):
        for k in range(count):
            matrix[j, k] = 0.0
    for first in range(count):
        for cell in range(16):
            j, k = first + cell // 4, first + cell % 4
            matrix[j - count * (j >= count), k - count * (k >= count)] += blocks[first, cell]


@kernel
def cross(column: Floats, weight: Floats, place: Ints, basis: Floats, count: int, design: Floats, row: Floats) -> None:
    """Fill `row` with the weighted products of `column` with the spline's functions, and then with `design`'s rows."""
    weighted, last = np.empty(len(column)), len(design) - 1
    for i in range(len(column)):
        weighted[i] = weight[i] * column[i]
    scatter(weighted, place, basis, count, row)
    for j in range(0, len(design), 3):  # three at a time take hardly longer than one
        k, m = min(j + 1, last), min(j + 2, last)
        first = second = third = 0.0
        for i in range(len(column)):
            first += weighted[i] * design[j, i]
            second += weighted[i] * design[k, i]
            third += weighted[i] * design[m, i]
        row[count + j], row[count + k], row[count + m] = first, second, third


@kernel
def factorize(matrix: Floats, pull: Floats, start: int) -> float:
    """Make `matrix` its own Cholesky factor, and divide `pull` by that; the rows before `start` are done already.

    The factor has the reciprocals on its diagonal. Returns the cost that a full step in the new rows saves.
    """
    saved = 0.0
    for row in range(start, len(pull)):
        rest, left = matrix[row, row], pull[row]
        for j in range(row):
            value = matrix[row, j]
            for k in range(j):
                value -= matrix[row, k] * matrix[j, k]
            matrix[row, j] = value = value * matrix[j, j]
            rest, left = rest - value * value, left - value * pull[j]
        matrix[row, row] = 1 / np.sqrt(max(rest, 1e-12 * matrix[row, row] + 1e-300))
        pull[row] = left = left * matrix[row, row]
        saved += left * left
    return saved


@kernel
def back_substitute(factor: Floats, vector: Floats, solved: Floats) -> None:
    for row in range(len(vector)):
        solved[row] = vector[row]
    for row in range(len(vector) - 1, -1, -1):
        solved[row] = value = solved[row] * factor[row, row]
        for k in range(row):
            solved[k] -= factor[row, k] * value


@kernel
def invert(factor: Floats, start: int, columns: Floats) -> None:
    """Fill the rows of `columns`, which are zero, with the columns of the factor's inverse from `start` on."""
    for j in range(len(columns)):
        for row in range(start + j, len(factor)):
            rest = 1.0 * (row == start + j)
            for k in range(row):
                rest -= factor[row, k] * columns[j, k]
            columns[j, row] = rest * factor[row, row]
