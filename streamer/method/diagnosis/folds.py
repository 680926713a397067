"""The shortest period that describes a curve's points, among the given one and those that it may be mistaken for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamer.curve import Floats, Ints
from streamer.method.compiled import kernel
from streamer.method.evidence.columns import KEPT_HARMONICS
from streamer.method.evidence.harmonics import place_on_circle, significance
from streamer.method.evidence.refolding import ALIASES, clipped, misfits

_FRACTIONS = (2, 3, 4)  # of the period; phases alone show these, and they need times:
_MULTIPLES = (1 / 2, 1 / 3, 2 / 3, 3 / 2)
_OFFSETS = np.array([*ALIASES, 2.0, 1 / 365.25])  # cycles per day
_FEWEST_CYCLES = 3  # anything slower is a trend
_NIGHTLY = 0.01  # cycles per day
_MOST_SLIP, _SLIP_STEP, _LEAST_SLIP = 10.0, 0.08, 0.2  # cycles over the whole curve
_SLIP_HARMONICS = 4

_SIGNIFICANT = 4.2  # σ; on white noise the best of all these trials passes it less than once in a hundred
_BETTER = 8.0  # twice the log likelihood ratio by which another period must win


class Fold(NamedTuple):
    """`cause` is how the given period relates to it: given, fraction, multiple, alias, slip or unrelated.

    The misfits are shares of the variance. `looks` is the logarithm of the number of trials that it won.
    """

    frequency: float
    cause: str
    misfit: float
    given_misfit: float
    looks: float


def best_fold(
    time: Floats, mag: Floats, weight: Floats, given: float, timed: bool, peaks: Sequence[float] = ()
) -> Fold | None:
    """None if no fold is significant. `given` and the `peaks` of a periodogram are in cycles a unit of `time`."""
    level, time = clipped(mag, weight), time - time[0]
    frequencies, causes = _candidates(time, level, weight, given, timed, peaks)
    cost, left, terms = _fits(time, level, weight, frequencies)
    winners = (i for i in np.argsort(cost, kind="stable") if _wins(causes[i], cost[0] - cost[i], left[0], left[i]))
    best = next(i for i in winners if i == 0 or _as_smooth(time, level, frequencies[i], given))
    if significance(left[best], float(terms[best]), float(len(level))) < _SIGNIFICANT:
        return None
    trials = len(causes) * (1 + given * time[-1] if causes[best] == "unrelated" else 1)
    return Fold(float(frequencies[best]), causes[best], float(left[best]), float(left[0]), float(np.log(trials)))


def _candidates(
    time: Floats, level: Floats, weight: Floats, given: float, timed: bool, peaks: Sequence[float]
) -> tuple[Floats, list[str]]:
    """Trial frequencies, the given one first, and what each would say about the given period."""
    trials = [(given * fraction, "fraction") for fraction in _FRACTIONS]
    span = float(time[-1])
    if timed and span > 0:
        others = [(given * multiple, "multiple") for multiple in _MULTIPLES]
        others += [(frequency, "alias") for frequency in np.abs(given + np.concatenate([_OFFSETS, -_OFFSETS]))]
        slip = _best_slip(time, level, weight, given)
        if abs(slip) >= _LEAST_SLIP:
            others.append((given + slip / span, "slip"))
        # A peak beside one of the given period's own harmonics is that of a slip.
        own = given * np.arange(1, _SLIP_HARMONICS + 1)
        apart = [peak for peak in peaks if np.abs(peak - own).min() * span > _MOST_SLIP]
        for frequency in (peak / harmonic for peak in apart for harmonic in (1, 2)):
            if all(abs(frequency - tried) * span > _LEAST_SLIP for tried, _ in [(given, ""), *trials, *others]):
                others.append((frequency, "unrelated"))
        trials += [trial for trial in others if trial[0] * span >= _FEWEST_CYCLES and not _is_nightly(*trial)]
    frequencies, causes = zip((given, "given"), *trials, strict=True)
    return np.array(frequencies), list(causes)


def _is_nightly(frequency: float, cause: str) -> bool:
    """Any slow drift folds well at a day, or at half or a third of one, so those periods are never offered."""
    days = round(frequency)
    return cause != "slip" and 1 <= days <= 3 and abs(frequency - days) < _NIGHTLY


def _fits(time: Floats, level: Floats, weight: Floats, frequencies: Floats) -> tuple[Floats, Floats, Ints]:
    """At each frequency, the cost, misfit and number of terms of the series that costs least."""
    n = len(level)
    harmonics = min(max(n // 8, 1), KEPT_HARMONICS)
    left = misfits(time, level, weight, frequencies, harmonics)
    cost = n * np.log(left) + np.log(n) * np.arange(1, harmonics + 1)  # half of Schwarz's penalty for each term
    chosen = cost.argmin(axis=1)
    return cost.min(axis=1), left[np.arange(len(left)), chosen], 2 * (chosen + 1)


def _wins(cause: str, gain: float, given_misfit: float, misfit: float) -> bool:
    """Precise photometry makes any trifle significant, so a new period must also explain a fair share more."""
    if cause in ("given", "fraction"):
        return True
    if cause == "slip":  # a changing period also gains a little from a slip
        return gain > _BETTER and (misfit < 0.6 * given_misfit or 1 - misfit > 1.7 * (1 - given_misfit))
    return gain > _BETTER and (misfit < 0.7 * given_misfit or 1 - misfit > 1.05 * (1 - given_misfit))


def _as_smooth(time: Floats, level: Floats, frequency: float, given: float) -> bool:
    """A series resolves narrow eclipses better at any shorter period. Steps between neighbours have no such bias."""
    steps, given_steps = (np.diff(level[np.argsort(time * trial % 1)]) for trial in (frequency, given))
    return bool(steps @ steps <= (given_steps @ given_steps) * (1 + 3 / np.sqrt(len(time))))


@kernel
def _best_slip(time: Floats, level: Floats, weight: Floats, frequency: float) -> float:
    """How many cycles more, from the first point to the last, give the first few harmonics the most power."""
    n, steps = len(time), int(2 * _MOST_SLIP / _SLIP_STEP) + 1
    power = np.zeros(steps)
    start, turn = np.empty((2, n), np.float32), np.empty((2, n), np.float32)
    for k in range(1, _SLIP_HARMONICS + 1):
        place_on_circle(time, k * (frequency - _MOST_SLIP / time[-1]), start)
        place_on_circle(time, k * _SLIP_STEP / time[-1], turn)
        real, imaginary, cos, sin = start[0], start[1], turn[0], turn[1]
        for i in range(n):
            real[i] *= level[i] * weight[i]
            imaginary[i] *= level[i] * weight[i]
        for step in range(steps):
            a = b = np.float32(0)
            for i in range(n):
                x, y = real[i], imaginary[i]
                a, b = a + x, b + y
                real[i], imaginary[i] = x * cos[i] - y * sin[i], x * sin[i] + y * cos[i]
            power[step] += a * a + b * b
    best = 0
    for step in range(steps):
        if power[step] > power[best]:
            best = step
    return best * _SLIP_STEP - _MOST_SLIP
