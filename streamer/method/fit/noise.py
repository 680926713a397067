"""The one noise model, and the test of one fit against another.

The likelihood has heavy tails and rescales each band's errors. The points of a visit share their weather, so each
counts as less than one measurement. What that still leaves out, such as noise that is larger in eclipse or that is red,
is read from the residuals along the very pattern that is being tested.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamer.curve import Floats, Ints
from streamer.method.compiled import kernel
from streamer.method.fit.periodogram import sinusoid
from streamer.method.fit.photometry import Photometry
from streamer.method.fit.solver import FREEDOM, Solution, logarithm

SCORE_TO_GAIN = 1.3  # a score test with the fit's own weights falls short of a full fit by about this factor

_TESTS = 1.0  # the logarithm of how many more kinds of change are tried than the slack in Chernoff's bound pays for
_QUICK, _BESIDE = 150, (11.0, 15.0, 17.0, 22.0, 24.0, 28.0, 31.0)  # cycles over the span
_REDDER = 1.6  # so much more power at nearby frequencies than white noise has may still be chance


@kernel
def surprise_of(gain: float, terms: float) -> float:
    """Minus the logarithm of the chance that so many free terms gain this χ² from noise, by Chernoff's bound.

    It is also the logarithm of the Bayes factor under the prior that suits the terms best, so it ranks rivals too.
    """
    return (gain - terms - terms * np.log(gain / terms)) / 2 if gain > terms else 0.0


@kernel
def best_count(gains: Floats) -> tuple[int, float]:
    """How many terms to take, from the score tests of the first one, two and so on; and their surprise."""
    best, most = 1, -np.inf
    for count in range(1, len(gains) + 1):
        surprise = surprise_of(SCORE_TO_GAIN * gains[count - 1], float(count)) - np.log(count)
        if surprise > most:
            best, most = count, surprise
    return best, most


@kernel
def _standardize(
    residual: Floats, scale: Floats, band: Ints, variance: Floats, time: Floats, visit: Ints, rows: Floats
) -> tuple[float, float]:
    """Fill the `rows` of a `Noise`. Returns the likelihood's mean curvature, and the days that all the visits last."""
    curvature = days = 0.0
    for i in range(len(residual)):
        rows[0, i] = scale[np.uint64(band[i])] * variance[i]
        days += (time[i] - time[i - 1]) * (i > 0 and visit[i] == visit[i - 1])
    for i in range(len(residual)):
        sigma = np.sqrt(rows[0, i])
        z = residual[i] / sigma
        trust = (FREEDOM + 1) / (FREEDOM + z * z)
        rows[0, i], rows[1, i], rows[2, i], rows[3, i] = sigma, z, trust, z * trust
        curvature += trust - 2 / (FREEDOM + 1) * (z * trust) ** 2
    return max(curvature / len(residual), 0.3), days


@kernel
def _saved_by_jitter(z: Floats, share: Floats, sigma: Floats, response: Floats) -> float:
    n = len(z)
    kinds, sizes = np.empty((3, n)), np.array([0.7, 0.15, 0.15])
    for role in range(3):
        mean = 1e-30
        for i in range(n):
            kinds[role, i] = (response[role, i] / sigma[i]) ** 2 if role else 1.0
            mean += kinds[role, i] / n
        for i in range(n):
            kinds[role, i] /= mean
    variance, excess = np.empty(n), np.empty(n)
    for turn in range(9):
        for i in range(n):
            variance[i] = sizes[0] + sizes[1] * kinds[1, i] + sizes[2] * kinds[2, i]
            excess[i] = (FREEDOM + 1) * z[i] ** 2 / (FREEDOM * variance[i] + z[i] ** 2)
        for role in range(3 * (turn < 8)):
            seen = expected = 1e-30
            for i in range(n):
                part = share[i] * kinds[role, i] / variance[i]
                seen, expected = seen + part * excess[i], expected + part
            sizes[role] *= (seen / expected) ** 2
    saved = 0.0
    for i in range(n):
        stray = (FREEDOM + z[i] ** 2) / (FREEDOM + z[i] ** 2 / variance[i])
        saved += share[i] * logarithm(stray ** int(FREEDOM + 1) / variance[i])
    return max(saved, 0.0)


@kernel
def _by_visit(
    visit: Ints, share: Floats, influence: Floats, pattern: Floats, pulls: Floats
) -> tuple[float, float, float, float]:
    """Fill `pulls`. Returns the sum of the visits' squared pulls, the same for a constant pattern over its
    information, the pattern's information, and the number of visits that would each hold as much of it.
    """
    own = weather = shares = roots = pull = level = information = 0.0
    total = 1e-30
    for i in range(len(visit)):
        pulls[i] = share[i] * pattern[i] * influence[i]
        pull, level, information = (
            pull + pulls[i],
            level + share[i] * influence[i],
            information + share[i] * pattern[i] ** 2,
        )
        shares += share[i]
        if i == len(visit) - 1 or visit[i + 1] != visit[i]:
            own, weather, total, roots = (
                own + pull**2,
                weather + level**2,
                total + information,
                roots + np.sqrt(information),
            )
            pull = level = information = 0.0
    return own, weather / shares, total, roots**2 / total + 1e-9


class Test(NamedTuple):
    """`merit` ranks rival explanations of one star. `surprise` is minus the logarithm of the chance of a false one."""

    merit: float
    surprise: float


