"""The full search for a star whose given period was found wanting. The star keeps the period that it was given."""

import threading

from streamer.engine.jobs import Candidate
from streamer.engine.search.examples import Examples
from streamer.errors import Unusable
from streamer.method.periods.photometry import Photometry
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
        if not (timed := points.timed.nonzero()[0]).size:
            return None
        with self._lock:
            templates = self._examples.knowledge(candidate.star.survey).templates if self._examples else None
        star, settings = Photometry.of(points.take(timed), tuple(candidate.bands[i] for i in timed)), self._settings
        try:
            found = find_period(star, settings.min_period, settings.max_period, templates, candidate.outline.var_class)
        except Unusable:
            return None
        if not found or found.confidence < _WORTH_SUGGESTING:
            return None
        return found if abs(1 / found.period - 1 / points.period[timed[0]]) * star.span >= DRIFT else None
