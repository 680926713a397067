"""Slow changes of a star's mean brightness, amplitude and phase, each fitted as a broken line in time."""

import math
from typing import NamedTuple

import numpy as np

from streamer.curve import Floats
from streamer.method.compiled import kernel
from streamer.method.evidence.harmonics import solve
from streamer.method.shortlist import bends
from streamer.method.shortlist.fitting import Fit
from streamer.method.shortlist.noise import borne_by, discounted
from streamer.method.shortlist.signs import NOTABLE, Sign, beyond_noise, surprise_of, witnesses

KINDS = ("mean", "amplitude", "phase")
MEAN, AMPLITUDE, PHASE = range(3)

_POINTS_PER_KNOT, _MOST_KNOTS, _FEW_KNOTS = 14, 20, 3
_LONGEST_STEP = 20.0  # days. Knots are spread by the root of the steps between points, so a busy night draws few.
_MOST_ROUNDS = 12
_LEAST_SLIP = 0.03  # of the residuals' χ². A slip that makes less is left to the broken line
_SETTLED = 0.15  # a round that gains less than this share of the residuals' χ² is the last


class Change(NamedTuple):
    """`course` at each point is in magnitudes for the mean, a fraction for the amplitude, and radians for the phase."""

    course: Floats
    chi_squared: float
    freedom: int
    surprise: float


