"""Rubin's fluxes to apparent magnitudes."""

import numpy as np

from streamer.curve import Floats
from streamer.readers.alerts.photometry import DETECTION, FORCED, Photometry, Sifted, joined, make_points, sift
from streamer.readers.alerts.plan import ProjectedRows, Projection
from streamer.readers.alerts.walk import word
from streamer.readers.timescales import DAY, Place, barycentric, tai_to_tt

NAME = "Rubin"
BANDS = {band: word(band) for band in "ugrizy"}
NANOJANSKY = 31.4  # in AB magnitudes
SAME_VISIT = 5 / DAY  # the shutter takes a second to cross the camera, and visits are 20 s apart at the least
_FIRST_VISIT = 10**12  # a visit's number begins with its date; a smaller one is a count of seconds

_VALUES = ("visit", "midpointMjdTai", "band", "ra", "dec", "scienceFlux", "scienceFluxErr", "timeWithdrawnMjdTai")
_FIT_FLAGS = ("centroid_flag", "psfFlux_flag", "forced_PsfFlux_flag")
_FLAWS = ("cr", "nodata", "saturated", "suspect", "streak", "injected")
_PIXEL_FLAGS = ("bad", "edge", "offimage", "interpolatedCenter", *_FLAWS, *(f"{flaw}Center" for flaw in _FLAWS))
_NATURE = ("psfFlux", "extendedness")
PROJECTION = Projection(
    ("diaSource", "prvDiaSources", "prvDiaForcedSources"),
    {"diaObjectId": "id"}
    | {name: name for name in _VALUES + _NATURE}
    | dict.fromkeys(_FIT_FLAGS, "failed_fit")
    | {f"pixelFlags_{flaw}": "flagged" for flaw in _PIXEL_FLAGS},
    first_only=_NATURE,
)


def looks_stellar(table: ProjectedRows) -> bool:
    """Whether the alert is a sound, pointlike change of a source that the template shows at 5σ.

    An alert does not say whether that source is extended, so active galaxies pass as well.
    """
    template = table.first("scienceFlux") - table.first("psfFlux")
    is_flawed = table.first("flagged") == 1 or table.first("failed_fit") == 1 or table.first("extendedness") > 0.5
    return template > 5 * table.first("scienceFluxErr") and not is_flawed


def measure(table: ProjectedRows, place: Place | None) -> Sifted:
    """`scienceFlux` is measured on the exposure itself; `psfFlux` is only the difference from the template.

    A forced measurement has no flags of its own, so a detection's bad pixels void the whole visit. `isDipole` is no
    flaw: it is set for most detections of a bright variable star, and says nothing of the exposure itself.
    The points have no instrument: a star falls on dozens of detectors, and each image is calibrated on its own.
    """
    mjd, visit, flux = table["midpointMjdTai"], table["visit"], table["scienceFlux"]
    mag, mag_err = magnitudes(flux, table["scienceFluxErr"])
    if (unnamed := np.isnan(visit)).any():  # as in version 5
        visit = np.where(unnamed, np.rint(mjd.clip(0, 1e6) * DAY), visit)
    points = make_points(
        exposure=visit,
        time=barycentric(tai_to_tt(mjd), place),
        mag=mag,
        mag_err=mag_err,
        kind=np.where(table.is_forced, FORCED, DETECTION),
    )
    # "Not withdrawn" comes as null and as NaN.
    void = {"withdrawn": table["timeWithdrawnMjdTai"] > 0, "flagged": table["flagged"] == 1}
    bad = {"failed_fit": table["failed_fit"] == 1, "not_positive": flux <= 0}
    return sift(points, table["band"], BANDS, void, bad)


def with_known_visits(known: Photometry, new: Photometry) -> Photometry:
    """`new`, with one number for all measurements of a visit: the one that it was first known by.

    Some brokers leave the visit out, so that only the time tells that another has brought the same exposure.
    """
    if all(some["exposure"].min(initial=_FIRST_VISIT) >= _FIRST_VISIT for some in (known, new)):
        return new
    both = joined(known, new)
    alerted = np.flatnonzero(both["exposure"] >= 0)
    order = alerted[both["time"][alerted].argsort()]
    starts = np.flatnonzero(np.diff(both["time"][order], prepend=-np.inf) > SAME_VISIT)
    firsts = np.minimum.reduceat(order, starts)
    both["exposure"][order] = both["exposure"][firsts].repeat(np.diff(starts, append=len(order)))
    return both[len(known) :]


@np.errstate(all="ignore")
def magnitudes(flux: Floats, flux_err: Floats) -> tuple[Floats, Floats]:
    """AB magnitudes and their errors, from nanojanskys."""
    return NANOJANSKY - 2.5 * np.log10(flux), 2.5 / np.log(10) * flux_err / flux
