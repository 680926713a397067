"""ZTF's difference photometry to apparent magnitudes."""

import numpy as np

from streamer.curve import Bools, Floats
from streamer.readers.alerts.photometry import DETECTION, FORCED, Sifted, make_points, plausible, sift
from streamer.readers.alerts.plan import ProjectedRows, Projection
from streamer.readers.alerts.walk import word
from streamer.readers.timescales import DAY, MJD_ZERO, Place, barycentric, utc_to_tt

NAME = "ZTF"
BANDS = {"g": 1, "r": 2, "i": 3}
MAX_REFERENCE_DISTANCE = 1.4  # beyond it, the nearest source of the reference image is another star
_CHANNELS = 64  # the camera is read out in so many parts
USUAL_EXPOSURE = 30.0  # seconds; earlier detections do not carry their own
# Forced errors are photon noise alone, under 0.001 mag on a bright star, whose forced and detected magnitudes of one
# exposure differ by 0.009 rms.
FORCED_ERROR_FLOOR = 0.01

_DETECTION = ("jd", "exptime", "fid", "ra", "dec", "isdiffpos", "magpsf", "sigmapsf", "magnr", "distnr", "nbad")
_FORCED = ("forcediffimflux", "forcediffimfluxunc", "magzpsci", "procstatus")
_NATURE = ("sgscore1", "distpsnr1", "chinr", "sharpnr", "drb", "ssdistnr")
PROJECTION = Projection(
    ("candidate", "prv_candidates", "fp_hists"),
    {"objectId": "id"} | {name: name for name in _DETECTION + _FORCED + _NATURE + ("field", "rcid")},
    first_only=_NATURE,
)


def looks_stellar(table: ProjectedRows) -> bool:
    """Whether the alert is a real change of a point source in the reference image, with no known asteroid near.

    Pan-STARRS says what is a point source, or else the reference's own fit. The thresholds are the ALeRCE broker's.
    """
    star_score, to_panstarrs, chi, sharpness, real_score, to_asteroid = map(table.first, _NATURE)
    if not 0 <= table.first("distnr") < MAX_REFERENCE_DISTANCE or 0 <= real_score < 0.5 or 0 <= to_asteroid < 5:
        return False
    if 0 <= to_panstarrs < MAX_REFERENCE_DISTANCE:
        return star_score > 0.4
    return chi < 2 and -0.13 < sharpness < 0.1


@np.errstate(all="ignore")  # what cannot be computed becomes NaN, and is dropped by name
def measure(table: ProjectedRows, place: Place | None) -> Sifted:
    """The flux is the reference's plus the signed difference.

    The error is the difference's alone: that of the reference is common to all points, and does not blur a shape.
    """
    forced, is_positive = table.is_forced, table["isdiffpos"]
    sign = np.full(len(forced), np.nan)
    sign[(is_positive == word("t")) | (is_positive == word("1"))] = 1
    sign[(is_positive == word("f")) | (is_positive == word("0"))] = -1
    detected, per_count = _flux(table["magpsf"]), _flux(table["magzpsci"])
    counts = np.where(table["forcediffimflux"] == -99_999, np.nan, table["forcediffimflux"])
    flux = _flux(table["magnr"]) + np.where(forced, counts * per_count, sign * detected)
    error = np.where(forced, table["forcediffimfluxunc"] * per_count * 2.5 / np.log(10), table["sigmapsf"] * detected)

    kind = np.where(forced, FORCED, DETECTION)
    points = make_points(**exposures(table, place), mag=-2.5 * np.log10(flux), mag_err=error / flux, kind=kind)
    bad = {
        "upper_limit": ~forced & np.isnan(table["magpsf"]),
        "failed_fit": forced & (table["procstatus"] != word("0")),
        "no_reference": ~has_reference(table),
        "not_positive": flux <= 0,
    }
    return sift(points, table["fid"], BANDS, {"flagged": table["nbad"] > 0}, bad)


def has_reference(table: ProjectedRows) -> Bools:
    return (table["distnr"] >= 0) & (table["distnr"] < MAX_REFERENCE_DISTANCE) & plausible(table["magnr"])


def exposures(table: ProjectedRows, place: Place | None) -> dict[str, Floats]:
    """The columns of the points that say when and with what they were taken.

    Each field and readout channel has its own reference image, and so its own zero point. Its code is below zero.
    """
    start, seconds, field, channel = table["jd"] - MJD_ZERO, table["exptime"], table["field"], table["rcid"]
    middle = start + np.where((seconds > 0) & (seconds < 3600), seconds, USUAL_EXPOSURE) / 2 / DAY
    is_named = (field > 0) & (field < 1e6) & (channel >= 0) & (channel < _CHANNELS)
    return {
        "exposure": np.rint(start * DAY),
        "time": barycentric(utc_to_tt(middle), place),
        "instrument": np.where(is_named, -(field * _CHANNELS + channel), 0),
    }


def instrument_name(code: int) -> str:
    return "{}/{}".format(*divmod(-code, _CHANNELS))


def _flux(mag: Floats) -> Floats:
    return np.where(plausible(mag), 10 ** (-0.4 * mag), np.nan)
