"""What is measured once on each curve, from that curve alone. `columns` says what stands where.

Every message passes here, so one kernel takes a whole batch, and the wave is fitted in a single linear step of the
solver, to points whose lone spikes are pulled in.
"""

import numpy as np

from streamer.curve import Floats, Ints
from streamer.method.compiled import kernel
from streamer.method.fit.algebra import back_substitute
from streamer.method.fit.periodogram import transform_of
from streamer.method.fit.photometry import describe_bands
from streamer.method.fit.spline import evaluate, fit_evenly
from streamer.method.fit.star_fit import HARMONICS
from streamer.method.paper.preprocess import Profiles
from streamer.method.points import Points
from streamer.method.reference.score.columns import NAMED, WIDTH, Columns
from streamer.method.reference.score.refolding import alias_gain, cycle_contrast
from streamer.method.reference.score.residuals import (
    TINY,
    despiked,
    scatter_of,
    second_frequency,
    step_scatter,
    wandering,
)

__all__ = ["VERSION", "WIDTH", "measure"]
VERSION: int = 2

_KNOTS = 24
_STIFFNESS = 0.25  # of the wave of a curve that is all noise
_TRANSFORM = 1024  # points of each Fourier transform in the search for a second frequency
_RELATIVE = 0.1  # a median magnitude this near zero is relative, as from fluxes, and tells no brightness

# For the cosine and the sine of each harmonic in turn: how a spline's coefficients make it, and how much it bends them.
_ORDERS = np.arange(2, _KNOTS + 1) // 2
_ANGLES = 2 * np.pi * np.outer(np.arange(_KNOTS) - 1, _ORDERS) / _KNOTS - np.pi / 2 * (np.arange(_KNOTS - 1) % 2)
_TERMS = np.cos(_ANGLES) / np.linalg.norm(np.cos(_ANGLES), axis=0)
_SIZES = np.sqrt(2 / _KNOTS) * np.sinc(_ORDERS / _KNOTS) ** 4
_BENDS = (2 * np.sin(np.pi * _ORDERS / _KNOTS)) ** 4


def measure(points: Points, profiles: Profiles) -> Floats:
    """One row of `WIDTH` finite single-precision numbers for each curve."""
    table, shapes = np.zeros((NAMED, len(points)), np.float32), np.empty((len(points), 2 * HARMONICS), np.float32)
    out, has_period = Columns(*table), np.isfinite(points.period)
    out.log_period[:], out.log_points[:] = np.log(np.where(has_period, points.period, 1.0)), np.log(points.counts)
    out.has_period[:], out.timed[:], out.has_errors[:] = has_period, points.timed, points.has_errors
    per_point = points.time, points.mag, points.err, profiles.phase, profiles.order
    _measure_all(points.offsets, *per_point, 1 / points.cycle, transform_of(_TRANSFORM), out, shapes)
    return np.hstack([table.T, shapes])


