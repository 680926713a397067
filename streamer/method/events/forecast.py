"""Predicts a curve's next point from its earlier ones, with a Kalman filter.

The model is `mean + amplitude × wave(phase + shift)`, where the wave is a Fourier series. The mean, the amplitude, the
shift and the frequency all wander, at rates that are learned from the curve: its habits. The noise is learned too, as a
function of the stated error and of the phase. Magnitudes are in mag, times in days and phases in cycles.
"""

from typing import Any

import numpy as np

from streamer.curve import Floats
from streamer.method.compiled import kernel
from streamer.method.points import select

HARMONICS = 12
WARM_UP = 20  # the first points of a curve, which only teach

MEAN, AMPLITUDE, SHIFT, FREQUENCY, WAVE = range(5)  # places in the state; cosine and sine terms alternate from WAVE on
TERMS = WAVE + 2 * HARMONICS
PHASE_BINS = 24

_TURN = 2 * np.pi
_GIANT = 60.0  # days: about the period at which Cepheids give way to red giants
_WAVE_WANDER = 5e-4  # spots and slow changes of shape
_FREQUENCY_WANDER = 5e-5  # against that of the shift
_LEAST_SHIFT_WANDER = 0.007**2 / 365  # cycles² a day: no pulsator keeps better time, however well it is measured
_PERIOD_ERROR = 1e-5  # relative, as in a good catalog; the wander makes up for a worse one
_USUAL_WILD_SHARE = 0.005
_FAR, _WILD = 3.0, 4.5  # σ

FORECAST = np.dtype(
    [
        ("state", "f8", TERMS),
        ("covariance", "f8", (TERMS, TERMS)),
        ("points", "f8"),  # seen so far
        ("epoch", "f8"),
        ("time", "f8"),  # of the last point
        ("frequency", "f8"),
        ("cadence", "f8"),  # the mean time between points
        # The noise: its variance is exp(log_variance + 2 × error_power × (log err - log_error) + bin_excess[phase]).
        ("log_variance", "f8"),
        ("log_error", "f8"),
        ("error_power", "f8"),
        ("bin_excess", "f8", PHASE_BINS),
        ("noise_points", "f8"),  # how many points the noise is known from, in all and in each bin
        ("bin_points", "f8", PHASE_BINS),
        ("bin_miss", "f8", PHASE_BINS),  # the number of each bin's last point, signed, if that was far off; else 0
        ("wild_share", "f8", 2),  # of the points, on the bright side and on the faint
        # The habits of the mean, the amplitude and the shift.
        ("wander", "f8", 3),  # the log of the variance that each adds to a prediction in one cadence, over the noise's
        ("usual_wander", "f8", 3),
        ("trend", "f8", 3),  # where the latest residuals have pushed each, in σ
        ("leverage", "f8", 3),  # the mean square of a prediction's derivative by each
        ("former", "f8", TERMS),  # the state when the star's last episode began; NaN if the curve was warming up
        ("former_time", "f8"),
    ],
    align=True,
)

PREDICTION = np.dtype(
    [
        ("mag", "f8"),
        ("variance", "f8"),  # of the noise and the model together
        ("noise", "f8"),  # the noise's part of it
        ("wave", "f8"),  # `mag` less the mean
        ("harmonics", "f8", 2 * HARMONICS),  # each one's part of `wave`, and what that will be a quarter turn later
        ("unshrunk", "f8"),  # `mag` with every harmonic trusted in full, which is what the filter corrects
        ("gradient", "f8", TERMS),
        ("cross", "f8", TERMS),  # the covariance of each term with the prediction
        ("log_error", "f8"),  # over the usual one
        ("bin", "i8"),
    ],
    align=True,
)

Record = Any  # one element of an array of such a dtype, whose fields compiled code reads as attributes


