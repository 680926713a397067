"""A star fitted at one period, with any number of terms. A fit never changes; its methods return other fits."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from streamer.curve import Floats, Ints
from streamer.method.fit.family import Family
from streamer.method.fit.form import Form, form_of
from streamer.method.fit.noise import Noise, best_count
from streamer.method.fit.photometry import Photometry
from streamer.method.fit.solver import LEVEL, PHASE, SIZE, Problem, Score, covariance, score, solve
from streamer.method.fit.spline import wave_at
from streamer.method.fit.terms import Term, calibration, instruments

GRID = np.arange(256) / 256
HARMONICS = 8

_WAVES = np.exp(-2j * np.pi * np.outer(np.arange(1, HARMONICS + 1), GRID)) * 2 / len(GRID)
_ROUNDS, _ROUGH_ROUNDS = 10, 4
_WORTH_A_STEP = 0.5
_RIPPLE = 1.5  # σ, from which a wave may need more knots


class Model(NamedTuple):
    """All that is chosen before a fit. `frequency` is in cycles a day, and the first term lets it slip a little."""

    star: Photometry
    frequency: float
    form: Form
    visit: Ints  # see `Photometry.visits`
    share: Floats  # see `Noise.shares`
    terms: Sequence[Term]
    offset: Floats | float = 0.0  # magnitudes that are taken from the points beforehand


class StarFit:
    """`cost` is minus twice the log likelihood. `terms` begin with the calibration, and `values` go with them.

    Fits with one `share` have costs that compare directly; `Noise.test` says how surely one is better.
    """

    def __init__(
        self, model: Model, values: Sequence[Floats], scale: Floats, wave: Floats | None = None, rounds: int = _ROUNDS
    ) -> None:
        """Start from these `values`, this `scale` of each band's noise, and the `wave`'s coefficients if any."""
        star, frequency, form, _, share, terms, offset = self.model = model
        self.star, self.nominal, self.form, self.visit, self.share, self.terms, _ = model
        columns = (
            terms[0].in_use if len(terms) == 1 else map(np.concatenate, zip(*(t.in_use for t in terms), strict=True))
        )
        problem = Problem(
            star.time * frequency, star.mag - offset, star.variance, share, star.band, form.anchor, *columns
        )
        start = np.concatenate([np.zeros(form.knots.size) if wave is None else wave, *values])
        self.cost, self.solution = solve(problem, form.knots, start, scale, rounds)
        self.coefficients, self.values = self.solution.values[: (count := form.knots.size)], list[Floats]()
        for term in terms:
            self.values.append(self.solution.values[count : (count := count + term.count)])

    @classmethod
    def rough(
        cls, star: Photometry, frequency: float, shared: Sequence[Term] = (), like: "StarFit | None" = None
    ) -> "StarFit":
        """A first fit of the plain star, with the telescope's `shared` terms. Its cost compares with that of `like`."""
        unit = float(star.spread[0])
        form = form_of(star, 1 / frequency, star.time * frequency, star.level * unit, 3 * star.level_weight / unit**2)
        terms = like.plain_terms if like else [calibration(star), *shared]
        visit, share = (like.visit, like.share) if like else (star.visits(1 / frequency), np.ones(len(star.time)))
        scale = (star.spread / np.where(star.error > 0, star.error, 1)) ** 2
        values = [np.zeros(term.count) for term in terms]
        return cls(
            Model(star, frequency, form, visit, share, terms, like.model.offset if like else 0.0),
            values,
            scale,
            rounds=_ROUGH_ROUNDS,
        )

    @classmethod
    def plain(cls, star: Photometry, frequency: float, corrected: bool = True) -> "StarFit":
        """The strictly periodic star. If `corrected`, each instrument has its own zero point."""
        offsets = instruments(star) if corrected else None
        return cls.rough(star, frequency, [offsets] if offsets else []).reformed(weather=True).detailed()

    def detailed(self) -> "StarFit":
        """With more knots, if the residuals show that the wave is too smooth."""
        if self.noise.ripple(self.phase, 3 * self.form.knots.size) > _RIPPLE:
            return min(self, self.reformed(detail=2.0), key=lambda each: each.cost)
        return self

    def reformed(self, weather: bool = False, detail: float | None = None) -> "StarFit":
        """With knots for the fold as it now is, and if asked with the `weather` that its residuals show."""
        wave, size, sigma = self.wave, np.maximum(self.solution.sums[SIZE], 0.1), self.noise.sigma
        reach = np.maximum(4 * sigma / size, np.abs(self.star.level * self.star.spread[0] - wave))
        light, weight = wave + (self.residual / size).clip(-reach, reach), self.share * (size / sigma) ** 2
        form = form_of(self.star, 1 / self.nominal, self.phase, light, weight, detail or self.form.detail)
        model = self.model._replace(form=form, share=self.noise.shares() if weather else self.share)
        return StarFit(model, self.values, self.solution.scale)

    def with_terms(self, terms: Sequence[Term], values: Sequence[Floats], afresh: bool = False) -> "StarFit":
        """Refitted from these values, and from this fit's wave unless `afresh`."""
        wave = None if afresh else self.coefficients
        return StarFit(self.model._replace(terms=terms), values, self.solution.scale, wave)

    def with_share(self, like: "StarFit") -> "StarFit":
        """Refitted under the weather of another fit, so that their costs compare."""
        model = self.model._replace(visit=like.visit, share=like.share)
        return StarFit(model, self.values, self.solution.scale, self.coefficients)

    def less(self, offset: Floats) -> "StarFit":
        """Refitted to the points less these magnitudes, which costs later fits nothing, as a term would."""
        return StarFit(self.model._replace(offset=offset), self.values, self.solution.scale, self.coefficients)

    def plus(self, term: Term) -> "StarFit":
        return self.with_terms([*self.terms, term], [*self.values, np.zeros(term.count)])

    def minus(self, index: int) -> "StarFit":
        kept = [i for i in range(len(self.terms)) if i != index]
        return self.with_terms([self.terms[i] for i in kept], [self.values[i] for i in kept])

    def score(self, term: Term, start: int = 0, end: int | None = None) -> Score:
        """The score test of a term's columns from `start` on."""
        return score(self.solution, term.columns[start:end], term.roles[start:end], term.widths[start:end])

    def score_of(self, patterns: Floats, prior: float) -> Score:
        """The same of changes in magnitudes, whose factors are expected to be of about this size."""
        return score(self.solution, patterns, np.array([LEVEL] * len(patterns)), np.array([prior] * len(patterns)))

    def grown(self) -> "StarFit":
        """With as many more of the last term's columns as pay for themselves."""
        term, values = self.terms[-1], self.values[-1]
        if term.count == len(term.columns):
            return self
        more, surprise = best_count(self.score(term, term.count).gains)
        if surprise < 2:
            return self
        longer = replace(term, count=term.count + more)
        return self.with_terms([*self.terms[:-1], longer], [*self.values[:-1], np.append(values, np.zeros(more))])

    def tuned(self) -> "StarFit":
        """With the last term's parameters, such as its frequency, moved to where they fit best."""
        fit = self
        for _ in range(3 if self.terms[-1].build else 0):
            term = fit.terms[-1]
            gains, steps, _ = fit.score_of(fit.slopes(-1), 10.0)
            if gains[-1] < _WORTH_A_STEP:
                break
            moved = term.moved((term.parameters + 1.2 * steps.clip(-15, 15) * term.steps).tolist())
            if (better := fit.with_terms([*fit.terms[:-1], moved], fit.values)).cost > fit.cost:
                break
            fit = better
        return fit

    def slopes(self, index: int) -> Floats:
        """(parameters, points): how the model moves with each parameter of a term, by one of its `steps`."""
        term, here = self.terms[index], self.pattern(index)
        return np.array(
            [self.pattern(index, term.moved((term.parameters + step).tolist())) - here for step in np.diag(term.steps)]
        )

    def pattern(self, index: int, term: Term | None = None) -> Floats:
        """What a term adds to each point, in magnitudes, to first order."""
        term = term or self.terms[index]
        return self.values[index] @ (term.columns[: term.count] * self.solution.response[term.roles[: term.count]])

    def covariance(self, index: int) -> Floats:
        """Of a term's values, as if the noise were that of the likelihood. See `Noise.inflation`."""
        start = self.form.knots.size + sum(term.count for term in self.terms[:index])
        return covariance(self.solution, start, self.terms[index].count)

    def wave_at(self, phase: Floats) -> Floats:
        return wave_at(self.form.knots, self.coefficients, phase)

    @property
    def plain_terms(self) -> list[Term]:
        """Those that are the telescope's and no phenomenon's. They come first."""
        return [term for term in self.terms if term.name in ("calibration", "instruments", "survey")]

    @property
    def family(self) -> Family:
        return self.form.family

    @property
    def frequency(self) -> float:
        """Cycles a day, as fitted."""
        return self.nominal + float(self.values[0][0]) / self.star.span

    @property
    def frequency_error(self) -> float:
        inflation = self.noise.inflation(self.solution.design[0])
        return float(np.sqrt(self.covariance(0)[0, 0] * inflation)) / self.star.span

    @property
    def phase(self) -> Floats:
        """Each point's, in cycles from the star's origin."""
        return self.solution.sums[PHASE]

    @property
    def wave(self) -> Floats:
        """At each point, in the first band's magnitudes."""
        return self.solution.response[SIZE]

    @property
    def slope(self) -> Floats:
        """Of the model at each point, in magnitudes a cycle."""
        return self.solution.response[PHASE]

    @property
    def residual(self) -> Floats:
        return self.solution.residual

    @property
    def weight(self) -> Floats:
        return self.solution.weight

    @cached_property
    def pull(self) -> Floats:
        """Each residual times its weight. An outlier's is bounded."""
        return self.solution.residual * self.solution.weight

    @property
    def level(self) -> Floats:
        return self.solution.sums[LEVEL]

    @cached_property
    def sizes(self) -> Floats:
        """Each band's amplitude over the first one's."""
        bands = len(self.star.bands)
        return np.concatenate([[1.0], 1 + self.values[0][1 + bands : 2 * bands]])

    @cached_property
    def scatter(self) -> Floats:
        """Each band's about the model, as the standard deviation of a typical point."""
        typical = np.where(self.star.error > 0, self.star.error, 1.0)
        fitted = min((self.form.knots.size + len(self.solution.design)) / len(self.star.time), 0.6)
        return 1.2 * typical * np.sqrt(self.solution.scale / (1 - fitted))

    @cached_property
    def profile(self) -> Floats:
        """The wave on `GRID`."""
        return self.wave_at(GRID)

    @cached_property
    def amplitude(self) -> float:
        """The wave's standard deviation over a cycle, in the first band's magnitudes."""
        centred = self.profile - self.profile.sum() / len(GRID)
        return float(np.sqrt(centred @ centred / len(GRID))) + 1e-6

    @cached_property
    def harmonics(self) -> np.ndarray:
        """The first `HARMONICS` complex amplitudes of the wave, in magnitudes."""
        return _WAVES @ self.profile

    @cached_property
    def information(self) -> list[float]:
        """The χ² of a change in the level, the size or the phase whose standard deviation is one."""
        return (self.solution.response**2 @ self.weight).tolist()

    @cached_property
    def explained(self) -> float:
        """The share of the points' variance that the wave accounts for."""
        light = self.wave * self.solution.sums[SIZE]
        light = light - self.weight @ light / self.weight.sum()
        signal = float(self.weight @ light**2)
        return signal / (signal + 1.4 * float(self.pull @ self.residual) + 1e-30)

    @cached_property
    def noise(self) -> Noise:
        terms = sum(term.count for term in self.terms)
        return Noise(self.star, self.solution, self.visit, self.share, self.nominal, self.form.knots.size, terms)
