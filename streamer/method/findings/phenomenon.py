"""What every phenomenon has: its term in the model, its evidence, its sentence, its plots and how rare it is."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import ClassVar, NamedTuple

from msgspec.structs import replace

from streamer.method.findings.effect import Effect
from streamer.method.findings.exhibits import Exhibit
from streamer.method.findings.record import Detection, Record
from streamer.method.findings.residuals import Peak, Residuals
from streamer.method.fit.family import Family
from streamer.method.fit.noise import SCORE_TO_GAIN, best_count, surprise_of
from streamer.method.fit.solver import LEVEL, Score
from streamer.method.fit.star_fit import StarFit
from streamer.method.fit.terms import Term
from streamer.vocabulary import Reason


class Rarity(NamedTuple):
    """How large a phenomenon is in ordinary stars: log-normal, with this `spread` in the logarithm.

    The size that the `share` of its class stays under anchors that, but never below the `trifle`. It is also read from
    the stars that are nearest in period if `by_period`, and in brightness if `by_brightness`; the greatest counts.
    """

    trifle: float
    spread: float = 0.45
    share: float = 0.75
    by_period: bool = False
    by_brightness: bool = False


class Proposal(NamedTuple):
    """A term that may be worth a full fit, which `make` does.

    `promise` is the surprise of its score test, and `size` a rough one, in the phenomenon's unit.
    """

    promise: float
    make: Callable[[], StarFit]
    size: float = math.inf
    rough: bool = False  # whether the promise is a guess, which must not keep others from being fitted


class Phenomenon:
    """One that changes in time has `propose` and `measure`. One that is seen in the fitted star has `observe`."""

    name: ClassVar[str]
    reason: ClassVar[Reason]
    rarity: ClassVar[Rarity]
    families: ClassVar[tuple[Family, ...] | None] = None  # in which it is looked for; None for all
    in_giants: ClassVar[float] = 1.0  # the factor on the trifle in giants, whose cycles all differ
    size_name: ClassVar[str] = ""  # the figure that is its size, if one is
    known_as: ClassVar[str] = ""  # a pattern for the variable types that say so already
    counts_as: ClassVar[str] = ""  # another phenomenon, if their sizes make one distribution
    vague: ClassVar[bool] = False  # whether it names no cause, and so is worth less
    instrumental: ClassVar[bool] = False  # whether telescopes often do it, which only other stars could tell
    repeats: ClassVar[bool] = False  # whether a star can have it twice

    def propose(self, residuals: Residuals) -> Iterable[Proposal]:
        return ()

    def measure(self, effect: Effect) -> Detection | None:
        """The evidence in its fitted term; None if that turns out to be something else."""
        raise NotImplementedError

    def observe(self, fit: StarFit) -> Detection | None:
        return None

    def sentence(self, found: Detection, star: Record) -> str:
        """What was measured and what it likely means, with no full stop."""
        raise NotImplementedError

    def exhibits(self, fit: StarFit, effect: Effect | None) -> list[Exhibit]:
        """The plots that a specialist would ask for, beside the fold."""
        return []

    def is_known(self, star: Record) -> bool:
        return bool(self.known_as and re.search(self.known_as, star.types, re.IGNORECASE))

    def trifle(self, family: Family, period: float) -> float:
        """The size that many such stars have, however clean their class seems."""
        return self.rarity.trifle * (self.in_giants if family == "giant" else 1.0)


def slow_change(fit: StarFit, term: Term, score: Score | None = None) -> Proposal:
    """A term with no columns in use yet, after its score test. It takes as many as promise most."""
    gains = (score or fit.score(term)).gains
    count, promise = best_count(gains)
    size = math.sqrt(SCORE_TO_GAIN * gains[count - 1] / fit.information[term.roles[0]])
    return Proposal(promise - term.looks, lambda: fit.plus(replace(term, count=count)).grown(), size)


def cycle(
    residuals: Residuals, name: str, peak: Peak, pairs: Sequence[tuple[int, int]], count: int, unit: float = 1.0
) -> Proposal:
    """A periodic term at a peak: see `Residuals.periodic`. Its size is its standard deviation in `unit`s."""
    fit, gain = residuals.fit, SCORE_TO_GAIN * peak.gain
    if pairs[0][0] != LEVEL and surprise_of(gain, 2.0 * count) > peak.looks + 5:
        # A periodogram's power cannot pass the number of points that bear it, and in eclipses those are few.
        gain = SCORE_TO_GAIN * float(fit.score(residuals.periodic(name, peak, pairs, count), 0, 2 * count).gains[-1])
    size = math.sqrt(gain / fit.information[pairs[0][0]]) / unit
    promise = surprise_of(gain, 2.0 * count) - peak.looks
    return Proposal(promise, lambda: fit.plus(residuals.periodic(name, peak, pairs, count)).tuned(), size)
