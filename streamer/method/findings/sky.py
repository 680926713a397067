"""The frequencies of the sky: the Moon's, the day's and the year's, and the aliases that each makes of the others."""

import numpy as np

from streamer.curve import Floats
from streamer.method.findings.record import Sky
from streamer.method.fit.periodogram import sinusoid
from streamer.method.fit.photometry import Photometry

MOON, YEAR = 1 / 29.530589, 1 / 365.2422  # cycles a day
SIDEREAL_DAY = 1 + YEAR

_SLOW, _RECURS = 0.1, 12.0  # cycles a day, under which seasons rule the window; and a power that no chance gives
_NEAR = 0.7  # cycles over a star's span, within which two frequencies are one


def _lines() -> dict[float, str]:
    lines = {day + turns * YEAR: "day" for day in range(1, 5) for turns in range(-1, day + 2)}
    for day in range(4):
        for turns in (0, 1) if day else (0,):
            lines |= {abs(day + turns * YEAR + months * MOON): "Moon" for months in (-2, -1, 1, 2, 3)}
    return lines | {YEAR: "year", 2 * YEAR: "year"}


_LINES = _lines()
_FREQUENCIES = np.array(list(_LINES))


def line_at(frequency: float, span: float, error: float = np.inf) -> float | None:
    """The frequency of the sky that this one, of this `error`, cannot be told from in `span` days, if there is one."""
    nearest = float(_FREQUENCIES[np.abs(_FREQUENCIES - frequency).argmin()])
    return (
        nearest if abs(nearest - frequency) < min(_NEAR / span, 4 * error + 0.1 / span, 0.1 * nearest, 0.005) else None
    )


def sky_at(frequency: float, error: float, star: Photometry, pattern: Floats) -> Sky | None:
    """What in the sky has this frequency, if anything has. `pattern` is the change at each of the star's points."""
    amplitude, phase = float(np.sqrt(2) * pattern.std()), None
    if (line := line_at(frequency, star.span, error)) is None:
        return Sky("day", amplitude, None) if _is_cadence(frequency, star) else None
    if line in (MOON, YEAR):
        turns = 2 * np.pi * line * (star.time + star.origin)
        cos, sin = np.linalg.lstsq(np.column_stack([np.cos(turns), np.sin(turns)]), pattern)[0]
        phase = float(np.arctan2(sin, cos) / (2 * np.pi))
    return Sky(_LINES[line], amplitude, phase)


def _is_cadence(frequency: float, star: Photometry) -> bool:
    """Whether the visits to some band themselves recur at this frequency, or a year's off it, as with a fixed rota."""
    for band in range(len(star.bands)):
        nights = star.nights * (star.band == band)
        windows = (sinusoid(star.time, frequency + turns * YEAR) @ nights for turns in (-1, 0, 1))
        if frequency > _SLOW and max(float(each @ each) for each in windows) > _RECURS * nights.sum():
            return True
    return False
