"""One star's bands, each fitted by a Fourier series at one frequency, and tests of what else its points hold."""

from typing import NamedTuple

import numpy as np

from streamer.curve import Floats, Ints
from streamer.method.compiled import kernel
from streamer.method.evidence.harmonics import evaluate, fit_series, place_on_circle, solve
from streamer.method.evidence.residuals import TINY, despiked, gathered, quantile, scattered, step_scatter
from streamer.method.points import sort_phases
from streamer.method.shortlist.noise import borne_by, clip, clip_visits, discounted, redundancy, take_out_ripple

MOST_HARMONICS = 24
PULSATING = 0.6  # the least share of a pulsator's variance that is in its first harmonic
_POINTS_PER_HARMONIC = 5
_HARMONIC_COST = 5.0  # the χ² that a harmonic must gain to be kept
_PRIOR_POINTS = 4  # a sparse band's scatter leans on the leading band's as on this many points of its own
_STIFFNESS = 0.02
_SHARP = 24  # terms of a series, from which the curve may have detail that it cannot follow
_FEWEST_VISITS = 15  # that show how far the points of a visit stray together
_VISIT = 0.01  # days, and cycles. Points that are nearer share their weather, and what the series misses there.


class Term(NamedTuple):
    """What fitting some columns to the residuals gave.

    `pattern` is their share of each point's magnitude, and `chi_squared` what they gain, with the noise read from what
    they leave. Where they describe mere noise it follows χ² with as many degrees of freedom as there are columns.
    """

    coefficients: Floats
    pattern: Floats
    chi_squared: float


class Fit:
    """The points of a star's bands laid end to end, the leading band first, and the series fitted to them.

    Each array has one number a point. `refit` takes `delay` (cycles) and `extra` (magnitudes) out of the points,
    fits each band again, and fills the others:

    value, slope   the series less its mean, and its derivative by radian
    residual       what is left, in magnitudes; `clipped` is the same with outliers pulled in
    weight         one over the variance of a point, from its band's scatter and its own quoted error
    scale          the amplitude of the point's band over that of the leading band

    `order` sorts the points by time, `visit` numbers the groups that were measured together, and `counts` is by band.
    """

    def __init__(self, offsets: Ints, time: Floats, mag: Floats, quoted: Floats, errors: Floats, frequency: float):
        """`quoted` is each point's weight within its band, and `errors` each band's typical error over the first's."""
        self.offsets, self.time, self.mag, self.quoted, self.errors = offsets, time, mag, quoted, errors
        self.frequency, self.span = frequency, float(time.max())
        self.delay, self.extra = np.zeros(len(time)), np.zeros(len(time), np.float32)
        self.counts, self.order = offsets[1:] - offsets[:-1], time.argsort(kind="stable")
        in_turn, self.visit = time[self.order], np.zeros(len(time), np.int64)
        self.visit[self.order[1:]] = (in_turn[1:] - in_turn[:-1] > min(_VISIT / frequency, _VISIT)).cumsum()
        self._shares_visits = _FEWEST_VISITS < self.visit[self.order[-1]] < len(time) / 1.5
        self.refit()

    def at(self, frequency: float) -> "Fit":
        """The same points folded at another frequency, in cycles a day."""
        return Fit(self.offsets, self.time, self.mag, self.quoted, self.errors, frequency)

    def refit(self) -> None:
        self.turns = self.time * self.frequency + self.delay
        points, bands = np.empty((6, len(self.time)), np.float32), np.empty((5, len(self.errors)))
        self.series = np.zeros(2 * MOST_HARMONICS + 1)  # of the leading band
        _fit_bands(
            self.offsets, self.turns, self.mag - self.extra, self.quoted, self.errors, self.series, points, bands
        )
        self.value, self.slope, self.residual, self.clipped, self.weight, self.scale = points
        if self._shares_visits:
            clip_visits(self.visit, self.weight, self.scale, self.clipped)
        self.mean, self.amplitude, self.scatter, self.harmonics, terms = bands  # amplitude is a standard deviation
        self.freedom = max(len(self.time) - float(terms.sum()), 1.0)

    def term(self, columns: Floats, residual: Floats | None = None) -> Term:
        """Fit (columns, points) to the clipped residuals, beside the series and not after it."""
        coefficients, pattern = np.empty(len(columns)), np.empty(len(self.time), np.float32)
        residual = self.clipped if residual is None else residual
        per_point = self.turns, self.visit, self.weight, residual, columns.astype(np.float32)
        gain = _regress(self.offsets, self.harmonics, self.freedom, *per_point, coefficients, pattern)
        return Term(coefficients, pattern, gain)

    @property
    def redundancy(self) -> float:
        """How many points count as one, because the residuals of one visit go together."""
        return redundancy(self.visit, self.weight, self.clipped, self.harmonics[0])

    @property
    def shares(self) -> Floats:
        """Those of the first two harmonics in the variance of the leading band's curve."""
        return (self.series[1:5] ** 2).reshape(2, 2).sum(axis=1) / (2 * self.amplitude[0] ** 2)

    @property
    def may_pulsate(self) -> bool:
        """A binary's curve has two minima, and so a stronger second harmonic than first."""
        return bool(self.shares.argmax() == 0)

    def size_of(self, pattern: Floats) -> float:
        """The standard deviation of a pattern, in magnitudes of the leading band."""
        return float(np.sqrt((self.weight * pattern) @ pattern / ((self.weight * self.scale) @ self.scale)))

    def wave(self, frequency: float) -> Floats:
        """The cosine and sine of a frequency at each point: (2, points)."""
        circle = np.empty((2, len(self.time)), np.float32)
        place_on_circle(self.time, frequency, circle)
        return circle


