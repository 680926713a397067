"""Brings times to BJD (TDB), offline. Times are those at the Earth's centre, which is within 22 ms of any site's."""

from functools import cache

import erfa
import numpy as np

from streamer.curve import Floats
from streamer.errors import Unusable
from streamer.method.compiled import strict_kernel

MJD_ZERO = 2_400_000.5
DAY = 86_400.0
FIRST_MJD, LAST_MJD = 41_317.0, 88_000.0  # from 1972, when leap seconds began, to where ERFA's ephemeris ends in 2100
_TT_MINUS_TAI = 32.184 / DAY
_EPHEMERIS_START = 15_020.0  # 1900
_EPHEMERIS_STEP = 4.0  # days; a cubic between such points is good to a millisecond of light time
_STEPS_AT_ONCE = 100

# For each step, a cubic (highest power first) of the Earth's and the Sun's barycentric positions in light days, and
# of TDB − TT in days. ERFA would take a second for all of them, so a step is NaN until a date needs it.
_EPHEMERIS = np.full((1 + int((LAST_MJD + 1 - _EPHEMERIS_START) / _EPHEMERIS_STEP), 4, 7), np.nan)

Place = tuple[float, float]  # right ascension and declination, in degrees


def as_mjd(time: Floats) -> Floats:
    """From JD, MJD or JD − 2450000, which their sizes tell apart."""
    return np.where(time > MJD_ZERO, time - MJD_ZERO, np.where((time > 0) & (time < 30_000), time + 49_999.5, time))


def tai_to_tt(mjd: Floats) -> Floats:
    """Also turns a date that no survey can have into NaN."""
    return np.where((mjd >= FIRST_MJD) & (mjd <= LAST_MJD), mjd, np.nan) + _TT_MINUS_TAI


def utc_to_tt(mjd: Floats) -> Floats:
    starts, tai_minus_utc = _leap_seconds()
    return tai_to_tt(mjd + tai_minus_utc[np.searchsorted(starts, mjd, side="right") - 1] / DAY)


def any_utc_to_tt(mjd: Floats) -> Floats:
    """Also before 1972, where TT − UT is taken to have grown steadily from −3 s in 1900; that is good to 15 s."""
    early = mjd + np.interp(mjd, (_EPHEMERIS_START, FIRST_MJD), (-3, 42.184)) / DAY
    return np.where(mjd < FIRST_MJD, early, utc_to_tt(mjd))


def barycentric(mjd_tt: Floats, place: Place | None, *, heliocentric: bool = False) -> Floats:
    """BJD (TDB) of light from `place` that reached the Earth, or else the Sun, at `mjd_tt`, from 1900 to 2100."""
    if place is None:
        raise Unusable("no_position", "neither it nor the catalog gives a position, which the times need")
    ra, dec, body, bjd = float(place[0]), float(place[1]), 3 if heliocentric else 0, np.empty(len(mjd_tt))
    while (missing := _add_light_time(mjd_tt, ra, dec, _EPHEMERIS, body, bjd)) >= 0:
        _compute_ephemeris(missing)
    return bjd


@strict_kernel
def _add_light_time(mjd: Floats, ra: float, dec: float, ephemeris: Floats, body: int, bjd: Floats) -> int:
    """Fills `bjd` and returns −1, or else returns a step of the ephemeris that has yet to be computed."""
    ra, dec = np.radians(ra), np.radians(dec)
    x, y, z = np.cos(ra) * np.cos(dec), np.sin(ra) * np.cos(dec), np.sin(dec)
    for i in range(len(mjd)):
        bjd[i] = np.nan
        if np.isfinite(x) and 0 <= mjd[i] - _EPHEMERIS_START < len(ephemeris) * _EPHEMERIS_STEP:
            k = int((mjd[i] - _EPHEMERIS_START) / _EPHEMERIS_STEP)
            days, delay = mjd[i] - _EPHEMERIS_START - k * _EPHEMERIS_STEP, 0.0
            for p in range(4):
                along = x * ephemeris[k, p, body] + y * ephemeris[k, p, body + 1] + z * ephemeris[k, p, body + 2]
                delay = delay * days + along + ephemeris[k, p, 6]
            if np.isnan(delay):
                return k
            bjd[i] = mjd[i] + delay + MJD_ZERO
    return -1


@cache
def _leap_seconds() -> tuple[Floats, Floats]:
    table = erfa.leap_seconds.get()
    return erfa.cal2jd(table["year"], table["month"], 1)[1], table["tai_utc"]


def _compute_ephemeris(step: int) -> None:
    """Fill in the year around a step, by Hermite's cubics through ERFA's positions and velocities."""
    first = step - step % _STEPS_AT_ONCE
    last = min(first + _STEPS_AT_ONCE, len(_EPHEMERIS))
    mjd = _EPHEMERIS_START + _EPHEMERIS_STEP * np.arange(first, last + 1)
    from_sun, earth = erfa.epv00(MJD_ZERO, mjd)
    value, speed = (np.column_stack([earth[part], earth[part] - from_sun[part]]) / erfa.DC for part in "pv")
    value = np.column_stack([value, erfa.dtdb(MJD_ZERO, mjd, 0, 0, 0, 0) / DAY])
    speed = np.column_stack([speed, np.gradient(value[:, -1], _EPHEMERIS_STEP)])
    slope = np.diff(value, axis=0) / _EPHEMERIS_STEP
    cubic = (speed[:-1] + speed[1:] - 2 * slope) / _EPHEMERIS_STEP**2
    square = (3 * slope - 2 * speed[:-1] - speed[1:]) / _EPHEMERIS_STEP
    _EPHEMERIS[first:last] = np.stack([cubic, square, speed[:-1], value[:-1]], axis=1)
