"""The full search for a star whose given period was found wanting. The star keeps the period that it was given."""

import threading

from streamer.engine.jobs import Candidate
from streamer.engine.search.examples import Examples
from streamer.errors import Unusable
from streamer.method.fit.photometry import Photometry
from streamer.method.periods.search import DRIFT, Solution, find_period
from streamer.method.points import Points
from streamer.settings import Settings

_WORTH_SUGGESTING = 0.5  # confidence


class Suggester:
    """Any thread may use it, while nothing is offered to `examples`."""

    def __init__(self, settings: Settings, examples: Examples | None = None) -> None:
        self._settings, self._examples, self._lock = settings, examples, threading.Lock()

    def __call__(self, candidate: Candidate, points: Points) -> Solution | None:
        """What the search finds, unless that is nothing or the given period."""
        star, settings, var_class = Photometry.of(points, candidate.bands), self._settings, candidate.outline.var_class
        if not star.timed:
            return None
        with self._lock:
            templates = self._examples.knowledge(candidate.star.survey).templates if self._examples else None
        try:
            found = find_period(
                star, settings.min_period, settings.max_period, templates, var_class, settings.corrections
            )
        except Unusable:
            return None
        if not found or found.confidence < _WORTH_SUGGESTING:
            return None
        return found if abs(1 / found.period - 1 / star.period) * star.span >= DRIFT else None
