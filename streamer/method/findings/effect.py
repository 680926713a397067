"""One fitted term of a star, as figures with errors."""

import math
from functools import cached_property

import numpy as np

from streamer.curve import Floats
from streamer.method.findings.record import Detection, Figure
from streamer.method.findings.sky import sky_at
from streamer.method.fit.star_fit import StarFit

_SHOWN = 3.0  # σ
_FAINTEST = 0.4  # real variation is at least this strong in one band against another, for their amplitudes


class Effect:
    """The term at `index` in `fit`, whose `surprise` has been tested."""

    def __init__(self, fit: StarFit, index: int, surprise: float = 0.0) -> None:
        self.fit, self.index, self.surprise = fit, index, surprise
        self.term, self.values = fit.terms[index], fit.values[index]
        self.pattern = fit.pattern(index)

    def detection(self, size: Figure, figures: dict[str, Figure], name: str = "", reading: str = "") -> Detection:
        sky = sky_at(*self.period.inverse(), self.fit.star, self.pattern) if self.term.frequency else None
        return Detection(name or self.term.name, self.surprise, size, figures, *self._witnesses(), sky, reading)

    def linear(self, weights: Floats | list[float]) -> Figure:
        """The sum of the term's first values with these weights."""
        weights, count = np.asarray(weights), len(weights)
        variance = float(weights @ self._covariance[:count, :count] @ weights)
        return Figure(float(weights @ self.values[:count]), math.sqrt(max(variance, 0.0)))

    def swing(self, first: int) -> Figure:
        """The semi-amplitude of the cosine and the sine that stand at `first`."""
        pair = self.values[first : first + 2]
        return self.linear([0.0] * first + (pair / (math.hypot(*pair) + 1e-30)).tolist())

    def rms(self, columns: Floats | None = None) -> Figure:
        """The standard deviation of the term's course over the points, without what noise adds to it."""
        columns = self.term.columns[: self.term.count] if columns is None else columns
        centred = columns - columns.mean(axis=1, keepdims=True)
        moments = centred @ centred.T / centred.shape[1]
        power, noise = float(self.values @ moments @ self.values), float((moments * self._covariance).sum())
        whole = self.linear(moments @ self.values / math.sqrt(power + 1e-30))
        return Figure(math.sqrt(max(power - noise, power / 10)), whole.error)

    def course(self, role: int) -> Floats:
        """What the term adds at each point to the level, the size or the phase."""
        return self.values * (self.term.roles[: self.term.count] == role) @ self.term.columns[: self.term.count]

    @cached_property
    def period(self) -> Figure:
        """Of a periodic term, in days. That of a wave which wanders is known to about as many cycles as it strays."""
        if not self.term.build:
            return Figure(self.term.frequency, max(self.term.count / 16, 0.3) / self.fit.star.span).inverse()
        error = self.fit.score_of(self.fit.slopes(self.index)[::-1].copy(), 30.0).last_error
        return Figure(self.term.frequency, error * math.sqrt(self._inflation) * self.term.steps[0]).inverse()

    @cached_property
    def _inflation(self) -> float:
        return self.fit.noise.inflation(self.pattern)

    @cached_property
    def _covariance(self) -> Floats:
        return self.fit.covariance(self.index) * self._inflation

    def _witnesses(self) -> tuple[int, int]:
        """Each band is regressed on the pattern. One that lacks it has it in its residuals, upside down."""
        fit, strengths = self.fit, []
        if len(fit.star.bands) == 1:
            return 1, 0
        for band in range(len(fit.star.bands)):
            weight = fit.weight * (fit.star.band == band)
            centred = self.pattern - weight @ self.pattern / weight.sum()
            expected, seen = float(weight @ centred**2) + 1e-9, float(weight * centred @ fit.residual)
            left = max(float(weight @ fit.residual**2) - seen**2 / expected, 0.0)
            noise = 1.5 * (left + 4) / max(float(fit.share @ (fit.star.band == band)) - 3, 1)
            strengths.append((1 + seen / expected, _SHOWN * math.sqrt(noise * max(self._inflation, 1) / expected)))
        best = max(strengths, key=lambda each: each[0] / each[1])
        faintest, shown, missed = _FAINTEST * best[0], 0, 0
        for band, (strength, reach) in enumerate(strengths):
            if strength + reach < faintest and strength < max(reach, faintest / 3):
                missed |= 1 << band
            elif strength > reach or (strength, reach) == best:
                shown |= 1 << band
        return shown, missed