@kernel
def _measure_all(
    offsets: Ints,
    time: Floats,
    mag: Floats,
    err: Floats,
    phase: Floats,
    order: Ints,
    frequency: Floats,
    transform: tuple[Floats, Floats, tuple[int, int]],
    out: Columns,
    shapes: Floats,
) -> None:
    median, error, spread = np.empty(1), np.empty(1), np.empty(1)
    for at in range(len(frequency)):
        start, end = offsets[at], offsets[at + 1]
        n, around, rows = end - start, order[start:end], np.empty((9, end - start))
        light, weight, level, turns, folded = rows[0], rows[1], rows[2], rows[3], rows[4]
        wave, slope, residual, variance = rows[5], rows[6], rows[7], rows[8]
        ends, total = offsets[at : at + 2] - start, 0.0
        describe_bands(ends, mag[start:end], err[start:end], light, variance, level, median, error, spread)
        for i in range(n):
            turns[i], folded[i] = (time[start + i] - time[start]) * frequency[at], phase[start + i]
            weight[i] = 1 / variance[i]
            total += weight[i]
        for i in range(n):
            weight[i] *= n / total
        covered = folded[around[n - 1]] - folded[around[0]]  # this order starts after the widest gap
        out.widest_gap[at], out.log_error[at] = 1 - covered - (covered < 0), np.log(error[0])

        step = step_scatter(light, around)
        calm = despiked(light, around, step)
        variation, out.skew[at] = _variance_and_skew(calm, weight)
        stiffness = _STIFFNESS * min(step**2 / variation, 1.0) + 1e-6 * n
        mean, power, terms, blur = _fit(folded, calm, weight, stiffness, wave, slope, shapes[at])
        misfit, freedom = TINY**2, max(n - 1 - terms, 1.0) / n
        for i in range(n):  # each residual is scaled to a point of typical error
            misfit += weight[i] * (calm[i] - wave[i]) ** 2 / n
            residual[i], wave[i] = (light[i] - wave[i]) * np.sqrt(weight[i]), wave[i] - mean
        out.brightness[at], out.has_brightness[at] = median[0] + mean, abs(median[0]) > _RELATIVE
        out.log_amplitude[at], out.shape_noise[at] = np.log(power / 2) / 2, min(blur * misfit / freedom / power, 1.0)
        out.periodicity[at] = _significance(misfit / variation, max(terms, 1.0), float(n))
        calm, out.log_scatter[at], out.log_raw_scatter[at], out.dips[at] = scatter_of(residual, around, freedom)
        if out.timed[at]:
            out.drift[at], out.amplitude_change[at] = wandering(calm, weight), wandering(calm, wave)
            out.phase_change[at], out.cycle_contrast[at] = wandering(calm, slope), cycle_contrast(turns, residual, wave)
            out.alias_gain[at] = alias_gain(turns, level, weight, frequency[at])
            peak = second_frequency(turns, calm, transform)
            out.second_frequency[at], out.second_amplitude[at], out.second_surprise[at] = peak


@kernel
def _fit(
    phase: Floats, light: Floats, weight: Floats, stiffness: float, wave: Floats, slope: Floats, shape: Floats
) -> tuple[float, float, float, float]:
    """Fill the last three arrays from a spline of even knots.

    Returns its mean, the sum of the squares of its harmonics, the number of terms that the points have fixed, and the
    variance of a term of `shape` for points of unit scatter.
    """
    n, values, pull, factor = len(phase), np.empty(_KNOTS), np.empty(_KNOTS), np.empty((_KNOTS, _KNOTS))
    place, basis = np.empty(n, np.int64), np.empty(4 * n)
    for i in range(n):
        wave[i] = phase[i] * _KNOTS
    fit_evenly(wave, light, weight, stiffness, place, basis, factor, pull)
    back_substitute(factor, pull, values)
    evaluate(phase, np.empty((0, 3)), values, place, basis, wave, slope)

    solved, sums = np.empty((_KNOTS, _KNOTS - 1)), np.zeros((2, _KNOTS - 1))
    mean, harmonics, variances = 0.0, sums[0], sums[1]
    for row in range(_KNOTS):  # forward substitution, of all the harmonics at once
        mean += values[row] / _KNOTS
        for term in range(_KNOTS - 1):
            rest = _TERMS[row, term]
            for k in range(row):
                rest -= factor[row, k] * solved[k, term]
            solved[row, term] = rest * factor[row, row]
            harmonics[term] += _SIZES[term] * _TERMS[row, term] * values[row]
            variances[term] += solved[row, term] ** 2
    power, terms, blur = TINY**2, 0.0, 0.0
    for term in range(_KNOTS - 1):
        power, terms = power + harmonics[term] ** 2, terms + 1 - stiffness * _BENDS[term] * variances[term]
    for term in range(len(shape)):
        shape[term] = harmonics[term] / np.sqrt(power)
        blur += _SIZES[term] ** 2 * variances[term] / len(shape)
    return mean, power, terms, blur


@kernel
def _variance_and_skew(level: Floats, weight: Floats) -> tuple[float, float]:
    n = len(level)
    mean, variance, third = 0.0, TINY**2, 0.0
    for i in range(n):
        mean += weight[i] * level[i] / n
    for i in range(n):
        variance += weight[i] * (level[i] - mean) ** 2 / n
        third += weight[i] * (level[i] - mean) ** 3 / n
    return variance, np.arcsinh(third / variance**1.5)


@kernel
def _significance(left: float, terms: float, points: float) -> float:
    """In σ, a fit of so many terms that leaves this share of the variance (Wilson and Hilferty's cube root)."""
    chi_squared = -max(points - 1 - terms / 2, 1.0) * np.log(min(left, 1.0))
    return (abs(chi_squared / terms) ** (1 / 3) - 1 + 2 / (9 * terms)) * np.sqrt(4.5 * terms)
