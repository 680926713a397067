"""What the labelled stars teach the search: which folds are plausible, the classes, and how far to trust itself."""

import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

from streamer.curve import Curve
from streamer.engine.search.joining import period_in, photometry_of
from streamer.errors import Unusable
from streamer.method.periods.classifier import Classifier
from streamer.method.periods.descriptions import Description, Example, describe
from streamer.method.periods.search import DRIFT, find_period
from streamer.method.periods.templates import Templates
from streamer.settings import Settings

_MOST_TRIALS, _TRIAL_SHARE = 100, 4  # one labelled star in so many is searched blind
_FEWEST_TRIALS = 10
_TRUST = 15  # trials that are taken to have borne the confidence out before any is made


@dataclass(slots=True)
class LabelledStar:
    """The last two fields keep slow work for the next `Knowledge`."""

    lot: float  # in [0, 1), as if drawn at random: the lowest are kept, and tried
    curves: dict[str, Curve] = field(default_factory=dict)
    description: Description | None = None
    trial: tuple[float, bool] | None = None  # the confidence of a blind search, and whether it found the given period


class Knowledge:
    """Each part is worked out on first use, from any thread."""

    def __init__(
        self, stars: Sequence[tuple[LabelledStar, str, float]], census: dict[str, int], settings: Settings
    ) -> None:
        """Each of `stars` comes with its class and the number of stars that it stands for."""
        self.census, self._settings, self._lock = census, settings, threading.Lock()
        self._examples: list[Example] = []
        self._given: list[tuple[LabelledStar, list[Curve], Example]] = []  # those whose period was given
        for star, var_class, weight in sorted(stars, key=lambda each: each[0].lot):
            curves = list(star.curves.values())
            with suppress(Unusable):
                if not star.description:
                    photometry = photometry_of(curves, settings.min_points)
                    star.description = describe(photometry, period_in(curves), settings.corrections)
                self._examples.append(Example(star.description, var_class, weight))
                if period_in(curves) and curves[0].period_confidence is None:
                    self._given.append((star, curves, self._examples[-1]))
        # Only given periods make templates, so that no mistake of the search can grow.
        self.templates = Templates([example for *_, example in self._given]) if self._given else None

    @property
    def classifier(self) -> Classifier | None:
        with self._lock:
            return self._classifier

    @property
    def agreement(self) -> float:
        """The factor on a period's confidence: how far blind searches of labelled stars bear it out, at most one.

        It covers what the search's model lacks in this survey, and the catalog's own wrong periods.
        """
        with self._lock:
            return self._agreement

    @cached_property
    def _classifier(self) -> Classifier | None:
        return Classifier(self._examples) if self._examples else None

    @cached_property
    def _agreement(self) -> float:
        if (count := min(len(self._given) // _TRIAL_SHARE, _MOST_TRIALS)) < _FEWEST_TRIALS:
            return 1.0
        templates = Templates([example for *_, example in self._given[count:]])
        stated = right = float(_TRUST)
        for star, curves, _ in self._given[:count]:
            star.trial = star.trial or self._search_blind(curves, templates)
            stated, right = stated + star.trial[0], right + star.trial[1]
        return min(right / stated, 1.0)

    def _search_blind(self, curves: list[Curve], templates: Templates) -> tuple[float, bool]:
        """A star counts for nothing if it came folded, lies outside the range or shows no convincing period."""
        period, shortest, longest = period_in(curves) or 0.0, self._settings.min_period, self._settings.max_period
        if shortest <= period <= longest and any(curve.time is not None for curve in curves):
            with suppress(Unusable):
                star = photometry_of(curves, self._settings.min_points)
                if found := find_period(star, shortest, longest, templates, corrected=self._settings.corrections):
                    return found.confidence, abs(1 / found.period - 1 / period) * star.span < DRIFT
        return 0.0, False
