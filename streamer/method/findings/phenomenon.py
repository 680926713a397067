"""What every phenomenon has: its term in the model, its evidence, its sentence, its plots and how rare it is."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import ClassVar, NamedTuple

from streamer.method.findings.effect import Effect
from streamer.method.findings.exhibits import Exhibit
from streamer.method.findings.record import Detection, Record
from streamer.method.findings.residuals import Residuals
from streamer.method.fit.family import Family
from streamer.method.fit.noise import SCORE_TO_GAIN, best_count, surprise_of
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
    """A term that may be worth a full fit, which `make` does. `promise` is the surprise of its score test."""

    promise: float
    make: Callable[[], StarFit]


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

    def trifle(self, star: Record) -> float:
        """The size that many such stars have, however clean their class seems."""
        return self.rarity.trifle * (self.in_giants if star.family == "giant" else 1.0)


def proposed(fit: StarFit, term: Term) -> Proposal:
    """A term after its score test. If it has no columns in use yet, it takes as many as promise most."""
    if term.count:
        promise = surprise_of(SCORE_TO_GAIN * float(fit.gains(term, 0, term.count)[-1]), float(term.count))
        return Proposal(promise - term.looks, lambda: fit.plus(term).tuned())
    count, promise = best_count(fit.gains(term))
    return Proposal(promise - term.looks, lambda: fit.plus(replace(term, count=count)).grown())
