"""A mean brightness that drifts."""

from collections.abc import Iterable
from functools import lru_cache

from streamer.method.findings import plots
from streamer.method.findings.effect import Effect
from streamer.method.findings.exhibits import Exhibit
from streamer.method.findings.phenomenon import Phenomenon, Proposal, Rarity, slow_change
from streamer.method.findings.record import Detection, Record
from streamer.method.findings.residuals import Residuals
from streamer.method.findings.wording import duration, said
from streamer.method.fit.noise import SCORE_TO_GAIN
from streamer.method.fit.solver import LEVEL, Score
from streamer.method.fit.star_fit import StarFit
from streamer.method.fit.terms import course

_SURE = 3.0


class DriftingMean(Phenomenon):
    name = "drifting_mean"
    reason = "changing_mean"
    rarity = Rarity(0.004, 0.4, share=0.9, by_period=True, by_brightness=True)
    in_giants = 25.0
    instrumental = True
    size_name = "mean_change_mag"

    def propose(self, residuals: Residuals) -> Iterable[Proposal]:
        return [_drift(residuals.fit)[0]]

    def without_trifle(self, fit: StarFit) -> StarFit:
        """Precise photometry shows a trifling drift in most stars. It is no finding, but its aliases would be."""
        proposal, (gains, steps, _) = _drift(fit)
        if proposal.promise < _SURE or proposal.size > self.trifle(fit.family, 1 / fit.frequency):
            return fit
        return fit.less(SCORE_TO_GAIN * (1 - len(gains) / max(gains[-1], len(gains))) * steps @ fit.star.courses)

    def measure(self, effect: Effect) -> Detection | None:
        change = effect.rms()
        return effect.detection(change, {self.size_name: change})

    def sentence(self, found: Detection, star: Record) -> str:
        return f"Its mean drifts by {said(found.size, 'mag')} rms over {duration(star.span)}"

    def exhibits(self, fit: StarFit, effect: Effect | None) -> list[Exhibit]:
        return [plots.residuals(fit, effect)]


@lru_cache(2)
def _drift(fit: StarFit) -> tuple[Proposal, Score]:
    score = fit.score(term := course(DriftingMean.name, LEVEL, fit.star.courses))
    return slow_change(fit, term, score), score
