"""The plot that shows how well a period that the search has found stands out."""

from collections.abc import Sequence

import numpy as np

from streamer.errors import Unusable
from streamer.method.findings.exhibits import Exhibit, Series
from streamer.method.fit.photometry import Photometry
from streamer.method.periods.candidates import spectrum_of
from streamer.method.points import Points
from streamer.settings import Settings

_STEPS = 600  # of the line, each of which is the highest of the frequencies that it stands for
_REACH = 5  # the plot ends at this multiple of the star's frequency, or at this many cycles a day if that is more


def periodogram_of(points: Points, bands: Sequence[str], period: float, settings: Settings) -> list[Exhibit]:
    """Of all bands that have times. It is left out if there are none, or if their span is too long."""
    if not (star := Photometry.of(points, bands)).timed:
        return []
    highest = min(_REACH * max(1 / period, 1), max(1 / settings.min_period, 1.1 / period))
    try:
        power, _, step = spectrum_of(star, highest)
    except Unusable:
        return []
    starts = np.arange(0, len(power), max(len(power) // _STEPS, 1))
    line = Series("", starts * step, np.maximum.reduceat(power, starts), joined=True)
    marks = ((1 / period, f"{period:.6g} d"),)
    return [Exhibit("periodogram", "Periodogram of all bands", "cycles a day", "power (noise: 1)", [line], marks=marks)]
