"""What is measured once on each curve, from that curve alone. `columns` says what stands where."""

import numpy as np

from streamer.curve import Bools, Floats, Ints
from streamer.method.compiled import kernel
from streamer.method.evidence import columns as at
from streamer.method.evidence.harmonics import evaluate, fit_series, place_on_circle, ridge, term_variances
from streamer.method.evidence.refolding import alias_gain, clipped, multiple_gain, significance
from streamer.method.evidence.residuals import (
    TINY,
    coherence,
    despiked,
    dip_surplus,
    gathered,
    quantile,
    scattered,
    step_scatter,
    weights_of,
    without_fine_structure,
)
from streamer.method.points import Points
from streamer.method.preprocess import Profiles

WIDTH: int = at.WIDTH
VERSION: int = 1

_HARMONICS = 12


def measure(points: Points, profiles: Profiles) -> Floats:
    """One row of `WIDTH` finite single-precision numbers for each curve."""
    rows = np.zeros((len(points), WIDTH), np.float32)
    has_period = np.isfinite(points.period)
    rows[:, at.LOG_PERIOD] = np.log(np.where(has_period, points.period, 1.0))
    rows[:, at.HAS_PERIOD], rows[:, at.TIMED], rows[:, at.HAS_ERRORS] = has_period, points.timed, points.has_errors
    rows[:, at.LOG_POINTS] = np.log(points.counts)
    per_point = points.time, points.mag, points.err, profiles.phase, profiles.order
    _measure_all(points.offsets, *per_point, 1 / points.cycle, points.timed, rows)
    return rows


@kernel
def _measure_all(
    offsets: Ints,
    time: Floats,
    mag: Floats,
    err: Floats,
    phase: Floats,
    order: Ints,
    frequency: Floats,
    timed: Bools,
    rows: Floats,
) -> None:
    for curve in range(len(rows)):
        start, end, row = offsets[curve], offsets[curve + 1], rows[curve]
        n, around = end - start, order[start:end]
        elapsed, turns, level = np.empty(n), np.empty(n), np.empty(n, np.float32)
        middle = np.float32(quantile(mag[start:end], 0.5))
        for i in range(n):
            elapsed[i], turns[i], level[i] = time[start + i] - time[start], phase[start + i], mag[start + i] - middle
        error = quantile(err[start:end], 0.5)
        weight = weights_of(err[start:end], error)
        row[at.LOG_ERROR], row[at.BRIGHTNESS] = np.log(error), middle
        for i in range(n):
            row[at.WIDEST_GAP] = max(row[at.WIDEST_GAP], (turns[around[i]] - turns[around[i - 1]]) % 1.0)

        value, slope, residual = np.empty(n, np.float32), np.empty(n, np.float32), np.empty(n, np.float32)
        freedom = _measure_shape(turns, level, weight, around, value, slope, residual, row)
        calm = _measure_scatter(residual, weight, around, freedom, row)
        if timed[curve]:
            row[at.DRIFT] = coherence(calm, weight)
            row[at.AMPLITUDE_CHANGE], row[at.PHASE_CHANGE] = coherence(calm, value), coherence(calm, slope)
            row[at.ALIAS_GAIN] = alias_gain(elapsed, clipped(level, weight), weight, frequency[curve])
            row[at.MULTIPLE_GAIN] = multiple_gain(elapsed, residual, weight, frequency[curve])


@kernel
def _measure_shape(
    turns: Floats,
    level: Floats,
    weight: Floats,
    order: Ints,
    value: Floats,
    slope: Floats,
    residual: Floats,
    row: Floats,
) -> float:
    """Fit the Fourier series, fill the last four arrays, and return the share of degrees of freedom that is left."""
    n = len(level)
    ring = gathered(level, order)
    step = step_scatter(ring)
    calm = scattered(despiked(ring, step), order)
    mean = variance = third = 0.0
    for i in range(n):
        mean += weight[i] * calm[i] / n
    for i in range(n):
        variance += weight[i] * (calm[i] - mean) ** 2 / n
        third += weight[i] * (calm[i] - mean) ** 3 / n
    variance += TINY**2
    stiffness = min(step**2 / variance, 1.0) / 4

    circle, series = np.empty((4, n), np.float32), np.empty(2 * _HARMONICS + 1)
    place_on_circle(turns, 1.0, circle)
    variances = term_variances(fit_series(circle, calm, weight, stiffness, series)[1])
    evaluate(circle, series, value, slope)
    misfit, terms, power, fine, blur = TINY**2, 0.0, TINY**2, 0.0, 0.0
    for i in range(n):
        residual[i] = level[i] - value[i] - np.float32(series[0])
        misfit += weight[i] * (calm[i] - value[i] - series[0]) ** 2 / n
    for term in range(1, len(series)):
        terms += 1 - ridge(stiffness, term, n) * variances[term]
        power += series[term] ** 2
        if term > 2 * at.KEPT_HARMONICS:
            fine += series[term] ** 2
        else:
            blur += variances[term] / (2 * at.KEPT_HARMONICS)
    freedom = max(n - 1 - terms, 1.0) / n
    for term in range(2 * at.KEPT_HARMONICS):
        row[at.SHAPE + term] = series[term + 1] / np.sqrt(power)
    row[at.BRIGHTNESS] += series[0]
    row[at.LOG_AMPLITUDE], row[at.FINE_STRUCTURE] = np.log(power / 2) / 2, np.sqrt(fine / power)
    row[at.SHAPE_NOISE] = min(blur * misfit / freedom / power, 1.0)
    row[at.SKEW] = np.arcsinh(third / variance**1.5)
    row[at.PERIODICITY] = significance(misfit / variance, max(terms, 1.0), float(n))
    return freedom


@kernel
def _measure_scatter(residual: Floats, weight: Floats, order: Ints, freedom: float, row: Floats) -> Floats:
    """Returns the residuals, each on the scale of a typical error, with lone spikes pulled in."""
    n = len(residual)
    scaled = np.empty_like(residual)
    for i in range(n):
        scaled[i] = residual[i] * np.sqrt(weight[i])
    ring = gathered(scaled, order)
    core = step_scatter(ring)
    rest = scattered(without_fine_structure(ring), order)
    calm = despiked(rest, core)
    power = TINY**2
    for i in range(n):
        power += calm[i] ** 2 / n
    row[at.LOG_SCATTER] = np.log(power / freedom) / 2
    row[at.LOG_CORE] = np.log(core)
    row[at.DIPS] = dip_surplus(rest, core / np.sqrt(freedom))
    return calm