class Noise:
    """What the residuals of one fit say. It had so many `knots` and `terms`."""

    def __init__(
        self, star: Photometry, fit: Solution, visit: Ints, share: Floats, frequency: float, knots: int, terms: int
    ) -> None:
        self._star, self._visit, self._share = star, visit, share
        self._knots, self._response = knots, fit.response
        # `sigma` is the scale of Student's t at each point.
        self.sigma, self.z, self._trust, self.influence = rows = np.empty((4, len(visit)))
        self._curvature, days = _standardize(fit.residual, fit.scale, star.band, star.variance, star.time, visit, rows)
        # The share of the visits' freedom that the fit has left. A visit that spans many knots fixes them itself.
        visits = int(visit[-1]) + 1
        self.freedom = max(1 - (knots / (1 + days / visits * frequency * knots) + terms / 2) / visits, 0.1)

    def shares(self) -> Floats:
        """How much of an independent measurement each point is, from how the residuals of a visit go together."""
        sizes, sums = np.bincount(self._visit), np.bincount(self._visit, self.influence)
        if not (pairs := float(sizes @ (sizes - 1))):
            return self._share
        squares = float(self.influence @ self.influence) + 1e-30
        together = (float(sums @ sums) / self.freedom - squares) / pairs / (squares / len(self.z))
        return (1 / (1 + (sizes - 1) * min(max(together, 0.0), 1.0)))[self._visit]

    def ripple(self, phase: Floats, bins: int) -> float:
        """In σ, how much the residuals go together within bins of phase, as where the wave is too smooth."""
        place, pulls = ((phase - np.floor(phase)) * bins).astype(np.intp), self._share * self.influence
        power = np.bincount(place, pulls) ** 2 / (np.bincount(place, pulls * self.influence) + 1e-30)
        return float(power.sum() - 2 * bins / 3) / math.sqrt(4 * bins / 3)

    @cached_property
    def weather(self) -> float:
        """The factor on the variance of a plain mean of the points."""
        return self.inflation(self.sigma) * self._curvature

    @cached_property
    def jitter(self) -> float:
        """The cost that would be saved if size and phase also scattered at random, as they may from night to night."""
        return _saved_by_jitter(self.z, self._share, self.sigma, self._response)

    def test(
        self, before: "Noise", gain: float, pattern: Floats, terms: float, looks: float, frequency: float = 0.0
    ) -> Test:
        """Of so many `terms`, which have lowered the cost by `gain` and changed the model by `pattern`.

        Periodic terms give their `frequency`.
        The likelihood trusts the noise model. The twins trust nothing, but have little to say of a pattern that few
        visits bear. Where they are less sure than the likelihood, the geometric mean of the two counts.
        """
        factor = min(self.freedom / max(1 - self._knots / float(self._share.sum()), 0.1), 1.0)
        excess, visits = self._along(pattern, frequency)
        sure = (gain - max(before.jitter - self.jitter, 0.0)) * factor / excess * max(1 - terms / 2 / visits, 0.0)
        twins = -visits * math.log(1 - min(before.agreement(pattern) / visits, 0.99)) + 2 * looks
        sure = min(sure, math.sqrt(max(sure * twins, 0.0)))
        return Test(surprise_of(gain * factor, float(terms)) - looks, surprise_of(sure, float(terms)) - looks - _TESTS)

    def within_visits(self, pattern: Floats) -> float:
        """What a pattern gains within visits, which their shares leave out. It tells a wave from its daily aliases."""
        if self._visit[-1] + 1 == len(pattern):
            return 0.0
        sizes = np.bincount(self._visit)
        scaled, z = (x - (np.bincount(self._visit, x) / sizes)[self._visit] for x in (pattern / self.sigma, self.z))
        return float((1 - self._share) * np.minimum(self._trust, 1) @ (scaled * (scaled + 2 * z)))

    def agreement(self, pattern: Floats) -> float:
        """The χ² of the residuals along a pattern, against twins of the star: its visits' signs drawn anew."""
        each = np.bincount(self._visit, self._share * pattern * self.influence / self.sigma)
        return max(float(each.sum()), 0.0) ** 2 / (float(each @ each) + 1e-30)

    def inflation(self, pattern: Floats) -> float:
        """The factor on the variance of a term that changes the model by `pattern`."""
        return self._along(pattern, 0.0)[0] / self._curvature / self.freedom

    def _beats(self, frequency: float) -> Floats:
        """Slow waves that move a pattern to nearby frequencies: further for a quick one, which may itself wander."""
        star = self._star
        if frequency * star.span < _QUICK:
            return star.courses[3:]
        return np.concatenate([sinusoid(star.age, cycles) for cycles in _BESIDE])

    def _along(self, pattern: Floats, frequency: float) -> tuple[float, float]:
        """The noise along a pattern over what the likelihood takes it to be, and how many visits bear the pattern."""
        pulls = np.empty(len(pattern))
        own, weather, total, visits = _by_visit(self._visit, self._share, self.influence, pattern / self.sigma, pulls)
        power = max(own / total, min(weather, self._curvature))
        if frequency and len(nearby := self._beats(frequency) @ pulls) > 3:
            power = max(power, 2 * float(nearby @ nearby) / len(nearby) / total / _REDDER)
        return max(power / self._curvature, 1e-3), visits
