"""Points from a file or a JSON message, as measurements that alerts can continue."""

import re

import numpy as np

from streamer.curve import MAX_NAME_LENGTH, Curve, Floats
from streamer.errors import Unusable
from streamer.method.paper.instruments import instrument_code, instrument_name
from streamer.readers.alerts import rubin, ztf
from streamer.readers.alerts.photometry import ARCHIVAL, AS_GIVEN, Photometry, make_points, plausible
from streamer.readers.timescales import DAY, MJD_ZERO, Place, as_mjd, barycentric, tai_to_tt, utc_to_tt

_SURVEY_WORDS = {"ztf": ztf.NAME, "rubin": rubin.NAME, "lsst": rubin.NAME}
_MAX_DAYS = 1e7  # a larger time is no Julian date, but seconds


def survey_name(name: str) -> str:
    """The name as alerts' curves have it, if it is ZTF's or Rubin's."""
    return _SURVEY_WORDS.get(name.lower(), name)


def survey_named_in(text: str) -> str | None:
    named = {survey for word, survey in _SURVEY_WORDS.items() if word in text.lower()}
    return named.pop() if len(named) == 1 else None


def alert_band(survey: str, band: str) -> str:
    """The band as alerts call it. Archives also write zg, ZTF_g, lsstg and ZTF's filter number."""
    if survey not in (ztf.NAME, rubin.NAME):
        return band
    name = re.sub(r"^(?:ztf|lsst|z)[_-]?(?=.)", "", band.lower())
    if survey == ztf.NAME:
        name = {str(fid): letter for letter, fid in ztf.BANDS.items()}.get(name, name)
    if name not in set(ztf.BANDS if survey == ztf.NAME else rubin.BANDS):
        raise Unusable("unknown_band", f"{survey} has no band {band!r}" if band else "it has no band (see --seed-band)")
    return name


def archival_points(curve: Curve, survey: str, time_scale: str, place: Place | None) -> tuple[Photometry, set[str]]:
    """The curve's sound points, as `given_points` makes them, and the names of their instruments.

    ZTF's archive is measured on the exposures and its alerts on differences, so the two never share a zero point.
    """
    if curve.time is None:
        raise Unusable("no_time", "it has phases, and no times")
    mag, mag_err = _magnitudes(curve, survey)
    points = given_points(np.asarray(curve.time, np.float64), mag, mag_err, time_scale, place)
    given = np.broadcast_to(np.asarray(curve.instrument, object), len(points)).tolist()
    prefix = "archive " if survey == ztf.NAME else ""
    names = {each: (prefix + instrument_name(each))[:MAX_NAME_LENGTH].strip() for each in set(given)}
    points["instrument"] = [instrument_code(names[each]) for each in given]
    return points[np.isfinite(points["time"]) & plausible(mag)], set(names.values())


@np.errstate(invalid="ignore", over="ignore")
def given_points(time: Floats, mag: Floats, mag_err: Floats, time_scale: str, place: Place | None) -> Photometry:
    """`time_scale` is utc, tai, hjd (in UTC) or bjd (in TDB), and the times become BJD (TDB); or it is as-given.

    An impossible time becomes NaN, as does an impossible error, for which the scorer takes the curve's usual one.
    """
    mjd = as_mjd(time)
    if time_scale == "as-given":
        time = np.where(np.abs(time) < _MAX_DAYS, time, np.nan)
    elif time_scale == "bjd":
        time = np.where(np.isnan(tai_to_tt(mjd)), np.nan, mjd + MJD_ZERO)
    else:
        tt = tai_to_tt(mjd) if time_scale == "tai" else utc_to_tt(mjd)
        time = barycentric(tt, place, heliocentric=time_scale == "hjd")
    return make_points(
        exposure=-np.rint(mjd * DAY * 1000),  # from the time as given, so the same whatever its scale is said to be
        time=time,
        mag=mag,
        mag_err=np.where((mag_err > 0) & (mag_err < 10), mag_err, np.nan),
        kind=AS_GIVEN if time_scale == "as-given" else ARCHIVAL,
    )


def _magnitudes(curve: Curve, survey: str) -> tuple[Floats, Floats]:
    is_flux = curve.mag is None
    if (curve.meta or {}).get("difference_flux"):
        raise Unusable("no_magnitudes", "it has differences from a template, and not the star's whole flux")
    if is_flux and survey != rubin.NAME:
        raise Unusable("no_magnitudes", "it has fluxes, whose zero point is not known")
    given, errors = (curve.flux, curve.flux_err) if is_flux else (curve.mag, curve.mag_err)
    values = np.asarray(given, np.float64)
    spread = np.full_like(values, np.nan) if errors is None else np.asarray(errors, np.float64)
    return rubin.magnitudes(values, spread) if is_flux else (values, spread)
