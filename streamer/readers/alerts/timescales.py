"""Brings times to BJD (TDB), offline. Times are those at the Earth's centre, which is within 22 ms of any site's."""

from functools import cache
from typing import Any

import erfa
import numpy as np
from scipy.interpolate import CubicSpline

from streamer.curve import Floats

MJD_ZERO = 2_400_000.5
DAY = 86_400.0
FIRST_MJD, LAST_MJD = 41_317.0, 88_000.0  # from 1972, when leap seconds began, to where ERFA's ephemeris ends in 2100
_TT_MINUS_TAI = 32.184 / DAY
_EPHEMERIS_STEP = 6.0  # days; a spline through such points is good to a millisecond of light time


def tai_to_tt(mjd: Floats) -> Floats:
    """Also turns a date that no survey can have into NaN."""
    return np.where((mjd >= FIRST_MJD) & (mjd <= LAST_MJD), mjd, np.nan) + _TT_MINUS_TAI


def utc_to_tt(mjd: Floats) -> Floats:
    starts, tai_minus_utc = _leap_seconds()
    return tai_to_tt(mjd + tai_minus_utc[np.searchsorted(starts, mjd, side="right") - 1] / DAY)


def barycentric(mjd_tt: Floats, ra: float, dec: float, *, heliocentric: bool = False) -> Floats:
    """BJD (TDB) of light from `ra`, `dec` (degrees) that reached the Earth, or else the Sun, at `mjd_tt`."""
    ephemeris = _ephemeris()(mjd_tt)
    place = ephemeris[:, 3:6] if heliocentric else ephemeris[:, :3]
    return mjd_tt + (place @ unit_vectors(ra, dec) + ephemeris[:, 6]) + MJD_ZERO


def unit_vectors(ra: Any, dec: Any) -> Floats:
    """Shape (..., 3), from degrees."""
    return erfa.s2c(np.radians(ra), np.radians(dec))


@cache
def _leap_seconds() -> tuple[Floats, Floats]:
    table = erfa.leap_seconds.get()
    return erfa.cal2jd(table["year"], table["month"], 1)[1], table["tai_utc"]


@cache
def _ephemeris() -> CubicSpline:
    """The Earth's and the Sun's barycentric positions in light days, then TDB − TT in days.

    ERFA takes tens of microseconds a date, which is more than all else that is done to a point.
    """
    mjd = np.arange(FIRST_MJD - 5 * _EPHEMERIS_STEP, LAST_MJD + 5 * _EPHEMERIS_STEP, _EPHEMERIS_STEP)
    from_sun, from_barycentre = erfa.epv00(MJD_ZERO, mjd)
    earth, sun = from_barycentre["p"] / erfa.DC, (from_barycentre["p"] - from_sun["p"]) / erfa.DC
    return CubicSpline(mjd, np.column_stack([earth, sun, erfa.dtdb(MJD_ZERO, mjd, 0, 0, 0, 0) / DAY]))