class Changes:
    """The slow changes of one star. `follow` takes the notable ones out of its fit."""

    def __init__(self, fit: Fit, excess: bool) -> None:
        """`excess` says whether the points may scatter by more than their errors."""
        self._fit = fit
        time, along = fit.time[fit.order], np.zeros(len(fit.time))
        along[1:] = np.sqrt(np.minimum(time[1:] - time[:-1], _LONGEST_STEP)).cumsum()
        most = min(len(time) // _POINTS_PER_KNOT, _MOST_KNOTS)
        counts = (_FEW_KNOTS, most) if most > _FEW_KNOTS + 1 else (_FEW_KNOTS,)
        knots = [np.interp(np.arange(count) * (along[-1] / (count - 1)), along, time) for count in counts]
        self._places = [np.interp(fit.time, at, np.arange(len(at))) for at in knots]
        self._counts, self._ones = counts, np.ones(len(time), np.float32)
        self.found: list[Change] = []
        self._taken = np.zeros((2, len(time)), np.float32)  # for the mean and for the amplitude
        self._bend = self._straighten() if excess else None
        if not self._bend and (delay := bends.best_slip(fit)) is not None:
            fit.delay[:] = delay
            fit.refit()
        self._take_slip()
        self._steady_delay = fit.delay.copy()

    def follow(self) -> None:
        """Measure the changes afresh. A large one bends the fold, so it is approached in rounds."""
        fit = self._fit
        if any(change.surprise > NOTABLE for change in self.found):
            self.put_back(MEAN, AMPLITUDE, PHASE)
            fit.refit()
        self.found = steps = [self._measure(kind) for kind in range(len(KINDS))]
        for _ in range(_MOST_ROUNDS):
            notable = [kind for kind, step in enumerate(steps) if step.surprise > NOTABLE]
            if not notable:
                break
            self._take(steps, notable)
            if sum(steps[kind].chi_squared for kind in notable) < _SETTLED * fit.freedom:
                break
            steps = [self._measure(kind) for kind in range(len(KINDS))]
            self.found = [_joined(*both) for both in zip(self.found, steps, strict=True)]
        if self._bend:
            self.found[PHASE] = _joined(self._bend, self.found[PHASE])

    def put_back(self, *kinds: int) -> None:
        """Undo what `follow` has taken out of the fit for these kinds, all but the refit."""
        for kind in kinds:
            if kind == PHASE:
                self._fit.delay[:] = self._steady_delay
            else:
                self._fit.extra -= self._taken[kind]
                self._taken[kind] = 0

    def taken(self, kind: int) -> Floats:
        """What `put_back` would add to each point, in magnitudes."""
        fit = self._fit
        return 2 * np.pi * (fit.delay - self._steady_delay) * fit.slope if kind == PHASE else self._taken[kind]

    def sign(self, kind: int) -> Sign:
        """Sizes are standard deviations: in magnitudes, as a fraction of the amplitude, and in cycles."""
        fit, change = self._fit, self.found[kind]
        course = self.without_slip(change.course)[0] if kind == PHASE else _centred(change.course)
        size = math.sqrt(float(course @ course) / len(course)) / (2 * np.pi if kind == PHASE else 1)
        if change.surprise <= NOTABLE:
            return Sign(change.surprise, size)
        least = beyond_noise(size, change.chi_squared, change.freedom + 2 * math.sqrt(2 * change.freedom))
        pattern = change.course * self._response(kind)
        return Sign(change.surprise, size, least, 0.0, *witnesses(fit, pattern, fit.clipped))

    def without_slip(self, course: Floats) -> tuple[Floats, float]:
        """A course less its straight line, which a slightly different period takes up, and that line's slope a day."""
        time = _centred(self._fit.time)
        slope = float(time @ course) / (float(time @ time) + 1e-30)
        return _centred(course) - slope * time, slope

    def _straighten(self) -> Change | None:
        """Take a large parabola of O−C out of the fit, if there surely is one."""
        fit, before = self._fit, self._fit.scatter
        if (delay := bends.best_bend(fit)) is None:
            return None
        fit.delay[:] = delay
        fit.refit()
        gain = float(fit.counts @ np.log(before / fit.scatter)) / fit.redundancy
        if gain - bends.LOOKS > 3 * NOTABLE:
            return Change(2 * np.pi * delay, 2 * gain, 2, gain - bends.LOOKS)
        fit.delay[:] = 0
        fit.refit()
        return None

    def _take_slip(self) -> None:
        """Catalogs round their periods, so O−C may be a straight line. That is no change, yet smears the fold."""
        fit = self._fit
        for _ in range(_MOST_ROUNDS):
            trust = np.minimum(np.abs(fit.clipped) / (np.abs(fit.residual) + 1e-9) + 0.01, 1)
            say = fit.weight * trust * fit.slope**2 + 1e-12
            along = (fit.time - say @ fit.time / say.sum()) * (2 / fit.span)
            information = say @ along**2 + 1e-12
            step = (fit.weight * fit.slope * fit.clipped) @ along / information  # in radians, at the ends of the curve
            if step**2 * information < max(2 * NOTABLE, _LEAST_SLIP * fit.freedom):
                return
            fit.delay += np.clip(step, -1, 1) * along / (2 * np.pi)
            fit.refit()

    def _response(self, kind: int) -> Floats:
        fit = self._fit
        return (self._ones, fit.value, fit.slope)[kind]

    def _measure(self, kind: int) -> Change:
        """The better of a coarse line and a fine one."""
        fit, response, tried = self._fit, self._response(kind), []
        for places, count in zip(self._places, self._counts, strict=True):
            course = np.empty(len(places), np.float32)
            gain = _broken_line(places, count, response, fit.weight, fit.clipped, fit.freedom, course)
            if gain > count:  # or it is nothing either way
                gain = discounted(gain, fit.visit, fit.weight, fit.clipped - course * response, fit.harmonics[0])
            surprise = max(surprise_of(gain, count - 1) - math.log(len(self._counts)), 0)
            tried.append(Change(course, gain, count - 1, surprise))
        return max(tried, key=lambda change: change.surprise)

    def _take(self, steps: list[Change], kinds: list[int]) -> None:
        fit = self._fit
        for kind in kinds:
            if kind == PHASE:
                fit.delay += np.clip(steps[kind].course, -1, 1) / (2 * np.pi)
            else:
                pattern = steps[kind].course * self._response(kind)
                fit.extra += pattern
                self._taken[kind] += pattern
        fit.refit()


def _centred(values: Floats) -> Floats:
    return values - values.sum() / len(values)


def _joined(so_far: Change, step: Change) -> Change:
    if step.surprise <= NOTABLE:
        return so_far
    if so_far.surprise <= NOTABLE:
        return step
    gains = so_far.chi_squared + step.chi_squared, max(so_far.freedom, step.freedom)
    return Change(so_far.course + step.course, *gains, so_far.surprise + step.surprise - NOTABLE)


@kernel
def _broken_line(
    places: Floats, knots: int, response: Floats, weight: Floats, residual: Floats, freedom: float, course: Floats
) -> float:
    """Fit `course` times `response` to the residuals, and return twice the log likelihood ratio to a constant course.

    `places` counts knots from zero, and `course` runs straight from each knot to the next.
    """
    n = len(places)
    normal, heights, total, reach = np.zeros((knots, knots)), np.zeros(knots), 1e-30, 1e-30
    pull = crowding = 1e-30
    for i in range(n):
        knot = min(int(places[i]), knots - 2)
        after, before = (places[i] - knot) * response[i], (knot + 1 - places[i]) * response[i]
        normal[knot, knot] += weight[i] * before * before
        normal[knot + 1, knot] += weight[i] * before * after
        normal[knot + 1, knot + 1] += weight[i] * after * after
        heights[knot] += weight[i] * before * residual[i]
        heights[knot + 1] += weight[i] * after * residual[i]
        total, reach = total + weight[i] * residual[i] ** 2, reach + weight[i] * response[i] ** 2
        pull, crowding = pull + weight[i] * response[i] * residual[i], crowding + (weight[i] * response[i] ** 2) ** 2
    for knot in range(knots):
        normal[knot, knot] += reach / n  # as of one more point, which holds a knot that few are near
    explained = solve(normal, heights)[-1]
    there = anywhere = 1e-30  # the noise where the response is large, and everywhere
    for i in range(n):
        knot = min(int(places[i]), knots - 2)
        course[i] = heights[knot] + (places[i] - knot) * (heights[knot + 1] - heights[knot])
        left = weight[i] * (residual[i] - course[i] * response[i]) ** 2
        there, anywhere = there + left * weight[i] * response[i] ** 2 / reach, anywhere + left / n
    steady = pull**2 / reach
    gain = -max(freedom - knots / 2 - 1, 0.0) * np.log(min(max((total - explained) / (total - steady), 1e-6), 1.0))
    return borne_by(gain / max(there / anywhere, 1.0), reach**2 / crowding, n)
