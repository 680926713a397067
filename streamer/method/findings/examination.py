"""Examines one star on all its bands together. The result depends on its points, and on the survey's shared trends."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from streamer.method.findings import plots
from streamer.method.findings.catalog import PHENOMENA, STEADY
from streamer.method.findings.contest import Outcome, contest, detections
from streamer.method.findings.eclipses import eclipses_of, zero_phase
from streamer.method.findings.effect import Effect
from streamer.method.findings.exhibits import Exhibit
from streamer.method.findings.mean import DriftingMean
from streamer.method.findings.period import AnotherPeriod, NoPeriod, is_daily, refined, tolerance
from streamer.method.findings.record import (
    COURSE_STEPS,
    UNCORRECTED,
    Band,
    Course,
    Detection,
    Figure,
    Record,
    band_code,
)
from streamer.method.findings.residuals import Residuals
from streamer.method.findings.rival_periods import best_rival
from streamer.method.fit.photometry import Photometry
from streamer.method.fit.solver import LEVEL
from streamer.method.fit.star_fit import StarFit
from streamer.method.fit.terms import Term

_FEWEST_NIGHTS, _FEWEST_CYCLES = 8, 2  # to look for changes in time
_COARSE = 0.05  # cycles: times that are rounded by as much can bear no finding

Trends = Callable[[Course, Photometry], tuple[Term, int] | None]  # the survey's term for a star, and its code


class Examination:
    """`given` is the plain star at its given period, and `fit` the whole model at the best one."""

    def __init__(self, star: Photometry, corrected: bool = True, trends: Trends | None = None) -> None:
        self.star, self._course, self._corrected_by = star, None, 0 if corrected else UNCORRECTED
        plain = StarFit.plain(star, 1 / star.period if star.timed else 1.0, corrected)
        self.coarse = star.resolution > _COARSE * star.period
        self.followed = (
            star.timed
            and not self.coarse
            and star.night_count >= _FEWEST_NIGHTS
            and star.span > _FEWEST_CYCLES * star.period
        )
        if self.followed:
            plain = refined(plain, tolerance(star))
            self._course = _course_of(plain)
            if shared := trends and trends(self._course, star):
                plain, self._corrected_by = plain.plus(shared[0]).reformed(weather=True), shared[1]
            plain = DriftingMean().without_trifle(plain)
        self.given = self._plain = plain
        residuals = Residuals(plain)
        self.outcome = contest(residuals) if self.followed else Outcome(plain, [], 0.0, [])
        self._refolding: Detection | None = None
        rival = best_rival(residuals, self.outcome, self.followed) if self.followed or not star.timed else None
        self._weaker_mode = bool(rival and rival.weaker_mode)
        if rival and not rival.weaker_mode:
            self._plain, self.outcome = rival.plain, rival.outcome
            if not star.timed or abs(rival.outcome.fit.frequency - 1 / star.period) > tolerance(star):
                self._refolding = AnotherPeriod().between(plain, rival.plain.with_share(plain), rival.test)
        self.fit = self.outcome.fit

    @cached_property
    def record(self) -> Record:
        star, fit = self.star, self.fit
        eclipses, zero = eclipses_of(fit), zero_phase(fit)
        if star.timed:
            period = Figure(fit.frequency, fit.frequency_error).inverse()
            timing = (
                eclipses[0].phase.error
                if eclipses
                else math.hypot(fit.scatter[0] / fit.amplitude / math.sqrt(fit.share.sum()) / 4, 0.005)
            )
            epoch = Figure(star.origin + zero * period.value, timing * period.value)
        else:
            period, epoch = Figure(star.period / fit.frequency, math.nan), Figure(math.nan, math.nan)
        if self._refolding and "suggested_period" in self._refolding.figures and star.timed:
            self._refolding.figures["suggested_period"] = period
        harmonics = fit.harmonics.conj().view(float) / (math.sqrt(2) * fit.amplitude)
        return Record(
            period=star.period,
            fitted_period=period,
            epoch=epoch,
            span=star.span * star.timed,
            family=fit.family,
            bands=_bands_of(fit),
            packed_harmonics=harmonics.astype("<f2").tobytes(),
            shape_noise=_shape_noise(fit),
            detections=[] if self.coarse else self._detections(),
            eclipses=[
                each._replace(phase=Figure((each.phase.value - zero) % 1 * bool(i), each.phase.error))
                for i, each in enumerate(eclipses)
            ],
            course=self._course,
            refolded=float(self.given.nominal / fit.frequency) if self._refolding else 1.0,
            corrected_by=self._corrected_by,
            coarse=self.coarse,
            daily=self.followed and self._corrected_by != UNCORRECTED and not self._weaker_mode and is_daily(fit),
            zero_points=_zero_points(fit),
        )

    def exhibits(self, phenomenon: str = "") -> list[Exhibit]:
        """The fold of all bands, and then the plots that show a phenomenon and what the telescope did."""
        fit, found = self.fit, [plots.fold(self.given if self._refolding else self.fit)]
        if self._refolding:
            found.append(plots.fold(fit))
        if phenomenon and self.followed:
            name = PHENOMENA[phenomenon].counts_as or phenomenon
            index = next((i for i, term in enumerate(fit.terms) if term.name == name), None)
            found += PHENOMENA[phenomenon].exhibits(fit, None if index is None else Effect(fit, index))
        return found + [plots.fold(fit, corrected=False)] * (len(fit.plain_terms) > 1)

    def _detections(self) -> list[Detection]:
        fit = self.fit
        steady = [each.observe(fit) for each in STEADY if fit.family in (each.families or (fit.family,))]
        aperiodic = None if self._weaker_mode else NoPeriod().between(self._plain, fit)
        found = [self._refolding, aperiodic, *detections(self.outcome), *steady]
        return [each for each in found if each and math.isfinite(sum(map(sum, (each.size, *each.figures.values()))))]


def _bands_of(fit: StarFit) -> list[Band]:
    star = fit.star
    middle, levels = float(fit.profile.sum()) / len(fit.profile), np.bincount(star.band, fit.level)
    columns = np.bincount(star.band), star.median, levels, fit.sizes, fit.scatter, star.error
    return [
        Band(band_code(name), count, median + level / count + size * middle, max(size, 0.01) * fit.amplitude, *noise)
        for name, count, median, level, size, *noise in zip(
            star.bands, *(each.tolist() for each in columns), strict=True
        )
    ]


def _shape_noise(fit: StarFit) -> float:
    phase = fit.phase - np.floor(fit.phase)
    phase.sort()
    gaps = np.maximum(phase[1:] - phase[:-1] - 0.05, 0)
    unseen = float(gaps @ gaps + max(phase[0] + 0.95 - phase[-1], 0) ** 2)
    return min(1.4 / float(fit.weight @ fit.solution.sums[1] ** 2) / fit.amplitude**2 + unseen / 4, 1.0)


def _zero_points(fit: StarFit) -> float:
    """The greatest offset between instruments that is surely no chance."""
    for index, term in enumerate(fit.plain_terms):
        if term.name == "instruments":
            sure = (term.roles == LEVEL) & (fit.values[index] ** 2 > 16 * fit.covariance(index).diagonal())
            return float(np.abs(fit.values[index] * sure).max())
    return 0.0


def _course_of(plain: StarFit) -> Course:
    star, sigma = plain.star, plain.noise.sigma
    step = ((star.age + 0.5) * (COURSE_STEPS - 1e-6)).astype(int)
    weight, table = plain.share / sigma, np.empty((2, COURSE_STEPS))
    total = np.bincount(step, weight / sigma, COURSE_STEPS) + 1e-12
    table[0], table[1] = (
        np.bincount(step, weight * plain.noise.z.clip(-4, 4), COURSE_STEPS) / total,
        1.25 / np.sqrt(total),
    )
    table[1, table[1] > 1e3] = np.inf
    return Course(star.origin - star.span / 2, star.origin + star.span / 2, table.astype("<f2").tobytes())