@kernel
def _fit_bands(
    offsets: Ints,
    turns: Floats,
    mag: Floats,
    quoted: Floats,
    errors: Floats,
    leading: Floats,
    points: Floats,
    bands: Floats,
) -> None:
    """Fill the last three arrays. The other bands start from the leading one's series, scaled and shifted."""
    for band in range(len(errors)):
        start, end = offsets[band], offsets[band + 1]
        n, weight = end - start, quoted[start:end]
        value, slope, residual = points[0][start:end], points[1][start:end], points[2][start:end]
        circle, level, mean = np.empty((4, n), np.float32), np.empty(n, np.float32), quantile(mag[start:end], 0.5)
        place_on_circle(turns[start:end], 1.0, circle)
        for i in range(n):
            level[i], value[i], slope[i] = mag[start + i] - mean, 0, 0
        terms = 1.0
        if band:
            evaluate(circle, leading[: 2 * int(bands[3, 0]) + 1], value, slope)
            mean += _scale_to(level, weight, bands[2, 0] * errors[band], value, slope)
            terms = min(3.0, n)
        phase, order = np.empty(n), np.empty(n, np.int32)
        for i in range(n):
            phase[i] = min(turns[start + i] - np.floor(turns[start + i]), 1 - 1e-12)
        sort_phases(phase, order)
        series = _best_series(order, circle, level, weight, band == 0)
        more, steeper = np.empty(n, np.float32), np.empty(n, np.float32)
        evaluate(circle, series, more, steeper)
        power = 0.0
        for i in range(n):
            value[i], slope[i], residual[i] = value[i] + more[i], slope[i] + steeper[i], level[i] - more[i] - series[0]
            power += value[i] ** 2 / n
        if band == 0:
            power = 0.0
            for term in range(len(series)):
                leading[term] = series[term]
                power += series[term] ** 2 / 2 * (term > 0)
        else:  # against the leading series at the same phases, since few points cover the cycle unevenly
            evaluate(circle, leading[: 2 * int(bands[3, 0]) + 1], more, steeper)
            there = TINY**2
            for i in range(n):
                there += more[i] ** 2 / n
            power *= bands[1, 0] ** 2 / there
        terms = max(terms, len(series))
        if len(series) > _SHARP:
            take_out_ripple(residual, order)
        squares, prior = clip(residual, weight, terms / n, points[3][start:end]), _PRIOR_POINTS * (band > 0)
        variance = (squares + (prior * (bands[2, 0] * errors[band]) ** 2 if band else 0.0)) / max(n - terms + prior, 1)
        bands[0, band], bands[1, band], bands[2, band] = mean + series[0], np.sqrt(power) + TINY, np.sqrt(variance)
        bands[3, band], bands[4, band] = max(len(series) // 2, min(n // 8, 1)), terms
        for i in range(n):
            points[4, start + i] = weight[i] / variance
            points[5, start + i] = min(max(bands[1, band] / bands[1, 0], 0.3), 3.0)


@kernel
def _scale_to(level: Floats, weight: Floats, scatter: float, value: Floats, slope: Floats) -> float:
    """Scale and shift the curve `value` to fit `level`, take it out of `level`, and return the offset between them.

    Bands are alike, so priors hold the scale within about one of one, and the shift within 0.2 radians of none.
    """
    normal, terms = np.zeros((3, 3)), np.zeros(3)
    normal[1, 1], normal[2, 2], terms[1] = 1.0, 1 / 0.2**2, 1.0
    for i in range(len(level)):
        row = (1.0, np.float64(value[i]), np.float64(slope[i]))
        for j in range(3):
            terms[j] += weight[i] * row[j] * level[i] / scatter**2
            for k in range(j + 1):
                normal[j, k] += weight[i] * row[j] * row[k] / scatter**2
    solve(normal, terms)
    for i in range(len(level)):
        value[i], slope[i] = terms[1] * value[i] + terms[2] * slope[i], terms[1] * slope[i]
        level[i] -= value[i] + terms[0]
    return terms[0]


@kernel
def _best_series(order: Ints, circle: Floats, level: Floats, weight: Floats, leads: bool) -> Floats:
    """The series of as many harmonics as pay their way. Lone spikes do not pull it, and narrow eclipses do."""
    n = len(level)
    ring = gathered(level, order)
    calm = scattered(despiked(ring, step_scatter(ring)), order)
    most = min(max(n // _POINTS_PER_HARMONIC, 1) if leads else n // (2 * _POINTS_PER_HARMONIC), MOST_HARMONICS)
    explained, total = fit_series(circle, calm, weight, _STIFFNESS, np.empty(2 * most + 1))[0], n * TINY**2
    for i in range(n):
        total += weight[i] * calm[i] ** 2
    chosen, least = 0, np.inf
    for k in range(int(leads), most + 1):
        cost = n * np.log(max(total - explained[2 * k], 1e-7 * total)) + _HARMONIC_COST * k * n / max(n - 2 * k - 2, 1)
        if cost < least:
            chosen, least = k, cost
    series, value, rest = np.empty(2 * chosen + 1), np.empty(n, np.float32), np.empty(n, np.float32)
    fit_series(circle, calm, weight, _STIFFNESS, series)
    evaluate(circle, series, value, rest)
    for i in range(n):
        rest[i] = level[i] - value[i]
    ring = gathered(rest, order)  # about the series a spike stands out even on a steep branch
    calm = scattered(despiked(ring, step_scatter(ring)), order)
    for i in range(n):
        calm[i] += value[i]
    fit_series(circle, calm, weight, _STIFFNESS, series)
    return series


@kernel
def _regress(
    offsets: Ints,
    harmonics: Floats,
    freedom: float,
    turns: Floats,
    visit: Ints,
    weight: Floats,
    residual: Floats,
    columns: Floats,
    coefficients: Floats,
    pattern: Floats,
) -> float:
    """Fill the last two arrays and return twice the log likelihood ratio."""
    size, n = len(columns), len(turns)
    free = np.empty((size + 1, n), np.float32)  # the columns and the residuals, less what the series can take
    for band in range(len(harmonics)):
        start, end = offsets[band], offsets[band + 1]
        circle, series = np.empty((4, end - start), np.float32), np.empty(2 * int(harmonics[band]) + 1)
        value, even, total = np.empty(end - start, np.float32), np.empty(end - start, np.float32), 0.0
        place_on_circle(turns[start:end], 1.0, circle)
        for i in range(start, end):
            total += weight[i]
        for i in range(end - start):
            even[i] = weight[start + i] * (end - start) / total
        for row in range(size + 1):
            given, left = columns[row][start:end] if row < size else residual[start:end], free[row][start:end]
            fit_series(circle, given, even, _STIFFNESS, series)
            evaluate(circle, series, value, left)
            for i in range(end - start):
                left[i] = given[i] - value[i] - np.float32(series[0])
    normal = np.empty((size + 1, size + 1))
    for j in range(size + 1):
        for k in range(j + 1):
            a, b, product = free[j], free[k], np.float32(0)
            for i in range(n):
                product += weight[i] * a[i] * b[i]
            normal[j, k] = product
    for j in range(size):
        coefficients[j], whole = normal[size, j], np.float32(0)
        for i in range(n):
            whole += weight[i] * columns[j, i] ** 2
        normal[j, j] += 0.01 * whole  # a column that the series nearly holds must not swing wide
    total = normal[size, size] + 1e-30
    explained = solve(normal, coefficients)[size - 1]
    # Where the columns are large the noise may be too, as on a steep branch. The gain is discounted by that.
    there = anywhere = reach = crowding = 1e-30
    for i in range(n):
        pattern[i], rest, leverage = 0, free[size, i], 0.0
        for j in range(size):
            pattern[i] += coefficients[j] * columns[j, i]
            rest -= coefficients[j] * free[j, i]
            leverage += weight[i] * free[j, i] ** 2 * normal[j, j] ** 2
        there, anywhere = there + leverage * weight[i] * rest**2, anywhere + weight[i] * rest**2 / n
        reach, crowding, free[size, i] = reach + leverage, crowding + leverage**2, rest
    gain = -max(freedom - size / 2 - 1, 0.0) * np.log(max(1 - explained / total, 1e-6))
    gain = borne_by(gain / max(there / (reach * anywhere), 1.0), reach**2 / crowding, n)
    return discounted(gain, visit, weight, free[size], harmonics[0])