@kernel
def begin(curve: Record, time: Floats, mag: Floats, err: Floats, period: float) -> None:
    """Scale a zeroed forecast to a curve's first `WARM_UP` points. They are still to be predicted and learned."""
    mags = mag.copy()
    spread = max((select(mags, WARM_UP - 3) - select(mags, 2)) / 2.4, 1e-4)  # σ, whatever two points on each side do
    error = select(err.copy(), WARM_UP // 2)
    curve.state[MEAN], curve.state[AMPLITUDE] = select(mags, WARM_UP // 2), 1.0
    curve.covariance[MEAN, MEAN] = spread**2
    for term in range(WAVE, TERMS):
        curve.covariance[term, term] = 1.5 * spread**2 / _harmonic(term) ** 2.2
    curve.epoch = curve.time = time[0]
    curve.frequency = 1 / period
    curve.cadence = max((time[WARM_UP - 1] - time[0]) / WARM_UP, 1e-9)
    curve.log_error, curve.error_power = np.log(error), 0.7
    curve.log_variance = 2 * np.log(min(1.2 * error, spread / 2))
    curve.wild_share[0] = curve.wild_share[1] = _USUAL_WILD_SHARE
    usual = usual_wander(period)
    for habit in range(3):
        curve.wander[habit] = curve.usual_wander[habit] = usual[habit]


@kernel
def usual_wander(period: float) -> tuple[float, float, float]:
    """Of the mean, the amplitude and the shift, before a curve shows its own. Giants seldom repeat a cycle."""
    giant = 1 / (1 + (_GIANT / period) ** 3)
    return -5.5 + 1.5 * giant, -12 + 8 * giant, -7 + 3 * giant


@kernel
def predict(curve: Record, time: float, err: float, prediction: Record) -> None:
    """Move on to `time`, and fill `prediction` for a point with that stated error."""
    state, covariance, gradient = curve.state, curve.covariance, prediction.gradient
    curve.points += 1
    if curve.points == WARM_UP:  # a shift means nothing until there is a wave to shift
        covariance[FREQUENCY, FREQUENCY] = min(_PERIOD_ERROR * curve.frequency, 0.05 / (WARM_UP * curve.cadence)) ** 2
    elif curve.points > WARM_UP:
        _wander(curve, time - curve.time)
    curve.time = time
    phase = (time - curve.epoch) * curve.frequency + state[SHIFT]
    phase -= np.floor(phase)
    first_cos, first_sin = np.cos(_TURN * phase), np.sin(_TURN * phase)
    cos, sin, amplitude = first_cos, first_sin, state[AMPLITUDE]
    whole = wave = slope = 0.0
    for k in range(HARMONICS):
        term = WAVE + 2 * k
        a, b = state[term], state[term + 1]
        # A harmonic no larger than its own error is mostly noise, and a shift of it would explain noise.
        trust = (a * a + b * b) / (a * a + b * b + (covariance[term, term] + covariance[term + 1, term + 1]) / 3)
        value, ahead = a * cos + b * sin, b * cos - a * sin
        whole, wave, slope = whole + value, wave + trust * value, slope + trust * ahead * _TURN * (k + 1)
        prediction.harmonics[2 * k] = amplitude * trust * value
        prediction.harmonics[2 * k + 1] = amplitude * trust * ahead
        gradient[term], gradient[term + 1] = amplitude * cos, amplitude * sin
        cos, sin = cos * first_cos - sin * first_sin, sin * first_cos + cos * first_sin
    gradient[MEAN], gradient[AMPLITUDE], gradient[SHIFT], gradient[FREQUENCY] = 1.0, wave, amplitude * slope, 0.0
    model = 0.0
    for column in range(TERMS):  # the inner loop is unrolled, so it is the outer one that can be vectorized
        cross = 0.0
        for row in range(TERMS):
            cross += covariance[row, column] * gradient[row]
        prediction.cross[column] = cross
        model += cross * gradient[column]
    if curve.points > WARM_UP:  # where the wave is flat, a very uncertain shift still moves it
        power = curve.leverage[AMPLITUDE]
        model += min(covariance[SHIFT, SHIFT] * curve.leverage[SHIFT], power) ** 2 / power / 2
    prediction.bin = min(int(phase * PHASE_BINS), PHASE_BINS - 1) if phase > 0 else 0
    prediction.log_error = np.log(err) - curve.log_error
    excess = 2 * curve.error_power * prediction.log_error + curve.bin_excess[prediction.bin]
    prediction.noise = np.exp(curve.log_variance + excess)
    prediction.variance = prediction.noise + max(model, 0.0)
    prediction.wave = amplitude * wave
    prediction.mag, prediction.unshrunk = state[MEAN] + prediction.wave, state[MEAN] + amplitude * whole


@kernel
def learn(curve: Record, mag: float, prediction: Record) -> None:
    """Correct the forecast by the point that was just predicted. A wild one counts for little."""
    state, covariance, cross = curve.state, curve.covariance, prediction.cross
    z = (mag - prediction.mag) / np.sqrt(prediction.variance)
    gain = min(1.0, 5 / (4 + z * z)) / prediction.variance
    if _recurs(curve, z, prediction.bin):
        gain = 1 / _doubt_wave(curve, mag - prediction.mag, prediction)
    for column in range(TERMS):  # in the order of `predict`
        step = gain * cross[column]
        state[column] += step * (mag - prediction.unshrunk)
        for row in range(TERMS):
            covariance[row, column] -= step * cross[row]
    if curve.points > 8:
        _learn_noise(curve, z, prediction)
    if curve.points > WARM_UP:
        _learn_habits(curve, z, prediction)


@kernel
def learned_since_episode(curve: Record) -> float:
    """How far, in mag, the latest prediction lies from that of the state in which the star's last episode began."""
    former = curve.former
    if np.isnan(former[MEAN]):
        return 0.0
    shift = former[SHIFT] + former[FREQUENCY] * (curve.time - curve.former_time)
    return _light(curve, curve.state, curve.state[SHIFT]) - _light(curve, former, shift)


@kernel
def _light(curve: Record, state: Floats, shift: float) -> float:
    angle, wave = _TURN * ((curve.time - curve.epoch) * curve.frequency + shift), 0.0
    for term in range(WAVE, TERMS, 2):
        wave += state[term] * np.cos(_harmonic(term) * angle) + state[term + 1] * np.sin(_harmonic(term) * angle)
    return state[MEAN] + state[AMPLITUDE] * wave


@kernel
def accept_change(curve: Record, term: int, size: float) -> None:
    """Make a lasting change of the mean (mag), the amplitude (a share of it) or the shift (cycles) the new normal."""
    change = size * curve.state[AMPLITUDE] if term == AMPLITUDE else size
    curve.state[term] += change
    curve.covariance[term, term] += (change / 2) ** 2 if term == SHIFT else change**2
    if term == SHIFT:  # it may be a new period
        curve.covariance[FREQUENCY, FREQUENCY] += (change / (8 * curve.cadence)) ** 2
    curve.wander[term] += 1.5
    curve.usual_wander[term] = min(curve.usual_wander[term] + 1.5, 0.0)


@kernel
def _harmonic(term: int) -> int:
    return (term - WAVE) // 2 + 1


@kernel
def _wander(curve: Record, gap: float) -> None:
    """Let the state drift for `gap` days."""
    state, covariance, noise = curve.state, curve.covariance, np.exp(curve.log_variance)
    curve.cadence = max(curve.cadence + (gap - curve.cadence) / min(curve.points, 200.0), 1e-9)
    state[SHIFT] += state[FREQUENCY] * gap
    for term in range(TERMS):
        covariance[SHIFT, term] += gap * covariance[FREQUENCY, term]
    for term in range(TERMS):
        covariance[term, SHIFT] += gap * covariance[term, FREQUENCY]
    drift = noise * (gap / curve.cadence) ** 0.7  # slower than a random walk: stars stray, but not far
    power = steepness = 0.0
    for term in range(WAVE, TERMS):
        power += state[term] ** 2 / 2
        steepness += (_TURN * _harmonic(term) * state[AMPLITUDE] * state[term]) ** 2 / 2
        covariance[term, term] += _WAVE_WANDER * drift / _harmonic(term)
    curve.leverage[MEAN], curve.leverage[AMPLITUDE] = 1.0, power + noise
    curve.leverage[SHIFT] = steepness + _TURN**2 * noise
    for habit in range(3):
        added = np.exp(curve.wander[habit]) * drift / curve.leverage[habit]
        if habit == SHIFT:
            added += _LEAST_SHIFT_WANDER * gap
            covariance[FREQUENCY, FREQUENCY] += _FREQUENCY_WANDER * added / curve.cadence**2
        covariance[habit, habit] += added


@kernel
def _recurs(curve: Record, z: float, place: int) -> bool:
    """Whether the last point at this phase, some time ago, was far off to the same side: an eclipse, no accident."""
    side = 0.0 if abs(z) < _FAR else np.sign(z)
    recurs = side * curve.bin_miss[place] > 0 and curve.points > abs(curve.bin_miss[place]) + 4
    curve.bin_miss[place] = side * curve.points
    return recurs


@kernel
def _doubt_wave(curve: Record, residual: float, prediction: Record) -> float:
    """Make the wave at this phase as uncertain as the residual, and return the prediction's variance after that."""
    gradient, length = prediction.gradient, HARMONICS * (curve.state[AMPLITUDE] ** 2 + 1e-2)
    scale, added = (residual / length) ** 2, 0.0
    for row in range(WAVE, TERMS):
        for column in range(WAVE, TERMS):
            doubt = scale * gradient[row] * gradient[column]
            curve.covariance[row, column] += doubt
            prediction.cross[row] += doubt * gradient[column]
            added += gradient[row] * doubt * gradient[column]
    return prediction.variance + added


@kernel
def _learn_noise(curve: Record, z: float, prediction: Record) -> None:
    """One step up the gradient of Student's likelihood. A point teaches little while the wave is the greater doubt."""
    share, place = prediction.noise / prediction.variance, prediction.bin
    excess = (8 * z * z / (7 + z * z) - 1) * share
    curve.noise_points += share**2
    curve.bin_points[place] += share**2
    curve.log_variance = max(curve.log_variance + excess * max(1 / (curve.noise_points + 4), 0.012), -24.0)
    curve.bin_excess[place] = max(
        curve.bin_excess[place] + 1.4 * excess / (min(curve.bin_points[place], 20.0) + 6), -3.0
    )
    power = curve.error_power + 5.6 * excess * prediction.log_error / (curve.noise_points + 32)
    curve.error_power = min(max(power, 0.0), 1.3)
    curve.log_error += 0.02 * prediction.log_error  # the usual error follows the survey, and the variance with it
    curve.log_variance += 0.04 * curve.error_power * prediction.log_error


@kernel
def _learn_habits(curve: Record, z: float, prediction: Record) -> None:
    """Residuals that keep pushing a term one way show that it wanders faster than was allowed for."""
    for side in range(2):
        wild = (z if side else -z) > _WILD
        surplus = wild + 0.3 * _USUAL_WILD_SHARE - curve.wild_share[side]
        curve.wild_share[side] += surplus / (min(curve.points, 300.0) + 100)
    for habit in range(3):
        push = _within_two(z) * _within_two(prediction.gradient[habit] / np.sqrt(curve.leverage[habit]))
        change = 0.1 * _within_two(push * curve.trend[habit]) + 0.01 * (curve.usual_wander[habit] - curve.wander[habit])
        curve.wander[habit] = min(curve.wander[habit] + change, 1.0)
        curve.trend[habit] = 0.9 * curve.trend[habit] + np.sqrt(1 - 0.9**2) * push


@kernel
def _within_two(value: float) -> float:
    return min(max(value, -2.0), 2.0)
