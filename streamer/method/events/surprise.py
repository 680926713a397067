"""Tells a producer whether a curve's latest points may be the start of an event, so that it need not wait."""

import numpy as np

from streamer.curve import Curve
from streamer.method.events.news import Series
from streamer.method.events.watch import Watch
from streamer.method.paper.cleaning import clean

_ENOUGH = 400  # points before the new ones, which bounds the cost
_FAR = 2.5  # σ
_SUSPICIOUS = 0.6  # of the threshold: another band may supply the rest


def surprises(curve: Curve, new: int, false_alarm: float = 5e-5) -> bool:
    """Whether one of the latest `new` points is far from its prediction, or adds to a run that suggests a change.

    `false_alarm` is the workers' rate of false events. At 0 they raise none, and nothing surprises.
    """
    points = clean([curve], 1).points
    if not len(points) or new <= 0 or not false_alarm:
        return False
    series = Series.of(points, 0, most=_ENOUGH + new)
    visits = Watch(false_alarm).replay({"": series})
    visits = visits[visits["time"] >= series.time[-new:].min(initial=np.inf)]
    far = np.abs(visits["mag"] - visits["predicted"]) > _FAR * visits["sigma"]
    return bool((far | (visits["strength"] > _SUSPICIOUS) | (visits["kind"] > 0)).any())
